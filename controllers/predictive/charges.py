"""The costs that a price alone does not give the economic MPC: demand charges and starts."""

from typing import Any

import numpy as np

from controllers.core.elements import clip
from controllers.core.problem import Problem
from controllers.predictive.condensed import TOUCHING, CostAndLimits, Programme
from controllers.predictive.equipped import is_continuous
from controllers.predictive.prediction import Prediction
from controllers.predictive.situation import Planner, Replanner, Routine
from plants.jit.compiled import inner
from plants.jit.record import Index, Matrix, Record
from plants.variables import Array

# A phase of a cycle ends once its regret is this share of a start's cost, times the other phase's
# share of the time. On a slow plant that gives the period with the least cost.
PATIENCE = 0.5
# The chance that a peak which is saved now stays saved, since a later load may raise it anyway.
STAYS_SAVED = 0.5


class DemandMeter(Record):
    """One input's. Its history and its peak count from `lowest`."""

    input: Index
    lowest: float
    price: float
    #: Its place among the charged inputs, and where its part of the history begins.
    place: Index
    first: Index
    #: In samples: the window, the end of each planned move, and the run.
    window: int
    ends: list[int]
    duration: float


def demand_meters(
    problem: Problem, prediction: Prediction, objective: CostAndLimits
) -> list[Routine]:
    meters, first = [], 0
    ends, duration = np.cumsum(prediction.holds), problem.duration / problem.sample_time
    for place, (i, window) in enumerate(objective.windows):
        charge = problem.inputs[i].equipment.demand_charge
        assert charge is not None
        price = STAYS_SAVED * charge.price * problem.scales[i]
        meter = DemandMeter(i, objective.lower[i], price, place, first, window, ends, duration)
        meters.append(Routine(_read_meter, meter))
        first += window
    return meters


def _read_meter(meter: DemandMeter, now: Any) -> bool:
    """The peak so far is paid for, so only what the plan adds to it costs anything."""
    window, n_moves = meter.window, len(meter.ends)
    sums = now.history[meter.first : meter.first + window]  # of the last 1, 2, ... samples
    latest = (_delivered(now, meter.input) - meter.lowest) / window if now.sample else 0.0
    for k in range(window - 1, -1, -1):
        sums[k] = latest + (sums[k - 1] if k else 0.0)
    peak = now.peaks[meter.place] = max(now.peaks[meter.place], sums[window - 1])
    for move, end in enumerate(meter.ends):
        past = sums[window - end - 1] if end < window else 0.0
        planned = meter.lowest * min(end / window, 1.0)
        now.headroom[meter.place * n_moves + move] = peak - past + planned
    # A higher peak serves the rest of the run, of which the plan sees one horizon.
    horizon = meter.ends[n_moves - 1]
    now.peak_prices[meter.place] = meter.price * horizon / max(meter.duration - now.sample, horizon)
    return True


@inner
def _delivered(now: Any, i: int) -> float:
    return now.delivered[i] if len(now.delivered) else now.previous[i]


class Starts(Record):
    #: Each input with a start cost: the most regret that it waits for, and its three levels.
    inputs: list[Index]
    patience: Array
    off: Array
    on_above: Array
    running: Array
    #: Whether it cycles. If not, it starts at once, and idles until that has cost a start.
    cycles: list[bool]
    #: Each planned move's share of the horizon, and the inputs' limits unless equipment sets them.
    shares: Array
    limits: Matrix
    H: Matrix
    #: The plan in which every input may switch, and which of its switches are being put off.
    free: Array
    put_off: list[bool]
    holding: bool = False


def with_start_costs(
    problem: Problem, prediction: Prediction, programme: Programme, solver: Planner
) -> Planner:
    """An input stays on, or off, until that has lost enough to be worth a start."""
    charged = [i for i, u in enumerate(problem.inputs) if u.equipment.start_cost]
    inputs = [problem.inputs[i] for i in charged]
    # PWM starts once in each period, whatever the plan.
    costs = [0.0 if u.equipment.pwm_period else u.equipment.start_cost for u in inputs]
    cycles = [u.lowest_running > u.min for u in inputs]
    levels = [
        np.subtract(
            [u.min, u.on_above, max(u.lowest_running, u.min + 1.1 * (u.on_above - u.min))],
            u.nominal,
        )
        / u.scale
        for u in inputs
    ]
    n_bounded = len(solver.situation.floors) * (not problem.restricted)
    starts = Starts(
        charged,
        programme.scale * np.where(cycles, PATIENCE, 1.0) * costs,
        *np.transpose(levels),
        cycles=cycles,
        shares=prediction.holds / prediction.horizon,
        limits=[programme.lower[:n_bounded], programme.upper[:n_bounded]],
        H=programme.H,
        free=np.zeros(len(programme.H)),
        put_off=[False] * len(charged),
    )
    return Replanner(solver, Routine(_release, starts), Routine(_weigh, starts))


def _release(starts: Starts, now: Any) -> bool:
    for at in range(starts.limits.shape[1]):
        now.floors[at], now.ceilings[at] = starts.limits[0, at], starts.limits[1, at]
    starts.holding = False
    return True


def _weigh(starts: Starts, now: Any) -> bool:
    """After the free plan, ask for one without switches. What that costs more is the regret."""
    if not starts.holding:
        for at in range(len(starts.free)):
            starts.free[at] = now.plan[at]
        starts.holding = now.solved and _hold(starts, now)
        return starts.holding
    regret = _cost(starts.H, now.posed, now.plan) - _cost(starts.H, now.posed, starts.free)
    overdue = True
    for k in range(len(starts.inputs)):
        if starts.put_off[k]:
            # Judged at the middle of the sample, or coarse sampling would shorten each phase.
            half = regret / 2 if now.solved else np.inf
            now.regrets[k] += half
            overdue &= _is_due(starts, now, k)
            now.regrets[k] += half
    for at in range(len(starts.free) if overdue else 0):
        now.plan[at] = starts.free[at]
    now.solved = True
    return False


@inner
def _hold(starts: Starts, now: Any) -> bool:
    """Bound the first move of each input that may not switch yet, and say if that matters."""
    altered = False
    for k, i in enumerate(starts.inputs):
        on = 1.0 * (_delivered(now, i) > starts.on_above[k])
        if on != now.on[k] or (not starts.cycles[k] and starts.free[i] > starts.running[k]):
            now.on[k], now.regrets[k] = on, 0.0
        starts.put_off[k] = False
        if not _is_due(starts, now, k):
            if on:
                now.floors[i] = clip(starts.running[k], now.floors[i], now.ceilings[i])
            else:
                now.ceilings[i] = now.floors[i]
            held = clip(starts.free[i], now.floors[i], now.ceilings[i])
            starts.put_off[k] = abs(held - starts.free[i]) > TOUCHING
            altered |= starts.put_off[k]
    return altered


@inner
def _is_due(starts: Starts, now: Any, k: int) -> bool:
    """A switch that the free plan never undoes saves no start by waiting, and is due at once."""
    if not starts.cycles[k]:
        return not now.on[k] or now.regrets[k] >= starts.patience[k]
    if is_continuous(now, starts.inputs[k]):  # as it is while Ms is measured
        return True
    duty, off = 0.0, starts.off[k]
    for move, share in enumerate(starts.shares):
        value = starts.free[move * len(now.previous) + starts.inputs[k]]
        duty += share * clip((value - off) / (starts.running[k] - off), 0.0, 1.0)
    return now.regrets[k] >= starts.patience[k] * (duty if now.on[k] else 1.0 - duty)


@inner
def _cost(H: Matrix, posed: Array, plan: Array) -> float:
    total = 0.0
    for row in range(len(H)):
        slope = posed[row]
        for column in range(len(H)):
            slope += H[row, column] * plan[column] / 2
        total += slope * plan[row]
    return total
