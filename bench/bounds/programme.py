"""The linear or quadratic programme on a coarse grid, stated in cvxpy.

Inputs are held over each interval, and the interval's mean error is charged for.
"""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.sparse

from bench.bounds.model import Steps
from bench.bounds.task import Task
from plants.variables import Array

# A long run is solved in overlapping windows, which keeps the solver's memory flat.
WINDOW, OVERLAP = 1500, 100


class SolverFailure(RuntimeError):
    pass


class Solution(NamedTuple):
    """The moves, and what a unit of error costs at the margin, with a row for each interval."""

    plan: Array
    multipliers: Array


def solve(task: Task, edges: Steps, targets: Array, prices: Array, effort: float = 0.0) -> Solution:
    """`targets` are the mean errors with the inputs at rest, and `prices` the mean prices.

    `effort` charges for each input's distance from rest, to choose among equally good plans.
    """
    count = len(targets)
    plan, multipliers = np.zeros((count, len(task.low))), np.zeros(count)
    state, start = np.zeros(len(task.solver_model.A)), 0
    while start < count:
        stop = count if count - start <= WINDOW + OVERLAP else start + WINDOW
        part = slice(start, stop + OVERLAP)
        window = edges[start : stop + OVERLAP + 1]
        solved, states = _window(task, window, targets[part], prices[part], state, effort)
        plan[part], multipliers[part] = solved
        state, start = states[stop - start - 1], stop
    return Solution(plan, multipliers)


def _window(
    task: Task, edges: Steps, targets: Array, prices: Array, state: Array, effort: float
) -> tuple[Solution, Array]:
    import cvxpy as cp  # slow to import, and only a bound needs it here

    model, lengths, ranges = task.solver_model, np.diff(edges), task.high - task.low
    count, (n, m) = len(lengths), model.B.shape
    # Errors, moves and costs are all brought to order 1, whatever their units.
    authority = np.abs(model.C).sum() + np.abs(model.D).sum()
    size = np.abs(targets).max() or authority or 1.0
    per_error = size if task.weight is None else task.weight * size**2
    money = max(per_error, np.abs(prices * ranges).max(), (task.input_weights * ranges**2).max())
    share = lengths / lengths.mean() / (money or 1.0)

    maps = model.held(lengths)
    maps[:, :, n:] *= (edges[:-1, None] >= task.first)[:, None, :]
    maps[:, n] /= size
    maps[np.abs(maps) < 1e-14] = 0.0
    given = np.zeros((count, n + 1))
    given[:, n] = -targets / size
    given[0] += maps[0, :, :n] @ state

    # Each interval has the unknowns (state after it, −mean error, moves), and n + 1 equations.
    width = n + 1 + m
    unknowns = cp.Variable(count * width)
    index = np.arange(count * width).reshape(count, width)
    dynamics = _equations(maps, index) @ unknowns == given.ravel()
    errors, moves = unknowns[index[:, n]], unknowns[index[:, n + 1 :].ravel()]
    low, high = (np.tile(limit / ranges, count) for limit in (task.low, task.high))
    if task.weight is None:
        cost = (share * per_error) @ cp.abs(errors)
    else:
        squares, linear = np.zeros((2, count, width))
        squares[:, n], squares[:, n + 1 :] = per_error, task.input_weights * ranges**2
        linear[:, n + 1 :] = prices * ranges
        roots, linear = np.sqrt(squares * share[:, None]), linear * share[:, None]
        cost = linear.ravel() @ unknowns + cp.quad_form(
            unknowns, scipy.sparse.diags(roots.ravel() ** 2), assume_PSD=True
        )
    if effort:
        cost += np.repeat(effort * share * per_error, m) @ cp.abs(moves)
    problem = cp.Problem(cp.Minimize(cost), [dynamics, moves >= low, moves <= high])
    try:
        with warnings.catch_warnings():
            # An inaccurate solution only loosens the bound, which is checked on the fine grid.
            warnings.simplefilter("ignore")
            problem.solve(solver=cp.CLARABEL, direct_solve_method="qdldl", accept_unknown=True)
    except cp.SolverError as error:
        raise SolverFailure("it met numerical trouble") from error
    if unknowns.value is None or not np.isfinite(problem.value):
        raise SolverFailure(f"it ended as {problem.status}")
    found = unknowns.value.reshape(count, width)
    plan = np.clip(found[:, n + 1 :] * ranges, task.low, task.high)
    duals = dynamics.dual_value.reshape(count, n + 1)[:, n]
    return Solution(plan, duals / (share * size)), found[:, :n]


def _equations(maps: Array, index: Steps) -> scipy.sparse.csc_array:
    """Each interval's state and output, less what the state before it and its moves make them."""
    count, height, _ = maps.shape
    n = height - 1
    causes = np.hstack([np.roll(index[:, :n], 1, axis=0), index[:, height:]])
    interval, row, column = np.nonzero(maps)
    unknown = (interval > 0) | (column >= n)  # the first state is given
    interval, row, column = interval[unknown], row[unknown], column[unknown]
    values = np.append(np.ones(count * height), -maps[interval, row, column])
    rows = np.append(np.arange(count * height), interval * height + row)
    columns = np.append(index[:, :height], causes[interval, column])
    return scipy.sparse.csc_array((values, (rows, columns)), shape=(count * height, index.size))
