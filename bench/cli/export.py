"""`export`."""

from pathlib import Path
from typing import Annotated

import typer

from bench.cli.studies import RESULTS, Added, CaseName, Only, default_folder


def export(
    case: CaseName,
    only: Only = None,
    controllers: Added = None,
    format: Annotated[
        str,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="The language: st, plcopen-xml, beremiz-xml or c. An MPC needs c.",
        ),
    ] = "st",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help=f"The folder. By default, in {RESULTS}/.")
    ] = None,
    bits: Annotated[
        int,
        typer.Option(metavar="N", help="The length of a real number: 64 or 32. An MPC needs 64."),
    ] = 64,
    wired: Annotated[
        bool,
        typer.Option(
            "--wired", help="Make the settings and the manual values pins of the block. Not for C."
        ),
    ] = False,
) -> None:
    """Write a controller as Structured Text, PLCopen XML or C, with test vectors."""
    from bench.tools.export import api

    out = out or default_folder("export", [case])
    written = api.export(
        case,
        controllers=controllers or (),
        only=only,
        format=format,
        out=out,
        bits=bits,
        wired=wired,
    )
    for text in written["warnings"]:
        typer.echo(f"Warning: {text}")
    for name in written["files"]:
        typer.echo(f"Wrote {out / name}")
