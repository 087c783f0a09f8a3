"""A run's signals, kept whole or thinned as they come, so that a long run needs little memory."""

from typing import Any

import numpy as np
from numba import uint64

from bench.loop.experiment import Experiment
from bench.loop.meter import Meter, charge, meters_of, price_of
from bench.loop.run import CHUNK
from bench.loop.schedule import Schedule
from plants.jit.compiled import hot_kernel
from plants.jit.hints import compact
from plants.jit.record import Record
from plants.variables import Array

MOST_STRETCHES = 1500
WEIGHT = np.dtype([("penalty", float), ("nominal", float)])
TOTALS = np.dtype([("iae", float), ("cost", float)])


class Meters(Record):
    meters: list[Meter]


class Trajectory:
    """A recorder. Thinning keeps the steps at which a signal peaks within each stretch of time."""

    def __init__(self, experiment: Experiment, thinned: bool) -> None:
        self._experiment, variables = experiment, experiment.plant.variables
        stretch = -(-experiment.schedule.n_steps // MOST_STRETCHES) if thinned else 1
        self._stretch = min(1 << (stretch - 1).bit_length(), CHUNK)  # it must divide a chunk
        sources: Any = (variables.outputs[0], *variables.inputs)
        self._weights = np.array([(source.penalty, source.nominal) for source in sources], WEIGHT)
        events = np.array([event.start for event in experiment.events], np.int64)
        self._wanted = np.concatenate([events, events - 1, [experiment.schedule.n_steps - 1]])
        self._totals = np.zeros(1, TOTALS)
        self._meters = Meters(meters_of(experiment)) if experiment.equipped else None
        self._steps: list[Any] = []
        self._rows: list[Array] = []

    def __call__(self, first: int, record: Array) -> None:
        n, stretch = record.shape[1], self._stretch
        running = np.empty((3, n))
        schedule, hours = self._experiment.schedule, self._experiment.hours_per_time_unit
        piece = int(np.searchsorted(schedule.starts, first, "right")) - 1
        prices = 0 if self._meters else self._experiment.columns[2].start
        _accumulate(schedule, piece, first, record, prices, self._weights, self._totals, running)
        running[1:] *= self._experiment.step * np.array([[1.0], [hours]])
        if self._meters:
            _add_metered(schedule, piece, first, record, self._meters, running[2])

        kept = np.zeros(n, bool)
        kept[::stretch] = True
        kept[self._wanted[(self._wanted >= first) & (self._wanted < first + n)] - first] = True
        whole = n - n % stretch
        for signal in (*record, running[0]) if stretch > 1 else ():
            for start, part in (
                (0, signal[:whole].reshape(-1, stretch)),
                (whole, signal[None, whole:]),
            ):
                if part.size:
                    starts = start + stretch * np.arange(len(part))
                    kept[starts + part.argmin(1)] = kept[starts + part.argmax(1)] = True
        steps = np.flatnonzero(kept)
        self._steps.append(first + steps)
        self._rows.append(np.vstack([record[:, steps], running[1:, steps]]))

    def columns(self) -> dict[str, Array]:
        experiment, variables = self._experiment, self._experiment.plant.variables
        steps, rows = np.concatenate(self._steps), np.hstack(self._rows)
        signals, ny = experiment.schedule.at(steps).T, len(variables.outputs)
        groups: list[tuple[str, Any, Array]] = [
            ("y", variables.outputs, rows),
            ("r", variables.outputs, signals),
            ("d", variables.disturbances, signals[ny:]),
            ("u", variables.inputs, rows[ny:]),
        ]
        named = {
            f"{kind}:{member.name}": values
            for kind, members, table in groups
            for member, values in zip(members, table, strict=False)
        }
        named |= {name: signals[column] for name, column in experiment.restrictions.items()}
        for u in variables.inputs:
            if (available := named.get(f"available:{u.name}")) is not None:
                named[f"lowest:{u.name}"], named[f"highest:{u.name}"] = u.limits(available)
        time = (steps - experiment.origin) * experiment.step
        return {"time": time, **named, "iae": rows[-2], "total_cost": rows[-1]}


@hot_kernel
def _accumulate(
    schedule: Schedule,
    piece: int,
    first: int,
    record: Array,
    prices: int,
    weights: Any,
    totals: Any,
    running: Array,
) -> None:
    """Fill `running` with the error, and with the sums of |error| and of cost up to each step.

    `prices` is the column of the first price, or 0 to leave them out.
    """
    compact()
    nu = uint64(len(weights) - 1)
    first_input, first_price = uint64(len(record)) - nu, uint64(prices)
    iae, cost = totals[0].iae, totals[0].cost
    for j in range(uint64(record.shape[1])):
        if first + np.int64(j) == schedule.starts[piece + 1]:
            piece += 1
        values, slopes = schedule.values[piece], schedule.slopes[piece]
        since = float(first + np.int64(j) - schedule.starts[piece])
        error = values[0] + slopes[0] * since - record[0, j]
        rate = weights[0].penalty * (error * error)
        for i in range(nu):
            u, weight = record[first_input + i, j], weights[i + uint64(1)]
            if prices:
                rate += (values[first_price + i] + slopes[first_price + i] * since) * u
            rate += weight.penalty * ((u - weight.nominal) * (u - weight.nominal))
        iae, cost = iae + abs(error), cost + rate
        running[0, j], running[1, j], running[2, j] = error, iae, cost
    totals[0].iae, totals[0].cost = iae, cost


@hot_kernel
def _add_metered(
    schedule: Schedule, piece: int, first: int, record: Array, metered: Meters, cost: Array
) -> None:
    meters = metered.meters
    first_input = len(record) - len(meters)
    for j in range(record.shape[1]):
        piece += first + j == schedule.starts[piece + 1]
        since = first + j - schedule.starts[piece]
        for i in range(len(meters)):
            price = price_of(meters[i], schedule.values[piece], schedule.slopes[piece], since)
            cost[j] += charge(meters[i], record[first_input + i, j], price, first + j)
