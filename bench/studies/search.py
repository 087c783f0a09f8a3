"""One controller's tuning: dynamically dimensioned search (Tolson and Shoemaker, 2007).

It needs no gradients and no settings of its own, and it scales itself to the budget: at first it
moves many parameters at once, and at the end one.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bench.casefile.case import Case
from bench.errors import InputError
from bench.loop.tally import Tally
from bench.stability.condition import Condition
from bench.studies.entry import Entry, design
from bench.studies.own_metrics import Metrics, scored
from bench.studies.space import Space
from plants.variables import Array

# A move's standard deviation in the unit cube shrinks from the first of these to the second.
FIRST_MOVE, LAST_MOVE = 0.15, 0.02
# Every so many evaluations start from a point of the trade-off curve instead of the best one.
CURVE_EVERY = 4
# Measuring Ms is dear, so a point must gain these shares to join a curve.
WORTHWHILE = {"iae": 0.03, "energy_cost": 0.005}
MS_WORTHWHILE = 0.02
# The front of the score against Ms is drawn from so many candidates, up to this Ms.
MS_TRIALS, MS_SHOWN = 40, 4.0


@dataclass(eq=False)
class Candidate:
    point: Array
    settings: dict[str, Any]
    #: Empty if it failed.
    scores: dict[str, float]
    #: Ms is measured only as far as a decision needs. Until it is `exact`, it is at least this.
    ms: float = 1.0
    exact: bool = False
    #: How far it misses the condition. It is infinite until that has been examined.
    excess: float = math.inf

    def score(self, name: str) -> float:
        return self.scores.get(name, math.inf)


class Search:
    def __init__(
        self, case: Case, start: Entry, objective: str, condition: Condition, metrics: Metrics
    ) -> None:
        self._case, self._entrant, self._objective = case, start.entrant, objective
        self._condition, self._space = condition, Space(start)
        self._metrics, self.parameters = metrics, len(self._space.start)
        self.start = self.best = Candidate(self._space.start, dict(start.entrant.settings), {})
        self.tried: list[Candidate] = []
        self.curve: list[Candidate] = []
        self._try(self.start)

    def run(self, budget: int, seed: int) -> None:
        """Every controller draws from the same seed, so their order cannot matter."""
        random = np.random.default_rng(seed)
        while self.parameters and (done := len(self.tried)) < budget:
            centre = self.best
            if done % CURVE_EVERY == 0 and len(self.curve) > 1:
                centre = self.curve[random.integers(len(self.curve))]
            moved = random.random(self.parameters) < 1 - math.log(done, budget)
            moved[random.integers(self.parameters)] |= not moved.any()
            size = FIRST_MOVE * (LAST_MOVE / FIRST_MOVE) ** (0 if self.best.excess else done / budget)
            point = centre.point + moved * random.normal(0, size, self.parameters)
            point = (1 - np.abs(1 - np.abs(point))).clip(0, 1)  # reflected at the faces
            self._try(Candidate(point, self._space.settings_at(point), {}))
        if self.best.excess == math.inf:  # none is stable, so nothing speaks for a change
            self.best = self.start

    def entry(self, settings: dict[str, Any]) -> Entry:
        return design(self._case, replace(self._entrant, settings=settings))

    def ms_of(
        self, candidate: Candidate, limit: float = math.inf, entry: Entry | None = None
    ) -> float:
        """Its Ms, or else some figure above `limit` that its Ms is known to reach."""
        if not candidate.scores:
            return math.nan
        if not candidate.exact and candidate.ms <= limit:
            entry = entry or self.entry(candidate.settings)
            candidate.ms = self._condition.sensitivity.worst(entry, limit)
            candidate.exact = not limit < candidate.ms < math.inf
        return candidate.ms

    def front(self) -> list[Candidate]:
        """Of a spread of the candidates, those whose Ms is lower than any better one's."""
        ranked = sorted((it for it in self.tried if it.scores), key=self._score)
        spread = {*np.geomspace(1, len(ranked) or 1, MS_TRIALS).round().astype(int) - 1}
        front, lowest = [], max(MS_SHOWN, 2 * self.best.ms)
        for place, it in enumerate(ranked):
            limit = lowest if it is self.best else lowest * (1 - MS_WORTHWHILE)
            if (it.exact or place in spread) and self.ms_of(it, limit) < limit:
                front.append(it)
                lowest = it.ms
        return front

    def _score(self, candidate: Candidate) -> float:
        return candidate.score(self._objective)

    def _try(self, new: Candidate) -> None:
        self.tried.append(new)
        try:
            entry = self.entry(new.settings)
        except InputError:  # the controller refuses this combination
            return
        row, outcome = scored(entry, self._case.experiment, self._metrics)
        if row["status"] != "ok" or outcome.tally is None:
            return
        new.scores = {name: row[name] for name in (*WORTHWHILE, self._objective)}
        better = self._score(new) < self._score(self.best)
        if better or self.best.excess or not any(_covers(old, new, 1.0) for old in self.curve):
            new.excess = self._excess(new, entry, outcome.tally)
        if new.excess == 0 and not any(_covers(old, new) for old in self.curve):
            self.curve = [old for old in self.curve if not _covers(new, old)] + [new]
        self.best = min(self.best, new, key=lambda it: (it.excess, self._score(it)))

    def _excess(self, new: Candidate, entry: Entry, tally: Tally) -> float:
        limit, worst = self._condition.limit, self._condition.limit + self.best.excess
        ms = self.ms_of(new, worst, entry)
        if ms <= worst and ms < math.inf and self._condition.otherwise_met(entry, tally):
            return max(ms - limit, 0.0)
        return math.inf


def _covers(one: Candidate, other: Candidate, allowance: float = 0.0) -> bool:
    """Whether `one` is no worse on both counts, give or take `allowance` times WORTHWHILE."""
    return all(
        one.score(name) - allowance * share * abs(one.score(name)) <= other.score(name)
        for name, share in WORTHWHILE.items()
    )
