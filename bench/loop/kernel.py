"""The closed loop itself. At each step: measure, compute if a sample is due, hold, advance."""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from bench.loop.calls import call
from bench.loop.tally import tally_inputs, tally_output
from plants.compiled import hot_kernel, inlined, inner
from plants.hardware import actuate, sense
from plants.sampled import ROWS_AHEAD, advance, advance_lags, flush_tiny, read_outputs
from plants.variables import Array

# Steps simulated between updates of the tally. A block stays in the processor's first cache.
BLOCK = ROWS_AHEAD
OK, CALLING, NOT_FINITE, DIVERGED = range(4)
STATUS, STEP, PIECE = range(3)


class Wiring(NamedTuple):
    """The controller, and the arrays through which it and a Python plant meet the loop."""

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
    #: The address of the callback that advances a Python plant, or 0.
    stepper: int
    #: The status, which a callback sets back to OK, and the present step and piece.
    progress: Any


class Memory(NamedTuple):
    """All that changes in a run, but for the controller and the tally."""

    x: Array
    history: Array
    #: The outputs and the disturbances, as deviations.
    y: Array
    loads: Array
    actuators: Any
    sensors: Any
    #: The block's true outputs and inputs, and the signals at its first step.
    ys: Array
    us: Array
    signals: Array
    #: Rows of outputs, then sources.
    nominals: Array


@inlined
def _set_signals(wiring: Any, memory: Any, slopes: Array, j: Any) -> None:
    ny, nu = len(memory.y), len(wiring.command)
    for o in range(ny):
        wiring.setpoints[o] = memory.signals[o] + slopes[o] * j
    for c in range(len(wiring.measured)):
        value = memory.signals[ny + c] + slopes[ny + c] * j
        if c < len(memory.loads):
            memory.loads[c] = value - memory.nominals[ny + nu + c]
        if wiring.measures:
            wiring.measured[c] = value


@inlined
def _limit(wiring: Any, tally: Any) -> None:
    """Clip the command to the limits, and count it unless it was only rounding."""
    clipped = False
    for i in range(len(wiring.command)):
        own, value = tally.inputs[i], wiring.command[i]
        if not np.isfinite(value):
            wiring.progress[STATUS] = NOT_FINITE
            return
        wiring.command[i] = min(max(value, own.min), own.max)
        clipped |= abs(wiring.command[i] - value) > 1e-9 * (own.max - own.min)
    tally.shared[0].clipped += clipped


@inner
def _simulate(
    plant: Any, wiring: Any, memory: Any, tally: Any, start: int, n: Any, slopes: Array, plain: bool
) -> None:
    """Compiled for each value of `plain`, so that the usual run drops all that it does not need."""
    x, history, y, command = memory.x, memory.history, memory.y, wiring.command
    ny, nu = uint64(1 if plain else len(y)), uint64(len(command))
    only_lags = not len(plant.couplings) + len(plant.state_taps) + len(plant.output_taps)
    sloped = not plain and _any(slopes)
    _set_signals(wiring, memory, slopes, uint64(0))
    wait = -start % wiring.steps_per_sample
    for c in range(uint64(len(memory.loads) if plain else 0)):
        load, slope, rest = memory.signals[ny + c], slopes[ny + c], memory.nominals[ny + nu + c]
        at = uint64(start) * plant.stride + nu + c
        for j in range(n):
            history[(at + j * plant.stride) & plant.mask] = load + slope * np.int32(j) - rest

    for j in range(n):
        k = uint64(start) + j
        row = k * plant.stride
        if sloped:
            _set_signals(wiring, memory, slopes, j)
        for o in range(ny):
            value = memory.ys[o, j] = y[o] + memory.nominals[o]
            if len(memory.sensors):
                value = sense(memory.sensors[o], value, k)
            wiring.measurements[o] = value

        if plain or wait == 0:
            wait = wiring.steps_per_sample
            if plain or wiring.compiled:
                seen = wiring.measurements, wiring.setpoints, wiring.measured
                call(wiring.law, (wiring.parameters, wiring.state, *seen, command))
            else:
                wiring.progress[STATUS], wiring.progress[STEP] = CALLING, k
                call(wiring.law, ())
                if wiring.progress[STATUS]:
                    return
        wait -= 1

        present = row & plant.mask
        for i in range(nu):
            own, value = tally.inputs[i], command[i]
            if not own.min <= value <= own.max:
                _limit(wiring, tally)
                if wiring.progress[STATUS]:
                    wiring.progress[STEP] = k
                    return
                value = command[i]
            if not plain and len(memory.actuators):
                value = actuate(memory.actuators[i], value, own.min, own.max)
            memory.us[i, j + uint64(1)] = value
            history[present + i] = value - own.nominal
        for c in range(uint64(0 if plain else len(memory.loads))):
            history[present + nu + c] = memory.loads[c]

        if plain and only_lags:
            y[0] = advance_lags(plant, x, history, row)
        elif plain or not wiring.stepper:
            advance(plant, x, history, row)
            read_outputs(plant, x, history, row + plant.stride, y)
        else:
            wiring.progress[STATUS], wiring.progress[STEP] = CALLING, k
            call(wiring.stepper, ())
            if wiring.progress[STATUS]:
                return


@inlined
def _any(values: Array) -> bool:
    found = False
    for value in values:
        found |= value != 0.0
    return found


@inlined
def _record(memory: Any, record: Array, column: int, n: int) -> None:
    ny = len(memory.y)
    for row in range(len(record)):
        source = memory.ys[row] if row < ny else memory.us[row - ny, 1:]
        target = record[row, column:]
        for j in range(uint64(n)):
            target[j] = source[j]


@hot_kernel
def run_steps(
    plant: Any,
    wiring: Any,
    memory: Any,
    tally: Any,
    schedule: Any,
    event_of_piece: Any,
    first: int,
    last: int,
    record: Array,
) -> None:
    """Run from step `first` up to `last`. `record` has no rows, or one for each output and input.

    A block ends at a multiple of BLOCK or with its piece of the schedule, so that the rounding of
    the sums does not depend on how the caller cuts up the run.
    """
    ny, first_price = len(memory.y), len(memory.y) + len(memory.loads)
    piece, start = wiring.progress[PIECE], first
    plain = ny == 1 and wiring.compiled and wiring.steps_per_sample == 1
    plain = plain and not (len(memory.actuators) or wiring.stepper)
    while start < last:
        if start == schedule.starts[piece + 1]:
            piece = wiring.progress[PIECE] = piece + 1
        n = min(last, schedule.starts[piece + 1], (start // BLOCK + 1) * BLOCK) - start
        signals, slopes = memory.signals, schedule.slopes[piece]
        for c in range(len(signals)):
            signals[c] = schedule.values[piece, c] + slopes[c] * (start - schedule.starts[piece])

        if plain and not (_any(slopes) if wiring.measures else slopes[0] != 0.0):
            _simulate(plant, wiring, memory, tally, start, uint64(n), slopes, True)
        else:
            _simulate(plant, wiring, memory, tally, start, uint64(n), slopes, False)
        if wiring.progress[STATUS]:
            return
        for o in range(ny):
            output, event = tally.outputs[o], tally.events[event_of_piece[piece]]
            if not abs(memory.y[o]) < output.runaway:
                wiring.progress[STATUS], wiring.progress[STEP] = DIVERGED, start + n
                return
            y = memory.ys[o]
            tally_output(output, event, o == 0, y, start, uint64(n), signals[o], slopes[o])
        tally_inputs(tally, memory.us, uint64(n), signals[first_price:], slopes[first_price:])
        _record(memory, record, start - first, n)
        flush_tiny(memory.x[0])
        start += n
