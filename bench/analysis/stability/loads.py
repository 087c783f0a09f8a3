"""The operating points at which a loop is examined. A level is one row of a schedule."""

from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bench.loop.experiment import Experiment
from bench.loop.schedule import Schedule
from controllers.core.problem import Problem
from controllers.design.errors import DesignError
from plants.dynamics.path import balancing_gains
from plants.variables import WIDE, Array, Input, Variables

MOST_LEVELS = 12
# A demand lies on a split within this share of what the tested ranges can do.
AT_SPLIT = 2e-3
# A load beyond this many times that is never met, and rounding would drown a small step there.
FURTHEST = 1e5


class OperatingPoint(NamedTuple):
    """A level at which the loop is linear for a small step in `output`."""

    level: Array
    #: The level's change for each step. Only a ramp keeps an input at work on a bare integrator.
    change: Array
    output: int = 0
    #: Whether it is the middle of a segment, and so stands for any load that calls on that one.
    middle: bool = False


def visited(schedule: Schedule) -> tuple[Array, Array]:
    """The scenario's levels in their order, and how many steps each stands for.

    Of a ramp or a long series: each signal's extremes, and levels spread evenly over its time.
    """
    if len(schedule.values) <= MOST_LEVELS and not schedule.slopes.any():
        return schedule.values, np.diff(schedule.starts)
    steps = np.linspace(0, schedule.n_steps - 1, 2001).astype(np.int64)
    values = schedule.at(steps)
    varying = np.flatnonzero(np.ptp(values, axis=0))[:3]
    shares = np.linspace(0, len(steps) - 1, MOST_LEVELS // max(len(varying), 1)).astype(int)
    ranked = np.argsort(values[:, varying], axis=0, kind="stable")
    chosen = np.unique(ranked[shares]) if len(varying) else np.zeros(1, int)
    return values[chosen], np.full(len(chosen), schedule.n_steps // len(chosen))


def resting(experiment: Experiment) -> Array:
    """The level at which nothing moves, with the mean prices and the most room of the run."""
    variables, values = experiment.plant.variables, experiment.schedule.values
    return np.array(
        [
            *variables.output_nominals,
            *(d.nominal for d in variables.disturbances),
            *(u.price * _efficiency(u, variables) for u in variables.inputs),
            *(
                values[:, column].min() if name.startswith("min:") else values[:, column].max()
                for name, column in experiment.extras.items()
            ),
        ]
    )


def _efficiency(u: Input, variables: Variables) -> float:
    """At rest. An input's mean price is per unit delivered, and the schedule's is not."""
    if not (curve := u.equipment.efficiency):
        return 1.0
    return float(curve.at(next(d.nominal for d in variables.disturbances if d.name == curve.by)))


def tested_ranges(problem: Problem) -> Array:
    """Each input's range, or less where a limit lies far beyond what the scenario needs."""
    return np.minimum(problem.spans, [WIDE * u.working_range for u in problem.inputs])


def operating_points(experiment: Experiment, problem: Problem) -> list[OperatingPoint]:
    """The scenario's levels, and for a linear plant with one output the middle of each segment."""
    rest, levels = resting(experiment), np.unique(visited(experiment.schedule)[0], axis=0)
    plant, still = experiment.plant, np.zeros(len(rest))
    middles = None
    if plant is plant.linear and len(problem.outputs) == 1:
        with suppress(DesignError):  # an input has no effect, so there is no order of use
            middles, levels = _by_segment(experiment, problem, levels)
    present = [problem.inputs[index] for index in problem.present]
    if middles is None and any(u.nominal in (u.min, u.max) for u in present):
        # At rest such an input can answer a step one way only.
        signals = slice(experiment.columns[1].stop)
        moved = (levels[:, signals] != rest[signals]).any(axis=1)
        levels = levels[moved] if moved.any() else levels
    stated = [
        OperatingPoint(level, still, output)
        for level in levels
        for output in range(len(problem.outputs))
    ]
    return [*(middles or ()), *stated] or [OperatingPoint(rest, still)]


def _by_segment(
    experiment: Experiment, problem: Problem, levels: Array
) -> tuple[list[OperatingPoint] | None, Array]:
    """The segments' middles, and those of `levels` that lie inside a segment."""
    plant, rest, nu = experiment.plant.linear, resting(experiment), len(problem.inputs)
    paths = [plant.path(0, source) for source in range(len(plant.variables.source_names))]
    order, gains = balancing_gains(paths, nu)
    if order > 1 or any(path.integrators > order for path in paths):
        return None, levels
    widths = [(s.end - s.start) * gains[s.input] for s in problem.segments]
    lowest = -sum(w for w, s in zip(widths, problem.segments, strict=True) if not s.raises)
    splits = np.array([*accumulate(widths, initial=lowest)])

    # What each signal asks of the inputs. A setpoint that ramps asks a slope of an integrator.
    asks = np.concatenate([[float(not order)], -gains[nu:], np.zeros(nu + len(experiment.extras))])
    demands = (levels - rest) @ asks
    reach = float(np.abs(gains[:nu]) @ tested_ranges(problem))
    inside = np.array([_inside(demand, splits, reach) for demand in demands])
    for row in np.flatnonzero(inside) if experiment.extras else ():
        available = _available_splits(experiment, problem, gains[:nu], levels[row])
        inside[row] = _inside(demands[row], available, reach)

    middles = []
    for segment, start, end in zip(problem.segments, splits, splits[1:], strict=False):
        half = min(end - start, abs(gains[segment.input]) * problem.scales[segment.input]) / 2
        middles.append(start + half if segment.raises else end - half)

    loads, output = np.flatnonzero(gains[nu:]) + 1, problem.outputs[0]
    points = []
    for demand in np.unique([middle for middle in middles if abs(middle) <= FURTHEST * reach]):
        level, change = rest.copy(), np.zeros(len(rest))
        if len(loads):
            level[loads[0]] += demand / asks[loads[0]]
        elif order:
            change[0] = demand * experiment.step
        else:
            level[0] += demand
        limited = output.min is not None or output.max is not None
        if len(loads) or not limited:  # a setpoint beyond a limit would test that limit instead
            points.append(OperatingPoint(level, change, middle=True))
    return points, levels[inside]


def _inside(demand: float, splits: Array, reach: float) -> bool:
    apart = np.abs(demand - splits).min() > AT_SPLIT * reach
    return bool(apart and splits.min() < demand < splits.max())


def _available_splits(
    experiment: Experiment, problem: Problem, gains: Array, level: Array
) -> Array:
    """The demands at which one segment ends and the next begins, as available at this level."""
    limits = np.array([problem.lower, problem.upper])
    for index, u in enumerate(problem.inputs):
        if column := experiment.extras.get(f"available:{u.name}"):
            limits[:, index] = u.limits(level[column])
    widths = [
        np.diff(np.clip([s.start, s.end], *limits[:, s.input])).item() * gains[s.input]
        for s in problem.segments
    ]
    lowest = ((limits - problem.nominal) * gains).min(axis=0).sum()
    return np.array([*accumulate(widths, initial=lowest)])
