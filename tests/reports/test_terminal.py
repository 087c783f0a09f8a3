import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len
from rich.console import Console

from reports.summary import scores, studies
from reports.terminal import show
from reports.text import shorten_apart
from tests.reports.examples import (
    CYCLE,
    HOSTILE,
    LABELS,
    as_released,
    case_of,
    example,
    hostile,
    oscillating,
    with_metric,
    with_robustness,
    with_tuning,
)

LONG = [f"a-controller-with-a-name-that-goes-{n}-on-and-on-and-on-and-on-and-on" for n in range(20)]


def printed(result, width=80, encoding="utf-8"):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    show(result, Console(file=stream, width=width))
    stream.seek(0)
    return stream.read()


def words(result):
    return " ".join(printed(result, 100).split())


def test_the_published_figure_stands_beside_ours_and_the_settings_stay_out():
    text = printed(example())
    assert re.search(r"IAE +published", text)
    assert re.search(r"1 +split-range +200\.0\* +200\.4 ", text)
    assert "differ from the published figure by 0.2 %" in text
    assert "integral_time" not in text
    assert len(text.splitlines()) <= 18


def test_all_that_went_wrong_is_shown():
    result = example(failed=["baton-reset", "multi-setpoint"], outputs=("T", "humidity"))
    result.metrics.loc[3, ["status", "message"]] = ["solver", "It failed at 9 of 10 samples."]
    result.metrics.loc[4, ["fallbacks", "clipped_steps", "flags"]] = [3, 1, "fighting"]
    result.metrics.loc[2, "fallbacks"] = 8
    result.run["cases"][0]["warnings"] = ["The grid moves the IAE by 16 %."]
    text = words(oscillating(result, "split-range"))
    for part in (
        "1 split-range (oscillating) 200.0 ",
        "baton-reset error",
        "! baton-reset failed (error): ZeroDivisionError: oops",
        "! multi-setpoint failed (solver): It failed at 9 of 10 samples.",
        "! split-range is oscillating: T swings by 1.2 °C",
        "! split-range and mpc are flagged as fighting",
        "! baton-back-calculation and mpc: the solver failed at 8 and 3 samples",
        "! mpc asked for more than an input's limits at 1 sample.",
        "! The grid moves the IAE by 16 %.",
        "humidity: worst",
        "- The prices are made up.",
    ):
        assert part in text


def test_a_cause_of_oscillation_is_given_once():
    result = oscillating(example(), *LABELS[:4])
    result.metrics.loc[1:3, "message"] = [
        CYCLE.replace("14 min", "15 min"),
        "T swings by 3 °C. The likely cause is windup.",
        CYCLE.replace("14 min", "16 min"),
    ]
    text = words(result)
    assert f"{CYCLE} baton-reset and multi-setpoint are oscillating too, with the same" in text
    assert (
        "! baton-back-calculation is oscillating: T swings by 3 °C. The likely cause is w" in text
    )
    assert "15 min" in result._repr_html_()


def test_a_tuning_shows_ms_beside_the_scores():
    text = words(with_tuning(example()))
    assert "Tuning for IAE, with Ms ≤ 1.7" in text
    assert "split-range 260.0 200.0 unstable 2.31 no" in text
    assert "baton-reset 390.0 300.0* 1.50 1.69 yes" in text
    assert "Ms" not in words(as_released(with_tuning(example())))


def test_a_robustness_study_is_one_table_with_the_users_metric():
    text = words(with_robustness(with_metric(example(prices=False), "wear")))
    assert "baton-reset 300.0 285…315 420.0 10 3.000 4.200" in text
    assert "median wear" in text


@pytest.mark.parametrize("width", [50, 80, 200])
def test_no_score_is_cut_at_any_width(width):
    result = with_metric(example(labels=("x" * 70, "制御" * 30, *LABELS)), "指標" * 20)
    result.metrics["total_cost"] = 123456789.0
    result = with_robustness(with_tuning(oscillating(result, "x" * 70)))
    case, text = case_of(result), printed(result, width)
    assert max(map(cell_len, text.splitlines())) <= min(width, 100)
    for sheet in scores.ranking(case) + studies.tuning(case) + studies.spread_in_brief(case):
        for line in sheet.lines:
            for column, cell in zip(sheet.columns, line.cells, strict=True):
                assert cell.text in text or column.spare or not column.numeric


@pytest.mark.parametrize("width", [80, 100])
@pytest.mark.parametrize(("study", "tables"), [(None, 2), (with_tuning, 3), (with_robustness, 3)])
def test_a_large_case_takes_a_line_for_each_controller_in_each_table(study, tables, width):
    outputs = [f"zone-{n}-temperature" for n in range(12)]
    result = oscillating(example(labels=LONG, outputs=outputs, currency="EUR"), *LONG[5:])
    lines = printed(study(result) if study else result, width).splitlines()
    assert max(map(cell_len, lines)) <= width
    rows = [row[1] for line in lines if (row := re.match(r"[ \d]*(a-co\S+).*  [\d.]+\*?$", line))]
    assert len(rows) == 20 * tables
    assert len(set(rows[:20])) == 20
    assert len(lines) <= 26 * tables + 28


@given(st.lists(st.text("ab-", max_size=40), unique=True, max_size=20), st.integers(8, 30))
def test_shortened_labels_still_differ(middles, length):
    labels = [f"the-same-start-{middle}-the-same-end" for middle in middles]
    short = shorten_apart(labels, length)
    assert len(set(short)) == len(labels)
    assert all(len(text) <= length for text in short)


def test_names_are_neither_markup_nor_terminal_codes():
    result = hostile()
    result.run["cases"][0]["notes"].append("\x1b[2J :smile:")
    text = printed(result)
    assert all(name in text for name in (*HOSTILE, ":smile:"))
    assert "\x1b" not in text


def test_an_ascii_stream_gets_ascii():
    text = printed(with_tuning(example(labels=["Kühlwasser", *LONG[:2]])), encoding="ascii")
    assert "degC*min" in text
    assert max(map(len, text.splitlines())) <= 80
