"""OSQP and DAQP on min ½ zᵀ H z + qᵀ z with lower − shift ≤ [z; G z] ≤ upper − shift."""

from typing import Protocol

import daqp
import numpy as np
import scipy.linalg
import scipy.sparse

from plants.variables import Array

DAQP_BINARY = 16


class Solver(Protocol):
    def solve(self, q: Array, shift: Array | None) -> Array | None:
        """The optimal z, warm-started from the last call. None unless it is solved."""


class Osqp:
    """Works in whitened variables Lᵀ z, where H = L Lᵀ.

    H can have a condition number of 1e8. On it as it stands, OSQP reports success for first moves
    that are wrong by the whole range.
    """

    def __init__(self, H: Array, G: Array, lower: Array, upper: Array) -> None:
        import osqp

        size = len(H)
        # With H's smallest eigenvalue at 1, no error in the whitened variables is magnified in z.
        scale = 1 / scipy.linalg.eigvalsh(H, subset_by_index=(0, 0))[0]
        root = scipy.linalg.cholesky(H * scale)
        self._unwhiten = scipy.linalg.solve_triangular(root, np.eye(size))
        self._whiten_cost = np.ascontiguousarray(self._unwhiten.T * scale)
        rows = np.vstack([self._unwhiten, G @ self._unwhiten])
        self._row_scale = 1 / np.linalg.norm(rows, axis=1)
        self._lower, self._upper = lower * self._row_scale, upper * self._row_scale
        self._solved = osqp.SolverStatus.OSQP_SOLVED
        self._solver = osqp.OSQP()
        self._solver.setup(
            scipy.sparse.csc_matrix(np.eye(size)),
            np.zeros(size),
            scipy.sparse.csc_matrix(rows * self._row_scale[:, None]),
            self._lower,
            self._upper,
            eps_abs=1e-6,
            eps_rel=1e-8,
            polishing=True,
            scaling=0,
            max_iter=20_000,
            check_termination=10,
            adaptive_rho_interval=20,  # left alone, it can depend on the clock
            verbose=False,
        )

    def solve(self, q: Array, shift: Array | None) -> Array | None:
        if shift is None:
            self._solver.update(q=self._whiten_cost @ q)
        else:
            shift = shift * self._row_scale
            self._solver.update(
                q=self._whiten_cost @ q, l=self._lower - shift, u=self._upper - shift
            )
        result = self._solver.solve(raise_error=False)
        if result.info.status_val == self._solved:
            return self._unwhiten @ result.x
        # Otherwise the next step would start from this one's wreck.
        self._solver.warm_start(x=np.zeros(len(q)), y=np.zeros(len(self._lower)))
        return None


class Daqp:
    """An active-set solver, exact to rounding. The last `n_binaries` variables are 0 or 1."""

    def __init__(self, H: Array, G: Array, lower: Array, upper: Array, n_binaries: int = 0) -> None:
        self._scale = 1 / scipy.linalg.eigvalsh(H, subset_by_index=(0, 0))[0]
        self._H, self._G = H * self._scale, np.ascontiguousarray(G)
        self._lower, self._upper = np.maximum(lower, -1e30), np.minimum(upper, 1e30)
        self._sense = np.zeros(len(lower), np.intc)
        self._sense[len(H) - n_binaries : len(H)] = DAQP_BINARY
        self._start_cold()

    def _start_cold(self) -> None:
        self._model = daqp.Model()
        q = np.zeros(len(self._H))
        self._model.setup(self._H, q, self._G, self._upper, self._lower, self._sense.copy())
        self._model.settings = {"primal_tol": 1e-9, "iter_limit": 100_000}

    def solve(self, q: Array, shift: Array | None) -> Array | None:
        if shift is None:
            self._model.update(f=q * self._scale)
        else:
            self._model.update(
                f=q * self._scale, bupper=self._upper - shift, blower=self._lower - shift
            )
        plan, cost, status, _ = self._model.solve()
        if status == 1 and cost == cost:
            return plan
        self._start_cold()
        return None
