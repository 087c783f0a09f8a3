"""Find the lags and delays that predict best.

The gains and the offset enter linearly, so they are solved for at every trial (variable
projection). A scan over each input's lag and delay supplies the starting points.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import correlate

from plants.fitting.model import Observations, Solution, Terms, regression, with_term
from plants.fitting.noise import normalised
from plants.fitting.response import Moves, Term
from plants.variables import Array

_SCAN_LAGS, _SCAN_DELAYS = 8, 24
_STARTS = 3
_MOST_REFINED = 4  # terms, beyond which the starts are compared as they are


def search(record: Observations, terms: Terms) -> Solution:
    """From nothing. The first noise is what a few lags of every input leave unexplained."""
    lags = np.geomspace(record.interval, record.span, max(min(len(record.times) // 50, 6), 1) + 2)
    rough = record.solve(tuple(replace(t, lag=lag) for t in terms for lag in lags[1:-1]))
    noise = record.noise.fitted(rough.basis, rough.residuals, record.may_wander)
    model = replace(record, noise=noise).solve(terms)
    for sweep in range(4 if record.may_wander or len(terms) > 1 else 1):
        before = model
        for index in range(len(terms)):
            model = scanned(model, index)
        if sweep and model.deviance > before.deviance - 10:
            break
        model = refine(model.record, model.terms).with_own_noise()
    return refine(model.record, model.terms)


def scanned(model: Solution, index: int) -> Solution:
    """With the best of all delays for one term, and the others in place."""
    record = model.record
    trials = [with_term(model.terms, index, start) for start in _starts(model, index)]
    is_small = len(model.terms) <= _MOST_REFINED
    found = [refine(record, terms, 6) if is_small else record.solve(terms) for terms in trials]
    # Where two delays fit about equally, the shorter is the likelier.
    return min(
        [model, *found],
        key=lambda trial: trial.deviance + 2 * np.log1p(trial.terms[index].delay / record.interval),
    )


def refine(record: Observations, terms: Terms, evaluations: int = 20) -> Solution:
    """The nearest minimum over all lags and delays, under the record's noise."""
    if not terms:
        return record.solve(terms)

    slots = [(term, name) for term in terms for name in term.parameters]
    is_lag = np.array([name.endswith("lag") for _, name in slots])  # these go by their logarithm
    start, lower, upper, scale = np.transpose([_room(record, *slot) for slot in slots])
    # The solver's first step is as long as its starting point, so start at one unit, never at 0.
    origin = np.clip(start, lower, upper) - scale

    def values_at(point: Array) -> Array:
        plain = origin + scale * point
        return np.where(is_lag, np.exp(plain * is_lag), plain)

    @lru_cache(maxsize=2)
    def model(point: tuple[float, ...]) -> Solution:
        values = iter(values_at(np.array(point)).tolist())
        return record.solve(tuple(t.with_({n: next(values) for n in t.parameters}) for t in terms))

    def errors(point: Array) -> Array:
        here = model(tuple(point))
        return np.append(here.errors, record.unlikeness(here.terms))

    def jacobian(point: Array) -> Array:
        # Kaufman's form: the slopes, less the part that the linear coefficients absorb.
        here = model(tuple(point))
        slopes = record.noise.errors(here.slopes[0])
        slopes -= here.basis_errors @ regression(here.basis_errors, slopes)
        return np.vstack([-slopes, here.slopes[1]]) * scale * np.where(is_lag, values_at(point), 1)

    bounds = (lower - origin) / scale, (upper - origin) / scale
    first = np.clip(np.ones_like(start), *bounds)
    tolerance = 0.05 / len(record.times)  # in χ², far below what the data can tell
    best = least_squares(errors, first, jacobian, bounds, ftol=tolerance, max_nfev=evaluations)
    return model(tuple(best.x))


def _room(record: Observations, term: Term, name: str) -> tuple[float, float, float, float]:
    """A parameter's start, its bounds, and the size of a fair step."""
    value, (shortest, longest) = term.parameters[name], record.lag_range
    if name.endswith("lag"):
        return np.log(max(value, shortest)), np.log(shortest), np.log(longest), 1.0
    step = max(min(term.lags[0], term.apparent_delay) / 2, record.interval)
    if name == "lead":
        return value, -longest, longest, max(step, abs(value) / 2)
    return value, record.shortest_delay, record.longest_delay(term), step


def _starts(model: Solution, index: int) -> list[Term]:
    """The best few valleys along the delay of one term, as a plain lag."""
    record, term = model.record, model.terms[index]
    longest = record.longest_delay(term)
    lags = np.geomspace(record.interval, record.span, _SCAN_LAGS)
    grids = [
        np.zeros(1),
        np.geomspace(min(record.interval / 2, longest), longest, _SCAN_DELAYS // 2),
    ]
    if not record.under_feedback:
        grids += [np.linspace(0, longest, _SCAN_DELAYS), _echoes(record, term.moves, longest)]
        grids += [np.geomspace(longest / 100, longest / 3, _SCAN_DELAYS)]
    delays = np.unique(np.concatenate(grids).clip(record.shortest_delay))

    others = record.solve(model.terms[:index] + model.terms[index + 1 :])
    # With their slopes in the basis, the other terms can give way to this one.
    basis = np.hstack([others.basis_errors, record.noise.errors(others.slopes[0])])
    left, singular, _ = np.linalg.svd(normalised(basis)[0], full_matrices=False)
    fixed = left[:, singular > 1e-7 * singular[0]]
    target = others.errors - fixed @ (fixed.T @ others.errors)
    explained = np.zeros((len(delays), len(lags)))
    for row, delay in enumerate(delays):
        responses = np.column_stack([term.moves.response(record.times, lag, delay) for lag in lags])
        trial = normalised(record.noise.errors(responses))[0]
        new = np.maximum(1 - np.sum((fixed.T @ trial) ** 2, axis=0), 1e-10)
        agreement = target @ trial
        explained[row] = agreement**2 / new * np.where(agreement * term.sign < 0, 1e-6, 1)

    profile = explained.max(axis=1)
    peaks = [peak for peak in _peaks(profile) if profile[peak] >= 0.6 * profile.max()]
    return [
        replace(term, lag=float(lags[explained[peak].argmax()]), delay=float(delays[peak]))
        for peak in dict.fromkeys([*peaks[:_STARTS], min(peaks)])
    ]


def _echoes(record: Observations, moves: Moves, longest: float) -> Array:
    """Delays at which the output's changes echo the input's.

    A busy input with a long delay gives a valley too narrow for any grid to hit.
    """
    count = min(round(record.span / record.interval), 4 * len(record.times))
    grid, step = np.linspace(record.times[0], record.times[-1], count + 1, retstep=True)
    held = moves.levels[np.searchsorted(moves.times, grid, side="right") - 1]
    output = np.interp(grid, record.times, record.output)
    found = []
    for cause in (np.diff(held), held[:-1] - held.mean()):
        echo = correlate(np.diff(output), cause, method="fft")[count - 1 :]
        found += _peaks(np.abs(echo[: int(longest / step) + 1]))[:_STARTS]
    return step * np.array(found)


def _peaks(values: Array) -> list[int]:
    """The local maxima, highest first."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    return peaks[np.argsort(-values[peaks], kind="stable")].tolist()
