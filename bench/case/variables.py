"""A case's inputs, outputs and disturbances, and what must hold among them."""

import numpy as np

from bench.case.equipment import nameplate, with_absences
from bench.case.scenario import Scenario
from bench.case.schema import CaseTable, SignalTable
from bench.errors import InputError
from bench.loop.experiment import Experiment
from controllers.core.problem import Problem
from plants.variables import Disturbance, Input, Output, Variables


def variables_of(table: CaseTable, scenario: Scenario) -> Variables:
    inputs, outputs = [], []
    for name, u in table.inputs.items():
        equipment = nameplate(table, name)
        price = scenario.mean_price(name, equipment.efficiency)
        inputs.append(Input(name, u.min, u.max, u.nominal, price, u.penalty, u.unit, equipment))
    for name, y in table.outputs.items():
        limits = scenario.widest(name, "min"), scenario.widest(name, "max")
        scheduled = isinstance(y.min, SignalTable) or isinstance(y.max, SignalTable)
        held = y.setpoint is not None
        outputs.append(
            Output(
                name, y.nominal, y.penalty, *limits, y.unit, held, y.range, scheduled, y.announced
            )
        )
    disturbances = (Disturbance(n, d.nominal, d.unit) for n, d in table.disturbances.items())
    return Variables(with_absences(inputs, table, scenario), tuple(outputs), tuple(disturbances))


def require_room(experiment: Experiment) -> None:
    """Limits that follow a schedule must never cross."""
    outputs, starts = experiment.plant.variables.outputs, experiment.schedule.starts
    if not any(y.scheduled for y in outputs):
        return
    steps = np.union1d(starts[:-1], starts[1:] - 1)
    lows, highs = np.hsplit(experiment.limits(experiment.schedule.at(steps)), 2)
    for at, output in np.argwhere(lows >= highs):
        key = f"outputs.{outputs[output].name}"
        raise InputError(
            f"at {steps[at] * experiment.step:.10g}, {key}.min = {lows[at, output]:g} is not below "
            f"{key}.max = {highs[at, output]:g}. Lower min or raise max."
        )


def require_scored(problem: Problem, objective: str, key: str) -> None:
    """A cost that is always 0 can rank nothing."""
    inputs = problem.inputs
    priced = any(u.price or u.equipment.start_cost or u.equipment.demand_charge for u in inputs)
    penalised = problem.outputs[0].penalty or any(u.penalty for u in inputs)
    lacks = {
        "energy_cost": not priced and "no prices",
        "comfort_cost": not penalised and "no penalty",
        "total_cost": not (priced or penalised) and "no prices and no penalty",
    }
    if lack := lacks.get(objective):
        raise InputError(
            f"{key} {objective}: the case has {lack}, so every {objective.replace('_', ' ')} is 0. "
            f"Give inputs.U.price or outputs.Y.penalty, or use iae."
        )
