"""Find the table in a text: its separator, its header and units, and the rows that hold data.

The separator may be a comma, a semicolon, a tab, `|` or spaces. Above the data there may be a
header, titles, a small table of metadata, a row of units or descriptions, or a header written as a
`#` comment. Empty rows, other `#` lines, a repeated header, and totals or remarks at the end are
ignored.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from bench.data.cells import TIME_NAME, is_moment, is_number, is_value, time_unit_named
from bench.data.grid import Grid, Lines, by_shape, count_bytes, split_cells, split_lines
from bench.data.headers import COMMENT, SPACES, find_labels, split_line
from bench.data.limits import MAX_COLUMNS, MAX_LINE_LENGTH, MAX_LINES_ABOVE, check_size
from bench.errors import InputError

_SAMPLE_LINES = 60
_LONGEST_METADATA = 10  # rows of values in a table above the real one
_SEPARATORS = ("\t", ";", ",", "|", SPACES)  # a tie goes to the earlier one
_ONE_COLUMN = "\x1f"
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|average|avg|mean|min(imum)?|max(imum)?|count|end)\b", re.I
)


@dataclass(frozen=True)
class TextLayout:
    separator: str
    headers: list[list[str]]  # the names first, then any other rows that label the columns
    units: list[str]
    above: list[str]  # the lines before the data
    grid: Grid
    notes: list[str]


def find_layout(
    source: str, data: bytearray, separator: str | None, may_lack_times: bool, first_line: int
) -> TextLayout:
    check_size(source, rows=count_bytes(data, "\n") // 2)  # empty lines may double the count
    lines = split_lines(data, first_line)
    content = _content(source, lines)
    first = min(max(len(content) - _SAMPLE_LINES, 0) // 2, MAX_LINES_ABOVE)  # below any title
    spread = np.unique(np.linspace(first, len(content) - 1, _SAMPLE_LINES).astype(int))
    sample = [lines[index] for index in content[spread]]
    separator = separator or _separator(source, sample, lines[content[0]], may_lack_times)
    sample_rows = [split_line(line, separator) for line in sample]
    if not any(is_value(cell) for row in sample_rows for cell in row):
        raise _no_data(source)
    cells = len(content) * max(map(len, sample_rows)) if separator == SPACES else 0
    cells = max(cells, count_bytes(data, separator) * (separator != SPACES))
    check_size(source, rows=len(content), columns=max(map(len, sample_rows)), cells=cells)
    width, value_columns = _shape(sample_rows)

    head = [split_line(lines[index], separator) for index in content[:MAX_LINES_ABOVE]]
    start = _first_data_row(source, head, value_columns)
    start = _below_metadata(head, start, width, value_columns)
    filled = (line for index in range(content[start]) if (line := lines[index]).strip())
    above = list(islice(filled, 2 * MAX_LINES_ABOVE))
    headers, units = find_labels(above, separator, width, value_columns)
    labels = [lines[index] for index in content[max(start - 2, 0) : start]]
    content = _without(lines, content[start:], labels)
    notes: list[str] = []
    while len(content) > 1 and len(notes) < MAX_LINES_ABOVE:
        if not _is_footer(split_line(lines[content[-1]], separator), value_columns[0]):
            break
        notes.append(
            f"Line {lines.numbers[content[-1]]} is a summary or a remark, and was skipped."
        )
        content = content[:-1]
    if not len(content):
        raise _no_data(source)
    if (
        headers
        and len(headers[0]) == width - 1
        and _has_row_names(head[start:], sample[-1], separator)
    ):
        headers = [["", *header] for header in headers]
    grid = _grid(lines, content, separator)
    _check_widths(source, grid, separator, len(headers[0]) if headers else width, width)
    return TextLayout(separator, headers, units, above, grid, notes)


def _no_data(source: str) -> InputError:
    return InputError(
        f"{source}: found no rows of data. Each row needs a time and at least one number, "
        "separated by commas, semicolons, tabs or spaces."
    )


def _content(source: str, lines: Lines) -> NDArray[np.intp]:
    """The lines that are neither empty nor comments."""
    lengths = np.diff(lines.feeds) - 1
    if lengths.max() > MAX_LINE_LENGTH:
        raise InputError(
            f"{source}, line {lines.numbers[lengths.argmax()]}: longer than the limit of "
            f"{MAX_LINE_LENGTH:,} characters. Put each time on a row of its own."
        )
    data, starts = np.frombuffer(lines.data, np.uint8), lines.feeds[:-1] + 1
    first = data[starts + (data[starts] == ord('"'))]
    keep = lengths > 0
    may_be_empty = np.isin(first, list(b'\t\x0b\x0c ,;|"#/`\xc2\xe2\xe3'))
    for index in np.flatnonzero(keep & may_be_empty):
        line = lines[index]
        keep[index] = bool(line.strip('\t ,;|"').strip()) and not COMMENT.match(line)
    if not keep.any():
        raise InputError(f"{source}: the file is empty. Export the data again.")
    return np.flatnonzero(keep)


def _without(lines: Lines, content: NDArray[np.intp], labels: list[str]) -> NDArray[np.intp]:
    """Less the lines that repeat the header."""
    data = np.frombuffer(lines.data, np.uint8)
    for label in labels:
        bare, starts = label.rstrip("\t ,;|"), lines.feeds[:-1]
        for position, byte in enumerate(bare.encode()[:32], 1):
            starts = starts[data[starts + position] == byte]
        alike = np.searchsorted(lines.feeds, starts)
        same = [i for i in alike[alike >= content[0]] if lines[i].rstrip("\t ,;|") == bare]
        content = content[~np.isin(content, same)] if same else content
        if not len(content):
            break
    return content


def _grid(lines: Lines, content: NDArray[np.intp], separator: str) -> Grid:
    if separator != SPACES:
        keep = np.zeros(len(lines), dtype=bool)
        keep[content] = True
        return split_cells(lines, separator).take(keep)
    data = bytearray()
    for index in content:
        data += (
            (_ONE_COLUMN.join(split_line(lines[index], SPACES)) + "\n").replace('"', "").encode()
        )
    return replace(split_cells(split_lines(data), _ONE_COLUMN), lines=lines.numbers[content])


def _separator(source: str, sample: list[str], first: str, may_lack_times: bool) -> str:
    numbers = sum(is_number(line.strip(' "')) for line in sample)
    # Under a single name, 40,5 is one number.
    if may_lack_times and 2 * numbers > len(sample) and "," not in first:
        return _ONE_COLUMN
    separator = max(_SEPARATORS, key=lambda candidate: _value_characters(sample, candidate))
    if _value_characters(sample, separator):
        return separator
    if 2 * numbers > len(sample):
        return _ONE_COLUMN
    raise _no_data(source)


def _value_characters(sample: list[str], separator: str) -> int:
    """How much of the sample reads as values. The wrong separator cuts or glues them."""
    total = 0
    for line in sample:
        cells = split_line(line, separator)[: MAX_COLUMNS + 1]
        # "5," would read as a number, but here the comma is the separator that is not being tried.
        values = [cell for cell in cells if is_value(cell) and not cell.endswith(",")]
        is_glued = any(re.search(r"\d[,;|]", cell) for cell in set(cells) - set(values))
        is_prose = separator == SPACES and (2 * len(values) < len(cells) or is_glued)
        if (len(cells) > 1 or (separator != SPACES and line.endswith(separator))) and not is_prose:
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


def _first_data_row(source: str, rows: list[list[str]], value_columns: list[int]) -> int:
    """A row with a fault in it still counts as data, so that the fault is reported."""
    key, others = value_columns[:1], value_columns[1:]
    for index, cells in enumerate(rows):
        following = rows[min(index + 1, len(rows) - 1)]
        if _holds_values(cells, key):
            if _holds_values(cells, others) or _holds_values(following, key):
                return index
        elif others and _holds_values(cells, others) and _holds_values(following, key):
            previous = rows[index - 1] if index else []
            follows_header = len(previous) >= len(cells) and not any(map(is_value, previous))
            if follows_header or not _is_numbered_header(cells):
                return index
    raise InputError(
        f"{source}: found no data in the first {MAX_LINES_ABOVE:,} lines. "
        "Remove the text above the table."
    )


def _below_metadata(rows: list[list[str]], start: int, width: int, value_columns: list[int]) -> int:
    """The start of the real table, where the first values belong to a small one above it."""
    passed = 0
    for index in range(start, len(rows) - 1):
        cells, following = rows[index], rows[index + 1 : index + 4]
        names = list(filter(None, cells))
        if any(map(is_value, names)):
            passed += _holds_values(cells, value_columns)
            if passed > _LONGEST_METADATA:
                break
        elif len(cells) >= max(width, 2) and len(set(names)) > 1 and cells not in rows[:start]:
            data = [_holds_values(row, value_columns[:1]) for row in following]
            kinds = [list(map(is_moment, row)) for row in (rows[start], following[-1])]
            names_time = any(TIME_NAME.search(name) or time_unit_named(name) for name in names)
            # A remark within the data has rows of one kind on both sides.
            if data[-1] and (names_time or kinds[0] != kinds[1]) and len(rows) - index > passed:
                start = index + 1 + data.index(True)
    return start


def _is_numbered_header(cells: list[str]) -> bool:
    """Such as 'Time,101,102', or the ',0,1,2' of a DataFrame without column names."""
    counts = cells[1:] == [str(position) for position in range(len(cells) - 1)]
    return counts or bool(TIME_NAME.search(cells[0]) or time_unit_named(cells[0]))


def _is_footer(cells: list[str], key: int) -> bool:
    if _holds_values(cells, [key]):
        return False
    return bool(_SUMMARY.match("".join(cells[:1]))) or not any(map(is_value, cells))


def _has_row_names(rows: list[list[str]], line: str, separator: str) -> bool:
    """R and pandas may write an index column without a cell for it in the header."""
    if separator == "," and not line.startswith('"'):
        return False  # a decimal comma would look the same
    firsts = [cells[0] for cells in rows if cells and is_value(cells[0])]
    return any(firsts == [str(n) for n in range(base, base + len(firsts))] for base in (0, 1))


def _check_widths(source: str, grid: Grid, separator: str, named: int, usual: int) -> None:
    """Refuse a row whose values may have slid into the wrong columns."""
    check_size(source, columns=int(grid.counts.max()) - 1)
    if separator == SPACES and grid.counts[row := int((grid.counts < usual).argmax())] < usual:
        raise InputError(
            f"{source}, line {grid.lines[row]}: {grid.counts[row]} cells where other rows have "
            f"{usual}. Fill in the gap or delete the row."
        )
    rows = np.arange(len(grid.lines), dtype=np.int32)
    for column in range(named, grid.counts.max()):
        rows = rows[grid.counts[rows] > column]
        slid = [g.places[0] for g in by_shape(grid, column, rows) if is_value(g.shape)]
        if slid:
            row = rows[min(slid)]
            raise InputError(
                f"{source}, line {grid.lines[row]}: {grid.counts[row]} cells where the table has "
                f"{named} columns. Name every column, and use semicolons between numbers with "
                "decimal commas."
            )
