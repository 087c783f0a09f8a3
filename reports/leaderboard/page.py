"""The suite's report, and its charts."""

from typing import Any

import numpy as np

from reports.charts.comparisons import range_marks
from reports.charts.model import Chart, Level, Panel, Series
from reports.charts.styles import LIMIT, Style, controller_styles
from reports.leaderboard.board import METRICS, PAIRED, Board
from reports.page.render import render_report
from reports.summary.case import Row

_LIMITS = [
    "These are simulations of generated linear plants with one output. The mix of plants is ours, "
    "and another mix would give other scores.",
    "Any tuning is for the IAE. Tuning for cost would rank the controllers otherwise.",
    "The intervals allow for the choice of plants, and for nothing else.",
    "Compute times belong to the machine below, and vary from run to run.",
]


def render_leaderboard(run: dict[str, Any], board: Board) -> str:
    return render_report(
        run,
        [],
        "leaderboard.html",
        charts_of(board),
        title="Leaderboard",
        board=board,
        palette=palette_of(board),
        maps=[
            board.map(metric, sees)
            for metric in list(METRICS)[:3]
            for sees, labels in board.classes.items()
            if len(labels) > 1
        ],
        limits=_LIMITS,
    )


def palette_of(board: Board) -> dict[str, Style]:
    return controller_styles(board.tables["ratios"]["controller"])


def charts_of(board: Board) -> list[Chart]:
    """The profile of the IAE comes first, and charts of one height stand side by side."""
    ranked = {key: board.rows("leaderboard", metric=key) for key in PAIRED}
    paired = {key: board.paired(key) for key in PAIRED}
    leaders = " or ".join(labels[0] for labels in board.classes.values() if len(labels) > 1)
    profiles = _profiles(board)
    return [
        *profiles[:2],
        *_intervals(board, "scores", "score", ranked, "Ratio to each plant's best"),
        *_intervals(board, "pairs", "ratio", paired, f"Paired ratio to {leaders}"),
        *profiles[2:],
    ]


def _intervals(
    board: Board, key: str, column: str, by_metric: dict[str, list[Row]], title: str
) -> list[Chart]:
    """A panel for each metric, with a mark for each row. None, if no row has a figure."""
    palette, panels = palette_of(board), []
    for metric, rows in by_metric.items():
        rows = [row for row in rows if np.isfinite(row[column])]
        labels, series = [row["controller"] for row in rows], []
        for place, (label, row) in enumerate(zip(labels, rows, strict=True)):
            ends = row[f"{column}_low"], row[f"{column}_high"]
            series += range_marks(label, palette, place, row[column], ends, ends)
        if rows:
            panels.append(Panel(METRICS[metric], series, 32 * len(rows), row_labels=labels))
    caption = "The geometric mean over the plants, with its 95 % interval. Left is better."
    wide = any(row[column] > 10 for rows in by_metric.values() for row in rows)
    chart = Chart(key, title, caption, title, panels, log_x=wide, uprights=[Level(1, LIMIT)])
    return [chart] if panels else []


def _profiles(board: Board) -> list[Chart]:
    """As Dolan and Moré draw them (Mathematical Programming 91, 2002)."""
    table, palette, charts = board.tables["ratios"], palette_of(board), []
    finished = table[table["status"] == "ok"]
    for metric, title in METRICS.items():
        panels, end = [], 1.1 * finished[metric].max()
        if np.isnan(end):
            continue
        for sees, labels in board.classes.items():
            series = []
            for label in labels:
                ratios = np.sort(finished.loc[finished["controller"] == label, metric].dropna())
                counted = max(table.loc[table["controller"] == label, metric].count(), 1)
                x = np.concatenate([[1.0], np.repeat(ratios, 2), [end]])
                y = np.repeat(np.arange(len(ratios) + 1), 2) * 100 / counted
                series.append(Series(label, x, y, palette[label], label, width=2))
            among = f", among those that see {sees}" if len(board.classes) > 1 else ""
            panels.append(Panel(f"% of plants{among}", series, 240, reach=(0, 100)))
        caption = "How often a controller is within this factor of the best. Upper left is better."
        key, x_title = f"profile-{metric.replace('_', '-')}", "Ratio to the best (log scale)"
        charts.append(Chart(key, f"Profile of {title}", caption, x_title, panels, log_x=True))
    return charts
