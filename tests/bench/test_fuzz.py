"""Any input to our own parsers gives a result or an InputError, and soon.

FUZZ_EXAMPLES=100000 runs that many of each kind, from a new seed.
"""

import copy
import io
import json
import os
import signal
import zipfile
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bench.data.form import Form
from bench.data.series import read_series
from bench.data.tags import read_tags
from splitbench import InputError, fit, load_case
from tests.support import tank

LONG = int(os.environ.get("FUZZ_EXAMPLES", 0))
CPU_SECONDS = 10
fuzz = settings(
    max_examples=LONG or 60, derandomize=not LONG, suppress_health_check=list(HealthCheck)
)

CASES = [
    tank(step=None),
    tank(
        currency="€",
        order=["cool", "heat"],
        tuning={"heat": {"gain": 2.0, "integral_time": 8}, "cool": {"closed_loop_time": 3}},
        controllers={"pi": {"type": "baton", "sample_time": 0.5}, "mpc": {}},
        outputs__T__sensor={"lag": 1, "noise": 0.1, "known": True},
        outputs__T__setpoint={"steps": [[0, 40], [9, 42]], "period": 50, "interpolate": True},
        inputs__heat__error={"gain": 0.1, "lag": 0.1, "delay": 0.1},
        inputs__heat__actuator={"rate_limit": 5, "backlash": 0.1},
        inputs__heat__effect={"T": {"gain": 0.2, "lag": [8, 2], "lead": -1, "integrating": False}},
        inputs__cool__effect={"T": {"num": [-3], "den": [5, 2, 1], "delay": 1}},
        disturbances__load__value={"file": "d.csv", "column": "b", "time": 1, "scale": 2},
        tune={"validation": "room4"},
    ),
    {
        "time_unit": "s",
        "duration": 100,
        "outputs": {"a": {"setpoint": 1}, "b": {"max": 2}},
        "inputs": {"u": {"min": -1, "max": 1}, "v": {"min": 0, "max": 2}},
        "plant": {"A": [[-1, 0.1], [0, -0.2]], "B": [[1, 0], [0, 1]], "C": [[1, 0], [1, 1]]},
        "switching": {"priorities": ["a", "b"], "pairing": {"a": "u", "b": "v"}},
    },
    {"extends": "room4", "format": 1, "inputs": {"AC": {"max": 2}}, "controllers": {"mpc": False}},
]


def keys_of(value, path=()):
    inner = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in inner:
        yield (*path, key)
        if isinstance(item, dict | list):
            yield from keys_of(item, (*path, key))


WORDS = sorted({key for case in CASES for path in keys_of(case) for key in path} - {0, 1, 2})
WORDS += ["delays", "D", "band", "offset", "encoding", "nominal", "", "~x", "a\0", "x" * 300]
NUMBERS = (
    st.builds(lambda sign, n: sign * 10.0**n, st.sampled_from([1, 1, -1]), st.integers(-62, 62))
    | st.floats()
    | st.integers(-2, 60)
    | st.sampled_from([0, 1e-300, 1e300, 10**400, 1e-15, 1e15])
)
# No colon or slash: a case may import a module and open a file, and here it must not.
TEXTS = st.sampled_from(WORDS) | st.text(st.characters(exclude_characters=":/\\"), max_size=8)
VALUES = NUMBERS | st.recursive(
    NUMBERS | TEXTS | st.booleans() | st.none() | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=3),
    max_leaves=5,
)
SPLINTERS = st.sampled_from(
    [
        *"[]{}\"'=.,#\n\r\t\\“”\u00a0−-e09 ",
        '"""',
        "inf",
        "1e400",
        "\\u0000",
        "1979-05-27",
        "9" * 5000,
    ]
).map(str.encode) | st.binary(max_size=2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz")
    (path / "d.csv").write_text("t (min),b\n0,5\n100,7\n200,6\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path)
        for case in CASES:
            load_case(case)
        yield path


@contextmanager
def result_or_message():
    if not hasattr(signal, "SIGVTALRM"):
        pytest.skip("it needs a timer of CPU time")
    before = signal.signal(signal.SIGVTALRM, lambda *_: pytest.fail("it hangs"))
    signal.setitimer(signal.ITIMER_VIRTUAL, CPU_SECONDS)
    try:
        with suppress(InputError):
            yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def require_sound_case(source):
    with result_or_message():
        experiment = load_case(source).experiment
        assert experiment.step > 0
        assert np.isfinite([*experiment.bands, *experiment.schedule.values.flat]).all()


def require_sound_series(path, **form):
    with result_or_message():
        series = read_series(path, case_time_unit="min", **{"column": None, "time": None} | form)
        assert len(series.times) == len(series.values) > 0
        assert np.isfinite([series.times, series.values]).all()
        assert (np.diff(series.times) > 0).all()


@st.composite
def edited_cases(draw):
    case = copy.deepcopy(draw(st.sampled_from(CASES)))
    for _ in range(draw(st.integers(1, 3))):
        *parents, key = draw(st.sampled_from(list(keys_of(case))))
        table = case
        for parent in parents:
            table = table[parent]
        how = draw(st.sampled_from(["like", "like", "like", "any", "add", "remove"]))
        if how == "remove":
            del table[key]
        elif how == "add" and isinstance(table, dict):
            table[draw(TEXTS)] = draw(VALUES)
        elif how == "like" and isinstance(table[key], str | int | float):
            table[key] = draw(TEXTS if isinstance(table[key], str) else NUMBERS)
        else:
            table[key] = draw(VALUES)
    return case


@st.composite
def damaged(draw, texts, least=0):
    data = draw(texts)
    for _ in range(draw(st.integers(least, 3))):
        start = draw(st.sampled_from(range(len(data) + 1)))
        data = data[:start] + draw(SPLINTERS) + data[start + draw(st.integers(0, 4)) :]
    return data


FORMATS = ["%Y-%m-%dT%H:%M:%S.%f", "%d.%m.%y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%Y", "%H:%M:%S"]
FORMATS += ["%b %d, %Y %H:%M+05:30", "%M:%S", "%d/%m/%Y;%H:%M", "%y-%m-%d"]
FORMATS += ["%a %b %d %H:%M:%S CDT %Y", "%Y%m%d%H%M", "%d.%m.%Y;%H - 24", "%H:%M-%H:59", "%Y;%m;%d"]
MOMENT_PARTS = [*"-/.:, T+z", "0", "1", "12", "31", "99", "2024", "٣", "²", "jan", "ſep", "pm", "İ"]
MOMENTS = st.lists(st.sampled_from(MOMENT_PARTS), max_size=12).map("".join)
CELLS = (
    st.floats().map(str)
    | st.integers(-9, 2000).map(str)
    | st.sampled_from(["", "1,5", "1.234,5", "(3)", "5 %", '"', '"a\nb"', "#", "sep=;", "45000.5"])
    | st.sampled_from(["time", "t (h)", "Date", "min", "°C", "index", "1700000000", "1e308"])
    | st.sampled_from(["on", "Bad", "2 kW", "3 W", "4 m3/h {ok}", "$RT_OFF$", "Value", "Quality"])
    | MOMENTS
    | st.text(max_size=4)
)


@st.composite
def tables(draw):
    rows = draw(st.lists(st.lists(CELLS, max_size=3), max_size=3))
    times = sorted(draw(st.lists(st.floats(allow_nan=False) | st.integers(0, 99), max_size=5)))
    rows += [[str(time), draw(CELLS | st.just("1"))] for time in times]
    text = "\n".join(map(draw(st.sampled_from(",;\t |")).join, rows))
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])), "replace")


@st.composite
def dated_tables(draw):
    form, moments = draw(st.sampled_from(FORMATS)), draw(st.lists(st.datetimes(), max_size=5))
    cells = [moment.strftime(form) for moment in sorted(moments)]
    cells += draw(st.lists(MOMENTS, max_size=1))
    return "\n".join(f"{cell};1" for cell in cells).encode()


FORMS = st.fixed_dictionaries(
    {},
    optional={
        "column": st.integers(0, 3) | CELLS,
        "time": st.just(1) | CELLS,
        "time_unit": st.sampled_from(["s", "d", "ms", "mm:ss", "hh:mm", "weeks"]),
        "date_order": st.sampled_from(["dmy", "mdy"]),
        "decimal": st.sampled_from(".,"),
        "encoding": st.sampled_from(["utf-8", "cp1251", "utf-16", "idna", "hex", "a\0"]),
        "sample_time": st.floats() | st.sampled_from(["5 min", "5 kg", 2]),
        "sheet": st.integers(0, 2) | CELLS,
    },
)


@fuzz
@given(edited_cases())
def test_a_case_with_any_keys_and_values(folder, case):
    require_sound_case(case)


@fuzz
@given(damaged(st.sampled_from([tomli_w.dumps(case).encode() for case in CASES]), least=1))
def test_a_case_file_with_any_text(folder, data):
    (folder / "case.toml").write_bytes(data)
    require_sound_case(folder / "case.toml")


@fuzz
@given(damaged(tables()), st.just({}) | FORMS)
def test_a_table_with_any_cells(folder, data, form):
    (folder / "table.csv").write_bytes(data)
    require_sound_series(folder / "table.csv", **form)


@fuzz
@given(damaged(dated_tables()), st.just({}) | FORMS)
def test_a_table_with_any_dates(folder, data, form):
    (folder / "table.csv").write_bytes(data)
    require_sound_series(folder / "table.csv", **form)


EXPORTS = Path(__file__).parent / "data" / "exports"
LAYOUTS = [path.read_bytes() for path in sorted(EXPORTS.iterdir()) if path.suffix != ".xlsx"]
NAMES = st.sampled_from(["Valve", "Temp", "Heater", "AA1", "Value", "0", "1/2", "Temp/3", 2, None])


@st.composite
def edited_exports(draw):
    """A real layout, cut short, with rows swapped or repeated and with other cells."""
    lines = draw(st.sampled_from(LAYOUTS)).split(b"\n")
    lines = lines[: draw(st.integers(0, 30))] + lines[-draw(st.integers(1, 9)) :]
    rows = st.integers(0, len(lines) - 1)
    for _ in range(draw(st.integers(0, 4))):
        separator = max(b",;\t", key=lines[0].count).to_bytes()
        cells = lines[draw(rows)].split(separator)
        cells[draw(st.integers(0, len(cells) - 1))] = draw(CELLS).encode(errors="replace")
        lines[draw(rows)] = separator.join(cells)
    return b"\n".join(lines)


@fuzz
@given(st.lists(damaged(edited_exports()), min_size=1, max_size=2), NAMES, st.just({}) | FORMS)
def test_tags_from_any_exports(folder, texts, name, form):
    paths = [folder / f"{index}.csv" for index in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text)
    form = {key: value for key, value in form.items() if key != "column"}
    with result_or_message():
        for tag in read_tags(paths, [("--output", name)], Form(**form), optional=["Temp"]).tags:
            assert len(tag.times) == len(tag.values) > np.isnan(tag.values).sum()
            assert np.isfinite(tag.times).all() and not np.isinf(tag.values).any()
            assert (np.diff([*tag.times]) > 0).all() and tag.end >= tag.times[-1]


@fuzz
@given(st.data())
def test_a_workbook_with_any_damage(folder, data):
    packed = io.BytesIO()
    with zipfile.ZipFile(EXPORTS / "workbook.xlsx") as old, zipfile.ZipFile(packed, "w") as new:
        chosen = data.draw(st.sampled_from(old.namelist()))
        for name in old.namelist():
            part = old.read(name)
            new.writestr(name, data.draw(damaged(st.just(part))) if name == chosen else part)
    (folder / "book.xlsx").write_bytes(data.draw(damaged(st.just(packed.getvalue()))))
    require_sound_series(folder / "book.xlsx", column="Temp")


READINGS = st.sampled_from(["0", "0", "1", "1", "2.5", "-3e9", "1e-9", "on", "", "-9999"])


@settings(fuzz, max_examples=LONG // 20 or 10)
@given(
    st.lists(st.tuples(st.sampled_from([0, 1, 1, 1, 1e-6, 500]), READINGS, READINGS), min_size=8)
)
def test_a_fit_to_any_readings(folder, rows):
    times = np.cumsum([step for step, *_ in rows])
    lines = [f"{time},{u},{y}" for time, (_, u, y) in zip(times, rows, strict=True)]
    (folder / "test.csv").write_text("\n".join(["time,u,y", *lines]))
    with result_or_message():
        result = fit(folder / "test.csv", inputs="u", output="y")
        json.dumps(result.as_dict(), allow_nan=False)
        result.write_case(folder / "fitted.toml")
        assert str(result).startswith("Output 'y'")


WEATHER = [
    "LOCATION,A,,B,C,1,60,10,1.0,10\n"
    + "COMMENTS 1,none\n" * 6
    + "DATA PERIODS,1,1,Data,Sunday,1/1,1/1\n"
    + "".join(f"2001,1,1,{hour},0,?,3,-5,70{',0' * 26}\n" for hour in (1, 2)),
    "0,A,NA,-5,44,-73,41\nDate (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),GHI (W/m^2),Dry-bulb (C)\n"
    + "".join(f"01/01/2021,0{hour}:00,0,600,4\n" for hour in (1, 2, 3)),
]


@fuzz
@given(damaged(st.sampled_from(WEATHER).map(str.encode)), st.sampled_from([None, "ghi", 1]))
def test_a_weather_file_with_any_text(folder, data, column):
    (folder / "weather.csv").write_bytes(data)
    require_sound_series(folder / "weather.csv", column=column)
