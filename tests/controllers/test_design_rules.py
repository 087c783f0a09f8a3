"""SIMC, the margins, and automatic design on random plants in any units."""

import control
import numpy as np
import pytest

import bench
from tests.support import PI_STRUCTURES, changed, entry_of, random_plant, tank, trace


def tuning_of(effect, **keys):
    inputs = {"u": {"min": -1, "max": 1, "effect": {"y": effect}}}
    case = {"time_unit": "s", "duration": 100, "outputs": {"y": {}}, "inputs": inputs, **keys}
    return bench.design_sheet(case, only="split-range")["tuning"]["u"]


# Table 4 of Skogestad, J. Process Control 13 (2003).
@pytest.mark.parametrize(
    ("effect", "gain", "integral_time", "ms"),
    [
        ({"gain": 1, "lag": [1, 0.2]}, 5.5, 0.8, 1.56),
        ({"gain": 2, "lead": 15, "lag": [20, 1, 0.1, 0.1]}, 2.33, 1.05, 1.55),
        ({"gain": 1, "lag": [1, 1, 1, 1]}, 0.3, 1.5, 1.46),
        ({"num": [1], "den": [1, 4, 6, 4, 1]}, 0.3, 1.5, 1.46),
        ({"gain": 1, "lead": 2, "lag": [10, 0.5], "delay": 1}, 2.88, 4.5, 1.74),
        ({"num": [2, 1], "den": [5, 10.5, 1], "delay": 1}, 2.88, 4.5, 1.74),
        (
            {"gain": 1, "integrating": True, "lead": [0.17] * 2, "lag": [1, 1, 0.028]},
            0.296,
            13.5,
            1.48,
        ),
    ],
)
def test_simc_meets_the_published_rows(effect, gain, integral_time, ms):
    pi = tuning_of(effect)
    assert (pi["gain"], pi["integral_time"]) == pytest.approx((gain, integral_time), rel=0.02)
    assert pi["ms"] == pytest.approx(ms, abs=0.02)


def test_an_integrator_and_an_inverse_response_follow_the_rules():
    pi = tuning_of({"gain": -0.2, "integrating": True, "delay": 3})
    assert (pi["gain"], pi["integral_time"]) == pytest.approx((-1 / (0.2 * 6), 24))
    pi = tuning_of({"gain": 4, "lag": 30, "lead": -2, "delay": 3})
    assert (pi["gain"], pi["integral_time"]) == pytest.approx((30 / (4 * 10), 30))


def test_margins_meet_the_closed_form_with_dead_time():
    # With τI = τ the loop is exp(−θ s) / (2 θ s).
    pi = tuning_of({"gain": 2.5, "lag": 7, "delay": 3})
    assert pi["gain_margin"] == pytest.approx(np.pi, rel=1e-3)
    assert pi["phase_margin"] == pytest.approx(90 - np.degrees(0.5), abs=0.02)
    assert pi["integral_gain"] == pytest.approx(1 / (2.5 * 6))


def test_margins_agree_with_python_control_without_dead_time():
    pi = tuning_of({"gain": 3, "lag": [5, 2, 0.7]})
    s = control.tf("s")
    loop = (pi["gain"] + pi["integral_gain"] / s) * 3 / ((5 * s + 1) * (2 * s + 1) * (0.7 * s + 1))
    gain, phase, distance, *_ = control.stability_margins(loop)
    assert (pi["gain_margin"], pi["phase_margin"], pi["ms"]) == pytest.approx(
        (gain, phase, 1 / distance), rel=2e-3
    )


def test_an_unstable_loop_has_no_ms():
    effect = {"gain": 2.5, "lag": 7, "delay": 3}
    assert tuning_of(effect, tuning={"u": {"gain": 2, "integral_time": 7}})["ms"] is None


@pytest.mark.parametrize(
    ("effect", "reason"),
    [
        ({"num": [1], "den": [5, -1], "delay": 6}, "is unstable"),
        ({"gain": 0, "lag": 3}, "has zero gain"),
    ],
)
def test_where_no_rule_applies_the_setting_is_asked_for(effect, reason):
    failure = entry_of(tank(inputs__heat__effect__T=effect), "split-range")[1].failure
    assert failure.status == "undesigned"
    assert reason in failure.message
    assert "tuning.heat.gain" in failure.message


def test_an_unstable_plant_runs_with_the_tuning_it_was_given():
    unstable = {"num": [0.2], "den": [20, -1], "delay": 0.5}
    case = tank(inputs__heat__effect__T=unstable, inputs__heat__nominal=25, outputs__T__setpoint=41)
    case = changed(case, inputs__cool=None, disturbances=None)
    result = bench.run(
        case | {"tuning": {"heat": {"gain": 40, "integral_time": 12}}}, only=["split-range"]
    )
    assert result.metrics.set_index("controller")["status"]["split-range"] == "ok"
    assert result.tables["outputs"].set_index("controller").loc[
        "split-range", "final"
    ] == pytest.approx(41)


@pytest.mark.sweep(10)
@pytest.mark.parametrize("seed", range(50))
def test_automatic_designs_settle(seed):
    case = random_plant(seed)
    load, loaded = abs(case["disturbances"]["d"]["value"]["steps"][0][1]), bench.load_case(case)
    for label in PI_STRUCTURES:
        row, signals = trace(loaded, label)
        last = slice(-len(signals["time"]) // 10, None)
        if label == "multi-setpoint":
            assert row["flags"] == "fighting" or np.ptp(signals["y:y"][last]) < 0.01 * load
        else:
            assert np.abs(signals["y:y"] - signals["r:y"])[last].max() < 0.01 * load, label


def in_other_units(case, unit, time, per_input, per_output):
    case = changed(case, time_unit=unit, duration=case["duration"] * time)
    y, d = case["outputs"]["y"], case["disturbances"]["d"]
    y |= {"nominal": y["nominal"] * per_output, "penalty": y["penalty"] / per_output**2}
    d["value"]["steps"][0][0] *= time
    for source in (*case["inputs"].values(), d):
        effect = source["effect"]["y"]
        effect |= {key: effect[key] * time for key in ("lag", "delay")}
        effect["gain"] *= per_output / (1 if source is d else per_input)
    for u in case["inputs"].values():
        u |= {key: u[key] * per_input for key in ("min", "max", "nominal")}
        u["price"] /= per_input
    return case


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("units", [("s", 60, 1e3, 1), ("h", 1 / 60, 1e-3, 1e4)])
def test_other_units_give_the_same_costs(seed, units):
    case = random_plant(seed, loops=8)
    other = bench.load_case(in_other_units(case, *units))
    for label in [*PI_STRUCTURES, "mpc"]:
        ours, theirs = trace(case, label)[0], trace(other, label)[0]
        for cost in ("energy_cost", "comfort_cost"):
            assert theirs[cost] == pytest.approx(ours[cost], rel=1e-4), label


@pytest.mark.parametrize("form", [{"integrating": True}, {}])
def test_a_plant_with_no_time_scale_gives_the_mpc_the_same_one_as_the_pi(form):
    case = tank(
        inputs__heat__effect__T={"gain": 0.2, **form},
        inputs__cool__effect__T={"gain": -3, **form},
        disturbances__load__effect__T={"gain": 0.1, **form},
    )
    result = bench.run(case, only=["baton-reset", "mpc"])
    baton, mpc = result.metrics["iae"]
    assert mpc < 2 * baton
    assert "follows the grid" in result.run["cases"][0]["controllers"][0]["notes"][0]


def test_the_dead_time_of_an_unmeasured_load_leaves_the_mpcs_design_alone():
    near, far = (
        tank(disturbances__load__effect__T__delay=delay, disturbances__load__value=5)
        for delay in (3, 900)
    )
    assert trace(far, "mpc")[0]["iae"] == pytest.approx(trace(near, "mpc")[0]["iae"])


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ({"type": "mpc", "output_weight": 5}, "alone changes nothing"),
        ({"type": "baton", "tracking_gain": 1}, "no effect"),
        ({"type": "baton", "antiwindup": "back-calculation", "tracking_gain": 50}, "its most"),
        ({"type": "split-range"}, 'matching = "fast"'),
    ],
)
def test_a_setting_that_does_not_do_what_it_seems_to_gets_a_note(settings, note):
    case = tank(inputs__cool__effect__T={"gain": -3, "lag": 0.2, "delay": 1})
    assert note in " ".join(entry_of(case, settings)[1].controller.notes)
