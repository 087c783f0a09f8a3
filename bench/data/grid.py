"""The cells of a text, found without making a Python string of each."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bench.data.cells import clean

Rows = NDArray[np.int32]
Bytes = NDArray[np.uint8]

LONGEST_CELL = 256  # bytes; the rest of a cell is not looked at
_BLOCK = 1 << 18
_NEWLINE, _QUOTE = b'\n"'
_MOST_WRAPPED_LINES = 20


class Cells(Protocol):
    @property
    def lines(self) -> Rows:
        """Each row's number, as the user counts."""

    def column(self, column: int, rows: Rows) -> Bytes:
        """A row of UTF-8 for each cell, padded with zeros to a multiple of 8."""


@dataclass(frozen=True)
class Lines:
    """The lines of a text, each from the line feed before it to its own."""

    data: bytearray
    feeds: Rows
    numbers: Rows

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: int | np.integer) -> str:
        return self.data[self.feeds[index] + 1 : self.feeds[index + 1]].decode().rstrip("\x00")


@dataclass(frozen=True)
class Grid:
    data: Bytes
    breaks: Rows  # where each cell ends, after a -1 for the start of the text
    firsts: Rows  # for each row, the break before its first cell
    counts: Rows  # of cells in each row
    lines: Rows

    def take(self, rows: NDArray[np.bool_] | slice) -> "Grid":
        firsts, counts, lines = self.firsts[rows], self.counts[rows], self.lines[rows]
        return replace(self, firsts=firsts, counts=counts, lines=lines)

    def column(self, column: int, rows: Rows) -> Bytes:
        exists = column < self.counts.take(rows)
        before = self.firsts.take(rows) + column * exists
        starts = self.breaks.take(before) + 1
        lengths = np.minimum((self.breaks.take(before + 1) - starts) * exists, LONGEST_CELL)
        width = padded_width(int(lengths.max(initial=0)))
        windows = np.ndarray(len(self.data) - width + 1, f"V{width}", self.data, strides=(1,))
        cells = windows[starts].view(np.uint8).reshape(-1, width)
        cells *= np.tri(width + 1, width, -1, np.uint8).take(lengths, 0)
        return cells


def padded_width(length: int) -> int:
    return max(-(-length // 8) * 8, 8)


def text_of(cell: Bytes) -> str:
    return clean(cell.tobytes().rstrip(b"\x00").decode(errors="replace"))


def count_bytes(data: bytearray, character: str) -> int:
    """Several times faster than `data.count`."""
    whole = np.frombuffer(data, np.uint8)
    blocks = (whole[start : start + _BLOCK] for start in range(0, len(whole), _BLOCK))
    return sum(int(np.count_nonzero(block == ord(character))) for block in blocks)


def split_lines(data: bytearray) -> Lines:
    """This takes the text over. A line break within quotes becomes a space."""
    data += b"\n" * (not data.endswith(b"\n")) + bytes(LONGEST_CELL)
    feeds, odd = [np.array([-1], np.int32)], []
    for start, block in _blocks(data):
        ends = np.flatnonzero(block == _NEWLINE)
        feeds.append((ends + start).astype(np.int32))
        odd.append(np.logical_xor.reduceat(block == _QUOTE, np.append(0, ends[:-1] + 1)))
    is_odd = np.concatenate(odd)
    lines = Lines(data, np.concatenate(feeds), np.arange(1, len(is_odd) + 1, dtype=np.int32))
    starts_row = np.ones(len(lines) + 1, dtype=bool)
    unpaired = np.flatnonzero(is_odd).tolist()
    for first, last in pairwise(unpaired):
        if starts_row[first] and last - first < _MOST_WRAPPED_LINES:
            opens = re.search(r'(^|[,;\t])"[^"]*$', lines[first]) and lines[first][0] != "#"
            if opens and re.match(r'[^"]*"([,;\t]|$)', lines[last]):
                starts_row[first + 1 : last + 1] = False
    if starts_row.all():
        return lines
    np.frombuffer(data, np.uint8)[lines.feeds[~starts_row]] = ord(" ")
    return Lines(data, lines.feeds[starts_row], lines.numbers[starts_row[:-1]])


def split_cells(lines: Lines, separator: str) -> Grid:
    data, mark = lines.data, ord(separator)
    breaks = np.empty(count_bytes(data, separator) + len(lines) + 1, np.int32)
    breaks[0], filled, feeds = -1, 1, [np.zeros(1, np.int32)]
    for start, block in _blocks(data):
        found = _breaks(block, mark)
        breaks[filled : filled + len(found)] = found + start
        feeds.append((np.flatnonzero(block[found] == _NEWLINE) + filled).astype(np.int32))
        filled += len(found)
    ends = np.concatenate(feeds)
    return Grid(np.frombuffer(data, np.uint8), breaks, ends[:-1], np.diff(ends), lines.numbers)


def _blocks(data: bytearray) -> Iterator[tuple[int, Bytes]]:
    """Whole lines, few enough to stay in the processor's cache."""
    start, size = 0, len(data) - LONGEST_CELL
    while start < size:
        end = data.index(b"\n", min(start + _BLOCK, size - 1)) + 1
        yield start, np.frombuffer(data, np.uint8, end - start, start)
        start = end


def _breaks(block: Bytes, separator: int) -> NDArray[np.intp]:
    """The line feeds, and the separators that stand outside quotes."""
    places = np.flatnonzero((block == separator) | (block == _NEWLINE) | (block == _QUOTE))
    kinds = block[places]
    is_quote = kinds == _QUOTE
    is_open = np.logical_xor.accumulate(is_quote)
    if not (is_open & ~is_quote).any():
        return places[~is_quote]
    is_feed = kinds == _NEWLINE
    line = np.cumsum(is_feed) - is_feed
    is_open ^= np.append(False, is_open[is_feed])[line]  # each line starts afresh
    # A quote that opens within a cell, or never closes, is a mark such as that for inches.
    may_open = np.isin(block[places - 1], (separator, _NEWLINE, _QUOTE, ord(" "), ord("=")))
    is_plain = np.zeros(line[-1] + 1, dtype=bool)
    is_plain[line[is_open & (is_feed | (is_quote & ~may_open))]] = True
    return places[~is_quote & (is_plain[line] | ~is_open)]
