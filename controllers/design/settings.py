"""A controller's settings are the arguments of its `__init__`, checked by their annotations."""

import inspect
from functools import cache
from typing import Annotated, Any, get_type_hints

from pydantic import BaseModel, ConfigDict, Field, StrictBool, create_model, model_validator
from pydantic_core import PydanticCustomError

Number = Annotated[float, Field(allow_inf_nan=False, strict=True)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]


class Table(BaseModel):
    """A table of a case file, in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        # pydantic's own error does not say which keys are valid.
        valid = _keys_of(cls)
        for key in given if isinstance(given, dict) else ():
            if key not in valid:
                context = {"key": str(key), "valid": valid}
                raise PydanticCustomError("unknown_key", "unknown key '{key}'", context)
        return given


@cache
def _keys_of(table: type[Table]) -> list[str]:
    return [field.alias or name for name, field in table.model_fields.items()]


@cache
def settings_model(controller: type) -> type[Table]:
    """The settings of a controller class. `**settings` takes in those of its parent."""
    fields: dict[str, Any] = {}
    for parent in controller.__mro__[:-1]:
        if "__init__" not in vars(parent):
            continue
        init = vars(parent)["__init__"]
        try:
            hints = get_type_hints(init, include_extras=True)
        except NameError:  # annotations that exist only for a type checker
            hints = {}
        arguments = list(inspect.signature(init).parameters.values())[2:]
        for argument in arguments:
            if argument.kind not in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL):
                default = ... if argument.default is argument.empty else argument.default
                guess = Number if isinstance(default, float) else Any
                field = Field(default, alias=argument.name)
                # Stored under another name, since a user's setting may be called `copy` or `json`.
                fields.setdefault(f"{argument.name}_", (hints.get(argument.name, guess), field))
        if not any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
            break
    # Any controller may have this one. It is for the harness, unless the class takes it itself.
    if "characterize_" not in fields:
        fields["characterize"] = (StrictBool | None, Field(None, alias="characterize"))
    return create_model(controller.__name__, __base__=Table, **fields)


def arguments_of(settings: Table) -> dict[str, Any]:
    return {name.removesuffix("_"): value for name, value in vars(settings).items()}


def around(value: float, factor: float = 8.0) -> tuple[float, float]:
    """A tuning range from `value` over `factor` to `value` times it."""
    low, high = sorted((value / factor, value * factor))
    return low, high
