"""Every controller against the recorded load, on the model and on sampled ones."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bench.analysis.stability.cycles import cycle_shown, describe_cycle
from bench.case.case import Case, CaseSource, Controllers, load_case, with_entrants
from bench.case.entry import Entry, design, design_all
from bench.case.fit_errors import has_fit_errors
from bench.case.grid import MAX_STEPS
from bench.errors import InputError
from bench.loop import scores
from bench.loop.experiment import Experiment
from bench.loop.metrics import Row
from bench.loop.simulate import Outcome
from bench.loop.tally import NEAR
from bench.loop.trajectory import Trajectory
from bench.studies.record import case_record, run_record
from bench.studies.tables import frame, further_columns, ranked
from bench.studies.workers import Lost, Workers, one_thread
from bench.tools.audit.arguments import Column, place_among
from bench.tools.audit.reading import Reading
from bench.tools.audit.replay.caveats import beyond_available, cautions, notes
from bench.tools.audit.replay.load import History
from bench.tools.audit.replay.stage import REST, Stage, in_phase, over_record, row_of
from bench.tools.audit.trend import RECORDED, Trend
from controllers import CompiledController
from plants.dynamics.linear import LinearPlant
from reports.audit.times import length
from reports.progress import progress
from reports.result import Result

# By default the sampled models take about this many steps in all, within these counts.
_STEPS_IN_SAMPLES, _FEWEST_SAMPLES, _MOST_SAMPLES = 300_000_000, 5, 30
# A call into Python, or into a solver, takes about as long as this many steps.
_STEPS_IN_CALL = 200
_FEWEST_VALUES = 10
_SAVED = ("iae", "energy_cost", "total_cost")
# The shares of the sampled models that lie below each end of a saving's range.
_RANGE = (0.05, 0.95)


def replayable(
    source: CaseSource, output: Column, added: Controllers = (), only: Iterable[str] | None = None
) -> Case:
    (case,) = with_entrants([load_case(source)], added, only)
    plant, obstacle = case.experiment.plant, ""
    if len(case.problem.outputs) > 1:
        obstacle = f"has {len(case.problem.outputs)} outputs"
    elif not isinstance(plant, LinearPlant):
        obstacle = "is nonlinear or an FMU"
    elif plant.unstable:
        obstacle = "is unstable"
    if obstacle:
        raise InputError(
            f"{case.origin}: its plant {obstacle}. A load is recovered through a linear model with "
            "one output, which is stable or integrates. Give such a model, or leave out --case."
        )
    for name, taken in ((RECORDED, [e.label for e in case.entrants]), (REST, case.table.sources)):
        if name in taken:
            raise InputError(f"{case.origin}: the audit needs the name '{name}'. Rename that one.")
    if place_among(output, [name := case.problem.outputs[0].name]) is None:
        raise InputError(
            f"--output {output}: the output of {case.origin} is '{name}'. The case's output and "
            "inputs must have the columns' names, so rename one of them."
        )
    return case


def replay(
    case: Case, reading: Reading, samples: int | None, seed: int, workers: Workers
) -> Result:
    _require_fit(case, reading.trend)
    tables: dict[str, list[Row]] = defaultdict(list)
    signals = []
    with one_thread():
        case = over_record(case, reading.trend)
        _require_present(case, reading.trend)
        stage = Stage.of(History.likeliest(case, reading.trend, reading.loads))
        case, experiment, (player, playback) = stage.case, stage.experiment, stage.playback
        entries = design_all(case)
        with progress(1 + len(entries), "Replaying") as advance:
            signals += _scored(case, player, playback, tables)
            advance()
            for entry in entries:
                signals += _scored(case, entry, in_phase(experiment, entry), tables)
                advance()
    ranked(tables["metrics"], [], case.table.objective, case.table.baseline)

    if samples is None:
        work = experiment.schedule.n_steps * sum(map(_work, entries))
        samples = min(max(int(_STEPS_IN_SAMPLES / work), _FEWEST_SAMPLES), _MOST_SAMPLES)
    tables["samples"] = _sampled(stage, tables["metrics"][0], samples, seed, workers)
    tables["savings"] = _saving_rows(tables["metrics"], tables["samples"])
    named = {name: [{"case": case.name, **row} for row in rows] for name, rows in tables.items()}
    frames = {
        name: frame(name, rows, further_columns([case])) for name, rows in named.items() if rows
    }
    if samples:
        frames["samples"] = frame("metrics", named["samples"], ["sample"])

    run = run_record("audit", [case], [_record(stage, entries)])
    run["seeds"] = {case.name: seed}
    errors = case.table.uncertainty.model_dump(exclude={"noise"})
    run["study"] = {"samples": samples, **{f"{key}_error": size for key, size in errors.items()}}
    if has_fit_errors(case):
        run["study"]["fit_errors"] = True
    return Result(
        run, frames, {case.name: pd.concat(signals, ignore_index=True)} if signals else {}
    )


def _work(entry: Entry) -> float:
    """For each step. It is counted rather than timed, so that the result is repeatable."""
    compiled = isinstance(entry.controller, CompiledController)
    return 1 + (not compiled) * _STEPS_IN_CALL / entry.steps_per_sample


def _require_fit(case: Case, trend: Trend) -> None:
    if trend.setpoint_high is not None:
        raise InputError(
            f"--setpoint gives a band, and the controllers of {case.origin} follow one setpoint. "
            "Give one --setpoint for a replay, or leave out --case."
        )
    experiment = case.experiment
    steps = trend.duration / experiment.hours_per_time_unit / experiment.step
    counted = trend.hours(trend.counted)
    if steps > MAX_STEPS / 2:
        raise InputError(
            f"{case.origin}: the record's {length(trend.duration)} are {steps:.3g} steps of "
            f"{experiment.step:g} {case.table.time_unit}, and the limit is {MAX_STEPS // 2:,}. "
            "Set a longer step, or audit a shorter time."
        )
    if counted < _FEWEST_VALUES * max(trend.interval, trend.duration / steps):
        raise InputError(
            f"{trend.output.source}: {length(counted)} count, which is under {_FEWEST_VALUES} "
            f"samples or steps of {case.origin}. Check --time-unit, or give a longer record."
        )


def _require_present(case: Case, trend: Trend) -> None:
    """The model lacks an input that is never available, so its work would pass for a load."""
    for u, recorded in zip(case.problem.inputs, trend.inputs, strict=True):
        values, _ = trend.weighed(recorded.tag)
        if u.equipment.absent and np.abs(values - u.nominal).max() > NEAR * (u.max - u.min):
            raise InputError(
                f"{case.origin}: inputs.{u.name}.equipment.available never lets {u.name} run, but "
                f"it runs in {recorded.tag.source}. Give the availability that it had."
            )


def _scored(
    case: Case, entry: Entry, experiment: Experiment, tables: dict[str, list[Row]]
) -> list[pd.DataFrame]:
    """Add one run's rows to the tables, and return its signals if it finished."""
    recorder, label = Trajectory(experiment, thinned=True), entry.entrant.label
    outcome = entry.run(experiment, recorder)
    row = entry.row(experiment, outcome)
    tables["metrics"].append(row)
    if outcome.tally is None:
        return []
    problem, turns = case.problem, outcome.tally.inputs["reversals"].max()
    if label != RECORDED and (cycle := cycle_shown(entry, experiment, problem, turns)):
        row["flags"] = f"{row['flags']} oscillating".strip()
        row["message"] = describe_cycle(entry, experiment, problem, cycle)
    for name, rows in scores.variable_rows(experiment, outcome.tally).items():
        tables[name] += [{"controller": label, **part} for part in rows]
    columns = recorder.columns()
    if label == RECORDED:  # its plant is nothing but this load
        columns[f"d:{REST}"] = np.full(len(columns["time"]), np.nan)
    return [pd.DataFrame({"controller": label, **columns})]


def _sampled(stage: Stage, recorded: Row, count: int, seed: int, workers: Workers) -> list[Row]:
    found: dict[int, list[Row]] = {}
    case = stage.case
    with progress(count, "Sampling models") as advance:
        for sample, rows in workers.map(_sample, (stage, seed), range(count)):
            if isinstance(rows, Lost):
                failure = Outcome("error", rows.message)
                rows = [Entry(e, None).row(case.experiment, failure) for e in case.entrants]
            found[sample] = ranked([dict(recorded), *rows], [], case.table.objective)
            advance()
    return [row | {"sample": sample} for sample in range(count) for row in found[sample]]


def _sample(shared: tuple[Stage, int], sample: int) -> list[Row]:
    stage, seed = shared
    case, experiment = stage.case, stage.sampled(seed, sample)
    return [row_of(design(case, entrant), experiment) for entrant in case.entrants]


def _record(stage: Stage, entries: list[Entry]) -> dict[str, Any]:
    history, case, load, (_, playback) = stage.history, stage.case, stage.load, stage.playback
    descriptions = [entry.description(case.experiment.step) for entry in entries]
    # The case's own notes and warnings are about its scenario, which the record replaces.
    warnings = (*stage.scenario.warnings, *cautions(history), *beyond_available(playback))
    bare = replace(case, notes=(), warnings=warnings)
    record = case_record(bare, descriptions, list(notes(stage, entries)))
    record["duration"] = float(f"{history.times[-1]:.10g}")
    if history.carrier is None or np.ptp(load.rest) > 0.1 * np.ptp(load.output):
        unit = case.problem.outputs[0].unit
        record["disturbances"].append({"name": REST, "nominal": 0.0, "unit": unit})
    return record


def _saving_rows(metrics: list[Row], samples: list[Row]) -> list[Row]:
    """A model on which a controller fails counts as the worst, so that failing never helps."""
    recorded, *others = metrics
    rows = []
    for metric, replayed in product(_SAVED, others):
        label, before = replayed["controller"], recorded.get(metric)
        if replayed["status"] != "ok" or before is None or not (before or replayed[metric]):
            continue
        row = {"controller": label, "sees": replayed["sees"], "metric": metric, "recorded": before}
        row |= {"replayed": replayed[metric], "saving": before - replayed[metric]}
        sampled = [run.get(metric, math.inf) for run in samples if run["controller"] == label]
        if sampled:
            savings = before - np.array(sampled)
            row["saving_low"] = np.quantile(savings, _RANGE[0], method="lower")
            row["saving_high"] = np.quantile(savings, _RANGE[1], method="higher")
            row["share_better"] = np.mean(savings > 0)
        rows.append(row)
    return rows
