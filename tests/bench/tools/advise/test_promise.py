"""The exported C delivers what the advice promised, on plants known to it only by their trends."""

import numpy as np
import pytest

import bench
from tests.bench.tools.advise import practice
from tests.bench.tools.advise.generated import promised_and_delivered

COLUMNS = {"output": "SAT", "setpoint": "SAT_SP", "raises": "HEAT", "lowers": "COOL"}


@pytest.fixture(scope="module")
def history():
    return practice.simulate(practice.today(), practice.scenario())


@pytest.mark.slow
@pytest.mark.parametrize("source", ["history", "bump test"])
def test_the_practice_plant(history, source, tmp_path):
    test = practice.trend(practice.bump()).iloc[:, :4] if source == "bump test" else None
    how = {"mode": "MODE", "scan_time": "6 s", "test": test, "out": tmp_path / "advice"}
    advice = bench.advise(practice.trend(history), **COLUMNS, **how).run["advice"]
    label = advice["recommended"]
    bench.export(tmp_path / "advice/tuned.toml", only=[label], format="c", out=tmp_path / "c")
    (code,) = (tmp_path / "c").glob("*.c")
    advised, today = (
        practice.score(practice.simulate(controller, practice.scenario(), period=6))
        for controller in (practice.exported(code), practice.today(ti=400 * practice.DT / 6))
    )
    saving = 1 - advised["iae_degC_min"] / practice.score(history)["iae_degC_min"]
    assert saving >= max(0.6, advice["controllers"][label]["saving"] - 0.05)
    assert advised["travel_strokes"] <= 3.3 * today["travel_strokes"]
    assert advice["today"]["settings"]["gain_percent"] == pytest.approx(2, rel=0.02)
    assert advice["today"]["settings"]["integral_time"] == pytest.approx(400, rel=0.02)
    assert any("beyond the 0 to 30" in text for text in advice["warnings"]) == (test is not None)


@pytest.mark.slow
def test_a_second_lag_that_the_log_cannot_resolve_leaves_the_rate_known():
    run = practice.simulate(practice.today(), practice.scenario(days=3))
    columns = {"inputs": ["HEAT", "COOL"], "output": "SAT", "setpoint": "SAT_SP", "mode": "MODE"}
    effects = bench.fit(practice.trend(run)[::3], **columns).effects
    assert max(effect.rate_error for effect in effects.values()) < 0.2


@pytest.mark.parametrize("export", ["corners", "lines"])
@pytest.mark.slow
def test_a_swinging_door_leaves_the_dead_time_the_gain_and_the_noise(history, export):
    log = practice.trend(history).reset_index(drop=True)
    doors = {"SAT": 2.5 * practice.NOISE, "HEAT": 0.5, "COOL": 0.5}
    kept = {
        name: log[name][practice.swinging_door(log[name], door)] for name, door in doors.items()
    }
    if export == "lines":
        kept = {name: np.interp(log.index, x.index, x).round(3) for name, x in kept.items()}
    columns = {"inputs": ["HEAT", "COOL"], "output": "SAT", "setpoint": "SAT_SP", "mode": "MODE"}
    result = bench.fit(log.assign(**kept), **columns)
    assert result.noise == pytest.approx(practice.NOISE, rel=0.25)
    # The gains are the slopes of the valves' curves at their usual openings.
    for place, (name, gain) in enumerate({"HEAT": 0.155, "COOL": -0.135}.items()):
        effect = result.effects[name]
        late = practice.DELAY[place] + practice.WATER[place] + practice.SENSOR_LAG
        assert effect.delay + effect.second_lag == pytest.approx(late, rel=0.3)
        assert effect.gain == pytest.approx(gain, rel=0.15)


@pytest.mark.slow
def test_a_second_lag_does_not_pass_for_a_wide_band_of_friction(history):
    audit = bench.audit(practice.trend(history)[::3], **COLUMNS, mode="MODE").run["audit"]
    (fault,) = audit["faults"]
    assert (fault["kind"], fault["inputs"]) == ("stiction", ["HEAT"])
    assert fault.get("band", 0) < 2 * practice.STICTION[0] / 100
    assert fault["stake"] < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("seed", [223, 228])
def test_a_generated_plant(seed):
    row = promised_and_delivered(seed)
    assert row["stable"]
    assert 0 < row["low"] <= row["delivered"] <= row["high"]
    assert row["travel_delivered"] == pytest.approx(row["travel_promised"], rel=0.1)
