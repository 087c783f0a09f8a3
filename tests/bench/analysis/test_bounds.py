"""The bounds against closed forms, and against programmes over every step of the plant's grid."""

import tracemalloc
from types import SimpleNamespace

import control
import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

from bench.analysis.bounds import bounds, programme
from bench.loop.schedule import Schedule, Signal
from plants.dynamics.blocks import Block
from plants.dynamics.effect import Effect
from plants.dynamics.linear import LinearPlant
from plants.variables import Disturbance, Input, Output, Variables

lags = Effect.from_lags
FREE = Signal.constant(0.0)


def steps(before, *changes, interpolated=False):
    times, values = np.array(changes, dtype=float).T
    return Signal(before, times, values, interpolated)


def figures(plant, signals, step, n_steps, hours=1.0):
    rows, _ = bounds(plant, Schedule.of(signals, step, n_steps), step, hours)
    return {(row["objective"], row["kind"]): row["value"] for row in rows}


def one_input(effect, top=2.0, load=None, penalty=0.0):
    loads = (Disturbance("d"),) if load else ()
    variables = Variables((Input("u", 0.0, top, 0.0),), (Output("y", penalty=penalty),), loads)
    return LinearPlant.from_effects(variables, {(0, 0): effect} | ({(0, 1): load} if load else {}))


def first_order_iae(reach, lag, rise, early):
    """At full input from `early` before a setpoint step (late if negative), until y meets it."""
    arrival = -lag * np.log(1 - rise / reach)

    def area(t):
        return reach * (t + lag * np.expm1(-t / lag))

    return 2 * area(max(early, 0)) + rise * (arrival - early) - area(arrival)


@pytest.mark.parametrize("reach", [1.6, 4.0, 30.0])
@pytest.mark.parametrize("when", [0.0, 0.8, 25.0])
def test_setpoint_step_on_a_first_order_plant(reach, when):
    gain, lag, delay, rise = 2.5, 4.0, 0.7345, 1.5
    plant = one_input(lags(gain, [lag], delay=delay), top=reach / gain)
    found = figures(plant, [steps(0, (when, rise)), FREE], 0.002, 30_000)
    # The best plan is halfway up at the step, if the dead time lets it start early enough.
    early = min(-lag * np.log(1 - rise / 2 / reach), when - delay)
    expected = first_order_iae(reach, lag, rise, early)
    assert found["iae", "foresight"] == pytest.approx(expected, rel=0.01)
    expected = first_order_iae(reach, lag, rise, -delay)
    assert found["iae", "reaction"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("slope", [0.2, 20.0])
def test_setpoint_step_on_an_integrator(slope):
    plant = one_input(lags(slope / 2, delay=0.6, integrating=True))
    found = figures(plant, [steps(0, (100, 3)), FREE], 0.002, 150_000)
    assert found["iae", "foresight"] == pytest.approx(3**2 / (4 * slope), rel=0.01)
    assert found["iae", "reaction"] == pytest.approx(3 * 0.6 + 3**2 / (2 * slope), rel=0.01)


def test_a_load_is_met_as_it_shows():
    plant = one_input(lags(-3, delay=0.5), load=lags(1.5, delay=4))
    schedule = Schedule.of([FREE, steps(0, (20, 2)), FREE], 0.05, 2000)
    (foresight, reaction), notes = bounds(plant, schedule, 0.05, 1.0)
    assert (foresight["value"], foresight["grid_optimum"], notes) == (0, 0, [])
    assert reaction["value"] == pytest.approx(1.5 * 2 * 0.5, rel=1e-4)


def test_a_setpoint_step_may_come_before_any_load_could_show():
    plant = one_input(lags(3, delay=0.5), load=lags(-1.5, delay=4))
    found = figures(plant, [steps(0, (0, 1)), steps(0, (0, 2)), FREE], 0.05, 2000)
    assert found["iae", "foresight"] == pytest.approx(0.5, rel=1e-4)
    assert found["iae", "reaction"] == pytest.approx(0.5 + 1.5 * 2 * 0.5, rel=1e-4)


@pytest.mark.parametrize(("prices", "waited"), [((1, 2), 0.5), ((2, 1), 3.0)])
def test_a_step_finds_the_inputs_at_their_cheapest(prices, waited):
    """Only the input that is running can be turned down, and each has its own dead time."""
    inputs = tuple(Input(f"u{i}", 0.0, 2.0, 0.0, price) for i, price in enumerate(prices))
    effects = {(0, 0): lags(1, delay=0.5), (0, 1): lags(1, delay=3)}
    plant = LinearPlant.from_effects(Variables(inputs, (Output("y"),), ()), effects)
    signals = [steps(0, (10, 1), (50, 0)), *map(Signal.constant, prices)]
    assert figures(plant, signals, 0.05, 2000)["iae", "reaction"] == pytest.approx(0.5 + waited)


def test_an_error_that_the_limits_leave_counts_until_the_next_step():
    plant = one_input(lags(1, delay=0.5))
    found = figures(plant, [steps(0, (10, 3), (50, 1)), FREE], 0.05, 2000)
    assert found["iae", "reaction"] == pytest.approx(3 * 0.5 + 1 * 39.5 + 1 * 0.5)


def test_a_load_beyond_an_integrators_inputs_leaves_out_the_reaction_reference():
    plant = one_input(lags(1, integrating=True), load=lags(-1, integrating=True))
    rows, notes = bounds(plant, Schedule.of([FREE, steps(0, (5, 3)), FREE], 0.1, 200), 0.1, 1.0)
    assert [row["kind"] for row in rows] == ["foresight"]
    assert "cannot settle" in notes[0]


def mixed_plant(effects, time=1.0, size=1.0, span=1.0):
    inputs = (
        Input("up", 0.0, 2 * span, 0.5 * span, penalty=0.3 / span**2),
        Input("down", -span, 3 * span, 3 * span),
    )
    outputs = (Output("y", 5 * size, penalty=2 / size**2), Output("other", 1.0, penalty=9.0))
    variables = Variables(inputs, outputs, (Disturbance("d", 4.0),))
    if isinstance(effects, Block):
        return LinearPlant(variables, [effects])
    load = lags(0.8 * size, [3 * time], delay=0.43 * time)
    return LinearPlant.from_effects(variables, {(0, 2): load} | effects)


def mixed_signals(time=1.0, size=1.0, span=1.0, ramps=False):
    return [
        steps(5 * size, (4 * time, 7 * size), (21 * time, 4 * size)),
        steps(1, (9 * time, 3)),
        steps(4, (11 * time, 7), (16 * time, 1), interpolated=ramps),
        steps(0.7 / span, (8 * time, -0.4 / span), (29 * time, 2 / span), interpolated=ramps),
        Signal.constant(-0.2 / span),
    ]


def diffusion(cells):
    A = 30 * (np.eye(cells, k=1) + np.eye(cells, k=-1) - 2 * np.eye(cells))
    B, C = 60 * np.eye(cells)[:, [0, 3, cells - 1]], np.eye(cells)[[cells // 2, 0]]
    return Block.from_system(control.ss(A, B, C, 0), range(3), [0.25, 0, 1])


PLANTS = {
    "first order": {(0, 0): lags(2, [4], delay=0.55), (0, 1): lags(0.7, [2], delay=1)},
    "lags and a lead": {(0, 0): lags(2, [4, 1, 0.3]), (0, 1): lags(1, [3], [5], delay=0.27)},
    "inverse response": {(0, 0): lags(2, [3, 1], [-1.5]), (0, 1): lags(1, [2, 1], [-1])},
    "integrators": {
        (0, 0): lags(0.5, [1], delay=0.35, integrating=True),
        (0, 1): lags(0.2, integrating=True),
    },
    "pure dead time": {(0, 0): lags(0.9, delay=1.25), (0, 1): lags(0.3)},
    "oscillating": {(0, 0): Effect.from_polynomials([2], [1, 0.3, 1], 0.2)},
    "unstable elsewhere": {(0, 0): lags(2, [3]), (1, 1): Effect.from_polynomials([1], [1, -2])},
    "mildly unstable": {(0, 0): Effect.from_polynomials([2], [8, -1]), (0, 1): lags(1, [2])},
    "no input acts": {(1, 0): lags(2, [3])},
    "dead time beyond the run": {(0, 0): lags(2, [3], delay=50), (0, 1): lags(1, [2])},
    "many states": diffusion(20),
}


def optima_over_every_step(plant, schedule, step, hours):
    """The harness's scores, minimised directly over the plant's impulse responses."""
    n, inputs, output = schedule.n_steps, plant.variables.inputs, plant.variables.outputs[0]
    signals = schedule.at(np.arange(n)).T
    pulses = np.eye(3)[:, :, None] * (np.arange(n) == 0)
    G = [scipy.linalg.toeplitz(plant.respond(step, pulse)[0], np.zeros(n)) for pulse in pulses]
    u, e = cp.Variable((2, n)), cp.Variable(n)
    y = output.nominal + G[2] @ (signals[2] - plant.variables.disturbances[0].nominal)
    limits, cost = [], output.penalty * cp.sum_squares(e)
    for i, each in enumerate(inputs):
        y = y + G[i] @ (u[i] - each.nominal)
        limits += [u[i] >= each.min, u[i] <= each.max]
        cost += signals[3 + i] @ u[i] + each.penalty * cp.sum_squares(u[i] - each.nominal)
    return [
        cp.Problem(cp.Minimize(score), [*limits, e == signals[0] - y]).solve(solver=cp.CLARABEL)
        for score in (cp.norm1(e) * step, cost * step * hours)
    ]


@pytest.mark.sweep(3)
@pytest.mark.parametrize(("name", "ramps"), [(name, i % 2) for i, name in enumerate(PLANTS)])
def test_bounds_lie_just_below_the_optimum_over_every_step(name, ramps):
    plant, step, n_steps = mixed_plant(PLANTS[name]), 0.125, 240
    signals = mixed_signals(ramps=ramps)
    found = figures(plant, signals, step, n_steps, hours=1 / 60)
    optima = optima_over_every_step(plant, Schedule.of(signals, step, n_steps), step, 1 / 60)
    for objective, optimum in zip(("iae", "total_cost"), optima, strict=True):
        below = (optimum - found[objective, "foresight"]) / abs(optimum)
        assert -1e-6 < below < 0.005
    if ramps:
        assert ("iae", "reaction") not in found
    elif ("iae", "reaction") in found:
        assert found["iae", "reaction"] >= optima[0] * 0.995


def test_a_poor_solution_only_loosens_the_bound(monkeypatch):
    plant, signals = mixed_plant(PLANTS["first order"]), mixed_signals()
    good, solved = figures(plant, signals, 0.05, 600), programme._window

    def spoilt(*arguments):
        (plan, multipliers), states = solved(*arguments)
        return (plan / 2, 1.7 * multipliers), states

    monkeypatch.setattr(programme, "_window", spoilt)
    rows, notes = bounds(plant, Schedule.of(signals, 0.05, 600), 0.05, 1.0)
    assert rows[0]["value"] <= good["iae", "foresight"] * 1.001
    assert rows[-1]["value"] < good["total_cost", "foresight"]
    assert any("total_cost holds, but may be loose" in note for note in notes)


@pytest.mark.parametrize(("time", "size", "span"), [(3600, 1e-3, 1e4), (1e-3, 1e5, 1e-2)])
def test_units_do_not_matter(time, size, span):
    def scaled(time, size, span):
        effects = {
            (0, 0): lags(2 * size / span, [4 * time, time], delay=0.55 * time),
            (0, 1): lags(0.2 * size / span / time, delay=time, integrating=True),
        }
        plant, signals = mixed_plant(effects, time, size, span), mixed_signals(time, size, span)
        found = figures(plant, signals, 0.02 * time, 1500, hours=1 / time)
        return {key: v / (size * time if key[0] == "iae" else 1) for key, v in found.items()}

    assert scaled(time, size, span) == pytest.approx(scaled(1, 1, 1), rel=1e-3)


def test_windows_give_the_bound_of_one_programme(monkeypatch):
    plant, signals = mixed_plant(PLANTS["first order"]), mixed_signals(ramps=True)
    signals[2] = Signal(4, np.arange(200.0), 4 + 5 * np.sin(np.arange(200) / 3), True)
    whole = figures(plant, signals, 0.25, 800)
    monkeypatch.setattr(programme, "WINDOW", 150)
    assert figures(plant, signals, 0.25, 800) == pytest.approx(whole, rel=2e-3)


def test_a_long_run_holds_no_trajectory():
    plant, n_steps = one_input(lags(2, [400], delay=30)), 4_000_000
    figures(plant, [steps(0, (0, 1)), FREE], 1.0, 100)  # compiled off the count
    tracemalloc.start()
    found = figures(plant, [steps(0, (0, 1)), FREE], 1.0, n_steps)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found["iae", "foresight"] == pytest.approx(first_order_iae(4, 400, 1, -30), rel=0.01)
    assert peak < 2 * n_steps  # bytes


def test_the_same_figures_every_time_and_in_silence(capfd):
    runs = [figures(mixed_plant(PLANTS["integrators"]), mixed_signals(), 0.05, 600) for _ in "ab"]
    assert runs[0] == runs[1]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("n_steps", [1, 2, 500])
def test_a_quiet_run_costs_what_its_prices_allow(n_steps):
    plant = one_input(lags(2, [4], delay=0.3))
    assert figures(plant, [FREE, FREE], 0.1, n_steps) == {
        ("iae", "foresight"): 0,
        ("iae", "reaction"): 0,
    }
    paid = figures(plant, [FREE, Signal.constant(-3)], 0.1, n_steps, hours=0.5)
    assert paid["total_cost", "foresight"] == pytest.approx(-3 * 2 * 0.1 * n_steps * 0.5)


def test_an_unstable_plant_gets_a_note_instead():
    plant = one_input(Effect.from_polynomials([1], [2, -1]))
    rows, (note,) = bounds(plant, Schedule.of([steps(0, (1, 1)), FREE], 0.1, 2000), 0.1, 1.0)
    assert rows == []
    assert "unstable" in note


def test_too_many_steps_leave_out_the_reaction_reference():
    setpoint = steps(0, *((2 * i, i % 2) for i in range(1, 60)))
    schedule = Schedule.of([setpoint, FREE], 0.5, 260)
    (row,), (note,) = bounds(one_input(lags(2, [4])), schedule, 0.5, 1.0)
    assert row["kind"] == "foresight"
    assert "59 steps" in note


def test_a_solver_failure_is_a_note(monkeypatch):
    failed = SimpleNamespace(solve=lambda: SimpleNamespace(status="NumericalError"))
    monkeypatch.setattr("clarabel.DefaultSolver", lambda *_: failed)
    plant = one_input(lags(2, [4]), penalty=3.0)
    rows, notes = bounds(plant, Schedule.of([steps(0, (1, 1)), FREE], 0.1, 200), 0.1, 1.0)
    assert rows == []
    assert [("solver failed" in note) for note in notes] == [True] * 3
