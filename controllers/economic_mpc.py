"""Economic MPC: minimises the energy and comfort cost itself."""

from typing import Any

import numpy as np

from controllers.core.contract import Sample
from controllers.core.errors import DesignError
from controllers.core.problem import Problem
from controllers.pi.structure import around
from controllers.predictive import defaults
from controllers.predictive.base import PredictiveController, Weights
from controllers.predictive.objective import Situation
from controllers.predictive.prediction import hold_lengths
from plants.variables import Array


class EconomicMPC(PredictiveController):
    """It plans with the mean prices on feedback, today's if it measures, or else their forecast."""

    joins_every_case = False

    def __init__(
        self,
        problem: Problem,
        move_weights: Weights = None,
        solver: str = "daqp",
        **shared: Any,
    ) -> None:
        if not problem.outputs[0].penalty:
            raise DesignError(
                "with no penalty on the error, the cheapest plan is to do nothing. "
                f"Set outputs.{problem.outputs[0].name}.penalty."
            )
        super().__init__(problem, **shared)
        hours = problem.sample_time * problem.hours_per_time_unit
        outputs = hours * np.array([y.penalty for y in problem.outputs])
        moves = problem.per_input(
            "move_weights", move_weights, np.full(len(problem.inputs), np.nan)
        )
        if np.isnan(moves).any():
            _, moving = defaults.effort_weights(problem, outputs)
            moves = np.where(np.isnan(moves), defaults.MOVE_EFFORT * moving, moves)
        self._set_objective(
            outputs, hours * np.array([u.penalty for u in problem.inputs]), moves, solver
        )
        self._per_sample = hours * self._ranges
        self._mean_prices = np.array([u.price for u in problem.inputs])

        self.settings["move_weights"] = problem.by_input(moves)
        for name, weight in self.settings["move_weights"].items():
            if weight:
                self.tunable["move_weights", name] = around(weight, 100.0)

    def _holds(self, horizon: int, control_horizon: int | None) -> list[int]:
        # Finer than for tracking, so that a plan can follow a tariff.
        return hold_lengths(horizon, control_horizon, growth=1.2)

    def _aim(self, situation: Situation, now: Sample, coming_prices: Array | None) -> bool:
        if coming_prices is not None:
            prices = np.add.reduceat(coming_prices, self._prediction.starts)
        else:
            held = self._mean_prices if self.sees == "feedback" else now.prices
            prices = np.outer(self._prediction.holds, held)
        situation.prices = (prices * self._per_sample).ravel()
        return True
