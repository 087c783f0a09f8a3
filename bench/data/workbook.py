"""One sheet of a workbook as lines of text, through calamine."""

import io
import re
import zipfile
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from bench.data.cells import fold, is_value
from bench.data.limits import MAX_LINES_ABOVE, MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS, check_size
from bench.errors import InputError, suggest

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
SEPARATOR = "\t"

_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="(?:\w+:)?([A-Z]{1,3})(\d{1,9})"')
_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")
_AS_ONE_CELL = str.maketrans('\t\n\r\x00"', "    ″")


def read_sheet(
    path: Path, raw: bytes, wanted: str | int | None, decimal: str | None
) -> tuple[str, bytearray]:
    """The sheet's name, and a line for each of its rows."""
    from python_calamine import CalamineWorkbook

    try:
        _check_size(path, raw)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        name, sheet = _choose(path, book, wanted)
        rows, columns = (last + 1 for last in sheet.end or (0, 0))
        check_size(str(path), columns=columns, cells=rows * columns, most_cells=MAX_WORKBOOK_CELLS)
        data = bytearray()
        for row in sheet.to_python(skip_empty_area=False):
            data += (SEPARATOR.join([_text(cell, decimal or ".") for cell in row]) + "\n").encode()
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the library is not an Exception
        raise InputError(
            f"{path}: this is not a workbook that can be read ({str(error)[:100]}). "
            "Save it again as .xlsx without a password, or as CSV."
        ) from None
    return name, data


def _check_size(path: Path, raw: bytes) -> None:
    """Before the library makes room for every cell up to the last one in use."""
    if not raw.startswith(SIGNATURES[0]):
        return
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"{path}: unpacked, the workbook is larger than the limit of "
                f"{MAX_WORKBOOK_BYTES / 1e6:.3g} MB. Save the sheet as CSV."
            )
        for name in archive.namelist():
            with archive.open(name) as part:
                extent = _EXTENT.search(part.read(4096))
            if extent:
                columns = sum((c - 64) * 26**place for place, c in enumerate(extent[1][::-1]))
                check_size(str(path), cells=columns * int(extent[2]))


def _choose(path: Path, book: Any, wanted: str | int | None) -> tuple[str, Any]:
    names: list[str] = book.sheet_names
    if wanted is None:
        sheets = ((name, book.get_sheet_by_name(name)) for name in names)
        filled = {name: sheet for name, sheet in sheets if len(names) == 1 or _has_table(sheet)}
        if len(filled) == 1:
            return filled.popitem()
        raise InputError(
            f"{path}: {len(filled)} sheets hold a table. Set sheet (--sheet) to say which. "
            f"{suggest('', filled or names)}"
        )
    by_position = {str(position): name for position, name in enumerate(names, 1)}
    name = (by_position | {fold(name): name for name in names}).get(fold(str(wanted)))
    if name is None:
        raise InputError(
            f"{path}: sheet (--sheet) '{wanted}' is not in the workbook. "
            f"{suggest(str(wanted), names)}"
        )
    return name, book.get_sheet_by_name(name)


def _has_table(sheet: Any) -> bool:
    """Unlike a cover sheet, it has several rows with two values each, or a long list of one."""
    rows = sheet.to_python(nrows=MAX_LINES_ABOVE)
    counts = [sum(is_value(_text(cell, ".")) for cell in row[:20]) for row in rows]
    return sum(count > 1 for count in counts) > 1 or sum(counts) > 20


def _text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A fourth decimal keeps 1.250 from being read as a thousand and a quarter.
        return (text + "0" * bool(_LIKE_THOUSANDS.fullmatch(text))).replace(".", decimal)
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    if isinstance(cell, timedelta):
        return f"{cell.days} days {cell - timedelta(cell.days)}"
    return str(cell).translate(_AS_ONE_CELL)
