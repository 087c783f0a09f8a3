"""The plant that a case describes, by effects, by matrices, in Python or as an FMU."""

from collections.abc import Sequence
from typing import Any

import control
import numpy as np

from bench.case.messages import require_known
from bench.case.schema import MAX_STATES, CaseTable, EffectTable, PlantTable
from bench.case.user_code import load_module, member, split_reference
from bench.errors import InputError
from bench.loop.schedule import Signal
from plants.dynamics.blocks import Block, require_continuous, share_unstable_modes
from plants.dynamics.effect import Effect
from plants.dynamics.linear import LinearPlant
from plants.dynamics.mismatch import Mismatch
from plants.dynamics.names import places
from plants.dynamics.plant import Plant
from plants.errors import ModelError
from plants.variables import Variables


def build_plant(table: CaseTable, variables: Variables, signals: Sequence[Signal]) -> Plant:
    """`signals` are the scenario's, in the schedule's order."""
    effects = _effects(table)
    modelled = [name for name, source in table.sources.items() if not source.effect]
    if table.plant is None:
        if modelled:
            raise InputError(
                f"{table.key_of(modelled[0])} has no effect. Add one, such as "
                f"effect.{next(iter(table.outputs))} = {{ gain = 1, lag = 10, delay = 1 }}."
            )
        return LinearPlant.from_effects(variables, effects)
    require_known("plant.delays", table.plant.delays, modelled, "source without an effect called")
    try:
        if table.plant.fmu is None:
            return _from_system(table, table.plant, variables, effects, modelled)
        if effects:
            raise ModelError("the FMU already gives every effect. Remove the effect tables.")
        from bench.case.fmu import fmu_plant

        return fmu_plant(table, table.plant, variables, signals[len(table.outputs) :])
    except ModelError as error:
        raise InputError(f"plant: {error}") from None


def stated_errors(table: CaseTable) -> Mismatch | None:
    errors = [(s.error.gain, s.error.lag, s.error.delay) for s in table.sources.values()]
    return Mismatch(*(1 + np.array(errors).T)) if np.any(errors) else None


def _effects(table: CaseTable) -> dict[tuple[int, int], Effect]:
    given = [effect for source in table.sources.values() for effect in source.effect.values()]
    _limit_states(sum(len(e.den or "1") - 1 + len(e.lag) + e.integrating for e in given))
    outputs, effects = list(table.outputs), {}
    for index, (name, source) in enumerate(table.sources.items()):
        key = f"{table.key_of(name)}.effect"
        require_known(key, source.effect, outputs, "output")
        for output, effect in source.effect.items():
            try:
                effects[outputs.index(output), index] = _effect(effect)
            except ModelError as error:
                raise InputError(f"{key}.{output}: {error}") from None
    return effects


def _effect(table: EffectTable) -> Effect:
    if table.gain is None:
        return Effect.from_polynomials(table.num or [], table.den or [], table.delay)
    return Effect.from_lags(table.gain, table.lag, table.lead, table.delay, table.integrating)


def _limit_states(count: int) -> None:
    if count > MAX_STATES:
        raise InputError(
            f"the plant has {count} states, and the limit is {MAX_STATES}. Reduce the model."
        )


def _from_system(
    table: CaseTable,
    given: PlantTable,
    variables: Variables,
    effects: dict[tuple[int, int], Effect],
    modelled: list[str],
) -> Plant:
    outputs = list(table.outputs)
    system = _matrices(given, modelled, outputs) if given.model is None else _model(given)
    require_continuous(system)
    _limit_states(system.nstates or 0)
    delays = [given.delays.get(name, 0.0) for name in modelled]
    if not isinstance(system, control.LTI):
        if effects:
            raise ModelError(
                "a nonlinear model already gives every effect. Remove the effect tables."
            )
        from plants.ode.plant import NonlinearPlant

        options: dict[str, Any] = {"tolerance": given.tolerance} if given.tolerance else {}
        return NonlinearPlant(
            variables, system, initial_state=given.initial_state, delays=delays, **options
        )

    rows = places("output", system.output_labels, outputs, spare=True)
    columns = places("input", system.input_labels, modelled)
    sources = [variables.source_names.index(name) for name in modelled]
    if isinstance(system, control.TransferFunction):
        for output, row in enumerate(rows):
            for source, column, delay in zip(sources, columns, delays, strict=True):
                num, den = system.num[row][column], system.den[row][column]
                effects[output, source] = Effect.from_polynomials(num, den, delay)
        return LinearPlant.from_effects(variables, effects)
    if not isinstance(system, control.StateSpace):
        raise ModelError("frequency response data cannot be simulated. Fit a model to it.")
    ordered = system.A, system.B[:, columns], system.C[rows], system.D[np.ix_(rows, columns)]
    if not all(np.isfinite(matrix).all() for matrix in ordered):
        raise ModelError("a matrix holds NaN or infinity. Give finite numbers.")
    blocks = [effect.block(source, y, len(outputs)) for (y, source), effect in effects.items()]
    blocks.append(Block.from_system(control.ss(*ordered), sources, delays))
    return LinearPlant(variables, share_unstable_modes(blocks))


def _matrices(given: PlantTable, sources: list[str], outputs: list[str]) -> control.StateSpace:
    states = (len(given.A or ()), "state")
    by_source = (len(sources), f"of {', '.join(sources) or 'the sources without an effect'}")
    by_output = (len(outputs), f"of {', '.join(outputs)}")
    shapes = {
        "A": (states, states),
        "B": (states, by_source),
        "C": (by_output, states),
        "D": (by_output, by_source),
    }
    matrices = []
    for name, ((rows, each_row), (columns, each_column)) in shapes.items():
        matrix = getattr(given, name)
        if matrix is not None and [len(row) for row in matrix] != [columns] * rows:
            lengths = " or ".join(map(str, sorted({len(row) for row in matrix}))) or "0"
            raise ModelError(
                f"{name} is {len(matrix)} by {lengths}, and must be {rows} by {columns}. Give it "
                f"a row for each {each_row}, and a column for each {each_column}."
            )
        matrices.append(
            np.zeros((rows, columns)) if matrix is None else np.reshape(matrix, (rows, columns))
        )
    return control.ss(*matrices)


def _model(given: PlantTable) -> control.InputOutputSystem:
    model = given.model
    if isinstance(model, str):
        where, name = split_reference(model)
        if not name:
            raise ModelError(f"model = '{model}' names no object. Write it as 'FILE.py:name'.")
        model = member(load_module(where), name, where)
    if callable(model) and not isinstance(model, control.InputOutputSystem):
        try:
            model = model(**given.parameters)
        except Exception as error:
            raise ModelError(
                f"calling the model raised {type(error).__name__}: {error}. Check it and "
                "plant.parameters."
            ) from None
    elif given.parameters:
        raise ModelError("parameters are passed to a function. Name one that returns the system.")
    if not isinstance(model, control.InputOutputSystem):
        raise ModelError(
            f"the model is a {type(model).__name__}. Give a python-control system, or a function "
            "that returns one."
        )
    return model
