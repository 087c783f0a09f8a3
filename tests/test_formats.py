"""Files that earlier releases wrote still open whole. Never regenerate tests/formats/."""

import json
from pathlib import Path

import pandas as pd
import pytest

import bench
from reports import Result

FORMATS = sorted((Path(__file__).parent / "formats").iterdir())


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_an_old_result_opens_whole_and_is_drawn(folder, tmp_path):
    result = Result.load(folder / "result")
    index = json.loads((folder / "result" / "run.json").read_text("utf-8"))["index"]
    assert {name: len(table) for name, table in result.tables.items()} == {
        name: entry["rows"] for name, entry in index["tables"].items()
    }
    assert len(result.trajectories["case"]) == 160
    assert "split-range" in result.write_report(tmp_path).read_text("utf-8")


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_an_old_case_still_means_the_same(folder):
    stored = pd.read_csv(folder / "result" / "metrics.csv")
    fresh = bench.run(folder / "case.toml", only=stored["controller"]).metrics
    for column in ("iae", "input_usage", "total_cost"):
        assert fresh[column].tolist() == pytest.approx(stored[column].tolist())
