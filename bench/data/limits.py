"""How large a table may be. The manual's reference takes its figures from here."""

from bench.errors import InputError

MAX_FILES = 200
MAX_BYTES = 500_000_000  # of all the files of one command together
MAX_WORKBOOK_BYTES = 400_000_000  # unpacked
MAX_WORKBOOK_CELLS = 8_000_000
MAX_ROWS = 6_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 60_000_000
MAX_TAGS = 10_000
MAX_READINGS = 1_000_000  # of one tag in a fit or a signal
MAX_LINE_LENGTH = 100_000
MAX_LINES_ABOVE = 1_000


def check_size(
    source: str, *, rows: int = 0, columns: int = 0, cells: int = 0, most_cells: int = MAX_CELLS
) -> None:
    for count, limit, what in (
        (rows - MAX_LINES_ABOVE, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (cells, most_cells, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{source}: more than the limit of {limit:,} {what}. "
                "Export fewer columns, a shorter period or a longer interval."
            )


def check_readings(source: str, tag: str, count: int) -> None:
    if count > MAX_READINGS:
        raise InputError(
            f"{source}: '{tag}' has {count:,} readings, more than the limit of {MAX_READINGS:,}. "
            "Export a shorter period or a longer interval."
        )
