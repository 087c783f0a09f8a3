"""What every MPC does at a sample: estimate, aim, pose the problem, solve, and move."""

import ctypes
import math
from collections.abc import Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg
from numba import types

from controllers.core.contract import BoundLaw, Sample
from controllers.core.problem import Problem
from controllers.predictive.equipped import Surroundings, equipped_law
from controllers.predictive.products import combine
from controllers.predictive.scales import scales_of
from controllers.predictive.situation import (
    BEGIN,
    FAILED,
    POSED,
    SOLVED,
    Planner,
    Routine,
    Situation,
    address_of,
)
from plants.hardware.status import Status, status_at_rest
from plants.jit.calls import call
from plants.jit.compiled import c_function, inlined
from plants.jit.hints import compact
from plants.jit.law import FLAT
from plants.jit.native import view
from plants.jit.record import Index, Matrix, Record
from plants.variables import Array

# After a spell in manual, the plan takes over gradually within this many of the fastest loop times.
FADE = 2
# An implicit step of the observer, in samples, that is far longer than any of its modes.
LEAP = 1e5


class LawParts(Record):
    output_nominals: Array
    #: Those of the inputs, and then of the disturbances.
    nominals: Array
    lower: Array
    upper: Array
    scales: Array
    move_limits: Array
    #: `LoadObserver.update` as a list of terms, since dead times make it mostly zeros.
    rows: list[Index]
    columns: list[Index]
    weights: Array
    seen: Array
    posing: Matrix
    #: The addresses of each routine that fills in the situation, and of its record.
    entries: list[int]
    records: list[int]
    #: The same for the planner, or 0 if that has to be called from Python.
    planner_entry: int
    planner_record: int
    fade: int  # in samples


@inlined
def read(parts: LawParts, now: Any, y: Any, d: Any, u: Any) -> None:
    """What the observer is given, after its own state."""
    seen, nominals = parts.seen, parts.nominals
    nx, ny, nu = len(now.state), len(now.setpoints), len(now.previous)
    for j in range(ny):
        seen[nx + j] = y[j] - parts.output_nominals[j]
    for i in range(nu):
        seen[nx + ny + i] = now.previous[i] = (u[i] - nominals[i]) / parts.scales[i]
    for i in range(len(now.delivered)):
        seen[nx + ny + i] = now.delivered[i]
    for i in range(len(now.measured)):
        now.measured[i] = d[i]
    for i in range(len(seen) - nx - ny - nu):
        seen[nx + ny + nu + i] = d[i] - nominals[nu + i]


@inlined
def estimate(parts: LawParts, now: Any, r: Any) -> None:
    """The observer's estimate of the state and the loads."""
    state, seen = now.state, parts.seen
    for i in range(len(state)):
        # Arithmetic on subnormal numbers is many times slower.
        seen[i] = 0.0 if abs(state[i]) < 1e-200 else state[i]
        state[i] = 0.0
    rows, columns, weights = parts.rows, parts.columns, parts.weights
    for term in range(len(rows)):
        state[rows[term]] += weights[term] * seen[columns[term]]
    for j in range(len(now.setpoints)):
        now.setpoints[j] = r[j] - parts.output_nominals[j]


@inlined
def pose(parts: LawParts, now: Any, known: Array) -> bool:
    """The cost's slope and the limits' shifts."""
    combine(now.posed, known, parts.posing, 0, len(known), len(now.posed))
    sound = True
    for value in known:
        sound &= math.isfinite(value)
    return sound


@inlined
def move(parts: LawParts, now: Any, u: Any, solved: bool) -> None:
    """Make the plan's first move. Without a plan, the inputs stay where they are."""
    kept, now.fading = now.fading / parts.fade, max(now.fading - 1, 0)
    if not solved:
        now.fallbacks += 1
        return
    lower, upper = parts.lower, parts.upper
    for i in range(len(lower)):
        value = (1.0 - kept) * (parts.nominals[i] + parts.scales[i] * now.plan[i]) + kept * u[i]
        # A solver meets a limit only to its tolerance, and a sticking valve seats only right on it.
        if value < lower[i] + 1e-10 * parts.scales[i]:
            value = lower[i]
        elif value > upper[i] - 1e-10 * parts.scales[i]:
            value = upper[i]
        value = min(max(value, u[i] - parts.move_limits[i]), u[i] + parts.move_limits[i])
        u[i] = min(max(value, lower[i]), upper[i])


@inlined
def resume(parts: LawParts, now: Any, settled: Matrix, y: Array, d: Array, u: Array) -> None:
    """Take the estimate to where it would be after a long time of today's signals."""
    read(parts, now, y, d, u)
    combine(now.state, parts.seen[len(now.state) :], settled, 0, len(settled), len(now.state))
    now.fading = parts.fade


@inlined
def resume_equipment(parts: LawParts, now: Any, status: Status, u: Array) -> None:
    """Take it that the equipment delivers as much of `u` as it can."""
    for i in range(len(now.delivered)):
        u[i] = min(max(u[i], status.leeway[i].low), status.leeway[i].high)
        now.wanted[i], now.owed[i] = u[i] - parts.nominals[i], 0.0
        now.delivered[i] = now.wanted[i] / parts.scales[i]


def _law(parts: LawParts, now: Any, y: Any, r: Any, d: Any, u: Any) -> None:
    compact()
    stage, now.stage = now.stage, BEGIN
    sound = stage != FAILED
    if stage == BEGIN:
        read(parts, now, y, d, u)
        estimate(parts, now, r)
        for k in range(len(parts.entries)):
            sound &= call(parts.entries[k], (parts.records[k], now)) != 0
        sound &= pose(parts, now, view(FLAT, now.state.ctypes.data, len(parts.posing)))
        if sound and not parts.planner_entry:
            now.stage = POSED
            return
        sound = sound and call(parts.planner_entry, (parts.planner_record, now)) != 0
    move(parts, now, u, sound)


@cache
def _compiled() -> Any:
    signals = [types.CPointer(types.float64)] * 4
    records = LawParts._numba_type_, Situation._numba_type_
    return c_function(_law, types.void(*records, *signals), _nrt=False)


class Law:
    """The law on one controller's memory. The compiled loop and `step` call the same code."""

    def __init__(
        self,
        problem: Problem,
        move_limits: Array,
        update: Array,
        planner: Planner,
        before: Sequence[Routine],
        around: Surroundings | None = None,
    ) -> None:
        variables, nu = problem.plant.variables, len(problem.inputs)
        self.planner, self.situation = planner, planner.situation
        self._problem, self._update = problem, update
        self._at_rest = self.situation._memory.copy()
        self.before, self.around = before, around
        # By columns, so that neighbouring terms do not wait for each other.
        columns, rows = np.nonzero(update.T)
        self.parts = LawParts(
            output_nominals=variables.output_nominals,
            nominals=variables.source_nominals,
            lower=problem.lower,
            upper=problem.upper,
            scales=problem.scales,
            move_limits=move_limits,
            rows=rows,
            columns=columns,
            weights=update[rows, columns],
            seen=np.zeros(update.shape[1]),
            posing=planner.posing,
            entries=[routine.entry for routine in before],
            records=[address_of(routine.record) for routine in before],
            planner_entry=planner.routine.entry if planner.routine else 0,
            planner_record=address_of(planner.routine.record) if planner.routine else 0,
            fade=math.ceil(FADE * scales_of(problem).loop_times.min() / problem.sample_time - 1e-6),
        )
        address, first, ny = _compiled().address, self.parts._memory, len(problem.outputs)
        n_status = len(status_at_rest(variables)._memory) // 8 if around else 0
        if around:
            around.law, around.parts = address, address_of(self.parts)
            address, first = equipped_law().address, around._memory
        y, r, d, u = np.zeros(ny), np.zeros(ny + n_status), self.situation.measured, np.zeros(nu)
        self._signals = y, r[:ny], r[ny:], d, u
        arrays = first, self.situation._memory, y, r, d, u
        pointers = (ctypes.c_void_p.from_param(array.ctypes.data) for array in arrays)
        self._call = partial(ctypes.CFUNCTYPE(None)(address), *pointers)
        self._stage = ctypes.c_int64.from_buffer(
            self.situation._memory, Situation._fields["stage"].at
        )
        records = [self.situation, *planner.changing, *(routine.record for routine in before)]
        changing = [record._memory for record in [*records, *filter(None, [around])]]
        #: None if the solver has to be called from Python.
        self.bound = (
            BoundLaw(address, first, self.situation._memory, changing) if planner.routine else None
        )

    def reset(self) -> None:
        self.situation._memory[:] = self._at_rest
        self.planner.reset()

    @cached_property
    def settled(self) -> Matrix:
        """The estimate that each of the observer's signals gives, if it is held for a long time."""
        transition, by_signal = np.hsplit(self._update, [len(self._update)])
        factors = scipy.linalg.lu_factor((1 + LEAP) * np.eye(len(transition)) - LEAP * transition)
        states = np.zeros_like(by_signal)
        for _ in range(8):
            states = scipy.linalg.lu_solve(factors, states + LEAP * by_signal)
        return states.T

    def take_over(self, now: Sample) -> None:
        situation, inputs = self.situation, now.previous.copy()
        if self._problem.restricted:
            resume_equipment(self.parts, situation, now.status, inputs)
        resume(self.parts, situation, self.settled, now.measurements, now.measured, inputs)
        self.planner.take_over(situation.previous)
        situation.sample = situation.visits = round(now.time / self._problem.sample_time)

    def step(self, now: Sample) -> Array:
        y, r, status, measured, u = self._signals
        y[...], r[...], u[...] = now.measurements, now.setpoints, now.previous
        if len(status):
            status[...] = now.status._memory.view(float)
        if len(measured):
            measured[: -len(u)], measured[-len(u) :] = now.disturbances, now.prices
        self._call()
        if self._stage.value == POSED:
            self._stage.value = SOLVED if self.planner.solve() else FAILED
            self._call()
        return u.copy()
