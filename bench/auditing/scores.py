"""A trend's scores. They are those of a simulated run, on uneven times and with gaps."""

from typing import Any, NamedTuple

import numpy as np

from bench.auditing.trend import Mask, RecordedInput, Trend


class States(NamedTuple):
    """Where, in the counted time, the inputs do these things together."""

    opposing: Mask
    cannot_raise: Mask
    cannot_lower: Mask
    any_active: Mask

    @property
    def saturated(self) -> Mask:
        return self.cannot_raise | self.cannot_lower


def states(trend: Trend) -> States:
    raising, lowering = (np.zeros(len(trend.counted), bool) for _ in range(2))
    cannot_raise, cannot_lower = (trend.counted & bool(trend.inputs) for _ in range(2))
    for u in trend.inputs:
        values = trend.values(u.tag)
        active, push = u.active(values), u.push(values)
        raising |= active & (push > 0)
        lowering |= active & (push < 0)
        cannot_raise &= u.at_limit(values, u.direction)
        cannot_lower &= u.at_limit(values, -u.direction)
    return States(
        trend.counted & raising & lowering, cannot_raise, cannot_lower, raising | lowering
    )


def scores(trend: Trend, doing: States) -> dict[str, Any]:
    hours, error = trend.hours(trend.counted), trend.error
    output = trend.values(trend.output)
    mean = trend.integral(output) / hours
    return {
        "hours": hours,
        "gap_hours": trend.hours(trend.gaps),
        "off_hours": trend.hours(trend.off),
        "iae": None if error is None else trend.integral(np.abs(error)),
        "mean_error": None if error is None else trend.integral(error) / hours,
        "peak_error": None if error is None else float(np.abs(error[trend.counted]).max()),
        "output_mean": mean,
        "output_deviation": (trend.integral((output - mean) ** 2) / hours) ** 0.5,
        "opposing_hours": trend.hours(doing.opposing),
        "saturated_hours": trend.hours(doing.saturated),
        "inputs": {u.name: _input_scores(trend, u) for u in trend.inputs},
    }


def _input_scores(trend: Trend, u: RecordedInput) -> dict[str, float]:
    values, counted = trend.values(u.tag), trend.counted
    # The values at the very end close the last interval. A move across a gap is left out with it.
    moves = np.abs(np.diff(values, append=u.tag.held(trend.edges[-1:])))
    seen = counted & np.append(counted[1:], True) & np.isfinite(moves)
    return {
        "active_hours": trend.hours(counted & u.active(values)),
        "full_hours": trend.hours(counted & u.full(values)),
        "usage_hours": trend.integral(np.abs(u.push(values))),
        "travel": float(moves[seen].sum() / u.range),
    }
