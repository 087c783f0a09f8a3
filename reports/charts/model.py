"""A chart, described without reference to a plotting library."""

from dataclasses import dataclass, field
from typing import Literal

from numpy.typing import ArrayLike

from reports.charts.styles import Style


@dataclass
class Series:
    """NaN in `x` and `y` breaks a line."""

    name: str
    x: ArrayLike
    y: ArrayLike
    style: Style
    # Whose toggle hides it.
    controller: str | None = None
    mode: Literal["lines", "markers", "lines+markers"] = "lines"
    width: float = 1.6
    marker_size: float = 10
    opacity: float = 1
    # If given, only about this many points get a marker.
    most_markers: int | None = None


@dataclass
class Level:
    """A line across a panel, at one value of an axis."""

    value: float
    style: Style


@dataclass
class Panel:
    """A pair of axes. Its title stands above it, and names the vertical axis."""

    title: str
    series: list[Series]
    height: int = 110
    levels: list[Level] = field(default_factory=list)
    # Values that the vertical axis must reach, whatever the series do.
    reach: tuple[float, ...] = ()
    # If given, the vertical axis has no scale: row n is drawn at y = n, from the top down.
    row_labels: list[str] | None = None
    log_y: bool = False


@dataclass
class Chart:
    """Panels stacked on one horizontal axis."""

    key: str
    title: str
    caption: str
    x_title: str
    panels: list[Panel]
    # The styles that do not stand for a controller.
    legend: dict[str, Style] = field(default_factory=dict)
    log_x: bool = False
    # Set where the horizontal axis is the run's time, which all such charts zoom together.
    time_span: tuple[float, float] | None = None
    # Vertical lines through all panels.
    uprights: list[Level] = field(default_factory=list)


def axis_title(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name
