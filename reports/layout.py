"""Paragraphs and sheets as lines of a given width."""

from collections.abc import Iterator
from dataclasses import dataclass

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from reports.summary.case import OSCILLATING
from reports.summary.sheet import REPORT_ONLY, Column, Line, Sheet
from reports.text import printable, shorten_apart

WIDEST = 100
_GAP = 2
_CONSOLE = Console()
# What labels are cut to before a spare column is left out, and before a table is split.
_SHORT_LABEL, _SHORTEST_LABEL = 28, 16
_WIDEST_HEADER = 24
_ASCII = str.maketrans(
    {"–": "-", "≥": ">=", "≤": "<=", "…": "..", "·": "*", "µ": "u", "°": "deg", "²": "^2", "─": "-"}
    | {"€": "EUR", "£": "GBP"}
)


@dataclass
class _Strip:
    """A column of a sheet with its text."""

    column: Column
    header: list[str]
    cells: list[str]

    @property
    def width(self) -> int:
        return max(map(cell_len, self.header + self.cells))

    def pad(self, text: str) -> str:
        blanks = " " * (self.width - cell_len(text))
        return blanks + text if self.column.numeric else text + blanks


class Layout:
    """Makes `Text`, which rich never reads as markup, in characters that `encoding` has."""

    def __init__(self, width: int, encoding: str) -> None:
        self.width, self.encoding = width, encoding

    def plain(self, content: object) -> str:
        text = printable(content)
        if self.encoding.startswith("utf"):
            return text
        return text.translate(_ASCII).encode(self.encoding, "replace").decode(self.encoding)

    def paragraph(self, content: object, style: str = "", bullet: str = "") -> list[Text]:
        lines = _wrap(self.plain(content), max(self.width - len(bullet), 10))
        return [
            Text((" " * len(bullet) if number else bullet) + line, style)
            for number, line in enumerate(lines)
        ]

    def table(self, sheet: Sheet) -> list[Text]:
        """To fit, a sheet loses its spare columns, then more of its labels, and then is split."""
        strips = [
            self._strip(sheet, position)
            for position, column in enumerate(sheet.columns)
            if column.spare < REPORT_ONLY
        ]
        first = 1 + next(n for n, strip in enumerate(strips) if strip.column.kind == "label")
        leading, labels, rest = strips[:first], strips[first - 1], strips[first:]
        names, tags = labels.cells, [_tag(line) for line in sheet.lines]

        def cut_labels(length: int) -> None:
            labels.cells = list(map(str.__add__, self._fitted(names, length), tags))

        cut_labels(_SHORT_LABEL)
        for strip in sorted(rest, key=lambda strip: strip.column.spare)[:0:-1]:
            if strip.column.spare and self._room(leading + rest) < 0:
                rest.remove(strip)
        if self._room(leading + rest) < 0:
            cut_labels(_SHORTEST_LABEL)
        parts = [leading.copy()]
        for strip in rest:
            if len(parts[-1]) > first and self._room([*parts[-1], strip]) < 0:
                parts.append(leading.copy())
            parts[-1].append(strip)
        room = labels.width + min(map(self._room, parts))
        fitted = {tag: self._fitted(names, room - len(tag)) for tag in set(tags)}
        labels.cells = [fitted[tag][number] + tag for number, tag in enumerate(tags)]
        return [line for part in parts for line in (Text(), *self._rows(sheet, part))][1:]

    def _room(self, strips: list[_Strip]) -> int:
        # A column's mark stands in the gap after it.
        return self.width - sum(strip.width + _GAP for strip in strips) + 1

    def _strip(self, sheet: Sheet, position: int) -> _Strip:
        column = sheet.columns[position]
        cells = [self.plain(line.cells[position].text) for line in sheet.lines]
        title, unit = self.plain(column.title), self.plain(column.unit)
        words, widest = [*title.split(), unit], min(_WIDEST_HEADER, self.width // 3)
        width = max(min(max(map(cell_len, words)), widest), *map(cell_len, cells))
        while len(_wrap(title, width)) > 2 and width < widest:
            width += 1
        if column.kind == "label":
            width = widest
        return _Strip(column, [*_wrap(title, width), *(_wrap(unit, width) or [""])], cells)

    def _fitted(self, names: list[str], width: int) -> list[str]:
        for length in range(max(width, 8), 7, -1):
            short = [self.plain(name) for name in shorten_apart(names, length)]
            if max(map(cell_len, short)) <= width:
                break
        return short

    def _rows(self, sheet: Sheet, strips: list[_Strip]) -> Iterator[Text]:
        depth = max(len(strip.header) for strip in strips)
        headers = [[""] * (depth - len(strip.header)) + strip.header for strip in strips]
        for level, words in enumerate(zip(*headers, strict=True), 1):
            if any(words):
                text = (" " * _GAP).join(map(_Strip.pad, strips, words)).rstrip()
                yield Text(text, "dim" if level == depth else "bold")
        positions = [sheet.columns.index(strip.column) for strip in strips]
        number = 0
        for heading, lines in sheet.sections.items():
            yield from self.paragraph(heading, "italic dim")
            for line in lines:
                row = Text(style="red" if line.failed else "yellow" if line.flags else "")
                for strip, position in zip(strips, positions, strict=True):
                    best, cell = line.cells[position].best, strip.pad(strip.cells[number])
                    row.append(cell + ("* " if best else "  "), "bold green" if best else "")
                row.rstrip()
                number += 1
                yield row


def _tag(line: Line) -> str:
    return f" ({OSCILLATING})" if OSCILLATING in line.flags else ""


def _wrap(text: str, width: int) -> list[str]:
    """By the cells that a terminal uses, of which some characters take two."""
    # A number keeps its per cent sign. rich would also break at a no-break space.
    words = Text(" ".join(text.split()).replace(" %", "\ue000%"))
    lines = list(words.wrap(_CONSOLE, width, overflow="fold")) if words else []
    return [line.plain.replace("\ue000", " ").rstrip() for line in lines]
