"""What a controller says of its design, for the sheet and the report."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Annotated, Any, NamedTuple

from pydantic import Field, FiniteFloat, InstanceOf

from plants.dynamics.path import Path


class SheetTable(NamedTuple):
    """A table on the design sheet."""

    rows: Sequence[Mapping[str, str | float]]
    """A dictionary for each row, whose keys are the printed headings."""
    remark: str = ""
    """A sentence that is printed with the table."""
    data: Any = None
    """What `design --json` holds under the table's name, if not the rows."""


class PILoop(NamedTuple):
    """The settings of one loop, from the error to `input` in physical units.

    Write `PILoop(input, gain, integral_time, derivative_time)`, where `input` is an input's name.
    The integral time is infinite for a P controller, and the derivative time is optional.
    """

    #: An input of the plant, or the block whose setpoint a cascade's outer loop sets.
    input: str
    gain: FiniteFloat
    #: Infinite for a P controller.
    integral_time: Annotated[float, Field(gt=0)]
    derivative_time: Annotated[FiniteFloat, Field(ge=0)] = 0.0
    derivative_filter: Annotated[FiniteFloat, Field(gt=1)] = 10.0
    #: In a network of blocks: the loop's block, and what that measures.
    block: str | None = None
    measure: str | None = None
    #: The loop that a cascade's outer loop acts through.
    inner: "PILoop | None" = None
    #: The time constant of a lag on the measurement.
    measurement_filter: Annotated[FiniteFloat, Field(ge=0)] = 0.0
    #: The model in its Smith predictor.
    predictor: InstanceOf[Path] | None = None
    #: Whether other inputs move with it. Its margins are then those for when they cannot.
    coupled: bool = False


class Description(NamedTuple):
    """What `describe_design` returns."""

    figures: Mapping[str, Any] = MappingProxyType({})
    """Numbers or lists of rows for the report. `run.json` holds them as `derived`."""
    tables: Mapping[str, SheetTable] = MappingProxyType({})
    """A `SheetTable` for each name."""
    loops: Sequence[PILoop] = ()
    """A `PILoop` for each loop on the first output. The sheet then gives the margins of each of
    these loops alone, also for a controller in plain Python.
    """
