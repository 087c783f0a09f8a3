import base64
import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reports.charts.catalogue import charts_of, palette_of
from reports.charts.interactive import plotly_figure
from reports.charts.signals import SignalCharts
from reports.charts.static import draw
from reports.charts.styles import controller_styles
from reports.charts.thinning import intervals, thin, with_corners
from reports.summary.case import split_by_case
from tests.reports.examples import (
    HOSTILE,
    LABELS,
    as_released,
    combined,
    example,
    with_metric,
    with_robustness,
    with_tuning,
)

quick = settings(derandomize=True, database=None, deadline=None, max_examples=60)


def charts(result, number=0):
    cases = split_by_case(result.run, result.tables, result.trajectories)
    signals = SignalCharts(cases[number], palette_of(cases), 1000)
    return {chart.key: chart for chart in charts_of(signals)}


def decoded(array):
    return np.frombuffer(base64.b64decode(array["bdata"]), array["dtype"])


@quick
@given(st.integers(0, 2**32), st.integers(1, 3000), st.integers(6, 400))
def test_thinning_keeps_the_ends_and_the_extremes(seed, count, limit):
    random = np.random.default_rng(seed)
    time = np.cumsum(random.exponential(size=count) ** 3)
    values = random.standard_cauchy(count).round(1)
    kept_time, kept = thin(time, values, limit)
    assert len(kept) <= limit
    assert (kept_time[0], kept_time[-1]) == (time[0], time[-1])
    assert (kept.min(), kept.max()) == (values.min(), values.max())
    assert np.all(np.diff(kept_time) >= 0)
    assert set(zip(kept_time, kept, strict=True)) <= set(zip(time, values, strict=True))


def test_thinning_keeps_lesser_peaks_and_skips_gaps():
    time, values = np.arange(1e5), np.zeros(100_000)
    values[[10_001, 50_003, 90_007]], values[70_000:70_010] = [3, -1, 2], np.nan
    assert set(thin(time, values, 100)[1]) == {0, 3, -1, 2}


def test_a_held_step_keeps_its_edge():
    time = np.arange(1e4)
    kept = list(zip(*thin(*with_corners(time, 2.0 * (time >= 4321)), 50), strict=True))
    assert kept.index((4321, 2)) == kept.index((4321, 0)) + 1


@quick
@given(st.lists(st.booleans(), min_size=1, max_size=60), st.integers(1, 30))
def test_intervals_cover_all_activity(flags, limit):
    time, on = 2.5 * np.arange(len(flags) + 1), np.array([*flags, False])
    spans = intervals(time, on, limit)
    covered = np.array([any(start <= t < end for start, end in spans) for t in time])
    assert len(spans) <= limit
    assert covered[on].all()
    assert len(spans) == limit or not covered[~on].any()


def test_the_activity_strip_tells_regulating_from_saturated():
    result = example(labels=["pi"], inputs=["heat"], rows=5, duration=8)
    result.trajectories["room"]["u:heat"] = [0, 0.4, 1, 1, 0]
    bars = {bar.name: list(bar.x[:2]) for bar in charts(result)["activity"].panels[0].series}
    assert bars == {"pi: regulating": [2, 4], "pi: at a limit": [4, 8]}


def test_the_offset_plot_marks_the_optimum():
    series = charts(example())["offsets"].panels[0].series
    point = next(one for one in series if one.name == "AC" and one.mode == "markers")
    offsets = np.linspace(-1, 1, 20_001)
    hourly_cost = 0.4 * offsets / -5 + 0.24 * offsets**2
    assert point.x == pytest.approx([0.4 / 0.24])
    assert point.y == pytest.approx([offsets[hourly_cost.argmin()]], abs=1e-4)


def test_a_chart_appears_only_with_its_data():
    timed = {"response", "activity", "accumulated"}
    assert set(charts(with_robustness(with_tuning(example())))) == timed | {
        "tradeoff", "compute-time", "split-range", "offsets", "spread-iae", "spread-total-cost",
        "sensitivity",
    }  # fmt: skip
    bare = example(prices=False)
    del bare.tables["timing"], bare.tables["bounds"]
    assert set(charts(bare)) == timed | {"tradeoff", "split-range"}
    assert charts(bare)["tradeoff"].title == "IAE against input usage"
    assert set(charts(example(failed=LABELS))) == {"split-range", "offsets"}


def test_a_label_has_one_colour_in_every_case_and_library():
    result = combined(example("a"), example("b", labels=("new", *reversed(LABELS))))
    colours = set()
    for chart in (*charts(result, 0).values(), *charts(result, 1).values()):
        traces = plotly_figure(chart)["data"]
        colours |= {trace["line"]["color"] for trace in traces if trace["meta"] == "mpc"}
    palette = palette_of(split_by_case(result.run, result.tables, {}))
    colours.add(draw(charts(result, 1)["accumulated"], palette).axes[0].lines[1].get_color())
    assert len(colours) == 1


def test_many_controllers_differ_as_lines_and_as_markers():
    styles = controller_styles(map(str, range(32))).values()
    assert len({(style.colour, style.dash) for style in styles}) == 32
    assert len({(style.colour, style.marker) for style in styles}) == 32


def test_twenty_controllers_have_a_colour_each_and_a_label_on_every_lane():
    labels = [f"a-controller-with-a-name-that-goes-{n}-on-and-on-and-on-and-on" for n in range(20)]
    result = example(labels=labels, inputs=["heat", "cool"], rows=20)
    drawn = charts(result)
    lines = [trace["line"] for trace in plotly_figure(drawn["response"])["data"][:20]]
    colours = np.array([list(bytes.fromhex(line["color"][1:])) for line in lines])
    distances = np.linalg.norm(colours[:, None] - colours, axis=2)
    for n, m in zip(*np.triu_indices(20, 1), strict=True):
        assert distances[n, m] > (55 if lines[n]["dash"] == lines[m]["dash"] else 30)
    layout, figure = plotly_figure(drawn["activity"])["layout"], draw(drawn["activity"], {})
    lanes = [layout["yaxis"]["ticktext"], layout["yaxis2"]["ticktext"]]
    lanes += [[text.get_text() for text in axis.get_yticklabels()] for axis in figure.axes]
    for names in lanes:
        assert [re.search(r"\d+", name)[0] for name in names] == list(map(str, range(20)))


def test_the_fronts_against_ms_are_drawn_with_their_limit():
    result = with_tuning(with_metric(example(labels=["a", "b"]), "wear"), "wear")
    chart = charts(result)["sensitivity"]
    assert [panel.title for panel in chart.panels] == ["wear", "IAE (°C·min)"]
    front, tuned = (series for series in chart.panels[1].series if series.name == "b")
    assert (front.x[2], front.y[2]) == pytest.approx((1.69, 300))
    assert (tuned.x, tuned.y) == ([1.69], [300])
    assert [shape["x0"] for shape in plotly_figure(chart)["layout"]["shapes"]] == [1.7, 1.7]
    figure = draw(chart, palette_of(result._view().cases))
    assert list(figure.axes[0].lines[-1].get_xdata()) == [1.7, 1.7]
    assert [text.get_text() for text in figure.legends[0].texts] == ["a", "b", "limit, Ms = 1.7"]
    result.run["study"]["ms"] = "inf"
    assert charts(result)["sensitivity"].uprights == []
    assert "sensitivity" not in charts(as_released(result))


def test_charts_name_the_currency_and_a_users_metric():
    drawn = charts(with_robustness(with_metric(example(currency="€"), "valve_wear")))
    assert drawn["accumulated"].panels[1].title == "Total cost (€)"
    assert drawn["tradeoff"].x_title == "Energy cost (€)"
    assert drawn["spread-total-cost"].x_title == "Total cost (€)"
    assert drawn["spread-valve_wear"].x_title == "valve_wear"


def test_a_small_ripple_on_a_large_value_survives():
    result = example(labels=["pi"], rows=3)
    result.trajectories["room"]["y:T"] = values = [1e5, 1e5 + 1e-3, 1e5]
    assert list(decoded(plotly_figure(charts(result)["response"])["data"][0]["y"])) == values


def test_a_noisy_year_is_under_10_mb_and_keeps_its_worst_peak(tmp_path):
    result = example(labels=[f"pi-{n}" for n in range(8)], rows=52_560, duration=525_600.0)
    frame, random = result.trajectories["room"], np.random.default_rng(1)
    for column in frame.filter(regex="^[yud]:"):
        frame[column] = random.integers(0, 5, len(frame)) / 4
    frame.loc[123_457, "y:T"] = 41.5
    path = result.write_report(tmp_path)
    assert path.stat().st_size < 10e6
    pattern = r'(?s)data-chart="response".*?application/json">(.*?)</script>'
    response = re.search(pattern, path.read_text("utf-8"))[1]
    trace = next(trace for trace in json.loads(response)["data"] if trace["meta"] == "pi-2")
    assert decoded(trace["y"]).max() == 41.5
    assert decoded(trace["x"])[decoded(trace["y"]).argmax()] == pytest.approx(
        frame.time[123_457] / 1440
    )


def test_plot_gives_a_figure_or_names_the_cases():
    result = combined(example("a"), example("b", labels=["pi"]), example("c", failed=LABELS))
    shown = [trace.name for trace in result.plot("b").data if trace.showlegend]
    assert shown == ["pi", "setpoint", "ambient"]
    assert result.plot().data[0].x[-1] == 400
    with pytest.raises(ValueError, match="'a', 'b', 'c'"):
        result.plot("d")
    with pytest.raises(ValueError, match="no trajectory"):
        result.plot("c")


@pytest.mark.slow
def test_figures_are_repeatable_and_stay_in_their_folder(tmp_path):
    result = example("../up", HOSTILE[6:9], inputs=HOSTILE[6:7], prices=False, unit="$^$", rows=30)
    result.trajectories.clear()
    first = result.export_figures(tmp_path / "first")
    assert {path.parent for path in first} == {tmp_path / "first"}
    assert {path.read_bytes()[:4] for path in first} == {b"<?xm", b"%PDF", b"\x89PNG"}
    written = [path.read_bytes() for path in first]
    assert [path.read_bytes() for path in result.export_figures(tmp_path / "first")] == written
    assert "<!-- _hidden -->" in first[0].read_text("utf-8")
    with pytest.raises(ValueError, match="svg, pdf and png"):
        result.export_figures(tmp_path, ["../svg"])


def test_the_overview_of_noisy_signals_is_small(tmp_path, monkeypatch):
    result = example(rows=5000)
    frame = result.trajectories["room"]
    for column in frame.filter(regex="^[yu]:"):
        frame[column] = np.random.default_rng(2).integers(0, 3, len(frame)) / 2
    monkeypatch.setattr("reports.charts.static.charts_of", lambda *arguments: [])
    (path,) = result.export_figures(tmp_path, ["svg"])
    assert path.name == "room-overview.svg"
    assert path.stat().st_size < 300e3
