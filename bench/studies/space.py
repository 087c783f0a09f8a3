"""The settings that a controller declares as tunable, as a unit cube."""

import inspect
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from bench.case.entry import Entry
from controllers.core.contract import SettingPath
from controllers.design.errors import SettingError
from controllers.design.settings import settings_model
from plants.variables import Array

# A value nearer to 0 than this share of its range does nothing, so it is 0.
NEGLIGIBLE = 1e-3


class Space:
    """A range that does not include 0 is searched on a log scale. Whole numbers stay whole."""

    def __init__(self, entry: Entry, limits_travel: bool = True) -> None:
        arguments = _arguments(entry)
        chosen, self._ranges, start = entry.settings, {}, []
        for key, ends in entry.tunable.items():
            path = _path(key)
            if path[0] not in arguments:
                if _inherited(entry, path[0]):
                    continue
                raise SettingError(
                    f"tunable names '{path[0]}', which __init__ does not take. Add the argument."
                )
            if np.shape(ends) != (2,) or not -math.inf < ends[0] < ends[1] < math.inf:
                raise SettingError(f"tunable gives {key!r} the range {ends}. Give (low, high).")
            if path == ("measurement_filter",) and not (limits_travel or ends[0]):
                continue  # a filter is there to save travel, so none is added where that is free
            value: Any = chosen
            for part in path:
                value = value.get(part) if isinstance(value, dict) else None
            whole = all(type(number) is int for number in (value, *ends))
            ends = ends[::-1] if ends[1] < 0 else ends  # so that all gains grow the same way
            self._ranges[path] = (*ends, whole)
            start.append(_to_unit(float(value), *ends) if isinstance(value, Real) else 0.5)
        self.start = np.array(start)
        self._fixed = stated_settings(entry)
        declared = entry.controller.tuning_starts if entry.controller else ()
        self._declared = [*map(self._point_of, declared)]

    @property
    def families(self) -> Array:
        """A row for each kind of setting, such as the inputs' gains, with a 1 for each member."""
        kinds = [path[::2] for path in self._ranges]  # between these stands an input's name
        members = [[kind == other for other in kinds] for kind in dict.fromkeys(kinds)]
        return np.array(members, float).reshape(len(members), len(kinds))

    def starts(self, most: int) -> list[Array]:
        """Points to descend from. A single one is the case's own, with what is off switched on."""
        if most == 1 or not self._declared:
            return [np.where(self.start == 0, [*self._declared, self.start][0], self.start)]
        return self._declared[:most]

    def _point_of(self, changes: Mapping[SettingPath, float]) -> Array:
        """A setting that is not tuned stays as it is."""
        if not (
            isinstance(changes, Mapping) and all(isinstance(x, Real) for x in changes.values())
        ):
            raise SettingError(
                f"tuning_starts holds {changes!r}. Give a list of tables, as in [{{'gain': 2.0}}]."
            )
        units = dict(zip(self._ranges, self.start, strict=True))
        for key, value in changes.items():
            if (path := _path(key)) in units:
                units[path] = _to_unit(value, *self._ranges[path][:2])
        return np.array([*units.values()])

    def settings_at(self, point: Array) -> dict[str, Any]:
        settings = dict(self._fixed)
        for (path, (low, high, whole)), unit in zip(
            self._ranges.items(), point.tolist(), strict=True
        ):
            value = low * (high / low) ** unit if low * high > 0 else low + unit * (high - low)
            if low <= 0 <= high and abs(value) < NEGLIGIBLE * (high - low) and not whole:
                value = 0.0
            table = settings
            for part in path[:-1]:
                table[part] = dict(table.get(part, {}))
                table = table[part]
            # Four digits are enough to type in, and the score is that of the rounded value.
            table[path[-1]] = round(value) if whole else _within(float(f"{value:.4g}"), low, high)
        return settings


def stated_settings(entry: Entry) -> dict[str, Any]:
    """With what the design chose, which would otherwise follow the settings being varied."""
    assert entry.controller is not None
    kept = {*entry.entrant.settings, *entry.controller.settings} & _arguments(entry)
    return {name: value for name, value in entry.settings.items() if name in kept}


def _path(key: SettingPath) -> tuple[str, ...]:
    return (key,) if isinstance(key, str) else tuple(key)


def _arguments(entry: Entry) -> set[str | None]:
    return {field.alias for field in settings_model(entry.entrant.controller).model_fields.values()}


def _inherited(entry: Entry, name: str) -> bool:
    """Whether a base class takes the setting. A subclass that does not has fixed its value."""
    bases = entry.entrant.controller.__mro__[1:]
    return any(name in inspect.signature(base.__init__).parameters for base in bases)


def _within(value: float, *ends: float) -> float:
    return float(min(max(value, min(ends)), max(ends)))


def _to_unit(value: float, low: float, high: float) -> float:
    value = _within(value, low, high)
    if low * high > 0:
        return math.log(value / low) / math.log(high / low)
    return (value - low) / (high - low)
