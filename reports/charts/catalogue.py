"""Which charts a case gets."""

from reports.charts import comparisons, design, studies
from reports.charts.model import Chart
from reports.charts.signals import SignalCharts
from reports.charts.styles import Style, controller_styles
from reports.summary.case import CaseResult


def palette_of(cases: list[CaseResult]) -> dict[str, Style]:
    """One style for a label in all the cases."""
    return controller_styles(label for case in cases for label in case.labels)


def charts_of(signals: SignalCharts) -> list[Chart]:
    """All the charts for which a case has data. What a study found comes first."""
    case, palette = signals.case, signals.palette
    study = studies.sensitivity(case, palette) + studies.spread(case, palette)
    tradeoff = comparisons.tradeoff(case, palette)
    if case.rows("tuning"):
        study, tradeoff = study + tradeoff, []
    return [
        *study,
        *signals.response(),
        *signals.activity(),
        *signals.accumulated(),
        *tradeoff,
        *comparisons.compute_time(case, palette),
        *design.split_range(case, palette),
        *design.optimal_offsets(case),
    ]
