"""The tables and the charts follow the one definition of each metric."""

import math
from pathlib import Path

import numpy as np
import pytest

import bench
from bench.loop.metrics import METRICS, InputTotals, OutputTotals, Totals
from controllers import Controller
from reports import Result
from reports.charts.signals import SignalCharts
from reports.charts.styles import controller_styles
from reports.summary.case import split_by_case
from tests.support import tank


def test_a_metric_whose_sums_are_unknown_is_unknown():
    row = METRICS.row(Totals([OutputTotals(absolute_error=7)], [InputTotals(4, travel=10)] * 2))
    known = {name: value for name, value in row.items() if not math.isnan(value)}
    assert known == {"iae": 7, "input_travel": 5}


def test_the_chart_and_the_table_agree_on_being_at_a_limit():
    class NearlyFull(Controller):
        def step(self, now):
            return [49.8 if now.time < 150 else 45, 0]

    halved = {"available": {"steps": [[100, 0.5], [130, 1]]}}
    case = tank(inputs__heat__equipment=halved, outputs__T__setpoint=55)
    result = bench.run(case, controllers={"full": NearlyFull}, only="full")
    (shown,) = split_by_case(result.run, result.tables, result.trajectories)
    (chart,) = SignalCharts(shown, controller_styles(["full"]), 1000).activity()
    (bar,) = (line for line in chart.panels[0].series if line.name == "full: at a limit")
    drawn = np.nansum(np.diff(np.reshape(bar.x, (-1, 3))[:, :2]))
    assert result.metrics["saturated_time"][0] == pytest.approx(150) == drawn


def test_a_result_of_the_first_release_gets_the_same_titles_and_units():
    old = Result.load(Path(__file__).parents[2] / "formats/1/result")
    (case,) = split_by_case(old.run, old.tables, old.trajectories)
    assert (case.title_of("ise"), case.unit_of("ise")) == ("ISE", "°C²·min")
    assert case.unit_of("iae", "outputs", {"unit": "kg/h"}) == "(kg/h)·min"
    assert [u["near"] for u in case.listed("inputs")] == [
        0.01 * (u["max"] - u["min"]) for u in case.listed("inputs")
    ]
