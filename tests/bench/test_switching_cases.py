"""The built-in switching cases settle where a steady-state optimisation says they should.

The steady states here are written out afresh, and share no code with the models.
"""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar

import bench


@cache
def result_of(name):
    # The nonlinear MPC is slow, and has tests of its own.
    labels = [it.label for it in bench.load_case(name).entrants if it.type != "nonlinear-mpc"]
    result = bench.run(name, only=labels, trajectories="full")
    assert result.ok, result.metrics.message.tolist()
    return result


def trajectory(result, label):
    (table,) = result.trajectories.values()
    return table[table.controller == label].set_index("time")


def settled(name, label, end):
    """The last sample before the scenario's next step."""
    own = trajectory(result_of(name), label)
    return own[own.index < end - 1e-6].iloc[-1]


def optimum(steady, setpoints, start, lower, upper):
    """The inputs that hold the first output, and bring the second as near as they then can."""
    start, setpoints = np.array(start), np.array(setpoints)
    best = minimize(
        lambda u: (steady(*u * start)[1] / setpoints[1] - 1) ** 2,
        np.ones(2),
        method="SLSQP",
        bounds=np.column_stack([lower / start, upper / start]),
        constraints={"type": "eq", "fun": lambda u: steady(*u * start)[0] / setpoints[0] - 1},
        options={"ftol": 1e-13, "maxiter": 300},
    )
    assert best.success, best.message
    return best.x * start, steady(*best.x * start)


def steady_mixer(air, methanol):
    return methanol / 32.04 / (methanol / 32.04 + air / 28.97), air + methanol


@pytest.mark.parametrize("label", ["A", "B-split-range", "B-valve-position", "mpc"])
@pytest.mark.parametrize(
    ("end", "wanted"), [(300, 27400), (800, 30000), (1100, 25000), (1600, 30000)]
)
def test_the_mixer_settles_at_the_optimum(label, end, wanted):
    most_air = 25800 * (0.95 if label == "B-valve-position" else 1)
    inputs, outputs = optimum(steady_mixer, [0.1, wanted], [23920, 2940], [1, 1], [most_air, 4000])
    found = settled("mixer", label, end)[["u:air", "u:methanol", "y:x", "y:F"]]
    assert found.tolist() == pytest.approx([*inputs, *outputs], rel=1e-4)


def test_the_mixer_meets_its_check_figures():
    result = result_of("mixer")
    finals = result.tables["outputs"].pivot(index="controller", columns="output", values="final")
    assert finals.x.tolist() == pytest.approx([0.10] * 4, abs=1e-6)
    assert finals.F[["A", "B-split-range"]].tolist() == pytest.approx([28970] * 2, rel=0.002)
    assert finals.F["B-valve-position"] == pytest.approx(27522, rel=0.002)
    assert result.trajectories["mixer"]["y:x"].min() > 0.08


def steady_cooler(water, feed, hot_in, cold_in):
    """Ten mixed cells. Each multiplies the gap between the two streams by the same factor."""
    hot, cold = 3.0 * feed, 4.2 * water
    factor = ((1 + 2.0 / cold) / (1 + 2.0 / hot)) ** 10
    return hot_in - (hot_in - cold_in) * (1 - factor) / (1 - factor * hot / cold), feed


COOLER_LOADS = [(900, 74, 20), (2000, 74, 26), (2800, 74, 20), (3600, 70, 20)]


@pytest.mark.parametrize("label", ["split-range", "valve-position", "mpc"])
@pytest.mark.parametrize(("end", "hot_in", "cold_in"), COOLER_LOADS)
def test_the_cooler_settles_at_the_optimum(label, end, hot_in, cold_in):
    upper = [4 * (0.95 if label == "valve-position" else 1), 3]
    inputs, outputs = optimum(
        lambda *u: steady_cooler(*u, hot_in, cold_in), [36, 3], [2.5, 3], [1, 1], upper
    )
    assert (outputs[1] < 2.9) == (cold_in == 26)
    found = settled("cooler", label, end)[["u:water", "u:feed", "y:T", "y:F"]]
    assert found.tolist() == pytest.approx([*inputs, *outputs], rel=1e-3)


def test_the_slides_mpc_keeps_its_move_limits_and_nears_the_least_of_its_own_cost():
    own = trajectory(result_of("cooler"), "mpc-slides")
    assert own["u:water"].diff().abs().max() == pytest.approx(0.1 * 4)
    assert own["u:feed"].diff().abs().max() <= 0.1 * 3 + 1e-9
    feed = minimize_scalar(
        lambda feed: (steady_cooler(4, feed, 74, 26)[0] - 36) ** 2 + 0.1 * (3 - feed) ** 2,
        bounds=(1, 3),
    ).x
    found = settled("cooler", "mpc-slides", 2000)[["u:water", "u:feed", "y:T"]]
    assert found.tolist() == pytest.approx([4, feed, steady_cooler(4, feed, 74, 26)[0]], rel=1e-3)
    assert found["y:T"] > 36


def steady_column(top, boilup, feed):
    """The reflux and the bottoms' fraction that go with a distillate's, stage by stage."""

    def ends(reflux):
        distillate = boilup - reflux
        bottom = (0.5 * feed - distillate * top) / (feed - distillate)
        x = bottom
        for stage in range(1, 41):
            vapour = boilup * 1.5 * x / (1 + 0.5 * x)
            below_feed = (vapour + (feed - distillate) * bottom) / (reflux + feed)
            x = np.clip(below_feed if stage < 21 else (vapour - distillate * top) / reflux, 0, 1)
        return x, bottom

    reflux = brentq(
        lambda reflux: ends(reflux)[0] - top, boilup - 0.505 * feed, boilup - 0.4 * feed
    )
    return reflux, ends(reflux)[1]


@pytest.mark.parametrize("label", ["structure", "mpc"])
@pytest.mark.parametrize(("end", "feed"), [(400, 1.15), (800, 1.3), (1200, 1.0)])
def test_the_column_settles_at_the_optimum(label, end, feed):
    boilup = minimize_scalar(
        lambda boilup: (steady_column(0.99, boilup, feed)[1] - 0.01) ** 2,
        bounds=(2.8 * feed, 3.9),
        options={"xatol": 1e-7},
    ).x
    reflux, bottom = steady_column(0.99, boilup, feed)
    assert (bottom > 0.02) == (feed == 1.3)
    found = settled("column", label, end)
    assert found[["u:L", "u:V"]].tolist() == pytest.approx([reflux, boilup], rel=1e-4)
    assert found[["y:xD", "y:xB"]].tolist() == pytest.approx([0.99, bottom], abs=1e-5)


LONGER = 360  # a multiple of every sample time


@pytest.mark.parametrize(
    ("name", "signal", "returns", "watched"),
    [
        ("mixer", ("outputs", "F", "setpoint"), 800, 100),
        ("cooler", ("disturbances", "water_temperature", "value"), 2000, 400),
        ("column", ("disturbances", "F", "value"), 800, 100),
    ],
)
def test_recovery_does_not_depend_on_how_long_saturation_lasted(name, signal, returns, watched):
    case = deepcopy(bench.load_case(name).definition)
    for table in [*case["outputs"].values(), *case.get("disturbances", {}).values()]:
        for given in (table.get("setpoint"), table.get("value")):
            for step in given["steps"] if isinstance(given, dict) else ():
                step[0] += LONGER * (step[0] >= returns)
    group, member, key = signal
    assert returns + LONGER in [time for time, _ in case[group][member][key]["steps"]]
    longer = bench.run(case | {"duration": returns + LONGER + watched}, trajectories="full")
    for label in case["controllers"]:
        for output, table in case["outputs"].items():
            usual = trajectory(result_of(name), label)[f"y:{output}"]
            usual = usual.loc[returns : returns + watched - 1e-6].to_numpy()
            late = trajectory(longer, label)[f"y:{output}"].loc[returns + LONGER :].to_numpy()
            assert np.abs(late - usual).max() < 0.1 * table["band"], (label, output)


def test_the_surge_tanks_selector_is_smooth_and_keeps_the_limits():
    tables = result_of("surge-tank").tables
    violation = tables["outputs"].set_index("controller").violation_peak
    roughness = tables["inputs"].set_index("controller").roughness
    # A critically damped loop peaks at 2 / e of the load over the gain, and the limit is 20 away.
    assert violation["slow-pi"] == pytest.approx(2 / np.e * 0.32 * 5 * 40 - 20, rel=0.02)
    assert violation["selector"] == violation["tight-pi"] == 0
    assert violation["mpc"] < 0.2
    assert max(roughness["selector"], roughness["mpc"]) < 0.2 * roughness["tight-pi"]


@pytest.mark.parametrize(("end", "ambient", "heat"), [(50400, 35, -4.5), (122400, -1, 7.0)])
def test_ventilation_is_the_last_resort_in_both_seasons(end, ambient, heat):
    def room(ventilation):
        return ambient + heat / (0.2 + ventilation)

    def found(label):
        return settled("ventilated-room", label, end)[["u:ventilation", "y:T"]].tolist()

    needed = brentq(lambda flow: room(flow) - 21, 0.05, 0.2)
    for label in ("split-range", "baton"):
        assert found(label) == pytest.approx([needed, 21], rel=1e-3)
    for label in ("full-ventilation", "mpc"):
        assert found(label) == pytest.approx([0.2, room(0.2)], rel=1e-3)
    backed_off = heat - 0.1 * (4 if heat > 0 else heat)
    assert found("valve-position") == pytest.approx(
        [backed_off / (21 - ambient) - 0.2, 21], rel=1e-3
    )

    def cost(flow):
        return 0.24 * (room(flow) - 21) ** 2 + 400 * (0.2 - flow) ** 2

    least = minimize_scalar(cost, bounds=(0.05, 0.2)).fun
    assert cost(found("trade-off")[0]) == pytest.approx(least, rel=0.005)


def test_the_mpc_never_aims_away_from_its_only_setpoint():
    # Its filter first overrates a load step. The worst error is the winter's, which lasts.
    peaks = result_of("ventilated-room").metrics.set_index("controller").peak_error
    assert peaks["mpc"] == pytest.approx(21 - (-1 + 7 / 0.4), abs=0.01)


@pytest.mark.parametrize("label", ["split-range", "baton"])
def test_ventilation_is_cut_only_while_the_cooler_or_both_heaters_are_spent(label):
    own = trajectory(result_of("ventilated-room"), label)
    cut = own[own["u:ventilation"] < 0.2 - 1e-9]
    summer, winter = cut["u:AC"] == 4.5, (cut["u:HW"] == 3) & (cut["u:EH"] == 4)
    assert (summer | winter).all()
    assert summer.any()
    assert winter.any()
