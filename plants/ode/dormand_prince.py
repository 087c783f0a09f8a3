"""One step of the plant's grid, compiled: Dormand and Prince's explicit pair of orders 5 and 4.

The model is called by address, so one compilation serves all models, those in Python too.
"""

import ctypes
import math
from functools import cache
from typing import Any

import numpy as np
from numba import types, uint64

from plants.calls import call
from plants.compiled import c_function, flat, inner
from plants.records.native import view

TIMES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
# The last row is the solution, so the last stage is the next step's first.
STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
# Each time in a row that the method gives up, it rests for twice as many steps, up to this.
LONGEST_REST = 256


class Integration(ctypes.Structure):
    """One run's settings and progress. Times are the model's own."""

    _fields_ = [
        *((name, ctypes.c_double) for name in ("step", "tolerance", "substep", "start", "end")),
        *(
            (name, ctypes.c_int64)
            for name in (
                # Functions: the model's two, and Python's LSODA from `start` to `end`.
                *("rates", "outputs", "lsoda"),
                # Arrays: `sources` and `readings` have the records below, and `cuts` the shares of
                # a step at which a delayed source changes.
                *("state", "sizes", "slopes", "trial", "held", "arguments", "results"),
                *("sources", "readings", "cuts", "history"),
                *("n_states", "n_sources", "n_outputs", "n_results", "n_cuts", "n_rows"),
                *("steps_taken", "most_substeps", "rest", "rest_left"),
                # A call to Python sets `calling`, and Python clears it unless the run must stop.
                *("in_python", "calling"),
            )
        ),
    ]


# In the model's order. `column` is the case's number for it, and `wait` its dead time in steps.
SOURCE = np.dtype(
    [("column", np.int64)] + [(name, np.float64) for name in ("nominal", "gain", "floor", "wait")]
)
# In the case's order. `place` is where the model returns it.
READING = np.dtype([("place", np.int64), ("nominal", np.float64)])
_FLOATS, _SOURCES, _READINGS, _RUNS = map(flat, (float, SOURCE, READING, Integration))


@cache
def stepper() -> Any:
    floats = types.CPointer(types.float64)
    return c_function(_advance, types.void(types.int64, floats, floats), _nrt=False)


def _advance(address: int, deviations: Any, y: Any) -> None:
    run = view(_RUNS, address, 1)[0]
    sources, cuts = view(_SOURCES, run.sources, run.n_sources), view(_FLOATS, run.cuts, run.n_cuts)
    history, row = view(_FLOATS, run.history, 0), run.steps_taken % run.n_rows * run.n_sources
    for i in range(run.n_sources):
        source = sources[i]
        history[row + i] = max(
            source.nominal + source.gain * deviations[source.column], source.floor
        )
    y[0] = math.nan

    for part in range(run.n_cuts - 1):
        _hold(run, (cuts[part] + cuts[part + 1]) / 2)
        run.start = (run.steps_taken + cuts[part]) * run.step
        run.end = (run.steps_taken + cuts[part + 1]) * run.step
        if run.rest_left:
            run.rest_left -= 1
        elif not run.n_states or _integrate(run, (cuts[part + 1] - cuts[part]) * run.step):
            run.rest = 0
            continue
        elif run.calling:
            return
        else:
            run.rest_left, run.rest = run.rest, min(2 * run.rest + 1, LONGEST_REST)
            run.substep = run.step
        run.calling = 1
        call(run.lsoda, ())
        if run.calling:
            return

    # The outputs are read before the inputs move, as a linear plant's are.
    _hold(run, 1.0)
    run.steps_taken += 1
    results = view(_FLOATS, run.results, run.n_results)
    if _evaluate(run, run.outputs, run.end, view(_FLOATS, run.state, run.n_states), results):
        readings = view(_READINGS, run.readings, run.n_outputs)
        for o in range(run.n_outputs):
            y[o] = results[readings[o].place] - readings[o].nominal
        for o in range(run.n_outputs):
            y[0] = math.nan if math.isnan(y[o] + results[0]) else y[0]


@inner
def _hold(run: Any, share: float) -> None:
    """The value of each source that has reached the model by this share of the step."""
    sources, held = view(_SOURCES, run.sources, run.n_sources), view(_FLOATS, run.held, 0)
    history = view(_FLOATS, run.history, 0)
    for i in range(run.n_sources):
        sent = run.steps_taken - max(math.ceil(sources[i].wait - share), 0)
        held[i] = sources[i].nominal if sent < 0 else history[sent % run.n_rows * run.n_sources + i]


@inner
def _evaluate(run: Any, function: int, time: float, state: Any, results: Any) -> bool:
    """The model gets copies, which it may edit. False if the run must stop."""
    arguments, held = view(_FLOATS, run.arguments, 0), view(_FLOATS, run.held, 0)
    n, one = uint64(len(state)), uint64(1)
    arguments[0] = time
    for i in range(n):
        arguments[one + i] = state[i]
    for i in range(uint64(run.n_sources)):
        arguments[one + n + i] = held[i]
    run.calling = run.in_python
    call(function, (arguments, view(_FLOATS, run.results, 0)))
    returned = view(_FLOATS, run.results, 0)
    for i in range(uint64(len(results))):
        results[i] = returned[i]
    return not run.calling


@inner
def _integrate(run: Any, length: float) -> bool:
    """False, with the state as it was, if the model is too stiff or is not defined on the way."""
    n = uint64(run.n_states)
    state, sizes = view(_FLOATS, run.state, n), view(_FLOATS, run.sizes, n)
    x, trial = view(_FLOATS, run.trial, n), view(_FLOATS, run.trial + 8 * run.n_states, n)
    slopes = view(_FLOATS, run.slopes, len(TIMES) * run.n_states)
    for i in range(n):
        x[i] = state[i]
    done, first_stage = 0.0, 0
    for _ in range(run.most_substeps):
        # Equal substeps, so that no sliver is left at the end.
        count = np.ceil((length - done) / run.substep)
        h = (length - done) / count
        for stage in range(uint64(first_stage), uint64(len(TIMES))):
            for i in range(n):
                trial[i] = x[i]
            for earlier in range(stage):
                weight = h * STAGES[stage, earlier]
                for i in range(n):
                    trial[i] += weight * slopes[earlier * n + i]
            own = view(_FLOATS, run.slopes + 8 * np.int64(stage * n), n)
            if not _evaluate(run, run.rates, run.start + done + TIMES[stage] * h, trial, own):
                return False
        first_stage, error = 1, 1e-10

        for i in range(n):
            estimate = 0.0
            for stage in range(uint64(len(TIMES))):
                estimate += ERROR[stage] * slopes[stage * n + i]
            share = abs(h * estimate) / (run.tolerance * (sizes[i] + abs(trial[i])))
            error = max(error, share) if share < math.inf > abs(trial[i]) else math.inf
        run.substep = h * min(max(0.8 * error**-0.2, 0.1), 5.0)
        if error <= 1.0:
            done += h
            for i in range(n):
                x[i], slopes[i] = trial[i], slopes[uint64(len(TIMES) - 1) * n + i]
            if count <= 1:
                for i in range(n):
                    state[i] = x[i]
                return True
    return False
