"""Costs, savings, bounds, studies and refusals on cases with equipment."""

import numpy as np
import pandas as pd
import pytest
import tomli_w

import bench
from controllers import Controller
from tests.support import changed, tank

POINTS = [[0, 4.0], [8, 2.5], [15, 1.2]]
COSTLY = tank(
    disturbances__load__value={"steps": [[0, 5], [60, -2], [180, 19]], "interpolate": True},
    outputs__T__min={"steps": [[0, 38], [200, 44]], "interpolate": True},
    outputs__T__max={"steps": [[0, 45], [30, 43.1], [50, 47]]},
    inputs__heat__price={"steps": [[0, 0.1], [77, 0.3], [200, -0.05]], "interpolate": True},
    inputs__heat__equipment={
        "min_running": 22,
        "min_off_time": 2,
        "start_cost": 0.7,
        "efficiency": {"by": "load", "points": POINTS},
        "demand_charge": {"price": 0.02, "window": 12.5},
    },
    inputs__cool__equipment={"stages": 2, "start_cost": 0.11},
    objective="total_cost",
    baseline="today",
    controllers={"today": {"type": "thermostat", "hysteresis": 1}, "split-range": {}, "mpc": {}},
)


@pytest.fixture(scope="module")
def costly():
    return bench.run(COSTLY, trajectories="full")


@pytest.mark.slow
def test_costs_and_violations_agree_with_sums_over_the_trajectory(costly):
    inputs = costly.tables["inputs"].set_index(["controller", "input"])
    outputs = costly.tables["outputs"].set_index("controller")
    for row in costly.metrics.itertuples():
        run = costly.trajectories["tank"].query("controller == @row.controller")
        time, heat, cool, y = (run[name].to_numpy() for name in ("time", "u:heat", "u:cool", "y:T"))
        price = np.interp(time, [0, 77, 200], [0.1, 0.3, -0.05])
        price /= np.interp(run["d:load"], *np.transpose(POINTS))
        starts = [np.sum(np.diff(np.append(0, u > 0)) == 1) for u in (heat, cool)]
        demand = 0.02 * heat.reshape(-1, 50).mean(axis=1).max()
        own = (price @ heat) / 240 + 0.7 * starts[0] + demand, cool.sum() / 480 + 0.11 * starts[1]
        assert min(starts) > 0
        assert (row.energy_cost, row.starts) == pytest.approx((sum(own), sum(starts)), rel=1e-10)
        assert row.start_cost == pytest.approx(np.dot(starts, [0.7, 0.11]))
        assert row.demand_charge == pytest.approx(demand, rel=1e-10)
        assert run["total_cost"].iloc[-1] == pytest.approx(row.total_cost, rel=1e-10)
        each = inputs.loc[row.controller]
        assert each["starts"].tolist() == starts
        assert each["energy_cost"].tolist() == pytest.approx(own, rel=1e-10)

        highest = np.array([45, 43.1, 47])[np.digitize(time, [30, 50])]
        excess = np.maximum(38 + 0.03 * time - y, y - highest).clip(0)
        found = outputs.loc[row.controller, ["violation_peak", "violation_integral"]].tolist()
        assert found == pytest.approx([excess.max(), excess.sum() / 4], rel=1e-9)


def test_a_window_need_not_fit_the_grid_or_the_run():
    class Late(Controller):
        def step(self, now):
            return [40 * (now.time >= 190) + 10 * (0.25 <= now.time < 0.5), 0]

    def charge(window):
        case = tank(inputs__heat__equipment={"demand_charge": {"price": 2, "window": window}})
        case["inputs"]["heat"]["price"] = 0
        return bench.run(case, controllers=[Late], only="Late").metrics["energy_cost"].item()

    assert charge(64.1) == pytest.approx(2 * 40 * (200 - 192.3) / 64.1)


def test_the_objective_ranks_and_the_savings_are_against_the_baseline(costly, tmp_path):
    rows = costly.metrics.set_index("controller")
    assert rows["rank"].tolist() == rows["total_cost"].rank().tolist()
    for name in ("energy_cost", "total_cost", "iae", "starts"):
        expected = (rows.loc["today", name] - rows[name]).drop("today")
        assert rows[f"{name}_saving"].dropna().to_dict() == pytest.approx(expected.to_dict())
    assert "oscillating" not in " ".join(rows["flags"])
    assert (rows[["iae_above_bound", "total_cost_above_bound"]] > 0).all(axis=None)

    best = rows["total_cost"].drop("today").idxmin()
    costly.save(tmp_path)
    assert f"Against today, {best} has" in (tmp_path / "report.html").read_text()


def test_the_summary_leads_with_the_savings(cli):
    with open("case.toml", "wb") as file:  # noqa: PTH123
        tomli_w.dump(COSTLY, file)
    status, text = cli("run", "case.toml", "--out", "out")
    rows = pd.read_csv("out/metrics.csv").set_index("controller")
    saving = 100 * (1 - rows.loc["mpc", "total_cost"] / rows.loc["today", "total_cost"])
    first = next(line for line in text.splitlines() if line.startswith("mpc"))
    assert (status, text.splitlines()[2]) == (0, "Saving against today")
    assert f" {saving:.1f} " in first


def test_the_cost_bound_takes_the_efficiency_in():
    """An efficiency of 4 is a quarter of the price."""
    plain = tank(inputs__heat__price=0.025)
    efficient = tank(inputs__heat__equipment={"efficiency": {"by": "load", "points": [[0, 4]]}})
    first, second = (
        bench.run(case, only="split-range").tables["bounds"] for case in (plain, efficient)
    )
    assert second["value"].tolist() == pytest.approx(first["value"].tolist())


def test_ms_is_that_of_the_loop_without_its_switching(monkeypatch):
    # With its interlock, the MPC would be another law on the switched plant than on the plain one.
    monkeypatch.setattr("controllers.predictive.base.interlock", lambda *_: [])
    switched = tank(
        inputs__heat__equipment={"pwm_period": 3, "characteristic": "equal-percentage"},
        inputs__cool__equipment={"stages": 2, "min_on_time": 5},
    )
    only = ["baton-reset", "split-range", "mpc", "it"]
    plain, sheet = (
        bench.design_sheet(
            case, controllers={"it": {"type": "thermostat", "hysteresis": 3}}, only=only
        )
        for case in (tank(), switched)
    )
    assert not sheet["warnings"]
    for label in only[:3]:
        ms = plain["controllers"][label]["ms"]
        assert sheet["controllers"][label]["ms"] == pytest.approx(ms, rel=1e-3)
    assert sheet["controllers"]["it"]["ms"] is None


class OwnRelay(Controller):
    def step(self, now):
        return [50 * (now.error > 0), 0]


def test_only_a_cycle_that_the_switching_does_not_explain_is_flagged():
    case = tank(inputs__heat__equipment={"stages": 1}, disturbances__load__value=5)
    wild = {"type": "baton", "tuning": {"heat": {"gain": 70, "integral_time": 3}}}
    controllers = {"wild": wild, "own": OwnRelay}
    rows = bench.run(case, controllers=controllers, only="wild,own,split-range").metrics
    flagged = {row.controller for row in rows.itertuples() if "oscillating" in row.flags}
    assert flagged == {"wild"}
    assert rows["starts"].min() > 10


def test_standing_in_for_a_running_input_is_not_fighting():
    first = tank()["inputs"]["heat"] | {"nominal": 20, "equipment": {"available": 0}}
    row = bench.run(tank(inputs__first=first), only="split-range").metrics.iloc[0]
    assert (row["opposing_time"] > 50, row["flags"]) == (True, "")


def test_tune_takes_the_cases_objective_and_leaves_the_baseline_alone(costly, tmp_path):
    other = {"other": {"type": "thermostat", "hysteresis": 4}}
    result = bench.tune(COSTLY, 12, controllers=other, only="today,split-range,other", out=tmp_path)
    rows = result.tables["tuning"].set_index("controller")
    assert set(rows["objective"]) == {"total_cost"}
    today = costly.metrics.set_index("controller").loc["today", "total_cost"]
    assert rows.loc["today", "score"] == today
    assert rows.loc["other", "score"] < rows.loc["other", "start_score"]
    assert rows.loc[["today", "other"], "robust"].all()
    again = bench.run(tmp_path / "tuned.toml").metrics
    assert again["total_cost"].tolist() == pytest.approx(result.metrics["total_cost"].tolist())


def test_robustness_ranks_by_the_objective_and_has_the_savings():
    result = bench.robustness(changed(COSTLY, objective="starts"), 4, only="today,split-range")
    samples = result.tables["samples"].pivot(index="sample", columns="controller")
    saving = samples["starts", "today"] - samples["starts", "split-range"]
    assert samples["starts_saving", "split-range"].tolist() == saving.tolist()
    assert "starts" in set(result.tables["spread"]["metric"])


@pytest.mark.parametrize("kind", ["baton", "thermostat", "mpc"])
def test_the_contract_holds(kind):
    assert bench.check({"type": kind}, COSTLY)["passed"].all()


def test_a_users_metric_may_not_take_the_name_of_a_column():
    with pytest.raises(bench.InputError, match="'my_starts'"):
        bench.run(COSTLY, only="split-range", metrics={"starts": lambda run: 0.5})


def test_extending_changes_one_key_of_the_equipment_and_finds_its_files(tmp_path):
    (tmp_path / "service.csv").write_text("t,on\n0,1\n600000,0\n1209600,0\n")
    (tmp_path / "mine.toml").write_text(
        'extends = "heat-pump"\ninputs.backup.equipment = false\n'
        'inputs.pump.equipment.available = { file = "service.csv", time = "t", column = "on" }'
    )
    pump, backup = (u.equipment for u in bench.load_case(tmp_path / "mine.toml").problem.inputs)
    assert (pump.intermittent, pump.min_running, backup.stages) == (True, 2, None)


@pytest.mark.parametrize("name", ["air-handler", "heat-pump"])
def test_the_built_in_cases_have_a_saving_to_show(name):
    result = bench.run(name, only=[bench.load_case(name).definition["baseline"], "split-range"])
    assert result.ok
    assert result.metrics["iae_saving"].max() > 0
    assert not "".join(result.metrics["flags"])


def on_heat(**equipment):
    return {"inputs__heat__equipment": equipment}


def controller(**table):
    return {"controllers": {"it": {"type": "split-range", **table}}}


SPLITS = {"heat": [50, 100], "cool": [50, 0]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (on_heat(stages=3, pwm_period=5), "inputs.heat.equipment.pwm_period stages"),
        (on_heat(min_running=3, pwm_period=5), "pwm_period min_running"),
        (on_heat(min_on_time=6, pwm_period=5), "pwm_period min_on_time"),
        (on_heat(stages=4, min_running=20), "stages min_running 12.5"),
        (on_heat(min_running=60), "min_running max 60"),
        (on_heat(rangeability=30), "rangeability characteristic"),
        (on_heat(pwm_period=0.3), "pwm_period step"),
        (on_heat(demand_charge={"price": 1, "window": 900}), "window duration"),
        (on_heat(characteristic="equal percentage"), "characteristic equal-percentage"),
        (on_heat(characteristic=[[0, 0], [50, 20], [100, 100]]), "characteristic 50"),
        (on_heat(characteristic=[[0, 1], [1, 0]]), "characteristic rise"),
        (on_heat(characteristic=[[0.1, 0], [1, 1]]), "characteristic 0.1"),
        (on_heat(stages=1.5), "stages whole"),
        (on_heat(available={"steps": [[5, 80]]}), "available 80 scale"),
        (on_heat(efficiency={"by": "lode", "points": [[0, 1]]}), "efficiency.by load"),
        (on_heat(efficiency={"by": "load", "points": [[0, 0]]}), "efficiency.points above"),
        (
            {"outputs__T__min": {"steps": [[0, 30], [9, 50]]}, "outputs__T__max": 45},
            "T.min T.max 9",
        ),
        ({"outputs__T__range": [5, 5]}, "range low"),
        ({"baseline": "splitrange"}, "baseline split-range"),
        ({"objective": "cost"}, "objective total_cost"),
        ({"objective": "comfort_cost", "outputs__T__penalty": 0}, "objective penalty"),
        (
            {"tuning__heat": {"proportional_band": 5, "integral_time": 9}},
            "tuning.heat.proportional_band outputs.T.range",
        ),
        ({"tuning__heat": {"proportional_band": 5, "gain": 9}}, "proportional_band gain"),
        (controller(proportional_band=9), "proportional_band outputs.T.range"),
        (controller(splits=SPLITS, deadband=0.1), "splits deadband"),
        (controller(splits=SPLITS | {"cool": [0, 50]}), "splits.heat splits.cool"),
        (controller(splits={"hot": [0, 50]}), "splits.hot heat"),
        (controller(characterize="no"), "characterize true"),
    ],
)
def test_a_contradiction_names_its_keys(changes, words):
    with pytest.raises(bench.InputError) as refusal:
        bench.run(tank(**changes))
    assert all(word in str(refusal.value) for word in words.split()), refusal.value
