"""Tuning and Monte Carlo."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import bench
from bench.studies import statistics
from controllers import Controller
from tests.support import TANK, tank

TABLES = {
    "sr": {"type": "split-range"},
    "baton": {"type": "baton"},
    "mpc": {"type": "mpc", "solver": "active-set"},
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
    assert rows["robust"].all()
    assert (rows["ms"] <= 1.7).all()
    assert rows["start_robust"].equals(rows["start_ms"] <= 1.7)
    assert (rows["score"] <= rows["start_score"])[rows["start_robust"]].all()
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


def heater(gain, **keys):
    tuning = {"heat": {"gain": gain, "integral_time": 8}}
    return tank(inputs__cool=None, disturbances=None, tuning=tuning, **keys)


def tuning_row(case, budget, **how):
    return bench.tune(case, budget, only=["baton-reset"], **how).tables["tuning"].iloc[0]


@pytest.mark.parametrize(("gain_margin", "passes"), [(3.0, True), (1.6, False)])
def test_errors_that_the_case_asks_for_join_the_condition(gain_margin, passes):
    # With τI = τ, 30 % more gain and dead time take a factor of 1.69 of the margin.
    case = heater(np.pi / 2 * 8 / (0.2 * 1.3) / gain_margin, step=0.02, tune={"ms": np.inf})
    assert tuning_row(case, 1)["robust"]
    case["tune"] |= {"gain_error": 0.3, "delay_error": 0.3}
    assert tuning_row(case, 1)["robust"] == passes


def test_tuning_leaves_a_start_that_misses_the_limit():
    row = tuning_row(heater(32), 30)
    assert (row["start_robust"], row["robust"]) == (False, True)
    assert row["ms"] <= 1.7 < row["start_ms"]


def test_a_looser_limit_gives_a_lower_error():
    tight, loose = (tuning_row(heater(10), 60, ms=ms) for ms in (1.3, 2.0))
    assert tight["ms"] <= 1.3 < loose["ms"] <= 2.0
    assert loose["score"] < tight["score"]


def test_a_limit_that_cannot_be_met_gives_the_lowest_ms_found():
    # No PI controller gets this plant's Ms below about 1.9.
    case = heater(2, inputs__heat__nominal=25, outputs__T__setpoint=41)
    case["inputs"]["heat"]["effect"]["T"] = {"num": [1], "den": [4, -1], "delay": 1}
    case["controllers"] = {"baton-reset": {"type": "baton", "derivative_time": 0}}
    row = tuning_row(case, 40)
    assert not row["robust"]
    assert 1.85 < row["ms"] < 0.9 * row["start_ms"]


def test_the_reported_ms_is_the_sheets(tuned):
    sheet = bench.design_sheet(tuned[0] / "tuned.toml")["controllers"]
    for row in tuned[1].tables["tuning"].itertuples():
        assert row.ms == pytest.approx(sheet[row.controller]["ms"])


def test_the_front_trades_error_for_ms(tuned):
    fronts = [front for _, front in tuned[1].tables["sensitivity"].groupby("controller")]
    assert min(map(len, fronts)) > 1
    for front in fronts:
        assert (np.diff(front["ms"]) > 0).all()
        assert (np.diff(front["iae"]) <= 0).all()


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
