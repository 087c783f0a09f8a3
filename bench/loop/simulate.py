"""One run of one controller in an experiment."""

import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bench.loop import kernel
from bench.loop.callbacks import Callback, ControllerCallback, PlantCallback, ShapeError
from bench.loop.experiment import Experiment
from bench.loop.tally import EVENT, INPUT, OUTPUT, SHARED, Tally
from controllers.core.compiled import CompiledController
from controllers.core.contract import Controller, Forecast, Layout
from plants.discrete import DelayedModel
from plants.hardware import actuators_at_rest, sensors_at_rest
from plants.sampled import SampledPlant
from plants.variables import Array

# Steps between returns to Python, where Ctrl-C is noticed and the record is handed over.
CHUNK = 256 * kernel.BLOCK
# An output this many spans from nominal has run away.
RUNAWAY = 1e9
# A limit counts as violated, for the time, beyond this share of the output's band.
SLACK = 0.1

#: Takes the first step's number, and a row of true values for each output and then each input.
Recorder = Callable[[int, Array], None]
_NOTHING = np.empty(0, np.uint8)


@dataclass
class Outcome:
    status: str
    message: str = ""
    tally: Tally | None = None
    fallbacks: int = 0
    #: How long each call of `step` took. Empty for a law that ran inside the compiled loop.
    nanoseconds: Sequence[int] = ()


def simulate(
    experiment: Experiment,
    controller: Controller,
    steps_per_sample: int,
    recorder: Recorder | None = None,
    *,
    through_python: bool = False,
    most_samples: int | None = None,
) -> Outcome:
    """`through_python` calls `step` even where the law could run inside the compiled loop."""
    try:
        controller.reset()
        run = _Run(experiment, controller, steps_per_sample, through_python)
    except (Exception, SystemExit) as error:
        return Outcome("error", describe(error))
    n_steps = experiment.schedule.n_steps
    if most_samples is not None:
        n_steps = min(n_steps, most_samples * steps_per_sample)
    rows = len(run.memory.ys) + len(run.memory.us) if recorder else 0
    record = np.empty((rows, min(CHUNK, n_steps)))
    for first in range(0, n_steps, CHUNK):
        last = min(first + CHUNK, n_steps)
        schedule = experiment.schedule, experiment.event_of_piece
        kernel.run_steps(
            run.plant, run.wiring, run.memory, run.tally, *schedule, first, last, record
        )
        if run.progress[kernel.STATUS]:
            return run.failure()
        if recorder:
            recorder(first, record[:, : last - first])
    timings = run.controller.nanoseconds if run.controller else ()
    return Outcome("ok", "", run.tally, int(controller.fallbacks), timings)


def describe(error: BaseException) -> str:
    """The exception on one line, with the last place in the user's own code that it passed."""
    ours = Path(__file__).parents[2]
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if "site-packages" not in frame.filename
        and not frame.filename.startswith(
            ("<frozen", *(str(ours / p) for p in ("bench", "plants")))
        )
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:400]}{place}"


class _Run:
    def __init__(
        self, experiment: Experiment, controller: Controller, every: int, through_python: bool
    ) -> None:
        variables, step = experiment.plant.variables, experiment.step
        ny, nu, nd = len(variables.outputs), len(variables.inputs), len(variables.disturbances)
        nominals = np.concatenate([variables.output_nominals, variables.source_nominals])
        self.step, self.progress, self.tally = step, np.zeros(3, np.int64), _new_tally(experiment)

        sampled = experiment.plant.sampled(step)
        self.plant = sampled if isinstance(sampled, SampledPlant) else _no_plant(ny, nu + nd)
        self.memory = memory = kernel.Memory(
            *self.plant.at_rest(),
            np.zeros(ny),
            np.zeros(nd),
            actuators_at_rest(experiment.actuators, nominals[ny : ny + nu], step),
            sensors_at_rest(experiment.sensors, nominals[:ny], step, experiment.seed),
            np.empty((ny, kernel.BLOCK)),
            np.empty((nu, kernel.BLOCK + 1)),
            np.empty(ny + nd + nu),
            nominals,
        )
        self.stepper = None
        if not isinstance(sampled, SampledPlant):
            sources = memory.history[: nu + nd]
            self.stepper = PlantCallback(sampled, sources, memory.y, nominals, self.progress)

        layout = Layout.of(ny, nu, nd)
        data = np.full(layout.prices.stop, np.nan)
        data[layout.previous] = nominals[ny : ny + nu]
        self.controller, parameters, state = None, _NOTHING, _NOTHING
        forecast = _forecast(experiment) if controller.sees == "forecast" else None
        if bound := None if through_python else controller._bound_law(forecast):
            law, parameters, state = bound.address, *(part.view(np.uint8) for part in bound[1:])
        else:
            self.controller = ControllerCallback(
                controller, data, layout, forecast, step, self.progress
            )
            law = self.controller.address
        self.wiring = kernel.Wiring(
            law,
            self.controller is None,
            every,
            controller.sees != "feedback",
            parameters,
            state,
            data[layout.measurements],
            data[layout.setpoints],
            data[layout.previous],
            data[layout.disturbances.start :],
            self.stepper.address if self.stepper else 0,
            self.progress,
        )

    def failure(self) -> Outcome:
        when = f"At time {self.progress[kernel.STEP] * self.step:.6g}"
        status = self.progress[kernel.STATUS]
        if error := _error_of(self.stepper):
            return Outcome("diverged", f"{when}, the plant failed. {describe(error)}")
        if status == kernel.DIVERGED or not np.isfinite(self.memory.y).all():
            return Outcome("diverged", f"{when}, the output had run away.")
        if status == kernel.NOT_FINITE:
            return Outcome("nan", f"{when}, step returned {self.wiring.command.tolist()}.")
        error = _error_of(self.controller)
        if error is None:  # Ctrl-C came as the callback was being entered
            raise KeyboardInterrupt
        if isinstance(error, ShapeError):
            return Outcome("shape", f"{when}, {error}")
        return Outcome("error", f"{when}, {describe(error)}")


def runs_compiled(controller: Controller) -> bool:
    """A subclass with a `step` of its own must have that called."""
    return type(controller).step is CompiledController.step


def _error_of(callback: Callback | None) -> BaseException | None:
    error = callback.error if callback else None
    if isinstance(error, KeyboardInterrupt):
        raise error
    return error


def _no_plant(n_outputs: int, n_sources: int) -> SampledPlant:
    """Stands in for a Python plant. Its history is a single row: the present sources."""
    model = DelayedModel(np.zeros((0, 0)), np.zeros((n_outputs, 0)), (), (), n_sources, 1.0)
    plant = SampledPlant.from_model(model)
    return plant._replace(mask=plant.stride - np.uint64(1))


def _forecast(experiment: Experiment) -> Forecast:
    schedule, step, (_, loads, prices) = experiment.schedule, experiment.step, experiment.columns

    def forecast(times: ArrayLike) -> tuple[Array, Array]:
        steps = np.minimum(np.asarray(times) / step + 1e-6, schedule.n_steps).astype(np.int64)
        signals = schedule.at(steps)
        return signals[..., loads], signals[..., prices]

    return forecast


def _new_tally(experiment: Experiment) -> Tally:
    variables = experiment.plant.variables
    outputs = np.zeros(len(variables.outputs), OUTPUT)
    outputs["band"], outputs["slack"] = experiment.bands, SLACK * experiment.bands
    outputs["runaway"] = RUNAWAY * experiment.spans
    outputs["min"] = [-np.inf if y.min is None else y.min for y in variables.outputs]
    outputs["max"] = [np.inf if y.max is None else y.max for y in variables.outputs]
    inputs = np.zeros(len(variables.inputs), INPUT)
    for field in ("min", "max", "nominal"):
        inputs[field] = [getattr(u, field) for u in variables.inputs]
    inputs["final"] = inputs["extreme"] = inputs["nominal"]
    inputs["direction"] = experiment.directions
    events = np.zeros(len(experiment.events) + 1, EVENT)
    events["last_outside"] = -1
    return Tally(
        outputs, inputs, events, np.zeros(1, SHARED), *np.zeros((2, kernel.BLOCK), np.int64)
    )
