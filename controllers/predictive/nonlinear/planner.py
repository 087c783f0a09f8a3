"""What the nonlinear MPC does at a sample: estimate, aim, and improve the last plan.

It is sequential quadratic programming by single shooting, with Gauss and Newton's curvature.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from controllers.core.problem import Problem
from controllers.predictive.condensed import CostAndLimits
from controllers.predictive.nonlinear.estimator import Estimator
from controllers.predictive.nonlinear.horizon import Horizon
from controllers.predictive.nonlinear.model import NonlinearModel
from controllers.predictive.nonlinear.programme import Course, LocalProgramme
from controllers.predictive.nonlinear.target import Target
from controllers.predictive.observer import LoadObserver
from controllers.predictive.prediction import Prediction
from controllers.predictive.situation import Places, Planner
from plants.ode.plant import NonlinearPlant
from plants.variables import Array

# The next sample goes on from where this one stops.
MOST_ITERATIONS = 10
# A change of no input by more than this share of its range ends the search.
SMALL = 2e-3
# A step must save this share of what the slopes promise, or it is shortened by the second.
ENOUGH, SHORTER = 0.1, 0.3
# After a spell in manual, the estimate settles on today's signals for this many horizons.
SETTLING = 3


def readings(problem: Problem, measures: bool) -> Array:
    """An `LoadObserver.update` that only hands on the outputs, the inputs and what is measured.

    They follow an entry for each output, which is the target's.
    """
    ny = len(problem.outputs)
    count = ny + len(problem.inputs) + len(problem.disturbances) * measures
    update = np.zeros((ny + count, ny + 2 * count))
    update[ny:, -count:] = np.eye(count)
    return update


class NonlinearPlanner(Planner):
    """`observer` and `prediction` are the linear MPC's, at the nominal point."""

    def __init__(
        self,
        problem: Problem,
        plant: NonlinearPlant,
        observer: LoadObserver,
        prediction: Prediction,
        objective: CostAndLimits,
        at: Places,
        offset_free: bool,
        control_horizon: int | None,
        clock: Callable[[], float],
    ) -> None:
        nu, ny, holds = prediction.n_inputs, prediction.n_outputs, prediction.holds
        super().__init__(at, np.zeros((at["one"].stop, 0)), nu)
        now, horizon = self.situation, prediction.horizon
        self._model = model = NonlinearModel(problem, plant, holds, observer.measures)
        self._estimator = Estimator(problem, model, observer.variances, observer.measures)
        self._programme = LocalProgramme(prediction, objective, at, now)
        self._target = (
            Target(problem, model, observer.model, objective, now) if offset_free else None
        )
        # With a control horizon, the problem is the textbook's, and is left as it is stated.
        self._horizon = None if control_horizon else Horizon(problem, model, horizon)
        self._samples, self._clock = horizon, clock
        self._readings = np.split(now.state[ny:], [ny, ny + nu])
        self._previous, self._first = now.previous, now.plan
        self._forecast = now.forecast.reshape(horizon, -1)
        self._disturbances = slice(nu, nu + self._forecast.shape[1])
        self._sent = np.zeros((model.memory + horizon, len(model.point) - model.n_states))
        self._shape = horizon, ny

        self._moves = np.repeat(np.arange(len(holds)), holds)
        # One sample on, each move is the mean of those whose samples it has taken over.
        self._shift = np.diag((holds - 1) / holds) + np.eye(len(holds), k=1) / holds[:, None]
        self._shift[-1, -1] = 1.0
        self._bounds = (objective.lower, objective.upper)
        if len(now.floors):
            self._bounds = now.floors.reshape(-1, nu), now.ceilings.reshape(-1, nu)
        limited = np.isfinite(objective.move_limits).any()
        self._largest = np.outer(prediction.ramps, objective.move_limits) if limited else ()
        self._plan = np.zeros((len(holds), nu))

    def reset(self) -> None:
        for part in (self._model, self._estimator, self._programme, self._target, self._horizon):
            if part:
                part.reset()
        self._plan[:] = 0.0

    def take_over(self, inputs: Array) -> None:
        self._plan[:] = inputs
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            for _ in range(SETTLING * self._shape[0]):
                self._estimator.update(*self._readings)

    def solve(self) -> bool:
        with np.errstate(all="ignore"):  # a plan that runs away is caught by its cost
            try:
                return self._estimator.update(*self._readings) and self._replan()
            except np.linalg.LinAlgError:
                return False

    def _replan(self) -> bool:
        model, estimator, n = self._model, self._estimator, self._model.n_states
        model.set_time(self._clock())
        self._sent[: model.memory] = estimator.sent[:-1]
        self._sent[model.memory :] = estimator.sent[-1]
        if self._forecast.size:
            scales = model.scales[n:][self._disturbances]
            self._sent[model.memory :, self._disturbances] += self._forecast / scales
        if self._horizon:
            self._horizon.watch("today")
            self._samples = self._horizon.samples()
        course = self._follow(self._allowed(self._shift @ self._plan))
        if self._horizon:
            self._horizon.watch("end")
        if self._target:
            model.point[:n] = course.end if course.sound else estimator.states
            model.point[n:] = estimator.sent[-1]
            if course.sound:
                inputs = slice(len(self._first))
                model.point[n:][inputs] = self._sent[model.memory + self._samples - 1, inputs]
            model.visit()  # where it is not defined, the last tangent serves
            if not self._target.aim(estimator.biases):
                return False
        self._programme.pose(self._samples)
        plan, solved = self._improved(course)
        self._plan[:] = plan.reshape(self._plan.shape)
        self._first[:] = self._plan[0]
        return solved

    def _improved(self, course: Course) -> tuple[Array, bool]:
        """The best plan that was found, and whether it may be used."""
        programme = self._programme
        for iteration in range(MOST_ITERATIONS):
            best = programme.solve(course)
            if best is None:
                return course.plan, False
            step = best - course.plan
            if (size := np.abs(step).max()) < SMALL:
                return best, course.sound
            cost, share = programme.cost(course.plan, course.outputs), 1.0
            promised = cost - programme.cost(best, course.outputs + course.slopes @ step)
            while True:
                trial = self._follow(course.plan + share * step)
                saved = cost - programme.cost(trial.plan, trial.outputs)
                if trial.sound > course.sound or (
                    trial.sound == course.sound and saved >= ENOUGH * share * promised
                ):
                    break
                share *= SHORTER
                if share * size < SMALL / 10:
                    # No better plan lies this way. That is a failure only if the model gave out.
                    return course.plan, course.sound and (trial.sound or iteration > 0)
            course = trial
        return course.plan, course.sound

    def _allowed(self, plan: Array) -> Array:
        """Within today's limits, so that every plan between it and a better one is too."""
        before = self._previous
        for move, largest in zip(plan, self._largest, strict=False):
            before = move[:] = np.minimum(np.maximum(move, before - largest), before + largest)
        return np.minimum(np.maximum(plan, self._bounds[0]), self._bounds[1]).ravel()

    def _follow(self, plan: Array) -> Course:
        model, estimator, nu = self._model, self._estimator, len(self._first)
        self._sent[model.memory :, :nu] = plan.reshape(-1, nu).take(self._moves, axis=0)
        outputs = np.zeros(self._shape)
        slopes, sent = (
            np.zeros((outputs.size, len(plan))),
            self._sent[: model.memory + self._samples],
        )
        sound = model.roll_out(estimator.states, sent, outputs[: self._samples], slopes)
        outputs += estimator.biases
        return Course(plan, outputs.ravel(), slopes, model.point[: model.n_states].copy(), sound)
