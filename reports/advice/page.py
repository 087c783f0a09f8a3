"""The advice on one page, with the record beside what the settings would have made of it."""

from typing import Any

import pandas as pd

from reports.advice.summary import Advice
from reports.charts import styles
from reports.charts.model import Chart, Panel, Series, axis_title
from reports.charts.styles import Style
from reports.page.render import render_report

_RECORDED, _ADVISED = Style("#9aa5b1"), Style("#0072b2")
_LIMITS = [
    "The saving is of the integral of the absolute error. It comes from a linear model, under the "
    "load that the plant had. Its range covers the model's errors and the choice of hours.",
    "Ms is the peak of the sensitivity: the lower, the further from instability. It is the worst "
    "over the model's errors, and over the gains that the record shows.",
    "Bring new settings in while someone watches the loop, and keep today's at hand.",
]


def render_advice(run: dict[str, Any], tables: dict[str, pd.DataFrame]) -> str:
    advice = Advice(run["advice"])
    return render_report(
        run,
        [],
        "advice.html",
        advice_charts(advice, tables),
        advice=advice,
        title="Advice",
        limits=_LIMITS if advice.figures["controllers"] else [],
    )


def advice_charts(advice: Advice, tables: dict[str, pd.DataFrame]) -> list[Chart]:
    audit, recorded = advice.audit, tables["audit-trend"]
    sources = {"recorded": (recorded[recorded["view"] == "whole"], _RECORDED)}
    if "advice-trend" in tables:
        sources["advised"] = tables["advice-trend"], _ADVISED

    def lines(signal: str, style: Style | None = None) -> list[Series]:
        return [
            Series(
                name, rows["time"].to_numpy(), rows["value"].to_numpy(), style or usual, width=1.1
            )
            for name, (table, usual) in sources.items()
            if len(rows := table[table["signal"] == signal])
        ]

    output = lines(f"y:{audit['output']}") + lines(f"r:{audit['output']}", styles.SETPOINT)
    panels = [Panel(axis_title(audit["output"], audit["unit"]), output, 220)]
    panels += [
        Panel(axis_title(name, u["unit"]), lines(f"u:{name}"), 90, reach=(u["min"], u["max"]))
        for name, u in audit["inputs"].items()
    ]
    legend = {name: style for name, (_, style) in sources.items()} | {"setpoint": styles.SETPOINT}
    title = "The record, and the advice under the same load" if advice.chosen else "The record"
    span = 0.0, float(recorded["time"].max())
    caption = "Drag to zoom, and double-click to go back."
    return [Chart("trend", title, caption, "Time (h)", panels, legend, time_span=span)]
