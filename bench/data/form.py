"""What the user says about a file, where the file itself leaves it open."""

from dataclasses import dataclass
from typing import Literal

from bench.data.cells import SECONDS_PER_UNIT, DecimalMark, number_and_unit, time_unit_named
from bench.errors import InputError

DateOrder = Literal["dmy", "mdy"]


@dataclass(frozen=True)
class Form:
    time: str | int | None = None
    time_unit: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sample_time: float | str | None = None  # in time_unit, or a text with a unit: "5 min"
    sheet: str | int | None = None

    def check(self, source: str) -> None:
        for key, is_valid, remedy in (
            ("decimal", self.decimal in (".", ","), 'Set it to "." or ",".'),
            ("date_order", self.date_order in ("dmy", "mdy"), 'Set it to "dmy" or "mdy".'),
            (
                "time_unit",
                time_unit_named(str(self.time_unit)),
                "Choose from: ns, us, ms, s, min, h, d, hh:mm, mm:ss.",
            ),
            ("sample_time", self.interval(), 'Give a positive number, or one such as "5 min".'),
            ("sample_time", self.time is None, "Set either that or time (--time), and not both."),
        ):
            if (value := getattr(self, key)) is not None and not is_valid:
                flag = key.replace("_", "-")
                raise InputError(f"{source}: {key} (--{flag}) is '{value}'. {remedy}")

    def interval(self) -> tuple[float, str | None] | None:
        """The sample time and its unit, if it is a valid one."""
        number, word = number_and_unit(str(self.sample_time).strip(), ".") or ("0", "")
        word = word or self.time_unit or ""
        unit = time_unit_named(word)
        is_valid = 1e-12 < float(number) < 1e12 and (not word or unit in SECONDS_PER_UNIT)
        return (float(number), unit) if is_valid else None
