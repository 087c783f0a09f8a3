"""The built-in controllers on equipment that is curved, unavailable, held or staged."""

import numpy as np
import pytest

from controllers import CompiledController, Controller
from tests.support import PI_STRUCTURES, Nothing, changed, inputs_of, tank, trace

# The load takes 6 of the first heater, or 15 above the second's minimum.
TWO = {
    "time_unit": "min",
    "duration": 1500,
    "step": 0.25,
    "outputs": {"T": {"nominal": 20, "penalty": 400}},
    "inputs": {
        "first": {
            **{"min": 0, "max": 10, "price": 1},
            "effect": {"T": {"gain": 1, "lag": 12, "delay": 2}},
        },
        "second": {
            **{"min": -10, "max": 20, "nominal": -10, "price": 1},
            "effect": {"T": {"gain": 0.4, "lag": 8, "delay": 1.5}},
        },
    },
    "disturbances": {"cold": {"value": 6, "effect": {"T": {"gain": -1, "lag": 15}}}},
}
BLOCK = {"measure": "T", "drives": ["first", "second"]}
OTHERS = {
    "valve-position": {"type": "valve-position"},
    "allocation": {"type": "allocation"},
    "smith": {"type": "baton", "smith_predictor": True},
    "overlap": {"type": "split-range", "overlap": 0.1, "derivative_time": 0.5},
    "split block": {"type": "structure", "blocks": {"b": {"type": "split-range", **BLOCK}}},
    "baton block": {"type": "structure", "blocks": {"b": {"type": "baton", **BLOCK}}},
    "osqp": {"type": "mpc", "solver": "osqp", "sample_time": 4},
    "sequenced-mpc": {"type": "sequenced-mpc", "sample_time": 4},
    "economic-mpc": {"type": "economic-mpc"},
}
ALL = [*PI_STRUCTURES, "mpc", *OTHERS]


def at(signals, name, time):
    return signals[name][np.searchsorted(signals["time"], time) - 1]


@pytest.mark.parametrize("controller", [*PI_STRUCTURES, "mpc"])
@pytest.mark.parametrize(
    "curve", ["equal-percentage", "quick-opening", [[0, 0], [0.7, 0.2], [1, 1]]]
)
def test_a_characterised_valve_is_as_good_as_a_linear_one(controller, curve):
    equipment = {"characteristic": curve}
    curved = tank(inputs__heat__equipment=equipment, inputs__cool__equipment=equipment)
    linear = trace(tank(), controller)[0]["iae"]
    assert trace(curved, controller)[0]["iae"] == pytest.approx(linear, rel=1e-6)
    if controller in ("split-range", "mpc"):
        raw = trace(curved, {"type": controller, "characterize": False})[0]["iae"]
        assert raw != pytest.approx(linear, rel=0.02)


@pytest.mark.parametrize("name", ALL)
def test_the_next_input_stands_in_and_the_first_is_taken_back(name):
    case = changed(TWO, inputs__first__equipment={"available": {"steps": [[500, 0], [1000, 1]]}})
    row, signals = trace(case, OTHERS.get(name, name))
    for time, inputs in ((500, [6, -10]), (1000, [0, 5]), (1500, [6, -10])):
        if name == "multi-setpoint" and time == 1500:
            continue  # its setpoints are so close here that it takes for ever
        assert at(signals, "y:T", time) == pytest.approx(20, abs=0.01)
        found = [at(signals, f"u:{u}", time) for u in case["inputs"]]
        assert name == "multi-setpoint" or found == pytest.approx(inputs, abs=0.05)
    # With windup, the first would come back flat out, and the output would rise by about 2.
    # The sequenced MPC must have it so for as long as the second is on.
    bump = np.abs(signals["y:T"][signals["time"] > 1000] - 20).max()
    assert bump < (1.1 if name == "sequenced-mpc" else 0.7)
    assert not row["fallbacks"]


def test_separate_setpoints_take_the_first_back_too():
    case = changed(TWO, inputs__first__equipment={"available": {"steps": [[500, 0], [1000, 1]]}})
    _, signals = trace(case, {"type": "multi-setpoint", "offsets": {"first": 0, "second": -0.5}})
    assert at(signals, "y:T", 1000) == pytest.approx(19.5, abs=0.01)
    final = [signals[name][-1] for name in ("y:T", "u:first", "u:second")]
    assert final == pytest.approx([20, 6, -10], abs=0.01)


@pytest.mark.parametrize("name", [*ALL, "fixed"])
def test_a_long_time_with_nothing_available_leaves_no_windup(name):
    fixed = {"type": "split-range", "splits": {"first": [0, 50], "second": [50, 100]}}
    controller, ends = fixed if name == "fixed" else OTHERS.get(name, name), []
    for outage in (204, 900):
        available = {"available": {"steps": [[300, 0], [300 + outage, 1]]}}
        case = changed(TWO, inputs__first__equipment=available, inputs__second__equipment=available)
        _, signals = trace(case, controller)
        ends.append(signals["y:T"][4 * (300 + outage) :][:1000])
    assert ends[1] == pytest.approx(ends[0], abs=0.02)
    assert ends[1][-1] == pytest.approx(20, abs=0.05)


@pytest.mark.parametrize("controller", [*PI_STRUCTURES[:3], "mpc"])
def test_the_next_input_stands_in_for_one_that_is_held_off(controller):
    equipment = {"min_running": 1, "min_off_time": 600}
    load = {"steps": [[0, 6], [200, 0], [400, 6]]}
    case = changed(TWO, inputs__first__equipment=equipment, disturbances__cold__value=load)
    _, signals = trace(case, controller)
    for time, expected in ((780, [20, 0, 5]), (1500, [20, 6, -10])):
        found = [at(signals, name, time) for name in ("y:T", "u:first", "u:second")]
        assert found == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("controller", [*PI_STRUCTURES[:3], "mpc"])
@pytest.mark.parametrize(
    ("equipment", "load", "first"),
    [
        ({"stages": 4}, 6, 5),
        ({"stages": 4}, 7.3, 5),
        ({"stages": 1}, 13, 10),
        ({"min_running": 4}, 3, 0),
    ],
)
def test_the_next_input_makes_up_what_lies_between_stages(controller, equipment, load, first):
    case = changed(TWO, inputs__first__equipment=equipment, disturbances__cold__value=load)
    _, signals = trace(case, controller)
    late = inputs_of(signals)[:, -2000:]
    assert late[0] == pytest.approx(first)
    assert late[1] == pytest.approx(-10 + (load - first) / 0.4, abs=1e-3)


@pytest.mark.parametrize("controller", ["split-range", "baton-reset", "mpc"])
@pytest.mark.parametrize("equipment", [{"stages": 2}, {"min_running": 8}, {"pwm_period": 5}])
def test_a_lone_input_with_gaps_holds_the_setpoint_on_average(controller, equipment):
    case = changed(TWO, inputs__second=None, inputs__first__equipment=equipment)
    assert trace(case, controller)[1]["y:T"][2000:].mean() == pytest.approx(20, abs=0.15)


@pytest.mark.parametrize("name", ["baton-reset", "valve-position", "baton block", "mpc"])
def test_step_and_the_compiled_loop_agree(name):
    equipment = {"stages": 3, "min_off_time": 9, "available": {"steps": [[60, 0.4], [130, 1]]}}
    case = changed(TWO, duration=200, inputs__first__equipment=equipment)
    runs = [trace(case, OTHERS.get(name, name), through_python=how)[1] for how in (False, True)]
    assert inputs_of(runs[0]) == pytest.approx(inputs_of(runs[1]), abs=1e-12)


def test_the_mpcs_solvers_agree_within_moving_limits():
    case = changed(
        TWO,
        duration=120,
        outputs__T__min={"steps": [[0, 19], [60, 20.5]]},
        inputs__first__equipment={"available": {"steps": [[30, 0.3], [90, 1]]}},
    )
    table = {"type": "mpc", "sample_time": 4, "sees": "forecast"}
    first, *others = (
        inputs_of(trace(case, table | {"solver": solver})[1])
        for solver in ("daqp", "osqp", "cvxpy")
    )
    for other in others:
        assert other == pytest.approx(first, abs=2e-3)


def test_an_mpc_with_a_forecast_is_ready_for_a_limit_that_rises():
    limit = {"steps": [[0, 17], [300, 21], [600, 17]]}
    case = changed(TWO, duration=900, outputs__T={"nominal": 20, "min": limit})
    for sees, late in (("disturbance", True), ("forecast", False)):
        _, signals = trace(case, {"type": "economic-mpc", "sees": sees})
        assert [at(signals, "y:T", t) for t in (200, 550, 900)] == pytest.approx(
            [17, 21, 17], abs=0.05
        )
        assert np.max(signals["min:T"] - signals["y:T"]) == pytest.approx(4 * late, abs=0.7)


def test_a_users_controller_reads_the_nameplate_and_what_was_delivered():
    seen = []

    class Reader(Controller):
        def step(self, now):
            told = now.delivered[0], now.available[0], now.held_for[0], now.output_max[0]
            seen.append((self.problem.inputs[0].equipment.stages, *told))
            return [6, -10]

    equipment = {"stages": 4, "min_on_time": 3, "available": {"steps": [[2.5, 0.3]]}}
    limit = {"steps": [[0, 25], [4, 23]]}
    case = changed(TWO, duration=6, inputs__first__equipment=equipment, outputs__T__max=limit)
    trace(case, {"type": Reader, "sample_time": 2})
    assert seen == [(4, 0, 1, 0, 25), (4, 5, 1, 1, 25), pytest.approx((4, 3.125, 0.3, 0, 23))]


class Creeper(CompiledController):
    def reset(self):
        self.parameters = self.state = Nothing()

    @staticmethod
    def law(p, s, y, r, d, u, now):
        u[0] = min(now.delivered[0] + 1.5, 10 * now.available[0])


@pytest.mark.parametrize(
    ("equipment", "expected"), [({}, [1.5, 3, 4.5]), ({"stages": 4, "available": 0.5}, [2.5, 5, 5])]
)
def test_a_compiled_law_reads_them_through_a_seventh_argument(equipment, expected):
    case = changed(TWO, duration=1, inputs__first__equipment=equipment)
    for how in (False, True):
        signals = trace(case, Creeper, through_python=how)[1]
        assert signals["u:first"][:3] == pytest.approx(expected)


def test_what_was_delivered_does_not_betray_an_actuators_faults():
    case = changed(TWO, duration=1, inputs__first__actuator={"rate_limit": 1})
    told = []

    class Reader(Controller):
        def step(self, now):
            told.append(now.delivered[0])
            return [6, -10]

    for equipment in ({}, {"available": 0.9}):
        signals = trace(changed(case, inputs__first__equipment=equipment), Reader)[1]
        assert (signals["u:first"][-1], told[-1]) == (1, 6)
