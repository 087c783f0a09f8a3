"""Named tags from one or more files."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bench.data.cells import STAMP, fold, split_unit
from bench.data.dates import _day_number, _time_of_day
from bench.data.form import Form
from bench.data.recording import Recording, Tag
from bench.data.series import _obvious_time, _only_other_column
from bench.data.table import read_table, table_from_frame
from bench.data.timeline import read_timeline
from bench.errors import InputError


def read_tags(data: Any, wanted: Sequence[tuple[str, str | int | None]], form: Form) -> Recording:
    """`data` is a path, a DataFrame or a list of them. `wanted` pairs a flag with a tag's name."""
    tables = [
        read_table(Path(item), decimal=form.decimal, encoding=form.encoding)
        if isinstance(item, str | PathLike)
        else table_from_frame(item)
        for item in (data if isinstance(data, list | tuple) else [data])
    ]
    tags, starts, unit = [], [], None
    for flag, name in wanted:
        for table in tables:
            try:
                is_stem = name is None or fold(Path(table.source).stem) == fold(str(name))
                column = None if is_stem or name is None else table.find(name, flag)
                break
            except InputError:
                if table is tables[-1]:
                    raise
        time = table.find(form.time, "--time") if form.time else _obvious_time(table, column)
        line = read_timeline(table, time, time_unit=form.time_unit, date_order=form.date_order)
        if column is None:
            column = 1 if table.width == 2 else _only_other_column(table, line.columns)
        if stamp := STAMP.fullmatch(table.cells(time)[line.rows[0]]):
            day = _day_number(stamp["date"], form.date_order or "mdy") or 1
            starts.append(datetime.fromordinal(day) + timedelta(0, _time_of_day(stamp) or 0))
        label, unit = split_unit(table.header(column))[0], line.unit
        values = table.numbers(column)[line.rows]
        on_change = bool(np.isin(values, (0, 1)).all() and np.ptp(np.diff(line.times)) > 0)
        about = str(name), label, table.unit(column), table.source
        tags.append(Tag(*about, line.times, values, float(line.times[-1]), on_change))
    for index, start in enumerate(starts):
        tag, shift = tags[index], (start - min(starts)).total_seconds()
        tags[index] = replace(tag, times=tag.times + shift, end=tag.end + shift)
    notes = (f"{table.source}: {note}" for table in tables for note in table.notes)
    return Recording(tuple(tags), unit, min(starts, default=None), tuple(dict.fromkeys(notes)))
