from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.data import limits
from bench.data.quality import _ERROR_VALUES
from bench.data.series import read_series
from bench.errors import InputError

CLEAN = "time,valve,temp\n0,5,20.5\n30,6,-1.25\n90,7,1300.5\n"
HEADER, BODY = CLEAN.split("\n", 1)
TIMES, VALUES = [0, 30, 90], [20.5, -1.25, 1300.5]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("series") / "log.csv"

    def read(content, **keys):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, **{"column": "temp", "time": "time", "case_time_unit": "s"} | keys)

    return read


def with_times(*times, header="time"):
    return f"{header};temp\n" + "".join(f"{t};{v}\n" for t, v in zip(times, VALUES, strict=True))


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows code page": CLEAN.replace("temp", "temp (°C)").encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'time,temp\n0,"20,5"\n30,"-1,25"\n90,"1.300,5"\n',
    "thousands": CLEAN.replace("1300.5", '"1,300.5"'),
    "typographic minus": CLEAN.replace("-", "−"),
    "spaces": CLEAN.replace(",", " "),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "aligned": "time (s)   main valve   temp\n" + BODY.replace(",", "     "),
    "spaces and units": "time (s) valve 1 (%) temp (C)\n" + BODY.replace(",", " "),
    "title": "Step test 4, reactor 2\n\n" + CLEAN,
    "title block": "Date,2024-03-14\nInterval,30\n2024-03-14,,\n" + CLEAN,
    "comments": "# logged 14.03.2024\n# a, b, c\n" + CLEAN.replace("\n30", "\n# a note\n30"),
    "header as a comment": "# " + CLEAN.replace(",", " "),
    "units row": f"{HEADER}\ns,%,°C\n{BODY}",
    "units row in brackets": f"{HEADER}\n[s],,[°C]\n{BODY}",
    "descriptions row": f"{HEADER}\nelapsed,steam valve,jacket outlet\n{BODY}",
    "wrapped header": 'time,valve,"temp\n(°C)"\n' + BODY,
    "repeated header": CLEAN.replace("\n30", f"\n{HEADER}\n30"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "index column": ",time,temp\n0,0,20.5\n1,30,-1.25\n2,90,1300.5\n",
    "row names": '"time","temp"\n"1",0,20.5\n"2",30,-1.25\n"3",90,1300.5\n',
    "letter case and spaces": CLEAN.replace(HEADER, " TIME , Valve,Temp  "),
    "words in an unused column": CLEAN.replace(",5,", ",Bad,").replace(",6,", ",,"),
    "total row": CLEAN + "Total,18,1319.75\n",
    "repeated times": CLEAN.replace("\n30", "\n30,6,99\n30"),
    "newest first": "\n".join([HEADER, *reversed(BODY.split())]),
    "iso dates": with_times("2024-02-29T23:59:30", "2024-03-01 00:00:00", "2024-03-01 00:01"),
    "day first": with_times("31/01/2024 23:59:30", "01/02/2024 00:00", "01/02/2024 00:01"),
    "month first": with_times("1/31/24 11:59:30 PM", "2/1/24 12:00 AM", "2/1/24 12:01 AM"),
    "dates with points": with_times("01.02.2024 23:59:30", "02.02.2024 0:00", "02.02.2024 0:01"),
    "month names": with_times("31-Jan-24 23:59:30", "01-Feb-24 00:00", "Feb 1, 2024 00:01"),
    "either order, one day": with_times(*(f"01/02/2024 8:{t}" for t in ("00", "00:30", "01:30"))),
    "clocks change": with_times(
        "2024-10-27T02:59:30+02:00", "2024-10-27T02:00:00+01:00", "2024-10-27T01:01:00Z"
    ),
    "clock over midnight": with_times("23:59:30,5", "00:00:00,5", "00:01:00,5"),
    "stopwatch": with_times("59:00.0", "59:30.0", "00:30.0"),
    "date and clock apart": with_times(
        "14.03.2024;10:00:00", "14.03.2024;10:00:30", "14.03.2024;10:01:30", header="date;time"
    ),
    "dates among spaces": with_times(
        "2024-03-14 10:00:00", "2024-03-14 10:00:30", "2024-03-14 10:01:30", header="date time"
    ).replace(";", " "),
    "unix time": with_times(*(1_700_000_000 + t for t in TIMES)),
    "spreadsheet dates": with_times(*(45365.5 + t / 86400 for t in TIMES)),
    "minutes in the header": with_times(0, 0.5, 1.5, header="Time [min]"),
    "minutes in a units row": with_times(0, 0.5, 1.5).replace("\n", "\nmin;K\n", 1),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_like_the_clean_file(read, form):
    series = read(FORMS[form])
    assert (series.times.tolist(), series.values.tolist()) == (TIMES, VALUES)
    assert not series.weather


@pytest.mark.parametrize("above", ["", "A title\n", "# a comment\n"])
def test_without_a_header_columns_go_by_position(read, above):
    series = read(above + BODY, column=3, time="1")
    assert (series.times.tolist(), series.values.tolist()) == (TIMES, VALUES)


@pytest.mark.parametrize("form", ["index column", "date and clock apart", "quoted decimal commas"])
def test_obvious_columns_need_no_naming(read, form):
    series = read(FORMS[form], column=None, time=None)
    assert (series.times.tolist(), series.values.tolist()) == (TIMES, VALUES)


def test_an_exact_name_wins_over_another_letter_case(read):
    assert read(f"t,u,T\n{BODY}", time="t", column="T").values.tolist() == VALUES


@pytest.mark.parametrize(
    ("header", "setting", "minutes", "assumed"),
    [
        ("time", None, [60, 120, 180], True),
        ("time_s", None, [1, 2, 3], False),
        ("Hours", None, [3600, 7200, 10800], False),
        ("time (h)", "s", [1, 2, 3], False),
    ],
)
def test_the_unit_is_the_setting_then_the_headers_then_the_cases(
    read, header, setting, minutes, assumed
):
    text = with_times(60, 120, 180, header=header)
    series = read(text, time=1, time_unit=setting, case_time_unit="min")
    assert (series.times.tolist(), series.unit_assumed) == (minutes, assumed)


def test_day_and_month_are_decided_by_the_setting(read):
    text = with_times("01/02/2023", "01/03/2023", "01/04/2023")
    with pytest.raises(InputError, match=r"line 3.*'01/03/2023'.*date_order"):
        read(text)
    assert read(text, date_order="mdy", case_time_unit="h").times.tolist() == [0, 24, 48]
    assert read(text, date_order="dmy", case_time_unit="h").times.tolist() == [0, 672, 1416]


def test_the_decimal_mark_is_decided_by_the_setting(read):
    text = "time\ttemp\n0\t1,250\n1\t2,500\n"
    assert read(text.replace("\t", ";")).values.tolist() == [1.25, 2.5]
    with pytest.raises(InputError, match="--decimal"):
        read(text.replace("\t", ";") + "2;950\n")
    with pytest.raises(InputError, match=r"line 2.*'1,250'.*--decimal"):
        read(text)
    assert read(text, decimal=",").values.tolist() == [1.25, 2.5]
    assert read(text, decimal=".").values.tolist() == [1250, 2500]


def test_a_two_part_clock_says_how_it_was_read(read):
    text = with_times("10:00", "10:30", "11:30")
    assert read(text, case_time_unit="min").times.tolist() == TIMES
    assert "mm:ss" in read(text).notes[0]
    assert read(text, time_unit="mm:ss").times.tolist() == TIMES


@pytest.mark.parametrize("word", ["Bad", "", "NaN", "inf", "#N/A", "1_0", "1e999", "10²"])
@pytest.mark.parametrize("line", [2, 3, 4])
@pytest.mark.parametrize("column", [0, 2])
def test_a_gap_or_a_word_is_reported_with_its_line(read, word, line, column):
    rows = [row.split(",") for row in CLEAN.split()]
    rows[line - 1][column] = word
    with pytest.raises(InputError, match=rf"log\.csv, line {line}, column '{rows[0][column]}'"):
        read("\n".join(map(",".join, rows)))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("", {}, "empty"),
        (HEADER, {}, "no rows of data"),
        (CLEAN, {"column": "temper"}, "Did you mean 'temp'"),
        (CLEAN, {"column": 4}, "from 1 to 3"),
        (CLEAN, {"column": None}, "Set column"),
        (CLEAN, {"column": 1}, "both 'time'"),
        (CLEAN, {"time_unit": "weeks"}, "'weeks'.*Choose from"),
        (CLEAN, {"date_order": "ydm"}, "'ydm'"),
        (CLEAN, {"decimal": ";"}, "decimal"),
        (BODY, {}, "no header"),
        ("time;temp\n0;1.5\n1;2,5\n", {}, "line 3.*'2,5'.*one mark throughout"),
        ("Bad" + BODY[1:], {"time": 1, "column": 3}, "line 1.*'Bad'"),
        (CLEAN.replace("5,20.5", "Bad,Bad"), {}, "line 2.*'Bad'"),
        (CLEAN.replace("valve", "temp"), {}, "columns 2 and 3"),
        (CLEAN + "60,1,2\n", {}, "line 5.*goes back from '90' to '60'"),
        (CLEAN.replace(".", ","), {}, "line 2: 4 cells.*decimal commas"),
        (CLEAN.replace(",6,", ",,").replace(",", " "), {"column": 2}, "line 3: 2 cells"),
        (with_times("2024-02-28", "2024-02-30", "2024-03-01"), {}, "line 3.*'2024-02-30'"),
        (with_times("24-03-14", "24-03-15", "24-03-16"), {}, "year could come first"),
        (with_times("10:00:00", "Bad", "10:02:00"), {}, "line 3.*'Bad' is not a time"),
        (CLEAN.replace("temp", "Темп").encode("cp1251"), {"column": "Темп"}, "--encoding"),
    ],
)
def test_bad_input_names_its_cause(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def test_sizes_past_the_limits_are_refused(read):
    with pytest.raises(InputError, match="limit of 6,000,000 rows"):
        read("0,1\n" * (3 * limits.MAX_ROWS))
    with pytest.raises(InputError, match="limit of 2,000 columns"):
        read("1," * (limits.MAX_COLUMNS + 1))


READINGS = st.floats(-1e9, 1e9).filter(lambda value: value not in _ERROR_VALUES)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    rows=st.lists(st.tuples(st.integers(1, 10**5), READINGS), min_size=2, max_size=8),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    as_dates=st.booleans(),
    above=st.sampled_from(["", "Test 12\n", "# 1 2\n\n"]),
)
def test_what_is_written_is_read_back(read, rows, marks, as_dates, above):
    separator, decimal = marks
    elapsed, times, lines = 0, [], [f"{above}time{separator}temp"]
    for step, value in rows:
        stamp = datetime(2023, 12, 30) + timedelta(seconds=elapsed) if as_dates else elapsed
        lines.append(f"{stamp}{separator}{value:.17e}".replace(".", decimal))
        times.append(elapsed)
        elapsed += step
    series = read("\n".join(lines))
    assert (series.times.tolist(), series.values.tolist()) == (times, [row[1] for row in rows])


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([*'012,,;\t \n\n\n".:-#', "t", "s", "1:05", "1/2/2024", "3,4\n"])))
def test_any_text_gives_a_series_or_a_message(read, pieces):
    try:
        series = read("".join(pieces), column=2, time=None)
    except InputError as error:
        assert "log.csv" in str(error)
    else:
        assert len(series.times) == len(series.values) > 0
        assert (series.times[1:] > series.times[:-1]).all()


def test_sparse_spreadsheet_dates_are_known_by_their_fractions(tmp_path):
    (tmp_path / "a.csv").write_text("when,T\n45321.9166667,5\n45322.1041667,6\n45323.5416667,7\n")
    series = read_series(tmp_path / "a.csv", column=None, time=None, case_time_unit="min")
    assert series.times == pytest.approx([0, 270, 2340], abs=1e-3)


def test_unreadable_times_do_not_give_way_to_another_column(tmp_path):
    (tmp_path / "a.csv").write_text("Time,T,Price\nW1,5,0.1\nW2,6,0.2\nW3,7,0.3\n")
    with pytest.raises(InputError, match="column 'Time': 'W1' is not a time"):
        read_series(tmp_path / "a.csv", column="T", time=None, case_time_unit="min")
