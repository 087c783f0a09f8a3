"""A compiled law's margins, against transfer functions that are written out by hand."""

import control
import numpy as np
import pytest

import splitbench
from bench.analysis.loop_margins import real_path
from bench.case.entry import design_all
from bench.tools.sheet.loops import loops_of
from bench.tools.sheet.text import sheet_text
from controllers.design.margins import margins
from splitbench import CompiledController, Record
from tests.support import changed, random_plant

DT = 0.5
Z = np.exp(1j * np.geomspace(1e-5, np.pi, 20_000))
CASE = {
    "time_unit": "s",
    "duration": 900,
    "step": DT,
    "outputs": {"T": {"nominal": 20, "setpoint": {"steps": [[10, 26]]}}},
    "inputs": {
        "heat": {"min": 0, "max": 80, "effect": {"T": {"gain": 0.25, "lag": 30, "delay": 4}}},
        "boost": {"min": 0, "max": 40, "effect": {"T": {"gain": 0.6, "lag": 9, "delay": 1.5}}},
    },
}


class Terms(Record):
    gains: list[list[float]]  # by input and output
    integral_step: float
    leak: float
    gap: float
    growth: float
    every: int
    by_delivery: bool
    smith: list[float]  # the model's gain and its blend
    low: list[float]
    high: list[float]


class Memory(Record):
    integrals: list[float]
    ring: list[float]
    model: float = 0.0
    count: int = 0


class Versatile(CompiledController):
    """PI controllers with any of several twists. One law for all keeps the compiling short."""

    def __init__(
        self,
        problem,
        gains=((7.0,), (0.0,)),
        time=22.0,
        leak=0.0,
        gap=0.0,
        growth=0.0,
        every=1,
        by_delivery=False,
        smith=(0.0, 0.0),
    ):
        super().__init__(problem)
        twists = leak, gap, growth, every, by_delivery, smith
        step = problem.sample_time / time
        self.parameters = Terms(gains, step, *twists, problem.lower, problem.upper)

    def reset(self):
        self.state = Memory(self.problem.nominal, np.zeros(8))

    @staticmethod
    def law(p, s, y, r, d, u, now):
        s.count += 1
        if s.count % p.every:
            return
        place = s.count % len(s.ring)
        pending, s.ring[place] = s.model - s.ring[place], s.model
        for i in range(len(u)):
            action = 0.0
            for j in range(len(y)):
                error = r[j] - y[j] - pending
                error -= min(max(error, -p.gap), p.gap)
                action += p.gains[i, j] * (1 + p.growth * abs(r[j] - 20)) * error
            if p.by_delivery:
                s.integrals[i] += p.integral_step * (now.delivered[i] - s.integrals[i])
            u[i] = min(max(action + s.integrals[i], p.low[i]), p.high[i])
            if not p.by_delivery:
                grown = (1 - p.leak) * s.integrals[i] + p.integral_step * action
                s.integrals[i] = min(max(grown, p.low[i]), p.high[i])
        s.model += p.smith[1] * (p.smith[0] * u[0] - s.model)


def loops(case=CASE, **settings):
    loaded = splitbench.load_case(case | {"controllers": {"it": {"type": Versatile, **settings}}})
    return loops_of(loaded, design_all(loaded)[0])


def plant(gain, lag, delay):
    return control.c2d(control.tf(gain, [lag, 1]), DT)(Z) / Z ** round(delay / DT)


def pi(gain, time=22.0, leak=0.0):
    return gain * (1 + DT / time / (Z - 1 + leak))


HEAT, BOOST = plant(0.25, 30, 4), plant(0.6, 9, 1.5)


def assert_margins(row, loop):
    crossing = np.flatnonzero(np.unwrap(np.angle(loop)) < -np.pi)[0]
    crossover = np.argmin(np.abs(np.abs(loop) - 1))
    assert row["ms"] == pytest.approx(np.max(1 / np.abs(1 + loop)), rel=2e-3)
    assert row["gain_margin"] == pytest.approx(1 / abs(loop[crossing]), rel=2e-3)
    assert row["phase_margin"] == pytest.approx(
        180 + np.degrees(np.angle(loop[crossover])), abs=0.2
    )
    assert row["stable"]


def test_a_pi_law_gets_its_settings_and_margins():
    (row,) = loops()
    assert (row["input"], row["gain"]) == ("heat", pytest.approx(7))
    assert row["integral_time"] == pytest.approx(22, rel=1e-4)
    assert_margins(row, HEAT * pi(7))


@pytest.mark.parametrize(("y", "u", "zero"), [(1e-4, 1e6, 0), (1e5, 1e-3, 0), (1, 1, 1e5)])
def test_units_change_nothing(y, u, zero):
    case = changed(
        CASE,
        outputs__T={"nominal": zero + 20 * y, "setpoint": {"steps": [[10, zero + 26 * y]]}},
        inputs__boost=None,
        inputs__heat__max=80 * u,
        inputs__heat__effect__T__gain=0.25 * y / u,
    )
    assert_margins(*loops(case, gains=[[7 * u / y]]), HEAT * pi(7))


def test_a_limit_that_is_never_reached_changes_nothing():
    assert_margins(*loops(changed(CASE, inputs__heat__max=1e9)), HEAT * pi(7))


@pytest.mark.parametrize(
    ("twist", "action"),
    [
        ({"gap": 0.3}, pi(7)),
        ({"leak": 2e-3}, pi(7, leak=2e-3)),
        ({"by_delivery": True}, 7 / (1 - DT / 22 / (Z - 1 + DT / 22))),
    ],
    ids=["gap", "leak", "external reset"],
)
def test_twists_on_a_pi(twist, action):
    assert_margins(*loops(**twist), HEAT * action)


def test_a_dead_time_in_the_law_counts():
    blend = 1 - np.exp(-DT / 30)
    model = 0.25 * blend / (Z - 1 + blend)
    (row,) = loops(gains=[[16.0], [0.0]], smith=[0.25, blend])
    assert_margins(row, HEAT * pi(16) / (1 + pi(16) * model * (1 - Z**-8)))
    assert row["gain"] is None


def test_inputs_that_move_together_share_one_loop():
    rows = loops(gains=[[4.0], [2.0]])
    assert [(row["input"], row["together_with"]) for row in rows] == [
        ("heat", ["boost"]),
        ("boost", ["heat"]),
    ]
    for row in rows:
        assert_margins(row, HEAT * pi(4) + BOOST * pi(2))


def test_a_scheduled_gain_is_taken_at_its_worst_load():
    case = changed(CASE, inputs__boost=None, outputs__T__setpoint={"steps": [[10, 35]]})
    assert_margins(*loops(case, gains=[[4.0]], growth=0.1), HEAT * pi(4 * 2.5))


def test_another_outputs_loop_is_closed():
    case = changed(
        CASE,
        outputs__P={"nominal": 3, "setpoint": 9},
        inputs__heat__effect__P={"gain": 0.1, "lag": 12, "delay": 1},
        inputs__boost__effect={
            "T": {"gain": 0.1, "lag": 9, "delay": 1.5},
            "P": {"gain": 0.5, "lag": 14, "delay": 2},
        },
    )
    first, second = loops(case, gains=[[7.0, 0.0], [0.0, 3.0]])
    assert (first["measure"], second["measure"]) == ("T", "P")
    around = plant(0.1, 9, 1.5) * plant(0.1, 12, 1) * pi(3) / (1 + plant(0.5, 14, 2) * pi(3))
    assert_margins(first, (HEAT - around) * pi(7))


def test_an_unstable_law_is_told_how_far_to_back_off():
    (row,) = loops(gains=[[70.0], [0.0]])
    assert not row["stable"]
    assert row["gain_margin"] == pytest.approx(loops()[0]["gain_margin"] / 10, rel=1e-3)


def test_a_law_of_the_wrong_sign_is_unstable():
    (row,) = loops(gains=[[-7.0], [0.0]])
    assert (row["stable"], row["gain_margin"]) == (False, 0)


@pytest.mark.parametrize(
    "effect",
    [{"gain": 0.01, "integrating": True, "delay": 2}, {"num": [0.25], "den": [30, -1], "delay": 1}],
    ids=["integrating", "unstable"],
)
def test_plants_that_do_not_settle_by_themselves(effect):
    case = changed(CASE, inputs={"heat": {"min": -80, "max": 80, "effect": {"T": effect}}})
    path = real_path(splitbench.load_case(case).experiment, 0, 0)
    (row,), known = loops(case, gains=[[12.0]]), vars(margins(path, 12, 22, sample_time=DT))
    assert known["stable"]
    assert {key: row[key] for key in known} == pytest.approx(known, rel=1e-3, abs=1e-3)


def test_a_law_that_skips_samples_gets_no_margins_and_the_sheet_says_why():
    sheet = splitbench.design_sheet(CASE | {"controllers": {"it": {"type": Versatile, "every": 3}}})
    assert sheet["controllers"]["it"]["loops"] == []
    assert "so it has no margins" in sheet_text(sheet)


def test_a_curved_valve_counts_with_its_slope():
    case = changed(
        CASE, inputs__boost=None, inputs__heat__equipment={"characteristic": "equal-percentage"}
    )
    tables = {"bare": {"type": Versatile, "gains": [[3.0]]}}
    tables["characterised"] = tables["bare"] | {"characterize": True}
    bare, characterised = splitbench.design_sheet(case | {"controllers": tables})[
        "controllers"
    ].values()
    assert_margins(*characterised["loops"], HEAT * pi(3))
    assert bare["loops"][0]["ms"] == pytest.approx(bare["ms"], rel=0.005)
    assert bare["ms"] > 1.05 * characterised["ms"]


@pytest.mark.parametrize(
    "table",
    [
        {"type": "split-range", "shares": "equal"},
        {"type": "baton", "derivative_time": 0.7},
        {"type": "split-range", "derivative_time": 0.7, "measurement_filter": 0.9},
        {"type": "baton", "antiwindup": "back-calculation", "sample_time": 1.5},
        {"type": "multi-setpoint"},
        {"type": "valve-position", "mode": "mid-ranging"},
    ],
    ids=str,
)
@pytest.mark.parametrize("nominal", [0, 30])
def test_the_built_in_laws_have_the_margins_of_their_settings(table, nominal):
    case = changed(CASE, inputs__heat__nominal=nominal, outputs__T__sensor={"lag": 1.2})
    assert all(row["linearised"] for row in compared_with_settings(case, table))


@pytest.mark.parametrize("seed", [0, 3, 5, 9])
def test_random_plants_whose_loops_may_not_settle(seed):
    case = changed(random_plant(seed), disturbances=None)
    delay = min(u["effect"]["y"]["delay"] for u in case["inputs"].values())
    case["outputs"]["y"]["sensor"] = {"lag": 0.3 * delay}
    table = {"type": "baton", "antiwindup": "back-calculation", "derivative_time": 3 * delay}
    assert any(row["linearised"] for row in compared_with_settings(case, table))


def compared_with_settings(case, table):
    loaded = splitbench.load_case(case | {"controllers": {"it": table}})
    (entry,) = design_all(loaded)
    rows = loops_of(loaded, entry)
    assert rows
    for row in rows:
        known = margins(
            real_path(loaded.experiment, 0, list(case["inputs"]).index(row["input"])),
            row["gain"],
            row["integral_time"],
            derivative_time=row["derivative_time"],
            measurement_filter=row["measurement_filter"],
            sample_time=entry.controller.problem.sample_time,
        )
        assert 1 / row["ms"] == pytest.approx(1 / known.ms, abs=1e-3)  # the distance from −1
        for key in vars(known).keys() - {"ms"}:
            assert row[key] == pytest.approx(vars(known)[key], rel=1e-3, abs=2e-3), key
    return rows


def test_an_input_that_is_never_available_is_not_on_the_sheet():
    sheet = splitbench.design_sheet(
        changed(CASE, inputs__boost__equipment={"available": 0}), only="multi-setpoint"
    )
    assert list(sheet["tuning"]) == ["heat"]
    assert [loop["input"] for loop in sheet["controllers"]["multi-setpoint"]["loops"]] == ["heat"]


def test_a_pid_baton_that_rests_at_a_hand_over_has_the_margins_of_its_settings():
    """An input that rests inside its range passes the baton to itself, and resets its integral."""
    effect = {"T": {"gain": 0.3, "lag": [20, 3], "delay": 1.5}}
    inputs = {"heat": {"min": 0, "max": 100, "nominal": 40, "effect": effect}}
    inputs["boost"] = {"min": 0, "max": 15, "effect": {"T": {"gain": 1.2, "lag": 6, "delay": 1.5}}}
    tuning = {"heat": {"gain": 4.7, "integral_time": 21}, "boost": {"gain": 1, "integral_time": 6}}
    baton = {"type": "baton", "tuning": tuning, "derivative_time": 0.73, "measurement_filter": 0.22}
    definition = CASE | {"step": 0.1, "inputs": inputs, "controllers": {"baton": baton}}
    sheet = splitbench.design_sheet(definition)
    s = 1j * np.geomspace(1e-3, 10, 2000)
    law = 4.7 * (1 + 1 / (21 * s)) * (0.73 * s + 1) / ((0.073 * s + 1) * (0.22 * s + 1))
    plant = 0.3 * np.exp(-1.55 * s) / ((20 * s + 1) * (3 * s + 1))  # with half a sample of delay
    ms = np.abs(1 / (1 + law * plant)).max()
    assert sheet["controllers"]["baton"]["loops"][0]["ms"] == pytest.approx(ms, rel=0.03)
    assert sheet["warnings"] == []
