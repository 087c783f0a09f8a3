"""`audit`, as Python users and the command line call it."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from bench.case.case import Case, CaseSource, Controllers, load_case, with_entrants
from bench.data.cells import DecimalMark
from bench.data.form import DateOrder, Form
from bench.data.sources import Data
from bench.errors import InputError
from bench.studies.api import _require_count, _seed
from bench.studies.checkpoints import Folder
from bench.studies.output import require_writable, saved
from bench.studies.record import run_record
from bench.studies.workers import Workers
from bench.tools.audit.inputs import Column, Limits, place_among
from bench.tools.audit.reading import NamedColumns, read_trend
from bench.tools.audit.record import audited
from bench.tools.audit.replay import replay, require_replayable
from reports.result import Result

MAX_SAMPLES = 10_000


def audit(
    data: Data,
    *,
    output: Column,
    setpoint: str | float | Iterable[str | float] | None = None,
    raises: Column | Iterable[Column] = (),
    lowers: Column | Iterable[Column] = (),
    when: Column | Iterable[Column] | None = None,
    unless: Column | Iterable[Column] | None = None,
    mode: Column | None = None,
    limits: Limits = (),
    case: CaseSource | None = None,
    controllers: Controllers = (),
    only: Iterable[str] | None = None,
    samples: int | None = None,
    seed: int | None = None,
    out: Folder = None,
    jobs: int = 1,
    time: Column | None = None,
    time_unit: str | None = None,
    sample_time: float | str | None = None,
    sheet: str | int | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
) -> Result:
    """Score a recorded trend. With `case`, run its controllers against the recorded load too.

    `data` is a path, a DataFrame or a list of them. `setpoint` may be a pair for a band, and
    `limits` a dictionary such as `{"heat": (0, 1)}`. In the `Result`, `run["audit"]` holds what
    `--json` prints, with all times in hours.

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
    loaded = None if case is None else _loaded(case, output, controllers, only)
    given = {
        "--controller": controllers or None,
        "--only": only,
        "--samples": samples,
        "--seed": seed,
    }
    for flag in (flag for flag, value in given.items() if value is not None and not loaded):
        raise InputError(f"{flag} is for a replay. Add --case, or leave it out.")
    if samples is not None:
        _require_count("--samples", samples, 0, MAX_SAMPLES)
    cases, seed = ([loaded], _seed(loaded, seed)) if loaded else ([], 0)
    files = [source for source in _listed(data) if isinstance(source, str | os.PathLike)]
    require_writable(out, cases, files, "audit")

    columns = NamedColumns(
        output,
        _listed(setpoint),
        _listed(raises),
        _listed(lowers),
        _listed(when),
        _listed(unless),
        mode,
        limits or (),
    )
    form = Form(time, time_unit, date_order, decimal, encoding, sample_time, sheet)
    reading = read_trend(data, columns, form, loaded)
    figures, tables = audited(reading)
    if loaded:
        result = replay(loaded, reading, samples, seed, workers)
        savings = result.tables.get("savings", pd.DataFrame())
        figures["savings"] = json.loads(savings.to_json(orient="records", double_precision=15))
    else:
        name = reading.trend.output.name
        run = run_record("audit", [], [{"name": name, "time_unit": "h"}])
        result = Result(run, {})
    result.run |= {"data": [Path(file).name for file in files], "audit": figures}
    result.tables = tables | result.tables  # a replay has its own metrics
    return saved(result, out, cases, files)


def _listed(given: Any) -> list[Any]:
    several = (
        isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "columns")
    )
    return list(given) if several else [] if given is None else [given]


def _loaded(
    source: CaseSource, output: Column, controllers: Controllers, only: Iterable[str] | None
) -> Case:
    (case,) = with_entrants([load_case(source)], controllers, only)
    require_replayable(case)
    if place_among(output, [name := case.problem.outputs[0].name]) is None:
        raise InputError(
            f"--output {output}: the output of {case.origin} is '{name}'. The case's output and "
            "inputs must have the columns' names, so rename one of them."
        )
    return case
