"""`run`: every controller of each case, once."""

import copy
import hashlib
import pickle
from collections import defaultdict
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import pandas as pd

from bench.analysis.bounds import bounds
from bench.analysis.bounds.relaxed import relaxed
from bench.analysis.stability.cycles import cycle_shown, describe_cycle
from bench.case.case import Case
from bench.case.entry import Entry, design, design_all
from bench.loop import scores
from bench.loop.scores import Row
from bench.loop.simulate import Outcome
from bench.loop.trajectory import Trajectory
from bench.studies.cautions import coarse_grid, dear_rest, step_dependence
from bench.studies.own_metrics import Metrics, scored
from bench.studies.published import published_rows
from bench.studies.record import case_record, run_record
from bench.studies.tables import frame, further_columns, ranked
from bench.studies.timing import own_work, step_times
from bench.studies.workers import Lost, Workers, one_thread
from plants.dynamics.linear import LinearPlant
from reports.progress import progress
from reports.result import Result

Trajectories = Literal["thinned", "full", "none"]
#: The rows of bounds.csv, and the notes on them.
Bounds = tuple[list[Row], list[str]]

# The bounds of the latest cases, since one plant tends to be studied again and again.
_BOUNDS: dict[bytes, Bounds] = {}
MOST_BOUNDS = 64


@dataclass
class Scores:
    """One controller's rows, by table, and its signals."""

    rows: dict[str, list[Row]] = field(default_factory=dict)
    signals: pd.DataFrame | None = None


class Comparison(NamedTuple):
    result: Result
    #: The controllers that killed their workers, by label, with what to say of each.
    lost: dict[str, str]


class _Shared(NamedTuple):
    """What every task is given."""

    cases: list[Case]
    #: By case. None for workers, which make their own designs.
    entries: list[list[Entry]] | None
    trajectories: Trajectories
    metrics: Metrics
    timed: bool


def compare(
    cases: list[Case],
    workers: Workers,
    trajectories: Trajectories = "thinned",
    timed: bool = True,
    metrics: Metrics = MappingProxyType({}),
) -> Comparison:
    with one_thread():  # every design first, so that bad input is refused at once
        entries = [design_all(case) for case in cases]
    items = [(c, e) for c, case in enumerate(cases) for e in (*range(len(case.entrants)), None)]
    shared = _Shared(cases, entries if workers.serial else None, trajectories, dict(metrics), timed)
    done, lost = {}, {}
    with progress(len(items), "Comparing") as advance:
        for place, outcome in workers.map(_task, shared, items):
            c, e = items[place]
            if isinstance(outcome, Lost) and e is None:
                outcome = [], [f"There are no bounds. {outcome.message}"]
            elif isinstance(outcome, Lost) and e is not None:
                lost[entries[c][e].entrant.label] = outcome.message
                row = entries[c][e].row(cases[c].experiment, Outcome("error", outcome.message))
                outcome = Scores({"metrics": [row]})
            done[c, e] = outcome
            advance()

    tables: dict[str, list[Row]] = defaultdict(list)
    records, signals = [], {}
    for c, case in enumerate(cases):
        scored_runs = [done[c, e] for e in range(len(case.entrants))]
        with one_thread():  # after the workers have finished
            rows, record = _gathered(case, entries[c], scored_runs, *done[c, None])
        for name, some in rows.items():
            tables[name] += [{"case": case.name, **row} for row in some]
        records.append(record)
        if drawn := [run.signals for run in scored_runs if run.signals is not None]:
            signals[case.name] = pd.concat(drawn, ignore_index=True)
    further = further_columns(cases, metrics)
    frames = {name: frame(name, rows, further) for name, rows in tables.items()}
    run = run_record("run", cases, records) | {"metrics": list(metrics)}
    return Comparison(Result(run, frames, signals), lost)


def _gathered(
    case: Case,
    entries: list[Entry],
    scored_runs: list[Scores],
    bounds: list[Row],
    notes: list[str],
) -> tuple[dict[str, list[Row]], dict[str, Any]]:
    """One case's rows, by table, and its part of run.json."""
    rows: dict[str, list[Row]] = defaultdict(list, bounds=bounds)
    for entry, scored_run in zip(entries, scored_runs, strict=True):
        if "timing" in scored_run.rows and "samples" not in scored_run.rows["timing"][0]:
            scored_run.rows["timing"] = [step_times(case, entry) | scored_run.rows["timing"][0]]
        for name, some in scored_run.rows.items():
            rows[name] += [{"controller": entry.entrant.label, **row} for row in some]
    rows["metrics"] = ranked(rows["metrics"], bounds, case.table.objective, case.table.baseline)
    if case.table.baseline in (
        row["controller"] for row in rows["metrics"] if row["status"] != "ok"
    ):
        notes = [*notes, f"There are no savings: {case.table.baseline} failed."]
    descriptions = [entry.description(case.experiment.step) for entry in entries]
    rows["published"] = published_rows(case, rows, descriptions)
    record = case_record(case, descriptions, [*notes, *case.experiment.plant.notes])
    record["warnings"] += [*dear_rest(case.problem), *coarse_grid(case, entries, rows["metrics"])]
    record["warnings"] += step_dependence(case, entries, rows["metrics"])
    return rows, record


def _task(shared: _Shared, item: tuple[int, int | None]) -> Scores | Bounds:
    """`item` is the places of a case and a controller. With no controller, it is the bounds."""
    (cases, entries, trajectories, metrics, timed), (c, e) = shared, item
    if e is None:
        return bounds_of(cases[c])
    entry = entries[c][e] if entries else design(cases[c], cases[c].entrants[e])
    return score(cases[c], entry, trajectories, metrics, timed, serial=bool(entries))


def bounds_of(case: Case) -> Bounds:
    experiment = case.experiment
    if not isinstance(experiment.plant, LinearPlant):
        return [], []
    plant, (schedule, charges, restricted, notes) = experiment.plant, relaxed(experiment)
    given = schedule, experiment.step, experiment.hours_per_time_unit, charges, restricted
    key = hashlib.sha256(pickle.dumps((plant.variables, plant.blocks, *given))).digest()
    found = _BOUNDS.get(key) or bounds(plant, *given)
    if len(_BOUNDS) >= MOST_BOUNDS:
        _BOUNDS.clear()
    _BOUNDS[key] = found
    return copy.deepcopy(found[0]), found[1] + (notes if found[0] else [])


def score(
    case: Case,
    entry: Entry,
    trajectories: Trajectories,
    metrics: Metrics,
    timed: bool,
    serial: bool,
) -> Scores:
    experiment = case.experiment
    recorder = None if trajectories == "none" else Trajectory(experiment, trajectories == "thinned")
    row, outcome = scored(entry, experiment, metrics, recorder)
    scored_run = Scores({"metrics": [row]})
    if outcome.tally is None:
        return scored_run

    turns = outcome.tally.inputs["reversals"].max()
    if cycle := cycle_shown(entry, experiment, case.problem, turns):
        row["flags"] = f"{row['flags']} oscillating".strip()
        row["message"] = describe_cycle(entry, experiment, case.problem, cycle)
    scored_run.rows |= scores.variable_rows(experiment, outcome.tally)
    scored_run.rows["events"] = scores.event_rows(experiment, outcome.tally)
    if timed:
        steps = step_times(case, entry, outcome) if serial else {}
        scored_run.rows["timing"] = [steps | {"compute_us": own_work(case, entry, outcome)}]
    if recorder:
        scored_run.signals = pd.DataFrame({"controller": entry.entrant.label, **recorder.columns()})
    return scored_run
