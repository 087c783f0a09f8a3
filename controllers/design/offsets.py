"""Setpoint offsets for one controller per input (Reyes-Lúa and Skogestad, Processes 7, 2019)."""

import numpy as np

from controllers.core.problem import Problem
from plants.variables import Array

# Neighbouring setpoints lie this share of their mean proportional band apart.
SPACING = 0.25


def optimal_offsets(problem: Problem) -> Array | None:
    """−price / (2 · penalty · gain), or None where the case has no such trade-off."""
    penalty, prices = problem.outputs[0].penalty, np.array([u.price for u in problem.inputs])
    if not penalty or not prices.any() or any(path.integrators for path in problem.paths):
        return None
    return -prices / (2 * penalty * problem.gains) + 0.0


def spaced_offsets(problem: Problem) -> Array:
    """Setpoints in the order of use, far enough apart that one input moves at a time."""
    places: dict[int, list[int]] = {}
    for place, segment in enumerate(problem.segments):
        places.setdefault(segment.input, []).append(place)
    order = sorted(places, key=lambda index: np.mean(places[index]))
    bands = proportional_bands(problem)[order]
    # The further an input is towards raising the output, the lower its setpoint.
    offsets = np.empty(len(order))
    offsets[order] = -SPACING * np.concatenate([[0.0], np.cumsum((bands[:-1] + bands[1:]) / 2)])
    lowering = [segment.input for segment in problem.segments if not segment.raises]
    raising = [segment.input for segment in problem.segments if segment.raises]
    return offsets - np.mean(offsets[lowering[-1:] + raising[:1]])


def proportional_bands(problem: Problem) -> Array:
    """The error that moves each input across its range, or its whole effect if that is smaller."""
    ranges = problem.upper - problem.lower
    bands = ranges / np.abs([pi.gain for pi in problem.tunings])
    effects = [np.inf if path.integrators else abs(path.gain) or np.inf for path in problem.paths]
    return np.minimum(bands, ranges * effects)
