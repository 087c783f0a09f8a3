"""Charts of how the structures are designed."""

import numpy as np

from reports.charts.model import Chart, Panel, Series, axis_title
from reports.charts.styles import Style, input_style
from reports.summary import setup
from reports.summary.case import CaseResult
from reports.text import finite


def split_range(case: CaseResult, palette: dict[str, Style]) -> list[Chart]:
    panels, legend = [], {}
    for controller in setup.controllers(case):
        label, series = controller["label"], []
        segments = (controller.get("derived") or {}).get("split_range") or []
        for number, entry in enumerate(case.listed("inputs")):
            name, low, high = entry["name"], finite(entry.get("min")), finite(entry.get("max"))
            corners = sorted(
                (segment[f"v_{end}"], segment[f"u_{end}"])
                for segment in segments
                if segment["input"] == name
                for end in ("from", "to")
            )
            if not corners or low is None or high is None or high <= low:
                continue
            v, u = np.transpose(corners)
            v, u = 100 * v, 100 * (u - low) / (high - low)
            style = input_style(number, palette[label].colour)
            # Beyond its own stretch, an input stays where that stretch left it.
            whole = np.r_[min(0, v[0]), v, max(100, v[-1])], np.r_[u[0], u, u[-1]]
            series.append(Series(name, *whole, style, label, width=1.8))
            moving = np.flatnonzero(np.diff(u))
            middles = (v[moving] + v[moving + 1]) / 2, (u[moving] + u[moving + 1]) / 2
            series.append(Series(name, *middles, style, label, "markers"))
            legend[name] = input_style(number)
        if series:
            panels.append(Panel(f"{label}: input (% of range)", series))
    for panel in panels:
        panel.height = max(110, 240 // len(panels))
    caption = "How the one controller's output is shared among the inputs."
    x_title = "Controller output v (%)"
    chart = Chart("split-range", "Split range diagram", caption, x_title, panels, legend)
    return [chart] if panels else []


def optimal_offsets(case: CaseResult) -> list[Chart]:
    """offset = −price / (2 · penalty · gain), as a line for each input."""
    penalty = next((finite(output.get("penalty")) for output in case.listed("outputs")), None)
    if not penalty:
        return []
    inputs = [
        (number, entry["name"], (finite(entry.get("price")) or 0) / penalty, gain)
        for number, entry in enumerate(case.listed("inputs"))
        if (gain := finite(entry.get("gain")))
    ]
    ratios = [ratio for _, _, ratio, _ in inputs]
    if not any(ratios):
        return []
    x = 1.25 * np.linspace(min(0, *ratios), max(0, *ratios), 41)
    series, legend = [], {}
    for number, name, ratio, gain in inputs:
        legend[name] = style = input_style(number)
        series.append(Series(name, x, -x / (2 * gain), style, width=1.2))
        series.append(Series(name, [ratio], [-ratio / (2 * gain)], style, mode="markers"))
    caption = (
        "The offset −price / (2 · penalty · gain) gives the lowest total cost at steady state. "
        "Markers are at this case's prices."
    )
    panel = Panel(axis_title("Setpoint offset", case.output_unit), series, 240)
    return [
        Chart("offsets", "Optimal setpoint offset", caption, "Price / penalty", [panel], legend)
    ]
