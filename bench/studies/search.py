"""One controller's tuning: a trust-region search on local models of the score and of each Ms.

The best tuning lies where the limit on Ms binds at several loads at once. A search that only
learns whether a point passes is slow to get there, so this one models 1 / Ms at each load.
"""

import math
from dataclasses import dataclass

import numpy as np

from bench.studies.candidates import Candidate, Candidates
from bench.studies.surrogate import propose
from plants.variables import Array

# The region's radius in the unit cube. Where it has shrunk to the least, it starts again.
RADIUS, LEAST_RADIUS, MOST_RADIUS = 0.14, 0.008, 0.25
# What an excess in 1 / Ms first costs against the score's logarithm, and the room that is kept.
PENALTY, ROOM = 5.0, 1e-3
# Every so many evaluations, the centre is measured at the loads that are not watched.
CHECK_EVERY = 12
# From this budget on, each side goal gets this share of it, to fill in the trade-off curves.
SIDE_BUDGET, SIDE_SHARE = 100, 0.04


@dataclass
class Goal:
    """The least of `weights` times the scores, with 1 / Ms at least `distance` at every load."""

    weights: tuple[float, float, float]
    distance: float
    penalty: float = PENALTY

    def merit(self, values: Array) -> Array:
        shortfalls = np.fmax(self.distance + ROOM - values[..., 3:], 0.0)
        excess = (shortfalls.max(axis=-1) + shortfalls.sum(axis=-1)) / 2
        return values[..., :3] @ self.weights + self.penalty * excess


class Search:
    """Every controller draws from the same seed, so their order cannot matter."""

    def __init__(self, candidates: Candidates, seed: int) -> None:
        self._candidates, self._random = candidates, np.random.default_rng(seed)
        self._watched = list(candidates.condition.sensitivity.typical)
        self._scales: Array | None = None
        self._rows: dict[Candidate, Array] = {}

    def run(self, budget: int) -> None:
        candidates, n = self._candidates, len(self._candidates.space.start)
        while n and len(candidates.tried) < budget and not candidates.tried[-1].scores:
            candidates.add(self._random.random(n))  # the start fails, so it is no guide
        if not (n and candidates.tried[-1].scores):
            return
        distance = 1 / candidates.condition.limit
        sides = [Goal((1, 0, 0), distance + change) for change in (-0.08, -0.16, 0.08, 0.16)]
        sides += [Goal((0, 1, weight), distance) for weight in (10, 100)]
        each = int(SIDE_SHARE * budget) if budget >= SIDE_BUDGET else 0
        main, last = Goal((1, 0, 0), distance), budget - each * len(sides)
        self._descend(main, last, self._random.permutation(n).tolist())
        for number, goal in enumerate(sides if each else (), 1):
            self._descend(goal, last + number * each, [])

    def _descend(self, goal: Goal, until: int, axes: list[int]) -> None:
        """`axes` are first tried one at a time, to give the models something to go on."""
        candidates, radius = self._candidates, RADIUS
        centre = self._centre(goal)
        while len(candidates.tried) < until:
            if len(candidates.tried) % CHECK_EVERY == 0:
                centre = self._checked(goal, centre)
            exploring = bool(axes)
            new = candidates.add(self._next(goal, centre, radius, axes.pop() if axes else None))
            merit = goal.merit(self._values(centre))
            # A point whose score alone rules it out says nothing on Ms that is worth its price.
            if new.scores and (exploring or goal.merit(self._values(new)) < merit):
                self._measure(new, self._watched)
            if new.scores and goal.merit(self._values(new)) < merit:
                centre, radius = new, radius if exploring else min(1.3 * radius, MOST_RADIUS)
            elif not exploring:
                radius = 0.88 * radius if radius > LEAST_RADIUS else RADIUS
                if centre.ms * goal.distance > 1 and goal.penalty < 1e3:
                    goal.penalty *= 1.3
                    centre = self._centre(goal)

    def _next(self, goal: Goal, centre: Candidate, radius: float, axis: int | None) -> Array:
        if axis is None:
            points, values = (
                np.array([it.point for it in self._rows]),
                np.array([*self._rows.values()]),
            )
            return propose(
                points, values, [*self._rows].index(centre), radius, goal.merit, self._random
            )
        point = centre.point.copy()
        inside = radius < point[axis] < 1 - radius
        point[axis] += radius * (
            self._random.choice([-1, 1]) if inside else np.sign(0.5 - point[axis])
        )
        return point

    def _centre(self, goal: Goal) -> Candidate:
        """The candidate of the least merit. What is not yet measured counts in its favour."""
        pool = [it for it in self._candidates.tried if it.scores]
        pool = [it for it in pool if it.sound is not False] or pool
        merits = goal.merit(np.array([self._values(it) for it in pool]))
        while self._measure(best := pool[place := int(np.argmin(merits))], self._watched):
            merits[place] = goal.merit(self._values(best))
        return best

    def _checked(self, goal: Goal, centre: Candidate) -> Candidate:
        """Watch a load at which the centre turns out worse, and leave a centre that cycles."""
        watched = centre.ms
        self._measure(centre, range(len(centre.peaks)))
        if centre.ms > watched * (1 + ROOM) and centre.ms * goal.distance > 0.95:
            self._watched.append(int(np.nanargmax(centre.peaks)))
        self._candidates.meets(centre, math.inf)
        return self._centre(goal)

    def _measure(self, candidate: Candidate, loads: range | list[int]) -> bool:
        """Whether anything was learnt."""
        before = np.count_nonzero(candidate.peaks)
        self._candidates.measure(candidate, loads)
        self._rows.pop(candidate, None)
        self._values(candidate)
        return bool(np.count_nonzero(candidate.peaks) > before)

    def _values(self, candidate: Candidate) -> Array:
        """The three scores on a scale that is logarithmic where it can be, and then each 1 / Ms."""
        if candidate not in self._rows:
            names = self._candidates.objective, "iae", "energy_cost"
            scores = np.clip([candidate.scores[name] for name in names], -1e100, 1e100)
            if self._scales is None:
                self._scales = np.where(scores != 0, np.abs(scores) / 10, 1.0)
            peaks = np.where(candidate.peaks == 0, np.nan, candidate.peaks)
            self._rows[candidate] = np.append(np.arcsinh(scores / self._scales), 1 / peaks)
        return self._rows[candidate]
