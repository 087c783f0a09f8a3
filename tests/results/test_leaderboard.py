"""The suite's shipped settings and its tables. `pytest --suite` writes them, in this order."""

import json
import shutil

import pytest

import bench
from bench.studies.suite.generator import CLOCKS
from bench.studies.suite.protocol import ROWS, SIZES, SLOW_ONLY
from bench.studies.suite.trial import shipped_file
from reports.tables import to_markdown
from tests.results import leaderboard
from tests.results.leaderboard import STANDARD, SUITE, WORK
from tests.results.tables import ROOT, write_table


@pytest.mark.parametrize("clock", CLOCKS)
def test_settings_ship_for_every_row_of_the_standard_suite(clock):
    for label in ROWS.keys() - (SLOW_ONLY if clock == "fast" else set()):
        shipped = json.loads(shipped_file(clock, label).read_bytes())
        assert shipped["protocol"] == STANDARD._replace(clock=clock)._asdict()
        assert len(shipped["plants"]) == SIZES["full"]


@pytest.mark.parametrize(
    ("retune", "only"), [(False, None), (True, "split-range,mpc")], ids=["shipped", "retuned"]
)
@pytest.mark.slow
def test_the_stored_rows_are_todays(retune, only):
    """If not, a law, a design rule or the search has changed: run `pytest --suite`."""
    rows = bench.suite(plants=1, clock="slow", retune=retune, only=only).metrics
    stored = leaderboard.stored("slow", 1).set_index("controller").loc[rows["controller"]]
    assert rows["iae"].tolist() == pytest.approx(stored["iae"].tolist(), rel=1e-5)


@pytest.mark.slow
def test_the_conclusions_are_those_of_the_stored_rows():
    for path, table in leaderboard.conclusions().items():
        assert (SUITE / f"{path}.md").read_text("utf-8") == to_markdown(table)


@pytest.mark.regenerates(flag="--suite")
@pytest.mark.parametrize("clock", CLOCKS)
def test_leaderboard(clock):
    result = bench.suite("full", clock=clock, retune=True, out=WORK / clock, jobs=-1)
    leaderboard.ship(result)
    leaderboard.write_board(result)
    assert result.ok


@pytest.mark.regenerates(flag="--suite")
def test_clocks():
    table = leaderboard.write_clocks().set_index("controller")
    assert float(table["fast over slow"]["mpc"].split()[0]) <= 1


@pytest.mark.regenerates(flag="--suite")
def test_template():
    template = {"mine": ROOT / "bench" / "templates" / "controller.py"}
    assert bench.suite(controllers=template, out=WORK / "template", jobs=-1).ok
    shutil.copyfile(WORK / "template" / "figures" / "suite-scores.svg", SUITE / "template.svg")


@pytest.mark.regenerates(flag="--suite")
@pytest.mark.parametrize("clock", CLOCKS)
def test_searches(clock):
    table = leaderboard.write_searches(clock, 20)
    missed = table[table["score, %"].abs() > 3]
    # One more violation costs a leader 2 ** (1 / 20), or 3.5 %, however well the rest was tuned.
    assert (missed["violations before"] != missed["after"]).all()
    if len(missed):
        pytest.xfail(
            f"a violation moves these by over 3 %: {', '.join(missed['controller'].unique())}"
        )


@pytest.mark.regenerates(flag="--suite")
def test_variants():
    rows = leaderboard.write_variants(40)
    for path, table in leaderboard.conclusions().items():
        write_table(table, (SUITE / path).parent, (SUITE / path).name)
    assert (rows["status"] == "ok").all()
