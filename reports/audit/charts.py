"""An audit's charts: the trend, when things went wrong, and the inputs against each other."""

from itertools import combinations

import numpy as np
import pandas as pd

from reports.audit.summary import Audit
from reports.audit.times import moment
from reports.charts import styles
from reports.charts.model import Chart, Panel, Series, axis_title
from reports.charts.styles import Style

_OUTPUT, _INPUT, _FAULT = Style("#0072b2"), Style("#009e73"), Style("#d55e00", marker="circle")
_ORDINARY = Style("#0072b2", marker="circle")
_LANES = {
    "oscillating": ("oscillating", _FAULT),
    "opposing": ("opposing inputs", _FAULT),
    "saturated": ("all inputs saturated", _FAULT),
    "gap": ("gap in the record", styles.DISTURBANCE),
    "off": ("off, and not counted", styles.DISTURBANCE),
}
_MOST_PAIRS, _LANE_HEIGHT = 6, 32


def audit_charts(audit: Audit, tables: dict[str, pd.DataFrame]) -> list[Chart]:
    lines, spells = tables["audit-trend"], tables.get("audit-spells")
    whole, close = (lines[lines["view"] == view] for view in ("whole", "close"))
    unit, scale = _time_scale(audit.duration)
    since = f" from {moment(0, audit.origin)}" if audit.origin else ""
    x_title, span = f"Time ({unit}){since}", (0.0, audit.duration * scale)
    legend = {"setpoint": styles.SETPOINT} if audit.figures["iae"] is not None else {}
    caption = "Drag to zoom, and double-click to go back."
    panels = _panels(audit, whole, scale)
    charts = [Chart("trend", "The trend", caption, x_title, panels, legend, time_span=span)]
    if spells is not None and len(spells):
        lanes = [_lanes(spells, scale)]
        charts.append(Chart("spells", "When", "", x_title, lanes, time_span=span))
    if len(close):
        start = close["time"].min()
        unit, scale = _time_scale(close["time"].max() - start)
        panels = _panels(audit, close.assign(time=close["time"] - start), scale, height=0.6)
        x_title = f"Time ({unit}) from {moment(start, audit.origin)}"
        charts.append(Chart("close-up", "The longest oscillation", "", x_title, panels, legend))
    return charts + _pairs(audit, tables["audit-pairs"])


def _time_scale(hours: float) -> tuple[str, float]:
    return ("days", 1 / 24) if hours > 240 else ("h", 1.0) if hours > 3 else ("min", 60.0)


def _panels(audit: Audit, lines: pd.DataFrame, scale: float, height: float = 1) -> list[Panel]:
    def line(signal: str, name: str, style: Style) -> list[Series]:
        own = lines[lines["signal"] == signal]
        x, y = own["time"].to_numpy() * scale, own["value"].to_numpy()
        return [Series(name, x, y, style, width=1.2)] if len(own) else []

    name = audit.figures["output"]
    output = line(f"y:{name}", name, _OUTPUT) + line(f"r:{name}", "setpoint", styles.SETPOINT)
    panels = [Panel(axis_title(name, audit.figures["unit"]), output, int(200 * height))]
    for name, u in audit.figures["inputs"].items():
        series, reach = line(f"u:{name}", name, _INPUT), (u["min"], u["max"]) * (height == 1)
        panels.append(Panel(axis_title(name, u["unit"]), series, int(85 * height), reach=reach))
    return panels


def _lanes(spells: pd.DataFrame, scale: float) -> Panel:
    series: list[Series] = []
    for state, (name, style) in _LANES.items():
        spans = spells.loc[spells["state"] == state, ["start", "end"]].to_numpy(float, copy=True)
        if len(spans):
            # Wide enough to be seen, however brief.
            spans[:, 1] = np.maximum(spans[:, 1], spans[:, 0] + spells["end"].max() / 1000)
            x = np.column_stack([spans * scale, np.full(len(spans), np.nan)]).ravel()
            series.append(Series(name, x, 0 * x + len(series), Style(style.colour), width=8))
    return Panel("", series, _LANE_HEIGHT * len(series) + 8, row_labels=[s.name for s in series])


def _pairs(audit: Audit, moments: pd.DataFrame) -> list[Chart]:
    """Those that can oppose each other come first, and among them the most used."""
    inputs = audit.figures["inputs"]

    def interest(pair: tuple[str, str]) -> tuple[bool, bool, float]:
        first, second = (inputs[name] for name in pair)
        used = min(first["active_hours"], second["active_hours"])
        return not used, first["raises"] == second["raises"], -used

    charts, opposing = [], moments["opposing"].to_numpy(bool)
    pairs = sorted(combinations(inputs, 2), key=interest)[:_MOST_PAIRS]
    pairs = [pair for pair in pairs if not interest(pair)[0]] or pairs[:1]
    for number, (across, up) in enumerate(pairs, 1):
        x, y = (moments[f"u:{name}"].to_numpy(float) for name in (across, up))
        kinds = {"ordinary": (~opposing, _ORDINARY), "opposing inputs on": (opposing, _FAULT)}
        series = [
            Series(name, x[own], y[own], style, mode="markers", marker_size=5, opacity=0.5)
            for name, (own, style) in kinds.items()
            if own.any()
        ]
        reach = inputs[up]["min"], inputs[up]["max"]
        panel = Panel(axis_title(up, inputs[up]["unit"]), series, 210, reach=reach)
        caption = "A dot is a moment of the counted time. A clean split keeps them on the edges."
        title, x_title = f"{up} against {across}", axis_title(across, inputs[across]["unit"])
        legend = {"opposing inputs on": _FAULT} if opposing.any() else {}
        charts.append(
            Chart(f"inputs-{number}", title, caption * (number == 1), x_title, [panel], legend)
        )
    return charts
