"""A trend's setpoint: a column or a number, the two edges of a band, or none for a time."""

import re
from dataclasses import replace
from numbers import Real

import numpy as np

from bench.data.recording import Recording, Tag
from bench.errors import InputError
from bench.tools.audit.arguments import Column
from bench.tools.audit.kinds import Remarks
from bench.tools.audit.trend import Trend, runs
from reports.audit.times import length

# A setpoint of 0 is far from an output that keeps this share of the other setpoints.
_FAR_FROM_ZERO = 0.25
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)


def constant_like(tag: Tag, value: float) -> Tag:
    return replace(tag, name=f"{value:.10g}", times=np.zeros(1), values=np.full(1, value))


def as_number(setpoint: Column | float) -> float | None:
    if isinstance(setpoint, str) and _NUMBER.fullmatch(setpoint.strip()):
        setpoint = float(setpoint.replace(",", "."))
    if isinstance(setpoint, Real) and not abs(setpoint) < 1e100:
        raise InputError(f"--setpoint {setpoint} is not valid. Give a column or a finite number.")
    return float(setpoint) if isinstance(setpoint, Real) else None


def check_not_a_position(
    given: Column | float, output: Column, recording: Recording, remarks: Remarks
) -> None:
    """A whole number that the output never comes to may be meant as the position of a column."""
    text, tag = str(given).strip(), recording.tags[0]
    if text not in map(str, recording.spare_positions):
        return
    if np.nanmin(tag.values) <= int(text) <= np.nanmax(tag.values):
        return
    stem = tag.source.replace("\\", "/").rpartition("/")[2].rpartition(".")[0]
    remedy = f"For the column, give its name or --setpoint {stem}/{text}."
    if str(output).strip().isdecimal():
        raise InputError(
            f"{tag.source}: --setpoint {text} could be column {text} or the number. {remedy} For "
            f"the number, give --setpoint {text}.0."
        )
    remarks.notes.append(f"--setpoint {text} is taken for the number, not column {text}. {remedy}")


def band(setpoints: list[Tag]) -> tuple[Tag | None, Tag | None]:
    """Its low and high edges, in whichever order they are given."""
    if len(setpoints) < 2:
        return next(iter(setpoints), None), None
    low, high = sorted(setpoints, key=lambda tag: float(np.nanmedian(tag.values)))
    return low, high


def without_zero_setpoints(trend: Trend, remarks: Remarks) -> Trend:
    """Some thermostats log a setpoint of 0 while they are switched off."""
    tag = trend.setpoint
    if tag is None or not (tag.values == 0).any() or not np.nan_to_num(tag.values).any():
        return trend
    usual = np.nanmedian(np.abs(tag.values[tag.values != 0]))
    is_off = trend.spread(tag, tag.values == 0) & trend.at_rest & trend.counted
    sizes = np.abs(trend.values(trend.output))
    for first, last in runs(is_off):
        is_off[first:last] = np.median(sizes[first:last]) > _FAR_FROM_ZERO * usual
    if not is_off.any():
        return trend
    remarks.notes.append(
        f"{tag.name} is 0 for {length(trend.hours(is_off))}, far from {trend.output.name} and with "
        "every input at rest. That is taken for no setpoint, and the time is left out."
    )
    changes = np.flatnonzero(np.diff(is_off, prepend=~is_off[0]))
    is_set = replace(tag, times=trend.edges[changes], values=1.0 - is_off[changes])
    return replace(trend, conditions=(*trend.conditions, is_set))
