"""Passes over every step of the plant's grid. They keep sums only, so a year takes no memory."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numba import uint64

from bench.analysis.bounds.model import Steps
from bench.analysis.bounds.task import Task, Track
from plants.jit.compiled import hot_kernel
from plants.variables import Array

CHUNK = 10_000
# Added at each step, this keeps a decaying state clear of subnormal numbers, which are slow.
TINY = 1e-100


def error_sums(task: Task, edges: Steps, moves: Sequence[tuple[int, Track]] = ()) -> Array:
    """Σ e, Σ |e| and Σ e² as rows, with a column for each interval between the edges."""
    model, driven = task.model, [*task.known, *moves]
    sources = [source for source, _ in driven]
    tracks = [task.setpoint, *(track for _, track in driven)]
    # The last row gives the error, so that one product advances the state and reads the output.
    matrix = np.vstack([model.A, -model.C])
    feed = np.zeros((len(tracks), len(matrix)))
    feed[0, -1], feed[1:, :-1], feed[1:, -1] = 1.0, model.B[:, sources].T, -model.D[sources]
    totals, x = np.zeros((len(edges), 3)), np.zeros((2, len(matrix)))
    for starts, lengths in _segments(tracks, np.union1d(0, edges)):
        values, slopes = _lines(tracks, starts)
        sums = np.empty((len(starts), 3))
        _forward(matrix, _spans(matrix), x, values @ feed + TINY, slopes @ feed, lengths, sums)
        np.add.at(totals, np.searchsorted(edges, starts, "right"), sums)
    return _without_tiny(totals[1:].T)


def input_sums(task: Task, edges: Steps, multipliers: Array) -> tuple[Array, Array]:
    """What the inputs cost once each unit of output earns its interval's multiplier.

    With s the price net of those earnings, returns Σ s for each interval and input, and for each
    interval the sum of the least s v + input_weight v² that any move within the limits reaches.
    """
    model, m = task.model, len(task.low)
    matrix = np.ascontiguousarray(np.vstack([model.A.T, model.B[:, :m].T]))
    feed = np.concatenate([model.C, model.D[:m]])
    limits = np.array([task.low, task.high, task.input_weights])
    totals, p = np.zeros((len(edges) - 1, m + 1)), np.zeros((2, len(matrix)))
    for starts, lengths in reversed(list(_segments(task.prices, edges))):
        interval = np.searchsorted(edges, starts, "right") - 1
        prices, slopes = _lines(task.prices, starts)
        acts = (starts[:, None] >= task.first).astype(float)
        drive = multipliers[interval, None] * feed + TINY
        sums = np.zeros((len(starts), m + 1))
        _backward(matrix, _spans(matrix), p, drive, prices, slopes, acts, limits, lengths, sums)
        np.add.at(totals, interval, sums)
    totals = _without_tiny(totals)
    return totals[:, :m], totals[:, m]


def _without_tiny(sums: Array) -> Array:
    return np.where(np.abs(sums) < 1e30 * TINY, 0.0, sums)


def _segments(tracks: Sequence[Track], edges: Steps) -> Iterator[tuple[Steps, Steps]]:
    """The starts and lengths of stretches in which every signal is straight, a chunk at a time."""
    cuts = np.unique(np.concatenate([edges, *(track.starts for track in tracks)]))
    cuts = cuts[(cuts >= edges[0]) & (cuts <= edges[-1])]
    for at in range(0, len(cuts) - 1, CHUNK):
        chunk = cuts[at : at + CHUNK + 1]
        yield chunk[:-1], np.diff(chunk)


def _lines(tracks: Sequence[Track], starts: Steps) -> tuple[Array, Array]:
    values, slopes = zip(*(track.at(starts) for track in tracks), strict=True)
    return np.column_stack(values), np.column_stack(slopes)


def _spans(matrix: Array) -> Steps:
    """Where each row's entries start and stop. Separate effects make most of them zero."""
    columns, width = np.arange(matrix.shape[1]), matrix.shape[1]
    starts = np.where(matrix != 0, columns, width).min(axis=1, initial=width)
    return np.column_stack([starts, np.where(matrix != 0, columns + 1, 0).max(axis=1, initial=0)])


@partial(hot_kernel, loops="short")
def _forward(
    matrix: Array, spans: Steps, x: Array, drive: Array, slopes: Array, lengths: Steps, sums: Array
) -> None:
    n = uint64(matrix.shape[1])
    for segment in range(uint64(len(lengths))):
        plain = absolute = square = 0.0
        for k in range(lengths[segment]):
            for i in range(uint64(len(matrix))):
                total = drive[segment, i] + slopes[segment, i] * k
                for j in range(uint64(spans[i, 0]), uint64(spans[i, 1])):
                    total += matrix[i, j] * x[0, j]
                x[1, i] = total
            for i in range(n):
                x[0, i] = x[1, i]
            error = x[1, n]
            plain += error
            absolute += abs(error)
            square += error * error
        sums[segment, 0], sums[segment, 1], sums[segment, 2] = plain, absolute, square


@partial(hot_kernel, loops="short")
def _backward(
    matrix: Array,
    spans: Steps,
    p: Array,
    drive: Array,
    prices: Array,
    slopes: Array,
    acts: Array,
    limits: Array,
    lengths: Steps,
    sums: Array,
) -> None:
    n, m = uint64(matrix.shape[1]), uint64(prices.shape[1])
    for back in range(len(lengths)):
        segment = uint64(len(lengths) - 1 - back)
        least = 0.0
        for k in range(lengths[segment] - 1, -1, -1):
            for i in range(uint64(len(matrix))):
                total = drive[segment, i]
                for j in range(uint64(spans[i, 0]), uint64(spans[i, 1])):
                    total += matrix[i, j] * p[0, j]
                p[1, i] = total
            for i in range(n):
                p[0, i] = p[1, i]
            for i in range(m):
                net = prices[segment, i] + slopes[segment, i] * k - acts[segment, i] * p[1, n + i]
                low, high, weight = limits[0, i], limits[1, i], limits[2, i]
                if weight > 0:
                    move = min(max(-net / (2 * weight), low), high)
                    least += (net + weight * move) * move
                else:
                    least += min(net * low, net * high)
                sums[segment, i] += net
        sums[segment, m] = least
