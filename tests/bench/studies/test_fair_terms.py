"""The terms on which a study compares controllers are those that the manual states."""

import numpy as np
import pytest
import scipy.stats

import bench
from bench.studies import tuning
from bench.studies.robustness import drawn
from controllers import Controller
from controllers.design.errors import SettingError
from controllers.split_range import SplitRange
from reports.page.context import provenance
from tests.support import entry_of, tank


def test_each_error_is_drawn_evenly_from_its_own_range_and_apart_from_the_others():
    sizes = {"gain": 0.1, "lag": 0.25, "delay": 0.4}
    case = bench.load_case(tank(uncertainty=sizes))

    def figures(experiment):
        paths = (experiment.plant.linear.path(0, source) for source in range(2))
        return np.ravel([(path.gain, path.slowest_lag, path.delay) for path in paths])

    samples = np.array([figures(drawn(case, case.experiment, 3, n)) for n in range(150)])
    shares = (samples / figures(case.experiment) - 1) / np.tile(list(sizes.values()), 2)
    for column in shares.T:
        assert scipy.stats.kstest(column, scipy.stats.uniform(-1, 2).cdf).pvalue > 0.005
    assert np.abs(np.corrcoef(shares.T) - np.eye(6)).max() < 0.3


def test_a_sensor_keeps_its_own_noise_in_a_study():
    sensor = {"noise": 0.37, "noise_period": 1.5}
    case = tank(outputs__T__sensor=sensor, uncertainty={"noise": 0.002})
    assert bench.robustness(case, 1, only="split-range").run["study"]["noise"] == {"T": sensor}


def test_of_several_seeds_none_wins_by_missing_the_limit():
    rows = [(5.0, False, 2.4), (9.0, True, 1.6), (7.0, True, 1.7)]
    searches = [
        {"tuning": [dict(zip(("score", "robust", "ms"), row, strict=True))]} for row in rows
    ]
    (best,) = tuning._best_of(searches)["tuning"]
    assert (best["score"], best["score_median"], best["score_worst"]) == (7, 9, np.inf)


def test_a_failed_design_does_not_move_a_controller_to_the_class_that_sees_less():
    class Measuring(SplitRange):
        def __init__(self, problem):
            if len(problem.inputs) > 2:
                raise SettingError("two inputs at most.")
            super().__init__(problem, feedforward=True)

    tables = bench.suite(plants=2, budget=1, controllers=[Measuring], only="Measuring").tables
    assert set(tables["leaderboard"]["sees"]) == {"disturbance"}


def test_a_controller_that_measures_the_loads_gets_no_forecast():
    class Peeking(Controller):
        sees = "disturbance"

        def step(self, now):
            return now.forecast([now.time + 30])[1][0]

    case, entry = entry_of(tank(), Peeking)
    assert 'declare sees = "forecast"' in entry.run(case.experiment).message


def test_the_cost_bound_is_met_by_an_input_that_stays_at_its_minimum():
    """For 200 min, 8 units cost 0.1 each per hour, and the demand charge is 0.7 for each."""
    case = tank(
        outputs__T__setpoint=40,
        disturbances=None,
        inputs__cool=None,
        inputs__heat__min=8,
        inputs__heat__nominal=8,
        inputs__heat__equipment={"demand_charge": {"price": 0.7, "window": 20}},
        outputs__T__penalty=0,
    )
    result = bench.run(case, only="split-range")
    bound = result.tables["bounds"].set_index("objective")["value"]["total_cost"]
    expected = 8 * 0.1 * 200 / 60 + 8 * 0.7
    assert (bound, result.metrics["total_cost"].item()) == pytest.approx((expected, expected), 1e-4)


def test_a_grid_that_moves_the_scores_is_named_and_a_fine_one_is_not():
    def warnings(step):
        result = bench.run(tank(step=step), only=["split-range"], trajectories="none")
        return str(result.run["cases"])

    assert "The grid moves the scores of split-range" in warnings(2)
    assert "The grid moves" not in warnings(0.02)


def test_a_reports_provenance_has_the_versions_and_no_column_titles():
    facts = provenance(bench.run(tank(), only=["split-range"], trajectories="none").run)
    assert "numpy" in facts["Versions"]
    assert "IAE" not in str(facts)
