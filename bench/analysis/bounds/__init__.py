"""How well any controller could do on a linear plant. docs/methods/bounds.md gives the method."""

import math
from dataclasses import replace
from typing import Any

from bench.analysis.bounds import reaction
from bench.analysis.bounds.foresight import foresight_bound
from bench.analysis.bounds.model import GridModel
from bench.analysis.bounds.solver import SolverFailure
from bench.analysis.bounds.task import Task, solver_effort, sweep_effort
from bench.loop.schedule import Schedule
from plants.dynamics.linear import LinearPlant

Found = tuple[list[dict[str, Any]], list[str]]

# A plan is replayed without feedback, so an unstable mode magnifies the solver's rounding.
LARGEST_GROWTH = math.log(1e4)
# In the seconds of `solver_effort`.
LONGEST_SWEEP, LONGEST_REACTION = 2.0, 3.0
LOOSE = 0.02


def bounds(
    plant: LinearPlant,
    schedule: Schedule,
    step: float,
    hours_per_time_unit: float,
    charges: float | None = 0.0,
    restricted: bool = False,
) -> Found:
    """The rows of bounds.csv without their `case`, and notes on any that are absent or loose.

    The last two arguments are those of `Relaxed`.
    """
    model = GridModel.of(plant, step, schedule.n_steps)
    if model.growth(schedule.n_steps) > LARGEST_GROWTH:
        return [], ["No bounds: the plant is unstable, and a plan is checked without feedback."]
    iae = Task.of(model, plant.variables, schedule)
    if sweep_effort(iae) > LONGEST_SWEEP:
        return [], ["No bounds: the run has too many steps for a plant this size. Raise `step`."]
    found = [_foresight(iae, "iae", step, step)]
    if not restricted:  # no real controller could follow its moves
        least = max((row["value"] for row in found[0][0]), default=0)
        found.append(_reaction(iae, plant, step, least))
    cost = iae.priced(plant.variables, schedule)
    if charges is not None and (cost.has_prices or cost.weight or cost.input_weights.any()):
        cost = replace(cost, constant=cost.constant + charges / (step * hours_per_time_unit))
        found.append(_foresight(cost, "total_cost", step, step * hours_per_time_unit))
    return [row for rows, _ in found for row in rows], [n for _, notes in found for n in notes]


def _foresight(task: Task, objective: str, step: float, unit: float) -> Found:
    try:
        bound = foresight_bound(task)
    except SolverFailure as failure:
        return [], [f"No bound on {objective}: the solver failed ({failure})."]
    notes = []
    if bound.slack > LOOSE * abs(bound.value):
        notes.append(
            f"The bound on {objective} holds, but may be loose: the optimum could be up to about "
            f"{bound.slack * unit:.3g} higher."
        )
    grid = step * task.n_steps / bound.intervals
    return [
        _row(objective, "foresight", bound.value * unit, grid, bound.grid_optimum * unit)
    ], notes


def _reaction(task: Task, plant: LinearPlant, step: float, least: float) -> Found:
    if not reaction.made_of_steps(task):
        return [], []
    events = len(reaction.news(task))
    each = sweep_effort(task) + reaction.USUAL_INTERVALS * solver_effort(task)
    if events > reaction.MOST_EVENTS or events * each > LONGEST_REACTION:
        return [], [f"No reaction reference: planning again at {events} steps would take too long."]
    try:
        value = reaction.reaction_iae(task, plant) * step
    except reaction.NeverSettles:
        return [], ["No reaction reference: the plant cannot settle at one of the loads."]
    except SolverFailure as failure:
        return [], [f"No reaction reference: the solver failed ({failure})."]
    if value < (1 - LOOSE) * least:
        return [], ["No reaction reference: the plant cannot settle between the scenario's steps."]
    value = max(value, least)
    return [_row("iae", "reaction", value, 0.0, value)], []


def _row(objective: str, kind: str, value: float, grid: float, optimum: float) -> dict[str, Any]:
    return {
        "objective": objective,
        "kind": kind,
        "value": float(value),
        "grid": float(grid),
        "grid_optimum": float(optimum),
    }
