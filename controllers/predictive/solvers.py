"""OSQP and DAQP on min ½ zᵀ H z + qᵀ z with lower − shift ≤ [z; G z] ≤ upper − shift.

Both expect H's smallest eigenvalue to be about 1, so that their tolerances bound the error in z.
"""

import math
from typing import Protocol

import daqp
import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.linalg.lapack import dpotrf, dpotrs

from plants.variables import Array

DAQP_BINARY = 16
ITERATIONS, CHECK_EVERY, RHO = 500, 5, 0.1


class Solver(Protocol):
    def solve(self, q: Array, shift: Array | None) -> Array | None:
        """The optimal z, warm-started from the last call. None unless it is solved."""


class Osqp:
    """Works in whitened variables x = Lᵀ z, where H = L Lᵀ.

    H can have a condition number of 1e8. On it as it stands, OSQP reports success for first moves
    that are wrong by the whole range. Its own polishing stays off, because it prints.
    """

    def __init__(self, H: Array, G: Array, lower: Array, upper: Array) -> None:
        import osqp

        size = len(H)
        self._unwhiten = scipy.linalg.solve_triangular(scipy.linalg.cholesky(H), np.eye(size))
        rows = np.vstack([self._unwhiten, G @ self._unwhiten])
        self._row_scale = 1 / np.linalg.norm(rows, axis=1)
        self._rows = rows * self._row_scale[:, None]
        self._lower, self._upper = lower * self._row_scale, upper * self._row_scale
        self._active = _ActiveSet(self._rows, np.zeros(len(rows)))
        self._starter: Daqp | None = None
        self._solved = osqp.SolverStatus.OSQP_SOLVED
        self._interrupted = osqp.SolverStatus.OSQP_SIGINT
        self._solver = osqp.OSQP(algebra="builtin")
        self._solver.setup(
            scipy.sparse.identity(size, format="csc"),
            np.zeros(size),
            scipy.sparse.csc_matrix(self._rows),
            self._lower,
            self._upper,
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

    def solve(self, q: Array, shift: Array | None) -> Array | None:
        solver, lower, upper = self._solver, self._lower, self._upper
        q = q.dot(self._unwhiten)
        if shift is None:
            solver.update(q=q)
        else:
            shift = shift * self._row_scale
            lower, upper = lower - shift, upper - shift
            solver.update(q=q, l=lower, u=upper)
        # The same limits usually bind as at the last sample, and then OSQP only has to confirm it.
        x, multipliers, iterations = self._run(*self._active.optimum(q, lower, upper))
        if x is None:
            # It stalls where move limits and output limits bind together. DAQP then finds it a
            # better start.
            self._starter = self._starter or Daqp(
                np.eye(len(q)), self._rows, *_after_free(len(q), self._lower, self._upper)
            )
            start = self._starter.solve(q, None if shift is None else np.pad(shift, (len(q), 0)))
            solver.update_settings(rho=RHO)
            if start is not None:
                x, multipliers, _ = self._run(start, self._starter.multipliers[len(q) :])
            if x is None:
                return None
        if iterations > CHECK_EVERY:
            self._active = _ActiveSet(self._rows, multipliers)
            polished, multipliers = self._active.optimum(q, lower, upper)
            x = polished if self._active.confirms(polished, multipliers, lower, upper) else x
        return self._unwhiten.dot(x)

    def _run(self, x: Array, multipliers: Array) -> tuple[Array | None, Array, int]:
        self._solver.warm_start(x, multipliers)
        result = self._solver.solve(raise_error=False)
        status = result.info.status_val
        if status == self._interrupted:
            raise KeyboardInterrupt  # OSQP caught the signal in Python's place
        if status == self._solved and math.isfinite(result.info.obj_val):
            return result.x, result.y, result.info.iter
        return None, result.y, ITERATIONS


def _after_free(size: int, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The limits of the rows, after those of `size` variables that have none."""
    free = np.full(size, np.inf)
    return np.append(-free, lower), np.append(free, upper)


class _ActiveSet:
    """The limits that have multipliers, taken as equalities on min ½ xᵀ x + qᵀ x."""

    def __init__(self, rows: Array, multipliers: Array) -> None:
        self._all = rows
        self._which = np.flatnonzero(np.abs(multipliers) > 1e-9)
        self._at_upper = multipliers[self._which] > 0
        self._rows = rows[self._which]
        gram = self._rows.dot(self._rows.T)
        gram.flat[:: len(gram) + 1] += 1e-14  # a move limit and a limit can say the same thing
        self._root = dpotrf(gram)[0]

    def optimum(self, q: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        which, multipliers = self._which, np.zeros(len(lower))
        if not len(which):
            return -q, multipliers
        limits = np.where(self._at_upper, upper[which], lower[which])
        multipliers[which] = own = -dpotrs(self._root, self._rows.dot(q) + limits)[0]
        return -q - own.dot(self._rows), multipliers

    def confirms(self, x: Array, multipliers: Array, lower: Array, upper: Array) -> bool:
        """Whether every limit is met, and each active one pushes the right way."""
        values, own = self._all.dot(x), multipliers[self._which]
        return bool(
            np.maximum(lower - values, values - upper).max() < 1e-7
            and np.where(self._at_upper, own, -own).min(initial=0.0) > -1e-7
        )


class Daqp:
    """An active-set solver, exact to rounding. The last `n_binaries` variables are 0 or 1."""

    def __init__(self, H: Array, G: Array, lower: Array, upper: Array, n_binaries: int = 0) -> None:
        self._H, self._G = np.ascontiguousarray(H), np.ascontiguousarray(G)
        self._lower, self._upper = np.maximum(lower, -1e30), np.minimum(upper, 1e30)
        self._sense = np.zeros(len(lower), np.intc)
        self._sense[len(H) - n_binaries : len(H)] = DAQP_BINARY
        self._start_cold()

    def _start_cold(self) -> None:
        self._model = daqp.Model()
        # At its own zero_tol it takes a stiff problem for a singular one, and drops limits.
        self._model.settings = {"primal_tol": 1e-9, "zero_tol": 1e-20, "iter_limit": 100_000}
        q = np.zeros(len(self._H))
        self._model.setup(self._H, q, self._G, self._upper, self._lower, self._sense.copy())

    def solve(self, q: Array, shift: Array | None) -> Array | None:
        plan = self._attempt(q, shift)
        if plan is None:  # rounding can build up in the factors that a warm start reuses
            self._start_cold()
            plan = self._attempt(q, shift)
        return plan

    @property
    def multipliers(self) -> Array:
        """Those of the last solution: positive at an upper limit, negative at a lower one."""
        return self._info["lam"]

    def _attempt(self, q: Array, shift: Array | None) -> Array | None:
        if shift is None:
            self._model.update(f=q)
        else:
            self._model.update(f=q, bupper=self._upper - shift, blower=self._lower - shift)
        plan, cost, status, self._info = self._model.solve()
        return plan if status == 1 and math.isfinite(cost) else None
