"""Where the plant should settle: the cheapest inputs that reach the setpoints, by priority.

It is a linear programme in which each priority costs far more than the next, and the inputs least.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg

from controllers.core.elements import clip
from controllers.core.problem import Problem
from controllers.design.order import Segment, order_of_use, outwards
from controllers.predictive.condensed import CostAndLimits
from controllers.predictive.equipped import is_continuous, levels_around
from controllers.predictive.observer import LoadModel
from controllers.predictive.reuse import per_model
from controllers.predictive.scales import scales_of
from controllers.predictive.simplex import Simplex, minimise, simplex
from controllers.predictive.situation import Routine
from controllers.switching.priorities import ranks
from plants.jit.record import Index, Matrix, Record
from plants.variables import Array

# The share of the highest price that decides between inputs of equal cost.
TIE = 1e-4


class TargetParts(Record):
    #: Each output's final value from the state, and the unit of its rows.
    from_state: Matrix
    units: Array
    #: Which outputs settle at a level, and whose setpoints give way to what can be reached.
    levels: list[bool]
    moved: list[bool]
    lowest: Array
    highest: Array
    eases: bool
    #: Its columns are each input up and down, each error above and below, and each breach of a
    #: maximum and of a minimum. Its rows are the setpoints, and then the limits.
    programme: Simplex


class Ladder(Record):
    """The same programme for one output, whose solution is to fill the columns in turn."""

    from_state: Array
    #: What the setpoint asks of the inputs: nothing if the output integrates.
    by_setpoint: float
    lowest: float
    highest: float
    #: The columns that act, from the cheapest: their input, its travel, and the effect of that.
    inputs: list[Index]
    travels: Array
    effects: Array
    #: The same before any equipment has restricted them.
    full_travels: Array
    full_effects: Array
    #: Where each input starts from, and the effect of that: rest, unless that is not available.
    bases: Array
    head_start: float = 0.0


def steady_target(problem: Problem, model: LoadModel, objective: CostAndLimits) -> list[Routine]:
    """Sets reachable setpoints, and the inputs that hold them."""
    tracked = objective.output_weights > 0
    from_state, units, levels, costs, rows = _design(problem, model, tuple(tracked.tolist()))
    ny, nu = len(levels), len(problem.inputs)
    upper = np.append(objective.upper, -objective.lower)
    limits = objective.output_min, objective.output_max
    moving = problem.restricted or problem.scheduled
    if ny == 1 and tracked[0]:  # far quicker to compile
        acting = np.flatnonzero(rows[0, : 2 * nu])
        turn = acting[np.argsort(costs[acting] / np.abs(rows[0, acting]), kind="stable")]
        travels, effects = np.where(turn < nu, 1, -1) * upper[turn], rows[0, turn] * upper[turn]
        ends = (limit[0] for limit in limits)
        rungs = (travels, effects * units[0]) * 2
        ladder = Ladder(from_state[0], levels[0], *ends, turn % nu, *rungs, np.zeros(nu))
        steps = [shorten, _climb, pass_on] if moving else [_climb]
        return [Routine(step, ladder) for step in steps]
    parts = programme_parts(problem, model, objective, from_state)
    return [Routine(step, parts) for step in [restrict] * moving + [aim]]


def programme_parts(
    problem: Problem, model: LoadModel, objective: CostAndLimits, from_state: Array
) -> TargetParts:
    """What `aim` works on."""
    tracked, limited = objective.output_weights > 0, objective.limited_outputs
    _, units, levels, costs, rows = _design(problem, model, tuple(tracked.tolist()))
    ny, nu = len(levels), len(problem.inputs)
    upper = np.concatenate([objective.upper, -objective.lower, np.full(6 * ny, np.inf)])
    limits = objective.output_min, objective.output_max
    # The first priority keeps its own setpoint where no other output's limit can oppose it.
    # Else a load that only seems too large would have the plan drive it the wrong way.
    first, moved = int(np.argmax(costs[2 * nu : 2 * nu + ny])), levels.copy()
    moved[first] &= not tracked[first] or any(limited != first)
    programme = simplex(costs, rows if len(limited) else rows[:ny], np.zeros(len(upper)), upper)
    eases = problem.switching is not None
    return TargetParts(from_state, units, levels, moved, *limits, eases, programme)


def _climb(ladder: Ladder, now: Any) -> bool:
    now.setpoints[0] = min(max(now.setpoints[0], ladder.lowest), ladder.highest)
    demand = now.setpoints[0] * ladder.by_setpoint - ladder.head_start
    for i in range(len(now.state)):
        demand -= ladder.from_state[i] * now.state[i]
    for i in range(len(now.targets)):
        now.targets[i] = ladder.bases[i]
    for k in range(len(ladder.effects)):
        if demand * ladder.effects[k] > 0:
            share = min(demand / ladder.effects[k], 1.0)
            now.targets[ladder.inputs[k]] += share * ladder.travels[k]
            demand = demand - ladder.effects[k] if share == 1.0 else 0.0
    return True


def aim(parts: TargetParts, now: Any) -> bool:
    programme, setpoints, units = parts.programme, now.setpoints, parts.units
    ny, nu, values = len(setpoints), len(now.targets), programme.values
    errors, rows = 2 * nu, 2 * nu + 4 * ny
    for j in range(ny):
        drift = 0.0
        for i in range(len(now.state)):
            drift += parts.from_state[j, i] * now.state[i]
        lowest, highest = parts.lowest[j], parts.highest[j]
        wanted = setpoints[j] = min(max(setpoints[j], lowest), highest)
        if not parts.levels[j]:  # an integrator can rest anywhere, once its slope is 0
            wanted, lowest, highest = 0.0, -np.inf, np.inf
        programme.lower[rows + j] = programme.upper[rows + j] = (wanted - drift) / units[j]
        programme.lower[rows + ny + j] = (lowest - drift) / units[j]
        programme.upper[rows + ny + j] = (highest - drift) / units[j]
    solved = minimise(programme, now.warm)
    now.warm = solved
    for i in range(nu):
        now.targets[i] = values[i] - values[nu + i]
    for j in range(ny):
        if parts.moved[j]:
            setpoints[j] += (values[errors + j] - values[errors + ny + j]) * units[j]
        if parts.eases:  # a limit that has been given up must not pull against the higher ones
            now.easing[j] = max(parts.lowest[j] - setpoints[j], 0.0)
            now.easing[ny + j] = max(setpoints[j] - parts.highest[j], 0.0)
    return solved


def shorten(ladder: Ladder, now: Any) -> bool:
    """The ladder within what is available, and today's limits."""
    if len(now.limits):
        ladder.lowest, ladder.highest = now.limits[0], now.limits[1]
    ladder.head_start = 0.0
    for k in range(len(ladder.inputs) if len(now.most) else 0):
        index, travel = ladder.inputs[k], ladder.full_travels[k]
        least, most = now.least[index], now.most[index]
        base = ladder.bases[index] = clip(0.0, least, most)
        gain = ladder.full_effects[k] / travel if travel else 0.0
        ladder.travels[k] = clip(travel, least, most) - base if travel else 0.0
        ladder.effects[k] = gain * ladder.travels[k]
        ladder.head_start += gain * base if travel * base > 0 else 0.0
    return True


def pass_on(ladder: Ladder, now: Any) -> bool:
    """A target in a gap falls back to a level, if continuous inputs can make up the rest."""
    rungs = len(ladder.inputs) if len(now.levels) else 0
    for k in range(rungs):
        index, travel = ladder.inputs[k], ladder.travels[k]
        down, up = levels_around(now, index)
        level = down if travel > 0 else up
        if down == up or now.targets[index] * travel <= 0 or level * travel < 0:
            continue
        rest, room = (now.targets[index] - level) / travel * ladder.effects[k], 0.0
        for later in range(k + 1, rungs):
            if is_continuous(now, ladder.inputs[later]):
                room += max(ladder.effects[later] / rest, 0.0)
        if room < 1.0:
            continue
        now.targets[index] = level
        for later in range(k + 1, rungs):
            if rest * ladder.effects[later] > 0 and is_continuous(now, ladder.inputs[later]):
                share = min(rest / ladder.effects[later], 1.0)
                now.targets[ladder.inputs[later]] += share * ladder.travels[later]
                rest = rest - ladder.effects[later] if share == 1.0 else 0.0
    return True


def restrict(parts: TargetParts, now: Any) -> bool:
    """The programme within what is available, and today's limits."""
    ny, nu = len(now.limits) // 2, len(now.most)
    for j in range(ny):
        parts.lowest[j], parts.highest[j] = now.limits[j], now.limits[ny + j]
    for i in range(nu):
        parts.programme.lower[i], parts.programme.upper[i] = (
            max(now.least[i], 0.0),
            max(now.most[i], 0.0),
        )
        parts.programme.lower[nu + i] = max(-now.most[i], 0.0)
        parts.programme.upper[nu + i] = max(-now.least[i], 0.0)
    return True


@per_model
def _design(problem: Problem, model: LoadModel, tracked: tuple[bool, ...]) -> tuple[Any, ...]:
    final, orders = _final_values(problem, model)
    from_state, gains = np.hsplit(final, [len(model.A)])
    scales = scales_of(problem)
    units = scales.spans / scales.settling_time**orders
    scaled, one = gains / units[:, None], np.eye(len(gains))
    scaled[np.abs(scaled) < 1e-9] = 0.0
    none = np.zeros((len(one), 2 * len(one)))
    rows = np.block([[scaled, -scaled, -one, one, none], [scaled, -scaled, none, -one, one]])
    errors, below, above = _priority_costs(problem)
    errors = errors * tracked  # an output without weight may float
    inputs = input_costs(problem, scaled, np.flatnonzero(tracked))
    costs = np.concatenate([inputs.ravel(), errors, errors, above, below])
    return from_state, units, orders == 0, costs, rows


def integrations(problem: Problem) -> Any:
    """How many times each output integrates."""
    plant = problem.plant.linear
    sources, outputs = range(len(plant.variables.source_names)), range(len(problem.outputs))
    return np.array([max(0, *(plant.path(j, i).integrators for i in sources)) for j in outputs])


def _final_values(problem: Problem, model: LoadModel) -> tuple[Array, Any]:
    """Each output's level in the steady state that [state, held inputs] imply, stable or not.

    For an output that integrates it is the slope. Also how many times each integrates.
    """
    plant, (n, nu), step = problem.plant.linear, model.B.shape, problem.sample_time
    sources = range(len(plant.variables.source_names))
    paths = [[plant.path(j, i) for i in sources] for j in range(len(problem.outputs))]
    orders = integrations(problem)
    change = np.block([[model.A - np.eye(n), model.B], [np.zeros((nu, n + nu))]])
    final = np.hstack([model.C, np.zeros((len(orders), nu))])
    for order in range(orders.max()):
        final[orders > order] = final[orders > order] @ change / step
    # An implicit step far longer than any mode shrinks each of them, even one that would grow.
    rates = np.concatenate([np.abs(np.expm1(path.poles * step)) for row in paths for path in row])
    length = 20 * max(1 / rates.min(initial=1.0), n)
    factors = scipy.linalg.lu_factor(np.eye(n + nu) - length * change.T)
    for _ in range(16):
        final = scipy.linalg.lu_solve(factors, final.T).T
    return final, orders


def _priority_costs(problem: Problem) -> Array:
    """Rows for missing each output's setpoint, minimum and maximum.

    Unless the case lists them, the limits come first, and then the setpoints in the outputs' order.
    """
    if problem.switching:
        table = ranks(problem)
        count = table[np.isfinite(table)].max() + 1
        return min(1e3, 1e9 ** (1 / (count + 1))) ** (count + 1 - np.minimum(table, count))
    ny = len(problem.outputs)
    errors = min(1e3, 1e9 ** (1 / (ny + 1))) ** np.arange(ny, 0, -1)
    breaches = errors[0] * errors[-1] * np.linspace(2, 1, ny)
    return np.array([errors, breaches, breaches])


def input_costs(
    problem: Problem, gains: Array, tracked: Any, segments: Sequence[Segment] | None = None
) -> Array:
    """Rows for turning each input up and down by its range. Turning it down saves its price.

    `segments` are those of the inputs that act, if they are not the nominal model's.
    """
    prices = np.array([u.price for u in problem.inputs]) * problem.scales
    prices = np.outer([1, -1], prices / (np.abs(prices).max() or 1.0))
    # A tie goes to an input that is turned down, and then to the one listed first.
    ties = TIE * (1 + np.add.outer([0.1, 0.0], np.linspace(0, 0.05, prices.shape[1])))
    if len(tracked) != 1:
        return prices + ties
    # One setpoint has an order of use. There every segment must cost more for its effect than the
    # one before, and more than nothing, or inputs would leave their rest to oppose each other.
    costs, effects, output = np.abs(prices) + ties, np.abs(gains[tracked[0]]), int(tracked[0])
    acting, plant = np.flatnonzero(effects), problem.plant.linear
    order = problem.order if output == 0 else None
    if segments is None:
        pushes = np.array([plant.path(output, i).push for i in acting.tolist()])
        segments = order_of_use([problem.inputs[i] for i in acting], pushes, order)
    free = np.array([problem.upper > problem.nominal, problem.lower < problem.nominal])
    each = (prices * free)[:, acting] / effects[acting] * (not order)
    each = (each - each.min(initial=0.0)) / max(np.abs(each).max(initial=0.0), 1.0)
    for side in outwards(segments):
        cost = 0.0
        for segment in side:
            way, index = int(not segment.opens), acting[segment.input]
            cost = max(cost, each[way, segment.input]) + TIE
            costs[way, index] = cost * effects[index]
    return costs
