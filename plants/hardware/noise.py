"""Noise. It depends on the seed and the time alone, so all controllers see the same."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numba import uint64

from plants.hardware.instruments import Sensor
from plants.jit.compiled import hot_kernel, inlined, inner
from plants.variables import Array

# Taylor series, from the highest power down. Unlike the library's log and cos they vectorise.
_ATANH = tuple(1 / (2 * k + 1) for k in reversed(range(10)))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(11)))
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG_TWO = math.log(2)
# A wander is drawn afresh every _APART correlation times, over which it keeps 1e-14 of itself.
# The stretches between are halved this often.
_APART, _HALVINGS = 32, 30


class Noise:
    """`values` has a row for each output, and a column for each step of the stretch last drawn."""

    def __init__(
        self, sensors: Sequence[Sensor], step: float, seed: Sequence[int], most_steps: int
    ) -> None:
        self.values = np.zeros((len(sensors), most_steps))
        self._noisy = [
            (self.values[o], _key(tuple(seed), o), float(sensor.noise), _period(sensor, step))
            for o, sensor in enumerate(sensors)
            if sensor.noise
        ]

    def draw(self, first: int, last: int) -> None:
        for row, key, size, period in self._noisy:
            _draw(row[: last - first], key, size, first, period)


@lru_cache(16)
def _key(seed: tuple[int, ...], output: int) -> np.uint64:
    return np.random.SeedSequence(seed).generate_state(output + 1, np.uint64)[output]


def _period(sensor: Sensor, step: float) -> int:
    return max(1, round(min(sensor.noise_period / step, 1e18)))


class Wander:
    """Stationary Gauss-Markov processes, with a standard deviation and a correlation time each.

    Any time can be read without those before it, and has the same value on any grid.
    """

    def __init__(self, sizes: Array, times: Array, step: float, seed: Sequence[int]) -> None:
        # Correlation times in a step. More than _APART could not be told from it.
        self._sizes, self._rates = sizes, step / np.maximum(times, step / _APART)
        # A stream apart from the sensors'.
        self._keys = np.random.SeedSequence(seed, spawn_key=[1]).generate_state(
            len(sizes), np.uint64
        )

    def at(self, steps: Array) -> Array:
        """A row for each of the steps, which are never negative."""
        values, (low, high) = np.zeros((len(steps), len(self._sizes))), np.empty((2, len(steps)))
        for column in np.flatnonzero(self._sizes):
            places = np.rint(steps * (self._rates[column] * 2**_HALVINGS / _APART))
            _bisect(low, high, self._keys[column], places.astype(np.uint64))
            values[:, column] = self._sizes[column] * low
        return values

    def fading(self, steps: Array) -> Array:
        """The correlation over each of these numbers of steps."""
        return np.exp(-np.outer(steps, self._rates))


@hot_kernel
def _bisect(low: Array, high: Array, key: Any, places: Any) -> None:
    """Lévy's construction: draw each middle given its two ends, until `low` is at the place."""
    halvings, n = uint64(_HALVINGS), uint64(len(places))
    for j in range(n):
        start = places[j] >> halvings << halvings
        low[j] = _normal(key, start, 1.0)
        high[j] = _normal(key, start + (uint64(1) << halvings), 1.0)
    for level in range(_HALVINGS - 1, -1, -1):
        half, reach = uint64(1) << uint64(level), _APART * 2.0 ** (level - _HALVINGS)
        weight, spread = 0.5 / math.cosh(reach), math.sqrt(math.tanh(reach))
        for j in range(n):
            place, before, after = places[j], low[j], high[j]
            drawn = _normal(key, place & ~(half - uint64(1)) | half, spread)
            middle = weight * (before + after) + drawn
            low[j] = middle if place & half else before
            high[j] = after if place & half else middle


@inlined
def _normal(key: Any, number: Any, size: float) -> float:
    """By Box and Muller's method."""
    counter = key + uint64(2) * number
    radius = np.sqrt(-2 * _log(_uniform(counter)))
    return size * radius * _cosine_of_turns(_uniform(counter + uint64(1)))


@hot_kernel
def _draw(values: Array, key: Any, size: float, first: int, period: int) -> None:
    """Each draw holds for `period` steps."""
    number, skipped = divmod(first, period)
    count = (skipped + len(values) - 1) // period + 1
    for j in range(uint64(count)):
        values[j] = _normal(key, uint64(number) + j, size)
    # Backwards, so that no draw is overwritten before it has been spread over its steps.
    end = len(values)
    for draw in range(count - 1 if period > 1 else -1, -1, -1):
        value, start = values[uint64(draw)], max(draw * period - skipped, 0)
        for step in range(uint64(start), uint64(end)):
            values[step] = value
        end = start


@inlined
def _uniform(counter: Any) -> float:
    """SplitMix64: a number in (0, 1] that depends on the counter alone."""
    z = counter * uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return np.int64(((z ^ (z >> uint64(31))) >> uint64(11)) + uint64(1)) * 2.0**-53


@inlined
def _log(x: float) -> float:
    """With x = m · 2^e and m near 1, log x = e log 2 + 2 atanh((m − 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    e = (bits - _ROOT_HALF) >> 52
    m = np.int64(bits - (e << 52)).view(np.float64)
    return np.int32(e) * _LOG_TWO + 2 * _odd_series(_ATANH, (m - 1) / (m + 1))


@inlined
def _cosine_of_turns(turns: float) -> float:
    return _odd_series(_SINE, math.tau * (abs(turns - 0.5) - 0.25))


@partial(inner, forceinline=True, fastmath={"contract"})
def _odd_series(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * (x * x) + coefficient
    return total * x
