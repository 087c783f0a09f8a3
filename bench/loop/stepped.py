"""A run that its caller takes one sample at a time."""

from functools import cache
from typing import Any

from numba import types

from bench.loop import kernel
from bench.loop.experiment import Experiment
from bench.loop.manual import Phase
from bench.loop.run import Run
from controllers.core.contract import BoundLaw, Controller, Sample
from plants.jit.compiled import c_function


class SteppedRun(Run):
    """It waits at each sample, with the measurements taken, for `command` to be written.

    `controller` is never asked for a move. It only says what may be seen.
    """

    def __init__(
        self, experiment: Experiment, controller: Controller, every: int, characterizes: bool
    ) -> None:
        super().__init__(experiment, controller, every, characterizes=characterizes)
        self.connect(BoundLaw(_idle_law().address, bytearray(), bytearray()))
        self.command, self.reached, self.n_steps = (
            self.wiring.command,
            0,
            experiment.schedule.n_steps,
        )
        self._held = self.command.copy()
        if self.operator:  # the caller sees `now.previous`, and has no `take_over`
            self.wirings[Phase.TAKING_OVER] = self.wiring
        # The loop stops at a Python law that does not answer, just after it has measured.
        self._unanswered = self.wiring._replace(compiled=False, steps_per_sample=1)
        # By then the sensors have moved, and so has a plant whose inputs all have a dead time.
        moved = self.memory.sensors, self.memory.x, self.memory.y
        self._moved = [part.data.cast("B") for part in moved if part.size]
        # One step longer, so that the end of the run can be measured too.
        schedule, events = experiment.pieces
        self.pieces = schedule._replace(starts=schedule.starts.copy()), events
        self.pieces[0].starts[-1] += 1
        self._drawn = 0
        self._draw()
        self._measure()

    def sample(self) -> Sample:
        forecast = self.forecast and self.forecast.issued(self.reached)
        return Sample(self.window.visible.copy(), self.layout, forecast)

    def hold(self) -> None:
        """Run on to the next sample, or to the end, unless `progress.status` says otherwise."""
        last = min(self.reached + self.every, self.n_steps)
        if self.operator and self.operator.phase_at(self.reached)[0] == Phase.MANUAL:
            self.command[:] = self._held
        while self.reached < last:
            self.reached = self.take(self._stretch, self.reached, min(last, self._drawn))
            if self.progress.status:
                return
            self._draw()
        if self.operator:
            self._held[:] = self.command
        self._measure()

    def _measure(self) -> None:
        """The loop will measure this step again, so whatever it moved is put back."""
        step, before = self.reached, [bytes(part) for part in self._moved]
        parts = self.memory, self.tally, *self.pieces, self._stretch
        kernel.run_steps(self.block, self.plant, self._unanswered, *parts, step, step + 1)
        for part, content in zip(self._moved, before, strict=True):
            part[:] = content
        self.progress.status, self.data[0] = kernel.OK, step * self.experiment.step

    def _draw(self) -> None:
        """More noise, once the run has reached the end of what was drawn."""
        first = self.reached
        if first == self._drawn:
            self._drawn += self._noise.values.shape[1]
            self._noise.draw(first, self._drawn)
            self._stretch = kernel.Stretch(first, self._noise.values, self._record)


def _leave_command() -> None:
    pass


@cache
def _idle_law() -> Any:
    return c_function(_leave_command, types.void(), _nrt=False)
