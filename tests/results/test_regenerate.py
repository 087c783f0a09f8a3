"""`pytest --benchmark`: time every controller type, and rewrite results/."""

import shutil
import tomllib

import pytest

import bench
from bench.case.builtin import PUBLISHED
from bench.studies.timing import own_work
from controllers.core.catalogue import catalogue
from reports.files import write_atomically
from tests.bench.tools.advise.generated import advice_tables
from tests.results.forecast import worth
from tests.results.tables import RESULTS, write_table, write_tables
from tests.support import entry_of

SCORES = ("iae", "input_usage", "cost", "operation")
GROUPS = {
    ".": (PUBLISHED, (*SCORES, "timing", "published", "bounds")),
    "rivals": (
        ("room4-rivals", "floor-room-rivals", "jacket", "split-point", "guideline36"),
        (*SCORES, "timing", "published"),
    ),
    "switching": (
        ("mixer", "cooler", "column", "surge-tank", "ventilated-room", "cooling-cycle"),
        ("iae", "cost", "outputs", "inputs", "timing", "published"),
    ),
    "equipment": (("air-handler", "heat-pump"), ("iae", "cost", "inputs")),
}
BUDGET = 400


@pytest.mark.regenerates
@pytest.mark.parametrize("kind", catalogue())
def test_time_per_step(benchmark, kind):
    """The table shows `compute_us`: each type's own work, on the samples of its closed loop."""
    source = {"extends": "room4", "step": 0.1}
    if kind in ("structure", "nonlinear-mpc"):
        source = "mixer"
    table = {"type": kind}
    if kind == "mpc":
        table = bench.load_case("room4").definition["controllers"]["mpc"]
    case, entry = entry_of(source, table)
    seconds = [0.0]

    def work():
        seconds[0] += own_work(case, entry) * 1e-6

    # A law is quicker than any call from Python, so the plug-in's clock is the harness's own sum.
    benchmark._timer = lambda: seconds[0]
    benchmark.pedantic(work, rounds=5, warmup_rounds=1)
    assert 0 < seconds[0] < 1


@pytest.mark.regenerates
@pytest.mark.parametrize("group", GROUPS)
def test_tables(group):
    cases, names = GROUPS[group]
    result = bench.run(*cases, trajectories="none")
    write_tables(result, RESULTS / group, names)
    assert result.ok


@pytest.mark.regenerates
def test_figure(tmp_path):
    bench.run("room4").export_figures(tmp_path, ["svg"])
    assert shutil.copyfile(tmp_path / "room4-overview.svg", RESULTS / "room4.svg").stat().st_size


@pytest.mark.regenerates(flag="--studies")
def test_year():
    result = bench.run("floor-room-year", trajectories="none")
    write_tables(result, RESULTS / "year", (*SCORES, "bounds"))
    assert result.ok


@pytest.mark.regenerates(flag="--studies")
def test_advice():
    plants, summary = advice_tables(range(200, 232))
    write_table(plants, RESULTS / "advice", "plants")
    write_table(summary, RESULTS / "advice", "summary")
    counts = summary.iloc[-1]
    assert counts["recommended"] >= 0.8 * counts["plants"]
    assert counts["unstable"] == counts["worse_than_today"] == 0
    assert counts["reach_low_end"] >= 0.85 * counts["recommended"]


@pytest.mark.regenerates(flag="--studies")
def test_forecast():
    write_table(worth(), RESULTS / "forecast", "worth")


@pytest.mark.regenerates(flag="--studies")
@pytest.mark.parametrize(
    ("case", "objective", "samples", "rivals"),
    [
        ("room4", "iae", 1000, {"baton-clamped": "baton", "valve-position": "valve-position"}),
        (
            "floor-room",
            "total_cost",
            200,
            {"economic-mpc": {"sample_time": 30, "type": "economic-mpc"}},
        ),
    ],
)
def test_tuning_and_robustness(case, objective, samples, rivals):
    # The same moves as OSQP's to 1e-9, in a twentieth of the time.
    published = {"extends": case, "name": case, "controllers": {"mpc": {"solver": "active-set"}}}
    tuned = bench.tune(published, BUDGET, objective=objective, controllers=rivals, jobs=-1)
    folder = RESULTS / "tuned" / case
    write_tables(tuned, folder, ("tuning", "tradeoff", "sensitivity", "cost"))
    write_atomically(folder / "tuned.toml", tuned.files["tuned.toml"])
    sources = {"published": published, "tuned": tomllib.loads(tuned.files["tuned.toml"])}
    for name, source in sources.items():
        added = rivals if name == "published" else ()
        sampled = bench.robustness(source, samples, controllers=added, jobs=-1)
        write_tables(sampled, RESULTS / "robustness" / f"{case}-{name}", ("spread", "wins"))
        assert len(sampled.tables["samples"]) == samples * len(tuned.metrics)
