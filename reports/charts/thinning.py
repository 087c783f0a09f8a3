"""Fewer points that draw the same picture."""

import numpy as np


def thin(time: np.ndarray, values: np.ndarray, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `limit` (6 or more) finite points, among them both ends and the extremes.

    The time axis is cut into equal stretches. Each keeps the first and last occurrence of its
    lowest and highest value, so that peaks keep their height and steps their edge.
    """
    usable = np.isfinite(time) & np.isfinite(values)
    time, values = time[usable], values[usable]
    if len(time) <= limit:
        return time, values
    edges = np.linspace(time[0], time[-1], (limit - 2) // 4, endpoint=False)
    starts = np.unique(np.searchsorted(time, edges))
    lengths = np.diff(starts, append=len(time))
    keep = np.zeros(len(time), dtype=bool)
    keep[[0, -1]] = True
    for extreme in (np.minimum, np.maximum):
        hits = np.flatnonzero(values == np.repeat(extreme.reduceat(values, starts), lengths))
        keep[hits[np.searchsorted(hits, starts)]] = True
        keep[hits[np.searchsorted(hits, starts + lengths) - 1]] = True
    return time[keep], values[keep]


def with_corners(time: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outline of a signal that holds each value until the next sample."""
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    return np.insert(time, changes, time[changes]), np.insert(values, changes, values[changes - 1])


def intervals(time: np.ndarray, on: np.ndarray, limit: int) -> np.ndarray:
    """Rows of (start, end) during which `on` holds. The shortest gaps close to keep to `limit`."""
    flips = np.flatnonzero(np.diff(on, prepend=False, append=False))
    starts, ends = time[flips[::2]], time[np.minimum(flips[1::2], len(time) - 1)]
    if len(starts) > limit:
        gaps = starts[1:] - ends[:-1]
        kept = np.sort(np.argsort(-gaps, kind="stable")[: limit - 1])
        starts, ends = starts[np.append(0, kept + 1)], ends[np.append(kept, -1)]
    return np.column_stack([starts, ends])
