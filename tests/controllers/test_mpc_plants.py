"""Plants that are not rooms: running inputs, limits without setpoints, unstable modes, sensors."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import linprog

import bench
from controllers.predictive.scales import scales_of
from plants.dynamics.linear import LinearPlant
from tests.controllers.mpc_cases import designed, heater, random_case, run, unstable, with_errors


def allocation_case(inputs, load, integrating=False, others=None):
    """Each input is (nominal, price, gain). `others` are outputs that no input has to serve."""

    def effect(gain):
        own = {"y": {"gain": gain, "lag": 4, "delay": 1, "integrating": integrating}}
        return own | {name: {"gain": 0.01, "lag": 2} for name in others or {}}

    return {
        "time_unit": "s",
        "duration": 400,
        "step": 0.5,
        "outputs": {"y": {"setpoint": 0}, **(others or {})},
        "inputs": {
            f"u{i}": {"min": 0, "max": 100, "nominal": rest, "price": price, "effect": effect(gain)}
            for i, (rest, price, gain) in enumerate(inputs)
        },
        "disturbances": {"d": {"value": {"steps": [[10, load]]}, "effect": {"y": effect(1)["y"]}}},
    }


@pytest.mark.parametrize("others", [None, {"z": {"max": 50}}], ids=["alone", "with a limit"])
@pytest.mark.parametrize("kind", ["mpc", "sequenced-mpc"])
@pytest.mark.parametrize(
    ("inputs", "load", "integrating", "final"),
    [
        ([(35, 0.01, 4), (0, 0.002, -10)], 240, False, [0, 10]),
        ([(20, 0.05, 0.01), (0, 0, -0.025)], 0.2, True, [0, 0]),
        ([(0, 0.02, 0.1), (0, -0.03, 0.1)], -4, False, [0, 40]),
        ([(0, 0.01, -0.1), (0, -0.03, 0.1)], -4, False, [0, 40]),
        ([(0, 0, -0.1), (50, 0, 0.1)], 3, False, [0, 20]),
    ],
    ids=["extruder", "vent", "negative price", "no heat is wasted for money", "no prices"],
)
def test_it_settles_in_the_signed_order_of_use(inputs, load, integrating, final, kind, others):
    result = run(allocation_case(inputs, load, integrating, others), type=kind)
    assert result.u[-1] == pytest.approx(final, abs=0.01)


@pytest.mark.parametrize("others", [None, {"z": {"max": 50}}])
def test_a_given_order_outranks_the_prices(others):
    case = allocation_case([(0, 1, 0.1), (0, 5, 0.1)], -4, others=others) | {"order": ["u1", "u0"]}
    assert run(case).u[-1] == pytest.approx([0, 40], abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_several_setpoints_are_held_by_the_cheapest_inputs(seed):
    random = np.random.default_rng(seed)
    gains, prices = random.normal(size=(2, 4)), random.uniform(-1, 2, 4)
    rests = random.choice([0, 0.4, 1], 4)
    wanted = gains @ (random.uniform(0.2, 0.8, 4) - rests)
    inputs = {
        f"u{i}": {"min": 0, "max": 1, "nominal": rests[i], "price": prices[i]}
        | {
            "effect": {
                y: {"gain": gains[j, i], "lag": 3 + i, "delay": 1} for j, y in enumerate("ab")
            }
        }
        for i in range(4)
    }
    outputs = {y: {"setpoint": wanted[j]} for j, y in enumerate("ab")}
    case = {"time_unit": "s", "duration": 500, "step": 0.5, "outputs": outputs, "inputs": inputs}
    best = linprog(prices, A_eq=gains, b_eq=wanted + gains @ rests, bounds=(0, 1))
    assert run(case).u[-1] == pytest.approx(best.x, abs=1e-3)


def batch_reactor(**jacket):
    ramps = [[0, 50], [20, 50], [80, 80], [300, 80], [400, 40]]
    return {
        "time_unit": "min",
        "duration": 480,
        "plant": {
            "A": [[-0.015, 0.015], [0.12, -0.22]],
            "B": [[0, 0, 0.00375], [0.15, -0.06, 0]],
            "C": [[1, 0], [0, 1]],
            "delays": {"steam": 0.5, "water": 0.8},
        },
        "outputs": {
            "Tr": {"nominal": 50, "setpoint": {"steps": ramps, "interpolate": True}},
            "Tj": {"nominal": 50, **jacket},
        },
        "inputs": {
            "steam": {"min": 0, "max": 100, "price": 0.3},
            "water": {"min": 0, "max": 100, "price": 0.02},
        },
        "disturbances": {"Q": {"value": {"steps": [[120, 100], [240, 0]]}}},
    }


def test_an_output_with_only_a_limit_floats_below_it():
    assert run(batch_reactor(max=120)).metrics["iae"] == pytest.approx(288, rel=0.01)
    assert run(batch_reactor(max=95)).y[:, 1].max() == pytest.approx(95, abs=0.5)
    for more in ({"setpoint": 50}, {"penalty": 1}):
        assert designed(batch_reactor(max=120, **more))[1].settings["output_weight"]["Tj"] > 0


def runaway():
    return {
        "time_unit": "min",
        "duration": 300,
        "step": 0.1,
        "plant": {
            "A": [[0.05, 0.05], [0, -0.5]],
            "B": [[0, 0, 0.05], [0.2, -0.15, 0]],
            "C": [[1, 0]],
            "delays": {"steam": 0.5, "water": 0.8},
        },
        "outputs": {"T": {"nominal": 80, "setpoint": {"steps": [[150, 81]]}}},
        "inputs": {
            "steam": {"min": 0, "max": 100, "price": 0.3},
            "water": {"min": 0, "max": 100, "nominal": 30, "price": 0.02},
        },
        "disturbances": {"rx": {"value": {"steps": [[20, 8]]}}},
    }


GIVEN = {"sample_time": 0.5, "horizon": 60, "output_weight": 1, "offset_free": True}


@pytest.mark.parametrize(
    "settings",
    [{}, {"type": "sequenced-mpc"}, GIVEN | {"input_weights": 0.001, "move_weights": 0.001}],
)
def test_an_unstable_plant_is_held_with_no_offset(settings):
    result = run(runaway(), **settings)
    assert result.y[-1, 0] == pytest.approx(81, abs=1e-6)
    # The second state must be −(1 + 8), and it settles at −0.3 times the extra water.
    assert result.u[-1] == pytest.approx([0, 30 + 9 / 0.3], abs=1e-4)


@pytest.mark.parametrize("error", [-0.1, 0.0, 0.1])
@pytest.mark.parametrize(
    "den",
    [[5, -1], [5, 4, -1], [25, -1, 1], [25, 0, 1], [25, 0, 0], [100, -20, 0]],
    ids=["unstable", "with a lag", "spiral", "undamped", "two integrators", "and an integrator"],
)
def test_any_plant_that_is_not_stable_gets_an_automatic_design(den, error):
    case = unstable() | {"duration": 300}
    for source in (case["inputs"]["u"], case["disturbances"]["d"]):
        source["effect"]["y"]["den"] = den
    result = run(with_errors(case, gain=error))
    assert np.abs(result.y[-100:]).max() < 1e-4
    assert result.u[-1, 0] == pytest.approx(-0.5 / (1 + error), abs=1e-3)


def comfort_band(currency=1.0):
    def effect(gain):
        return {"T": {"gain": gain, "lag": [6, 0.2], "delay": 0.1}}

    weather = {"steps": [[0, 12], [5, 8], [15, 32]], "period": 24, "interpolate": True}
    return {
        "time_unit": "h",
        "duration": 48,
        "step": 0.1,
        "outputs": {"T": {"nominal": 22, "min": 20, "max": 24}},
        "inputs": {
            "heat": {"min": 0, "max": 10, "price": 0.1 * currency, "effect": effect(2.5)},
            "cool": {"min": 0, "max": 8, "price": 0.08 * currency, "effect": effect(-2.5)},
        },
        "disturbances": {
            "outside": {"nominal": 22, "value": weather, "effect": {"T": {"gain": 1, "lag": 6}}}
        },
    }


@pytest.fixture(scope="module")
def least_cost():
    """Of keeping the band with foresight, from the closed-form step responses."""
    t = np.arange(481) * 0.1
    outside = bench.load_case(comfort_band()).experiment.schedule.at(np.arange(480))[:, 1] - 22
    late = np.maximum(t - 0.1, 0)
    steps = 2.5 * (1 - (6 * np.exp(-late / 6) - 0.2 * np.exp(-late / 0.2)) / 5.8), -np.exp(-t / 6)
    heating, weather = (np.tril(scipy.linalg.toeplitz(np.diff(step))) for step in steps)
    forced, free = np.hstack([heating, -heating]), weather @ outside
    rows, room = np.vstack([forced, -forced]), np.append(2 - free, 2 + free)
    bounds = np.repeat([[0, 10], [0, 8]], 480, axis=0)
    return linprog(0.1 * np.repeat([0.1, 0.08], 480), rows, room, bounds=bounds).fun


@pytest.mark.parametrize(("sees", "slack"), [("feedback", 0.03), ("forecast", 0.01)])
def test_the_economic_mpc_keeps_a_band_at_the_least_cost(least_cost, sees, slack):
    # The least cost needs no estimate of the weather, so the filter is as fast as the plain MPC's.
    settings = {"type": "economic-mpc", "sees": sees, "measurement_variance": 0.4}
    result = run(comfort_band(), **settings)
    assert np.abs(result.y - 22).max() < 2.1
    assert result.metrics["energy_cost"] == pytest.approx(least_cost, rel=slack)
    dear = run(comfort_band(1e4), **settings)
    assert dear.u == pytest.approx(result.u, abs=1e-5)


def test_a_breach_during_the_dead_time_does_not_excuse_a_lasting_one():
    case, load = random_case(37, "lead")
    y = case["outputs"]["y"]["nominal"]
    case["outputs"]["y"] = {"nominal": y, "min": y - 0.3 * load, "max": y + 0.3 * load}
    assert abs(run(case, type="economic-mpc").y[-1, 0] - y) < 0.305 * load


@pytest.mark.parametrize(
    ("case", "kind"),
    [
        (runaway(), "mpc"),
        (batch_reactor(max=95), "mpc"),
        (comfort_band(), "economic-mpc"),
        (heater(sensor={"noise": 0.2, "lag": 2, "known": True}), "sequenced-mpc"),
    ],
)
def test_the_printed_settings_give_the_same_controller(case, kind):
    first = run(case, type=kind)
    settings = first.controller.settings | {"sample_time": first.controller.problem.sample_time}
    assert run(case, type=kind, **settings).u.tobytes() == first.u.tobytes()


def test_a_known_sensor_is_allowed_for_and_an_unknown_one_is_not():
    def with_sensor(**sensor):
        return heater(duration=300, sensor=sensor)

    clean, unknown = (designed(case)[1].controller for case in (heater(), with_sensor(noise=0.2)))
    assert np.array_equal(clean._observer.update, unknown._observer.update)
    noisy, calm = (run(with_sensor(noise=0.2, known=known)).metrics for known in (False, True))
    assert calm["input_travel"] < 0.5 * noisy["input_travel"]
    ringing, settled = (run(with_sensor(lag=8, known=known)).y[-200:] for known in (False, True))
    assert np.ptp(settled) < 0.01 < np.ptp(ringing)


def test_the_last_digits_of_a_large_model_do_not_change_the_design():
    problem, random = bench.load_case("column").problem, np.random.default_rng(0)
    plant = problem.plant.linear
    blocks = [replace(b, A=b.A * (1 + 1e-13 * random.normal(size=b.A.shape))) for b in plant.blocks]
    shaken = replace(problem, plant=LinearPlant(plant.variables, blocks))
    one, other = scales_of(problem), scales_of(shaken)
    times = np.full(4, 10.0)
    assert other.loop_times == pytest.approx(one.loop_times, rel=1e-7)
    assert other.effects_within(times) == pytest.approx(one.effects_within(times), rel=1e-7)
