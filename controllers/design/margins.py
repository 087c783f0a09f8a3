"""Robustness of one PI loop, with exact dead time, in continuous time or as it is sampled."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.linalg

from plants.dynamics.path import Path, Roots
from plants.variables import Array


@dataclass(frozen=True)
class Margins:
    """`ms` is the peak sensitivity, infinite for an unstable loop. The phase is in degrees.

    The loop is stable for factors on its gain from `lower_gain_margin` to `gain_margin`. Both are
    0 where no factor makes it so.
    """

    ms: float
    gain_margin: float
    lower_gain_margin: float
    phase_margin: float
    stable: bool


def margins(
    path: Path,
    gain: float,
    integral_time: float,
    *,
    derivative_time: float = 0.0,
    derivative_filter: float = 10.0,
    measurement_filter: float = 0.0,
    sample_time: float = 0.0,
    inner: tuple[Path, float, float] | None = None,
    predictor: Path | None = None,
) -> Margins:
    """In a cascade, `inner` is the stable inner loop's path, gain and integral time.

    Both paths start at the same input. `predictor` is the stable model in a Smith predictor.
    """
    frequencies = _frequencies(path, gain, integral_time, derivative_time / derivative_filter)
    if inner:
        frequencies = np.union1d(frequencies, _frequencies(*inner, 0.0))
    fine = sample_time * frequencies[-1] < 1e-2  # the hold is then half a sample of dead time
    if fine:
        s: Any = 1j * frequencies
        derivative = derivative_time * s / (derivative_time / derivative_filter * s + 1)
        smoothing = 1 / (measurement_filter * s + 1)
    else:
        nyquist = np.pi / sample_time
        frequencies = np.append(frequencies[frequencies < nyquist], nyquist)
        s = np.expm1(1j * frequencies * sample_time) / sample_time  # the forward difference
        rate = -math.expm1(-sample_time * derivative_filter / (derivative_time or 1)) / sample_time
        derivative = derivative_time * rate * s / (s + rate)
        blend = -math.expm1(-sample_time / measurement_filter) if measurement_filter else 1.0
        smoothing = blend * (s * sample_time + 1) / (s * sample_time + blend)

    def response(of: Path) -> Roots:
        if fine:
            return of.response(frequencies) * np.exp(-s * sample_time / 2)
        return sampled_response(of, frequencies, sample_time)

    def through_controller(effect: Roots) -> Roots:
        loop = effect * gain * (1 + 1 / integral_time / s)
        loop *= 1 + (1 - 1 / derivative_filter) * derivative
        return loop * smoothing if measurement_filter else loop

    loop = through_controller(response(path))
    integrators, unstable = path.integrators + math.isfinite(integral_time), path.unstable_poles
    if inner:
        action = inner[1] * (1 + 1 / inner[2] / s)
        loop *= action / (1 + action * response(inner[0]))
        integrators -= inner[0].integrators
        unstable -= inner[0].unstable_poles

    # Nyquist: from ω = 0 upwards, 1 + L turns a quarter for each integrator and a half for each
    # unstable pole.
    turn = max(integrators, 0) * np.pi / 2 + unstable * np.pi
    if predictor:
        minor = through_controller(response(replace(predictor, delay=0.0)) - response(predictor))
        return margins_of(loop / (1 + minor), lambda factor: turns_by(factor * loop + minor, turn))
    return margins_of(loop, lambda factor: turns_by(factor * loop, turn))


def margins_of(loop: Roots, is_stable: Callable[[float], bool]) -> Margins:
    """From the loop's response at rising frequencies. `is_stable` takes a factor on its gain."""
    stable = is_stable(1.0)
    size, phase = np.log(np.abs(loop) + 1e-300), np.unwrap(np.angle(loop))
    critical = np.exp(-_at_crossings(np.cos(phase / 2), size))
    on_axis = [x.real for x in loop[[0, -1]] if abs(x.imag) < -1e-2 * x.real and abs(x) < 1e3]
    ends = np.unique([0.0, math.inf, *critical, *(-1 / x for x in on_axis)])
    if stable:
        lower, upper = ends[ends < 1][-1], ends[ends >= 1][0]
    else:
        works = (pair for pair in pairwise(ends[:8]) if is_stable(_middle(*pair)))
        lower, upper = next(works, (0.0, 0.0))
    phase_margins = np.degrees(_at_crossings(size, phase) % math.tau - np.pi)
    if stable:  # A resonance can cross where the loop leads, and is then that far from −1.
        phase_margins = np.abs(phase_margins)
    return Margins(
        float(max(1.0, np.max(1 / np.abs(1 + loop)))) if stable else math.inf,
        float(upper),
        float(lower),
        float(np.min(phase_margins, initial=math.inf)),
        stable,
    )


def _middle(low: float, high: float) -> float:
    return min(2 * low, (low + high) / 2) or min(high / 2, 1.0)


def turns_by(loop: Roots, turn: float) -> bool:
    """Whether 1 + L turns about the origin by this angle, from the lowest frequency upwards."""
    # Where |L| < 1 for good it cannot encircle, and the grid may be too coarse.
    last = np.flatnonzero(np.abs(loop) > 0.999).max(initial=0) + 2
    turned = np.unwrap(np.angle(1 + loop[:last]))
    at_end = np.round(turned[-1] / math.tau) * math.tau
    ends_well = abs(loop[-1]) < 1 or abs(np.angle(loop[-1])) < 1e-6
    return bool(ends_well and abs(at_end - turned[0] - turn) < np.pi / 2)


def sampled_response(path: Path, frequencies: Array, sample_time: float) -> Roots:
    """The exact response from held inputs to the samples of the output."""
    poles = np.append(path.poles, np.zeros(max(path.integrators, 0)))
    zeros = np.append(path.zeros, np.zeros(max(-path.integrators, 0)))
    # A chain of first-order sections. State 0 is the held input, and `output` reads the chain.
    A = np.zeros((len(poles) + 1,) * 2, complex)
    states = np.eye(len(A), dtype=complex)
    output = states[0]
    for i, pole in enumerate(poles, 1):
        A[i] = (-pole or 1 / sample_time) * output + pole * states[i]
        output = states[i] * (1.0 if pole else sample_time)
        if i <= len(zeros):
            rate = output[i] * A[i]
            output = output - rate / zeros[i - 1] if zeros[i - 1] else rate
    # After a dead time, a sample sees the state from part of the way through a hold.
    wait = max(math.ceil(path.delay / sample_time - 1e-9), 1)
    output = output @ scipy.linalg.expm(A * (wait * sample_time - path.delay))
    held, z = scipy.linalg.expm(A * sample_time), np.exp(1j * frequencies * sample_time)
    x = np.ones((len(A), len(z)), complex)
    for i in range(1, len(A)):
        x[i] = held[i, :i] @ x[:i] / (z - held[i, i])
    return path.gain * (output @ x) * np.exp(-1j * frequencies * wait * sample_time)


def _frequencies(path: Path, gain: float, integral_time: float, filter_time: float) -> Array:
    loop_gain = abs(gain * path.gain) or 1.0
    corners = [*np.abs(path.poles), *np.abs(path.zeros)]
    corners += [1 / time for time in (path.delay, filter_time, integral_time) if 0 < time < np.inf]
    if path.integrators > 0:
        corners.append(loop_gain ** (1 / path.integrators))
    if math.isfinite(integral_time):
        corners.append((loop_gain / integral_time) ** (1 / (max(path.integrators, 0) + 1)))
    corners = corners or [1.0]
    highest = max(corners) * (1.0 if path.integrators > 0 else max(loop_gain, 1.0))
    low, high = np.log10(min(corners)) - 3, np.log10(highest) + 2
    return np.logspace(low, high, int(300 * (high - low)))


def _at_crossings(signal: Array, values: Array) -> Array:
    """`values` wherever `signal` changes sign."""
    before = np.flatnonzero(np.signbit(signal[:-1]) != np.signbit(signal[1:]))
    share = signal[before] / (signal[before] - signal[before + 1])
    return values[before] + share * (values[before + 1] - values[before])
