"""One run of one controller in an experiment."""

import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bench.errors import InputError
from bench.loop import kernel
from bench.loop.callbacks import ShapeError
from bench.loop.experiment import Experiment
from bench.loop.run import CHUNK, Run
from bench.loop.tally import Tally
from controllers.core.contract import Controller, Information
from plants.errors import CrashError
from plants.variables import Array

#: Takes the first step's number, and a row of true values for each output and then each input.
Recorder = Callable[[int, Array], None]


@dataclass
class Outcome:
    status: str
    message: str = ""
    tally: Tally | None = None
    fallbacks: int = 0
    #: How long each call of `step` took. Empty for a law that ran inside the compiled loop.
    nanoseconds: Sequence[int] = ()
    #: What the run showed the controller, if it began.
    sees: Information | None = None


def simulate(
    experiment: Experiment,
    controller: Controller,
    steps_per_sample: int,
    recorder: Recorder | None = None,
    *,
    through_python: bool = False,
    most_samples: int | None = None,
    characterizes: bool | None = None,
) -> Outcome:
    """`through_python` calls `step` even where the law could run inside the compiled loop."""
    limit = experiment.schedule.n_steps if most_samples is None else most_samples * steps_per_sample
    try:
        run = Run(experiment, controller, steps_per_sample, recorder is not None, characterizes)
        run.connect(None if through_python else run.bound_law(), limit)
    except CrashError as crash:
        raise InputError(f"plant: {crash}") from None
    except (Exception, SystemExit) as error:
        return Outcome("error", describe(error))
    reached = 0
    for start, end in experiment.stretches:
        if start > reached:
            run.skip_unscored(reached, start)
        reached = min(end, limit)
        for first in range(start, reached, CHUNK):
            record = run.advance(first, min(first + CHUNK, reached))
            if run.progress.status:
                return replace(failure(_through_step(run)), sees=run.sees)
            if recorder:
                recorder(first, record)
    fallbacks, samples = int(controller.fallbacks), -(-reached // steps_per_sample)
    if fallbacks > samples / 2:
        message = f"Its solver failed at {fallbacks} of {samples} samples."
        return Outcome("solver", message, fallbacks=fallbacks, sees=run.sees)
    nanoseconds = run.callback.nanoseconds if run.callback else ()
    return Outcome("ok", "", run.totals(), fallbacks, nanoseconds, run.sees)


def describe(error: BaseException) -> str:
    """The exception on one line, with the last place in the user's own code that it passed."""
    ours = Path(__file__).parents[2]
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if "site-packages" not in frame.filename
        and not frame.filename.startswith(
            ("<frozen", *(str(ours / p) for p in ("bench", "plants", "controllers/core")))
        )
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:400]}{place}"


def _through_step(run: Run) -> Run:
    """A compiled law that raises leaves only a NaN. Its `step` at that sample raises in earnest."""
    if run.callback or run.progress.status != kernel.NOT_FINITE:
        return run
    again = Run(run.experiment, run.controller, run.every, characterizes=run.characterizes)
    step = run.progress.step
    again.connect(again.bound_law())
    again.skip(0, step)
    again.connect(None)
    again.skip(step, step + 1)
    return again if again.progress.status else run


def failure(run: Run) -> Outcome:
    time = (run.progress.step - run.experiment.origin) * run.experiment.step
    when, status, errors = f"At time {time:.6g}", run.progress.status, run.errors
    if status == kernel.CALLING and (not errors or isinstance(errors[0], KeyboardInterrupt)):
        raise KeyboardInterrupt  # with no error, Ctrl-C came as the callback was being entered
    if status == kernel.DIVERGED and run.stepper and (error := run.stepper.failure()):
        if isinstance(error, CrashError):
            raise InputError(f"plant: {when}, {error}")
        return Outcome("diverged", f"{when}, the plant failed. {describe(error)}")
    if status == kernel.DIVERGED or not np.isfinite(run.memory.y).all():
        return Outcome("diverged", f"{when}, the output had run away.")
    if status == kernel.NOT_FINITE:
        return Outcome("nan", f"{when}, step returned {run.wiring.command.tolist()}.")
    if isinstance(errors[0], ShapeError):
        return Outcome("shape", f"{when}, {errors[0]}")
    return Outcome("error", f"{when}, {describe(errors[0])}")
