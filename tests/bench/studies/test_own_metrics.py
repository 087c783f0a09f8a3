"""Users' own metrics, and the warnings about what else decided a score."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

import splitbench
from tests.support import TANK, tank

FILE = """
import numpy as np

def area(run):
    return np.trapezoid((run["r:T"] - run["y:T"]).abs(), run["time"])

def peak_heat(run):
    run["u:heat"] *= 2
    return run["u:heat"].max() / 2

def _helper(run):
    raise ValueError
"""
ONLY = ("--only", "baton-reset,mpc")


def area(run):
    return np.trapezoid((run["r:T"] - run["y:T"]).abs(), run["time"])


def test_a_metric_gets_the_whole_trajectory_whatever_is_kept():
    seen = []
    metrics = {"area": area, "rows": lambda run: seen.append(run) or len(run)}
    result = splitbench.run(tank(step=0.02), metrics=metrics, only="split-range")
    row = result.metrics.iloc[0]
    assert row["area"] == pytest.approx(row["iae"], rel=0.002)
    assert row["rows"] == 10_000 > len(result.trajectories["tank"])
    assert list(seen[0].columns) == list(result.trajectories["tank"].columns)


def test_a_metric_can_be_the_objective():
    def heat(run):
        return run["u:heat"].max()

    result = splitbench.tune(TANK, 25, objective="heat", metrics=[heat], only="baton-reset")
    row = result.tables["tuning"].iloc[0]
    assert row["score"] == result.metrics["heat"].item() < 0.8 * row["start_score"]


@pytest.mark.slow
def test_a_file_of_metrics_gives_the_same_bytes_on_two_workers(cli):
    Path("mine.py").write_text(FILE)
    Path("tank.toml").write_text(tomli_w.dumps(TANK))
    for jobs in (1, 2):
        how = ("--samples", 25, "--metric", "mine.py", "--jobs", jobs, "--out", jobs)
        assert cli("robustness", "tank.toml", *ONLY, *how)[0] == 0
    for name in ("metrics.csv", "samples.csv", "spread.csv", "wins.csv"):
        assert Path("1", name).read_bytes() == Path("2", name).read_bytes()
    samples = pd.read_csv("1/samples.csv")
    assert samples["area"].tolist() == pytest.approx(samples["iae"].tolist(), rel=0.002)
    assert samples["peak_heat"].between(10, 50).all()


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda run: run["T"], "raised KeyError.*y:T"),
        (lambda run: run["y:T"], "returned a Series"),
        (lambda run: None, "returned None"),
        (lambda run: "3", "returned a str"),
        (lambda run: np.nan, "returned NaN"),
        (3, "is a int"),
    ],
)
def test_a_faulty_metric_is_named(function, words):
    with pytest.raises(splitbench.InputError, match=f"metric 'mine'.*{words}"):
        splitbench.run(TANK, metrics={"mine": function}, only="split-range")


def test_a_metric_cannot_replace_a_column():
    with pytest.raises(splitbench.InputError, match="metric 'iae'"):
        splitbench.run(TANK, metrics={"iae": area})


def warnings_of(case):
    return splitbench.run(case, trajectories="none").run["cases"][0]["warnings"]


def test_a_grid_that_moves_a_score_is_named():
    heat = {"min": 0, "max": 100, "effect": {"T": {"gain": 0.3, "lag": 5, "delay": 1}}}
    case = {
        "time_unit": "min",
        "duration": 100,
        "outputs": {"T": {"setpoint": {"steps": [[10, 4]]}}},
        "inputs": {"heat": heat},
        "tuning": {"heat": {"gain": 5, "integral_time": 5}},
        "controllers": {"pi": {"type": "split-range", "sample_time": 1}},
    }
    (warning,) = warnings_of(case | {"step": 1})
    assert "At step = 1 the IAE of pi is 15.19" in warning
    assert warnings_of(case | {"step": 0.05}) == []
