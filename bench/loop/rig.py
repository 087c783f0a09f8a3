"""The equipment's part of the closed loop. Called by address, it is compiled only if needed."""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import types

from bench.loop.experiment import Experiment
from bench.loop.kernel import BLOCK, BRIEF
from bench.loop.meter import Meter, charge, meters_of, price_of
from plants.hardware.instruments import ACTUATOR, actuate, actuators_at_rest
from plants.hardware.machine import Machine, deliver, highest, lowest, machine_of
from plants.hardware.status import Status, report, status_at_rest
from plants.hardware.valve import flow, opening, position_for
from plants.jit.compiled import c_function, flat, inlined
from plants.jit.native import view
from plants.jit.record import Record
from plants.nameplate import IDEAL
from plants.variables import Array

_FLAT, _ACTUATORS, _STATUS = flat(float), flat(ACTUATOR), Status._numba_type_


class Unit(Record):
    ideal: bool
    available: int  # its column of the schedule, or 0
    machine: Machine
    #: The same behind a sound actuator. Controllers hear from this one, and so not of faults.
    twin: Machine
    mean: float  # of what the twin has delivered since the last sample
    steps: int = 0


class RigParts(Record):
    units: list[Unit]
    meters: list[Meter]
    limits: Array  # each output's min, and then each one's max
    limit_columns: list[int]  # or 0
    characterized: bool
    step: float
    origin: int
    n_signals: int
    #: Addresses, or 0: of the actuators, the status, the prices that the controller reads, and the
    #: tally's `reach`.
    actuators: int
    status: int
    prices: int
    reach: int
    #: While it is set, each input delivers its command. The equipment only follows along.
    bypassed: bool = False


class Rig:
    def __init__(
        self,
        experiment: Experiment,
        characterized: bool,
        status: Array,
        prices: Array,
        reach: Array,
    ) -> None:
        variables, step, places = experiment.plant.variables, experiment.step, experiment.extras
        rest = status_at_rest(variables)
        status.view(np.uint8)[:] = rest._memory
        positions = [position_for(u, u.nominal) for u in variables.inputs]
        #: The command that keeps the plant at rest.
        self.resting = rest.delivered if characterized else np.array(positions)
        self.actuators = actuators_at_rest(experiment.actuators, positions, step)
        units = []
        for u in variables.inputs:
            machine = machine_of(u, step, experiment.switching)
            if machine.period:
                machine.periods = math.floor(-experiment.origin / machine.period)
            column = places.get(f"available:{u.name}", 0)
            units.append(Unit(u.equipment == IDEAL, column, machine, machine, u.nominal))
        limits = [f"{side}:{y.name}" for side in ("min", "max") for y in variables.outputs]
        self.parts = RigParts(
            units,
            meters_of(experiment),
            np.append(rest.output_min, rest.output_max),
            [places.get(name, 0) for name in limits],
            characterized,
            step,
            experiment.origin,
            experiment.schedule.values.shape[1],
            self.actuators.ctypes.data if len(self.actuators) else 0,
            status.ctypes.data,
            prices.ctypes.data if len(prices) else 0,
            reach.ctypes.data,
        )
        self.address = _compiled().address


@inlined
def _signal(column: int, otherwise: float, signals: Array, slopes: Array, j: int) -> float:
    return signals[column] + slopes[column] * j if column else otherwise


@inlined
def _brief(parts: RigParts, signals: Array, slopes: Array, j: int) -> None:
    status, prices = view(_STATUS, parts.status, 0), view(_FLAT, parts.prices, len(parts.units))
    for i in range(len(parts.units)):
        unit = parts.units[i]
        available = _signal(unit.available, 1.0, signals, slopes, j)
        status.delivered[i], status.available[i] = unit.mean, min(max(available, 0.0), 1.0)
        status.held_for[i], unit.steps = unit.twin.held * parts.step, 0
        report(unit.twin, unit.mean, available, parts.step, parts.characterized, status.leeway[i])
        if parts.prices:
            prices[i] = price_of(parts.meters[i], signals, slopes, j)
    ny, limits, columns = len(status.output_min), parts.limits, parts.limit_columns
    for o in range(ny):
        status.output_min[o] = _signal(columns[o], limits[o], signals, slopes, j)
        status.output_max[o] = _signal(columns[ny + o], limits[ny + o], signals, slopes, j)


@inlined
def _deliver(parts: RigParts, signals: Array, slopes: Array, j: int, k: int, wires: Any) -> None:
    command, us = wires
    reach, since = view(_FLAT, parts.reach, 2 * BLOCK * len(parts.units)), k - parts.origin
    for i in range(len(parts.units)):
        unit, meter = parts.units[i], parts.meters[i]
        twin, available = unit.twin, _signal(unit.available, 1.0, signals, slopes, j)
        position = opening(twin.valve, command[i]) if parts.characterized else command[i]
        value = position if unit.ideal else deliver(twin, position, available, since)
        if parts.bypassed:
            value = command[i] if parts.characterized else flow(twin.valve, position)
        if unit.available:
            reach[2 * i * BLOCK + j] = lowest(twin, available)
            reach[(2 * i + 1) * BLOCK + j] = highest(twin, available)
        unit.steps += 1
        if unit.steps == 1:
            unit.mean = value
        else:
            unit.mean += (value - unit.mean) / unit.steps
        if parts.actuators:
            actuator = view(_ACTUATORS, parts.actuators, len(parts.units))[i]
            position = actuate(actuator, position, twin.min, twin.max)
            actual = position if unit.ideal else deliver(unit.machine, position, available, since)
            value = value if parts.bypassed else actual
        us[i * (BLOCK + 1) + j + 1] = value
        charge(meter, value, price_of(meter, signals, slopes, j), k)


def _work(parts: Any, signals: int, slopes: int, j: int, k: int, u: int, us: int) -> None:
    """Step `k` of the run is step `j` of its block. The other numbers are addresses."""
    values, changes = view(_FLAT, signals, parts.n_signals), view(_FLAT, slopes, parts.n_signals)
    if k == BRIEF:
        _brief(parts, values, changes, j)
        return
    n = len(parts.units)
    wires = view(_FLAT, u, n), view(_FLAT, us, n * (BLOCK + 1))
    _deliver(parts, values, changes, j, k, wires)


@cache
def _compiled() -> Any:
    return c_function(_work, types.void(RigParts._numba_type_, *[types.int64] * 6), _nrt=False)
