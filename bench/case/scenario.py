"""A case's setpoints, disturbances, prices and spells in manual."""

import math
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from bench.case.definition import PVLIB
from bench.case.messages import require_known
from bench.case.schema import CaseTable, ForecastErrorTable, InputTable, SignalTable
from bench.data.cells import SECONDS_PER_UNIT
from bench.data.series import read_series
from bench.errors import InputError
from bench.loop.experiment import FORECAST_ERROR, Event, Manual
from bench.loop.schedule import Signal, first_steps
from plants.nameplate import Efficiency
from plants.variables import Array

MAX_CHANGES, MAX_EVENTS = 5_000_000, 1000
# A file this many times longer than the run probably counts in another unit of time.
_SUSPECT_LENGTH = 30


class Scenario:
    """`signals` is keyed as in the case file, in the order of a schedule's columns."""

    def __init__(self, table: CaseTable) -> None:
        self._table = table
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.signals: dict[str, Signal] = {}
        self._watched: list[tuple[str, float, Signal]] = []
        for name, y in table.outputs.items():
            signal = self._add(f"outputs.{name}.setpoint", y.setpoint, y.nominal)
            self._watched.append((f"setpoint of {name}", y.nominal, signal))
        for name, d in table.disturbances.items():
            signal = self._add(f"disturbances.{name}.value", d.value, d.nominal)
            self._watched.append((name, d.nominal, signal))
        for name, u in table.inputs.items():
            self._add(f"inputs.{name}.price", u.price, None)
        #: The names that an experiment has for the signals after the prices.
        self.extras: list[str] = []
        #: For each input that has an `available` signal, the highest share of the run.
        self.most_available: dict[str, float] = {}
        for name, u in table.inputs.items():
            if u.equipment.available is not None:
                self._add_availability(name, u)
        for name, y in table.outputs.items():
            for side, limit in (("min", y.min), ("max", y.max)):
                if isinstance(limit, SignalTable):
                    if limit.steps == []:
                        raise InputError(f"outputs.{name}.{side}.steps is empty. Give a step.")
                    self._add(f"outputs.{name}.{side}", limit, None)
                    self.extras.append(f"{side}:{name}")
        for name, d in table.disturbances.items():
            if d.forecast_error and d.forecast_error.sd:
                self._add_forecast_error(name, d.forecast_error, d.unit)

    def mean_price(self, name: str, efficiency: Efficiency | None) -> float:
        """Per unit delivered."""
        price, duration = self.signals[f"inputs.{name}.price"], self._table.duration
        load = self.signals[f"disturbances.{efficiency.by}.value"] if efficiency else None
        times = price.times
        if load:  # the efficiency bends between the disturbance's own times
            times = np.union1d(np.append(times, load.times), np.linspace(0, duration, 2001))
        edges = np.concatenate([[0.0], times[(times > 0) & (times < duration)], [duration]])
        middles = (edges[:-1] + edges[1:]) / 2
        values = _at(price, middles)
        if efficiency and load:
            values = values / efficiency.at(_at(load, middles))
        # Counted from the first value, so that a constant's mean is exactly itself.
        return float(values[0] + (values - values[0]) @ np.diff(edges) / duration)

    def extremes(self, key: str) -> tuple[float, float]:
        """A signal's lowest and highest values until the end of the run."""
        signal = self.signals[key]
        # The first value after the run may end a ramp within it.
        end = np.searchsorted(signal.times, self._table.duration) + signal.interpolated
        values = np.append(signal.values[:end], signal.before)
        return float(values.min()), float(values.max())

    def widest(self, name: str, side: str) -> float | None:
        """An output's lowest min, or its highest max."""
        if signal := self.signals.get(f"outputs.{name}.{side}"):
            return float(getattr(signal.values, side)())
        return getattr(self._table.outputs[name], side)

    def _add_availability(self, name: str, u: InputTable) -> None:
        key = f"inputs.{name}.equipment.available"
        signal = self._add(key, u.equipment.available, 1.0)
        for at in np.flatnonzero((np.abs(signal.values - 0.5) > 0.5 + 1e-9) & (signal.times >= 0)):
            raise InputError(
                f"{key} is {signal.values[at]:g} at {signal.times[at]:.10g}. Give a share from 0 "
                "to 1; scale = 0.01 converts from %."
            )
        within = np.append(signal.times[signal.times > 0], self._table.duration)
        edges = np.unique(np.append(0.0, within.clip(max=self._table.duration)))
        times = edges if signal.interpolated else (edges[:-1] + edges[1:]) / 2
        self.most_available[name] = float(_at(signal, times).max())
        self.extras.append(f"available:{name}")
        if len(signal.times):
            self._watched.append((f"availability of {name}", 1.0, signal))

    def _add_forecast_error(self, name: str, error: ForecastErrorTable, unit: str) -> None:
        for kind, (key, value) in zip(FORECAST_ERROR, error, strict=True):
            self._add(f"disturbances.{name}.forecast_error.{key}", value, None)
            self.extras.append(kind + name)
        size = f"{error.sd:g} {unit}".rstrip()
        self.notes.append(
            f"Far ahead, forecasts of {name} err with a standard deviation of {size} and a "
            f"correlation time of {error.time:g} {self._table.time_unit}."
        )

    def events(self, step: float, n_steps: int) -> tuple[Event, ...]:
        """The steps in setpoints and disturbances. A measured series has too many to score."""
        causes: dict[int, list[str]] = {}
        for cause, nominal, signal in self._watched:
            if signal.interpolated:
                continue
            starts = np.unique(np.append(0, signal.first_steps(step).clip(0)))
            starts = starts[starts < n_steps]
            changed = starts[np.diff(signal.pieces(starts, step)[0], prepend=nominal) != 0]
            for start in changed.tolist() if len(changed) <= MAX_EVENTS else ():
                causes.setdefault(start, []).append(cause)
        return tuple(Event(start, ", ".join(causes[start])) for start in sorted(causes))

    def _add(self, key: str, given: float | SignalTable | None, nominal: float | None) -> Signal:
        if isinstance(given, SignalTable):
            try:
                signal = self._varying(key, given, nominal)
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
        else:
            signal = Signal.constant((nominal or 0.0) if given is None else given)
        self.signals[key] = signal
        return signal

    def _varying(self, key: str, given: SignalTable, nominal: float | None) -> Signal:
        duration, weather = self._table.duration, False
        if given.file is None:
            times, values = np.reshape(given.steps or [], (-1, 2)).T
            if len(times) and times[-1] >= duration and not (given.interpolate or given.period):
                self.notes.append(
                    f"{key} has a step at {times[-1]:g}, which the run never reaches."
                )
        else:
            times, values, weather = self._read(key, given, given.file)
        if not len(times):
            return Signal.constant(nominal or 0.0)
        values = values * given.scale + given.offset
        if given.period:
            # A closed pattern ends with its next start. Weather's first value is only a filler.
            if math.isclose(np.ptp(times), given.period) and (weather or values[-1] == values[0]):
                times, values = times[1:], values[1:]
            times, values = _repeated(times, values, given.period, duration)
        interpolated = weather if given.interpolate is None else given.interpolate
        # A price or a limit has no nominal value to hold before its first.
        return Signal(values[0] if nominal is None else nominal, times, values, interpolated)

    def _read(self, key: str, given: SignalTable, file: str) -> tuple[Array, Array, bool]:
        unit, duration = self._table.time_unit, self._table.duration
        form = given.model_dump(exclude={"steps", "period", "file", "scale", "offset"})
        series = read_series(_path(file), case_time_unit=unit, **form)
        times = series.times
        self.notes += series.notes
        spacing = times[-1] - times[-2] if len(times) > 1 else math.inf
        doubt = f" Its times were read as {unit}; if they are not, set {key}.time_unit."
        extent = f"{key}: the file's times run from {times[0]:.10g} to {times[-1]:.10g} {unit}"
        if times[0] >= duration:
            raise InputError(
                f"the file's times start at {times[0]:g}, after the run ends at {duration:g}. "
                "Count them from the start of the run, or set time_unit."
            )
        seconds = duration * SECONDS_PER_UNIT[unit]
        if series.unit_assumed and unit != "s" and math.isclose(times[-1], seconds, rel_tol=0.02):
            raise InputError(
                f"the file's times have no unit and end at {times[-1]:.10g}, which is the run's "
                f'length in seconds, not in {unit}. Add time_unit = "s" beside file, or '
                f'time_unit = "{unit}" if that is meant.'
            )
        if series.unit_assumed and times[-1] > _SUSPECT_LENGTH * duration:
            self.warnings.append(f"{extent}, far beyond the run.{doubt}")
        elif times[-1] + max(spacing, 0.01 * duration) < duration and not given.period:
            held = f"{extent}, and its last value is held."
            self.warnings.append(held + doubt * series.unit_assumed)
        return times, series.values, series.weather


def manual_of(table: CaseTable, step: float, n_steps: int) -> Manual | None:
    """Each spell begins and ends at the first grid point that is not before its time."""
    spells, commands, free_from = [], [], 0.0
    for number, spell in enumerate(table.manual):
        key = f"manual[{number}]"
        if not free_from <= spell.start < spell.end:
            raise InputError(
                f"{key} lasts from {spell.start:g} to {spell.end:g}. Let each spell end after it "
                "starts, and list the spells in order, without overlap."
            )
        require_known(f"{key}.inputs", spell.inputs, table.inputs, "input")
        for name, value in spell.inputs.items():
            if not (u := table.inputs[name]).min <= value <= u.max:
                raise InputError(
                    f"{key}.inputs.{name} = {value:g} is beyond the input's limits. Give a value "
                    f"from {u.min:g} to {u.max:g}."
                )
        first, last = first_steps(np.array([spell.start, spell.end]), step).clip(0, n_steps)
        if first == last < n_steps:
            raise InputError(
                f"{key}, from {spell.start:g} to {spell.end:g}, falls between two points of the "
                f"grid. Lengthen the spell, or set a step below {spell.end - spell.start:g}."
            )
        free_from = spell.end
        if first < last:
            spells.append((first, last))
            commands.append([spell.inputs.get(name, math.nan) for name in table.inputs])
    return Manual(np.array(spells), np.array(spells)[:, 0], np.array(commands)) if spells else None


def _path(file: str) -> Path:
    if not file.startswith(PVLIB):
        return Path(file)
    spec = find_spec("pvlib")
    if spec is None or spec.origin is None:
        raise InputError(f"{file} comes with pvlib. Install it: pip install pvlib")
    return Path(spec.origin).parent / "data" / file.removeprefix(PVLIB)


def _repeated(times: Array, values: Array, period: float, duration: float) -> tuple[Array, Array]:
    if times[-1] - times[0] >= period:
        raise InputError(
            f"the times span {times[-1] - times[0]:g}, which does not fit within period = "
            f"{period:g}. Lengthen the period, or leave out the values from there on."
        )
    if duration / period * len(times) > MAX_CHANGES:
        raise InputError(
            f"period = {period:g} makes over {MAX_CHANGES:,} changes, the limit. Lengthen it."
        )
    # From one period earlier, so that the run starts in the middle of the pattern.
    first = -math.ceil(times[0] / period)
    shifts = period * (float(first) + np.arange(math.ceil(duration / period) + 2))
    repeated = np.add.outer(shifts, times).ravel()
    distinct = np.append(np.diff(repeated) > 0, True)  # rounding may have merged two times
    return repeated[distinct], np.tile(values, len(shifts))[distinct]


def _at(signal: Signal, times: Array) -> Array:
    if signal.interpolated:
        return np.interp(times, signal.times, signal.values, left=signal.before)
    return np.append(signal.before, signal.values)[np.searchsorted(signal.times, times)]
