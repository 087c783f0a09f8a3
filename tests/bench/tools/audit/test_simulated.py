"""Hits and misses on simulated loops, and on real valves."""

from pathlib import Path

import pandas as pd
import pytest

from bench import audit
from tests.bench.tools.audit.simulated import (
    FAULTY,
    HEALTHY,
    STICKING,
    dead_time,
    hits_and_misses,
    kind_of,
    kinds_found,
    name_of,
    switching_load,
)
from tests.results.tables import RESULTS, write_table

VALVES = Path(__file__).parents[5] / "shared" / "data" / "valves"


@pytest.mark.sweep(4)
@pytest.mark.parametrize("scenario", HEALTHY, ids=name_of)
def test_a_healthy_loop_has_no_finding(scenario):
    assert kinds_found(scenario, 0) == set()


@pytest.mark.sweep(3)
@pytest.mark.parametrize("scenario", FAULTY, ids=name_of)
def test_a_fault_is_named(scenario):
    seeds = range(3 if scenario in STICKING else 1)
    assert sum(kind_of(scenario) in kinds_found(scenario, seed) for seed in seeds) > len(seeds) / 2


@pytest.mark.sweep(1)
@pytest.mark.parametrize("seed", [103, 104, 119, 20023])
def test_a_load_that_switches_is_no_sticking_valve(seed):
    assert "stiction" not in kinds_found(switching_load, seed)


def test_a_late_answer_within_the_loads_wandering_is_no_sticking_valve():
    assert kinds_found(dead_time, 113) == set()


@pytest.mark.slow
@pytest.mark.skipif(not VALVES.is_dir(), reason="the valves' data is absent")
def test_real_valves():
    def named(folder):
        files = sorted((VALVES / folder).glob("*.csv"))
        results = (audit(file, output="PV", setpoint="SP", raises="OP") for file in files)
        return sum(any(f["kind"] == "stiction" for f in r.run["audit"]["faults"]) for r in results)

    assert named("sticking") >= 10
    assert named("free") <= 1


@pytest.mark.regenerates(flag="--studies")
def test_hits_and_misses():
    table = hits_and_misses(range(20000, 20020), range(20000, 20030), range(30000, 30030))
    write_table(table, RESULTS / "audit", "hits")


def test_few_healthy_loops_in_the_table_have_a_finding():
    healthy = pd.read_csv(RESULTS / "audit" / "hits.csv").query("loop == 'healthy'")
    assert healthy["wrong"].sum() <= 0.03 * healthy["trends"].sum()


SHORT_OF_THE_AIM = {
    "stiction-under-load": pytest.mark.xfail(strict=True, reason="the load hides one in four")
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=SHORT_OF_THE_AIM.get(name, ())) for name in map(name_of, FAULTY)],
)
def test_each_fault_in_the_table_is_mostly_named(name):
    row = pd.read_csv(RESULTS / "audit" / "hits.csv", index_col="scenario").loc[name]
    assert row["right"] >= 0.85 * row["trends"]
