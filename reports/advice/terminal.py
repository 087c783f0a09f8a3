"""The advice on one screen."""

from rich.text import Text

from reports.advice.summary import Advice
from reports.layout import Layout

# The page has the rest.
_MOST_FINDINGS = 3


def as_text(advice: Advice, layout: Layout) -> Text:
    lines = layout.paragraph(f"Advice for {advice.audit['output']}. {advice.headline}", "bold")
    lines += layout.paragraph(advice.figures["reason"])
    lines += layout.paragraph(" ".join(f"{k}: {v}." for k, v in advice.promise().items()), "green")
    for sheet in (*advice.settings(), *advice.test_plan(), *advice.candidates()):
        table = [line for line in layout.table(sheet) if line]
        lines += [Text(), *table, *layout.paragraph(sheet.note, "dim")]
    lines.append(Text())
    faults = advice.audit["faults"]
    for place, fault in enumerate(faults):
        if place < _MOST_FINDINGS or fault["kind"] == "stiction":
            claim = fault["text"].partition(". ")[0]
            lines += layout.paragraph(f"{claim}.", "yellow", bullet="! ")
    for warning in advice.warnings:
        lines += layout.paragraph(warning, "yellow", bullet="! ")
    lines += layout.paragraph(" ".join(advice.notes), bullet="- ")
    return Text("\n").join(lines)
