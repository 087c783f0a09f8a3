"""Each way in for a user's controller."""

import importlib
import sys
from pathlib import Path

import control
import pandas as pd
import pytest
import tomli_w

import bench
import controllers
from controllers.core import catalogue
from tests.support import TANK, tank, trace

TEMPLATE = (Path(bench.__file__).parent / "templates" / "controller.py").read_text()
PROPORTIONAL = """
from controllers import Controller

class Proportional(Controller):
    def __init__(self, problem, gain=2.0):
        super().__init__(problem)
        self.gain = gain

    def step(self, now):
        return self.problem.allocate(self.gain * now.error)
"""


def labels(folder):
    return pd.read_csv(Path(folder, "metrics.csv"))["controller"].tolist()


@pytest.fixture
def case_file(cli):
    Path("tank.toml").write_text(tomli_w.dumps(tank(controllers={"sr": {"type": "split-range"}})))
    return "tank.toml"


def test_the_new_files_work_unedited(cli):
    assert cli("new", "controller", "x.py")[0] == 0
    assert cli("check", "x.py")[0] == 0
    assert cli("run", "room4", "--controller", "x.py", "--out", "a")[0] == 0
    assert "x" in labels("a")
    assert cli("new", "case", "c.toml")[0] == 0
    assert cli("run", "c.toml", "--out", "b")[0] == 0
    assert len(labels("b")) == 5


def test_the_new_pi_has_at_most_15_lines_of_code():
    lines = TEMPLATE[TEMPLATE.index("class ") :].splitlines()
    assert sum(bool(line.partition("#")[0].strip()) for line in lines) <= 15


def test_new_overwrites_nothing(cli):
    Path("x.py").write_text("mine")
    assert cli("new", "controller", "x.py")[0] == 2
    assert Path("x.py").read_text() == "mine"


def test_a_failed_check_gives_status_1(cli):
    Path("x.py").write_text(TEMPLATE.replace("self.problem.allocate(demand)", "[demand] * 4"))
    status, printed = cli("check", "x.py", "--case", "room4")
    assert status == 1
    assert "FAILED  x: limits" in printed


@pytest.mark.parametrize("name", ["controllers", "plants", "bench", "numpy", "my pi"])
def test_a_file_may_have_any_name(cli, case_file, name):
    Path(f"{name}.py").write_text(PROPORTIONAL)
    assert cli("run", case_file, "--controller", f"{name}.py", "--out", "out")[0] == 0
    assert name in labels("out")
    assert sys.modules["controllers"] is controllers


def test_labels_never_collide(cli, case_file):
    Path("sr.py").write_text(PROPORTIONAL)
    Path("two.py").write_text(PROPORTIONAL + "class Other(Proportional): pass")
    flags = [part for f in ("sr.py", "two.py", "two.py:Other") for part in ("--controller", f)]
    assert cli("run", case_file, *flags, "--out", "out")[0] == 0
    assert labels("out") == ["Other", "Other-2", "Proportional", "sr", "sr-2"]


@pytest.mark.parametrize(
    ("text", "reference", "message"),
    [
        ("def f(:\n", "x.py", "x.py, line 1: loading it raised SyntaxError"),
        ("\nimport nothing_here\n", "x.py", "x.py, line 2: loading it raised ModuleNotFoundError"),
        ("x = 1", "x.py", "defines no controller"),
        (PROPORTIONAL, "x.py:Proportionl", "Did you mean 'Proportional'"),
        (PROPORTIONAL.replace("def step", "def stop"), "x.py", "has no step method"),
        (PROPORTIONAL.replace("gain=2.0", "gain"), "x.py", "gain is missing"),
        (PROPORTIONAL, "y.py", "y.py"),
    ],
)
def test_a_file_that_cannot_be_used_gets_status_2(cli, case_file, text, reference, message):
    Path("x.py").write_text(text)
    status, printed = cli("run", case_file, "--controller", reference)
    assert status == 2
    assert message in printed


def test_a_controller_that_raises_gives_status_1_and_its_line(cli, case_file):
    Path("x.py").write_text(PROPORTIONAL.replace("self.gain *", "self.gian *"))
    assert cli("run", case_file, "--controller", "x.py", "--out", "out")[0] == 1
    rows = pd.read_csv("out/metrics.csv").set_index("controller")
    assert rows["status"].to_dict() == {"sr": "ok", "x": "error"}
    assert "(x.py, line 10)" in rows.loc["x", "message"]


def test_a_case_file_names_a_controller_and_its_settings(tmp_path):
    (tmp_path / "p.py").write_text(PROPORTIONAL)
    tables = {"weak": {"type": "p.py", "gain": 0.5}, "strong": {"type": "p.py:Proportional"}}
    (tmp_path / "c.toml").write_text(tomli_w.dumps(tank(controllers=tables, disturbances=None)))
    finals = [trace(tmp_path / "c.toml", label)[1]["y:T"][-1] for label in tables]
    assert finals == pytest.approx([40 + 3 * gain / (1 + gain) for gain in (0.5, 2)])


def test_a_file_dropped_into_the_package_joins_every_case(tmp_path, monkeypatch):
    (tmp_path / "dropped_in.py").write_text(PROPORTIONAL)
    (tmp_path / "broken.py").write_text("1 / 0")
    (tmp_path / "variant.py").write_text(
        "from controllers.baton import Baton\nclass V(Baton): pass"
    )
    for file in catalogue.FOLDER.glob("*.py"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    monkeypatch.setattr(catalogue, "FOLDER", tmp_path)
    monkeypatch.setattr(controllers, "__path__", [*controllers.__path__, str(tmp_path)])
    rows = bench.run(tank(controllers={"sr": {"type": "split-range"}})).metrics
    expected = {"broken": "error", "dropped-in": "ok", "sr": "ok", "variant": "ok"}
    assert dict(zip(rows["controller"], rows["status"], strict=True)) == expected


def test_an_installed_entry_point_joins_every_case(cli, tmp_path, monkeypatch):
    info = tmp_path / "site" / "plug-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plug\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[splitbench.controllers]\nplugged = plug:Proportional")
    (tmp_path / "site" / "plug.py").write_text(PROPORTIONAL)
    monkeypatch.syspath_prepend(tmp_path / "site")
    importlib.invalidate_caches()
    assert "plugged" in cli("list")[1]
    assert bench.run(TANK, only=["plugged"]).ok


@pytest.mark.parametrize(
    "system",
    [
        control.tf([3 * 7, 3], [7, 0]),
        control.ss(1, 0.25, 3 / 7, 3, 0.25),
        control.nlsys(
            lambda t, x, e, p: x + e / 4,
            lambda t, x, e, p: 3 * (e + x / 7),
            states=1,
            inputs=1,
            outputs=1,
            dt=0.25,
        ),
    ],
    ids=["continuous", "discrete", "nonlinear"],
)
def test_a_python_control_system_is_a_controller(system):
    case = tank(inputs__cool=None, inputs__heat__nominal=25)
    case["tuning"] = {"heat": {"gain": 3, "integral_time": 7}}
    assert trace(case, system)[0]["iae"] == pytest.approx(
        trace(case, "split-range")[0]["iae"], rel=1e-3
    )


def test_three_lines_take_a_transfer_function_to_a_table():
    model = control.tf([[[2], [-3]]], [[[10, 1], [6, 1]]])
    case = bench.make_case(model, limits=(0, 100), delays=[2, 1], prices=[0.1, 0.2])
    result = bench.run(case)
    assert len(result.metrics) == 5
    assert result.ok
    assert result.metrics.set_index("controller").loc["split-range", "settling_time"] > 0
    assert bench.design_sheet(case)["tuning"]["u0"]["gain"] == pytest.approx(10 / (2 * 4))


def test_make_case_takes_names_and_further_keys():
    s = control.tf("s")
    load = {"d": {"value": {"steps": [[5, 1]]}, "effect": {"y": 1 / (4 * s + 1)}}}
    case = bench.make_case(
        {"steam": 2 / (9 * s + 1)}, limits=(-1, 1), time_unit="min", duration=90, disturbances=load
    )
    signals = trace(case, "split-range")[1]
    assert signals["u:steam"][-1] == pytest.approx(-0.5, abs=1e-4)
    with pytest.raises(bench.InputError, match="one for each input"):
        bench.make_case([1 / (s + 1)] * 2, delays=[1, 2, 3])
