"""What a historian's swinging door leaves of a signal: corners, and straight lines between them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from plants.fitting.noise import Mask
from plants.jit.compiled import kernel
from plants.variables import Array

_FEWEST_CORNERS = 20
# The usual line is redrawn in so many pieces. One that is so many times as long may be a gap.
_PIECES, _LONGEST = 8, 10


@dataclass(frozen=True)
class Zigzag:
    """The corners of a signal. The readings that were dropped lay close to the lines."""

    times: Array
    values: Array

    @classmethod
    def stored_in(cls, times: Array, values: Array) -> Self | None:
        """A deadband stores moves of about one size, and a full log stores them at one pace."""
        lengths, sizes = np.diff(times), np.abs(np.diff(values))
        if len(np.unique(sizes := sizes[sizes > 0])) < _FEWEST_CORNERS:
            return None
        short, usual, long = np.quantile(lengths, [0.25, 0.5, 0.75])
        is_uneven = usual >= 3 * lengths.min() and long > 1.4 * short
        is_varied = np.median(sizes) > 2.5 * np.quantile(sizes, 0.1)
        return cls(times, values) if is_uneven and is_varied else None

    @property
    def heights(self) -> Array:
        """Of each corner above the line between its neighbours. The door sets their size."""
        lengths = np.diff(self.times)
        return -np.diff(np.diff(self.values) / lengths) / (1 / lengths[1:] + 1 / lengths[:-1])

    @property
    def deviation(self) -> float:
        """About the width of the door. Higher corners are the signal's own."""
        return float(np.quantile(np.abs(self.heights), 0.25))

    @property
    def noise(self) -> float:
        """Noise makes the lowest corners. A door that is too wide for that gives an upper bound."""
        return self.deviation / 1.3

    @property
    def piece(self) -> float:
        """A door stores a corner up to this long after the signal has begun to bend."""
        return float(np.median(np.diff(self.times))) / _PIECES

    def redrawn(self, is_broken: Mask) -> tuple[Array, Array, Mask]:
        """Even times along the lines, their values, and which follow a break, as the corners do."""
        lengths = np.diff(self.times)
        times = np.arange(self.times[0], self.times[-1], max(self.piece, lengths.min()))
        is_void = is_broken[1:] | (lengths > _LONGEST * np.median(lengths))
        lines = np.searchsorted(self.times, times, "right") - 1
        times, lines = times[~is_void[lines]], lines[~is_void[lines]]
        follows_break = np.diff(np.cumsum(is_broken)[lines], prepend=0) > 0
        return times - self.piece / 2, np.interp(times, self.times, self.values), follows_break

    def stepped(self) -> tuple[Array, Array]:
        """As an input that is held: small steps along each line."""
        shares = np.arange(_PIECES) / _PIECES
        starts = self.times[:-1, None] + np.diff(self.times)[:, None] * shares
        moves = np.nan_to_num(np.diff(self.values))
        levels = self.values[:-1, None] + moves[:, None] * (shares + 0.5 / _PIECES)
        return np.append(starts, self.times[-1]), np.append(levels, self.values[-1])


def smallest_change(values: Array) -> float:
    changes = np.abs(np.diff(values))
    return float(changes[changes > 0].min(initial=np.inf))


def hidden_noise(times: Array, values: Array) -> float:
    """The standard deviation that a swinging door has left out of a signal, if there was one."""
    rows = stored_readings(times, values)
    zigzag = Zigzag.stored_in(times[rows], values[rows])
    return zigzag.noise if zigzag else 0.0


def stored_readings(times: Array, values: Array) -> Mask:
    """The corners, if an export has drawn straight lines between them, and else all readings."""
    rounding = smallest_change(values)
    corners = _corners(times, values, rounding)
    is_pair = corners[1:] & corners[:-1]
    if corners.mean() < 0.3 < is_pair.sum() / corners.sum():  # the true one fell between two rows
        corners[1:] &= ~is_pair
    if _FEWEST_CORNERS <= corners.sum() < 0.6 * len(values):
        heights = Zigzag(times[corners], values[corners]).heights
        # Rounding makes low corners of a smooth curve, which keep to one side.
        turns = np.mean(heights[1:] * heights[:-1] < 0) > 0.35
        if np.median(np.abs(heights)) > (3 if turns else 15) * rounding:
            return corners
    return np.ones(len(values), bool)


@kernel
def _corners(times: Array, values: Array, tolerance: float) -> Mask:
    """The ends of the longest lines that pass every value within the tolerance."""
    is_corner = np.zeros(len(values), np.bool_)
    is_corner[0] = is_corner[-1] = True
    start, low, high = 0, -np.inf, np.inf
    for row in range(1, len(values)):
        if not low <= (values[row] - values[start]) / (times[row] - times[start]) <= high:
            start, low, high = row - 1, -np.inf, np.inf
            is_corner[start] = True
        rise, run = values[row] - values[start], times[row] - times[start]
        low, high = max(low, (rise - tolerance) / run), min(high, (rise + tolerance) / run)
    return is_corner
