"""The MPC's automatic design. Every rule is in the plant's own scales of time and size."""

import math
from dataclasses import replace

import numpy as np

from controllers.core.problem import Problem
from controllers.design.errors import DesignError
from controllers.predictive.observer import Variances
from controllers.predictive.reuse import per_model
from controllers.predictive.scales import scales_of
from controllers.switching.priorities import ranks
from plants.dynamics.mismatch import Mismatch
from plants.variables import Array

# An input's distance from its target costs this share of what its effect would cost as an error,
# and so does a move spread over one loop time. docs/methods/mpc.md tells how they were chosen.
INPUT_EFFORT, MOVE_EFFORT = 0.1, 0.1
# At 1 the Kalman filter is about as fast as a typical loop. Smaller is faster.
MEASUREMENT_VARIANCE = 0.3
# Each output weighs this much against the one before it.
PRIORITY = 0.1
LIMIT_WEIGHT = 1e3
# Slower sampling keeps the problem small.
MOST_HORIZON, MOST_DELAY_STATES, MOST_SAMPLES = 600, 150, 100_000
LEAST_HORIZON = 10
# How far an unstable mode may grow over the automatic horizon.
USUAL_GROWTH = 100.0
# A known noise as large as this share of an input's effect in a loop time counts as one span.
NOISE_SHARE = 0.01


@per_model
def as_seen(problem: Problem, sees: str) -> Problem:
    """The model to predict with. A load that is only estimated is the same after any dead time."""
    plant, nu = problem.plant.linear, len(problem.inputs)
    delays = (
        (source, delay)
        for b in plant.blocks
        for source, delay in zip(b.sources, b.delays, strict=True)
    )
    if sees != "feedback" or not any(delay for source, delay in delays if source >= nu):
        return problem
    same = np.ones(nu + len(problem.disturbances))
    return replace(
        problem, plant=plant.perturbed(Mismatch(same, same, same * (np.arange(len(same)) < nu)))
    )


@per_model
def sample_time(problem: Problem) -> float:
    """Half the fastest loop time, unless the problem would grow too large."""
    delays = sum(problem.plant.linear.discrete(problem.sample_time).memory) * problem.sample_time
    scales, rate = scales_of(problem), growth(problem) / problem.sample_time
    usual = max(
        scales.loop_times.min() / 2,
        scales.settling_time / MOST_HORIZON,
        problem.duration / MOST_SAMPLES,
    )
    # Between two samples, an unstable plant is on its own.
    wish = max(min(usual, 0.1 / rate if rate else usual), delays / MOST_DELAY_STATES)
    return _round_count(wish / problem.sample_time) * problem.sample_time


def _round_count(steps: float) -> int:
    """At most so many, and a round number where there are many."""
    count = max(1, math.floor(steps + 1e-6))
    unit = 10 ** max(0, len(str(count)) - 2)
    if count // unit >= 20:
        unit *= 5
    return count // unit * unit


def horizon(problem: Problem) -> int:
    samples = scales_of(problem).settling_time / problem.sample_time
    if rate := growth(problem):
        samples = min(samples, math.log(USUAL_GROWTH) / rate)
    return min(max(LEAST_HORIZON, math.ceil(samples - 1e-6)), 2000)


@per_model
def growth(problem: Problem) -> float:
    """The logarithm of how far the least stable mode grows in a sample, or 0."""
    plant = problem.plant.linear
    rates = (np.linalg.eigvals(block.A).real.max() for block in plant.blocks if block.unstable)
    return float(max(rates, default=0.0)) * problem.sample_time


def output_weights(problem: Problem) -> Array:
    places = np.arange(len(problem.outputs))
    if problem.switching:
        table = ranks(problem)
        rank = np.where(tracked(problem), table[0], table.min(axis=0))
        places = np.sum(table[0] < rank[:, None], axis=1)
    return PRIORITY**places / scales_of(problem).spans ** 2


def tracked(problem: Problem) -> Array:
    """1 for each output that is held at a setpoint, and 0 for one that floats within its limits."""
    if problem.switching:
        return np.isfinite(ranks(problem)[0]).astype(float)
    stated = [y.has_setpoint or y.penalty > 0 for y in problem.outputs]
    held = np.logical_or(stated, [y.min is None and y.max is None for y in problem.outputs])
    held[0] |= not any(stated)  # at its nominal value, as the other controllers hold it
    return held.astype(float)


def effort_weights(problem: Problem, weights: Array, times: Array) -> tuple[Array, Array]:
    """For each input, what its effects within its time would cost as errors.

    First for a distance from the target, and then for a move at every sample of that time.
    """
    scales = scales_of(problem)
    outputs = range(len(problem.outputs))
    effort = weights @ scales.effects_within(times) ** 2
    for index in problem.present:
        u = problem.inputs[index]
        acts = any(scales.paths[j, index].steady_gain for j in outputs)
        if not acts and not (u.name in idle_inputs(problem) and effort.any()):
            raise DesignError(
                f"the effect of input '{u.name}' has zero gain, so the MPC has no automatic "
                "weights. Set sample_time, horizon, output_weight, input_weights and move_weights."
            )
    # An input that moves no weighted output still needs a cost, or nothing would hold it.
    squares = problem.scales**2
    effort = np.where(effort > 0, effort, np.max(effort * squares) / squares)
    return effort, effort * (times / problem.sample_time) ** 2


def reaction_times(problem: Problem) -> Array:
    """The loop times, without the floor that a long lag puts under them."""
    scales = scales_of(problem)
    times = scales.loop_times.copy()
    for (_, source), model in scales.models.items():
        if source < len(times):
            times[source] = min(times[source], 2 * max(model.delay, problem.sample_time))
    return times


def idle_inputs(problem: Problem) -> list[str]:
    """Those of a nonlinear plant that do nothing at the nominal point."""
    plant, outputs = problem.plant.linear, range(len(problem.outputs))
    return [
        problem.inputs[i].name
        for i in problem.present
        if plant is not problem.plant and not any(plant.path(j, i).gain for j in outputs)
    ]


def _known_noise(problem: Problem) -> Array:
    """The variance of each output's measurement, as far as the case lets it be known."""
    variances = [sensor.noise**2 + sensor.quantum**2 / 12 for sensor in problem.sensors]
    return np.array(variances or [0.0] * len(problem.outputs))


@per_model
def unit_variances(problem: Problem, measures: bool) -> Variances:
    """MATLAB's defaults. They depend on the units, and an undeclared load leaves an offset."""
    plant, nu, nd = problem.plant.linear, len(problem.inputs), len(problem.disturbances)
    # Without any walk the filter would have no integral action at all.
    unreached = [
        measures or not any(plant.path(output, nu + d).steady_gain for d in range(nd))
        for output in range(len(problem.outputs))
    ]
    return Variances(
        np.ones(nd),
        np.zeros(nu),
        np.array(unreached, float),
        np.ones(nu),
        1 + _known_noise(problem),
    )


@per_model
def scaled_variances(problem: Problem, least_time: float) -> Variances:
    """A walk at every disturbance, input and output, each with the same effect in a loop time."""
    scales, nu = scales_of(problem), len(problem.inputs)
    spans, times = scales.spans, scales.loop_times
    # One filter serves all inputs. At the fastest one's pace, the slowest would ring.
    time = max(math.sqrt(times.min() * times.max()), least_time)
    effects = scales.effects_within(np.full(nu + len(problem.disturbances), time))
    effects /= spans[:, None]
    effects[:, :nu] *= problem.scales
    sizes = np.sum(effects**2, axis=0)
    walks = np.divide(1.0, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    # The inputs' walks stand in for loads that nobody declared, and for errors in the gains.
    walks[:nu] /= len(problem.present)
    samples_per_loop = max(time / problem.sample_time, 1.0)
    # Noise slows the filter as far as it would move an input to and fro.
    typical = (effects[:, :nu] * problem.design_ranges / problem.scales)[:, problem.present].mean(1)
    noise = _known_noise(problem) / (NOISE_SHARE * np.where(typical > 0, typical, 1.0)) ** 2
    return Variances(
        walks[nu:],
        walks[:nu],
        1e-3 * spans**2,
        np.zeros(nu),
        MEASUREMENT_VARIANCE * (samples_per_loop * spans) ** 2 + noise,
    )
