"""Leave out the readings that are not the plant's: error values, and a sensor at its limit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from plants.fitting.estimate import Estimate, estimate
from plants.fitting.response import Array

Mask = NDArray[np.bool_]

_WILD = 8.0  # times the error of the other readings
_SHORTEST_CLIP = 5  # readings
_FEWEST_LEFT = 15


@dataclass(frozen=True)
class Screened:
    estimate: Estimate
    wild: Mask
    clipped: Mask


def screened_estimate(times: Array, inputs: Array, output: Array, loads: int) -> Screened:
    """A suspect stays out only if the model of the other readings speaks against it."""
    none = np.zeros(len(times), dtype=bool)

    def without(rows: Mask) -> Estimate | None:
        rest = np.where(rows, np.nan, output)
        if np.count_nonzero(~np.isnan(rest)) < _FEWEST_LEFT + 3 * len(inputs):
            return None
        return estimate(times, inputs, rest, loads) if np.nanmax(rest) > np.nanmin(rest) else None

    wild = _suspects(output)
    found = without(wild) if wild.any() else None
    if found:
        confirmed = wild & (np.abs(output - found.predicted) > _WILD * found.rmse)
        if not np.array_equal(confirmed, wild):
            wild, found = confirmed, without(confirmed)
    if found is None or _may_be_response(found, wild):
        whole = estimate(times, inputs, output, loads)
        if found is None or whole.rmse < 2 * found.rmse:
            wild, found = none, whole

    sound = np.where(wild, np.nan, output)
    top, bottom = (_stuck_at(sound, limit) for limit in (np.nanmax(sound), np.nanmin(sound)))
    stuck = top | bottom
    residuals = (sound - found.predicted)[~stuck]
    is_close = found.rmse < 0.004 * np.nanstd(sound)
    if not stuck.any() or is_close or (free := without(wild | stuck)) is None:
        return Screened(found, wild, none)
    beyond = (free.predicted - output) * (top * 1.0 - bottom)
    clipped = none.copy()
    for side in (top, bottom):
        if side.any() and beyond[side].max() > 4 * free.rmse:
            clipped |= side
    if not clipped.any() or free.rmse**2 > 0.7 * np.nanmean(residuals**2):
        return Screened(found, wild, none)
    free = free if np.array_equal(clipped, stuck) else without(wild | clipped) or free
    return Screened(free, wild, clipped)


def _may_be_response(found: Estimate, wild: Mask) -> bool:
    """Whether the suspects may be the response itself, as the model is vague without them."""
    is_vague = any(effect and effect.undetermined for effect in found.effects)
    return bool(wild.any() and is_vague)


def _suspects(output: Array) -> Mask:
    """Readings far from their neighbours, and a value that stands far from all the others."""
    rows = np.flatnonzero(~np.isnan(output))
    values = output[rows]
    smooth = median_filter(values, size=7, mode="mirror")
    noise = 1.05 * np.median(np.abs(np.diff(values)))
    far = np.abs(values - smooth) > max(_WILD * noise, 0.1 * np.ptp(smooth))
    levels = np.unique(values)
    if len(levels) > 10:
        for end, beside in ((0, 1), (-1, -2)):
            is_end = values == levels[end]
            if abs(levels[end] - levels[beside]) > 0.25 * np.ptp(levels) and is_end.mean() < 0.3:
                far |= is_end
    suspects = np.zeros(len(output), dtype=bool)
    suspects[rows[far]] = far.mean() < 0.3
    return suspects


def _stuck_at(output: Array, limit: float) -> Mask:
    """The readings at an extreme, if the output goes there and stays. It may just start there."""
    at_limit = output[~np.isnan(output)] == limit
    later = at_limit[at_limit.argmin() :]
    runs = np.diff(np.flatnonzero(np.diff(later, prepend=False, append=False)))[::2]
    return (output == limit) & (runs.max(initial=0) >= _SHORTEST_CLIP)
