"""Tell a tag that is logged on change from one whose logger was silent."""

import numpy as np
from numpy.typing import NDArray

from bench.data.recording import Array

_SILENCE = 3.5  # usual intervals: three readings in turn are missing
_LONG_SILENCE = 15  # times the interval that only one in twenty exceeds
_FEW_READINGS = 100


def find_gaps(times: Array, values: Array) -> tuple[bool, NDArray[np.intp], float]:
    """Whether it is logged on change, the readings that a gap follows, and the usual interval."""
    steps = np.diff(times)
    if len(steps) < 2:
        return True, np.zeros(0, np.intp), 0.0
    usual = float(np.median(steps))
    # Against its neighbours too, as a logger's rate may change.
    around = np.pad(steps, 2)
    nearby = np.maximum(np.minimum(around[:-4], around[1:-3]), np.minimum(around[3:-1], around[4:]))
    is_silence = steps > _SILENCE * np.maximum(usual, nearby)
    is_uneven = np.mean(np.abs(np.diff(steps)) > 0.3 * np.minimum(steps[1:], steps[:-1])) > 0.25
    repeats = np.mean(values[1:] == values[:-1]) > 0.01
    is_at_limit = at_limits(values)[:-1]
    # A valve is silent while it is shut or wide open, or between a few steps.
    rests = is_at_limit[is_silence].mean() > 0.5 if is_silence.any() else False
    is_short = len(times) < (12 if is_silence.any() else 30)
    if not is_uneven and (repeats or not (rests or is_short or omits_repeats(values))):
        return False, np.flatnonzero(is_silence), usual
    is_silence &= ~is_at_limit & (steps > _LONG_SILENCE * np.quantile(steps, 0.95))
    return True, np.flatnonzero(is_silence & (len(times) >= _FEW_READINGS)), usual


def omits_repeats(values: Array) -> bool:
    """Whether it often moves by its smallest step, up or down, and yet never stays."""
    moves = np.diff(values[~np.isnan(values)])
    if len(moves) < 30 or not moves.all():
        return False
    least = moves[np.abs(moves) < 1.01 * np.abs(moves).min()]
    return bool(0.1 < len(least) / len(moves) < 0.9 and least.min() < 0 < least.max())


def at_limits(values: Array) -> NDArray[np.bool_]:
    return (values == np.nanmin(values)) | (values == np.nanmax(values))
