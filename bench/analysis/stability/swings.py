"""Quiet runs, and what their signals do in the end."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.analysis.stability.open_loop import calmed
from bench.case.entry import Entry
from bench.errors import InputError
from bench.loop.experiment import Experiment
from bench.loop.run import CHUNK, Run
from bench.loop.simulate import failure
from plants.errors import CrashError
from plants.jit.compiled import hot_kernel, inner
from plants.jit.hints import compact
from plants.variables import Array, Input

_ONE = np.ones(1)


class RunFailedError(Exception):
    """Its argument is the run's status."""


class QuietLoop:
    """One controller in a loop without noise, which can go back to any step.

    It keeps copies of the run's memory where it can, and otherwise runs again from rest.
    """

    def __init__(self, entry: Entry, experiment: Experiment) -> None:
        self.entry, self._experiment = entry, experiment
        self._changing: list[memoryview] = []
        self._copies: dict[int, list[bytes]] = {}
        #: Where the run stands, or None once it has left the schedule's own course.
        self._step: int | None = None

    def follow(self, experiment: Experiment, shared: int = 0) -> None:
        """It differs from the last one in its schedule alone, and only after `shared` steps."""
        self._experiment, self._step = experiment, None
        self._copies = {step: copy for step, copy in self._copies.items() if step <= shared}
        if self._changing:
            self._run.follow(self._experiment)

    def record(
        self, first: int, last: int, stride: int, output: int = 0, nudge: float = 0.0
    ) -> Array:
        """The outputs, then the inputs, at every `stride`-th step, with a step added at `first`."""
        self._go_to(first)
        run, self._step, parts = self._run, None, []
        if nudge:
            run.nudge(output, nudge)
        for start in range(first, last, CHUNK):
            signals = run.advance(start, min(start + CHUNK, last))
            if run.progress.status:
                raise RunFailedError(failure(run).status)
            parts.append(signals[:, (first - start) % stride :: stride].copy())
        if run.controller.fallbacks > last / run.every / 2:
            raise RunFailedError("solver")
        if nudge:
            run.nudge(output, 0.0)
        else:
            self._step = last
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def keep(self, step: int) -> None:
        """Make it quick to come back to this step."""
        if self._changing and step not in self._copies:
            self._go_to(step)
            self._copies[step] = [*map(bytes, self._changing)]

    def _go_to(self, step: int) -> None:
        latest = max([0, *(kept for kept in self._copies if kept <= step)])
        if self._step is not None and latest <= self._step <= step:
            latest = self._step
        elif self._changing:
            for part, copy in zip(self._changing, self._copies[latest], strict=True):
                part[:] = copy
        else:
            self._start()
        self._run.skip(latest, step)
        self._step = step

    def _start(self) -> None:
        entry, experiment = self.entry, calmed(self._experiment)
        if entry.controller is None:
            raise RunFailedError("undesigned")
        try:
            every, characterizes = entry.steps_per_sample, entry.traits.characterizes
            self._run = run = Run(experiment, entry.controller, every, True, characterizes)
            if getattr(experiment.plant, "drift", None) is not None:
                entry.controller.expect_no_drift()
            run.connect(law := run.bound_law())
        except CrashError as crash:
            raise InputError(f"plant: {crash}") from None
        except (Exception, SystemExit):
            raise RunFailedError("error") from None
        run.tally = run.tally._replace(zones=run.tally.zones[:0])
        self._changing, self._step = [memoryview(part) for part in run.changing(law)], 0
        self.keep(0)


def switched_by_design(inputs: Sequence[Input], values: Array) -> bool:
    """Whether all that move are switching equipment, told only to be at levels that it has.

    A controller that does this is a relay of its own accord. `values` has a row for each input.
    """
    if not any(u.equipment.switches for u in inputs):
        return False
    rows = zip(inputs, values, strict=True)
    moving = [(u, row) for u, row in rows if np.ptp(row) > 1e-3 * u.working_range]
    return bool(moving) and all(u.equipment.switches and _at_levels(u, row) for u, row in moving)


def _at_levels(u: Input, values: Array) -> bool:
    gap = (u.max - u.min) / (u.equipment.stages or 1)
    nearest = u.min + gap * np.rint((values - u.min) / gap)
    return bool(np.abs(values - nearest).max() < 1e-6 * u.working_range)


class Ending(NamedTuple):
    """What a signal does over its thirds."""

    range: float
    last_range: float
    #: How far it comes back after going one way. A drift or a decay has no swing.
    middle_swing: float
    last_swing: float
    #: Over those two thirds together.
    late_swing: float
    #: Of all rows, within the last two thirds.
    turns: int


def ending_of(signals: Array, units: Array = _ONE) -> Ending:
    """The largest figures of any row, each in its own unit."""
    return Ending._make(_ending(signals, units))


@hot_kernel
def _ending(signals: Array, units: Array) -> tuple[float, float, float, float, float, int]:
    compact()
    end, third = signals.shape[1], signals.shape[1] // 3
    whole = last_range = middle_swing = last_swing = late_swing = 0.0
    turns = 0
    for row in range(len(signals)):
        signal, unit = signals[row], units[row]
        extent, _ = _range_and_swing(signal)
        if extent > 0.0:  # most inputs stand at a limit
            for k in range(end - 2 * third + 2, end):
                turns += (signal[k] < signal[k - 1]) != (signal[k - 1] < signal[k - 2])
            _, middle = _range_and_swing(signal[end - 2 * third : end - third])
            _, late = _range_and_swing(signal[end - 2 * third :])
            last_extent, last = _range_and_swing(signal[end - third :])
            whole, last_range = max(whole, extent / unit), max(last_range, last_extent / unit)
            middle_swing = max(middle_swing, middle / unit)
            last_swing, late_swing = max(last_swing, last / unit), max(late_swing, late / unit)
    return whole, last_range, middle_swing, last_swing, late_swing, turns


@inner
def _range_and_swing(signal: Array) -> tuple[float, float]:
    """The larger and the smaller of the largest fall and the largest rise."""
    highest, lowest, fall, rise = -np.inf, np.inf, 0.0, 0.0
    for value in signal:
        highest, lowest = max(highest, value), min(lowest, value)
        fall, rise = max(fall, highest - value), max(rise, value - lowest)
    return max(fall, rise), min(fall, rise)
