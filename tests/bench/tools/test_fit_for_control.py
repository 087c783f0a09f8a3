"""A fit is right at the crossover, also under feedback. SPLITBENCH_FITS=200 runs 80 plants."""

import json
import os
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from bench.tools.audit.reading import read_trend
from bench.tools.fit.api import fit_trend
from plants.fitting.compression import stored_readings
from plants.fitting.noise import Noise
from splitbench import InputError, fit, load_case
from tests.bench.tools.logged_plants import (
    bump_test,
    held_within,
    joined_within,
    routine_record,
    true_rate,
)
from tests.bench.tools.test_fit_evidence import controlled, lagged

PLANTS = int(os.environ.get("SPLITBENCH_FITS", 20)) // 5


def stepped_setpoint(size=1.0, rows=4000):
    """Half a minute a row, so the plant is 0.3 e^(-2s) / ((40s + 1)(3s + 1)) in minutes."""
    setpoints = size * np.repeat([0, 2, -1, 1, -3, 0, 3, -1], rows // 8)
    loads = np.repeat(np.random.default_rng(0).uniform(-6, 6, 9), rows // 9 + 1)[:rows]
    valve, output = controlled(setpoints, loads, 1)
    columns = {"T": 65 + output, "SP": 65 + setpoints, "steam": 40 + valve}
    return pd.DataFrame({"Time (min)": np.arange(rows) / 2, **columns}).round(2)


def require_the_plant(effect):
    assert effect.gain / effect.lag == pytest.approx(0.3 / 40, rel=0.1)
    assert effect.delay + effect.second_lag == pytest.approx(5, rel=0.15)
    assert effect.gain == pytest.approx(0.3, abs=2 * effect.standard_errors["gain"])
    assert effect.gain_error < 0.25


def test_prediction_errors_match_the_covariance_of_the_noise_for_uneven_times():
    times = np.cumsum(np.random.default_rng(0).uniform(0.2, 5, 40))
    time, lag, trend_time, power, memory = 3.0, 7.0, 9.0, 0.6, 2.5
    shape = tuple(np.log([time, lag, trend_time, power, memory]))
    noise = Noise(times, np.zeros(40, bool), floor=0.1, white=0.4, shape=shape)
    t = (times - times[0]) / noise.interval
    early, late = np.minimum.outer(t, t), np.maximum.outer(t, t)
    # A random walk through a lag is the integral of a first-order process.
    ends = np.exp(-early / lag) + np.exp(-late / lag) - np.exp((early - late) / lag) - 1
    load = (1 + (lag / time) ** 2) / time**2 * (early + lag * ends / 2)
    trend = (early**2 * (3 * late - early) / 6 + t[-1] * early * late) / trend_time**4
    colour = power / -np.expm1(-2 / memory) * np.exp((early - late) / memory)
    covariance = 0.4**2 * (np.eye(40) + load + trend + colour)
    whitening = noise.errors(np.eye(40))
    assert whitening @ covariance @ whitening.T == pytest.approx(np.eye(40), abs=1e-7)
    assert noise.log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1])


@pytest.mark.parametrize("load", ["wanders", "steps"])
def test_a_short_delay_and_a_second_lag_show_behind_a_load(load):
    rng, rows = np.random.default_rng(3), np.arange(630)
    water = 20.0 * ((rows >= 30) & (rows < 330))
    push = rng.normal(0, 1, 630) if load == "wanders" else 3.0 * (rows > 170) - 4.0 * (rows > 500)
    output = lagged(push - 0.5 * lagged(water, 6, 2), 90, 1) + rng.normal(0, 0.03, 630)
    frame = pd.DataFrame({"Time (min)": rows / 2, "water": water, "T": 65 + output})
    result = fit(frame, inputs="water", output="T")
    effect = result.effects["water"]
    assert effect.delay + effect.second_lag == pytest.approx(3.75, rel=0.15)
    assert (effect.gain, effect.lag) == pytest.approx((-0.5, 45), rel=0.15)
    assert result.noise == pytest.approx(0.03, rel=0.15)


@pytest.mark.parametrize("setpoint", [None, "SP"])
def test_steps_of_the_setpoint_give_the_plant(setpoint):
    result = fit(stepped_setpoint(), inputs="steam", output="T", setpoint=setpoint)
    require_the_plant(result.effects["steam"])
    assert any("--setpoint" in warning for warning in result.warnings) == (setpoint is None)


def test_the_command_writes_the_noise_and_the_errors(cli):
    frame = stepped_setpoint().assign(mode=3)
    frame.to_csv("trend.csv", index=False)
    flags = ("--input", "steam", "--output", "T", "--setpoint", "SP", "--mode", "mode=2,3")
    status, printed = cli("fit", "trend.csv", *flags, "--json")[:2]
    report = json.loads(printed)
    assert (status, report["noise"]) == (0, pytest.approx(0.03, rel=0.1))
    table = load_case("trend.toml").table
    assert table.outputs["T"].sensor.noise == pytest.approx(report["noise"], rel=0.05)
    stated = table.inputs["steam"].effect["T"].standard_error
    for name in ("gain", "rate", "delay"):
        expected = report["effects"]["steam"][f"{name}_error"]
        assert getattr(stated, name) == pytest.approx(expected, rel=0.05)
    assert table.inputs["steam"].nominal == frame.steam.median()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("named", [{}, {"setpoint": "sp", "mode": "mode"}])
def test_a_constant_setpoint_is_refused(seed, named):
    valves, frame = routine_record(seed, setpoint_size=0, rows=2500)
    with pytest.raises(InputError, match="constant setpoint"):
        fit(frame, inputs=[f"u{i}" for i in range(len(valves))], output="y", **named)


def test_moves_in_manual_stand_in_for_those_of_the_setpoint():
    rows, rng = np.arange(1500), np.random.default_rng(2)
    by_hand = (rows >= 500) & (rows < 1000)
    valve, output, near, far, integral = np.zeros(1500), np.zeros(1500), 0.0, 0.0, 0.0
    for row, load in enumerate(np.cumsum(rng.normal(0, 0.05, 1500))):
        output[row] = far + rng.normal(0, 0.03)
        integral -= output[row] / 40 * ~by_hand[row]
        valve[row] = 15 * (-1) ** (row // 125) if by_hand[row] else 8 * (integral - output[row])
        near += (0.3 * valve[max(row - 4, 0)] - near) / 6
        far += (near + load - far) / 80
    columns = {"T": output, "SP": 0, "steam": 40 + valve, "mode": np.where(by_hand, "MAN", "CAS")}
    frame = pd.DataFrame({"Time (min)": rows / 2, **columns}).round(2)
    result = fit(frame, inputs="steam", output="T", setpoint="SP", mode="mode")
    require_the_plant(result.effects["steam"])


def test_a_trend_is_fitted_without_the_time_that_the_plant_was_off():
    frame = stepped_setpoint()
    is_off = (frame.index // 100) % 13 == 7
    frame = frame.assign(
        fan=1 - is_off, T=frame["T"] + 9 * is_off, steam=frame.steam.mask(is_off, 99)
    )

    def fitted(raises, lowers):
        options = {"raises": raises, "lowers": lowers, "when": "fan"}
        return fit_trend(read_trend(frame, "T", "SP", options).trend, time_unit="min")

    result = fitted(["steam"], [])
    require_the_plant(result.effects["steam"])
    assert result.ranges == {"steam": (frame.steam.min(), frame.steam[~is_off].max())}
    assert (result.unknown_inputs, fitted([], ["steam"]).unknown_inputs) == ([], ["steam"])


def test_an_input_that_the_controller_barely_used_is_left_out():
    frame = stepped_setpoint()
    frame["spare"] = (frame.steam - frame.steam.quantile(0.995)).clip(0).round(2) / 10
    result = fit(frame, inputs=["steam", "spare"], output="T", setpoint="SP")
    assert list(tomllib.loads(result.case_text())["inputs"]) == ["steam"]


def test_the_corners_of_a_compressed_signal_are_found_and_other_signals_are_left_whole():
    times, noise = np.arange(2000.0), np.random.default_rng(0).normal(0, 0.05, 2000)
    smooth = lfilter([0.02], [1, -0.98], times // 300 % 2)
    joined = joined_within(smooth + noise, 0.15)
    corners = np.abs(np.diff(joined, 2)) > 1e-9
    assert stored_readings(times, joined)[1:-1].tolist() == corners.tolist()
    for values in (smooth.round(3), (smooth + noise).round(2), (smooth + noise).round(1)):
        assert stored_readings(times, values).all()


@pytest.mark.parametrize("compress", [held_within, joined_within])
def test_a_record_of_only_the_stored_values_gives_the_plant(compress):
    frame = stepped_setpoint()
    frame = frame.assign(T=compress(frame["T"].values, 0.1), steam=compress(frame.steam.values, 1))
    rows = frame.melt("Time (min)", var_name="Tag", value_name="Value")
    changes = rows.Value.diff()
    news = changes if compress is held_within else changes.diff().shift(-1)
    result = fit(rows[~(news.abs() < 1e-9)].round(2), inputs="steam", output="T", setpoint="SP")
    effect = result.effects["steam"]
    assert effect.gain / effect.lag == pytest.approx(0.3 / 40, rel=0.12)
    assert effect.delay + effect.second_lag == pytest.approx(5, rel=0.25)
    assert 0.02 < result.noise < 0.08


@pytest.mark.slow
@pytest.mark.parametrize(("record", "least"), [(bump_test, 0.9), (routine_record, 0.65)])
def test_generated_plants_are_right_at_the_crossover_and_within_their_errors(record, least):
    named = {"setpoint": "sp", "mode": "mode"} if record is routine_record else {}
    misses, errors, count = [], [], 0
    for seed in range(100, 100 + PLANTS):
        valves, frame = record(seed)
        names = [f"u{i}" for i in range(len(valves))]
        result, count = fit(frame, inputs=names, output="y", **named), count + len(names)
        for name, valve in zip(names, valves, strict=True):
            if (effect := result.effects[name]) and effect.discernible:
                rate = effect.gain / (1 if effect.integrating else effect.lag)
                late = effect.delay + (effect.lag if effect.integrating else effect.second_lag)
                truly_late = valve.delay + valve.second_lag
                misses.append([rate / true_rate(valve, frame[name]) - 1, late / truly_late - 1])
                errors.append([effect.rate_error, effect.delay_error / truly_late])
    close, covered = (
        np.mean(np.abs(misses) < 0.25, 0),
        np.mean(np.abs(misses) < 2 * np.array(errors), 0),
    )
    print(f"{len(misses)} of {count} effects: {close} within 25 %, {covered} within two errors")
    assert len(misses) >= 0.7 * count
    assert close.min() >= least
    assert covered.min() >= 0.7
    assert np.median(errors) < 0.25  # vast errors would cover anything
