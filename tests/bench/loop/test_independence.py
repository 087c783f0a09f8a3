"""No run changes another's result, and the compute time is each controller's own."""

import pytest

import splitbench
from bench.case.builtin import builtin_cases
from bench.case.entry import design


@pytest.mark.slow
def test_the_built_in_controllers_score_the_same_in_either_order():
    cases = [splitbench.load_case(name) for name in builtin_cases() if "year" not in name]
    pairs = [(case, entrant) for case in cases for entrant in case.entrants]

    def scores(case, entrant):
        entry = design(case, entrant)
        samples = 30_000 // entry.steps_per_sample if entry.steps_per_sample > 1 else None
        samples = 300 if entrant.type == "nonlinear-mpc" else samples
        row = entry.row(case.experiment, entry.run(case.experiment, most_samples=samples))
        return [row[name] for name in ("status", "iae", "total_cost", "input_travel", "fallbacks")]

    forwards = [scores(*pair) for pair in pairs]
    assert {row[0] for row in forwards} == {"ok"}
    assert forwards == [scores(*pair) for pair in reversed(pairs)][::-1]


def test_timing_keeps_its_columns_and_gains_the_controllers_own_work():
    timing = splitbench.run({"extends": "room4", "step": 0.5}, trajectories="none").tables["timing"]
    assert list(timing.columns[2:]) == [
        *("setup_ms", "step_median_us", "step_p99_us", "step_max_us", "warmup_ms", "samples"),
        "compute_us",
    ]
    assert (timing["compute_us"] > 0).all()
