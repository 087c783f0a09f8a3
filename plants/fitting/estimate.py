"""Fit output = offset + drift · time + Σ effect · (input − its resting value) + noise."""

from dataclasses import dataclass, field, replace

import numpy as np

from plants.fitting.compression import Zigzag, smallest_change, stored_readings
from plants.fitting.model import Observations, Solution, regression
from plants.fitting.noise import Mask, Noise
from plants.fitting.response import Moves, Start, Term
from plants.fitting.structure import best_model
from plants.fitting.uncertainty import ErrorBars, FittedEffect
from plants.variables import Array

_SAME_MOVES = 0.9999  # the correlation above which two inputs cannot be told apart
_MOST_READINGS = 20_000  # beyond which neighbours are averaged
_FINEST = 0.001  # of the output's standard deviation: no plant follows a model more closely


@dataclass(frozen=True)
class Signals:
    times: Array  # strictly increasing
    inputs: Array  # a row for each. A value holds until the next time
    output: Array  # not constant, and NaN where it was not read
    loads: int = 0  # so many of the last inputs were only measured
    #: For each input that a controller moved, the sign of the gain that this implies, or else 0.
    feedback: dict[int, float] = field(default_factory=dict)
    unknown: Mask | None = None  # the times at which an input is unknown, or the plant is off
    may_wander: bool = True  # false for a simulation, in which nothing else moves the output

    @property
    def under_feedback(self) -> bool:
        return bool(self.feedback)


@dataclass(frozen=True)
class Estimate:
    effects: list[FittedEffect | None]  # None for an input that says nothing of its own
    twins: dict[int, int]  # an input left out, and the earlier one that moves in step with it
    offset: float
    predicted: Array  # from the inputs alone
    rmse: float
    noise: float  # the measurement's standard deviation
    drift: float  # output per unit of time; 0 unless the data show one
    drift_error: float


def estimate(signals: Signals) -> Estimate:
    """The simplest model that the data support, by the errors of predicting each reading."""
    times, twins = signals.times - signals.times[0], _twins(signals.inputs)
    signals = replace(signals, times=times)
    sources = [index for index in range(len(signals.inputs)) if index not in twins]
    model = _fitted(signals, sources)
    if part := _telling_part(signals, model):
        model = _fitted(part, sources)
    uncertainty, predicted = ErrorBars(model), np.zeros(len(times))
    effects: list[FittedEffect | None] = [None] * len(signals.inputs)
    for index, (term, place) in enumerate(zip(model.terms, model.places, strict=True)):
        values = signals.inputs[term.source]
        before = 0.0 if term.start == "from zero" else float(values[0])
        rest = _usual_value(values) if signals.under_feedback else before
        effect = uncertainty.effect(index, rest)
        if term.source in twins.values():
            effect = replace(effect, undetermined=("gain", "lag", "delay"))
        effects[term.source] = effect
        whole = replace(term, moves=Moves.of(times, values, before))
        predicted += whole.columns(times) @ model.linear[place]
        predicted += 0 if term.integrating else effect.gain * (before - rest)
    is_read, drifts = ~np.isnan(signals.output), model.record.drifts
    trend = np.column_stack([np.ones(len(times)), times * drifts])
    offset, drift = regression(trend[is_read], (signals.output - predicted)[is_read]).tolist()
    predicted += offset + drift * times
    if signals.under_feedback and any(term.integrating for term in model.terms):
        offset = float(np.nanmedian(signals.output))  # an integrator rests at any level
    rmse = float(np.sqrt(np.nanmean((signals.output - predicted) ** 2)))
    return Estimate(
        effects,
        twins={later: earlier for later, earlier in twins.items() if effects[earlier]},
        offset=offset,
        predicted=predicted,
        rmse=rmse,
        noise=min(model.record.sensor_noise, rmse),
        drift=drift if drifts else 0.0,
        drift_error=uncertainty.of_parameter(len(model.linear) - 1) if drifts else 0.0,
    )


def _fitted(signals: Signals, sources: list[int]) -> Solution:
    record = _observations(signals)
    at_rest, from_zero = [], []
    for source in sources:
        # A move in the last row comes too late to show.
        values = signals.inputs[source, :-1]
        if np.ptp(values) > 0:
            at_rest.append(_term(signals, record, source, "at rest"))
        if values[0] != 0 and source < len(signals.inputs) - signals.loads:
            from_zero.append(_term(signals, record, source, "from zero"))
    return best_model(record, tuple(at_rest), tuple(from_zero))


def _observations(signals: Signals) -> Observations:
    """Of a long record, the means of neighbouring readings."""
    rows = np.flatnonzero(~np.isnan(signals.output))
    if signals.may_wander:
        rows = rows[stored_readings(signals.times[rows], signals.output[rows])]
    times, output = signals.times[rows], signals.output[rows] - signals.output[rows[0]]
    rounding = smallest_change(output) / np.sqrt(12)
    floor = float(np.clip(rounding, _FINEST * output.std(), 0.1 * output.std()))
    restarts = np.zeros(len(rows), bool)
    if signals.unknown is not None:
        restarts = np.diff(np.cumsum(signals.unknown)[rows], prepend=0) > 0
    # Between sparse corners a controller answers a load that no reading shows. A fit to the corners
    # alone would avoid that answer by a long delay and a low gain.
    if zigzag := Zigzag.stored_in(times, output) if signals.under_feedback else None:
        (times, output, restarts), floor = zigzag.redrawn(restarts), max(floor, zigzag.deviation)
    restarts[0] |= signals.under_feedback
    averaged = -(-len(times) // _MOST_READINGS)
    firsts = np.flatnonzero((np.arange(len(times)) % averaged == 0) | restarts)
    counts = np.diff(firsts, append=len(times))
    times, output = (np.add.reduceat(x, firsts) / counts for x in (times, output))
    noise = Noise(times, restarts[firsts], floor)
    return Observations(output, noise, signals.under_feedback, signals.may_wander, averaged, zigzag)


def _term(signals: Signals, record: Observations, source: int, start: Start) -> Term:
    values = signals.inputs[source]
    moves = Moves.of(signals.times, values, 0.0 if start == "from zero" else values[0])
    if len(moves.times) > 2 * _MOST_READINGS:
        edges = np.append(moves.times[:: len(moves.times) // _MOST_READINGS], signals.times[-1])
        edges = np.unique(edges)
        moves = Moves(edges[:-1], np.diff(moves.integral(edges, 0.0)) / np.diff(edges))
    lag, sign = np.sqrt(record.interval * record.span), signals.feedback.get(source, 0.0)
    return Term(source, moves, lag, record.shortest_delay, start=start, sign=sign)


def _telling_part(signals: Signals, model: Solution) -> Signals | None:
    """If averaging has blurred the response, a shorter stretch in which every input moves much."""
    if np.count_nonzero(~np.isnan(signals.output)) <= _MOST_READINGS or not model.terms:
        return None
    times, terms = signals.times, model.terms
    quick = min(min(term.apparent_delay, term.lags[0]) for term in terms)
    slow = max(term.apparent_delay * 10 if term.integrating else sum(term.lags) for term in terms)
    slow += max(term.delay for term in terms)
    length = max(_MOST_READINGS * max(quick / 5, np.median(np.diff(times))), 30 * slow)
    if length > times[-1] / 2:
        return None
    starts = np.linspace(0, times[-1] - length, 200)
    scores = np.zeros(len(starts))
    grid = np.linspace(0, times[-1], 4 * _MOST_READINGS)
    is_read = np.diff(np.cumsum(~np.isnan(signals.output))[np.searchsorted(times, grid)]) > 0
    for term in terms:
        moves = np.diff(term.moves.response(grid, term.lags[-1] if term.lag else slow, 0.0))
        power = np.cumsum(moves**2 * is_read)
        within = np.interp(starts + length, grid[1:], power) - np.interp(starts, grid[1:], power)
        scores += np.log(within + 1e-6 * power[-1] + 1e-300)
    start = starts[scores.argmax()]
    rows = slice(*np.searchsorted(times, [start, start + length]))
    # What the inputs did before this stretch still shows at its start.
    unknown = (times < start + slow) | (False if signals.unknown is None else signals.unknown)
    output = np.where(unknown, np.nan, signals.output)[rows]
    if len(np.unique(output[~np.isnan(output)])) < 2:
        return None
    inputs = signals.inputs[:, rows]
    return replace(signals, times=times[rows], inputs=inputs, output=output, unknown=unknown[rows])


def _usual_value(values: Array) -> float:
    """The limit at which an input spends some of its time, or else its median."""
    limits = (limit for limit in (values.min(), values.max()) if np.mean(values == limit) > 0.1)
    return float(next(limits, np.median(values)))


def _twins(inputs: Array) -> dict[int, int]:
    moving = [index for index, values in enumerate(inputs) if np.ptp(values) > 0]
    # Inputs that stand still away from zero may all have stepped at the first row.
    still = [index for index, values in enumerate(inputs) if index not in moving and values[0] != 0]
    twins = dict.fromkeys(still[1:], still[0]) if still else {}
    for position, later in enumerate(moving):
        for earlier in moving[:position]:
            if abs(np.corrcoef(inputs[earlier], inputs[later])[0, 1]) > _SAME_MOVES:
                twins.setdefault(later, earlier)
    return twins
