"""Results must not depend on a limit that is never reached, a unit, an absent input or the grid.

SPLITBENCH_PLANTS sets how many generated plants are tried.
"""

import copy
import os

import numpy as np
import pytest

from bench.case.case import load_case
from bench.case.entry import design
from bench.studies.comparison import bounds_of, score
from controllers.core.catalogue import catalogue
from tests.support import changed

SEEDS = range(int(os.environ.get("SPLITBENCH_PLANTS", "2")))
CONTROLLERS = {
    "split-range": {"type": "split-range"},
    "baton-reset": {"type": "baton"},
    "baton-back-calculation": {"type": "baton", "antiwindup": "back-calculation"},
    "multi-setpoint": {"type": "multi-setpoint"},
    "valve-position": {"type": "valve-position"},
    "allocation": {"type": "allocation"},
    "smith": {"type": "baton", "smith_predictor": True},
    "thermostat": {"type": "thermostat", "hysteresis": 0.6},
    "structure": {"type": "structure"},
    "mpc": {"type": "mpc"},
    "economic-mpc": {"type": "economic-mpc"},
    "sequenced-mpc": {"type": "sequenced-mpc"},
    "nonlinear-mpc": {"type": "nonlinear-mpc"},
}
HOURS = 4
COSTS = ["energy_cost", "comfort_cost", "start_cost", "demand_charge"]


def generated(seed):
    """A small cheap heater with any equipment, and a heater and a cooler with room to spare."""
    rng = np.random.default_rng([21, seed])

    def source(sign, reach, price):
        gain = 10 ** rng.uniform(-1.5, 1)
        effect = {"gain": sign * gain, "lag": rng.uniform(5, 20), "delay": rng.uniform(1, 3)}
        return {"min": 0.0, "max": reach / gain, "price": price * gain, "effect": {"T": effect}}

    def equipment(u, sized):
        level = 1 / abs(u["effect"]["T"]["gain"])
        kinds = [
            {},
            {"min_on_time": rng.uniform(2, 6), "min_off_time": rng.uniform(2, 6)},
            {"min_running": rng.uniform(0.2, 0.5) * level},
            {"available": {"steps": [[rng.uniform(40, 70), 0], [rng.uniform(90, 110), 1]]}},
            {"demand_charge": {"price": 0.3 / level, "window": 30}},
        ]
        if sized:  # these are shares of the range
            kinds += [{"stages": 2}, {"pwm_period": 5}, {"characteristic": "equal-percentage"}]
        return kinds[rng.integers(len(kinds))] | {"start_cost": 0.05}

    room = 10 ** rng.uniform(1.5, 2.5)
    inputs = {
        "small": source(1, 2, 0.3),
        "heat": source(1, room, 0.6),
        "cool": source(-1, room, 0.5),
    }
    for name, u in inputs.items():
        u["equipment"] = equipment(u, name == "small")
    if rng.random() < 0.3 and "stages" not in inputs["small"]["equipment"]:
        inputs["small"]["nominal"] = 0.4 * inputs["small"]["max"]
    steps = [[10, rng.uniform(3, 5)], [120, rng.uniform(-3, -1)]]
    load = {"value": {"steps": [[180, rng.uniform(-3, 3)]]}}
    return {
        "time_unit": "min",
        "duration": 60 * HOURS,
        "outputs": {"T": {"nominal": 0.0, "penalty": 2.0, "setpoint": {"steps": steps}}},
        "inputs": inputs,
        "disturbances": {"load": load | {"effect": {"T": {"gain": 0.7, "lag": 12, "delay": 2}}}},
        "switching": {"priorities": ["T"], "pairing": {"T": ["cool", "small", "heat"]}},
        "controllers": copy.deepcopy(CONTROLLERS),
    }


def results(definition, labels=CONTROLLERS):
    case = load_case(definition)
    scores = {
        entrant.label: score(case, design(case, entrant), "none", {}, False, True).rows
        for entrant in case.entrants
        if entrant.label in labels
    }
    return {label: rows["metrics"][0] | rows for label, rows in scores.items()}


def assert_same(found, expected):
    for label, row in found.items():
        wanted = expected[label]
        assert row["status"] == "ok", (label, row["message"])
        assert row["flags"] == wanted["flags"], label
        for name in ["iae", "starts", *COSTS]:
            assert row[name] == pytest.approx(wanted[name], rel=0.02, abs=1e-9), (label, name)


@pytest.fixture(scope="module", params=SEEDS)
def plant(request):
    definition = generated(request.param)
    return definition, results(definition)


def test_every_type_is_tried():
    assert {table["type"] for table in CONTROLLERS.values()} >= set(catalogue())


def widened(definition, expected, widest):
    """The results of each controller with the limits widened that it did not reach."""
    found = {}
    # The valve position controller's back-off is a share of the cooler's range.
    for names, labels in (
        (["heat", "cool"], CONTROLLERS.keys() - {"valve-position"}),
        (["heat"], ["valve-position"]),
    ):
        clear = [
            label
            for label in labels
            if all(row["peak"] < 0.99 for row in expected[label]["inputs"] if row["input"] in names)
        ]
        wide = changed(definition, **{f"inputs__{name}__max": widest for name in names})
        found |= results(wide, clear)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("widest", [1e5, 1e9])
def test_a_limit_that_is_not_reached_changes_nothing(plant, widest):
    found = widened(*plant, widest)
    assert len(found) > len(CONTROLLERS) / 2  # a thermostat, for one, goes to any limit
    assert_same(found, plant[1])


@pytest.mark.slow
def test_the_bound_on_cost_stays_tight_under_far_limits(plant):
    found = []
    for widest in (1e5, 1e9):
        case = load_case(changed(plant[0], inputs__heat__max=widest, inputs__cool__max=widest))
        found.append(bounds_of(case)[0][-1])
    assert found[1]["objective"] == "total_cost"
    assert found[1]["value"] == pytest.approx(found[0]["value"], rel=0.02)
    assert found[1]["value"] <= min(row["total_cost"] for row in plant[1].values())


def in_other_output_unit(definition, scale, offset):
    other = copy.deepcopy(definition)
    y = other["outputs"]["T"]
    y["nominal"], y["penalty"] = offset, y["penalty"] / scale**2
    other["controllers"]["thermostat"]["hysteresis"] *= scale
    y["setpoint"]["steps"] = [[at, scale * value + offset] for at, value in y["setpoint"]["steps"]]
    for source in (*other["inputs"].values(), *other["disturbances"].values()):
        source["effect"]["T"]["gain"] *= scale
    return {label: row | {"iae": row["iae"] / scale} for label, row in results(other).items()}


@pytest.mark.parametrize(("scale", "offset"), [(1.8, 32), (1e-4, 0.027)])
def test_the_outputs_unit_changes_nothing(plant, scale, offset):
    assert_same(in_other_output_unit(plant[0], scale, offset), plant[1])


def in_other_input_units(definition, scale, offset):
    """A price is charged on the offset too, and that is taken off again."""
    other, energy, demand = copy.deepcopy(definition), 0.0, 0.0
    for u in other["inputs"].values():
        u.setdefault("nominal", u["min"])
        for table in (u, u["equipment"]):
            for key in table.keys() & {"min", "max", "nominal", "min_running"}:
                table[key] = scale * table[key] + offset
        u["effect"]["T"]["gain"] /= scale
        u["price"] /= scale
        energy += u["price"] * offset * HOURS
        if charge := u["equipment"].get("demand_charge"):
            charge["price"] /= scale
            demand += charge["price"] * offset
    found = results(other)
    for row in found.values():
        row["energy_cost"] -= energy + demand
        row["demand_charge"] -= demand
    return found


@pytest.mark.parametrize(("scale", "offset"), [(3412.0, 0.0), (0.0016, 4.0)])
def test_the_inputs_units_change_nothing(plant, scale, offset):
    assert_same(in_other_input_units(plant[0], scale, offset), plant[1])


SPARES = {
    "fast": {"min": 0, "max": 50, "effect": {"T": {"gain": 3, "lag": 1, "delay": 0.1}}},
    "slow and reversible": {
        **{"min": -8, "max": 5, "price": 0.01},
        "effect": {"T": {"gain": -0.2, "lag": 90, "delay": 30, "integrating": True}},
    },
}


def with_spare(definition, spare):
    spare = spare | {"equipment": {"available": 0, "start_cost": 3}}
    other = changed(definition, inputs={"spare": spare} | definition["inputs"])
    other["switching"]["pairing"]["T"].insert(1, "spare")
    return results(other)


@pytest.mark.parametrize("spare", SPARES)
def test_an_input_that_is_never_available_changes_nothing(plant, spare):
    assert_same(with_spare(plant[0], SPARES[spare]), plant[1])


def quiet(definition, cause):
    """The plant with no setpoint move and no load, so that only `cause` moves an input."""
    other = changed(definition, step=0.25)
    del other["disturbances"], other["outputs"]["T"]["setpoint"]
    y, small = other["outputs"]["T"], other["inputs"]["small"]
    small |= {"nominal": 0.0, "equipment": {}}
    if cause == "band":
        y |= {"penalty": 0.0, "min": {"steps": [[0, -1], [80, 2.5], [160, -1]]}, "max": 6}
    elif cause == "manual":
        other["manual"] = [{"start": 20, "end": 60, "inputs": {"small": 0.8 * small["max"]}}]
    elif cause == "price":
        other["inputs"]["heat"]["price"] *= -0.3  # too little to pay for cooling it away
    else:
        y["sensor"] = {"noise": 0.07, "known": cause == "known noise"}
    other["controllers"]["mid-ranging"] = {"type": "valve-position", "mode": "mid-ranging"}
    return other


@pytest.mark.parametrize("cause", ["band", "manual", "price", "noise", "known noise"])
@pytest.mark.parametrize("seed", SEEDS)
def test_far_limits_change_nothing_whatever_moves_the_inputs(seed, cause):
    labels = ["split-range", "multi-setpoint", "mid-ranging", "mpc", "economic-mpc"]
    definition = quiet(generated(seed), cause)
    wide, wider = (
        results(changed(definition, inputs__heat__max=most, inputs__cool__max=most), labels)
        for most in (1e4, 1e9)
    )
    assert any(row["iae"] > 0.1 for row in wide.values())
    assert_same(wider, wide)
    for label, row in wider.items():
        for name in ("violation_integral", "violation_time"):
            expected = wide[label]["outputs"][0][name]
            assert row["outputs"][0][name] == pytest.approx(expected, rel=0.02), (label, name)


def test_starts_under_noise_do_not_grow_as_the_grid_gets_finer(plant):
    noisy = changed(plant[0], outputs__T__sensor={"noise": 0.05})
    labels = ["split-range", "baton-reset"]
    fine, finer = (results(changed(noisy, step=step), labels) for step in (0.01, 0.002))
    for label, row in fine.items():
        # The noise holds for a whole number of steps, so its values fall a little differently.
        assert finer[label]["starts"] <= 1.25 * row["starts"], label


def test_starts_do_not_grow_as_the_grid_gets_finer(plant):
    """But for one that lies on the edge, where any change may tip it."""
    times = {f"controllers__{label}__sample_time": 1 for label in CONTROLLERS if "mpc" in label}
    fine, finer = (results(changed(plant[0], step=step, **times)) for step in (0.02, 0.005))
    for label, row in fine.items():
        assert finer[label]["starts"] <= max(1.02 * row["starts"], row["starts"] + 1), label
