"""Nonlinear models that change with time, or between loading a case and running it."""

import math

import control
import pytest

import splitbench
from bench.analysis.stability.cycles import find_cycle
from bench.analysis.stability.sensitivity import Sensitivity
from tests.support import entry_of, trace

NONLINEAR = {"type": "nonlinear-mpc"}


def case_of(rates, duration=120, **parameters):
    """The model runs in Python, which saves compiling it."""
    model = control.nlsys(
        lambda *given: open and rates(*given),
        None,
        inputs="air",
        outputs="T",
        states=1,
        params=parameters,
    )
    return {
        "time_unit": "min",
        "duration": duration,
        "step": 0.5,
        "plant": {"model": model, "delays": {"air": 1}},
        "outputs": {"T": {"nominal": 20, "setpoint": {"steps": [[70, 23]]}}},
        "inputs": {"air": {"min": -4, "max": 4, "nominal": 0}},
    }


def test_the_nonlinear_mpc_follows_a_gain_that_changes_sign_with_time():
    def rates(t, x, u, _):
        return (20 - x + (2.5 if t < 30 else -1.5) * u) / 6

    signals = trace(case_of(rates), NONLINEAR)[1]
    assert signals["y:T"][-1] == pytest.approx(23, abs=1e-3)
    assert signals["u:air"][-1] == pytest.approx(-2, abs=1e-3)


@pytest.mark.slow
def test_a_models_own_weather_is_no_cycle_of_the_nonlinear_mpc():
    def rates(t, x, u, parameters):
        return (20 - x + 2.5 * u + parameters["swing"] * math.sin(t / 2)) / 6

    found = []
    for swing in (0, 3):
        case, entry = entry_of(case_of(rates, swing=swing), NONLINEAR)
        assert find_cycle(entry, case.experiment, case.problem) is None
        found.append(Sensitivity(case.experiment, case.problem).worst(entry))
    assert 1 < found[0] == pytest.approx(found[1], rel=0.02)


def test_a_loaded_case_follows_a_change_to_its_model():
    outside = {"gain": 2.5, "ambient": 20}
    definition = case_of(lambda t, x, u, _: (outside["ambient"] - x + outside["gain"] * u) / 6)
    case = splitbench.load_case(definition)
    assert splitbench.load_case(case) is case
    outside["gain"] = 7.0
    scores = [splitbench.run(given, only="split-range").metrics for given in (case, definition)]
    assert scores[0]["iae"].item() == scores[1]["iae"].item()
    outside["ambient"] = 17
    with pytest.raises(splitbench.InputError, match="17"):
        splitbench.run(case, only="split-range")
