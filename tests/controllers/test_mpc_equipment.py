"""The default MPC on switched equipment, against split range."""

import tomllib
from pathlib import Path

import pytest

from tests.controllers.mpc_cases import run
from tests.results.mpc_plants import plant


def fault(name):
    return tomllib.loads((Path(__file__).parent / "mpc_faults" / f"{name}.toml").read_text())


@pytest.mark.parametrize("name", ["mpc-on-off", "heater-and-compressor"])
def test_it_does_not_fight_the_ripple_of_a_compressor(name):
    mpc, rival = (run(fault(name), type=kind).metrics for kind in ("mpc", "split-range"))
    assert mpc["opposing_time"] == 0
    assert mpc["energy_cost"] < 1.05 * rival["energy_cost"]
    assert mpc["starts"] < 1.1 * rival["starts"]


@pytest.mark.parametrize("seed", [0, 7, 8, 10, 21])
def test_it_uses_about_the_energy_of_split_range(seed):
    case = plant(seed, switched=True)
    mpc, rival = (run(case, type=kind).metrics for kind in ("mpc", "split-range"))
    assert mpc["opposing_time"] == mpc["fallbacks"] == 0
    assert mpc["energy_cost"] < 1.5 * rival["energy_cost"]


@pytest.mark.parametrize(
    ("equipment", "settings"),
    [
        ({"pwm_period": 20}, {}),
        ({"min_running": 0.6, "min_on_time": 12}, {}),
        ({"stages": 1, "min_on_time": 10}, {"move_limits": {"cable": 0.05}}),
        ({"stages": 2, "min_on_time": 10}, {"type": "sequenced-mpc"}),
    ],
)
def test_other_kinds_of_switching_are_not_fought_either(equipment, settings):
    case = fault("heater-and-compressor")
    case["inputs"]["fridge"]["equipment"] = equipment
    result = run(case, **settings)
    assert result.metrics["opposing_time"] < 6
    assert result.metrics["fallbacks"] == 0
    assert result.y[-1600:].mean() == pytest.approx(18, abs=0.3)


def test_the_opposing_input_still_hurries_a_large_setpoint_step():
    case = fault("heater-and-compressor")
    case["outputs"]["vat"]["setpoint"] = {"steps": [[900, 21]]}  # which still needs cooling
    result = run(case)
    assert result.u[3600:3800, 0].max() == 1
    assert result.y[3600:3850].max() > 20.5
    assert result.u[4200:, 0].max() == 0


def test_each_of_two_zones_has_its_own_side():
    case = fault("heater-and-compressor")
    case["outputs"]["cellar"] = {"nominal": 18}
    for name, u in list(case["inputs"].items()):
        case["inputs"][f"cellar_{name}"] = u | {"effect": {"cellar": u["effect"]["vat"]}}
    case["disturbances"]["room"]["effect"]["cellar"] = {"gain": -1, "lag": 180}
    result = run(case)
    heating, cooling = result.u[:, ::2] > 1e-6, result.u[:, 1::2] > 0
    assert not (heating & cooling).any()
    assert (heating[:, 0] & cooling[:, 1]).any()
    assert result.y[-1600:].mean(axis=0) == pytest.approx(18, abs=0.3)
