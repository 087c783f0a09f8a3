"""`robustness`: every controller on the same random plants, with the same noise."""

import sys
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bench.analysis.stability.cycles import cycle_text, cycle_under_noise
from bench.case.case import Case
from bench.case.entry import Entry, design, failing
from bench.case.fit_errors import has_fit_errors, shifted_plant
from bench.loop.experiment import Experiment
from bench.loop.scores import Row
from bench.loop.simulate import Outcome
from bench.studies import statistics
from bench.studies.cautions import fmu_of
from bench.studies.checkpoints import Folder, checkpoint_folder, resumable_map
from bench.studies.comparison import compare
from bench.studies.own_metrics import Metrics, scored, source_texts
from bench.studies.tables import METRICS, further_columns, ranked
from bench.studies.workers import Lost, Workers
from controllers.core.scales import loop_times
from plants.dynamics.mismatch import Mismatch
from plants.variables import Array
from reports.result import Result

# Samples in one task. It must not depend on the workers, or neither would a controller's history.
BATCH, LONG_RUN = 20, 1_000_000
_TEXTS = ("controller", "status", "sees", "flags", "message")
_COUNTS = ("rank", "reversals", "handovers", "clipped_steps", "fallbacks", "sample")


class _Study(NamedTuple):
    case: Case
    experiment: Experiment
    seed: int
    metrics: Metrics

    @property
    def columns(self) -> list[str]:
        return [*METRICS, "sample", *further_columns([self.case], self.metrics)]

    @property
    def numbers(self) -> list[str]:
        return [n for n in self.columns if n not in ("case", *_TEXTS)]


def sample_case(
    case: Case, samples: int, seed: int, metrics: Metrics, workers: Workers, out: Folder
) -> Result:
    result, lost = compare([case], workers, timed=False, metrics=metrics)
    size = BATCH if case.experiment.schedule.n_steps < LONG_RUN else 1
    batches = [(first, min(first + size, samples)) for first in range(0, samples, size)]
    study = _Study(failing(case, lost), with_noise(case), seed, metrics)
    parts = resumable_map(
        _batch,
        study,
        {f"{first}-{last}": (first, last) for first, last in batches},
        workers,
        checkpoint_folder(
            out, "robustness", case, seed, metrics, source_texts(metrics), workers=workers
        ),
        "Sampling",
        _packed,
    )
    parts = [
        _packed(_apart(study, batch, workers)) if isinstance(part, Lost) else part
        for batch, part in zip(batches, parts, strict=True)
    ]
    table = _table(study, parts)
    further = [name for name in (case.table.objective, *metrics) if name not in statistics.METRICS]
    further = list(dict.fromkeys(further))
    result.tables |= {
        "samples": table,
        "spread": pd.DataFrame(statistics.spread(table, further)),
        "wins": pd.DataFrame(statistics.wins(table, further)),
    }
    result.tables.pop("published", None)
    errors = case.table.uncertainty.model_dump(exclude={"noise"})
    if plant := fmu_of(case):
        errors = {name: size * (name in plant.errors) for name, size in errors.items()}
        result.run["cases"][0]["notes"].append(plant.sampling_note)
    result.run |= {"command": "robustness", "seeds": {case.name: seed}}
    result.run["study"] = {
        "samples": samples,
        "seed": seed,
        **{f"{name}_error": size for name, size in errors.items()},
        "noise": {
            y.name: {"noise": sensor.noise, "noise_period": sensor.noise_period}
            for y, sensor in zip(case.problem.outputs, study.experiment.sensors, strict=True)
        },
    }
    return result


def with_noise(case: Case) -> Experiment:
    """A sensor without noise of its own gets some, at a pace that does not depend on the grid."""
    experiment, share = case.experiment, case.table.uncertainty.noise
    period = float(loop_times(case.problem).min() / 10)
    sensors = tuple(
        sensor
        if sensor.noise or not share
        else replace(sensor, noise=share * span, noise_period=period)
        for sensor, span in zip(experiment.sensors, experiment.sizes.tolist(), strict=True)
    )
    return experiment if sensors == experiment.sensors else replace(experiment, sensors=sensors)


def drawn(case: Case, experiment: Experiment, seed: int, sample: int) -> Experiment:
    """The sample's own plant and noise, from the seed and its number alone."""
    errors = case.table.uncertainty
    sizes = np.array([[errors.gain], [errors.lag], [errors.delay]])
    random, plant = np.random.default_rng([seed, sample]), experiment.plant
    draws = random.uniform(-1, 1, (3, len(case.table.sources)))
    if has_fit_errors(case):
        plant = shifted_plant(case, lambda: random.normal(size=3).tolist())
    plant = plant.perturbed(Mismatch(*(1 + sizes * draws)))
    return replace(experiment, plant=plant, seed=(seed, sample))


def _batch(study: _Study, samples: tuple[int, int]) -> list[Any]:
    entries = [design(study.case, entrant) for entrant in study.case.entrants]
    return _cells(study, samples, _rows(study, samples, entries))


def _rows(study: _Study, samples: tuple[int, int], entries: list[Entry]) -> list[list[Row]]:
    experiments = (drawn(study.case, study.experiment, study.seed, n) for n in range(*samples))
    return [[_row(study, entry, experiment) for entry in entries] for experiment in experiments]


def _row(study: _Study, entry: Entry, experiment: Experiment) -> Row:
    row, outcome = scored(entry, experiment, study.metrics)
    if outcome.tally is None:
        return row
    problem, turns = study.case.problem, outcome.tally.inputs["reversals"].max()
    if cycle := cycle_under_noise(entry, experiment, problem, turns):
        row |= {
            "flags": f"{row['flags']} oscillating".strip(),
            "message": cycle_text(problem, cycle),
        }
    return row


def _apart(study: _Study, samples: tuple[int, int], workers: Workers) -> list[Any]:
    """A batch that killed its worker, with a task for each controller, to fail only the guilty."""
    entrants = study.case.entrants
    found = dict(workers.map(_alone, (study, samples), range(len(entrants))))
    for place, rows in found.items():
        if isinstance(rows, Lost):
            entry = Entry(entrants[place], None, failure=Outcome("error", rows.message))
            found[place] = _rows(study, samples, [entry])
    columns = (found[place] for place in range(len(entrants)))
    return _cells(study, samples, [[*chain(*rows)] for rows in zip(*columns, strict=True)])


def _alone(shared: tuple[_Study, tuple[int, int]], place: int) -> list[list[Row]]:
    study, samples = shared
    return _rows(study, samples, [design(study.case, study.case.entrants[place])])


def _cells(study: _Study, samples: tuple[int, int], by_sample: list[list[Row]]) -> list[Any]:
    """The rows' texts and their numbers, without the columns' names."""
    rows = [
        row | {"sample": sample}
        for sample, rivals in zip(range(*samples), by_sample, strict=True)
        for row in ranked(rivals, [], study.case.table.objective, study.case.table.baseline)
    ]
    return [
        [[row.get(name) for name in names] for row in rows] for names in (_TEXTS, study.numbers)
    ]


def _packed(cells: list[Any]) -> tuple[Any, Array]:
    """As arrays, in which a row takes little more memory than its numbers."""
    texts = [[sys.intern(text) for text in row] for row in cells[0]]
    return np.array(texts, object), np.array(cells[1], float)


def _table(study: _Study, parts: list[tuple[Any, Array]]) -> pd.DataFrame:
    texts, numbers = map(np.concatenate, zip(*parts, strict=True))
    cells = dict(zip((*_TEXTS, *study.numbers), (*texts.T, *numbers.T), strict=True))
    counts = [*_COUNTS, *({"starts"} & cells.keys() - study.metrics.keys())]
    cells |= {n: cells[n].astype(int) for n in counts if not np.isnan(cells[n]).any()}
    return pd.DataFrame({name: cells.get(name, study.case.name) for name in study.columns})
