"""Where to look next: the best point near a centre, by local models of what has been measured."""

from collections.abc import Callable

import numpy as np

from plants.variables import Array

# Distances are in radii. A slope is hardly damped, and a curvature must earn its place.
SLOPE_RIDGE, CURVATURE_RIDGE = 0.02, 0.3
NEAREST, DRAWS, SPREADS = 120, 200, (0.7, 0.35, 0.15, 0.06)


def propose(
    points: Array,
    values: Array,
    centre: int,
    radius: float,
    merit: Callable[[Array], Array],
    random: np.random.Generator,
) -> Array:
    """A point of the unit cube, at most `radius` from `points[centre]` along each axis.

    `values` has a row for each point, with NaN for what is unknown. `merit` turns such rows into
    the numbers to minimise.
    """
    here, n = points[centre], points.shape[1]
    offsets = (points - here) / radius
    distances = np.mean(offsets**2, axis=1)
    near = np.argsort(distances, kind="stable")[:NEAREST]
    fitted = _fit(offsets[near], values[near] - values[centre], (0.3 + distances[near]) ** -1.5)
    low, high = np.maximum(-here / radius, -1), np.minimum((1 - here) / radius, 1)
    best = np.zeros(n)
    for spread in SPREADS:
        moves = spread * random.normal(size=(DRAWS, n)) * (random.random((DRAWS, n)) < 0.5)
        tried = np.vstack([best, np.clip(best + moves, low, high)])
        best = tried[np.argmin(merit(values[centre] + _terms(tried) @ fitted))]
    if np.mean((offsets - best) ** 2, axis=1).min() < 0.01:  # nothing new would be learnt there
        best = np.clip(best + 0.3 * random.normal(size=n), low, high)
    return here + radius * best


def _terms(offsets: Array) -> Array:
    return np.hstack([offsets, offsets**2 / 2])


def _fit(offsets: Array, changes: Array, weights: Array) -> Array:
    """A slope and a curvature along each axis, for each column of `changes`."""
    terms, known = _terms(offsets) * weights[:, None], np.isfinite(changes)
    ridge = np.diag(np.repeat([SLOPE_RIDGE, CURVATURE_RIDGE], offsets.shape[1]) ** 2)
    seen = terms.T * known.T[:, None, :]
    targets = np.where(known, changes, 0.0).T * weights
    return np.linalg.solve(seen @ terms + ridge, seen @ targets[..., None])[..., 0].T
