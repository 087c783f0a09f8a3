"""The whole-run optimum, bracketed: a plan's score from above and its dual from below."""

from typing import NamedTuple

import numpy as np

from bench.bounds.grids import first_grid, refined
from bench.bounds.model import Steps
from bench.bounds.programme import SolverFailure, solve
from bench.bounds.sweeps import error_sums, input_sums
from bench.bounds.task import Task
from plants.variables import Array

TOLERANCE = 1e-3
ROUNDS = 6


class Bracket(NamedTuple):
    """No moves on the plant's grid score below `lower`. A plan on `intervals` scores `upper`."""

    lower: float
    upper: float
    intervals: int


class Round(NamedTuple):
    """`coarse` is the programme's own optimum. The `gaps` of the intervals sum to upper − lower."""

    lower: float
    coarse: float
    upper: float
    gaps: Array


def bracket(task: Task) -> Bracket:
    edges = first_grid(task, 12_000)
    most = max(800, 3 * len(edges))
    lower, upper = (0.0 if task.weight is None else -np.inf), np.inf
    for number in range(ROUNDS if len(edges) < 1000 else 3):
        try:
            found = _round(task, edges)
        except SolverFailure:
            if not number:
                raise
            break
        before, intervals = lower, len(edges) - 1
        lower, upper = max(lower, found.lower), min(upper, found.upper)
        wanted = TOLERANCE * max(abs(lower), abs(upper))
        settled = number > 0 and max(found.coarse - lower, lower - before) <= wanted
        if upper - lower <= wanted or settled:
            break
        edges = refined(edges, found.gaps, wanted / 2, min(most, 2 * len(edges)))
        if len(edges) - 1 == intervals:
            break
    return Bracket(min(lower, upper), upper, intervals)


def _round(task: Task, edges: Steps) -> Round:
    lengths = np.diff(edges)
    targets = error_sums(task, edges)[0]
    prices = np.column_stack([price.sums(edges) for price in task.prices])
    plan, multipliers = solve(task, edges, targets / lengths, prices / lengths[:, None])
    errors, absolute, square = error_sums(task, edges, task.moves(edges, plan))
    # For any multiplier λ, φ(e) ≥ λ e − conjugate, where the conjugate does not depend on e.
    if task.weight is None:
        multipliers = np.clip(multipliers, -1, 1)
        conjugate, charged, on_means = np.zeros(len(lengths)), absolute, np.abs(errors)
    else:
        multipliers = multipliers * (task.weight > 0)
        conjugate = lengths * multipliers**2 / (4 * task.weight or 1.0)
        charged, on_means = task.weight * square, task.weight * errors**2 / lengths
    net, least = input_sums(task, edges, multipliers)
    strain = lengths * (plan**2 @ task.input_weights)
    spent = task.constant + np.sum(prices * plan) + strain.sum()
    error_gaps = charged - (multipliers * errors - conjugate)
    input_gaps = np.sum(net * plan, axis=1) + strain - least
    return Round(
        lower=float(task.constant + multipliers @ targets - conjugate.sum() + least.sum()),
        coarse=float(spent + on_means.sum()),
        upper=float(spent + charged.sum()),
        gaps=error_gaps + input_gaps,
    )
