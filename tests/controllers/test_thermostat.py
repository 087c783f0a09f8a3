"""Today's controllers: the thermostat, and split range as a control system states it."""

import math

import numpy as np
import pytest

import bench
from tests.support import changed, entry_of, inputs_of, tank, trace


@pytest.mark.parametrize(
    ("gain", "lag", "delay", "setpoint", "hysteresis"),
    [(3, 40, 5, 21, 1.5), (3, 700, 13, 33, 0.4), (-2, 9, 4, 4, 2.5)],
)
def test_the_cycle_has_its_closed_form_on_the_automatic_grid(
    gain, lag, delay, setpoint, hysteresis
):
    effect = {"T": {"gain": gain, "lag": lag, "delay": delay}}
    case = {
        "time_unit": "min",
        "duration": 12 * lag,
        "outputs": {"T": {"nominal": 12, "setpoint": setpoint}},
        "inputs": {"u": {"min": 2, "max": 12, "nominal": 2, "effect": effect}},
        "controllers": {"thermostat": {"hysteresis": hysteresis}},
    }
    _, signals = trace(case, "thermostat")
    off, on, half = 12, 12 + 10 * gain, math.copysign(hysteresis / 2, gain)
    far = on - (on - setpoint - half) * math.exp(-delay / lag)
    near = off + (setpoint - half - off) * math.exp(-delay / lag)
    period = 2 * delay + lag * math.log(
        (on - near) / (on - setpoint - half) * (far - off) / (setpoint - half - off)
    )
    starts = np.flatnonzero(np.diff(signals["u:u"]) > 0)[1:]
    cycle = signals["y:T"][starts[0] :]
    assert np.diff(signals["time"][starts]).mean() == pytest.approx(period, rel=0.01)
    extremes = pytest.approx(sorted((near, far)), abs=0.01 * abs(far - near))
    assert [cycle.min(), cycle.max()] == extremes


def test_stages_follow_the_order_of_use_or_the_offsets():
    case = tank(inputs__boost=tank()["inputs"]["heat"] | {"price": 0.05})
    _, entry = entry_of(case, {"type": "thermostat", "hysteresis": 0.6})
    assert entry.settings["offsets"] == pytest.approx({"cool": 0.3, "boost": -0.3, "heat": -0.9})
    offsets = {"cool": 2, "boost": -1, "heat": 0.2}
    _, signals = trace(case, {"type": "thermostat", "hysteresis": 0.6, "offsets": offsets})
    for name, sign in (("heat", 1), ("boost", 1), ("cool", -1)):
        error = sign * (signals["r:T"] + offsets[name] - signals["y:T"])
        assert (signals[f"u:{name}"][error > 0.3] == case["inputs"][name]["max"]).all()
        assert not signals[f"u:{name}"][error < -0.3].any()
        assert not np.diff(signals[f"u:{name}"])[np.abs(error[1:]) < 0.3].any()


@pytest.mark.parametrize("nominal", [0.1, 2.0975, 18.3, 77.7])
def test_no_stage_starts_at_rest(nominal):
    def path(gain):
        return {"min": 0, "max": 1, "effect": {"T": {"gain": gain, "lag": 3, "delay": 1}}}

    inputs = {f"u{n}": path(gain) for n, gain in enumerate((0.37, 1.9, -2.3, -0.7, -4.1))}
    case = {"time_unit": "s", "duration": 9, "outputs": {"T": {"nominal": nominal}}}
    result = bench.run(case | {"inputs": inputs, "controllers": {"thermostat": {}}})
    assert result.metrics["input_usage"].tolist() == [0]


def test_it_joins_only_the_cases_that_name_it():
    assert "thermostat" not in [entrant.type for entrant in bench.load_case(tank()).entrants]


RANGED = tank(outputs__T__range=[20, 70])


@pytest.mark.parametrize(
    ("splits", "way"),
    [({"cool": [45, 0], "heat": [55, 100]}, 1), ({"cool": [55, 100], "heat": [45, 0]}, -1)],
)
def test_the_users_own_splits_and_band(splits, way):
    table = {"type": "split-range", "splits": splits, "proportional_band": 40, "integral_time": 7}
    _, signals = trace(RANGED, table)
    error = signals["r:T"] - signals["y:T"]
    v = 50 + way * 100 / 20 * (error + (np.cumsum(error) - error) * 0.25 / 7)
    expected = [
        top * np.clip((v - splits[name][0]) / np.diff(splits[name]), 0, 1)
        for name, top in (("heat", 50), ("cool", 4))
    ]
    assert inputs_of(signals) == pytest.approx(np.array(expected), abs=1e-9)
    assert inputs_of(signals).any(axis=1).all()

    sheet = bench.design_sheet(RANGED, controllers={"it": table}, only="it")["controllers"]["it"]
    assert sheet["split_range"]["proportional_band"] == pytest.approx(40)
    assert sheet["split_range"]["gain_percent"] == pytest.approx(5 * way)
    for row in sheet["split_range"]["segments"]:
        ends = sorted([(row["u_from"], row["v_from_percent"]), (row["u_to"], row["v_to_percent"])])
        assert [v for _, v in ends] == pytest.approx(splits[row["input"]])
    gains = {loop["input"]: loop["gain"] for loop in sheet["loops"]}
    assert gains == pytest.approx({"heat": 50 / 9, "cool": -4 / 9})


def test_a_proportional_band_stands_for_a_gain_with_the_plants_sign():
    rule = {"proportional_band": 16, "integral_time": 6}
    case = changed(RANGED, tuning={"heat": rule, "cool": rule})
    gains = [pi.gain for pi in bench.load_case(case).problem.tunings]
    assert gains == pytest.approx([50 / 8, -4 / 8])
    block = {"type": "pi", "measure": "T", "drives": "cool"}
    blocks = {"loop": block, "rest": {"type": "signal", "drives": "heat"}}
    _, entry = entry_of(case, {"type": "structure", "blocks": blocks})
    assert entry.settings["blocks"]["loop"]["gain"] == pytest.approx(-0.5)
