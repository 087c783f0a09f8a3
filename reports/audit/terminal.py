"""An audit in a terminal: the scores, the findings, and what a replay would have saved."""

from rich.text import Text

from reports.audit.summary import HEALTHY, Audit
from reports.layout import Layout


def as_text(audit: Audit, layout: Layout) -> Text:
    figures = audit.figures
    lines = layout.paragraph(f"{figures['output']}: {audit.extent}", "bold")
    lines += layout.paragraph(
        " ".join(f"{name}: {text}." for name, text in audit.headline().items())
    )
    for sheet in audit.inputs():
        lines += [Text(), *layout.table(sheet)]
    lines.append(Text())
    for number, finding in enumerate(figures["findings"], 1):
        lines += layout.paragraph(finding, bullet=f"{number}. ")
    lines += [] if figures["findings"] else layout.paragraph(HEALTHY, "green")
    notes = list(figures["notes"])
    if audit.replay:
        for sheet in audit.savings():
            lines += [Text(), *layout.paragraph(sheet.title, "bold"), *layout.table(sheet)]
        lines.append(Text())
        for sentence in audit.verdicts():
            lines += layout.paragraph(sentence)
        notes += [audit.sampling(), *audit.replay.listed("notes")]
    for warning in audit.warnings:
        lines += layout.paragraph(warning, "yellow", bullet="! ")
    for note in notes:
        lines += layout.paragraph(note, bullet="- ")
    return Text("\n").join(lines)
