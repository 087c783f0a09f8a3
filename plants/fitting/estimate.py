"""Fit output = offset + Σ gain · exp(−delay · s) / (lag · s + 1) · (input − its resting value)."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from plants.fitting.response import Array, Moves
from plants.fitting.search import Model, Record, Term, refine, search, search_widely
from plants.fitting.uncertainty import (
    has_pattern,
    noise_variance,
    standard_errors,
)

Start = Literal["at rest", "from zero", "unsettled"]

_LOOSE = 0.25  # a standard error above this share of the value leaves a parameter open
_DISCERNIBLE = 16.0  # χ² with three degrees of freedom, at 99.9 %
_SAME_MOVES = 0.9999  # the correlation above which two inputs cannot be told apart


@dataclass(frozen=True)
class FittedEffect:
    """One input's effect, in the units of the data."""

    gain: float
    lag: float
    delay: float
    standard_errors: dict[str, float]
    undetermined: tuple[str, ...]  # those of gain, lag and delay that the data leave open
    discernible: bool  # whether the data show that the input has an effect at all
    resting_value: float
    start: Start


@dataclass(frozen=True)
class Estimate:
    effects: list[FittedEffect | None]  # None for an input that says nothing of its own
    twins: dict[int, int]  # an input left out, and the earlier one that moves in step with it
    offset: float
    predicted: Array
    rmse: float


def estimate(times: Array, inputs: Array, output: Array) -> Estimate:
    """Least squares on the simulated output.

    `times` increase strictly, `inputs` has a row for each input, and `output` is not constant.
    """
    span, spread = float(times[-1] - times[0]), float(output.std())
    scaled_times = (times - times[0]) / span
    interval = float(np.median(np.diff(scaled_times)))
    record = Record(scaled_times, (output - output.mean()) / spread, interval)
    twins = _twins(inputs)
    # A move in the last row comes too late to show.
    signals = {i: np.append(u[:-1], u[-2]) for i, u in enumerate(inputs) if i not in twins}
    starts, model = _choose_starts(record, signals)
    twins = {later: earlier for later, earlier in twins.items() if earlier in starts}
    model = refine(record, model.terms, 30)

    errors = standard_errors(np.hstack([model.basis, model.slopes(scaled_times)]), model.residuals)
    effects: list[FittedEffect | None] = [None] * len(inputs)
    column = 1
    for position, (index, start) in enumerate(starts.items()):
        term, gain = model.terms[position], float(model.coefficients[position][0])
        lag_error, delay_error = errors[model.basis.shape[1] + 2 * position :][:2]
        gain_unit = spread / _size(signals[index], start)
        gain_error = errors[column] / max(abs(gain), 1e-30)
        undetermined = _undetermined(record, term, gain_error, lag_error, delay_error)
        discernible = _is_needed(record, model, position)
        if index in twins.values() or not discernible:
            undetermined = ("gain", "lag", "delay")
        effects[index] = FittedEffect(
            gain=gain * gain_unit,
            lag=term.lag * span,
            delay=term.delay * span if term.delay > 1e-4 * interval else 0.0,
            standard_errors={
                "gain": float(errors[column] * gain_unit),
                "lag": float(lag_error * term.lag * span),
                "delay": float(delay_error * span),
            },
            undetermined=undetermined,
            discernible=discernible,
            resting_value=_resting_value(signals[index], start),
            start=start,
        )
        column += len(term.moves)
    # An unsettled start is modelled as a step at the first row, which has died away at rest.
    offset = model.offset + sum(float(linear[1:].sum()) for linear in model.coefficients)
    return Estimate(
        effects,
        twins,
        offset=float(output.mean()) + spread * offset,
        predicted=output - spread * model.residuals,
        rmse=spread * float(np.sqrt(model.cost / len(times))),
    )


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


def _resting_value(values: Array, start: Start) -> float:
    return 0.0 if start == "from zero" else float(values[0])


def _size(values: Array, start: Start) -> float:
    return float(np.abs(values - _resting_value(values, start)).max())


def _term(record: Record, values: Array, start: Start, like: Term | None) -> Term:
    size = _size(values, start)
    moves = [Moves.of(record.times, values / size, _resting_value(values, start) / size)]
    if start == "unsettled":
        moves.append(Moves(np.zeros(1), np.ones(1)))
    return replace(like, moves=tuple(moves)) if like else Term(tuple(moves), lag=0.1, delay=0.0)


def _choose_starts(record: Record, signals: dict[int, Array]) -> tuple[dict[int, Start], Model]:
    """Decide what each input did before the first row.

    It rested at its first value, unless the fit is far better with another history: many
    loggers start at the moment of the first step, and some tests before the plant has settled.
    """
    starts: dict[int, Start] = {i: "at rest" for i, u in signals.items() if np.ptp(u) > 0}
    terms = tuple(_term(record, signals[index], "at rest", None) for index in starts)
    model = search_widely(record, terms)

    def attempt(index: int, history: Start) -> tuple[dict[int, Start], Model]:
        known = dict(zip(starts, model.terms, strict=True))
        changed = starts | {index: history}
        terms = tuple(_term(record, signals[i], changed[i], known.get(i)) for i in changed)
        return changed, search(record, terms, [list(changed).index(index)])

    other_histories: tuple[tuple[Start, float], ...] = (("from zero", 0.5), ("unsettled", 0.25))
    for history, share in other_histories:
        for _ in signals:
            eligible = [
                index
                for index, values in signals.items()
                if starts.get(index) != history
                and (values[0] != 0 if history == "from zero" else np.ptp(values) > 0)
            ]
            if not eligible or not has_pattern(model.residuals, share=0.6):
                break
            trials = [attempt(index, history) for index in eligible]
            best_starts, best = min(trials, key=lambda trial: trial[1].cost)
            if best.cost > share * model.cost:
                break
            starts, model = best_starts, search(record, best.terms, list(range(len(best.terms))))
    return starts, model


def _is_needed(record: Record, model: Model, position: int) -> bool:
    """Whether the fit is clearly worse without this term, once the others have made up for it."""
    others = model.terms[:position] + model.terms[position + 1 :]
    without = record.solve(refine(record.thinned(), others, 20).terms)
    cost = min(without.cost, record.solve(others).cost)
    variance = noise_variance(model.residuals, 3 * len(model.terms) + 1)
    return cost - model.cost > _DISCERNIBLE * variance


def _undetermined(
    record: Record, term: Term, gain_error: float, lag_error: float, delay_error: float
) -> tuple[str, ...]:
    """The errors of the gain and the lag are relative ones."""
    is_ramp = term.lag > 0.9 * record.lag_range[1]  # only gain / lag shows
    is_instant = term.lag < record.interval / 3
    # A delay near zero is known well enough once its error is small beside the lag.
    delay_scale = max(term.delay, 0.1 * min(term.lag, 1.0), record.interval)
    is_open = {
        "gain": is_ramp or gain_error > _LOOSE,
        "lag": is_ramp or is_instant or lag_error > _LOOSE,
        "delay": delay_error > 2 * _LOOSE * delay_scale
        or term.delay > 0.99 * record.longest_delay(term),
    }
    return tuple(name for name, flag in is_open.items() if flag)
