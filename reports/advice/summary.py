"""What the screen and the page of an advice both say."""

from dataclasses import dataclass

from reports.audit.times import length
from reports.summary.case import Row
from reports.summary.sheet import Column, Sheet, build_sheet
from reports.text import format_ms, format_number, with_unit

_SHAPING = {"Derivative time": "derivative_time", "Measurement filter": "measurement_filter"}
_HOW_TO_TEST = (
    "Put the loop in manual while the load is steady. Take one input at a time, and keep the rest "
    "still. Hold its first value, step to the second and hold that, and then step back and hold "
    "again. Step back sooner if the measurement nears a limit. Log without compression, and give "
    "the file with --test."
)


@dataclass(frozen=True)
class Advice:
    #: What `advise --json` prints.
    figures: Row

    @property
    def audit(self) -> Row:
        return self.figures["audit"]

    @property
    def chosen(self) -> Row | None:
        return self.figures["controllers"].get(self.figures["recommended"])

    @property
    def headline(self) -> str:
        if self.chosen:
            return f"Recommended: {self.figures['recommended']}"
        return "Make a bump test first" if "test_plan" in self.figures else "No new settings"

    @property
    def warnings(self) -> list[str]:
        return [*self.figures["warnings"], *self.audit["warnings"]]

    @property
    def notes(self) -> list[str]:
        is_identified = self.figures.get("today", {}).get("identified")
        identified = ["Today's settings are identified from the trend."] if is_identified else []
        return [*self.figures["notes"], *identified]

    def promise(self) -> dict[str, str]:
        if not (chosen := self.chosen):
            return {}
        promise = {
            "Error saved": f"{_percent(chosen['saving'])} % ({_range(chosen)} %)",
            "Valve travel": f"{_multiple(chosen['travel'])} times today's",
            "Ms": format_ms(chosen["ms"]),
        }
        if chosen.get("energy_saving") is not None:
            promise["Energy cost saved"] = f"{_percent(chosen['energy_saving'])} %"
        return promise

    def settings(self) -> list[Sheet]:
        if not self.chosen:
            return []
        advised = self._terms(self.chosen["settings"])
        today = self._terms(self.figures["today"]["settings"]) if "today" in self.figures else {}
        names = sorted(today | advised, key=_SHAPING.__contains__)
        rows = [
            {"setting": name, "today": today.get(name, ""), "advised": advised.get(name, "")}
            for name in names
        ]
        columns = [Column("setting", "setting", kind="label")]
        columns += [Column(key, key, kind="figure") for key in ("today", "advised")]
        settings, scan = self.chosen["settings"], self._time(self.figures["scan_time"])
        note = f"The settings are for a scan time of {scan}."
        if "segments" in settings:
            note += " The gain and the split points are in % of the controller's signal."
        if settings.get("derivative_time"):
            note += (
                " The PID is in series form. Its derivative acts on the measurement, through a lag "
                f"of 1/{format_number(settings['derivative_filter'])} of the derivative time."
            )
        return build_sheet("Settings", columns, rows, note)

    def _terms(self, settings: Row) -> dict[str, str]:
        per_error, units = f"per {self.audit['unit'] or 'unit'}", self.figures["units"]
        terms = {"Structure": settings["type"].replace("split-range", "split range")}
        if "segments" in settings:
            terms["Gain"] = f"{format_number(settings['gain_percent'], 3)} % {per_error}"
            if band := settings["proportional_band"]:
                terms["Proportional band"] = f"{format_number(band, 3)} %"
            terms["Integral time"] = self._time(settings["integral_time"])
        for row in settings.get("segments", ()):
            ends = " to ".join(format_number(row[key]) for key in ("u_from", "u_to"))
            name = f"{row['input']} {with_unit(ends, units[row['input']])}"
            terms[name] = f"at {row['v_from_percent']:.1f} to {row['v_to_percent']:.1f} %"
        if settings["type"] == "baton":
            terms["From lowering to raising"] = ", ".join(row["input"] for row in settings["loops"])
        for loop in settings.get("loops", ()):
            gain = with_unit(format_number(loop["gain"], 3), units.get(loop["input"], ""))
            terms[f"{loop['input']}: gain"] = f"{gain} {per_error}"
            terms[f"{loop['input']}: integral time"] = self._time(loop["integral_time"])
        return terms | {name: self._time(settings.get(key)) for name, key in _SHAPING.items()}

    def _time(self, time: float | None) -> str:
        return f"{format_number(time, 3)} {self.figures['time_unit']}" if time else "none"

    def candidates(self) -> list[Sheet]:
        rows = [
            {
                "controller": label,
                "saving": _percent(row["saving"]),
                "range": _range(row),
                "travel": _multiple(row["travel"]),
                "ms": format_ms(row["ms"]),
                "remark": "recommended" if row is self.chosen else row["obstacle"],
            }
            for label, row in self.figures["controllers"].items()
        ]
        columns = [
            Column("controller", "candidate", kind="label"),
            Column("saving", "error saved", "%", "figure"),
            Column("range", "range", "%", "figure"),
            Column("travel", "travel", "× today's", "figure"),
            Column("ms", "Ms", kind="figure"),
            Column("remark", "", kind="text"),
        ]
        note = "Each candidate was tuned on half of the record, and scored on the other half."
        return build_sheet("Candidates", columns, rows, note)

    def test_plan(self) -> list[Sheet]:
        rows = [
            row
            | {key: with_unit(format_number(row[key]), row["unit"]) for key in ("from", "to")}
            | {"hold": length(row["hold_minutes"] / 60), "log": length(row["log_seconds"] / 3600)}
            for row in self.figures.get("test_plan", ())
        ]
        titles = {"from": "from", "to": "to", "hold": "hold each for", "log": "log every"}
        columns = [Column("input", "input", kind="label")]
        columns += [Column(key, title, kind="figure") for key, title in titles.items()]
        return build_sheet("Bump test", columns, rows, _HOW_TO_TEST)


def _percent(share: float | None) -> str:
    return "" if share is None else str(round(100 * share))


def _range(row: Row) -> str:
    if row["saving_low"] is None or row["saving_high"] is None:
        return ""
    return f"{_percent(row['saving_low'])} to {_percent(row['saving_high'])}"


def _multiple(travel: float | None) -> str:
    return "" if travel is None else f"{travel:.1f}"
