"""One controller's tuning: a trust-region search on local models of the score and of each Ms.

The best tuning lies where the limit on Ms binds at several loads at once. A search that only
learns whether a point passes is slow to get there, so this one models 1 / Ms at each load,
and the room that is left for the inputs' travel.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bench.studies.candidates import Candidate, Candidates
from bench.studies.surrogate import Surrogate, least
from plants.variables import Array

# The region's radius in the unit cube. Where it has shrunk to the least, it starts again.
RADIUS, LEAST_RADIUS, MOST_RADIUS = 0.14, 0.03, 0.25
# What the worst excess in 1 / Ms first costs against the score's logarithm,
PENALTY = 2.0
# the share of that which each excess costs besides, and the room that is kept.
EACH_EXCESS, ROOM = 0.2, 1e-3
# An excess in the travel's logarithm counts as this much of one in 1 / Ms.
TRAVEL_WEIGHT = 0.3
# A point that is this much worse than the centre is not measured further.
HOPELESS = 0.15
# So often in a search, the centre is measured at the loads that are not watched.
CHECKS = 4
# From this budget on, each side goal gets this share of it, to fill in the trade-off curves.
SIDE_BUDGET, SIDE_SHARE = 100, 0.04
# Each start needs so many evaluations for each setting. Half of them all go to the best start.
EVALUATIONS_PER_START = 7
# Points and values are rounded to so many parts. The last digits of another processor's
# arithmetic would else grow, step by step, into another search.
GRID = 4096
# The first values of a candidate: the objective, the IAE and the energy cost.
SCORES = 3


@dataclass
class Goal:
    """The least of `weights` times the scores, with 1 / Ms at least `distance` at every load."""

    weights: tuple[float, float, float]
    distance: float
    penalty: float = PENALTY

    def merit(self, values: Sequence[float]) -> float:
        """The scores are followed by each 1 / Ms, and last by the room for travel."""
        floor = self.distance + ROOM
        excesses = [floor - value for value in values[SCORES:-1] if value < floor]
        excesses.append(ROOM - values[-1] if values[-1] < ROOM else 0.0)
        score = sum(weight * value for weight, value in zip(self.weights, values, strict=False))
        return score + self.penalty * (max(excesses) + EACH_EXCESS * sum(excesses))


class Search:
    """Every controller draws from the same seed, so their order cannot matter."""

    def __init__(self, candidates: Candidates, seed: int) -> None:
        self._candidates, self._random = candidates, np.random.default_rng(seed)
        self._watched = list(candidates.condition.typical)
        self._n_settings = len(candidates.space.start)
        self._n_values = SCORES + len(candidates.condition.points) + 1
        self._surrogate = Surrogate(self._random, candidates.space.families, self._n_values)
        self._scales: list[float] = []
        # So many of the first candidates cannot be the centre.
        self._ignored = 0
        self._on_a_side = False
        # A row for each candidate that has scores: its values, and then its point.
        self._places: dict[Candidate, int] = {}
        self._table = np.empty((16, self._n_values + self._n_settings))

    def run(self, budget: int, curves: bool = True) -> None:
        space, tried, n = self._candidates.space, self._candidates.tried, self._n_settings
        while n and len(tried) < budget and not tried[-1].scores:
            self._candidates.add(self._random.random(n))  # the start fails, so it is no guide
        if not (n and tried[-1].scores):
            return
        self._record(tried[-1])
        self._check_every = max(12, budget // CHECKS)
        distance = 1 / self._candidates.condition.limit
        sides = [Goal((1, 0, 0), distance + change) for change in (-0.08, -0.16, 0.08, 0.16)]
        sides += [Goal((0, 1, weight), distance) for weight in (10, 100)]
        each = int(SIDE_SHARE * budget) if curves and budget >= SIDE_BUDGET else 0
        last = budget - each * len(sides)

        starts = space.starts(max(1, last // (EVALUATIONS_PER_START * n)))
        scouting = last // 2 if len(starts) > 1 else last
        for number, start in enumerate(starts, 1):
            before = len(tried)
            if (start != space.start).any() and before < last and self._add(start).scores:
                self._ignored = before
            self._descend(Goal((1, 0, 0), distance), scouting * number // len(starts), self._axes())
            self._ignored = 0
        self._descend(Goal((1, 0, 0), distance), last, [])
        self._on_a_side = True
        for number, goal in enumerate(sides if each else (), 1):
            self._descend(goal, last + number * each, [])

    def _descend(self, goal: Goal, until: int, axes: list[int]) -> None:
        """`axes` are first tried one at a time, to give the models something to go on."""
        candidates, radius = self._candidates, RADIUS
        centre, overshot = self._centre(goal), None
        while len(candidates.tried) < until:
            if len(candidates.tried) % self._check_every == 0:
                centre = self._checked(goal, centre)
            exploring = bool(axes)
            if exploring:
                new = self._add(self._along(axes.pop(), centre, radius))
            elif overshot:  # the limit curves away, so a good step is brought back to it
                new = self._add(self._proposed(goal, overshot, radius / 3))
            else:
                new = self._add(self._proposed(goal, centre, radius))
            merit = self._merit(goal, centre)
            # A point whose score alone rules it out says nothing on Ms that is worth its price.
            promising = self._merit(goal, new) < merit
            complete = False
            if new.scores and (promising or (exploring and radius < MOST_RADIUS)):
                complete = self._examined(goal, new, centre, math.inf if exploring else HOPELESS)
            better = promising and self._merit(goal, new) < merit
            again = complete and not (better or exploring or overshot) and new.ms < math.inf
            overshot = new if again else None
            if better:
                centre, radius = new, radius if exploring else min(1.5 * radius, MOST_RADIUS)
            elif not (exploring or again):
                radius *= 0.8
                if radius < LEAST_RADIUS:  # perhaps a plateau, which only a long step leaves
                    radius, axes = MOST_RADIUS, self._axes()[:3]
                # The lightest penalty that holds the limit allows the longest steps.
                values = self._values(centre)
                beyond = values[-1] < 0 or any(x < goal.distance for x in values[SCORES:-1])
                goal.penalty = min(max(goal.penalty * (1.3 if beyond else 0.8), PENALTY), 1e3)
                centre = self._centre(goal) if beyond else centre

    def _axes(self) -> list[int]:
        return self._random.permutation(self._n_settings).tolist()

    def _along(self, axis: int, centre: Candidate, radius: float) -> Array:
        point = _on_grid(centre.point)
        inside = radius < point[axis] < 1 - radius
        point[axis] += radius * (
            self._random.choice([-1, 1]) if inside else np.sign(0.5 - point[axis])
        )
        return point

    def _proposed(self, goal: Goal, centre: Candidate, radius: float) -> Array:
        place, rows = self._places[centre], self._table[: len(self._places)]
        values, points = rows[:, : self._n_values].copy(), rows[:, self._n_values :]
        here, travel = points[place], self._n_values - 1
        offsets, values[:, 0] = points - here, values[:, :SCORES] @ goal.weights
        limits = [*(SCORES + load for load in self._watched), travel]
        limits = [column for column in limits if math.isfinite(values[place, column])]
        models = self._surrogate.models(offsets, values, place, [0, *limits])
        floors = np.array([goal.distance * (column != travel) + 2 * ROOM for column in limits])
        low, high = np.maximum(-here, -radius), np.minimum(1 - here, radius)
        move = least(models, floors, goal.penalty, low, high)
        if np.abs(offsets - move).max(axis=1).min() < 0.03 * radius:  # nothing new would be learnt
            some = self._random.random(len(here)) < max(0.3, 1 / len(here))
            move = np.clip(move + some * radius * self._random.normal(size=len(here)), low, high)
        return here + move

    def _centre(self, goal: Goal) -> Candidate:
        """The candidate of the least merit. What is not yet measured counts in its favour."""
        pool = [x for x in self._candidates.tried[self._ignored :] if x.scores]
        if self._on_a_side:  # a curve is not worth measuring all that the main goal passed over
            pool = [x for x in pool if all(x.peaks[load] for load in self._watched)] or pool
        pool = [candidate for candidate in pool if candidate.sound is not False] or pool
        merits = {candidate: self._merit(goal, candidate) for candidate in pool}
        while True:
            best = min(merits, key=merits.__getitem__)
            unknown = [load for load in self._watched if best.peaks[load] == 0]
            if not unknown or best.ms == math.inf:
                return best
            self._measure(best, unknown[:1])
            merits[best] = self._merit(goal, best)

    def _checked(self, goal: Goal, centre: Candidate) -> Candidate:
        """Watch a load at which the centre turns out worse, and leave a centre that cycles."""
        watched = centre.ms
        self._measure(centre, range(len(centre.peaks)))
        if centre.ms > watched * (1 + ROOM) and centre.ms * goal.distance > 0.95:
            self._watched.append(int(np.nanargmin(self._values(centre)[SCORES:-1])))
        self._candidates.is_robust(centre, math.inf)
        return self._centre(goal)

    def _examined(self, goal: Goal, new: Candidate, centre: Candidate, margin: float) -> bool:
        """Measure at the watched loads, the centre's worst first. False if that was given up."""
        distances, hopeless = self._values(centre)[SCORES:], self._merit(goal, centre) + margin
        self._measure(new, [])
        for load in sorted(self._watched, key=distances.__getitem__):
            if self._merit(goal, new) > hopeless:
                return False
            self._measure(new, [load])
        return True

    def _add(self, point: Array) -> Candidate:
        new = self._candidates.add(_on_grid(point))
        if new.scores:
            self._record(new)
        return new

    def _record(self, candidate: Candidate) -> None:
        names = self._candidates.objective, "iae", "energy_cost"
        scores = [min(max(candidate.scores[name], -1e100), 1e100) for name in names]
        self._scales = self._scales or [abs(score) / 10 or 1.0 for score in scores]
        place = self._places[candidate] = len(self._places)
        if place == len(self._table):
            self._table = np.vstack([self._table, self._table])
        row = self._table[place]
        row[:SCORES] = _on_grid(np.arcsinh(np.divide(scores, self._scales)))
        row[SCORES : self._n_values], row[self._n_values :] = math.nan, _on_grid(candidate.point)
        if candidate.travel is not None:  # else that takes a run of its own
            self._measure(candidate, [])

    def _measure(self, candidate: Candidate, loads: Sequence[int]) -> None:
        """Its travel, and its Ms at these loads."""
        row = self._table[self._places[candidate]]
        used = min(max(self._candidates.travel_used(candidate), 1e-3), 1e3)
        row[self._n_values - 1] = _on_grid(-TRAVEL_WEIGHT * math.log(used))
        self._candidates.measure(candidate, loads)
        for load in loads:
            if peak := candidate.peaks[load]:
                row[SCORES + load] = _on_grid(1 / peak)

    def _values(self, candidate: Candidate) -> list[float]:
        """The scores, on a log scale where they can be; each 1 / Ms; the room for travel."""
        return self._table[self._places[candidate], : self._n_values].tolist()

    def _merit(self, goal: Goal, candidate: Candidate) -> float:
        return goal.merit(self._values(candidate)) if candidate.scores else math.inf


def _on_grid(values: ArrayLike) -> Array:
    return np.rint(np.multiply(values, GRID)) / GRID + 0.0
