"""The sizes that a scenario gives each output: its band, and how far off it is lost."""

from dataclasses import replace

import numpy as np

from bench.case.needs import asked_of_outputs
from bench.case.scenario import Scenario
from bench.case.schema import CaseTable
from bench.loop.schedule import Schedule
from controllers.core.problem import Problem
from controllers.core.scales import loop_times
from plants.dynamics.plant import Plant
from plants.variables import USUAL, WIDE, Array

# The default band is this share of the output's size, which is its span unless the limits are WIDE.
BAND = 0.01
# An output has run away at this many spans, or this many times what any held motion can reach.
RUNAWAY, BEYOND_RECALL = 1e9, 3


def working_sizes(problem: Problem, table: CaseTable, scenario: Scenario, spans: Array) -> Array:
    """For each output, the size of which the defaults for its band and its noise are shares."""
    asked = asked_of_outputs(problem.plant.linear, table, scenario, 4 * loop_times(problem).max())
    # An output of which nothing is asked still moves with the others.
    shares = np.where(asked > 0, asked / spans, np.max(asked / spans) or 1.0)
    return spans * np.where(WIDE * shares < 1 - 1e-9, USUAL * shares, 1.0)


def escapes(plant: Plant, problem: Problem, schedule: Schedule, spans: Array) -> Array:
    if plant is not plant.linear or not plant.linear.unstable:
        return RUNAWAY * spans
    return furthest(plant, problem, schedule, spans)


def furthest(plant: Plant, problem: Problem, schedule: Schedule, spans: Array) -> Array:
    """While a plant is stable or held, its peak gains bound how far its sources can move it."""
    changes, reach = _changes(problem, schedule), spans.copy()
    ranges = np.append(problem.upper - problem.lower, changes[len(spans) :])
    for output, source in np.ndindex(len(spans), len(ranges)):
        path = plant.linear.path(output, source)
        frequencies = np.append(np.abs(path.poles) * (1 - 0.05j), 1 / problem.duration)
        reach[output] += (
            np.abs(replace(path, delay=0.0).response(frequencies)).max() * ranges[source]
        )
    return BEYOND_RECALL * reach


def default_bands(
    table: CaseTable, problem: Problem, schedule: Schedule, spans: Array, sizes: Array
) -> tuple[Array, list[str]]:
    """Each output's band, and a note on each default that may mislead."""
    bands, notes = [], []
    rows = zip(table.outputs.items(), spans, sizes, _changes(problem, schedule), strict=False)
    for (name, y), span, size, setpoint_change in rows:
        bands.append(y.band or BAND * size)
        if y.band:
            continue
        if 0 < setpoint_change < 5 * bands[-1]:
            cause = f"wide beside the setpoint's change of {setpoint_change:.3g}"
        elif size < span:
            cause = (
                f"{100 * BAND * USUAL:g} % of the change that the setpoint and the loads call for, "
                "because the inputs' limits are far wider than the scenario needs"
            )
        else:
            continue
        notes.append(
            f"The default band of {name} is {bands[-1]:.3g}, which is {cause}. It decides the "
            f"settling time and the time outside the band. Set outputs.{name}.band."
        )
    return np.array(bands), notes


def _changes(problem: Problem, schedule: Schedule) -> Array:
    """The range of each setpoint and then each disturbance, its nominal value included."""
    nominals = [y.nominal for y in problem.outputs] + [d.nominal for d in problem.disturbances]
    ends = schedule.values + schedule.slopes * np.diff(schedule.starts)[:, None]
    values = np.vstack([schedule.values, ends])[:, : len(nominals)]
    return np.maximum(values.max(0), nominals) - np.minimum(values.min(0), nominals)
