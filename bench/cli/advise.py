"""`splitbench advise`."""

from pathlib import Path
from typing import Any

from bench.cli import output
from bench.cli.options import (
    JOBS,
    JSON,
    LOADS,
    OUT,
    OUTPUT,
    REQUIRED,
    TREND_OPTIONS,
    Trends,
    option,
    passing_on,
)


@passing_on(
    OUTPUT,
    option("--setpoint COL|NUMBER", "The output's setpoint.", list[str], REQUIRED),
    option("--scan-time T", "How often the loop is run, such as '6 s'.", default=REQUIRED),
    *TREND_OPTIONS,
    LOADS,
    option("--price COL=X", "What a unit of an input costs an hour.", list[str], name="prices"),
    option("--test FILE", "A bump test of every input, to fit the model to.", list[Path]),
    option("--case CASE", "A linear model in place of the fit."),
    option("--today FILE", "Today's controller, as its table in a case file.", Path),
    option("--noise SD", "The standard deviation of the measurement's noise.", float),
    option("--budget N", "The evaluations for each candidate.", int, 60),
    option("--seed S", "The seed of the searches and of the sampled models.", int, 0),
    JOBS,
    OUT,
    JSON,
)
def advise(data: Trends, *, as_json: bool, out: Path | None = None, **options: Any) -> None:
    """From a recorded trend to settings, with the saving that they should give."""
    from bench.tools.advise import api
    from reports.advice.summary import Advice

    output.announce_compiling()
    out = out or output.default_folder("advise", [str(data[0])])
    result = api.advise(data, out=out, **options)
    if as_json:
        advice = Advice(result.run["advice"])
        output.print_json(advice.figures, advice.warnings)
    else:
        output.print_screen(result, out)
