"""How well any controller could do on a linear plant. docs/bounds.md gives the method."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bench.bounds import reaction
from bench.bounds.foresight import bracket
from bench.bounds.model import Model
from bench.bounds.programme import SolverFailure
from bench.bounds.task import Task
from bench.loop.schedule import Schedule
from plants.linear import LinearPlant

# A plan is replayed without feedback, so an unstable mode magnifies the solver's rounding.
LARGEST_GROWTH = np.log(1e4)


def bounds(
    plant: LinearPlant, schedule: Schedule, step: float, hours_per_time_unit: float
) -> tuple[list[dict[str, Any]], list[str]]:
    """The rows of bounds.csv without their `case`, and notes on any that are absent or loose."""
    n_steps, variables = schedule.n_steps, plant.variables
    model = Model.of(plant, step, n_steps)
    if model.growth(n_steps) > LARGEST_GROWTH:
        return [], [
            "No bounds: the plant is unstable, so a plan cannot be checked without feedback."
        ]
    iae = Task.of(model, variables, schedule)
    cost = iae.priced(variables, schedule)
    wanted: list[tuple[str, str, Callable[[], Any]]] = [("iae", "foresight", partial(bracket, iae))]
    if reaction.made_of_steps(iae) and len(reaction.news(iae)) <= reaction.MOST_EVENTS:
        wanted.append(("iae", "reaction", partial(reaction.reaction_iae, iae)))
    if cost.weight or cost.input_weights.any() or any(p.values.any() for p in cost.prices):
        wanted.append(("total_cost", "foresight", partial(bracket, cost)))
    rows, notes = [], []
    for objective, kind, compute in wanted:
        unit = step if objective == "iae" else step * hours_per_time_unit
        try:
            found = compute()
        except SolverFailure as failure:
            notes.append(f"No {kind} figure for {objective}: the solver failed ({failure}).")
            continue
        if kind == "reaction":
            value, optimum, grid = found, found, reaction.sample_steps(iae)
        else:
            value, optimum, grid = found.lower, found.upper, n_steps / found.intervals
        rows.append(
            {
                "objective": objective,
                "kind": kind,
                "value": value * unit,
                "grid": grid * step,
                "grid_optimum": optimum * unit,
            }
        )
    return rows, notes
