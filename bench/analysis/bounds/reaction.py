"""An ideal controller without foresight. It meets each step settled at the cheapest allocation."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bench.analysis.bounds.model import Steps
from bench.analysis.bounds.programme import solve
from bench.analysis.bounds.sweeps import error_sums
from bench.analysis.bounds.task import Task, Track
from controllers.design.order import Allocation, order_of_use
from plants.dynamics.linear import LinearPlant
from plants.dynamics.path import balancing_gains
from plants.variables import Array

MOST_EVENTS = 30
USUAL_INTERVALS = 100
# Each interval of a plan is this much longer than the one before.
GROWTH = 1.2
# One mean error for each held move would let a plan swing unseen within its intervals.
PARTS = 3


class NeverSettles(Exception):
    """A level of the scenario has no steady state."""


def made_of_steps(task: Task) -> bool:
    return not any(track.slopes.any() for track in task.tracks)


def news(task: Task) -> Steps:
    """The steps at which the setpoint changes, or a disturbance begins to show."""
    times = [task.setpoint.jumps()[0], *(track.jumps()[0] for _, track in task.known)]
    distinct = np.unique(np.concatenate(times))
    return distinct[distinct < task.n_steps]


def reaction_iae(task: Task, plant: LinearPlant) -> float:
    """Its IAE on the plant's grid, counted in steps. Each step is a problem of its own."""
    times, end = news(task), task.n_steps
    tracks = task.setpoint, *(track for _, track in task.known)
    levels = np.column_stack([np.append(0.0, track.at(times)[0]) for track in tracks])
    settled = [_settled(task, plant, level) for level in levels]
    total = 0.0
    for k, (now, following) in enumerate(pairwise([*times.tolist(), end])):
        (inputs, error), changes = settled[k], levels[k + 1] - levels[k]
        steps = [Track.held(np.zeros(1, np.int64), np.array([change])) for change in changes]
        alone = replace(
            task,
            n_steps=end - now,
            setpoint=Track.held(np.zeros(1, np.int64), changes[:1] + error),
            known=[
                (source, change) for (source, _), change in zip(task.known, steps[1:], strict=True)
            ],
            low=task.low - inputs,
            high=task.high - inputs,
            first=np.minimum(task.first, end - now),
        )
        # An error that lasts belongs to the next step from then on.
        total += max(_least_iae(alone) - abs(settled[k + 1][1]) * (end - following), 0.0)
    return total


def _settled(task: Task, plant: LinearPlant, level: Array) -> tuple[Array, float]:
    """The cheapest inputs for a setpoint and loads, and the error that their limits leave."""
    inputs = plant.variables.inputs
    paths = [plant.path(0, source) for source in (*range(len(inputs)), *dict(task.known))]
    order, gains = balancing_gains(paths, len(inputs))
    demand = level[0] * (not order) - gains[len(inputs) :] @ level[1:]
    moves, acting = np.zeros(len(inputs)), np.flatnonzero(gains[: len(inputs)])
    if len(acting):
        used = [inputs[i] for i in acting]
        allocation = Allocation(used, order_of_use(used, gains[acting]))
        moves[acting] = allocation.inputs_at(demand) - [u.nominal for u in used]
    error = demand - gains[: len(inputs)] @ moves
    loads = zip(paths[len(inputs) :], level[1:], strict=True)
    if any(path.integrators > order and size for path, size in loads):
        raise NeverSettles
    if order and abs(error) > 1e-9 * abs(demand):
        raise NeverSettles
    return moves, float(error)


def _least_iae(task: Task) -> float:
    moves = []
    if task.first.min() < task.n_steps:
        edges = _planning_grid(task.first, task.n_steps)
        moves = task.moves(edges, _plan(task, edges))
    return float(error_sums(task, np.array([0, task.n_steps]), moves)[1, 0])


def _plan(task: Task, edges: Steps) -> Array:
    cuts = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(PARTS + 1) // PARTS
    targets = error_sums(task, np.append(cuts[:, :-1], edges[-1]))[0].reshape(-1, PARTS)
    return solve(task, cuts, targets, np.zeros((len(cuts), len(task.first)))).plan


def _planning_grid(first: Steps, end: int) -> Steps:
    edges, fine = [int(first.min())], int(first.min(initial=end // 400)) // 10
    while edges[-1] < end:
        here = edges[-1]
        since = here - first[first <= here].max()
        edges.append(int(first[first > here].min(initial=end)))
        edges[-1] = min(edges[-1], here + max(1, min(since, fine), int((GROWTH - 1) * since)))
    return np.array(edges)
