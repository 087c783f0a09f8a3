"""An audit's figures as sheets and sentences."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from reports.audit.times import length, moment
from reports.summary import cautions
from reports.summary.case import CaseResult, Row, class_of
from reports.summary.sheet import CONTROLLER, Column, Sheet, build_sheet
from reports.text import finite, format_number, format_percent, with_unit

HEALTHY = "No finding: the record shows none of the faults that an audit looks for."
_MOST_OSCILLATIONS = 30
# A verdict names a score that is this many times the recorded one.
_WORSE = 1.05


@dataclass
class Audit:
    #: What `audit --json` prints.
    figures: dict[str, Any]
    #: The controllers' runs on the recorded load, if there was a case.
    replay: CaseResult | None

    @property
    def origin(self) -> datetime | None:
        return datetime.fromisoformat(start) if (start := self.figures["start"]) else None

    @property
    def duration(self) -> float:
        return sum(self.figures[f"{kind}hours"] for kind in ("", "gap_", "off_", "frozen_"))

    @property
    def extent(self) -> str:
        counted, whole = (length(hours) for hours in (self.figures["hours"], self.duration))
        since = f", from {moment(0, self.origin)}" if self.origin else ""
        return f"{counted} counted{'' if counted == whole else f' of {whole}'}{since}"

    @property
    def warnings(self) -> list[str]:
        replayed = cautions.warnings(self.replay, brief=True) if self.replay else []
        return [*self.figures["warnings"], *replayed]

    def headline(self) -> dict[str, str]:
        """The main figures, by their names."""
        figures, unit = self.figures, self.figures["unit"]

        def amount(value: float, unit: str = unit) -> str:
            return with_unit(format_number(value), unit)

        if figures["iae"] is None:
            shown = {"Mean": amount(figures["output_mean"])}
            shown["Standard deviation"] = amount(figures["output_deviation"])
        else:
            per_hour = "·".join(filter(None, (f"({unit})" if "/" in unit else unit, "h")))
            shown = {"IAE": amount(figures["iae"], per_hour)}
            shown["Mean absolute error"] = amount(figures["iae"] / figures["hours"])
            shown["Peak error"] = amount(figures["peak_error"])
        if figures["inputs"]:
            shown["Opposing inputs"] = length(figures["opposing_hours"])
            shown["All at a limit"] = length(figures["saturated_hours"])
        if figures["manual_hours"]:
            shown["In manual"] = length(figures["manual_hours"])
        return shown

    def inputs(self) -> list[Sheet]:
        columns = [
            Column("input", "input", kind="label"),
            Column("effect", "effect", kind="text", spare=1),
            Column("kind", "kind", kind="text", spare=2),
            Column("active_hours", "active", "h"),
            Column("full_hours", "full", "h"),
            Column("usage_hours", "usage", "h at full"),
            Column("travel", "travel", "ranges"),
            Column("starts", "starts", kind="count"),
        ]
        rows = [
            u | {"input": name, "effect": "raises" if u["raises"] else "lowers"}
            for name, u in self.figures["inputs"].items()
        ]
        note = (
            "An input is active beyond 1 % of its range from rest, and full within 1 % of its end."
        )
        return build_sheet("Each input", columns, rows, note)

    def oscillations(self) -> list[Sheet]:
        cycles, note = self.figures["oscillations"], "The amplitude is half the swing."
        if len(cycles) > _MOST_OSCILLATIONS:
            note += f" These are the longest; oscillations.csv lists all {len(cycles)}."
            longest = sorted(cycles, key=lambda row: row["start"] - row["end"])[:_MOST_OSCILLATIONS]
            cycles = sorted(longest, key=lambda row: row["start"])
        rows = [
            {
                "start": moment(cycle["start"], self.origin),
                "length": length(cycle["end"] - cycle["start"]),
                "period": length(cycle["period"]),
                "amplitude": cycle["amplitude"],
                "split": "yes" if cycle["at_split"] else "no",
                "inputs": ", ".join(cycle["inputs"]),
            }
            for cycle in cycles
        ]
        columns = [
            Column("start", "start", kind="label"),
            Column("length", "length", kind="figure"),
            Column("period", "period", kind="figure"),
            Column("amplitude", "amplitude", self.figures["unit"], digits=3),
            Column("split", "at a split", kind="text"),
            Column("inputs", "inputs", kind="text"),
        ]
        return build_sheet("Oscillations", columns, rows, note)

    def savings(self) -> list[Sheet]:
        if not (case := self.replay):
            return []
        sheets = []
        for metric in _compared(case):
            rows = [row | _shares(row) for row in _best_first(case, metric)]
            columns = [
                CONTROLLER,
                Column("replayed", case.title_of(metric), case.unit_of(metric), "score"),
                Column("saving", "saving", case.unit_of(metric), digits=3, spare=1),
                Column("share", "share saved", kind="figure"),
                Column("range", "on other models", kind="figure"),
            ]
            if rows:
                recorded = case.figure(rows[0]["recorded"], metric)
                title = f"{case.heading_of(metric)} against the recorded {recorded}"
                sheets += build_sheet(title, columns, rows, ranked_in=case)
        return sheets

    def verdicts(self) -> list[str]:
        """For each score, the best saving on feedback alone, and whether it rests on the model."""
        if not (case := self.replay):
            return []
        sentences = []
        for metric in _compared(case):
            rows = [row for row in _best_first(case, metric) if not case.doubts(row["controller"])]
            if rows := [row for row in rows if class_of(row) == "feedback"] or rows:
                sentences.append(_verdict(case, rows[0]))
        return sentences

    def sampling(self) -> str:
        study = self.replay.study if self.replay else {}
        if not study.get("samples"):
            return "The model's uncertainty was not sampled, so these hold only if it is exact."
        gain, lag, delay = (format_percent(study[f"{n}_error"]) for n in ("gain", "lag", "delay"))
        fitted = ", and with the fit's standard errors too" if study.get("fit_errors") else ""
        return (
            f"The other models are {study['samples']} with errors of up to {gain} in gain, {lag} "
            f"in lag and {delay} in dead time, as the case's [uncertainty] says{fitted}. The "
            "load is recovered anew for each, and the ranges are from the 5th to the 95th "
            "percentile."
        )


def _compared(case: CaseResult) -> list[str]:
    return ["iae", *(cost for cost in case.costs if cost != "comfort_cost")]


def _best_first(case: CaseResult, metric: str) -> list[Row]:
    return sorted(case.rows("savings", metric=metric), key=lambda row: -row["saving"])


def _percent(row: Row, key: str) -> str:
    """A percentage means nothing against a cost that is none, or an income."""
    if (saving := finite(row[key])) is None:
        return "failed"
    if row["recorded"] <= 0:
        return format_number(saving, 3)
    share = 100 * saving / row["recorded"]
    return f"{share:z.{0 if abs(share) >= 10 else 1}f} %"


def _shares(row: Row) -> Row:
    shares = {"share": _percent(row, "saving")}
    if "saving_low" in row:
        shares["range"] = f"{_percent(row, 'saving_low')} to {_percent(row, 'saving_high')}"
    return shares


def _price_of_it(case: CaseResult, label: str) -> str:
    for metric in _compared(case):
        for row in case.rows("savings", metric=metric, controller=label):
            if row["recorded"] > 0 and (ratio := row["replayed"] / row["recorded"]) > _WORSE:
                return f", with {format_number(ratio, 3)} times the {case.title_of(metric)}"
    return ""


def _verdict(case: CaseResult, row: Row) -> str:
    label, metric, shares = row["controller"], row["metric"], _shares(row)
    title, count = case.title_of(metric), case.study.get("samples", 0)
    if row["saving"] <= 0.002 * abs(row["recorded"]):
        return (
            f"No steady controller on feedback alone would have lowered the {title}."
            if (class_of(row) == "feedback")
            else f"No steady controller would have lowered the {title}."
        )
    amount = case.figure(row["saving"], metric)
    sentence = f"{label} would have saved {shares['share']} of the {title} ({amount})"
    sentence += f"{_price_of_it(case, label)}."
    if "range" not in shares:
        return sentence
    better = round(row["share_better"] * count)
    if better == count:
        return f"{sentence} It saves on all {count} sampled models: {shares['range']}."
    return (
        f"{sentence} That depends on the model: it saves on {better} of the {count} sampled, "
        f"{shares['range']}."
    )
