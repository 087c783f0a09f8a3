"""The closed loop itself. At each step: measure, compute if a sample is due, hold, advance."""

import ctypes
from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from bench.loop.schedule import Schedule
from bench.loop.tally import Tally, tally_inputs, tally_limits, tally_output
from plants.dynamics.sampled import ROWS_AHEAD, SampledPlant, advance, flush_tiny
from plants.hardware.instruments import actuate, sense
from plants.jit.calls import call, heed_signals
from plants.jit.compiled import SameTypes, hot_kernel, inlined, inner
from plants.variables import Array

# Steps simulated between updates of the tally. A block stays in the processor's first cache.
BLOCK = ROWS_AHEAD
# The most steps between looks for Ctrl-C. A power of two.
HEED = 16
OK, CALLING, NOT_FINITE, DIVERGED = range(4)
# In place of a step's number, this asks the rig to tell the controller how things stand.
BRIEF = -1


class Progress(ctypes.Structure):
    """The status, which a Python controller sets back to OK, and where the run is."""

    _fields_ = [(name, ctypes.c_int64) for name in ("status", "step", "piece")]


PROGRESS = np.dtype(Progress)


class Wiring(NamedTuple):
    """The controller, and a plant that takes its own steps."""

    #: The address of the compiled law, or else of a Python callback.
    law: int
    compiled: bool
    steps_per_sample: int
    measures: bool
    parameters: Any
    state: Any
    #: Parts of the sample's data. `measured` is the disturbances followed by the prices.
    measurements: Array
    setpoints: Array
    command: Array
    measured: Array
    #: The schedule's column that `measured` begins with.
    first_measured: int
    #: A Stepper's address, or 0, and its memory.
    stepper: int
    stepper_memory: Any
    #: The same for the equipment's Rig.
    rig: int
    rig_memory: Any


class Memory(NamedTuple):
    """The plant's side of a run."""

    x: Array
    history: Array
    #: The outputs, as deviations.
    y: Array
    output_nominals: Array
    load_nominals: Array
    actuators: Any
    sensors: Any
    #: The block's true outputs and inputs, and the signals at its first step.
    ys: Array
    us: Array
    signals: Array
    progress: Any


class Stretch(NamedTuple):
    """Tables with a column for each step from `start` on."""

    start: int
    noise: Array
    #: It has no rows, or one for each output and input.
    record: Array


@inner
def _show_signals(wiring: Wiring, signals: Array, slopes: Array, j: Any) -> None:
    for c in range(uint64(len(wiring.setpoints))):
        wiring.setpoints[c] = signals[c] + slopes[c] * j
    for c in range(uint64(len(wiring.measured) if wiring.measures else 0)):
        column = uint64(wiring.first_measured) + c
        wiring.measured[c] = signals[column] + slopes[column] * j


@inner
def _limit(command: Array, inputs: Any, shared: Any) -> bool:
    """Clip the command, and count it unless it was only rounding. False if it is not finite."""
    clipped = False
    for i in range(len(command)):
        u, value = inputs[i], command[i]
        if not np.isfinite(value):
            return False
        command[i] = min(max(value, u.min), u.max)
        clipped |= abs(command[i] - value) > 1e-9 * u.working_range
    shared.clipped += clipped
    return True


@inlined
def _hold(values: Array, inputs: Any, memory: Memory, j: Any, present: Any) -> bool:
    """Give the plant and the tally this step's inputs. False if one is beyond its limits."""
    for i in range(uint64(len(values))):
        u, value = inputs[i], values[i]
        if not u.min <= value <= u.max:
            return False
        memory.us[i, j + uint64(1)] = value
        memory.history[present + i] = value - u.nominal
    return True


@inlined
def _call_rig(wiring: Wiring, memory: Memory, slopes: Array, j: Any, k: int, present: Any) -> None:
    wires = wiring.command, memory.us, memory.history[present:]
    call(wiring.rig, (wiring.rig_memory, memory.signals, slopes, j, k, *wires))


@inlined
def _simulate(
    plant: SampledPlant,
    wiring: Wiring,
    memory: Memory,
    tally: Tally,
    stretch: Stretch,
    start: int,
    n: Any,
    slopes: Array,
    plain: bool,
) -> None:
    """One block. It is pasted in for each value of `plain`, so a usual run drops what it lacks."""
    history, y, command, progress = memory.history, memory.y, wiring.command, memory.progress[0]
    ny = uint64(1 if plain else len(y))
    sloped = _any(slopes if wiring.measures else slopes[:ny])
    wait, column = -start % wiring.steps_per_sample, uint64(start - stretch.start)
    first_output = y[0]  # in a register, as each step waits for it

    for j in range(n):
        k = uint64(start) + j
        for o in range(ny):
            deviation, nominal = y[o] if o else first_output, memory.output_nominals[o]
            value = memory.ys[o, j] = deviation + nominal
            noise = stretch.noise[o, column + j]
            if len(memory.sensors):
                wiring.measurements[o] = sense(memory.sensors[o], value, noise, k)
            else:
                wiring.measurements[o] = deviation + (nominal + noise)

        if wait == 0:
            wait = wiring.steps_per_sample
            if sloped and plain:
                wiring.setpoints[0] = memory.signals[0] + slopes[0] * np.int32(j)
            elif sloped:
                _show_signals(wiring, memory.signals, slopes, j)
            if not plain and wiring.rig:
                _call_rig(wiring, memory, slopes, j, BRIEF, j)
            if plain or wiring.compiled:
                seen = wiring.measurements, wiring.setpoints, wiring.measured
                call(wiring.law, (wiring.parameters, wiring.state, *seen, command))
            else:
                progress.status, progress.step = CALLING, k
                call(wiring.law, ())
                if progress.status:
                    return
        wait -= 1
        if k % uint64(HEED) == 0 or not (plain or (wiring.compiled and not wiring.stepper)):
            heed_signals()

        present = (k * plant.stride) & plant.mask
        if not _hold(command, tally.inputs, memory, j, present):
            if not _limit(command, tally.inputs, tally.shared[0]):
                progress.status, progress.step = NOT_FINITE, k
                return
            _hold(command, tally.inputs, memory, j, present)
        for i in range(uint64(0 if plain else len(memory.actuators))):
            u = tally.inputs[i]
            value = actuate(memory.actuators[i], command[i], u.min, u.max)
            memory.us[i, j + uint64(1)], history[present + i] = value, value - u.nominal
        if not plain and wiring.rig:
            _call_rig(wiring, memory, slopes, j, np.int64(k), present)

        if plain or not wiring.stepper:
            y[0] = first_output = advance(plant, memory.x, history, k, y, ny)
        else:
            call(wiring.stepper, (wiring.stepper_memory, history[present:], y))
            first_output = y[0]
            if np.isnan(first_output):
                progress.status, progress.step = DIVERGED, k
                return


@inner
def _any(values: Array) -> bool:
    found = False
    for value in values:
        found |= value != 0.0
    return found


@inlined
def _write_loads(plant: SampledPlant, memory: Memory, slopes: Array, start: int, n: Any) -> None:
    """The block's disturbances go into the history ahead of its steps."""
    for c in range(len(memory.load_nominals)):
        column, rest = len(memory.y) + c, memory.load_nominals[c]
        load, slope = memory.signals[column], slopes[column]
        at = uint64(start) * plant.stride + uint64(len(memory.us) + c)
        for j in range(n):
            memory.history[(at + j * plant.stride) & plant.mask] = load + slope * np.int32(j) - rest


@inlined
def _record(memory: Any, record: Array, column: int, n: int) -> None:
    ny = len(memory.y)
    for row in range(len(record)):
        source = memory.ys[row] if row < ny else memory.us[row - ny, 1:]
        target = record[row, column:]
        for j in range(uint64(n)):
            target[j] = source[j]


@SameTypes
@hot_kernel
def run_steps(
    plant: SampledPlant,
    wiring: Wiring,
    memory: Memory,
    tally: Tally,
    schedule: Schedule,
    event_of_piece: Any,
    stretch: Stretch,
    first: int,
    last: int,
) -> None:
    """Run from step `first` up to `last`, both within the stretch.

    A block ends at a multiple of BLOCK or with its piece of the schedule, so that the rounding of
    the sums does not depend on how the caller cuts up the run.
    """
    ny, progress, signals = len(memory.y), memory.progress[0], memory.signals
    first_price, start = ny + len(memory.load_nominals), first
    further = len(memory.actuators) or wiring.stepper or wiring.rig
    plain = ny == 1 and wiring.compiled and not further
    while start < last:
        progress.piece += start == schedule.starts[progress.piece + 1]
        piece = progress.piece
        n = uint64(min(last, schedule.starts[piece + 1], (start // BLOCK + 1) * BLOCK) - start)
        slopes = schedule.slopes[piece]
        for c in range(len(signals)):
            signals[c] = schedule.values[piece, c] + slopes[c] * (start - schedule.starts[piece])
        _show_signals(wiring, signals, slopes, uint64(0))
        _write_loads(plant, memory, slopes, start, n)

        if plain and not (wiring.measures and _any(slopes)):
            _simulate(plant, wiring, memory, tally, stretch, start, n, slopes, True)
        else:
            _simulate(plant, wiring, memory, tally, stretch, start, n, slopes, False)
        if progress.status:
            return
        end = start + np.int64(n)
        for o in range(ny):
            output, event = tally.outputs[o], tally.events[event_of_piece[piece]]
            if not abs(memory.y[o]) < output.runaway:
                progress.status, progress.step = DIVERGED, end
                return
            tally_output(output, event, o == 0, memory.ys[o], start, n, signals[o], slopes[o])
            tally_limits(output, memory.ys[o], n, signals, slopes)
        tally_inputs(tally, memory.us, n, signals[first_price:], slopes[first_price:])
        _record(memory, stretch.record, start - stretch.start, n)
        flush_tiny(memory.x)
        start = end
