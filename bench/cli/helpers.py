"""`list`, `new`, `check` and `design`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from bench.cli.options import CONTROLLERS, JSON, ONLY, CaseName, passing_on
from bench.cli.output import print_json
from bench.errors import InputError

_TEMPLATES = Path(__file__).parents[1] / "templates"

new = typer.Typer(help="Write a commented file that runs as it is.", no_args_is_help=True)
NewFile = Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        typer.echo(f"splitbench {metadata.version('splitbench')}")
        raise typer.Exit


def version(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def list_all() -> None:
    """List the built-in cases and the controller types."""
    from bench.case.builtin import builtin_cases, description_of
    from controllers.core.catalogue import catalogue

    groups = {
        "Cases": {name: description_of(file) for name, file in builtin_cases().items()},
        "Controller types": {name: entry.summary for name, entry in catalogue().items()},
    }
    width = max(len(name) for group in groups.values() for name in group)
    for title, group in groups.items():
        typer.echo(title)
        for name, summary in group.items():
            typer.echo(f"  {name:{width}}  {summary.partition('. ')[0].rstrip('.')}")


@new.command("case")
def new_case(file: NewFile) -> None:
    """Write a case file."""
    _copy_template("case.toml", file)
    typer.echo(f"Wrote {file}. Next: splitbench run {shlex.quote(str(file))}")


@new.command("controller")
def new_controller(file: NewFile) -> None:
    """Write a PI controller in plain Python."""
    if file.suffix != ".py":
        raise InputError(f"{file}: a controller is a Python file. Name it {file.stem}.py.")
    _copy_template("controller.py", file)
    name = shlex.quote(str(file))
    typer.echo(f"Wrote {file}. Next:\n  splitbench check {name}")
    typer.echo(f"  splitbench run room4 --controller {name}")


def _copy_template(name: str, file: Path) -> None:
    from reports.manifest import Destination

    if file.is_dir():
        raise InputError(f"{file} is a folder. Give a file's name.")
    Destination(file.parent, "a template").write({file.name: (_TEMPLATES / name).read_bytes()})


def check(
    file: Annotated[str, typer.Argument(metavar="FILE.py[:Class]", help="Your controller.")],
    case: Annotated[
        str | None,
        typer.Option("--case", metavar="CASE", help="Check on this case, for a plant of your own."),
    ] = None,
) -> None:
    """Check a controller's limits, reset, determinism and finite output."""
    from bench.tools import check as contract

    findings = contract.check(file, case)
    for row in findings.itertuples():
        typer.echo(f"{'ok    ' if row.passed else 'FAILED'}  {row.controller}: {row.check}")
        if row.message:
            typer.echo(f"        {row.message}")
    if not findings["passed"].all():
        raise typer.Exit(1)


@passing_on(ONLY, CONTROLLERS, JSON)
def design(case: CaseName, *, as_json: bool, **options: Any) -> None:
    """Print the settings to type into a control system."""
    from bench.tools.sheet.sheet import design_sheet
    from bench.tools.sheet.text import sheet_text

    sheet = design_sheet(case, **options)
    if as_json:
        print_json(sheet)
    else:
        typer.echo(sheet_text(sheet))
    if any(controller["status"] != "ok" for controller in sheet["controllers"].values()):
        raise typer.Exit(1)
