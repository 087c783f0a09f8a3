"""Readings that are not to be believed: those marked as bad, and sensors' error values."""

import re

import numpy as np
from numpy.typing import NDArray

from bench.data.cells import BAD_WORD, fold
from bench.data.recording import Array
from bench.data.shapes import read_labels
from bench.data.table import Table

_QUALITY = re.compile(
    r"(.*?)[\W_]*(?:opc|data|is)?[\W_]*"
    r"(quality(?:code)?|qualität|validity|valid|good|integrity|questionable"
    r"|status(?:code)?|flags?|(?<![a-z])q(?:ual|c)?)(?:\.\d+)?"
)
_GOOD_WORD = re.compile(r"good|ok\b|\{ok|valid|gut|normal", re.IGNORECASE)
_MOST_CODES = 50
_LARGEST_VALUE = 1e30  # loggers write 9.9e37 or 3.4e38 for a failed reading
_LOW_CODES = (-127, -999, -999.25, -999.9, -999.99, -3276.8, -9999, -9999.9, -32767, -32768)
_HIGH_CODES = (999.9, 3276.7, 6553.5, 9999, 9999.9, 32767, 65535, 99999, 999999)
_ERROR_VALUES = (*_LOW_CODES, -99999, -999999, *_HIGH_CODES)


def is_quality(table: Table, column: int) -> bool:
    """By its name and its cells, as 'Fan status' and 'Steam quality' are tags of their own."""
    name, cells = _QUALITY.fullmatch(fold(table.header(column))), set(table.sample(column))
    if name is None or len(cells) > 8:
        return False
    if any(BAD_WORD.search(cell) or _GOOD_WORD.match(cell) for cell in cells):
        return True
    is_code = all(_code(cell) is not None for cell in cells)
    if name[2].startswith(("qu", "valid", "good", "integrity")):
        return is_code
    # A status of 0 and 1 may as well say whether something runs.
    return is_code and (not cells or any((_code(cell) or 0) >= 128 for cell in cells))


def quality_columns(table: Table, column: int) -> list[int]:
    """Those that speak of this column: by its name, from beside it, or for the whole row."""
    name = "".join(filter(str.isalnum, fold(table.header(column))))
    subjects = {
        other: "".join(filter(str.isalnum, match[1]))
        for other in range(table.width)
        if (match := _QUALITY.fullmatch(fold(table.header(other)))) and is_quality(table, other)
    }
    subjects.pop(column, None)
    if named := [other for other, tag in subjects.items() if tag and name.startswith(tag)]:
        return [max(named, key=lambda other: len(subjects[other]))]
    general = [other for other, tag in subjects.items() if not tag]
    headers = [table.header(other).partition(".")[0] for other in general]
    if len(set(headers)) < len(headers):  # one for each tag
        return [other for other in general if other > column][:1]
    return general


def marked_bad(table: Table, column: int) -> NDArray[np.bool_]:
    """For each row. Which code is the good one shows better in all rows than in one tag's."""
    labels = read_labels(table.cells, column, table.rows, _MOST_CODES)
    if labels is None:
        return np.zeros(len(table.rows), dtype=bool)
    codes = [_code(name) for name in labels.names]
    counts = np.bincount(labels.codes) * [code is not None for code in codes]
    usual = codes[int(counts.argmax())]
    header = fold(table.header(column))

    def is_bad(name: str, code: int | None) -> bool:
        if code is None:
            return bool(BAD_WORD.search(name)) and not _GOOD_WORD.match(name)
        if "questionable" in header or "invalid" in header:
            return code != 0
        if "valid" in header or "good" in header:
            return code != 1
        if code >= 1 << 30:  # OPC UA
            return True
        # OPC's good is 192 to 219, and WinCC's starts at 128. Others have one code for good.
        return not (128 <= code < 256 or (code == usual and 192 not in codes))

    return np.array(list(map(is_bad, labels.names, codes)))[labels.codes]


def error_values(values: Array) -> NDArray[np.bool_]:
    """Well-known codes, where they lie far from every other reading."""
    found = np.abs(values) > _LARGEST_VALUE
    is_code = np.isin(values, _ERROR_VALUES)
    others = values[~(is_code | found | np.isnan(values))] if is_code.any() else values[:0]
    if len(others):
        low, high = others.min(), others.max()
        # Steps between 0 and 65535 may be an input's full scale.
        levels = len(np.unique(others))
        is_varied = levels > 4 or (levels > 1 and 30 * is_code.sum() < len(others))
        is_low = (values < low - (high - low)) & (
            is_varied | (values < (-900 if len(others) > 4 else -9000))
        )
        found |= is_code & (is_low | (is_varied & (values > high + 2 * (high - low))))
    return found


def _code(cell: str) -> int | None:
    if re.fullmatch(r"0x[0-9a-f]{1,8}|\d{1,10}", cell, re.IGNORECASE):
        return int(cell, 16 if "x" in cell.lower() else 10)
    return {"true": 1, "false": 0}.get(cell.lower())
