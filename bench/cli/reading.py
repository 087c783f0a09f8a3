"""What the commands that read data files share: their options, and how they answer."""

import json
from collections.abc import Callable, Iterable
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from reports.result import Result

Command = Callable[..., None]

REQUIRED = Parameter.empty

Trends = Annotated[list[Path], typer.Argument(metavar="DATA...", help="The exported trend.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def option(
    usage: str, text: str, kind: Any = str, default: object = None, name: str = "", panel: str = ""
) -> Parameter:
    """`usage` is a flag and its value. `name` is the keyword in Python, if that is not the flag."""
    flag, metavar = usage.split()
    info = typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel or None)
    name = name or flag.removeprefix("--").replace("-", "_")
    return Parameter(
        name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, info]
    )


def passing_on(*options: Parameter) -> Callable[[Command], Command]:
    """Give a command these options too. It receives them as keywords for its Python function."""

    def decorate(command: Any) -> Command:
        data, *named, _ = signature(command).parameters.values()
        command.__signature__ = Signature([data, *options, *named])
        return command

    return decorate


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


def print_json(figures: object, warnings: Iterable[str]) -> None:
    typer.echo(json.dumps(figures, indent=2, allow_nan=False))
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)


def print_screen(result: "Result", out: Path) -> None:
    from reports.terminal import show

    show(result)
    typer.echo(f"\nWrote {out}.\nOpen {out / 'report.html'} in a browser.")
