"""The settings that a tuning has tried. Their Ms is measured only as far as a decision needs."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bench.analysis.stability.condition import Condition
from bench.case.case import Case
from bench.case.entry import Entry, design
from bench.errors import InputError
from bench.loop.experiment import Experiment
from bench.studies.own_metrics import Metrics, scored
from bench.studies.space import Space
from bench.studies.travel import TravelLimit
from plants.variables import Array

# To join a front, a candidate must gain this share, and so many are examined at most.
WORTHWHILE, FRONT_TRIALS = {"ms": 0.02, "energy_cost": 0.002}, 25
HIGHEST_MS_SHOWN = 4.0


@dataclass(eq=False)
class Candidate:
    point: Array
    settings: dict[str, Any]
    #: Its Ms at each load: 0 until it is measured, and NaN if it cannot be.
    peaks: Array
    #: Empty if it failed.
    scores: dict[str, float]
    #: The most turns that an input made in its run.
    turns: float = 0.0
    #: Its inputs' travel as a multiple of the reference's, once that has been measured.
    travel: float | None = None
    #: Whether it meets the condition apart from the limit on Ms, once that has been examined.
    sound: bool | None = None

    @property
    def ms(self) -> float:
        """At least this, until all its loads are measured."""
        return float(np.fmax.reduce(self.peaks)) if self.scores else math.nan


class Candidates:
    def __init__(
        self,
        case: Case,
        start: Entry,
        objective: str,
        condition: Condition,
        metrics: Metrics,
        travel: TravelLimit,
        experiment: Experiment | None = None,
    ) -> None:
        """They are scored in `experiment`, which by default is the case's."""
        self._case, self._entrant, self._metrics = case, start.entrant, metrics
        self._experiment, self._travel = experiment or case.experiment, travel
        self.objective, self.condition = objective, condition
        self.space = Space(start, limits_travel=travel.most < math.inf)
        self._derivative_time = start.settings.get("derivative_time")
        self._relay = start.relay
        self.tried: list[Candidate] = []
        self._latest: tuple[Candidate | None, Entry] = None, start
        self.start = self.add(self.space.start, dict(start.entrant.settings))

    def add(self, point: Array, settings: dict[str, Any] | None = None) -> Candidate:
        """One evaluation: a run of the case."""
        settings = self.space.settings_at(point) if settings is None else settings
        new = Candidate(point, settings, np.zeros(len(self.condition.points)), {})
        self.tried.append(new)
        try:
            row, outcome = scored(self.entry(new), self._experiment, self._metrics)
        except InputError:
            if self._latest[0] is new:
                raise  # from a metric, and not from a controller that refuses these settings
            return new
        if row["status"] == "ok" and outcome.tally:
            new.scores = {name: row[name] for name in (self.objective, "iae", "energy_cost")}
            new.turns = outcome.tally.inputs["reversals"].max()
            if self._travel.experiment is self._experiment:
                new.travel = row["input_travel"] / self._travel.reference
        return new

    def entry(self, candidate: Candidate) -> Entry:
        if self._latest[0] is not candidate:
            entrant = replace(self._entrant, settings=candidate.settings)
            self._latest = candidate, design(self._case, entrant)
        return self._latest[1]

    def measure(
        self, candidate: Candidate, loads: Iterable[int] | None = None, limit: float = math.inf
    ) -> float:
        """Its Ms over these loads, or all, stopping once that is above `limit`."""
        for load in range(len(candidate.peaks)) if loads is None else loads:
            if not candidate.scores or candidate.ms > limit or candidate.ms == math.inf:
                break
            if candidate.peaks[load] == 0:
                sensitivity, point = self.condition.points[load]
                candidate.peaks[load] = sensitivity.at(self.entry(candidate), point)
        return candidate.ms

    def travel(self, candidate: Candidate) -> float:
        """As a multiple of the reference's."""
        if candidate.travel is None and candidate.scores:
            candidate.travel = self._travel.multiple(self.entry(candidate))
        return math.nan if candidate.travel is None else candidate.travel

    def travel_used(self, candidate: Candidate) -> float:
        """As a share of what is allowed. NaN where there is no limit."""
        most = self._travel.most
        return self.travel(candidate) / most if most < math.inf else math.nan

    def meets(self, candidate: Candidate, limit: float) -> bool:
        """The whole condition, with this limit on Ms."""
        return not self.travel_used(candidate) > 1 and self.is_robust(candidate, limit)

    def is_robust(self, candidate: Candidate, limit: float) -> bool:
        """The same, however far its inputs travel."""
        if self._relay:  # it has no Ms, and cycles by design
            return bool(candidate.scores)
        ms = self.measure(candidate, limit=limit)
        if not (ms <= limit and ms < math.inf):
            return False
        if candidate.sound is None:
            candidate.sound = self.condition.otherwise_met(self.entry(candidate), candidate.turns)
        return candidate.sound

    def best(self) -> Candidate:
        """The best that meets the condition.

        Or else the robust one with the least travel, the one with the lowest Ms, or the start.
        """
        limit = self.condition.limit
        for candidate in self._ranked(self._score):
            if self.meets(candidate, limit):
                return candidate
        for candidate in self._ranked(self.travel_used):
            if self.is_robust(candidate, limit):
                return candidate
        best, lowest = self.start, math.inf
        for candidate in self._ranked(lambda tried: tried.ms):
            if self.is_robust(candidate, lowest) and candidate.ms < lowest:
                best, lowest = candidate, candidate.ms
        return best

    def form(self, candidate: Candidate) -> str:
        """Of a controller that has a choice."""
        derivative = candidate.settings.get("derivative_time", self._derivative_time)
        return "" if derivative is None else "PID" if derivative else "PI"

    def ms_front(self, best: Candidate) -> list[Candidate]:
        """Those whose Ms is lower than that of any with a better score."""
        front, lowest = [], max(HIGHEST_MS_SHOWN, 2 * best.ms)
        for candidate in self._spread(self._ranked(self._score), best):
            margin = 0.0 if candidate is best else WORTHWHILE["ms"]
            if self.meets(candidate, lowest * (1 - margin)):
                front.append(candidate)
                lowest = candidate.ms * (1 - 1e-9)
        return [] if self._relay else front[::-1]

    def cost_front(self, best: Candidate) -> list[Candidate]:
        """Those that meet the condition, and cost less energy than any with a lower IAE.

        A candidate at which the search measured no Ms is left out.
        """
        front, lowest, trials = [], math.inf, FRONT_TRIALS
        for candidate in self._ranked(
            lambda tried: (tried.scores["iae"], tried.scores["energy_cost"])
        ):
            cost = candidate.scores["energy_cost"]
            gain = 0.0 if candidate is best else WORTHWHILE["energy_cost"] * abs(cost)
            if (
                cost + gain < lowest
                and (0 < candidate.ms <= self.condition.limit or candidate is best or self._relay)
                and (trials or candidate.sound)
            ):
                trials -= candidate.sound is None
                if self.meets(candidate, self.condition.limit):
                    front.append(candidate)
                    lowest = cost
        return front

    def _score(self, candidate: Candidate) -> float:
        return candidate.scores[self.objective]

    def _ranked(self, key: Callable[[Candidate], float | tuple[float, float]]) -> list[Candidate]:
        return sorted((candidate for candidate in self.tried if candidate.scores), key=key)

    def _spread(self, ranked: list[Candidate], best: Candidate) -> list[Candidate]:
        """In each of a few bands of the score, the one that promises the lowest Ms."""
        known = [candidate for candidate in ranked if 0 < candidate.ms < math.inf]
        scores = np.array([candidate.scores[self.objective] for candidate in known])
        shares = (
            (scores - scores.min(initial=math.inf)) / (np.ptp(scores) or 1) if known else scores
        )
        chosen: dict[int, Candidate] = {}
        for band, candidate in zip(
            (FRONT_TRIALS * np.sqrt(shares)).astype(int), known, strict=True
        ):
            chosen[band] = min(chosen.get(band, candidate), candidate, key=lambda rival: rival.ms)
        return [
            candidate for candidate in ranked if candidate is best or candidate in chosen.values()
        ]
