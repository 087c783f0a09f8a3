"""What a plant asks of the code and a simulation does not: manual mode, changes and bad values."""

import math
from functools import cache

import numpy as np
import pytest

from bench.tools.export.languages.c import C
from bench.tools.export.translation.code import Role
from tests.bench.tools.export.cases import BLOCKS, EQUIPMENT, LINE, VAT, equipped
from tests.bench.tools.export.targets import LANGUAGES, Exported, InC
from tests.support import changed

STEP = 0.05
CALM = changed(VAT, step=STEP, duration=260, disturbances__load__value={"steps": [[5, -12]]})
RISING = {"steps": [[20, 54]]}
STEADY = changed(LINE, step=0.1, outputs__level__setpoint=RISING, disturbances__draw__value=4)
SHAPED = {"derivative_time": 0.5, "feedforward": 0.5}
CURVED = equipped(CALM, EQUIPMENT["curved"] | {"water": {"available": 0.8}})
#: The case, the controller, and a time at which the error is large and the inputs move slowly.
LOOPS = {
    "split-range": (CALM, {"type": "split-range", "deadband": 0.02}, 16),
    "split-range, shaped": (CURVED, {"type": "split-range", **SHAPED}, 16),
    "baton": (CALM, {"type": "baton"}, 20),
    "back-calculation": (CURVED, {"type": "baton", "antiwindup": "back-calculation", **SHAPED}, 20),
    "multi-setpoint": (CALM, {"type": "multi-setpoint"}, 16),
    "valve-position": (CALM, {"type": "valve-position"}, 16),
    "valve-position, equipped": (CURVED, {"type": "valve-position"}, 16),
    **{
        name: (STEADY, {"type": "structure", "blocks": BLOCKS[name]}, 40)
        for name in ("cascade", "split range inside", "baton inside", "ratio", "borrowed")
    },
}
each_loop = pytest.mark.parametrize("name", LOOPS)
# The languages share the statements, and the compiler of Structured Text is slow.
IN_ST = ("split-range, shaped", "back-calculation", "multi-setpoint", "valve-position", "cascade")
each_target = pytest.mark.parametrize(
    ("name", "language"), [*((name, "c") for name in LOOPS), *((name, "st") for name in IN_ST)]
)


@cache
def loop(name):
    case, table, when = LOOPS[name]
    return Exported(case, table), when, round(when / case["step"])


def largest_move(us, first, samples=10):
    return np.abs(np.diff(us[:, first - 1 : first + samples])).max()


def ramps(us, first, name=""):
    """A bump is one move that dwarfs those after it. A derivative's filter must settle anew."""
    settling = 0.01 if "derivative_time" in LOOPS.get(name, (0, ()))[1] else 0
    return largest_move(us, first, 1) < 1.2 * largest_move(us, first + 1) + settling


@pytest.mark.sweep(3)
@each_target
def test_manual_mode_and_a_return_with_no_bump(name, language):
    law, when, first = loop(name)
    problem = law.case.problem
    chosen = problem.lower + law.spans * [0.35, 0.2, 0.15, 0.1][: len(law.names)]  # some oppose

    def operator(target, now):
        target["MANUAL"] = when <= now.time + 1e-9 < 3 * when
        if 2 * when <= now.time + 1e-9 < 3 * when:
            assert target["STATUS"] == 1
            for output, value in zip(law.names, chosen, strict=True):
                target[f"MAN_{output}"] = value

    (_, wanted, _), (_, ys, us) = law.simulated(), law.on(law.target(language), operator)
    assert np.ptp(us[:, first - 1 : 2 * first], axis=1).max() == 0
    assert problem.curved or us[:, 2 * first] * law.spans == pytest.approx(chosen)
    assert np.abs(ys[0, 3 * first] - wanted[0, -1]) > 0.5  # so that there is a bump to avoid
    assert largest_move(us, 3 * first, 1) < 1e-9
    assert ramps(us, 3 * first + 1)
    assert ys[0, -1] == pytest.approx(wanted[0, -1], abs=0.05)


@pytest.mark.sweep(3)
@each_loop
def test_it_starts_from_the_inputs_present_values(name):
    """They are those at which the loop settles, so nothing needs to move."""
    law, *_ = loop(name)
    settled, seen = law.target("c"), []
    law.on(settled, lambda _, now: seen.append(now))
    now, fresh = seen[-1], law.target("c")
    several = len(law.frame.outputs) > 1
    signals = (now.setpoints, now.measurements) if several else (now.setpoint, now.measurement)
    present = settled.step(*signals)
    for further in law.frame.further:
        fresh[further] = settled[further]
    for output, value in zip(law.names, present, strict=True):
        fresh[f"MAN_{output}"] = value
    fresh["MANUAL"] = True
    fresh.step(*signals)
    fresh["MANUAL"] = False
    us = np.array([fresh.step(*signals) for _ in range(300)])
    assert np.abs((present - law.case.problem.nominal) / law.spans).max() > 0.05
    assert np.abs((us - present) / law.spans).max() < 0.005


@pytest.mark.sweep(3)
@each_target
def test_a_new_setting_is_no_bump(name, language):
    law, when, first = loop(name)
    settings = [v.name for v in law.frame.code.variables.values() if v.role == Role.SETTING]
    usual = law.simulated(first + 200)[2]
    for prefixes in (("Kc",), ("Ti", "Td", "Slope", "Deadband", "Feedforward")):

        def engineer(target, now, prefixes=prefixes):
            for setting in settings if abs(now.time - when) < 1e-9 else ():
                target[setting] *= 0.5 if setting.startswith(prefixes) else 1

        us = law.on(law.target(language), engineer, first + 200)[2]
        assert largest_move(us, first, 1) < 2 * largest_move(usual, first)
        assert ramps(us, first + 1, name)
        assert np.abs(us - usual).max() > 1e-4


@pytest.mark.sweep(3)
@each_loop
def test_a_gain_that_changes_at_every_sample_still_controls(name):
    law, *_ = loop(name)
    gains = {v.name: v.value for v in law.frame.code.variables.values() if v.name.startswith("Kc")}

    def schedule(target, now):
        for setting, value in gains.items():
            target[setting] = value * (1 + 0.01 * math.sin(now.time))

    assert law.on(law.target("c"), schedule)[0] == pytest.approx(law.simulated()[0], rel=0.03)


@pytest.mark.sweep(3)
@each_target
def test_bad_values_hold_the_outputs_until_they_end(name, language):
    law, _, first = loop(name)
    faults = [math.nan, math.inf, -1e30, *[120.0] * bool(law.case.problem.outputs[0].range)]
    time = next(v for v in law.frame.code.variables.values() if v.name.startswith("Ti"))
    statuses = []

    def fail(target, now):
        statuses.append(target["STATUS"])
        k = round(now.time / law.case.experiment.step) - first
        target[time.name] = {40: 0.0, 41: math.nan, 42: -1.0}.get(k, time.value)
        return faults[k % len(faults)] if 0 <= k < 40 else None

    (_, wanted, _), (_, ys, us) = law.simulated(), law.on(law.target(language), fail)
    assert statuses[first : first + 45] == [0, *[2] * 40, 3, 3, 3, 0]
    assert largest_move(us, first, 44) < 1e-9
    assert ramps(us, first + 44, name)
    assert ys[0, -1] == pytest.approx(wanted[0, -1], abs=0.02)


@pytest.mark.parametrize("kind", ["split-range", "baton"])
def test_a_first_reading_is_no_kick_for_the_derivative(kind):
    target = Exported(CALM, {"type": kind, "derivative_time": 2}).target("c")
    assert target.step(35.0, 35.0) == pytest.approx([10, 0, 1, 0])


def test_a_ratio_follows_the_flow_that_was_sent():
    blocks = {
        "both": {"type": "baton", "measure": "T", "drives": ["waste", "steam"]},
        "share": {"type": "ratio", "flow": "waste", "ratio": 0.1, "drives": "water"},
        "off": {"type": "signal", "drives": "brine"},
    }
    case = changed(CALM, inputs__water__nominal=1.0, inputs__water__min=0)
    target = Exported(case, {"type": "structure", "blocks": blocks}).target("c")
    target["MANUAL"], target["MAN_steam"] = True, 15.0  # the law would use waste first
    present = target.step(40.0, 40.0)
    target["MANUAL"] = False
    for _ in range(3):
        assert target.step(40.0, 40.0) == pytest.approx(present, abs=0.3)


@pytest.mark.parametrize("kind", ["split-range", "baton"])
def test_a_bad_sample_leaves_an_active_override_as_it_is(kind):
    blocks = {"both": {"type": kind, "measure": "level", "drives": ["low", "pump"]}} | {
        name: BLOCKS["cascade"][name] for name in ("limit", "low")
    }
    case = changed(STEADY, duration=1200, outputs__level__setpoint=60)
    law = Exported(case, {"type": "structure", "blocks": blocks})
    _, ys, us = law.on(
        law.target("c"), lambda _, now: math.nan if 1000 < now.time < 1000.3 else None
    )
    assert ys[2, 9990] == pytest.approx(3.7, abs=0.01)
    assert np.ptp(us[:, 9990:], axis=1).max() < 1e-3


def test_a_thermostat_holds_for_a_bad_value_and_obeys_the_operator():
    target = Exported(VAT, {"type": "thermostat", "hysteresis": 1}).target("c")
    cold = [30, 50, 1, 0]
    assert [*target.step(40.0, 30.0)] == [*target.step(40.0, math.nan)] == cold
    target["MANUAL"], target["MAN_steam"], target["MAN_water"] = True, -5, math.nan
    assert [*target.step(40.0, 30.0)] == [30, 0, 1, 0]
    target["MANUAL"] = False
    assert [*target.step(40.0, 30.0)] == cold


@pytest.mark.sweep(1)
@pytest.mark.parametrize("kind", ["split-range", "baton", "multi-setpoint", "valve-position"])
def test_a_small_error_is_integrated_in_32_bits(kind):
    """Each step is under a tenth of the least that a plain sum could take up."""
    case = changed(VAT, step=5e-6, duration=1, disturbances__load__value=5)
    table = {"type": kind, "derivative_time": 0.5} | (
        {"offsets": {"waste": 0}} if "multi" in kind else {}
    )

    def moved(target):
        target["MANUAL"], target["MAN_waste"] = True, 21.0
        target.step(40.0, 40.0)
        target["MANUAL"] = False
        us = [target.step(40.0078125, 40.0)[0] for _ in range(3000)]
        return us[-1] - us[0]

    wanted, short = moved(Exported(case, table).target("c")), Exported(case, table, 32)
    assert 0 < wanted / 3000 < np.spacing(np.float32(21)) / 10
    for language in LANGUAGES:
        assert moved(short.target(language)) == pytest.approx(wanted, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["split-range", "baton"])
def test_with_32_bits_and_a_short_sample_the_offset_goes(kind):
    case = changed(CALM, step=0.002, duration=200)
    law = Exported(case, {"type": kind}, 32)
    files = C(law.frame.code).files()
    assert abs(law.on(InC(files, ("-O2",)))[1][0, -1] - 40) < 1e-5
    if kind == "split-range":  # as it does not with a plain sum
        dropped = "s->carry_integral = 0; s->resuming = !"
        plain = files | {"it_law.c": files["it_law.c"].replace("s->resuming = !", dropped)}
        assert abs(law.on(InC(plain))[1][0, -1] - 40) > 1e-4
