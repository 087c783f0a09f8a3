"""Nothing that a command writes names the user's folders, and a result moves with its case."""

import json
import shutil
import socket
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

import splitbench
from reports.manifest import MANIFEST, Destination
from reports.paths import anchored, path_from, without_folders
from tests.plants.tank_fmu import build_tank
from tests.reports.test_storage import contents
from tests.support import tank

PROJECT = "jane doe"
FILES = {
    # It ends early and has a bad cell, so that warnings name it.
    "data/sp.csv": "t (min),T\n0,40\n10,43\n20,bad\n30,43\n40,43\n50,42\n",
    "data/gain.txt": "2.5",
    "lag.txt": "8",
    "sizes.py": "GAIN = 0.2",
    "model.py": """
import pathlib, control, sizes
lag = float(pathlib.Path(__file__).with_name("lag.txt").read_text())
plant = control.tf([sizes.GAIN], [lag, 1])
""",
    "mine.py": """
import pathlib, splitbench

class Mine(splitbench.Controller):
    def __init__(self, problem, table=""):
        super().__init__(problem)
        self.gain = float(pathlib.Path(table).read_text()) if table else 1.5
        self.notes = [f"Defined in {__file__}."]

    def step(self, now):
        return self.problem.allocate(self.gain * now.error)

class Broken(splitbench.Controller):
    def step(self, now):
        open(pathlib.Path(__file__).with_name("absent.txt"))
""",
    "base.toml": """
time_unit = "min"
duration = 100
step = 0.5
plant = { model = "model.py:plant", delays.heat = 1.5 }
outputs.T = { nominal = 40, setpoint.file = "data/sp.csv" }
inputs.heat = { min = 0, max = 50 }
controllers.pi.type = "split-range"
""",
}


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / PROJECT
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    mine = {"type": f"{folder}/mine.py:Mine", "table": str(folder / "data" / "gain.txt")}
    case = {"extends": str(folder / "base.toml"), "controllers": {"mine": mine}}
    case["tune"] = {"validation": str(folder / "base.toml")}
    (folder / "case.toml").write_text(tomli_w.dumps(case))
    return folder


def scores(result):
    assert result.ok
    return result.metrics.set_index("controller")["iae"].to_dict()


@pytest.mark.slow
def test_no_command_stores_a_folder_or_the_host(cli, project, tmp_path, monkeypatch):
    time = np.arange(120.0)
    heat = 10.0 * (time >= 5)
    trend = pd.DataFrame(
        {"t (min)": time, "heat": heat, "T": 42 - 2 * np.exp(-(time - 6).clip(0) / 8)}
    )
    trend.astype(object).mask((time == 60)[:, None] & [False, False, True], "bad").to_csv(
        data := project / "trend.csv", index=False
    )
    case, out, broken = project / "case.toml", project / "out", f"{project}/mine.py:Broken"
    briefly = "--plants", 1, "--budget", 1, "--jobs", 1
    commands = {
        "run": (case, "--controller", broken),
        "tune": (case, "--budget", 2),
        "robustness": (case, "--samples", 2, "--controller", broken),
        "suite": ("--controller", f"{project}/mine.py", "--only", "Mine,Broken", *briefly),
        "audit": (
            data,
            "--output",
            "T",
            "--raises",
            "heat",
            "--setpoint",
            42,
            "--case",
            case,
            "--samples",
            0,
        ),
        "export": (case, "--only", "pi"),
        "fit": (data, "--input", "heat", "--output", "T"),
    }
    foreseen, require_free = set(), Destination.require_free

    def noting(destination, names):
        names = list(names)
        foreseen.update((destination.folder / name).relative_to(out).as_posix() for name in names)
        require_free(destination, names)

    monkeypatch.setattr(Destination, "require_free", noting)
    for command, arguments in commands.items():
        (out / command).mkdir(parents=True)
        target = out / command / ("case.toml" if command == "fit" else "")
        assert cli(command, *arguments, "--out", target)[0] in (0, 1), command
    # So a file in the way would have stopped any of them before its work.
    assert {name for name in contents(out) if not name.endswith(MANIFEST)} - foreseen == set()
    assert cli("report", out / "run")[0] == 0
    written = contents(out)
    written["sheet"] = cli("design", case, "--controller", broken)[1].encode()
    written["sheet as JSON"] = json.dumps(splitbench.design_sheet(case)).encode()
    written["fit as text"] = str(splitbench.fit(data, inputs="heat", output="T")).encode()
    private = (PROJECT, tmp_path.name, str(tmp_path.parent))
    assert [
        name for name, data in written.items() if any(w.encode() in data for w in private)
    ] == []
    assert f'"{socket.gethostname()}"'.encode() not in written["run/run.json"]
    # The messages are still there, with the files' names.
    assert b"'absent.txt'" in written["run/metrics.csv"]
    assert b"Defined in mine.py." in written["sheet"]
    assert b"WARNING" in written["export/pi.st"]
    assert b"trend.csv" in written["fit as text"]
    definition = json.loads(written["run/run.json"])["cases"][0]["definition"]
    assert definition["outputs"]["T"]["setpoint"]["file"] == "data/sp.csv"

    moved = project.rename(tmp_path / "moved")
    assert "Mine" in scores(splitbench.run(moved / "out/suite/cases/plant-001.toml", only="Mine"))


def test_a_tuned_case_runs_wherever_it_is_moved_saved_or_linked(project, tmp_path, monkeypatch):
    monkeypatch.chdir(project / "data")
    tuned = splitbench.tune(project / "case.toml", 3)
    expected = pytest.approx(scores(tuned))
    assert PROJECT not in tuned.files["tuned.toml"] + str(tuned.run)
    assert scores(splitbench.run(tomllib.loads(tuned.files["tuned.toml"]))) == expected
    monkeypatch.chdir(tmp_path)
    tuned.save(project / "out")
    splitbench.Result.load(project / "out").save(project / "copies" / "deeper")
    moved = project.rename(tmp_path / "moved")
    (tmp_path / "link").symlink_to(moved / "copies" / "deeper")
    (tmp_path / "link.toml").symlink_to(moved / "out" / "tuned.toml")
    Path("child.toml").write_text('extends = "moved/out/tuned.toml"')
    for case in ("moved/out/tuned.toml", "link/tuned.toml", "link.toml", "child.toml"):
        assert scores(splitbench.run(case)) == expected
    assert scores(splitbench.tune("link/tuned.toml", 1)) == expected


def test_settings_are_refused_on_files_that_they_were_not_tuned_on(cli, project):
    splitbench.tune(project / "base.toml", 2, out=project / "out")
    tuned = project / "out" / "tuned.toml"
    for name in ("model.py", "sizes.py", "lag.txt", "data/sp.csv"):
        (project / name).write_text(FILES[name] + "\n")
        for command in ("run", "design", "export"):
            status, printed = cli(command, tuned)
            assert (status, f"../{name} has changed" in printed) == (2, True), printed
        (project / name).write_text(FILES[name])
    (project / "lag.txt").write_text("16")
    kept = [line for line in tuned.read_text().splitlines() if "lag.txt" not in line]
    tuned.write_text("\n".join(kept))
    assert cli("run", tuned)[0] == 0


@pytest.mark.slow
@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gcc"), reason="building an FMU needs gcc")
def test_a_tuned_case_moves_with_its_fmu_and_refuses_another(project, tmp_path):
    pytest.importorskip("fmpy")
    fmu = build_tank(project / "tank.fmu", 2, exchange=False)
    case = tank(duration=60, step=1, disturbances=None, inputs={"heat": {"min": 0, "max": 50}})
    case["plant"] = {"fmu": str(fmu), "variables": {"T": "tank.T"}, "delays": {"heat": 2}}
    tuned = splitbench.tune(case, 1, only="split-range", out=project / "out")
    assert not [
        name for name, data in contents(project / "out").items() if PROJECT.encode() in data
    ]
    moved = project.rename(tmp_path / "moved")
    assert scores(splitbench.run(moved / "out" / "tuned.toml")) == pytest.approx(scores(tuned))
    with zipfile.ZipFile(moved / "tank.fmu", "a") as archive:
        archive.writestr("resources/table.txt", "1")
    with pytest.raises(splitbench.InputError, match=r"tank\.fmu has changed.*tuned on"):
        splitbench.run(moved / "out" / "tuned.toml")


def test_the_way_to_a_file_avoids_the_users_name_and_follows_links(project, tmp_path, monkeypatch):
    file, real = str(project / "lag.txt"), tmp_path / "disk" / "results"
    real.mkdir(parents=True)
    (project / "out").symlink_to(real)
    assert (project / "out" / path_from(project / "out", file)).samefile(file)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(project))
    assert path_from(real, file) == "~/lag.txt"
    assert anchored("~/lag.txt", real / "tuned.toml") == file
    assert path_from(project / "data", file) == "../lag.txt"
    assert without_folders(f"It ran in {project}.") == "It ran in ~."


def test_only_paths_are_cut(project):
    texts = ["3 kg /h/m, and/or 1/2", "/AHU-1/SAT is frozen", "https://example.org/a/b", "../x"]
    assert without_folders(texts) == texts
    message = f"{project}/data/sp.csv, line 3, and 'file://{project}/a b.fmu'"
    assert without_folders(message) == "sp.csv, line 3, and 'file:a b.fmu'"
