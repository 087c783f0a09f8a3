"""Each effect with its standard errors, and what the data leave open."""

import math
from dataclasses import dataclass

import numpy as np

from plants.fitting.model import Solution, regression
from plants.fitting.noise import normalised
from plants.fitting.response import Start, Term
from plants.variables import Array

_LOOSE = 0.25  # a standard error above this share of the value leaves a parameter open
_DISCERNIBLE = 16.0  # χ² with three degrees of freedom, at 99.9 %
_USABLE_RATE, _USABLE_DELAY = 0.3, 0.5  # standard errors, as shares, on which one can still tune
_STRETCHES = 30
_LEAST_ERROR = 0.03  # a share, as no plant is exactly two lags and a delay
# Under feedback, a valve's stiction and curve bias a fit in the same way in every stretch.
_BIAS_OF_GAIN, _BIAS_AT_CROSSOVER = 0.12, 0.06  # shares of the value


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
    integrating: bool = False  # the gain is then a slope, and the lag may be 0
    second_lag: float = 0.0
    lead: float = 0.0  # negative for an inverse response
    #: The standard errors for a case: of the steady gain as a share, and at the crossover of a
    #: tight loop. There, that of the response's size is a share, and stands for gain / lag. That of
    #: its phase is a time, and stands for delay + second lag.
    gain_error: float = 0.0
    rate_error: float = 0.0
    delay_error: float = 0.0
    is_precise: bool = True  # whether those errors are small enough to tune a controller on


class ErrorBars:
    """Of a model's linear coefficients, and after them each term's parameters."""

    def __init__(self, model: Solution) -> None:
        self._model = model
        slopes, unlikes = model.slopes
        self._jacobian = np.hstack([model.basis_errors, model.record.noise.errors(slopes)])
        whole = np.vstack([self._jacobian, np.pad(unlikes, ((0, 0), (len(model.linear), 0)))])
        unit, lengths = normalised(whole)
        left, singular, directions = np.linalg.svd(unit, full_matrices=False)
        # How far each error moves each parameter. It is vast where others can stand in for one.
        self._influences = (left / np.maximum(singular, 1e-9)) @ directions / lengths
        self._blur = model.record.zigzag.piece / 2 if model.record.zigzag else 0.0
        count = len(model.linear)
        self._doubt = _values(model.runner_up or model, count) - _values(model, count)

    def of(self, gradient: Array) -> float:
        """The standard error of a function of the parameters.

        It is the larger of what the noise implies, and what the stretches of the record disagree
        by. The second grows where the plant is not linear, or its noise not as modelled.
        A runner-up lies within two standard errors.
        """
        errors, influences = self._model.errors, self._influences @ gradient
        starts = np.unique(np.linspace(0, len(errors), _STRETCHES, endpoint=False).astype(int))
        pulls = np.add.reduceat(influences[: len(errors)] * errors, starts)
        spreads = np.linalg.norm(influences), np.linalg.norm(pulls), abs(self._doubt @ gradient) / 2
        return float(np.max(spreads))

    def of_parameter(self, column: int) -> float:
        return self.of(np.eye(self._jacobian.shape[1])[column])

    def effect(self, index: int, resting_value: float) -> FittedEffect:
        model, term = self._model, self._model.terms[index]
        place = model.places[index].start
        first = len(model.linear) + sum(len(other.parameters) for other in model.terms[:index])
        columns = {name: first + offset for offset, name in enumerate(term.parameters)}
        gain = float(model.linear[place]) or 1e-100
        bias = (
            _BIAS_AT_CROSSOVER if term.integrating else _BIAS_OF_GAIN
        ) * model.record.under_feedback
        errors = {"gain": math.hypot(self.of_parameter(place), bias * gain), "lag": 0.0}
        errors |= {name: self.of_parameter(column) for name, column in columns.items()}
        errors["delay"] = math.hypot(errors["delay"], self._blur)
        lag, second_lag = term.lag or 0.0, term.second_lag or 0.0
        if second_lag:
            # Two lags that are nearly equal can stand in for each other, but only so far.
            pairs = sorted([(lag, errors["lag"]), (second_lag, errors["second_lag"])], reverse=True)
            lag, second_lag = (value for value, _ in pairs)
            errors["lag"], errors["second_lag"] = map(min, pairs)
        discernible = abs(gain) > 2 * errors["gain"] and self._is_needed(place, columns)
        delay = term.delay if term.delay > 1e-3 * model.record.interval else 0.0
        if model.record.under_feedback:
            # A controller runs faster than its log, which so shows each move half a row late.
            delay += min(float(np.diff(term.moves.times).min()), model.record.interval) / 2
        rate_error, delay_error = self._at_crossover(term, place, columns)
        lateness = term.apparent_delay + delay - term.delay + model.record.interval
        return FittedEffect(
            gain=gain,
            lag=lag,
            delay=delay,
            standard_errors=errors,
            undetermined=self._open(term, gain, errors)
            if discernible
            else ("gain", "lag", "delay"),
            discernible=discernible,
            resting_value=resting_value,
            start=term.start,
            integrating=term.integrating,
            second_lag=second_lag,
            lead=term.lead or 0.0,
            gain_error=0.0 if term.integrating else math.hypot(errors["gain"] / gain, _LEAST_ERROR),
            rate_error=rate_error,
            delay_error=delay_error,
            is_precise=rate_error < _USABLE_RATE and delay_error < _USABLE_DELAY * lateness,
        )

    def _at_crossover(self, term: Term, place: int, columns: dict[str, int]) -> tuple[float, float]:
        record = self._model.record
        frequency = 0.5 / (term.apparent_delay + record.interval)
        gradient = np.zeros(self._jacobian.shape[1], complex)
        gradient[place] = 1 / (self._model.linear[place] or 1e-100)
        for name, value in term.parameters.items():
            step = 1e-6 * (abs(value) + record.interval)
            moved = term.with_({name: value + step}).log_response(frequency)
            gradient[columns[name]] = (moved - term.log_response(frequency)) / step
        if term.second_lag and term.second_lag < record.interval / 4:
            # The record cannot tell so short a lag from a delay, and either's error alone is vast.
            gradient[columns["second_lag"]] = gradient[columns["delay"]]
        timing = record.interval / 3  # an input moves between the readings, at a time unknown
        bias = _BIAS_AT_CROSSOVER if record.under_feedback else _LEAST_ERROR
        phase_error = self.of(gradient.imag) / frequency
        rate_error = math.hypot(self.of(gradient.real), bias)
        return rate_error, math.hypot(phase_error, timing, self._blur, bias * term.apparent_delay)

    def _is_needed(self, place: int, columns: dict[str, int]) -> bool:
        """Whether the prediction is clearly worse without a term, once others make up for it."""
        part = self._jacobian[:, place] * self._model.linear[place]
        others = np.delete(self._jacobian, [place, *columns.values()], axis=1)
        lost = part - others @ regression(others, part)
        return bool(lost @ lost > _DISCERNIBLE)

    def _open(self, term: Term, gain: float, errors: dict[str, float]) -> tuple[str, ...]:
        record = self._model.record
        lag = max(term.lag or 0.0, term.second_lag or 0.0)
        is_ramp = lag > 0.9 * record.lag_range[1]  # only gain / lag shows
        is_instant = lag < record.interval / 3 and not term.integrating
        # Of two lags that are alike, only the sum matters.
        are_alike = len(term.lags) > 1 and term.lags[1] > 0.5 * term.lags[0]
        is_loose = not are_alike and errors["lag"] > _LOOSE * lag
        delay_scale = max(term.delay, record.interval)
        is_open = {
            "gain": is_ramp or errors["gain"] > _LOOSE * abs(gain),
            "lag": is_ramp or is_loose or is_instant,
            "delay": errors["delay"] > 2 * _LOOSE * delay_scale
            or term.delay > 0.99 * record.longest_delay(term),
        }
        return tuple(name for name, flag in is_open.items() if flag)


def _values(model: Solution, linear_count: int) -> Array:
    shapes = [value for term in model.terms for value in term.parameters.values()]
    return np.append(model.linear[:linear_count], shapes)
