"""The built-in nonlinear models, against published figures and closed forms."""

import numpy as np
import pytest

from bench import load_case
from plants.models.cooler import cooler

UA, HOT_CAPACITY, WATER_CAPACITY = 20.0, 3.0, 4.2


def rest_outputs(name):
    plant = load_case(name).problem.plant
    return plant.equations.outputs(plant.rest.state, plant.variables.source_nominals)


def test_the_mixers_nominal_flows_give_the_published_point():
    assert rest_outputs("mixer") == pytest.approx([0.10, 26860], rel=2e-4)


def test_the_columns_nominal_flows_give_the_published_purities():
    assert rest_outputs("column") == pytest.approx([0.99, 0.01], abs=1e-4)


def test_the_column_conserves_its_light_component():
    system = load_case("column").problem.plant.equations.system
    random = np.random.default_rng(2)
    x, holdup = random.uniform(0.05, 0.95, 41), random.uniform(0.48, 0.52, 41)
    rates = system.dynamics(0, np.append(x, holdup), [2.9, 3.3, 1.2, 0.4])
    bottoms, distillate = 0.5 + 10 * (holdup[[0, -1]] - 0.5)
    assert rates[41:].sum() == pytest.approx(1.2 - bottoms - distillate)
    stored = holdup @ rates[:41] + x @ rates[41:]
    assert stored == pytest.approx(1.2 * 0.4 - bottoms * x[0] - distillate * x[-1])


def steady_cooler(cells, water, feed):
    """The two outlet temperatures. At fixed flows the temperatures obey a linear equation."""
    system, sources = cooler(cells), np.array([water, feed, 70.0, 20.0])

    def rates(temperatures):
        return system.dynamics(0, np.append(temperatures, [water, feed]), sources)[:-2]

    offset = rates(np.zeros(2 * cells))
    matrix = np.column_stack([rates(unit) - offset for unit in np.eye(2 * cells)])
    state = np.append(np.linalg.solve(matrix, -offset), [water, feed])
    return system.output(0, state, sources)[[0, 2]]


@pytest.mark.parametrize(("water", "feed"), [(2.5, 3.0), (1.2, 2.8), (4.0, 1.5)])
def test_the_coolers_energy_balance_closes_at_steady_state(water, feed):
    hot, cold = steady_cooler(10, water, feed)
    taken = water * WATER_CAPACITY * (cold - 20)
    assert feed * HOT_CAPACITY * (70 - hot) == pytest.approx(taken, rel=1e-10)


def test_the_coolers_energy_balance_closes_in_a_transient():
    temperatures = np.random.default_rng(3).uniform(20, 70, 14)
    system = cooler(7, hot_mass=63.0, water_mass=140.0)
    rates = system.dynamics(0, np.append(temperatures, [1.7, 2.2]), [3.0, 3.0, 72.0, 18.0])
    stored = 9 * HOT_CAPACITY * rates[:7].sum() + 20 * WATER_CAPACITY * rates[7:14].sum()
    hot_in = 2.2 * HOT_CAPACITY * (72 - temperatures[6])
    assert stored == pytest.approx(hot_in + 1.7 * WATER_CAPACITY * (18 - temperatures[7]))


@pytest.mark.parametrize(("water", "feed"), [(2.5, 3.0), (1.2, 2.8)])
def test_many_cells_approach_the_counter_current_effectiveness(water, feed):
    least, most = sorted((water * WATER_CAPACITY, feed * HOT_CAPACITY))
    decay = np.exp(-UA / least * (1 - least / most))
    exact = (1 - decay) / (1 - least / most * decay)
    shortfalls = [
        exact - feed * HOT_CAPACITY * (70 - steady_cooler(cells, water, feed)[0]) / (least * 50)
        for cells in (10, 100, 400)
    ]
    assert 0 < shortfalls[2] < 0.002 * exact
    assert shortfalls[1] == pytest.approx(4 * shortfalls[2], rel=0.02)  # first order in the cells
    assert shortfalls[0] > 8 * shortfalls[1]


@pytest.mark.parametrize(("ambient", "sign"), [(35.0, 1), (21.0, 0), (-1.0, -1)])
def test_the_ventilations_effect_changes_sign_with_the_season(ambient, sign):
    system = load_case("ventilated-room").problem.plant.equations.system
    more, less = (system.dynamics(0, [21, 21], [0, 0, 0, flow, ambient])[0] for flow in (0.2, 0.1))
    assert np.sign(more - less) == sign
    assert more == pytest.approx(0.4 * (ambient - 21) / 180)  # the paper's α over m · Cp
