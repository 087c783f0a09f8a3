"""The search finds known optima, in a structure's strongest form, from any seed."""

import tomllib

import numpy as np
import pytest
import scipy.optimize

import bench
from bench.analysis.stability.condition import Condition
from bench.studies.candidates import Candidates
from bench.studies.search import Search
from bench.studies.surrogate import Models, Surrogate, least
from bench.studies.travel import TravelLimit
from controllers import Controller
from tests.support import TANK, entry_of, tank, trace


def test_a_model_learns_which_settings_it_depends_on():
    random = np.random.default_rng(0)
    offsets = random.uniform(-0.1, 0.1, (30, 12))
    changes = 2 * offsets[:, 3] - offsets[:, 7] + 5 * offsets[:, 3] * offsets[:, 7]
    offsets[0], changes[0] = 0, 0
    surrogate, values = Surrogate(random, np.eye(12), 2), np.column_stack([0 * changes, changes])
    for _ in range(5):
        slope = surrogate.models(offsets, values, 0, [0, 1]).slopes[1]
    assert slope == pytest.approx(2 * np.eye(12)[3] - np.eye(12)[7], abs=0.08)


def test_the_least_of_the_models_lies_on_their_limit():
    """The least x + 2y within a circle about the origin."""
    slopes, curvatures = np.array([[1.0, 2], [0, 0]]), np.array([0 * np.eye(2), -200 * np.eye(2)])
    best = least(
        Models(np.array([0.0, 1]), slopes, curvatures),
        0.0,
        3.0,
        -np.full(2, 0.12),
        np.full(2, 0.12),
    )
    assert best == pytest.approx(-0.1 * slopes[0] / np.sqrt(5), abs=0.004)


def test_every_seed_finds_the_best_pi_of_one_loop():
    """The peer walks along Ms = 1.7 of the transfer function."""
    case = tank(inputs__cool=None, disturbances__load__value={"steps": [[100, -5]]}, step=0.05)
    s = 1j * np.geomspace(0.01, 20, 2000)
    path = 0.2 * np.exp(-1.325 * s) / (8 * s + 1)

    def iae(time):
        shape = path * (1 + 1 / (time * s))
        gain = scipy.optimize.brentq(lambda k: np.abs(1 + k * shape).min() - 1 / 1.7, 1, 30)
        tuning = {"heat": {"gain": gain, "integral_time": time}}
        return trace(case, {"type": "baton", "tuning": tuning})[0]["iae"]

    peer = scipy.optimize.minimize_scalar(iae, bounds=(3, 12), options={"xatol": 0.05}).fun
    forms = {"pi": {"type": "baton", "derivative_time": 0}, "free": {"type": "baton"}}
    rows = bench.tune(case | {"controllers": forms}, 40, seeds=3, travel=np.inf).tables["tuning"]
    free, pi = rows.to_dict("records")
    assert [pi["score"], pi["score_worst"]] == pytest.approx([peer, peer], rel=0.02)
    assert (pi["form"], free["form"], free["parameters"] - pi["parameters"]) == ("PI", "PID", 1)
    assert free["score_worst"] < 0.95 * pi["score"]


def test_an_ample_budget_also_descends_from_the_pid_with_its_zeros_swapped():
    case, entry = entry_of(tank(inputs__cool=None, step=0.5), {"type": "baton"})
    travel = TravelLimit.of(case, entry, None, np.inf)
    candidates = Candidates(case, entry, "iae", Condition(case, 1.7), {}, travel)
    Search(candidates, 0).run(48, curves=False)
    designed, other = entry.settings["tuning"]["heat"], candidates.tried[12]
    own = other.settings["tuning"]["heat"]
    assert other.settings["derivative_time"] > own["integral_time"] / 2
    assert own["gain"] / designed["gain"] == pytest.approx(
        own["integral_time"] / designed["integral_time"], rel=0.01
    )
    assert np.abs(candidates.tried[13].point - other.point).max() < 0.15
    assert len(candidates.tried) == 48


class TwoValleys(Controller):
    """Proportional control whose gain has a low peak at 0.2 and a narrow, high one at 0.9."""

    tunable = {"knob": (0.0, 1.0)}

    def __init__(self, problem, knob: float = 0.25):
        super().__init__(problem)
        self._gain = 1 + max(1 - abs(knob - 0.2), 3 - 60 * abs(knob - 0.9))

    def step(self, now):
        return self.problem.allocate(0.2 * self._gain * now.error)


def test_a_users_controller_may_declare_starts_as_the_built_in_ones_do():
    def tuned(starts):
        kind = type("Mine", (TwoValleys,), {"tuning_starts": starts})
        case = tank(inputs__cool=None, step=0.5)
        result = bench.tune(case, 14, controllers={"it": kind}, only=["it"], travel=np.inf)
        return tomllib.loads(result.files["tuned.toml"])["controllers"]["it"]["knob"]

    assert tuned([]) == pytest.approx(0.2, abs=0.06)
    assert tuned([{}, {"knob": 0.89}]) == pytest.approx(0.9, abs=0.011)
    with pytest.raises(bench.InputError, match=r"tuning_starts holds 'knob'\. Give a list"):
        tuned({"knob": 0.9})


@pytest.mark.parametrize("kind", ["baton", "mpc"])
def test_the_last_digits_of_a_score_do_not_change_the_search(kind):
    """Another processor, or another BLAS, gives other last digits."""
    case, entry = entry_of(tank(step=0.5), {"type": kind})
    travel, random, found = TravelLimit.of(case, entry, None, 3.0), np.random.default_rng(0), []
    for error in (0, 1e-11):
        candidates = Candidates(case, entry, "iae", Condition(case, 1.7), {}, travel)
        add = candidates.add

        def roughly(point, add=add, error=error):
            new = add(point)
            new.scores = {name: x * random.normal(1, error) for name, x in new.scores.items()}
            return new

        candidates.add = roughly
        Search(candidates, 0).run(40, curves=False)
        found.append([candidate.settings for candidate in candidates.tried])
    assert found[0] == found[1]


def test_seeds_are_independent_searches_and_the_best_is_kept(cli):
    def rows(**how):
        return bench.tune(TANK, 20, only=["split-range"], **how).tables["tuning"].iloc[0]

    alone = sorted((rows(seed=seed)["score"], seed) for seed in (4, 5, 6))
    row = rows(seed=4, seeds=3)
    assert row[["score", "score_median", "score_worst"]].tolist() == [score for score, _ in alone]
    assert (row["seed"], row["score"] < row["score_worst"]) == (alone[0][1], True)
    status, printed = cli("tune", "room4", "--budget", "5", "--seeds", "0")
    assert (status, "--seeds 0" in printed) == (2, True)


def test_tuning_keeps_separate_setpoints_in_their_order():
    case = tank(controllers={"it": {"type": "multi-setpoint"}})
    before, after = (
        result.run["cases"][0]["controllers"][0]["settings"]["offsets"]
        for result in (bench.run(case), bench.tune(case, 25))
    )
    factor = after["heat"] / before["heat"]
    assert 0.25 <= factor < 1
    assert after["cool"] == pytest.approx(factor * before["cool"])
