import io
import re

import pytest
from rich.console import Console

from reports.summary import findings, scores, setup, studies
from reports.summary.case import split_by_case
from reports.terminal import show
from tests.reports.examples import HOSTILE, LABELS, example, hostile, with_robustness, with_tuning


def case_of(result):
    return split_by_case(result.run, result.tables, {})[0]


def said(result):
    return " ".join(findings.findings(case_of(result)))


def printed(result, width=80, encoding="utf-8"):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    show(result, Console(file=stream, width=width))
    stream.seek(0)
    return stream.read()


def marked(sheet, key):
    position = [column.key for column in sheet.columns].index(key)
    return [line.controller for line in sheet.lines if line.cells[position].best]


def test_the_winner_the_margin_and_the_bounds():
    text = said(example())
    assert "split-range has the lowest IAE, 200 °C·min, which is 33 % below baton-reset." in text
    assert "It also has the lowest total cost, 16, which is 4 % below baton-reset." in text
    assert "bound on IAE is 0 °C·min, and the best controller is 200 °C·min above it" in text
    assert "bound on total cost is 12, and the best controller is 33 % above it" in text


def test_a_tie_has_no_single_winner():
    result = example()
    result.metrics.loc[1, "iae"] = 200.01
    assert "split-range and baton-reset tie" in said(result)
    assert "50 % below baton-back-calculation" in said(result)
    assert marked(scores.ranking(case_of(result))[0], "iae") == ["split-range", "baton-reset"]


def test_classes_are_ranked_apart():
    result = example(sees={"split-range": "forecast", "mpc": "forecast"})
    assert "With feedback alone, baton-reset has the lowest IAE" in said(result)
    assert "With a forecast, split-range has the lowest IAE, 200 °C·min" in said(result)
    assert marked(scores.ranking(case_of(result))[0], "iae") == ["baton-reset", "split-range"]


def test_a_score_below_the_bound_and_an_income_are_told_as_they_are():
    result = example()
    result.tables["bounds"].loc[0, "value"] = 250.0
    result.metrics.loc[4, "total_cost"] = -2.0
    assert "20 % below it" in said(result)
    assert "mpc has the lowest total cost, -2, which is 18 below split-range" in said(result)


def test_nothing_is_said_of_what_is_absent():
    result = example(prices=False)
    del result.tables["bounds"], result.tables["timing"]
    assert not re.search("cost|bound", said(result))
    assert not re.search("cost|µs", printed(result))
    assert said(example(failed=LABELS)) == "No controller finished, so there is no ranking."


def test_a_tuning_that_is_not_robust_cannot_win():
    case = case_of(with_tuning(example()))
    assert marked(studies.tuning(case)[0], "score") == ["baton-reset"]
    assert "miss the robustness condition" in findings.warnings(case)[0]


def test_a_lead_within_the_sampling_error_is_qualified():
    on_iae, on_cost = findings.findings(case_of(with_robustness(example())))[-2:]
    assert "overlap" not in on_iae
    assert "intervals overlap" in on_cost


def test_derived_records_become_a_table():
    case = case_of(example())
    (sheet,) = setup.derived_tables(case)
    assert [cell.text for cell in sheet.lines[1].cells] == ["CW", "0.25", "0.5", "1", "0"]
    assert setup.derived_figures(setup.controllers(case)[0]) == {"gain": 0.0592}


def test_the_terminal_shows_what_went_wrong():
    result = example(failed=["baton-reset"], outputs=("T", "humidity"))
    result.metrics.loc[4, ["fallbacks", "clipped_steps", "flags"]] = [3, 1, "fighting"]
    text = printed(result)
    assert re.search(r"1 +split-range +200\.0\*", text)
    assert re.search(r"baton-reset +error", text)
    for part in (
        "baton-reset failed (error): ZeroDivisionError: oops",
        "mpc: the solver failed at 3 samples",
        "limits at 1 sample.",
        "flagged as fighting",
        "Output humidity",
        "The prices are made up.",
        "integral_time = 15.5",
    ):
        assert part in text


@pytest.mark.parametrize("width", [50, 80, 200])
def test_no_number_is_cut_at_any_width(width):
    result = with_robustness(with_tuning(example(labels=("x" * 70, *LABELS))))
    result.metrics["input_usage"] = 123456789.0
    case, text = case_of(result), printed(result, width)
    assert max(map(len, text.splitlines())) <= width
    for sheet in scores.ranking(case) + studies.spread(case) + studies.wins(case):
        for line in sheet.lines:
            for column, cell in zip(sheet.columns, line.cells, strict=True):
                assert cell.text in text or not column.numeric


def test_names_are_neither_markup_nor_terminal_codes():
    result = hostile()
    result.run["cases"][0]["notes"].append("\x1b[2J :smile:")
    text = printed(result)
    assert all(name in text for name in (*HOSTILE, ":smile:"))
    assert "\x1b" not in text


def test_an_ascii_stream_gets_ascii():
    assert "degC*min" in printed(example(labels=["Kühlwasser", "b"]), encoding="ascii")


def test_a_notebook_gets_a_table_without_scripts():
    html = hostile()._repr_html_()
    assert "<table>" in html
    assert "&lt;script&gt;alert(1)" in html
    assert "<script" not in html
