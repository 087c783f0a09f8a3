"""Hourly weather from EPW and TMY3 files, through pvlib.

The files are recognised by their content, and need the extra `weather`. Their columns have pvlib's
names, such as `temp_air` (dry bulb, °C), `ghi` and `wind_speed`. A missing-value code in the chosen
column, such as 99.9 °C, is reported with its line.

Time counts from 1 January 00:00 and ignores the year, because a typical year takes each month from
a different one. Midnight may be 24:00 or 00:00. A row holds the value at the end of its hour.
Radiation and illuminance are means over the hour, so they stand at its middle, or hold throughout
it with `interpolate = false`. The signal covers 0 to 8760 h, or 8784 h with a 29 February, and a
`period` of that length repeats it.
"""

import io
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bench.data.cells import fold
from bench.data.recording import Array
from bench.errors import InputError, suggest

if TYPE_CHECKING:
    from pandas import DataFrame, Series

DEFAULT_COLUMN = "temp_air"

_HEADER_LINES = {"EPW": 8, "TMY3": 2}
_EPW_FIELDS = 35
_DAYS_IN_MONTH = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_TMY3_MISSING = -9900
# Radiation and light are means over the hour before the stamp. The rest are readings at it.
_HOURLY_MEAN = re.compile(
    r"etrn?|ghi|dni|dhi|(ghi|dni)_extra|ghi_infrared|"
    r"\w+_illum|(gh|dn|dh) illum \(lx\)|zenith.lum(inance| \(.*)",
    re.IGNORECASE,
)
# EPW marks a missing value by a run of nines, whose length depends on the field.
_EPW_MISSING = {
    99.0: "total_sky_cover opaque_sky_cover days_since_last_snowfall liquid_precipitation_quantity",
    99.9: "temp_air temp_dew",
    999.0: "relative_humidity wind_direction wind_speed precipitable_water snow_depth albedo "
    "liquid_precipitation_depth",
    9999.0: "etr etrn ghi_infrared ghi dni dhi zenith_luminance visibility",
    99999.0: "ceiling_height",
    999900.0: "atmospheric_pressure global_hor_illum direct_normal_illum diffuse_horizontal_illum",
    0.999: "aerosol_optical_depth",
}


def weather_format(path: Path, text: str) -> str | None:
    """'EPW' or 'TMY3', or None for any other file."""
    head = text[:20_000].lstrip()
    if path.suffix.lower() == ".epw" or (head.startswith("LOCATION,") and "DATA PERIODS" in head):
        return "EPW"
    if re.match(r'[^\n]*\n+"?Date \(MM/DD/YYYY\)"?,"?Time \(HH:MM\)"?,"?ETR', head):
        return "TMY3"
    return None


def read_weather(
    path: Path, text: str, kind: str, column: str | int | None, held: bool = False
) -> tuple[Array, Array]:
    """Hours since 1 January 00:00, and the column's values, to be interpolated or `held`."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(", ")]
    texts, start = [line for _, line in lines], _HEADER_LINES[kind]
    if kind == "EPW":  # pvlib takes exactly this many fields
        padded = (text.split(",") + [""] * _EPW_FIELDS for text in texts[start:])
        texts[start:] = [",".join(fields[:_EPW_FIELDS]) for fields in padded]
    frame = _parse(path, kind, "\n".join(texts))
    line_numbers = [number for number, _ in lines[start:]]
    name = _column_name(path, list(frame.columns), DEFAULT_COLUMN if column is None else column)
    values = _values(path, kind, frame[name], line_numbers)
    hours = _hours(kind, frame)
    if (backwards := np.diff(hours) <= 0).any():
        raise InputError(
            f"{path}, line {line_numbers[int(np.argmax(backwards)) + 1]}: the time does not "
            "advance. Use a file with one row an hour, within one year from January on."
        )
    whole_year = hours[0] == 1 and hours[-1] >= 8760  # which wraps round to give 00:00
    if not _HOURLY_MEAN.fullmatch(name):
        if hours[0] != 1:
            return hours, values
        return np.append(0.0, hours), np.append(values[-1 if whole_year else 0], values)
    if held:
        return hours - 1, values
    ends = [(values[0] + values[-1]) / 2] * 2 if whole_year else values[[0, -1]]
    times = np.concatenate([[hours[0] - 1], hours - 0.5, [hours[-1]]])
    return times, np.concatenate([[ends[0]], values, [ends[1]]])


def _parse(path: Path, kind: str, text: str) -> "DataFrame":
    try:
        from pvlib import iotools
    except ImportError:
        raise InputError(
            f'{path}: reading {kind} weather needs pvlib. Run: pip install "splitbench[weather]"'
        ) from None
    try:
        # pvlib gets text, never a path: it would download one that starts with "http".
        reader = iotools.read_epw if kind == "EPW" else iotools.read_tmy3
        frame = reader(io.StringIO(text))[0]
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"{path}: this is not a valid {kind} file ({reason}). Use the file as it was "
            "published, or save the time and the values as plain CSV."
        ) from None
    if frame.empty:
        raise InputError(f"{path}: the {kind} file has no rows of data. Fetch it again.")
    return frame


def _column_name(path: Path, names: list[str], column: str | int) -> str:
    wanted = fold(str(column))
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    if re.match(r"dry[-_]?bulb(\(c\)|_?temperature)?$", wanted):
        wanted = DEFAULT_COLUMN
    for name in names:
        if fold(name) == wanted:
            return name
    usual = [name for name in names if not re.search("source|uncert", name)]
    raise InputError(f"{path}: there is no column '{column}'. {suggest(str(column), usual)}")


def _values(path: Path, kind: str, cells: "Series", line_numbers: list[int]) -> Array:
    import pandas as pd

    values = np.array(pd.to_numeric(cells, errors="coerce"), dtype=np.float64)
    codes = [code for code, names in _EPW_MISSING.items() if cells.name in names.split()]
    is_code = values >= min(codes, default=np.inf) if kind == "EPW" else values == _TMY3_MISSING
    if (faults := np.flatnonzero(is_code | ~np.isfinite(values))).size:
        row = int(faults[0])
        problem = "marks a missing value" if is_code[row] else "is not a number"
        found = "an empty cell" if pd.isna(cells.iloc[row]) else f"'{cells.iloc[row]}'"
        raise InputError(
            f"{path}, line {line_numbers[row]}, column '{cells.name}': {found} {problem} "
            f"({faults.size} of {values.size} rows). Fill in a value, or use another file."
        )
    return values


def _hours(kind: str, frame: "DataFrame") -> Array:
    """From month, day and hour alone, as a typical year takes each month from another year."""
    if kind == "EPW":
        month, day, hour = (frame[name].to_numpy(dtype=int) for name in ("month", "day", "hour"))
    else:
        month, day, _ = np.array([text.split("/") for text in frame.iloc[:, 0]], dtype=int).T
        hour = np.array([text.split(":")[0] for text in frame.iloc[:, 1]], dtype=int)
    # A 29 February with midnight alone is the end of the 28th, which is 1 March in other years.
    has_leap_day = ((month == 2) & (day == 29) & (hour > 0)).any()
    days_before = np.cumsum((0, *_DAYS_IN_MONTH))[month - 1] + (has_leap_day & (month > 2))
    hours = np.asarray(24.0 * (days_before + day - 1) + hour, dtype=np.float64)
    # Where midnight is 00:00 of the next day, the year's last row is stamped 1 January.
    if len(hours) > 1 and hours[-1] == 0 and hours[-2] >= 8759:
        hours[-1] = hours[-2] + 1
    return hours
