"""Ordinary exports are read as they are meant, and give the findings that an engineer would."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bench import InputError, audit
from bench.tools.audit import grid, signals
from reports import Result
from tests.bench.tools.audit.trends import figures, made_up, on_change

LOGS = Path(__file__).parent / "logs"


def log(name, output, setpoint, **arguments):
    return audit(LOGS / f"{name}.csv", output=output, setpoint=setpoint, **arguments).run["audit"]


def kinds(found):
    return [fault["kind"] for fault in found["faults"]]


def noted(found, text):
    return any(text in note for note in found["notes"])


def noise(size, count, seed=0):
    return size * np.random.default_rng(seed).normal(size=count + 1)


def test_one_column_of_words_is_two_inputs():
    found = log(
        "climate-action", "current_temperature", 22, raises="hvac_action", lowers="hvac_action"
    )
    assert (found["hours"], found["iae"]) == pytest.approx((11.75, 16.75))
    assert [u["active_hours"] for u in found["inputs"].values()] == pytest.approx([4, 2.25])


@pytest.mark.parametrize(
    ("name", "columns", "expected"),
    [
        ("influx-tables", ("flow", 55, "element"), (6.5, 6.01, 2)),
        ("no-year", ("hall", 19, "radiator"), (17.75, 9.01, 7)),
    ],
)
def test_awkward_times(name, columns, expected):
    output, setpoint, heater = columns
    found = log(name, output, setpoint, raises=heater)
    active = found["inputs"][heater]["active_hours"]
    assert (found["hours"], found["iae"], active) == pytest.approx(expected)


def test_the_unit_among_other_brackets():
    assert log("unit-guess", 2, 250)["unit"] == "Pa"


def test_a_state_word_means_fully_on():
    found = log("state-words", "room", 21, raises="boiler")
    boiler = found["inputs"]["boiler"]
    assert [boiler[key] for key in ("active_hours", "full_hours", "travel")] == pytest.approx(
        [11 / 6, 11 / 6, 8]
    )
    assert found["warnings"] == found["findings"] == []


@pytest.mark.parametrize(
    ("off", "on", "usage", "kind"),
    [(0, 1, 1, "on/off"), ("Idle", "Heating", 1, "on/off"), (4.0, 12.0, 0.5, "modulating")],
)
def test_other_ways_to_log_an_input(off, on, usage, kind):
    table = made_up(180, heat=[off] * 60 + [on] * 60 + [off] * 61)
    heat = figures(table)["inputs"]["heat"]
    assert (heat["usage_hours"], heat["starts"], heat["kind"]) == (pytest.approx(usage), 1, kind)


@pytest.mark.parametrize("levels", [[0, 1, 2], ["Off", "Stage 1", "Stage 2"], [0, 50, 100]])
def test_stages(levels):
    heat = figures(made_up(179, heat=np.repeat(levels[::-1], 60)))["inputs"]["heat"]
    assert (heat["usage_hours"], heat["kind"]) == (pytest.approx(1.5), "staged")


def test_a_word_that_could_mean_anything_is_refused():
    with pytest.raises(InputError, match="says 'Purge'"):
        figures(made_up(59, heat=np.repeat(["Off", "Purge", "On"], 20)))


def test_a_setpoint_that_could_be_a_position():
    with pytest.raises(InputError, match="could be column 3"):
        log("setpoint-position", "2", "3", raises="4")
    assert log("setpoint-position", "2", "setpoint-position/3")["iae"] == pytest.approx(0.528, 0.01)
    assert log("setpoint-position", "2", "3.0")["iae"] == pytest.approx(115.9, 0.01)


def test_a_reversed_signal_rests_at_its_first_limit():
    found = log(
        "reversed-signal", "reactor", 80, raises="steam", lowers="water", limits=["water=100:0"]
    )
    assert found["inputs"]["water"]["active_hours"] == found["opposing_hours"] == 0
    opened = figures(made_up(60, heat=0.0, cool=0.0), limits={"cool": (100, 0)})["inputs"]["cool"]
    assert (opened["full_hours"], opened["raises"]) == (pytest.approx(1), False)


def test_a_setpoint_of_zero_while_off_is_left_out():
    found = log("setpoint-zero", "room", "target", raises="heat")
    assert (found["hours"], found["iae"]) == pytest.approx((8, 0.51), 0.01)
    assert noted(found, "no setpoint")


def test_a_setpoint_of_zero_that_is_followed_counts():
    level = np.repeat([21.0, 0.0], 60)
    assert figures(made_up(119, T=level, SP=level, heat=level))["off_hours"] == 0


@pytest.mark.parametrize(
    "condition", [{"when": "defrost=Inactive"}, {"unless": "defrost"}, {"unless": "defrost=active"}]
)
def test_time_is_left_out_by_a_value(condition):
    found = log("defrost", "water", 35, raises="compressor", **condition)
    assert (found["hours"], found["iae"]) == pytest.approx((10.97, 2.597), 0.001)


def test_an_input_below_its_minimum_is_idle():
    limits = ["coil_a=2:10", "coil_b=2:10"]
    found = log("below-minimum", "supply", 35, raises=["coil_a", "coil_b"], limits=limits)
    assert found["inputs"]["coil_b"]["active_hours"] == found["opposing_hours"] == 0
    assert kinds(found) == []


def test_a_healthy_thermostat():
    found = log("healthy-thermostat", "tank", 48, raises="burner")
    assert (kinds(found), found["inputs"]["burner"]["starts"]) == ([], 9)


@pytest.mark.parametrize("band", [["low", "high"], [25, 20]])
def test_the_error_is_the_distance_outside_a_band(band):
    found = log("two-setpoints", "room", band, raises="heat", lowers="cool")
    assert (found["iae"], kinds(found)) == (pytest.approx(0.38, 0.01), [])


def test_a_signed_output_cycles_at_its_split():
    found = log("signed-output", "jacket", 40, raises="demand", limits=["demand=-100:100"])
    assert found["oscillations"][0]["at_split"]
    assert "crosses 0" in found["findings"][0]


def test_complementary_inputs_do_not_oppose():
    found = log("complementary", "blend", 45, raises="hot", lowers="cold")
    assert (kinds(found), found["opposing_hours"]) == ([], 0)
    assert noted(found, "add up to 100")


@pytest.mark.parametrize(
    ("name", "output", "heater"), [("minimum-damper", "supply", "coil"), ("damper", "SAT", "heat")]
)
def test_a_floor_does_not_oppose(name, output, heater):
    found = log(name, output, 16, raises=heater, lowers="damper")
    assert (kinds(found), found["opposing_hours"]) == ([], 0)
    assert noted(found, "--limits damper=20:100")


@pytest.mark.parametrize("flag", ["raises", "lowers"])
def test_negative_cooling_opposes_heating(flag):
    inputs = {"raises": ["heating"], "lowers": []}
    inputs[flag].append("cooling")
    limits = ["heating=0:3000", "cooling=-3000:0"]
    found = log("negative-cooling", "zone", 22, limits=limits, **inputs)
    assert (kinds(found), found["opposing_hours"]) == (["opposing"], pytest.approx(3))


@pytest.mark.parametrize(
    ("name", "columns", "kind", "hours", "text"),
    [
        ("no-answer", ("pressure", "target", "pump"), "no-response", (0, 4), "1.4 below"),
        ("small-stiction", ("flow", 80, "command"), "stiction", (0, 0.22), "0.4 %"),
        ("uneven-stiction", ("flow", 150, "command"), "stiction", (0, 2.2), "stands while"),
        ("short-cycling", ("room", 20.5, "burner"), "short-cycling", (0, 3), "60 times"),
        (
            "backup-too-early",
            ("room", 21, ["pump", "backup"]),
            "out-of-sequence",
            (4.17, 8.17),
            "40 %",
        ),
    ],
)
def test_a_fault_is_named(name, columns, kind, hours, text):
    output, setpoint, raises = columns
    found = log(name, output, setpoint, raises=raises)
    (fault,) = found["faults"]
    assert (fault["kind"], [fault["text"]]) == (kind, found["findings"])
    assert (fault["start"], fault["end"]) == pytest.approx(hours, abs=0.05)
    assert text in fault["text"]


def test_one_bad_day_in_two_weeks():
    (fault,) = log("one-bad-day", "duct", 13, lowers="damper")["faults"]
    assert (fault["kind"], fault["start"], fault["end"]) == ("standing-error", 100, 120)
    assert "for 20 h from 2024-11-22 10:00" in fault["text"]
    assert "damper stands at 22" in fault["text"]


def four_hours_in_manual():
    manual = (np.arange(721) >= 240) & (np.arange(721) < 480)
    heat = np.where(manual, 40, 40 + noise(1, 720, seed=1)).round(2)
    mode = np.where(manual, "MAN", np.where(np.arange(721) < 100, "AUTO", "CAS"))
    return made_up(720, T=21 + 1.5 * manual + noise(0.03, 720), heat=heat, mode=mode)


def test_time_in_manual_is_scored_and_blamed_on_no_controller():
    table = four_hours_in_manual()
    unknown, found, left_out = (
        figures(table, **how) for how in ({}, {"mode": "mode"}, {"when": "mode"})
    )
    assert (kinds(unknown), kinds(found)) == (["standing-error"], [])
    assert (found["manual_hours"], found["iae"]) == pytest.approx((4, unknown["iae"]))
    assert (left_out["hours"], left_out["off_hours"]) == pytest.approx((8, 4))


def test_a_valve_that_is_held_and_logged_on_change_is_no_gap():
    table = four_hours_in_manual()
    rows = table[["time (min)", "T", "heat"]].melt("time (min)", var_name="Tag", value_name="Value")
    rows = rows[(rows["Tag"] == "T") | (rows["Value"].diff() != 0)]
    found = figures(rows, setpoint=21, lowers=())
    assert (found["hours"], found["iae"]) == pytest.approx((12, figures(table)["iae"]))
    assert noted(found, "heat stands still at 40")


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("reading", [24.5, 21.03])
def test_a_frozen_transmitter_is_named_and_left_out(reading, compressed):
    table = made_up(1440, T=(21 + noise(0.1, 1440)).round(2), heat=40 + noise(1, 1440, seed=1))
    table.loc[480:1079, "T"] = reading
    output = on_change(table, 0.02) if compressed else table
    found = figures([output[["time (min)", "T"]], table.drop(columns="T")])
    (fault,) = found["faults"]
    assert fault["kind"] == "frozen-sensor"
    assert (fault["start"], fault["end"]) == pytest.approx((8, 18), abs=0.05)
    assert (found["frozen_hours"], found["iae"]) == pytest.approx((10, 14 * 0.08), rel=0.05)


def test_a_reading_that_is_quieter_than_its_last_digit_is_not_frozen():
    slow = 21 + 0.4 * np.sin(np.arange(10081) / 400) + noise(0.015, 10080)
    assert figures(made_up(10080, T=slow.round(1)), setpoint=None)["frozen_hours"] == 0


def test_findings_are_ordered_by_their_stake():
    minutes = np.arange(2881)
    found = {}
    for hours in (1, 30):
        cool = 35.0 * (minutes < 60 * hours)
        cycle = 0.5 * np.sin(minutes / 3) * (minutes > 2500)
        found[hours] = kinds(figures(made_up(2880, T=21 + cycle + noise(0.1, 2880), cool=cool)))
    assert found == {1: ["oscillation", "opposing"], 30: ["opposing", "oscillation"]}


@pytest.mark.parametrize("is_sparse", [False, True])
def test_length_does_not_hide_a_quick_cycle(monkeypatch, is_sparse):
    for module in (grid, signals):
        monkeypatch.setattr(module, "MOST_POINTS", 2000)
    seconds = np.arange(20_000)
    table = pd.DataFrame({"t (s)": seconds, "T": 20.0 + seconds % 7})
    if is_sparse:
        rest = pd.DataFrame({"t (s)": 20_000 + 997 * np.arange(300), "T": 23 + noise(0.1, 299)})
        table = pd.concat([table, rest])
    (finding,) = audit(table, output="T", setpoint=23).run["audit"]["findings"]
    assert "oscillates by ±3 with a period of 7 s" in finding


def test_each_finding_has_a_plot(tmp_path):
    audit(LOGS / "one-bad-day.csv", output="duct", setpoint=13, lowers="damper", out=tmp_path)
    assert 'data-chart="finding-1"' in (tmp_path / "report.html").read_text("utf-8")
    shown = Result.load(tmp_path).tables["audit-trend"].query("view == 'finding-1'")["time"]
    assert (shown.min(), shown.max()) == pytest.approx((95, 125))


def test_an_audit_that_an_earlier_release_stored_is_drawn(tmp_path):
    result = Result.load(Path(__file__).parent / "stored")
    page = result.write_report(tmp_path).read_text("utf-8")
    assert all(
        text in page for text in ("The longest oscillation", "oscillates", "opposing inputs")
    )
    assert "oscillates" in repr(result)
    assert "oscillation" in set(result.tables["audit-spells"]["state"])
