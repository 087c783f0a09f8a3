"""Tuning and Monte Carlo."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import bench
from bench.studies import statistics
from bench.studies.probe import Probe
from controllers import Controller
from tests.support import TANK, entry_of, tank

TABLES = {
    "sr": {"type": "split-range"},
    "baton": {"type": "baton"},
    "mpc": {"type": "mpc", "solver": "daqp"},
}


class Integral(Controller):
    tunable = {"rate": (0.001, 1.0), "skip": (1, 9)}

    def __init__(self, problem, rate=0.01, skip=3):
        super().__init__(problem)
        self.rate, self.skip = rate, range(skip)

    def reset(self):
        self.demand = 0.0

    def step(self, now):
        self.demand = np.clip(self.demand + self.rate * now.error, *self.problem.reach)
        return self.problem.allocate(self.demand)


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuned")
    return folder, bench.tune(tank(controllers=TABLES, step=None), 30, seed=4, out=folder)


def test_all_get_the_same_effort_and_none_gets_worse(tuned):
    rows = tuned[1].tables["tuning"]
    assert (rows["evaluations"] == 30).all()
    assert rows["start_robust"].all()
    assert rows["robust"].all()
    assert (rows["score"] <= rows["start_score"]).all()
    assert (rows["score"] < 0.95 * rows["start_score"]).any()
    assert (rows["validation_score"] != rows["score"]).all()


def test_running_the_tuned_file_gives_the_reported_score(tuned):
    folder, result = tuned
    again = bench.run(folder / "tuned.toml", out=folder / "again")
    assert again.metrics["iae"].tolist() == result.tables["tuning"]["score"].tolist()
    assert (folder / "again" / "metrics.csv").read_bytes() == (folder / "metrics.csv").read_bytes()


def test_one_seed_gives_the_same_bytes_in_any_order(tuned, tmp_path):
    backwards = dict(reversed(TABLES.items()))
    bench.tune(tank(controllers=backwards, step=None), 30, seed=4, out=tmp_path)
    for name in ("tuned.toml", "metrics.csv", "tuning.csv", "tradeoff.csv"):
        assert (tmp_path / name).read_bytes() == (tuned[0] / name).read_bytes()
    alone, other = (
        bench.tune(tank(controllers=TABLES, step=None), 30, seed=s, only=["sr"]) for s in (4, 5)
    )
    together = tuned[1].tables["tuning"].set_index("controller").loc["sr", "score"]
    assert (
        alone.tables["tuning"]["score"].item() == together != other.tables["tuning"]["score"].item()
    )


def test_the_trade_off_curve_has_no_dominated_point(tuned):
    curves = [curve for _, curve in tuned[1].tables["tradeoff"].groupby("controller")]
    assert max(map(len, curves)) > 1
    for curve in curves:
        assert (np.diff(curve["iae"]) > 0).all()
        assert (np.diff(curve["energy_cost"]) < 0).all()


def test_a_users_controller_is_tuned_over_what_it_declares():
    result = bench.tune(TANK, 25, objective="total_cost", controllers=[Integral], only=["Integral"])
    row = result.tables["tuning"].iloc[0]
    settings = tomllib.loads(result.files["tuned.toml"])["controllers"]["Integral"]
    assert (row["parameters"], row["evaluations"]) == (2, 25)
    assert row["score"] == result.metrics["total_cost"].item() < row["start_score"]
    assert 0.001 <= settings["rate"] <= 1
    assert settings["skip"] in range(1, 10)


def test_another_case_can_be_the_validation(tmp_path):
    result = bench.tune(
        {"extends": "room4-design-setpoint", "tune": {"validation": "room4-design-ambient"}},
        1,
        only=["split-range"],
    )
    expected = bench.run("room4-design-ambient", only=["split-range"]).metrics["iae"].item()
    assert result.tables["tuning"]["validation_score"].item() == expected


@pytest.mark.parametrize(("gain_margin", "passes"), [(3.0, True), (1.6, False)])
def test_the_condition_follows_the_gain_margin(gain_margin, passes):
    # With τI = τ, 30 % more gain and dead time take a factor of 1.69 of the margin.
    tuning = {"heat": {"gain": np.pi / 2 * 8 / (0.2 * 1.3) / gain_margin, "integral_time": 8}}
    case, entry = entry_of(
        tank(inputs__cool=None, disturbances=None, tuning=tuning, step=0.02), "split-range"
    )
    assert (Probe(case).excess(entry) == 0) == passes


def test_tuning_leaves_a_start_that_misses_the_condition():
    tuning = {"heat": {"gain": 32, "integral_time": 8}}
    case = tank(inputs__cool=None, disturbances=None, tuning=tuning)
    row = bench.tune(case, 30, only=["baton-reset"]).tables["tuning"].iloc[0]
    assert (row["start_robust"], row["robust"]) == (False, True)


def test_every_controller_gets_the_same_draws():
    twins = {"a": {"type": "baton"}, "b": {"type": "baton"}, "c": {"type": "split-range"}}
    result = bench.robustness(tank(controllers=twins), 30, seed=2)
    iae = result.tables["samples"].pivot(index="sample", columns="controller", values="iae")
    assert iae["a"].equals(iae["b"])
    assert iae["a"].nunique() == 30
    wins = (
        result.tables["wins"].query("metric == 'iae'").set_index(["controller", "rival"])["share"]
    )
    assert (wins["a", "b"], wins["a", "c"]) == (0.5, (iae["a"] < iae["c"]).mean())
    spread = result.tables["spread"].query("metric == 'iae'").set_index("controller")
    assert spread.loc["c", ["median", "p95"]].tolist() == pytest.approx(
        iae["c"].quantile([0.5, 0.95])
    )
    fewer = bench.robustness(tank(controllers=twins), 7, seed=2, only=["c"]).tables["samples"]
    assert fewer["iae"].tolist() == iae["c"][:7].tolist()


def test_without_uncertainty_every_sample_is_the_case_itself():
    certain = tank(uncertainty=dict.fromkeys(("gain", "lag", "delay", "noise"), 0))
    result = bench.robustness(certain, 3, only=["baton-reset"])
    assert result.tables["samples"]["iae"].tolist() == pytest.approx(
        [result.metrics["iae"].item()] * 3
    )


def test_a_failure_counts_against_a_controller():
    scores = {"flaky": [1, 1, np.nan, np.nan, np.nan], "steady": [5] * 5}
    rows = [
        {"case": "c", "controller": label, "sees": "feedback", "iae": x, "total_cost": x}
        for label, values in scores.items()
        for x in values
    ]
    flaky = statistics.spread(pd.DataFrame(rows))[0]
    assert (flaky["failures"], flaky["median"]) == (3, np.inf)
    assert statistics.wins(pd.DataFrame(rows))[0]["share"] == 0.4


@pytest.mark.parametrize(("wins", "n"), [(0, 10), (7, 30), (200, 200)])
def test_the_share_has_wilsons_interval(wins, n):
    expected = scipy.stats.binomtest(wins, n).proportion_ci(method="wilson")
    assert statistics.wilson(wins / n, n) == pytest.approx(tuple(expected))


@pytest.mark.parametrize(("share", "n"), [(0.5, 5), (0.5, 31), (0.95, 40), (0.95, 500)])
def test_a_percentile_has_the_order_statistics_interval(share, n):
    scores = np.random.default_rng(n).lognormal(size=n)
    expected = scipy.stats.quantile_test(scores, p=share).confidence_interval()
    assert statistics.quantile(scores, share)[1:] == pytest.approx(tuple(expected), nan_ok=True)
