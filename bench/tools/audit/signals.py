"""Recorded values on an even grid, and what part of them is noise."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from bench.data.recording import Tag
from plants.variables import Array

MOST_POINTS = 2_000_000
# The median size of a normal variable, in standard deviations.
_MEDIAN_SIZE = 0.6745
# The cubic B-spline, whose dilations split a signal into octaves.
_SPLINE = np.array([1, 4, 6, 4, 1]) / 16
_OCTAVES = 9
# Detail is kept where its power, over this many of its own lengths, is this many times the noise's.
_NEIGHBOURS, _ABOVE_NOISE = 7, 3.0


def usual_interval(times: Array) -> float:
    """Of values that are logged on change, that of the busy times."""
    return float(np.quantile(np.diff(times), 0.25, method="lower")) if len(times) > 1 else math.inf


def even_edges(duration: float, interval: float) -> Array:
    count = duration / interval
    interval *= math.ceil(count / MOST_POINTS)
    return np.arange(max(1, math.floor(duration / interval + 1e-6)) + 1, dtype=float) * interval


def known(tag: Tag) -> tuple[Array, Array]:
    finite = np.isfinite(tag.values)
    return (tag.times, tag.values) if finite.all() else (tag.times[finite], tag.values[finite])


def silences(tag: Tag) -> NDArray[np.bool_]:
    """Where a gap starts in a tag that is logged on change, only because it stayed silent."""
    if not tag.on_change or tag.lines is None:
        return np.zeros(len(tag.values), bool)
    # Unlike a bad reading, such a gap has no line of its own.
    return np.isnan(tag.values) & (np.diff(tag.lines, prepend=-1) == 0)


def held_means(tag: Tag, edges: Array) -> Array:
    """The mean between each two edges. Gaps, and the time beyond the ends, hold a known value."""
    times, values = known(tag)
    times = np.concatenate(
        [[min(edges[0], times[0]) - 1], times[1:], [max(edges[-1], times[-1]) + 1]]
    )
    # From the first value, so that a constant's mean is exactly itself.
    areas = np.append(0.0, np.cumsum((values - values[0]) * np.diff(times)))
    return values[0] + np.diff(np.interp(edges, times, areas)) / np.diff(edges)


def held_at(tag: Tag, times: Array) -> Array:
    """The last known value, or the first. A time just short of a change by rounding is after it."""
    logged, values = known(tag)
    return values[(np.searchsorted(logged, times + 1e-9, "right") - 1).clip(0)]


def joined_at(tag: Tag, times: Array) -> Array:
    """With straight lines between the known values."""
    return np.interp(times, *known(tag))


def jumps(tag: Tag) -> Array:
    """The times of changes that are no part of a ramp."""
    times, values = known(tag)
    changes = np.abs(np.diff(values))
    rates = np.pad(changes / np.diff(times), 1)
    return times[1:][(changes > 0) & (tag.on_change | (rates[1:-1] > 5 * (rates[:-2] + rates[2:])))]


def quantum(tag: Tag) -> float:
    """The least usual change, which is next to 0 unless values are rounded or compressed."""
    changes = np.abs(np.diff(known(tag)[1]))
    return float(np.quantile(changes[changes > 0], 0.05)) if changes.any() else 0.0


def noise_level(values: Array) -> float:
    """The standard deviation of white noise. Third differences leave little of a smooth signal."""
    thirds = np.abs(np.diff(values, 3))
    thirds = thirds[np.isfinite(thirds)]
    return float(np.median(thirds)) / _MEDIAN_SIZE / math.sqrt(20) if len(thirds) else 0.0


def denoised(values: Array, noise: float) -> Array:
    """Each octave is kept where it stands above the noise, so steps and corners stay sharp."""
    kept, smooth, pulse = np.zeros(len(values)), values, np.ones(1)
    for octave in range(_OCTAVES if noise else 0):
        stride = 2**octave
        if 8 * stride > len(values):
            break
        smoother = _blurred(np.pad(smooth, 2 * stride, "reflect", reflect_type="odd"), stride)
        wider = _blurred(np.pad(pulse, 4 * stride), stride)
        expected = noise**2 * np.sum((np.pad(pulse, 2 * stride) - wider) ** 2)
        detail = smooth - smoother
        power = np.maximum(uniform_filter1d(detail**2, _NEIGHBOURS * stride | 1), expected)
        local = 1 - np.minimum(_ABOVE_NOISE * expected / power, 1) ** 2
        # A load that always wanders keeps its power, since a controller's error grows with that.
        usual = max((float(np.median(np.abs(detail))) / _MEDIAN_SIZE) ** 2, expected)
        is_clear = usual > expected * (1.1 + 10 * math.sqrt(stride / len(values)))
        kept += detail * np.maximum(local, is_clear * math.sqrt(1 - expected / usual))
        smooth, pulse = smoother, wider
    return kept + smooth


def _blurred(padded: Array, stride: int) -> Array:
    length = len(padded) - 4 * stride
    shifted = (weight * padded[k * stride :][:length] for k, weight in enumerate(_SPLINE))
    return sum(shifted, np.zeros(length))
