"""The ways of writing a date and a time of day."""

import re
from functools import lru_cache

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_MONTH = r"[^\W\d_]{3,10}\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?"
    r"|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)"
    rf"|\d\d?\.?[- /]?{_MONTH}[- /]?(?:\d{{4}}|\d\d)"
    rf"|{_MONTH}[- /]\d\d?,?[- /]\d{{4}}"
    rf"|\d{{4}}[- /]{_MONTH}[- /]\d\d?"
)
_HALF = r" ?(?:(?P<half>[ap])\.? ?m\b\.?)?"
_CLOCK = (
    r"(?P<hour>\d{1,6}):(?P<minute>\d\d?)(?::(?P<second>\d\d?))?"
    rf"(?:(?:[.,]|:(?=\d{{3}}))(?P<fraction>\d+))?{_HALF}"
)
_PACKED_CLOCK = (
    r"(?P<hour>\d\d)[.-]?(?P<minute>\d\d)(?:[.-]?(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
)
_ZONE = (
    r" ?(?:(?:utc|gmt)?(?P<sign>[+-])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?"
    r" ?[(\[]?(?P<zone>z|utc|gmt|(?-i:[A-Z]{1,4}[TZK])"
    r"|[a-z]+/[a-z_/]+|(?(sign)[a-z_ ]+|(?!)))?[)\]]?"
)
_DAY = rf"{_WEEKDAY}(?P<date>{_DATE})"
_HOURS = r"(?P<hour>\d\d?) ?- ?\d\d?"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_DAY}(?:(?:[T_:-]|,? | - | at ){_CLOCK}{_ZONE})?",
        rf"{_CLOCK}{_ZONE}",
        rf"{_CLOCK},? {_DAY}",
        rf"{_DAY},? {_HOURS}",
        rf"{_DAY}[T_ ](?P<hour>\d\d?){_HALF}",
        rf"{_DAY}[T_ -]{_PACKED_CLOCK}{_ZONE}",
        rf"(?P<date>\d{{8}})[T_ :-]{_PACKED_CLOCK}{_ZONE}",
        rf"(?P<date>\d{{8}})[T_ -]{_CLOCK}{_ZONE}",
        rf"{_WEEKDAY}(?P<date>{_MONTH} \d\d?) {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        rf"(?P<days>\d{{1,5}})(?: days?,? |\.(?=\d\d:\d\d:)){_CLOCK}",
        _HOURS,
    )
]
_UNTIL = re.compile(r" (?:-|to|bis) |(?<=[\dZ])/(?=\d{4}-)")
_LONGEST = 100

_MONTH_NAMES = (
    "jan jän ene gen",
    "feb fév fev",
    "mar mär mrz mrt maa",
    "apr avr abr",
    "may mai mei mag maj",
    "jun juin giu",
    "jul juil lug",
    "aug aoû aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez déc dic des",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_ZONES_BY_HOURS = {
    -10: "HST",
    -9: "AKST",
    -8: "PST AKDT",
    -7: "MST PDT",
    -6: "CST MDT",
    -5: "EST CDT",
    -4: "AST EDT",
    -3: "ADT BRT",
    0: "Z UTC GMT WET",
    1: "CET MEZ BST WEST",
    2: "CEST MESZ EET SAST",
    3: "EEST MSK",
    8: "AWST SGT HKT",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
ZONE_HOURS = {name: hours for hours, names in _ZONES_BY_HOURS.items() for name in names.split()}


@lru_cache(maxsize=4096)
def read_stamp(cell: str) -> re.Match[str] | None:
    """The parts of a date, a clock time or both. An interval counts from its start."""
    if len(cell) > _LONGEST:
        return None
    cell = " ".join(cell.replace("–", "-").split())
    if match := _whole(cell):
        return match
    start, *ends = _UNTIL.split(cell, maxsplit=1)
    return _whole(start) if ends and _whole(ends[0]) else None


def month_named(date: str) -> int | None:
    """The month that a date has in letters: 0 if it has none, and None if they name no month."""
    name = "".join(filter(str.isalpha, date)).lower()
    return _MONTHS.get(name[:4], _MONTHS.get(name[:3])) if name else 0


def _whole(cell: str) -> re.Match[str] | None:
    for form in _FORMS:
        match = form.fullmatch(cell)
        if match and month_named(match.groupdict().get("date") or "") is not None:
            return match
    return None
