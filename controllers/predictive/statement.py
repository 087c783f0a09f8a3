"""The MPC problem, stated in cvxpy. Read this file to see what is optimised.

`condensed.py` hands the same problem to the other solvers directly, and the tests compare the two.
"""

import signal
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from controllers.design.errors import SettingError
from controllers.predictive.condensed import CostAndLimits
from controllers.predictive.prediction import Prediction
from controllers.predictive.situation import Places, Planner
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
    "HIGHS": {"qp_iteration_limit": 10_000, "qp_regularization_value": 0.0},  # it can cycle
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9},
}
# The size of the cost at which each fails least on stiff problems. For the others it is 1e4.
COST_SIZES = {"OSQP": 1.0, "HIGHS": 1e6}


class CvxpyPlanner(Planner):
    """Minimise, within the input limits and move limits,

    Σ w (y − r)² + Σ q (u − target)² + Σ s Δu² + Σ price · u + Σ ρ (excess over an output limit)²

    and the price of raising each peak that has a demand charge.
    """

    def __init__(
        self, prediction: Prediction, objective: CostAndLimits, at: Places, solver: str
    ) -> None:
        if solver not in cp.installed_solvers():
            names = ", ".join(f"cvxpy:{name.lower()}" for name in cp.installed_solvers())
            raise SettingError(
                f"solver = '{solver.lower()}' is not available. "
                f"Choose from: active-set, daqp, osqp, {names}."
            )
        super().__init__(at, np.zeros((at["one"].stop, 0)), prediction.from_moves.shape[1])
        self._prediction, self._objective = prediction, objective
        self._solver, self._used = solver, False
        self._solved = [cp.OPTIMAL] + [cp.OPTIMAL_INACCURATE] * (solver == "CLARABEL")
        self._state()
        try:
            self.problem.get_problem_data(solver)
        except cp.SolverError:
            raise SettingError(
                f"solver = 'cvxpy:{solver.lower()}' cannot take a quadratic programme. "
                "Use active-set or cvxpy:clarabel."
            ) from None

    def _state(self) -> None:
        """Solvers' tolerances are absolute, so outputs are in `units` and the cost is scaled."""
        prediction, objective, units = self._prediction, self._objective, self._prediction.units
        holds, horizon = prediction.holds, prediction.horizon
        n_moves, nu, ny = len(holds), prediction.n_inputs, prediction.n_outputs

        self._free = cp.Parameter((horizon, ny), name="outputs with the inputs at rest")
        self._setpoints = cp.Parameter((horizon, ny), name="setpoints")
        self._targets = cp.Parameter((n_moves, nu), name="targets")
        self._previous = cp.Parameter((1, nu), name="previous inputs")
        self._prices = cp.Parameter((n_moves, nu), name="prices")
        samples, groups = prediction.checkpoints
        self._easing = cp.Parameter((2 * ny, len(samples)), name="how far output limits give way")
        self._lower = cp.Parameter((n_moves, nu), name="the least that can be delivered")
        self._upper = cp.Parameter((n_moves, nu), name="the most that can be delivered")
        self._lower.value = np.tile(objective.lower, (n_moves, 1))
        self._upper.value = np.tile(objective.upper, (n_moves, 1))
        self._inputs = u = cp.Variable((n_moves, nu), name="inputs")

        size = np.sum(np.tile(objective.output_weights, horizon) @ prediction.from_moves**2)
        size = size or np.max(objective.limit_weights * units**2) / 1e3
        scale = COST_SIZES.get(self._solver, 1e4) / size

        def weighted(deviation: cp.Expression, weights: Array) -> cp.Expression:
            return cp.sum_squares(cp.multiply(deviation, np.sqrt(scale * weights)))

        forced = prediction.from_moves / np.tile(units, horizon)[:, None] @ cp.vec(u, order="C")
        y = self._free + cp.reshape(forced, (horizon, ny), order="C")
        moves = cp.diff(cp.vstack([self._previous, u]), axis=0)
        cost = (
            weighted(
                y - self._setpoints,
                np.tile(objective.output_weights * units**2, (horizon, 1)),
            )
            + weighted(u - self._targets, np.outer(holds, objective.input_weights))
            + weighted(moves, np.outer(1 / prediction.ramps, objective.move_weights))
            + scale * cp.sum(cp.multiply(self._prices, u))
        )
        limits = [u >= self._lower, u <= self._upper]
        for i in np.flatnonzero(np.isfinite(objective.move_limits)):
            limits.append(cp.abs(moves[:, i]) <= objective.move_limits[i] * prediction.ramps)
        self._peaks = [(cp.Parameter(n_moves), cp.Parameter()) for _ in objective.windows]
        for (charged, window), (headroom, price) in zip(
            objective.windows, self._peaks, strict=True
        ):
            rise = cp.Variable(nonneg=True)
            cost += scale * (price * rise + objective.move_weights[charged] / horizon * rise**2)
            limits.append(prediction.window_means(window) @ u[:, charged] <= headroom + rise)
        for j in objective.limited_outputs:
            excess = cp.Variable(groups[-1] + 1, nonneg=True)
            cost += weighted(
                excess, objective.limit_weights[j] * units[j] ** 2 * np.bincount(groups)
            )
            if np.isfinite(objective.output_min[j]):
                lowest = objective.output_min[j] / units[j] - self._easing[j]
                limits.append(y[samples, j] >= lowest - excess[groups])
            if np.isfinite(objective.output_max[j]):
                highest = objective.output_max[j] / units[j] + self._easing[ny + j]
                limits.append(y[samples, j] <= highest + excess[groups])
        self.problem = cp.Problem(cp.Minimize(cost), limits)

    def reset(self) -> None:
        if self._used:  # the problem keeps its solver
            self._state()
        self._used = False

    def solve(self) -> bool:
        prediction, situation, self._used = self._prediction, self.situation, True
        free = prediction.from_state @ situation.state
        if len(situation.forecast):
            free += prediction.from_forecast(situation.forecast)
        self._free.value = free.reshape(self._free.shape) / prediction.units
        previews = len(situation.preview) > 0
        setpoints = situation.preview if previews else situation.setpoints
        targets = situation.aims if previews else situation.targets
        self._setpoints.value = np.resize(setpoints, self._setpoints.shape) / prediction.units
        self._targets.value = np.resize(targets, self._targets.shape)
        for place, (headroom, price) in enumerate(self._peaks):
            headroom.value = situation.headroom.reshape(len(self._peaks), -1)[place].copy()
            price.value = situation.peak_prices[place]
        self._previous.value = situation.previous[None]
        self._prices.value = np.resize(situation.prices, self._prices.shape)  # zeros if it has none
        easing = situation.easing[:, None] - np.resize(situation.tightening, self._easing.shape)
        self._easing.value = easing / np.tile(prediction.units, 2)[:, None]
        if len(situation.floors):
            self._lower.value = situation.floors.reshape(self._lower.shape).copy()
            self._upper.value = situation.ceilings.reshape(self._upper.shape).copy()
        # In three parts, since `problem.solve` hides the solver's own status.
        options = dict(TIGHT.get(self._solver, {}))
        data, chain, inverse = self.problem.get_problem_data(self._solver, solver_opts=options)
        try:
            answer = undisturbed(chain.solve_via_data, self.problem, data, True, False, options)
        except cp.SolverError:
            return False
        if _interrupted(self._solver, answer):
            raise KeyboardInterrupt
        solution = chain.invert(answer, inverse)
        if solution.status not in self._solved:
            return False
        situation.plan[:] = solution.primal_vars[self._inputs.id].ravel()
        return bool(np.isfinite(situation.plan).all())


def undisturbed(solve: Callable[..., Any], *arguments: Any) -> Any:
    """Ctrl-C waits until the solver returns. OSQP and SCS catch it, and forget a late press."""
    if not hasattr(signal, "pthread_sigmask"):
        return solve(*arguments)
    before = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT,))
        return solve(*arguments)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _interrupted(solver: str, answer: Any) -> bool:
    """These two catch Ctrl-C in Python's place, if another thread lets it in."""
    if solver == "OSQP":
        return "interrupted" in answer.info.status
    return solver == "SCS" and "interrupted" in answer["info"]["status"]
