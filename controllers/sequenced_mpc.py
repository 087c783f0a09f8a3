"""An MPC that uses one input at a time, in the order of use.

Each planned move lies in one segment of that order. There one input is free, and the others stand
at rest or at a limit, so the plan is a quadratic programme. In a descent, each move that ends up at
the edge of its segment goes on to the neighbour, until the plan stops improving. Descents start
from the last command's segment, and from each other one that a lower bound does not rule out.
"""

from typing import Any

import numpy as np

from controllers.core.elements import clip
from controllers.design.errors import SettingError
from controllers.mpc import MPC
from controllers.predictive.base import SOLVERS
from controllers.predictive.condensed import TOUCHING, CostAndLimits, condense
from controllers.predictive.prediction import hold_lengths
from controllers.predictive.situation import Places, Planner, Replanner, Routine
from plants.jit.compiled import inner
from plants.jit.record import Index, Matrix, Record
from plants.variables import Array


class SequencedMPC(MPC):
    """An MPC that uses one input at a time, in the order of use."""

    joins_every_case = False
    _bounds_moves = True

    def _holds(self, horizon: int, control_horizon: int | None) -> list[int]:
        if self.sees == "forecast":  # long holds would act on what is coming too early
            return super()._holds(horizon, control_horizon)
        # Few and long, because each sample solves several programmes.
        return hold_lengths(horizon, control_horizon, growth=3.0)

    def _planner(self, objective: CostAndLimits, at: Places) -> Planner:
        problem, name = self.problem, self.settings["solver"]
        if name not in ("active-set", "daqp"):
            raise SettingError(
                f"solver = '{name}' is not for the sequenced MPC. Use active-set or daqp."
            )
        programme = condense(self._prediction, objective, at)
        segments, size = problem.segments, self._prediction.from_moves.shape[1]
        corners = np.tile(problem.nominal, (len(segments) + 1, 1))
        for place, segment in enumerate(segments):
            beyond = slice(place + 1, None) if segment.raises else slice(place + 1)
            corners[beyond, segment.input] = segment.end if segment.raises else segment.start
        walk = _Walk(
            corners=(corners - problem.nominal) / problem.scales,
            inputs=[segment.input for segment in segments],
            restricted=problem.restricted,
            lowest=np.full(size, -np.inf),
            highest=np.full(size, np.inf),
            H=programme.H,
            inverse=np.linalg.inv(programme.H),
            ideal=np.zeros(len(programme.H)),
            best=np.zeros(size),
            segments=[0] * len(self._prediction.holds),
        )
        solver = SOLVERS[name](programme, at)
        return Replanner(solver, Routine(_begin, walk), Routine(_go_on, walk))


class _Walk(Record):
    #: All inputs at the start of each segment, and at the end of the last. And the one that moves.
    corners: Matrix
    inputs: list[Index]
    #: Whether equipment renews the bounds on the planned moves at each sample, and those bounds.
    restricted: bool
    lowest: Array
    highest: Array
    #: The cost's Hessian and its inverse, and the plan that would be best without any limit.
    H: Matrix
    inverse: Matrix
    ideal: Array
    #: The best plan so far, and how much more than the ideal it costs.
    best: Array
    least: float = np.inf
    #: The segment that the first descent began in, and the last other one that was tried.
    home: int = 0
    origin: int = 0
    #: Each planned move's segment, and the cost after the last solve of this descent.
    segments: list[int]
    cost: float = np.inf


def _begin(walk: _Walk, now: Any) -> bool:
    """The first descent starts in the open segment that is nearest to the last command."""
    for at in range(len(now.floors) if walk.restricted else 0):
        walk.lowest[at], walk.highest[at] = now.floors[at], now.ceilings[at]
    for row in range(len(walk.ideal)):
        total = 0.0
        for column in range(len(walk.ideal)):
            total -= walk.inverse[row, column] * now.posed[column]
        walk.ideal[row] = total
    nearest = np.inf
    for segment in range(len(walk.inputs)):
        _enter(walk, now, 0, segment)
        distance = 0.0
        for i, previous in enumerate(now.previous):
            distance += abs(previous - clip(previous, now.floors[i], now.ceilings[i]))
        if distance < nearest and _is_open(walk, 0, segment):
            walk.home, nearest = segment, distance
    for move in range(len(walk.segments)):
        _enter(walk, now, move, walk.home)
    walk.origin, walk.least, walk.cost = -1, np.inf, np.inf
    return True


def _go_on(walk: _Walk, now: Any) -> bool:
    """Set the bounds for the next solve, or else leave the best plan in place."""
    cost = _cost(walk, now.plan) if now.solved else np.inf
    if cost < walk.least:
        walk.least = cost
        for at in range(len(walk.best)):
            walk.best[at] = clip(now.plan[at], now.floors[at], now.ceilings[at])
    improved, walk.cost = cost < (1 - 1e-9) * walk.cost, cost
    if (improved and _cross(walk, now)) or _restart(walk, now):
        return True
    for at in range(len(walk.best)):
        now.plan[at] = walk.best[at]
    now.solved = walk.least < np.inf
    return False


@inner
def _cost(walk: _Walk, plan: Array) -> float:
    total = 0.0
    for row in range(len(walk.ideal)):
        slope = 0.0
        for column in range(len(walk.ideal)):
            slope += walk.H[row, column] * (plan[column] - walk.ideal[column])
        total += slope * (plan[row] - walk.ideal[row])
    return total


@inner
def _cross(walk: _Walk, now: Any) -> bool:
    """Each move at an edge goes on to the next open segment, which holds today's plan too."""
    crossed, n_segments = False, len(walk.inputs)
    for move, segment in enumerate(walk.segments):
        i = walk.inputs[segment]
        value = now.plan[move * len(now.previous) + i]
        for edge, way in ((segment, -1), (segment + 1, 1)):
            if abs(value - _corner(walk, move, edge, i)) <= TOUCHING:
                neighbour = segment + way
                while 0 <= neighbour < n_segments and not _is_open(walk, move, neighbour):
                    neighbour += way
                if 0 <= neighbour < n_segments:
                    _enter(walk, now, move, neighbour)
                    crossed = True
    return crossed


@inner
def _restart(walk: _Walk, now: Any) -> bool:
    """Begin a descent with a visit to the next segment, unless that is sure to cost too much."""
    last, walk.cost = len(walk.segments) - 1, np.inf
    while walk.origin + 1 < len(walk.inputs):
        walk.origin += 1
        if walk.origin == walk.home or not _is_open(walk, last, walk.origin):
            continue
        for move in range(last + 1):
            _enter(walk, now, move, walk.home if 0 < move == last else walk.origin)
        bound = 0.0
        for at in range(len(now.floors)):
            gap = walk.ideal[at] - clip(walk.ideal[at], now.floors[at], now.ceilings[at])
            bound = max(bound, gap**2 / walk.inverse[at, at])
        if bound < walk.least:
            return True
    return False


@inner
def _corner(walk: _Walk, move: int, place: int, i: int) -> float:
    at = move * walk.corners.shape[1] + i
    return clip(walk.corners[place, i], walk.lowest[at], walk.highest[at])


@inner
def _is_open(walk: _Walk, move: int, segment: int) -> bool:
    i = walk.inputs[segment]
    return _corner(walk, move, segment, i) != _corner(walk, move, segment + 1, i)


@inner
def _enter(walk: _Walk, now: Any, move: int, segment: int) -> None:
    walk.segments[move], nu = segment, len(now.previous)
    for i in range(nu):
        first, second = _corner(walk, move, segment, i), _corner(walk, move, segment + 1, i)
        now.floors[move * nu + i] = min(first, second)
        now.ceilings[move * nu + i] = max(first, second)
