"""The audit's scores, against hand sums, the simulator's tally and a real air handler."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench import audit
from tests.bench.tools.audit.trends import figures, logged, made_up, on_change, room, weather
from tests.support import tank

AIR_HANDLER = Path(__file__).parents[5] / "shared" / "data" / "air-handler"
real = pytest.mark.skipif(not AIR_HANDLER.is_dir(), reason="the air handler's data is absent")


def air_handler(**arguments):
    files = sorted(AIR_HANDLER.glob("*.csv"))
    columns = {
        "output": "dat",
        "raises": "heating_sig",
        "lowers": ["cooling_sig", "economizer_sig"],
    }
    return audit(files, **columns, **arguments).run["audit"]


@real
def test_the_air_handler():
    found = air_handler()
    cooling, damper = found["inputs"]["cooling_sig"], found["inputs"]["economizer_sig"]
    assert [
        *(found["hours"], cooling["active_hours"], cooling["full_hours"]),
        *(damper["active_hours"], cooling["travel"], damper["travel"]),
    ] == pytest.approx([719.5, 241.1, 138.6, 211.2, 126.1, 117.6], rel=0.01)
    assert found["iae"] is None
    assert found["opposing_hours"] == found["inputs"]["heating_sig"]["active_hours"] == 0


@real
def test_the_air_handler_while_its_fan_is_on():
    found = air_handler(when="fan")
    cooling, damper = found["inputs"]["cooling_sig"], found["inputs"]["economizer_sig"]
    assert [
        *(found["hours"], found["hours"] + found["off_hours"]),
        *(cooling["active_hours"], cooling["full_hours"], damper["active_hours"]),
    ] == pytest.approx([301.4, 714.7, 235.3, 134.5, 207.8], rel=0.01)


def test_uneven_times_are_weighed_by_their_length():
    table = pd.DataFrame(
        {
            "time (h)": [0, 1, 3, 4, 6],
            "T": [20, 23, 21, 21.5, 0],
            "SP": 21,
            "heat": [100, 50, 0.5, 0, 10],
            "cool": [0, 20, 0, 99, 99],
        }
    )
    found = figures(table)
    assert (found["hours"], found["iae"], found["peak_error"]) == (6, 1 + 4 + 1, 2)
    assert (found["opposing_hours"], found["saturated_hours"]) == (2, 1 + 2)
    heat, cool = found["inputs"].values()
    assert (heat["active_hours"], heat["full_hours"], cool["full_hours"]) == (3, 1, 2)
    assert (heat["travel"], cool["travel"]) == pytest.approx((1.1, 1.39))


def test_the_scores_are_those_of_the_simulator():
    overlapping = {"type": "multi-setpoint", "offsets": {"heat": 0.5, "cool": -0.5}}
    row, table = logged(tank(), overlapping, every=1)
    found = figures(table, limits={"heat": (0, 50), "cool": (0, 4)})
    inputs = found["inputs"].values()
    assert row["opposing_time"] > 100
    assert [
        *(60 * found[key] for key in ("iae", "opposing_hours")),
        60 * sum(u["usage_hours"] for u in inputs),
    ] == pytest.approx([row[key] for key in ("iae", "opposing_time", "input_usage")], rel=0.005)


def test_gaps_are_left_out_and_counted():
    table = made_up(600, T=20.0)
    table.loc[300:, "heat"] = 90.0
    table.loc[100:129, "T"] = np.nan
    found = figures(table.drop(range(240, 360)))
    assert (found["hours"], found["gap_hours"], found["iae"]) == pytest.approx((7.5, 2.5, 7.5))
    assert found["inputs"]["heat"]["travel"] == 0
    assert "2 gaps" in found["notes"][0]


def test_tags_on_clocks_of_their_own():
    def tag(name, hours, values):
        return pd.DataFrame({"time (h)": hours, name: values})

    tables = [
        tag("T", np.arange(11.0), 20.0),
        tag("SP", [0, 4.5], [21, 23]),
        tag("heat", np.arange(11.0) - 0.25, [10, 20] * 5 + [10]),
        tag("cool", np.arange(8.0) + 0.5, [0, 0, 100, 0, 0, 0, 0, 0]),
    ]
    found = figures(tables)
    assert (found["hours"], found["iae"], found["opposing_hours"]) == (7, 4 + 3 * 3, 1)
    assert found["inputs"]["heat"]["travel"] == pytest.approx(0.7)
    assert found["warnings"] == ["cool ends 2.5 h before T, and that time is not audited."]


def test_a_valve_that_is_silent_while_shut_is_no_gap():
    _, table = logged(room(weather(2), step=0.5), "split-range", 2)
    deadbands = {"T": 0.02, "SP": 0, "heat": 0.5, "cool": 0.5}
    tags = [on_change(table, size, tag)[["time (min)", tag]] for tag, size in deadbands.items()]
    found, whole = figures(tags), figures(table)
    assert (found["hours"], found["findings"]) == (pytest.approx(whole["hours"]), [])
    assert found["iae"] == pytest.approx(whole["iae"], rel=0.03)


def test_when_counts_only_the_time_that_is_on():
    minutes = np.arange(601)
    running = minutes % 120 < 30
    table = made_up(600, fan=np.where(running, "On", "Off"), T=np.where(running, 20.0, 5.0))
    found = figures(table, when="fan")
    assert (found["hours"], found["off_hours"], found["iae"]) == pytest.approx((2.5, 7.5, 2.5))


def test_an_input_that_rests_inside_its_range_can_oppose_either_way():
    table = made_up(60, heat=np.where(np.arange(61) < 15, -5.0, 5.0), cool=0.0, fan=30.0)
    found = figures(table, raises=["heat", "fan"], limits=["heat=-10:10"])
    assert found["opposing_hours"] == pytest.approx(0.25)
    assert found["inputs"]["heat"]["usage_hours"] == pytest.approx(0.25)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.sampled_from([("s", 60), ("h", 1 / 60)]), st.floats(-3, 3), st.floats(-2, 4))
def test_units_change_nothing_else(clock, output_size, input_size):
    random, (unit, per_minute) = np.random.default_rng(0), clock
    heat, cool = random.uniform(-50, 110, (2, 301)).clip(0, 100)
    table = made_up(300, T=21 + np.sin(np.arange(301) / 3), heat=heat, cool=cool)
    size, top = 10**output_size, 10**input_size
    scaled = table * [per_minute, size, size, top / 100, 1]
    other = figures(
        scaled.rename(columns={"time (min)": f"time ({unit})"}), limits={"heat": (0, top)}
    )
    found = figures(table)
    assert other["iae"] == pytest.approx(size * found["iae"])
    assert other["opposing_hours"] == pytest.approx(found["opposing_hours"])
    for key in ("active_hours", "full_hours", "travel"):
        assert other["inputs"]["heat"][key] == pytest.approx(found["inputs"]["heat"][key])
    (cycle,), (scaled_cycle,) = found["oscillations"], other["oscillations"]
    assert scaled_cycle["amplitude"] == pytest.approx(size * cycle["amplitude"], rel=0.01)
    assert scaled_cycle["period"] == pytest.approx(cycle["period"], rel=0.01)


@pytest.mark.parametrize(("heat", "remedy"), [(0.6, "heat=0:1"), (1400.0, "heat=MIN:MAX")])
def test_an_input_on_another_scale_is_warned_of(heat, remedy):
    (warning,) = figures(made_up(60, heat=heat))["warnings"]
    assert f"--limits {remedy}" in warning
    assert not figures(made_up(60, heat=heat), limits={"heat": (0, 2 * heat)})["warnings"]
