"""Robustness of one PI loop, with exact dead time."""

import math
from dataclasses import dataclass

import numpy as np

from plants.path import Path
from plants.variables import Array


@dataclass(frozen=True)
class Margins:
    """`ms` is the peak sensitivity, infinite for an unstable loop. The phase is in degrees."""

    ms: float
    gain_margin: float
    phase_margin: float


def margins(path: Path, gain: float, integral_time: float) -> Margins:
    frequencies = _frequencies(path, gain, integral_time)
    loop = gain * (1 + 1 / (1j * frequencies * integral_time)) * path.response(frequencies)
    size, phase = np.log(np.abs(loop) + 1e-300), np.unwrap(np.angle(loop))

    # Nyquist: from ω = 0 upwards, 1 + L turns a quarter for each integrator and a half for each
    # unstable pole. Where |L| < 1 for good it cannot encircle, and the grid may be too coarse.
    last = np.flatnonzero(size > -1e-3).max(initial=0) + 2
    turned = np.unwrap(np.angle(1 + loop[:last]))
    expected = (path.integrators + 1) * np.pi / 2 + path.unstable_poles * np.pi
    at_infinity = np.round(turned[-1] / math.tau) * math.tau
    stable = size[-1] < 0 and abs(at_infinity - turned[0] - expected) < np.pi / 2

    at_crossover = _at_crossings(size, phase)
    phase_margins = np.degrees(at_crossover % math.tau - np.pi)
    gain_margins = np.exp(-_at_crossings(np.cos(phase / 2), size))
    return Margins(
        ms=float(max(1.0, np.max(1 / np.abs(1 + loop)))) if stable else math.inf,
        gain_margin=float(np.min(gain_margins[(gain_margins > 1) == stable], initial=math.inf)),
        phase_margin=float(np.min(phase_margins, initial=math.inf)),
    )


def _frequencies(path: Path, gain: float, integral_time: float) -> Array:
    loop_gain = abs(gain * path.gain) or 1.0
    order = max(path.integrators, 0) + 1
    corners = [1 / integral_time, (loop_gain / integral_time) ** (1 / order)]
    corners += [*np.abs(path.poles), *np.abs(path.zeros), 1 / (path.delay or integral_time)]
    highest = max(*corners, loop_gain if path.integrators > 0 else loop_gain * max(corners))
    low, high = np.log10(min(corners)) - 3, np.log10(highest) + 2
    return np.logspace(low, high, int(300 * (high - low)))


def _at_crossings(signal: Array, values: Array) -> Array:
    """`values` wherever `signal` changes sign."""
    before = np.flatnonzero(np.signbit(signal[:-1]) != np.signbit(signal[1:]))
    share = signal[before] / (signal[before] - signal[before + 1])
    return values[before] + share * (values[before + 1] - values[before])
