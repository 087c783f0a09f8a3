"""One line's cells, and the lines above the data that name the columns and their units."""

import csv
import re

from bench.data.cells import is_moment, split_unit, time_unit_named

SPACES = " "
COMMENT = re.compile(r"\s*(#(?!N/A|NV|VALUE|REF|DIV|NUM|NAME|###)|//|```)")

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_AFTER_CLOCK = re.compile(r"[AaPp][Mm]|[A-Z]{2,4}T|UTC|[+-]\d\d:\d\d")
_AS_SHAPE = str.maketrans("0123456789", "1" * 10)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-–%$€£]|[°º]\s?[CF]|deg\w*|[^\s(\[]{1,6}/[^\s(\[]{1,10}"
    r"|(yy|dd|mm|hh)[-/.: ymdhs]+"
    r"|[CFK]|[kMm]?(W|Wh|V|A|Pa|barg?|g|m|l)|psi[ag]?|rpm|Hz|ppm|pct|percent|units?",
    re.IGNORECASE,
)


def split_line(line: str, separator: str) -> list[str]:
    """A line's cells, trimmed, without the empty ones at its end."""
    if separator == SPACES:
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
    """A date, its clock time and what belongs to that are one cell."""
    words = [q or bare for q, bare in _WORD.findall(line)] if '"' in line else line.split()
    for index in [index for index, word in enumerate(words) if ":" in word][::-1]:
        start = index - bool(index and words[index - 1] and ":" not in words[index - 1])
        start = start if _is_stamp(words[start : index + 1]) else index
        end = index + 1
        while end < len(words) and _AFTER_CLOCK.fullmatch(words[end]):
            end += 1
        if _is_stamp(words[start:end]):
            words[start:end] = [" ".join(words[start:end])]
    return words


def _is_stamp(words: list[str]) -> bool:
    return is_moment(" ".join(words).translate(_AS_SHAPE))


def find_labels(
    above: list[str], separator: str, width: int, value_columns: list[int]
) -> tuple[list[list[str]], list[str]]:
    """The header rows, nearest to the data first, and the row of units."""
    plain: list[list[str]] = []
    commented: list[list[str]] = []
    for line in reversed(above):
        is_comment = bool(COMMENT.match(line))
        bare = line.lstrip("#/ ") if is_comment else line
        cells = _header_words(bare, width) if separator == SPACES else split_line(bare, separator)
        # NumPy writes the header as a comment, but most comments are prose.
        if is_comment and len(cells) == width:
            commented.append(cells)
        elif not is_comment and cells and (len(cells) >= min(width, 2) or _is_units(cells)):
            plain.append(cells)
    needed = max(len(value_columns) - 1, min(width, 2))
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
