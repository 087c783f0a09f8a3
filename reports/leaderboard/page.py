"""The suite's report, with its performance profiles."""

from typing import Any

import numpy as np

from reports.charts.model import Chart, Panel, Series
from reports.charts.styles import Style, controller_styles
from reports.leaderboard.board import METRICS, Board
from reports.page.render import render_report

_LIMITS = [
    "These are simulations of generated linear plants with one output. The mix of plants is ours, "
    "and another mix would give other scores.",
    "The intervals allow for the choice of plants, and for nothing else.",
    "Compute times belong to the machine below, and vary from run to run.",
]
_UNTUNED = "The scores are those of the automatic designs, which differ in Ms. --size full tunes."
_TUNED = "Tuning is for the IAE, with a limited budget. Tuning for cost would rank them otherwise."


def render_leaderboard(run: dict[str, Any], board: Board) -> str:
    return render_report(
        run,
        [],
        "leaderboard.html",
        profiles(board),
        title="Leaderboard",
        board=board,
        palette=palette_of(board),
        maps=[
            board.map(metric, sees)
            for metric in list(METRICS)[:3]
            for sees, labels in board.classes.items()
            if len(labels) > 1
        ],
        limits=[_TUNED if "budget" in board.study else _UNTUNED, *_LIMITS],
    )


def palette_of(board: Board) -> dict[str, Style]:
    return controller_styles(board.tables["ratios"]["controller"])


def profiles(board: Board) -> list[Chart]:
    """As Dolan and Moré draw them (Mathematical Programming 91, 2002)."""
    table, palette, charts = board.tables["ratios"], palette_of(board), []
    finished = table[table["status"] == "ok"]
    for metric, title in METRICS.items() if len(finished) else ():
        panels, end = [], 1.1 * finished[metric].max()
        for sees, labels in board.classes.items():
            series = []
            for label in labels:
                ratios = np.sort(finished.loc[finished["controller"] == label, metric])
                x = np.concatenate([[1.0], np.repeat(ratios, 2), [end]])
                y = np.repeat(np.arange(len(ratios) + 1), 2) * 100 / board.study["plants"]
                series.append(Series(label, x, y, palette[label], label, width=2))
            among = f", among those that see {sees}" if len(board.classes) > 1 else ""
            panels.append(Panel(f"% of plants{among}", series, 240, reach=(0, 100)))
        caption = "How often a controller is within this factor of the best. Upper left is better."
        key, x_title = f"profile-{metric.replace('_', '-')}", "Ratio to the best (log scale)"
        charts.append(Chart(key, f"Profile of {title}", caption, x_title, panels, log_x=True))
    return charts
