"""`export`."""

from pathlib import Path
from typing import Any

import typer

from bench.cli.options import CONTROLLERS, ONLY, CaseName, option, passing_on
from bench.cli.output import RESULTS, default_folder


@passing_on(
    ONLY,
    CONTROLLERS,
    option(
        "--format FORMAT",
        "The language: st, plcopen-xml, beremiz-xml or c. An MPC needs c.",
        default="st",
    ),
    option("--out DIR", f"The folder. By default, in {RESULTS}/.", Path),
    option("--bits N", "The length of a real number: 64 or 32. An MPC needs 64.", int, 64),
    option(
        "--wired",
        "Make the settings and the manual values pins of the block. Not for C.",
        bool,
        False,
    ),
)
def export(case: CaseName, *, out: Path | None = None, **options: Any) -> None:
    """Write a controller as Structured Text, PLCopen XML or C, with test vectors."""
    from bench.tools.export import api

    out = out or default_folder("export", [case])
    written = api.export(case, out=out, **options)
    for text in written["warnings"]:
        typer.echo(f"Warning: {text}")
    for name in written["files"]:
        typer.echo(f"Wrote {out / name}")
