"""An MPC on real equipment, or within limits that follow a schedule.

Before each plan it learns what was delivered and what can be. The plan itself is continuous.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from controllers.core.elements import clip
from controllers.core.problem import Problem
from controllers.predictive.condensed import CostAndLimits
from controllers.predictive.prediction import Prediction
from controllers.predictive.situation import BEGIN, Situation
from plants.hardware.machine import HAIR
from plants.hardware.status import Leeway, Status
from plants.jit.calls import call
from plants.jit.compiled import c_function, inlined, inner
from plants.jit.hints import compact
from plants.jit.law import FLAT
from plants.jit.native import view
from plants.jit.record import Index, Record
from plants.variables import Array

# While an input's target lies between two levels, each sample makes up this share of the rounding.
MAKE_UP = 0.5
# A target within this share of a gap from a level is at that level.
NEAR = 1e-3
_STATUS = Status._numba_type_


class Surroundings(Record):
    nominals: Array
    scales: Array
    starts: Array  # the time at which each planned move begins
    output_nominals: Array
    widest: Array  # each output's min and then each one's max, as the problem was posed
    checks: list[Index]  # the samples at which those are checked, counted from now
    #: Addresses: of the law and its parts, and of a row of limits for each sample, or 0.
    law: int = 0
    parts: int = 0
    coming: int = 0
    last: int = 0  # the last of those rows at which a horizon can start


def surroundings(
    problem: Problem, prediction: Prediction, objective: CostAndLimits
) -> Surroundings:
    nominals = problem.plant.variables.output_nominals
    return Surroundings(
        problem.nominal,
        problem.scales,
        prediction.starts * problem.sample_time,
        nominals,
        np.append(objective.output_min + nominals, objective.output_max + nominals),
        prediction.checkpoints[0] + 1,
    )


@inlined
def _take_stock(around: Surroundings, now: Any, i: int, leeway: Leeway) -> None:
    nominal, scale = around.nominals[i], around.scales[i]
    most = leeway.high if around.starts[-1] < leeway.held_for else leeway.top
    now.delivered[i] = (leeway.got - nominal) / scale
    now.least[i], now.most[i] = (leeway.bottom - nominal) / scale, (most - nominal) / scale
    for n, level in enumerate((leeway.below, leeway.level, leeway.ceiling, leeway.above)):
        now.levels[4 * i + n] = (level - nominal) / scale if leeway.gapped else 0.0
    # The observer knows what was delivered, so no integral action makes up for the rounding.
    down, up = levels_around(now, i)
    owed = now.owed[i] + MAKE_UP * (now.wanted[i] + nominal - leeway.got)
    most_owed = (0.5 + HAIR) * (up - down) * scale  # at exactly half, rounding would pick the level
    now.owed[i] = clip(owed, -most_owed, most_owed)
    now.wanted[i] = clip(now.wanted[i] + nominal, leeway.low, leeway.high) - nominal


@inlined
def is_continuous(now: Any, i: int) -> bool:
    return bool(now.levels[4 * i] == now.levels[4 * i + 3])


@inner
def levels_around(now: Any, i: int) -> tuple[float, float]:
    """The levels on either side of an input's target, if that lies in a gap next to its own."""
    target, levels = now.targets[i], now.levels[4 * i :]
    for n in (0, 2):
        near = NEAR * (levels[n + 1] - levels[n])
        if levels[n] + near < target < levels[n + 1] - near:
            return levels[n], levels[n + 1]
    return target, target


@inlined
def _bound_moves(around: Surroundings, now: Any, status: Status) -> None:
    """A timer binds the moves that begin before it ends. Availability binds them all."""
    nu = len(around.scales)
    for move in range(len(around.starts)):
        for i in range(nu):
            leeway = status.leeway[i]
            low, high = leeway.low, leeway.high
            if 0.0 < leeway.held_for <= around.starts[move] * (1 + 1e-9):
                low, high = leeway.bottom, leeway.top
            now.floors[move * nu + i] = (low - around.nominals[i]) / around.scales[i]
            now.ceilings[move * nu + i] = (high - around.nominals[i]) / around.scales[i]


@inlined
def _tighten(around: Surroundings, now: Any, status: Status) -> None:
    """Today's limits hold over the horizon, unless there is a forecast of them."""
    ny, n = len(around.output_nominals), len(around.checks)
    for row in range(2 * ny):
        today = status.output_min[row] if row < ny else status.output_max[row - ny]
        now.limits[row] = today - around.output_nominals[row % ny]
        for k in range(n if np.isfinite(today) else 0):
            ahead = min(now.visits, around.last) + around.checks[k]
            limit = (
                view(FLAT, around.coming + 16 * ny * ahead, 2 * ny)[row] if around.coming else today
            )
            now.tightening[row * n + k] = (limit - around.widest[row]) * (1 if row < ny else -1)
    now.visits += 1


@inlined
def before_plan(around: Surroundings, now: Any, status: Status, command: Array) -> None:
    """What the equipment and the schedule allow."""
    if len(now.limits):
        _tighten(around, now, status)
    if len(now.wanted):
        _bound_moves(around, now, status)
    for i in range(len(now.wanted)):
        _take_stock(around, now, i, status.leeway[i])
        command[i] = now.wanted[i] + around.nominals[i]


@inlined
def after_plan(around: Surroundings, now: Any, status: Status, command: Array) -> None:
    """The commands, with what rounding has left undelivered."""
    for i in range(len(now.wanted)):
        low, high = status.leeway[i].low, status.leeway[i].high
        now.wanted[i] = clip(command[i], low, high) - around.nominals[i]
        command[i] = clip(command[i] + now.owed[i], low, high)


def _law(around: Surroundings, now: Any, y: int, r: int, d: int, u: int) -> None:
    compact()
    status = view(_STATUS, r + 8 * len(now.setpoints), 0)
    command = view(FLAT, u, len(around.scales))
    if now.stage == BEGIN:
        before_plan(around, now, status, command)
    call(around.law, (around.parts, now, y, r, d, u))
    if now.stage == BEGIN:
        after_plan(around, now, status, command)


@cache
def equipped_law() -> Any:
    records = Surroundings._numba_type_, Situation._numba_type_
    return c_function(_law, types.void(*records, *[types.int64] * 4), _nrt=False)
