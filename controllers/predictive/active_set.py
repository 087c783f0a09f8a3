"""The condensed problem, solved by the dual active-set method of Goldfarb and Idnani (1983).

It starts from the limits that were active at the last sample. Those whose multipliers now pull the
wrong way are dropped, and then the limit that is broken most is added, until none is broken.

The plan is a combination of n directions that are orthonormal in H. The first `count` of them move
the active limits, and the others leave those alone. Reflections keep that true as limits come and
go, so rounding does not grow with the condition of H.
"""

import math
from typing import Any

import numpy as np
import scipy.linalg

from controllers.predictive.condensed import Programme
from controllers.predictive.products import combine, project, reflect
from controllers.predictive.situation import Places, Planner, Routine
from plants.jit.compiled import inlined, inner
from plants.jit.hints import compact
from plants.jit.record import Index, Matrix, Record
from plants.variables import Array

# A limit is met within TOLERANCE. Within ROUNDING, one that the active limits imply is met too.
TOLERANCE, ROUNDING = 1e-9, 1e-7
# A limit that no free direction moves by this much depends on the active ones.
DEPENDENT = 1e-12
# After a step this long, too few digits are left, and the plan is worked out afresh.
FAR = 1e3
# The directions are renewed after this many changes, so that rounding cannot build up over a run.
MOST_CHANGES = 5000
ITERATIONS_PER_VARIABLE = 20
# No index here counts from the end, so exported code need not test for that.
NEGATIVE_INDICES = False


class ActiveLimits(Record):
    """A limit is a row of [z; G z], and so the first n limits are the plan's own."""

    lower: Array
    upper: Array
    least: Array  # each limit's lower end at this sample
    most: Array  # each limit's upper end at this sample
    values: Array  # of each limit's row
    first_directions: Matrix
    directions: Matrix  # how far each direction moves each limit's row
    reactions: Matrix  # how far each of the first directions moves each multiplier
    active: list[Index]
    sides: Array  # 1 at the lower end, -1 at the upper, and 0 if they are the same
    multipliers: Array
    weights: Array
    work: Array
    most_iterations: int
    iterations: int = 0
    count: int = 0  # of the active limits
    changes: int = MOST_CHANGES


def active_limits(programme: Programme) -> ActiveLimits:
    size, lower, upper = len(programme.H), programme.lower, programme.upper
    root = scipy.linalg.cholesky(programme.H, lower=True)
    rows = np.hstack([np.eye(size), programme.G.T])
    directions = scipy.linalg.solve_triangular(root, rows, lower=True)
    by_limit, by_variable = np.zeros(len(lower)), np.zeros(size)
    return ActiveLimits(
        lower=lower,
        upper=upper,
        least=by_limit,
        most=by_limit,
        values=by_limit,
        first_directions=directions,
        directions=np.zeros_like(directions),
        reactions=np.zeros((size, size)),
        active=np.zeros(size, int),
        sides=by_variable,
        multipliers=by_variable,
        weights=by_variable,
        work=by_limit,
        most_iterations=ITERATIONS_PER_VARIABLE * size,
    )


class ActiveSet(Planner):
    routine: Routine

    def __init__(self, programme: Programme, at: Places) -> None:
        super().__init__(at, programme.posing, len(programme.H))
        self.limits = active_limits(programme)
        self.routine, self.changing = Routine(minimise, self.limits), [self.limits]

    def reset(self) -> None:
        self.limits.changes = MOST_CHANGES

    def solve(self) -> bool:
        return self.routine(self.situation)


def minimise(limits: ActiveLimits, now: Any) -> bool:
    """Find the best plan."""
    compact()
    least, most, values, size = limits.least, limits.most, limits.values, len(limits.active)
    for row in range(len(values)):
        shift = now.posed[row] if row >= size else 0.0
        least[row], most[row] = limits.lower[row] - shift, limits.upper[row] - shift
    for row in range(len(now.floors)):
        least[row], most[row] = now.floors[row], now.ceilings[row]

    limits.iterations, solved = 0, False
    for attempt in range(3):
        if limits.changes >= MOST_CHANGES:
            _renew(limits)
        if _follow_active(limits, now.posed) > 10 * TOLERANCE and attempt == 0:
            limits.changes = MOST_CHANGES
            continue
        _drop_reversed(limits)
        solved, furthest = _add_broken(limits)
        if furthest < FAR or not solved:
            break
    for i in range(size):
        now.plan[i] = values[i]
        solved &= math.isfinite(values[i])
    return solved


@inlined
def _renew(limits: ActiveLimits) -> None:
    limits.count, limits.changes = 0, 0
    for row in range(len(limits.active)):
        for column in range(len(limits.values)):
            limits.directions[row, column] = limits.first_directions[row, column]


@inlined
def _follow_active(limits: ActiveLimits, gradient: Array) -> float:
    """The best plan that lies on the active limits. Returns how far rounding leaves it off them."""
    active, sides, multipliers = limits.active, limits.sides, limits.multipliers
    weights, slopes, values = limits.weights, limits.work, limits.values
    size, count = len(active), limits.count
    ends = multipliers  # until those are worked out
    for slot in range(count):
        least, most = limits.least[active[slot]], limits.most[active[slot]]
        if least == most:
            sides[slot] = 0.0
        elif sides[slot] == 0.0:
            sides[slot] = 1.0 if multipliers[slot] > 0.0 else -1.0
        ends[slot] = least if sides[slot] > 0.0 else most
    project(weights, limits.reactions, ends, count, count)
    project(slopes, limits.directions, gradient, size, size)
    for row in range(count):
        slopes[row] += weights[row]
    for row in range(count, size):
        weights[row] = -slopes[row]
    combine(values, weights, limits.directions, 0, size, len(values))
    drift = 0.0
    for slot in range(count):
        drift = max(drift, abs(values[active[slot]] - ends[slot]))
        values[active[slot]] = ends[slot]
    combine(multipliers, slopes, limits.reactions, 0, count, count)
    return drift


@inlined
def _drop_reversed(limits: ActiveLimits) -> None:
    """Let go of each limit whose multiplier pulls the wrong way."""
    multipliers = limits.multipliers
    for _ in range(len(multipliers)):
        leaving, worst = -1, 0.0
        for slot in range(limits.count):
            if limits.sides[slot] * multipliers[slot] < worst:
                leaving, worst = slot, limits.sides[slot] * multipliers[slot]
        if leaving < 0:
            return
        limits.iterations += 1
        _drop(limits, leaving, multipliers[leaving])


@inlined
def _add_broken(limits: ActiveLimits) -> tuple[bool, float]:
    """Add the limit that is broken most, until none is. Returns success, and the worst breach."""
    directions, reactions, multipliers = limits.directions, limits.reactions, limits.multipliers
    values, sides, shifts = limits.values, limits.sides, limits.work
    size, furthest = len(sides), 0.0
    entering, side, end, multiplier, stop = -1, 0.0, 0.0, 0.0, 0
    for _ in range(limits.iterations, limits.most_iterations):
        if entering < 0:
            worst = TOLERANCE
            for row in range(len(values)):
                breach = max(limits.least[row] - values[row], values[row] - limits.most[row])
                if breach > worst:
                    entering, worst = row, breach
            if entering < 0:
                return True, furthest
            side = 1.0 if values[entering] < limits.least[entering] else -1.0
            end = limits.least[entering] if side > 0.0 else limits.most[entering]
            multiplier, stop, furthest = 0.0, size, max(furthest, worst)
        limits.iterations += 1

        # How far its multiplier must grow for the limit to be met.
        count, gap = limits.count, side * (end - values[entering])
        reach = _concentrate(limits, directions, entering, count, stop, count)
        step = math.inf
        if abs(reach) > DEPENDENT:
            step = gap / (reach * reach)
        elif gap < ROUNDING and multiplier == 0.0:
            values[entering], entering = end, -1
            continue
        else:
            reach = 0.0

        # An active limit whose multiplier reaches 0 before that must leave first.
        for row in range(count):
            limits.weights[row] = directions[row, entering]
        combine(shifts, limits.weights, reactions, 0, count, count)
        leaving = -1
        for slot in range(count):
            rate = side * sides[slot] * shifts[slot]
            pull = max(sides[slot] * multipliers[slot], 0.0)
            if rate > (TOLERANCE if reach == 0.0 else 0.0) and pull < step * rate:
                leaving, step = slot, pull / rate
        if reach == 0.0 and leaving < 0:  # No plan meets all the limits
            break

        multiplier += side * step
        for slot in range(count):
            multipliers[slot] -= side * step * shifts[slot]
        for row in range(len(values) if reach != 0.0 else 0):
            values[row] += side * step * reach * directions[count, row]
        if leaving >= 0:
            _drop(limits, leaving, 0.0)
            stop = min(count + 1, size)
            continue

        inverse = 1.0 / reach
        for slot in range(count):
            reactions[count, slot], reactions[slot, count] = -inverse * shifts[slot], 0.0
        reactions[count, count], multipliers[count], values[entering] = inverse, multiplier, end
        sides[count] = side if limits.least[entering] < limits.most[entering] else 0.0
        limits.active[count], entering = entering, -1
        limits.count += 1
    return False, furthest


@inner
def _drop(limits: ActiveLimits, leaving: int, multiplier: float) -> None:
    """Free a direction of this limit, and go along that until its `multiplier` is gone."""
    compact()
    directions, reactions, multipliers = limits.directions, limits.reactions, limits.multipliers
    active, last = limits.active, limits.count - 1
    step = multiplier / _concentrate(limits, reactions, leaving, 0, last + 1, last)
    for slot in range(last + 1):
        multipliers[slot] -= step * reactions[last, slot]
    active[leaving], multipliers[leaving] = active[last], multipliers[last]
    limits.sides[leaving] = limits.sides[last]
    for slot in range(last):
        reactions[slot, leaving], directions[last, active[slot]] = reactions[slot, last], 0.0
    for row in range(len(limits.values)):
        limits.values[row] -= step * directions[last, row]
    limits.count = last
    limits.changes += 1


@inner
def _concentrate(
    limits: ActiveLimits, matrix: Matrix, column: int, first: int, stop: int, kept: int
) -> float:
    """Turn these directions until only the kept one has an entry in the column. Returns that."""
    compact()
    normal, length, count = limits.weights, 0.0, limits.count
    for row in range(first, stop):
        normal[row] = matrix[row, column]
        length += normal[row] * normal[row]
    if length < 1e-200:
        return 0.0
    length = math.sqrt(length) if normal[kept] > 0.0 else -math.sqrt(length)
    normal[kept] += length
    scale = 1.0 / math.sqrt(length * normal[kept])
    for row in range(first, stop):
        normal[row] *= scale
    reflect(limits.directions, normal, first, stop, len(limits.values), limits.work)
    if first < count:
        reflect(limits.reactions, normal, first, stop, count, limits.work)
    for row in range(first, stop):
        matrix[row, column] = -length if row == kept else 0.0
    return -length
