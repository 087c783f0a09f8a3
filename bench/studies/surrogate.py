"""Where to look next: the best point near a centre, by local models of what has been measured."""

from typing import NamedTuple

import daqp
import numpy as np

from plants.variables import Array

# The distance in the unit cube over which a slope typically changes by its own size,
LENGTH = 0.15
# and how far a quadratic model is taken to be off at that distance, against its slope.
MISFIT = 0.2
# How much settings of one kind are expected to have in common.
KINSHIP = 0.3
NEAREST, ROUNDS = 60, 4


class Prior(NamedTuple):
    #: The error of a value however near it is, against the slope over LENGTH.
    roughness: float
    #: No setting counts for less than this against the one that matters most.
    least_relevance: float
    #: The share of the model's own doubt by which it is shaken, so that the search explores.
    daring: float


# Hand-overs make a score rough, and it depends on every setting. An Ms is smooth, and on few.
SCORE, LIMIT = Prior(0.03, 0.3, 0.3), Prior(1e-3, 0.003, 0.0)


class Models(NamedTuple):
    """Each column of the values is `value + slope · x + x · curvature · x / 2` about the centre."""

    values: Array
    slopes: Array
    curvatures: Array

    def at(self, x: Array) -> tuple[Array, Array]:
        """The values and the slopes."""
        turned = self.curvatures @ x
        return self.values + (self.slopes + turned / 2) @ x, self.slopes + turned


class Surrogate:
    """Quadratic models, each of which learns the few settings that it depends on.

    The Ms at one load depends on one input's settings alone. Knowing that, its model can use every
    point, however far the other settings have moved.
    """

    def __init__(self, random: np.random.Generator, families: Array, n_columns: int) -> None:
        """Each row of `families` marks settings of one kind, which are taken to act alike."""
        self._random, n = random, families.shape[1]
        sizes = families.sum(axis=1)
        stretch = np.sqrt(1 + KINSHIP * (sizes - 1)) - 1
        self._mix = np.eye(n) + (families.T * stretch / sizes) @ families
        self._relevance = np.ones((n_columns, n))
        self._priors = np.array([SCORE, *[LIMIT] * (n_columns - 1)])

    def models(self, offsets: Array, values: Array, centre: int, columns: list[int]) -> Models:
        """By Bayesian regression, in which far points count as inexact. Column 0 is the score."""
        n, changes = offsets.shape[1], (values[:, columns] - values[centre, columns]).T
        roughness, least_relevance, daring = self._priors[columns].T[:, :, None]
        maps = np.sqrt(self._relevance[columns])[:, :, None] * self._mix / LENGTH
        # A value that is not known stands at the centre, where it says nothing.
        known = np.isfinite(changes)
        z, y = (offsets @ maps) * known[:, :, None], np.where(known, changes, 0.0)
        squares = np.einsum("cpi,cpi->cp", z, z)
        if len(offsets) > (most := min(NEAREST, 3 * n + 12)):
            near = np.argsort(np.where(known, squares.round(6), np.inf), kind="stable")[:, :most]
            chosen = np.arange(len(columns))[:, None], near
            z, y, squares = z[chosen], y[chosen], squares[chosen]
        errors = roughness + MISFIT * squares * (1 + 2 * np.sqrt(squares))
        across = z.transpose(0, 2, 1)
        covariance = z @ across
        covariance *= 1 + covariance / 2
        np.einsum("cpp->cp", covariance)[:] += errors**2
        guess = self._random.normal(size=n)
        drawn = z @ guess + errors * self._random.normal(size=y.shape[1])
        solved = np.linalg.solve(covariance, np.stack([y, drawn], axis=2))
        slopes, explained = (across @ solved).transpose(2, 0, 1)
        bends = (across * solved[:, None, :, 0]) @ z
        shake = daring * np.sqrt((slopes**2).mean(axis=1, keepdims=True)) * (guess - explained)
        slopes, shake = (np.einsum("cij,cj->ci", maps, part) for part in (slopes, shake))
        curvatures = maps @ bends @ maps.transpose(0, 2, 1)

        sizes = slopes**2 + (curvatures**2).sum(axis=1) * LENGTH**2 / 4
        largest = sizes.max(axis=1, keepdims=True)
        learnt = (known.sum(axis=1, keepdims=True) > n) & (largest > 1e-12)
        relevance = np.maximum((sizes / (largest + 1e-30)) ** 0.75, least_relevance).round(3)
        self._relevance[columns] = np.where(learnt, relevance, self._relevance[columns])
        return Models(values[centre, columns], slopes + shake, curvatures)


def least(models: Models, floors: Array, penalty: float, low: Array, high: Array) -> Array:
    """The x within bounds with the least first model, plus `penalty` times each other's shortfall.

    By sequential quadratic programming, with a slack for each shortfall.
    """
    n, m, radius = len(low), len(models.values) - 1, max(-low.min(), high.max())
    x, weights = np.zeros(n), np.append(1.0, np.zeros(m))
    best, lowest = x, np.inf
    hessian, costs, rows = np.eye(n + m) * penalty, np.full(n + m, penalty), np.eye(m, n + m, n)
    upper, lower = np.full(n + 2 * m, 1e30), np.zeros(n + 2 * m)
    curvatures = models.curvatures.reshape(m + 1, -1)
    for number in range(ROUNDS + 1):
        values, slopes = models.at(x)
        shortfalls = floors - values[1:]
        merit = values[0] + penalty * np.maximum(shortfalls, 0).sum()
        best, lowest = (x, merit) if merit < lowest - 1e-9 else (best, lowest)
        if number == ROUNDS:
            break
        bends, axes = np.linalg.eigh((weights @ curvatures).reshape(n, n))
        # Each round is more cautious, so that the last ones only restore the limits.
        damping = 0.02 * 4**number * (np.abs(slopes[0]).max() + 1e-3) / radius
        hessian[:n, :n] = (axes * (np.maximum(bends, 0) + damping)) @ axes.T
        costs[:n], rows[:, :n] = slopes[0], slopes[1:]
        upper[:n], lower[:n], lower[n + m :] = high - x, low - x, shortfalls
        found, _, flag, details = daqp.solve(
            hessian, costs, rows, upper, lower, np.zeros(n + 2 * m, np.intc)
        )
        if flag < 1:
            break
        x, weights[1:] = x + found[:n], -np.abs(details["lam"][n + m :])
    return best
