"""What the optimiser is asked. Inputs are scaled by their ranges, and all are deviations."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from plants.variables import Array


@dataclass(frozen=True)
class Objective:
    """The fixed part: weights for each output or input, and limits, infinite where absent."""

    output_weights: Array
    input_weights: Array
    move_weights: Array
    lower: Array
    upper: Array
    move_limits: Array
    output_min: Array
    output_max: Array
    limit_weights: Array

    @property
    def limited_outputs(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.isfinite(self.output_min) | np.isfinite(self.output_max))


class Situation:
    """The part that changes at each sample. It is filled in place, because a step is so short."""

    def __init__(self, n_states: int, n_outputs: int, n_inputs: int) -> None:
        cuts = np.cumsum([n_states, n_outputs, n_inputs])
        #: The next four, end to end.
        self.known = np.zeros(cuts[-1] + n_inputs)
        self.state, self.setpoints, self.targets, self.previous = np.split(self.known, cuts)
        #: What a unit of each planned move costs over its whole hold.
        self.prices: Array | None = None
        #: See `Prediction.from_forecast`.
        self.forecast: Array | None = None
        #: How far each output's minimum, and then its maximum, gives way to a higher priority.
        self.easing: Array | None = None


class Planner(Protocol):
    def first_move(self, situation: Situation) -> Array | None:
        """The optimal plan's first inputs, or None if the solver failed."""
