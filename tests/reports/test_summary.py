import math
import re

import pytest

from reports.summary import cautions, findings, scores, setup, studies
from reports.summary.headline import headline_tables
from tests.reports.examples import (
    CYCLE,
    LABELS,
    as_released,
    case_of,
    combined,
    example,
    hostile,
    oscillating,
    with_metric,
    with_robustness,
    with_tuning,
)


def said(result):
    return " ".join(findings.findings(case_of(result)))


def titles(result):
    return [column.title for column in scores.ranking(case_of(result))[0].columns]


def marked(sheet, key):
    position = [column.key for column in sheet.columns].index(key)
    return [line.controller for line in sheet.lines if line.cells[position].best]


def test_the_winner_the_margin_and_the_bounds():
    text = said(example())
    assert "split-range has the lowest IAE, 200 °C·min, which is 33 % below baton-reset." in text
    assert "It also has the lowest total cost, 16, which is 4 % below baton-reset." in text
    assert "can only react scores about 31 °C·min" in text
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
    assert not re.search("cost|time", " ".join(titles(result)))
    assert said(example(failed=LABELS)) == "No controller finished, so there is no ranking."


def test_a_tuning_that_is_not_robust_cannot_win():
    case = case_of(with_tuning(example()))
    assert marked(studies.tuning(case)[0], "score") == ["baton-reset"]
    assert findings.findings(case)[0].startswith(
        "baton-reset has the lowest tuned IAE of those that meet the robustness limit, 300 °C·min"
    )


@pytest.mark.parametrize(
    ("limit", "ms", "warning"),
    [
        (1.7, 2.31, "the limit Ms ≤ 1.7 was not met. The lowest Ms found is 2.31."),
        (1.7, 1.7012, "the limit Ms ≤ 1.7 was not met. The lowest Ms found is 1.7012."),
        (1.7, math.inf, "the search found no stable settings."),
        ("inf", math.inf, "the search found no stable settings."),
        (1.7, math.nan, "Ms could not be measured, so the tuned settings are not known to be"),
        (1.7, 1.5, "the tuned settings miss the robustness condition."),
        (None, math.nan, "the tuned settings miss the robustness condition."),
    ],
)
def test_a_missed_limit_is_told_with_its_cause(limit, ms, warning):
    result = with_tuning(example())
    result.run["study"]["ms"], result.tables["tuning"].loc[0, "ms"] = limit, ms
    (told,) = cautions.warnings(case_of(result))
    assert told.startswith(f"split-range: {warning}")


def test_an_oscillating_controller_does_not_win():
    result = oscillating(example(), "split-range")
    assert said(result).startswith(
        "baton-reset has the lowest IAE of those that do not oscillate, 300 °C·min, which is 25 % "
        "below baton-back-calculation. split-range scores 200 °C·min, but it oscillates."
    )
    assert marked(scores.ranking(case_of(result))[0], "iae") == ["baton-reset"]
    assert cautions.warnings(case_of(result))[0] == f"split-range is oscillating: {CYCLE}"
    assert "oscillating" in headline_tables([case_of(result)])["iae"]["flags"][0]


def test_where_all_oscillate_the_leader_is_named_with_that_warning():
    result = oscillating(example(), *LABELS)
    assert said(result).startswith("Every controller oscillates. split-range has the lowest IAE")
    assert "33 % below baton-reset, but it oscillates." in said(result)
    assert not scores.ranking(case_of(result))[0].has_best
    assert sum(CYCLE in line for line in cautions.warnings(case_of(result))) == 1


def test_a_study_in_which_most_samples_fail_has_no_winner():
    result = with_robustness(example())
    result.tables["spread"]["median"] = math.inf
    assert said(result).startswith("No controller has a finite median IAE, so there is no winner.")


def test_what_goes_wrong_only_in_samples_is_counted():
    result = with_robustness(example())
    result.tables["samples"].loc[[0, 5, 6], "flags"] = "fighting oscillating"
    result.tables["samples"].loc[4, "fallbacks"] = 7
    assert "below baton-reset. split-range oscillates in 2 of 50 samples." in said(result)
    assert cautions.warnings(case_of(result)) == [
        "split-range oscillated in 2 of 50 samples and baton-reset in 1.",
        "mpc needed a fallback in 1 of 50 samples.",
    ]


def test_a_column_that_repeats_another_is_left_out_with_its_sentence():
    result = example()
    assert titles(result).count("above bound") == 1
    assert "bound on IAE" not in said(result)
    result.tables["bounds"].loc[0, "value"] = 50.0
    assert titles(result).count("above bound") == 2
    assert "bound on IAE is 50 °C·min, and the best controller is 300 % above it" in said(result)
    result.metrics["comfort_cost"] = 0.0
    assert [title for title in titles(result) if "cost" in title] == ["energy cost"]
    assert "lowest energy cost" in said(result)


def test_every_cost_has_its_currency():
    result = with_robustness(with_tuning(example(currency="NOK"), "total_cost"))
    case = case_of(result)
    sheets = scores.ranking(case) + studies.tuning(case) + studies.spread_in_brief(case)
    costs = [
        column
        for sheet in sheets
        for column in sheet.columns
        if re.search("cost|score|validation|bound", column.title)
    ]
    assert [column.unit for column in costs] == ["NOK"] * 10
    assert re.findall(r"cost[a-z ]*,? [\d.]+(....)", said(result)) == [" NOK"] * 2
    tables = headline_tables([case])
    for name in ("cost", "tuning", "sensitivity"):
        assert set(tables[name]["currency"]) == {"NOK"}
    assert set(tables["spread"].dropna(subset="currency")["metric"]) == {"total_cost"}


def test_a_case_without_a_currency_borrows_none():
    result = combined(example("a", currency="€"), example("b"))
    assert (
        list(headline_tables(result._view().cases)["cost"]["currency"].notna()) == [1] * 5 + [0] * 5
    )
    assert "currency" not in headline_tables([case_of(example())])["cost"]


def test_the_compute_time_is_the_own_work_unless_the_result_is_older():
    def shown(result):
        (sheet,) = scores.ranking(case_of(result))
        return sheet.columns[-1].title, [line.cells[-1].text for line in sheet.lines[::4]]

    assert shown(example()) == ("compute time", ["0.0123", "180"])
    assert shown(as_released(example())) == ("time per step", ["1.29", "104"])
    assert list(headline_tables([case_of(example())])["timing"])[2:4] == ["compute_us", "setup_ms"]


def test_a_users_metric_keeps_its_name_and_has_no_unit():
    result = with_tuning(with_metric(example(currency="€"), "my_cost"), "my_cost")
    assert "my_cost" in titles(result)
    assert "lowest tuned my_cost of those that meet the robustness limit, 3, which" in said(result)
    assert list(headline_tables([case_of(result)])["own_metrics"]["my_cost"]) == [2, 3, 4, 5, 6]


def test_an_output_with_limits_alone_is_not_judged_by_its_error():
    result = example()
    result.run["cases"][0]["outputs"][0].update(has_setpoint=False)
    assert "no setpoint" not in said(result)
    result.run["cases"][0]["outputs"][0].update(min=16)
    assert "T has limits and no setpoint" in said(result)


def test_a_lead_within_the_sampling_error_is_qualified():
    on_iae, on_cost = findings.findings(case_of(with_robustness(example())))[0].split("It also")
    assert "overlap" not in on_iae
    assert "intervals overlap" in on_cost


def test_derived_records_become_a_table():
    case = case_of(example())
    (sheet,) = setup.derived_tables(case)
    assert [cell.text for cell in sheet.lines[1].cells] == ["CW", "0.25", "0.5", "1", "0"]
    assert setup.derived_figures(setup.controllers(case)[0]) == {"gain": 0.0592}


def test_a_notebook_gets_a_table_without_scripts():
    html = hostile()._repr_html_()
    assert "<table>" in html
    assert "&lt;script&gt;alert(1)" in html
    assert "<script" not in html
