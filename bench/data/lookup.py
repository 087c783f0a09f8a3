"""Find what a name means: a column, a tag in a long table, or a file.

- With a column for each tag, the name is the header or the column's position from 1. A position
  counts every column, an index too.
- With a time column for each tag, each tag keeps its own times. `Temp` finds `Temp Value`.
- With a row for each tag and time, the name is the text in that row. `Temp` also finds
  `sensor.temp`.
- With a file for each tag, the name is the file's stem or the header of its values.

Letter case, spacing and the unit do not matter, but an exact match wins, so `t` and `T` can differ.
Where a name fits several tags, the message offers a longer name: `FILE/COLUMN`, `TAG/COLUMN` or
`TAG/DEVICE`. A tag that several files hold for consecutive periods is read as one.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from bench.data.catalog import VALUE_WORD, Catalog, Pick, listed
from bench.data.cells import fold, split_unit
from bench.data.table import Table
from bench.errors import InputError, suggest

Simplify = Callable[[str], str]


def _without_unit(name: str) -> str:
    return fold(split_unit(name)[0])


def _letters_and_digits(name: str) -> str:
    return "".join(filter(str.isalnum, _without_unit(name)))


def _without_value_word(name: str) -> str:
    name = split_unit(name)[0].partition(", ")[0]  # as in 'Temp, °F'
    return _letters_and_digits(re.sub(rf"(?i)[\W_]{VALUE_WORD}$", "", name))


def _last_part(name: str) -> str:
    return _letters_and_digits(re.split(r"[./\\:]", split_unit(name)[0])[-1])


# An exact name wins over a loose one, so that `t` and `T` can be two columns.
ALIKE: list[Simplify] = [str.strip, fold, _without_unit, _letters_and_digits]
_TIERS = [(simplify, simplify) for simplify in ALIKE]
_TIERS += [(_letters_and_digits, _without_value_word), (_letters_and_digits, _last_part)]


def find_tag(catalogs: list[Catalog], wanted: str | int | None, setting: str) -> list[Pick]:
    """Its place in each file that has it. `setting` is what the user called the choice."""
    if wanted is None:
        return [_only_value(catalog, setting) for catalog in catalogs]
    text = str(wanted).strip()
    if _is_position(catalogs[0].table, text):
        if isinstance(wanted, str) and text in (name for *_, name in catalogs[0].tags()):
            return _by_name(catalogs, text, setting)
        if len({c.table.header(int(text) - 1) for c in catalogs}) > 1:
            raise InputError(
                f"{_sources(catalogs)}: {setting} '{text}' is a position, which differs from file "
                f"to file. Give a name, or the file's too, as in '{catalogs[0].table.stem}/{text}'."
            )
        return [Pick(catalog, int(text) - 1) for catalog in catalogs]
    return _by_name(catalogs, text, setting) or _by_parts(catalogs, text, setting)


def find_column(table: Table, wanted: str | int, setting: str) -> int | None:
    text = str(wanted).strip()
    if _is_position(table, text):
        return int(text) - 1
    hits = (_by_header(table, simplify(text), simplify, text, setting) for simplify in ALIKE)
    return next((column for column in hits if column is not None), None)


def not_found(catalogs: list[Catalog], wanted: str | int | None, setting: str) -> InputError:
    text, table = str(wanted).strip(), catalogs[0].table
    tags = [name for catalog in catalogs for *_, name in catalog.tags()]
    if len(catalogs) == 1:
        also = f" Or name a tag: {listed(tags)}." if tags else ""
        return InputError(
            f"{table.source}: {setting} '{text}' is not a column. {table.choices(text)}{also}"
        )
    names = [c.table.stem for c in catalogs if len(c.value_columns) == 1 and not c.labels]
    names += [c.table.header(column) for c in catalogs for column in c.value_columns] + tags
    return InputError(
        f"{_sources(catalogs)}: {setting} '{text}' is not a column, a tag or a file. "
        f"{suggest(text, list(dict.fromkeys(filter(None, names)))[:200])}"
    )


def _sources(catalogs: list[Catalog]) -> str:
    return listed([catalog.table.source for catalog in catalogs])


def _is_position(table: Table, text: str) -> bool:
    return text.isdecimal() and len(text) < 10 and 1 <= int(text) <= table.width


def _by_name(catalogs: list[Catalog], text: str, setting: str) -> list[Pick]:
    for simplify_wanted, simplify in _TIERS:
        if not (key := simplify_wanted(text)):
            continue
        picks = [pick for c in catalogs for pick in _in_table(c, key, simplify, text, setting)]
        # A file's name decides between files whose columns are all called alike.
        files = [c for c in catalogs if simplify(c.table.stem) == key]
        if in_named_file := [pick for pick in picks if pick.catalog in files and len(picks) > 1]:
            return in_named_file
        if picks:
            return picks
        if files := [c for c in files if len(_readings(c)) == 1]:
            return [replace(_only_value(c, setting), label=c.table.stem) for c in files]
    return []


def _in_table(
    catalog: Catalog, key: str, simplify: Simplify, text: str, setting: str
) -> Iterator[Pick]:
    table = catalog.table
    if (column := _by_header(table, key, simplify, text, setting, catalog)) is not None:
        # Some exports put the tag's name over its times, and 'Value' or nothing over its values.
        heads = catalog.times.beside(column + 1) == (column,) or (table.width, column) == (2, 0)
        heads = heads and table.holds_moments(column) and not table.holds_moments(column + 1)
        if heads and (not table.header(column + 1) or catalog.is_called_value(column + 1)):
            yield Pick(catalog, column + 1, label=text)
            return
        is_header = simplify(table.header(column)) == key or not catalog.is_called_value(column)
        yield Pick(catalog, column, label="" if is_header else text)
        return
    hits = [(column, code, name) for column, code, name in catalog.tags() if simplify(name) == key]
    if len(names := [name for column, _, name in hits if column == hits[0][0]]) > 1:
        raise InputError(
            f"{table.source}: {setting} '{text}' fits the tags {listed(names)}. "
            "Give the whole name."
        )
    for column, code, name in hits[:1]:
        yield Pick(catalog, _value_column(catalog, name, setting), ((column, code),), name)


def _by_header(
    table: Table,
    key: str,
    simplify: Simplify,
    text: str,
    setting: str,
    catalog: Catalog | None = None,
) -> int | None:
    for header in table.headers if key else ():
        names = [*header, *(f"{name} ({table.unit(i)})" for i, name in enumerate(header))]
        hits = {i % len(header) for i, name in enumerate(names) if simplify(name) == key}
        hits &= set(range(table.width))
        if len(hits) > 1 and catalog:  # a tag's name may stand over its time and its quality too
            hits = hits & set(catalog.value_columns) or hits
        if len(hits) > 1:
            positions = " and ".join(str(index + 1) for index in sorted(hits))
            raise InputError(
                f"{table.source}: {setting} '{text}' fits columns {positions}. "
                "Give the position of the one you mean."
            )
        if hits:
            return hits.pop()
    return None


def _by_parts(catalogs: list[Catalog], text: str, setting: str) -> list[Pick]:
    """'file/column', 'tag/column' or 'device/tag', where one name alone fits too much."""
    for cut in [match.start() for match in re.finditer("/", text)][:10]:
        first, rest = text[:cut], text[cut + 1 :]
        files = [c for c in catalogs if fold(c.table.stem) == fold(first)]
        if files and (picks := find_tag(files, rest, setting)):
            return picks
    picks = []
    for catalog in catalogs:
        tags = {fold(name): (column, code) for column, code, name in catalog.tags()}
        key, parts = [], text.split("/")
        while parts and fold(parts[0]) in tags:
            key.append(tags[fold(parts.pop(0))])
        if key:
            column = find_column(catalog.table, "/".join(parts), setting) if parts else None
            column = column if parts else _value_column(catalog, text, setting)
            picks += [Pick(catalog, column, tuple(key), text)] if column is not None else []
    return [pick for pick in picks if len(pick.rows())]


def _readings(catalog: Catalog) -> list[int]:
    """The value columns, less a first one that has to serve as the time."""
    columns = catalog.value_columns
    return columns[1:] if len(columns) == 2 and not catalog.times.groups else columns


def _value_column(catalog: Catalog, tag: str, setting: str) -> int:
    if len(columns := _readings(catalog)) != 1:
        names = listed([f"{tag}/{catalog.table.name(column)}" for column in columns]) or "none"
        raise InputError(
            f"{catalog.table.source}: {len(columns)} columns could hold the values of '{tag}'. "
            f"Set {setting} to one of: {names}."
        )
    return columns[0]


def _only_value(catalog: Catalog, setting: str) -> Pick:
    if len(columns := _readings(catalog)) != 1:
        raise InputError(
            f"{catalog.table.source}: {len(columns)} columns could hold the signal. "
            f"Set {setting} to say which. {catalog.table.choices()}"
        )
    return Pick(catalog, columns[0])
