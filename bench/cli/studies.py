"""`run`, `tune`, `robustness`, `suite` and `report`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Annotated

import typer

from bench.errors import InputError, suggest

if TYPE_CHECKING:
    from reports.result import Result

RESULTS = Path("splitbench-results")
_FIGURE_FORMATS = ("svg", "pdf", "png")

CaseName = Annotated[str, typer.Argument(metavar="CASE", help="A built-in name or a TOML file.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help=f"The result folder. By default, in {RESULTS}/.")
]
Only = Annotated[str | None, typer.Option(metavar="LABEL,...", help="Use only these controllers.")]
Added = Annotated[
    list[str] | None,
    typer.Option(
        "--controller",
        metavar="FILE.py[:Class]",
        help="Add a controller of your own. May be repeated.",
    ),
]
AddedMetrics = Annotated[
    list[str] | None,
    typer.Option(
        "--metric", metavar="FILE.py[:NAME]", help="Add a metric of your own. May be repeated."
    ),
]
Seed = Annotated[
    int | None, typer.Option(metavar="S", help="The random seed. By default the case's.")
]
Jobs = Annotated[int, typer.Option(metavar="N", help="Local worker processes; -1 for every core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def run(
    cases: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="CASE",
            help="Built-in names or TOML files. By default, the published ones.",
        ),
    ] = None,
    out: Out = None,
    only: Only = None,
    controllers: Added = None,
    trajectories: Annotated[
        str, typer.Option(metavar="KIND", help="The signals to keep: thinned, full or none.")
    ] = "thinned",
    metrics: AddedMetrics = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Compare the controllers of each case."""
    api = _api()
    out = out or default_folder("run", cases or ["published"])
    result = api.run(
        *(cases or ()),
        controllers=controllers or (),
        only=only,
        out=out,
        trajectories=trajectories,
        metrics=metrics or (),
        jobs=jobs,
        scheduler=scheduler,
    )
    _finish(result, out)


def tune(
    case: CaseName,
    budget: Annotated[int, typer.Option(metavar="N", help="Evaluations for each controller.")],
    objective: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The metric to minimise, such as iae or total_cost. By default the case's.",
        ),
    ] = None,
    ms: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="The highest Ms: 1.7 unless the case says. inf asks for stability."
        ),
    ] = None,
    travel: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="The most input travel, as a multiple of the reference's: 3 unless the case "
            "says. inf for no limit.",
        ),
    ] = None,
    seed: Seed = None,
    seeds: Annotated[
        int, typer.Option(metavar="N", help="Independent searches for each controller.")
    ] = 1,
    out: Out = None,
    only: Only = None,
    controllers: Added = None,
    metrics: AddedMetrics = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Tune every controller with the same effort."""
    api = _api()
    out = out or default_folder("tune", [case])
    with _resumable():
        result = api.tune(
            case,
            budget,
            objective=objective,
            ms=ms,
            travel=travel,
            seed=seed,
            seeds=seeds,
            controllers=controllers or (),
            only=only,
            out=out,
            metrics=metrics or (),
            jobs=jobs,
            scheduler=scheduler,
        )
    _finish(result, out)


def robustness(
    case: CaseName,
    samples: Annotated[int, typer.Option(metavar="N", help="The number of random plants.")],
    seed: Seed = None,
    out: Out = None,
    only: Only = None,
    controllers: Added = None,
    metrics: AddedMetrics = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Monte Carlo over plant error and noise, with the same draws for every controller."""
    api = _api()
    out = out or default_folder("robustness", [case])
    with _resumable():
        result = api.robustness(
            case,
            samples,
            seed=seed,
            controllers=controllers or (),
            only=only,
            out=out,
            metrics=metrics or (),
            jobs=jobs,
            scheduler=scheduler,
        )
    _finish(result, out)


def suite(
    size: Annotated[
        str, typer.Option(metavar="KIND", help="quick for 20 plants, or full for 200.")
    ] = "quick",
    clock: Annotated[
        str,
        typer.Option(
            metavar="KIND",
            help="The sample time of all controllers: fast is a tenth of each plant's fastest "
            "loop time, and slow is a half.",
        ),
    ] = "fast",
    plants: Annotated[
        int | None, typer.Option(metavar="N", help="Just the first N plants, in place of --size.")
    ] = None,
    budget: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Evaluations for each setting that a controller may tune: 16 by default. With "
            "another number, the built-in controllers are tuned afresh too.",
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="S", help="The seed of the plants and the tuning.")
    ] = 0,
    out: Out = None,
    only: Only = None,
    controllers: Added = None,
    others: Annotated[
        list[Path] | None,
        typer.Option(
            "--with",
            metavar="DIR",
            help="Add the controllers of another suite result, without their code. May be "
            "repeated.",
        ),
    ] = None,
    retune: Annotated[
        bool,
        typer.Option(
            "--retune",
            help="Tune the built-in controllers afresh, and ignore the shipped settings.",
        ),
    ] = False,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Local workers. By default, every core.")
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Tune and rank every controller, and yours, on generated plants."""
    api = _api()
    given = {"plants": plants, "budget": budget, "seed": seed}
    names = [size] if clock == "fast" else [size, clock]
    names += [f"{option}{value}" for option, value in given.items() if value]
    out = out or default_folder("suite", names)
    with _resumable():
        result = api.suite(
            size,
            clock=clock,
            plants=plants,
            budget=budget,
            seed=seed,
            controllers=controllers or (),
            only=only,
            with_=others or (),
            retune=retune,
            out=out,
            jobs=(1 if scheduler else -1) if jobs is None else jobs,
            scheduler=scheduler,
        )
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
        if name not in _FIGURE_FORMATS:
            raise InputError(f"--figures {name} is not valid. {suggest(name, _FIGURE_FORMATS)}")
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
    from plants.jit.compiled import on_first_compilation

    notice = "Compiling. This takes some seconds, and is kept for later runs."
    on_first_compilation(lambda: print(notice, file=sys.stderr))
    return api


def default_folder(command: str, cases: list[str]) -> Path:
    from reports.files import safe_name

    return RESULTS / safe_name("-".join([command, *(Path(case).stem for case in cases)]))


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        typer.echo("Stopped. The same command resumes from the work that was finished.", err=True)
        raise typer.Exit(130) from None


def _finish(result: "Result", out: Path) -> None:
    from reports.terminal import show

    show(result)
    typer.echo(f"Wrote {out}.\nOpen {out / 'report.html'} in a browser.")
    if not result.ok:
        raise typer.Exit(1)
