"""The command, its folder and its refusals."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

import splitbench
from bench.tools.audit import clock
from tests.bench.tools.audit.trends import ROOM, made_up, sine
from tests.support import changed

COLUMNS = ["--output", "T", "--setpoint", "SP", "--raises", "heat", "--lowers", "cool"]
CASE = changed(ROOM, step=0.5, controllers={"baton": {"type": "baton"}})


@pytest.fixture
def trend(cli):
    swing = sine(1, 0.5)(np.arange(601))
    table = made_up(600, T=21 + swing, heat=20 - 19 * swing, cool=5.0, off=0)
    table.insert(0, "Timestamp", pd.date_range("2025-03-01", periods=601, freq="min"))
    table.drop(columns="time (min)").to_csv("trend.csv", index=False)
    Path("case.toml").write_text(tomli_w.dumps(CASE), "utf-8")
    return "trend.csv"


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_json(cli, trend):
    status, printed = cli("audit", trend, *COLUMNS, "--json")
    found = json.loads(printed)
    assert status == 0
    assert (found["hours"], found["iae"]) == pytest.approx((10, 20 / np.pi), rel=0.01)
    assert found["inputs"]["cool"]["active_hours"] == pytest.approx(10)
    assert found["oscillations"][0]["period"] == pytest.approx(0.5, rel=0.01)
    assert "2025-03-01 00:" in found["findings"][0]
    assert found == splitbench.Result.load("splitbench-results/audit-trend").run["audit"]


@pytest.mark.parametrize("replay", [[], ["--case", "case.toml", "--samples", "2"]])
def test_the_report_is_drawn_again_from_the_folder(cli, trend, replay):
    status, printed = cli("audit", trend, *COLUMNS, *replay, "--out", "out")
    assert status == 0
    assert "1. T oscillates" in printed
    assert ("baton would have saved" in printed) == bool(replay)
    assert set(pd.read_csv("out/metrics.csv")["controller"]) == {
        "recorded",
        *["baton"][: len(replay)],
    }
    before = contents("out")
    Path("out/report.html").unlink()
    assert cli("report", "out")[0] == 0
    assert contents("out") == before


def test_an_audit_replaces_an_earlier_one_and_nothing_else(cli, trend):
    assert cli("audit", trend, "--output", "T", "--out", ".")[0] == 0
    assert cli("report", ".", "--figures", "svg")[0] == 0
    assert Path("figures/T-trend.svg").is_file()
    assert cli("audit", trend, "--output", "SP", "--out", ".")[0] == 0
    assert not Path("oscillations.csv").exists()
    assert not Path("figures/T-trend.svg").exists()
    Path("oscillations.csv").write_text("mine")
    before = contents(".")
    status, printed = cli("audit", trend, *COLUMNS, "--out", ".")
    assert (status, contents(".")) == (2, before)
    assert "oscillations.csv is yours" in printed


def test_from_python():
    result = splitbench.audit(made_up(60).rename(columns={"T": "<b>"}), output="<b>", setpoint=22)
    assert result.run["audit"]["iae"] == result.metrics["iae"].item() == pytest.approx(1)
    assert "IAE: 1 h" in repr(result)
    assert "&lt;b&gt;" in result._repr_html_()
    assert len(result.plot().data) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--output Temp", "Temp"),
        ("--output T --raises heat --lowers heat", "named by --raises too"),
        ("--output T --raises heat --limits heat=5", "COL=MIN:MAX"),
        ("--output T --raises heat --limits heat=9:9", "two different numbers"),
        ("--output T --raises heat --limits haet=0:1", "Did you mean 'heat'"),
        ("--output T --setpoint 1e999", "finite number"),
        ("--output T --when off", "never on"),
        ("--output T --samples 3", "Add --case"),
        ("--output T --case case.toml --samples -1", "--samples -1"),
        ("--output SP --case case.toml", "the output of case.toml is 'T'"),
        ("--output T --case case.toml --raises cool", "the other sign"),
        ("--output T --case case.toml --raises SP", "no such input"),
        ("--output T --case room4", "AC"),
        ("--output T --case mixer", "outputs"),
    ],
)
def test_bad_input_is_refused(cli, trend, arguments, message):
    status, printed = cli("audit", trend, *arguments.split())
    assert status == 2
    assert message in printed
    assert not Path("splitbench-results").exists()


def test_the_limits_of_size_are_kept(monkeypatch):
    table = made_up(60, **{f"u{number}": 0.0 for number in range(51)})
    with pytest.raises(splitbench.InputError, match="the limit is 50"):
        splitbench.audit(table, output="T", raises=[f"u{number}" for number in range(51)])
    with pytest.raises(splitbench.InputError, match="the limit is 500,000,000"):
        splitbench.audit(made_up(6000), output="T", case=changed(CASE, step=1e-5, duration=1))
    monkeypatch.setattr(clock, "MAX_VALUES", 100)
    with pytest.raises(splitbench.InputError, match="122 values, and the limit is 100"):
        splitbench.audit(table, output="T", raises="heat")
