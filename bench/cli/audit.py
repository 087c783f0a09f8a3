"""`splitbench audit`."""

from pathlib import Path
from typing import Any

import typer

from bench.cli import output
from bench.cli.options import (
    CONTROLLERS,
    JOBS,
    JSON,
    ONLY,
    OUT,
    OUTPUT,
    SEED,
    TREND_OPTIONS,
    Trends,
    option,
    passing_on,
)


@passing_on(
    OUTPUT,
    option("--setpoint COL|NUMBER", "The output's setpoint. Give it twice for a band.", list[str]),
    *TREND_OPTIONS,
    option("--case CASE", "Run this case's controllers on the recorded load."),
    option("--samples N", "The models to sample for the replay's uncertainty.", int),
    ONLY,
    CONTROLLERS,
    SEED,
    JOBS,
    OUT,
    JSON,
)
def audit(data: Trends, *, as_json: bool, out: Path | None = None, **options: Any) -> None:
    """Score a recorded trend, and say what is wrong with the loop."""
    from bench.tools.audit import api
    from reports.views import AuditView

    output.announce_compiling()
    out = out or output.default_folder("audit", [str(data[0])])
    result = api.audit(data, out=out, **options)
    if as_json:
        audited = AuditView(result.run, result.tables, result.trajectories).audit
        output.print_json(result.run["audit"], audited.warnings)
    else:
        output.print_screen(result, out)
    if not result.ok:
        raise typer.Exit(1)
