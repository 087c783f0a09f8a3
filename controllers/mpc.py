"""Model predictive control that tracks the setpoints.

predictive/statement.py states the problem, and docs/methods/mpc.md explains the settings.
"""

from typing import Any, Literal

import numpy as np

from controllers.core.problem import Problem
from controllers.design.errors import SettingError
from controllers.design.settings import Positive, around
from controllers.predictive import defaults
from controllers.predictive.base import PredictiveController, Weights
from controllers.predictive.scales import scales_of

_ONLY_RATIOS = (
    "output_weight alone changes nothing, because the automatic weights scale with it. "
    "Give input_weights or move_weights too."
)

# An MPC is made robust by a slow observer, or by costly moves. These factors on its settings give
# a tuning a start for each.
_STARTS = {
    "measurement_variance": (16.0, 0.06),
    "input_variance": (0.125, 0.03),
    "disturbance_variance": (8.0, 125.0),
    "input_factor": (4e-4, 0.4),
    "move_factor": (1e-3, 90.0),
}


class MPC(PredictiveController):
    """Model predictive control that holds the setpoints. It designs itself from the model.

    Args:
        output_weight: The weight on the squared error, for all outputs or by name. By default it
            is 1 over the output's span squared, and a tenth of that for each later output.
        input_weights: The weight on each input's squared distance from its target. Giving it
            selects the textbook form, with other defaults for `offset_free` and `move_weights`.
        move_weights: The weight on each input's squared move. By default it is automatic, or 0 if
            `input_weights` is given.
        offset_free: Whether the inputs' targets are the cheapest values that hold the setpoints,
            or else the nominal values. By default it is true unless `input_weights` is given.
        variances: `scaled` sizes the Kalman filter's variances by each load's effect, and `unit`
            makes them all 1. By default it is `scaled`, or `unit` if `offset_free` is false.
        input_factor: Multiplies all input weights, whether automatic or given.
        move_factor: Multiplies all move weights, whether automatic or given.
        effort_factors: Multiplies both weights of an input, so that it is used more sparingly.
    """

    joins_every_case = False
    exports_plan = True  # `export` translates its step. This is not inherited.

    def __init__(
        self,
        problem: Problem,
        output_weight: Weights = None,
        input_weights: Weights = None,
        move_weights: Weights = None,
        offset_free: bool | None = None,
        variances: Literal["scaled", "unit"] | None = None,
        solver: str = "active-set",
        input_factor: Positive = 1.0,
        move_factor: Positive = 1.0,
        effort_factors: Positive | dict[str, Positive] = 1.0,
        **shared: Any,
    ) -> None:
        textbook = input_weights is not None
        offset_free = not textbook if offset_free is None else offset_free
        usual, tracked = defaults.output_weights(problem), defaults.tracked(problem)
        outputs = problem.per_output("output_weight", output_weight, usual * tracked)
        if tracked.any() and not outputs.any():
            raise SettingError(
                "output_weight = 0 leaves nothing to control. Give a weight above 0."
            )
        inputs = problem.per_input(
            "input_weights", input_weights, np.full(len(problem.inputs), np.nan)
        )
        moves = np.zeros(len(inputs))
        if np.isnan(inputs).any():
            weighted, times = outputs if outputs.any() else usual, scales_of(problem).loop_times
            resting, moving = defaults.effort_weights(problem, weighted, times)
            inputs = np.where(np.isnan(inputs), defaults.INPUT_EFFORT * resting, inputs)
            moves = moves if textbook else defaults.MOVE_EFFORT * moving
        moves = problem.per_input("move_weights", move_weights, moves)

        super().__init__(
            problem, variances=variances or ("scaled" if offset_free else "unit"), **shared
        )
        limits = defaults.LIMIT_WEIGHT * np.where(outputs > 0, outputs, usual)
        efforts = problem.per_input("effort_factors", effort_factors, np.ones(len(inputs)))
        weights = outputs, input_factor * efforts * inputs, move_factor * efforts * moves, limits
        self._assemble(*weights, solver, offset_free=offset_free)
        if (
            output_weight is not None
            and not textbook
            and move_weights is None
            and len(outputs) == 1
        ):
            self.notes = [*self.notes, _ONLY_RATIOS]

        self.settings |= {
            "output_weight": float(outputs[0]) if len(outputs) == 1 else problem.by_output(outputs),
            "input_weights": problem.by_input(inputs),
            "move_weights": problem.by_input(moves),
            "offset_free": offset_free,
            "input_factor": input_factor,
            "move_factor": move_factor,
            "effort_factors": problem.by_input(efforts),
        }
        if inputs.any():
            self.tunable["input_factor"] = input_factor / 1e4, input_factor * 1e2
        if moves.any():
            self.tunable["move_factor"] = move_factor / 1e4, move_factor * 1e3
        varied = [index for index in problem.present if inputs[index] or moves[index]]
        for index in varied if len(varied) > 1 else ():
            name = problem.inputs[index].name
            self.tunable["effort_factors", name] = around(float(efforts[index]), 30.0)
        if _STARTS.keys() <= self.tunable.keys():
            self.tuning_starts = [
                {name: self.settings[name] * factors[way] for name, factors in _STARTS.items()}
                for way in (0, 1)
            ]
