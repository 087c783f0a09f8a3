"""An input's nameplate, and the keys that must agree with it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bench.case.messages import require_known
from bench.case.scenario import Scenario
from bench.case.schema import CaseTable, EquipmentTable, InputTable
from bench.errors import InputError
from bench.loop.schedule import Signal
from controllers.switching.blocks import listed
from plants.nameplate import DemandCharge, Efficiency, Equipment
from plants.variables import Input

# An automatic grid has at least this many steps in a period of PWM.
STEPS_PER_PULSE = 50


def nameplate(table: CaseTable, name: str) -> Equipment:
    u, key = table.inputs[name], f"inputs.{name}.equipment"
    given = u.equipment
    _require_agreement(key, u, given)
    efficiency = charge = None
    if given.efficiency:
        by = given.efficiency.by
        if not table.disturbances:
            raise InputError(f"{key}.efficiency.by = '{by}' is no disturbance. Declare it as one.")
        require_known(f"{key}.efficiency.by", [by], table.disturbances, "disturbance")
        efficiency = Efficiency(by, tuple(given.efficiency.points))
    if given.demand_charge:
        charge = DemandCharge(given.demand_charge.price, given.demand_charge.window)
        if charge.window > table.duration:
            raise InputError(
                f"{key}.demand_charge.window = {charge.window:g} exceeds duration = "
                f"{table.duration:g}. Shorten the window, or lengthen the run."
            )
    shape = given.characteristic
    return Equipment(
        characteristic=shape if isinstance(shape, str) else tuple(shape),
        intermittent=given.available is not None,
        efficiency=efficiency,
        demand_charge=charge,
        **given.model_dump(exclude={"characteristic", "available", "efficiency", "demand_charge"}),
    )


def _require_agreement(key: str, u: InputTable, given: EquipmentTable) -> None:
    if "rangeability" in given.model_fields_set and given.characteristic != "equal-percentage":
        raise InputError(
            f"{key}.rangeability = {given.rangeability:g} belongs to characteristic = "
            '"equal-percentage". Set that, or remove rangeability.'
        )
    if given.min_running is not None and not u.min <= given.min_running <= u.max:
        raise InputError(
            f"{key}.min_running = {given.min_running:g} lies outside the input's limits. Give it "
            f"in the input's own unit, from min = {u.min:g} to max = {u.max:g}."
        )
    first = u.min + (u.max - u.min) / (given.stages or 1)
    least = u.min if given.min_running is None else given.min_running
    if given.stages and least > first + 1e-9 * (first - u.min):
        raise InputError(
            f"{key}.stages = {given.stages} has a stage at {first:g}, below min_running = "
            f"{given.min_running:g}. Remove one of the two."
        )
    if given.pwm_period is None:
        return
    for name, value in (
        ("stages", None if given.stages == 1 else given.stages),
        ("min_running", given.min_running),
    ):
        if value is not None:
            raise InputError(
                f"{key}.pwm_period = {given.pwm_period:g} switches the input between min and max, "
                f"but {name} = {value:g} needs values in between. Remove one of the two."
            )
    for name, time in (("min_on_time", given.min_on_time), ("min_off_time", given.min_off_time)):
        if time > given.pwm_period:
            raise InputError(
                f"{key}.{name} = {time:g} does not fit within pwm_period = {given.pwm_period:g}. "
                "Lengthen the period."
            )


def require_resolved(table: CaseTable, step: float) -> None:
    for name, u in table.inputs.items():
        charge = u.equipment.demand_charge
        times = {
            "pwm_period": (u.equipment.pwm_period, 2),
            "demand_charge.window": (charge.window if charge else None, 1),
        }
        for key, (time, steps) in times.items():
            if time and time < steps * step * (1 - 1e-9):
                raise InputError(
                    f"inputs.{name}.equipment.{key} = {time:g} is too short for step = {step:g}. "
                    f"Set a step of at most {time / steps:g}."
                )


def with_absences(inputs: list[Input], table: CaseTable, scenario: Scenario) -> tuple[Input, ...]:
    """Mark the inputs that can never leave rest. The scenario says so, and charges them nothing."""
    stuck = []
    for u in inputs:
        most = scenario.most_available.get(u.name, 1.0)
        low, high = u.limits(np.array(most))
        if low == high and most:
            key = "stages" if u.equipment.stages else "min_running"
            scenario.warnings.append(
                f"{u.name} can never run: inputs.{u.name}.equipment.available is at most {most:g}, "
                f"and its {key} needs {(u.lowest_running - u.min) / (u.max - u.min):.3g}."
            )
        if low == high == u.nominal:
            stuck.append(u.name)
    # A design needs some input for each output, and every input that the user has wired by hand.
    groups = [list(table.inputs)]
    if table.switching:
        groups += [listed(names) for names in table.switching.pairing.values()]
        groups += [[limit.rpartition(".")[0]] for limit in table.switching.saturates or ()]
    needed = {name for group in groups if set(group) <= set(stuck) for name in group}
    for settings in table.controllers.values():
        needed.update(_words([settings.get(key) for key in ("blocks", "splits", "primary")]))
    stuck = [name for name in stuck if name not in needed]
    for name in stuck:
        scenario.notes.append(f"{name} is never available, so every design leaves it out.")
        scenario.signals[f"inputs.{name}.price"] = Signal.constant(0.0)
    absent = Equipment(intermittent=True, absent=True)
    return tuple(replace(u, price=0.0, equipment=absent) if u.name in stuck else u for u in inputs)


def _words(setting: object) -> Iterator[str]:
    """Every key and every text within it."""
    if isinstance(setting, str):
        yield setting
    elif isinstance(setting, dict):
        yield from _words(list(setting.items()))
    elif isinstance(setting, list | tuple):
        for part in setting:
            yield from _words(part)
