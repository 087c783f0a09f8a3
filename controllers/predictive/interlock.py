"""What keeps an MPC from fighting its own switched equipment.

A continuous plan takes the ripple of a cycling machine for an error, and would spend energy on it.
So an input works only in the direction of its target, unless an error is larger than that ripple.
"""

from typing import Any

import numpy as np

from controllers.core.elements import clip
from controllers.core.problem import Problem
from controllers.predictive.condensed import CostAndLimits
from controllers.predictive.equipped import is_continuous
from controllers.predictive.prediction import Prediction
from controllers.predictive.scales import scales_of
from controllers.predictive.situation import Routine
from plants.jit.compiled import inner
from plants.jit.record import Index, Matrix, Record
from plants.variables import Array

# In effects of the shortest pulse: the errors at which other inputs may help on the side that
# carries the load, and on the opposing one. A centred ripple reaches a half.
HELP, TURN = 0.3, 0.75
# How much a pulse's end counts against its start. At a half, the ripple is centred on the setpoint.
# A little less keeps a machine cycling where its pulse is about as long as the plant's lag.
END = 0.4


class Interlock(Record):
    #: Each output's error one loop time ahead, and then what each pulse below is worth.
    by_setpoint: Matrix
    by_state: Matrix
    by_input: Matrix
    #: By output and input, the effect that lasts. And the largest effect of a shortest pulse.
    gains: Matrix
    ripples: Array
    #: Each start or stop that a timer makes last: its input, and the level before and after it.
    timed: list[Index]
    before: Array
    after: Array
    #: How far each input can have moved by each planned move.
    travels: Matrix
    #: The planned moves within one loop time. The later ones may always go to their targets.
    n_near: int
    #: Whether each input may rise above rest at this sample, and fall below it.
    may_rise: list[bool]
    may_fall: list[bool]


def interlock(problem: Problem, prediction: Prediction, objective: CostAndLimits) -> list[Routine]:
    """It narrows the bounds on the planned moves, once the targets are known."""
    inputs, sample_time = problem.inputs, problem.sample_time
    gaps = [(u.max if u.equipment.pwm_period else u.lowest_running) - u.min for u in inputs]
    if not any(gaps[i] for i in problem.present):
        return []
    scales, last = scales_of(problem), prediction.horizon - 1
    ny, nu = prediction.n_outputs, prediction.n_inputs
    free = prediction.from_state.reshape(last + 1, ny, -1)
    steps = prediction.from_moves.reshape(last + 1, ny, -1, nu).sum(axis=2)
    ahead = min(round(scales.loop_times.max() / sample_time), last)
    rows = [(np.eye(ny), free[ahead], steps[ahead])]
    pulses, switches = np.full(nu, sample_time), []
    for i in problem.present:
        u, equipment = inputs[i], inputs[i].equipment
        timers = equipment.min_on_time, equipment.min_off_time
        pulses[i] = max(sample_time, equipment.pwm_period or 0.0, *timers)
        # An output's limit may need a pulse that its setpoint does not.
        if equipment.pwm_period or not gaps[i] or len(objective.limited_outputs):
            continue
        off, running = (np.array([u.min, u.lowest_running]) - u.nominal) / u.scale
        start = max(prediction.shown[i] - 1, 0)
        for timer, (before, after) in zip(timers, ((off, running), (running, off)), strict=True):
            if timer > sample_time:
                end = min(start + round(timer / sample_time), last)
                gain = (after - before) * objective.output_weights * steps[end, None, :, i]
                within = [(1 - END) * table[start] + END * table[end] for table in (free, steps)]
                rows.append((gain, gain @ within[0], gain @ within[1]))
                switches.append((i, before, after))
    pushes = [[problem.plant.linear.path(j, i).push for i in range(nu)] for j in range(ny)]
    lock = Interlock(
        *map(np.vstack, zip(*rows, strict=True)),
        pushes * problem.scales,
        np.max(scales.effects_within(pulses) * gaps, axis=1),
        *([switch[part] for switch in switches] for part in range(3)),
        np.minimum(np.outer(prediction.starts + 1, objective.move_limits), 1e30),
        int(np.sum(prediction.starts <= ahead)),
        [False] * nu,
        [False] * nu,
    )
    return [Routine(_narrow, lock)]


def _narrow(lock: Interlock, now: Any) -> bool:
    for i in range(len(now.targets)):
        lock.may_rise[i] = lock.may_fall[i] = False
    for output in range(len(lock.ripples)):
        _permit(lock, now, output)
    for move in range(len(lock.travels)):
        for i in range(len(now.targets)):
            later = now.targets[i] if move >= lock.n_near else 0.0
            if not (lock.may_rise[i] or later > 0.0):
                _cap(lock, now, move, i, 0.0)
            if not (lock.may_fall[i] or later < 0.0):
                _prop(lock, now, move, i, 0.0)
    for switch in range(len(lock.timed)):
        if not is_continuous(now, lock.timed[switch]):  # as it is while Ms is measured
            _put_off(lock, now, switch)
    return True


@inner
def _permit(lock: Interlock, now: Any, output: int) -> None:
    """Open the directions in which this output may be pushed. Those never oppose each other."""
    at_rest = _error_at_rest(lock, now, output)
    load, at_targets, ripple, begun = 0.0, at_rest, lock.ripples[output], False
    for i in range(len(now.targets)):
        load += lock.gains[output, i] * now.targets[i]
        at_targets -= lock.by_input[output, i] * now.targets[i]
        begun = begun or lock.gains[output, i] * now.previous[i] * at_rest > 0.0
    # The side that carries the load gives way only to an error that its rest would not mend.
    turned = (begun or abs(at_rest) > TURN * ripple) and at_rest * load <= 0.0
    side = at_rest if turned else load
    helped = turned or (abs(at_targets) > HELP * ripple and at_targets * side > 0.0)
    for i in range(len(now.targets)):
        travel = lock.travels[0, i]
        slowed = clip(0.0, now.previous[i] - travel, now.previous[i] + travel)
        held = clip(slowed, now.floors[i], now.ceilings[i]) - clip(0.0, now.least[i], now.most[i])
        if held * lock.gains[output, i] * side < 0.0 and (turned or held * now.targets[i] <= 0.0):
            return  # until its timer and its move limit let the opposing input stop
    for i in range(len(now.targets)):
        helping = lock.gains[output, i] * side if helped else 0.0
        aiming = now.targets[i] if lock.gains[output, i] != 0.0 and not turned else 0.0
        lock.may_rise[i] = lock.may_rise[i] or helping > 0.0 or aiming > 0.0
        lock.may_fall[i] = lock.may_fall[i] or helping < 0.0 or aiming < 0.0


@inner
def _put_off(lock: Interlock, now: Any, switch: int) -> None:
    """A switch waits while its whole pulse would take the output further off than it is now."""
    row, i = len(lock.ripples) + switch, lock.timed[switch]
    before, after = lock.before[switch], lock.after[switch]
    worth = _error_at_rest(lock, now, row)
    for other in range(len(now.delivered)):
        worth -= lock.by_input[row, other] * (after if other == i else now.delivered[other])
    is_off = now.levels[4 * i + 1] < (before + after) / 2
    if worth < 0.0 and is_off and after > before:
        _cap(lock, now, 0, i, before)
        now.owed[i] = 0.0
    elif worth < 0.0 and not is_off and after < before:
        _prop(lock, now, 0, i, before)
        now.owed[i] = max(now.owed[i], 0.0)


@inner
def _error_at_rest(lock: Interlock, now: Any, row: int) -> float:
    error = 0.0
    for j in range(len(now.setpoints)):
        error += lock.by_setpoint[row, j] * now.setpoints[j]
    for n in range(len(now.state)):
        error -= lock.by_state[row, n] * now.state[n]
    return error


@inner
def _cap(lock: Interlock, now: Any, move: int, i: int, level: float) -> None:
    at, reached = move * len(now.previous) + i, now.previous[i] - lock.travels[move, i]
    now.ceilings[at] = clip(max(level, reached), now.floors[at], now.ceilings[at])


@inner
def _prop(lock: Interlock, now: Any, move: int, i: int, level: float) -> None:
    at, reached = move * len(now.previous) + i, now.previous[i] + lock.travels[move, i]
    now.floors[at] = clip(min(level, reached), now.floors[at], now.ceilings[at])
