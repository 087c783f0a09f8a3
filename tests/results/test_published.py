"""The papers' figures are met, and the committed tables say what the code computes."""

import io

import numpy as np
import pandas as pd
import pytest

import bench
from bench.case.builtin import PUBLISHED
from controllers import Controller
from reports.tables import to_csv, to_markdown
from tests.results.tables import RESULTS, ROOT, headline, tables_of
from tests.support import entry_of, inputs_of, trace

TABLES = ["iae", "input_usage", "cost", "operation", "published", "bounds"]


@pytest.fixture(scope="module")
def result():
    return bench.run(trajectories="none")


def figure(result, case, controller, column):
    return result.metrics.set_index(["case", "controller"]).loc[(case, controller), column]


def test_all_five_controllers_run_on_each_case(result):
    assert result.ok
    counts = result.metrics.groupby("case")["controller"].nunique()
    assert set(counts.index) == set(PUBLISHED)
    assert counts.min() >= 5
    assert (result.metrics["fallbacks"] == 0).all()


@pytest.mark.parametrize(
    ("controller", "iae"),
    [
        ("split-range", 448.6),
        ("baton-reset", 202.4),
        ("baton-back-calculation", 235.7),
        ("mpc", 327.9),
    ],
)
def test_room4_meets_the_published_iae(result, controller, iae):
    assert figure(result, "room4", controller, "iae") == pytest.approx(iae, rel=0.003)


@pytest.mark.parametrize(
    ("controller", "cost"), [("split-range", 43.15), ("multi-setpoint", 39.84)]
)
def test_floor_room_meets_the_published_energy_cost(result, controller, cost):
    assert figure(result, "floor-room", controller, "energy_cost") == pytest.approx(cost, rel=0.002)


def test_gains_and_slope_tables_match_to_their_printed_digits(result):
    rows = result.tables["published"].query("quantity.str.contains('gain|split_range')")
    assert len(rows) == 3 + 2 * 12
    assert ((rows["computed"] - rows["reference"]).abs() <= 1e-4).all()


def test_check_figures_are_met(result):
    others = bench.run("jacket", trajectories="none").tables["published"]
    rows = pd.concat([result.tables["published"].query("kind == 'check'"), others])
    assert len(others) == 16
    missed = rows[~(rows["difference_percent"].abs() < 0.5)]
    # The next test accounts for this one.
    assert missed[["case", "controller", "quantity"]].to_numpy().tolist() == [
        ["room4", "multi-setpoint", "input_travel"]
    ]


def test_the_check_figure_for_travel_includes_a_saw_along_the_limits(result):
    """The prototype only stops its integrals. Its commands then saw on and off their limits."""
    designed = entry_of("room4", "multi-setpoint")[1].settings

    class Sawing(Controller):
        def reset(self):
            self.lower, self.upper = self.problem.lower, self.problem.upper
            self.integrals = self.problem.nominal
            self.offsets = np.array(list(designed["offsets"].values()))
            self.gains, self.times = np.array(
                [(pi["gain"], pi["integral_time"]) for pi in designed["tuning"].values()]
            ).T

        def step(self, now):
            action = self.gains * (now.error + self.offsets)
            suggested = action + self.integrals
            command = np.clip(suggested, self.lower, self.upper)
            pushes_out = action * (suggested - command) > 0
            self.integrals += np.where(pushes_out, 0, action / self.times * 0.01)
            return command

    row, signals = trace("room4", Sawing)
    assert row["input_travel"] == pytest.approx(11.373, abs=1e-3)
    without_teeth = np.abs(np.diff(inputs_of(signals)[:, ::10])).sum()
    ours = figure(result, "room4", "multi-setpoint", "input_travel")
    assert ours == pytest.approx(without_teeth, rel=1e-3)


def stale(committed, fresh):
    try:
        pd.testing.assert_frame_equal(committed, fresh, check_dtype=False, rtol=1e-3, atol=1e-3)
    except AssertionError as difference:
        return str(difference)
    return None


@pytest.mark.parametrize("name", TABLES)
def test_committed_tables_are_current(result, name):
    committed = pd.read_csv(RESULTS / f"{name}.csv")
    fresh = pd.read_csv(io.StringIO(to_csv(tables_of(result)[name])))
    assert stale(committed, fresh) is None, "results/ is stale: run pytest --benchmark"
    assert (RESULTS / f"{name}.md").read_text("utf-8") == to_markdown(committed)


def test_a_changed_figure_counts_as_stale():
    committed = pd.read_csv(RESULTS / "iae.csv")
    assert stale(committed, committed.assign(iae=committed["iae"] * 1.002))


def test_readme_has_the_current_headline_table(result):
    five = ["split-range", "baton-reset", "baton-back-calculation", "multi-setpoint", "mpc"]
    own = bench.run("room4", only=five, trajectories="none") if len(result.metrics) > 20 else result
    assert headline(own) in (ROOT / "README.md").read_text("utf-8")


@pytest.mark.sweep(2)
@pytest.mark.parametrize("case", ["room4-slow", "floor-room-slow", "room4-fast", "floor-room-fast"])
def test_the_committed_tunings_give_the_committed_scores(case):
    table = pd.read_csv(RESULTS / "tuned" / case / "tuning.csv")
    fresh = bench.run(RESULTS / "tuned" / case / "tuned.toml", only=table["controller"]).metrics
    scores = fresh.set_index("controller").loc[table["controller"], table["objective"][0]]
    assert scores.tolist() == pytest.approx(table["score"].tolist(), rel=1e-3)
