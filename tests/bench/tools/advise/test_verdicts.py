"""What the advice says of loops whose truth is known, and what it refuses."""

import json
import tomllib
from dataclasses import make_dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import tomli_w

import bench
from bench.tools.advise.curves import highest_gains
from bench.tools.advise.model import _with_bounded_lag
from bench.tools.advise.today import identified, require_directions, shows_derivative
from bench.tools.advise.verdict import WORTHWHILE, needless, verdict_on
from bench.tools.audit.reading import read_trend
from bench.tools.audit.replay.load import History
from bench.tools.audit.replay.stage import over_record
from reports import Result

COLUMNS = {"output": "T", "setpoint": "SP", "raises": "heat", "lowers": "cool"}
FLAGS = [word for key, name in COLUMNS.items() for word in (f"--{key}", name)]
AIR_HANDLER = Path(__file__).parents[5] / "shared" / "data" / "air-handler"
TODAY = {"type": "split-range", "splits": {"cool": [50, 0], "heat": [50, 100]}}
MODEL = {
    "time_unit": "s",
    "duration": 5000,
    "outputs": {"T": {"nominal": 21, "sensor": {"noise": 0.02}}},
    "inputs": {
        name: {"min": 0, "max": 100, "effect": {"T": {"gain": gain, "lag": [500, 45], "delay": 30}}}
        for name, gain in (("cool", -0.2), ("heat", 0.15))
    },
    "controllers": {"baton": {}},
}


def trend(
    gain=2.0,
    integral_time=900,
    *,
    ends=(50, 50),
    steps=1.0,
    stiction=0,
    load=5,
    curve=0,
    lag=0,
    derivative_time=0,
):
    """A day at a scan time of 10 s. Cooling shuts at the first of `ends`, where heating opens."""
    random, rows, pipe = np.random.default_rng(0), [], [0.0] * 4
    temperature, seen, coil, integral, stem = 20.0, 20.0, 0.0, 50.0, 0.0
    for scan in range(8640):
        setpoint, reading = 20 + steps * (scan // 360 % 3), temperature + random.normal(0, 0.02)
        rise = (reading - seen) * (-np.expm1(-10 / lag) if lag else 1)
        seen += rise
        integral += gain * (setpoint - seen) * 10 / integral_time
        signal = integral + gain * (setpoint - seen - derivative_time * rise / 10)
        cool = np.clip(100 * (1 - signal / ends[0]), 0, 100)
        heat = np.clip(100 * (signal - ends[1]) / (100 - ends[1]), 0, 100)
        stem = heat if abs(heat - stem) > stiction or not heat else stem
        pipe.append(0.15 * stem * (1 + curve * stem / 100) - 0.2 * cool)
        coil += (pipe.pop(0) - coil) / 5
        outside = 21 + load * np.sin(scan / 700) if load else 14
        temperature += (outside + coil - temperature) / 50
        rows.append((10 * scan, reading, setpoint, heat, cool))
    return pd.DataFrame(rows[::3], columns=["Time (s)", "T", "SP", "heat", "cool"])


def advice_on(data, **options):
    return bench.advise(data, **COLUMNS, **{"scan_time": "10 s", "budget": 20} | options)


def reading_of(data, case=None):
    return read_trend(data, "T", "SP", {"raises": "heat", "lowers": "cool"}, case)


def gains_in(data):
    case = bench.load_case(MODEL | {"step": 10})
    recorded = reading_of(data, case).trend
    return highest_gains(History.likeliest(over_record(case, recorded), recorded, {}))


def test_the_command_shows_settings_and_writes_a_case_and_a_page(cli):
    trend().rename(columns={"heat": "<b>heat"}).to_csv("trend.csv", index=False)
    flags = [word.replace("heat", "<b>heat") for word in FLAGS]
    flags += ["--scan-time", "10 s", "--budget", 20, "--out", "out", "--price", "cool=0.2"]
    status, printed = cli("advise", "trend.csv", *flags, "--json")
    advice = json.JSONDecoder().raw_decode(printed)[0]
    chosen = advice["controllers"][advice["recommended"]]
    assert status == 0
    assert 0.3 < chosen["saving_low"] < chosen["saving"] < chosen["saving_high"] < 1
    assert chosen["ms"] <= 1.7
    assert 1 < chosen["travel"] < 3.2
    assert abs(chosen["energy_saving"]) < 0.3
    case = tomllib.loads(Path("out/tuned.toml").read_text())
    assert list(case["inputs"]) == ["b_heat", "cool"]
    assert list(case["controllers"]) == ["retuned", "split-range", "baton", "today"]
    assert case["controllers"]["retuned"]["splits"] == case["controllers"]["today"]["splits"]
    screen, page = repr(Result.load("out")), Path("out/report.html").read_text()
    assert len(screen.splitlines()) <= 32
    assert all("Integral time" in text and "50.0 to 100.0" in text for text in (screen, page))
    assert "<b>heat" not in page
    lines = pd.read_csv("out/advice-trend.csv")
    peak = lines["value"][lines["signal"] == "u:cool"].max()
    assert any(f"as far as {peak:.3g}." in warning for warning in advice["warnings"])


@pytest.mark.slow
def test_a_given_controller_and_model_are_used_in_the_order_of_the_flags(tmp_path):
    today = tmp_path / "today.toml"
    today.write_text(
        'outputs.T.range = [0, 50]\n[controllers.old]\ntype = "split-range"\nintegral_time = 900\n'
        "proportional_band = 100\nsplits = { cool = [50, 0], heat = [50, 100] }"
    )
    result = advice_on(trend(), case=MODEL, today=today, noise=0.03)
    advice, case = result.run["advice"], tomllib.loads(result.files["tuned.toml"])
    assert not advice["today"]["identified"]
    assert advice["today"]["settings"]["gain_percent"] == pytest.approx(2)
    assert advice["controllers"]["retuned"]["settings"]["proportional_band"] < 50
    assert not any("today's controller has" in warning for warning in advice["warnings"])
    assert (list(case["inputs"]), case["outputs"]["T"]["sensor"]["noise"]) == (
        ["heat", "cool"],
        0.03,
    )


def test_a_loop_that_is_already_good_is_left_alone():
    advice = advice_on(trend(5, 400, steps=0, load=0)[300:]).run["advice"]
    assert advice["recommended"] is None
    assert "already good" in advice["reason"]
    assert "test_plan" not in advice
    verdict = verdict_on([option("retuned", 0.12)], {"faults": []})
    assert (verdict.option, verdict.needs_test) == (None, False)
    assert "already good" in verdict.reason


def test_a_valve_that_causes_most_of_the_error_is_to_be_serviced():
    advice = advice_on(trend(6, 200, steps=0, stiction=8, load=0)).run["advice"]
    assert advice["recommended"] is None
    assert "will not help: a sticking valve on heat" in advice["reason"]


@pytest.mark.slow
def test_a_saving_that_only_more_travel_buys_is_no_reason_to_retune(tmp_path):
    table = TODAY | {"splits": {"cool": [57, 0], "heat": [57, 100]}}
    table |= {"gain": 11, "integral_time": 330, "derivative_time": 60, "measurement_filter": 50}
    (today := tmp_path / "today.toml").write_text(tomli_w.dumps(table))
    data = trend(11, 330, ends=(57, 57), lag=50, derivative_time=60)
    advice = advice_on(data, case=MODEL, today=today).run["advice"]
    assert max(row["saving"] for row in advice["controllers"].values()) > WORTHWHILE
    assert advice["recommended"] is None
    assert "already good" in advice["reason"]


@pytest.mark.parametrize(
    ("gain", "integral_time", "stiction", "steps"), [(4, 500, 12, 0), (1, 900, 12, 1)]
)
def test_a_valve_that_always_sticks_is_blamed_only_for_what_it_causes(
    gain, integral_time, stiction, steps
):
    sticky, free = (
        trend(gain, integral_time, steps=steps, stiction=band, load=0) for band in (stiction, 0)
    )
    errors = [(data["T"] - data["SP"]).abs().mean() for data in (sticky, free)]
    share, audit = 1 - errors[1] / errors[0], bench.audit(sticky, **COLUMNS).run["audit"]
    (fault,) = (fault for fault in audit["faults"] if fault["kind"] == "stiction")
    assert 0.6 * share - 0.05 < fault["stake"] < share + 0.1
    assert bool(needless(reading_of(sticky).trend, audit)) == (share > 0.5)


def test_a_lag_that_the_data_cannot_bound_is_shortened_at_the_same_rate():
    keys = {"gain": -600.0, "lag": 3e6, "second_lag": 60.0, "delay": 110.0, "integrating": False}
    effect = make_dataclass("Effect", [*keys, "gain_error"])
    bounded = _with_bounded_lag(effect(**keys, gain_error=5.0), 30.0)
    assert (bounded.lag, bounded.gain) == pytest.approx((10_000, -2))
    assert _with_bounded_lag(effect(**keys, gain_error=0.1), 30.0).lag == 3e6


def test_a_model_far_slower_than_the_record_is_not_simulated():
    slow = {"min": 0, "max": 100, "effect": {"T": {"gain": 60, "lag": 2e5, "delay": 30}}}
    advice = advice_on(trend(), case=MODEL | {"inputs": MODEL["inputs"] | {"heat": slow}})
    assert "to settle, and the record lasts only" in advice.run["advice"]["reason"]


@pytest.mark.slow
def test_a_constant_setpoint_gives_a_plan_that_gives_a_model():
    history = trend(steps=0)
    result = advice_on(history)
    plan = result.run["advice"]["test_plan"]
    assert result.run["advice"]["recommended"] is None
    assert [row["input"] for row in plan] == ["heat", "cool"]
    assert "--setpoint" not in result.run["advice"]["reason"]
    assert "Bump test" in result._view().page()

    moves = [
        (row[end] * (row["input"] == "heat"), row[end] * (row["input"] == "cool"))
        for row in plan
        for end in ("from", "to", "from")
        for _ in range(round(6 * row["hold_minutes"]))
    ]
    random, rows, pipe, coil, temperature = np.random.default_rng(1), [], [0.0] * 4, 0.0, 21.0
    for scan, (heat, cool) in enumerate([(0, 0)] * 20 + moves):
        rows.append((10 * scan, temperature + random.normal(0, 0.02), heat, cool))
        pipe.append(0.15 * heat - 0.2 * cool)
        coil += (pipe.pop(0) - coil) / 5
        temperature += (21 + coil - temperature) / 50
    test = pd.DataFrame(rows, columns=["Time (s)", "T", "heat", "cool"])
    assert advice_on(history, test=test).run["advice"]["recommended"]


@pytest.mark.parametrize(
    ("ends", "lag"), [((50, 50), 0), ((30, 30), 0), ((45, 55), 0), ((60, 48), 0), ((50, 50), 120)]
)
def test_todays_controller_is_identified(ends, lag):
    table = identified(reading_of(trend(3.5, 700, ends=ends, lag=lag)).trend, ["a", "b"], 1 / 3600)
    assert (table["gain"], table["integral_time"]) == pytest.approx((3.5, 700), rel=0.05)
    assert table["splits"]["a"] == pytest.approx([ends[1], 100], abs=1)
    assert table["splits"]["b"] == pytest.approx([ends[0], 0], abs=1)
    assert table["measurement_filter"] == pytest.approx(lag, rel=0.3)


def test_a_pid_with_a_filter_is_not_taken_for_a_pi():
    data = trend(3.5, 700, lag=60, derivative_time=200)
    advice = advice_on(data, case=MODEL).run["advice"]
    assert (advice["recommended"], advice["controllers"]) == (None, {})
    assert "derivative action" in advice["reason"]
    assert not shows_derivative(reading_of(trend(3.5, 700, lag=90)).trend)


def test_swapped_flags_are_refused_in_place_of_a_bump_test():
    data = trend(steps=0).rename(columns={"heat": "cool", "cool": "heat"})
    with pytest.raises(bench.InputError, match=r"^--raises heat and --lowers cool: .* opposite"):
        advice_on(data)


def test_only_an_input_that_the_controller_moves_the_other_way_is_named():
    data = trend(3.5, 700, lag=60, derivative_time=100)
    require_directions(reading_of(data).trend)
    with pytest.raises(bench.InputError, match=r"^--raises cool: "):
        require_directions(read_trend(data, "T", "SP", {"raises": ["heat", "cool"]}, None).trend)


@pytest.mark.parametrize("seed", range(4))
def test_a_fast_plant_in_manual_is_not_taken_for_a_swapped_flag(seed):
    random = np.random.default_rng(seed)
    heat = 50 + np.cumsum(random.normal(0, 0.3, 2880))
    readings = 12 + 0.15 * heat + random.normal(0, 0.005, 2880)
    columns = {"Time (s)": 30 * np.arange(2880), "T": readings, "SP": 20, "heat": heat}
    data = pd.DataFrame(columns).assign(cool=0)
    require_directions(reading_of(data).trend)


def test_moves_that_no_pi_law_explains_give_no_controller():
    data = trend()
    data[["heat", "cool"]] = data[["heat", "cool"]].to_numpy()[::-1]
    assert identified(reading_of(data).trend, ["a", "b"], 1 / 3600) is None


@pytest.mark.parametrize("curve", [0, 1.5])
def test_a_valves_curve_shows_as_a_higher_gain(curve):
    cool, heat = gains_in(data := trend(4, 500, curve=curve))
    opening = data["heat"][data["heat"] > 1].quantile(0.97) / 100
    assert (cool, heat) == pytest.approx((1, 1 + 2 * curve * opening), rel=0.12)


def test_a_record_without_steps_of_the_setpoint_shows_no_curve():
    assert gains_in(trend(steps=0)) == [1, 1]


def option(label, saving, spread=0.01, obstacle=""):
    savings = saving + spread * np.resize([1, -1], 20)
    low = savings.min()
    return SimpleNamespace(
        label=label, saving=saving, savings=savings, saving_low=low, obstacle=obstacle
    )


@pytest.mark.parametrize(
    ("options", "label"),
    [
        ([option("retuned", 0.6), option("baton", 0.64)], "retuned"),
        ([option("retuned", 0.6), option("baton", 0.67)], "baton"),
        ([option("retuned", 0.6), option("baton", 0.67, spread=0.2)], "retuned"),
        ([option("retuned", 0.6), option("baton", 0.9, obstacle="cycles")], "retuned"),
        ([option("retuned", 0.6, obstacle="cycles"), option("baton", 0.4)], "baton"),
        ([option("retuned", 0.3, spread=0.3)], None),
    ],
)
def test_the_simplest_safe_candidate_that_is_not_clearly_beaten_is_chosen(options, label):
    verdict = verdict_on(options, {"faults": []})
    assert (verdict.option and verdict.option.label, verdict.needs_test) == (label, not label)


@pytest.mark.parametrize(
    ("smaller", "flaw"),
    [
        (option("retuned", 0.4), "is clearly beaten"),
        (option("retuned", 0.6, spread=0.58), "may save too little"),
        (option("retuned", 0.6, obstacle="cycles"), "cycles"),
    ],
)
def test_the_reason_says_what_is_wrong_with_a_smaller_change(smaller, flaw):
    assert f"retuned {flaw}." in verdict_on([smaller, option("baton", 0.6)], {"faults": []}).reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scan_time": "6"}, "with its unit"),
        ({"scan_time": "2 h"}, "12 scans"),
        ({"scan_time": "1 ms"}, "shorter record"),
        ({"noise": -1}, "--noise"),
        ({"setpoint": [20, 22]}, "not a band"),
        ({"raises": (), "lowers": ()}, "--raises"),
        ({"prices": ["heat"]}, "COL=0.1"),
        ({"prices": {"steam": 1}}, "is no input"),
        ({"case": MODEL, "test": "test.csv"}, "Give one of them"),
        ({"case": MODEL, "disturbances": "wind"}, "no such load"),
        ({"test": "missing.csv"}, "missing.csv"),
        ({"today": "missing.toml"}, "missing.toml"),
        ({"today": TODAY | {"gian": 2}}, "^--today old.toml: gian is not a known key"),
        ({"today": TODAY | {"type": "pid"}}, "^--today old.toml: type: there is no type"),
        ({"today": TODAY | {"gain": -2}}, "^--today old.toml: gain"),
        ({"today": TODAY | {"splits": {"steam": [0, 50]}}}, "^--today old.toml: splits.*heat"),
        ({"today": TODAY | {"proportional_band": 40}}, "^--today old.toml: proportional_band"),
        ({"today": TODAY | {"sample_time": 15}, "case": MODEL}, "^--today old.toml: sample_time"),
        ({"today": TODAY | {"outputs": {"T": {"range": [5]}}}}, "^--today old.toml: .*range"),
    ],
)
def test_bad_input_is_refused_before_the_slow_work(options, message, monkeypatch, tmp_path):
    monkeypatch.setattr("bench.tools.advise.api.audited", lambda _: pytest.fail("too late"))
    monkeypatch.chdir(tmp_path)
    if isinstance(options.get("today"), dict):
        Path("old.toml").write_text(tomli_w.dumps(options["today"]))
        options = options | {"today": "old.toml"}
    data = pd.DataFrame({"Time (s)": [0, 43200, 86400], "T": [20, 21, 22], "SP": 21})
    with pytest.raises(bench.InputError, match=message):
        bench.advise(
            data.assign(heat=[0, 20, 40], cool=0), **COLUMNS | {"scan_time": "10 s"} | options
        )


@pytest.mark.skipif(not AIR_HANDLER.is_dir(), reason="The measurements are not in the project.")
def test_a_real_air_handler_with_a_constant_setpoint_gets_a_plan():
    lowers = ["economizer_sig", "cooling_sig"]
    columns = {"output": "dat", "raises": "heating_sig", "lowers": lowers, "when": "fan"}
    files = sorted(AIR_HANDLER.glob("*.csv"))
    advice = bench.advise(files, **columns, setpoint=55, scan_time="10 s").run["advice"]
    assert (advice["recommended"], len(advice["test_plan"])) == (None, 3)
