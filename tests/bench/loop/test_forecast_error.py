"""A forecast's error: its statistics, against their formulas, and who gets it."""

import numpy as np
import pytest

import bench
from bench.analysis.stability.cycles import find_cycle
from bench.analysis.stability.sensitivity import Sensitivity
from bench.loop.forecast import forecast_of
from bench.studies.comparison import bounds_of
from bench.studies.robustness import drawn
from controllers import Controller
from tests.bench.tools.audit.trends import ROOM, made_up
from tests.support import TANK, changed, entry_of, tank, trace

SD, TIME = 1.7, 12.0
MPC = {"type": "economic-mpc", "sees": "forecast", "sample_time": 2, "horizon": 20}
EFFICIENCY = {"efficiency": {"by": "load", "points": [[0, 1.5], [20, 4.0]]}}


def erring(sd=SD, time=TIME, **changes):
    return tank(disturbances__load__forecast_error={"sd": sd, "time": time}, **changes)


def forecasts(source, leads, sample_time=1.0, experiment=None):
    """As a controller gets them: the loads and the prices, by sample and lead, and today's."""
    samples = []

    class Keeper(Controller):
        sees = "forecast"

        def step(self, now):
            samples.append(now)
            return now.previous

    case, entry = entry_of(source, {"type": Keeper, "sample_time": sample_time})
    assert entry.run(experiment or case.experiment).status == "ok"
    # Asked after the run: a sample that is kept keeps its own forecast.
    loads, prices = zip(*(now.forecast(now.time + np.array(leads)) for now in samples), strict=True)
    return np.array(loads)[..., 0], np.array(prices), np.array([s.disturbances[0] for s in samples])


def test_size_correlation_and_revisions():
    leads = np.array([0, 0.25, 3, 12, 60, 66, 72, 96])
    case = erring(duration=400_000, disturbances__load__value=None)
    forecast = forecast_of(bench.load_case(case).experiment)
    starts = np.arange(2500) * 150.0  # far enough apart to be independent

    def errors(since):
        return np.array(
            [forecast.issued(round(4 * (t + since)))(t + leads)[0][:, 0] - 5 for t in starts]
        )

    first, later = errors(0), errors(6)
    assert not first[:, 0].any()
    size = SD * np.sqrt(1 - np.exp(-2 * leads / TIME))
    assert first.std(0) == pytest.approx(size, rel=0.05)
    assert np.all(np.abs(first.mean(0)) <= 0.07 * size)
    assert np.mean(np.abs(first[:, -1]) > 2 * SD) == pytest.approx(0.0455, abs=0.013)
    correlation = np.corrcoef(first[:, 4:].T)[0]
    assert correlation == pytest.approx(np.exp(-(leads[4:] - 60) / TIME), abs=0.06)
    # Six minutes on, a forecast has only lost error: its revision says nothing of what remains.
    revision = first[:, 3] - later[:, 3]
    assert later[:, 3].std() == pytest.approx(SD * np.sqrt(1 - np.exp(-1)), rel=0.05)
    assert revision.var() == pytest.approx(SD**2 * (np.exp(-1) - np.exp(-2)), rel=0.1)
    assert abs(np.corrcoef(revision, later[:, 3])[0, 1]) < 0.06
    assert not later[:, :3].any()


def test_it_is_the_same_at_any_sample_time_horizon_and_grid():
    loads, _, today = forecasts(erring(), [0, 5, 30])
    assert np.array_equal(loads[:, 0], today)
    assert np.ptp(loads[:50, 2]) > 1
    assert np.array_equal(forecasts(erring(), [30], 4.0)[0][:, 0], loads[::4, 2])
    assert forecasts(erring(step=0.1), [5])[0][:, 0] == pytest.approx(loads[:, 1], abs=1e-3)


def test_each_seed_sample_and_disturbance_has_its_own():
    case = bench.load_case(erring())
    usual = forecasts(case, [30], 20.0)[0]
    sample = forecasts(case, [30], 20.0, drawn(case, case.experiment, 0, 1))[0]
    assert np.all(usual != sample)
    assert np.all(usual != forecasts(erring(seed=1), [30], 20.0)[0])

    other = {"effect": TANK["disturbances"]["load"]["effect"], "nominal": 5}
    twin = other | {"forecast_error": {"sd": SD, "time": TIME}}
    three = bench.load_case(erring(disturbances__sure=other, disturbances__twin=twin))
    load, sure, twin = forecast_of(three.experiment).issued(0)([30.0])[0][0]
    assert (load, sure) == (usual[0, 0], 5)
    assert twin not in (load, 5)


@pytest.mark.parametrize(("time", "size"), [(1e-30, SD), (1e30, 0)])
def test_extreme_correlation_times(time, size):
    loads, _, _ = forecasts(erring(time=time, disturbances__load__value=None), [3, 1e8])
    assert loads.std(0) == pytest.approx([size, size], rel=0.2, abs=1e-6)


def test_a_price_does_not_give_the_true_load_away():
    loads, prices, _ = forecasts(erring(inputs__heat__equipment=EFFICIENCY), [0, 20], 10.0)
    assert prices[..., 0] == pytest.approx(0.1 / np.interp(loads, [0, 20], [1.5, 4]))


@pytest.mark.parametrize("equipment", [{}, EFFICIENCY])
def test_the_compiled_loop_and_python_agree(equipment):
    source = erring(inputs__heat__equipment=equipment)
    eager = MPC | {"move_weights": 0}  # so that the forecast's errors show in full
    case, entry = entry_of(source, eager)
    assert not entry.run(case.experiment).nanoseconds
    compiled, python = trace(source, eager)[1], trace(source, eager, through_python=True)[1]
    true = trace(tank(inputs__heat__equipment=equipment), eager)[1]
    assert compiled["u:heat"] == pytest.approx(python["u:heat"], abs=1e-8)
    assert np.abs(compiled["u:heat"] - true["u:heat"]).max() > 0.5
    assert compiled.keys() == true.keys()
    assert np.array_equal(compiled["d:load"], true["d:load"])


def test_a_law_that_reads_one_forecast_for_the_run_is_not_given_the_truth():
    class Eager(Controller):
        sees = "forecast"

        def bind_to_loop(self, forecast):
            forecast([150.0])
            raise AssertionError("it got one")

        def step(self, now):
            return now.previous

    case, entry = entry_of(erring(), Eager)
    assert entry.run(case.experiment).nanoseconds


def test_no_error_or_no_forecast_changes_nothing():
    np.testing.assert_equal(trace(erring(sd=0), MPC), trace(tank(), MPC))
    measuring = MPC | {"sees": "disturbance"}
    noisy = {"outputs__T__sensor": {"noise": 0.1}}
    np.testing.assert_equal(trace(erring(**noisy), measuring), trace(tank(**noisy), measuring))


def test_bounds_ms_and_cycles_are_those_of_the_true_forecast():
    found = []
    for source in (tank(), erring(sd=4)):
        case, entry = entry_of(source, MPC | {"type": "mpc", "solver": "active-set"})
        ms = Sensitivity(case.experiment, case.problem).worst(entry)
        found.append((ms, find_cycle(entry, case.experiment, case.problem), bounds_of(case)[0]))
    assert found[0] == found[1]
    assert 1 < found[0][0] < 3


def test_an_audit_replays_with_the_error():
    errors = []

    class Watching(Controller):
        sees = "forecast"

        def step(self, now):
            errors.append(now.forecast([now.time, now.time + 30])[0][:, 0] - 17)
            return [0, 0]

    case = changed(ROOM, step=1, disturbances__outside__forecast_error={"sd": SD, "time": 2})
    how = {"output": "T", "setpoint": "SP", "samples": 0, "only": "it"}
    bench.audit(made_up(100, outside=17.0), case=case, controllers={"it": Watching}, **how)
    assert np.std(errors[-300:], axis=0) == pytest.approx([0, SD], rel=0.3, abs=1e-6)
