"""A result as tables in a terminal."""

from typing import TYPE_CHECKING

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from reports.summary import findings, scores, setup, studies
from reports.summary.case import CaseResult, split_by_case
from reports.summary.sheet import Cell, Column, Sheet
from reports.text import printable

if TYPE_CHECKING:
    from reports.result import Result

_GAP = 2
_WIDEST_TEXT = 28
_ASCII = str.maketrans(
    {"–": "-", "≥": ">=", "≤": "<=", "…": "..", "·": "*", "µ": "u", "°": "deg", "²": "^2"}
)


def show(result: "Result", console: Console | None = None) -> None:
    """Print each case's ranking, findings, warnings, notes and settings."""
    console = console or Console()
    for case in split_by_case(result.run, result.tables, {}):
        _Printer(console).case(case)


class _Printer:
    def __init__(self, console: Console) -> None:
        self.console = console

    def text(self, content: object, style: str = "") -> Text:
        """As `Text`, which rich never reads as markup, in characters the stream can carry."""
        line, encoding = printable(content), self.console.encoding
        if not encoding.startswith("utf"):
            line = line.translate(_ASCII).encode(encoding, "replace").decode(encoding)
        return Text(line, style)

    def case(self, case: CaseResult) -> None:
        heading = self.text(case.name, "bold")
        self.console.print(Text.assemble(heading, "  ", self.text(setup.extent(case), "dim")))
        if description := case.entry.get("description"):
            self.console.print(self.text(description))
        self.console.print()
        sheets = scores.ranking(case) + scores.outputs(case)
        for sheet in sheets + studies.tuning(case) + studies.spread(case) + studies.wins(case):
            self.sheet(sheet)
        self.items("", "-", findings.findings(case))
        self.items("Warnings", "!", findings.warnings(case), "yellow")
        self.items("Notes", "-", setup.notes(case))
        settings = [f"{e['label']}: {setup.settings_line(e)}" for e in setup.controllers(case)]
        self.items("Settings", "-", settings, "dim")

    def items(self, title: str, bullet: str, lines: list[str], style: str = "") -> None:
        if not lines:
            return
        if title:
            self.console.print(self.text(title, "bold"))
        for line in lines:
            wrapped = self.text(line, style).wrap(self.console, max(self.console.width - 2, 10))
            for number, part in enumerate(wrapped):
                part.rstrip()
                self.console.print(Text.assemble("  " if number else f"{bullet} ", part))
        self.console.print()

    def sheet(self, sheet: Sheet) -> None:
        marked = any(cell.best for line in sheet.lines for cell in line.cells)
        legend = self.text("  * best in its information class" if marked else "", "dim")
        self.console.print(Text.assemble(self.text(sheet.title, "bold"), legend))
        widths = [self.width(sheet, position) for position in range(len(sheet.columns))]
        for number, positions in enumerate(_split_to_fit(sheet, widths, self.console.width)):
            if number:
                self.console.print()
            self.console.print(self.table(sheet, positions, widths), crop=False)
        if sheet.note:
            self.console.print(self.text(sheet.note, "dim"))
        self.console.print()

    def cell(self, cell: Cell, column: Column) -> Text:
        if column.kind != "score":
            return self.text(cell.text)
        # A figure space, since rich would strip a plain one and misalign the digits.
        blank = "\u2007" if self.console.encoding.startswith("utf") else ""
        return self.text(cell.text + "*", "bold green") if cell.best else Text(cell.text + blank)

    def width(self, sheet: Sheet, position: int) -> int:
        column = sheet.columns[position]
        cells = [self.cell(line.cells[position], column).plain for line in sheet.lines]
        if column.kind == "label":
            cells += list(sheet.sections)
        header = [*column.title.split(), self.text(column.unit).plain]
        widest = max(map(cell_len, cells))
        if not column.numeric:
            widest = min(widest, max(_WIDEST_TEXT, self.console.width // 3))
        return max(widest, min(max(map(cell_len, header)), _WIDEST_TEXT))

    def table(self, sheet: Sheet, positions: list[int], widths: list[int]) -> Table:
        columns = [sheet.columns[position] for position in positions]
        table = Table(
            box=box.SIMPLE_HEAD,
            show_edge=False,
            padding=(0, 0, 0, _GAP - 1),
            # A fixed width, or rich would shrink the columns of a narrow terminal and cut numbers.
            width=sum(widths[position] + _GAP for position in positions) - 1,
        )
        for position, column in zip(positions, columns, strict=True):
            header = Text("\n").join([self.text(column.title), self.text(column.unit, "not bold")])
            table.add_column(
                header,
                justify="right" if column.numeric else "left",
                width=widths[position],
                overflow="fold",
            )
        for heading, lines in sheet.sections.items():
            if heading:
                title = self.text(heading, "italic dim")
                table.add_row(*(title if column.kind == "label" else "" for column in columns))
            for line in lines:
                cells = [self.cell(line.cells[n], sheet.columns[n]) for n in positions]
                table.add_row(*cells, style="red" if line.failed else None)
        return table


def _split_to_fit(sheet: Sheet, widths: list[int], available: int) -> list[list[int]]:
    """The columns of each of the tables that a sheet needs. All repeat the leading labels."""
    first = 1 + next((n for n, column in enumerate(sheet.columns) if column.kind == "label"), 0)
    leading = list(range(first))

    def fits(positions: list[int]) -> bool:
        return sum(widths[position] + _GAP for position in positions) - 1 <= available

    parts = [leading.copy()]
    for position in range(first, len(widths)):
        rest = range(
            position, len(widths) if sheet.columns[position].starts_topic else position + 1
        )
        if len(parts[-1]) > first and not fits([*parts[-1], *rest]):
            parts.append(leading.copy())
        parts[-1].append(position)
    return parts
