"""The settings that a controller declares as tunable, as a unit cube."""

import inspect
import math
from numbers import Real
from typing import Any

import numpy as np

from bench.case.entry import Entry
from controllers.design.errors import SettingError
from controllers.design.settings import settings_model
from plants.variables import Array

# A value nearer to 0 than this share of its range does nothing, so it is 0.
NEGLIGIBLE = 1e-3
# An MPC is made robust by a slow observer, or by costly moves. Each has its start, as shares of
# these settings' ranges.
MPC_STARTS = {
    "measurement_variance": (0.65, 0.35),
    "input_variance": (0.35, 0.25),
    "disturbance_variance": (0.65, 0.85),
    "input_factor": (0.1, 0.6),
    "move_factor": (0.15, 0.85),
}


class Space:
    """A range that does not include 0 is searched on a log scale. Whole numbers stay whole."""

    def __init__(self, entry: Entry, limits_travel: bool = True) -> None:
        arguments = _arguments(entry)
        chosen, self._ranges, start = entry.settings, {}, []
        for key, ends in entry.tunable.items():
            path = (key,) if isinstance(key, str) else tuple(key)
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

    @property
    def families(self) -> Array:
        """A row for each kind of setting, such as the inputs' gains, with a 1 for each member."""
        kinds = [path[::2] for path in self._ranges]  # between these stands an input's name
        members = [[kind == other for other in kinds] for kind in dict.fromkeys(kinds)]
        return np.array(members, float).reshape(len(members), len(kinds))

    def starts(self, most: int) -> list[Array]:
        """Points to descend from, between which no small step leads."""
        names = [path[-1] for path in self._ranges]
        if most > 1 and MPC_STARTS.keys() <= set(names):
            columns = zip(names, self.start, strict=True)
            return [*np.array([MPC_STARTS.get(name, (unit, unit)) for name, unit in columns]).T]
        # The settings that may be added, with their longest times.
        added = {path[-1]: high for path, (low, high, _) in self._ranges.items() if low == 0}
        if "derivative_time" not in added:
            return [self.start]
        first, derivative = self.start.copy(), names.index("derivative_time")
        if "measurement_filter" in added:
            # Derivative action alone breaks the limit on travel, and a filter alone that on Ms.
            pair = "derivative_time", "measurement_filter"
            time = 0.3 * min(added[name] for name in pair)
            first[[names.index(name) for name in pair]] = [time / added[name] for name in pair]
        # With its two zeros swapped, a series PID is the same linear law but hands over otherwise.
        swapped = first - 0.25 * np.isin(names, ("gain", "integral_time"))
        swapped[derivative] = 0.55
        return [first, np.clip(swapped, 0, 1)][:most]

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
