"""`pytest --benchmark`: time every controller type, and rewrite results/."""

import shutil
from typing import NamedTuple

import pytest

import bench
from bench.case.builtin import PUBLISHED
from bench.studies.suite.generator import CLOCKS
from bench.studies.suite.protocol import ROWS, Protocol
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
# The curves take a quarter of this. The rest is the suite's budget for 11 settings, the most here.
BUDGET = 15 * Protocol().budget


class Room(NamedTuple):
    objective: str
    samples: int
    #: A tenth of the fastest loop time.
    fast_sample: float
    noise: float


ROOMS = {"room4": Room("iae", 1000, 0.2, 0.035), "floor-room": Room("total_cost", 200, 40, 0.029)}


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
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("room", ROOMS)
def test_tuned_rooms(room, clock):
    """On the suite's terms, but from three seeds, as one plant does not average out their luck."""
    objective, _, fast_sample, noise = ROOMS[room]
    sensor = {"noise": noise, "noise_period": fast_sample}
    case = {
        "extends": room,
        "name": room,
        "step": fast_sample,
        "outputs": {"T": {"sensor": sensor}},
    }
    rows = ROWS | ({"economic-mpc": {"type": "economic-mpc"}} if objective == "total_cost" else {})
    sample_time = CLOCKS[clock] * fast_sample
    rows = {label: table | {"sample_time": sample_time} for label, table in rows.items()}
    # The papers' tunings were chosen for loops without a predictor.
    rows["baton-smith"]["tuning"] = {name: {} for name in bench.load_case(room).table.inputs}
    tuned = bench.tune(case, BUDGET, objective=objective, controllers=rows, seeds=3, jobs=-1)
    folder = RESULTS / "tuned" / f"{room}-{clock}"
    write_tables(tuned, folder, ("tuning", "tradeoff", "sensitivity", "cost"))
    write_atomically(folder / "tuned.toml", tuned.files["tuned.toml"])
    assert tuned.ok


@pytest.mark.regenerates(flag="--studies")
@pytest.mark.parametrize("settings", ["published", "tuned"])
@pytest.mark.parametrize("room", ROOMS)
def test_robustness(room, settings):
    # The same moves as OSQP's to 1e-9, in a twentieth of the time.
    published = {"extends": room, "name": room, "controllers": {"mpc": {"solver": "active-set"}}}
    source = published if settings == "published" else RESULTS / f"tuned/{room}-fast/tuned.toml"
    sampled = bench.robustness(source, samples := ROOMS[room].samples, jobs=-1)
    write_tables(sampled, RESULTS / "robustness" / f"{room}-{settings}", ("spread", "wins"))
    assert len(sampled.tables["samples"]) == samples * len(sampled.metrics)
