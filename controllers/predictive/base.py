"""What all MPC types share: their settings, and how their law is put together."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from controllers.core.contract import BoundLaw, Controller, Forecast, Information, Sample, Traits
from controllers.core.problem import Problem
from controllers.design.errors import DesignError, SettingError
from controllers.design.settings import NonNegative, Positive, around
from controllers.predictive import defaults
from controllers.predictive.active_set import ActiveSet
from controllers.predictive.by_daqp import Daqp
from controllers.predictive.by_osqp import Osqp
from controllers.predictive.charges import demand_meters, with_start_costs
from controllers.predictive.condensed import CostAndLimits, Programme, condense
from controllers.predictive.equipped import Surroundings, surroundings
from controllers.predictive.interlock import interlock
from controllers.predictive.law import Law
from controllers.predictive.observer import LoadObserver, Variances
from controllers.predictive.outlook import MOST_NUMBERS, Outlook, Preview, PreviewParts
from controllers.predictive.prediction import Prediction, hold_lengths
from controllers.predictive.reuse import KEPT
from controllers.predictive.situation import Places, Planner, Routine, places
from controllers.predictive.target import steady_target
from plants.variables import Array

MAX_HORIZON, MAX_PLANNED_MOVES, MAX_MODEL_STATES = 5000, 1000, 1500
# An unstable mode's growth over the horizon. The cost's condition number holds its square.
MAX_GROWTH = 1e4

Samples = Annotated[int, Field(ge=1, le=MAX_HORIZON, strict=True)]
Weights = NonNegative | dict[str, NonNegative] | None

SOLVERS: dict[str, Callable[[Programme, Places], Planner]] = {
    "active-set": ActiveSet,
    "daqp": Daqp,
    "osqp": Osqp,
}

_prediction = lru_cache(KEPT)(Prediction)


class PredictiveController(Controller):
    """What all MPC types share.

    Args:
        horizon: The number of samples that are predicted. By default it covers the time in which
            the slowest input settles.
        control_horizon: The number of samples at which the inputs move, after which they are held.
            By default each planned move is held longer than the one before.
        move_limits: The largest change of each input in one sample. By default there is none.
        limit_weight: The weight on each output's squared excess over its `min` or `max`. By default
            it is 1,000 times the weight on the error.
        observer: `kalman` is a steady-state Kalman filter that estimates the loads. `bias` runs the
            model open loop and adds the present mismatch to the prediction.
        variances: `scaled` sizes the Kalman filter's variances by each load's effect, and `unit`
            makes them all 1.
        disturbance_variance: Multiplies the filter's variances of the unmeasured disturbances.
        input_variance: Multiplies the filter's variances of the loads at the inputs.
        measurement_variance: Multiplies the filter's variances of the measurements. Raise it for a
            noisy sensor or a poor model.
        sees: `feedback` estimates the disturbances, `disturbance` measures them and today's prices,
            and `forecast` also knows their future and that of an announced setpoint.
        solver: The solver of the quadratic programme. "active-set" is compiled, and the fastest.
            "daqp", "osqp", "cvxpy" and "cvxpy:NAME" solve the same problem from Python.
    """

    tunable: dict[Any, tuple[float, float]]
    settings: dict[str, Any]
    # Whether its planner sets the situation's floors and ceilings, even without equipment.
    _bounds_moves = False
    traits = Traits(characterizes=True)

    def __init__(
        self,
        problem: Problem,
        horizon: Samples | None = None,
        control_horizon: Samples | None = None,
        move_limits: Positive | dict[str, Positive] | None = None,
        limit_weight: Positive | dict[str, Positive] | None = None,
        observer: Literal["kalman", "bias"] = "kalman",
        variances: Literal["scaled", "unit"] = "scaled",
        disturbance_variance: Positive = 1.0,
        input_variance: NonNegative = 1.0,
        measurement_variance: Positive = 1.0,
        sees: Information = "feedback",
    ) -> None:
        super().__init__(problem)
        self.sees, self.tunable = sees, {}
        horizon = horizon or max(defaults.horizon(problem), control_horizon or 0)
        _refuse_runaway(problem, horizon, observer)
        holds = self._holds(horizon, control_horizon)
        model = defaults.as_seen(problem, sees)
        _refuse_oversize(model, horizon, control_horizon, len(holds))
        shortest, longest = max(horizon // 6, control_horizon or 2), math.ceil(1.5 * horizon)
        if shortest < (longest := min(longest, MAX_HORIZON)):
            self.tunable["horizon"] = shortest, longest
        given = {"control_horizon": control_horizon, "move_limits": move_limits}
        self.settings = {"horizon": horizon, "observer": observer, "sees": sees}
        self.settings |= {name: value for name, value in given.items() if value is not None}
        self.notes = self._idle_notes()
        if sees != "forecast" and any(y.announced for y in problem.outputs):
            self.notes.append('It is not told the announced setpoint without sees = "forecast".')
        self._move_limits = problem.per_input(
            "move_limits", move_limits, np.full(len(problem.inputs), np.inf)
        )
        self._limit_weight = limit_weight

        noise = None
        if observer == "kalman":
            measures = sees != "feedback"
            noise = (
                defaults.unit_variances(problem, measures)
                if variances == "unit"
                else self._scaled_variances()
            )
            noise = replace(
                noise,
                disturbance_walks=noise.disturbance_walks * disturbance_variance,
                input_walks=noise.input_walks * input_variance,
                input_noise=noise.input_noise * input_variance,
                measurement_noise=noise.measurement_noise * measurement_variance,
            )
            self.settings |= {
                "variances": variances,
                "disturbance_variance": disturbance_variance,
                "input_variance": input_variance,
                "measurement_variance": measurement_variance,
            }
            self.tunable["measurement_variance"] = around(measurement_variance, 1e4)
            if input_variance:
                self.tunable["input_variance"] = around(input_variance, 1e3)
            if problem.disturbances and not measures:
                self.tunable["disturbance_variance"] = around(disturbance_variance, 1e3)
        self._observer = LoadObserver(model, noise, sees != "feedback")
        self._prediction = _prediction(self._observer.model, tuple(holds))
        self._ahead = np.arange(horizon) * problem.sample_time

    @classmethod
    def choose_sample_time(cls, problem: Problem, settings: Mapping[str, Any]) -> float:
        return defaults.sample_time(defaults.as_seen(problem, settings.get("sees", "feedback")))

    def _idle_notes(self) -> list[str]:
        return [
            f"{name} has no effect at the nominal point, so the MPC cannot use it to control."
            for name in defaults.idle_inputs(self.problem)
        ]

    def _scaled_variances(self) -> Variances:
        return defaults.scaled_variances(self.problem, 0.0)

    def _holds(self, horizon: int, control_horizon: int | None) -> list[int]:
        return hold_lengths(horizon, control_horizon)

    def _assemble(
        self,
        output_weights: Array,
        input_weights: Array,
        move_weights: Array,
        limit_weights: Array,
        solver: str,
        *,
        offset_free: bool = False,
        priced: bool = False,
    ) -> None:
        """The weights are in physical units. The setting `limit_weight` overrides the last."""
        problem, nominals = self.problem, self.problem.plant.variables.output_nominals
        scales = problem.scales
        objective = CostAndLimits(
            output_weights,
            input_weights * scales**2,
            move_weights * scales**2,
            (problem.lower - problem.nominal) / scales,
            (problem.upper - problem.nominal) / scales,
            self._move_limits / scales,
            np.array([-np.inf if y.min is None else y.min for y in problem.outputs]) - nominals,
            np.array([np.inf if y.max is None else y.max for y in problem.outputs]) - nominals,
            problem.per_output("limit_weight", self._limit_weight, limit_weights),
            tuple(
                (i, max(int(charge.window / problem.sample_time + 1e-6), 1))
                for i in problem.present
                if priced and (charge := problem.inputs[i].equipment.demand_charge) and charge.price
            ),
        )
        if len(objective.limited_outputs):
            self.settings["limit_weight"] = problem.by_output(objective.limit_weights)
        self.settings["solver"] = solver.lower()

        windows = [window for _, window in objective.windows]
        at = places(problem, self._prediction, self.sees, priced, self._bounds_moves, windows)
        update, planner, target = self._workings(objective, at, offset_free)
        situation, before = planner.situation, target.copy()
        self._outlook: Outlook | None = None
        self._preview: Preview | None = None
        if len(situation.preview):
            self._preview = Preview(self._prediction, nominals, target)
            before.insert(0, self._preview)
        if target:
            before += interlock(problem, self._prediction, objective)
        before += demand_meters(problem, self._prediction, objective)
        if priced or len(situation.forecast) or self._preview:  # last, as it counts the samples
            means = [0.0] * len(problem.disturbances) + [u.price for u in problem.inputs]
            today = np.array(means, float) if self.sees == "feedback" else situation.measured
            per_sample = problem.sample_time * problem.hours_per_time_unit * scales
            outlook = Outlook(self._prediction, today, per_sample[: len(scales) * priced])
            self._outlook = outlook if self.sees == "forecast" else None
            before.append(outlook)
        self._around, self._read_to_the_end = None, False
        if problem.restricted or problem.scheduled:
            self._around = surroundings(problem, self._prediction, objective)
        self._law = Law(problem, self._move_limits, update, planner, before, self._around)

    def _workings(
        self, objective: CostAndLimits, at: Places, offset_free: bool
    ) -> tuple[Array, Planner, list[Routine]]:
        """The observer's update, the planner, and the routines that find the target before it."""
        target = steady_target(self.problem, self._observer.model, objective) if offset_free else []
        return self._observer.update, self._planner(objective, at), target

    @property
    def reads_status(self) -> bool:
        return self._around is not None

    def _read(
        self,
        forecast: Callable[[Array], tuple[Array, Array]],
        limits_at: Callable[[Array], Array],
        setpoints_at: Callable[[Array], Array],
        times: Array,
    ) -> None:
        """As `Outlook.read`. The outputs' limits and setpoints are needed one sample further."""
        if self._outlook:
            self._outlook.read(forecast, times)
        further = np.append(times, times[-1] + self.problem.sample_time)
        readers: list[tuple[Surroundings | PreviewParts, Callable[[Array], Array]]] = []
        if self._around and self.problem.scheduled:
            readers.append((self._around, limits_at))
        if self._preview:
            readers.append((self._preview.record, setpoints_at))
        self._tables = [np.ascontiguousarray(read(further), float) for _, read in readers]
        for (record, _), table in zip(readers, self._tables, strict=True):
            record.coming, record.last = table.ctypes.data, len(times) - len(self._ahead)

    def _planner(self, objective: CostAndLimits, at: Places) -> Planner:
        solver = self.settings["solver"]
        if direct := SOLVERS.get(solver):
            programme = condense(self._prediction, objective, at)
            planner = direct(programme, at)
            if len(planner.situation.regrets):
                return with_start_costs(self.problem, self._prediction, programme, planner)
            return planner
        if at["regrets"].stop > at["regrets"].start:
            raise SettingError(
                f"solver = '{solver}' cannot plan for start costs. Use active-set, daqp or osqp."
            )
        from controllers.predictive.statement import CvxpyPlanner

        name = "clarabel" if solver == "cvxpy" else solver.removeprefix("cvxpy:")
        return CvxpyPlanner(self._prediction, objective, at, name.upper())

    @property
    def compiled_law(self) -> Law:
        return self._law

    @property
    def fallbacks(self) -> int:
        return self._law.situation.fallbacks

    @fallbacks.setter
    def fallbacks(self, count: int) -> None:
        self._law.situation.fallbacks = count

    def reset(self) -> None:
        self._read_to_the_end = False
        self._law.reset()

    def take_over(self, now: Sample) -> None:
        self._law.take_over(now)

    def step(self, now: Sample) -> Array:
        self._sampled_at = now.time
        if self.sees == "forecast" and not self._read_to_the_end:
            self._read(
                now.forecast,
                lambda times: np.hstack(now.forecast_limits(times)),
                now.forecast_setpoints,
                now.time + self._ahead,
            )
        return self._law.step(now)

    def bind_to_loop(self, forecast: Forecast | None) -> BoundLaw | None:
        bound = self._law.bound
        if bound is None or getattr(self.step, "__func__", None) is not PredictiveController.step:
            return None  # a `step` of someone's own must be called
        if forecast and (self._outlook or self.problem.scheduled):
            problem = self.problem
            samples = getattr(forecast, "end", math.inf) / problem.sample_time + len(self._ahead)
            if samples * (len(problem.disturbances) + len(problem.inputs)) > MOST_NUMBERS:
                return None
            times = np.arange(math.ceil(samples)) * problem.sample_time
            self._read(forecast, forecast.limits, forecast.setpoints, times)
            self._read_to_the_end = True
        return bound


def _refuse_oversize(
    problem: Problem, horizon: int, control_horizon: int | None, n_moves: int
) -> None:
    if control_horizon is not None and control_horizon > horizon:
        raise SettingError(
            f"control_horizon = {control_horizon} exceeds horizon = {horizon}. Shorten it."
        )
    if n_moves * len(problem.inputs) > MAX_PLANNED_MOVES and control_horizon is None:
        raise DesignError(
            f"the plan has {n_moves * len(problem.inputs)} input values, and the limit is "
            f"{MAX_PLANNED_MOVES}. Give a short control_horizon."
        )
    if n_moves * len(problem.inputs) > MAX_PLANNED_MOVES:
        raise SettingError(
            f"control_horizon = {control_horizon} plans {n_moves * len(problem.inputs)} input "
            f"values, and the limit is {MAX_PLANNED_MOVES}. Shorten it, or leave it out."
        )
    model = problem.plant.linear.discrete(problem.sample_time)
    if len(model.A) > MAX_MODEL_STATES:
        raise DesignError(f"the model has {len(model.A)} states, too many to plan with. Reduce it.")
    if (states := len(model.A) + sum(model.memory)) > MAX_MODEL_STATES:
        raise SettingError(
            f"at sample_time = {problem.sample_time:g} the model has {states} states with its dead "
            f"times, and the limit is {MAX_MODEL_STATES}. Give a longer sample_time."
        )


def _refuse_runaway(problem: Problem, horizon: int, observer: str) -> None:
    if not (growth := defaults.growth(problem)):
        return
    if observer == "bias":
        raise SettingError(
            "observer = 'bias' runs the model open loop, and this plant is unstable. Use kalman."
        )
    longest = math.floor(math.log(MAX_GROWTH) / growth)
    if longest < defaults.LEAST_HORIZON:
        raise DesignError(
            f"the plant runs away within sample_time = {problem.sample_time:g}. Shorten it, and "
            "the case's step if need be."
        )
    if horizon > longest:
        raise SettingError(
            f"the plant is unstable, and over horizon = {horizon} its prediction grows too large "
            f"to compute with. Give a horizon of at most {longest}."
        )
