"""The active-set method against DAQP and OSQP, on problems that change from sample to sample."""

import numpy as np
import pytest

from controllers.predictive import active_set
from controllers.predictive.active_set import ActiveSet
from controllers.predictive.by_daqp import Daqp
from controllers.predictive.by_osqp import Osqp
from controllers.predictive.condensed import Programme


def random_programme(random, condition):
    """Its rows are moves' differences, a copy of a bound, and dense ones."""
    size, n_dense = random.integers(2, 25), random.integers(0, 12)
    turn = np.linalg.qr(random.normal(size=(size, size)))[0]
    H = turn * np.geomspace(1, condition, size) @ turn.T
    steps = np.eye(size) - np.eye(size, k=-1)
    G = np.vstack([steps, random.normal(size=(n_dense, size)) / size])
    lower = np.repeat([0.0, -0.5, -0.2], [size, size, n_dense])
    upper = np.repeat([1.5, 0.5, np.inf], [size, size, n_dense])
    return Programme((H + H.T) / 2, G, lower, upper, np.zeros((0, len(lower))))


def planners(programme, *kinds):
    moving = slice(0, len(programme.H))
    return [kind(programme, {"floors": moving, "ceilings": moving}) for kind in kinds]


def pose(random, programme, *planners):
    """Around a plan that meets every limit, with some of its variables pinned."""
    size = len(programme.H)
    inside = np.clip(np.cumsum(random.choice([-0.5, 0.0, 0.3, 0.5], size)), 0.0, 1.5)
    ideal = inside + random.normal(size=size) * random.choice([0.01, 1.0, 100.0])
    shifts = np.append(np.zeros(size), -programme.G[size:] @ inside)
    shifts[0] = -0.5 * (inside[0] > 0)
    pinned = random.random(size) < random.choice([0.0, 0.5])
    for planner in planners:
        planner.situation.posed[:] = np.append(-programme.H @ ideal, shifts)
        planner.situation.floors[:] = np.where(pinned, inside, 0.0)
        planner.situation.ceilings[:] = np.where(pinned, inside, 1.5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("peer", "condition"), [(Daqp, 1e2), (Daqp, 1e7), (Osqp, 1e2)])
def test_it_finds_the_plan_that_a_library_finds(peer, condition, seed):
    random = np.random.default_rng(seed)
    programme = random_programme(random, condition)
    ours, theirs = planners(programme, ActiveSet, peer)
    compared = 0
    for _ in range(10):
        pose(random, programme, ours, theirs)
        assert ours.solve()
        if theirs.solve():
            assert ours.situation.plan == pytest.approx(theirs.situation.plan, abs=1e-5)
            compared += 1
    assert compared >= 5


@pytest.mark.parametrize("seed", range(3))
def test_rounding_does_not_build_up_in_a_stiff_problem(seed):
    random = np.random.default_rng(seed)
    programme = random_programme(random, 1e10)
    warm, cold = planners(programme, ActiveSet, ActiveSet)
    for _ in range(300):
        pose(random, programme, warm, cold)
        cold.reset()
        assert warm.solve() and cold.solve()
        assert np.abs(warm.situation.plan - cold.situation.plan).max() < 1e-4


def test_limits_that_no_plan_meets_are_reported_and_then_forgotten():
    random = np.random.default_rng(3)
    programme = random_programme(random, 1e4)
    ours, theirs = planners(programme, ActiveSet, Daqp)
    pose(random, programme, ours)
    ours.situation.floors[:2], ours.situation.ceilings[:2] = (0.0, 1.2), (0.1, 1.5)
    assert not ours.solve()
    assert ours.limits.iterations < ours.limits.most_iterations
    ours.situation.posed[0] = np.inf
    assert not ours.solve()
    pose(random, programme, ours, theirs)
    assert ours.solve() and theirs.solve()
    assert ours.situation.plan == pytest.approx(theirs.situation.plan, abs=1e-8)


def test_a_search_that_reaches_its_bound_goes_on_at_the_next_sample(monkeypatch):
    monkeypatch.setattr(active_set, "ITERATIONS_PER_VARIABLE", 0)
    H, endless = np.diag(np.arange(2.0, 9.0)), np.full(7, np.inf)
    ours = ActiveSet(Programme(H, np.zeros((0, 7)), np.ones(7), endless, np.zeros((0, 7))), {})
    ours.limits.most_iterations = 3
    assert [ours.solve() for _ in range(3)] == [False, False, True]
    assert ours.situation.plan.tolist() == [1.0] * 7
