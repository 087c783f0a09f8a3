"""There is one contract: no private way in, and a new law needs no edit anywhere else."""

import ast
import json
import re
import sys
from pathlib import Path

import pandas as pd
import pytest
import tomli_w

import controllers
from controllers.core import catalogue
from tests.support import tank

ROOT = Path(__file__).parents[2]
TREES = {
    file.relative_to(ROOT).as_posix(): ast.parse(file.read_bytes())
    for package in ("bench", "controllers", "plants", "reports")
    for file in (ROOT / package).rglob("*.py")
}
CLASSES = [
    (file, node)
    for file, tree in TREES.items()
    for node in ast.walk(tree)
    if isinstance(node, ast.ClassDef) and file.startswith("controllers/")
]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def is_on_self(node):
    return ast.unparse(node.value) in ("self", "cls", "super()", "type(self)")


def private_members(*bases):
    """Of these classes and of all that derive from them."""
    family, members = set(bases), set()
    for _ in CLASSES:
        family |= {node.name for _, node in CLASSES if family & set(map(ast.unparse, node.bases))}
    for node in (node for _, node in CLASSES if node.name in family):
        members |= {
            part.attr
            for part in ast.walk(node)
            if isinstance(part, ast.Attribute) and is_on_self(part)
        }
        members |= {part.name for part in node.body if isinstance(part, ast.FunctionDef)}
    return set(filter(is_private, members))


def reads(names, files):
    """Where these names are read from another object, or are spelt out as for getattr."""
    return [
        f"{file}:{node.lineno}"
        for file in files
        for node in ast.walk(TREES[file])
        if (isinstance(node, ast.Attribute) and node.attr in names and not is_on_self(node))
        or (isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value in names)
    ]


def test_nothing_outside_the_package_reads_a_controllers_private_member():
    names = private_members("Controller", "Sample", "Problem")
    assert {"_data", "_by_effect", "_errors"} <= names
    assert reads(names, [file for file in TREES if not file.startswith("controllers/")]) == []


@pytest.mark.parametrize("name", ["Sample", "Problem"])
def test_no_built_in_controller_reads_what_a_users_may_not(name):
    homes = {file for file, node in CLASSES if node.name == name}
    files = [file for file in TREES if file.startswith("controllers/") and file not in homes]
    assert reads(private_members(name), files) == []


def test_the_harness_imports_no_controller_type():
    types = {kind.module for kind in catalogue.catalogue().values()}
    # These two build a controller: the structure that [switching] asks for, and a timed MPC.
    allowed = "controllers/", "bench/tools/sheet/switching.py", "bench/speed/"
    assert [
        f"{file}:{node.lineno}"
        for file, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module in types
        if not file.startswith(allowed)
    ] == []


@pytest.mark.slow
def test_the_manuals_law_is_one_file(cli, tmp_path, monkeypatch):
    page = (ROOT / "docs" / "how-to/controller.md").read_text("utf-8")
    folder = tmp_path / "package"
    folder.mkdir()
    (folder / "fast_pi.py").write_text(
        re.search(r"fast.py -->\n```python\n(.*?)```", page, re.S)[1]
    )
    for file in catalogue.FOLDER.glob("*.py"):
        (folder / file.name).write_bytes(file.read_bytes())
    monkeypatch.setattr(catalogue, "FOLDER", folder)
    monkeypatch.setattr(controllers, "__path__", [*controllers.__path__, str(folder)])
    monkeypatch.delitem(sys.modules, "controllers.fast_pi", raising=False)
    Path("tank.toml").write_text(tomli_w.dumps(tank(controllers={"split-range": {}})))

    def printed(*command):
        status, text = cli(*command)
        assert status == 0, text
        return text

    assert "fast-pi" in printed("list")
    assert "FAILED" not in printed("check", folder / "fast_pi.py", "--case", "tank.toml")
    printed("run", "tank.toml", "--out", "run")
    assert pd.read_csv("run/metrics.csv")["controller"].tolist() == ["fast-pi", "split-range"]

    only = "--only", "fast-pi"
    printed("tune", "tank.toml", *only, "--budget", 10, "--out", "tuned")
    sheet = json.loads(printed("design", "tuned/tuned.toml", *only, "--json"))["controllers"]
    (loop,), strength = sheet["fast-pi"]["loops"], sheet["fast-pi"]["settings"]["strength"]
    assert strength != 1
    assert (loop["input"], loop["gain"]) == ("cool", pytest.approx(strength * 5 / (-3 * 4)))
    assert loop["ms"] == pytest.approx(sheet["fast-pi"]["ms"], rel=0.01)

    for form, suffix in {"c": "c", "st": "st", "plcopen-xml": "xml"}.items():
        printed("export", "tuned/tuned.toml", *only, "--format", form, "--out", form)
        (code,) = Path(form).glob(f"*.{suffix}")
        numbers = map(float, re.findall(r"-\d\.\d+", code.read_text("utf-8")))
        assert pytest.approx(loop["gain"]) in numbers
