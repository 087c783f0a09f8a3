"""The MPC problem, stated in cvxpy. Read this file to see what is optimised.

`condensed.py` hands the same problem to OSQP or DAQP directly, and the tests compare the two.
"""

import warnings

import cvxpy as cp
import numpy as np

from controllers.core.errors import SettingError
from controllers.predictive.objective import Objective, Situation
from controllers.predictive.prediction import Prediction
from plants.variables import Array

# Cheap inputs barely change the cost, so at default tolerances their moves are far off.
TIGHT: dict[str, dict[str, float]] = {
    "CLARABEL": {
        "tol_gap_abs": 1e-12,
        "tol_gap_rel": 1e-13,
        "tol_feas": 1e-11,
        "max_step_fraction": 0.9,  # with longer steps it can stall
        # Rounding can stop it short of those. It then reports "inaccurate" only within these.
        "reduced_tol_gap_abs": 1e-8,
        "reduced_tol_gap_rel": 1e-8,
        "reduced_tol_feas": 1e-8,
    },
    "OSQP": {
        "eps_abs": 1e-9,
        "eps_rel": 1e-9,
        "max_iter": 100_000,
        "adaptive_rho_interval": 25,  # left alone, it can depend on the clock
        "polishing": False,  # it prints
    },
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9},
}


class CvxpyPlanner:
    """Minimise, within the input limits and move limits,

    Σ w (y − r)² + Σ q (u − target)² + Σ s Δu² + Σ price · u + Σ ρ (excess over an output limit)²
    """

    def __init__(self, prediction: Prediction, objective: Objective, solver: str) -> None:
        if solver not in cp.installed_solvers():
            names = ", ".join(f"cvxpy:{name.lower()}" for name in cp.installed_solvers())
            raise SettingError(
                f"solver = '{solver.lower()}' is not available. Choose from: osqp, daqp, {names}."
            )
        self._prediction, self._solver = prediction, solver
        holds, horizon = prediction.holds, prediction.horizon
        n_moves, nu, ny = len(holds), prediction.n_inputs, prediction.n_outputs

        self._free = cp.Parameter((horizon, ny), name="outputs with the inputs at rest")
        self._setpoints = cp.Parameter((1, ny), name="setpoints")
        self._targets = cp.Parameter((1, nu), name="targets")
        self._previous = cp.Parameter((1, nu), name="previous inputs")
        self._prices = cp.Parameter((n_moves, nu), name="prices")
        self._easing = cp.Parameter((2, ny), name="how far the output limits give way")
        self._inputs = u = cp.Variable((n_moves, nu), name="inputs")

        def rows(value: cp.Expression | Array, count: int) -> cp.Expression:
            return np.ones((count, 1)) @ cp.reshape(value, (1, -1), order="C")

        def weighted(deviation: cp.Expression, weights: Array) -> cp.Expression:
            return cp.sum_squares(cp.multiply(deviation, np.sqrt(weights)))

        forced = prediction.from_moves @ cp.vec(u, order="C")
        y = self._free + cp.reshape(forced, (horizon, ny), order="C")
        moves = cp.diff(cp.vstack([self._previous, u]), axis=0)
        cost = (
            weighted(
                y - rows(self._setpoints, horizon), np.tile(objective.output_weights, (horizon, 1))
            )
            + weighted(u - rows(self._targets, n_moves), np.outer(holds, objective.input_weights))
            + weighted(moves, np.outer(1 / prediction.ramps, objective.move_weights))
            + cp.sum(cp.multiply(self._prices, u))
        )
        limits = [u >= rows(objective.lower, n_moves), u <= rows(objective.upper, n_moves)]
        for i in np.flatnonzero(np.isfinite(objective.move_limits)):
            limits.append(cp.abs(moves[:, i]) <= objective.move_limits[i] * prediction.ramps)
        samples, groups = prediction.checkpoints
        for j in objective.limited_outputs:
            excess = cp.Variable(groups[-1] + 1, nonneg=True)
            cost += weighted(excess, objective.limit_weights[j] * np.bincount(groups))
            if np.isfinite(objective.output_min[j]):
                lowest = objective.output_min[j] - self._easing[0, j]
                limits.append(y[samples, j] >= lowest - excess[groups])
            if np.isfinite(objective.output_max[j]):
                highest = objective.output_max[j] + self._easing[1, j]
                limits.append(y[samples, j] <= highest + excess[groups])
        # Solvers' absolute tolerances assume a cost of about 1, whatever the units.
        size = np.sum(np.tile(objective.output_weights, horizon) @ prediction.from_moves**2)
        self.problem = cp.Problem(cp.Minimize(cost * (1e4 / (size or 1.0))), limits)
        try:
            self.problem.get_problem_data(solver)
        except cp.SolverError:
            raise SettingError(
                f"solver = 'cvxpy:{solver.lower()}' cannot take a quadratic programme. "
                "Use osqp, daqp or cvxpy:clarabel."
            ) from None
        self._solved = [cp.OPTIMAL] + [cp.OPTIMAL_INACCURATE] * (solver == "CLARABEL")

    def first_move(self, situation: Situation) -> Array | None:
        free = self._prediction.from_state @ situation.state
        if situation.forecast is not None:
            free += self._prediction.from_forecast(situation.forecast)
        if not (np.isfinite(free).all() and np.isfinite(situation.known).all()):
            return None
        self._free.value = free.reshape(self._free.shape)
        self._setpoints.value = situation.setpoints[None]
        self._targets.value = situation.targets[None]
        self._previous.value = situation.previous[None]
        prices = np.zeros(self._prices.size) if situation.prices is None else situation.prices
        self._prices.value = prices.reshape(self._prices.shape)
        easing = situation.easing
        self._easing.value = np.zeros(self._easing.shape) if easing is None else easing
        try:
            with warnings.catch_warnings(action="ignore"):  # the status says the same
                self.problem.solve(solver=self._solver, **TIGHT.get(self._solver, {}))
        except cp.SolverError:
            return None
        return self._inputs.value[0] if self.problem.status in self._solved else None
