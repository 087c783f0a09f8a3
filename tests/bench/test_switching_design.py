"""The design procedure: what it says, and whether what it builds settles by the priorities."""

import json
import tomllib
from copy import deepcopy

import numpy as np
import pytest
from scipy.optimize import linprog

import bench
from bench.tools.sheet.switching import switching_design, switching_text
from bench.tools.sheet.text import sheet_text


def design_of(case):
    return switching_design(bench.load_case(case).problem)


def expected_switches(design):
    keys = ("at", "kind", "keeps", "gives_up")
    return [tuple(s[key] for key in keys) for s in design["switches"] if s["expected"]]


def linear_case(gains, setpoints, switching, limits=None, lags=None):
    """Outputs y0, y1, … and inputs u0, u1, … in [−1, 1], all at rest at 0."""
    lags = np.full(np.shape(gains), 5.0) if lags is None else lags
    outputs = {f"y{j}": {"nominal": 0, "setpoint": value} for j, value in enumerate(setpoints)}
    for name, limit in (limits or {}).items():
        outputs[name] |= limit
    inputs = {
        f"u{i}": {
            "min": -1,
            "max": 1,
            "nominal": 0,
            "effect": {
                f"y{j}": {"gain": gain, "lag": lags[j][i], "delay": 1}
                for j, gain in enumerate(column)
                if gain
            },
        }
        for i, column in enumerate(np.transpose(gains).tolist())
    }
    case = {"time_unit": "s", "duration": 3000, "step": 0.25, "switching": switching}
    return case | {"outputs": outputs, "inputs": inputs}


def settled(case):
    """Each controller's final outputs."""
    result = bench.run(case, trajectories="none")
    assert result.ok, result.metrics.message.tolist()
    return {k: own.final.to_numpy() for k, own in result.tables["outputs"].groupby("controller")}


def by_priority(case):
    """The steady outputs that meet each priority as well as those above it allow."""
    names = list(case["outputs"])
    effects = [u["effect"] for u in case["inputs"].values()]
    gains = np.array([[own.get(y, {"gain": 0})["gain"] for own in effects] for y in names])
    rows, bounds = [], []
    for name in case["switching"]["priorities"]:
        y, _, side = name.partition(".")
        value, row = case["outputs"][y][side or "setpoint"], gains[names.index(y)]
        signs = {"": [1, -1], "max": [1], "min": [-1]}[side]
        best = linprog(
            [0] * len(effects) + [1],
            [[*old, 0] for old in rows] + [[*sign * row, -1] for sign in signs],
            bounds + [sign * value for sign in signs],
            bounds=[(-1, 1)] * len(effects) + [(0, None)],
        )
        rows += [sign * row for sign in signs]
        bounds += [sign * value + best.fun + 1e-9 for sign in signs]
    # Whatever freedom is left goes to moving the inputs least.
    least = linprog([1] * 2 * len(effects), [[*old, *-old] for old in rows], bounds, bounds=(0, 1))
    return np.hstack([gains, -gains]) @ least.x


DIAGONAL = {"priorities": ["y0", "y1"], "pairing": {"y0": "u0", "y1": "u1"}}


def test_the_mixers_pairing_a_follows_the_rule_and_needs_no_selector():
    design = design_of("mixer")
    assert design["follows_saturation_rule"]
    assert expected_switches(design) == [("air.max", "input-to-output", None, "F")]
    assert [block["type"] for block in design["blocks"].values()] == ["pi", "pi"]
    assert {s["at"] for s in design["switches"]} == {
        f"{name}.{side}" for name in ("x", "air", "methanol") for side in ("min", "max")
    }
    assert json.loads(json.dumps(design)) == design


def test_the_mixers_pairing_b_breaks_the_rule_and_gets_split_range_and_a_selector():
    case = {"extends": "mixer", "switching": {"pairing": {"x": "air", "F": "methanol"}}}
    design = design_of(case)
    assert not design["follows_saturation_rule"]
    assert expected_switches(design) == [("air.max", "input-to-output", "x", "F")]
    assert [block["type"] for block in design["blocks"].values()] == ["split-range", "pi", "min"]
    # With x held, the air follows the methanol in the nominal ratio.
    assert design["relative_gains"]["F"] == pytest.approx(2940 / 26860)
    assert "breaks the input saturation rule: air.max would cost x" in switching_text(design)
    final = bench.run(case, only=["A"]).tables["outputs"].final
    assert final.tolist() == pytest.approx([0.10, 28970], rel=1e-4)


def test_without_saturates_the_nearest_limit_is_assumed_and_said_to_be():
    case = deepcopy(bench.load_case("mixer").definition)
    del case["switching"]["saturates"]
    design = design_of(case)
    assert design["saturates"] == ["air.max"]
    assert "This is a guess" in switching_text(design)


def test_the_printed_structure_can_be_pasted_into_the_case():
    case = linear_case([[2, 1], [-1, 3]], [2.5, 0.3], DIAGONAL | {"saturates": ["u0.max"]})
    case = json.loads(json.dumps(case).replace("u1", 'Kühl.wasser \\"2\\"'))
    text = sheet_text(bench.design_sheet(case, only="structure"))
    pasted = tomllib.loads(text[text.index("[controllers.") :])
    pasted["controllers"]["automatic"] = {"type": "structure"}
    iae = bench.run(case | pasted).metrics.set_index("controller").iae
    assert iae["designed"] == pytest.approx(iae["automatic"], rel=1e-4)


SITUATIONS = {
    "a limit overrides a setpoint": (
        linear_case(
            [[2], [-3]],
            [1.5, 0],
            {"priorities": ["y1.min", "y0"], "pairing": {"y0": "u0", "y1": "u0"}, "saturates": []},
            {"y1": {"min": -1.2}},
        ),
        [("y1.min", "output-to-output", "y1.min", "y0")],
    ),
    "of two limits that conflict, the first wins": (
        linear_case(
            [[2], [3], [1.5]],
            [0.2, 0, 0],
            {
                "priorities": ["y2.min", "y1.max", "y0"],
                "pairing": {"y0": "u0", "y1": "u0", "y2": "u0"},
                "saturates": [],
            },
            {"y1": {"max": 0.9}, "y2": {"min": 0.75}},
        ),
        [
            ("y2.min", "output-to-output", "y2.min", "y0"),
            ("y1.max", "output-to-output", "y1.max", "y0"),
        ],
    ),
    "a second input takes over": (
        linear_case(
            [[2, -1.5], [0, 1]],
            [3.2, 0],
            {"priorities": ["y0"], "pairing": {"y0": ["u0", "u1"]}, "saturates": []},
        ),
        [("u0.min", "input-to-input", "y0", None), ("u0.max", "input-to-input", "y0", None)],
    ),
    "a setpoint is given up, but its limit is kept": (
        linear_case(
            [[1, -2], [0.3, 3]],
            [0.8, 2.7],
            DIAGONAL | {"priorities": ["y0.min", "y1", "y0"], "saturates": ["u0.max"]},
            {"y0": {"min": -0.4}},
        ),
        [("u0.max", "input-to-output", None, "y0"), ("u0.max", "input-to-output", "y0.min", "y1")],
    ),
    "a setpoint beyond its own limit is not followed": (
        linear_case(
            [[2, 0.5], [1, 1.5]],
            [1.2, 0.3],
            DIAGONAL | {"priorities": ["y0.max", "y0", "y1"], "saturates": []},
            {"y0": {"max": 0.7}},
        ),
        [],
    ),
    "a setpoint outranks another output's limit": (
        linear_case(
            [[2, 0], [3, 0.5]],
            [1.6, 0],
            DIAGONAL | {"priorities": ["y0", "y1.max"], "saturates": []},
            {"y1": {"max": 1}},
        ),
        [("y1.max", "output-to-output", "y1.max", None)],
    ),
    "there are only limits": (
        linear_case(
            [[2], [-3]],
            [0, 0],
            {"priorities": ["y1.max"], "pairing": {"y1": "u0"}, "saturates": []},
            {"y1": {"max": -0.6}},
        ),
        [("y1.max", "output-to-output", "y1.max", None)],
    ),
    "the second output matters most": (
        linear_case(
            [[2, 0.5], [1, 1.5]],
            [0.4, 2.2],
            DIAGONAL | {"priorities": ["y1", "y0"], "saturates": ["u1.max"]},
        ),
        [("u1.max", "input-to-output", "y1", "y0")],
    ),
}


@pytest.mark.parametrize("name", SITUATIONS)
def test_the_structure_and_the_mpc_settle_by_the_priorities(name):
    case, switches = SITUATIONS[name]
    assert expected_switches(design_of(case)) == switches
    ranked = [
        any(p.startswith(y) for p in case["switching"]["priorities"]) for y in case["outputs"]
    ]
    finals = settled(case)
    assert {"mpc", "structure"} <= set(finals)
    for label in ("mpc", "structure"):
        assert finals[label][ranked] == pytest.approx(by_priority(case)[ranked], abs=2e-3), label


def test_a_limit_gives_way_alike_in_both_statements_of_the_mpc():
    case, _ = SITUATIONS["of two limits that conflict, the first wins"]
    solvers = {name: {"type": "mpc", "solver": name} for name in ("osqp", "cvxpy")}
    (table,) = bench.run(
        case | {"duration": 20, "controllers": solvers}, trajectories="full"
    ).trajectories.values()
    direct, stated = (table[table.controller == name]["u:u0"].to_numpy() for name in solvers)
    assert direct == pytest.approx(stated, abs=1e-4)
    assert direct[-1] == pytest.approx(0.5, abs=0.01)


@pytest.mark.sweep(5)
@pytest.mark.parametrize(("seed", "n"), [(seed, 2 + seed // 40) for seed in range(0, 60, 3)])
def test_on_random_plants_the_structure_settles_by_the_priorities(seed, n):
    random = np.random.default_rng(seed)
    gains = random.uniform(0.2, 3, (n, n)) * random.choice([-1, 1], (n, n))
    if n > 2:  # weaker interaction, or few pairings would do
        gains = gains * (0.3 + 0.7 * np.eye(n)) + np.diag(np.sign(gains.diagonal()))
    setpoints = (gains @ random.uniform(-1.5, 1.5, n)).tolist()
    switching = {
        "priorities": [f"y{i}" for i in range(n)],
        "pairing": {f"y{i}": f"u{i}" for i in range(n)},
        "saturates": [f"u{i}.{side}" for i in range(n) for side in ("min", "max")],
    }
    case = linear_case(gains, setpoints, switching, lags=10 ** random.uniform(0, 1.5, (n, n)))
    case |= {"duration": 10_000, "controllers": {"structure": {"type": "structure"}}}
    if np.linalg.det(gains) / gains.diagonal().prod() < 0:  # Niederlinski's index
        with pytest.raises(bench.InputError, match="the loops would fight"):
            settled(case)
    else:
        assert settled(case)["structure"] == pytest.approx(by_priority(case), abs=1e-3)


def test_a_slow_level_loop_gets_an_override_for_each_limit():
    switching = {"priorities": ["level.max", "level.min", "level"], "pairing": {"level": "outflow"}}
    case = {"extends": "surge-tank", "switching": switching}
    assert len(design_of(case)["blocks"]) == 1
    slow = case | {"tuning": {"outflow": {"closed_loop_time": 40}}}
    result = bench.run(slow, controllers={"it": {"type": "structure"}}, only=["it", "slow-pi"])
    # An override starts at the limit, so its own peak error, 2 / e of load over gain, lies beyond.
    gain = design_of(slow)["blocks"]["level-max"]["gain"]
    outputs = result.tables["outputs"].set_index("controller")
    assert 0 < outputs.violation_peak["it"] < 2 / np.e * 0.32 / -gain
    assert outputs.violation_integral["it"] < 0.2 * outputs.violation_integral["slow-pi"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"priorities": ["y0", "y1", "y2"]}, "has 'y2', which is no output or limit"),
        ({"priorities": ["y0", "y1", "y0"]}, "has 'y0' twice"),
        ({"priorities": ["y0.min", "y0", "y1"]}, "Set outputs.y0.min"),
        ({"priorities": ["y0"]}, "switching.pairing.y1 has no priority"),
        ({"pairing": {"y0": "u0"}}, "Set switching.pairing.y1"),
        ({"pairing": {"y0": "u0", "y1": "u7"}}, "pairing.y1 = 'u7': no such input"),
        ({"pairing": {"y0": "u0", "z": "u1"}}, "pairing.z: no such output"),
        ({"pairing": {"y0": [], "y1": "u1"}}, "name at least one input"),
        ({"pairing": {"y0": "u0", "y1": "u0"}}, "'y1' could never act.*Make one of them a limit"),
        (
            {"priorities": ["y0", "y1.max"], "pairing": {"y0": "u0", "y1": "u0"}},
            "'y1.max' could never act.*Rank it above 'y0'",
        ),
        ({"pairing": {"y0": "u1", "y1": "u0"}}, "changes sign or vanishes"),
        ({"pairing": {"y0": "u0", "y1": "u2"}}, "'u2' has no steady effect on 'y1'"),
        ({"saturates": ["u0.top"]}, "saturates has 'u0.top'"),
    ],
)
def test_a_faulty_table_is_refused(changes, message):
    case = linear_case([[2, 1, 1], [1, 3, 0]], [0, 0], DIAGONAL | changes, {"y1": {"max": 1}})
    with pytest.raises(bench.InputError, match=message):
        bench.run(case | {"controllers": {"structure": {"type": "structure"}}})
