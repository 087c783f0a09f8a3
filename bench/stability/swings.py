"""Quiet runs, and what their signals do in the end."""

from dataclasses import replace

import numpy as np

from bench.loop.experiment import Experiment
from bench.loop.schedule import Schedule
from bench.studies.entry import Entry
from plants.variables import Array


def record(
    entry: Entry, experiment: Experiment, schedule: Schedule, first: int, stride: int
) -> Array | str:
    """The outputs, then the inputs, at every `stride`-th step from `first`, or a failed status."""
    parts = []

    def keep(start: int, signals: Array) -> None:
        skip = first - start if first > start else (first - start) % stride
        parts.append(signals[:, skip::stride].copy())

    outcome = entry.run(replace(experiment, schedule=schedule, events=()), keep)
    return np.hstack(parts) if outcome.tally else outcome.status


def swing(signals: Array) -> Array:
    """How far each row comes back after going one way. A drift or a decay has no swing."""
    falls = (np.maximum.accumulate(signals, axis=-1) - signals).max(axis=-1)
    rises = (signals - np.minimum.accumulate(signals, axis=-1)).max(axis=-1)
    return np.minimum(falls, rises)


def last_thirds(signals: Array) -> tuple[Array, Array]:
    third = signals.shape[-1] // 3
    return signals[..., -2 * third : -third], signals[..., -third:]
