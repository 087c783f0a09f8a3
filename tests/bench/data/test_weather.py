import csv
import sys
from pathlib import Path

import numpy as np
import pytest

from bench.data.series import read_series
from bench.errors import InputError

pvlib = pytest.importorskip("pvlib")

SHARED = Path(__file__).parents[4] / "shared" / "data"
TMY3 = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"


def epw(*temperatures):
    header = "LOCATION,Tromsø,,NOR,made up,1,69.6,18.9,1.0,10\n" + "COMMENTS 1,none\n" * 6
    rows = (
        f"{2001 - hour},1,1,{hour},0,?,{temperature},-5,70{',0' * 26}\n"
        for hour, temperature in enumerate(temperatures, 1)
    )
    return header + "DATA PERIODS,1,1,Data,Sunday,1/1,1/1\n" + "".join(rows)


def read(path, column=None, unit="h"):
    return read_series(path, column=column, time=None, case_time_unit=unit)


@pytest.mark.parametrize(("name", "encoding"), [("a.epw", "cp1252"), ("a.txt", "utf-16")])
def test_epw_counts_from_new_year_whatever_the_rows_years(tmp_path, name, encoding):
    path = tmp_path / name
    path.write_text(epw(-3.5, -4.0, 2.5), encoding=encoding)
    series = read(path, unit="min")
    assert series.weather
    assert series.times.tolist() == [0, 60, 120, 180]
    assert series.values.tolist() == [-3.5, -3.5, -4.0, 2.5]
    assert read(path, "Relative_Humidity").values.tolist() == [70] * 4


def test_tmy3_covers_the_year_with_the_files_own_temperatures():
    rows = list(csv.DictReader(TMY3.read_text().splitlines()[1:]))
    expected = [float(row["Dry-bulb (C)"]) for row in rows]
    series = read(TMY3)
    assert np.array_equal(series.times, np.arange(8761))
    assert series.values.tolist() == [expected[-1], *expected]


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        (epw(1, 99.9, 3), None, r"line 10.*'99\.9' marks a missing value"),
        (epw(1, 2, "Bad"), None, "line 11.*'Bad' is not a number"),
        (epw(1, "", 3), None, "line 10.*empty"),
        (epw(1, 2), "temp_ari", "Did you mean 'temp_air'"),
        ("time,temp\n0,1\n", None, "not a valid EPW file"),
    ],
)
def test_bad_weather_is_reported(tmp_path, text, column, message):
    path = tmp_path / "a.epw"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read(path, column)


def test_without_pvlib_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pvlib", None)
    with pytest.raises(InputError, match=r"splitbench\[weather\]"):
        read(TMY3)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the measured data are not distributed")
def test_real_weather_and_prices_span_a_year():
    weather = read(SHARED / "chicago.epw")
    assert np.array_equal(weather.times, np.arange(8761))
    assert weather.values[[1, 2, -1]].tolist() == [-12.2, -11.7, -6.1]
    prices = read_series(
        SHARED / "belgium-2019-prices.csv", column=3, time="time", time_unit="s", case_time_unit="h"
    )
    assert prices.times[[0, 1, -1]].tolist() == [0, 0.25, 8760]
    assert prices.values[0] == 0.2383
