"""All that one run needs, laid out for the compiled loop."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bench.loop import kernel
from bench.loop.callbacks import ControllerCallback, Window
from bench.loop.experiment import Experiment
from bench.loop.forecast import UnissuedError, forecast_of
from bench.loop.manual import Operator, Phase
from bench.loop.rig import Rig
from bench.loop.tally import STATE, Tally, new_tally
from controllers.core.contract import BoundLaw, Controller, Layout, Sample, traits_of
from plants.dynamics.sampled import SampledPlant
from plants.hardware.instruments import actuators_at_rest, sensors_at_rest
from plants.hardware.noise import Noise
from plants.variables import Array

# The steps whose noise is drawn at once, and whose record is handed over at once.
CHUNK = 256 * kernel.BLOCK
# The compiled loop holds the interpreter. It returns about this often, in seconds, so that other
# threads get their turn: a progress bar's, or a cluster worker's heartbeat.
TURN = 0.05
# From so many steps on, a run gets a loop of its own. The disk cache keeps that for the next.
LONG = 1_000_000
MOST_TIMINGS = 1_000_000
_NOTHING = np.empty(0, np.uint8)


class Run:
    """The plant at rest, and a controller that has been reset. `connect` joins the two.

    `characterizes` overrules the controller's trait, as its table in the case may.
    """

    def __init__(
        self,
        experiment: Experiment,
        controller: Controller,
        every: int,
        recorded: bool = False,
        characterizes: bool | None = None,
    ) -> None:
        controller.reset()
        #: What this run shows the controller, whatever that makes of its own `sees` later.
        self.sees = controller.sees
        self.characterizes = (
            traits_of(controller).characterizes if characterizes is None else characterizes
        )
        self.controller, self.every = controller, every
        variables, step = experiment.plant.variables, experiment.step
        ny, nu, nd = len(variables.outputs), len(variables.inputs), len(variables.disturbances)
        outputs, sources = variables.output_nominals, variables.source_nominals
        self.progress, self.tally = kernel.Progress(), new_tally(experiment, kernel.BLOCK)
        #: What the controller's Python code has raised.
        self.errors: list[BaseException] = []
        manual = experiment.manual
        self.operator = manual and Operator(experiment, manual, every, self.characterizes)

        actuators = actuators_at_rest(experiment.actuators, sources[:nu], step)
        bypasses = manual is not None and manual.delivered and len(actuators) > 0
        rigged = experiment.equipped or controller.reads_status or bypasses
        self.layout = layout = Layout.of(ny, nu, nd - experiment.unseen, variables, rigged)
        self.data = data = np.full(layout.prices.stop, np.nan)
        self.rig: Rig | None = None
        if rigged:
            told = (
                data[layout.status],
                data[layout.prices if self.sees != "feedback" else slice(0)],
            )
            self.rig = Rig(experiment, self.characterizes, *told, self.tally.reach)
        data[layout.previous] = self.rig.resting if self.rig else sources[:nu]

        sampled = experiment.plant.sampled(step)
        if isinstance(sampled, SampledPlant):
            self.plant, self.stepper = sampled, None
        else:
            self.plant, self.stepper = SampledPlant.empty(nu + nd), sampled
        first = self.stepper.first.copy() if self.stepper else np.zeros(ny)
        self.memory = kernel.Memory(
            *self.plant.at_rest(),
            first,
            outputs,
            sources[nu:],
            actuators[:0] if rigged else actuators,
            sensors_at_rest(experiment.sensors, outputs + first, step),
            np.empty((ny, kernel.BLOCK)),
            np.empty((nu, kernel.BLOCK + 1)),
            np.empty(experiment.schedule.values.shape[1]),
            np.empty(nu + nd),
            np.frombuffer(memoryview(self.progress), kernel.PROGRESS),
        )
        self._n_recorded = ny + nu if recorded else 0
        self.follow(experiment)
        self._steps_per_turn = kernel.BLOCK * 4
        self.forecast = forecast_of(experiment) if self.sees == "forecast" else None

    def follow(self, experiment: Experiment) -> None:
        """A run that has `changing` arrays may go on under another schedule without events."""
        self.experiment, self.pieces = experiment, experiment.pieces
        longest = min(CHUNK, experiment.schedule.n_steps)
        self._noise = Noise(experiment.sensors, experiment.step, experiment.seed, longest)
        self._record = np.empty((self._n_recorded, longest))

    def changing(self, law: BoundLaw | None) -> list[Any]:
        """The bytes whose copies take the run back, apart from its sums. Empty if none can."""
        if not (law and law.changing) or self.stepper or self.operator or self.forecast:
            return []
        memory = self.memory
        parts = [*law.changing, self.data, memory.x, memory.history, memory.y, memory.progress]
        parts += [memory.sensors, self.rig.actuators if self.rig else memory.actuators]
        parts += [self.wiring.rig_memory]
        return [np.frombuffer(part, np.uint8) for part in parts if len(part)]

    def nudge(self, output: int, size: float) -> None:
        """From here on, a sensor without noise reads as if its output were higher by so much."""
        self._noise.values[output] = size
        if len(self.memory.sensors):  # the step has to come through its lag
            self.memory.sensors["lagged"][output] -= size

    def bound_law(self) -> BoundLaw | None:
        try:
            return self.controller.bind_to_loop(self.forecast)
        except UnissuedError:  # it would read one forecast for the whole run
            return None

    def connect(self, law: BoundLaw | None, n_steps: int = 0) -> None:
        """From here on the loop calls `law`, or else the controller's `step`.

        If the `n_steps` to come are many, it is compiled for this law and these sizes.
        """
        data, layout, stepper, experiment = self.data, self.layout, self.stepper, self.experiment
        # A bound law counts its samples from the first, and so has the lead-in on its clock.
        origin = 0 if law else experiment.origin
        if self.forecast:
            self.forecast.start_clock_at(origin)
        visible = data[: layout.previous.stop] if self.sees == "feedback" else data
        self.window = Window(visible, layout, self.forecast, experiment.step, origin)
        self.callback = None
        if law is None:
            self.callback = self._calling(self.controller.step)
            law = BoundLaw(self.callback.address, _NOTHING, _NOTHING)
        self.wiring = kernel.Wiring(
            **_calls(law),
            compiled=self.callback is None,
            steps_per_sample=int(self.every),
            measures=self.sees != "feedback",
            measurements=data[layout.measurements],
            setpoints=data[layout.setpoints],
            command=data[layout.previous],
            measured=data[layout.disturbances.start :],
            first_measured=experiment.seen_loads.start,
            stepper=stepper.address if stepper else 0,
            stepper_memory=stepper.memory if stepper else _NOTHING,
            rig=self.rig.address if self.rig else 0,
            rig_memory=self.rig.parts._memory if self.rig else _NOTHING,
        )
        facts = law.facts() if law.facts and n_steps >= LONG and not self.operator else ()
        parts = self.plant, self.wiring, self.memory, self.tally
        self.block = kernel.block_for(*parts, self.pieces[0].slopes, facts)
        if self.operator:
            self._returning = self._calling(self._take_over)
            operated = _calls(self.operator.law)
            self.wirings = {
                Phase.AUTOMATIC: self.wiring,
                Phase.MANUAL: self.wiring._replace(**operated, compiled=True, steps_per_sample=1),
                Phase.TAKING_OVER: self.wiring._replace(
                    law=self._returning.address, compiled=False, framed=False
                ),
            }

    def _calling(self, control: Callable[[Sample], ArrayLike]) -> ControllerCallback:
        n_samples = self.experiment.schedule.n_steps / self.every
        spacing = self.every * math.ceil(n_samples / MOST_TIMINGS)
        return ControllerCallback(control, self.window, self.progress, self.errors, spacing)

    def _take_over(self, now: Sample) -> ArrayLike:
        self.controller.take_over(now)
        return self.controller.step(now)

    def advance(self, first: int, last: int) -> Array:
        """Take up to CHUNK steps, unless `progress.status` says otherwise. Returns their record."""
        self._noise.draw(first, last)
        stretch = kernel.Stretch(first, self._noise.values, self._record)
        start = first
        while start < last and not self.progress.status:
            began = perf_counter()
            end = self.take(stretch, start, min(start + self._steps_per_turn, last))
            blocks = (end - start) / kernel.BLOCK * min(TURN / (perf_counter() - began + 1e-9), 64)
            start, self._steps_per_turn = end, kernel.BLOCK * math.ceil(blocks)
        return self._record[:, : last - first]

    def take(self, stretch: kernel.Stretch, first: int, last: int) -> int:
        """Go towards `last` for as long as one and the same law is in charge. Returns that step."""
        parts = self.memory, self.tally, *self.pieces, stretch
        if self.operator is None:
            kernel.run_steps(self.block, self.plant, self.wiring, *parts, first, last)
            return last
        phase, end = self.operator.phase_at(first)
        last, shared = min(last, end), self.tally.shared[0]
        opposing, together = shared["opposing"], shared["shared"]
        self.operator.go_to(first)
        if self.rig:
            self.rig.parts.bypassed = phase == Phase.MANUAL and self.operator.delivered
        kernel.run_steps(self.block, self.plant, self.wirings[phase], *parts, first, last)
        if phase == Phase.MANUAL:
            shared["opposing_in_manual"] += shared["opposing"] - opposing
            shared["shared_in_manual"] += shared["shared"] - together
        return last

    def totals(self) -> Tally:
        """The tally, with what the equipment's meters know better."""
        for index, meter in enumerate(self.rig.parts.meters if self.rig else ()):
            sums = self.tally.inputs[index]
            sums["peak_mean"] = meter.peak
            if len(meter.values):
                sums["spend"] = meter.energy / meter.hours
        return self.tally

    def skip(self, first: int, last: int) -> None:
        """Take any number of steps."""
        for start in range(first, last, CHUNK):
            if not self.progress.status:
                self.advance(start, min(start + CHUNK, last))

    def skip_unscored(self, first: int, last: int) -> None:
        """Take any number of steps, and leave the sums as they were."""
        tally = self.tally
        parts = tally.outputs, tally.inputs, tally.events, tally.shared
        before = [part.copy() for part in parts]
        meters = list(self.rig.parts.meters) if self.rig else []
        readings = [(meter.energy, meter.peak, meter.area, meter.number) for meter in meters]
        self.skip(first, last)
        for meter, (energy, peak, area, number) in zip(meters, readings, strict=True):
            meter.energy, meter.peak = energy, peak
            meter.area = area if meter.number == number else 0.0
        for part, earlier in zip(parts, before, strict=True):
            for name in set(part.dtype.names) - STATE:
                part[name] = earlier[name]


def _calls(law: BoundLaw) -> dict[str, Any]:
    """The fields of a wiring that name its law."""
    parameters, state = (np.frombuffer(memory, np.uint8) for memory in (law.parameters, law.state))
    framed = law.facts is not None
    return {"law": int(law.address), "framed": framed, "parameters": parameters, "state": state}
