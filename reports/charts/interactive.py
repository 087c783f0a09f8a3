"""Charts as Plotly figures.

They are built as plain dictionaries: Plotly's own classes take longer to import and to validate
than the rest of the report takes to write.
"""

import base64
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reports.charts.catalogue import palette_of
from reports.charts.model import Chart, Panel, Series
from reports.charts.signals import SignalCharts
from reports.charts.styles import GREY, GRID, INK, Style
from reports.summary.case import CaseResult
from reports.text import printable, shorten, shorten_apart

Json = dict[str, Any]

_FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, 'Liberation Sans', sans-serif"
_TITLE_HEIGHT = 30
_TICK_HEIGHT = 20
_MARGIN = {"l": 52, "r": 14, "t": 4, "b": 46}
# What fits across a phone.
_LONGEST_TITLE = 42
# Plotly reads tags and entities in any label, %{…} in templates, and $…$ where MathJax is loaded.
_ENTITIES = str.maketrans({character: f"&#{ord(character)};" for character in "&<>%$"})


def escape(text: str) -> str:
    return printable(text).translate(_ENTITIES)


def plotly_figure(chart: Chart) -> Json:
    """The figure's data and layout. A trace's `meta` names the controller it belongs to."""
    # A tall chart repeats its time scale under the first panel, as its foot may be off screen.
    tick_room = _TICK_HEIGHT if _shares_hover(chart) and len(chart.panels) > 3 else 0
    height = tick_room + sum(panel.height + _TITLE_HEIGHT for panel in chart.panels)
    layout: Json = {
        "height": height + _MARGIN["t"] + _MARGIN["b"],
        "margin": _MARGIN,
        "font": {"family": _FONT, "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "showlegend": False,
        "hovermode": "x unified" if _shares_hover(chart) else "closest",
        "hoverlabel": {"bgcolor": "white", "bordercolor": GREY, "font": {"color": INK}},
        "xaxis": _x_axis(chart),
        "annotations": [],
        "shapes": [],
    }
    data, top = [], height
    for number, panel in enumerate(chart.panels, 1):
        axis = _axis_name(number)
        top -= _TITLE_HEIGHT
        domain = [(top - panel.height) / height, top / height]
        top -= panel.height
        layout[axis.replace("y", "yaxis")] = _y_axis(panel) | {"domain": domain}
        if panel.title:
            layout["annotations"].append(_title(panel.title, domain[1]))
        layout["shapes"] += [
            {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": _line(level.style, 1.2)}
            | {"yref": axis, "y0": level.value, "y1": level.value}
            for level in panel.levels
        ]
        layout["shapes"] += [
            {"type": "line", "yref": "paper", "y0": domain[0], "y1": domain[1], "xref": "x"}
            | {"x0": level.value, "x1": level.value, "line": _line(level.style, 1.6)}
            for level in chart.uprights
        ]
        axes = {"yaxis": axis}
        if number == 1 and tick_room:
            layout["xaxis2"] = layout["xaxis"] | {"anchor": axis, "matches": "x", "title": None}
            layout["yaxis"]["anchor"] = axes["xaxis"] = "x2"
            top -= tick_room
        names = shorten_apart([series.name for series in panel.series], _LONGEST_TITLE)
        data += [
            _trace(series, escape(name), chart, panel) | axes
            for series, name in zip(panel.series, names, strict=True)
        ]
    return {"data": data, "layout": layout}


def bare_figure(chart: Chart) -> Json:
    """A chart of one panel that fills whatever box it is given. The page supplies its titles."""
    figure = plotly_figure(chart)
    layout = figure["layout"]
    del layout["height"], layout["xaxis"]["title"]
    layout |= {"annotations": [], "margin": {"l": 8, "r": 14, "t": 4, "b": 18}}
    layout["font"]["size"] = 11
    layout["xaxis"] |= {"ticklen": 3, "automargin": True}
    layout["yaxis"]["domain"] = [0, 1]
    return figure


def notebook_figure(cases: list[CaseResult], name: str | None) -> Any:
    """A case's response as a `plotly.graph_objects.Figure`, with a legend that toggles."""
    case = next((case for case in cases if name in (None, case.name)), None)
    if case is None:
        raise ValueError(f"There is no case {name!r}. The cases are {[c.name for c in cases]}.")
    charts = SignalCharts(case, palette_of(cases), 4000).response()
    if not charts:
        raise ValueError(f"The case {case.name!r} has no trajectory: no run finished or was kept.")
    return legended_figure(charts[0])


def legended_figure(chart: Chart) -> Any:
    from plotly.graph_objects import Figure

    figure, seen = plotly_figure(chart), set()
    for trace in figure["data"]:
        trace.update(legendgroup=trace["name"], showlegend=trace["name"] not in seen)
        seen.add(trace["name"])
        for key in ("x", "y"):
            trace[key] = np.frombuffer(base64.b64decode(trace[key]["bdata"]), trace[key]["dtype"])
    figure["layout"].update(showlegend=True, legend={"tracegroupgap": 0}, template="none")
    return Figure(figure)


def _shares_hover(chart: Chart) -> bool:
    return chart.time_span is not None and chart.panels[0].row_labels is None


def _axis_name(number: int) -> str:
    return "y" if number == 1 else f"y{number}"


def _x_axis(chart: Chart) -> Json:
    axis: Json = {
        "title": {"text": escape(shorten(chart.x_title, _LONGEST_TITLE)), "font": {"size": 12}},
        "type": "log" if chart.log_x else "linear",
        "anchor": _axis_name(len(chart.panels)),
        "gridcolor": GRID,
        "zeroline": False,
        "showline": True,
        "linecolor": GREY,
        "ticks": "outside",
        "tickcolor": GREY,
        "tickangle": 0,
        "hoverformat": ".7~g",
        "spikethickness": 1,
    }
    if chart.time_span:
        return axis | {"range": list(chart.time_span)}
    values = np.concatenate([np.ravel(s.x) for panel in chart.panels for s in panel.series])
    if chart.log_x:
        axis["dtick"] = 1 if values.max() > 50 * values.min() else None
        axis |= {"minorloglabels": "complete", "tickformat": "~g"}
        values = np.log10(values)
    if chart.panels[0].row_labels:
        # Left to itself, Plotly keeps the marks clear of the labels, and a phone has no such room.
        margin = 0.05 * (np.ptp(values) or abs(values[0]) or 1)
        axis["range"] = [float(values.min() - margin), float(values.max() + margin)]
    return axis


def _y_axis(panel: Panel) -> Json:
    if panel.row_labels is None:
        axis: Json = {"type": "linear", "gridcolor": GRID, "zeroline": False, "automargin": True}
        if panel.log_y:
            axis |= {"type": "log", "minorloglabels": "complete", "dtick": "D2"}
        return axis | {"ticklabelstandoff": 4, "autorangeoptions": _least_extent(panel)}
    # Labels stand above their rows, where a narrow screen has room for them.
    rows = len(panel.row_labels)
    return {
        "type": "linear",
        "fixedrange": True,
        "range": [rows - 0.6, -0.9],
        "gridcolor": GRID,
        "zeroline": False,
        "tickvals": list(range(rows)),
        "ticktext": [escape(text) for text in shorten_apart(panel.row_labels, _LONGEST_TITLE)],
        "tickfont": {"size": 11},
        "ticklabelposition": "inside top",
        # Tall rows hold markers, which need more room than a bar.
        "ticklabelshift": 5 if panel.height > 30 * rows else 1,
        "ticklabeloverflow": "allow",
    }


def _least_extent(panel: Panel) -> Json:
    """Plotly leaves no margin beyond a shape, so a bound of 0 would merge with the axis."""
    if not (levels := [*panel.reach, *(level.value for level in panel.levels)]):
        return {}
    values = np.concatenate([levels, *(np.ravel(series.y) for series in panel.series)])
    margin = 0.06 * float(np.ptp(values[np.isfinite(values)]))
    return {"include": [min(levels) - margin, max(levels) + margin]}


def _title(text: str, y: float) -> Json:
    return {
        "text": f"<b>{escape(shorten(text, _LONGEST_TITLE))}</b>",
        "showarrow": False,
        "xref": "paper",
        "x": 0,
        "xanchor": "left",
        "yref": "paper",
        "y": y,
        "yanchor": "bottom",
        "yshift": 2,
        "borderpad": 0,
    }


def _line(style: Style, width: float) -> Json:
    dash = ",".join(f"{length}px" for length in style.dash) or "solid"
    return {"color": style.colour, "width": width, "dash": dash}


def _trace(series: Series, name: str, chart: Chart, panel: Panel) -> Json:
    if _shares_hover(chart):
        hover = f"{name}: %{{y:.5~g}}"
    elif panel.row_labels is None:
        hover = f"{name}<br>%{{x:.5~g}}, %{{y:.5~g}}"
    else:
        hover = f"{name}<br>%{{x:.5~g}}"
    trace = {
        "type": "scatter",
        "name": name,
        "meta": series.controller,
        "mode": series.mode,
        "x": _typed_array(series.x),
        "y": _typed_array(series.y),
        "line": _line(series.style, series.width),
        "opacity": series.opacity,
        "hovertemplate": f"{hover}<extra></extra>",
    }
    if "markers" in series.mode:
        trace["marker"] = {
            "color": series.style.colour,
            "symbol": series.style.marker,
            "size": series.marker_size,
            "maxdisplayed": series.most_markers or 0,
            "line": {"color": "white", "width": 1 if series.marker_size > 8 else 0},
        }
    return trace


def _typed_array(values: ArrayLike) -> Json:
    """Plotly's binary form, in single precision wherever that cannot be seen."""
    array = np.asarray(values, dtype=float)
    known = array[np.isfinite(array)]
    size, extent = (np.abs(known).max(), np.ptp(known)) if len(known) else (0, 0)
    single = size == 0 or (1e-30 < size < 1e30 and not 0 < extent < 1e-3 * size)
    dtype = "f4" if single else "f8"
    return {"dtype": dtype, "bdata": base64.b64encode(array.astype(f"<{dtype}").data).decode()}
