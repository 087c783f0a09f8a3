"""Steps A1 and A2: the case's constraints in order of priority, checked against its plant."""

from dataclasses import dataclass

import numpy as np

from controllers.core.problem import Problem
from controllers.design.errors import SettingError
from controllers.switching.blocks import listed
from plants.spelling import suggest
from plants.variables import Array

SIDES = ("min", "max")


@dataclass(frozen=True)
class Constraint:
    """An output's setpoint, or its limit on `side`. Rank 0 matters most."""

    name: str
    rank: int
    output: int
    side: str | None
    inputs: tuple[int, ...]


def constraints(problem: Problem) -> list[Constraint]:
    """Most important first. The inputs' limits are physical, and so outrank them all."""
    switching = problem.switching
    assert switching is not None
    outputs = {y.name: index for index, y in enumerate(problem.outputs)}
    known: dict[str, tuple[int, str | None]] = {
        f"{name}.{side}": (index, side) for name, index in outputs.items() for side in SIDES
    }
    known |= {name: (index, None) for name, index in outputs.items()}
    pairing = _pairing(problem, outputs)

    found: list[Constraint] = []
    for rank, name in enumerate(switching.priorities):
        where = f"switching.priorities has '{name}'"
        if name not in known:
            raise SettingError(f"{where}, which is no output or limit. {suggest(name, known)}")
        if name in switching.priorities[:rank]:
            raise SettingError(f"{where} twice. List it once.")
        output, side = known[name]
        y = problem.outputs[output]
        if side is not None and getattr(y, side) is None:
            raise SettingError(f"{where}, but that limit has no value. Set outputs.{name}.")
        if output not in pairing:
            raise SettingError(f"{where}, but no input for it. Set switching.pairing.{y.name}.")
        found.append(Constraint(name, rank, output, side, pairing[output]))
    for output in pairing.keys() - {c.output for c in found}:
        name = problem.outputs[output].name
        raise SettingError(
            f"switching.pairing.{name} has no priority. Add '{name}', '{name}.min' or "
            f"'{name}.max' to switching.priorities."
        )
    for constraint in found:
        _check_against_others(problem, constraint, found)
    return found


def ranks(problem: Problem) -> Array:
    """Rows for the outputs' setpoints, minima and maxima. What is not listed ranks last, at inf."""
    table, rank, before = np.full((3, len(problem.outputs)), np.inf), -1, None
    for c in constraints(problem):
        # An output's two limits never conflict, so side by side they can share a rank.
        rank += not (c.side and before and before.side and before.output == c.output)
        table[(None, *SIDES).index(c.side), c.output], before = rank, c
    return table


def likely_saturations(problem: Problem, found: list[Constraint]) -> list[str]:
    """The case's `saturates`, or else the limits that are nearest to the nominal point."""
    assert problem.switching is not None
    paired = sorted({index for constraint in found for index in constraint.inputs})
    room = {
        f"{u.name}.{side}": abs(getattr(u, side) - u.nominal) / (u.max - u.min)
        for u in (problem.inputs[index] for index in paired)
        for side in SIDES
    }
    given = problem.switching.saturates
    if given is None:
        least = min(share for share in room.values() if share > 0)
        return [name for name, share in room.items() if 0 < share <= least * (1 + 1e-9)]
    for name in given:
        if name not in room:
            raise SettingError(
                f"switching.saturates has '{name}', which is no limit of a paired input. "
                f"{suggest(name, room)}"
            )
    return list(given)


def _pairing(problem: Problem, outputs: dict[str, int]) -> dict[int, tuple[int, ...]]:
    assert problem.switching is not None
    inputs = {u.name: index for index, u in enumerate(problem.inputs)}
    pairing = {}
    for output, given in problem.switching.pairing.items():
        where, names = f"switching.pairing.{output}", listed(given)
        if output not in outputs:
            raise SettingError(f"{where}: no such output. {suggest(output, outputs)}")
        if not names or len(set(names)) < len(names):
            raise SettingError(f"{where} = {names}: name at least one input, and each only once.")
        for name in names:
            if name not in inputs:
                raise SettingError(f"{where} = '{name}': no such input. {suggest(name, inputs)}")
        pairing[outputs[output]] = tuple(inputs[n] for n in names if inputs[n] in problem.present)
    return pairing


def _check_against_others(problem: Problem, new: Constraint, found: list[Constraint]) -> None:
    setpoints = [c for c in found if c.side is None]
    if len(new.inputs) > 1 and all(c.output != new.output for c in setpoints):
        name = problem.outputs[new.output].name
        raise SettingError(
            f"switching.pairing.{name} has several inputs, but '{name}' has only limits. Pair it "
            f"with one input, or add its setpoint '{name}' to switching.priorities."
        )
    for other in setpoints:
        shared = set(new.inputs) & set(other.inputs)
        if shared and other.rank < new.rank and other.output != new.output:
            u = problem.inputs[min(shared)].name
            remedy = f"Rank it above '{other.name}'" if new.side else "Make one of them a limit"
            raise SettingError(
                f"switching: '{new.name}' could never act, because '{other.name}' outranks it and "
                f"always needs '{u}'. {remedy}, or pair it with another input."
            )
