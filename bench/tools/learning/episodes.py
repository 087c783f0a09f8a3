"""The Gymnasium environment: the closed loop of `run`, with the controller outside it."""

import math
import struct
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import EzPickle
from numpy.typing import ArrayLike, NDArray

from bench.case.case import Case
from bench.case.entry import design
from bench.errors import InputError, crashes_refused
from bench.loop.callbacks import ShapeError, checked
from bench.loop.experiment import Experiment
from bench.loop.simulate import Outcome, failure
from bench.loop.stepped import SteppedRun
from bench.studies.robustness import drawn, with_noise
from bench.tools.learning import extremes
from bench.tools.learning.objective import RunningObjective
from bench.tools.learning.observation import ObservationBuilder, ObservationSpec
from bench.tools.learning.policy import Trained, controller_of
from controllers.core.contract import Controller, Sample
from plants.variables import Array


class Environment(gymnasium.Env[Array, Array], EzPickle):
    """Made by `environment`. A copy is a new one, since a run holds addresses."""

    def __init__(
        self,
        case: Case,
        view: ObservationSpec,
        uncertain: bool,
        failure_cost: float | None,
        render_mode: str | None,
    ) -> None:
        EzPickle.__init__(self, case, view, uncertain, failure_cost, render_mode)
        self._case, self._view, self.render_mode = case, view, render_mode
        self.metadata = {"render_modes": ["rgb_array"], "render_fps": 10}
        #: What the step costs at which the plant runs away or fails.
        self.failure_cost = extremes.failure_cost(case) if failure_cost is None else failure_cost
        self._entry = design(case, case.entrants[0])
        assert self._entry.controller
        self._agent = self._entry.controller
        #: What a controller is designed from, at the environment's sample time.
        self.problem = problem = self._agent.problem
        self._noisy = with_noise(case) if uncertain else None
        self._objective = RunningObjective(case.experiment, case.table.objective)
        self._observer = ObservationBuilder(problem, view)
        self.observation_names = self._observer.names
        intervals = extremes.intervals(case, self._noisy or case.experiment)
        self._low, self._high = np.array([intervals[name] for name in self._observer.signals]).T
        self.observation_space = gymnasium.spaces.Box(self._low, self._high, dtype=np.float64)
        self.action_space = gymnasium.spaces.Box(problem.lower, problem.upper, dtype=np.float64)
        self._pack = struct.Struct(f"{len(problem.inputs)}d").pack_into
        # The case's seed would train a policy on the very plants that `robustness` judges it on.
        self._seed = int(self.np_random.integers(2**63)) if uncertain else case.table.seed
        self._episode = 0
        self._rendered: list[Sample] = []
        self._run: SteppedRun | None = None
        self._why_not = "there is no episode yet"

    @property
    def now(self) -> Sample:
        """What a controller's `step` would be given at this sample."""
        return self._running().sample()

    def controller(self, policy: Callable[[Array], ArrayLike]) -> type[Controller]:
        """A controller for `run`, which calls `policy` with each observation for its action."""
        if not callable(policy):
            raise InputError(
                f"the policy is a {type(policy).__name__}. Give a function from an observation to "
                "an action."
            )
        hours = self.problem.sample_time * self.problem.hours_per_time_unit
        trained = Trained(policy, self._view, self.observation_names, hours)
        return controller_of(trained, self._entry.traits.characterizes)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        if options:
            raise InputError(f"options = {options!r:.60} is not valid. reset takes none.")
        super().reset(seed=seed)
        if seed is not None:
            self._seed, self._episode = seed, 0
        self.close()
        every, characterizes = self._entry.steps_per_sample, self._entry.traits.characterizes
        with crashes_refused():
            run = SteppedRun(self._next_experiment(), self._agent, every, characterizes)
        self._objective.follow(run.tally)
        self._observer.reset()
        self._run, self._command, self._cost = run, run.command.data, 0.0
        self._rendered = []
        return self._observed(run), {}

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        run = self._run or self._running()
        self._write(action)
        self._run, self._why_not = None, "the last step was interrupted"
        run.hold()
        if run.progress.status:  # the sample is the last that the loop took
            info = self._ended(run, failure(run))
            seen = np.nan_to_num(self._observed(run)).clip(self._low, self._high)
            return seen, -self.failure_cost, True, False, info
        if run.rig:
            run.totals()
        before, self._cost = self._cost, self._objective.value()
        seen, reward = self._observed(run), before - self._cost
        if run.reached == run.n_steps:
            return seen, reward, False, True, self._ended(run, Outcome("ok", tally=run.tally))
        self._run = run
        return seen, reward, False, False, {}

    def render(self) -> NDArray[np.uint8] | None:  # type: ignore[override]
        if not self.render_mode:
            return None
        if not self._rendered:
            self._running()
        from bench.tools.learning.picture import picture

        return picture(self.problem, self._rendered)

    def close(self) -> None:
        self._run, self._why_not = None, "there is no episode"

    def _observed(self, run: SteppedRun) -> Array:
        now = run.sample()
        if self.render_mode:
            self._rendered.append(now)
        return self._observer(now)

    def _next_experiment(self) -> Experiment:
        seed, number = self._seed, self._episode
        self._episode += 1
        if self._noisy:
            return drawn(self._case, self._noisy, seed, number)
        return replace(self._case.experiment, seed=(seed, number) if number else (seed,))

    def _running(self) -> SteppedRun:
        if self._run is None:
            raise ResetNeeded(f"{self._why_not}. Call reset to start one.")
        return self._run

    def _write(self, action: ArrayLike) -> None:
        """A refused action changes nothing."""
        n = len(self._command)
        try:
            if type(action) is np.ndarray and action.shape == (n,) and action.dtype.kind == "f":
                values = action.tolist()
            else:
                values = checked(action, (n,)).reshape(n).tolist()
        except ShapeError:
            values = [math.nan]
        if not all(map(math.isfinite, values)):
            names = ", ".join(u.name for u in self.problem.inputs)
            shown = " ".join(repr(action).split())[:80]
            raise InputError(
                f"the action {shown} is not valid. Give a finite number for each of {names}, in "
                f"the shape ({n},)."
            )
        self._pack(self._command, 0, *values)

    def _ended(self, run: SteppedRun, outcome: Outcome) -> dict[str, Any]:
        self._why_not = "the episode has ended"
        row = self._entry.row(run.experiment, outcome)
        return {"metrics": {name: value for name, value in row.items() if name != "controller"}}
