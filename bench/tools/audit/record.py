"""An audit's part of a result: its figures for run.json, and the tables that its report draws."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bench.data.recording import Tag
from bench.loop.metrics import METRICS, Row, Totals
from bench.studies.tables import frame
from bench.tools.audit.faults import findings
from bench.tools.audit.faults.finding import Finding
from bench.tools.audit.grid import grids
from bench.tools.audit.notes import notes
from bench.tools.audit.oscillations import Oscillation, oscillations
from bench.tools.audit.reading import Reading
from bench.tools.audit.scores import States, scores, states, totals
from bench.tools.audit.trend import RECORDED, Trend
from plants.variables import Array
from reports.charts.thinning import intervals, thin, with_corners

_POINTS_IN_TREND, _MOST_POINTS_IN_LINE, _POINTS_IN_CLOSE_UP = 120_000, 20_000, 1200
_MOST_SPELLS, _PAIRS, _MOST_CLOSE_UPS, _INPUTS_IN_CLOSE_UP = 500, 3000, 12, 3
# A finding's plot shows this share of its length before and after it.
_MARGIN = 0.25
_SCORED = ("iae", "peak_error", "opposing_time", "saturated_time", "input_usage", "input_travel")


def audited(reading: Reading) -> tuple[Row, dict[str, pd.DataFrame]]:
    """What `audit --json` prints, and the tables."""
    trend = reading.trend
    doing, sampled = states(trend), grids(trend)
    sums, cycles = totals(trend, doing), oscillations(sampled)
    found = findings(sampled, doing, cycles)
    faults = [_fault(trend, finding) for finding in found]
    figures = {
        "output": trend.output.name,
        "unit": trend.output.unit,
        "start": trend.origin and trend.origin.isoformat(),
        **scores(trend, sums),
        "oscillations": [_described(cycle) for cycle in cycles if not cycle.follows],
        "findings": [fault["text"] for fault in faults],
        "faults": faults,
        "warnings": reading.remarks.warnings,
        "notes": [*notes(sampled[0], cycles, found), *reading.remarks.notes],
    }
    listed = [row | {"inputs": ", ".join(row["inputs"])} for row in figures["oscillations"]]
    return figures, {
        "metrics": _metrics(trend, sums),
        "oscillations": pd.DataFrame(listed),
        "audit-trend": _lines(trend, found),
        "audit-spells": _spells(trend, found),
        "audit-pairs": _pairs(trend, doing),
    }


def _metrics(trend: Trend, sums: Totals) -> pd.DataFrame:
    """Without a case, the only row. Its times are in hours."""
    row: Row = {"case": trend.output.name, "controller": RECORDED, "status": "ok"}
    row |= {name: METRICS[name].measure(sums) for name in _SCORED}
    return frame("metrics", [row | {"sees": "feedback", "flags": "", "message": ""}])


def _fault(trend: Trend, finding: Finding) -> Row:
    start, end = finding.longest
    return {
        "kind": finding.kind,
        "start": start,
        "end": end,
        "inputs": list(finding.inputs),
        "stake": finding.stake.share,
        "text": finding.text(trend),
    } | ({"band": finding.band} if finding.band else {})


def _described(cycle: Oscillation) -> Row:
    keys = ("start", "end", "period", "amplitude", "at_split")
    return {key: getattr(cycle, key) for key in keys} | {"inputs": list(cycle.inputs)}


def _lines(trend: Trend, found: list[Finding]) -> pd.DataFrame:
    """Each signal over the whole record, and over the stretch of each finding."""
    output = trend.output
    tags = {f"y:{output.name}": _with_frozen_readings(trend), f"r:{output.name}": trend.setpoint}
    tags |= {f"r-high:{output.name}": trend.setpoint_high}
    drawn = {name: tag for name, tag in tags.items() if tag}
    drawn |= {f"u:{u.name}": u.tag for u in trend.inputs}
    views = {
        "whole": (0.0, trend.duration, min(_POINTS_IN_TREND // len(drawn), _MOST_POINTS_IN_LINE))
    }
    left_out: set[tuple[str, str]] = set()
    for number, finding in enumerate(found[:_MOST_CLOSE_UPS], 1):
        start, end = finding.longest
        middle, half = (start + end) / 2, min((end - start) * (0.5 + _MARGIN), finding.close_up / 2)
        extent = max(middle - half, 0), min(middle + half, trend.duration)
        views[f"finding-{number}"] = (*extent, _POINTS_IN_CLOSE_UP)
        # Of many inputs, a finding's plot shows those that it names.
        if finding.inputs and len(trend.inputs) > _INPUTS_IN_CLOSE_UP:
            unnamed = [u.name for u in trend.inputs if u.name not in finding.inputs]
            left_out |= {(f"finding-{number}", f"u:{name}") for name in unnamed}
    parts = [
        pd.DataFrame({"view": view, "signal": name, "time": times, "value": values})
        for view, extent in views.items()
        for name, tag in drawn.items()
        if (view, name) not in left_out
        for times, values in [_outline(tag, *extent, held=tag.on_change or name[0] != "y")]
    ]
    return pd.concat(parts, ignore_index=True)


def _with_frozen_readings(trend: Trend) -> Tag:
    tag, values = trend.output, trend.output.values.copy()
    for start, end, reading in trend.freezes:
        values[slice(*np.searchsorted(tag.times, [start, end]))] = reading
    return replace(tag, values=values)


def _outline(tag: Tag, start: float, end: float, points: int, held: bool) -> tuple[Array, Array]:
    """Thinned, with a break at each of the longest gaps."""
    times = np.concatenate([[start], tag.times[(tag.times > start) & (tag.times < end)], [end]])
    values = tag.held(times)
    breaks = intervals(times, np.isnan(values), _MOST_SPELLS)[:, 0]
    if held:
        moved = np.diff(values, prepend=np.nan, append=np.nan) != 0
        times, values = (line[moved[:-1] | moved[1:]] for line in (times, values))
        times, values = with_corners(times, values)
    times, values = thin(times, values, points)
    places = np.searchsorted(times, breaks, "right")
    return np.insert(times, places, breaks), np.insert(values, places, np.nan)


def _spells(trend: Trend, found: list[Finding]) -> pd.DataFrame:
    masks = {"manual": trend.manual, "off": trend.off, "gap": trend.gaps}
    for finding in found:
        masks[finding.kind] = masks.get(finding.kind, False) | trend.within(finding.spells)
    rows = []
    for state, mask in masks.items():
        spans = intervals(trend.edges, np.append(mask, False), _MOST_SPELLS)
        rows += [(state, start, end) for start, end in spans.tolist()]
    return pd.DataFrame(rows, columns=["state", "start", "end"])


def _pairs(trend: Trend, doing: States) -> pd.DataFrame:
    """The inputs at moments spread over the counted time, and over the time of opposition."""
    places = []
    for mask, count in ((trend.counted, _PAIRS), (doing.opposing, _PAIRS // 10)):
        elapsed = np.cumsum(trend.lengths * mask)
        # At random, since even steps could fall in time with a cycle.
        moments = np.random.default_rng(0).uniform(0, elapsed[-1], count if mask.any() else 0)
        places.append(np.searchsorted(elapsed, moments, "right"))
    chosen = np.unique(np.concatenate(places))
    columns = {f"u:{u.name}": u.tag.held(trend.edges[chosen]) for u in trend.inputs}
    return pd.DataFrame(
        {"time": trend.edges[chosen], "opposing": doing.opposing[chosen], **columns}
    )
