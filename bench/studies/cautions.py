"""Warnings that something other than the controllers has decided a score."""

import math
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, cast

import numpy as np

from bench.case.case import Case, load_case
from bench.case.entry import Entry, design
from bench.case.grid import STEPS_PER_LOOP
from bench.errors import InputError
from bench.loop.scores import Row
from controllers.core.problem import Problem
from controllers.core.scales import loop_times
from controllers.design.errors import DesignError, SettingError
from reports.text import join_words

if TYPE_CHECKING:
    from plants.fmu.plant import FmuPlant

# A score that moves by more than this share on a grid so many times finer is reported.
MOVED, FINER = 0.02, 5
# The same for a score that an FMU's own method moves.
MOVED_BY_FMU = 1e-3
MOST_STEPS = 200_000
SCORES = {"iae": "IAE", "total_cost": "total cost"}


def dear_rest(problem: Problem) -> list[str]:
    """The order of use leaves rest one way at a time, and so misses a pair that pays to move."""
    try:
        segments, gains = problem.segments, problem.gains
    except (DesignError, SettingError):
        return []
    if len(problem.outputs) > 1:
        return []
    moves = [
        (s, math.copysign(1, s.end - s.start) * (1 if s.raises else -1), problem.inputs[s.input])
        for s in segments
    ]
    for (s, way, u), (t, other_way, v) in product(moves, moves):
        costs = way * u.price / abs(gains[s.input]), other_way * v.price / abs(gains[t.input])
        if s.raises and not t.raises and sum(costs) < -1e-9 * abs(costs[0]):
            words = {1: "up", -1: "down"}
            return [
                f"The nominal inputs are not the cheapest that hold {problem.outputs[0].name}: "
                f"turning {u.name} {words[int(way)]} and {v.name} {words[int(other_way)]} together "
                "costs less. The order of use starts from them, so its allocations are not the "
                "cheapest either. Change nominal if that is not meant."
            ]
    return []


def coarse_grid(case: Case, entries: list[Entry], rows: list[Row]) -> list[str]:
    """Where the grid may matter, the case is run again on a finer one."""
    experiment = case.experiment
    step, setpoints = experiment.step, experiment.schedule.values[:, 0]
    coarse = step * STEPS_PER_LOOP > 1.01 * loop_times(case.problem).min()
    # The sum counts each jump of the setpoint for about half a step too long.
    excess = step / 2 * np.abs(np.diff(setpoints, prepend=case.problem.outputs[0].nominal)).sum()
    suspects = [
        (entry, row)
        for entry, row in zip(entries, rows, strict=True)
        if row["status"] == "ok" and "oscillating" not in row["flags"]
        if coarse or excess > MOVED * row["iae"] or entry.entrant.system is not None
    ]
    finer = _finer(case) if suspects else None
    if finer is None:
        return []
    moved = []
    for entry, row in suspects:
        every, entrant = entry.steps_per_sample, entry.entrant
        fine = design(finer, replace(entrant, sample_time=every * step) if every > 1 else entrant)
        if experiment.schedule.n_steps > MOST_STEPS:
            samples = max(1, MOST_STEPS // every)
            row = entry.row(experiment, entry.run(experiment, most_samples=samples))
        again = fine.row(finer.experiment, fine.run(finer.experiment))
        if again["status"] == row["status"] == "ok":
            moved += _moved_scores(row, again, MOVED)
    if not moved:
        return []
    _, label, title, value, true = max(moved)
    labels = list(dict.fromkeys(item[1] for item in moved))
    who = join_words(labels) if len(labels) < 4 else f"{len(labels)} controllers"
    return [
        f"The grid moves the scores of {who} by more than {MOVED:.0%}. At step = {step:.6g} the "
        f"{title} of {label} is {value:.4g}, and at {step / FINER:.6g} it is {true:.4g}. Set a "
        "shorter step."
    ]


def _finer(case: Case) -> Case | None:
    """Its start, if it is long. The noise keeps its pace, and so its values."""
    step, n_steps = case.experiment.step, case.experiment.schedule.n_steps
    changes = {"step": step / FINER, "duration": min(n_steps, MOST_STEPS) * step}
    try:
        finer = load_case(case.definition | changes)
    except InputError:  # past a limit
        return None
    sensors = tuple(
        replace(s, noise_period=step * max(1, round(s.noise_period / step))) if s.noise else s
        for s in case.experiment.sensors
    )
    return replace(finer, experiment=replace(finer.experiment, sensors=sensors))


def fmu_of(case: Case) -> "FmuPlant | None":
    named = case.table.plant and case.table.plant.fmu
    return cast("FmuPlant", case.experiment.plant) if named else None


def step_dependence(case: Case, entries: list[Entry], rows: list[Row]) -> list[str]:
    """The controllers keep their grid, so that what moves is the FMU's doing alone."""
    plant, experiment = fmu_of(case), case.experiment
    if plant is None or (finer := plant.in_parts(FINER)) is None:
        return []
    moved, failed = [], []
    scored = [pair for pair in zip(entries, rows, strict=True) if pair[1]["status"] == "ok"]
    # By model exchange only a missed event or a delay's buffer can show. One controller will do.
    for entry, row in scored[:1] if plant.fmu.exchange else scored:
        samples = max(1, MOST_STEPS // entry.steps_per_sample)
        if experiment.schedule.n_steps > MOST_STEPS:  # its start will do
            row = entry.row(experiment, entry.run(experiment, most_samples=samples))
        other = replace(experiment, plant=finer)
        again = entry.row(other, entry.run(other, most_samples=samples))
        if again["status"] == row["status"] == "ok":
            moved += _moved_scores(row, again, MOVED_BY_FMU)
        else:
            failed.append(again["message"] or row["message"])
    name, calls = plant.fmu.name, f"{FINER} times as many calls"
    if not moved:
        return [
            f"The scores may depend on the step: {name} fails with {calls}. {message}"
            for message in failed[:1]
        ]
    share, label, title, value, true = max(moved)
    remedy = "" if plant.fmu.exchange else ", or use the FMU by model exchange"
    return [
        f"The scores depend on the step at which {name} is called, by up to {share:.2%}. The "
        f"{title} of {label} is {value:.5g}, and with {calls} it is {true:.5g}. Set a step shorter "
        f"than {experiment.step:.6g}{remedy}."
    ]


def _moved_scores(row: Row, again: Row, least: float) -> list[tuple[float, str, str, float, float]]:
    """For each score that differs by over `least`: that share, whose score, and both values."""
    moved = []
    for name, title in SCORES.items():
        gap, size = abs(row[name] - again[name]), max(abs(row[name]), abs(again[name]))
        if gap > least * size:
            moved.append((gap / size, row["controller"], title, row[name], again[name]))
    return moved
