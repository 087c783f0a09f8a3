"""The condensed problem, solved by OSQP from Python."""

import _signal  # the wrappers in `signal` would add a tenth to a step
import math
from collections.abc import Callable
from typing import Any

import daqp
import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.linalg.lapack import dposv

from controllers.predictive.by_daqp import ENDLESS, SETTINGS
from controllers.predictive.condensed import Programme
from controllers.predictive.situation import Places, Planner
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
        #: This sample's slope, lower limits and upper limits, end to end.
        self._data = np.append(np.zeros(size), self._limits)
        self._slope, self._ends = self._data[:size], self._data[size:].reshape(2, -1)
        self._q, self._shift = np.split(self.situation.posed, [size])
        self._plan = self.situation.plan
        self._floors, self._ceilings = self.situation.floors, self.situation.ceilings
        #: What OSQP reports of its own time, summed over its solves.
        self.seconds, self._used = 0.0, True
        self.reset()

    def reset(self) -> None:
        import osqp

        if not self._used:
            return
        size, self._used = len(self._plan), False
        self._active = _Binding(self._rows, np.zeros(len(self._rows)))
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

    def solve(self) -> bool:
        q, ends, self._used = self._q.dot(self._unwhiten, self._slope), self._ends, True
        if len(self._shift) or len(self._floors):
            size, n = len(q), len(self._floors)
            ends[:, size:] = self._limits[:, size:] - self._shift * self._row_scale[size:]
            ends[:, :n] = np.array([self._floors, self._ceilings]) * self._row_scale[:n]
            self._core.update_data_vec(q, *ends)
        else:
            self._core.update_data_vec(q, None, None)
        # The same limits usually bind as at the last sample, and then OSQP only has to confirm it.
        x, iterations = self._run(*self._active.optimum(self._data))
        if x is None:
            # It stalls where move limits and output limits bind together. DAQP then finds it a
            # better start.
            problem = np.eye(len(q)), q, self._rows, ends[1], ends[0]
            start, _, status, info = daqp.solve(*problem, **SETTINGS)
            self._solver.update_settings(rho=RHO)
            if status == 1:
                x, _ = self._run(start, info["lam"])
            if x is None:
                return False
        if iterations > CHECK_EVERY:
            self._active = _Binding(self._rows, self._solution.y)
            polished, multipliers = self._active.optimum(self._data)
            x = polished if self._active.confirms(polished, multipliers, *ends) else x
        self._unwhiten.dot(x, self._plan)
        return True

    def _run(self, x: Array, multipliers: Array) -> tuple[Array | None, int]:
        self._core.warm_start(x, multipliers)
        undisturbed(self._core.solve)
        status = self._info.status_val
        self.seconds += self._info.solve_time
        if status == self._interrupted:
            raise KeyboardInterrupt  # OSQP caught the signal in Python's place
        if status == self._solved and math.isfinite(self._info.obj_val):
            return self._solution.x, self._info.iter
        return None, ITERATIONS


def undisturbed(solve: Callable[..., Any], *arguments: Any) -> Any:
    """Ctrl-C waits until the solver returns. OSQP and SCS catch it, and forget a late press."""
    if not hasattr(_signal, "pthread_sigmask"):
        return solve(*arguments)
    before = _signal.pthread_sigmask(_signal.SIG_BLOCK, ())
    try:
        _signal.pthread_sigmask(_signal.SIG_BLOCK, (_signal.SIGINT,))
        return solve(*arguments)
    finally:
        _signal.pthread_sigmask(_signal.SIG_SETMASK, before)


class _Binding:
    """The limits that have multipliers, taken as equalities on min ½ xᵀ x + qᵀ x."""

    def __init__(self, rows: Array, multipliers: Array) -> None:
        self._all, (count, size) = rows, rows.shape
        self._which = which = (np.abs(multipliers) > 1e-9).nonzero()[0]
        self._at_upper = multipliers[which] > 0
        self._places = np.concatenate([np.arange(size), size + which + count * self._at_upper])
        # From the slope and the binding ends, to x and then all the multipliers.
        self._solution = np.zeros((size + count, len(self._places)))
        if len(which):
            binding, identity = rows[which], np.eye(len(which))
            # A move limit and a limit can say the same thing.
            gram = binding.dot(binding.T) + 1e-14 * identity
            pulls = dposv(gram, np.concatenate([binding, identity], axis=1))[1]
            self._solution[:size], self._solution[size + which] = binding.T.dot(pulls), -pulls
        self._solution.flat[: size * len(self._places) : len(self._places) + 1] -= 1.0
        self._result = np.zeros(size + count)
        self._parts = self._result[:size], self._result[size:]

    def optimum(self, data: Array) -> tuple[Array, Array]:
        """x and the multipliers."""
        self._solution.dot(data.take(self._places), self._result)
        return self._parts

    def confirms(self, x: Array, multipliers: Array, lower: Array, upper: Array) -> bool:
        """Whether every limit is met, and each active one pushes the right way."""
        values, active = self._all.dot(x), multipliers[self._which]
        return bool(
            np.maximum(lower - values, values - upper).max() < 1e-7
            and np.where(self._at_upper, active, -active).min(initial=0.0) > -1e-7
        )
