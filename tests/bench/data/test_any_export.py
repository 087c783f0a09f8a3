"""One step test in random combinations of forms. SPLITBENCH_FITS=200 runs five times that many."""

import os
import random
import re
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from splitbench import InputError, fit

COUNT = 5 * int(os.environ.get("SPLITBENCH_FITS", 6))
START = datetime(2025, 3, 18, 23, 55)
SECONDS = np.arange(0, 605, 5)
VALVE = 20 + 40 * ((SECONDS >= 60) & (SECONDS < 360))
TEMP = 40 - 20 * np.expm1(-np.maximum(SECONDS[:, None] - [70, 370], 0) / 60) @ [1, -1]


def dated(form):
    return lambda seconds: (START + timedelta(seconds=seconds)).strftime(form)


TIMES = [
    ("Time (s)", str),
    ("Time [min]", lambda seconds: f"{seconds / 60:.6f}"),
    ("elapsed", lambda seconds: f"{1000 * seconds} ms"),
    *(("time", lambda s, n=n: f"{1742342100 + s}{'0' * n}") for n in (0, 3, 6, 9)),
    ("Date", lambda seconds: f"{45734.99 + seconds / 86400:.9f}"),
    ("Timestamp", dated("%Y-%m-%dT%H:%M:%S.000Z")),
    ("Timestamp", dated("%Y-%m-%d %H:%M:%S+01:00")),
    ("Date", dated("%d-%b-%y %I:%M:%S %p CDT")),
    ("Zeit", dated("%d.%m.%Y %H:%M:%S")),
    ("When", dated("%m/%d/%Y %I:%M:%S %p")),
    ("Time", dated("%a %b %d %H:%M:%S UTC %Y")),
    ("Time", dated("%Y%m%d%H%M%S")),
    ("Time", dated("%H:%M:%S")),
    ("Period", lambda s: " - ".join(map(dated("%d.%m.%Y %H:%M:%S"), (s, s + 5)))),
]
QUALITIES = [None, None, ("Good", "Bad"), ("192", "0"), ("0", "2147483648")]


class Export:
    def __init__(self, seed):
        choose = self.choose = random.Random(seed).choice
        self.separator, self.decimal = choose([",.", ",,", ";.", ";,", "\t.", "\t,"])
        self.layout = choose(["wide", "own times", "interleaved", "in turn", "files"])
        self.time_name, self.time = choose(TIMES)
        self.quality = choose(QUALITIES)
        states, units = choose([None, None, ("off", "on"), ("False", "True")]), choose([0, 0, 1])
        self.gain, digits = 20 if states else 0.5, choose([2, 3, 6])
        valve = [states[int(v > 20)] if states else f"{v:.{digits}f}{'%' * units}" for v in VALVE]
        temp = [f"{value:.{digits}f}{' °C' * units}" for value in TEMP]
        self.tags = {
            name: {
                int(s): [c.replace(".", self.decimal), 0]
                for s, c in zip(SECONDS, cells, strict=True)
            }
            for name, cells in (("Valve", valve), ("Temp", temp))
        }
        if choose([False, True]):  # logged on change
            self.tags["Valve"] = {time: self.tags["Valve"][time] for time in (0, 60, 360)}
        self.has_bad_input = False
        for name in choose([[], ["Temp"], ["Temp"] * 3, ["Valve", "Temp"]]):
            faults = [[word, 0] for word in ("unavailable", "Bad", "NaN", "-9999", "I/O Timeout")]
            faults += [["0", 0]] * (name == "Temp") + [["55", 1]] * 3 * bool(self.quality)
            self.tags[name][choose(list(self.tags[name]))] = choose(faults)
            self.has_bad_input |= name == "Valve"

    def stamp(self, seconds):
        text = self.time(seconds)
        return text.replace(".", self.decimal) if re.fullmatch(r"\d+\.\d+", text) else text

    def reading(self, name, seconds):
        cell, is_bad = self.tags[name].get(seconds, ("", None))
        return [cell, "" if is_bad is None else self.quality[is_bad]] if self.quality else [cell]

    def tables(self):
        order = self.choose([1, 1, -1])
        own = {
            name: [[self.stamp(s), *self.reading(name, s)] for s in readings][::order]
            for name, readings in self.tags.items()
        }
        value = ["Value", "Quality"][: 1 + bool(self.quality)]
        names = {name: [name, f"{name} Quality"][: len(value)] for name in own}
        if self.layout == "files":
            return {name: [[self.time_name, *value], *rows] for name, rows in own.items()}
        if self.layout == "wide":
            header = [self.time_name, *names["Valve"], *names["Temp"]]
            rows = [
                [self.stamp(s), *self.reading("Valve", s), *self.reading("Temp", s)]
                for s in self.tags["Temp"]
            ][::order]
        elif self.layout == "own times":
            header = [cell for name in own for cell in (f"{name} {self.time_name}", *names[name])]
            padded = own["Valve"] + [[""] * (1 + len(value))] * len(SECONDS)
            rows = [valve + temp for valve, temp in zip(padded, own["Temp"], strict=False)]
        else:
            header = ["Tag", self.time_name, *value]
            pairs = [(s, name) for name, readings in self.tags.items() for s in readings]
            pairs = sorted(pairs) if self.layout == "interleaved" else pairs
            rows = [[f"Unit1.{n}", self.stamp(s), *self.reading(n, s)] for s, n in pairs][::order]
        return {"export": [header, *rows]}

    def write(self, folder):
        above = self.choose([[], [], [["Trend export"], []], [["Site", "Rows"], ["12", "121"], []]])
        encoding = self.choose(["utf-8", "utf-8-sig", "utf-16", "cp1252", "workbook"])
        quotes, newline = self.choose([False, True]), self.choose(["\n", "\r\n"])
        for stem, rows in self.tables().items():
            path = folder / f"{stem}.{'xlsx' if encoding == 'workbook' else 'csv'}"
            if encoding == "workbook":
                book = openpyxl.Workbook()
                for row in above + rows:
                    book.active.append(
                        [float(c) if re.fullmatch(r"\d{1,9}\.\d+", c) else c for c in row]
                    )
                book.save(path)
            else:
                cells = [
                    [f'"{c}"' if quotes or self.separator in c else c for c in r]
                    for r in above + rows
                ]
                path.write_bytes(newline.join(map(self.separator.join, cells)).encode(encoding))
            yield path


@pytest.mark.sweep(10)
@pytest.mark.parametrize("seed", range(COUNT))
def test_any_export_gives_the_clean_fit_or_the_cause(seed, tmp_path):
    export = Export(seed)
    paths, keys = list(export.write(tmp_path)), {"inputs": "Valve", "output": "Temp"}
    try:
        try:
            result = fit(paths, **keys)
        except InputError as error:  # the remedy that it names has to work
            if "with a decimal comma. Set decimal" not in str(error):
                raise
            result = fit(paths, **keys, decimal=export.decimal)
    except InputError as error:
        assert export.has_bad_input, error
        assert re.search(r"(line|row) \d+.*'(Unit1.)?Valve'.*bad", str(error))
        return
    effect, seconds = result.effects["Valve"], {"s": 1, "min": 60}[result.time_unit]
    found = (effect.gain, effect.lag * seconds, effect.delay * seconds)
    assert found == pytest.approx((export.gain, 60, 10), rel=0.003)
    assert (result.drift, effect.second_lag, effect.undetermined) == (0, 0, ())
