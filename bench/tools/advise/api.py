"""`advise`, as Python users and the command line call it."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Unpack

from bench.arguments import checked_seed, listed, require_count
from bench.case.case import HOURS, Case, CaseSource, load_case
from bench.data.cells import SECONDS_PER_UNIT
from bench.data.form import Form
from bench.data.sources import Data, paths_in
from bench.errors import InputError, suggest
from bench.studies.api import MAX_BUDGET
from bench.studies.checkpoints import Folder
from bench.studies.output import require_writable, saved
from bench.studies.record import run_record
from bench.studies.workers import Workers, one_thread
from bench.tools.advise.advice import Adviser, Request
from bench.tools.advise.today import Given, given_today
from bench.tools.audit import arguments
from bench.tools.audit.arguments import Column, Columns, TrendOptions, place_among
from bench.tools.audit.reading import read_trend
from bench.tools.audit.record import audited
from bench.tools.audit.replay.study import replayable
from bench.tools.audit.trend import Trend
from bench.tools.fit.api import fit
from reports.result import Result

BUDGET = 60
# Of the control system, in the record. Each candidate runs through them some hundred times.
MAX_SCANS, FEWEST_SCANS = 20_000_000, 500
_FILES = ("metrics", "timing", "bounds", "audit-trend", "advice-trend")
_HOW_TO_PRICE = "Give the cost of one unit for an hour, as COL=0.1."


def advise(
    data: Data,
    *,
    output: Column,
    setpoint: str | float,
    scan_time: str,
    disturbances: Columns = (),
    prices: Mapping[str, float] | Iterable[str] | None = None,
    test: "Data | None" = None,
    noise: float | None = None,
    case: CaseSource | None = None,
    today: str | os.PathLike[str] | None = None,
    budget: int = BUDGET,
    seed: int = 0,
    out: Folder = None,
    jobs: int = 1,
    **options: Unpack[TrendOptions],
) -> Result:
    """Recommend settings from a recorded trend, or say why retuning will not help.

    `data` and `test` are paths, DataFrames or lists of them. The `options` are those of `audit`.
    `files["tuned.toml"]` of the result holds the candidates, and `run["advice"]` holds these keys.

    Returns:
        recommended: A candidate's label, or null. `reason` says why.
        controllers: For each label, the `saving`, `saving_low` and `saving_high` as shares of the
            recorded IAE, the `travel` as a multiple of today's, `ms`, the `settings`, any
            `energy_saving`, and the `obstacle` if the candidate is not safe.
        today: The `settings` of today's controller, and whether they were `identified`.
        test_plan: If a bump test is needed, each `input` with its `from`, `to`, `step`, `unit`,
            `hold_minutes` and `log_seconds`.
        warnings: Doubts about the advice. `notes` says what was assumed.
        audit: All that `audit --json` gives.
        time_unit: The unit of the settings' times and of `scan_time`. `units` has the inputs'.
    """
    workers = Workers(jobs)
    require_count("--budget", budget, 1, MAX_BUDGET)
    seed = checked_seed(seed)
    if noise is not None and not (isinstance(noise, Real) and 0 <= noise < 1e50):
        raise InputError(f"--noise {noise} is not valid. Give a standard deviation of 0 or more.")
    if case is not None and test is not None:
        raise InputError("--case and --test each give the model. Give one of them.")
    if len(listed(setpoint)) != 1:
        raise InputError("the advice is for one setpoint. Give --setpoint once, and not a band.")
    inputs = [name for _, name in arguments.flagged(options, "raises", "lowers")]
    if not inputs and case is None:
        raise InputError("no input is named. Give each with --raises COL or --lowers COL.")
    loaded = None if case is None else replayable(_in_order(case, inputs), output)
    for name in listed(disturbances):
        if loaded and place_among(name, loads := list(loaded.table.disturbances)) is None:
            remedy = suggest(str(name), loads)
            raise InputError(f"--disturbance {name}: {loaded.origin} has no such load. {remedy}")
    given, form = given_today(today, loaded), arguments.form_of(options)
    unit, scan = _scan(scan_time, form.time_unit, loaded, given)
    files = paths_in([*listed(data), *listed(test), *listed(today)])
    cases, planned = [loaded] if loaded else [], ["tuned.toml", *(f"{n}.csv" for n in _FILES)]
    require_writable(out, cases, files, "advise", planned)

    reading = read_trend(data, output, setpoint, options, loaded, disturbances)
    _require_scans(reading.trend, scan * HOURS[unit], scan_time)
    names = [u.name for u in reading.trend.inputs]
    priced = arguments.numbers_by_input("--price", prices, names, 1, _HOW_TO_PRICE)
    by_place = {names.index(name): price for name, (price,) in priced.items()}
    request = Request(unit, scan, loaded, given, noise, by_place, budget, seed, workers)
    request.check(reading.trend)

    tested = None if test is None else fit(test, inputs=inputs, output=output, **vars(form))
    audit, tables = audited(reading)
    advice = Adviser(reading, audit, request, tested)
    with one_thread():
        advice.work_out()

    run = run_record("advise", [], [{"name": reading.trend.output.name, "time_unit": "h"}])
    about = {"time_unit": unit, "scan_time": scan, "audit": audit}
    run |= {"data": [file.name for file in files], "advice": advice.figures | about}
    run["study"] = {"budget": budget, "seed": seed}
    kept = {name: tables[name] for name in ("metrics", "audit-trend")}
    return saved(Result(run, kept | advice.tables, files=advice.files), out, cases, files)


def _in_order(source: CaseSource, inputs: list[Column]) -> Case:
    """With its inputs in the order of the flags, unless a plant's own columns follow theirs."""
    case = load_case(source)
    names = list(case.table.inputs)
    places = [place for name in inputs if (place := place_among(name, names)) is not None]
    ordered = [names[place] for place in dict.fromkeys([*places, *range(len(names))])]
    if ordered == names or case.table.plant:
        return case
    tables = {name: case.definition["inputs"][name] for name in ordered}
    again = load_case(case.definition | {"name": case.name, "inputs": tables})
    return replace(again, origin=case.origin, files=case.files)


def _scan(
    scan_time: str, time_unit: str | None, case: Case | None, today: Given | None
) -> tuple[str, float]:
    """The unit of all times in the advice, and the scan time in it."""
    number, unit = Form(time_unit=time_unit, sample_time=scan_time).interval() or (0.0, None)
    if unit is None:
        raise InputError(
            f"--scan-time {scan_time} is not valid. Give the control system's sample time with "
            'its unit, as in "6 s".'
        )
    stated = today.time_unit if today else None
    if case and stated not in (None, case.table.time_unit):
        raise InputError(
            f"--today has its times in {stated}, and {case.origin} in {case.table.time_unit}. "
            "Give them in the case's unit."
        )
    chosen = case.table.time_unit if case else stated or (unit if unit in HOURS else "s")
    return chosen, number * SECONDS_PER_UNIT[unit] / SECONDS_PER_UNIT[chosen]


def _require_scans(trend: Trend, hours: float, scan_time: str) -> None:
    counted, scans = trend.hours(trend.counted) / hours, trend.duration / hours
    if counted < FEWEST_SCANS or scans > MAX_SCANS:
        is_long = scans > MAX_SCANS
        raise InputError(
            f"--scan-time {scan_time}: the record holds {scans if is_long else counted:,.0f} "
            f"scans, and the advice takes {FEWEST_SCANS} to {MAX_SCANS:,}. Check the units of "
            f"the times, or give a {'shorter' if is_long else 'longer'} record."
        )
