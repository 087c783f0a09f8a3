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
from bench.studies.entry import Entry, design
from bench.studies.probe import Probe
from bench.studies.space import Space
from plants.variables import Array

# A move's standard deviation in the unit cube shrinks from the first of these to the second.
FIRST_MOVE, LAST_MOVE = 0.15, 0.04
# Every so many evaluations start from a point of the trade-off curve instead of the best one.
CURVE_EVERY = 4
# Testing the robustness of a point is dear, so one must gain these shares to join the curve.
WORTHWHILE = {"iae": 0.03, "energy_cost": 0.005}


@dataclass(eq=False)
class Candidate:
    point: Array
    settings: dict[str, Any]
    #: Empty if it failed.
    scores: dict[str, float]
    #: See `Probe.excess`. It is found only for a candidate that would otherwise be kept.
    excess: float | None = None

    def score(self, name: str) -> float:
        return self.scores.get(name, math.inf)


class Search:
    def __init__(self, case: Case, start: Entry, objective: str) -> None:
        self._case, self._entrant, self._objective = case, start.entrant, objective
        self._probe, self._space = Probe(case), Space(start)
        self.start = self.best = self._evaluate(self._space.start, dict(start.entrant.settings))
        self.curve: list[Candidate] = []
        self.evaluations, self.parameters = 1, len(self._space.start)
        self._consider(self.start)

    def run(self, budget: int, seed: int) -> None:
        """Every controller draws from the same seed, so their order cannot matter."""
        random = np.random.default_rng(seed)
        while self.parameters and self.evaluations < budget:
            spent = self.evaluations / budget
            centre = self.best
            if self.evaluations % CURVE_EVERY == 0 and len(self.curve) > 1:
                centre = self.curve[random.integers(len(self.curve))]
            moved = random.random(self.parameters) < 1 - math.log(self.evaluations, budget)
            moved[random.integers(self.parameters)] |= not moved.any()
            size = FIRST_MOVE * (LAST_MOVE / FIRST_MOVE) ** spent
            point = centre.point + moved * random.normal(0, size, self.parameters)
            point = (1 - np.abs(1 - np.abs(point))).clip(0, 1)  # reflected at the faces
            self._consider(self._evaluate(point, self._space.settings_at(point)))
            self.evaluations += 1
        if self.best.excess:  # none met the condition, so nothing speaks for a change
            self.best = self.start

    def entry(self, settings: dict[str, Any]) -> Entry:
        return design(self._case, replace(self._entrant, settings=settings))

    def _evaluate(self, point: Array, settings: dict[str, Any]) -> Candidate:
        experiment = self._case.experiment
        try:
            self._latest = self.entry(settings)
        except InputError:  # the controller refuses this combination
            return Candidate(point, settings, {}, math.inf)
        row = self._latest.row(experiment, self._latest.run(experiment))
        if row["status"] != "ok":
            return Candidate(point, settings, {}, math.inf)
        return Candidate(point, settings, {n: row[n] for n in ("iae", "energy_cost", "total_cost")})

    def _consider(self, new: Candidate) -> None:
        extends_curve = not any(_covers(old, new, 1.0) for old in self.curve)
        better = new.score(self._objective) < self.best.score(self._objective)
        if new.excess is None and (extends_curve or better or self.best.excess):
            new.excess = self._probe.excess(self._latest)
        if new.excess is None:
            return
        if new.excess == 0 and not any(_covers(old, new) for old in self.curve):
            self.curve = [old for old in self.curve if not _covers(new, old)] + [new]
        self.best = min(self.best, new, key=lambda it: (it.excess, it.score(self._objective)))


def _covers(one: Candidate, other: Candidate, allowance: float = 0.0) -> bool:
    """Whether `one` is no worse on both counts, give or take `allowance` times WORTHWHILE."""
    return all(
        one.score(name) - allowance * share * abs(one.score(name)) <= other.score(name)
        for name, share in WORTHWHILE.items()
    )
