"""Find the table in a text: its separator, its header and units, and the rows that hold data."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from bench.data.cells import CLOCK, DATE, TIME_NAME, is_value, split_unit, time_unit_named
from bench.errors import InputError

MAX_ROWS = 1_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 20_000_000
_MAX_LINE_LENGTH = 100_000
_SAMPLE_LINES = 60
_MAX_LINES_ABOVE = 1_000

_SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", _SPACES)  # a tie goes to the earlier one
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_COMMENT = re.compile(r"\s*(#(?!N/A|NV|VALUE|REF|DIV|NUM|NAME|###)|//|```)")
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|average|avg|mean|min(imum)?|max(imum)?|count|end)\b", re.I
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-–%]|[°º]\s?[CF]|deg\w*|[^\s(\[]{1,6}/[^\s(\[]{1,10}|(yy|dd|mm|hh)[-/.: ymdhs]+"
    r"|[CFK]|[kMm]?(W|Wh|V|A|Pa|barg?|g|m|l)|psi[ag]?|rpm|Hz|ppm|pct|percent|units?",
    re.IGNORECASE,
)


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    separator: str
    headers: list[list[str]]  # the names first, then any other rows that label the columns
    units: list[str]
    rows: list[Row]
    notes: list[str]


def find_layout(source: str, text: str) -> Layout:
    lines = _numbered_lines(source, text)
    content = [entry for entry in lines if not _COMMENT.match(entry[1])]
    middle = max(len(content) - _SAMPLE_LINES, 0) // 2
    sample = [line for _, line in content[middle : middle + _SAMPLE_LINES]]
    separator = max(_SEPARATORS, key=lambda candidate: _value_characters(sample, candidate))
    if not _value_characters(sample, separator):
        raise InputError(
            f"{source}: found no rows of data. Each row needs a time and at least one number, "
            "separated by commas, semicolons, tabs or spaces."
        )
    sample_rows = [_split(line, separator) for line in sample]
    _check_size(source, len(content) - _MAX_LINES_ABOVE, max(map(len, sample_rows)))
    rows = [Row(number, _split(line, separator)) for number, line in content]
    rows = [row for row in rows if row.cells]
    width, value_columns = _shape(sample_rows)
    start = _first_data_row(source, rows, value_columns)

    above = [(number, line) for number, line in lines[:_MAX_LINES_ABOVE] if number < rows[start][0]]
    headers, units = _labels(above, separator, width, value_columns)
    repeated_labels = [row.cells for row in rows[max(start - 2, 0) : start]]
    rows = [row for row in rows[start:] if row.cells not in repeated_labels]
    notes = []
    while len(rows) > 1 and _is_footer(rows[-1].cells, value_columns[0]):
        notes.append(f"Line {rows.pop().line} is a summary or a remark, and was skipped.")
    if headers and len(headers[0]) == width - 1 and _has_row_names(rows, separator, sample[-1]):
        headers = [["", *header] for header in headers]
    _check_widths(source, rows, separator, len(headers[0]) if headers else width, width)
    return Layout(separator, headers, units, rows, notes)


def _numbered_lines(source: str, text: str) -> list[tuple[int, str]]:
    # Empty lines may double the count; a closer check follows once they are gone.
    _check_size(source, text.count("\n") // 2 - _MAX_LINES_ABOVE, 1)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines:
        raise InputError(f"{source}: the file is empty. Export the data again.")
    for number, line in lines:
        if len(line) > _MAX_LINE_LENGTH:
            raise InputError(
                f"{source}, line {number}: longer than the limit of {_MAX_LINE_LENGTH:,} "
                "characters. Put each time on a row of its own."
            )
    return _join_quoted_breaks(lines) if '"' in text else lines


def _join_quoted_breaks(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Rejoin rows that a line break inside a quoted cell has split, as in a wrapped header."""
    joined: list[tuple[int, str]] = []
    for number, line in lines:
        last = joined[-1][1] if joined else ""
        is_open = last.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', last)
        if is_open and re.match(r'[^"]*"([,;\t]|$)', line) and not _COMMENT.match(last):
            joined[-1] = (joined[-1][0], f"{last} {line}")
        else:
            joined.append((number, line))
    return joined


def _check_size(source: str, rows: int, columns: int) -> None:
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{source}: more than the limit of {limit:,} {what}. "
                "Export fewer columns, a shorter period or a longer interval."
            )


def _split(line: str, separator: str) -> list[str]:
    """A line's cells, trimmed, without the empty ones at its end."""
    if separator == _SPACES:
        return _split_words(line)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split_words(line: str) -> list[str]:
    words = [quoted or bare for quoted, bare in _WORD.findall(line)]
    if ":" not in line:
        return words
    cells: list[str] = []
    for word in words:
        ends_stamp = cells and DATE.fullmatch(cells[-1]) and CLOCK.fullmatch(word)
        if ends_stamp or (cells and word.upper() in ("AM", "PM")):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _value_characters(sample: list[str], separator: str) -> int:
    """How much of the sample reads as values. The wrong separator cuts or glues them."""
    total = 0
    for line in sample:
        cells = _split(line, separator)[: MAX_COLUMNS + 1]
        # "5," would read as a number, but here the comma is the separator that is not being tried.
        values = [cell for cell in cells if is_value(cell) and not cell.endswith(",")]
        is_prose = separator == _SPACES and 2 * len(values) < len(cells)
        if len(cells) > 1 and not is_prose:
            total += sum(len(cell) + 1 for cell in values)
    return total


def _shape(sample: list[list[str]]) -> tuple[int, list[int]]:
    """The usual number of cells in a row of data, and the columns that mostly hold values."""
    found = [[index for index, cell in enumerate(row) if is_value(cell)] for row in sample]
    data = [(row, columns) for row, columns in zip(sample, found, strict=True) if columns]
    data = data[len(data) // 2 :]  # in a short file, the first half may be a title block
    widths = Counter(len(row) for row, _ in data)
    counts = Counter(index for _, columns in data for index in columns)
    usual = [index for index in sorted(counts) if 2 * counts[index] >= max(counts.values())]
    return max(widths, key=lambda width: (widths[width], width)), usual


def _holds_values(cells: list[str], columns: list[int]) -> bool:
    return all(index < len(cells) and is_value(cells[index]) for index in columns)


def _first_data_row(source: str, rows: list[Row], value_columns: list[int]) -> int:
    """A row with a fault in it still counts as data, so that the fault is reported."""
    key, others = value_columns[:1], value_columns[1:]
    for index, (_, cells) in enumerate(rows[:_MAX_LINES_ABOVE]):
        following = rows[min(index + 1, len(rows) - 1)].cells
        if _holds_values(cells, key):
            if _holds_values(cells, others) or _holds_values(following, key):
                return index
        elif others and _holds_values(cells, others) and _holds_values(following, key):
            previous = rows[index - 1].cells if index else []
            follows_header = len(previous) >= len(cells) and not any(map(is_value, previous))
            if follows_header or not _is_numbered_header(cells):
                return index
    raise InputError(
        f"{source}: found no data in the first {_MAX_LINES_ABOVE:,} lines. "
        "Remove the text above the table."
    )


def _is_numbered_header(cells: list[str]) -> bool:
    """Such as 'Time,101,102', or the ',0,1,2' of a DataFrame without column names."""
    counts = cells[1:] == [str(position) for position in range(len(cells) - 1)]
    return counts or bool(TIME_NAME.search(cells[0]) or time_unit_named(cells[0]))


def _labels(
    above: list[tuple[int, str]], separator: str, width: int, value_columns: list[int]
) -> tuple[list[list[str]], list[str]]:
    """The header rows, nearest to the data first, and the row of units."""
    plain: list[list[str]] = []
    commented: list[list[str]] = []
    for _, line in reversed(above):
        is_comment = bool(_COMMENT.match(line))
        bare = line.lstrip("#/ ") if is_comment else line
        cells = _header_words(bare, width) if separator == _SPACES else _split(bare, separator)
        # NumPy writes the header as a comment, but most comments are prose.
        if is_comment and len(cells) == width:
            commented.append(cells)
        elif not is_comment and cells and (len(cells) > 1 or _is_units(cells)):
            plain.append(cells)
    needed = max(len(value_columns) - 1, 2)
    candidates = plain + commented
    headers = [cells for cells in candidates if len(cells) >= needed and not _is_units(cells)]
    if not headers:
        # Short names such as T, F and V look like units, but the top row cannot be that.
        headers = [cells for cells in candidates if len(cells) >= needed][::-1]
    if not headers:
        return [], []
    names = next((cells for cells in headers if len(cells) >= width - 1), headers[0])
    below = [cells for cells in candidates[: candidates.index(names)] + commented if cells != names]
    units = next((cells for cells in below if _is_units(cells)), [])
    return [names, *headers], [split_unit(cell)[1] or cell for cell in units]


def _header_words(line: str, width: int) -> list[str]:
    """Names in a file separated by spaces, which may contain spaces themselves."""
    words = _split_words(line)
    with_units = re.findall(r"[^\s(\[]+(?: \d+\b)?(?: ?[(\[][^)\]]*[)\]])?", line)
    aligned = re.split(r"\s{2,}|\t", line.strip())
    date_and_time = re.sub(r"(?i)\b(date)\s+(time)\b", r"\2", line).split()
    readings = (words, aligned, with_units, date_and_time)
    fitting = next((cells for cells in readings if len(cells) == width), None)
    return fitting or (words if len(words) == width - 1 else [])


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    units = [cell for cell in filled if _UNIT.fullmatch(cell) or time_unit_named(cell)]
    return 2 * len(units) > len(filled) or time_unit_named(cells[0]) in ("s", "min", "ms")


def _is_footer(cells: list[str], key: int) -> bool:
    if _holds_values(cells, [key]):
        return False
    return bool(_SUMMARY.match(cells[0])) or not any(map(is_value, cells))


def _has_row_names(rows: list[Row], separator: str, line: str) -> bool:
    """R and pandas may write an index column without a cell for it in the header."""
    if separator == "," and not line.startswith('"'):
        return False  # a decimal comma would look the same
    firsts = [row.cells[0] for row in rows]
    return any(firsts == [str(n) for n in range(base, base + len(rows))] for base in (0, 1))


def _check_widths(source: str, rows: list[Row], separator: str, named: int, usual: int) -> None:
    """Refuse a row whose values may have slid into the wrong columns."""
    for line, cells in rows:
        if separator == _SPACES and len(cells) < usual:
            raise InputError(
                f"{source}, line {line}: {len(cells)} cells where other rows have {usual}. "
                "Fill in the gap or delete the row."
            )
        if len(cells) > named and any(map(is_value, cells[named:])):
            raise InputError(
                f"{source}, line {line}: {len(cells)} cells where the table has {named} columns. "
                "Name every column, and use semicolons between numbers with decimal commas."
            )
