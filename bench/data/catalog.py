"""What a table offers: its columns, and the tags that a long table names row by row."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from bench.data.cells import BAD_WORD, STATES, fold, is_number, split_unit, without_status
from bench.data.grid import Labels, Rows, read_labels
from bench.data.limits import MAX_TAGS
from bench.data.quality import is_quality, marked_bad
from bench.data.recording import Array
from bench.data.table import Table
from bench.data.time_columns import TimeColumns
from bench.errors import InputError

VALUE_WORD = (
    r"(?:var|tag|real|float|num(?:eric)?|raw)?[ _]?(?:value ?y?|val|wert|valeur|state|reading)"
)
MARKER = re.compile(r"\$\w+\$")  # WinCC logs its own stops as a tag

_VALUE_NAME = re.compile(rf"_?(?:{VALUE_WORD}|messwert|result|v)", re.IGNORECASE)
_TAG_NAME = re.compile(
    r"tag|name|entity|point|sensor|variable|item|signal|channel|area|zone|region|field|parameter"
    r"|series|metric|measurement|node|location|station|device|topic|path|(?<![a-z])id$|(?-i:I[dD])$",
    re.IGNORECASE,
)
_ID_NAME = re.compile(r"(?:^|[ _]|tag|point|sensor|item|var)(?:id|index)$|^(?:tag|channel)$", re.I)
_REMARK_NAME = re.compile(r"unit|einheit|comment|remark|note|mode|status|flag|source|user", re.I)
_LISTED = 20


@dataclass(frozen=True)
class Pick:
    """Where a tag's readings stand."""

    catalog: "Catalog"
    column: int
    key: tuple[tuple[int, int], ...] = ()  # in a long table, each naming column and its label
    label: str = ""  # where it is not the column's header

    def rows(self) -> Rows:
        rows = self.catalog.table.rows
        for column, code in self.key:
            codes = self.catalog.labels[column].codes
            rows = rows[(codes if len(rows) == len(codes) else codes[rows]) == code]
        return rows

    def note_other_spellings(self) -> None:
        for column, code in self.key:
            names = self.catalog.labels[column].names
            for name in names:
                if name != names[code] and fold(name).strip(".") == fold(names[code]):
                    note = f"'{name}' and '{names[code]}' look alike, but were read as two tags."
                    self.catalog.table.notes.append(note)

    @property
    def title(self) -> str:
        return self.label or self.catalog.table.name(self.column)


class Catalog:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.times = TimeColumns(table)
        self.marked_bad = cache(partial(marked_bad, table))
        self.asked_for: set[int] = set()  # columns that hold a tag, and so do not name any

    @cached_property
    def labels(self) -> dict[int, Labels]:
        """The columns whose cells could be the names of tags."""
        found = [(column, labels) for column, labels in self._texts.items() if labels]
        # Names come before their numbers.
        return dict(sorted(found, key=lambda item: item[1].names[0].isdecimal()))

    @cached_property
    def _texts(self) -> dict[int, Labels | None]:
        """None where a column has more names than the limit."""
        table = self.table
        columns = filter(self._may_name_tags, range(table.width))
        return {c: read_labels(table.cells, c, table.rows, MAX_TAGS) for c in columns}

    def require_few_tags(self) -> None:
        """For a file that seems to have a row for each tag and time."""
        for column, labels in self._texts.items():
            if labels is None and (
                len(self.value_columns) == 1 or _TAG_NAME.search(self.table.header(column))
            ):
                raise InputError(
                    f"{self.table.source}: the column '{self.table.name(column)}' names more than "
                    f"the limit of {MAX_TAGS:,} tags. Export only the tags that are needed."
                )

    @cached_property
    def value_columns(self) -> list[int]:
        """Those that hold readings. A column that is called 'Value' stands for all."""
        table = self.table
        times = {column for group in self.times.groups for column in group}
        columns = [
            column
            for column in range(table.width)
            if column in self.times.data_columns or self._holds_readings(column)
            if column not in times and column not in self.labels and not is_quality(table, column)
        ]
        if not columns:  # they may be words
            columns = [column for column in range(table.width) if self.is_called_value(column)]
        named = [column for column in columns if self.is_called_value(column)]
        return named if len(named) == 1 and (self.labels or len(columns) == 1) else columns

    def is_called_value(self, column: int) -> bool:
        return bool(_VALUE_NAME.fullmatch(split_unit(self.table.header(column))[0]))

    def tags(self) -> Iterator[tuple[int, int, str]]:
        for column, labels in self.labels.items():
            for code, name in enumerate(labels.names):
                if name and not MARKER.fullmatch(name):
                    yield column, code, name

    def marker_rows(self) -> Rows:
        rows = self.table.rows[:0]
        for names, codes in self.labels.values():
            if markers := [code for code, name in enumerate(names) if MARKER.fullmatch(name)]:
                rows = self.table.rows[np.isin(codes, markers)]
        return rows

    def unit_of(self, rows: Rows) -> str:
        """From a column of units, as a long table may have."""
        for column in self.labels:
            if re.fullmatch(
                r"(eng\w*)?units?(_of_measurement)?|einheit|uom", fold(self.table.header(column))
            ):
                return self.table.cell(rows[0], column)
        return ""

    def require_one_tag(self, pick: Pick, rows: Rows, times: Array, setting: str) -> None:
        """Refuse rows that belong to several tags. `times` are theirs."""
        if None in self._texts.values() and len(np.unique(times)) < 0.8 * len(times):
            self.require_few_tags()
        clashes = None
        for column, (names, all_codes) in self.labels.items():
            if column in self.asked_for:
                continue
            codes = all_codes[rows]
            present = [names[code] for code in np.flatnonzero(np.bincount(codes)) if names[code]]
            if len(present) < 2:
                continue
            clashes = _clashes(times, np.zeros_like(codes)) if clashes is None else clashes
            is_explained = clashes > 0.2 * len(rows) and _clashes(times, codes) < 0.6 * clashes
            if is_explained or self._names_tags(pick, column, codes):
                prefix = f"{pick.label}/" if pick.key else ""
                suffix = f"/{pick.title}" if len(self.value_columns) > 1 and not pick.key else ""
                raise InputError(
                    f"{self.table.source}: '{pick.title}' holds {len(present)} tags, which the "
                    f"column '{self.table.name(column)}' names. Set {setting} to one of them: "
                    f"{listed([prefix + name + suffix for name in present])}."
                )
            header = self.table.name(column)
            if len(self.value_columns) == 1 and not _REMARK_NAME.search(header):
                self.table.notes.append(
                    f"'{pick.title}' was read as one tag, though the column '{header}' varies. "
                    f"If that column names tags, set {setting} to one of them: {listed(present)}."
                )

    def _names_tags(self, pick: Pick, column: int, codes: Rows) -> bool:
        """Where the times do not show it. The phases of a test have names, but are no tags."""
        header = self.table.header(column)
        if len(np.unique(codes)) > len(codes) / 2 or _REMARK_NAME.search(header):
            return False
        if self.is_called_value(pick.column):
            return bool(_TAG_NAME.search(header)) or not pick.key
        is_named = _TAG_NAME.search(header) and fold(header) not in ("name", "id")
        alternate = np.mean(codes[1:] != codes[:-1]) > 0.3
        return bool(is_named and (alternate or len(self.value_columns) == 1))

    def _holds_readings(self, column: int) -> bool:
        cells = self.table.sample(column)
        is_reading = [
            c[0] in "+-0123456789" or without_status(c).casefold() in STATES for c in cells
        ]
        return 2 * sum(is_reading) > len(cells) and not self.table.holds_values(column)

    def _may_name_tags(self, column: int) -> bool:
        table, cells = self.table, self.table.sample(column)
        if not cells or table.holds_moments(column) or is_quality(table, column):
            return False
        if all(map(str.isdecimal, cells)):
            return bool(_ID_NAME.search(table.header(column))) and len(set(cells)) < len(cells)
        if self.is_called_value(column):
            return False
        if _TAG_NAME.search(table.header(column)) and not any(map(is_number, cells)):
            return not all(cell.casefold() in STATES for cell in cells)
        readings = sum(
            bool(is_number(c.partition(" ")[0]) or BAD_WORD.match(c))
            or without_status(c).casefold() in STATES
            for c in cells
        )
        return 2 * readings < len(cells)


def listed(names: list[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(name[:80] for name in names[:_LISTED]) + more


def _clashes(times: Array, codes: Rows) -> int:
    """The rows whose time an earlier row with the same label has."""
    order = np.lexsort((times, codes))
    return int(np.count_nonzero((np.diff(times[order]) == 0) & (np.diff(codes[order]) == 0)))
