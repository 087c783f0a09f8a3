"""The plant of a case that names an FMU."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bench.case.grid import is_multiple
from bench.case.messages import require_known
from bench.case.schema import MAX_STATES, CaseTable, PlantTable
from bench.data.cells import SECONDS_PER_UNIT
from bench.loop.schedule import Signal
from plants.dynamics.stepped import TOLERANCE
from plants.errors import CrashError, ModelError
from plants.fmu.description import Fmu
from plants.fmu.plant import FmuPlant
from plants.fmu.survey import SurveyPlan
from plants.variables import Variables

# In runs. Each run repeats it.
LONGEST_WARM_UP = 1000


def fmu_plant(
    table: CaseTable, given: PlantTable, variables: Variables, signals: Sequence[Signal]
) -> FmuPlant:
    """`signals` start with the disturbances'."""
    require_known("plant.variables", given.variables, [*table.sources, *table.outputs], "signal")
    seconds, path = SECONDS_PER_UNIT[table.time_unit], Path(given.fmu or "")
    fmu = Fmu(path, variables, given.variables, given.parameters, seconds, given.interface)
    if fmu.rigid:
        _require_fixed_grid(table, given, fmu)
    _require_same_units(table, fmu)
    _require_usable_warm_up(table, given)
    loads = [
        max(np.append(signal.values, signal.before) - d.nominal, key=abs)
        for d, signal in zip(variables.disturbances, signals, strict=False)
    ]
    plan = SurveyPlan(
        table.duration,
        table.step,
        np.array(loads),
        MAX_STATES,
        given.initial_state,
        given.start_time,
        given.warm_up,
    )
    delays = np.array([given.delays.get(name, 0.0) for name in table.sources])
    for (name, source), delay in zip(table.sources.items(), delays, strict=True):
        key = f"{table.key_of(name)}.error"
        if source.error.lag and fmu.rigid:
            raise ModelError(f"{key}.lag cannot act, as {fmu.name} has a fixed step. Remove it.")
        if source.error.delay and not delay:
            raise ModelError(
                f"{key}.delay cannot reach a dead time inside {fmu.name}. Remove it, or move that "
                "dead time to plant.delays."
            )
    try:
        return FmuPlant(fmu, plan, delays.tolist(), given.tolerance or TOLERANCE)
    except CrashError as error:
        raise ModelError(str(error)) from None


def _require_same_units(table: CaseTable, fmu: Fmu) -> None:
    """Only an output's numbers can be checked against the FMU, by a nominal value other than 0."""
    for name, ours, theirs in fmu.other_units:
        if name in table.sources or not table.outputs[name].nominal:
            raise ModelError(
                f"{name} is in {ours} in the case, and in {theirs} in {fmu.name}, and nothing is "
                f'converted. Give all its numbers in {theirs}, with unit = "{theirs}".'
            )


def _require_usable_warm_up(table: CaseTable, given: PlantTable) -> None:
    if given.warm_up and given.initial_state is not None:
        raise ModelError(
            "a warm-up begins at the FMU's start values, so initial_state is of no use. Remove "
            "one of the two, or set the start values in plant.parameters."
        )
    if given.warm_up and given.warm_up > LONGEST_WARM_UP * table.duration:
        raise ModelError(
            f"warm_up = {given.warm_up:g} is over {LONGEST_WARM_UP:,} times the duration, which "
            f"is the limit. Give a shorter one, in {table.time_unit}."
        )


def _require_fixed_grid(table: CaseTable, given: PlantTable, fmu: Fmu) -> None:
    fixed = fmu.own_step / fmu.pace
    if not table.step or (fixed and not is_multiple(table.step, fixed)):
        multiple = f" that is a multiple of {fixed:.10g} {table.time_unit}" if fixed else ""
        raise ModelError(
            f"{fmu.name} takes steps of a fixed length. Give the case a step{multiple}."
        )
    for name, stated in given.delays.items():
        delay = stated * (1 + table.sources[name].error.delay)
        if delay and not is_multiple(delay, table.step):
            raise ModelError(
                f"the dead time of {name}, {delay:g}, would split a step, and {fmu.name} takes "
                f"steps of a fixed length. Give a multiple of step = {table.step:g}."
            )
