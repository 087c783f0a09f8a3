"""What the optimiser is asked, and the same as matrices, so that a step is one product and a solve.

`statement.py` states that problem in a form to read.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from controllers.predictive.prediction import Prediction
from controllers.predictive.situation import Places
from plants.variables import Array

MOST_CONDITION = 1e10
# In the inputs' scales. Solvers meet a limit more closely than this.
TOUCHING = 1e-8


@dataclass(frozen=True)
class CostAndLimits:
    """Weights and limits, as deviations and with the inputs in `problem.scales`."""

    output_weights: Array
    input_weights: Array
    move_weights: Array
    lower: Array
    upper: Array
    move_limits: Array
    output_min: Array
    output_max: Array
    limit_weights: Array
    #: Each input whose demand charge counts, and the samples in its window.
    windows: tuple[tuple[int, int], ...] = ()

    @property
    def limited_outputs(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.isfinite(self.output_min) | np.isfinite(self.output_max))


@dataclass(frozen=True)
class Programme:
    """Minimise ½ zᵀ H z + qᵀ z with lower ≤ [z; G z + shift] ≤ upper.

    The situation's `posed` is [q; shift]. H's smallest eigenvalue is about 1, so that a solver's
    tolerances bound the error in z. The situation's `floors` and `ceilings`, if it has any,
    replace the limits of the first variables.
    """

    H: Array
    G: Array
    lower: Array
    upper: Array
    posing: Array
    #: What the cost has been multiplied by.
    scale: float = 1.0


def condense(prediction: Prediction, objective: CostAndLimits, at: Places) -> Programme:
    """z is the moves, the rise of each charged peak, and then the slacks of the outputs' limits."""
    programme = stated(prediction, objective, at)[0]
    n_moves = prediction.from_moves.shape[1] + len(objective.windows)
    H = programme.H
    ridge, scale = conditioning(H, n_moves)
    H[:n_moves, :n_moves] += ridge * np.eye(n_moves)
    H *= scale
    programme.posing[:, : len(H)] *= scale
    return replace(programme, scale=scale)


def stated(
    prediction: Prediction, objective: CostAndLimits, at: Places
) -> tuple[Programme, NDArray[np.intp], Array]:
    """Before its conditioning. Also the prediction's rows that G ends with, and their factors."""
    holds, horizon, forced = prediction.holds, prediction.horizon, prediction.from_moves
    nu, ny, n_moves = prediction.n_inputs, prediction.n_outputs, forced.shape[1]
    samples, groups = prediction.checkpoints
    limited, n_groups = objective.limited_outputs, groups[-1] + 1
    first_slack = n_moves + len(objective.windows)
    size = first_slack + len(limited) * n_groups
    forecasts, previews = (at[part].stop > at[part].start for part in ("forecast", "preview"))

    tracking = forced.T * np.tile(objective.output_weights, horizon)
    resting = np.outer(holds, objective.input_weights).ravel()
    differences = np.eye(n_moves) - np.eye(n_moves, k=-nu)
    moving = differences.T * np.outer(1 / prediction.ramps, objective.move_weights).ravel()
    H, q = np.zeros((size, size)), np.zeros((size, at["one"].stop))
    H[:n_moves, :n_moves] = 2 * (tracking @ forced + np.diag(resting) + moving @ differences)
    q[:n_moves, at["state"]] = 2 * tracking @ prediction.from_state
    if previews:
        q[:n_moves, at["preview"]], q[:n_moves, at["aims"]] = -2 * tracking, -2 * np.diag(resting)
    else:
        q[:n_moves, at["setpoints"]] = -2 * tracking.reshape(n_moves, horizon, ny).sum(axis=1)
        q[np.arange(n_moves), at["targets"].start + np.arange(n_moves) % nu] = -2 * resting
    q[:n_moves, at["previous"]] = -2 * moving[:, :nu]
    q[:n_moves, at["prices"]] = np.eye(n_moves, at["prices"].stop - at["prices"].start)
    if forecasts:
        q[:n_moves, at["forecast"]] = prediction.through_forecast(2 * tracking)

    # Each group of rows has its part of G, its limits and its shift.
    largest = np.outer(prediction.ramps, objective.move_limits).ravel()
    kept = np.isfinite(largest)
    rows, shifts = [differences[kept] @ np.eye(n_moves, size)], [np.zeros((kept.sum(), len(q.T)))]
    shifts[0][:, at["previous"]] = -np.eye(n_moves, nu)[kept]
    lower = [np.tile(objective.lower, len(holds)), np.zeros(size - n_moves), -largest[kept]]
    upper = [np.tile(objective.upper, len(holds)), np.full(size - n_moves, np.inf), largest[kept]]
    for place, (i, window) in enumerate(objective.windows):
        rise, n = n_moves + place, len(holds)
        H[rise, rise] = 2 * objective.move_weights[i] / horizon  # solvers need some curvature
        q[rise, at["peak_prices"].start + place] = 1.0
        rows.append(np.zeros((n, size)))
        rows[-1][:, i:n_moves:nu], rows[-1][:, rise] = -prediction.window_means(window), 1.0
        shifts.append(np.eye(n, len(q.T), at["headroom"].start + place * n))
        lower.append(np.zeros(n))
        upper.append(np.full(n, np.inf))
    checks: list[int] = []
    factors: list[float] = []
    for place, output in enumerate(limited):
        checked, unit = samples * ny + output, prediction.units[output]
        slacks = first_slack + place * n_groups + np.arange(n_groups)
        H[slacks, slacks] = 2 * objective.limit_weights[output] * np.bincount(groups) * unit**2
        free = np.zeros((len(checked), len(q.T)))
        free[:, at["state"]] = prediction.from_state[checked]
        if forecasts:
            picks = np.equal.outer(checked, np.arange(len(forced))).astype(float)
            free[:, at["forecast"]] = prediction.through_forecast(picks)
        for side, limit in ((1, objective.output_min[output]), (-1, objective.output_max[output])):
            if np.isfinite(limit):
                reach = side * forced[checked] @ np.eye(n_moves, size) / unit
                checks += checked.tolist()
                factors += [side / unit] * len(checked)
                rows.append(reach + np.eye(size)[slacks[groups]])
                lower.append(np.full(len(checked), side * limit / unit))
                upper.append(np.full(len(checked), np.inf))
                shifts.append(side * free / unit)
                shifts[-1][:, at["easing"].start + output + ny * (side < 0)] = 1 / unit
                if at["tightening"].stop > at["tightening"].start:
                    first = at["tightening"].start + (output + ny * (side < 0)) * len(checked)
                    shifts[-1][:, first : first + len(checked)] = -np.eye(len(checked)) / unit

    posing = np.ascontiguousarray(np.vstack([q, *shifts]).T)
    programme = Programme(H, np.vstack(rows), np.concatenate(lower), np.concatenate(upper), posing)
    return programme, np.array(checks, int), np.array(factors, float)


def conditioning(H: Array, n_moves: int) -> tuple[float, float]:
    """A ridge to add for the moves, and then a factor for the cost."""
    # Where weights of 0 leave several plans that cost the same, the ridge picks among them.
    least, most = np.linalg.eigvalsh(H[:n_moves, :n_moves])[[0, -1]]
    ridge = max((most or 1.0) / MOST_CONDITION - least, 0.0)
    return ridge, 1 / np.diag(H)[n_moves:].min(initial=least + ridge)
