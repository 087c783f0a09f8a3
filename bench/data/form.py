"""What the user says about a file, where the file itself leaves it open."""

from dataclasses import dataclass

from bench.data.cells import DecimalMark
from bench.data.dates import DateOrder


@dataclass(frozen=True)
class Form:
    time: str | int | None = None
    time_unit: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sample_time: float | str | None = None  # in time_unit, or a text with a unit: "5 min"
    sheet: str | int | None = None
