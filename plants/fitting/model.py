"""A model of a record: a term for each input, an offset, perhaps a drift, and the noise."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from plants.fitting.compression import Zigzag
from plants.fitting.noise import Noise, normalised
from plants.fitting.response import Term
from plants.variables import Array

Terms = tuple[Term, ...]

_LONGEST_LAG = 10.0  # in lengths of the record
_SHORTEST_LAG = 0.05  # in sampling intervals


@dataclass(frozen=True)
class Observations:
    """The readings of the output, and what is assumed of them beside the terms."""

    output: Array
    noise: Noise
    under_feedback: bool
    may_wander: bool
    averaged: int  # each value is the mean of so many readings
    zigzag: Zigzag | None  # the corners, if the values were drawn between them
    drifts: bool = True

    @property
    def sensor_noise(self) -> float:
        return self.zigzag.noise if self.zigzag else self.noise.of_sensor * self.averaged**0.5

    @property
    def times(self) -> Array:
        return self.noise.times

    @property
    def interval(self) -> float:
        return self.noise.interval

    @property
    def span(self) -> float:
        return float(self.times[-1] - self.times[0])

    @property
    def lag_range(self) -> tuple[float, float]:
        return _SHORTEST_LAG * self.interval, _LONGEST_LAG * self.span

    @property
    def shortest_delay(self) -> float:
        """A mean of readings must not be explained by a controller's answer to those readings."""
        return (1 - 1 / self.averaged) * self.interval / 2 if self.under_feedback else 0.0

    def longest_delay(self, term: Term) -> float:
        first_move = float(term.moves.times[np.argmax(term.moves.levels != 0)])
        # A loop that follows its setpoint within the record has a far shorter delay.
        share = 0.05 if self.under_feedback else 0.8
        longest = min(0.8 * (self.times[-1] - first_move), share * self.span)
        return max(longest, self.shortest_delay + self.interval / 20)

    def solve(self, terms: Terms) -> "Solution":
        """The best gains, offset and drift for these lags and delays."""
        trend = (
            [np.ones_like(self.times), self.times] if self.drifts else [np.ones_like(self.times)]
        )
        columns = np.column_stack([*(t.columns(self.times) for t in terms), *trend, self.output])
        errors = self.noise.errors(columns)
        linear = regression(errors[:, :-1], errors[:, -1])
        left = errors[:, -1] - errors[:, :-1] @ linear
        return Solution(self, terms, linear, columns[:, :-1], errors[:, :-1], left)

    def unlikeness(self, terms: Terms) -> Array:
        """How far the terms' longest lags and apparent delays differ, in standard deviations.

        Inputs that act on one vessel through one sensor tend to be alike. This decides the shape
        of an effect that the data barely show. It is bounded, so any clear data overrule it.
        """
        times = [(min(t.lags[0], self.span), t.apparent_delay + self.interval) for t in terms]
        ratios = [np.divide(*pair) for pair in combinations(times, 2)]
        return (
            2
            * np.arctan((np.log(ratios).reshape(-1, 2) * [1.7, 1]).ravel())
            * np.sqrt(2 / max(len(terms), 2))
        )


@dataclass(frozen=True)
class Solution:
    record: Observations
    terms: Terms
    linear: Array  # a coefficient for each column of the basis
    basis: Array  # each term's columns, a column of ones, and the times if the record drifts
    basis_errors: Array
    errors: Array  # of the prediction, in standard deviations
    runner_up: "Solution | None" = None  # of the same shape, and not ruled out by the data

    @cached_property
    def deviance(self) -> float:
        """Minus twice the log of its probability, but for a constant. Differences go like χ²."""
        unlike = self.record.unlikeness(self.terms)
        return (
            float(self.errors @ self.errors + unlike @ unlike) + self.record.noise.log_determinant
        )

    @property
    def residuals(self) -> Array:
        return self.record.output - self.basis @ self.linear

    @property
    def places(self) -> list[slice]:
        """Of each term's columns in the basis. The first is that of its gain."""
        widths = [2 if term.start == "unsettled" else 1 for term in self.terms]
        return [slice(end - n, end) for n, end in zip(widths, np.cumsum(widths), strict=True)]

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """Derivatives by each parameter of each term: of the output, and of the unlikeness."""
        record, unlike = self.record, self.record.unlikeness(self.terms)
        count = sum(len(term.parameters) for term in self.terms)
        outputs, unlikes = np.empty((count, len(record.times))), np.empty((count, len(unlike)))
        rows = iter(range(count))
        for index, (term, place) in enumerate(zip(self.terms, self.places, strict=True)):
            here = self.basis[:, place] @ self.linear[place]
            for name, value in term.parameters.items():
                step = 1e-5 * (value if name.endswith("lag") else record.interval)
                moved, row = term.with_({name: value + step}), next(rows)
                outputs[row] = (moved.columns(record.times) @ self.linear[place] - here) / step
                unlikes[row] = (
                    record.unlikeness(with_term(self.terms, index, moved)) - unlike
                ) / step
        return outputs.T, unlikes.T

    def under(self, noise: Noise) -> "Solution":
        """The same gains, judged by another noise."""
        record, count = replace(self.record, noise=noise), self.places[-1].stop
        left = record.output - self.basis[:, :count] @ self.linear[:count]
        rest = replace(record, output=left).solve(())
        linear = np.append(self.linear[:count], rest.linear)
        return Solution(
            record, self.terms, linear, self.basis, noise.errors(self.basis), rest.errors
        )

    def with_own_noise(self) -> "Solution":
        record, jacobian = self.record, np.hstack([self.basis, self.slopes[0]])
        noise = record.noise.fitted(jacobian, self.residuals, record.may_wander)
        return replace(record, noise=noise).solve(self.terms)


def with_term(terms: Terms, index: int, term: Term) -> Terms:
    return (*terms[:index], term, *terms[index + 1 :])


def regression(basis: Array, target: Array) -> Array:
    unit, lengths = normalised(basis)
    return (np.linalg.lstsq(unit, target, rcond=1e-9)[0].T / lengths).T
