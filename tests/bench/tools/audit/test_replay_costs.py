"""A scenario costs the same whether it is run or replayed, and manual is nobody's fault."""

import numpy as np
import pandas as pd
import pytest

from bench import InputError, audit
from controllers import Controller
from tests.support import changed, trace

COSTS = ["energy_cost", "start_cost", "demand_charge", "comfort_cost", "total_cost"]
TYPES = ["split-range", "baton", "multi-setpoint", "thermostat", "mpc"]
PULSE = {
    "time_unit": "min",
    "duration": 240,
    "step": 0.1,
    "outputs": {"T": {"setpoint": {"steps": [[60, 10], [120, 0]]}}},
    "controllers": {"pi": {"type": "split-range"}},
    "inputs": {
        "heat": {
            "min": 0,
            "max": 100,
            "price": 1,
            "effect": {"T": {"gain": 0.2, "lag": 10, "delay": 1}},
        }
    },
}


def pulse(start=60.0):
    """Someone held the heater at 50 for an hour, and the output is the model's exact response."""
    time = np.arange(241.0)
    rise = [10 * -np.expm1(-np.maximum(time - at - 1, 0) / 10) for at in (start, start + 60)]
    on = (time >= start) & (time < start + 60)
    return pd.DataFrame({"t (min)": time, "T": rise[0] - rise[1], "SP": 10 * on, "heat": 50.0 * on})


def replayed(table, case, **arguments):
    result = audit(table, case=case, **{"output": "T", "setpoint": "SP", "samples": 0} | arguments)
    return result.metrics.set_index("controller"), result


def trend_of(signals):
    """Every step of a run, as a historian would name it."""
    columns = {key[2:]: values for key, values in signals.items() if key[:2] in ("y:", "u:", "d:")}
    return pd.DataFrame({"t (min)": signals["time"], "SP": signals["r:T"], **columns})


@pytest.mark.parametrize("offset", [0, 3])
def test_demand_windows_count_from_the_start_of_the_record(offset):
    """With an offset the record starts away from rest, and so has a lead-in."""
    case = changed(PULSE, inputs__heat__equipment={"demand_charge": {"price": 1, "window": 60}})
    table = pulse().eval(f"T = T + {offset}\nSP = SP + {offset}")
    rows, _ = replayed(table, case)
    assert rows["demand_charge"]["recorded"] == pytest.approx(50)
    assert rows["demand_charge"]["pi"] == pytest.approx(54.98, rel=1e-3)


@pytest.mark.parametrize("offset", [0, 3])
@pytest.mark.parametrize("sample_time", [0.1, 0.7])
def test_pulses_and_samples_count_from_the_start_of_the_record(offset, sample_time):
    case = changed(
        PULSE, inputs__heat__equipment={"pwm_period": 12}, controllers__pi__sample_time=sample_time
    )
    rows, result = replayed(pulse().eval(f"T = T + {offset}\nSP = SP + {offset}"), case)
    row, signals = trace(case, "pi")
    assert rows["iae"]["pi"] == pytest.approx(row["iae"], rel=2e-3)
    (drawn,) = result.trajectories.values()
    first = drawn.query("controller == 'pi' and `u:heat` > 0")["time"].min()
    assert first == pytest.approx(signals["time"][signals["u:heat"] > 0][0])


def test_the_record_is_charged_for_what_it_used_whatever_the_case_makes_available():
    rows, result = replayed(pulse(), changed(PULSE, inputs__heat__equipment={"available": 0.25}))
    assert rows.loc["recorded", ["energy_cost", "input_usage"]].tolist() == pytest.approx([50, 30])
    assert any("more heat than" in warning for warning in result.run["cases"][0]["warnings"])


def test_a_record_that_uses_an_input_which_is_never_available_is_refused():
    spare = PULSE["inputs"]["heat"] | {"equipment": {"available": 0}}
    table = pulse().assign(spare=lambda table: table["heat"])
    with pytest.raises(InputError, match="never lets spare run"):
        replayed(table, changed(PULSE, inputs__spare=spare))


@pytest.mark.parametrize("most", [100, 1e9])
def test_a_flicker_is_no_start_whatever_the_limit_and_the_cases_own_scenario(most):
    table = pulse()
    table["heat"] += 0.01 * (table["heat"] == 0) * (table.index % 2)
    case = changed(PULSE, inputs__heat__equipment={"start_cost": 1}, inputs__heat__max=most)
    rows, _ = replayed(table, changed(case, outputs__T__setpoint=None))
    assert rows["starts"]["recorded"] == 1
    assert rows["energy_cost"]["recorded"] == pytest.approx(51, rel=1e-3)


def test_a_controllers_clock_starts_with_the_record():
    class Timed(Controller):
        sees = "forecast"

        def step(self, now):
            return [now.forecast([now.time + 20])[1][0, 0] * (30 <= now.time < 90)]

    case = changed(PULSE, step=1, inputs__heat__price={"steps": [[0, 2], [100, 5]]})
    table = pulse().eval("T = T + 3\nSP = SP + 3")
    rows, _ = replayed(table, case, controllers=[Timed], only="Timed")
    assert rows["input_usage"]["Timed"] == pytest.approx((50 * 2 + 10 * 5) / 100)


@pytest.mark.parametrize(
    "hardware",
    [
        {},
        {"equipment": {"pwm_period": 7, "characteristic": "equal-percentage"}},
        {"actuator": {"rate_limit": 2}},
    ],
)
def test_in_manual_every_controller_holds_the_recorded_outputs(hardware):
    table = pulse().assign(SP=0.0, mode=lambda t: np.where(t.index // 60 == 1, "MAN", "AUTO"))
    case = changed(PULSE, controllers__other={"type": "baton", "characterize": False})
    case["inputs"]["heat"] |= hardware
    rows, result = replayed(table, case, mode="mode")
    (drawn,) = result.trajectories.values()
    manual = drawn.query("59.95 < time < 119.95")
    assert set(manual["controller"]) == {"recorded", "pi", "other"}
    assert manual["u:heat"].to_numpy() == pytest.approx(50)
    assert rows["iae"].min() == pytest.approx(600, rel=0.01)


def test_a_record_of_a_valves_position_is_told_from_one_of_its_flow():
    case = changed(PULSE, inputs__heat__equipment={"characteristic": "quick-opening"})
    for table in (pulse(), pulse().eval("heat = heat / 2")):  # a quarter open gives half the flow
        rows, result = replayed(table, case)
        assert rows["energy_cost"].tolist() == pytest.approx([50, 54.98], rel=0.02)
        assert result.run["cases"][0]["warnings"] == []


def test_a_record_in_another_unit_is_converted_or_refused():
    effect = {"T": {"gain": 0.4, "lag": 15}}
    outside = {"nominal": 5, "unit": "°C", "value": {"steps": [[150, -3]]}, "effect": effect}
    case = changed(
        PULSE, outputs__T__unit="°C", inputs__heat__unit="°C", disturbances={"outside": outside}
    )
    case["controllers"]["pi"]["feedforward"] = True
    row, signals = trace(case, "pi")
    table = trend_of(signals).set_index("t (min)")
    fahrenheit = (1.8 * table + 32).add_suffix(" (°F)").reset_index()
    rows, _ = replayed(fahrenheit, case)
    for metric in ("iae", "energy_cost"):
        assert rows[metric].tolist() == pytest.approx([row[metric]] * 2, rel=1e-3)
    for tag in table:
        with pytest.raises(InputError, match=r"in bar, and .* in °[CF]|in °F, and .* in bar"):
            replayed(fahrenheit.rename(columns={f"{tag} (°F)": f"{tag} (bar)"}), case)


def test_a_band_is_refused():
    with pytest.raises(InputError, match="follow one setpoint"):
        replayed(pulse(), PULSE, setpoint=[0, 2])


def generated(seed):
    """A heater, a second one and a cooler with equipment drawn at random, and one controller."""
    random = np.random.default_rng(seed)

    def times(count):
        return np.sort(random.uniform(0, 400, count))

    def steps(count, low, high):
        return np.column_stack([times(count), random.uniform(low, high, count)]).tolist()

    inputs = {}
    for name, sign in list({"heat": 1, "cool": -1, "boost": 1}.items())[: random.integers(2, 4)]:
        most = 10 ** random.uniform(0, 2.5)
        switching = [
            {},
            {"stages": int(random.integers(1, 5))},
            {"pwm_period": random.uniform(2, 7)},
            {"min_running": 0.25 * most},
            {"characteristic": str(random.choice(["equal-percentage", "quick-opening"]))},
        ][kind := random.integers(5)]
        optional = {
            "available": {"steps": [[at := random.uniform(50, 300), 0.5 * random.integers(2)]]},
            "start_cost": random.uniform(0.1, 2),
            "demand_charge": {
                "price": random.uniform(1, 9) / most,
                "window": random.uniform(9, 70),
            },
            "efficiency": {"by": "outside", "points": [[0, 2], [20, 4]]},
        }
        optional["available"]["steps"].append([at + 60, 1])
        if kind in (1, 3):
            optional |= {"min_on_time": random.uniform(1, 6), "min_off_time": random.uniform(1, 6)}
        effect = {"gain": sign * random.uniform(6, 14) / most, "lag": random.uniform(8, 30)}
        inputs[name] = {
            "min": 0,
            "max": most,
            "price": {"steps": steps(4, 2 / most, 20 / most)},
            "effect": {"T": effect | {"delay": random.uniform(0.5, 3)}},
            "equipment": switching | {k: v for k, v in optional.items() if random.random() < 0.5},
        }
    outside = {"steps": steps(5, 4, 16), "interpolate": bool(random.integers(2))}
    loads = {
        "outside": {"nominal": 10, "value": outside, "effect": {"T": {"gain": 0.6, "lag": 25}}},
        "sun": {"value": {"steps": steps(3, 0, 2)}, "effect": {"T": {"gain": 1.5, "lag": [9, 2]}}},
    }
    controller = {
        "type": TYPES[seed % len(TYPES)],
        "sample_time": 0.25 * int(random.integers(1, 4)),
    }
    return {
        "time_unit": "min",
        "duration": 480,
        "step": 0.25,
        "outputs": {"T": {"nominal": 20, "penalty": 3, "setpoint": {"steps": steps(3, 17, 25)}}},
        "inputs": inputs,
        "disturbances": loads,
        "controllers": {"today": controller},
    }


def deviations(seed):
    """Of each cost, for the record and for its own controller. The sun is not logged."""
    case = generated(seed)
    row, signals = trace(case, "today")
    bare = changed(
        case,
        outputs__T__setpoint=None,
        disturbances__outside__value=None,
        disturbances__sun__value=None,
    )
    rows, _ = replayed(trend_of(signals).drop(columns="sun"), bare)
    true = np.array([row[name] for name in COSTS])
    return (rows[COSTS] - true).abs() / np.where(true, true, 1.0)


@pytest.mark.sweep(3)
@pytest.mark.parametrize("seed", range(15))
def test_a_run_and_the_replay_of_its_trend_agree_in_every_cost(seed):
    assert deviations(seed).to_numpy().max() < 0.03
