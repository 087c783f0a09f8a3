"""A comparison in a terminal: the main scores, the verdict and the warnings."""

from rich.text import Text

from reports.layout import Layout
from reports.summary import cautions, findings, outputs, savings, scores, setup, studies
from reports.summary.case import CaseResult, by_class
from reports.summary.sheet import Sheet


def as_text(cases: list[CaseResult], layout: Layout) -> Text:
    sheets = [_sheets(case) for case in cases]
    lines = [line for pair in zip(cases, sheets, strict=True) for line in _case(layout, *pair)]
    for sentence in findings.agreement(cases):
        lines += layout.paragraph(sentence)
    marked = any(sheet.has_best for group in sheets for sheet in group)
    has_classes = any(len(by_class(case.ranked)) > 1 for case in cases)
    rivals = " among controllers that see the same signals" if has_classes else ""
    rest = "Settings, plots and all other scores are in the report."
    legend = f"* The best in its column{rivals}{findings.left_aside(cases)} " if marked else ""
    lines += layout.paragraph(legend + rest, "dim")
    return Text("\n").join(lines)


def _sheets(case: CaseResult) -> list[Sheet]:
    study = studies.tuning(case) + studies.spread_in_brief(case)
    return savings.savings(case) + study + scores.ranking(case) + outputs.in_brief(case)


def _case(layout: Layout, case: CaseResult, sheets: list[Sheet]) -> list[Text]:
    lines = layout.paragraph(case.name, "bold")
    extent = layout.paragraph(setup.extent(case), "dim")
    if len(extent) == len(lines) == 1 and lines[0].cell_len + extent[0].cell_len < layout.width - 1:
        lines = [Text("  ").join(lines + extent)]
    lines += layout.paragraph(case.entry.get("description") or "", "dim")
    for sheet in sheets:
        # A run's ranking needs no title: it stands under the name of its case.
        if sheet is not sheets[0] or sheet.title != "Ranking":
            lines += [Text(), *layout.paragraph(sheet.title, "bold")]
        lines += layout.table(sheet)
    if len(sheets) > 1:
        lines.append(Text())
    for sentence in findings.outcome(case, brief=True):
        lines += layout.paragraph(sentence)
    for warning in cautions.warnings(case, brief=True):
        lines += layout.paragraph(warning, "yellow", bullet="! ")
    for note in studies.tuning_notes(case) + setup.notes(case):
        lines += layout.paragraph(note, bullet="- ")
    return [*lines, Text()]
