"""The outcome of a comparison, and all that can be made from it."""

import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from reports import ownership, storage
from reports.files import distinct_names, write_atomically
from reports.replacing import replacing, settled
from reports.tables import to_csv, to_latex, to_markdown
from reports.views import View, view_of

Folder = str | os.PathLike[str]


@dataclass(eq=False, repr=False)
class Result:
    """What `run`, `tune`, `robustness` or `audit` found. docs/results.md defines the contents.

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
    # The files that it was computed from, which saving it never replaces or removes.
    _inputs: tuple[Path, ...] = field(default=(), init=False)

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
        with settled(Path(folder)):
            return cls(*storage.restore(Path(folder)))

    def save(self, folder: Folder) -> None:
        """Write the result files, report.html and tables/, in place of an earlier result.

        Raises `FileExistsError`, and changes nothing, if any other file is in the way.
        """
        with self._replacing(Path(folder), ownership.result_files) as new:
            inherited = ownership.inherited(Path(folder), self._inputs)
            storage.store(new, self.run, self.tables, self.trajectories, self.files, inherited)
            # From the rounded, stored figures, so that drawing it again gives the same bytes.
            Result(*storage.restore(new))._draw(new)

    def write_report(self, folder: Folder) -> Path:
        """Write report.html and tables/ alone, and return the report's path."""
        with self._replacing(Path(folder), ownership.report_files) as new:
            self._draw(new)
        return Path(folder, ownership.REPORT)

    def plot(self, case: str | None = None) -> Any:
        """A Plotly figure of a case's signals against time; the first case's by default."""
        from reports.charts.interactive import legended_figure, notebook_figure

        view = self._view()
        charts = view.own_charts() if case is None else []
        return legended_figure(charts[0]) if charts else notebook_figure(view.cases, case)

    def export_figures(
        self, folder: Folder, formats: Sequence[str] = ("svg", "pdf", "png")
    ) -> list[Path]:
        """Write every chart as `folder`/CASE-CHART.FORMAT, and return the paths."""
        from reports.charts.static import export_figures

        view = self._view()
        stems = distinct_names(case.name for case in view.cases).values()

        def earlier(folder: Path, names: list[str]) -> list[str]:
            return [name for name in ownership.figure_files(folder, stems) if name in names]

        with self._replacing(Path(folder), earlier) as new:
            paths = export_figures(view.cases, new, formats, view.own_charts())
        return [Path(folder, path.name) for path in paths]

    def _replacing(
        self, folder: Path, earlier: Callable[[Path, list[str]], list[str]]
    ) -> AbstractContextManager[Path]:
        return replacing(
            folder, lambda new: ownership.outgoing(folder, new, earlier(folder, new), self._inputs)
        )

    def _draw(self, folder: Path) -> None:
        view = self._view()
        for name, frame in view.exported_tables().items():
            for suffix, convert in (("csv", to_csv), ("md", to_markdown), ("tex", to_latex)):
                write_atomically(folder / "tables" / f"{name}.{suffix}", convert(frame))
        write_atomically(folder / ownership.REPORT, view.page())

    def _view(self) -> View:
        return view_of(self.run, self.tables, self.trajectories)

    def _repr_html_(self) -> str:
        return self._view().notebook()

    def __repr__(self) -> str:
        return self._view().text()
