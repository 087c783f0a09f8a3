"""The experiments of a replay: the case's plant under the recorded load, and the record itself."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bench.case import grid
from bench.case.case import Case, load_case
from bench.case.definition import Definition
from bench.case.entrants import Entrant
from bench.case.entry import Entry
from bench.case.scenario import Scenario
from bench.errors import InputError
from bench.loop.experiment import Experiment, Manual
from bench.loop.metrics import Row
from bench.loop.schedule import Schedule, Signal, first_steps
from bench.studies.robustness import drawn
from bench.tools.audit import signals
from bench.tools.audit.replay.load import History, Load
from bench.tools.audit.trend import RECORDED, Mask, Trend
from controllers.core.contract import Controller, Sample, Traits
from plants.dynamics.blocks import Block
from plants.dynamics.effect import Effect
from plants.dynamics.linear import LinearPlant
from plants.hardware.instruments import Actuator, Sensor
from plants.variables import Array, Disturbance
from reports.charts.thinning import thin

REST = "other load"
_MOST_STEPS_IN_SAMPLE = 50
# Of each recorded signal, for the sizes that a case takes from its scenario.
_POINTS_IN_OUTLINE = 4000
# The recorded output gives those sizes if it asks this many times as much as the load.
_UNEXPLAINED = 3


def over_record(case: Case, trend: Trend) -> Case:
    """The case for as long as the record lasts, without its own setpoint, loads and spells."""
    hours = trend.duration + trend.interval  # in a mean price, the last sample weighs as any other
    return _rebuilt(case, hours / case.experiment.hours_per_time_unit, {})


def _rebuilt(case: Case, duration: float, scenario: Mapping[str, Definition]) -> Case:
    """With the setpoint and the disturbances that `scenario` gives, and no others."""
    changes: Definition = {"duration": duration, "step": case.experiment.step}
    changes |= {"manual": [], "published": []}
    for group, key in (("outputs", "setpoint"), ("disturbances", "value")):
        changes[group] = {
            name: {**table, key: scenario.get(f"{group}.{name}")}
            for name, table in case.definition.get(group, {}).items()
        }
    try:
        built = load_case(case.definition | changes)
    except InputError as error:
        raise InputError(f"{case.origin}, over the time of the record: {error}") from None
    return replace(case, table=built.table, problem=built.problem, experiment=built.experiment)


def _outlined(history: History, load: Load, setpoint: Array) -> Case:
    """The case with the record's disturbances and this setpoint, for the sizes that they give."""
    case, times = history.case, history.times[history.lead :]
    rows = {f"outputs.{case.problem.outputs[0].name}": setpoint}
    for d, row in zip(case.problem.disturbances, load.disturbances, strict=True):
        rows[f"disturbances.{d.name}"] = row[history.lead :]
    outlines = {
        name: {"steps": np.transpose(thin(times, row, _POINTS_IN_OUTLINE)), "interpolate": True}
        for name, row in rows.items()
    }
    return _rebuilt(case, case.table.duration, outlines)


def _greatest_need(case: Case) -> float:
    return max((u.need for u in case.problem.inputs if u.need < math.inf), default=0.0)


@dataclass(frozen=True, eq=False)
class Stage:
    history: History
    #: Its tolerances, default band and mean prices are those of the record's scenario.
    case: Case
    load: Load

    @classmethod
    def of(cls, history: History) -> "Stage":
        load = history.load(history.case.experiment.plant.linear)
        assert history.trend.setpoint is not None
        wanted = signals.held_at(history.trend.setpoint, history.hours)
        wanted = np.where(
            history.trend.counts_at(history.hours), wanted, load.output[history.lead :]
        )
        # A case has no place for the rest of the load, which asks as much as a setpoint would.
        asked = wanted - load.rest[history.lead :]
        by_load = _outlined(history, load, asked)
        # An operator or a poor controller may have moved the output far more than any load did.
        by_output = _outlined(history, load, load.output[history.lead :])
        is_unexplained = _greatest_need(by_output) > _UNEXPLAINED * _greatest_need(by_load)
        return cls(history, by_output if is_unexplained else by_load, load)

    @cached_property
    def scenario(self) -> Scenario:
        """For the case's other signals, such as its prices, from the start of the record."""
        return Scenario(self.history.case.table)

    @cached_property
    def experiment(self) -> Experiment:
        return self._under(self.case.experiment, self.load)

    def sampled(self, seed: int, number: int) -> Experiment:
        """Had the plant been another, the same record would mean another load."""
        base = drawn(self.case, self.case.experiment, seed, number)
        return self._under(base, self.history.load(base.plant.linear))

    def _under(self, base: Experiment, load: Load) -> Experiment:
        staged = self._staged(base, base.plant.linear.blocks, load, base.step)
        spells = self._spells(self.history.trend.manual, base.step)
        return replace(staged, manual=self._operator(spells, base.step) if len(spells) else None)

    @cached_property
    def playback(self) -> tuple[Entry, Experiment]:
        """A run that is wholly in manual, so that the record is scored as the controllers are."""
        problem, spacing = self.case.problem, self.history.spacing
        # Between the samples too: held values would overstate the error after a setpoint's step.
        every = min(max(round(spacing / self.case.experiment.step), 1), _MOST_STEPS_IN_SAMPLE)
        ideal = replace(
            self.case.experiment, actuators=(Actuator(),) * len(problem.inputs), sensors=(Sensor(),)
        )
        whole = self.load._replace(rest=self.load.output - problem.outputs[0].nominal)
        staged = self._staged(ideal, (), whole, spacing / every)
        first = 0 if self.history.from_rest else -staged.origin
        operator = self._operator(np.array([[first, staged.schedule.n_steps]]), staged.step)
        entry = Entry(Entrant(RECORDED, RECORDED, _AtRest, {}), _AtRest(problem), every)
        return entry, replace(staged, manual=operator)

    def _spells(self, where: Mask, step: float) -> NDArray[np.int64]:
        """The first step of each, and the first after it, counted from the start of the record."""
        times = self.history.trend.spells(where) / self.case.experiment.hours_per_time_unit
        steps = np.minimum(first_steps(times, step), self._length(step))
        return steps[steps[:, 1] > steps[:, 0]]

    def _length(self, step: float) -> int:
        return grid.count_steps(float(self.history.times[-1]), step)

    def _operator(self, spells: NDArray[np.int64], step: float) -> Manual:
        """In these spells, each input delivers what was recorded."""
        history, problem = self.history, self.case.problem
        steps = first_steps(history.times[history.lead :], step)
        steps[0] = min(spells[0, 0], 0)
        ends = np.append(steps[1:], steps[-1] + 1)
        begun, over = (
            np.searchsorted(spells[:, 0], ends),
            np.searchsorted(spells[:, 1], steps, "right"),
        )
        edges = np.append(history.hours, history.hours[-1] + history.hours[1])
        values = np.column_stack([signals.held_means(tag, edges) for tag in history.delivered])
        commands = values[begun > over].clip(problem.lower, problem.upper)
        return Manual(spells, steps[begun > over], commands, delivered=True)

    def _staged(
        self, base: Experiment, blocks: tuple[Block, ...], load: Load, step: float
    ) -> Experiment:
        history, variables = self.history, base.plant.variables
        # The rest of the load becomes the first disturbance, and acts on the output directly.
        place, rest = len(variables.inputs), Disturbance(REST, 0.0, variables.outputs[0].unit)
        moved = [replace(b, sources=tuple(s + (s >= place) for s in b.sources)) for b in blocks]
        direct = Effect.from_lags(1.0, [], [], 0.0, False).block(place, 0, 1)
        variables = replace(variables, disturbances=(rest, *variables.disturbances))

        origin = 0 if history.starts_at_rest else math.ceil(-history.times[0] / step)
        loads = [Signal(0.0, history.times - step, load.rest, True)]  # it shows a step later
        loads += [Signal(row[0], history.times, row, True) for row in load.disturbances]
        others = list(self.scenario.signals.values())[len(loads) :]
        if not history.from_rest:  # what was unavailable at the start had been so before
            start = np.zeros(1, np.int64)
            others = [replace(s, before=s.pieces(start, step)[0][0]) for s in others]
        delayed = [
            replace(signal, times=signal.times + origin * step)
            for signal in (self._setpoint(load), *loads, *others)
        ]
        return replace(
            base,
            plant=LinearPlant(variables, [*moved, direct]),
            schedule=Schedule.of(delayed, step, origin + self._length(step)),
            step=step,
            events=(),
            origin=origin,
            scored=self._spells(history.trend.counted, step),
            unseen=1,
        )

    def _setpoint(self, load: Load) -> Signal:
        """Where time does not count, it is the recorded output, so that all resume from there."""
        history, trend = self.history, self.history.trend
        assert trend.setpoint is not None
        per_hour = 1 / self.case.experiment.hours_per_time_unit
        samples = history.times / per_hour
        idle = samples[(samples < 0) | ~trend.counts_at(samples)]
        tag = trend.setpoint
        changes = tag.times[np.diff(tag.values, prepend=np.nan) != 0]
        edges = trend.spells(trend.counted).ravel()
        hours = np.unique(np.concatenate([idle, changes[changes > 0], edges]))
        counts = (hours >= 0) & trend.counts_at(hours)
        values = np.where(
            counts, signals.held_at(tag, hours), np.interp(hours, samples, load.output)
        )
        return Signal(values[0], hours * per_hour, values)


def row_of(entry: Entry, experiment: Experiment) -> Row:
    aligned = in_phase(experiment, entry)
    return entry.row(aligned, entry.run(aligned))


def in_phase(experiment: Experiment, entry: Entry) -> Experiment:
    """With a lead-in of whole samples, so that one sample falls on the start of the record."""
    if not (added := -experiment.origin % entry.steps_per_sample):
        return experiment
    starts, values, slopes = experiment.schedule
    schedule = Schedule(
        np.append(0, starts + added),
        np.vstack([values[0], values]),
        np.vstack([0 * slopes[0], slopes]),
    )
    return replace(experiment, schedule=schedule, origin=experiment.origin + added)


class _AtRest(Controller):
    traits = Traits(characterizes=True)  # the record holds what was delivered

    def step(self, now: Sample) -> Array:
        return now.previous
