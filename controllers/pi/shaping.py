"""Derivative action and feedforward, as additions to the error that each PI loop sees.

Entering through the error, they pass through a structure's own hand-overs and anti-windup.

The derivative is in series form: the measurement passes (τD s + 1) / (τD s / N + 1). The
feedforward is −G_d / (G_i C_i) on the half rule's models, so that the loop's controller C_i turns
it into the move that cancels the load. It waits out whatever dead time the load has to spare.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from controllers.core.errors import DesignError
from controllers.core.problem import Problem
from controllers.design.scales import reduced_models
from controllers.design.simc import PI
from plants.compiled import hot_kernel
from plants.variables import Array

# The table's head is followed by a row for each disturbance, and then one for each loop.
STATE, LOOPS, LOADS, RING, Y_NOMINAL, Y_BLEND, Y_BOOST = range(7)
HEAD = 7
D_NOMINAL, D_BLEND, D_RATE, D_LEAK = range(4)
LOAD_ROW = 4
DIRECT, LAGGED, BLEND, WAITS = range(4)


def shaping_table(
    problem: Problem,
    loops: Sequence[tuple[int, PI]],
    first_state: int,
    feedforward: float,
    derivative_time: float,
    derivative_filter: float,
) -> tuple[Array, int]:
    """The table for `shape`, and how many states it needs. A loop is an input and its PI."""
    dt, n_inputs = problem.sample_time, len(problem.inputs)
    models = reduced_models(problem) if feedforward else {}
    loads = [models.get((0, n_inputs + j)) for j in range(len(problem.disturbances))]
    if feedforward and not any(loads):
        raise DesignError("feedforward needs a disturbance with a stable effect. Declare one.")
    loads = loads if feedforward else []

    load_rows, loop_rows, longest_wait = [], [], 0
    for load, disturbance in zip(loads, problem.disturbances, strict=False):
        if load is None:
            load_rows.append([0.0] * LOAD_ROW)
        elif load.integrating:
            load_rows.append([disturbance.nominal, 0.0, load.gain, 0.0])
        else:
            blend = _blend(dt, load.lag)
            load_rows.append([disturbance.nominal, blend, load.gain * blend / dt, 1.0])
    for index, pi in loops:
        model = models.get((0, index))
        if model is None:
            loop_rows.append([0.0] * (WAITS + len(loads)))
            continue
        # (a1 s + a0) / (τI s + 1) on the load's rate, as a direct and a lagged part.
        a1, a0 = (1.0, 0.0) if model.integrating else (model.lag, 1.0)
        scale = -feedforward / (model.gain * pi.integral_gain)
        direct = a1 / pi.integral_time
        waits = [max(0, round((load.delay - model.delay) / dt)) if load else 0 for load in loads]
        longest_wait = max([longest_wait, *waits])
        blend = _blend(dt, pi.integral_time)
        loop_rows.append([scale * direct, scale * (a0 - direct), blend, *waits])

    ring = longest_wait + 1
    blend = _blend(dt, derivative_time / derivative_filter)
    boost = derivative_time * (1 - 1 / derivative_filter) * blend / dt
    head = [first_state, len(loops), len(loads), ring, problem.outputs[0].nominal, blend, boost]
    n_states = 2 + len(loops) + len(loads) * (1 + ring)
    return np.concatenate([head, *load_rows, *loop_rows]), n_states


def _blend(sample_time: float, lag: float) -> float:
    return -math.expm1(-sample_time / lag) if lag else 1.0


@hot_kernel
def shape(p: Any, table: int, s: Any, measurement: float, d: Any) -> None:
    """Write the addition to loop i's error into s[i]. The table starts at p[table]."""
    n_loops, n_loads, ring = int(p[table + LOOPS]), int(p[table + LOADS]), int(p[table + RING])
    filtered = int(p[table + STATE])
    cursor, lagged = filtered + 1, filtered + 2
    loads = lagged + n_loops  # each load: its lag's state, then a ring of its past rates

    change = measurement - p[table + Y_NOMINAL] - s[filtered]
    s[filtered] += p[table + Y_BLEND] * change

    now = (int(s[cursor]) + 1) % ring
    s[cursor] = now
    for j in range(n_loads):
        row, state = table + HEAD + LOAD_ROW * j, loads + j * (1 + ring)
        gap = d[j] - p[row + D_NOMINAL] - p[row + D_LEAK] * s[state]
        s[state] += p[row + D_BLEND] * gap
        s[state + 1 + now] = p[row + D_RATE] * gap

    for i in range(n_loops):
        row = table + HEAD + LOAD_ROW * n_loads + (WAITS + n_loads) * i
        rate = 0.0
        for j in range(n_loads):
            rate += s[loads + j * (1 + ring) + 1 + (now - int(p[row + WAITS + j])) % ring]
        s[i] = (
            p[row + DIRECT] * rate + p[row + LAGGED] * s[lagged + i] - p[table + Y_BOOST] * change
        )
        s[lagged + i] += p[row + BLEND] * (rate - s[lagged + i])
