"""The settings that a controller declares as tunable, as a unit cube."""

import copy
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
            self._ranges[path] = (*ends, whole)
            start.append(_to_unit(float(value), *ends) if isinstance(value, Real) else 0.5)
        self.start = np.array(start)
        self._fixed = stated_settings(entry)

    @property
    def filtered_start(self) -> Array | None:
        """Where both may be added, a derivative and a filter that cancel. Others have none.

        It is much the same law as the start. But from there, any derivative action multiplies the
        travel and any filter raises Ms, so that no small step leads to the two together.
        """
        added = [("derivative_time",), ("measurement_filter",)]
        if any(self._ranges.get(path, (None,))[0] != 0 for path in added):
            return None
        point, time = self.start.copy(), 0.3 * min(self._ranges[path][1] for path in added)
        for path in added:
            point[list(self._ranges).index(path)] = time / self._ranges[path][1]
        return point

    @property
    def other_start(self) -> Array | None:
        """For a PID in series form, a point with its two zeros swapped. Others have none.

        A long derivative time with a short integral time is much the same linear law, but hands
        over differently. No small step leads there.
        """
        names = [path[-1] for path in self._ranges]
        if self._ranges.get(("derivative_time",), (None,))[0] != 0:
            return None
        start = self.start if (filtered := self.filtered_start) is None else filtered
        point = start - 0.25 * np.isin(names, ("gain", "integral_time"))
        point[names.index("derivative_time")] = 0.55
        return np.clip(point, 0, 1)

    def settings_at(self, point: Array) -> dict[str, Any]:
        settings = copy.deepcopy(self._fixed)
        for (path, (low, high, whole)), unit in zip(
            self._ranges.items(), point.tolist(), strict=True
        ):
            value = low * (high / low) ** unit if low * high > 0 else low + unit * (high - low)
            if low <= 0 <= high and abs(value) < NEGLIGIBLE * (high - low) and not whole:
                value = 0.0
            table = settings
            for part in path[:-1]:
                table = table.setdefault(part, {})
            # Four digits are enough to type in, and the score is that of the rounded value.
            table[path[-1]] = (
                round(value) if whole else min(max(float(f"{value:.4g}"), float(low)), float(high))
            )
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


def _to_unit(value: float, low: float, high: float) -> float:
    value = min(max(value, low), high)
    if low * high > 0:
        return math.log(value / low) / math.log(high / low)
    return (value - low) / (high - low)
