"""Wired blocks, against the single-output types and against loops written out by hand."""

from copy import deepcopy

import numpy as np
import pytest

import bench
from controllers.structure import Structure


def effect(gain, lag, delay=0.0):
    return {"gain": gain, "lag": lag, "delay": delay}


def run(case, **controllers):
    """Each controller's trajectory, indexed by time."""
    result = bench.run(
        case | {"controllers": controllers}, only=list(controllers), trajectories="full"
    )
    assert result.ok, result.metrics.message.tolist()
    (table,) = result.trajectories.values()
    return {label: own.set_index(own.time.round(6)) for label, own in table.groupby("controller")}


def wired(**blocks):
    return {"type": "structure", "blocks": blocks}


# A valve that sets a flow F and raises a pressure P.
VALVE = {
    "time_unit": "s",
    "duration": 600,
    "step": 0.25,
    "outputs": {
        "F": {"nominal": 10, "setpoint": {"steps": [[5, 12], [150, 18], [400, 11]]}},
        "P": {"nominal": 3, "max": 4.5, "min": 1},
    },
    "inputs": {
        "valve": {
            "min": 0,
            "max": 100,
            "nominal": 40,
            "effect": {"F": effect(0.25, 4, 1), "P": effect(0.075, 9, 0.5)},
        }
    },
    "disturbances": {"upstream": {"nominal": 2, "value": 2, "effect": {"P": effect(1, 5)}}},
}
FLOW = {"type": "pi", "measure": "F", "drives": "low", "gain": 3, "integral_time": 4}
PRESSURE = FLOW | {"measure": "P", "setpoint": "P.max", "gain": 40, "integral_time": 7}
OVERRIDE = {"flow": FLOW, "pressure": PRESSURE, "low": {"type": "min", "drives": "valve"}}

ROOM = {
    "time_unit": "min",
    "duration": 400,
    "step": 0.1,
    "outputs": {"T": {"nominal": 18}},
    "inputs": {
        "AC": {"min": 0, "max": 2, "nominal": 0, "price": 1, "effect": {"T": effect(-3, 8, 2)}},
        "mix": {"min": -1, "max": 3, "nominal": 1, "price": 0.1, "effect": {"T": effect(2, 10, 3)}},
        "EH": {"min": 0, "max": 1, "nominal": 0, "price": 4, "effect": {"T": effect(8, 5, 1)}},
    },
    "disturbances": {
        "ambient": {
            "nominal": 18,
            "value": {"steps": [[10, 26], [80, 31], [150, 8], [230, 2], [320, 17]]},
            "effect": {"T": effect(1, 15, 6)},
        }
    },
    "tuning": {"EH": {"closed_loop_time": 2.5}},
}


@pytest.mark.parametrize(
    "settings",
    [
        {"type": "split-range"},
        {"type": "split-range", "matching": "fast", "integral_time": 7},
        {"type": "baton"},
        {"type": "baton", "antiwindup": "back-calculation"},
    ],
)
def test_a_block_moves_as_the_controller_type_of_its_name(settings):
    block = settings | {"measure": "T", "drives": ["mix", "AC", "EH"]}
    runs = run(ROOM, plain=settings, block=wired(only=block))
    for name, u in ROOM["inputs"].items():
        moves = runs["block"][f"u:{name}"]
        assert (moves.min(), moves.max()) == (u["min"], u["max"])
        assert moves.to_numpy() == pytest.approx(runs["plain"][f"u:{name}"].to_numpy(), abs=1e-9)


def test_an_override_matches_external_reset_feedback_written_by_hand():
    found = run(VALVE, it=wired(**OVERRIDE))["it"]
    # Each controller is its gain times its error, plus the valve's position through a lag of τI.
    gains, lags, filtered, expected = np.array([3, 40]), np.array([4, 7]), np.full(2, 40.0), []
    for flow, wanted, pressure in found[["y:F", "r:F", "y:P"]].to_numpy():
        expected.append(np.clip(min(gains * [wanted - flow, 4.5 - pressure] + filtered), 0, 100))
        filtered += 0.25 / lags * (expected[-1] - filtered)
    assert found["u:valve"].to_numpy() == pytest.approx(expected, abs=1e-9)
    assert found.loc[[149, 399, 599], "y:F"].tolist() == pytest.approx([12, 15, 11])
    assert found.loc[399, "y:P"] == pytest.approx(4.5)


@pytest.mark.parametrize(
    ("kind", "values", "expected"),
    [
        ("min", [50, 20, 70], 20),
        ("max", [50, 20, 70, 60], 70),
        ("max", [50, 170], 100),
        *[("mid", np.roll([50, 20, 70], k).tolist(), 50) for k in range(3)],
    ],
)
def test_selectors(kind, values, expected):
    signals = {
        f"s{i}": {"type": "signal", "value": v, "drives": "pick"} for i, v in enumerate(values)
    }
    structure = wired(pick={"type": kind, "drives": "valve"}, **signals)
    assert set(run(VALVE | {"duration": 2}, it=structure)["it"]["u:valve"]) == {expected}


def cascade_case(saturated_for):
    """Steam flow F heats T. The second setpoint needs more steam than the valve can pass."""
    steps = [[5, 55], [400, 90], [400 + saturated_for, 52]]
    effects = {"F": effect(0.1, 2, 0.5), "T": effect(0.4, [2, 30], 3)}
    return {
        "time_unit": "s",
        "duration": 900 + saturated_for,
        "step": 0.25,
        "outputs": {
            "T": {"nominal": 50, "setpoint": {"steps": steps}},
            "F": {"nominal": 4, "min": 0, "max": 12},
        },
        "inputs": {"valve": {"min": 0, "max": 100, "nominal": 40, "effect": effects}},
    }


@pytest.mark.parametrize("inner", ["pi", "split-range", "baton"])
def test_a_cascade_tunes_itself_and_does_not_wind_up(inner):
    structure = wired(
        outer={"type": "pi", "measure": "T", "drives": "inner"},
        inner={"type": inner, "measure": "F", "drives": "valve"},
    )
    short, long = (run(cascade_case(time), it=structure)["it"] for time in (500, 1500))
    assert short.loc[[399, 899, 1399], "y:T"].tolist() == pytest.approx([55, 74, 52], abs=1e-3)
    assert long["y:T"].to_numpy()[-2000:] == pytest.approx(
        short["y:T"].to_numpy()[-2000:], abs=1e-3
    )


def test_the_outer_loop_of_a_cascade_is_tuned_on_the_closed_inner_loop():
    problem = bench.load_case(cascade_case(100)).problem
    outer = {"type": "pi", "measure": "T", "drives": "inner", "closed_loop_time": 10}
    inner = {"type": "pi", "measure": "F", "drives": "valve", "closed_loop_time": 1}
    found = Structure(problem, {"outer": outer, "inner": inner}).settings["blocks"]["outer"]
    # 4 e^−3s / ((30 s + 1)(s + 1)), by the half rule.
    assert found["gain"] == pytest.approx(30.5 / (4 * (10 + 3.5)), rel=0.02)
    assert found["integral_time"] == pytest.approx(30.5, rel=0.02)


BLEND = {
    "time_unit": "s",
    "duration": 400,
    "step": 0.5,
    "outputs": {"c": {"nominal": 1}},
    "inputs": {"dose": {"min": 0, "max": 9, "nominal": 4, "effect": {"c": effect(2, 6, 1)}}},
    "disturbances": {
        "wild": {
            "nominal": 20,
            "value": {"steps": [[10, 30], [150, 0], [250, 25]]},
            "effect": {"c": effect(-0.3, 6, 1)},
        }
    },
}


def test_a_ratio_follows_its_flow_and_declares_that_it_reads_a_disturbance():
    blocks = {"station": {"type": "ratio", "flow": "wild", "drives": "dose"}}
    found = run(BLEND, it=wired(**blocks))["it"]
    assert found["u:dose"].to_numpy() == pytest.approx(0.2 * found["d:wild"].to_numpy())
    assert Structure(bench.load_case(BLEND).problem, blocks).sees == "disturbance"
    assert Structure(bench.load_case(VALVE).problem, OVERRIDE).sees == "feedback"


def test_a_trim_corrects_the_ratio_and_waits_while_nothing_flows():
    structure = wired(
        trim={"type": "pi", "measure": "c", "drives": "station"},
        station={"type": "ratio", "flow": "wild", "drives": "dose"},
    )
    dose = run(BLEND, it=structure)["it"]["u:dose"]
    assert dose[[149, 249, 399]].tolist() == pytest.approx([5.5, 0, 4.75], abs=1e-3)
    # Wound up, it would dose nothing for minutes after the flow returns.
    assert dose[250:270].max() > 4


def test_valve_position_returns_the_fast_input_to_its_target():
    case = deepcopy(BLEND) | {"duration": 600}
    case["inputs"]["bulk"] = {"min": 0, "max": 5, "nominal": 1, "effect": {"c": effect(6, 15, 2)}}
    case["disturbances"]["wild"]["value"] = 40
    structure = wired(
        fast={"type": "pi", "measure": "c", "drives": "dose"},
        slow={"type": "valve-position", "primary": "dose", "target": 2.5, "drives": "bulk"},
    )
    final = run(case, it=structure)["it"].iloc[-1]
    assert final[["y:c", "u:dose", "u:bulk"]].tolist() == pytest.approx([1, 2.5, 2.5], abs=1e-3)


def test_a_gain_alone_is_a_p_controller_within_its_own_limits():
    block = {"type": "pi", "measure": "F", "drives": "valve", "gain": 2, "bias": 45, "max": 50}
    found = run(VALVE, it=wired(only=block))["it"]
    expected = np.minimum(45 + 2 * (found["r:F"] - found["y:F"]), 50)
    assert found["u:valve"].to_numpy() == pytest.approx(expected.to_numpy())
    assert found["u:valve"].max() == 50


@pytest.mark.parametrize(
    "name", ["mixer", "cooler", "column", "surge-tank", "ventilated-room", "cooling-cycle"]
)
def test_the_settings_rebuild_the_structure_and_hold_every_tunable(name):
    case = bench.load_case(name)
    for table in case.definition["controllers"].values():
        if table["type"] == "structure":
            first = Structure(case.problem, table.get("blocks"))
            again = Structure(case.problem, **first.settings)
            assert repr(again.parameters) == repr(first.parameters)
            assert first.tunable
            for path, (low, high) in first.tunable.items():
                value = first.settings
                for key in path:
                    value = value[key]
                assert low < value < high


def changed(name, **keys):
    block = {k: v for k, v in (OVERRIDE.get(name, {}) | keys).items() if v is not None}
    return OVERRIDE | {name: block}


SHARED = {"type": "split-range", "gain": None, "integral_time": None}


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({}, "nothing drives input 'valve'"),
        (changed("extra", type="signal", drives="valve"), "input 'valve' is driven by 'low' and"),
        (changed("low", drives="flow"), "(low → flow → low|flow → low → flow) is a loop with no"),
        (changed("low", drives="valv"), "neither an input nor a block. Did you mean 'valve'"),
        (changed("low", type="mid"), "exactly three"),
        (changed("low", type="minimum"), "blocks.low.type = 'minimum' is no type of block"),
        (changed("low", type=None), "blocks.low.type is missing"),
        (changed("flow", drives=None), "blocks.flow.drives is missing"),
        (changed("flow", gian=2), "blocks.flow.gian is no key of a pi block. Did you mean 'gain'"),
        (changed("flow", gain=None), "integral_time needs a gain"),
        (changed("flow", gain=-3), "opposite sign.*Use 3"),
        (changed("flow", integral_time=-1), "blocks.flow.integral_time = -1: it should be greater"),
        (changed("flow", closed_loop_time=2), "closed_loop_time or gain, but not both"),
        (changed("flow", measure="G"), "blocks.flow.measure = 'G': no such signal"),
        (changed("flow", setpoint="pressure"), "is a block.*Set drives = 'flow' in 'pressure'"),
        (changed("flow", measure="upstream"), "Give the block a setpoint"),
        (changed("flow", drives="pressure"), "at least two|has a setpoint, and is also driven"),
        (changed("valve", type="signal", drives="low"), "has the name of an input"),
        (changed("flow", **SHARED, drives=[], borrows=[]), "drives is empty"),
        (changed("flow", **SHARED, drives=["low", "low"]), "lists 'low' twice"),
        (changed("flow", **SHARED, borrows="valve"), "no min or max selector"),
        (changed("flow", **SHARED, reversing="low"), "rests inside its range"),
        (changed("flow", **SHARED, tuning={"valve": {}}), "tuning.valve: no such name"),
        (
            changed("flow", gain=None, integral_time=None, measure="upstream", setpoint=2),
            "SIMC does not apply. Set the block's gain",
        ),
        (
            changed("extra", type="valve-position", primary="valve", target=120, drives="low"),
            "target = 120 is not inside the range of 'valve'",
        ),
        (None, r"needs blocks.*\[switching\]"),
    ],
)
def test_a_wiring_mistake_is_named(blocks, message):
    table = {"type": "structure"} if blocks is None else wired(**blocks)
    with pytest.raises(bench.InputError, match=message):
        bench.run(VALVE | {"controllers": {"it": table}})
