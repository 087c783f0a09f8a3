"""`import splitbench`."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import bench
import controllers
import reports
import splitbench


def test_it_has_every_public_name():
    for package in (bench, controllers, reports):
        for name in package.__all__:
            assert getattr(splitbench, name) is getattr(package, name)
    assert splitbench.design is bench.design_sheet


def imported_in(folder, code="import splitbench"):
    environment = os.environ | {"PYTHONPATH": str(Path(splitbench.__file__).parent)}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("file", ["controllers.py", "plants.py", "reports/__init__.py"])
def test_a_file_that_hides_a_package_is_named(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("")
    last = imported_in(tmp_path).stderr.splitlines()[-1]
    assert f"{Path(file).parts[0]} hides splitbench's own package" in last


def test_a_folder_of_data_hides_nothing_and_the_import_is_light(tmp_path):
    (tmp_path / "reports").mkdir()
    code = "import splitbench, sys; print('numpy' in sys.modules)"
    assert imported_in(tmp_path, code).stdout == "False\n"
