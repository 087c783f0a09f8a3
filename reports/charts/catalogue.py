"""Which charts a case gets."""

from reports.charts import comparisons, design
from reports.charts.model import Chart
from reports.charts.signals import SignalCharts
from reports.charts.styles import Style, controller_styles
from reports.summary.case import CaseResult


def palette_of(cases: list[CaseResult]) -> dict[str, Style]:
    """One style for a label in all the cases."""
    return controller_styles(label for case in cases for label in case.labels)


def charts_of(case: CaseResult, palette: dict[str, Style], points: int) -> list[Chart]:
    """All the charts for which the case has data, with at most `points` points in a line."""
    signals = SignalCharts(case, palette, points)
    return [
        *signals.response(),
        *signals.activity(),
        *signals.accumulated(),
        *comparisons.spread(case, palette),
        *comparisons.tradeoff(case, palette),
        *comparisons.compute_time(case, palette),
        *design.split_range(case, palette),
        *design.optimal_offsets(case),
    ]
