"""What every MPC does at a sample: estimate, plan, and apply the first move."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from controllers.core.contract import Controller, Information, Sample
from controllers.core.errors import SettingError
from controllers.core.problem import Problem
from controllers.core.settings import NonNegative, Positive
from controllers.pi.structure import around
from controllers.predictive import defaults
from controllers.predictive.condensed import Condensed, DirectPlanner
from controllers.predictive.objective import Objective, Planner, Situation
from controllers.predictive.observer import Observer
from controllers.predictive.prediction import Prediction, hold_lengths
from controllers.predictive.solvers import Daqp, Osqp
from plants.compiled import hot_kernel
from plants.variables import Array

MAX_HORIZON, MAX_PLANNED_MOVES, MAX_MODEL_STATES = 5000, 1000, 1500
# An unstable mode's growth over the horizon. The cost's condition number holds its square.
MAX_GROWTH = 1e4

Samples = Annotated[int, Field(ge=1, le=MAX_HORIZON, strict=True)]
Weights = NonNegative | dict[str, NonNegative] | None


class PredictiveController(Controller):
    tunable: dict[Any, tuple[float, float]]
    settings: dict[str, Any]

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
        horizon = horizon or max(defaults.horizon(problem), control_horizon or 0)
        holds = self._holds(horizon, control_horizon)
        model = defaults.as_seen(problem, sees)
        _refuse_oversize(model, horizon, control_horizon, len(holds))
        if problem.plant.linear.unstable:
            _refuse_runaway(problem, horizon, observer)
        self.sees, self.tunable = sees, {}
        given = {"control_horizon": control_horizon, "move_limits": move_limits}
        self.settings = {"horizon": horizon, "observer": observer, "sees": sees}
        self.settings |= {name: value for name, value in given.items() if value is not None}
        self.notes = [
            f"{name} has no effect at the nominal point, so the MPC cannot use it to control."
            for name in defaults.idle_inputs(problem)
        ]
        self._nominal, self._lower, self._upper = problem.nominal, problem.lower, problem.upper
        self._ranges = self._upper - self._lower
        self._output_nominals = problem.plant.variables.output_nominals
        self._move_limits = problem.per_input(
            "move_limits", move_limits, np.full(len(self._ranges), np.inf)
        )
        self._inputs = np.column_stack([self._nominal, self._lower, self._upper, self._move_limits])
        self._limit_weight = limit_weight

        noise = None
        if observer == "kalman":
            measures = sees != "feedback"
            unit = variances == "unit"
            noise = (
                defaults.unit_variances(problem, measures)
                if unit
                else defaults.scaled_variances(problem)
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
            self.tunable["measurement_variance"] = around(measurement_variance, 1e3)
            if problem.disturbances and not measures:
                self.tunable["disturbance_variance"] = around(disturbance_variance, 1e3)
        self._observer = Observer(model, noise, sees != "feedback")
        self._prediction = Prediction(self._observer, holds)
        self._situation = Situation(len(self._observer.A), len(problem.outputs), len(self._ranges))
        self._ahead = np.arange(horizon) * problem.sample_time

    @classmethod
    def _default_sample_time(cls, problem: Problem, settings: Mapping[str, Any]) -> float:
        return defaults.sample_time(defaults.as_seen(problem, settings.get("sees", "feedback")))

    def _holds(self, horizon: int, control_horizon: int | None) -> list[int]:
        return hold_lengths(horizon, control_horizon)

    def _set_objective(
        self, output_weights: Array, input_weights: Array, move_weights: Array, solver: str
    ) -> None:
        """The weights are in physical units."""
        problem, nominals = self.problem, self._output_nominals
        heavy = defaults.LIMIT_WEIGHT * np.where(
            output_weights > 0, output_weights, defaults.output_weights(problem)
        )
        self._objective = Objective(
            output_weights,
            input_weights * self._ranges**2,
            move_weights * self._ranges**2,
            (self._lower - self._nominal) / self._ranges,
            (self._upper - self._nominal) / self._ranges,
            self._move_limits / self._ranges,
            np.array([-np.inf if y.min is None else y.min for y in problem.outputs]) - nominals,
            np.array([np.inf if y.max is None else y.max for y in problem.outputs]) - nominals,
            problem.per_output("limit_weight", self._limit_weight, heavy),
        )
        if len(self._objective.limited_outputs):
            self.settings["limit_weight"] = problem.by_output(self._objective.limit_weights)
        self.settings["solver"] = self._solver = solver.lower()
        self._planner, self._used = self._new_planner(), False

    def _new_planner(self) -> Planner:
        direct = {"osqp": Osqp, "daqp": Daqp}.get(self._solver)
        if direct:
            return DirectPlanner(self._condensed(), direct)
        from controllers.predictive.statement import CvxpyPlanner

        name = "clarabel" if self._solver == "cvxpy" else self._solver.removeprefix("cvxpy:")
        return CvxpyPlanner(self._prediction, self._objective, name.upper())

    def _condensed(self) -> Condensed:
        forecasts = self.sees == "forecast" and bool(self.problem.disturbances)
        return Condensed(self._prediction, self._objective, forecasts)

    def reset(self) -> None:
        self._situation.known[:] = 0.0
        self.fallbacks = 0
        if self._used:  # a solver remembers its last solution and step size
            self._planner, self._used = self._new_planner(), False

    def step(self, now: Sample) -> Array:
        self._used, situation, previous = True, self._situation, now.previous
        self._observer.update(situation.state, now)
        np.subtract(now.setpoints, self._output_nominals, situation.setpoints)
        _to_scaled(self._inputs, previous, situation.previous)
        prices = None
        if self.sees == "forecast":
            disturbances, prices = now.forecast(now.time + self._ahead)
            if disturbances.size:
                situation.forecast = (disturbances - now.disturbances).ravel()
        move = self._planner.first_move(situation) if self._aim(situation, now, prices) else None
        if move is None:
            self.fallbacks += 1
            return previous
        command = np.empty(len(previous))
        _to_physical(self._inputs, move, previous, command)
        return command

    @abstractmethod
    def _aim(self, situation: Situation, now: Sample, coming_prices: Array | None) -> bool:
        """Fill in the situation's targets or prices. False if they cannot be found."""


@hot_kernel
def _to_scaled(inputs: Array, physical: Array, scaled: Array) -> None:
    for i, (nominal, lower, upper, _) in enumerate(inputs):
        scaled[i] = (physical[i] - nominal) / (upper - lower)


@hot_kernel
def _to_physical(inputs: Array, scaled: Array, previous: Array, physical: Array) -> None:
    """Clipped, because a solver meets its limits only to its tolerance."""
    for i, (nominal, lower, upper, move) in enumerate(inputs):
        value = nominal + (upper - lower) * scaled[i]
        value = min(max(value, previous[i] - move), previous[i] + move)
        physical[i] = min(max(value, lower), upper)


def _refuse_oversize(
    problem: Problem, horizon: int, control_horizon: int | None, n_moves: int
) -> None:
    if control_horizon is not None and control_horizon > horizon:
        raise SettingError(
            f"control_horizon = {control_horizon} exceeds horizon = {horizon}. Shorten it."
        )
    if n_moves * len(problem.inputs) > MAX_PLANNED_MOVES:
        raise SettingError(
            f"control_horizon = {control_horizon} plans {n_moves * len(problem.inputs)} input "
            f"values, and the limit is {MAX_PLANNED_MOVES}. Shorten it, or leave it out."
        )
    model = problem.plant.linear.discrete(problem.sample_time)
    if (states := len(model.A) + sum(model.memory)) > MAX_MODEL_STATES:
        raise SettingError(
            f"at sample_time = {problem.sample_time:g} the model has {states} states with its dead "
            f"times, and the limit is {MAX_MODEL_STATES}. Give a longer sample_time."
        )


def _refuse_runaway(problem: Problem, horizon: int, observer: str) -> None:
    if observer == "bias":
        raise SettingError(
            "observer = 'bias' runs the model open loop, and this plant is unstable. Use kalman."
        )
    model = problem.plant.linear.discrete(problem.sample_time)
    longest = math.log(MAX_GROWTH) / math.log(np.abs(np.linalg.eigvals(model.A)).max())
    if horizon > longest:
        raise SettingError(
            f"the plant is unstable, and over horizon = {horizon} its prediction grows too large "
            f"to compute with. Give a horizon of at most {math.floor(longest)}."
            if longest >= 1
            else f"the plant runs away within sample_time = {problem.sample_time:g}. Shorten it."
        )
