"""The outputs over the horizon, as linear functions of the state and the planned inputs."""

from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from controllers.predictive.observer import LoadModel
from plants.variables import Array


def hold_lengths(horizon: int, control_horizon: int | None, growth: float = 1.7) -> list[int]:
    """For how many samples each planned move is held.

    With a control horizon, that many single samples, the last held to the end. Without one, the
    holds grow by `growth`, so that a few moves plan the whole horizon.
    """
    if control_horizon is not None:
        return [1] * (control_horizon - 1) + [horizon - control_horizon + 1]
    lengths: list[int] = []
    while (length := int(growth ** len(lengths))) * (1 + growth) <= horizon - sum(lengths):
        lengths.append(length)
    return [*lengths, horizon - sum(lengths)]


class Prediction:
    """Rows run over samples 1..N and, within each, the outputs. Moves run likewise over inputs."""

    def __init__(self, model: LoadModel, holds: tuple[int, ...]) -> None:
        self.holds = np.array(holds)
        self.starts = np.cumsum(self.holds) - self.holds
        #: A move stands for a ramp over the hold before it, of this many samples.
        self.ramps = np.append(1, self.holds[:-1])
        self.horizon = horizon = sum(holds)
        self.n_outputs, self.n_inputs = len(model.C), model.B.shape[1]
        self.n_disturbances = model.by_disturbance.shape[1]

        powers = model.powers(horizon + 1).reshape(-1, len(model.A))
        self.from_state, earlier = powers[self.n_outputs :], powers[: -self.n_outputs]
        shape = horizon, self.n_outputs
        self._pulses = (earlier @ model.by_disturbance).reshape(*shape, self.n_disturbances)

        steps = np.cumsum((earlier @ model.B).reshape(*shape, self.n_inputs), axis=0)
        moves = np.zeros((horizon, self.n_outputs, len(holds), self.n_inputs))
        for move, (start, end) in enumerate(pairwise(accumulate(holds, initial=0))):
            moves[start:, :, move] = steps[: horizon - start]
            moves[end:, :, move] -= steps[: horizon - end]
        self.from_moves = moves.reshape(horizon * self.n_outputs, -1)

    def from_forecast(self, changes: Array) -> Array:
        """The effect of each disturbance's change since now, given for samples 0..N−1."""
        by_source = changes.reshape(self.horizon, 1, -1)
        return self._convolved(self._pulses, by_source).sum(axis=2).ravel()

    def through_forecast(self, weights: Array) -> Array:
        """The matrix of `weights @ from_forecast(changes)`, without one of N × N on the way."""
        backwards = weights.T.reshape(self.horizon, self.n_outputs, 1, -1)[::-1]
        combined = self._convolved(self._pulses[..., None], backwards)[::-1].sum(axis=1)
        return np.ascontiguousarray(combined.reshape(-1, len(weights)).T)

    def _convolved(self, first: Array, second: Array) -> Array:
        length = 2 * self.horizon
        product = np.fft.rfft(first, length, axis=0) * np.fft.rfft(second, length, axis=0)
        return np.fft.irfft(product, length, axis=0)[: self.horizon]

    def window_means(self, window: int) -> Array:
        """Each planned move's share in the mean over so many samples, up to the end of each."""
        ends = self.starts + self.holds
        overlaps = np.minimum.outer(ends, ends) - np.maximum.outer(ends - window, self.starts)
        return np.maximum(overlaps, 0) / window

    @cached_property
    def shown(self) -> Array:
        """The sample (from 0) at which each input's first move begins to show."""
        return np.argmax(self.from_moves[:, : self.n_inputs] != 0, axis=0) // self.n_outputs

    @cached_property
    def checkpoints(self) -> tuple[Array, Array]:
        """The samples (from 0) at which output limits are checked, and the slack that each uses.

        Neighbouring samples share a slack, and distant ones are checked more sparsely. A new slack
        starts where each input begins to show. Else the breach during its dead time, which no move
        can mend, would excuse the next one for ever.
        """
        ends = sorted({0, *accumulate(hold_lengths(self.horizon, None)), *self.shown.tolist()})
        checks = {
            (first + round(third * (end - 1 - first) / 3), group)
            for group, (first, end) in enumerate(pairwise(ends))
            for third in range(4)
        }
        samples, groups = np.transpose(sorted(checks))
        return samples, groups

    @cached_property
    def units(self) -> Array:
        """How far the moves can take each output. In this unit, it is alike in size to them."""
        reach = np.abs(self.from_moves).sum(axis=1).reshape(self.horizon, -1).max(axis=0)
        return np.where(reach > 0, reach, 1.0)
