"""`run`, `tune`, `robustness`, `suite` and `report`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bench.arguments import require_choice
from bench.cli.options import (
    CONTROLLERS,
    JOBS,
    ONLY,
    OUT,
    REQUIRED,
    SEED,
    CaseName,
    option,
    passing_on,
)
from bench.cli.output import announce_compiling, default_folder, print_screen
from bench.errors import InputError

if TYPE_CHECKING:
    from reports.result import Result

_FIGURE_FORMATS = ("svg", "pdf", "png")

_Cases = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="CASE", help="Built-in names or TOML files. By default, the published ones."
    ),
]
_METRICS = option(
    "--metric FILE.py[:NAME]",
    "Add a metric of your own. May be repeated.",
    list[str],
    name="metrics",
)
_SCHEDULER = option("--scheduler ADDRESS", "Run on this Dask cluster.")
_TRAJECTORIES = option(
    "--trajectories KIND", "The signals to keep: thinned, full or none.", default="thinned"
)
_STUDY_OPTIONS = (OUT, ONLY, CONTROLLERS, _METRICS, JOBS, _SCHEDULER)


@passing_on(OUT, ONLY, CONTROLLERS, _TRAJECTORIES, _METRICS, JOBS, _SCHEDULER)
def run(cases: _Cases = None, *, out: Path | None = None, **options: Any) -> None:
    """Compare the controllers of each case."""
    out = out or default_folder("run", cases or ["published"])
    _finish(_api().run(*(cases or ()), out=out, **options), out)


@passing_on(
    option("--budget N", "Evaluations for each controller.", int, REQUIRED),
    option(
        "--objective NAME",
        "The metric to minimise, such as iae or total_cost. By default the case's.",
    ),
    option("--ms X", "The highest Ms: 1.7 unless the case says. inf asks for stability.", float),
    option(
        "--travel X",
        "The most input travel, as a multiple of the reference's: 3 unless the case says. inf for "
        "no limit.",
        float,
    ),
    SEED,
    option("--seeds N", "Independent searches for each controller.", int, 1),
    *_STUDY_OPTIONS,
)
def tune(case: CaseName, *, out: Path | None = None, **options: Any) -> None:
    """Tune every controller with the same effort."""
    api, out = _api(), out or default_folder("tune", [case])
    with _resumable():
        result = api.tune(case, out=out, **options)
    _finish(result, out)


@passing_on(
    option("--samples N", "The number of random plants.", int, REQUIRED), SEED, *_STUDY_OPTIONS
)
def robustness(case: CaseName, *, out: Path | None = None, **options: Any) -> None:
    """Monte Carlo over plant error and noise, with the same draws for every controller."""
    api, out = _api(), out or default_folder("robustness", [case])
    with _resumable():
        result = api.robustness(case, out=out, **options)
    _finish(result, out)


@passing_on(
    option("--size KIND", "quick for 20 plants, or full for 200.", str, "quick"),
    option(
        "--clock KIND",
        "The sample time of all controllers: fast is a tenth of each plant's fastest loop time, "
        "and slow is a half.",
        default="fast",
    ),
    option("--plants N", "Just the first N plants, in place of --size.", int),
    option(
        "--budget N",
        "Evaluations for each setting that a controller may tune: 32 by default. With another "
        "number, the built-in controllers are tuned afresh too.",
        int,
    ),
    option("--seed S", "The seed of the plants and the tuning.", int, 0),
    OUT,
    ONLY,
    CONTROLLERS,
    option(
        "--with DIR",
        "Add the controllers of another suite result, without their code. May be repeated.",
        list[Path],
        name="with_",
    ),
    option(
        "--retune",
        "Tune the built-in controllers afresh, and ignore the shipped settings.",
        bool,
        False,
    ),
    option("--jobs N", "Local workers. By default, every core.", int),
    _SCHEDULER,
)
def suite(*, size: str, clock: str, out: Path | None = None, **options: Any) -> None:
    """Tune and rank every controller, and yours, on generated plants."""
    names = [size] if clock == "fast" else [size, clock]
    names += [f"{key}{options[key]}" for key in ("plants", "budget", "seed") if options.get(key)]
    api, out = _api(), out or default_folder("suite", names)
    options.setdefault("jobs", 1 if options.get("scheduler") else -1)
    with _resumable():
        result = api.suite(size, clock=clock, out=out, **options)
    _finish(result, out)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    figures: Annotated[
        str | None, typer.Option(metavar="FORMAT,...", help="Also write figures: svg, pdf, png.")
    ] = None,
) -> None:
    """Draw the report again from stored results."""
    formats = [name.strip().lower() for name in figures.split(",")] if figures else []
    for name in formats:
        require_choice("--figures", name, _FIGURE_FORMATS)
    from reports import Result, ResultError

    try:
        result = Result.load(folder)
    except ResultError as error:
        raise InputError(str(error)) from None
    typer.echo(f"Wrote {result.write_report(folder, formats)}")
    if formats:
        typer.echo(f"Wrote the figures in {folder / 'figures'}")


def _api() -> ModuleType:
    from bench.studies import api

    announce_compiling()
    return api


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        typer.echo("Stopped. The same command resumes from the work that was finished.", err=True)
        raise typer.Exit(130) from None


def _finish(result: "Result", out: Path) -> None:
    print_screen(result, out, gap="")
    if not result.ok:
        raise typer.Exit(1)
