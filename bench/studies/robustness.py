"""`robustness`: every controller on the same random plants, with the same noise."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bench.casefile.case import Case
from bench.loop.experiment import Experiment
from bench.loop.scores import Row
from bench.studies import statistics
from bench.studies.checkpoints import Folder, checkpoint_folder, resumable_map
from bench.studies.comparison import compare
from bench.studies.entry import design
from bench.studies.tables import frame, ranked
from bench.studies.workers import Workers
from controllers.design.scales import loop_times
from plants.hardware import Sensor
from plants.plant import Mismatch
from reports.result import Result

# Samples in one task. It must not depend on the workers, or neither would a controller's history.
BATCH, LONG_RUN = 20, 1_000_000


def sample_case(case: Case, samples: int, seed: int, workers: Workers, out: Folder) -> Result:
    result = compare([case], workers, timed=False)
    size = BATCH if case.experiment.schedule.n_steps < LONG_RUN else 1
    batches = [(first, min(first + size, samples)) for first in range(0, samples, size)]
    sensors = _noisy_sensors(case)
    parts = resumable_map(
        _batch,
        (case, replace(case.experiment, sensors=sensors), seed),
        {f"{first}-{last}": (first, last) for first, last in batches},
        workers,
        checkpoint_folder(out, "robustness", case, seed),
        "Sampling",
    )
    table = frame("samples", [row for part in parts for row in part])
    result.tables |= {
        "samples": table,
        "spread": pd.DataFrame(statistics.spread(table)),
        "wins": pd.DataFrame(statistics.wins(table)),
    }
    result.tables.pop("published", None)
    errors = case.table.uncertainty.model_dump(exclude={"noise"})
    result.run |= {"command": "robustness", "seeds": {case.name: seed}}
    result.run["study"] = {
        "samples": samples,
        "seed": seed,
        **{f"{name}_error": size for name, size in errors.items()},
        "noise": {
            y.name: {"noise": sensor.noise, "noise_period": sensor.noise_period}
            for y, sensor in zip(case.problem.outputs, sensors, strict=True)
        },
    }
    return result


def _noisy_sensors(case: Case) -> tuple[Sensor, ...]:
    """A sensor without noise of its own gets some, at a pace that does not depend on the grid."""
    experiment, share = case.experiment, case.table.uncertainty.noise
    period = float(loop_times(case.problem).min() / 10)
    return tuple(
        sensor
        if sensor.noise or not share
        else replace(sensor, noise=share * span, noise_period=period)
        for sensor, span in zip(experiment.sensors, experiment.spans.tolist(), strict=True)
    )


def drawn(case: Case, experiment: Experiment, seed: int, sample: int) -> Experiment:
    """The sample's own plant and noise, from the seed and its number alone."""
    errors = case.table.uncertainty
    sizes = np.array([[errors.gain], [errors.lag], [errors.delay]])
    draws = np.random.default_rng([seed, sample]).uniform(-1, 1, (3, len(case.table.sources)))
    plant = experiment.plant.perturbed(Mismatch(*(1 + sizes * draws)))
    return replace(experiment, plant=plant, seed=(seed, sample))


def _batch(shared: tuple[Case, Experiment, int], samples: tuple[int, int]) -> list[Row]:
    case, base, seed = shared
    entries, rows = [design(case, entrant) for entrant in case.entrants], []
    for sample in range(*samples):
        experiment = drawn(case, base, seed, sample)
        own = [entry.row(experiment, entry.run(experiment)) for entry in entries]
        rows += [row | {"case": case.name, "sample": sample} for row in ranked(own, [])]
    return rows
