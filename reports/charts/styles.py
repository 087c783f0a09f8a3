"""Colours, dashes and markers. Colour always stands for a controller; all else is grey."""

from collections.abc import Iterable
from dataclasses import dataclass

# Okabe and Ito's palette without its yellow and black, then two of Paul Tol's darker colours.
_PLAIN = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255")
# Each of these is as far as can be, in the Oklab space, from all before it.
_FURTHER = (
    "#005500", "#44dd44", "#8833dd", "#cc1199", "#776622", "#ff77ff", "#aa77ff", "#663300",
    "#ff3366", "#0044dd", "#00ccaa", "#bb0000", "#88aa00", "#886699", "#3388ff", "#ff9999",
)  # fmt: skip
_COLOURS = _PLAIN + _FURTHER
_MARKERS = (
    "circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "x", "star",
)  # fmt: skip
# Lengths of ink and gap, in pixels.
_DASHES = ((), (7, 3), (2, 2), (9, 3, 2, 3), (14, 4))

INK = "#1f2933"
GREY = "#66727f"
GRID = "#e7ebef"


@dataclass(frozen=True)
class Style:
    colour: str
    dash: tuple[int, ...] = ()
    marker: str | None = None


SETPOINT = Style(INK, (5, 3))
LIMIT = Style(GREY, (2, 2))
DISTURBANCE = Style(GREY)
FORESIGHT = Style(INK, (5, 3))
REACTION = Style(GREY, (2, 2))


def controller_styles(labels: Iterable[str]) -> dict[str, Style]:
    """A style for each label. After the plain colours, each has a dash as well as its colour."""
    styles = {}
    for number, label in enumerate(dict.fromkeys(labels)):
        lap, place = divmod(number, len(_COLOURS))
        dash = 0 if number < len(_PLAIN) else 1 + (place + lap) % (len(_DASHES) - 1)
        marker = _MARKERS[(number + number // len(_MARKERS)) % len(_MARKERS)]
        styles[label] = Style(_COLOURS[place], _DASHES[dash], marker)
    return styles


def input_style(number: int, colour: str = INK) -> Style:
    return Style(colour, _DASHES[number % len(_DASHES)], _MARKERS[number % len(_MARKERS)])
