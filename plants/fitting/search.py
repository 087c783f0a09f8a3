"""Find the lags and delays that fit best.

The gains and the offset enter linearly, so they are solved for at every trial (variable
projection). A scan over each input's lag and delay supplies the starting points.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import correlate

from plants.fitting.response import Array, Moves
from plants.fitting.uncertainty import has_pattern

_SCAN_ROWS = 1000
_SCAN_LAGS = 14
_SCAN_DELAYS = 50
_STARTS = 3
_LONGEST_LAG = 10.0  # in lengths of the record
_SHORTEST_LAG = 0.05  # in sampling intervals


@dataclass(frozen=True)
class Term:
    """One input's part in the model. Each of its `moves` has its own linear coefficient."""

    moves: tuple[Moves, ...]
    lag: float
    delay: float

    def columns(self, times: Array) -> Array:
        return np.column_stack([part.response(times, self.lag, self.delay) for part in self.moves])

    def slopes(self, times: Array, coefficients: Array) -> Array:
        """Derivatives of its contribution by log(lag) and by the delay."""
        step = 1e-6
        shift = step * self.lag
        here = self.columns(times)
        by_lag = (replace(self, lag=self.lag * np.exp(step)).columns(times) - here) / step
        by_delay = (replace(self, delay=self.delay + shift).columns(times) - here) / shift
        return np.column_stack([by_lag @ coefficients, by_delay @ coefficients])


@dataclass(frozen=True)
class Model:
    terms: tuple[Term, ...]
    coefficients: list[Array]  # for each term
    offset: float
    basis: Array  # a column of ones, then each term's columns
    residuals: Array

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)

    def slopes(self, times: Array) -> Array:
        pairs = zip(self.terms, self.coefficients, strict=True)
        return np.hstack([np.empty((len(times), 0)), *(t.slopes(times, c) for t, c in pairs)])


@dataclass(frozen=True)
class Record:
    """The measured output, against times that run from 0 to 1."""

    times: Array
    output: Array
    interval: float  # the usual time between samples
    delay_share: float = 0.8  # the longest delay, as a share of the time after the first move

    @property
    def lag_range(self) -> tuple[float, float]:
        return _SHORTEST_LAG * self.interval, _LONGEST_LAG

    def longest_delay(self, term: Term) -> float:
        first_move = term.moves[0].times[np.argmax(term.moves[0].sizes != 0)]
        return self.delay_share * (1.0 - float(first_move))

    def thinned(self) -> Self:
        """Enough rows for a scan. They are random, as a regular choice could alias the moves."""
        if len(self.times) <= _SCAN_ROWS:
            return self
        rows = np.sort(np.random.default_rng(0).choice(len(self.times), _SCAN_ROWS, replace=False))
        # Only the start tells a periodic input's delay from that delay plus a period.
        start = np.geomspace(1, len(self.times), 200).astype(int) - 1
        # A short lag shows only in the few rows where the output is steepest.
        steepest = np.argsort(np.abs(np.diff(self.output)), kind="stable")[-200:]
        rows = np.unique(np.concatenate([rows, start, steepest]))
        return replace(self, times=self.times[rows], output=self.output[rows])

    def solve(self, terms: tuple[Term, ...]) -> Model:
        """The best gains and offset for these lags and delays."""
        basis = np.column_stack([np.ones_like(self.times), *(t.columns(self.times) for t in terms)])
        linear = np.linalg.lstsq(basis, self.output, rcond=1e-10)[0]
        ends = np.cumsum([1, *(len(term.moves) for term in terms)])
        coefficients = np.split(linear, ends)[1:-1]
        return Model(terms, coefficients, float(linear[0]), basis, self.output - basis @ linear)


def search_widely(record: Record, terms: tuple[Term, ...]) -> Model:
    """Search in several ways, as one input can settle on the response to another."""
    order = list(range(len(terms)))
    if len(terms) < 2:
        return search(record, terms, order)
    found: list[Model] = []
    # Short delays first: each input then claims the response that follows its own moves.
    for share, scanned in ((0.05, order), (0.15, order[::-1]), (0.3, order)):
        near = search(replace(record, delay_share=share), terms, scanned, sweeps=2)
        found.append(search(record, near.terms, scanned))
        if not has_pattern(found[-1].residuals, share=0.8):
            break
    return min(found, key=lambda model: model.cost)


def search(record: Record, terms: tuple[Term, ...], scanned: list[int], sweeps: int = 3) -> Model:
    """Scan the chosen terms in turn, each with the others in place, until nothing is gained."""
    thin = record.thinned()
    best = thin.solve(terms)
    for _ in range(sweeps):
        cost_before = best.cost
        for index in scanned:
            starts = _starts(record, thin, best.terms, index)
            trials = [refine(thin, _with(best.terms, index, start), 12) for start in starts]
            # Where two delays fit about equally, the shorter is the likelier.
            close = min(trial.cost for trial in trials) * (1 + 2 / len(thin.times)) + 1e-12
            trial = min((t for t in trials if t.cost <= close), key=lambda t: t.terms[index].delay)
            best = trial if trial.cost < best.cost else best
        if len(terms) == 1 or best.cost > 0.99 * cost_before - 1e-12:
            break
    return refine(thin, best.terms, 60)


def refine(record: Record, terms: tuple[Term, ...], evaluations: int) -> Model:
    """The nearest minimum over all lags and delays."""
    if not terms:
        return record.solve(terms)

    @lru_cache(maxsize=1)
    def model(point: tuple[float, ...]) -> Model:
        values = zip(terms, np.exp(point[::2]), point[1::2], strict=True)
        return record.solve(tuple(Term(t.moves, float(lag), float(d)) for t, lag, d in values))

    def jacobian(point: Array) -> Array:
        # Kaufman's form: the slopes, less the part that the linear coefficients absorb.
        here = model(tuple(point))
        return -_orthogonal_to(here.basis, here.slopes(record.times))

    shortest, longest = np.log(record.lag_range)
    lower = np.tile([shortest, 0.0], len(terms))
    upper = np.ravel([(longest, record.longest_delay(term)) for term in terms])
    start = np.clip(np.ravel([(np.log(term.lag), term.delay) for term in terms]), lower, upper)
    scale = np.ravel([(1.0, min(max(term.lag, record.interval), 0.2)) for term in terms])
    # The solver's first step is as long as its starting point, so start at one unit, never at 0.
    origin = start - scale
    solution = least_squares(
        lambda x: model(tuple(origin + scale * x)).residuals,
        np.clip(np.ones_like(start), (lower - origin) / scale, (upper - origin) / scale),
        lambda x: jacobian(origin + scale * x) * scale,
        bounds=((lower - origin) / scale, (upper - origin) / scale),
        ftol=1e-7,
        max_nfev=evaluations,
    )
    return model(tuple(origin + scale * solution.x))


def _with(terms: tuple[Term, ...], index: int, term: Term) -> tuple[Term, ...]:
    return (*terms[:index], term, *terms[index + 1 :])


def _orthogonal_to(basis: Array, columns: Array) -> Array:
    return columns - basis @ np.linalg.lstsq(basis, columns, rcond=1e-10)[0]


def _starts(record: Record, thin: Record, terms: tuple[Term, ...], index: int) -> list[Term]:
    """The best few valleys along the delay of one term."""
    term = terms[index]
    longest = record.longest_delay(term)
    lags = np.geomspace(record.interval / 2, 2.0, _SCAN_LAGS)
    grids = (
        np.linspace(0.0, longest, _SCAN_DELAYS // 2),
        np.geomspace(min(record.interval / 2, longest), longest, _SCAN_DELAYS),
        _correlated_delays(record, term.moves[0], longest),
    )
    delays = np.unique(np.concatenate(grids))

    others = thin.solve(terms[:index] + terms[index + 1 :])
    # With their slopes in the basis, the other terms can give way to this one.
    left, singular, _ = np.linalg.svd(
        np.hstack([others.basis, others.slopes(thin.times)]), full_matrices=False
    )
    fixed = left[:, singular > 1e-9 * singular[0]]
    target = thin.output - fixed @ (fixed.T @ thin.output)
    explained = np.zeros((len(delays), len(lags)))
    directions: list[Array] = []
    for moves in term.moves:
        trial = moves.responses(thin.times, lags, delays)
        trial -= (trial @ fixed) @ fixed.T
        for direction in directions:
            trial -= direction * np.vecdot(direction, trial)[..., None]
        trial /= np.sqrt(np.vecdot(trial, trial) + 1e-14)[..., None]
        directions.append(trial)
        explained += (trial @ target) ** 2

    profile = explained.max(axis=1)
    peaks = _peaks(profile)
    nearest = min(peak for peak in peaks if profile[peak] >= 0.9 * profile[peaks[0]])
    return [
        replace(term, lag=float(lags[explained[peak].argmax()]), delay=float(delays[peak]))
        for peak in dict.fromkeys([*peaks[:_STARTS], nearest])
    ]


def _correlated_delays(record: Record, moves: Moves, longest: float) -> Array:
    """Delays at which the output's changes echo the input's.

    A busy input with a long delay gives a valley too narrow for any grid to hit.
    """
    count = min(round(1 / record.interval), 4 * len(record.times))
    grid = np.linspace(0.0, 1.0, count + 1)
    held = np.cumsum(moves.sizes)[np.searchsorted(moves.times, grid, side="right") - 1]
    output = np.interp(grid, record.times, record.output)
    found = []
    for cause in (np.diff(held), held[:-1] - held.mean()):
        echo = correlate(np.diff(output), cause, method="fft")[count - 1 :]
        found += _peaks(np.abs(echo[: int(longest * count) + 1]))[:_STARTS]
    return np.array(found) / count


def _peaks(values: Array) -> list[int]:
    """The local maxima, highest first."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    return peaks[np.argsort(-values[peaks], kind="stable")].tolist()
