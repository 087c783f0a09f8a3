"""A valve's friction, identified from the command and the output.

This is the Hammerstein test of Srinivasan and others (2005) and of Jelali (2008), with the valve of
He and others (2007). Some band of friction must predict the output better than any linear loop
does. A load that switches does so too, so the output must also follow that valve, through a plain
lag and dead time, and not the command. Evidence is twice the log of a ratio of likelihoods.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyadd, polymul
from numpy.typing import NDArray
from scipy.signal import lfilter

from bench.tools.audit.faults.slips import WIDEST_PLAY
from bench.tools.audit.grid import Grid
from bench.tools.audit.oscillations import Oscillation, alike_cycles
from bench.tools.audit.trend import Mask, RecordedInput
from plants.jit.compiled import kernel
from plants.variables import Array

Places = NDArray[np.intp]

# These bound the time: the samples in a window, the windows of each sort, and all the fits.
_WINDOW, _WINDOWS, _FITS = 4096, 3, 9
_SAMPLES_PER_PERIOD = 100
# A signal's past is its changes over so many samples. A fit needs twelve samples for each of them.
_SPANS, _SAMPLES_PER_SPAN = np.array([1, 2, 3, 4, 5, 6, 8, 11, 15, 20, 28, 40, 56]), 12
_FEWEST_SAMPLES = 80
# The best of all valves gives a linear loop an evidence of about 27, and seldom of more than 45.
# Below the second figure, the plain model with that valve must also beat the best linear one.
_NONLINEAR, _CLEARLY_NONLINEAR = 40, 55
# The evidence that the output follows the valve rather than the command.
_FOLLOWS_VALVE = 30
# Beside the valve, the command has less than this share of its effect. For a load it is about -1.
_COMMAND_SHARE = -0.45, 1.0


class Friction(NamedTuple):
    input: str
    #: How far the command must turn back before the valve moves, as a share of its range. It is 0
    #: if the record does not pin that down.
    band: float
    #: The times between which the evidence lies.
    start: float
    end: float
    #: The IAE of the samples that were tested, and the part of it that the friction caused.
    errors: tuple[float, float]


class _Valve(NamedTuple):
    band: float
    #: The share of the band by which it jumps when it slips.
    jump: float
    positions: Array


class _Fit(NamedTuple):
    """Of a lag and a dead time, under a load whose next change follows from its past."""

    misfit: float
    log_lag: float
    root_delay: float
    gains: Array
    load_weights: Array


def frictions(grid: Grid, cycles: list[Oscillation]) -> Iterator[Friction]:
    """A long record is tested at its longest cycles, and in a few stretches besides."""
    count, windows = len(grid.times), []
    if count > _WINDOW:
        for cycle, *_ in alike_cycles([cycle for cycle in cycles if not cycle.follows])[:_WINDOWS]:
            first, last = np.searchsorted(grid.times, [cycle.start, cycle.end])
            stride = math.ceil(cycle.period / grid.spacing / _SAMPLES_PER_PERIOD)
            windows.append(slice(first, min(last, first + stride * _WINDOW), stride))
    # A slow loop that is logged often shows its valve only in every few samples.
    for stride in (1, 8) if count > 2 * _WINDOW else (1,):
        span = stride * _WINDOW
        firsts = np.linspace(0, max(count - span, 0), min(math.ceil(count / span), _WINDOWS))
        windows += [slice(first, first + span, stride) for first in firsts.astype(int)]
    for window in windows:
        pushes = {u.name: np.nan_to_num(grid.push(u, window)) for u in grid.trend.inputs}
        usable = [
            (u, grid.automatic[window] & _regulates(u, pushes[u.name]))
            for u in grid.trend.inputs
            if u.kind == "modulating"
        ]
        for u, where in sorted(usable, key=lambda pair: -pair[1].sum())[: _FITS // len(windows)]:
            if found := _friction(grid, window, u.name, pushes, where):
                yield found


def _regulates(u: RecordedInput, command: Array) -> Mask:
    """A command that stands for a tenth of the time may be in manual."""
    holds = np.cumsum(np.diff(command, prepend=command[:1]) != 0)
    return u.regulates(u.value_at(command)) & (np.bincount(holds)[holds] < len(command) / 10)


def _friction(
    grid: Grid, window: slice, name: str, pushes: dict[str, Array], usable: Mask
) -> Friction | None:
    command, output = pushes[name], grid.output[window]
    if usable.sum() < _FEWEST_SAMPLES:
        return None
    spans = _SPANS[usable.sum() > _SAMPLES_PER_SPAN * _SPANS]
    memory, unusable = spans[-1] + 1, np.cumsum(~usable)
    rows = memory + np.flatnonzero(unusable[memory:] == unusable[:-memory])
    if len(rows) < _FEWEST_SAMPLES or not np.ptp(command[rows]) or not np.ptp(output[rows]):
        return None
    loop = _Loop(output, grid.setpoint[window], command, list(pushes.values()), rows, spans)
    valve = first_guess = loop.best_valve(loop.beyond_linear)
    evidence, gains = loop.nonlinearity(valve.positions)
    if evidence < _NONLINEAR:
        return None
    sticky = loop.fit(valve.positions)
    for _ in range(2):
        other = loop.best_valve(partial(loop.explained, fit=sticky))
        if (better := loop.fit(other.positions)).misfit >= sticky.misfit:
            break
        valve, sticky = other, better
    if evidence < _CLEARLY_NONLINEAR and sticky.misfit > loop.linear_misfit:
        return None
    advantage = len(rows) * np.log(loop.fit(command).misfit / sticky.misfit)
    both = loop.fit(valve.positions, command)
    # A second cause can only help. If it fits worse, the two could not be told apart.
    if len(rows) * np.log(both.misfit / sticky.misfit) > _FOLLOWS_VALVE:
        return None
    of_valve, of_command = both.gains
    least, most = of_valve * np.array(_COMMAND_SHARE)
    if advantage < _FOLLOWS_VALVE or not least < of_command < most:
        return None
    shares = np.cumsum(gains**2) / (gains @ gains)
    start, end = grid.times[window][rows[np.searchsorted(shares, [0.002, 0.998])]]
    # In the plain model, a wide band can stand in for a second lag. The first guess allows for any.
    is_measured = evidence > _CLEARLY_NONLINEAR and 0.5 < valve.band / first_guess.band < 2
    errors = loop.errors_by((valve.positions - command) * usable, sticky)
    return Friction(name, valve.band if is_measured else 0.0, start, end, errors)


class _Loop:
    """Predicts the output's change at each of `rows`, from what came before."""

    def __init__(
        self,
        output: Array,
        setpoint: Array,
        command: Array,
        pushes: list[Array],
        rows: Places,
        spans: Places,
    ) -> None:
        self._output, self._command = output - output[0], command
        self._rows, self._earlier = rows, rows - 1 - spans[:, None]
        error, ones = setpoint - output, np.ones(len(rows))
        self._error = error
        pasts = [self._past(signal) for signal in (output, setpoint, *pushes)]
        self._linear = _basis(np.vstack([*pasts, error[rows - 1], command[rows - 1], ones]))
        self._surprises = _without(self._linear, self._changes(self._output))
        self.linear_misfit = float(self._surprises @ self._surprises)
        # The controller also saw what the log dropped or rounded. Its moves tell of that.
        errors = np.column_stack([error, np.roll(error, 1), np.roll(error, 2), np.ones(len(error))])
        moves = np.diff(command, prepend=command[0])
        moves -= errors @ np.linalg.lstsq(errors[rows], moves[rows])[0]
        unlogged = self._past(np.cumsum(moves))[:7] * (np.std(moves[rows]) > 1e-6)
        self._unlogged = _basis(np.vstack([unlogged, ones]))

    def best_valve(self, merits: Callable[[Array], Array]) -> _Valve:
        def best(bands: Array, jumps: Array) -> _Valve:
            bands, jumps = np.array(list(product(bands, np.unique(jumps.clip(0, 1))))).T.copy()
            positions = _positions(self._command, bands, jumps)
            place = np.argmax(merits(positions))
            return _Valve(bands[place], jumps[place], positions[place])

        widest = min(WIDEST_PLAY, np.ptp(self._command[self._rows]))
        valve, steps = (
            best(np.geomspace(widest / 30, widest, 18), np.arange(3) / 2),
            np.arange(-2, 3),
        )
        for width in (0.1, 0.03):
            valve = best(valve.band * (1 + width * steps), valve.jump + 2 * width * steps)
        return valve

    def beyond_linear(self, positions: Array) -> Array:
        """For each valve, how much its past explains of what no linear loop does."""
        pasts = self._past(positions)
        known, shared = pasts @ self._linear.T, pasts @ self._surprises
        products = pasts @ pasts.transpose(0, 2, 1)
        products += (1e-8 * products + 1e-14) * np.eye(len(self._earlier))
        weights = np.linalg.solve(products - known @ known.transpose(0, 2, 1), shared[..., None])
        return (weights[..., 0] * shared).sum(1)

    def nonlinearity(self, positions: Array) -> tuple[float, Array]:
        """A score test in which no one upset counts for much, and what each row gains."""
        news = _basis(_without(self._linear, self._past(positions)))
        scores = news @ self._surprises
        evidence = np.sum(_basis(news * self._surprises).sum(1) ** 2)
        return float(evidence), scores @ news

    def fit(self, *causes: Array) -> _Fit:
        """With a gain for each cause. The first must have the input's own direction."""
        starts = product((0, 2, 5), (0, 1, 1.6, 2.4, 3.3, 4.5))
        best = min((self._fit_at(causes, *start) for start in starts), key=lambda fit: fit.misfit)
        for step in (0.5, 0.25, 0.12):
            steps = step * np.array([(2.4, 0), (-2.4, 0), (0, 1), (0, -1)])
            near = [self._fit_at(causes, *place) for place in steps + best[1:3]]
            best = min(best, *near, key=lambda fit: fit.misfit)
        return best

    def explained(self, positions: Array, fit: _Fit) -> Array:
        """For each valve in that plant, a measure of how well the output follows."""
        effects = self._whitened(_lagged(positions, fit.log_lag, fit.root_delay), fit.load_weights)
        output = self._whitened(self._output, fit.load_weights)
        return effects @ output / (np.linalg.norm(effects, axis=1) + 1e-30)

    def errors_by(self, lost_motion: Array, fit: _Fit) -> tuple[float, float]:
        """The IAE, and how much less it would be with a free valve, under the record's PI law."""
        error, integrator = self._error, [1, -1]
        terms = (error, np.cumsum(error), error + self._output)  # the setpoint may have a weight
        changes = np.array([self._past(term).ravel() for term in terms])
        gain, integral_gain, _ = _regressed(self._past(self._command).ravel(), changes)
        delay, lag = _polynomials(fit.log_lag, fit.root_delay)
        plant = fit.gains[0] * delay
        closed = polyadd(polymul(lag, integrator), polymul(plant, [gain + integral_gain, -gain]))
        if np.abs(np.roots(closed)).max() > 1:
            return 0.0, 0.0
        freed = error + lfilter(polymul(plant, integrator), closed, lost_motion)
        recorded, left = (float(np.abs(line[self._rows]).sum()) for line in (error, freed))
        return recorded, max(recorded - left, 0.0)

    def _fit_at(self, causes: tuple[Array, ...], log_lag: float, root_delay: float) -> _Fit:
        """The gains and the load's model are fitted in turn."""
        effects = _lagged(np.array(causes), log_lag, root_delay)
        gains = _regressed(self._changes(self._output), self._changes(effects))
        for _ in range(3):
            load = self._output - gains @ effects
            weights = _regressed(self._changes(load), _without(self._unlogged, self._past(load)))
            output, whitened = (self._whitened(part, weights) for part in (self._output, effects))
            gains = _regressed(output, whitened)
        misfit = np.sum((output - gains @ whitened) ** 2) * (1 if gains[0] > 0 else 2)
        return _Fit(float(misfit) + 1e-300, log_lag, root_delay, gains, weights)

    def _whitened(self, signals: Array, weights: Array) -> Array:
        return _without(self._unlogged, self._changes(signals) - weights @ self._past(signals))

    def _changes(self, signals: Array) -> Array:
        return signals.take(self._rows, -1) - signals.take(self._rows - 1, -1)

    def _past(self, signals: Array) -> Array:
        return signals.take(self._rows[None] - 1, -1) - signals.take(self._earlier, -1)


@kernel
def _positions(command: Array, bands: Array, jumps: Array) -> Array:
    """A row for each valve."""
    positions = np.empty((len(bands), len(command)))
    for valve in range(len(bands)):
        position, play = command[0], bands[valve] * (1 - jumps[valve]) / 2
        for sample in range(len(command)):
            pull = command[sample] - position
            if abs(pull) > bands[valve] - play:
                position = command[sample] - np.sign(pull) * play
            positions[valve, sample] = position
    return positions


def _lagged(signals: Array, log_lag: float, root_delay: float) -> Array:
    return lfilter(*_polynomials(log_lag, root_delay), signals - signals[:, :1])


def _polynomials(log_lag: float, root_delay: float) -> tuple[Array, Array]:
    """Of a dead time of at least one sample, and of a lag."""
    whole, part = divmod(1 + root_delay**2, 1)
    delay = np.append(np.zeros(int(whole)), [1 - part, part])
    return delay, np.array([1, -np.exp(-np.exp(-log_lag))])


def _regressed(target: Array, causes: Array) -> Array:
    products = causes @ causes.T
    products += np.diag(1e-12 * products.diagonal() + 1e-200)
    return np.asarray(np.linalg.solve(products, causes @ target), float)


def _basis(rows: Array) -> Array:
    """Orthonormal rows that span these."""
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)
    powers, directions = np.linalg.eigh(rows @ rows.T)
    kept = powers > 1e-11
    return (directions[:, kept] / np.sqrt(powers[kept])).T @ rows


def _without(basis: Array, rows: Array) -> Array:
    return rows - rows @ basis.T @ basis
