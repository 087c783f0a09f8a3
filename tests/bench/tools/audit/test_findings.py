"""Planted faults are found, and a healthy loop has no finding."""

import os

import numpy as np
import pytest
from scipy.signal import lfilter, sawtooth, square

from tests.bench.tools.audit.trends import figures, logged, made_up, on_change, room, sine, weather
from tests.support import changed, random_plant

PLANTS = int(os.environ.get("SPLITBENCH_PLANTS", "3"))
WEEK = 7 * 1440
MINUTES = np.arange(WEEK + 1)


def noise(size, seed=0):
    return size * np.random.default_rng(seed).normal(size=WEEK + 1)


def between(start, end):
    return (60 * start <= MINUTES) & (60 * end > MINUTES)


@pytest.mark.parametrize(
    ("shape", "setpoint"), [(np.sin, "SP"), (square, None), (lambda x: sawtooth(x, 0.2), "SP")]
)
@pytest.mark.parametrize(("period", "hours"), [(7.3, 2), (40, 10), (190, 40)])
def test_a_planted_cycle_is_found_in_noise(shape, period, hours, setpoint):
    cycle = 0.8 * shape(2 * np.pi * MINUTES / period) * between(50, 50 + hours)
    daily = sine(0.3, 24)(MINUTES)
    found = figures(made_up(WEEK, T=21 + daily + cycle + noise(0.1)), setpoint=setpoint)
    (seen,) = found["oscillations"]
    assert (seen["start"], seen["end"]) == pytest.approx((50, 50 + hours), abs=1.5 * period / 60)
    assert seen["period"] == pytest.approx(period / 60, rel=0.03)
    assert seen["amplitude"] == pytest.approx(0.8, rel=0.2)
    (finding,) = found["findings"]
    assert "oscillates" in finding
    assert "No input" in finding


def test_two_spells_and_two_periods_are_told_apart():
    slow, fast = (sine(1, hours)(MINUTES) for hours in (1.5, 0.25))
    cycles = fast * (between(10, 14) | between(20, 26)) + slow * between(100, 130)
    found = figures(made_up(WEEK, T=21 + cycles + noise(0.1)))
    seen = [[it[key] for key in ("start", "end", "period")] for it in found["oscillations"]]
    assert np.array(seen) == pytest.approx(
        np.array([[10, 14, 0.25], [20, 26, 0.25], [100, 130, 1.5]]), rel=0.03
    )
    assert len(found["findings"]) == 2
    assert "in 2 spells" in found["findings"][1]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda table: table.assign(T=(2 * table["T"]).round() / 2),
        lambda table: on_change(table, 0.3),
        lambda table: table.assign(T=table["T"].mask(noise(1, seed=1) > 2)),
        lambda table: table.iloc[::5],
    ],
    ids=["rounded", "compressed", "bad cells", "coarse"],
)
def test_a_cycle_is_found_in_a_poor_record(spoil):
    cycle = sine(1, 0.7)(MINUTES) * between(30, 60)
    (seen,) = figures(spoil(made_up(WEEK, T=21 + cycle + noise(0.1))))["oscillations"]
    assert (seen["start"], seen["end"]) == pytest.approx((30, 60), abs=1)
    assert (seen["period"], seen["amplitude"]) == pytest.approx((0.7, 1), rel=0.15)


def test_a_loop_that_hunts_across_its_split_is_found_there():
    tuning = {"heat": {"gain": 36, "integral_time": 5}, "cool": {"gain": -45, "integral_time": 5}}
    hot = {"type": "split-range", "tuning": tuning}
    found = figures(logged(room(sine(0, 24, -0.2), duration=1440), hot, 10, noise=0.02)[1])
    (seen,) = found["oscillations"]
    assert seen["at_split"]
    assert "split between heat and cool" in found["findings"][0]


def test_a_sticking_valve_is_found_away_from_the_split():
    sticky = room(sine(0, 24, -8), duration=1440, inputs__heat__actuator={"stiction": 6})
    (seen,) = figures(logged(sticky, "split-range", 10, noise=0.02)[1])["oscillations"]
    assert (seen["at_split"], seen["inputs"]) == (False, ["heat"])
    assert seen["end"] - seen["start"] > 20


def test_opposing_inputs_are_found():
    found = figures(made_up(WEEK, T=21 + noise(0.1), cool=25.0 * between(70, 73)))
    (finding,) = found["findings"]
    assert found["opposing_hours"] == pytest.approx(3)
    assert "heat against cool" in finding
    assert "from 70.0 h to 73.0 h" in finding


def test_controllers_that_fight_are_found():
    crossed = {"type": "multi-setpoint", "offsets": {"heat": 0.2, "cool": -0.2}}
    row, table = logged(room(weather(0), duration=1440), crossed, 10)
    found = figures(table)
    assert 60 * found["opposing_hours"] == pytest.approx(row["opposing_time"], rel=0.01)
    assert any("Opposing" in finding for finding in found["findings"])


def test_a_load_beyond_reach_is_found():
    (finding,) = figures(logged(room(sine(10, 24, -16)), "split-range", 10)[1])["findings"]
    assert "Nothing is left to raise T" in finding


def test_a_loop_in_manual_is_found():
    (finding,) = figures(made_up(WEEK, T=23 + noise(0.1)))["findings"]
    assert "stays 2 above its setpoint" in finding


def shifts(minutes):
    return np.where((minutes % 1440 > 480) & (minutes % 1440 < 1020), 6.0, -9.0)


NOISY = {"noise": 0.05, "noise_period": 1}


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    ("load", "sensor"),
    [(sine(8, 24), {}), (sine(5, 5, -8), NOISY), (shifts, {}), (weather(1), NOISY)],
)
def test_a_healthy_loop_has_no_finding(load, sensor):
    source = room(load, duration=WEEK, step=0.5, outputs__T__sensor=sensor)
    _, table = logged(source, "split-range", 2, noise=sensor.get("noise", 0))
    poor = table.assign(T=table["T"].round(1)).iloc[::5].drop(range(3000, 4000, 5))
    for record in (table, poor):
        assert figures(record)["findings"] == figures(record, setpoint=None)["findings"] == []


def test_a_cycle_that_fills_the_record_is_found():
    turns = 2 * np.pi * MINUTES / 45
    (seen,) = figures(made_up(WEEK, T=21 + np.sin(turns), heat=50 + 30 * np.cos(turns)))[
        "oscillations"
    ]
    assert (seen["end"] - seen["start"], seen["period"]) == pytest.approx((168, 0.75), rel=0.01)


def test_a_last_digit_that_flickers_is_no_cycle():
    flicker = (21.05 + sine(0.02, 0.2)(MINUTES) + noise(0.005)).round(1)
    assert figures(made_up(WEEK, T=flicker))["findings"] == []


def test_an_input_that_swings_unevenly_is_remarked_on():
    found = figures(made_up(WEEK, heat=(50 + noise(20) * between(30, 32)).clip(0, 100)))
    assert found["findings"] == []
    assert "heat swings widely and quickly" in found["notes"][0]


def test_a_setpoint_that_cycles_is_no_fault():
    steps = {"steps": [[0, 24], [45, 26]], "period": 90}
    _, table = logged(room(sine(0, 24), outputs__T__setpoint=steps), "split-range", 10)
    assert figures(table)["findings"] == []


@pytest.mark.parametrize("seed", range(5, 5 + PLANTS))
def test_a_healthy_loop_on_any_plant_does_not_oscillate(seed):
    source = random_plant(seed, loops=400)
    times = np.linspace(0, source["duration"], 4000)
    level = source["disturbances"]["d"]["value"]["steps"][0][1]
    wander = lfilter([0.02], [1, -0.98], np.random.default_rng(seed).normal(size=len(times)))
    steps = np.column_stack([times, level * (0.6 + wander)])
    source = changed(source, disturbances__d__value={"steps": steps}, step=times[1] / 20)
    _, table = logged(source, "baton-back-calculation", 5, noise=0.003 * abs(level), seed=seed)
    assert figures(table, output="y", raises=(), lowers=())["oscillations"] == []


@pytest.mark.sweep(1)
@pytest.mark.parametrize("poles", [[0], [0.9], [1], [0.8 * np.exp(0.3j), 0.8 * np.exp(-0.3j)]])
def test_a_month_of_noise_is_no_cycle(poles):
    values = lfilter([1], np.poly(poles).real, np.random.default_rng(2).normal(size=43201))
    assert figures(made_up(43200, T=21 + values))["oscillations"] == []
