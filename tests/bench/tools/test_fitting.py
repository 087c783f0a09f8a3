import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from bench.cli.fit import fit as fit_command
from bench.errors import InputError
from bench.tools.fit.api import fit
from splitbench import load_case

SHARED = Path(__file__).parents[4] / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the data are not distributed")
COLUMNS = {"time": "time", "inputs": ["steam", "water"], "output": "T"}
FLAGS = ["--time", "time", "--input", "steam", "--input", "3", "--output", "T"]


def pulse(times, start, end, lag, delay):
    since = np.maximum(times[:, None] - [start, end] - delay, 0)
    return (1 - np.exp(-since / lag)) @ [1, -1]


@pytest.fixture
def frame():
    times = np.arange(0, 120, 0.5)
    output = 60 + 0.2 * 50 * pulse(times, 5, 50, 8, 1.3) - 1.5 * 4 * pulse(times, 30, 85, 5, 2.2)
    return pd.DataFrame(
        {
            "time (min)": times,
            "steam (kg/h)": 10 + 50.0 * ((times >= 5) & (times < 50)),
            "water": 4.0 * ((times >= 30) & (times < 85)),
            "T (°C)": output + np.random.default_rng(0).normal(0, 0.01, len(times)),
        }
    )


@pytest.fixture
def command(frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("test.csv", index=False)
    app = typer.Typer()
    app.command()(fit_command)
    return lambda *flags: CliRunner().invoke(app, ["test.csv", *flags], catch_exceptions=False)


def written_case(result, folder):
    result.write_case(folder / "case.toml")
    return tomllib.loads((folder / "case.toml").read_text(encoding="utf-8"))


def test_json_is_all_that_is_printed(command):
    report = json.loads(command(*FLAGS, "--json").stdout)
    assert report["rmse"] == pytest.approx(0.01, rel=0.1)
    for name, expected in {"steam": [0.2, 8, 1.3], "water": [-1.5, 5, 2.2]}.items():
        effect = report["effects"][name]
        assert [effect["gain"], effect["lag"], effect["delay"]] == pytest.approx(expected, rel=0.01)
        assert effect["undetermined"] == []
    assert (report["time_unit"], report["case"], report["warnings"]) == ("min", "test.toml", [])
    assert Path(report["plot"]).read_bytes().startswith(b"\x89PNG")


def test_an_earlier_case_is_kept(command):
    Path("test.toml").write_text("edited")
    assert "splitbench run test-2.toml" in command(*FLAGS).stdout
    assert Path("test.toml").read_text() == "edited"


@pytest.mark.parametrize(
    ("out", "message"), [("test.csv", "data file"), (".", "folder"), ("test.csv/a", "written")]
)
def test_a_bad_destination_is_refused_and_the_data_kept(command, out, message):
    before = Path("test.csv").read_bytes()
    with pytest.raises(InputError, match=message):
        command(*FLAGS, "--out", out)
    assert Path("test.csv").read_bytes() == before
    assert [path.name for path in Path().iterdir()] == ["test.csv"]


def test_the_case_holds_the_model_and_a_scenario_within_reach(frame, tmp_path):
    case = written_case(fit(frame, **COLUMNS), tmp_path)
    steam, output = case["inputs"]["steam"], case["outputs"]["T"]
    assert (steam["min"], steam["nominal"], steam["max"], steam["unit"]) == (10, 10, 60, "kg/h")
    assert 0 < steam["effect"]["T"].pop("standard_error")["rate"] < 0.04
    assert output["sensor"]["noise"] == pytest.approx(0.01, rel=0.15)
    assert steam["effect"]["T"] == pytest.approx({"gain": 0.2, "lag": 8, "delay": 1.3}, rel=0.01)
    assert output["nominal"] == pytest.approx(60, abs=0.01)
    times, setpoints = np.transpose(output["setpoint"]["steps"])
    assert 60 - 1.5 * 4 < min(setpoints) < 60 < max(setpoints) < 60 + 0.2 * 50
    assert min(np.diff([*times, case["duration"]])) > 5 * (8 + 1.3)
    assert not {"step", "tuning", "controllers"} & set(case)


def test_inputs_without_an_effect_are_named_and_left_out(frame, tmp_path):
    frame = frame.assign(fan=frame["time (min)"] > 100, lamp=0, copy=frame["water"] * 2)
    result = fit(frame, **COLUMNS | {"inputs": ["steam", "water", "fan", "lamp", "copy"]})
    assert list(written_case(result, tmp_path)["inputs"]) == ["steam", "water"]
    for phrase in ("effect of 'fan'", "'lamp' never moves", "'copy' moves in step with 'water'"):
        assert phrase in str(result)
    assert result.as_dict()["effects"]["lamp"]["gain"] is None


def test_an_untidy_export_fits_like_the_clean_one(frame, tmp_path):
    clean = fit(frame, **COLUMNS)
    frame["time (min)"] = pd.Timestamp("2024-03-14 23:30") + pd.to_timedelta(
        frame.iloc[:, 0], "min"
    )
    frame.columns = [" TIME", "Steam ", "Water", "T (°C)"]
    text = frame.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S")
    (tmp_path / "export.txt").write_text(f"Reactor 2\n\n{text}", encoding="utf-16")
    untidy = fit(tmp_path / "export.txt", **COLUMNS, time_unit="min")
    assert untidy.as_dict() == clean.as_dict()
    assert fit(frame.set_index(" TIME"), **COLUMNS, time_unit="min").as_dict() == clean.as_dict()


def test_any_column_name_survives_in_the_case_and_the_plot(frame, tmp_path):
    frame.columns = ["t", 'FIC.101 "$\\x$"', "FIC-101 x", '温度 ("$^$)']
    result = fit(frame, time=1, inputs=[2, 3], output=4)
    case = written_case(result, tmp_path)
    assert list(case["inputs"]) == ["FIC_101_x", "FIC_101_x_3"]
    assert case["outputs"]["温度"]["unit"] == '"$^$'
    result.write_plot(tmp_path / "fit.png")
    assert (tmp_path / "fit.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda f: f, {"inputs": ["stem"]}, "--input 'stem'.*Did you mean 'steam"),
        (lambda f: f, {"inputs": ["T"]}, "given twice"),
        (lambda f: f, {"inputs": []}, "0 inputs"),
        (lambda f: f.head(5), {}, "too few"),
        (lambda f: f.assign(y=3.0), {"output": "y"}, "3 throughout"),
        (lambda f: f.assign(u=0.0), {"inputs": "u"}, "no input .* moves"),
        (lambda f: f.assign(water=f.water.mask(f.index == 60)), {}, "row 61.*from 0 to 4.*unknown"),
        (lambda f: f.assign(water=f.water.mask(f.index > 99, 9.9e37)), {}, "row 101.*failed"),
        (lambda f: f, {"sample_time": 5}, "not both"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused(frame, change, keys, message):
    with pytest.raises(InputError, match=message):
        fit(change(frame), **COLUMNS | keys)


def test_a_few_bad_cells_are_counted_and_change_nothing(frame):
    clean = fit(frame, **COLUMNS).effects["water"]
    result = fit(frame.assign(water=frame.water.mask(frame.index.isin([6, 90]))), **COLUMNS)
    assert result.effects["water"] == clean
    assert ["2 of 240" in text and "row 7" in text for text in result.warnings] == [True]


def test_a_measured_load_from_another_file_becomes_a_disturbance(command, frame):
    frame.drop(columns="water").to_csv("test.csv", index=False)
    Path("water.csv").write_text("Time (s),Value\n0,0\n1800,4\n5100,0\n")
    flags = ["water.csv", "--input", "steam", "--disturbance", "water", "--output", "T", "--json"]
    assert json.loads(command(*flags).stdout)["time_unit"] == "s"
    case = tomllib.loads(Path("test.toml").read_text(encoding="utf-8"))
    assert (list(case["inputs"]), case["disturbances"]["water"]["nominal"]) == (["steam"], 0)
    expected = {"gain": -1.5, "lag": 300, "delay": 132}
    del case["disturbances"]["water"]["effect"]["T"]["standard_error"]
    assert case["disturbances"]["water"]["effect"]["T"] == pytest.approx(expected, rel=0.01)
    load_case("test.toml")
    with pytest.raises(InputError, match="data file"):
        command(*flags, "--out", "water.csv")


def test_the_command_and_the_text_reader_import_nothing_heavy():
    code = "import sys, bench.cli.fit, bench.data.text; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def require_like_reference(effect, gain, lag, delay):
    """The reference is one lag, by least squares on the simulated output."""
    assert (effect.gain, effect.lag) == pytest.approx((gain, lag), rel=0.05)
    assert effect.delay + effect.second_lag == pytest.approx(delay, rel=0.15)


@needs_shared
def test_one_heater_matches_the_reference():
    result = fit(SHARED / "heater-no-header.csv", time=1, inputs=[2], output=3)
    require_like_reference(result.effects["2"], 0.361, 138, 14.2)
    assert (result.effects["2"].undetermined, result.rmse < 1.03 * 0.381) == ((), True)


@needs_shared
def test_two_heaters_match_the_reference_and_the_weak_one_is_named():
    result = fit(SHARED / "two-heaters.txt", time=1, inputs=[2, 3], output="temperature 1")
    require_like_reference(result.effects["Heater 1 (%)"], 0.57, 190, 11.8)
    assert (result.unknown_inputs, result.rmse < 1.05 * 0.409) == (["Heater 2 (%)"], True)
