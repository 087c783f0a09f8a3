"""Whether a loop cycles by itself, and why.

A followed sine, noise and a transient all end once the scenario stands still and the sensors are
quiet. So each level of the scenario is held, and what still swings then is a cycle. Equipment
that switches is meant to cycle, so it is made continuous.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bench.analysis.stability.loads import visited
from bench.analysis.stability.sensitivity import Sensitivity
from bench.analysis.stability.swings import QuietLoop, RunFailedError, ending_of, switched_by_design
from bench.case.bands import BAND
from bench.case.case import HOURS
from bench.case.entry import Entry
from bench.loop.experiment import Experiment
from bench.loop.schedule import Schedule
from bench.loop.tally import TURN
from controllers.core.problem import Problem
from controllers.core.scales import output_spans, settling_time
from plants.dynamics.plant import Plant
from plants.hardware.instruments import Actuator, Sensor
from plants.variables import Array
from reports.text import join_words

# A run shows a cycle if it stays at the levels that cycle for this many periods.
FEWEST_PERIODS = 4
# A swing lasts if it keeps this share of its size for a third of a hold, or this for each period.
LASTING, PER_PERIOD = 0.8, 0.9
MOST_STEPS_PER_LEVEL, POINTS_PER_LEVEL = 300_000, 4000


@dataclass(frozen=True)
class Cycle:
    #: The inputs that take part.
    inputs: tuple[str, ...]
    #: The first output's swing, from peak to peak.
    size: float
    period: float
    #: How many periods the scenario spends at levels that cycle.
    count: float


def cycle_shown(
    entry: Entry, experiment: Experiment, problem: Problem, turns: float
) -> Cycle | None:
    """The cycle, if any, in a run whose busiest input made `turns`. Most make too few for one."""
    if turns < _fewest_turns(experiment):
        return None
    cycle = find_cycle(entry, experiment, problem)
    return cycle if cycle and cycle.count >= FEWEST_PERIODS else None


def cycle_under_noise(
    entry: Entry, experiment: Experiment, problem: Problem, turns: float
) -> Cycle | None:
    """As `cycle_shown`, and quicker where noise makes the turns: one quiet run counts the rest."""
    if turns < _fewest_turns(experiment) or entry.relay:
        return None
    tally = entry.run(_quiet(experiment, problem)).tally
    quiet_turns = tally.inputs["reversals"].max() if tally else turns
    return cycle_shown(entry, experiment, problem, quiet_turns)


def _fewest_turns(experiment: Experiment) -> int:
    return 2 * FEWEST_PERIODS + min(len(experiment.events), 8) // 2


def find_cycle(entry: Entry, experiment: Experiment, problem: Problem) -> Cycle | None:
    """The largest cycle at any of the scenario's levels, were it held for long."""
    if entry.relay:
        return None
    experiment, step = _quiet(experiment, problem), experiment.step
    levels, lengths = visited(experiment.schedule)
    lag = max(sensor.lag for sensor in experiment.sensors)
    settling = math.ceil((settling_time(problem) + 8 * lag) / step)
    holds = np.maximum(lengths, max(min(3 * settling, experiment.schedule.n_steps), 30))
    # Switching makes turns enough to bring every run here, so its search has to be quicker.
    switches = any(u.equipment.switches for u in problem.inputs)
    most = MOST_STEPS_PER_LEVEL // (10 if switches else 1)
    for _ in range(3):
        holds = np.minimum(holds, max(most, 6 * settling))
        # Odd, so that an input that flips at every step is seen to.
        starts, stride = np.append(0, np.cumsum(holds)), int(holds.min()) // POINTS_PER_LEVEL | 1
        schedule, cuts = Schedule(starts, levels, 0 * levels), -(-starts[1:-1] // stride)
        try:
            signals = unrounded = _record(entry, experiment, schedule, stride)
            if switches and any(sensor.quantum for sensor in experiment.sensors):
                # A coarse sensor can make any controller look like a relay.
                exact = tuple(Sensor(sensor.lag) for sensor in experiment.sensors)
                unrounded = _record(entry, replace(experiment, sensors=exact), schedule, stride)
        except RunFailedError:
            return None
        ringing, cycles = [], []
        parts = np.split(signals, cuts, axis=1), np.split(unrounded, cuts, axis=1)
        for held, held_unrounded, length in zip(*parts, lengths, strict=True):
            inputs = held_unrounded[len(problem.outputs) :, -(held.shape[1] // 3) :]
            rings, cycle = False, None
            if not switched_by_design(problem.inputs, inputs):
                rings, cycle = _examined(problem, held, stride * step, length * step)
            ringing.append(rings)
            cycles.append(cycle)
        if found := [cycle for cycle in cycles if cycle]:
            largest = max(found, key=lambda cycle: cycle.size)
            return replace(largest, count=sum(cycle.count for cycle in found))
        if not any(ringing):
            break
        holds = np.where(ringing, 3 * holds, holds)  # it may be dying away, or settling on a cycle
    return None


def _record(entry: Entry, experiment: Experiment, schedule: Schedule, stride: int) -> Array:
    return QuietLoop(entry, experiment.under(schedule)).record(0, schedule.n_steps, stride)


def describe_cycle(entry: Entry, experiment: Experiment, problem: Problem, cycle: Cycle) -> str:
    """With its likely cause, which takes many more runs to find."""
    cause = _cause(entry, _quiet(experiment, problem), problem, cycle)
    return f"{cycle_text(problem, cycle)} The likely cause: {cause}."


def cycle_text(problem: Problem, cycle: Cycle) -> str:
    output, names = problem.outputs[0], join_words(list(cycle.inputs))
    unit = min(HOURS, key=lambda name: abs(HOURS[name] - problem.hours_per_time_unit))
    size = f"{cycle.size:.3g} {output.unit}".rstrip()
    verb = "cycles" if len(cycle.inputs) == 1 else "cycle"
    return (
        f"With the scenario held still, {names} {verb} with a period of {cycle.period:.3g} {unit}, "
        f"and {output.name} swings by {size}."
    )


def _quiet(experiment: Experiment, problem: Problem) -> Experiment:
    """A quantum counts as noise, unless it is too coarse for that."""
    bands = experiment.bands
    if any(sensor.quantum for sensor in experiment.sensors):  # a default band grows with the limits
        working = output_spans(problem, moves=np.array([u.working_range for u in problem.inputs]))
        bands = np.where(bands == BAND * experiment.sizes, BAND * working, bands)
    sensors = tuple(
        Sensor(s.lag, quantum=s.quantum if s.quantum > max(band, 3 * s.noise) else 0.0)
        for s, band in zip(experiment.sensors, bands, strict=True)
    )
    return replace(experiment, sensors=sensors, switching=False, forecasts_err=False)


def _examined(
    problem: Problem, held: Array, spacing: float, length: float
) -> tuple[bool, Cycle | None]:
    """Whether an input still swings at the end of one hold, and the cycle if that lasts."""
    inputs = held[len(problem.outputs) :] / [[u.working_range] for u in problem.inputs]
    endings = [ending_of(row[None]) for row in inputs]
    before, after = np.transpose([(ending.middle_swing, ending.last_swing) for ending in endings])
    if not (moving := after > TURN).any():
        return False, None
    third = held.shape[1] // 3
    signal = inputs[np.argmax(after), -2 * third :]
    ending = signal[third:]
    rises = np.flatnonzero(np.diff(np.sign(signal - (ending.min() + ending.max()) / 2)) > 0)
    keeps = min(LASTING, PER_PERIOD ** (len(rises) / 2))
    if len(rises) < 3 or not any(moving & (before > TURN) & (after > keeps * before)):
        return True, None
    names = tuple(problem.inputs[index].name for index in np.flatnonzero(moving))
    period = float(np.diff(rises).mean() * spacing)
    return True, Cycle(names, float(np.ptp(held[0, -third:])), period, length / period)


def _cause(entry: Entry, experiment: Experiment, problem: Problem, cycle: Cycle) -> str:
    """The first thing without which the cycle is gone."""
    for cause, without in _suspects(experiment, problem):
        if find_cycle(entry, without, problem) is None:
            return cause
    if (blind := _blind_to_peaks(entry)) and find_cycle(blind, experiment, problem) is None:
        return "the demand charge, under which a window's moves repeat so as to keep its peak"

    def stable_on(plant: Plant, sensors: tuple[Sensor, ...]) -> bool:
        other = replace(experiment, plant=plant, sensors=sensors)
        return math.isfinite(Sensitivity(other, problem).worst(entry))

    if problem.curved and not entry.traits.characterizes:
        return "a valve's characteristic changes its gain, which characterize = true allows for"
    if stable_on(experiment.plant.linear, experiment.sensors):
        if experiment.plant is not experiment.plant.linear:
            return "the gain at work is far from the gain at rest, for which it was tuned"
        return "the hand-overs between the inputs, or windup at their limits"
    if stable_on(problem.plant.linear, tuple(Sensor() for _ in experiment.sensors)):
        return "the plant differs from the model for which it was tuned"
    if 8 * entry.steps_per_sample * experiment.step > cycle.period:
        return "the tuning is too tight for the sample time"
    return "the tuning makes the loop unstable"


def _blind_to_peaks(entry: Entry) -> Entry | None:
    """An economic MPC that plans for demand charges, designed again without them."""
    if not (entry.controller and entry.entrant.type == "economic-mpc"):
        return None
    problem, variables = entry.controller.problem, entry.controller.problem.plant.variables
    if not any(u.equipment.demand_charge for u in problem.inputs):
        return None
    free = (replace(u, equipment=replace(u.equipment, demand_charge=None)) for u in problem.inputs)
    plant = problem.plant.described_by(replace(variables, inputs=tuple(free)))
    blind = type(entry.controller)(replace(problem, plant=plant), **entry.controller.settings)
    return replace(entry, controller=blind)


def _suspects(experiment: Experiment, problem: Problem) -> Iterator[tuple[str, Experiment]]:
    for field in ("stiction", "backlash", "rate_limit"):
        ideal = {field: getattr(Actuator(), field)}
        actuators = tuple(replace(actuator, **ideal) for actuator in experiment.actuators)
        if actuators != experiment.actuators:
            cause = f"the actuators' {field.replace('_', ' ')}"
            yield cause, replace(experiment, actuators=actuators)
    hint = "" if any(s.lag for s in problem.sensors) else ", which sensor.known = true allows for"
    for field, cause in (("quantum", "the sensor's quantum"), ("lag", f"the sensor's lag{hint}")):
        ideal = {field: 0.0}
        sensors = tuple(replace(sensor, **ideal) for sensor in experiment.sensors)
        if sensors != experiment.sensors:
            yield cause, replace(experiment, sensors=sensors)
