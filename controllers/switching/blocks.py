"""The blocks of a structure, as a case file gives them. Each says what it drives."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import ValidationError, model_validator

from controllers.design.errors import SettingError
from controllers.design.settings import NonNegative, Number, Positive, Table
from controllers.design.simc import TuningRule
from plants.spelling import suggest

# A constant, or the name of something that can be read.
Reading = Number | str


class Block(Table):
    type: str

    @property
    def outlets(self) -> list[str]:
        """The inputs and blocks that it drives."""
        return [vars(self)["drives"]]


class Signal(Block):
    """Passes on a reading. Without one, it holds what it drives at rest."""

    drives: str
    """An input or another block."""
    value: Reading | None = None
    """A number or a signal. By default, the resting value of what the block drives."""


class Selector(Block):
    drives: str
    """An input or another block."""


class Ratio(Block):
    drives: str
    """An input or another block."""
    flow: str
    """The signal that is multiplied."""
    ratio: Number | None = None
    """The factor; by default the nominal one. A block that drives this one sets the factor."""


class Tracking(Block):
    """A PI controller with one outlet, which tracks what becomes of its suggestion."""

    drives: str
    """An input, a selector, or a block whose setpoint this one sets."""
    gain: Number | None = None
    """Kc. Alone, it makes a P controller. By default the block is tuned by SIMC."""
    integral_time: Positive | None = None
    """τI."""
    tracking_time: Positive | None = None
    """How fast the integral follows what became of the suggestion. By default τI."""
    min: Number | None = None
    """The lowest value that the block may suggest."""
    max: Number | None = None
    """The highest value that the block may suggest."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.gain == 0:
            raise ValueError("gain = 0 never moves anything. Give another gain.")
        if self.gain is None and self.integral_time is not None:
            raise ValueError("integral_time needs a gain. Give both, or neither.")
        for key in ("closed_loop_time", "position_time"):
            if self.gain is not None and vars(self).get(key) is not None:
                raise ValueError(f"give {key} or gain, but not both.")
        if self.gain is not None and self.integral_time is None and self.tracking_time:
            raise ValueError("tracking_time needs integral action. Give an integral_time too.")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError(f"min = {self.min:g} is not below max = {self.max:g}. Lower it.")
        return self


class Loop(Tracking):
    measure: str
    """The signal to control."""
    setpoint: Reading | None = None
    """A number or a signal. By default the output's setpoint, kept within its limits."""
    closed_loop_time: NonNegative | None = None
    """τc for the SIMC tuning, which is made with any inner loop closed."""
    bias: Number | None = None
    """The suggestion at zero error, before any integral action."""


class Position(Tracking):
    primary: str
    """The input to hold at `target`. Another block must control an output with it."""
    target: Number
    """The value at which the primary is held."""
    position_time: Positive | None = None
    """The closed-loop time of this slow loop."""


class Sequenced(Block):
    """One output's controller over several outlets, which it uses in the order given."""

    measure: str
    """The signal to control."""
    drives: list[str] | str
    """Inputs or blocks, in their order of use. Whatever its place, a running input with a price is
    turned down before a shut one starts against it.
    """
    setpoint: Reading | None = None
    """A number or a signal. By default the output's setpoint."""
    borrows: list[str] | str = []
    """Min or max selectors that are shared with less important loops, and are used last."""
    reversing: list[str] | str = []
    """Inputs that rest at a limit and whose effect changes sign with the load, so that leaving the
    limit helps in both directions.
    """
    tuning: dict[str, TuningRule] = {}
    """`tuning.NAME` tunes one entry of `drives` or `borrows`, as the case's `tuning.U` does."""

    @property
    def outlets(self) -> list[str]:
        return listed(self.drives) + listed(self.borrows)


class SplitRange(Sequenced):
    integral_time: Positive | None = None
    """The common τI, as for the type `split-range`."""
    matching: Literal["slow", "fast"] = "slow"
    """As for the type `split-range`."""


class Baton(Sequenced):
    antiwindup: Literal["reset", "back-calculation"] = "reset"
    """As for the type `baton`."""
    tracking_gain: Positive | None = None
    """As for the type `baton`."""


TYPES: dict[str, type[Block]] = {
    "pi": Loop,
    "min": Selector,
    "max": Selector,
    "mid": Selector,
    "split-range": SplitRange,
    "baton": Baton,
    "valve-position": Position,
    "ratio": Ratio,
    "signal": Signal,
}


def listed(names: list[str] | str) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def read_block(name: str, table: Mapping[str, Any]) -> Block:
    kind = table.get("type")
    if not isinstance(kind, str) or kind not in TYPES:
        fault = "is missing" if kind is None else f"= {kind!r} is no type of block"
        raise SettingError(f"blocks.{name}.type {fault}. {suggest(str(kind), TYPES)}")
    try:
        return TYPES[kind].model_validate(table)
    except ValidationError as error:
        raise SettingError(_explained(f"blocks.{name}", kind, error.errors()[0])) from None


def _explained(where: str, kind: str, fault: Any) -> str:
    # Outside `tuning`, what follows the key is pydantic's name for one of its possible forms.
    keys = fault["loc"][: 3 if fault["loc"][:1] == ("tuning",) else 1]
    where = ".".join([where, *map(str, keys)])
    if fault["type"] == "unknown_key":
        key, valid = fault["ctx"]["key"], fault["ctx"]["valid"]
        return f"{where}.{key} is no key of a {kind} block. {suggest(str(key), valid)}"
    if fault["type"] == "missing":
        return f"{where} is missing. A {kind} block needs it."
    if fault["type"] == "value_error":
        return f"{where}: {fault['ctx']['error']}"
    return f"{where} = {fault['input']!r}: {fault['msg'].replace('Input', 'it', 1)}."
