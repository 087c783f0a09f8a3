"""A column's cells as numbers, with their decimal mark and their unit.

- Numbers may be written as `1234.5`, `1234,5`, `1,234.5`, `1.234,5`, `1 234,5` or `1.2e3`, and −5
  as `−5`, `5-` or `(5)`. Between semicolons `40,000` is 40, unless other numbers show otherwise.
  Where nothing shows what `1,250` means, the reader asks for `decimal`.
- A cell may hold a unit, as in `50%`, `40.0 °C`, `€ 12` or `72 °F {ok}`. `900 W` and `1.2 kW` are
  converted to the first cell's unit, but °C and °F in one tag are refused.
- In a tag with no other numbers, `on` and `off`, `true` and `false`, `open` and `closed`, `running`
  and `stopped` and the like are 1 and 0.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench.data.cells import (
    BAD_WORD,
    STATES,
    TIME_NAME,
    DecimalMark,
    fold,
    number_and_unit,
    on_or_off,
    parse_number,
    without_status,
)
from bench.data.grid import Alike, Rows, by_shape, read_labels
from bench.data.table import Table

_EXACT_DIGITS = 15  # which a float holds, so that one division rounds correctly
_PREFIXES = {"m": 1e-3, "": 1.0, "h": 1e2, "k": 1e3, "M": 1e6, "G": 1e9}
_PREFIXED = re.compile(r"([mhkMG]?)(Wh?|VA?|A|Pa|bar|g|J|Hz|[lL](?:/\w+)?)")
_MULTIPLIERS = ("k", "K", "M", "Mil")  # a dashboard writes 950, and then 1.2 K
_MOST_WORDS = 100
_NO_WORD = re.compile(r"[\W_]*|#.*|n/?a|unknown|undefined|[+-]?inf(inity)?", re.IGNORECASE)


@dataclass(frozen=True)
class Numbers:
    values: NDArray[np.float64]  # NaN where a cell holds none
    is_empty: NDArray[np.bool_]
    unit: str  # the one in the cells
    words: tuple[str, ...] = ()  # where the cells hold words, which the values then index


def read_numbers(table: Table, column: int, rows: Rows) -> Numbers:
    groups = list(_groups(table, column, rows))
    decimal = table.decimal or _decimal_mark(table, column, rows, groups)
    values, is_empty = np.full(len(rows), np.nan), np.zeros(len(rows), dtype=bool)
    states: list[tuple[Alike, float]] = []
    by_unit: dict[str, list[Alike]] = {}
    for group in groups:
        if found := number_and_unit(group.shape, decimal):
            values[group.places] = _values(group, found[0])
            by_unit.setdefault(found[1], []).append(group)
        elif group.shape.casefold() in ("", "null", "undefined"):
            is_empty[group.places] = True
        elif (state := STATES.get(without_status(group.shape).casefold())) is not None:
            states.append((group, state))
        elif number_and_unit(group.shape, "." if decimal == "," else ","):
            row = rows[group.places[0]]
            raise table.error(
                row,
                column,
                f"'{table.cell(row, column)}' is not a number with the decimal mark '{decimal}'. "
                "Use one mark throughout, or set decimal (--decimal).",
            )
    values[np.isinf(values)] = np.nan
    # Among measurements, a word such as OPEN reports a broken sensor.
    if states and np.isin(values[~np.isnan(values)], (0, 1)).all():
        for group, state in states:
            values[group.places] = state
    return Numbers(values, is_empty, _common_unit(table, column, rows, by_unit, values))


def with_words(table: Table, column: int, rows: Rows, numbers: Numbers) -> Numbers:
    """The column's words in place of its numbers, if it was logged as words."""
    is_number = ~np.isnan(numbers.values)
    if not np.isin(numbers.values[is_number], (0, 1)).all():
        return numbers
    labels = read_labels(table.cells, column, rows, _MOST_WORDS)
    if labels is None:
        return numbers
    words: dict[str, str] = {}
    indices = np.full(len(labels.names), np.nan)
    is_word = np.zeros(len(labels.names), dtype=bool)
    for code, name in enumerate(map(without_status, labels.names)):
        number = parse_number(name, ".")
        number = parse_number(name, ",") if number is None else number
        if number is None and (BAD_WORD.search(name) or _NO_WORD.fullmatch(name)):
            continue
        word = name if number is None else f"{number:g}"
        words.setdefault(fold(word), word)
        indices[code], is_word[code] = list(words).index(fold(word)), number is None
    # A few words among zeros and ones, such as 'Shutdown', are the logger's and not the tag's.
    has_state = any(on_or_off(word) is not None for word in words.values() if word.isalpha())
    if not has_state and is_word[labels.codes].sum() <= is_number.sum():
        return numbers
    return Numbers(indices[labels.codes], numbers.is_empty, "", tuple(words.values()))


def _groups(table: Table, column: int, rows: Rows) -> Iterator[Alike]:
    """A leading zero is part of the shape, as it shows that 0,125 has no thousands."""
    for group in by_shape(table.cells, column, rows):
        if not group.digits.size or not re.search("1[., '’]111", group.shape):
            yield group
            continue
        is_zero = group.digits[:, 0] == 0
        for shape, members in (
            (group.shape.replace("1", "0", 1), is_zero),
            (group.shape, ~is_zero),
        ):
            if members.all():
                yield group._replace(shape=shape)
            elif members.any():
                yield Alike(shape, group.places[members], group.digits[members])


def _values(group: Alike, literal: str) -> NDArray[np.float64]:
    if not group.digits.size or not literal.isascii():  # digits of another script
        return np.array(np.nan if group.digits.size else float(literal))
    pattern = np.frombuffer(literal.encode(), np.uint8)
    is_digit = pattern - np.uint8(ord("0")) < 10
    count = int(is_digit.sum())
    if count > group.digits.shape[1]:
        return np.array(np.nan)
    if count <= _EXACT_DIGITS and "e" not in literal.lower():
        size = group.integer(0, count) / 10.0 ** len(literal.partition(".")[2])
        return -size if literal.startswith("-") else size
    texts = np.tile(pattern, (len(group.places), 1))
    texts[:, is_digit] = group.digits[:, :count] + np.uint8(ord("0"))
    with np.errstate(over="ignore"):
        return texts.view(f"S{len(pattern)}")[:, 0].astype(np.float64)


def _decimal_mark(table: Table, column: int, rows: Rows, groups: list[Alike]) -> DecimalMark:
    """The column's own evidence first, then that of the rest of the table."""
    marked = [group for group in groups if "," in group.shape or "." in group.shape]
    if not marked or (table.separator == "," and not any("," in g.shape for g in marked)):
        return "."
    counts: Counter[str] = Counter()
    for group in marked:
        counts[group.shape] += len(group.places)
    if mark := _vote(counts):
        return mark
    elsewhere = [other for other in range(table.width) if not TIME_NAME.search(table.header(other))]
    if mark := _vote(Counter(cell for other in elsewhere for cell in table.sample(other))):
        return mark
    # Times may be written in a way of their own, which is too little to make thousands of 40,000.
    mark = _vote(Counter(cell for other in range(table.width) for cell in table.sample(other)))
    if mark and any(mark in group.shape for group in marked):
        return mark
    both_ways = (g for g in marked if all(number_and_unit(g.shape, mark) for mark in ".,"))
    doubtful = next(both_ways, None)
    if doubtful is None or ("," not in doubtful.shape and table.separator != ";"):
        return "."
    # Semicolons are there to leave the comma free, but 950 beside 1,250 suggests thousands.
    if "," in doubtful.shape and table.separator == ";" and not mark:
        has_hundreds = any(group.shape == "111" for group in groups)
        if not (has_hundreds and any(group.shape == "1,111" for group in marked)):
            return ","
    row = rows[doubtful.places[0]]
    cell = table.cell(row, column)
    point, comma = parse_number(cell, "."), parse_number(cell, ",")
    raise table.error(
        row,
        column,
        f"'{cell}' is {point:g} with a decimal point and {comma:g} with a decimal comma. "
        'Set decimal (--decimal) to "." or ",".',
    )


def _vote(counts: Counter[str]) -> DecimalMark | None:
    """The decimal mark of the cells that can be read in only one way."""
    lead = sum(
        count * (bool(number_and_unit(cell, ".")) - bool(number_and_unit(cell, ",")))
        for cell, count in counts.items()
    )
    return None if lead == 0 else "." if lead > 0 else ","


def _common_unit(
    table: Table,
    column: int,
    rows: Rows,
    by_unit: dict[str, list[Alike]],
    values: NDArray[np.float64],
) -> str:
    """Bring the values to the first cell's unit, where a unit differs only by a prefix."""
    firsts = {unit: rows[min(g.places[0] for g in groups)] for unit, groups in by_unit.items()}
    units = sorted((u for u in firsts if u or firsts.keys() & _MULTIPLIERS), key=firsts.__getitem__)
    if not units:
        return ""
    for unit in units[1:]:
        first_unit, other_unit = _PREFIXED.fullmatch(units[0]), _PREFIXED.fullmatch(unit)
        first, other = (table.cell(firsts[key], column) for key in (units[0], unit))
        if not (first_unit and other_unit and first_unit[2] == other_unit[2]):
            raise table.error(
                firsts[unit],
                column,
                f"'{other}' has another unit than '{first}' above it. Export the values in one "
                "unit, or without any.",
            )
        for group in by_unit[unit]:
            values[group.places] *= _PREFIXES[other_unit[1]] / _PREFIXES[first_unit[1]]
        table.notes.append(f"Values such as '{other}' were converted to {units[0]}.")
    # The shape has a 1 for the 3 of m3/h.
    cell = without_status(table.cell(firsts[units[0]], column))
    return cell[-len(units[0]) :] if "1" in units[0] else units[0]
