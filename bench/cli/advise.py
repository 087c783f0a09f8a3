"""`splitbench advise`."""

from pathlib import Path
from typing import Any

from bench.cli import reading
from bench.cli.reading import REQUIRED, AsJson, Trends, option
from bench.cli.studies import Jobs, Out, _api, default_folder


@reading.passing_on(
    reading.OUTPUT,
    option("--setpoint COL|NUMBER", "The output's setpoint.", list[str], REQUIRED),
    option("--scan-time T", "How often the loop is run, such as '6 s'.", default=REQUIRED),
    *reading.TREND_OPTIONS,
    reading.LOADS,
    option("--price COL=X", "What a unit of an input costs an hour.", list[str], name="prices"),
    option("--test FILE", "A bump test of every input, to fit the model to.", list[Path]),
    option("--case CASE", "A linear model in place of the fit."),
    option("--today FILE", "Today's controller, as its table in a case file.", Path),
    option("--noise SD", "The standard deviation of the measurement's noise.", float),
    option("--budget N", "The evaluations for each candidate.", int, 60),
    option("--seed S", "The seed of the searches and of the sampled models.", int, 0),
)
def advise(
    data: Trends, *, jobs: Jobs = 1, out: Out = None, as_json: AsJson = False, **options: Any
) -> None:
    """From a recorded trend to settings, with the saving that they should give."""
    from bench.tools.advise import api
    from reports.advice.summary import Advice

    _api()  # it announces any compilation
    out = out or default_folder("advise", [str(data[0])])
    result = api.advise(data, out=out, jobs=jobs, **options)
    if as_json:
        advice = Advice(result.run["advice"])
        reading.print_json(advice.figures, advice.warnings)
    else:
        reading.print_screen(result, out)
