"""What a controller says of its design, for the sheet and the report."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Annotated, Any, NamedTuple

from pydantic import Field, FiniteFloat, InstanceOf

from plants.dynamics.path import Path


class SheetTable(NamedTuple):
    """The keys of the rows are the printed headings."""

    rows: Sequence[Mapping[str, str | float]]
    remark: str = ""
    #: What `design --json` holds under the table's name, if not the rows.
    data: Any = None


class PILoop(NamedTuple):
    """The settings of one loop, from the error to `input` in physical units."""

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
    #: Numbers or lists of rows that follow from the settings. They are `derived` in run.json.
    figures: Mapping[str, Any] = MappingProxyType({})
    tables: Mapping[str, SheetTable] = MappingProxyType({})
    loops: Sequence[PILoop] = ()
