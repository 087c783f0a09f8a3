"""Hours from the start of a trend, as a reader says them."""

from datetime import datetime, timedelta

from reports.text import format_number


def length(hours: float) -> str:
    if hours >= 2 or not hours:
        return f"{format_number(hours, 3)} h"
    minutes = 60 * hours
    return f"{format_number(minutes, 3)} min" if minutes >= 2 else f"{60 * minutes:.3g} s"


def moment(hours: float, origin: datetime | None) -> str:
    if origin is None:
        return f"{hours:.1f} h" if hours >= 10 else length(hours)
    return f"{origin + timedelta(hours=hours, seconds=0.5):%Y-%m-%d %H:%M}"


def stretch(start: float, end: float, origin: datetime | None) -> str:
    return f"from {moment(start, origin)} to {moment(end, origin)}"
