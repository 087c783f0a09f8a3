"""Steps A4 and A5: a loop for each setpoint, and the blocks that handle each expected switch."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controllers.core.errors import DesignError
from controllers.core.problem import Problem
from controllers.design.half_rule import half_rule, obstacle
from controllers.design.simc import TuningRule, design_pi
from controllers.switching.priorities import Constraint, constraints
from controllers.switching.switches import Switch, find_switches

# A lesser loop that disturbs a more important one is made this many times slower than it.
SEPARATION = 4.0

Blocks = dict[str, dict[str, Any]]


def designed_blocks(problem: Problem) -> Blocks:
    """The blocks as a case file would give them. Tunings that SIMC decides alone are left out."""
    setpoints = [c for c in constraints(problem) if c.side is None]
    overrides = _overrides(find_switches(problem))
    selectors, entries, taken = _selectors(problem, overrides)
    rules = _detuned(problem, setpoints)
    blocks: Blocks = {}

    def add(name: str, block: dict[str, Any]) -> None:
        blocks[_unused(name, taken)] = block

    for setpoint in setpoints:
        y = problem.outputs[setpoint.output].name
        drives = [entries[index, None] for index in setpoint.inputs]
        borrows = [entries[s.input, s] for s in overrides if s.keeps == setpoint]
        tuning = {entries[i, None]: rules[i] for i in setpoint.inputs if i in rules}
        if len(drives + borrows) == 1:
            block = {"type": "pi", "measure": y, "drives": drives[0], **tuning.get(drives[0], {})}
        else:
            block = {"type": "split-range", "measure": y, "drives": drives}
            block |= {"borrows": borrows, "tuning": tuning}
        add(f"{y}-control", block)
    for switch in overrides:
        if (limit := switch.keeps) and limit.side:
            y, drives_one = problem.outputs[limit.output].name, entries[switch.input, switch]
            block = {"type": "pi", "measure": y, "setpoint": limit.name, "drives": drives_one}
            add(f"{y}-{limit.side}", block)
    for index, u in enumerate(problem.inputs):
        if all(index not in setpoint.inputs for setpoint in setpoints):
            add(f"{u.name}-rest", {"type": "signal", "drives": entries[index, None]})
    return blocks | selectors


def relative_gains(problem: Problem, setpoints: Sequence[Constraint]) -> list[float]:
    """Each loop's steady gain alone, over its gain with the more important loops closed."""
    plant = problem.plant.linear
    paths = [[plant.path(row.output, c.inputs[0]) for c in setpoints] for row in setpoints]
    if not all(path.stable for row in paths for path in row):
        return [1.0] * len(setpoints)
    # Where some of an output's effects integrate, the others do not count in the end.
    orders = [max(path.integrators for path in row if path.gain) for row in paths]
    gains = np.array(
        [
            [path.steady_gain * (path.integrators == order) for path in row]
            for row, order in zip(paths, orders, strict=True)
        ]
    )
    alone, ratios = gains.diagonal().copy(), []
    for k, setpoint in enumerate(setpoints):
        if gains[k, k] * alone[k] <= 1e-9 * alone[k] ** 2:
            y, u = problem.outputs[setpoint.output].name, problem.inputs[setpoint.inputs[0]].name
            raise DesignError(
                f"switching.pairing.{y}: once the more important outputs are held, the effect of "
                f"'{u}' on '{y}' changes sign or vanishes, so the loops would fight. Pair the "
                "outputs another way."
            )
        ratios.append(float(alone[k] / gains[k, k]))
        gains -= np.outer(gains[:, k], gains[k]) / gains[k, k]
    return ratios


def _overrides(switches: Sequence[Switch]) -> list[Switch]:
    """The switches that need a selector, least important first, and each only once."""
    needed = {(s.keeps, s.input, s.selector): s for s in switches if s.expected and s.selector}
    return sorted(needed.values(), key=lambda s: -s.keeps.rank if s.keeps else 0)


def _selectors(
    problem: Problem, overrides: Sequence[Switch]
) -> tuple[Blocks, dict[tuple[int | None, Switch | None], str], set[str]]:
    """A chain for each input, with the most important override last, where it has the last word.

    Also what each override drives, what the input's own loop drives (under None), and the names
    that are taken.
    """
    blocks: Blocks = {}
    entries: dict[tuple[int | None, Switch | None], str] = {}
    taken = {u.name for u in problem.inputs}
    for index, u in enumerate(problem.inputs):
        entry, kind = u.name, None
        for switch in reversed([s for s in overrides if s.input == index]):
            if switch.selector != kind:
                kind = switch.selector
                name = _unused(f"{u.name}-{'low' if kind == 'min' else 'high'}", taken)
                blocks[name], entry = {"type": kind, "drives": entry}, name
            entries[index, switch] = entry
        entries[index, None] = entry
    return blocks, entries, taken


def _unused(name: str, taken: set[str]) -> str:
    numbered = (f"{name}-{number}" for number in range(2, len(taken) + 3))
    name = next(free for free in (name, *numbered) if free not in taken)
    taken.add(name)
    return name


def _detuned(problem: Problem, setpoints: Sequence[Constraint]) -> dict[int, dict[str, float]]:
    """Tunings, by input, for the loops that must give way to more important ones."""
    plant, sample_time = problem.plant.linear, problem.sample_time
    loop_times: dict[int, float] = {}
    rules = {}
    for setpoint, ratio in zip(setpoints, relative_gains(problem, setpoints), strict=True):
        times = []
        for index in setpoint.inputs:
            name, path = problem.inputs[index].name, plant.path(setpoint.output, index)
            pi = design_pi(name, path, problem.tuning_rules.get(name, TuningRule()), sample_time)
            upset = [time for y, time in loop_times.items() if plant.path(y, index).gain]
            if upset and name not in problem.tuning_rules and not obstacle(path):
                # Closing those loops weakens this one, which slows it already, or strengthens it.
                slow = SEPARATION * max(upset) / max(ratio, 1.0)
                time = max(pi.loop_time, slow) - half_rule(path).delay
                strongest = replace(path, gain=path.gain / min(ratio, 1.0))
                pi = design_pi(name, strongest, TuningRule(closed_loop_time=time), sample_time)
                rules[index] = {"gain": pi.gain, "integral_time": pi.integral_time}
            times.append(pi.loop_time)
        loop_times[setpoint.output] = max(times)
    return rules
