"""The condensed problem, solved by OSQP from Python."""

import ctypes
import math
import signal
from functools import cache, partial

import daqp
import numpy as np
import scipy.linalg
import scipy.sparse
from numba import types, uint64

from controllers.predictive.by_daqp import ENDLESS, SETTINGS
from controllers.predictive.condensed import Programme
from controllers.predictive.situation import Places, Planner, address_of
from plants.jit.compiled import c_function, inner
from plants.jit.hints import compact
from plants.jit.record import Index, Matrix, Record
from plants.variables import Array

ITERATIONS, CHECK_EVERY, RHO = 500, 5, 0.1


class Osqp(Planner):
    """Works in whitened variables x = Lᵀ z, where H = L Lᵀ.

    H can have a condition number of 1e8. On it as it stands, OSQP reports success for first moves
    that are wrong by the whole range. Its own polishing stays off, because it prints.
    """

    def __init__(self, programme: Programme, at: Places) -> None:
        size = len(programme.H)
        super().__init__(at, programme.posing, size)
        root = scipy.linalg.cholesky(programme.H)
        self._unwhiten = scipy.linalg.solve_triangular(root, np.eye(size))
        rows = np.vstack([self._unwhiten, programme.G @ self._unwhiten])
        self._row_scale = 1 / np.linalg.norm(rows, axis=1)
        self._rows = rows * self._row_scale[:, None]
        limits = np.array([programme.lower, programme.upper]) * self._row_scale
        self._limits = np.clip(limits, -ENDLESS, ENDLESS)
        room = min(len(rows), 2 * size)  # more than `size` bind only where limits repeat each other
        self._binding = binding = _Binding(
            rows=self._rows,
            slope=np.zeros(size),
            ends=self._limits,
            x=np.zeros(size),
            multipliers=np.zeros(len(rows)),
            which=[0] * room,
            sides=[0] * room,
            factor=np.zeros((room, room)),
            pulls=np.zeros(room),
        )
        self._slope, self._ends = binding.slope, binding.ends
        self._start = binding.x, binding.multipliers
        optimum = ctypes.PYFUNCTYPE(ctypes.c_int32)(_optimum_address())
        self._optimum = partial(optimum, ctypes.c_void_p.from_param(address_of(binding)))
        self._q, self._shift = np.split(self.situation.posed, [size])
        self._plan = self.situation.plan
        self._floors, self._ceilings = self.situation.floors, self.situation.ceilings
        self._limits_vary = len(self._shift) + len(self._floors) > 0
        #: What OSQP reports of its own time, summed over its solves.
        self.seconds, self._used = 0.0, True
        self.reset()

    def reset(self) -> None:
        import osqp

        if not self._used:
            return
        size, self._used = len(self._plan), False
        self._binding.count, self._binding.multipliers[:] = 0, 0.0
        self._solved = int(osqp.SolverStatus.OSQP_SOLVED)
        self._interrupted = int(osqp.SolverStatus.OSQP_SIGINT)
        self._solver = osqp.OSQP(algebra="builtin")
        self._solver.setup(
            scipy.sparse.identity(size, format="csc"),
            np.zeros(size),
            scipy.sparse.csc_matrix(self._rows),
            *self._limits,
            eps_abs=1e-6,
            eps_rel=1e-9,
            # The problem is always feasible and bounded, so a certificate could only be false.
            eps_prim_inf=1e-15,
            eps_dual_inf=1e-15,
            check_dualgap=False,
            scaling=0,
            max_iter=ITERATIONS,
            rho=RHO,
            check_termination=CHECK_EVERY,
            adaptive_rho_interval=25,  # left alone, it can depend on the clock
            verbose=False,
        )
        # The methods of its Python wrapper would take longer than the solve.
        self._core = self._solver._solver
        self._info, self._solution = self._core.info, self._core.solution
        # A press after its last iteration shows only here. Windows does not export the function.
        library = ctypes.PyDLL(self._solver.ext.__file__)
        self._caught_ctrl_c = getattr(library, "osqp_is_interrupted", lambda: False)

    def solve(self) -> bool:
        q, ends, self._used = self._q.dot(self._unwhiten, self._slope), self._ends, True
        if self._limits_vary:
            size, n = len(q), len(self._floors)
            ends[:, size:] = self._limits[:, size:] - self._shift * self._row_scale[size:]
            ends[:, :n] = np.array([self._floors, self._ceilings]) * self._row_scale[:n]
            self._core.update_data_vec(q, *ends)
        else:
            self._core.update_data_vec(q, None, None)
        # The same limits usually bind as at the last sample, and then OSQP only has to confirm it.
        self._optimum(False)
        stalled = not self._solves_from(*self._start)
        if stalled:
            # It stalls where move limits and output limits bind together. DAQP then finds it a
            # better start.
            problem = np.eye(len(q)), q, self._rows, ends[1], ends[0]
            start, _, status, info = daqp.solve(*problem, **SETTINGS)
            self._core.update_rho(RHO)
            if not (status == 1 and self._solves_from(start, info["lam"])):
                return False
        x = self._solution.x
        if stalled or self._info.iter > CHECK_EVERY:
            polished, multipliers = self._start
            multipliers[:] = self._solution.y
            x = polished if self._optimum(True) else x
        self._unwhiten.dot(x, self._plan)
        return True

    def _solves_from(self, x: Array, multipliers: Array) -> bool:
        self._core.warm_start(x, multipliers)
        self._core.solve()
        status = self._info.status_val
        self.seconds += self._info.solve_time
        if status == self._interrupted or self._caught_ctrl_c():
            signal.raise_signal(signal.SIGINT)  # OSQP caught it in Python's place
        return status == self._solved and math.isfinite(self._info.obj_val)


class _Binding(Record):
    """The limits that have multipliers, taken as equalities on min ½ xᵀ x + qᵀ x."""

    rows: Matrix
    slope: Array
    #: The rows' lower limits, and then their upper ones.
    ends: Matrix
    x: Array
    multipliers: Array
    #: For each limit that binds: its row, which of its ends, and a row of the Cholesky factor.
    which: list[Index]
    sides: list[Index]
    factor: Matrix
    pulls: Array
    count: int = 0


def _optimum(binding: _Binding, renewed: int) -> bool:
    """Sets x and the multipliers, for the limits that bound at the last call.

    If `renewed`, the limits are those that have multipliers now, and the result says whether every
    limit is met and each pushes the right way.
    """
    compact()
    rows, ends, x, multipliers = binding.rows, binding.ends, binding.x, binding.multipliers
    which, sides, factor, pulls = binding.which, binding.sides, binding.factor, binding.pulls
    size, slope = len(x), binding.slope
    if renewed:
        binding.count = 0
        for i in range(len(rows)):
            if abs(multipliers[i]) > 1e-9 and binding.count < len(which):
                which[binding.count], sides[binding.count] = i, multipliers[i] > 0.0
                binding.count += 1
            multipliers[i] = 0.0
    for k in range(binding.count):
        row, lower = rows[which[k]], factor[k]
        for j in range(k + 1 if renewed else 0):
            rest = _dot(row, rows[which[j]], size) - _dot(lower, factor[j], j)
            # A move limit and a limit can say the same thing.
            lower[j] = rest / factor[j, j] if j < k else math.sqrt(max(rest, 0.0) + 1e-14)
        gap = ends[sides[k], which[k]] + _dot(row, slope, size)
        pulls[k] = -(gap + _dot(lower, pulls, k)) / lower[k]
    for j in range(size):
        x[j] = -slope[j]
    confirmed = True
    for k in range(binding.count - 1, -1, -1):
        pull = multipliers[which[k]] = pulls[k] / factor[k, k]
        confirmed &= (pull if sides[k] else -pull) > -1e-7
        _take(pulls, factor[k], pull, k)
        _take(x, rows[which[k]], pull, size)
    for i in range(len(rows) if renewed else 0):
        confirmed &= ends[0, i] - 1e-7 < _dot(rows[i], x, size) < ends[1, i] + 1e-7
    return confirmed


@inner
def _dot(first: Array, second: Array, length: int) -> float:
    total = 0.0
    for j in range(uint64(length)):
        total += first[j] * second[j]
    return total


@inner
def _take(total: Array, row: Array, weight: float, length: int) -> None:
    for j in range(uint64(length)):
        total[j] -= weight * row[j]


@cache
def _optimum_address() -> int:
    return c_function(_optimum, types.int32(_Binding._numba_type_, types.int32), _nrt=False).address
