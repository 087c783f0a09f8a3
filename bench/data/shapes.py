"""A column's cells in groups that are written alike.

Millions of cells have few shapes, such as '11.11.1111 11:11'. Each shape is parsed once, as
text, and its digits are then read for the whole group at once.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.data.grid import Bytes, Cells, Rows, text_of

_CHUNK = 1 << 15  # few enough to count their kinds in 16 bits
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_ZERO, _ONE = b"01"


class Group(NamedTuple):
    shape: str  # the cell, with 1 for every digit
    places: NDArray[np.intp]  # among the rows that were asked for
    digits: Bytes  # a row for each cell, with values from 0 to 9

    def integer(self, start: int, end: int) -> NDArray[np.float64]:
        """The number that these digits spell."""
        number = np.zeros(len(self.places))
        for digit in self.digits.T[start:end]:
            number *= 10
            number += digit
        return number


class Labels(NamedTuple):
    names: list[str]
    codes: Rows  # for each row, an index into the names


def by_shape(cells: Cells, column: int, rows: Rows) -> Iterator[Group]:
    for start in range(0, len(rows), _CHUNK):
        chunk = cells.column(column, rows[start : start + _CHUNK])
        digits = chunk - np.uint8(_ZERO)
        is_digit = digits < 10
        shapes = chunk - (chunk - np.uint8(_ONE)) * is_digit
        firsts, codes = _distinct(shapes)
        if len(firsts) == 1:
            places = np.arange(start, start + len(chunk))
            yield Group(text_of(shapes[0]), places, digits[:, is_digit[0]])
            continue
        members = np.split(
            np.argsort(codes.astype(np.uint16), kind="stable"), np.cumsum(np.bincount(codes))[:-1]
        )
        for first, places in zip(firsts, members, strict=True):
            own = digits.take(places, 0)[:, is_digit[first]]
            yield Group(text_of(shapes[first]), places + start, own)


def read_labels(cells: Cells, column: int, rows: Rows, most: int) -> Labels | None:
    """The distinct texts of a column in their order, unless there are more than `most`."""
    known: dict[str, int] = {}
    codes = np.empty(len(rows), np.int32)
    for start in range(0, len(rows), _CHUNK):
        chunk = cells.column(column, rows[start : start + _CHUNK])
        firsts, local = _distinct(chunk)
        code_of = np.empty(len(firsts), np.int32)
        for index in np.argsort(firsts):
            code_of[index] = known.setdefault(text_of(chunk[firsts[index]]), len(known))
        if len(known) > most:
            return None
        codes[start : start + _CHUNK] = code_of[local]
    return Labels(list(known), codes)


def _distinct(cells: Bytes) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first row of each kind, and each row's kind."""
    words = cells.view(np.uint64)
    if (words[1:] == words[:-1]).all():
        return np.zeros(1, np.intp), np.zeros(len(cells), np.intp)
    digest = np.zeros(len(cells), np.uint64)
    for word in words.T:
        digest = (digest ^ word) * _MIXER
        digest = (digest ^ (digest >> np.uint64(29))) * _MIXER
    bits = len(cells).bit_length()
    slots = (digest >> np.uint64(64 - bits)).astype(np.intp)
    first_in = np.full(1 << bits, -1)
    first_in[slots[::-1]] = np.arange(len(cells))[::-1]
    firsts, codes = first_in[first_in >= 0], np.cumsum(first_in >= 0)[slots] - 1
    if not np.array_equal(words.take(firsts[codes], 0), words):  # two kinds share a slot
        texts = cells.view(f"S{cells.shape[1]}")[:, 0]
        _, firsts, codes = np.unique(texts, return_index=True, return_inverse=True)
    return firsts, codes
