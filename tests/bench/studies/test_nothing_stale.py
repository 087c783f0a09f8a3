"""Neither workers nor checkpoints serve results of code or files that have changed since."""

import importlib
import sys
from pathlib import Path

import pytest
import tomli_w

import splitbench
from bench.studies import robustness, tuning
from bench.studies.workers import Workers
from tests.support import tank

CASE = tank(duration=60, step=0.5, controllers={"pi": {"type": "split-range"}})
LAW = """
import os, pathlib, splitbench
FILE = pathlib.Path(__file__).with_name("gain.txt")
{top}

class Mine(splitbench.Controller):
    def step(self, now):
        return self.problem.allocate(({gain}) * now.error)
"""


@pytest.fixture
def module_of(tmp_path, monkeypatch):
    """Writes a module into a folder that it adds to the path, and imports or reloads it."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def load(name, text):
        (tmp_path / name).mkdir(exist_ok=True)
        (tmp_path / name / f"{name}.py").write_text(text)
        monkeypatch.syspath_prepend(tmp_path / name)
        is_loaded = name in names
        names.add(name)
        return importlib.reload(sys.modules[name]) if is_loaded else importlib.import_module(name)

    yield load
    for name in names:
        del sys.modules[name]


@pytest.mark.slow
def test_workers_run_the_code_that_this_process_has(module_of):
    def on(workers, module):
        return [outcome for _, outcome in workers.map(module.task, None, [0, 1])]

    plain = "import functools\nGAIN = {}\ndef task(shared, item): return gain(2)\n"
    plain += "@functools.cache\ndef gain(depth): return gain(depth - 1) if depth else GAIN"
    workers, module = Workers(jobs=2), module_of("my_law", plain.format(0.5))
    assert on(workers, module) == [0.5, 0.5]
    assert on(workers, module_of("my_law", plain.format(2.25))) == [2.25, 2.25]
    Path(module.__file__).write_text(plain.format(7))  # and not reloaded
    module.GAIN = 3
    assert on(workers, module) == [3, 3]
    # This one cannot be sent, so it needs workers that have the new path.
    locked = "import threading\nLOCK = threading.Lock()\ndef task(*_):\n with LOCK: return 4"
    assert on(Workers(jobs=2), module_of("later_law", locked)) == [4, 4]


def stopped(study, monkeypatch):
    """It gets as far as storing all its parts."""
    with monkeypatch.context() as patch:
        patch.setattr(robustness.statistics, "spread", lambda *_: 1 / 0)
        patch.setattr(tuning, "compare", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            study()


@pytest.mark.parametrize(
    ("top", "gain", "imported"),
    [
        # The nominal plant never gets this far from its setpoint, so only some samples show it.
        ("GAIN = float(FILE.read_text())", "GAIN if abs(now.error) > 4.4 else 2", False),
        ("", "float(FILE.read_text()) if abs(now.error) > 4.4 else 2", False),
        ("GAIN = float(FILE.read_text())", "GAIN", True),
    ],
    ids=["as it loads", "as it runs", "before the study"],
)
def test_a_file_that_a_controller_reads(
    tmp_path, monkeypatch, capsys, module_of, top, gain, imported
):
    (folder := tmp_path / "my_law").mkdir()
    (folder / "my_law.py").write_text(text := LAW.format(top=top, gain=gain))
    case = CASE | {"outputs": {"T": {"nominal": 40, "setpoint": {"steps": [[10, 44.399]]}}}}

    def sample(out="out"):
        mine = module_of("my_law", text).Mine if imported else folder / "my_law.py"
        found = splitbench.robustness(
            case,
            4,
            controllers={"a": {"type": mine if imported else str(mine)}},
            only="a",
            out=tmp_path / out,
        )
        return found.tables["samples"]["iae"].tolist(), "Resuming" in capsys.readouterr().err

    (folder / "gain.txt").write_text("1.5")
    stopped(sample, monkeypatch)
    before, resumed = sample()
    assert resumed
    stopped(sample, monkeypatch)
    (folder / "gain.txt").write_text("6.5")
    after, resumed = sample()
    assert not resumed
    assert before != after == sample("fresh")[0]


def test_the_model_of_the_validation_case(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    heat = {"min": 0, "max": 10}
    common = {"time_unit": "min", "duration": 60, "step": 0.5, "controllers": CASE["controllers"]}
    common["outputs"] = {"T": {"setpoint": {"steps": [[10, 3]]}}}
    other = {"inputs": {"heat": heat}, "plant": {"model": "model.py:plant", "delays": {"heat": 1}}}
    Path("other.toml").write_text(tomli_w.dumps(common | other))
    effect = {"effect": {"T": {"gain": 1.5, "lag": 10, "delay": 1}}}
    case = common | {"inputs": {"heat": heat | effect}, "tune": {"validation": "other.toml"}}

    def tuned(gain, out="out"):
        Path("model.py").write_text(f"import control\nplant = control.tf([{gain}], [10, 1])")
        return splitbench.tune(case, 2, out=out).tables["tuning"]["validation_score"].item()

    stopped(lambda: tuned(1.5), monkeypatch)
    before = tuned(1.5)
    assert "Resuming" in capsys.readouterr().err
    stopped(lambda: tuned(1.5), monkeypatch)
    assert before != tuned(0.2) == tuned(0.2, "fresh")
