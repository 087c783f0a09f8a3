"""The cooling cycle against CoolProp. Its physics is written out afresh, with none of the fits."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.optimize import minimize

import bench
from plants.models import r134a
from plants.ode.plant import NonlinearPlant

KELVIN = 273.15
WALL, EVAPORATOR, CAPACITIES = 0.1, 1.2, np.array([400, 60, 80])
LABELS = ["structure", "mpc", "mpc-gentle", "nonlinear-mpc"]
# The end of each stretch of the scenario, its ambient and load, and what should be active there.
REGIONS = [
    (120, 14, 5, {"T", "p.min"}),
    (320, 16, 11, {"compressor.max", "p.min"}),
    (520, 30, 8.5, {"compressor.max", "fan.max"}),
    (920, 41, 6, {"p.max", "fan.max"}),
    (1080, 30, 5, {"T", "fan.max"}),
    (1200, 20, 5, {"T", "p.min"}),
]


@cache
def coolprop():
    library = pytest.importorskip("CoolProp.CoolProp")  # collecting should not pay its seconds
    return library, library.AbstractState("HEOS", "R134a")


def fluid_at(pair, first, second):
    library, fluid = coolprop()
    fluid.update(getattr(library, f"{pair}_INPUTS"), first, second)
    return fluid


def saturated(temperature):
    """The pressure in bar, and the liquid's enthalpy."""
    fluid = fluid_at("QT", 0, temperature + KELVIN)
    return fluid.p() / 1e5, fluid.hmass() / 1e3


def compression(evaporating, condensing):
    """The suction's density and enthalpy, and the isentropic work."""
    low, high = saturated(evaporating)[0], saturated(condensing)[0]
    fluid = fluid_at("PT", low * 1e5, evaporating + 5 + KELVIN)
    density, suction = fluid.rhomass(), fluid.hmass() / 1e3
    fluid = fluid_at("PSmass", high * 1e5, fluid.smass())
    return density, suction, fluid.hmass() / 1e3 - suction


def refrigerant(evaporating, condensing, speed):
    """The evaporator's duty and the compressor's power."""
    (low, _), (high, liquid) = saturated(evaporating), saturated(condensing)
    density, suction, work = compression(evaporating, condensing)
    flow = 8e-5 * speed * density * (1.04 - 0.04 * (high / low) ** (1 / 1.1))
    return flow * (suction - liquid), flow * work / 0.65


def rejected(condensing, fan, ambient):
    """What the air carries off."""
    leaving = condensing - (condensing - ambient) * np.exp(-0.9 * (fan / 100) ** -0.4)
    return 0.02 * fan * (leaving - ambient)


def optimum(ambient, load):
    """The room as near 2 °C as the limits allow, and then the least power for the compressor."""
    scale = np.array([10, 10, 100, 100])

    @cache
    def steady(*scaled):
        room, condensing, speed, fan = scale * scaled
        gained = load + WALL * (ambient - room)
        cooling, power = refrigerant(room - gained / EVAPORATOR, condensing, speed)
        balances = cooling - gained, cooling + power - rejected(condensing, fan, ambient)
        return balances, saturated(condensing)[0], power

    def least(cost, start, room):
        best = minimize(
            cost,
            start,
            method="SLSQP",
            bounds=np.array([room, (25, 60), (25, 100), (15, 100)]) / scale[:, None],
            constraints=[
                {"type": "eq", "fun": lambda z: steady(*z)[0]},
                {"type": "ineq", "fun": lambda z: (steady(*z)[1] - 8, 14 - steady(*z)[1])},
            ],
            options={"ftol": 1e-8, "eps": 1e-5},
        )
        assert best.success, best.message
        return best.x

    best = least(lambda z: z[0], np.array([5, 40, 60, 60]) / scale, (2, 20))
    # A hair of room, lest the second problem have only one feasible point.
    best = least(lambda z: steady(*z)[2], best, (2, best[0] * scale[0] + 1e-4))
    room, _, speed, fan = best * scale
    return room, steady(*best)[1], speed, fan


@cache
def result():
    found = bench.run("cooling-cycle", only=LABELS, trajectories="full")
    assert found.ok, found.metrics.message.tolist()
    return found


def settled(label, end):
    table = result().trajectories["cooling-cycle"]
    return table[(table.controller == label) & (table.time < end - 1e-6)].iloc[-1]


@pytest.mark.slow
def test_the_fits_agree_with_coolprop_over_their_whole_range():
    for temperature in np.linspace(r134a.EVAPORATING[0], r134a.CONDENSING[1], 49):
        assert r134a.pressure(temperature) == pytest.approx(saturated(temperature)[0], rel=5e-5)
    for condensing in np.linspace(*r134a.CONDENSING, 17):
        liquid = saturated(condensing)[1]
        assert r134a.liquid_enthalpy(condensing) == pytest.approx(liquid, abs=0.01)
        for evaporating in np.linspace(r134a.EVAPORATING[0], r134a.EVAPORATING[1], 14):
            if evaporating < condensing:
                density, suction, work = compression(evaporating, condensing)
                assert r134a.suction_density(evaporating) == pytest.approx(density, rel=5e-5)
                assert r134a.suction_enthalpy(evaporating) == pytest.approx(suction, abs=0.01)
                fitted = r134a.isentropic_work(evaporating, condensing)
                assert fitted == pytest.approx(work, rel=3e-4)


@pytest.mark.parametrize(
    ("fit", "outside"),
    [
        (r134a.pressure, [[-40.1], [80.1], [np.nan]]),
        (r134a.liquid_enthalpy, [[-0.1], [80.1]]),
        (r134a.suction_enthalpy, [[-40.1], [25.1]]),
        (r134a.suction_density, [[-40.1], [25.1]]),
        (r134a.isentropic_work, [[-40.1, 30], [0, 80.1], [15, 14]]),
    ],
)
def test_a_fit_refuses_what_is_outside_its_range(fit, outside):
    for temperatures in outside:
        with pytest.raises(ValueError, match=r"fitted only|must be above"):
            fit(*temperatures)


def test_a_run_that_leaves_the_range_is_a_failed_row():
    hot = {"ambient": {"value": {"steps": [[1, 85]]}}}
    case = {"extends": "cooling-cycle", "duration": 30, "disturbances": hot}
    (row,) = bench.run(case, only=["structure"]).metrics.itertuples()
    assert row.status == "diverged"
    assert "fitted only" in row.message


def test_the_model_compiles():
    assert bench.load_case("cooling-cycle").experiment.plant.notes == []


@pytest.mark.slow
@pytest.mark.parametrize(("end", "ambient", "load"), [region[:3] for region in REGIONS])
def test_the_energy_balance_closes_at_steady_state(end, ambient, load):
    room, pressure, speed, fan = settled("structure", end)[["y:T", "y:p", "u:compressor", "u:fan"]]
    fluid = fluid_at("PQ", pressure * 1e5, 0)
    condensing, gained = fluid.T() - KELVIN, load + WALL * (ambient - room)
    cooling, power = refrigerant(room - gained / EVAPORATOR, condensing, speed)
    assert cooling == pytest.approx(gained, rel=1e-3)
    assert gained + power == pytest.approx(rejected(condensing, fan, ambient), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("sources", [(100, 40, 35, 11), (30, 100, 10, 1), (90, 20, 20, 2)])
def test_the_energy_balance_closes_over_a_transient(sources):
    speed, fan, ambient, load = sources
    delayed = bench.load_case("cooling-cycle").problem.plant
    stepper = NonlinearPlant(delayed.variables, delayed.equations.system).sampled(3 / 60)
    states = [stepper.state.copy()]
    for _ in range(60):
        stepper.advance(np.array(sources, float))
        states.append(stepper.state.copy())
    room, evaporating, condensing = np.transpose(states)
    cooling, power = np.vectorize(refrigerant)(evaporating, condensing, speed)
    gained = load + WALL * (ambient - room)
    stored = CAPACITIES * (states[-1] - states[0])
    # As a share of the change in stored energy, which is far less than what passes through.
    net = gained + power - rejected(condensing, fan, ambient)
    assert simpson(net, dx=3) == pytest.approx(stored.sum(), rel=1e-3)
    assert simpson(gained - cooling, dx=3) == pytest.approx(stored[:2].sum(), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("end", "ambient", "load", "active"), REGIONS)
def test_each_region_settles_at_the_optimum(end, ambient, load, active):
    room, pressure, speed, fan = best = optimum(ambient, load)
    slack = {"T": room - 2, "p.min": pressure - 8, "p.max": 14 - pressure}
    slack |= {"compressor.max": 100 - speed, "fan.max": 100 - fan}
    assert {name for name, left in slack.items() if left < 0.02} == active
    for label in LABELS:
        found = settled(label, end)
        assert found[["d:ambient", "d:load"]].tolist() == [ambient, load]
        found = found[["y:T", "y:p", "u:compressor", "u:fan"]].tolist()
        assert found == pytest.approx(best, rel=0.01), label


def test_a_borrowed_input_still_keeps_a_limit_that_outranks_the_borrower():
    """With its compressor at full speed, T borrows the fan, which would take p below p.min."""
    case = {"extends": "cooling-cycle", "switching": {"saturates": ["fan.max", "compressor.max"]}}
    run = bench.run(case, only="structure", trajectories="full").trajectories
    late = next(iter(run.values())).set_index("time").loc[310:319]
    assert late["u:compressor"].min() == 100
    assert late["y:p"].tolist() == pytest.approx([8] * len(late), abs=0.02)
