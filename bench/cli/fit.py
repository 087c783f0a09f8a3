"""`splitbench fit`."""

import os
import shlex
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer

from bench.cli.options import FILE_OPTIONS, JSON, LOADS, MODE, REQUIRED, option, passing_on
from bench.cli.output import print_json

_COLUMN = "a name, a position from 1 or a tag."
_Files = Annotated[list[Path], typer.Argument(metavar="DATA...", help="Files to join on time.")]


@passing_on(
    option("--input COL", f"An input: {_COLUMN} May be repeated.", list[str], REQUIRED, "inputs"),
    option("--output COL", f"The output: {_COLUMN}", default=REQUIRED),
    LOADS,
    option("--setpoint COL", "The setpoint's column, for data under feedback."),
    MODE,
    *FILE_OPTIONS,
    option("--out CASE", "The case to write. By default a new one, named after DATA.", Path),
    JSON,
)
def fit(data: _Files, *, as_json: bool = False, out: Path | None = None, **options: Any) -> None:
    """Fit a model of each input's effect to a test or a trend, and write a case file."""
    from bench.tools.fit.api import fit as fit_model
    from bench.tools.fit.result import destination_of

    case = out or _unused_case_path(data[0].stem)
    plot = _plot_path(case)
    with destination_of(case, data) as destination:
        destination.require_free([case.name, plot.name])
    result = fit_model(data, **options)
    with destination_of(case, data) as destination:
        destination.write({case.name: result.case_text(), plot.name: result.plot_png()})
    if as_json:
        report = result.as_dict() | {"case": str(case), "plot": str(plot)}
        print_json(report, result.warnings)
    else:
        typer.echo(f"{result}\n\nWrote {case} and {plot}. Check the inputs' limits, then:")
        typer.echo(f"  splitbench run {shlex.quote(str(case))}")


def _plot_path(case: Path) -> Path:
    return case.parent / f"{case.stem}-fit.png"


def _unused_case_path(stem: str) -> Path:
    """An earlier case may hold the user's edits, so it is never overwritten unasked."""
    paths = (Path(f"{stem}.toml" if n == 1 else f"{stem}-{n}.toml") for n in count(1))
    return next(path for path in paths if not any(map(os.path.lexists, (path, _plot_path(path)))))
