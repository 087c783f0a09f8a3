"""The robustness that `tune` asks of every controller."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product, repeat

import numpy as np

from bench.analysis.stability.cycles import cycle_shown
from bench.analysis.stability.loads import resting
from bench.analysis.stability.sensitivity import Sensitivity
from bench.case.case import Case
from bench.case.entry import Entry
from bench.case.fit_errors import has_fit_errors, shifted_plant
from bench.loop.experiment import Experiment
from bench.loop.schedule import Schedule
from plants.dynamics.mismatch import Mismatch
from plants.hardware.instruments import Actuator, Sensor

# Ms must also hold with these standard errors on each effect's gain, rate and delay. A quick, late
# response raises the peak at the crossover, and a slow one the peak that integral action makes.
_FIT_CORNERS = ((1.0, 1.0, 1.0), (1.0, -1.0, 1.0))


class Condition:
    """Ms within a limit and no cycle, and stability under whatever errors the case asks for."""

    def __init__(self, case: Case, limit: float, also: Sequence[Experiment] = ()) -> None:
        """Ms must `also` keep the limit at the levels of these other scenarios."""
        experiment, table = case.experiment, case.table.tune
        self.limit, self._problem = limit, case.problem
        self.sensitivity = Sensitivity(experiment, case.problem)
        self._fitted = has_fit_errors(case)
        corner_plants = [
            shifted_plant(case, repeat(corner).__next__) for corner in _FIT_CORNERS if self._fitted
        ]
        gauges = [Sensitivity(replace(experiment, plant=p), case.problem) for p in corner_plants]
        gauges.append(self.sensitivity)
        #: Each plant and load at which Ms must keep the limit.
        self.points = [(gauge, load) for gauge in gauges for load in gauge.loads]
        for gauge in (Sensitivity(other, case.problem) for other in also):
            self.points += [(gauge, load) for load in gauge.loads if not load.middle]
        #: The places of those that are likely to decide.
        self.typical = gauges[0].typical
        # No tuning can stop the cycle of a sticking valve.
        self._smooth = replace(
            experiment,
            sensors=tuple(Sensor(lag=sensor.lag) for sensor in experiment.sensors),
            actuators=tuple(Actuator(actuator.rate_limit) for actuator in experiment.actuators),
        )
        asked = bool(table.model_fields_set & {"gain_error", "delay_error"})
        # A dead time inside an FMU is out of reach.
        self._delays = "delay" in getattr(experiment.plant, "errors", ["delay"])
        self.gain_error = table.gain_error * asked
        self.delay_error = table.delay_error * (asked and self._delays)
        corners = product(
            {self.gain_error, -self.gain_error}, {self.delay_error, -self.delay_error}
        )
        self._corners = [
            Sensitivity(_with_errors(experiment, gain, delay), case.problem)
            for gain, delay in sorted(corners, reverse=True)
            if gain or delay
        ]

    @property
    def text(self) -> str:
        demand = f"has Ms ≤ {self.limit:g}" if self.limit < math.inf else "is stable"
        kinds = "gain and dead time" if self._delays else "gain"
        errors = f" It also stays stable under the errors in {kinds}." if self._corners else ""
        middles = any(load.middle for load in self.sensitivity.loads)
        also = " and in the middle of each input's range" if middles else ""
        if self._fitted:
            errors = f" That holds too if the fit is one standard error off.{errors}"
        return (
            f"The condition that tuned settings must meet: in simulation, the loop {demand} at "
            f"each load of the scenario{also}, and it does not cycle.{errors}"
        )

    def otherwise_met(self, entry: Entry, turns: float) -> bool:
        """All but the limit on Ms. `turns` is as `cycle_shown` takes it."""
        return (
            self._holds_on(entry)
            and not cycle_shown(entry, self._smooth, self._problem, turns)
            and all(math.isfinite(corner.worst(entry)) for corner in self._corners)
        )

    def _holds_on(self, entry: Entry) -> bool:
        """An unstable plant may be lost by the end of a run, and not yet have gone far."""
        schedule = self._smooth.schedule
        if not self._smooth.plant.linear.unstable:
            return True
        longer = Schedule(
            np.append(schedule.starts, 2 * schedule.n_steps),
            np.vstack([schedule.values, schedule.at(schedule.n_steps)]),
            np.vstack([schedule.slopes, 0 * schedule.slopes[0]]),
        )
        return entry.run(replace(self._smooth, schedule=longer)).status == "ok"


def _with_errors(experiment: Experiment, gain: float, delay: float) -> Experiment:
    plant, schedule, rest = experiment.plant, experiment.schedule, resting(experiment)
    on_inputs = np.arange(len(plant.variables.source_names)) < len(plant.variables.inputs)
    # The loads follow the gain, so that they call on the same inputs. A nonlinear model may not
    # hold beyond its scenario.
    factors = np.ones(len(rest))
    factors[: experiment.columns[1].stop] += gain if plant is plant.linear else min(gain, 0.0)
    return replace(
        experiment,
        plant=plant.perturbed(Mismatch(*(1 + np.outer((gain, 0.0, delay), on_inputs)))),
        schedule=schedule._replace(
            values=rest + factors * (schedule.values - rest), slopes=factors * schedule.slopes
        ),
    )
