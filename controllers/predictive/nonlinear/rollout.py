"""The outputs along a plan, and their slopes by its moves, compiled.

Each step is an exponential one: exact for the tangent, however stiff, and then corrected by what
the model does beyond its tangent. The size of that correction chooses the step. The plant's own
integrator is more accurate, but would need a run for each move, and many more calls of the model.
"""

import math
from typing import Any

from controllers.predictive.nonlinear.tangent import (
    NEAR,
    distance,
    evaluate,
    extrapolate,
    linearise,
)
from plants.jit.compiled import hot_kernel, inner
from plants.jit.record import Matrix, Record
from plants.variables import Array

# Both in the point's scales: the largest correction, and how far a tangent serves for the slopes.
TOLERANCE, FAR = 2e-4, 0.03
MOST_TRIES = 400
TAYLOR_TERMS, TAYLOR_NORM = 9, 0.25


class Rollout(Record):
    point: Array
    values: Array
    #: Dead times cut a sample into parts. These are their lengths.
    parts: Array
    #: For each part, and then for the outputs: how many samples ago each source was sent.
    waits: list[list[int]]
    #: The planned move that holds at each sample.
    moves: list[int]
    #: A step for each part, and one for a piece of any: its length and its tangent's count,
    #: exp(A h), the integral of that, and the integral times B. The matrices are transposed.
    lengths: Array
    counts: list[int]
    transitions: list[list[list[float]]]
    integrals: list[list[list[float]]]
    pushes: list[list[list[float]]]
    #: The states' slopes by the plan.
    by_plan: Matrix
    #: Room to work in.
    new_by_plan: Matrix
    square: Matrix
    trial: Array
    trial_values: Array
    defect: Array
    correction: Array
    #: The model was not defined on the way, and the last tangent has served since.
    lost: bool = False


@hot_kernel
def roll_out(run: Any, model: Any, sent: Any, outputs: Any, slopes: Any) -> bool:
    """From the states in `point`. False if it was lost.

    `sent` has a row of sources and loads for each past sample, and then for each of `outputs`.
    `slopes` gets a row for each output at each sample, unless it has no columns.
    """
    n, ny, nu = model.n_states, outputs.shape[1], len(model.loading)
    past, last, point = len(sent) - len(outputs), len(run.parts), run.point
    run.lost = False
    for i in range(n):
        for column in range(slopes.shape[1]):
            run.by_plan[i, column] = 0.0
    for k in range(len(outputs)):
        # Later moves have had no effect yet.
        width = min((run.moves[k] + 1) * nu, slopes.shape[1])
        for part in range(last + 1):
            changed = first = k == 0 and part == 0
            for i in range(sent.shape[1]):
                value = sent[past + k - run.waits[part, i], i]
                changed |= value != point[n + i]
                point[n + i] = value
            if changed:
                _arrive(run, model, NEAR if first else FAR)
            if part < last:
                _advance(run, model, k, part, width)
        for j in range(ny):
            outputs[k, j], row = run.values[n + j], slopes[k * ny + j]
            for column in range(len(row)):
                row[column] = 0.0
            for i in range(n):
                weight, by_plan = model.slopes[i, n + j], run.by_plan[i]
                for column in range(width if weight else 0):
                    row[column] += weight * by_plan[column]
            for i in range(nu if width else 0):
                if k >= run.waits[last, i]:
                    row[run.moves[k - run.waits[last, i]] * nu + i] += model.slopes[n + i, n + j]
    return not run.lost


@hot_kernel
def visit(run: Rollout, model: Any, reach: float) -> bool:
    """The values and the tangent at `point`. False if the model is not defined there."""
    run.lost = False
    _arrive(run, model, reach)
    return not run.lost


@inner
def _arrive(run: Rollout, model: Any, reach: float) -> None:
    if not run.lost and distance(model, run.point) > reach:
        run.lost = not linearise(model, run.point)
    if not _look(run, model, run.point, run.values):
        run.lost = True
        extrapolate(model, run.point, run.values)


@inner
def _look(run: Rollout, model: Any, point: Any, values: Any) -> bool:
    if not run.lost and distance(model, point) > NEAR:
        return evaluate(model, point, values)
    extrapolate(model, point, values)
    return True


@inner
def _advance(run: Any, model: Any, k: int, part: int, width: int) -> None:
    n, point, values, nu = model.n_states, run.point, run.values, len(model.loading)
    left, share, tries = 1.0, 1.0, 0
    while left > 0.0:
        tries += 1
        if tries == MOST_TRIES:
            run.lost = True
            extrapolate(model, point, values)
        elif not run.lost and distance(model, point) > FAR:
            _arrive(run, model, 0.0)
        share = left if run.lost else min(share, left)
        slot, length = part if share == 1.0 else len(run.parts), share * run.parts[part]
        if run.lengths[slot] != length or run.counts[slot] != model.count:
            _discretise(run, model, slot, length)
        error = _try(run, model, run.integrals[slot])
        if not (run.lost or error <= TOLERANCE):
            if distance(model, point) > NEAR:
                _arrive(run, model, 0.0)
            else:
                share /= 4
            continue

        for row in range(len(values)):
            values[row] = run.trial_values[row]
        for i in range(n):
            point[i] = run.trial[i] + run.correction[i]
            for row in range(len(values)):
                values[row] += model.slopes[i, row] * run.correction[i]
        for i in range(n if width else 0):
            new = run.new_by_plan[i]
            for column in range(width):
                new[column] = 0.0
            for other in range(n):
                weight, old = run.transitions[slot, other, i], run.by_plan[other]
                for column in range(width):
                    new[column] += weight * old[column]
            for u in range(nu):
                if k >= run.waits[part, u]:
                    new[run.moves[k - run.waits[part, u]] * nu + u] += run.pushes[slot, u, i]
        for i in range(n):
            for column in range(width):
                run.by_plan[i, column] = run.new_by_plan[i, column]
        left -= share
        share *= 2.0 if error < TOLERANCE / 4 else 1.0


@inner
def _try(run: Rollout, model: Any, integral: Any) -> float:
    """Fills `trial` and `correction`, and returns the correction's size."""
    n, trial, defect, correction = model.n_states, run.trial, run.defect, run.correction
    for i in range(len(trial)):
        trial[i] = run.point[i]
    for other in range(n):
        for i in range(n):
            trial[i] += integral[other, i] * run.values[other]
    if not _look(run, model, trial, run.trial_values):
        return math.inf
    for i in range(n):
        defect[i], correction[i] = run.trial_values[i] - run.values[i], 0.0
    for other in range(n):
        for i in range(n):
            defect[i] -= model.slopes[other, i] * (trial[other] - run.point[other])
    for other in range(n):
        for i in range(n):
            correction[i] += integral[other, i] * defect[other] / 2
    size = 0.0
    for i in range(n):
        size = max(size, abs(correction[i])) if math.isfinite(correction[i]) else math.inf
    return size


@inner
def _discretise(run: Any, model: Any, slot: int, length: float) -> None:
    """By Taylor's series for a short step, which is then doubled."""
    n, A, square, norm = model.n_states, model.slopes, run.square, 0.0
    transition, integral = run.transitions[slot], run.integrals[slot]
    run.lengths[slot], run.counts[slot] = length, model.count
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += abs(A[i, j])
            integral[i, j] = 0.0
        norm = max(norm, total)
    doublings = 0
    while norm * length > TAYLOR_NORM and doublings < 100:
        length, doublings = length / 2, doublings + 1
    for term in range(TAYLOR_TERMS, -1, -1):
        _multiply(square, A, integral)
        result, factor = (integral, length / term) if term else (transition, 1.0)
        for i in range(n):
            for j in range(n):
                result[i, j] = factor * ((i == j) + square[i, j])
    for _ in range(doublings):
        _multiply(square, transition, integral)
        for i in range(n):
            for j in range(n):
                integral[i, j] += square[i, j]
        _multiply(square, transition, transition)
        for i in range(n):
            for j in range(n):
                transition[i, j] = square[i, j] if abs(square[i, j]) > 1e-100 else 0.0
    _multiply(run.pushes[slot], A[n:], integral)


@inner
def _multiply(product: Any, left: Any, right: Any) -> None:
    """`left` may have rows and columns to spare."""
    for i in range(len(product)):
        row = product[i]
        for j in range(len(row)):
            row[j] = 0.0
        for k in range(len(right)):
            weight, other = left[i, k], right[k]
            for j in range(len(row) if weight else 0):
                row[j] += weight * other[j]
