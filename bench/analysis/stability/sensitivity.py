"""Ms, the peak of the sensitivity, by simulation.

The loop settles at one load. From there it runs twice, once with a small step added to an output.
The difference is the step response of the sensitivity S, and the Fourier transform of its
increments is S(jω).
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.fft

from bench.analysis.stability.loads import OperatingPoint, operating_points, resting, tested_ranges
from bench.analysis.stability.open_loop import for_idle_inputs
from bench.analysis.stability.swings import (
    Ending,
    QuietLoop,
    RunFailedError,
    ending_of,
    switched_by_design,
)
from bench.case.entry import Entry
from bench.loop.experiment import Experiment
from bench.loop.schedule import Schedule
from controllers.core.problem import Problem
from controllers.core.scales import loop_times, output_spans, settling_time
from plants.hardware.instruments import Actuator, Sensor
from plants.variables import Array

# The step, as a share of what the tested ranges can do. The second is for one that is ignored.
NUDGES = (1e-4, 3e-2)
# A response has died away once it swings by less than this share of the step.
SETTLED = 5e-3
# The run is doubled at most this often for a loop that is slow to settle,
DOUBLINGS = 5
# or this often for one that is too slow to have shown what it does,
SLOW_DOUBLINGS = 10
# or until half of it has this many steps.
MOST_STEPS = 1_000_000
POINTS_PER_LOOP_TIME = 20
# A response whose last third covers less than this share of its whole range only creeps.
CREEP = 0.05
# An input is on its way, or cycles, if it moves by this share of its range.
MOVING = 0.02


class Sensitivity:
    """Measures any controller of one case in the same way."""

    def __init__(self, experiment: Experiment, problem: Problem) -> None:
        plant, lags = experiment.plant, [sensor.lag for sensor in experiment.sensors]
        # A linear plant takes the sensors' lags in, where they are exact on any grid.
        exact = plant is plant.linear
        # Noise, stiction, switching and a forecast's errors would drown the step.
        self._experiment = replace(
            experiment,
            plant=plant.measured(lags) if exact else plant,
            sensors=tuple(Sensor(lag=0.0 if exact else lag) for lag in lags),
            actuators=tuple(Actuator() for _ in experiment.actuators),
            switching=False,
            forecasts_err=False,
        )
        self._rest, self._unstable = resting(experiment), experiment.plant.linear.unstable
        self._ranges = tested_ranges(problem)
        self._spans = output_spans(problem, moves=self._ranges).tolist()
        self._latest: QuietLoop | None = None
        self._scenarios: dict[tuple[bytes, bytes, int, int], Experiment] = {}
        self._inputs = problem.inputs
        self.loads = operating_points(experiment, problem)
        self.loads += for_idle_inputs(experiment, problem, self.loads)
        #: The places of the loads that are likely to decide the worst Ms.
        self.typical = [
            n for n, load in enumerate(self.loads) if load.middle or not self.loads[0].middle
        ]
        times = loop_times(problem)
        settling = min(settling_time(problem), 25 * times.max()) + 8 * max(lags)
        self._hold = min(math.ceil(1.5 * settling / experiment.step), MOST_STEPS)
        self._finest = times.min() / experiment.step / POINTS_PER_LOOP_TIME

    def worst(self, entry: Entry) -> float:
        """The highest Ms: infinite for an unstable loop, and NaN where no run could be made.

        A relay has none, and that is NaN too.
        """
        worst = math.nan
        for load in self.loads:
            worst = worst if worst == math.inf else float(np.fmax(worst, self.at(entry, load)))
        return worst

    def at(self, entry: Entry, load: OperatingPoint) -> float:
        if entry.relay:
            return math.nan
        if self._latest is None or self._latest.entry is not entry:
            self._latest = QuietLoop(entry, self._experiment)
        loop, every = self._latest, entry.steps_per_sample
        usual = max(self._hold // every, 30) * every
        longest = max(usual, min(usual << DOUBLINGS, MOST_STEPS))
        brief = min(max(usual // every // 2, 160) * every, usual)
        # A step may throw an unstable plant out of reach.
        hold, window, ramp = usual, 0, usual // 2 if self._unstable else 0
        loop.follow(self._scenario(load, ramp, hold))
        while True:
            last_try = 2 * hold > longest
            patient = hold <= 3 * self._hold and not last_try
            try:
                window = window or self._first_window(loop, hold, brief, patient)
                ms, goes_on = None, hold == usual
                if window:
                    ms, goes_on = self._attempt(loop, load, hold, window, patient, last_try)
            except RunFailedError as failure:
                if failure.args != ("diverged",):
                    return math.nan
                ms, goes_on, window = None if patient else math.inf, False, hold
            if ms is not None:
                return ms
            if 0 < window < hold:
                window = min(4 * window, hold)
                continue
            hold, window = 2 * hold, 2 * window
            # A slower ramp may keep the loop within reach, or out of a cycle of hand-overs.
            ramp = ramp if goes_on else hold // 2
            loop.follow(self._scenario(load, ramp, hold), shared=hold if goes_on else 0)

    def _first_window(self, loop: QuietLoop, hold: int, brief: int, patient: bool) -> int:
        """The steps over which to follow the response, or 0 if the inputs are still on their way.

        Where they take too long to arrive, as where two of them fight, Ms is measured on the way.
        """
        signals = loop.record(hold // 2, hold, self._stride(hold, loop.entry.steps_per_sample))
        loop.keep(hold)
        inputs = ending_of(signals[len(self._spans) :], self._ranges)
        if inputs.late_swing > MOVING / 2:
            return hold
        # The last sixth of the hold tells how far they would move in another.
        return 0 if patient and 4 * inputs.last_range > MOVING else brief

    def _attempt(
        self,
        loop: QuietLoop,
        load: OperatingPoint,
        hold: int,
        window: int,
        patient: bool,
        last_try: bool,
    ) -> tuple[float | None, bool]:
        """Ms, or None if it takes longer to tell. Then whether the loop came to rest."""
        every, output, n_outputs = loop.entry.steps_per_sample, load.output, len(self._spans)
        stretch, brief = (hold, hold + window, self._stride(window, every)), window < hold
        last_try &= not brief
        loop.keep(hold)
        still = loop.record(*stretch)
        loop.keep(hold if brief else 2 * hold)
        inputs = ending_of(still[n_outputs:], self._ranges)
        drift = ending_of(still[output, None]).last_range / self._spans[output]
        undecided = None, max(inputs.last_range, drift) < 1e-3
        if (patient or brief) and inputs.range * hold / window > MOVING:
            return undecided
        if switched_by_design(self._inputs, still[n_outputs:]):
            return math.nan, True
        for share in NUDGES:
            nudge = share * self._spans[output]
            changes = loop.record(*stretch, output, nudge) - still
            response = 1 + changes[output] / nudge
            ending, final = ending_of(response[None]), abs(response.item(-1))
            # An integral may yet be winding through a gap, while all else stands still.
            if brief and (final > 0.1 or ending.last_range > MOVING):
                return undecided
            may_wait = 2 * hold <= min(self._hold << SLOW_DOUBLINGS, MOST_STEPS)
            if may_wait and _under_way(ending, last_try):
                return undecided
            grows = final > max(1.5, 1.5 * abs(response.item(len(response) // 2)))
            if inputs.last_swing > max(0.9 * inputs.middle_swing, MOVING) and not patient:
                return math.inf, False
            if not last_try and (ending.last_swing > SETTLED or grows):
                return undecided
            if grows or ending.last_swing > max(SETTLED, 0.9 * ending.middle_swing):
                return math.inf, False
            if ending.range > 1e-6 or np.any(abs(changes[n_outputs:].T) > 1e-10 * self._ranges):
                return _peak(response, stretch[2] / every), True
        return math.inf if self._latched(loop, load, stretch, still) else 1.0, True

    def _stride(self, hold: int, every: int) -> int:
        return every * max(1, int(min(self._finest, hold / 256) / every), hold // every >> 16)

    def _latched(
        self, loop: QuietLoop, load: OperatingPoint, stretch: tuple[int, int, int], still: Array
    ) -> bool:
        """Whether positive feedback holds the inputs at their limits.

        A step that turns the error round then drives the output the step's own way.
        """
        setpoint = load.level[0] + stretch[1] * load.change[0]
        nudge = 4 * (setpoint - still[0, -1])
        if len(self._spans) > 1 or abs(nudge) < self._experiment.bands[0]:
            return False
        with suppress(RunFailedError):
            return bool((loop.record(*stretch, 0, nudge)[0, -1] - still[0, -1]) / nudge > 1e-3)
        return False

    def _scenario(self, load: OperatingPoint, ramp: int, hold: int) -> Experiment:
        """The load comes over `ramp` steps."""
        level, change, rest = load.level, load.change, self._rest
        if (key := (level.tobytes(), change.tobytes(), ramp, hold)) not in self._scenarios:
            schedule = Schedule(np.array([0, 2 * hold]), level[None], change[None])
            if ramp:
                starts, slope = np.array([0, ramp, 2 * hold]), (level - rest) / ramp
                schedule = Schedule(starts, np.array([rest, level]), np.array([slope, change]))
            self._scenarios[key] = self._experiment.under(schedule)
        return self._scenarios[key]


def _under_way(response: Ending, last_try: bool) -> bool:
    """Whether it still moves, with too few turns to tell if it settles or swings ever wider."""
    least = SETTLED if last_try else CREEP * max(response.range, SETTLED)
    return response.turns <= 4 and response.last_range > least


def _peak(response: Array, samples_per_point: float) -> float:
    """The largest |S|, from its step response."""
    increments = np.zeros(4 << (len(response) - 1).bit_length())
    np.subtract(response[1:], response[:-1], out=increments[1 : len(response)])
    later = scipy.fft.rfft(increments)
    if samples_per_point > 1:  # an increment over several samples belongs to their middle
        later *= np.exp(1j * np.linspace(0, np.pi, len(later)) * (1 - 1 / samples_per_point) / 2)
    return max(1.0, float(np.abs(response[0] + later).max()))
