"""The whole-run optimum: a coarse programme, whose dual gives a bound on the plant's own grid."""

from typing import NamedTuple

import numpy as np

from bench.bounds import effort
from bench.bounds.grids import first_grid, refined
from bench.bounds.model import Steps
from bench.bounds.programme import SolverFailure, solve
from bench.bounds.sweeps import error_sums, input_sums
from bench.bounds.task import Task
from plants.variables import Array

TOLERANCE = 1e-3
MOST_ROUNDS = 8
# In the seconds of `effort`: for the first solve, for the first two rounds, and for any more.
FIRST_SOLVE, TWO_ROUNDS, ALL_ROUNDS = 1.5, 7.0, 0.5
# The weight, in refining, of a gap that is only ripple.
RIPPLE = 1e-3


class Bound(NamedTuple):
    """No moves on the plant's grid score below `value`. The best lie within `slack` of it."""

    value: float
    grid_optimum: float
    intervals: int
    slack: float


class Round(NamedTuple):
    """The dual's value, the programme's optimum and its plan's true score, in rising order."""

    lower: float
    coarse: float
    upper: float
    gaps: Array
    noise: float


def foresight_bound(task: Task) -> Bound:
    edges = first_grid(task, min(12_000, int(FIRST_SOLVE / effort.per_interval(task))))
    lower, upper, spent = (0.0 if task.weight is None else -np.inf), np.inf, 0.0
    for number in range(MOST_ROUNDS):
        try:
            found = _round(task, edges)
        except SolverFailure:
            if not number:
                raise
            break
        before, intervals = lower, len(edges) - 1
        lower, upper = max(lower, found.lower), min(upper, found.upper)
        wanted = TOLERANCE * max(abs(lower), abs(found.coarse)) + found.noise
        slack = upper - lower
        if number:
            # Held inputs leave a ripple that keeps the plan's IAE high long after the bound is
            # exact. A bound that has stopped rising and meets the coarse optimum is taken as done.
            slack = min(slack, max(found.coarse - lower, lower - before))
        if slack <= wanted:
            break
        spent += effort.per_round(task, intervals)
        edges = refined(edges, found.gaps, wanted / 2, 2 * intervals)
        more = effort.per_round(task, len(edges) - 1)
        if len(edges) - 1 == intervals or spent + more > (ALL_ROUNDS if number else TWO_ROUNDS):
            break
    value, optimum = min(lower, upper), max(found.coarse, min(lower, upper))
    if task.weight is None and optimum <= found.noise:
        value = optimum = 0.0
    return Bound(value, optimum, intervals, slack if slack > found.noise else 0.0)


def _round(task: Task, edges: Steps) -> Round:
    lengths = np.diff(edges)
    targets, idle, idle_square = error_sums(task, edges)
    prices = np.column_stack([price.sums(edges) for price in task.prices])
    plan, marginal = solve(task, np.column_stack([edges[:-1], edges[1:]]), targets[:, None], prices)
    errors, absolute, square = error_sums(task, edges, task.moves(edges, plan))
    # For any multiplier λ, φ(e) ≥ λ e − conjugate, where the conjugate does not depend on e.
    if task.weight is None:
        multipliers = np.clip(marginal[:, 0], -1, 1)
        conjugate, charged, on_means = np.zeros(len(lengths)), absolute, np.abs(errors)
        # Where no error is forced, a gap is only ripple, and closing it would not raise the bound.
        forced = np.convolve(np.abs(multipliers) > 1e-3, np.ones(3))[1:-1] > 0
        worth, scale = np.where(forced, 1.0, RIPPLE), idle.sum()
    else:
        multipliers = marginal[:, 0] * (task.weight > 0)
        conjugate = lengths * multipliers**2 / (4 * task.weight or 1.0)
        charged, on_means = task.weight * square, task.weight * errors**2 / lengths
        at_limits = np.abs(prices).sum(axis=0) @ (task.high - task.low)
        worth, scale = np.ones(len(lengths)), task.weight * idle_square.sum() + at_limits
    net, least = input_sums(task, edges, multipliers)
    strain = lengths * (plan**2 @ task.input_weights)
    spent = task.constant + np.sum(prices * plan) + strain.sum()
    # Neither gap is ever negative, and together they sum to upper − lower.
    error_gaps = charged - (multipliers * errors - conjugate)
    input_gaps = np.sum(net * plan, axis=1) + strain - least
    return Round(
        lower=float(task.constant + multipliers @ targets - conjugate.sum() + least.sum()),
        coarse=float(spent + on_means.sum()),
        upper=float(spent + charged.sum()),
        gaps=worth * error_gaps + input_gaps,
        noise=1e-8 * float(scale),
    )
