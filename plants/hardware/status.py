"""What the equipment tells a controller at each sample."""

import math

import numpy as np

from plants.hardware.machine import HAIR, Machine, highest, lowest, stage, stages_in
from plants.hardware.valve import flow, opening
from plants.jit.compiled import inlined, inner
from plants.jit.record import Record
from plants.variables import Array, Variables


class Leeway(Record):
    """What one input can do now, as the commands that would ask for leeway."""

    min: float
    got: float  # its mean since the last sample
    bottom: float  # the least and the most that is available
    top: float
    low: float  # the least and the most that its timers allow too
    high: float
    held_for: float = 0.0
    #: Whether it has stages or a minimum running level. If not, what follows means nothing.
    gapped: bool = False
    least: float = 0.0  # at which it runs
    level: float = 0.0  # from here
    ceiling: float = 0.0  # to here, it needs no switch
    below: float = 0.0  # the neighbouring levels, or `level` where there is none
    above: float = 0.0


class Status(Record):
    """The manual lists the fields that are public."""

    delivered: Array
    available: Array
    held_for: Array
    output_min: Array
    output_max: Array
    leeway: list[Leeway]


def status_at_rest(variables: Variables) -> Status:
    inputs, outputs = variables.inputs, variables.outputs
    return Status(
        [u.nominal for u in inputs],
        np.ones(len(inputs)),
        np.zeros(len(inputs)),
        [-math.inf if y.min is None else y.min for y in outputs],
        [math.inf if y.max is None else y.max for y in outputs],
        [Leeway(u.min, u.nominal, u.min, u.max, u.min, u.max) for u in inputs],
    )


@inlined
def _command(m: Machine, value: float, characterized: bool) -> float:
    return value if characterized else opening(m.valve, value)


@inlined
def report(
    m: Machine, mean: float, available: float, step: float, characterized: bool, leeway: Leeway
) -> None:
    """PWM looks after its own timers, and so counts as continuous."""
    leeway.got = _command(m, mean, characterized)
    leeway.held_for = 0.0 if m.period or highest(m, available) == m.min else m.held * step
    state = m.value if m.stages else 1.0 * m.on, available, 1.0 * (leeway.held_for > 0.0)
    if state != (m.told_value, m.told_available, m.told_held):
        m.told_value, m.told_available, m.told_held = state
        _report_levels(m, available, characterized, leeway)


@inner
def _report_levels(m: Machine, available: float, characterized: bool, leeway: Leeway) -> None:
    bottom, top = lowest(m, available), highest(m, available)
    leeway.min, leeway.gapped = m.min, m.least > m.min
    if not leeway.gapped:  # a table may leak, or stop short
        bottom = min(max(flow(m.valve, m.min), bottom), top)
        top = max(min(flow(m.valve, m.max), top), bottom)
    low, high, held = bottom, top, leeway.held_for > 0.0
    if held and m.on:
        low = max(low, m.least)
    elif held:
        low = high = m.min
    leeway.low, leeway.high = _command(m, low, characterized), _command(m, high, characterized)
    leeway.bottom, leeway.top = _command(m, bottom, characterized), _command(m, top, characterized)
    if not leeway.gapped:
        return
    if m.stages:
        number = math.floor(stages_in(m, min(m.value, top)) + 0.5 + HAIR)
        level = ceiling = stage(m, number)
        below, above = stage(m, number - 1), stage(m, number + 1)
    elif m.on and top > m.min:
        level, ceiling, below, above = m.least, top, m.min, m.least
    else:
        level, ceiling, below, above = m.min, m.min, m.min, m.least
    leeway.least, leeway.level = (
        _command(m, m.least, characterized),
        _command(m, level, characterized),
    )
    leeway.below, leeway.above = (
        _command(m, below, characterized),
        _command(m, above, characterized),
    )
    leeway.ceiling = _command(m, ceiling, characterized)
