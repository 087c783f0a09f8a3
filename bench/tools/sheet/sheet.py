"""`design`: each of the case's controllers as it is simulated, with its margins."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import asdict
from typing import Any

from bench.analysis.loop_margins import real_path
from bench.analysis.stability.cycles import Cycle, describe_cycle, find_cycle
from bench.analysis.stability.sensitivity import Sensitivity
from bench.case.case import Case, CaseSource, Controllers, load_case, with_entrants
from bench.case.entrants import from_table
from bench.case.entry import Entry, design, design_all
from bench.errors import InputError
from bench.studies.cautions import dear_rest
from bench.studies.workers import one_thread
from bench.tools.sheet.loops import LoopRow, loops_of
from bench.tools.sheet.switching import switching_design
from controllers.core.catalogue import catalogue
from controllers.core.compiled import CompiledController
from controllers.design.errors import DesignError, SettingError
from controllers.design.half_rule import half_rule, obstacle
from controllers.design.margins import margins
from plants.hardware.valve import position_for
from reports.paths import without_folders
from reports.text import join_words, strict_json

# Above this, a loop rings, and a small change in the plant can make it unstable.
FRAGILE_MS = 3.0
# Of the scenario, which is run for its failures and flags.
MOST_STEPS = 500_000
# Closer together at the low end, where the usual curves bend most.
WANTED = (0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1)
# The tables that every sheet has at its top, each with the type that stands in if none has one.
_CLASSICAL = {"split_range": "split-range", "baton": "baton", "setpoints": "multi-setpoint"}


def design_sheet(
    case: CaseSource, *, controllers: Controllers = (), only: Iterable[str] | None = None
) -> dict[str, Any]:
    """Return the dictionary that `design --json` prints. An infinite or absent figure is `None`.

    `design` is another name for this function.

    Returns:
        case, time_unit, output, unit, notes, warnings: Texts, and two lists of texts.
        controllers.LABEL: `type`, `sample_time` and `settings`, which together are the controller's
            table in a case file. Also `sees`, `notes`, `status`, `stable`, `ms` (null if it is
            unstable), `relay` and `loops`. The controller's own tables follow by name, such as
            `split_range`, `baton`, `setpoints`, `positions` or `stages`, and `tables` has them as
            they are printed.
        controllers.LABEL.loops: For each loop, `input`, `gain`, `gain_percent`, `integral_time`,
            `derivative_time`, `measurement_filter`, `ms`, `gain_margin`, `lower_gain_margin`,
            `phase_margin` and `stable`, which is also false for a loop that takes part in a cycle.
            `linearised` is false where the margins come from the settings. A structure's loops also
            have `block` and `measure`, and a cascade's outer loop has `through`. In a law of yours,
            `together_with` lists the other inputs that move.
        controllers.LABEL.smith_predictor: Each input's model, as `input`, `gain`, `dead_time`,
            `lags` and `leads`.
        controllers.LABEL.allocation: Each segment's `input`, `from`, `to` and `helpers`.
        tuning.U: The case's shared tuning of an input, with its reduced `model`. It belongs to no
            controller, so its margins have the sensor's lag but no sample time.
        split_range, baton, setpoints: The tables of the case's first controller of each type, or of
            a default one.
        characterizers.U: For a curved valve, pairs of what is wanted and the position, in %.
        switching: The steps A1 to A5 of the design of a case with a `[switching]` table.
    """
    (loaded,) = with_entrants([load_case(case)], controllers, only)
    problem, output = loaded.problem, loaded.problem.outputs[0]
    sheet: dict[str, Any] = {
        "case": loaded.name,
        "time_unit": loaded.table.time_unit,
        "output": output.name,
        "unit": output.unit,
        "notes": [*(f"Warning: {text}" for text in loaded.warnings), *loaded.notes],
        "warnings": [*loaded.warnings, *dear_rest(problem)],
        "tuning": {},
    }
    if problem.plant is not problem.plant.linear:
        sheet["notes"].append(
            "The margins hold near the nominal point, where the model is linearised."
        )
    if any(u.equipment.switches for u in problem.inputs):
        sheet["notes"].append("Ms and the margins are those without the equipment's switching.")
    if tables := _characterizers(loaded):
        sheet["characterizers"] = tables
    try:
        with one_thread():
            if problem.switching:
                sheet["switching"] = switching_design(problem)
            entries = design_all(loaded)
            if not problem.switching or len(problem.outputs) == 1:
                sheet["tuning"] = _shared_tuning(loaded)
            sensitivity = Sensitivity(loaded.experiment, problem)
            sheet["controllers"] = {
                entry.entrant.label: _controller(loaded, entry, sensitivity, sheet["warnings"])
                for entry in entries
            }
            if not problem.switching or len(problem.outputs) == 1:
                sheet |= _classical_tables(loaded, sheet["controllers"].values())
    except (DesignError, SettingError) as error:
        raise InputError(f"{loaded.origin}: {error}") from None
    return without_folders(strict_json(sheet, infinite=lambda _: None))


def warnings_of(case: Case, entry: Entry) -> list[str]:
    """Those that the sheet has for this controller."""
    warnings = list(case.warnings)
    with one_thread():
        _controller(case, entry, Sensitivity(case.experiment, case.problem), warnings)
    return warnings


def _controller(
    case: Case, entry: Entry, sensitivity: Sensitivity, warnings: list[str]
) -> dict[str, Any]:
    experiment, label = case.experiment, entry.entrant.label
    described = entry.description(experiment.step)
    part = {key: described[key] for key in ("type", "sees", "sample_time", "settings", "notes")}
    part |= {"settings": entry.settings, "status": "ok", "ms": None, "stable": None, "loops": []}
    outcome = entry.run(experiment, most_samples=max(1, MOST_STEPS // entry.steps_per_sample))
    row, lost = entry.row(experiment, outcome), outcome.status == "diverged"
    if outcome.tally is None and not lost:
        warnings.append(f"{label} has no sheet: {outcome.message}")
        return part | {"status": outcome.status}
    if lost:
        warnings.append(f"{label} loses the plant in this scenario. {outcome.message}")
    if "fighting" in row["flags"]:
        warnings.append(f"{label} works its inputs against each other for over a tenth of the run.")

    loops, ms = loops_of(case, entry), sensitivity.worst(entry)
    cycle = find_cycle(entry, experiment, case.problem)
    if warning := _fault(case, entry, loops, ms, cycle):
        warnings.append(warning)
    # Loops that are each stable alone may not be so together, or away from the nominal point.
    for loop in () if _unstable(loops) else loops:
        if loop.get("through", loop["input"]) in cycle.inputs if cycle else ms == math.inf:
            loop["stable"] = False
    stable = None if math.isnan(ms) else not (cycle or lost or ms == math.inf)
    part |= {"ms": ms, "stable": stable, "loops": loops, "relay": entry.relay}
    part["notes"] += _remarks(case, entry, loops)
    tables = entry.described.tables.values()
    part["tables"] = [
        {"remark": table.remark, "rows": table.rows} for table in tables if table.rows
    ]
    return part | {key: data for key, data in _tables(entry, loops).items() if key not in part}


def _unstable(loops: list[LoopRow]) -> list[str]:
    return [*dict.fromkeys(loop["input"] for loop in loops if loop["stable"] is False)]


def _fault(case: Case, entry: Entry, loops: list[LoopRow], ms: float, cycle: Cycle | None) -> str:
    """The gravest doubt about its stability, if there is one."""
    label, unstable = entry.entrant.label, _unstable(loops)
    through = f" through {join_words(unstable)}" if unstable else ""
    cause = f" {describe_cycle(entry, case.experiment, case.problem, cycle)}" if cycle else ""
    if ms == math.inf:
        return f"{label} is unstable{through}.{cause}"
    if cycle:
        return f"{label} cycles.{cause}"
    if unstable:
        return f"{label} is unstable{through}, where that loop acts alone."
    if math.isnan(ms) and not entry.relay:
        return f"{label}: its Ms could not be measured: the runs failed, or it is a relay."
    if ms > FRAGILE_MS:
        return f"{label} has Ms {ms:.3g}, so a small change in the plant may upset it."
    return ""


def _remarks(case: Case, entry: Entry, loops: list[LoopRow]) -> Iterator[str]:
    if entry.relay:
        yield "It only switches on and off, so it cycles by design and has no Ms."
    elif not loops and isinstance(entry.controller, CompiledController):
        yield "Its law is not linear near any state that was tried, so it has no margins."
    stated = [*dict.fromkeys(loop["input"] for loop in loops if not loop["linearised"])]
    if stated and case.problem.curved and not entry.traits.characterizes:
        yield f"The margins of {join_words(stated)} take the valves as linear."


def _tables(entry: Entry, loops: list[LoopRow]) -> dict[str, Any]:
    """The controller's tables as JSON holds them. Each segment of a split range gets its Ms."""
    tables: dict[str, Any] = {
        key: table.rows if table.data is None else table.data
        for key, table in entry.described.tables.items()
    }
    block = tables.get("split_range", {})
    for segment in block.get("segments", ()) if isinstance(block, dict) else ():
        gain = segment["slope"] * block["gain"]
        of_input = [loop for loop in loops if loop["input"] == segment["input"]]
        nearest = min(of_input, key=lambda loop: abs(loop["gain"] - gain), default={})
        segment["ms"] = nearest.get("ms")
    return tables


def _shared_tuning(case: Case) -> dict[str, Any]:
    problem, tuning = case.problem, {}
    try:
        tunings = problem.tunings
    except DesignError:  # the controllers that need them say so
        return {}
    for index in problem.present:
        u, path, pi = problem.inputs[index], problem.paths[index], tunings[index]
        loop = real_path(case.experiment, 0, index), pi.gain, pi.integral_time
        sampled, continuous = margins(*loop, sample_time=problem.sample_time), margins(*loop)
        tuning[u.name] = {
            "gain": pi.gain,
            "integral_time": pi.integral_time,
            "integral_gain": pi.integral_gain,
            "gain_percent": 100 * pi.gain / (u.max - u.min),
            # It belongs to no controller, and so has no sample time unless the grid upsets it.
            **asdict(continuous if continuous.stable == sampled.stable else sampled),
            "model": None if obstacle(path) else asdict(half_rule(path)),
        }
    return tuning


def _classical_tables(case: Case, parts: Collection[dict[str, Any]]) -> dict[str, Any]:
    """Those of the first controller that has each, or else of a default one."""
    tables = {}
    for key, kind in _CLASSICAL.items():
        if found := [part[key] for part in parts if key in part]:
            tables[key] = found[0]
        elif (entry := design(case, from_table(kind, {"type": kind}, catalogue()))).controller:
            tables[key] = _tables(entry, loops_of(case, entry))[key]
    return tables


def _characterizers(case: Case) -> dict[str, list[list[float]]]:
    """For each curved valve, pairs of what is wanted and the position that gives it, in %."""
    tables = {}
    for u in case.problem.inputs:
        if (curve := u.equipment.characteristic) == "linear":
            continue
        shares = WANTED if isinstance(curve, str) else sorted({0, 1, *(y for _, y in curve)})
        span = u.max - u.min
        tables[u.name] = [
            [100.0 * share, 100 * (position_for(u, u.min + share * span) - u.min) / span]
            for share in shares
        ]
    return tables
