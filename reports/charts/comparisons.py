"""Charts that set the controllers' scores side by side."""

import numpy as np

from reports.charts.model import Chart, Panel, Series, axis_title
from reports.charts.signals import bound_levels
from reports.charts.styles import Style
from reports.summary.case import COST_UNIT, CaseResult, objective_name
from reports.summary.studies import sampled_metrics
from reports.text import finite

_ROW_HEIGHT = 38
_MOST_DOTS = 300


def tradeoff(case: CaseResult, palette: dict[str, Style]) -> list[Chart]:
    """IAE against energy cost, or against input usage in a case without prices."""
    priced = any(row.get("energy_cost") for row in case.finished)
    effort, unit = ("energy_cost", COST_UNIT) if priced else ("input_usage", case.time_unit)
    fronts, points = [], []
    for row in case.finished:
        label = row["controller"]
        front = sorted(
            (point[effort], point["iae"])
            for point in case.rows("tradeoff", controller=label)
            if effort in point and "iae" in point
        )
        if front:
            x, y = np.transpose(front)
            fronts.append(Series(label, x, y, palette[label], label, "lines+markers", 1.3, 5))
        if effort in row and "iae" in row:
            points.append(
                Series(label, [row[effort]], [row["iae"]], palette[label], label, "markers", 0, 13)
            )
    if not points:
        return []
    levels = bound_levels(case, "iae")
    title = axis_title("IAE", case.unit_of("iae"))
    caption = "Lower left is better."
    if fronts:
        caption += " A line joins the best compromises that tuning found for a controller."
    return [
        Chart(
            "tradeoff",
            f"IAE against {objective_name(effort)}",
            caption,
            axis_title(objective_name(effort).capitalize(), unit),
            [Panel(title, fronts + points, 260, list(levels.values()))],
            {name: level.style for name, level in levels.items()},
        )
    ]


def compute_time(case: CaseResult, palette: dict[str, Style]) -> list[Chart]:
    series: list[Series] = []
    rows = [row for row in case.ranked if (finite(row.get("step_median_us")) or 0) > 0]
    for place, row in enumerate(rows):
        median = row["step_median_us"]
        p99 = finite(row.get("step_p99_us")) or median
        spans = (median, p99), (median, finite(row.get("step_max_us")) or p99)
        series += _range_marks(row["controller"], palette, place, median, *spans)
    if not series:
        return []
    caption = (
        "The marker is the median. The bar ends at the 99th percentile, the line at the worst."
    )
    labels = [row["controller"] for row in rows]
    panel = Panel("", series, _ROW_HEIGHT * len(rows), row_labels=labels)
    x_title = "Time per step (µs, log scale)"
    return [Chart("compute-time", "Compute time", caption, x_title, [panel], log_x=True)]


def spread(case: CaseResult, palette: dict[str, Style]) -> list[Chart]:
    charts = []
    for metric in sampled_metrics(case):
        scores: dict[str, list[float]] = {}
        for row in case.rows("samples", status="ok"):
            if row["controller"] in palette and finite(row.get(metric)) is not None:
                scores.setdefault(row["controller"], []).append(row[metric])
        if not scores:
            continue
        labels = sorted(scores, key=lambda label: float(np.median(scores[label])))
        series: list[Series] = []
        for place, label in enumerate(labels):
            p5, p25, median, p75, p95 = np.percentile(scores[label], [5, 25, 50, 75, 95])
            series.append(_dots(label, palette[label], place, np.sort(scores[label])))
            series += _range_marks(label, palette, place, median, (p25, p75), (p5, p95))
        # A few nearly unstable samples would otherwise squeeze all the rest into a corner.
        lowest, highest = min(map(min, scores.values())), max(map(max, scores.values()))
        log_x = lowest > 0 and highest > 30 * lowest
        name, unit = objective_name(metric), case.unit_of(metric) + ", log scale" * log_x
        caption = (
            "Dots are samples that finished. The marker is their median, the bar holds half of "
            "them, and the line runs from the 5th to the 95th percentile."
        )
        panel = Panel("", series, (_ROW_HEIGHT + 8) * len(labels), row_labels=labels)
        x_title = axis_title(name[0].upper() + name[1:], unit)
        key = f"spread-{metric.replace('_', '-')}"
        charts.append(Chart(key, f"Spread of {name}", caption, x_title, [panel], log_x=log_x))
    return charts


def _range_marks(
    label: str,
    palette: dict[str, Style],
    place: int,
    median: float,
    bar: tuple[float, float],
    line: tuple[float, float],
) -> list[Series]:
    solid = Style(palette[label].colour)
    return [
        Series(label, line, [place, place], solid, label, width=1.2),
        Series(label, bar, [place, place], solid, label, width=5),
        Series(label, [median], [place], palette[label], label, "markers", marker_size=12),
    ]


def _dots(label: str, style: Style, place: int, ordered: np.ndarray) -> Series:
    """Evenly spaced ranks, which keep the shape of the distribution and both its extremes."""
    ranks = np.linspace(0, len(ordered) - 1, min(len(ordered), _MOST_DOTS)).round().astype(int)
    # Multiples of the golden ratio scatter evenly, and the same way every time.
    y = place + 0.28 * (np.arange(len(ranks)) * 0.618034 % 1 - 0.5)
    dot = Style(style.colour, marker="circle")
    return Series(label, ordered[ranks], y, dot, label, "markers", marker_size=4, opacity=0.35)
