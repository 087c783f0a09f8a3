"""Named tags from one or more files: the one way in for a fit, a signal and an audit."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bench.data.catalog import Catalog, Pick
from bench.data.cells import fold
from bench.data.clocks import join_clocks
from bench.data.form import Form
from bench.data.lookup import find_column, find_tag, not_found
from bench.data.quality import SILENCE
from bench.data.readings import Demands, read_tag
from bench.data.recording import Recording, Tag
from bench.data.sources import Data, read_tables
from bench.data.table import Table
from bench.data.time_columns import Columns
from bench.data.timeline import Timeline, read_timeline, unreadable_time
from bench.errors import InputError

Wanted = Sequence[tuple[str, str | int | None]]


def read_tags(
    data: Data,
    wanted: Wanted,
    form: Form,
    *,
    optional: Sequence[str] = (),
    most_bad: float = 1.0,
    keep_words: Collection[str] = (),
) -> Recording:
    """`data` is a path, a DataFrame or a list of them. `wanted` pairs a flag with a tag's name.

    Those of the `optional` names that the files have follow the others. A tag whose flag is in
    `keep_words` may be logged as any words. In the other tags, on and off are 1 and 0.
    """
    demands = Demands(most_bad, keep_words)
    return tags_of(read_tables(data, form), wanted, form, demands, optional)


def tags_of(
    tables: list[Table], wanted: Wanted, form: Form, demands: Demands, optional: Sequence[str] = ()
) -> Recording:
    catalogs = [Catalog(table) for table in tables]
    found: list[tuple[str, str | int | None, list[Pick]]] = []
    for position, (setting, name) in enumerate([*wanted, *(("column", n) for n in optional)]):
        if picks := find_tag(catalogs, name, setting):
            found.append((setting, name, picks))
        elif position < len(wanted):
            for catalog in catalogs:
                catalog.require_few_tags()
            raise not_found(catalogs, name, setting)
    for _, _, picks in found:
        for pick in picks:
            pick.catalog.asked_for.add(pick.column)
    timelines = _timelines(catalogs, [(s, pick) for s, _, picks in found for pick in picks], form)
    lines = {line: catalog.table for (catalog, _), line in timelines.by_columns.items()}
    unit, origin = join_clocks(lines, [(line, pick.rows()) for pick, line in timelines.of.items()])
    tags: list[Tag] = []
    for setting, name, picks in found:
        witness = tags[0] if tags else None
        parts = [read_tag(p, timelines.of[p], setting, demands, witness) for p in picks]
        tag = _in_turn(parts, setting, picks)
        is_position = name is None or (str(name).strip() == str(picks[0].column + 1) != tag.label)
        tags.append(tag if is_position else replace(tag, name=str(name)))
    if any(line.period for line in lines):
        tags = _from_first_reading(tags)
    for line, table in lines.items():  # a tag that is logged on change holds while its file goes on
        end = float(np.nanmax(line.times)) if line.columns and not line.period else -np.inf
        tags = [
            replace(tag, end=max(tag.end, end))
            if tag.on_change and tag.source == table.source
            else tag
            for tag in tags
        ]
    used = [table for table in tables if table in lines.values()]
    notes = (f"{table.source}: {note}" for table in used for note in table.notes)
    first = found[0][2][0].catalog
    spare = tuple(column + 1 for column in first.value_columns if column not in first.asked_for)
    return Recording(tuple(tags), unit, origin, tuple(dict.fromkeys(notes)), spare)


class _Timelines:
    def __init__(self, form: Form) -> None:
        self._form = form
        self.by_columns: dict[tuple[Catalog, Columns], Timeline] = {}
        self.of: dict[Pick, Timeline] = {}

    def read(self, catalog: Catalog, columns: Columns) -> Timeline:
        if (catalog, columns) not in self.by_columns:
            table = catalog.table
            line = read_timeline(table, columns, self._form) if columns else self._counted(table)
            if np.isnan(line.times).all():
                raise unreadable_time(table, line, 0)
            self.by_columns[catalog, columns] = line
        return self.by_columns[catalog, columns]

    def _counted(self, table: Table) -> Timeline:
        interval, unit = self._form.interval() or (table.interval, "s")
        if interval is None:
            raise InputError(
                f"{table.source}: no column holds times. Set sample_time (--sample-time) to the "
                "time between rows, or time (--time) to the column if there is one."
            )
        return Timeline((), interval * np.arange(len(table.rows), dtype=float), unit)


def _timelines(catalogs: list[Catalog], picks: list[tuple[str, Pick]], form: Form) -> _Timelines:
    flag = "--time" if picks[0][0].startswith("-") else "time"
    given = {c: find_column(c.table, form.time, flag) for c in catalogs if form.time is not None}
    if given and all(column is None for column in given.values()):
        table = catalogs[0].table
        raise InputError(
            f"{table.source}: {flag} '{form.time}' is not a column. {table.choices(str(form.time))}"
        )
    timelines = _Timelines(form)
    for setting, pick in picks:
        catalog, table = pick.catalog, pick.catalog.table
        taken = {other.column for _, other in picks if other.catalog is catalog}
        is_counted = form.sample_time is not None and (
            len(catalogs) == 1 or not catalog.times.groups
        )
        column = given.get(catalog)
        columns = None if column is None else catalog.times.group_of(column)
        if columns and pick.column in columns:
            raise InputError(
                f"{table.source}: {setting} and {flag} are both '{table.name(pick.column)}', which "
                f"is given twice. Name a different column for each. {table.choices()}"
            )
        if is_counted or table.interval:
            columns = ()
        elif beside := catalog.times.beside(pick.column):
            columns = beside
            for other in filter(None, map(catalog.times.beside, range(table.width))):
                with suppress(InputError):  # the file's start and end count, whichever tag has them
                    timelines.read(catalog, other)
        elif columns is None:
            columns = catalog.times.obvious(taken) or ()
            if given and columns:
                table.notes.append(
                    f"This file has no column '{form.time}', so its times were read from "
                    f"'{table.name(columns[0])}'."
                )
        timelines.of[pick] = timelines.read(catalog, columns)
    return timelines


def _in_turn(parts: list[Tag], setting: str, picks: list[Pick]) -> Tag:
    """One tag from files that follow each other. Where they overlap, they must agree."""
    whole, *later = sorted(_with_shared_words(parts), key=lambda part: part.times[0])
    for part in later:
        shared = part.times <= whole.times[-1]
        earlier, again = whole.held(part.times[shared]), part.values[shared]
        if (np.abs(earlier - again) > 1e-9 * np.abs(again)).sum() > (shared.sum() == 1):
            raise InputError(
                f"{whole.source} and {part.source}: both have {setting} '{part.name}', with other "
                f"values at the same times. Name the file too, as in "
                f"'{picks[0].catalog.table.stem}/{part.name}'."
            )
        usual = np.median(np.diff(whole.times)) if len(whole.times) > 1 else np.inf
        is_gap = part.times[0] - whole.times[-1] > SILENCE * usual and not whole.on_change
        stops = [whole.times[-1] + usual] if is_gap else []
        whole = replace(
            whole,
            times=np.concatenate([whole.times, stops, part.times[~shared]]),
            values=np.concatenate(
                [whole.values, np.full(len(stops), np.nan), part.values[~shared]]
            ),
            lines=None,
            end=max(whole.end, part.end),
        )
    return whole


def _with_shared_words(parts: list[Tag]) -> list[Tag]:
    """The parts of a tag, with one list of words for all."""
    if len(parts) == 1 or not any(part.words for part in parts):
        return parts
    parts = [part if part.words else _as_words(part) for part in parts]
    words = {fold(word): word for part in parts for word in part.words}
    indices = {key: index for index, key in enumerate(words)}
    return [
        replace(part.as_numbers(lambda word: indices[fold(word)]), words=tuple(words.values()))
        for part in parts
    ]


def _as_words(tag: Tag) -> Tag:
    numbers = np.unique(tag.values[~np.isnan(tag.values)])
    indices = np.where(np.isnan(tag.values), np.nan, np.searchsorted(numbers, tag.values))
    return replace(tag, values=indices, words=tuple(f"{number:g}" for number in numbers))


def _from_first_reading(tags: list[Tag]) -> list[Tag]:
    start = min(tag.times[0] for tag in tags)
    return [
        replace(t, times=np.round(t.times - start, 9), end=round(t.end - start, 9)) for t in tags
    ]
