"""What only the open loop can tell of a nonlinear plant or an FMU, before a loop is examined."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
from scipy.optimize import newton

from bench.analysis.stability.loads import OperatingPoint, resting
from bench.errors import crashes_refused
from bench.loop.experiment import Experiment
from controllers.core.problem import Problem
from controllers.design.errors import DesignError
from controllers.design.order import Allocation
from plants.dynamics.path import balancing_gains
from plants.dynamics.stepped import SteppedPlant
from plants.variables import Array

# A plant that moves by less than this share of an output's size by itself is at rest.
NO_DRIFT = 1e-4
# An input is at work once it is this share of a segment away from both of its ends.
INSIDE = 0.01
# A response has settled after this many of its slowest lags, or at most this many steps.
LAGS, MOST_STEPS = 6, 200_000


def calmed(experiment: Experiment) -> Experiment:
    """With a plant that does nothing by itself. Its own weather would else pass for a cycle."""
    if not isinstance(experiment.plant, SteppedPlant):
        return experiment
    return replace(experiment, plant=_calm_plant(experiment, experiment.schedule.n_steps))


def _calm_plant(experiment: Experiment, n_steps: int) -> SteppedPlant:
    plant = experiment.plant
    assert isinstance(plant, SteppedPlant)
    if plant.linear.unstable:
        return plant
    drift = _drift(plant, experiment.step, n_steps, tuple(NO_DRIFT * experiment.sizes))
    return plant if drift is None else plant.without(drift)


@lru_cache(64)
def _drift(
    plant: SteppedPlant, step: float, n_steps: int, least: tuple[float, ...]
) -> Array | None:
    with crashes_refused():
        drift = plant.held(0 * plant.variables.source_nominals, step, n_steps)
    return drift if (np.ptp(drift, axis=0) > least).any() else None


def for_idle_inputs(
    experiment: Experiment, problem: Problem, loads: Sequence[OperatingPoint]
) -> list[OperatingPoint]:
    """The middles of the segments of each input that none of `loads` calls on.

    A nonlinear model may not hold far from its scenario, so it is taken there only where an
    input's loop would else go unexamined.
    """
    plant = experiment.plant
    if plant is plant.linear or len(problem.outputs) > 1 or len(problem.inputs) == 1:
        return []
    try:
        edges = Allocation(problem.inputs, problem.segments).edges
    except DesignError:  # an input has no effect, so there is no order of use
        return []
    balance = _Balance(experiment, problem)
    called: set[int] = set()
    middles = []
    for segment, (low, high) in zip(problem.segments, pairwise(edges), strict=True):
        # From the end that is nearer to rest, and not as far as a limit that is never met.
        width = min(high - low, abs(problem.gains * problem.scales)[segment.input])
        start = low if segment.raises else high - width
        ends = start + INSIDE * width, start + (1 - INSIDE) * width
        middles.append((segment.input, start + width / 2))
        if segment.input not in called and any(balance.lies_in(ends, x.level) for x in loads):
            called.add(segment.input)
    levels = [balance.level_of(demand) for index, demand in middles if index not in called]
    return [OperatingPoint(level, 0 * level, middle=True) for level in levels if level is not None]


class _Balance:
    """Which level needs which demand: by the plant itself if it settles, or else by its model."""

    def __init__(self, experiment: Experiment, problem: Problem) -> None:
        self._experiment, self._problem, self._rest = experiment, problem, resting(experiment)
        model = experiment.plant.linear
        paths = [model.path(0, source) for source in range(len(model.variables.source_names))]
        self._order, self._gains = balancing_gains(paths)
        self._settles = not (self._order or model.unstable)
        settling = max(path.delay + LAGS * path.slowest_lag for path in paths)
        self._n_steps = math.ceil(min(settling / experiment.step, MOST_STEPS)) + 1
        self._output = cache(self._held)

    def lies_in(self, demands: tuple[float, float], level: Array) -> bool:
        return self._excess(demands[0], level) * self._excess(demands[1], level) < 0

    def level_of(self, demand: float) -> Array | None:
        """By the first load that acts, or else by the setpoint. None if there is no such level."""
        load_gains, output = self._gains[len(self._problem.inputs) :], self._problem.outputs[0]
        move = np.zeros(len(self._rest))
        if load_gains.any():
            first = int(np.flatnonzero(load_gains)[0])
            move[1 + first] = -demand / load_gains[first]
        elif not self._order:
            move[0] = demand
        with warnings.catch_warnings(action="ignore"), suppress(RuntimeError):
            share = newton(lambda x: self._excess(demand, self._rest + x * move), 0, x1=1, tol=1e-3)
            level = self._rest + share * move
            lowest = -math.inf if output.min is None else output.min
            highest = math.inf if output.max is None else output.max
            # A setpoint beyond a limit would test that limit instead.
            if self.lies_in((0.5 * demand, 1.5 * demand), level) and lowest <= level[0] <= highest:
                return np.asarray(level)
        return None

    def _excess(self, demand: float, level: Array) -> float:
        """How far above its setpoint the output settles. NaN where the model is not defined."""
        problem, change = self._problem, level - self._rest
        inputs = problem.allocate(demand) - problem.nominal
        sources = np.append(inputs, change[self._experiment.columns[1]])
        output = self._output(tuple(sources)) if self._settles else self._gains @ sources
        return float(output - (0.0 if self._order else change[0]))

    def _held(self, deviations: tuple[float, ...]) -> float:
        if not np.isfinite(deviations).all():
            return math.nan
        plant, step = _calm_plant(self._experiment, self._n_steps), self._experiment.step
        with crashes_refused():
            moved = plant.held(np.array(deviations), step, self._n_steps)
        return float(moved[-1, 0])
