"""The time that a controller's own work takes in a sample, on the inputs of the real run."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from time import perf_counter_ns
from typing import Any

import numpy as np
from numba import types, uint64

from bench.loop.experiment import Experiment
from bench.loop.run import Run
from bench.loop.simulate import Outcome, simulate
from controllers.core.contract import BoundLaw, Controller
from plants.jit.calls import call, heed_signals
from plants.jit.compiled import SameTypes, c_function, flat, hot_kernel
from plants.jit.hints import compact
from plants.jit.native import start_of, view
from plants.variables import Array

# The log holds this many numbers. A longer run is logged and replayed a part at a time.
LOG_SIZE = 1 << 20
# A run that fits in the log is replayed this often, if that is quick, and the best time counts.
REPLAYS, PATIENCE_NS = 7, 3e7
# The wrapped law, where the next row of the log goes, and the lengths of a row's parts.
_PARTS = ("outputs", "asked", "measured", "inputs")
TAP = np.dtype([(name, np.int64) for name in ("law", "parameters", "next", *_PARTS)])
_FLAT, _TAPS = flat(float), flat(TAP)


def compute_us(
    experiment: Experiment,
    make: Callable[[], Controller],
    steps_per_sample: int,
    outcome: Outcome | None = None,
    characterizes: bool | None = None,
) -> float:
    """The mean over the run in µs, without the harness's call. NaN if the run fails.

    `make` returns a new controller, and is called again only for a long run. If the `outcome` of
    the real run has timings of `step`, they serve, and nothing is run.
    """
    if outcome is None or not outcome.nanoseconds:
        automatic = replace(experiment, manual=None) if experiment.manual else experiment
        run = Run(automatic, make(), steps_per_sample, characterizes=characterizes)
        if law := run.bound_law():
            return _Replay(run, law).nanoseconds(make) / 1e3
        outcome = simulate(
            experiment, run.controller, steps_per_sample, characterizes=characterizes
        )
    # The first step is the warm-up: it loads compiled code and starts a solver cold.
    steady = np.asarray(outcome.nanoseconds)[len(outcome.nanoseconds) > 1 :]
    return max(float(steady.mean()) - _clock_ns(), 1.0) / 1e3 if len(steady) else math.nan


class _Replay:
    """A clock would take longer than a PI law, so many samples are logged and then timed as one."""

    def __init__(self, run: Run, law: BoundLaw) -> None:
        self._run, self._law, layout = run, law, run.layout
        ny, nu = len(run.memory.y), len(run.memory.us)
        measured = layout.prices.stop - layout.disturbances.start
        asked = layout.status.stop - layout.setpoints.start
        self._tap = np.zeros(1, TAP)
        self._tap[0] = law.address, law.parameters.ctypes.data, 0, ny, asked, measured, nu
        run.connect(BoundLaw(_logging_law().address, self._tap, law.state))
        self._n_steps = run.experiment.schedule.n_steps
        self._samples, width = -(-self._n_steps // run.every), ny + asked + measured + nu
        self._log = np.empty((min(self._samples, LOG_SIZE // width), width))

    def nanoseconds(self, make: Callable[[], Controller]) -> float:
        run, span = self._run, len(self._log) * self._run.every
        if span >= self._n_steps:
            rows = self._logged(0, self._n_steps)
            return math.nan if run.progress.status else self._best(rows) / self._samples
        # The first controller is busy in the loop, so a second one follows it through the log.
        twin, total = make(), 0.0
        twin.reset()
        law = twin.bind_to_loop(run.forecast)
        for first in range(0, self._n_steps, span):
            rows = self._logged(first, min(first + span, self._n_steps))
            if run.progress.status:
                return math.nan
            total += self._timed(law, rows)
        return total / self._samples

    def _best(self, rows: Array) -> float:
        times: list[float] = []
        while not times or (len(times) < REPLAYS and min(times) * len(times) < PATIENCE_NS):
            self._run.controller.reset()
            times.append(self._timed(self._run.bound_law(), rows.copy()))
        return min(times)

    def _logged(self, first: int, last: int) -> Array:
        self._tap["next"] = self._log.ctypes.data
        self._run.skip(first, last)
        return self._log[: -(-(last - first) // self._run.every)]

    def _timed(self, law: Any, rows: Array) -> float:
        """Less the time of a replay of nothing, which is the call from Python."""
        memory = np.frombuffer(law.parameters, np.uint8), np.frombuffer(law.state, np.uint8)
        times = []
        for part in (rows[:0], rows[:0], rows[:0], rows):
            began = perf_counter_ns()
            _replay(law.address, *memory, self._tap, part)
            times.append(perf_counter_ns() - began)
        return max(times[-1] - min(times[:-1]), 1)


@cache
def _logging_law() -> Any:
    floats = types.CPointer(types.float64)
    return c_function(_log_and_call, types.void(types.int64, *[floats] * 5), _nrt=False)


def _log_and_call(address: int, state: Any, y: Any, r: Any, d: Any, u: Any) -> None:
    compact()
    tap = view(_TAPS, address, 1)[0]
    for pointer, length in ((y, tap.outputs), (r, tap.asked), (d, tap.measured), (u, tap.inputs)):
        part = view(_FLAT, tap.next, length)
        for i in range(uint64(length)):
            part[i] = pointer[i]
        tap.next += 8 * length
    call(tap.law, (view(_FLAT, tap.parameters, 0), state, y, r, d, u))


@SameTypes
@hot_kernel
def _replay(law: int, parameters: Any, state: Any, taps: Any, rows: Array) -> None:
    for k in range(uint64(len(rows))):
        y = start_of(rows[k])
        r = y + 8 * taps[0].outputs
        d = r + 8 * taps[0].asked
        call(law, (parameters, state, y, r, d, d + 8 * taps[0].measured))
        if k % uint64(16) == 15:
            heed_signals()


@cache
def _clock_ns() -> float:
    """What lies between two readings of the clock with nothing to time."""
    return float(np.median([-perf_counter_ns() + perf_counter_ns() for _ in range(101)]))
