"""The model in a Smith predictor, and the PI settings that make use of it."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from controllers.design.half_rule import REMEMBERED, half_rule
from controllers.design.margins import sampled_response
from controllers.design.simc import PI
from plants.dynamics.path import Path, Roots
from plants.variables import Array

# The longest lag of a model, in the half rule's dead times.
LONGEST_LAG = 10.0
# A path with more poles than this is modelled by the half rule.
MOST_POLES = 8
# The limits on Ms: for the model, and with its gain and dead time off by this share.
MS, MS_WHEN_OFF, OFF = 1.68, 2.6, 0.25
# The gain is at most this multiple of the one without a predictor, to keep the travel in bounds.
MOST_FACTOR = 3.0


@lru_cache(REMEMBERED)
def predictor_model(path: Path) -> Path:
    """The path, but an integrator or a very slow lag becomes a lag with the same initial slope.

    A load stays in the error for as long as the model's slowest lag, and so for ever if it
    integrates.
    """
    reduced, delay = half_rule(path), path.delay
    if len(path.poles) > MOST_POLES:
        poles = np.array([-1 / reduced.lag] if 0 < reduced.lag < math.inf else [], complex)
        path = Path(reduced.gain, np.empty(0, complex), poles, path.integrators)
    rate = 1 / (LONGEST_LAG * max(reduced.delay, delay))
    poles = np.append(path.poles, np.full(path.integrators, -rate))
    slow = np.abs(poles) < rate
    gain = path.gain / rate**path.integrators * np.prod(np.abs(poles[slow]) / rate)
    return Path(float(gain), path.zeros, np.where(slow, -rate, poles), 0, delay)


@lru_cache(REMEMBERED)
def fastest_gains(
    path: Path, plain: PI, integral_times: tuple[float, ...], sample_time: float, most_gain: float
) -> tuple[Array, Array]:
    """For each integral time, the best gain within the limits on Ms, and what a load then costs.

    `plain` is the design without a predictor. The cost is infinite where no gain will do.
    """
    slowest = max(path.slowest_lag, plain.loop_time, *integral_times)
    frequencies = np.geomspace(0.01 / slowest, np.pi / sample_time, 400)
    plant = sampled_response(path, frequencies, sample_time)
    predicted, pending = np.zeros_like(plant), 0.0
    if path.delay:
        model = predictor_model(path)
        ahead = sampled_response(replace(model, delay=0.0), frequencies, sample_time)
        predicted = ahead - sampled_response(model, frequencies, sample_time)
        pending = abs(model.gain) * model.delay
    shift = np.exp(1j * frequencies * OFF * path.delay)
    integrator = sample_time / np.expm1(1j * frequencies * sample_time)
    # Where SIMC gives almost pure integral action, a loop gain of 1 is still modest.
    highest = max(MOST_FACTOR * abs(plain.gain), 0.0 if path.integrators else 1 / abs(path.gain))
    sizes = np.minimum(np.geomspace(abs(plain.gain) / 30, highest, 90), most_gain)
    gains = np.copysign(sizes, plain.gain)

    costs = np.empty((len(integral_times), len(gains)))
    for row, time in zip(costs, integral_times, strict=True):
        action = np.outer(gains, 1 + integrator / time)
        inner, outer = 1 + action * predicted, action * plant
        whole = inner + outer
        # Nyquist: from ω = 0 upwards, a stable loop turns a quarter for each integrator.
        turn = np.angle(whole[:, 1:] / whole[:, :-1]).sum(axis=1)
        sound = (turn > path.integrators * np.pi / 2) & (_peak(inner / whole) <= MS)
        for error in (1 + OFF) * shift, (1 + OFF) / shift:
            sound &= _peak(inner / (inner + error * outer)) <= MS_WHEN_OFF
        # The integrated error after a load at the input, with a charge for overshoot.
        cost = (time / sizes + pending) * _peak(outer / whole)
        row[:] = np.where(sound, cost, np.inf)
    return gains[costs.argmin(axis=1)], costs.min(axis=1)


def _peak(responses: Roots) -> Array:
    return np.abs(responses).max(axis=1)
