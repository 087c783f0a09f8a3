"""The options of every command that reads data files."""

from typing import Annotated, Any

import typer


def _setting(flag: str, metavar: str, text: str) -> Any:
    panel = "Where the file is ambiguous"
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)


TimeColumn = Annotated[str | None, _setting("--time", "COL", "The column of times.")]
TimeUnit = Annotated[
    str | None,
    _setting("--time-unit", "UNIT", "The unit of the times: ms, s, min, h, d, hh:mm or mm:ss."),
]
SampleTime = Annotated[
    str | None,
    _setting("--sample-time", "T", "The time between rows where no column has it: 5, or '2 min'."),
]
Sheet = Annotated[str | None, _setting("--sheet", "NAME", "The sheet of a workbook.")]
DateOrder = Annotated[str | None, _setting("--date-order", "ORDER", "dmy or mdy.")]
Decimal = Annotated[str | None, _setting("--decimal", "MARK", "The decimal mark: '.' or ','.")]
Encoding = Annotated[str | None, _setting("--encoding", "NAME", "A code page, such as cp1251.")]
