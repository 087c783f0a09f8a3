"""The advice as a result holds it: its figures for run.json, its case file and its tables."""

from typing import Any

import numpy as np
import pandas as pd

from bench.case.case import Case
from bench.case.entry import Entry
from bench.loop.metrics import Row
from bench.loop.trajectory import Trajectory
from bench.studies.record import case_file
from bench.tools.advise.model import PlantModel
from bench.tools.advise.options import Option
from bench.tools.advise.today import TODAY
from bench.tools.advise.trial import Trial
from bench.tools.audit.replay.stage import in_phase
from plants.variables import Array
from reports.text import finite, format_number, format_percent, with_unit

# An input is beyond its data by this share of its range, and is warned of from this share of time.
_BEYOND, _OFTEN = 0.05, 0.005


def option_figures(option: Option, recorded: Row) -> Row:
    numbers = {
        "saving": option.saving,
        "saving_low": option.saving_low,
        "saving_high": option.saving_high,
        "travel": option.travel,
        "ms": option.ms,
    }
    if recorded["energy_cost"] and "energy_cost" in option.row:
        numbers["energy_saving"] = 1 - option.row["energy_cost"] / recorded["energy_cost"]
    figures = {key: finite(value) for key, value in numbers.items()}
    return figures | {"obstacle": option.obstacle, "settings": settings_of(option.entry)}


def settings_of(entry: Entry) -> Row:
    """As a control system takes them. Times are in the case's unit."""
    described, stated = entry.described, entry.settings
    settings: dict[str, Any] = {"type": entry.entrant.type}
    if block := described.tables.get("split_range"):
        settings["gain_percent"] = abs(block.data["gain_percent"])
        settings |= {key: block.data[key] for key in ("proportional_band", "integral_time")}
        keys = ("input", "u_from", "u_to", "v_from_percent", "v_to_percent")
        settings["segments"] = [{key: row[key] for key in keys} for row in block.data["segments"]]
    else:
        settings["loops"] = [
            {"input": loop.input, "gain": loop.gain, "integral_time": finite(loop.integral_time)}
            for loop in described.loops
        ]
    shaping = ("derivative_time", "derivative_filter", "measurement_filter")
    return settings | {key: stated[key] for key in shaping if key in stated}


def tuned_file(case: Case, entries: list[Entry], recommended: str | None) -> str:
    controllers = {e.entrant.label: e.entrant.table for e in entries if e.controller}
    baseline = TODAY if TODAY in controllers else None
    advice = f"{recommended} is recommended" if recommended else "none is recommended"
    return case_file(
        f"The candidates of the advice, of which {advice}. The scenario is made up.",
        case.definition | {"baseline": baseline, "controllers": controllers},
    )


def replayed(trial: Trial, entry: Entry, model: PlantModel) -> tuple[pd.DataFrame, list[str]]:
    """A controller's lines over the whole record, and warnings on where it takes the inputs."""
    experiment = in_phase(trial.whole, entry)
    inputs, trend = trial.stage.case.problem.inputs, trial.stage.history.trend
    lines, counts = Trajectory(experiment, thinned=True), np.zeros(len(inputs))
    ranges = np.array([u.max - u.min for u in inputs])[:, None]
    low, high = np.transpose(model.covered)[:, :, None] + [-_BEYOND * ranges, _BEYOND * ranges]
    # An input at rest, or on its way from there to the data, is not where a curve adds gain.
    rest = np.array([u.nominal for u in inputs])[:, None]
    low, high = np.minimum(low, rest), np.maximum(high, rest)

    def keep(first: int, record: Array) -> None:
        lines(first, record)
        counts[:] += ((record[1:] < low) | (record[1:] > high)).sum(axis=1)

    entry.run(experiment, keep)
    columns, shares = lines.columns(), counts / np.diff(experiment.stretches).sum()
    # Thinning keeps the peaks.
    moves = np.array([columns[f"u:{u.name}"] for u in inputs])
    excess = np.maximum(low - moves, moves - high)
    furthest = moves[range(len(inputs)), excess.argmax(axis=1)]
    warnings = [
        f"For {format_percent(share)} of the time, these settings take '{u.name}' beyond the "
        f"{format_number(ends[0], 3)} to {with_unit(format_number(ends[1], 3), u.unit)} that the "
        f"model's data covered, as far as {with_unit(format_number(far, 3), u.unit)}. A real valve "
        "may have more gain there, so watch for a cycle, or test that part of its range."
        for u, ends, share, far in zip(inputs, model.covered, shares, furthest, strict=True)
        if share > _OFTEN
    ]
    output, hours = trial.stage.case.problem.outputs[0].name, experiment.hours_per_time_unit
    names = {f"y:{output}": f"y:{trend.output.name}"}
    names |= {
        f"u:{u.name}": f"u:{logged.name}" for u, logged in zip(inputs, trend.inputs, strict=True)
    }
    parts = [
        pd.DataFrame({"signal": name, "time": columns["time"] * hours, "value": columns[key]})
        for key, name in names.items()
    ]
    return pd.concat(parts, ignore_index=True), warnings
