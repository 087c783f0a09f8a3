"""`design`: each input's PI settings and margins, and the tables of the three PI structures."""

import math
from dataclasses import asdict, replace
from typing import Any

from bench.casefile.case import Case, CaseSource, load_case
from bench.casefile.entrants import Entrant, from_table
from bench.errors import InputError
from bench.studies.entry import design
from controllers.core.catalogue import catalogue
from controllers.core.errors import DesignError, SettingError
from controllers.core.problem import Problem
from controllers.design.half_rule import half_rule, obstacle
from controllers.design.margins import margins
from controllers.design.offsets import optimal_offsets, spaced_offsets


def design_sheet(case: CaseSource) -> dict[str, Any]:
    """What `splitbench design --json` prints. An infinite or absent figure is None."""
    loaded = load_case(case)
    problem, output = loaded.problem, loaded.problem.outputs[0]
    sheet: dict[str, Any] = {
        "case": loaded.name,
        "time_unit": loaded.table.time_unit,
        "output": output.name,
        "unit": output.unit,
        "notes": [*(f"Warning: {text}" for text in loaded.warnings), *loaded.notes],
        "tuning": {},
    }
    if problem.plant is not problem.plant.linear:
        sheet["notes"].append(
            "All this holds near the nominal point, where the model is linearised."
        )
    sheet["notes"] += [
        f"{u.name} has no steady effect on {output.name} in the model, so its margins mean nothing."
        for u, path in zip(problem.inputs, problem.paths, strict=True)
        if not path.steady_gain and len(problem.outputs) == 1
    ]
    try:
        if problem.switching:
            from bench.design.switching import switching_design

            sheet["switching"] = switching_design(problem)
        if not problem.switching or len(problem.outputs) == 1:
            sheet["tuning"] = _tunings(problem)
            sheet["notes"] += [pi.note for pi in problem.tunings if pi.note]
            sheet |= {
                "split_range": _split_range(loaded),
                "baton": _baton(loaded),
                "setpoints": _setpoints(loaded),
            }
    except (DesignError, SettingError) as error:
        raise InputError(f"{loaded.origin}: {error}") from None
    return _finite(sheet)


def _tunings(problem: Problem) -> dict[str, dict[str, Any]]:
    return {
        u.name: {
            "gain": pi.gain,
            "integral_time": pi.integral_time,
            "integral_gain": pi.integral_gain,
            "gain_percent": 100 * pi.gain / (u.max - u.min),
            **asdict(margins(path, pi.gain, pi.integral_time)),
            "model": None if obstacle(path) else asdict(half_rule(path)),
        }
        for u, path, pi in zip(problem.inputs, problem.paths, problem.tunings, strict=True)
    }


def _controller(case: Case, kind: str) -> Any:
    """The case's first controller of this type, or else one with the default settings."""
    own: list[Entrant] = [entrant for entrant in case.entrants if entrant.type == kind]
    entrant = own[0] if own else from_table(kind, {"type": kind}, catalogue())
    entry = design(case, replace(entrant, named=True))
    if entry.failure:
        raise DesignError(f"{entrant.label} cannot be designed: {entry.failure.message}")
    return entry.controller


def _split_range(case: Case) -> dict[str, Any]:
    controller, inputs = _controller(case, "split-range"), case.table.inputs
    derived, integral_time = controller._derived, controller.settings["integral_time"]
    rows = []
    for row, segment in zip(derived["split_range"], controller.problem.segments, strict=True):
        u, path = inputs[row["input"]], case.problem.paths[segment.input]
        rows.append(
            {
                "input": row["input"],
                **{f"{key}_percent": 100 * row[key] for key in ("v_from", "v_to")},
                **{
                    f"{k}_percent": 100 * (row[k] - u.min) / (u.max - u.min)
                    for k in ("u_from", "u_to")
                },
                **{key: row[key] for key in ("u_from", "u_to", "slope", "bias")},
                # The common integral time changes each loop's robustness.
                "ms": margins(path, row["slope"] * derived["gain"], integral_time).ms,
            }
        )
    return {
        "gain": derived["gain"],
        "gain_percent": 100 * derived["gain"],
        "integral_time": integral_time,
        "v_at_rest_percent": 100 * derived["v_at_rest"],
        "segments": rows,
    }


def _baton(case: Case) -> list[dict[str, Any]]:
    segments, inputs = case.problem.segments, case.problem.inputs
    names = [None, *(inputs[segment.input].name for segment in segments), None]
    return [
        {
            "input": names[place + 1],
            "lowering_limit": segment.start,
            "lowering_receiver": names[place],
            "raising_limit": segment.end,
            "raising_receiver": names[place + 2],
        }
        for place, segment in enumerate(segments)
    ]


def _setpoints(case: Case) -> dict[str, Any]:
    problem = case.problem
    optimal, setpoint = optimal_offsets(problem), float(case.experiment.schedule.values[0, 0])
    offsets = problem.by_input(spaced_offsets(problem) if optimal is None else optimal)
    return {
        "optimal": optimal is not None,
        "inputs": {name: {"offset": x, "setpoint": setpoint + x} for name, x in offsets.items()},
    }


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    if isinstance(value, float):
        return float(value) + 0.0 if math.isfinite(value) else None
    return value
