"""The forecast of the disturbances and prices, true or with an error.

Each erring disturbance has one Gauss-Markov process x of the stated size and correlation time τ.
The forecast that is issued at t for the time T errs by

    x(T) − exp(−(T − t) / τ) x(t),

the part of x(T) that cannot be known at t. So its variance is sd² (1 − exp(−2 (T − t) / τ)), and
each revision of a forecast is independent of the error that remains.
"""

from copy import copy
from functools import cache
from typing import Any, Self

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from bench.loop.experiment import Experiment
from bench.loop.meter import Meter, meters_of
from controllers.core.contract import Issuer
from plants.hardware.noise import Wander
from plants.hardware.valve import interpolate
from plants.jit.compiled import c_function
from plants.jit.record import Matrix, Record
from plants.variables import Array

# In steps. Beyond the end of any run, and still far from overflow.
_FURTHEST = 2e9


class UnissuedError(LookupError):
    """A forecast with errors was read without the time at which it is issued."""


class TrueForecast:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        #: The time at which the run ends.
        self.end = experiment.schedule.n_steps * experiment.step
        self._origin = 0

    def start_clock_at(self, step: int) -> None:
        """Times then count from this step of the run."""
        self._origin = step
        self.end = (self._experiment.schedule.n_steps - step) * self._experiment.step

    def __call__(self, times: ArrayLike) -> tuple[Array, Array]:
        signals = self._signals(self._steps(times))
        return signals[..., self._experiment.seen_loads], self._experiment.prices(signals)

    def limits(self, times: Array) -> Array:
        return self._experiment.limits(self._experiment.schedule.at(self._steps(times)))

    def setpoints(self, times: Array) -> Array:
        experiment = self._experiment
        announced = [y.announced for y in experiment.plant.variables.outputs]
        coming = experiment.schedule.at(self._steps(times))[..., experiment.columns[0]]
        return np.where(announced, coming, np.nan)

    def issued(self, step: int) -> Self:
        """The forecast as it stands at this step of the run."""
        return self

    def _signals(self, steps: Any) -> Array:
        return self._experiment.schedule.at(steps)

    def _steps(self, times: ArrayLike) -> Any:
        steps = np.minimum(np.asarray(times) / self._experiment.step + 1e-6, _FURTHEST)
        return (steps + self._origin).astype(np.int64)


class _Editions(Record):
    """What each sample's forecast is made of. The tables have a row for each sample."""

    truth: Matrix  # the disturbances, and then the prices before the efficiency
    wander: Matrix
    fading: Matrix  # from lead 0 on
    meters: list[Meter]
    first_load: int  # its column of the schedule
    coming: Matrix


class ErringForecast(TrueForecast):
    """Prices follow the forecast's own disturbances, or an efficiency would give the truth away."""

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        sizes, times = experiment.forecast_errors
        self._wander = Wander(sizes, times, experiment.step, experiment.seed)
        self._now: int | None = None

    def issued(self, step: int) -> Self:
        edition = copy(self)
        edition._now = step
        return edition

    def issuer(self, times: Array, horizon: int) -> Issuer:
        """For a compiled law, whose samples and last horizon lie at `times`."""
        experiment, steps = self._experiment, self._steps(times)
        loads, prices = experiment.seen_loads, experiment.columns[2]
        truth = experiment.schedule.at(steps)[:, loads.start : prices.stop]
        editions = _Editions(
            truth,
            self._wander.at(steps),
            self._wander.fading(steps[:horizon] - steps[0]),
            meters_of(experiment),
            loads.start,
            truth[:horizon],
        )
        return Issuer(_compiled().address, editions._memory, editions.coming)

    def _signals(self, steps: Any) -> Array:
        if self._now is None:
            raise UnissuedError
        signals = self._experiment.schedule.at(steps)
        ahead = np.append(self._now, np.maximum(steps, self._now))  # the past is known
        wander = self._wander.at(ahead)
        errors = wander[1:] - self._wander.fading(ahead[1:] - self._now) * wander[0]
        signals[..., self._experiment.seen_loads] += errors.reshape(*steps.shape, len(wander[0]))
        return signals


def forecast_of(experiment: Experiment) -> TrueForecast:
    erring = experiment.forecasts_err and experiment.forecast_errors[0].any()
    return ErringForecast(experiment) if erring else TrueForecast(experiment)


def _issue(editions: _Editions, sample: int) -> None:
    truth, wander = editions.truth, editions.wander
    fading, coming = editions.fading, editions.coming
    nd = wander.shape[1]
    for k in range(len(coming)):
        for d in range(nd):
            error = wander[sample + k, d] - fading[k, d] * wander[sample, d]
            coming[k, d] = truth[sample + k, d] + error
    for i in range(len(editions.meters)):
        meter = editions.meters[i]
        values, efficiencies = meter.values, meter.efficiencies
        by = meter.by - editions.first_load
        for k in range(len(coming)):
            efficiency = interpolate(coming[k, by], values, efficiencies) if len(values) else 1.0
            coming[k, nd + i] = truth[sample + k, nd + i] / efficiency


@cache
def _compiled() -> Any:
    return c_function(_issue, types.void(_Editions._numba_type_, types.int64), _nrt=False)
