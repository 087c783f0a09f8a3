"""The suite scores a tuning on a scenario that the search has not seen, and judges it there."""

import pytest

from bench.case.entrants import added_entrants
from bench.studies.suite import generator, trial
from bench.studies.suite.protocol import ROWS, Protocol

(SPLIT_RANGE,) = added_entrants({"split-range": ROWS["split-range"]}, ())


@pytest.fixture
def tuned_trial(monkeypatch):
    """Tunes split range on the first plant, whose scenarios may be those of other roles."""
    plant = generator.generate(0, 0)

    def tune(scored, training):
        swapped = plant._replace(scored=getattr(plant, scored), training=getattr(plant, training))
        monkeypatch.setattr(trial, "generate", lambda seed, number: swapped)
        trial.case_of.cache_clear()
        return trial.trial(trial.Suite(Protocol(budget=3), (SPLIT_RANGE,)), (0, 0))

    yield tune
    trial.case_of.cache_clear()


def test_only_the_training_scenario_decides_the_settings(tuned_trial):
    usual = tuned_trial(scored="scored", training="training")
    scored_elsewhere = tuned_trial(scored="training", training="training")
    trained_elsewhere = tuned_trial(scored="scored", training="scored")
    assert scored_elsewhere["settings"] == usual["settings"] != trained_elsewhere["settings"]
    assert scored_elsewhere["iae"] != usual["iae"]
    assert usual["evaluations"] == 3 * 4  # two gains, the integral time and the filter


@pytest.mark.parametrize("limit", ["ms", "travel"])
def test_a_row_may_exceed_a_limit_by_five_per_cent(monkeypatch, limit):
    monkeypatch.setattr(trial, "tuned", lambda *given: {"settings": {}})

    def row(**limits):
        protocol = Protocol(ms=9.0, travel=9.0)._replace(**limits)
        return trial.trial(trial.Suite(protocol, (SPLIT_RANGE,)), (0, 0))

    untuned = row()
    assert untuned["travel"] == 1  # it is the reference
    kept = [row(**{limit: untuned[limit] / excess})["within_limits"] for excess in (1.04, 1.06)]
    assert kept == [True, False]


def test_a_tuning_holds_its_ms_between_the_loads_that_it_ran():
    """Tuned at its own scenario's loads alone, this one has Ms 2.5 at a scored load."""
    (entrant,) = added_entrants({"multi-setpoint": ROWS["multi-setpoint"]}, ())
    row = trial.trial(trial.Suite(Protocol(), (entrant,)), (5, 0))
    assert row["ms"] == pytest.approx(1.7, abs=0.03)


@pytest.mark.slow
def test_separate_setpoints_are_also_tuned_from_close_together():
    """From the economic offsets alone, the search ends at nearly twice this IAE."""
    (entrant,) = added_entrants({"multi-setpoint": ROWS["multi-setpoint"]}, ())
    row = trial.trial(trial.Suite(Protocol(), (entrant,)), (21, 0))
    assert row["within_limits"]
    assert row["iae"] < 750
