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
    "oscillation": ("oscillation", _FAULT),
    "stiction": ("sticking valve", _FAULT),
    "opposing": ("opposing inputs", _FAULT),
    "saturation": ("all inputs saturated", _FAULT),
    "standing-error": ("standing error", _FAULT),
    "no-response": ("no response", _FAULT),
    "short-cycling": ("short cycling", _FAULT),
    "out-of-sequence": ("out of sequence", _FAULT),
    "frozen-sensor": ("frozen sensor", _FAULT),
    "manual": ("in manual", styles.DISTURBANCE),
    "gap": ("gap in the record", styles.DISTURBANCE),
    "off": ("off, and not counted", styles.DISTURBANCE),
}
_MOST_PAIRS, _LANE_HEIGHT = 6, 32


def audit_charts(audit: Audit, tables: dict[str, pd.DataFrame]) -> list[Chart]:
    lines, spells = tables["audit-trend"], tables.get("audit-spells")
    views = {str(view): rows for view, rows in lines.groupby("view", sort=False)}
    unit, scale = _time_scale(audit.duration)
    since = f" from {moment(0, audit.origin)}" if audit.origin else ""
    x_title, span = f"Time ({unit}){since}", (0.0, audit.duration * scale)
    legend = {"setpoint": styles.SETPOINT} if audit.figures["iae"] is not None else {}
    caption = "Drag to zoom, and double-click to go back."
    panels = _panels(audit, views.pop("whole"), scale)
    charts = [Chart("trend", "The trend", caption, x_title, panels, legend, time_span=span)]
    if spells is not None and len(spells):
        lanes = [_lanes(spells, scale)]
        charts.append(Chart("spells", "When", "", x_title, lanes, time_span=span))
    for view, close in views.items():
        start = close["time"].min()
        unit, scale = _time_scale(close["time"].max() - start)
        panels = _panels(audit, close.assign(time=close["time"] - start), scale, height=0.7)
        x_title = f"Time ({unit}) from {moment(start, audit.origin)}"
        title = view.replace("-", " ").capitalize()
        charts.append(Chart(view, title, "", x_title, panels, legend))
    return charts + _pairs(audit, tables["audit-pairs"])


def _time_scale(hours: float) -> tuple[str, float]:
    return ("days", 1 / 24) if hours > 240 else ("h", 1.0) if hours > 3 else ("min", 60.0)


def _panels(audit: Audit, lines: pd.DataFrame, scale: float, height: float = 1) -> list[Panel]:
    def line(signal: str, name: str, style: Style) -> list[Series]:
        rows = lines[lines["signal"] == signal]
        x, y = rows["time"].to_numpy() * scale, rows["value"].to_numpy()
        return [Series(name, x, y, style, width=1.2)] if len(rows) else []

    name = audit.figures["output"]
    output = line(f"y:{name}", name, _OUTPUT) + line(f"r:{name}", "setpoint", styles.SETPOINT)
    output += line(f"r-high:{name}", "high setpoint", styles.SETPOINT)
    panels = [Panel(axis_title(name, audit.figures["unit"]), output, int(200 * height))]
    for name, u in audit.figures["inputs"].items():
        reach = (u["min"], u["max"]) if height == 1 else ()
        if series := line(f"u:{name}", name, _INPUT):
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
            Series(name, x[chosen], y[chosen], style, mode="markers", marker_size=5, opacity=0.5)
            for name, (chosen, style) in kinds.items()
            if chosen.any()
        ]
        reach = inputs[up]["min"], inputs[up]["max"]
        panel = Panel(axis_title(up, inputs[up]["unit"]), series, 210, reach=reach)
        caption = "A dot is a moment of the counted time. A clean split keeps them on the edges."
        title, x_title = f"{up} against {across}", axis_title(across, inputs[across]["unit"])
        legend = {"opposing inputs on": _FAULT} if opposing.any() else {}
        charts.append(
            Chart(
                f"inputs-{number}", title, caption if number == 1 else "", x_title, [panel], legend
            )
        )
    return charts
