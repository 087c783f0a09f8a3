"""Economic MPC: minimises the energy and comfort cost itself."""

from dataclasses import replace
from typing import Any

import numpy as np

from controllers.core.problem import Problem
from controllers.design.errors import DesignError
from controllers.design.settings import around
from controllers.predictive import defaults
from controllers.predictive.base import PredictiveController, Weights
from controllers.predictive.observer import Variances
from controllers.predictive.prediction import hold_lengths
from controllers.predictive.scales import scales_of
from controllers.predictive.target import integrations

# For an output with limits and no penalty: the share of its span by which the plan would pass a
# limit, if it took the price of all the inputs' ranges to move it by one span.
BREACH = 1e-4
# The weight on moves is no part of the bill, so its effort is less than in `defaults`. Then the
# filter alone keeps the loop stable on a wrong model, and needs this factor on its variance.
USUAL, INTEGRATING = (0.01, 2.5), (0.005, 6.0)
# Nor may the filter's time be less than this share of the slowest input's time to react.
FILTER_TIME = 0.75


class EconomicMPC(PredictiveController):
    """It plans with the mean prices on feedback, today's if it measures, or else their forecast.

    Args:
        move_weights: The weight on each input's squared move. By default it is so small that it
            adds little to the cost.
    """

    joins_every_case = False

    def __init__(
        self,
        problem: Problem,
        move_weights: Weights = None,
        solver: str = "active-set",
        **shared: Any,
    ) -> None:
        first = problem.outputs[0]
        if not first.penalty and first.min is None and first.max is None:
            raise DesignError(
                "with no penalty on the error and no limit, the cheapest plan is to do nothing. "
                f"Set outputs.{first.name}.penalty, or its min and max."
            )
        move_effort, self._filtering = INTEGRATING if integrations(problem).any() else USUAL
        super().__init__(problem, **shared)
        hours = problem.sample_time * problem.hours_per_time_unit
        outputs = hours * np.array([y.penalty for y in problem.outputs])
        inputs = hours * np.array([u.penalty for u in problem.inputs])
        inputs *= [not u.equipment.absent for u in problem.inputs]
        ranges, spans = problem.design_ranges, scales_of(problem).design_spans
        money = hours * np.abs([u.price for u in problem.inputs]) @ ranges + inputs @ ranges**2
        # In place of a penalty, an error of one span costs what all the inputs can.
        banded = (money or outputs @ spans**2 or 1.0) / spans**2
        moves = problem.per_input("move_weights", move_weights, np.full(len(ranges), np.nan))
        if np.isnan(moves).any():
            weighted, times = outputs if first.penalty else banded, defaults.reaction_times(problem)
            _, moving = defaults.effort_weights(problem, weighted, times)
            moves = np.where(np.isnan(moves), move_effort * moving, moves)
        limits = np.where(outputs > 0, defaults.LIMIT_WEIGHT * outputs, banded / (2 * BREACH))
        self._assemble(outputs, inputs, moves, limits, solver, priced=True)

        self.settings["move_weights"] = problem.by_input(moves)
        for index in problem.present:
            if weight := float(moves[index]):
                self.tunable["move_weights", problem.inputs[index].name] = around(weight, 100.0)

    def _scaled_variances(self) -> Variances:
        slowest = defaults.reaction_times(self.problem)[self.problem.present].max()
        noise = defaults.scaled_variances(self.problem, FILTER_TIME * float(slowest))
        return replace(noise, measurement_noise=self._filtering * noise.measurement_noise)

    def _holds(self, horizon: int, control_horizon: int | None) -> list[int]:
        # Finer than for tracking, so that a plan can follow a tariff.
        return hold_lengths(horizon, control_horizon, growth=1.2)
