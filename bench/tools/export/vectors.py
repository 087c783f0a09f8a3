"""What the simulated controller read and wrote at each sample, for checking on the target."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bench.case.case import Case
from bench.errors import InputError
from bench.loop.experiment import Experiment
from bench.loop.schedule import Schedule
from bench.loop.simulate import simulate
from bench.tools.export.frame import Frame
from controllers.core.contract import Controller, Sample
from plants.hardware.valve import position_for
from plants.variables import Array

MOST_SAMPLES = 50_000


class _Listener(Controller):
    def __init__(self, frame: Frame) -> None:
        super().__init__(frame.problem)
        self._controller, self._further = frame.controller, [*frame.further.values()]
        self.sees, self.traits = frame.controller.sees, frame.traits
        self._outputs = len(frame.outputs)
        self.rows: list[list[float]] = []

    @property
    def reads_status(self) -> bool:
        return bool(self._controller.reads_status)

    def reset(self) -> None:
        self._controller.reset()

    def step(self, now: Sample) -> Array:
        given = [*now.setpoints[: self._outputs], *now.measurements[: self._outputs]]
        given += [getattr(now, kind)[index] for kind, index in self._further]
        command = np.asarray(self._controller.step(now), float)
        self.rows.append([now.time, *given, *command])
        return command


def _available_by_samples(experiment: Experiment, every: int) -> Schedule:
    """Each availability holds from one sample to the next, as the code cannot see between them."""
    schedule = experiment.schedule
    columns = [at for name, at in experiment.extras.items() if name.startswith("available:")]
    if not columns:
        return schedule
    samples = np.arange(0, min(schedule.n_steps, every * MOST_SAMPLES), every)
    starts = np.union1d(schedule.starts[:-1], samples)
    values = schedule.at(starts)
    slopes = schedule.slopes[np.searchsorted(schedule.starts, starts, "right") - 1]
    values[:, columns], slopes[:, columns] = schedule.at(starts - starts % every)[:, columns], 0.0
    return Schedule(np.append(starts, schedule.n_steps), values, slopes)


def vectors(case: Case, frame: Frame) -> pd.DataFrame:
    """The columns have the program's names."""
    listener, code, entry = _Listener(frame), frame.code, frame.entry
    schedule = _available_by_samples(case.experiment, entry.steps_per_sample)
    automatic = replace(case.experiment, manual=None, schedule=schedule)
    outcome = simulate(automatic, listener, entry.steps_per_sample, most_samples=MOST_SAMPLES)
    if outcome.status == "error":
        label = entry.entrant.label
        raise InputError(f"{case.origin}: {label} fails in the simulation. {outcome.message}")
    places = [f"[{n}]" for n in range(len(frame.outputs))] if len(frame.outputs) > 1 else [""]
    given = [*(kind + place for kind in ("SP", "PV") for place in places), *frame.further]
    table = pd.DataFrame(listener.rows, columns=["time", *given, *code.commands])
    table["time"] = [float(f"{time:.14g}") for time in table["time"]]
    for u, name in zip(frame.problem.inputs, code.commands, strict=True):
        if listener.traits.characterizes and u.equipment.characteristic != "linear":
            table[name] = np.array([position_for(u, value) for value in table[name]])
    return table
