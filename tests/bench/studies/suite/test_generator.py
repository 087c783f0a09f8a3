"""The generated plants are what their features say, and stay as they were published."""

import hashlib
import json

import numpy as np
import pandas as pd
import pytest

from bench import load_case
from bench.studies.suite.generator import NOISE, VERSION, generate
from controllers.core.scales import model_loop_times


def test_the_plants_of_a_version_never_change():
    text = json.dumps([generate(seed, number)[:3] for seed in (0, 7) for number in range(200)])
    assert (VERSION, hashlib.sha256(text.encode()).hexdigest()[:16]) == (2, "e51203e92c590c8a")


def test_the_quick_suite_has_every_feature_both_ways():
    features = pd.DataFrame(generate(0, number).features for number in range(20))
    assert set(features["inputs"]) == {2, 3, 4, 5, 6}
    assert (features.nunique() >= 2).all()


@pytest.mark.parametrize("number", range(12))
def test_a_plant_has_its_features(number):
    features, scored, training, lowest, highest = generate(5, number)
    assert scored["inputs"] == training["inputs"]
    assert scored["seed"] != training["seed"]
    case, other = load_case(scored), load_case(training)
    levels = case.experiment.schedule.values
    assert not np.array_equal(levels, other.experiment.schedule.values)
    assert [s.input for s in case.problem.segments] == list(range(features["inputs"]))

    paths = [case.experiment.plant.linear.path(0, i) for i in range(features["inputs"])]
    integrating = features["dynamics"] == "integrating"
    assert all(path.integrators == integrating for path in paths)
    reaches = np.array([path.gain for path in paths]) * (1000 if integrating else 100)
    assert (reaches.min() < 0) == (features["sides"] == "both")
    splits = np.cumsum([reaches[reaches < 0].sum(), *np.abs(reaches)])
    low, demands, high = (
        load_case(each).experiment.schedule.at(case.experiment.schedule.starts[1:-1])[:, :2]
        @ [not integrating, -1]
        for each in (lowest, scored, highest)
    )
    assert (low - 0.01 < demands).all() and (demands < high + 0.01).all() and (low < high).any()
    assert (demands.max() > splits[-1]) == features["saturation"]
    assert (np.abs(demands[:, None] - splits[1:-1]).min() < 0.01) == features["at_split"]
    assert set(np.searchsorted(splits, demands)) >= set(range(1, len(splits)))

    (sensor,) = case.experiment.sensors
    low, high = NOISE[features["noise"]]
    assert (low <= sensor.noise <= high, sensor.lag > 0) == (True, features["sensor_lag"])
    fast, slow = map(generate(5, number).sample_time, ("fast", "slow"))
    loop_time = model_loop_times(case.problem).min()
    assert (10 * fast, 2 * slow) == pytest.approx((loop_time, loop_time), rel=0.06)
    assert not any(told.noise or told.lag for told in case.problem.sensors)
    modelled = [path.gain for path in case.problem.paths]
    assert (modelled != [path.gain for path in paths]) == features["model_error"]
