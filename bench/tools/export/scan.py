"""One call of the exported block: its checks, manual mode, and its model of the equipment.

A call is `check` and then `scan`. They are translated like a law, and never run.
Their comments go into the code.
"""

import math
from dataclasses import dataclass, field
from typing import Any

from bench.tools.export.translation.library import within
from controllers.core.elements import clip
from controllers.core.running import Function, want
from plants.hardware.machine import Machine, deliver
from plants.hardware.status import report
from plants.hardware.valve import flow, opening
from plants.jit.compiled import inlined
from plants.jit.record import Record

AUTOMATIC, MANUAL, BAD_SIGNAL, BAD_SETTING, UNSOLVED = range(5)
# A real of 32 bits still counts twice as many exactly.
_MOST_STEPS = 2**23
#: A variable of the block, or a view of a record, which the translator reads and writes.
Slot = Any


class Unit(Record):
    """The block's model of one input's equipment."""

    machine: Machine
    steps: int  # of the model in a sample
    available: float  # as it last was when it was sound
    delivered: float  # the mean since the last sample
    clock: int = 0


@dataclass
class Command:
    output: Slot
    manual: Slot
    low: Slot
    high: Slot
    most: float
    unit: Slot
    available: Slot | None


@dataclass
class Block:
    """What `scan` works on. y, r, d, u and now are the law's arguments."""

    manual: Slot
    bad_signal: Slot
    status: Slot
    resuming: Slot
    #: How many more bad samples the law may bridge, and how many in a row.
    grace: Slot
    full_grace: int
    #: Whether the law has found no plan, and so has held the outputs.
    unsolved: Slot
    commands: list[Command]
    y: Slot
    r: Slot
    d: Slot
    u: Slot
    now: Slot
    step: float
    characterizes: bool
    reads_status: bool
    #: The law's own variables, and the function of the block that takes a sample with them.
    law: Slot = None
    run_law: Function | None = None
    #: Each with the least and the greatest sound value.
    settings: list[tuple[Slot, Any, Any]] = field(default_factory=list)
    signals: list[tuple[Slot, Any, Any]] = field(default_factory=list)
    ranges: list[tuple[Slot, Slot]] = field(default_factory=list)
    watched: list["Watched"] = field(default_factory=list)


@dataclass
class Watched:
    setting: Slot
    last: Slot
    restarts: bool


@dataclass
class PlainLaw:
    """That of a CompiledController."""

    p: Slot
    old: Slot
    s: Slot
    around: Slot
    chain: Slot
    retune: Function | None
    fades_changes: bool
    changing: Slot
    follow: Function
    restart: Function
    sample: Function


@inlined
def scan(block: Block) -> None:
    if len(block.watched) and block.status == AUTOMATIC:
        try:
            _take_settings(block)
        except ValueError:
            block.status = BAD_SETTING
    _read_availability(block)
    # The law. It keeps time through a brief dropout, since a restart forgets the moves under way
    running = block.status == AUTOMATIC or (block.status == BAD_SIGNAL and block.grace > 0)
    if running:
        try:
            _control(block)
        except ArithmeticError:
            block.status, running = BAD_SIGNAL, False
    # Manual mode
    if block.manual:
        for command in block.commands:
            if within(command.manual, -command.most, command.most):
                command.output = clip(command.manual, command.low, command.high)
    else:
        for command in block.commands:
            command.manual = command.output
    block.resuming = not running
    if block.status == AUTOMATIC:
        block.grace = block.full_grace
    else:
        block.grace = block.grace - 1 if running else 0
    if block.unsolved and block.status == AUTOMATIC:
        block.status = UNSOLVED
    for command in block.commands if block.reads_status else ():
        _follow_output(command.unit, command.output, command.unit.available)


@inlined
def check(block: Block) -> None:
    sound = True
    for value, low, high in block.settings:  # Each test also fails for what is not a number
        sound &= within(value, low, high)
    if sound:
        for low, high in block.ranges:
            sound &= low < high
    if block.manual:
        block.status = MANUAL
    elif not sound:
        block.status = BAD_SETTING
    elif block.bad_signal:
        block.status = BAD_SIGNAL
    else:
        for value, low, high in block.signals:
            sound &= within(value, low, high)
        block.status = AUTOMATIC if sound else BAD_SIGNAL


@inlined
def _take_settings(block: Block) -> None:
    law, changed, reshaped = block.law, False, False
    for watched in block.watched:
        if watched.restarts:
            reshaped |= watched.setting != watched.last
        else:
            changed |= watched.setting != watched.last
    # New settings
    if changed or reshaped:
        if law.retune is not None:
            law.retune(law.p, law.old, law.s, block.y, block.r, block.d, block.u)
        for watched in block.watched:
            watched.last = watched.setting
        block.resuming |= reshaped
    if law.fades_changes:  # A change fades in, unless the settings move at every sample
        block.resuming |= changed and not law.changing
        law.changing = changed


@inlined
def _read_availability(block: Block) -> None:
    for command in block.commands:
        if command.available is not None and not block.bad_signal:  # noqa: SIM102
            if within(command.available, -command.most, command.most):
                command.unit.available = command.available


@inlined
def _control(block: Block) -> None:
    u = block.u
    for i, command in enumerate(block.commands if block.reads_status else ()):
        _brief(command.unit, i, block)
    if block.resuming:
        for i, command in enumerate(block.commands):
            valve = command.unit.machine.valve
            u[i] = flow(valve, command.output) if block.characterizes else command.output
    block.run_law(block)  # type: ignore[misc]
    sound = True
    for value in u:  # The outputs
        sound &= math.isfinite(value)
    if not sound:
        raise ArithmeticError
    for i, command in enumerate(block.commands):
        u[i] = clip(u[i], command.low, command.high)
    if block.status == AUTOMATIC:
        for i, command in enumerate(block.commands):
            valve = command.unit.machine.valve
            command.output = opening(valve, u[i]) if block.characterizes else u[i]


@inlined
def run_plain(block: Block) -> None:
    law, u = block.law, block.u
    if block.resuming:
        want(law.chain, u)
    law.follow(law.p, law.s, block.now, law.chain)
    if block.resuming:
        law.restart(law.p, law.s, block.y, block.r, block.d, u, law.around, law.chain)
    law.sample(law.p, law.s, block.y, block.r, block.d, u, block.now, law.around)


@inlined
def _brief(unit: Unit, i: int, block: Block) -> None:
    """What the equipment can do now."""
    now, machine = block.now, unit.machine
    now.delivered[i], now.available[i] = unit.delivered, clip(unit.available, 0.0, 1.0)
    now.held_for[i], machine.told_held = machine.held * block.step, math.nan
    report(machine, unit.delivered, unit.available, block.step, block.characterizes, now.leeway[i])


@inlined
def _follow_output(unit: Unit, position: float, available: float) -> None:
    """What the equipment makes of the output."""
    total, machine = 0.0, unit.machine
    for _ in range(unit.steps):
        if unit.clock >= max(machine.periods * machine.period, _MOST_STEPS):
            unit.clock = machine.periods = 0  # between two periods, before the count overflows
        total += deliver(machine, position, available, unit.clock)
        unit.clock += 1
    unit.delivered = total / unit.steps
