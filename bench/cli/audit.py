"""`splitbench audit`."""

from typing import Any

import typer

from bench.cli import reading
from bench.cli.reading import AsJson, Trends, option
from bench.cli.studies import Added, Jobs, Only, Out, Seed, _api, default_folder


@reading.passing_on(
    reading.OUTPUT,
    option("--setpoint COL|NUMBER", "The output's setpoint. Give it twice for a band.", list[str]),
    *reading.TREND_OPTIONS,
    option("--case CASE", "Run this case's controllers on the recorded load."),
    option("--samples N", "The models to sample for the replay's uncertainty.", int),
)
def audit(
    data: Trends,
    *,
    only: Only = None,
    controllers: Added = None,
    seed: Seed = None,
    jobs: Jobs = 1,
    out: Out = None,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Score a recorded trend, and say what is wrong with the loop."""
    from bench.tools.audit import api
    from reports.audit.summary import Audit

    _api()  # it announces any compilation
    out = out or default_folder("audit", [str(data[0])])
    result = api.audit(
        data, controllers=controllers or (), only=only, seed=seed, out=out, jobs=jobs, **options
    )
    if as_json:
        audited = Audit.of(result.run, result._view().cases)
        reading.print_json(result.run["audit"], audited.warnings)
    else:
        reading.print_screen(result, out)
    if not result.ok:
        raise typer.Exit(1)
