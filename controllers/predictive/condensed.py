"""The problem of `statement.py` as matrices, so that a step is one product and one solve."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from controllers.predictive.objective import Objective, Situation
from controllers.predictive.prediction import Prediction
from controllers.predictive.solvers import Solver
from plants.variables import Array

MOST_CONDITION = 1e10


class Condensed:
    """Minimise ½ zᵀ H z + qᵀ z with lower ≤ [z; G z] ≤ upper. z is the moves, then the slacks."""

    def __init__(self, prediction: Prediction, objective: Objective, forecasts: bool) -> None:
        holds, horizon, forced = prediction.holds, prediction.horizon, prediction.from_moves
        nu, ny, n_moves = prediction.n_inputs, prediction.n_outputs, forced.shape[1]
        n_states = prediction.from_state.shape[1]
        samples, groups = prediction.checkpoints
        limited, n_groups = objective.limited_outputs, groups[-1] + 1
        size = n_moves + len(limited) * n_groups
        self.n_inputs, self.n_moves = nu, n_moves

        # Each of these picks its part from `Situation.known`.
        cuts = np.cumsum([n_states, ny, nu])
        state, setpoints, targets, previous = np.split(np.eye(cuts[-1] + nu), cuts)
        free = prediction.from_state @ state
        tracking = forced.T * np.tile(objective.output_weights, horizon)
        resting = np.outer(holds, objective.input_weights).ravel()
        differences = np.eye(n_moves) - np.eye(n_moves, k=-nu)
        moving = differences.T * np.outer(1 / prediction.ramps, objective.move_weights).ravel()
        before = np.eye(n_moves, nu) @ previous

        self.H = np.zeros((size, size))
        self.H[:n_moves, :n_moves] = 2 * (
            tracking @ forced + np.diag(resting) + moving @ differences
        )
        self._linear = np.zeros((size, len(state.T)))
        self._linear[:n_moves] = 2 * (
            tracking @ (free - np.tile(setpoints, (horizon, 1)))
            - resting[:, None] * np.tile(targets, (len(holds), 1))
            - moving @ before
        )

        # Each group of rows: G, its limits, and what the situation takes off both limits.
        largest = np.outer(prediction.ramps, objective.move_limits).ravel()
        kept = np.isfinite(largest)
        rows = [np.eye(n_moves, size)[:0], (differences @ np.eye(n_moves, size))[kept]]
        lower = [np.tile(objective.lower, len(holds)), np.zeros(size - n_moves), -largest[kept]]
        upper = [
            np.tile(objective.upper, len(holds)),
            np.full(size - n_moves, np.inf),
            largest[kept],
        ]
        shifts, watched = [-before[kept]], []
        easings = [np.zeros((size + kept.sum(), 2 * ny))]
        for place, output in enumerate(limited):
            at = samples * ny + output
            # In units of the output's response, so that slacks and moves are alike in size.
            unit = np.abs(forced[output::ny]).sum(axis=1).max() or 1.0
            slacks = n_moves + place * n_groups + np.arange(n_groups)
            self.H[slacks, slacks] = (
                2 * objective.limit_weights[output] * np.bincount(groups) * unit**2
            )
            for side, limit in (
                (1, objective.output_min[output]),
                (-1, objective.output_max[output]),
            ):
                if np.isfinite(limit):
                    reach = side * forced[at] @ np.eye(n_moves, size) / unit
                    rows.append(reach + np.eye(size)[slacks[groups]])
                    lower.append(np.full(len(at), side * limit / unit))
                    upper.append(np.full(len(at), np.inf))
                    shifts.append(side * free[at] / unit)
                    watched.append((at, side / unit))
                    eased = np.eye(2 * ny)[output + ny * (side < 0)] / unit
                    easings.append(np.tile(eased, (len(at), 1)))
        self.G = np.vstack(rows)
        self.lower, self.upper = np.concatenate(lower), np.concatenate(upper)
        self._shift = np.vstack([np.zeros((size, len(state.T))), *shifts])
        self._shift_by_easing = np.vstack(easings)

        if forecasts:
            self._linear_by_forecast = prediction.through_forecast(2 * tracking)
            picks = np.zeros((len(self.lower), horizon * ny))
            row = size + kept.sum()
            for at, factor in watched:
                picks[row + np.arange(len(at)), at] = factor
                row += len(at)
            self._shift_by_forecast = prediction.through_forecast(picks) if watched else None

        # Where weights of 0 leave several plans that cost the same, a ridge picks among them.
        least, most = scipy.linalg.eigvalsh(self.H[:n_moves, :n_moves])[[0, -1]]
        ridge = max((most or 1.0) / MOST_CONDITION - least, 0.0)
        self.H[:n_moves, :n_moves] += ridge * np.eye(n_moves)
        # One scale for any units, and the one that the solvers expect.
        self._scale = 1 / np.diag(self.H)[n_moves:].min(initial=least + ridge)
        self.H *= self._scale
        self._linear *= self._scale
        self._moving_limits = bool(len(self.G))

    def data(self, situation: Situation) -> tuple[Array, Array | None]:
        """q, and what to take off both limits, or None where they never change."""
        q = self._linear.dot(situation.known)
        shift = self._shift.dot(situation.known) if self._moving_limits else None
        if shift is not None and situation.easing is not None:
            shift += self._shift_by_easing.dot(situation.easing.ravel())
        if situation.prices is not None:
            q[: self.n_moves] += self._scale * situation.prices
        if situation.forecast is not None:
            q[: self.n_moves] += self._scale * (self._linear_by_forecast @ situation.forecast)
            if shift is not None and self._shift_by_forecast is not None:
                shift += self._shift_by_forecast @ situation.forecast
        return q, shift


class DirectPlanner:
    def __init__(
        self, condensed: Condensed, solver: Callable[[Array, Array, Array, Array], Solver]
    ) -> None:
        self._condensed = condensed
        self._solver = solver(condensed.H, condensed.G, condensed.lower, condensed.upper)

    def first_move(self, situation: Situation) -> Array | None:
        plan = self._solver.solve(*self._condensed.data(situation))
        return None if plan is None else plan[: self._condensed.n_inputs]
