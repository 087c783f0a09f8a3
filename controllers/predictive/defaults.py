"""The MPC's automatic design. Every rule is in the plant's own scales of time and size.

The scales come from the model alone, so that tuning a case's PI structures leaves its MPC as it is.
"""

import math
from dataclasses import replace

import numpy as np

from controllers.core.errors import DesignError
from controllers.core.problem import Problem
from controllers.design import scales
from controllers.design.half_rule import obstacle
from controllers.design.scales import model_loop_times, reduced_models
from controllers.predictive.observer import Variances
from controllers.switching.priorities import ranks
from plants.plant import Mismatch
from plants.variables import Array

# docs/mpc.md tells how these three were chosen. An input's distance from its target costs this
# share of what its effect would cost as an error, and so does a move spread over one loop time.
INPUT_EFFORT, MOVE_EFFORT = 0.1, 0.1
# At 1 the Kalman filter is about as fast as a typical loop. Smaller is faster.
MEASUREMENT_VARIANCE = 0.3
# Each output weighs this much against the one before it.
PRIORITY = 0.1
LIMIT_WEIGHT = 1e3
# Slower sampling keeps the problem small.
MOST_HORIZON, MOST_DELAY_STATES, MOST_SAMPLES = 600, 150, 100_000


def settling_time(problem: Problem) -> float:
    return scales.settling_time(problem, model_loop_times(problem))


def output_spans(problem: Problem) -> Array:
    return scales.output_spans(problem, model_loop_times(problem))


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


def sample_time(problem: Problem) -> float:
    """Half the fastest loop time, unless the problem would grow too large."""
    delays = sum(problem.plant.linear.discrete(problem.sample_time).memory) * problem.sample_time
    return max(
        model_loop_times(problem).min() / 2,
        settling_time(problem) / MOST_HORIZON,
        delays / MOST_DELAY_STATES,
        problem.duration / MOST_SAMPLES,
    )


def horizon(problem: Problem) -> int:
    return min(max(10, math.ceil(settling_time(problem) / problem.sample_time - 1e-6)), 2000)


def output_weights(problem: Problem) -> Array:
    places = np.arange(len(problem.outputs))
    if problem.switching:
        table = ranks(problem)
        own = np.where(tracked(problem), table[0], table.min(axis=0))
        places = np.sum(table[0] < own[:, None], axis=1)
    return PRIORITY**places / output_spans(problem) ** 2


def tracked(problem: Problem) -> Array:
    """1 for each output whose setpoint is among the priorities, and else 0."""
    everything = np.zeros(len(problem.outputs))
    return np.isfinite(ranks(problem)[0] if problem.switching else everything).astype(float)


def effort_weights(problem: Problem, weights: Array) -> tuple[Array, Array]:
    """For each input, what its effects within one loop time would cost as errors.

    First for a distance from the target, and then for a move at every sample of that loop time.
    """
    plant, times = problem.plant.linear, model_loop_times(problem)
    effort = weights @ _effects_within(problem, times) ** 2
    for index, u in enumerate(problem.inputs):
        paths = [plant.path(j, index) for j in range(len(problem.outputs))]
        if not all(path.stable for path in paths):
            reason = "is unstable"
        elif all(map(obstacle, paths)) and not (u.name in idle_inputs(problem) and effort.any()):
            reason = str(obstacle(paths[0]))
        else:
            continue
        raise DesignError(
            f"the effect of input '{u.name}' {reason}, so the MPC has no automatic weights. "
            "Set sample_time, horizon, output_weight, input_weights and move_weights."
        )
    # An input that moves no weighted output still needs a cost, or nothing would hold it.
    squares = (problem.upper - problem.lower) ** 2
    effort = np.where(effort > 0, effort, np.max(effort * squares) / squares)
    return effort, effort * (times / problem.sample_time) ** 2


def idle_inputs(problem: Problem) -> list[str]:
    """Those of a nonlinear plant that do nothing at the nominal point."""
    plant, outputs = problem.plant.linear, range(len(problem.outputs))
    return [
        u.name
        for i, u in enumerate(problem.inputs)
        if plant is not problem.plant and not any(plant.path(j, i).gain for j in outputs)
    ]


def _effects_within(problem: Problem, times: Array) -> Array:
    """By output and source, what a unit step does within that source's time of showing."""
    effects = np.zeros((len(problem.outputs), len(times)))
    models = reduced_models(problem)
    for output, source in np.ndindex(effects.shape):
        path, time = problem.plant.linear.path(output, source), times.item(source)
        if model := models.get((output, source)):
            effects[output, source] = model.effect_within(time)
        else:  # off the imaginary axis, where an undamped pole may lie
            off_axis = np.array([(1 - 0.1j) / time])
            effects[output, source] = abs(replace(path, delay=0.0).response(off_axis)[0])
    return effects


def unit_variances(problem: Problem, measures: bool) -> Variances:
    """MATLAB's defaults. They depend on the units, and an undeclared load leaves an offset."""
    plant, nu, nd = problem.plant.linear, len(problem.inputs), len(problem.disturbances)
    # Without any walk the filter would have no integral action at all.
    unreached = [
        measures or not any(plant.path(output, nu + d).steady_gain for d in range(nd))
        for output in range(len(problem.outputs))
    ]
    return Variances(
        np.ones(nd), np.zeros(nu), np.array(unreached, float), np.ones(nu), np.ones(len(unreached))
    )


def scaled_variances(problem: Problem) -> Variances:
    """A walk at every disturbance, input and output, each with the same effect in a loop time."""
    spans, nu = output_spans(problem), len(problem.inputs)
    times = model_loop_times(problem)
    # One filter serves all inputs. At the fastest one's pace, the slowest would ring.
    time = math.sqrt(times.min() * times.max())
    effects = _effects_within(problem, np.full(nu + len(problem.disturbances), time))
    effects /= spans[:, None]
    effects[:, :nu] *= problem.upper - problem.lower
    sizes = np.sum(effects**2, axis=0)
    walks = np.divide(1.0, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    # The inputs' walks stand in for loads that nobody declared, and for errors in the gains.
    walks[:nu] /= nu
    samples_per_loop = max(time / problem.sample_time, 1.0)
    return Variances(
        walks[nu:],
        walks[:nu],
        1e-3 * spans**2,
        np.zeros(nu),
        MEASUREMENT_VARIANCE * (samples_per_loop * spans) ** 2,
    )
