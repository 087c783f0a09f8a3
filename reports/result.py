"""The outcome of a comparison, and all that can be made from it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from reports import storage
from reports.files import write_atomically
from reports.summary.case import CaseResult, split_by_case
from reports.summary.headline import headline_tables
from reports.tables import to_csv, to_latex, to_markdown

Folder = str | os.PathLike[str]


@dataclass(eq=False, repr=False)
class Result:
    """What `run`, `tune` or `robustness` found. docs/results.md defines the contents.

    Attributes:
        run: The content of run.json.
        tables: "metrics", and any of "timing", "bounds" and the other tables.
        trajectories: The signals of each case, by its name.
        files: Further text files, by file name.
    """

    run: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    trajectories: dict[str, pd.DataFrame] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)

    @property
    def metrics(self) -> pd.DataFrame:
        """A row for each case and controller."""
        return self.tables["metrics"]

    @property
    def ok(self) -> bool:
        """Whether every row of the metrics, and every sample, ran to its end."""
        runs = (self.tables.get(name, pd.DataFrame()) for name in ("metrics", "samples"))
        return all(status == "ok" for table in runs for status in table.get("status", ()))

    @classmethod
    def load(cls, folder: Folder) -> "Result":
        """Read a saved result. Raises `ResultError` if it is missing, damaged or too new."""
        return cls(*storage.restore(Path(folder)))

    def save(self, folder: Folder) -> None:
        """Write the result files, report.html and tables/."""
        storage.store(Path(folder), self.run, self.tables, self.trajectories, self.files)
        # From the rounded, stored figures, so that drawing it again gives the same bytes.
        Result.load(folder).write_report(folder)

    def write_report(self, folder: Folder) -> Path:
        """Write report.html and tables/ alone, and return the report's path."""
        from reports.page.render import render_report

        cases = self._cases()
        for name, frame in headline_tables(cases).items():
            for suffix, convert in (("csv", to_csv), ("md", to_markdown), ("tex", to_latex)):
                write_atomically(Path(folder, "tables", f"{name}.{suffix}"), convert(frame))
        path = Path(folder, "report.html")
        write_atomically(path, render_report(self.run, cases))
        return path

    def plot(self, case: str | None = None) -> Any:
        """A Plotly figure of a case's signals against time; the first case's by default."""
        from reports.charts.interactive import notebook_figure

        return notebook_figure(self._cases(), case)

    def export_figures(
        self, folder: Folder, formats: Sequence[str] = ("svg", "pdf", "png")
    ) -> list[Path]:
        """Write every chart as `folder`/CASE-CHART.FORMAT, and return the paths."""
        from reports.charts.static import export_figures

        return export_figures(self._cases(), Path(folder), formats)

    def _cases(self) -> list[CaseResult]:
        return split_by_case(self.run, self.tables, self.trajectories)

    def _repr_html_(self) -> str:
        from reports.page.render import render_notebook

        return render_notebook(self._cases())

    def __repr__(self) -> str:
        shown = ("case", "controller", "status", "iae", "input_usage", "total_cost")
        return self.metrics.filter(items=shown).to_string(index=False)
