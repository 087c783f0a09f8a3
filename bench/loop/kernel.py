"""The closed loop itself. At each step: measure, compute if a sample is due, hold, advance."""

import ctypes
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from bench.loop.schedule import Schedule
from bench.loop.tally import Tally, on_line, tally_inputs, tally_limits, tally_output
from plants.dynamics.sampled import AHEAD, SampledPlant, advance, flush_tiny
from plants.hardware.instruments import actuate, sense
from plants.jit.calls import call, call_kernel, heed_signals
from plants.jit.compiled import SameTypes, hot_kernel, inlined, inner
from plants.jit.hints import unlikely
from plants.jit.known import Facts, Variants, known
from plants.jit.law import FLAT, FRAME, call_framed
from plants.jit.native import start_of, view
from plants.variables import Array

# Steps simulated between updates of the tally. A block stays in the processor's first cache.
BLOCK = AHEAD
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
    #: Whether it is a `CompiledLaw`, which the loop can call without its C function.
    framed: bool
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
    #: Room for one step's sources, for a plant that takes its own steps.
    sources: Array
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


@inlined
def _hold(plant: SampledPlant, us: Array, history: Array, place: Any, value: float, u: Any) -> None:
    """Give the tally and the plant input `i` at step `j` of the block that begins at `start`."""
    i, start, j = place
    us[i * uint64(BLOCK + 1) + j + uint64(1)] = value
    history[((start + i * plant.spacing) & plant.mask) + j] = value - u.nominal


@inlined
def _call_rig(wiring: Wiring, memory: Memory, slopes: Array, j: Any, k: int) -> None:
    call(wiring.rig, (wiring.rig_memory, memory.signals, slopes, j, k, wiring.command, memory.us))


@Variants
def _simulate(
    plant: SampledPlant,
    wiring: Wiring,
    memory: Memory,
    tally: Tally,
    stretch: Stretch,
    slopes: Array,
    start: int,
    end: int,
) -> None:
    """One block. `block_for` says which numbers it is compiled for."""
    history, y, command, progress = memory.history, memory.y, wiring.command, memory.progress[0]
    measurements, setpoints, measured = wiring.measurements, wiring.setpoints, wiring.measured
    ny, nu = known("outputs", len(y)), known("inputs", len(command))
    rig, stepper = known("rig", wiring.rig), known("stepper", wiring.stepper)
    actuated, framed = known("actuators", len(memory.actuators)), known("framed", wiring.framed)
    delayed = known("delayed", plant.n_delayed >= len(command))
    every = np.int64(known("every", wiring.steps_per_sample))
    unheeded = uint64(HEED - 1 if wiring.compiled and not stepper else 0)
    us, first = view(FLAT, start_of(memory.us), memory.us.size), uint64(start)
    wait, column = -start % every, uint64(start - stretch.start)
    first_output = y[0]  # in a register, as each step waits for it
    sloped = False
    for c in range(uint64(len(slopes)) if wiring.measures else ny):
        sloped |= slopes[c] != 0.0

    for j in range(uint64(end - start)):
        k = first + j
        for o in range(ny):
            deviation, nominal = y[o] if o else first_output, memory.output_nominals[o]
            value = memory.ys[o, j] = deviation + nominal
            noise = stretch.noise[o, column + j]
            if known("sensors", len(memory.sensors)):
                measurements[o] = sense(memory.sensors[o], value, noise, k)
            else:
                measurements[o] = deviation + (nominal + noise)

        if delayed:  # the processor can then work on the plant and the law at once
            y[0] = first_output = advance(plant, memory.x, history, k, y, ny)

        if wait == 0:
            wait = every
            if known("sloped", sloped):
                _show_signals(wiring, memory.signals, slopes, j)
            if rig:
                _call_rig(wiring, memory, slopes, j, BRIEF)
            if framed:
                frame = view(FRAME, start_of(wiring.parameters), 0)
                seen = start_of(measurements), start_of(setpoints), start_of(measured)
                call_framed(frame, start_of(wiring.state), *seen, start_of(command))
            elif wiring.compiled:
                signals = measurements, setpoints, measured, command
                call(wiring.law, (wiring.parameters, wiring.state, *signals))
            else:
                progress.status, progress.step = CALLING, k
                call(wiring.law, ())
                if progress.status:
                    return
        wait -= 1
        if known("slow", 1) and not k & unheeded:
            heed_signals()

        clipped = False
        for i in range(nu):
            u, value = tally.inputs[i], command[i]
            if unlikely(not (u.min <= value) & (value <= u.max)):
                if not np.isfinite(value):
                    progress.status, progress.step = NOT_FINITE, k
                    return
                asked, value = value, u.min if value < u.min else u.max
                command[i] = value
                if not clipped and abs(value - asked) > 1e-9 * u.working_range:  # or mere rounding
                    tally.shared[0].clipped += 1
                    clipped = True
            if actuated:
                value = actuate(memory.actuators[i], value, u.min, u.max)
            _hold(plant, us, history, (i, first, j), value, u)
        if rig:
            _call_rig(wiring, memory, slopes, j, np.int64(k))
            for i in range(nu):
                delivered = memory.us[i, j + uint64(1)]
                _hold(plant, us, history, (i, first, j), delivered, tally.inputs[i])

        if stepper:
            for i in range(uint64(len(memory.sources))):
                memory.sources[i] = history[(k + i * plant.spacing) & plant.mask]
            call(stepper, (wiring.stepper_memory, memory.sources, y))
            first_output = y[0]
            if np.isnan(first_output):
                progress.status, progress.step = DIVERGED, k
                return
        elif not delayed:
            y[0] = first_output = advance(plant, memory.x, history, k, y, ny)


def block_for(
    plant: SampledPlant, wiring: Wiring, memory: Memory, tally: Tally, slopes: Array, law: Facts
) -> int:
    """The address of the quickest `_simulate` that is worth compiling.

    Given the facts of a `law`, it is made for that law and these sizes. Otherwise one serves all
    plain loops, and another all the rest.
    """
    facts: dict[str, Any] = {}
    ny, nu, linear = len(memory.y), len(memory.us), not (wiring.rig or wiring.stepper)
    if tailored := bool(linear and law):
        facts = dict(law, framed=1, slow=0, rig=0, stepper=0, outputs=ny, inputs=nu)
        facts |= {"lags": len(plant.lags), "panels": len(plant.panels)}
        facts |= {"sensors": len(memory.sensors), "actuators": len(memory.actuators)}
        facts["delayed"] = int(plant.n_delayed >= nu)
        facts["fractional"] = int(plant.lags["older"].any())
        if not slopes[:, : None if wiring.measures else ny].any():
            facts["sloped"] = 0
        if wiring.steps_per_sample == 1:
            facts["every"] = 1
    elif linear and ny == 1 and not len(memory.actuators):
        facts = {"rig": 0, "stepper": 0, "outputs": 1, "actuators": 0}
    example = plant, wiring, memory, tally, Stretch(0, memory.ys, memory.ys), memory.signals, 0, 0
    return _simulate.address(tuple(facts.items()), example, tailored)


@inlined
def _write_loads(plant: SampledPlant, memory: Memory, slopes: Array, start: int, n: Any) -> None:
    """The block's disturbances go into the history ahead of its steps."""
    for c in range(len(memory.load_nominals)):
        column, rest = len(memory.y) + c, memory.load_nominals[c]
        load, slope = memory.signals[column], slopes[column]
        at = (uint64(start) + uint64(len(memory.us) + c) * plant.spacing) & plant.mask
        for j in range(n):
            memory.history[at + j] = on_line(load, slope, j) - rest


@inlined
def _record(memory: Any, record: Array, column: int, n: int) -> None:
    ny = len(memory.y)
    for row in range(len(record)):
        source, skipped = (memory.ys[row], 0) if row < ny else (memory.us[row - ny], 1)
        for j in range(uint64(n)):
            record[row, uint64(column) + j] = source[uint64(skipped) + j]


@SameTypes
@partial(hot_kernel, loops="long")
def run_steps(
    block: int,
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
    """Run from step `first` up to `last`, both within the stretch. `block` is from `block_for`.

    A block ends at a multiple of BLOCK or with its piece of the schedule, so that the rounding of
    the sums does not depend on how the caller cuts up the run.
    """
    ny, progress, signals = len(memory.y), memory.progress[0], memory.signals
    first_price, start = ny + len(memory.load_nominals), first
    while start < last:
        progress.piece += start == schedule.starts[progress.piece + 1]
        piece = progress.piece
        end = min(last, schedule.starts[piece + 1], (start // BLOCK + 1) * BLOCK)
        n, slopes = uint64(end - start), schedule.slopes[piece]
        for c in range(len(signals)):
            signals[c] = schedule.values[piece, c] + slopes[c] * (start - schedule.starts[piece])
        _show_signals(wiring, signals, slopes, uint64(0))
        _write_loads(plant, memory, slopes, start, n)

        call_kernel(block, ((plant, wiring, memory, tally, stretch, slopes, start, end),))
        if progress.status:
            return
        heed_signals()
        for o in range(ny):
            output, event = tally.outputs[o], tally.events[event_of_piece[piece]]
            if not abs(memory.y[o]) < output.runaway:
                progress.status, progress.step = DIVERGED, end
                return
            tally_output(output, event, o == 0, memory.ys[o], start, n, signals[o], slopes[o])
            tally_limits(output, memory.ys[o], n, signals, slopes)
        if len(tally.zones):
            tally_inputs(tally, memory.us, n, signals, slopes, first_price)
        _record(memory, stretch.record, start - stretch.start, n)
        flush_tiny(memory.x)
        start = end
