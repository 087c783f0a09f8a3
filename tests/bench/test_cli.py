"""The commands, their files and their exit statuses."""

import io
import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import tomli_w
from rich.console import Console
from rich.text import Text

from bench.case.builtin import builtin_cases
from controllers.core.catalogue import catalogue
from reports import Result
from reports.terminal import show
from tests.support import TANK, tank

HEAVY = {"numpy", "scipy", "control", "cvxpy", "pandas", "numba", "matplotlib", "plotly"}


@pytest.mark.parametrize("arguments", [["--help"], ["list"], ["run", "--help"], ["--version"]])
def test_help_and_list_import_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "bench", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & HEAVY


def test_list_has_a_line_for_each_case_and_type(cli):
    lines = [line.split(maxsplit=1) for line in cli("list")[1].splitlines() if line.startswith(" ")]
    assert [name for name, _ in lines] == [*builtin_cases(), *catalogue()]


@pytest.mark.slow
def test_run_writes_the_promised_files_and_the_same_metrics_each_time(cli):
    Path("tank.toml").write_text(tomli_w.dumps(tank(outputs__T__sensor={"noise": 0.05})))
    status, printed = cli("run", "tank.toml")
    folder = Path("splitbench-results/run-tank")
    assert status == 0
    assert "IAE" in printed
    columns = {
        "metrics": "case,controller,status,iae,input_usage,input_travel,"
        "energy_cost,comfort_cost,total_cost",
        "timing": "case,controller,setup_ms,step_median_us,step_p99_us,step_max_us",
        "bounds": "case,objective,kind,value",
    }
    for name, header in columns.items():
        assert (folder / f"{name}.csv").read_text().startswith(header)
    assert len(pd.read_csv(folder / "timing.csv").dropna()) == 5
    record = json.loads((folder / "run.json").read_text())
    assert record.keys() >= {"format", "cases", "seeds", "versions", "hardware", "commit"}

    assert cli("run", "tank.toml", "--out", "again", "--jobs", 2)[0] == 0
    assert Path("again/metrics.csv").read_bytes() == (folder / "metrics.csv").read_bytes()
    assert len(pd.read_csv("again/timing.csv").dropna()) == 5

    report = (folder / "report.html").read_bytes()
    (folder / "report.html").unlink()
    assert cli("report", folder)[0] == 0
    assert (folder / "report.html").read_bytes() == report


def test_the_first_run_fits_a_screen(cli):
    status, piped = cli("run")
    assert status == 0
    result = Result.load("splitbench-results/run-published")
    for ours, published in (("202.3", "202.4"), ("448.6", "448.6"), ("39.82", "39.84")):
        assert re.search(rf"{ours}\*? +{published} ", piped)
    own_lines = piped[piped.rindex("\nWrote ") + 1 :].splitlines()
    assert max(map(len, piped.splitlines())) <= 100
    # One more line says that it is compiling.
    assert len(piped.splitlines()) < 70
    for width in (80, 100, 250):
        terminal = Console(file=io.StringIO(), width=width, force_terminal=True)
        show(result, terminal)
        lines = Text.from_ansi(terminal.file.getvalue()).plain.splitlines()
        assert len(lines + own_lines) < 70
        assert max(map(len, lines)) <= min(width, 100)


def test_only_picks_controllers_and_ranks_are_within_each_class(cli):
    labels = "split-range,baton-reset,baton-feedforward"
    assert cli("run", "room4-rivals", "--only", labels, "--out", "out")[0] == 0
    rows = pd.read_csv("out/metrics.csv")[["controller", "sees", "rank"]].to_numpy().tolist()
    assert rows == [
        ["baton-feedforward", "disturbance", 1],
        ["baton-reset", "feedback", 1],
        ["split-range", "feedback", 2],
    ]


def test_a_case_with_limits_shows_violations_and_roughness(cli):
    printed = cli("run", "surge-tank", "--only", "slow-pi,tight-pi")[1]
    assert "violation" in printed
    assert "roughness" in printed


def test_a_load_beyond_reach_is_among_the_warnings(cli):
    Path("c.toml").write_text(tomli_w.dumps(tank(disturbances__load__value=90)))
    assert "\n! For 100 % of the run" in cli("run", "c.toml", "--only", "split-range")[1]


def test_names_stay_text_and_inside_the_folder(cli):
    names = ["<script>alert(1)</script>", "=1+1", "a|b", "50%_x", "Kühlwasser", "../up", "[red]"]
    case = tank(name="../../escape", controllers={name: {"type": "baton"} for name in names})
    case["inputs"] = dict(zip(names, TANK["inputs"].values(), strict=False))
    Path("c.toml").write_text(tomli_w.dumps(case), "utf-8")
    assert cli("run", "c.toml", "--out", "deep/er/out")[0] == 0
    assert cli("design", "c.toml")[0] == 0
    files = [path for path in Path().rglob("*") if path.is_file() and path.name != "c.toml"]
    assert all(path.is_relative_to("deep/er/out") for path in files)
    assert names[0] not in Path("deep/er/out/report.html").read_text("utf-8")
    assert ",=1+1" not in Path("deep/er/out/metrics.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "rom4"], "Did you mean 'room4'"),
        (["run", "none.toml"], "none.toml"),
        (["run", "room4", "--only", "mcp"], "Did you mean 'mpc'"),
        (["run", "room4", "--jobs", "0"], "--jobs 0"),
        (["run", "room4", "--jobs", "2", "--scheduler", "x"], "exclude each other"),
        (["run", "room4", "--out", "file/below"], "is not a folder"),
        (["run", "room4", "--trajectories", "al"], "thinned, full, none"),
        (["tune", "room4", "--budget", "0"], "--budget 0"),
        (["tune", "room4", "--budget", "5", "--objective", "cost"], "'total_cost'"),
        (["robustness", "room4", "--samples", "1000000000"], "from 1 to 200,000"),
        (["robustness", "room4", "--samples", "5", "--seed", "-1"], "--seed -1"),
        (["export", "room4", "--only", "baton-reset,mpc"], "mpc cannot be exported"),
        (["export", "room4", "--format", "xml"], "plcopen-xml"),
        (["export", "room4", "--bits", "16"], "32 or 64"),
        (["report", "."], "has no run.json"),
        (["report", ".", "--figures", "jpg"], "svg, pdf, png"),
        (["new", "case", "file/c.toml"], "file"),
        (["new", "controller", "x.txt"], "x.py"),
    ],
    ids=str,
)
def test_a_bad_argument_gets_status_2(cli, arguments, message):
    Path("file").touch()
    status, printed = cli(*arguments)
    assert status == 2
    assert message in printed


@pytest.mark.slow
def test_design_prints_the_papers_settings(cli):
    sheet = json.loads(cli("design", "room4", "--json")[1])
    assert sheet["tuning"]["AC"]["gain"] == pytest.approx(-0.4)
    assert sheet["tuning"]["AC"]["integral_time"] == pytest.approx(8)
    assert sheet["tuning"]["AC"]["ms"] == pytest.approx(1.59, abs=0.005)
    ends = [row["v_to_percent"] for row in sheet["split_range"]["segments"]]
    assert ends == pytest.approx([14.79, 38.46, 81.07, 100], abs=0.01)
    assert sheet["baton"][1] == {
        "input": "CW",
        "lowering_limit": 1,
        "lowering_receiver": "AC",
        "raising_limit": 0,
        "raising_receiver": "HW",
    }
    setpoints = json.loads(cli("design", "floor-room", "--json")[1])["setpoints"]["inputs"]
    assert [row["setpoint"] for row in setpoints.values()] == pytest.approx(
        [21.33, 20.33, 20], abs=0.005
    )
    assert "38.46" in cli("design", "room4")[1]


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(tmp_path):
    """Numba finds no place for its cache, as when the install and home folders are read-only."""
    (tmp_path / "c.toml").write_text(tomli_w.dumps(TANK))
    script = (
        "import numba.core.caching as c; c.CacheImpl._locator_classes = []\n"
        "from controllers.core.elements import clip; assert isinstance(clip._cache, c.NullCache)\n"
        "import bench; print(bench.load_case('c.toml').problem.allocate(1.0))"
    )
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.stdout.split() == ["[5.", "0.]"], done.stderr
