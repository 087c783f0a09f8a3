"""What the equipment delivers, against the definitions, whatever it is asked for."""

import math
from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from controllers import Controller
from tests.support import PI_STRUCTURES, changed, inputs_of, tank, trace

ONE = {
    "time_unit": "s",
    "duration": 700,
    "step": 0.5,
    "outputs": {"y": {}},
    "inputs": {
        "u": {
            "min": -4,
            "max": 6,
            "nominal": -4,
            "effect": {"y": {"gain": 2, "lag": 30, "delay": 3}},
        }
    },
}


def delivered(equipment, command, **settings):
    """As shares of the range, for a command that is a share or a function of time."""

    class Script(Controller):
        def step(self, now):
            return -4 + 10 * (command(now.time) if callable(command) else command)

    _, signals = trace(changed(ONE, inputs__u__equipment=equipment), {"type": Script, **settings})
    return (signals["u:u"] + 4) / 10


RAMP = np.arange(1400) / 1400


@pytest.mark.parametrize(
    ("equipment", "expected"),
    [
        ({"characteristic": "equal-percentage"}, (50**RAMP - 1) / 49),
        ({"characteristic": "equal-percentage", "rangeability": 7}, (7**RAMP - 1) / 6),
        ({"characteristic": "quick-opening"}, np.sqrt(RAMP)),
        (
            {"characteristic": [[0, 0], [0.2, 0], [0.6, 0.9], [1, 1]]},
            np.interp(RAMP, [0, 0.2, 0.6, 1], [0, 0, 0.9, 1]),
        ),
    ],
)
def test_a_characteristic_and_its_inverse(equipment, expected):
    assert delivered(equipment, lambda t: t / 700) == pytest.approx(expected, abs=1e-12)
    inverted = delivered(equipment, lambda t: t / 700, characterize=True)
    assert inverted == pytest.approx(RAMP, abs=1e-12)


@pytest.mark.parametrize(
    ("equipment", "command", "share"),
    [
        ({"stages": 1}, 0.49, 0),
        ({"stages": 1}, 0.51, 1),
        ({"stages": 3}, 0.45, 1 / 3),
        ({"stages": 3}, 0.55, 2 / 3),
        ({"stages": 3, "available": 0.9}, 1, 2 / 3),
        ({"min_running": -1}, 0.14, 0),
        ({"min_running": -1}, 0.16, 0.3),
        ({"min_running": -1}, 0.37, 0.37),
        ({"min_running": -1, "available": 0.25}, 0.8, 0),
        ({"available": 0.6}, 0.8, 0.6),
        ({"available": 0.6}, 0.5, 0.5),
    ],
)
def test_a_command_goes_to_the_nearest_value_allowed(equipment, command, share):
    assert delivered(equipment, command) == pytest.approx(share, abs=1e-12)


@pytest.mark.parametrize("share", [0.0, 0.013, 0.3, 0.777, 0.99, 1.0])
@pytest.mark.parametrize("more", [{}, {"pwm_period": 7.7}, {"min_on_time": 3, "min_off_time": 2.2}])
def test_pwm_delivers_the_commanded_mean(share, more):
    shares = delivered({"pwm_period": 10} | more, share)
    assert set(shares) <= {0, 1}
    assert shares.mean() == pytest.approx(share, abs=0.005 if more else 0.5 / 1400)


def test_pwm_is_on_for_the_share_of_each_period():
    periods = delivered({"pwm_period": 10}, 0.3).reshape(-1, 20)
    assert (periods == (np.arange(20) < 6)).all()


def test_timers_hold_no_longer_than_they_must():
    shares = delivered({"stages": 1, "min_on_time": 20.2, "min_off_time": 7}, lambda t: 2 * t % 2)
    spells = [(on, len([*steps]) / 2) for on, steps in groupby(shares)]
    assert set(spells[1:-1]) == {(1, 20.5), (0, 7.5)}  # it is asked to start at odd steps alone


class Erratic(Controller):
    def reset(self):
        self.random = np.random.default_rng(3)

    def step(self, now):
        shares = np.clip(self.random.uniform(-0.5, 1.5, 2), 0, 1)
        return self.problem.lower + shares * self.problem.spans


CURVES = ["linear", "equal-percentage", "quick-opening", [[0, 0], [0.3, 0.6], [1, 1]]]
TIMES = st.sampled_from([0, 0, 0.3, 1.1, 4.37])
NAMEPLATES = st.builds(
    lambda gaps, **keys: gaps | keys,
    st.one_of(
        st.just({}),
        st.fixed_dictionaries({"stages": st.integers(1, 5)}),
        st.fixed_dictionaries({"min_running": st.floats(0.05, 1)}),
        st.fixed_dictionaries({"pwm_period": st.floats(4.4, 9)}),
    ),
    characteristic=st.sampled_from(CURVES),
    min_on_time=TIMES,
    min_off_time=TIMES,
    available=st.lists(st.sampled_from([0, 0.35, 0.8, 1, 1]), min_size=4, max_size=4),
)
CONTROLLERS = [
    *PI_STRUCTURES,
    "mpc",
    {"type": "valve-position", "characterize": False},
    {"type": "thermostat", "hysteresis": 0.1},
    {"type": Erratic, "sample_time": 0.75},
]


@settings(max_examples=15)
@given(NAMEPLATES, NAMEPLATES, st.booleans())
@example(
    *[{"stages": 2, "min_on_time": 4.37, "min_off_time": 1.1, "available": [1, 0, 0.8, 1]}] * 2,
    True,
)
def test_no_controller_gets_what_the_nameplate_forbids(heat, cool, faulty):
    case = tank(inputs__cool__min=-2, inputs__cool__nominal=-2, outputs__T__sensor={"noise": 0.05})
    for u, plate in zip(case["inputs"].values(), (heat, cool), strict=True):
        steps = [*map(list, zip([0, 37.3, 90, 141.1], plate["available"], strict=True))]
        u["equipment"] = plate | {"available": {"steps": steps}}
        if "min_running" in plate:
            u["equipment"]["min_running"] = u["min"] + plate["min_running"] * (u["max"] - u["min"])
        u["actuator"] = {"rate_limit": 3, "stiction": 0.1} if faulty else {}
    for controller in CONTROLLERS:
        row, signals = trace(case, controller)
        assert not row["fallbacks"]
        for u, plate, values in zip(
            case["inputs"].values(), (heat, cool), inputs_of(signals), strict=True
        ):
            available = np.array(plate["available"])[
                np.digitize(signals["time"], [37.3, 90, 141.1])
            ]
            obeys(plate, (values - u["min"]) / (u["max"] - u["min"]), available)


def obeys(plate, shares, available):
    on, stages = shares > 0, plate.get("stages")
    least = 1 / stages if stages else plate.get("min_running", 1e-9)
    assert (shares >= 0).all()
    assert (shares <= available + 1e-9).all()
    assert (shares[on] >= least - 1e-9).all()
    if stages:
        assert shares * stages == pytest.approx(np.rint(shares * stages), abs=1e-9)
    if "pwm_period" in plate:
        assert shares[on] == pytest.approx(available[on])
    switches = np.flatnonzero(np.diff(on, prepend=False))
    for start, end in pairwise(switches):
        tripped = on[start] and available[end] < least
        time = plate["min_on_time" if on[start] else "min_off_time"]
        assert tripped or end - start >= math.ceil(time / 0.25)
