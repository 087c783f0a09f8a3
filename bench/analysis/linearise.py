"""A compiled law as a linear controller, by finite differences of the code that is simulated.

The loop settles at a load and is then opened: the law runs on with its readings held, once as they
are and once with one of them nudged for a sample. The difference is the law's impulse response.
Unlike a Jacobian, it asks nothing of how the law keeps its state, such as a dead time in a ring.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from bench.analysis.stability.loads import OperatingPoint, operating_points, resting
from bench.case.entry import Entry
from bench.loop.experiment import Experiment
from bench.loop.run import Run
from bench.loop.schedule import Schedule
from controllers.core.compiled import CompiledController
from controllers.core.contract import Sample
from controllers.core.problem import Problem
from controllers.core.scales import settling_time
from plants.dynamics.path import Roots
from plants.hardware.instruments import Actuator, Sensor
from plants.hardware.valve import flow, valve_of
from plants.jit.calls import call
from plants.jit.compiled import hot_kernel
from plants.variables import Array, Input

# As shares of the output's size: the nudge, and the errors at which a law is tried if it does not
# answer at the settled state, as where it has a gap or rests on a limit.
NUDGE, OFFSETS = 1e-6, (3e-3, -3e-3, 3e-2, -3e-2, 0.1, -0.1)
# A load is held for a settling time at once, until nothing moves or this often.
MOST_HOLDS, MOST_STEPS_PER_HOLD = 8, 250_000
# The lengths of a response, in samples.
SHORTEST, USUAL, LONGEST = 8, 512, 2**19


@dataclass(frozen=True)
class Impulse:
    """The response of one command to one error: `head`, and then (level + slope · k) · decay^k."""

    head: Array
    level: float = 0.0
    slope: float = 0.0
    decay: float = 1.0

    def response(self, angles: Array) -> Roots:
        """At these frequencies, in radians for each sample."""
        back, lag = np.exp(-1j * angles), -np.expm1(math.log(self.decay) - 1j * angles)
        tail = self.level / lag + self.slope * back / lag**2
        return np.polyval(self.head[::-1], back) + back ** len(self.head) * tail


@dataclass(frozen=True)
class LinearLaw:
    """The law near one state."""

    #: By (input, output), for the commands that answer.
    impulses: dict[tuple[int, int], Impulse]
    #: What each input delivers for a unit of its command there.
    valve_gains: Array
    at_rest: bool
    #: The share of the outputs' sizes by which their readings were moved from that state.
    offset: float


def linearised(entry: Entry, experiment: Experiment, problem: Problem) -> list[LinearLaw]:
    """At rest and at each operating point, wherever the law is linear. Empty for other code."""
    if not isinstance(entry.controller, CompiledController) or entry.relay:
        return []
    lags = [sensor.lag for sensor in experiment.sensors]
    quiet = replace(
        experiment,
        plant=experiment.plant.linear,
        sensors=tuple(Sensor(lag=lag) for lag in lags),
        actuators=tuple(Actuator() for _ in experiment.actuators),
        events=(),
        switching=False,
    )
    every, rest = entry.steps_per_sample, resting(quiet)
    steps = min((settling_time(problem) + 8 * max(lags)) / quiet.step, MOST_STEPS_PER_HOLD)
    hold = max(math.ceil(steps / every), 30) * every
    laws: list[LinearLaw] = []
    for load in [None, *(load for load in operating_points(quiet, problem) if not load.output)]:
        schedule = _towards(load or OperatingPoint(rest, 0 * rest), rest, hold)
        characterizes = entry.traits.characterizes
        run = Run(
            replace(quiet, schedule=schedule), entry.controller, every, characterizes=characterizes
        )
        if not (bound := run.bound_law()):  # a `step` of its own may do anything with the law
            return []
        run.connect(bound)
        # At rest, rounding alone would carry an unstable loop away.
        settled = _settles(run, hold if load else 1)
        if not run.progress.status:
            laws += _OpenLoop(run, problem, hold // every).laws(settled, load is None)
    return laws


def _towards(load: OperatingPoint, rest: Array, hold: int) -> Schedule:
    """A step might throw an unstable plant out of reach, so the load comes as a ramp."""
    slopes = np.array([(load.level - rest) / hold, load.change])
    return Schedule(np.array([0, hold, MOST_HOLDS * hold]), np.array([rest, load.level]), slopes)


def _settles(run: Run, hold: int) -> bool:
    commands, start = run.wiring.command, run.wiring.command.copy()
    for first in range(0, MOST_HOLDS * hold, hold):
        before = commands.copy()
        run.skip(first, first + hold)
        moved, travelled = np.abs(commands - before), np.abs(commands - start)
        if np.all(moved <= 1e-6 * travelled):
            return True
    return bool(np.all(moved <= 1e-3 * travelled))


class _Wires(NamedTuple):
    law: int
    parameters: Array
    state: Array
    measurements: Array
    setpoints: Array
    measured: Array
    command: Array
    lower: Array
    upper: Array
    #: Of the equipment's status, or empty. A law may integrate by way of it.
    delivered: Array
    valve_gains: Array


class _Nudge(NamedTuple):
    output: int
    size: float
    start: int
    stop: int


_NO_NUDGE = _Nudge(0, 0.0, 0, 0)


class _OpenLoop:
    """The law of a run, cut off from the plant. Each trial starts where the run stopped."""

    def __init__(self, run: Run, problem: Problem, hold: int) -> None:
        wiring, self._sizes = run.wiring, run.experiment.sizes
        self._inputs, self._characterizes = problem.inputs, run.characterizes
        self._nominal = problem.plant.variables.output_nominals
        self._saved = [(part, part.copy()) for part in (wiring.parameters, wiring.state, run.data)]
        self._wires = _Wires(
            wiring.law,
            wiring.parameters,
            wiring.state,
            wiring.measurements,
            wiring.setpoints,
            wiring.measured,
            wiring.command,
            problem.lower,
            problem.upper,
            Sample(run.data, run.layout).delivered if run.rig else np.empty(0),
            self._valve_gains(wiring.command),
        )
        # A law that models the plant may do nothing new until a dead time has passed.
        delay = max(path.delay for path in problem.paths) / (run.every * run.experiment.step)
        self._shortest = min(USUAL + math.ceil(4 * delay), LONGEST)
        self._longest = min(max(MOST_HOLDS * hold, self._shortest), LONGEST)

    def laws(self, settled: bool, at_rest: bool) -> Iterator[LinearLaw]:
        """A loop that does not settle swings about its setpoints, so the readings are put there."""
        readings = (self._wires.measurements if settled else self._wires.setpoints).copy()
        answered: set[tuple[int, int]] = set()
        for offset in (0.0, *OFFSETS):
            held = readings - offset * self._sizes
            impulses = self._impulses(held)
            if impulses.keys() - answered:
                answered |= impulses.keys()
                valve_gains = self._valve_gains(self._commands(held, 1)[0])
                yield LinearLaw(impulses, valve_gains, at_rest, abs(offset))

    def _impulses(self, readings: Array) -> dict[tuple[int, int], Impulse]:
        """Empty if the law is not linear there."""
        length = self._shortest
        while True:
            plain = self._commands(readings, length)
            usable = _unbroken(plain)
            if usable < SHORTEST:
                return {}
            last_try, impulses = usable < length or length == self._longest, {}
            final = last_try and usable >= self._longest // MOST_HOLDS
            for output in range(len(readings)):
                if not (found := self._differences(readings, output, plain[:usable])):
                    return {}
                responses, noises = found
                for index in np.flatnonzero(np.abs(responses).max(axis=0) > noises).tolist():
                    impulses[index, output] = _impulse(responses[:, index], noises[index], final)
            if all(impulses.values()):
                return cast(dict[tuple[int, int], Impulse], impulses)
            if last_try:
                return {}
            length = min(8 * length, self._longest)

    def _differences(
        self, readings: Array, output: int, plain: Array
    ) -> tuple[Array, Array] | None:
        """The commands' responses to one error, a row for each sample, and their rounding errors.

        A second nudge is smaller, later, of the other sign, and held for half of the trial. The
        first one's response does not predict it where the law has a corner, limits a rate, skips
        samples, or resets an integral as a derivative's kick swings back.
        """
        reading, length = readings[output], len(plain)
        size = NUDGE * (self._sizes[output] + abs(reading - self._nominal[output]))
        size += 1e-9 * abs(reading)  # well above its rounding
        first = (plain - self._commands(readings, length, _Nudge(output, size, 0, 1))) / size
        held = length // 2
        nudge = _Nudge(output, -size / 2, 1, 1 + held)
        second = (self._commands(readings, length, nudge) - plain)[1:] / size
        peaks = np.abs(first).max(axis=0)
        noises = 1e-7 * peaks + 1e-14 * np.abs(plain).max(axis=0) / size
        stepped = np.cumsum(first[:-1], axis=0) / 2
        stepped[held:] = stepped[held:] - stepped[:-held]
        # Summed, or an integrator's small share of each sample would go unseen.
        predicted = np.cumsum(stepped, axis=0)
        missed = np.abs(np.cumsum(second, axis=0) - predicted)
        samples = np.arange(1, length)[:, None]
        allowed = 0.01 * (np.abs(predicted) + peaks) + noises * samples * np.minimum(samples, held)
        return (first, noises) if np.all(missed <= allowed) else None

    def _commands(self, readings: Array, length: int, nudge: _Nudge = _NO_NUDGE) -> Array:
        for part, saved in self._saved:
            part[:] = saved
        commands = np.empty((length, len(self._inputs)))
        _drive(self._wires, readings, nudge, commands)
        return commands

    def _valve_gains(self, commands: Array) -> Array:
        if self._characterizes:
            return np.ones(len(commands))
        return np.array([*map(_valve_gain, self._inputs, commands)])


@hot_kernel
def _drive(wires: _Wires, readings: Array, nudge: _Nudge, commands: Array) -> None:
    y, u = wires.measurements, wires.command
    for k in range(len(commands)):
        for j in range(len(y)):
            y[j] = readings[j]
        if nudge.start <= k < nudge.stop:
            y[nudge.output] += nudge.size
        for i in range(len(u)):
            commands[k, i] = u[i]
        call(wires.law, (wires.parameters, wires.state, y, wires.setpoints, wires.measured, u))
        for i in range(len(u)):
            if not math.isnan(u[i]):
                u[i] = min(max(u[i], wires.lower[i]), wires.upper[i])
            if len(wires.delivered):
                wires.delivered[i] += wires.valve_gains[i] * (u[i] - commands[k, i])
            commands[k, i] = u[i]


def _valve_gain(u: Input, position: float) -> float:
    if u.equipment.characteristic == "linear":
        return 1.0
    valve, reach = valve_of(u), 1e-4 * (u.max - u.min)
    low, high = max(position - reach, u.min), min(position + reach, u.max)
    return (flow(valve, high) - flow(valve, low)) / (high - low)


def _unbroken(commands: Array) -> int:
    """How many samples pass before a drifting command stops at a limit, or another one starts."""
    changes = np.abs(np.diff(commands, axis=0))
    still, moving = changes == 0, changes > 1e-12 * np.abs(commands).max(axis=0)
    breaks = np.flatnonzero(((still[:-1] & moving[1:]) | (moving[:-1] & still[1:])).any(axis=1))
    return int(breaks[0]) if len(breaks) else len(commands)


def _impulse(response: Array, noise: float, final: bool) -> Impulse | None:
    """None unless the second half follows a tail. A level tail is an integrator.

    A rising tail is two integrators, and a falling one a slow lag. Either may also be a filter on
    its way to a level, so they count only in a `final` response, which is long enough to tell.
    """
    half = len(response) // 2
    middle, end, since = response[half], response[-1], np.arange(len(response)) - half
    tail, slope, decay = np.full(len(response), end if abs(end) > noise else 0.0), 0.0, 1.0
    if final and abs(end - middle) > 1e-3 * abs(end) + noise:
        if 0 < end / (middle or end) < 1:
            decay = (end / middle) ** (1 / since[-1])
            tail = middle * decay**since
        else:
            slope = (end - middle) / since[-1]
            tail = middle + slope * since
    allowed = (1e-2 if final else 1e-4) * np.abs(tail) + noise
    length = np.flatnonzero(np.abs(response - tail) > allowed).max(initial=-1) + 1
    return Impulse(response[:length], tail[length], slope, decay) if length <= half else None
