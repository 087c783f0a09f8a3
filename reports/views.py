"""How each kind of result is shown: a comparison, an audit, advice or the suite.

The plotting and template libraries are slow to import, so each method fetches its own.
"""

import html
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from reports.advice.summary import Advice
from reports.audit.summary import Audit
from reports.charts.model import Chart
from reports.leaderboard.board import PAPER_CHARTS, PAPER_FORMATS, Board
from reports.summary.case import CaseResult, split_by_case
from reports.summary.headline import headline_tables
from reports.tables import TABLE_FORMATS

if TYPE_CHECKING:
    from rich.text import Text

    from reports.layout import Layout


@dataclass
class View:
    run: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    trajectories: dict[str, pd.DataFrame]

    @cached_property
    def cases(self) -> list[CaseResult]:
        return split_by_case(self.run, self.tables, self.trajectories)

    def table_files(self) -> dict[str, str]:
        """The text of each file in tables/."""
        return {
            f"{name}.{suffix}": convert(frame)
            for name, frame in headline_tables(self.cases).items()
            for suffix, convert in TABLE_FORMATS.items()
        }

    def standing_figures(self) -> Iterator[tuple[str, bytes]]:
        """The files of figures/ that are written without being asked for."""
        return iter(())

    def general_charts(self) -> list[Chart]:
        """The charts that belong to no case. The first is the one to see."""
        return []

    def page(self) -> str:
        from reports.page.render import render_report

        return render_report(self.run, self.cases)

    def screen(self, layout: "Layout") -> "Text":
        from reports.summary.terminal import as_text

        return as_text(self.cases, layout)

    def text(self) -> str:
        shown = ("case", "controller", "status", "iae", "input_usage", "total_cost")
        return self.tables["metrics"].filter(items=shown).to_string(index=False)

    def notebook(self) -> str:
        from reports.page.render import render_notebook

        return render_notebook(self.cases)


class _AsText(View):
    def text(self) -> str:
        from reports.layout import WIDEST, Layout

        return self.screen(Layout(WIDEST, "utf-8")).plain

    def notebook(self) -> str:
        return f"<pre>{html.escape(self.text())}</pre>"


class AuditView(_AsText):
    @property
    def audit(self) -> Audit:
        replay = next((case for case in self.cases if case.listed("inputs")), None)
        return Audit(self.run["audit"], replay)

    def general_charts(self) -> list[Chart]:
        from reports.audit.charts import audit_charts

        return audit_charts(self.audit, self.tables)

    def page(self) -> str:
        from reports.audit.page import render_audit

        return render_audit(self.run, self.audit, self.tables)

    def screen(self, layout: "Layout") -> "Text":
        from reports.audit.terminal import as_text

        return as_text(self.audit, layout)


class AdviceView(_AsText):
    def table_files(self) -> dict[str, str]:
        return {}

    def general_charts(self) -> list[Chart]:
        from reports.advice.page import advice_charts

        return advice_charts(Advice(self.run["advice"]), self.tables)

    def page(self) -> str:
        from reports.advice.page import render_advice

        return render_advice(self.run, self.tables)

    def screen(self, layout: "Layout") -> "Text":
        from reports.advice.terminal import as_text

        return as_text(Advice(self.run["advice"]), layout)


class SuiteView(_AsText):
    @cached_property
    def cases(self) -> list[CaseResult]:
        """One with no rows, under whose name the figures are filed."""
        return [CaseResult({"name": "suite"}, {}, None)]

    @property
    def board(self) -> Board:
        return Board(self.run, self.tables)

    def table_files(self) -> dict[str, str]:
        return self.board.table_files()

    def standing_figures(self) -> Iterator[tuple[str, bytes]]:
        from reports.charts.static import Figures

        charts = [chart for chart in self.general_charts() if chart.key in PAPER_CHARTS]
        return Figures(self.cases, PAPER_FORMATS, charts).images()

    def general_charts(self) -> list[Chart]:
        from reports.leaderboard.page import charts_of

        return charts_of(self.board)

    def page(self) -> str:
        from reports.leaderboard.page import render_leaderboard

        return render_leaderboard(self.run, self.board)

    def screen(self, layout: "Layout") -> "Text":
        from reports.leaderboard.terminal import leaderboard_text

        return leaderboard_text(self.board, layout)


def view_of(
    run: dict[str, Any], tables: dict[str, pd.DataFrame], trajectories: dict[str, pd.DataFrame]
) -> View:
    if "advice" in run:
        return AdviceView(run, tables, trajectories)
    kind = AuditView if "audit" in run else SuiteView if "leaderboard" in tables else View
    return kind(run, tables, trajectories)
