"""The robustness condition that every tuning must meet, tested by simulation alone.

The plant gets each combination of the set errors in gain and dead time, and the scenario's levels
are each held until the loop should have settled. The outputs must have stopped swinging by then.
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from bench.casefile.case import Case
from bench.loop.experiment import Experiment
from bench.loop.schedule import Schedule
from bench.studies.entry import Entry
from controllers.design.scales import settling_time
from plants.hardware import Actuator, Sensor
from plants.plant import Mismatch
from plants.variables import Array

MOST_LEVELS, MOST_STEPS_PER_LEVEL = 8, 500_000
# In the last third of a hold, an output may swing back by this share of its range in that hold,
SWING = 0.05
# or by this share of its band.
RIPPLE = 0.1

CONDITION = (
    f"Under these errors, with each level of the scenario held for three settling times, no output "
    f"swings back in the third by more than {SWING:.0%} of its range in that hold."
)


class Probe:
    def __init__(self, case: Case) -> None:
        experiment, errors = case.experiment, case.table.tune
        settling = math.ceil(settling_time(case.problem) / experiment.step)
        self._hold = 3 * min(settling, MOST_STEPS_PER_LEVEL // 3)
        # Noise and stiction would keep any loop moving.
        quiet = replace(
            experiment,
            sensors=tuple(Sensor(lag=sensor.lag) for sensor in experiment.sensors),
            actuators=tuple(Actuator(actuator.rate_limit) for actuator in experiment.actuators),
            events=(),
        )
        corners = product(
            dict.fromkeys((errors.gain_error, -errors.gain_error)),
            dict.fromkeys((errors.delay_error, -errors.delay_error)),
        )
        self._experiments = [self._corner(quiet, gain, delay) for gain, delay in corners]

    def _corner(self, experiment: Experiment, gain: float, delay: float) -> Experiment:
        plant, levels = experiment.plant, _levels(experiment.schedule).copy()
        variables = plant.variables
        on_inputs = np.arange(len(variables.source_names)) < len(variables.inputs)
        rest = np.append(variables.output_nominals, variables.source_nominals[~on_inputs])
        loads = levels[:, : len(rest)] - rest
        # The loads follow the gain, so that they call on the same inputs. A nonlinear model may
        # not hold beyond its scenario.
        factor = 1 + (gain if plant is plant.linear else min(gain, 0.0))
        levels[:, : len(rest)] = rest + factor * loads
        levels = levels[1:] if len(levels) > 1 and not loads[0].any() else levels
        return replace(
            experiment,
            plant=plant.perturbed(Mismatch(*(1 + np.outer((gain, 0.0, delay), on_inputs)))),
            schedule=Schedule(self._hold * np.arange(len(levels) + 1), levels, 0 * levels),
        )

    def excess(self, entry: Entry) -> float:
        """0 if the condition is met, and else how many times too large a swing is."""
        for experiment in self._experiments:
            outputs = np.empty((len(experiment.bands), experiment.schedule.n_steps))

            def keep(first: int, record: Array, outputs: Array = outputs) -> None:
                outputs[:, first : first + record.shape[1]] = record[: len(outputs)]

            if entry.run(experiment, keep).tally is None:
                return math.inf
            holds = outputs.reshape(len(outputs), -1, self._hold)
            moves = np.diff(holds[..., -self._hold // 3 :])
            swings = np.minimum(moves.clip(0).sum(-1), -moves.clip(None, 0).sum(-1))
            allowed = np.maximum(SWING * np.ptp(holds, axis=-1), RIPPLE * experiment.bands[:, None])
            if (worst := float(np.max(swings / allowed))) > 1:
                return worst
            if experiment.plant.linear.unstable and np.any(
                np.ptp(outputs, axis=1) > 10 * experiment.spans
            ):
                return math.inf  # it runs away without a swing
        return 0.0


def _levels(schedule: Schedule) -> Array:
    """Those of a scenario of steps. Of a long series, the extremes and some in between."""
    values = schedule.values
    if len(values) <= MOST_LEVELS:
        return values
    varying = np.flatnonzero(np.ptp(values, axis=0))[:2]
    extremes = [*values[:, varying].argmin(0), *values[:, varying].argmax(0)]
    between = np.linspace(0, len(values) - 1, MOST_LEVELS - len(extremes)).astype(int)
    return values[np.unique([*extremes, *between])]
