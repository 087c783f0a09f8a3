"""`check`: whether a controller keeps the contract, and how to mend it where it does not."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bench.case.case import Case, CaseSource, load_case
from bench.case.entrants import Entrant, added_entrants
from bench.case.entry import Entry, design
from bench.errors import InputError
from bench.loop.experiment import Experiment
from bench.loop.schedule import Schedule
from bench.loop.simulate import Outcome
from bench.studies.space import Space
from bench.tools.export.api import frame_of
from bench.tools.export.translation.source import Untranslatable
from controllers.core.compiled import CompiledController
from controllers.design.errors import SettingError
from plants.variables import Array

# jacket has the unequal ranges and the resting values that room4 lacks.
_CASES: list[Any] = [{"extends": "room4", "name": "room4", "step": 0.1}, "jacket"]
_MOST_SAMPLES = 40_000

_REMEDIES = {
    "runs": "Mend the error. If the controller is written for one plant, pass --case CASE.",
    "shape": "If the controller is written for one plant, pass --case CASE.",
    "finite": "Look for a division by zero, and for a state that grows while an input saturates.",
    "limits": "Return np.clip(u, problem.lower, problem.upper), or use problem.allocate.",
    "determinism": "Seed any random numbers in reset, read no clock, and keep state on self.",
    "reset": "Set every attribute that step changes back to its starting value in reset.",
    "tunable": "",
}
_CHECK_OF_STATUS = {"shape": "shape", "nan": "finite", "diverged": "finite"}


def check(controller: Any, case: CaseSource | None = None) -> pd.DataFrame:
    """Check a file, a class or a table of settings. There is a row for each check that could run.

    The columns are `controller`, `check`, `passed` and `message`.
    """
    given = (
        {str(controller.get("type")): controller} if isinstance(controller, dict) else [controller]
    )
    entrants = added_entrants(given, ())
    cases = [load_case(source) for source in (_CASES if case is None else [case])]
    rows = []
    for entrant in entrants:
        faults: dict[str, str] = {}
        for loaded in cases:
            for name, fault in _findings(loaded, entrant):
                message = f"On {loaded.name}: {fault} {_REMEDIES[name]}".strip() if fault else ""
                faults[name] = faults.get(name) or message
        remarks = {} if any(faults.values()) else {"runs": _export_remark(cases[0], entrant)}
        rows += [
            (entrant.label, name, not faults[name], faults[name] or remarks.get(name, ""))
            for name in _REMEDIES
            if name in faults
        ]
    return pd.DataFrame(rows, columns=["controller", "check", "passed", "message"])


def _findings(case: Case, entrant: Entrant) -> Iterator[tuple[str, str]]:
    """Each check's name, with what went wrong or ""."""
    try:
        entry = design(case, entrant)
    except InputError as error:
        yield "runs", str(error)
        return
    if entry.description_fault:
        yield "runs", entry.description_fault
        return
    usual, commands = _run(entry, case.experiment)
    outcomes = [usual, _run(entry, _overloaded(case.experiment))[0]]
    for outcome in outcomes:
        if outcome.tally is None:
            yield _CHECK_OF_STATUS.get(outcome.status, "runs"), outcome.message
            return
    yield from ((name, "") for name in ("runs", "shape", "finite"))
    clipped = sum(int(o.tally.shared[0]["clipped"]) for o in outcomes if o.tally)
    yield "limits", f"step asked for more than a limit at {clipped} samples." if clipped else ""

    again = _run(entry, case.experiment)[1]
    if np.array_equal(commands, _run(design(case, entrant), case.experiment)[1]):
        yield "determinism", ""
        same = np.array_equal(commands, again)
        yield "reset", "" if same else "a run after reset differs from the first."
    else:
        yield "determinism", "two new controllers moved differently in the same run."
    try:
        Space(entry)
        yield "tunable", ""
    except SettingError as error:
        yield "tunable", str(error)


def _export_remark(case: Case, entrant: Entrant) -> str:
    """A law need not be fit for export, so this is no failure."""
    if not issubclass(entrant.controller, CompiledController):
        return ""
    try:
        frame_of(case, design(case, entrant), "law")
    except Untranslatable as error:
        return f"It runs, but cannot be exported, because {error}."
    return ""


def _run(entry: Entry, experiment: Experiment) -> tuple[Outcome, Array]:
    moves: list[Array] = [np.empty(0)]

    def keep(first: int, record: Array) -> None:
        moves.append(record[:, :: entry.steps_per_sample].flatten())

    outcome = entry.run(experiment, keep, through_python=True, most_samples=_MOST_SAMPLES)
    return outcome, np.concatenate(moves)


def _overloaded(experiment: Experiment) -> Experiment:
    """Setpoints out of reach, first above and then below, and then back at the start."""
    schedule, setpoints = experiment.schedule, experiment.columns[0]
    values = np.tile(schedule.values[0], (3, 1))
    values[:, setpoints] += np.outer([2, -2, 0], experiment.spans)
    starts = max(1, min(schedule.n_steps, _MOST_SAMPLES) // 3) * np.arange(4)
    return experiment.under(Schedule(starts, values, 0 * values))
