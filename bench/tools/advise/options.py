"""The controllers that could replace today's, each tuned as `tune` would and then scored."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bench.analysis.stability.condition import Condition
from bench.case.case import Case
from bench.case.definition import Definition
from bench.case.entrants import Entrant, from_table
from bench.case.entry import Entry, design, plain
from bench.loop.experiment import Experiment
from bench.loop.metrics import Row
from bench.studies.candidates import Candidates
from bench.studies.search import Search
from bench.studies.travel import TravelLimit
from bench.studies.workers import Lost, Workers
from bench.tools.advise.trial import Trial
from bench.tools.audit.replay.stage import row_of
from bench.tools.export.api import frame_of
from bench.tools.export.translation.source import Untranslatable
from controllers.core.catalogue import catalogue
from plants.variables import Array
from reports.progress import progress

RETUNED, SAMPLES = "retuned", 24
# The shares of the samples that lie below each end of a saving's range.
_RANGE = (0.05, 0.95)
# A filter usually divides the travel by at least this.
_SAVED_BY_FILTER = 1.5
# What a retuned split range keeps beside its split points; and what any tuning may add.
_KEPT = ("feedforward", "characterize", "derivative_filter")
_SHAPING = ("derivative_time", "measurement_filter")


class Terms(NamedTuple):
    """What every candidate's tuning is given."""

    case: Case
    #: The same case, with the errors over which Ms must hold.
    cautious: Case
    experiment: Experiment
    travel: TravelLimit
    budget: int
    seed: int


class Tuned(NamedTuple):
    entrant: Entrant
    ms: float
    #: Why it cannot be recommended, as a phrase. Empty if it can be.
    obstacle: str


@dataclass(frozen=True, eq=False)
class Option:
    entry: Entry
    ms: float
    obstacle: str
    #: On the blocks that it was not tuned on.
    row: Row
    saving: float
    #: The saving on each sample.
    savings: Array
    #: The same against today's controller on that sample's plant, where that is less.
    sure_savings: Array
    #: As a multiple of today's.
    travel: float

    @property
    def label(self) -> str:
        return self.entry.entrant.label

    @property
    def saving_low(self) -> float:
        return min(float(np.quantile(self.sure_savings, _RANGE[0], method="lower")), self.saving)

    @property
    def saving_high(self) -> float:
        return max(float(np.quantile(self.savings, _RANGE[1], method="higher")), self.saving)


def entrant_of(label: str, table: Definition, scan_time: float) -> Entrant:
    return from_table(label, {"sample_time": scan_time, **table}, catalogue())


def _starts(case: Case, today: Entrant | None, travel: TravelLimit) -> list[Entrant]:
    """From the smallest change to the largest, and each slowed to near the limit on travel."""
    step, problem = case.experiment.step, case.problem
    automatic = design(case, entrant_of("split-range", {"type": "split-range"}, step))
    slowing, tuning = travel.multiple(automatic) / travel.most / _SAVED_BY_FILTER, {}
    if 1 < slowing < math.inf:
        times = (float(f"{slowing * pi.loop_time:.3g}") for pi in problem.tunings)
        tuning = {
            u.name: {"closed_loop_time": t} for u, t in zip(problem.inputs, times, strict=True)
        }
    kinds = (
        ["split-range", "baton"] if len(problem.segments) > 1 else [] if today else ["split-range"]
    )
    others = [entrant_of(kind, {"type": kind, "tuning": tuning}, step) for kind in kinds]
    return [_retuned(case, today, tuning), *others] if today else others


def _retuned(case: Case, today: Entrant, tuning: Definition) -> Entrant:
    """A split range keeps its split points, and starts from the model's tuning."""
    block = design(case, today).described.tables.get("split_range")
    if today.type != "split-range" or not block or len(block.rows) > len(case.problem.inputs):
        settings = {key: value for key, value in today.settings.items() if key not in _SHAPING}
        return replace(today, label=RETUNED, settings=settings)
    splits = {row["input"]: _split_points(row) for row in block.data["segments"]}
    settings = {key: value for key, value in today.settings.items() if key in _KEPT}
    entrant = replace(
        today, label=RETUNED, settings=settings | {"splits": splits, "tuning": tuning}
    )
    gain = design(case, entrant).described.tables["split_range"].data["gain_percent"]
    return replace(entrant, settings={**entrant.settings, "gain": float(f"{abs(gain):.4g}")})


def _split_points(segment: Row) -> list[float]:
    ends = [round(segment[f"v_{end}_percent"], 2) for end in ("from", "to")]
    return ends if segment["u_from"] < segment["u_to"] else ends[::-1]


def tuned_options(
    terms: Terms, trial: Trial, today: Entry | None, workers: Workers
) -> list[Option]:
    entrants, found = _starts(terms.case, today.entrant if today else None, terms.travel), {}
    with progress(len(entrants), "Tuning") as advance:
        for place, outcome in workers.map(_tuned, terms, entrants):
            is_lost = isinstance(outcome, Lost)
            found[place] = Tuned(entrants[place], math.nan, "failed") if is_lost else outcome
            advance()
    tunings = [found[place] for place in range(len(entrants))]
    entries = [design(terms.case, tuned.entrant) for tuned in tunings]

    samples = []
    with progress(SAMPLES, "Sampling models") as advance:
        for number in range(SAMPLES):
            samples.append(trial.sample([*entries, *filter(None, [today])], terms.seed, number))
            advance()
    recorded, *replayed = np.transpose(samples)
    # A replay that flatters today's controller would flatter the others too.
    least = np.minimum(recorded, replayed[-1]) if today else recorded

    before = trial.recorded(trial.held_out)
    options = []
    for entry, tuned, sampled in zip(entries, tunings, replayed, strict=False):
        row = row_of(entry, trial.held_out)
        options.append(
            Option(
                entry,
                tuned.ms,
                tuned.obstacle or ("" if row["status"] == "ok" else "fails on the record"),
                row,
                saving=1 - row.get("iae", math.inf) / before["iae"],
                savings=1 - sampled / recorded,
                sure_savings=(least - sampled) / recorded,
                travel=terms.travel.multiple(entry),
            )
        )
    return options


def _tuned(terms: Terms, entrant: Entrant) -> Tuned:
    start = design(terms.case, entrant)
    if start.controller is None:
        return Tuned(entrant, math.nan, "cannot be designed")
    condition = Condition(terms.cautious, terms.case.table.tune.ms)
    candidates = Candidates(terms.case, start, "iae", condition, {}, terms.travel, terms.experiment)
    Search(candidates, terms.seed).run(terms.budget, curves=False)
    best = candidates.best()
    ms, obstacle = candidates.measure(best), ""
    if not candidates.meets(best, condition.limit):
        obstacle = "cycles" if ms <= condition.limit else "misses the limit on Ms"
        obstacle = "travels too far" if candidates.travel_used(best) > 1 else obstacle
    try:
        frame_of(terms.case, candidates.entry(best), "controller")
    except Untranslatable:
        obstacle = "cannot be exported"
    return Tuned(replace(entrant, settings=plain(best.settings)), ms, obstacle)
