"""The outcome of a comparison, and all that can be made from it."""

import copy
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from reports import storage
from reports.files import write_atomically
from reports.manifest import MANIFEST, Destination, read_manifest
from reports.migration import upgrade
from reports.paths import relocated, without_folders
from reports.replacing import INDEX, settled
from reports.views import View, view_of

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Folder = str | os.PathLike[str]
OWNER, REPORT, FIGURES = "a result", "report.html", "figures"


@dataclass(eq=False, repr=False)
class Result:
    """What a command found. In Jupyter, a result shows its rankings and findings.

    The methods that write replace only files that splitbench wrote. If another file is in the way,
    they raise `FileExistsError` and change nothing.

    Attributes:
        metrics: A DataFrame with a row for each case and controller.
        tables: Every table by name, such as `"timing"` or `"bounds"`.
        trajectories: A DataFrame of signals for each case.
        run: The content of `run.json`.
        files: Further text files by name, such as `tuned.toml`. Paths in them start in the result
            folder, or in the working folder if there is none.
        ok: Whether every row of the metrics, and every sample, ran to its end.

    Methods:
        Result.load(folder): Reads a saved result, or raises `ResultError`.
        plot(case=None): Returns a Plotly figure of a case's signals.
        save(folder): Writes the result files, `report.html` and `tables/`.
        write_report(folder, figures=()): Writes only `report.html` and `tables/`, and `figures/` in
            the formats given.
        export_figures(folder, formats=("svg", "pdf", "png")): Writes every chart, and returns the
            paths.
    """

    run: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    trajectories: dict[str, pd.DataFrame] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    # The files that it was computed from, which saving it never replaces or removes.
    _inputs: tuple[Path, ...] = field(default=(), init=False)
    # The folder for which its case files are written. run["paths"] has the paths in each.
    _folder: Path = field(default=Path(), init=False)

    def __post_init__(self) -> None:
        upgrade(self.run, self.tables)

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
            result = cls(*storage.restore(Path(folder)))
        result._folder = Path(folder).absolute()
        return result

    def save(self, folder: Folder) -> None:
        """Write the result files, report.html and tables/, in place of an earlier result.

        Raises `FileExistsError`, and changes nothing, if any other file is in the way.
        """
        moved = copy.copy(self)
        moved._relocate(Path(folder))
        with Destination(Path(folder), OWNER, self._inputs).staging(whole=True) as staging:
            storage.store(staging, moved.run, self.tables, self.trajectories, moved.files)
            # From the rounded, stored figures, so that drawing it again gives the same bytes.
            stored = Result(*storage.restore(staging))
            for name, text in stored._report_files().items():
                write_atomically(staging / name, text)
            for name, image in stored._view().standing_figures():
                write_atomically(staging / FIGURES / name, image)

    def write_report(self, folder: Folder, figures: Sequence[str] = ()) -> Path:
        """Write report.html and tables/ alone, and return the report's path.

        With formats in `figures`, write figures/ too.
        """
        destination, files = self._for_drawing(Path(folder)), self._report_files()
        if figures:
            destination.require_free(files)
            self.export_figures(Path(folder, FIGURES), figures)
        destination.write(files)
        return Path(folder, REPORT)

    def plot(self, case: str | None = None) -> "Figure":
        """A Plotly figure of a case's signals against time; the first case's by default."""
        from reports.charts.interactive import legended_figure, notebook_figure

        view = self._view()
        charts = view.general_charts() if case is None else []
        return legended_figure(charts[0]) if charts else notebook_figure(view.cases, case)

    def export_figures(
        self, folder: Folder, formats: Sequence[str] = ("svg", "pdf", "png")
    ) -> list[Path]:
        """Write every chart as `folder`/CASE-CHART.FORMAT, and return the paths."""
        from reports.charts.static import Figures

        view, target = self._view(), Path(folder)
        figures = Figures(view.cases, formats, view.general_charts())
        # A result's manifest lists its figures/, so that they go when the result is replaced.
        of_result = target.name == FIGURES and (target.parent / INDEX).is_file()
        of_result &= not (target.is_symlink() or (target / MANIFEST).exists())
        if of_result:
            destination, prefix = self._for_drawing(target.parent), f"{FIGURES}/"
        else:
            destination, prefix = Destination(target, "a set of figures", self._inputs), ""
        destination.require_free(prefix + name for name in figures.names)
        destination.write({prefix + name: image for name, image in figures.images()})
        return [target / name for name in figures.names]

    def _relocate(self, folder: Path) -> None:
        files, paths = dict(self.files), dict(self.run.get("paths", {}))
        for name in paths.keys() & files.keys():
            old, new = self._folder / name, folder / name
            files[name], paths[name] = relocated(files[name], paths[name], old, new)
        if paths:
            self.files, self.run = files, self.run | {"paths": paths}
        self._folder = folder.absolute()

    def _for_drawing(self, folder: Path) -> Destination:
        """A result from before manifests can be drawn again, and keeps what was drawn then."""
        unlisted = (folder / INDEX).is_file() and INDEX not in read_manifest(folder)
        return Destination(folder, OWNER, self._inputs, moves_aside=unlisted)

    def _report_files(self) -> dict[str, str]:
        # An earlier release stored whole paths.
        view = view_of(without_folders(self.run), self.tables, self.trajectories)
        tables = {f"tables/{name}": text for name, text in view.table_files().items()}
        return tables | {REPORT: view.page()}

    def _view(self) -> View:
        return view_of(self.run, self.tables, self.trajectories)

    def _repr_html_(self) -> str:
        return self._view().notebook()

    def __repr__(self) -> str:
        return self._view().text()
