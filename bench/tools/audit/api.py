"""`audit`, as Python users and the command line call it."""

import json
from collections.abc import Iterable
from typing import Unpack

import pandas as pd

from bench.arguments import checked_seed, listed, require_count
from bench.case.case import CaseSource, Controllers
from bench.data.sources import Data, paths_in
from bench.errors import InputError
from bench.studies.checkpoints import Folder
from bench.studies.output import require_writable, saved
from bench.studies.record import run_record
from bench.studies.workers import Workers
from bench.tools.audit.arguments import Column, TrendOptions
from bench.tools.audit.reading import read_trend
from bench.tools.audit.record import audited
from bench.tools.audit.replay.study import replay, replayable
from reports.result import Result

MAX_SAMPLES = 10_000


def audit(
    data: Data,
    *,
    output: Column,
    setpoint: str | float | Iterable[str | float] | None = None,
    case: CaseSource | None = None,
    controllers: Controllers = (),
    only: Iterable[str] | None = None,
    samples: int | None = None,
    seed: int | None = None,
    out: Folder = None,
    jobs: int = 1,
    **options: Unpack[TrendOptions],
) -> Result:
    """Score a recorded trend. With `case`, run its controllers against the recorded load too.

    `data` is a path, a DataFrame or a list of them, and `setpoint` may be a pair for a band. The
    `options` are `raises`, `lowers`, `when`, `unless`, `mode`, `limits` (such as
    `{"heat": (0, 1)}`) and those of `fit`. In the `Result`, `run["audit"]` holds what `--json`
    prints, with all times in hours.

    Returns:
        hours, manual_hours: The time that is counted, and the part of it in manual.
        gap_hours, off_hours, frozen_hours: The time that is left out: in gaps, while the loop was
            off, and while the reading was frozen.
        iae, mean_error, peak_error: ∫ |e| dt, the mean of e and the largest |e|, where e is the
            setpoint minus the output. They are null without a setpoint.
        output, unit, output_mean, output_deviation: The output's name, unit, mean and standard
            deviation.
        opposing_hours, saturated_hours: As `opposing_time` and `saturated_time` of a run.
        inputs.NAME: `active_hours` (beyond 1 % of the working range from rest), `full_hours`
            (within 1 % of the far end), `usage_hours`, `travel`, `starts`, `kind`, `raises`, `min`,
            `max` and `unit`.
        findings, warnings, notes: Texts on the loop's faults, on doubts about the figures, and on
            what was assumed or left out.
        faults: For each finding, its `kind`, the `start` and `end` of its longest spell, `inputs`,
            `stake` and `text`. A sticking valve may have a `band`, as a share of its range.
        oscillations: For each cycle, its `start`, `end`, `period`, `amplitude` (half the swing),
            `at_split`, and the `inputs` that swing with it.
        savings: With `case`, the rows of `savings.csv`.
        start: The clock's reading at the start, or null if the files hold no dates.
    """
    workers = Workers(jobs)
    loaded = None if case is None else replayable(case, output, controllers, only)
    given = {
        "--controller": controllers or None,
        "--only": only,
        "--samples": samples,
        "--seed": seed,
    }
    for flag in (flag for flag, value in given.items() if value is not None and not loaded):
        raise InputError(f"{flag} is for a replay. Add --case, or leave it out.")
    if samples is not None:
        require_count("--samples", samples, 0, MAX_SAMPLES)
    cases, seed = ([loaded], checked_seed(seed, loaded.table.seed)) if loaded else ([], 0)
    files = paths_in(listed(data))
    require_writable(out, cases, files, "audit")

    reading = read_trend(data, output, setpoint, options, loaded)
    if loaded:  # first, as it may refuse the record
        result = replay(loaded, reading, samples, seed, workers)
    else:
        name = reading.trend.output.name
        result = Result(run_record("audit", [], [{"name": name, "time_unit": "h"}]), {})
    figures, tables = audited(reading)
    if loaded:
        savings = result.tables.get("savings", pd.DataFrame())
        figures["savings"] = json.loads(savings.to_json(orient="records", double_precision=15))
    result.run |= {"data": [file.name for file in files], "audit": figures}
    result.tables = tables | result.tables  # a replay has its own metrics
    return saved(result, out, cases, files)
