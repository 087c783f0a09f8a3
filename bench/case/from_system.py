"""A case from a python-control model and little else."""

from collections.abc import Mapping, Sequence
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from bench.case.case import Case, load_case
from bench.case.definition import effect_table, merged_over
from bench.errors import InputError
from controllers.core.scales import settling_time

# The made-up scenario steps the setpoint to these shares of the inputs' reach, on each side.
_SHARES = (0.3, 0.8, 0.15)


def make_case(
    system: control.LTI | Sequence[control.LTI] | Mapping[str, control.LTI],
    *,
    limits: ArrayLike = (0.0, 1.0),
    delays: ArrayLike = 0.0,
    prices: ArrayLike = 0.0,
    **keys: Any,
) -> Case:
    """Make a `Case` from a linear python-control model with one output.

    The output is called `y`, or by the system's own label if `outputs` uses that label. Without a
    setpoint or a disturbance, the setpoint steps to 30, 80 and 15 % of the inputs' reach, each way.

    Args:
        system: A system with several inputs, or a list or dictionary of one system for each.
        limits: One pair for all inputs, or a pair for each; by default (0, 1). Each input rests at
            the value nearest 0 within its limits.
        delays, prices: One value for all inputs, or a value for each.
        **keys: Keys of a case file, which are laid over the case as with `extends`. `time_unit` is
            `s` by default.
    """
    effects, output = _effects(system), _output_name(system, keys)
    columns = [_for_each("limits", limits, (len(effects), 2))]
    columns += [
        _for_each(*pair, (len(effects),)) for pair in (("delays", delays), ("prices", prices))
    ]
    inputs = {
        name: {
            "min": low,
            "max": high,
            "nominal": min(max(0.0, low), high),
            "price": price,
            "effect": {output: effect | {"delay": delay}},
        }
        for (name, effect), (low, high), delay, price in zip(effects.items(), *columns, strict=True)
    }
    made = {"name": "model", "time_unit": "s", "outputs": {output: {}}, "inputs": inputs}
    definition = merged_over(made, keys)
    scripted = "setpoint" in definition["outputs"].get(output, {}) or "disturbances" in keys
    if not scripted:
        _add_setpoint_steps(definition, output)
    return load_case(definition)


def _output_name(system: Any, keys: dict[str, Any]) -> str:
    """y, unless the keys describe the output under the system's own name for it."""
    described = keys.get("outputs", ())
    label = system.output_labels[0] if isinstance(system, control.LTI) else "y"
    return label if label in described and "y" not in described else "y"


def _effects(system: Any) -> dict[str, dict[str, Any]]:
    if isinstance(system, control.LTI):
        if system.noutputs != 1:
            raise InputError(
                f"the system has {system.noutputs} outputs, and make_case takes one. Give "
                "load_case a dictionary with the system as plant.model."
            )
        names = [name.replace("[", "").replace("]", "") for name in system.input_labels]
        system = {name: system[0, column] for column, name in enumerate(names)}
    elif isinstance(system, list | tuple):
        system = {f"u{number}": part for number, part in enumerate(system)}
    if not (
        isinstance(system, Mapping) and all(isinstance(s, control.LTI) for s in system.values())
    ):
        raise InputError(
            "make_case takes linear python-control systems. For any other, give load_case a "
            "dictionary with the system as plant.model."
        )
    return {name: effect_table(part) for name, part in system.items()}


def _for_each(name: str, given: ArrayLike, shape: tuple[int, ...]) -> list[Any]:
    try:
        return np.broadcast_to(np.asarray(given, float), shape).tolist()
    except (TypeError, ValueError):
        one = "(min, max) pair" if len(shape) == 2 else "number"
        raise InputError(
            f"{name} = {given!r} does not fit. Give one {one}, or {shape[0]}: one for each input."
        ) from None


def _add_setpoint_steps(definition: dict[str, Any], output: str) -> None:
    effects = [u["effect"][output] for u in definition["inputs"].values()]
    roots = np.abs(np.concatenate([np.roots(effect.get("den", [1])) for effect in effects]))
    times = [
        *(1 / roots[roots > 1e-9 * roots.max(initial=0)]),
        *(e.get("delay", 0) for e in effects),
    ]
    draft = load_case({"duration": 50 * float(max(times)) or 100.0} | definition)
    problem, span = draft.problem, draft.experiment.spans[0]
    ends = np.array([problem.lower, problem.upper]) - problem.nominal
    moves = ends * np.array([path.push for path in problem.paths])
    reaches = np.array([moves.max(0).sum(), moves.min(0).sum()])
    reaches *= span / (np.ptp(reaches) or 1.0)  # the same, unless the output integrates
    levels = [share * reach for reach in reaches if abs(reach) > 0.02 * span for share in _SHARES]
    hold = float(f"{3 * settling_time(problem):.1g}")
    duration = definition.setdefault("duration", hold * (len(levels) + 0.1))
    steps = [
        [
            (n + 0.1) * duration / (len(levels) + 0.1),
            problem.outputs[0].nominal + float(f"{level:.3g}"),
        ]
        for n, level in enumerate(levels)
    ]
    definition["outputs"][output]["setpoint"] = {"steps": steps}
