"""The case file's `[switching]` table: what matters most, and which input controls what."""

from typing import Annotated

from pydantic import Field

from controllers.design.settings import Table


class Switching(Table):
    """Names are checked against the plant in `priorities.py`."""

    priorities: Annotated[list[str], Field(min_length=1)]
    """Most important first. `Y` is an output's setpoint, and `Y.min` and `Y.max` are its limits.
    The inputs' limits outrank them all.
    """
    pairing: dict[str, str | list[str]]
    """`pairing.Y` is the input that controls Y, or a list of inputs in their order of use."""
    saturates: list[str] | None = None
    """The input limits, such as `"air.max"`, that are likely to be reached at steady state. By
    default, the one that lies nearest to its nominal value, as a share of the range.
    """
