"""The options that commands share, and the one way in which a command declares its options."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from bench.cli.output import RESULTS

Command = Callable[..., None]

REQUIRED = Parameter.empty

CaseName = Annotated[str, typer.Argument(metavar="CASE", help="A built-in name or a TOML file.")]
Trends = Annotated[list[Path], typer.Argument(metavar="DATA...", help="The exported trend.")]


def option(
    usage: str, text: str, kind: Any = str, default: object = None, name: str = "", panel: str = ""
) -> Parameter:
    """`usage` is a flag and any value. `name` is the keyword in Python, if that is not the flag."""
    flag, _, metavar = usage.partition(" ")
    info = typer.Option(flag, metavar=metavar or None, help=text, rich_help_panel=panel or None)
    name = name or flag.removeprefix("--").replace("-", "_")
    return Parameter(
        name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, info]
    )


def passing_on(*options: Parameter) -> Callable[[Command], Command]:
    """Give a command these options. It receives those that have a value, as keywords."""

    def decorate(command: Command) -> Command:
        @wraps(command, ("__name__", "__doc__"))  # its annotations would overrule the options
        def with_options(**values: object) -> None:
            command(**{name: value for name, value in values.items() if value is not None})

        parameters = signature(command).parameters.values()
        arguments = [each for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
        with_options.__signature__ = Signature([*arguments, *options])  # type: ignore[attr-defined]
        return with_options

    return decorate


OUT = option("--out DIR", f"The result folder. By default, in {RESULTS}/.", Path)
JSON = option("--json", "Print the result as JSON.", bool, False, "as_json")
ONLY = option("--only LABEL,...", "Use only these controllers.")
CONTROLLERS = option(
    "--controller FILE.py[:Class]",
    "Add a controller of your own. May be repeated.",
    list[str],
    name="controllers",
)
SEED = option("--seed S", "The random seed. By default the case's.", int)
JOBS = option("--jobs N", "Local worker processes; -1 for every core.", int, 1)
FILE_OPTIONS = [
    option(usage, text, panel="Where the file is ambiguous")
    for usage, text in {
        "--time COL": "The column of times.",
        "--time-unit UNIT": "The unit of the times: ms, s, min, h, d, hh:mm or mm:ss.",
        "--sample-time T": "The time between rows where no column has it: 5, or '2 min'.",
        "--sheet NAME": "The sheet of a workbook.",
        "--date-order ORDER": "The order of the day and the month in dates: dmy or mdy.",
        "--decimal MARK": "The decimal mark: '.' or ','.",
        "--encoding NAME": "A code page, such as cp1251.",
    }.items()
]
OUTPUT = option("--output COL", "The measurement that is controlled.", default=REQUIRED)
MODE = option("--mode COL[=VALUE]", "The loop's mode, such as AUTO or MAN. VALUE means automatic.")
LOADS = option(
    "--disturbance COL", "A logged load. May be repeated.", list[str], name="disturbances"
)
TREND_OPTIONS = [
    option(usage, f"{text} May be repeated.", list[str])
    for usage, text in {
        "--raises COL": "An input that raises the output.",
        "--lowers COL": "An input that lowers the output.",
        "--when COL[=VALUE]": "Count only the time at which this is on, or has this value.",
        "--unless COL[=VALUE]": "Leave out the time at which this is on, or has this value.",
        "--limits COL=MIN:MAX": "An input's range. 100:0 is a reversed signal.",
    }.items()
] + [MODE, *FILE_OPTIONS]
