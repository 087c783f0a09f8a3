"""Where the commands write, and what they print."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from reports.files import safe_name

if TYPE_CHECKING:
    from reports.result import Result

RESULTS = Path("splitbench-results")


def default_folder(command: str, cases: list[str]) -> Path:
    return RESULTS / safe_name("-".join([command, *(Path(case).stem for case in cases)]))


def announce_compiling() -> None:
    from plants.jit.compiled import on_first_compilation

    notice = "Compiling the simulation. Later runs reuse the compiled code."
    on_first_compilation(lambda: print(notice, file=sys.stderr))


def print_json(figures: object, warnings: Iterable[str] = ()) -> None:
    typer.echo(json.dumps(figures, indent=2, allow_nan=False))
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)


def print_screen(result: "Result", out: Path, gap: str = "\n") -> None:
    from reports.terminal import show

    show(result)
    typer.echo(f"{gap}Wrote {out}.\nOpen {out / 'report.html'} in a browser.")
