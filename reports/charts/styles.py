"""Colours, dashes and markers. Colour always stands for a controller; all else is grey."""

from collections.abc import Iterable
from dataclasses import dataclass

# Okabe and Ito's palette without its yellow and black, then two of Paul Tol's darker colours.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255")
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
    """A style for each label. Colours that run out return with another dash and marker."""
    styles = {}
    for number, label in enumerate(dict.fromkeys(labels)):
        lap, place = divmod(number, len(_COLOURS))
        marker = _MARKERS[(place + 3 * lap) % len(_MARKERS)]
        styles[label] = Style(_COLOURS[place], _DASHES[lap % len(_DASHES)], marker)
    return styles


def input_style(number: int, colour: str = INK) -> Style:
    return Style(colour, _DASHES[number % len(_DASHES)], _MARKERS[number % len(_MARKERS)])
