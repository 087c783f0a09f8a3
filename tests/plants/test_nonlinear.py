"""Nonlinear plants, against solve_ivp, closed forms and the exact linear plant."""

import cloudpickle
import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bench import load_case
from plants.dynamics.blocks import Block
from plants.dynamics.linear import LinearPlant
from plants.dynamics.mismatch import Mismatch
from plants.errors import ModelError
from plants.ode.plant import TOLERANCE, NonlinearPlant
from plants.variables import Disturbance, Input, Output, Variables

TANK = Variables((Input("q", 0.0, 6.0, 3.0),), (Output("h", 4.0),), (Disturbance("leak", 0.0),))


def tank(**options):
    """2.5 dh/dt = q − leak − 1.5 √h"""
    options = {"inputs": ["q", "leak"], "outputs": ["h"], "states": 1} | options
    return control.nlsys(lambda t, x, u, p: (u[0] - u[1] - 1.5 * np.sqrt(x)) / 2.5, None, **options)


def moves(variables, n_steps, seed=1):
    """Each source jumps every few steps, by up to 15 % of its range or size."""
    spans = [u.max - u.min for u in variables.inputs]
    spans += [d.nominal or 1.0 for d in variables.disturbances]
    jumps = np.random.default_rng(seed).uniform(-0.15, 0.15, (n_steps, len(spans))) * spans
    sources = variables.source_nominals + jumps[np.arange(n_steps) // 4]
    for column, u in enumerate(variables.inputs):
        sources[:, column] = sources[:, column].clip(u.min, u.max)
    return sources


def response(plant, step, sources):
    stepper = plant.sampled(step)
    return np.array([stepper.advance(row) for row in sources])


def error_against_solve_ivp(plant, step, sources, method="DOP853"):
    """The largest error in any state, as a share of that state's largest size."""
    system, stepper = plant.equations.system, plant.sampled(step)
    exact, found = [plant.rest.state], [plant.rest.state]
    for row in sources:
        stepper.advance(row)
        found.append(stepper.state.copy())
        tight = solve_ivp(
            system.dynamics, (0, step), exact[-1], method, args=(row,), rtol=1e-11, atol=1e-14
        )
        exact.append(tight.y[:, -1])
    return (np.abs(np.subtract(found, exact)) / np.abs(exact).max(axis=0)).max()


@pytest.mark.sweep(1)
@pytest.mark.parametrize("name", ["mixer", "cooler", "column", "ventilated-room", "cooling-cycle"])
def test_the_built_in_models_are_integrated_to_the_stated_accuracy(name):
    problem = load_case(name).problem
    variables = problem.plant.variables
    plant = NonlinearPlant(variables, problem.plant.equations.system)
    assert error_against_solve_ivp(plant, problem.sample_time, moves(variables, 80)) < TOLERANCE


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
def test_the_error_follows_the_tolerance(tolerance):
    plant = NonlinearPlant(TANK, tank(), tolerance=tolerance)
    assert 1e-4 * tolerance < error_against_solve_ivp(plant, 7.0, moves(TANK, 20)) < tolerance


def test_a_stiff_model_is_accurate_and_cheap():
    calls = []

    def rates(t, x, u, p):
        calls.append(t)
        return [1e7 * (u[0] ** 2 - x[0]), (np.sqrt(x[0]) - x[1]) / 3]

    system = control.nlsys(rates, lambda t, x, u, p: x[1:], inputs=1, outputs=1, states=2)
    plant = NonlinearPlant(Variables((Input("u", 1, 4, 2),), (Output("y", 2),)), system)
    calls.clear()
    y = response(plant, 0.5, np.full((10, 1), 3.0)).ravel()
    # The fast state follows at once, which leaves one lag. An explicit method would need 1e7 calls.
    assert y == pytest.approx(3 - np.exp(-0.5 * np.arange(1, 11) / 3), abs=3 * TOLERANCE)
    assert len(calls) < 5000


def test_a_compiled_stiff_model_is_accurate_without_python(monkeypatch):
    def rates(t, x, u, p):
        reaction = 2e5 * (x[0] ** 2 - x[1] * x[2])
        return u[0] - x[0] - 2 * reaction, reaction - (x[1] - 2) / 3, 40 * (x[0] - x[2])

    system = control.nlsys(rates, lambda t, x, u, p: x[1], inputs=1, outputs=1, states=3)
    variables = Variables((Input("u", 1, 4, 2),), (Output("y", 2),))
    plant = NonlinearPlant(variables, system, initial_state=[2, 2, 2])
    monkeypatch.setattr("plants.ode.integrator.lsoda", None)
    assert error_against_solve_ivp(plant, 0.5, moves(variables, 12), "LSODA") < TOLERANCE


@pytest.mark.parametrize("delays", [(0, 0), (0.8, 0), (1.0, 0.3), (0.1, 2.4)])
@pytest.mark.parametrize("wrong", [False, True])
def test_dead_times_and_plant_errors_act_as_in_a_linear_plant(delays, wrong):
    A, B = np.array([[-0.7, 0.0], [0.4, 0.0]]), np.array([[1.3, 0.0], [0.0, -0.6]])
    C, D = np.array([[0.5, 2.0]]), np.array([[0.2, -0.3]])
    system = control.nlsys(
        lambda t, x, u, p: A @ x + B @ (u - [3, 0]),
        lambda t, x, u, p: 4 + C @ x + D @ (u - [3, 0]),
        inputs=2,
        outputs=1,
        states=2,
    )
    plant = NonlinearPlant(TANK, system, delays=delays)
    linear = LinearPlant(TANK, [Block.from_system(control.ss(A, B, C, D), [0, 1], delays)])
    if wrong:
        mismatch = Mismatch(np.array([1.2, 0.9]), np.array([1.4, 1.1]), np.array([0.8, 1.3]))
        plant, linear = plant.perturbed(mismatch), linear.perturbed(mismatch)
    sources = moves(TANK, 41)
    exact = 4 + linear.respond(0.4, (sources - [3, 0]).T)[0, 1:]
    assert response(plant, 0.4, sources)[:-1, 0] == pytest.approx(exact, abs=1e-5)
    assert 4 + plant.linear.respond(0.4, (sources - [3, 0]).T)[0, 1:] == pytest.approx(exact)


def test_the_linearisation_matches_the_closed_form():
    plant = NonlinearPlant(TANK, tank())  # from the guess h = 0, where the slope is infinite
    assert plant.rest.state == pytest.approx([4.0])
    path = plant.linear.path(0, 0)
    assert path.gain == pytest.approx(2 * np.sqrt(4) / 1.5, rel=1e-8)
    assert path.slowest_lag == pytest.approx(2.5 * path.gain, rel=1e-8)


def test_an_input_at_its_limit_is_linearised_from_inside():
    system = control.nlsys(lambda t, x, u, p: 3 * max(u[0], 0) - x, None, inputs=1, states=1)
    plant = NonlinearPlant(Variables((Input("u", 0, 2, 0),), (Output("y", 0),)), system)
    assert plant.linear.path(0, 0).gain == pytest.approx(3)


def test_signals_are_matched_by_name():
    swapped = control.nlsys(
        lambda t, x, u, p: (u[1] - u[0] - 1.5 * np.sqrt(x)) / 2.5,
        lambda t, x, u, p: [-1.0, x[0]],
        inputs=["leak", "q"],
        outputs=["spare", "h"],
        states=1,
    )
    sources = moves(TANK, 12)
    found, expected = (response(NonlinearPlant(TANK, s), 1.0, sources) for s in (swapped, tank()))
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("level", [-1.0, 0.0, 1.0])
def test_the_nominal_output_chooses_among_steady_states(level):
    system = control.nlsys(lambda t, x, u, p: x - x**3 + u, None, inputs=1, states=1)
    variables = Variables((Input("u", -1, 1, 0),), (Output("y", level),))
    plant = NonlinearPlant(variables, system, initial_state=[0.9])
    assert plant.rest.state == pytest.approx([level], abs=1e-9)


def test_an_integrator_starts_at_its_nominal_output():
    cone = control.nlsys(lambda t, x, u, p: (u[0] - 3 - u[1]) / x**2, None, inputs=2, states=1)
    plant = NonlinearPlant(TANK, cone)
    assert plant.rest.state == pytest.approx([4.0])
    assert (plant.linear.path(0, 0).integrators, plant.linear.path(0, 0).gain) == (
        1,
        pytest.approx(1 / 16),
    )


def test_a_static_model_and_an_interconnected_one_work():
    valve = control.nlsys(None, lambda t, x, u, p: u[0] ** 2 / 2.25 - u[1], inputs=2, outputs=1)
    static = NonlinearPlant(TANK, valve)
    assert response(static, 1.0, [[1.5, 0.25]]) == pytest.approx(np.array([[0.75]]))
    lag = control.ss(-0.5, 0.5, 1, 0, inputs="y[0]", outputs="h")
    lagged = NonlinearPlant(
        TANK, control.interconnect([valve, lag], inputs=["u[0]", "u[1]"], outputs="h")
    )
    assert response(lagged, 1.0, [[1.5, 0.0]])[0] == pytest.approx([1 + 3 * np.exp(-0.5)])


@pytest.mark.parametrize("name", ["mixer", "column"])
def test_a_pickled_plant_runs_the_same(name):
    plant = load_case(name).problem.plant
    sources, copy = moves(plant.variables, 8), cloudpickle.loads(cloudpickle.dumps(plant))
    assert np.array_equal(response(copy, 1.0, sources), response(plant, 1.0, sources))


def model(update, **options):
    return control.nlsys(update, None, **{"inputs": 2, "outputs": 1, "states": 1} | options)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (control.tf(1, [1, 1]), {}, "control.nlsys"),
        (tank(dt=1), {}, "discrete"),
        (tank(inputs=3), {}, r"3 input\(s\), but the case has 2"),
        (tank(inputs=["flow", "leak"]), {}, "no input 'q'.*flow, leak"),
        (tank(inputs=["q", "leak", "rain"]), {}, "nothing feeds the model's input 'rain'"),
        (tank(outputs=["level"]), {}, "no output 'h'"),
        (tank(), {"initial_state": [1, 2]}, r"initial_state has 2 value\(s\)"),
        (tank(), {"delays": [1]}, "each of q, leak"),
        (tank(), {"tolerance": 0.5}, "tolerance = 0.5"),
        (model(lambda t, x, u, p: [1.0, 2.0]), {}, "one derivative for each state"),
        (model(lambda t, x, u, p: p["area"]), {}, "raised KeyError"),
        (model(lambda t, x, u, p: u[0] + x**2), {}, "no steady state"),
        (model(lambda t, x, u, p: u[0] - x), {}, r"rests at h = 3, .*nominal = 4\. Use 3"),
    ],
)
def test_a_faulty_model_is_refused(system, options, message):
    with pytest.raises(ModelError, match=message):
        NonlinearPlant(TANK, system, **options)


def test_a_state_that_escapes_in_finite_time_is_reported():
    plant = NonlinearPlant(
        TANK, model(lambda t, x, u, p: (x - 4) ** 2 + u[0] - 3), initial_state=[4]
    )
    # x − 4 = tan t
    with pytest.raises(ModelError, match=r"past time 1\.5,"):
        response(plant, 0.5, np.tile([4.0, 0.0], (9, 1)))


def test_leaving_the_models_range_is_reported():
    with pytest.raises(ModelError, match=r"past time \d.*q = 0, leak = 2"):
        response(NonlinearPlant(TANK, tank()), 1.0, np.tile([0.0, 2.0], (20, 1)))
