"""A case, read and checked."""

import os
from collections.abc import Collection, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bench.case import grid
from bench.case.bands import default_bands, escapes, working_sizes
from bench.case.definition import Definition, complete, file_keys, locate, read_definition
from bench.case.entrants import Entrant, added_entrants, entrants_of
from bench.case.equipment import require_resolved
from bench.case.magnitudes import require_ordinary
from bench.case.messages import require_known, validated
from bench.case.needs import with_needs
from bench.case.plant import build_plant, stated_errors
from bench.case.provenance import Digests, digests_of, files_read, is_users
from bench.case.reach import beyond_reach
from bench.case.scenario import Scenario, manual_of
from bench.case.schema import CaseTable, SensorTable
from bench.case.user_code import files_behind, split_reference
from bench.case.variables import require_room, require_scored, variables_of
from bench.errors import InputError
from bench.loop.experiment import Experiment
from bench.loop.schedule import Schedule
from controllers.core.problem import Problem
from controllers.core.scales import output_spans
from controllers.design.errors import SettingError
from plants.dynamics.plant import Plant
from plants.errors import ModelError
from plants.hardware.instruments import Actuator, Sensor

HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0}
MOST_PROBES = 6


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """What `load_case` and `make_case` return. Only `name` and `definition` are public."""

    name: str
    #: The keys of the case file, as a dictionary that `load_case` accepts.
    definition: Definition
    #: What messages call it.
    origin: str
    table: CaseTable
    problem: Problem
    experiment: Experiment
    entrants: tuple[Entrant, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    #: The files of the plant and the signals, as they were when the case was loaded.
    plant_files: Digests
    #: The case file, and those that it extends.
    files: tuple[Path, ...] = ()

    def __repr__(self) -> str:
        return f"<Case {self.name}: {', '.join(entrant.label for entrant in self.entrants)}>"


CaseSource = str | os.PathLike[str] | Mapping[str, Any] | Case
#: Files, classes or python-control systems, or a mapping from labels to those or to tables.
Controllers = Iterable[Any] | Mapping[str, Any]


def load_case(source: CaseSource) -> Case:
    """Read and check a built-in name, a TOML file, or a dictionary with the same keys."""
    files: list[Path] = []
    if isinstance(source, Case):
        if not getattr(source.problem.plant, "outdated", False):
            return source
        definition, stem, origin = source.definition, source.name, source.origin
        files += source.files
    elif isinstance(source, Mapping):
        definition, stem = complete(source, Path("case.toml"), files), "case"
        origin = f"case '{source.get('name', stem)}'"
    elif isinstance(source, str | os.PathLike):
        path = locate(source)
        definition, stem, origin = read_definition(path, files), path.stem, os.fspath(source)
    else:
        raise InputError(
            f"a {type(source).__name__} is not a case. Give a name, a path or a dictionary; "
            "splitbench.make_case makes a case of a python-control system."
        )
    return replace(_built(definition, stem, origin), files=tuple(files))


def with_entrants(cases: list[Case], added: Controllers, only: Iterable[str] | None) -> list[Case]:
    """Add controllers to each case, then keep those in `only`, and the cases that have any."""
    if isinstance(added, str | os.PathLike) or not isinstance(added, Iterable):
        added = [added]
    extra = added_entrants(added, (e.label for case in cases for e in case.entrants))
    labelled = [{e.label: e for e in (*case.entrants, *extra)} for case in cases]
    labels = list(dict.fromkeys(label for entrants in labelled for label in entrants))
    if only is not None:
        if isinstance(only, str):
            only = [only] if only in labels else [x.strip() for x in only.split(",") if x.strip()]
        only = list(only) or [""]
        require_known("--only", only, labels, "controller")
    kept = [[e for e in group.values() if only is None or e.label in only] for group in labelled]
    # By label, so that the order in which controllers are given changes nothing.
    return [
        _keeping(
            _on_shared_grid(case, list(everyone.values())) if extra else case,
            everyone,
            sorted(entrants, key=lambda entrant: entrant.label),
        )
        for case, everyone, entrants in zip(cases, labelled, kept, strict=True)
        if entrants
    ]


def _keeping(case: Case, labels: Collection[str], entrants: list[Entrant]) -> Case:
    if baseline := case.table.baseline:
        require_known(f"{case.origin}: baseline", [baseline], labels, "controller")
    figures, kept = case.table.published, {entrant.label for entrant in entrants}
    compared = (figure.controller for figure in figures)
    require_known(f"{case.origin}: published.controller", compared, labels, "controller")
    figures = [figure for figure in figures if figure.controller in kept]
    case = replace(case, table=case.table.model_copy(update={"published": figures}))
    if baseline and baseline not in kept:
        case = replace(
            case,
            definition={key: value for key, value in case.definition.items() if key != "baseline"},
            table=case.table.model_copy(update={"baseline": None}),
            notes=(*case.notes, f"No savings are shown: --only leaves out {baseline}."),
        )
    return replace(case, entrants=tuple(entrants))


def _on_shared_grid(case: Case, entrants: list[Entrant]) -> Case:
    """The case on a grid that suits added controllers too, whichever of them --only keeps."""
    step = case.experiment.step
    fits = all(grid.is_multiple(period, step) for period in grid.periods(entrants))
    fastest = max(grid.crossovers(case.problem, entrants).values(), default=0.0)
    fits &= grid.has_relay(entrants) == grid.has_relay(case.entrants)
    if (fits or case.table.step) and fastest * step * grid.STEPS_PER_LOOP <= 1:
        return case
    again = _built(case.definition, case.name, case.origin, entrants)
    notes = again.notes
    if again.experiment.step != step:
        notes += (
            f"The automatic step is {again.experiment.step:g} and not {step:g}, to suit the added "
            "controllers. All controllers run on that grid.",
        )
    return replace(again, files=case.files, notes=notes)


def _built(
    definition: Definition, stem: str, origin: str, entrants: list[Entrant] | None = None
) -> Case:
    try:
        return _build(definition, stem, origin, entrants)
    except (InputError, SettingError, ModelError) as error:
        raise InputError(f"{origin}: {error}") from None


def _build(definition: Definition, stem: str, origin: str, given: list[Entrant] | None) -> Case:
    table = validated(CaseTable, definition)
    require_ordinary(definition)
    _check_names(table)
    if table.step:
        grid.count_steps(table.duration, table.step)  # before any file is read
    entrants, scenario = given or entrants_of(table), Scenario(table)
    has_code = table.plant is not None and table.plant.model is not None
    with files_read() if has_code else nullcontext(Digests()) as read:
        model = _model(table, scenario)
    order = tuple(table.order) if table.order else None
    hours = HOURS[table.time_unit]
    problem = Problem(model, 0.0, hours, table.duration, order, table.tuning, table.switching)

    notes = list(dict.fromkeys(scenario.notes))
    if table.plant and table.plant.fmu:  # they say where the designs' model comes from
        notes += model.notes
    idle = [
        problem.inputs[index].name for index in problem.present if not problem.paths[index].gain
    ]
    if idle and len(table.outputs) > 1 and not (table.controllers or table.switching):
        entrants = [entrant for entrant in entrants if entrant.type == "mpc" or given]
        notes.append(
            f"The PI structures are left out: they control {problem.outputs[0].name} alone, on "
            f"which {idle[0]} has no effect. Add a [switching] table to compare a structure."
        )

    sample_times = {e.label: e.sample_time for e in entrants if e.sample_time}
    step = table.step or grid.automatic_step(problem, entrants)
    n_steps, problem = (
        grid.count_steps(table.duration, step),
        replace(problem, sample_time=step, step=step),
    )
    for label, sample_time in sample_times.items():
        grid.steps_per_sample(f"controllers.{label}.sample_time", sample_time, step)
    grid.require_resolving(problem, step, automatic=not table.step)
    require_resolved(table, step)
    notes += grid.lag_notes(problem, entrants, step)
    errors = stated_errors(table)
    plant = model.perturbed(errors) if errors else model
    for block in plant.linear.blocks:
        grid.limit_delay(max(block.delays, default=0.0), step, len(table.sources))

    spans = output_spans(problem)
    schedule = Schedule.of(list(scenario.signals.values()), step, n_steps)
    sizes = working_sizes(problem, table, scenario, spans)
    bands, on_bands = default_bands(table, problem, schedule, spans, sizes)
    experiment = Experiment(
        plant,
        schedule,
        step,
        hours,
        tuple(Actuator(**u.actuator.model_dump(exclude_none=True)) for u in table.inputs.values()),
        tuple(_sensor(y.sensor, problem) for y in table.outputs.values()),
        (table.seed,),
        bands,
        spans,
        sizes,
        escapes(plant, problem, schedule, spans),
        np.sign([path.push for path in problem.paths]),
        scenario.events(step, n_steps),
        tuple(scenario.extras),
        manual=manual_of(table, step, n_steps),
    )
    require_room(experiment)
    require_scored(problem, table.objective, "objective =")
    warnings = (*scenario.warnings, *model.warnings, *beyond_reach(experiment, table.time_unit))
    name = table.name or stem
    return Case(
        name,
        definition,
        origin,
        table,
        _with_known_sensors(problem, table, experiment),
        experiment,
        tuple(entrants),
        (*notes, *on_bands),
        warnings,
        _plant_files(definition, table) | read,
    )


def _plant_files(definition: Definition, table: CaseTable) -> Digests:
    named = (key.path for key in file_keys(definition) if key.role in ("signal", "plant"))
    model = table.plant.model if table.plant else None
    module = split_reference(model)[0] if isinstance(model, str) else ""
    return digests_of(named) | (files_behind(module) if is_users(module) else {})


def _model(table: CaseTable, scenario: Scenario) -> Plant:
    """A nonlinear model is probed in its inputs' scales, which in turn follow from its gains."""
    variables, signals = variables_of(table, scenario), list(scenario.signals.values())
    for _ in range(MOST_PROBES):
        model, probed = build_plant(table, variables, signals), variables.inputs
        variables = with_needs(model.linear.described_by(variables), table, scenario)
        ratios = [
            u.scale / before.scale for u, before in zip(variables.inputs, probed, strict=True)
        ]
        if model is model.linear or 0.1 < min(ratios) <= max(ratios) < 10:
            break
    return model.described_by(variables)


def _sensor(given: SensorTable, problem: Problem) -> Sensor:
    facts = given.model_dump(exclude={"known"}, exclude_none=True)
    if given.noise and given.noise_period is None:
        facts["noise_period"] = grid.noise_period(problem)
    return Sensor(**facts)


def _with_known_sensors(problem: Problem, table: CaseTable, experiment: Experiment) -> Problem:
    """The model then ends at the measurement, so that every design allows for the lag."""
    sensors = tuple(
        sensor if y.sensor.known else Sensor()
        for y, sensor in zip(table.outputs.values(), experiment.sensors, strict=True)
    )
    plant = problem.plant.measured([sensor.lag for sensor in sensors])
    return replace(problem, plant=plant, sensors=sensors)


def _check_names(table: CaseTable) -> None:
    for name in table.inputs.keys() & table.disturbances.keys():
        raise InputError(f"'{name}' is both an input and a disturbance. Rename one of them.")
    require_known("tuning", table.tuning, table.inputs, "input")
    require_known("order", table.order or (), table.inputs, "input")
    for name, u in table.inputs.items() if table.order is not None else ():
        count, sides = (table.order or []).count(name), 1 + (u.min < u.nominal < u.max)
        if not 1 <= count <= sides:
            raise InputError(
                f"order = {table.order} lists '{name}' {count} times. List every input once, or "
                "twice if it rests inside its range."
            )
