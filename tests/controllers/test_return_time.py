"""The return from manual, where the operator has used other inputs than the law would."""

import pytest

import bench
from bench.case.entry import design

STEAM = {"gain": -0.005, "lag": 40, "delay": 130}
LAMPS = {"gain": -0.06, "lag": 12, "delay": 45}


@pytest.mark.parametrize("smith_predictor", [False, True])
def test_inputs_with_long_dead_times_trade_places_gently(smith_predictor):
    """The steam's share of 1.8 passes to the lamps, which are cheaper and act 113 s sooner."""
    case = {
        "time_unit": "s",
        "duration": 3000,
        "step": 5,
        "outputs": {"moisture": {"nominal": 12, "setpoint": {"steps": [[1000, 10.2]]}}},
        "inputs": {
            "steam": {"min": 0, "max": 800, "price": 0.03, "effect": {"moisture": STEAM}},
            "lamps": {"min": 0, "max": 60, "price": 0.2, "effect": {"moisture": LAMPS}},
        },
        "manual": [{"start": 0, "end": 1000, "inputs": {"steam": 360}}],
        "controllers": {"law": {"type": "split-range", "smith_predictor": smith_predictor}},
    }
    loaded, outputs = bench.load_case(case), []
    entry = design(loaded, loaded.entrants[0])
    entry.run(loaded.experiment, lambda _, part: outputs.extend(part[0]))
    after = outputs[len(outputs) // 3 :]
    # Even without feedback, a ramp over 4 dead times of the steam errs by only 1.8 · 113 / 520.
    assert after == pytest.approx([10.2] * len(after), abs=0.39)
