"""An ideal controller without foresight, which plans the rest of the run again at each step."""

from dataclasses import replace

import numpy as np

from bench.bounds.model import Steps
from bench.bounds.programme import solve
from bench.bounds.sweeps import error_sums
from bench.bounds.task import Task, Track
from plants.variables import Array

MOST_EVENTS = 30
SAMPLES = 400
USUAL_INTERVALS = 100
# Each interval of a plan is this much longer than the one before.
GROWTH = 1.2
# One mean error for each held move would let a plan swing unseen within its intervals.
PARTS = 3


def sample_steps(task: Task) -> int:
    """The time it takes to notice a disturbance: the shortest dead time, up to 1/400 of the run."""
    dead_times = task.first[task.model.acting[: len(task.first)]]
    return max(1, int(dead_times.min(initial=task.n_steps // SAMPLES)))


def made_of_steps(task: Task) -> bool:
    return not any(track.slopes.any() for track in task.tracks)


def news(task: Task) -> Steps:
    """The steps at which the controller learns of a change."""
    late = sample_steps(task)
    times = [task.setpoint.jumps()[0], *(track.jumps()[0] + late for _, track in task.known)]
    distinct = np.unique(np.concatenate(times))
    return distinct[distinct < task.n_steps]


def reaction_iae(task: Task) -> float:
    """Its IAE on the plant's grid, counted in steps."""
    late, end = sample_steps(task), task.n_steps
    rest = Track.held(np.empty(0, np.int64), np.empty(0))
    moves = [(i, rest) for i in range(len(task.first))]
    for now in news(task):
        first = np.minimum(now + task.first, end)
        if first.min() == end:
            break
        # Moves that are already on their way are as fixed as the disturbances.
        made = [(i, _joined(track, rest, first[i])) for i, track in moves]
        seen = [(source, _known_at(track, now - late)) for source, track in task.known]
        view = replace(task, setpoint=_known_at(task.setpoint, now), known=seen + made, first=first)
        edges = _planning_grid(first, end, late // 10)
        plan = _plan(view, edges)
        moves = [(i, _joined(made[i][1], new, first[i])) for i, new in view.moves(edges, plan)]
    return float(error_sums(task, np.array([0, end]), moves)[1, 0])


def _plan(task: Task, edges: Steps) -> Array:
    cuts = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(PARTS + 1) // PARTS
    targets = error_sums(task, np.append(cuts[:, :-1], edges[-1]))[0].reshape(-1, PARTS)
    return solve(task, cuts, targets, np.zeros((len(cuts), len(task.first)))).plan


def _known_at(track: Track, step: int) -> Track:
    past = track.starts <= step
    return Track.held(track.starts[past], track.values[past])


def _joined(before: Track, after: Track, step: int) -> Track:
    starts = np.union1d(step, np.append(before.starts, after.starts[after.starts > step]))
    starts = starts[(starts <= step) | np.isin(starts, after.starts)]
    return Track.held(starts, np.where(starts < step, before.at(starts)[0], after.at(starts)[0]))


def _planning_grid(first: Steps, end: int, fine: int) -> Steps:
    edges = [int(first.min())]
    while edges[-1] < end:
        here = edges[-1]
        since = here - first[first <= here].max()
        edges.append(int(first[first > here].min(initial=end)))
        edges[-1] = min(edges[-1], here + max(1, min(since, fine), int((GROWTH - 1) * since)))
    return np.array(edges)
