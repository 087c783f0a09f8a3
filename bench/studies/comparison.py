"""`run`: every controller of each case, once."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from bench.bounds import bounds
from bench.casefile.case import Case
from bench.loop import scores
from bench.loop.scores import Row
from bench.loop.simulate import Outcome, runs_compiled
from bench.loop.trajectory import Trajectory
from bench.studies.entry import Entry, design, design_all
from bench.studies.published import published_rows
from bench.studies.record import case_record, run_record
from bench.studies.tables import frame, ranked
from bench.studies.workers import Workers, one_thread
from plants.linear import LinearPlant
from reports.progress import progress
from reports.result import Result

Trajectories = Literal["thinned", "full", "none"]

# Where a run itself gives no timings, this many samples are taken through `step` for them.
TIMED_SAMPLES = 2000


@dataclass
class Scores:
    """One controller's rows, by table, and its signals."""

    rows: dict[str, list[Row]] = field(default_factory=dict)
    signals: pd.DataFrame | None = None


def compare(
    cases: list[Case], workers: Workers, trajectories: Trajectories = "thinned", timed: bool = True
) -> Result:
    with one_thread():  # every design first, so that bad input is refused at once
        entries = [design_all(case) for case in cases]
    items = [(c, e) for c, case in enumerate(cases) for e in (*range(len(case.entrants)), None)]
    shared = cases, entries if workers.serial else None, trajectories
    done = {}
    with progress(len(items), "Comparing") as advance:
        for place, outcome in workers.map(_task, shared, items):
            done[items[place]] = outcome
            advance()

    tables: dict[str, list[Row]] = defaultdict(list)
    records, signals = [], {}
    for c, case in enumerate(cases):
        scored = [done[c, e] for e in range(len(case.entrants))]
        rows: dict[str, list[Row]] = defaultdict(list)
        rows["bounds"], notes = done[c, None]
        for entry, own in zip(entries[c], scored, strict=True):
            if timed and own.rows["metrics"][0]["status"] == "ok" and "timing" not in own.rows:
                with one_thread():  # after the workers have finished
                    own.rows["timing"] = _timing(entry, _timing_run(case, entry))
            for name, some in own.rows.items():
                rows[name] += [{"controller": entry.entrant.label, **row} for row in some]
        rows["metrics"] = ranked(rows["metrics"], rows["bounds"])
        descriptions = [entry.description(case.experiment.step) for entry in entries[c]]
        rows["published"] = published_rows(case, rows, descriptions)
        for name, some in rows.items():
            tables[name] += [{"case": case.name, **row} for row in some]
        records.append(case_record(case, descriptions, notes))
        if drawn := [own.signals for own in scored if own.signals is not None]:
            signals[case.name] = pd.concat(drawn, ignore_index=True)
    if not timed:
        tables.pop("timing", None)
    frames = {name: frame(name, rows) for name, rows in tables.items()}
    return Result(run_record("run", cases, records), frames, signals)


def _task(shared: Any, item: tuple[int, int | None]) -> Any:
    (cases, entries, trajectories), (c, e) = shared, item
    if e is None:
        return _bounds(cases[c])
    entry = entries[c][e] if entries else design(cases[c], cases[c].entrants[e])
    return _score(cases[c], entry, trajectories, timed=bool(entries))


def _bounds(case: Case) -> tuple[list[Row], list[str]]:
    experiment = case.experiment
    if not isinstance(experiment.plant, LinearPlant):
        return [], []
    hours = experiment.hours_per_time_unit
    return bounds(experiment.plant, experiment.schedule, experiment.step, hours)


def _score(case: Case, entry: Entry, trajectories: Trajectories, timed: bool) -> Scores:
    experiment, own = case.experiment, Scores()
    recorder = None if trajectories == "none" else Trajectory(experiment, trajectories == "thinned")
    outcome = None
    if entry.controller and runs_compiled(entry.controller):
        # Through `step` first: that checks a law's indices, which the compiled loop does not.
        outcome = trial = _timing_run(case, entry)
    if outcome is None or outcome.tally:
        outcome = entry.run(experiment, recorder)
        trial = outcome if outcome.nanoseconds or not outcome.tally else trial
    own.rows["metrics"] = [entry.row(experiment, outcome)]
    if outcome.tally is None:
        return own
    own.rows["inputs"] = scores.input_rows(experiment, outcome.tally)
    own.rows["outputs"] = scores.output_rows(experiment, outcome.tally)
    own.rows["events"] = scores.event_rows(experiment, outcome.tally)
    if timed:
        own.rows["timing"] = _timing(entry, trial)
    if recorder:
        own.signals = pd.DataFrame({"controller": entry.entrant.label, **recorder.columns()})
    return own


def _timing_run(case: Case, entry: Entry) -> Outcome:
    return entry.run(case.experiment, through_python=True, most_samples=TIMED_SAMPLES)


def _timing(entry: Entry, outcome: Outcome) -> list[Row]:
    """The first step is the warm-up: it loads compiled code and starts a solver cold."""
    if not outcome.nanoseconds:
        return []
    microseconds = np.asarray(outcome.nanoseconds) / 1e3
    steady = microseconds[1:] if len(microseconds) > 1 else microseconds
    median, p99, longest = np.percentile(steady, [50, 99, 100])
    return [
        {
            "setup_ms": round(entry.setup_ms, 3),
            "step_median_us": round(median, 3),
            "step_p99_us": round(p99, 3),
            "step_max_us": round(longest, 3),
            "warmup_ms": round(microseconds[0] / 1e3, 4),
            "samples": len(steady),
        }
    ]
