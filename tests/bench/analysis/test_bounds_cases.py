"""The bounds against the reference figures, and against what the controllers score."""

import numpy as np
import pytest

import bench


def bounds_of(result):
    return result.tables["bounds"].set_index(["objective", "kind"])


def assert_unbeaten(result):
    scored = result.metrics[result.metrics.status == "ok"]
    assert len(scored) > 0
    for objective in ("iae", "total_cost"):
        bound = bounds_of(result).value[objective, "foresight"]
        assert scored[objective].min() >= bound - 1e-9 * abs(bound)


@pytest.mark.slow
def test_floor_room():
    result = bench.run("floor-room")
    assert bounds_of(result).value["total_cost", "foresight"] == pytest.approx(41.0, abs=0.1)
    assert bounds_of(result).value["iae", "reaction"] == pytest.approx(953, rel=0.03)
    assert_unbeaten(result)


def test_room4():
    result = bench.run("room4")
    table = bounds_of(result)
    assert table.value["iae", "foresight"] == 0
    assert table.value["iae", "reaction"] == pytest.approx(13.0, rel=0.03)
    assert_unbeaten(result)


@pytest.mark.parametrize("name", ["jacket", "room4-design-setpoint", "room4-design-ambient"])
def test_no_controller_beats_a_bound_on_a_built_in_case(name):
    assert_unbeaten(bench.run(name))


def random_case(seed):
    """The loads go beyond the inputs' reach, where controllers come closest to a bound."""
    rng = np.random.default_rng(seed)
    time, size = 10 ** rng.uniform(-2, 2, 2)

    def effect(gain):
        lags = time * rng.uniform(1, 8, rng.integers(1, 3))
        return {"y": {"gain": gain, "lag": lags.tolist(), "delay": time * rng.uniform(0, 1.5)}}

    def steps(peak):
        times = np.sort(rng.uniform(0, 120 * time, 2))
        return {"steps": np.column_stack([times, rng.uniform(-peak, peak, 2)]).tolist()}

    inputs = {}
    for i in range(rng.integers(2, 5)):
        span = 10 ** rng.uniform(-2, 2)
        inputs[f"u{i}"] = {
            "min": 0,
            "max": span,
            "nominal": span * rng.choice([0, 0, 0.4]),
            "price": rng.uniform(0.1, 2) / span,
            "effect": effect((-1) ** i * rng.uniform(0.5, 2) * size / span),
        }
    return {
        "time_unit": "min",
        "duration": 150 * time,
        "step": time / 20,
        "outputs": {"y": {"nominal": 0, "setpoint": steps(size), "penalty": 5 / size**2}},
        "inputs": inputs,
        "disturbances": {"d": {"nominal": 0, "value": steps(4), "effect": effect(size)}},
    }


@pytest.mark.parametrize("seed", range(6))
def test_no_controller_beats_a_bound_on_a_random_case(seed):
    assert_unbeaten(bench.run(random_case(seed)))
