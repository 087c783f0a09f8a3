"""The leaderboard as sheets and sentences."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import pandas as pd

from reports.summary.case import INFORMATION_CLASSES, Row
from reports.summary.sheet import CONTROLLER, Cell, Column, Line, Sheet
from reports.tables import to_csv, to_latex, to_markdown
from reports.text import MISSING, join_words

METRICS = {
    "iae": "IAE",
    "total_cost": "total cost",
    "input_travel": "input travel",
    "compute_us": "compute time",
}
PAIRED = ("iae", "total_cost")
_PAIRED_SHEETS = {"pairs": "Paired with the leader", "yours": "Yours, paired with each rival"}
#: What a paper needs is written with every result.
PAPER_CHARTS, PAPER_FORMATS = ("profile-iae", "scores", "pairs"), ("pdf", "svg")
DRAWN_FILES = [f"figures/suite-{key}.{suffix}" for key in PAPER_CHARTS for suffix in PAPER_FORMATS]
DRAWN_FILES += [f"tables/leaderboard.{suffix}" for suffix in ("csv", "md", "tex")]
DRAWN_FILES += [f"tables/{name}.{suffix}" for name in _PAIRED_SHEETS for suffix in ("md", "tex")]

_COUNTS = ("wins", "violations", "failures", "fights")
_MEANING = (
    "A score is the geometric mean, over the plants, of the ratio to each plant's best. Lower is "
    "better, and 1 is the best on every plant. In brackets is its 95 % bootstrap interval."
)
_PAIRED_MEANING = (
    "The geometric mean of one controller's figure over the other's, with its 95 % interval, on "
    "the plants where both keep the limits. Below 1, the first is better. pairs.csv has every pair."
)
_COUNTED = (
    "A violation is a run that fails, cycles, or exceeds the limit on Ms or travel by over 5 %. It "
    "never wins, and its ratio is at least 2. In a fight, inputs oppose each other, or share work "
    "meant for one, for a tenth of a run."
)


@dataclass(frozen=True)
class Board:
    run: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame]

    @property
    def study(self) -> Mapping[str, Any]:
        return dict(self.run["study"])

    @property
    def extent(self) -> str:
        study = self.study
        return f"{study['size']}: {_plants(study['plants'])} of {study['protocol']}"

    @property
    def classes(self) -> dict[str, list[str]]:
        """Each information class's controllers, the lowest IAE first."""
        rows = self.rows("leaderboard", metric="iae")
        found = {
            sees: [r["controller"] for r in rows if r["sees"] == sees]
            for sees in INFORMATION_CLASSES
        }
        return {sees: labels for sees, labels in found.items() if labels}

    def scores(self) -> Sheet:
        columns = [Column(key, title, kind="figure") for key, title in METRICS.items()]
        sheet = Sheet("Leaderboard", [CONTROLLER, *columns], note=_MEANING)
        for sees, labels in self.classes.items():
            by_metric = [self.rows("leaderboard", sees=sees, metric=key) for key in METRICS]
            cells = zip(*(_cells(rows, labels, True) for rows in by_metric), strict=True)
            sheet.sections[self._heading(sees)] = [
                Line([Cell(label), *scores], label)
                for label, scores in zip(labels, cells, strict=True)
            ]
        return sheet

    def counts(self) -> Sheet:
        keys = [key for key in _COUNTS if key in self.tables["leaderboard"]]
        suite = self.tables["suite"]
        medians = suite.filter(["ms", "travel"]).astype(float).groupby(suite["controller"]).median()
        titles = [*keys, *(f"median {name}".replace("ms", "Ms") for name in medians)]
        columns = [CONTROLLER, *(Column(title, title, kind="count") for title in titles)]
        note = "Numbers of plants, and medians over them. All who share the lowest IAE win."
        if "violations" in keys:
            note += f" {_COUNTED}"
        sheet = Sheet("Wins, violations and fights", columns, note=note)
        for sees in self.classes:
            for row in self.rows("leaderboard", metric="iae", sees=sees):
                label = row["controller"]
                texts = [label, *(str(row[key]) for key in keys), *map(_figure, medians.loc[label])]
                line = Line([Cell(text) for text in texts], label)
                sheet.sections.setdefault(self._heading(sees), []).append(line)
        return sheet

    def paired(self, metric: str, yours: bool = False) -> list[Row]:
        """Within each class: everyone's ratio to the leader, or the user's to every rival."""
        return [
            row
            for labels in (self.classes.values() if "pairs" in self.tables else ())
            for label, rival in permutations(labels, 2)
            if (label in self.study.get("yours", ()) if yours else rival == labels[0])
            for row in self.rows("pairs", metric=metric, controller=label, rival=rival)
        ]

    def pairs(self) -> dict[str, Sheet]:
        """Each sheet of paired ratios that has a line, by the name of its file."""
        columns = [CONTROLLER, Column("rival", "over", kind="text")]
        columns += [Column(key, METRICS[key], kind="figure") for key in PAIRED]
        columns.append(Column("plants", "plants", kind="count"))
        sheets: dict[str, Sheet] = {}
        for name, title in _PAIRED_SHEETS.items():
            for rows in zip(*(self.paired(key, name == "yours") for key in PAIRED), strict=True):
                label, rival, n = (str(rows[0][key]) for key in ("controller", "rival", "plants"))
                texts = label, rival, *(_with_interval(row, "ratio") for row in rows), n
                sheet = sheets.setdefault(name, Sheet(title, columns, {"": []}, _PAIRED_MEANING))
                sheet.sections[""].append(Line([Cell(text) for text in texts], label))
        return sheets

    def map(self, metric: str, sees: str) -> Sheet:
        """Which controller wins among the plants that share a feature."""
        labels = self.classes[sees]
        columns = [
            Column("plants", "plants with", kind="text"),
            Column("count", "plants", kind="count"),
        ]
        columns += [Column(f"vs {label}", label, kind="figure") for label in labels]
        title = f"Who wins where: {METRICS[metric]} {self._heading(sees)}".strip()
        note = "Each figure is the score among those plants. features.csv has the intervals."
        sheet = Sheet(title, columns, note=note)
        groups: dict[tuple[str, str], list[Row]] = {}
        for row in self.rows("features", metric=metric, sees=sees):
            groups.setdefault((row["feature"], row["value"]), []).append(row)
        for (feature, value), rows in groups.items():
            cells = [Cell(str(value)), Cell(str(rows[0]["plants"])), *_cells(rows, labels, False)]
            sheet.sections.setdefault(feature.replace("_", " "), []).append(Line(cells))
        return sheet

    def verdicts(self) -> list[str]:
        sentences = []
        for sees, labels in self.classes.items():
            first, *others = self.rows("leaderboard", metric="iae", sees=sees)
            among = f"On {INFORMATION_CLASSES[sees]}, " if len(self.classes) > 1 else ""
            if len(labels) == 1:
                sentences.append(
                    f"{labels[0]} is the only controller that sees {INFORMATION_CLASSES[sees]}, so "
                    "its scores compare it with nothing. Enter a rival that sees the same."
                )
            elif math.isfinite(first["score"]):
                # Where a pair has no interval, a lead is clear if the intervals lie apart.
                lows = {row["controller"]: row["score_low"] / first["score_high"] for row in others}
                paired = (row for row in self.paired("iae") if math.isfinite(row["ratio_low"]))
                lows |= {row["controller"]: row["ratio_low"] for row in paired}
                close = [label for label in labels[1:] if not lows[label] > 1]
                doubt = f", but no clear lead over {join_words(close)}" if close else ""
                sentences.append(f"{among}{labels[0]} has the lowest IAE score{doubt}.")
            if left_out := first.get("left_out"):
                sentences.append(
                    f"{among}{_plants(left_out)} had no run within the limits, and no part in "
                    "the scores."
                )
        return sentences

    def origins(self) -> list[str]:
        return [
            f"{label} comes from the result {origin['folder']}"
            + ("." if origin["label"] == label else f", where it is {origin['label']}.")
            for label, origin in self.study.get("with", {}).items()
        ]

    def warnings(self) -> list[str]:
        """Every controller's failures and the violations of the user's, each with an example."""
        rows = self.tables["suite"].astype({"message": "string"}).fillna({"message": ""})
        ran, plants = rows["status"] == "ok", _plants(self.study["plants"])
        found = [
            f"{label} failed on {len(runs)} of {plants}, and each counts as the worst ratio. "
            + "On {case} ({status}): {message}".format_map(runs.iloc[0])
            for label, runs in rows[~ran].groupby("controller")
        ]
        for label in self.study.get("yours", ()):
            if len(runs := rows[ran & ~rows["within_limits"] & (rows["controller"] == label)]):
                ms, travel = map(_figure, runs[["ms", "travel"]].astype(float).iloc[0])
                case, message = runs[["case", "message"]].iloc[0]
                example = f"On {case}, Ms is {ms} and the travel {travel}. {message}".strip()
                found.append(f"{label} broke a limit on {len(runs)} of {plants}. {example}")
        return found

    def table_files(self) -> dict[str, str]:
        """The tables to paste into a paper. Their captions name all that the figures depend on."""
        version = self.run.get("versions", {}).get("splitbench", "")
        table = _frame(self.scores()).drop(columns=METRICS["compute_us"])
        table = table.join(_frame(self.counts()).filter(["violations", "failures", "fights"]))
        caption = _MEANING
        if len(self.classes) > 1:
            table.insert(1, "sees", [sees for sees, rows in self.classes.items() for _ in rows])
            caption += " Controllers are ranked among those that see the same."
        if "violations" in table:
            table = table.drop(columns="failures")
            left_out = max(row["left_out"] for row in self.rows("leaderboard", metric="iae"))
            caption += f" {_COUNTED} Plants left out, as no run kept the limits: {left_out}."
        tables = {name: (_frame(sheet), sheet.note) for name, sheet in self.pairs().items()}
        files = {"leaderboard.csv": to_csv(self.tables["leaderboard"])}
        for name, (frame, note) in (tables | {"leaderboard": (table, caption)}).items():
            text = " ".join([f"splitbench {version} suite, {self.extent}.", note, *self.origins()])
            files[f"{name}.md"] = to_markdown(frame, text)
            files[f"{name}.tex"] = to_latex(frame, text, f"{name}-{self.study.get('clock', 'all')}")
        return files

    def rows(self, table: str, **wanted: str) -> list[Row]:
        frame = self.tables[table]
        for key, value in wanted.items():
            frame = frame[frame[key] == value]
        return frame.to_dict("records")

    def _heading(self, sees: str) -> str:
        return "" if list(self.classes) == ["feedback"] else f"sees: {sees}"


def _frame(sheet: Sheet) -> pd.DataFrame:
    texts = [[cell.text for cell in line.cells] for line in sheet.lines]
    return pd.DataFrame(texts, columns=[column.title for column in sheet.columns])


def _cells(rows: list[Row], labels: list[str], intervals: bool) -> list[Cell]:
    """`rows` come with the lowest score first."""
    cells, lowest = {}, _figure(rows[0]["score"])
    for row in rows:
        score = _figure(row["score"])
        text = _with_interval(row, "score") if intervals else score
        cells[row["controller"]] = Cell(text, score == lowest != MISSING and len(rows) > 1)
    return [cells[label] for label in labels]


def _with_interval(row: Row, key: str) -> str:
    middle, low, high = (_figure(row[key + end]) for end in ("", "_low", "_high"))
    return middle if low == MISSING else f"{middle} ({low}–{high})"


def _figure(score: float) -> str:
    if math.isnan(score):
        return MISSING
    if score >= 1e5:
        return f"{score:.0e}".replace("+0", "")
    return f"{score:.{2 if score < 10 else 1 if score < 100 else 0}f}"


def _plants(count: int) -> str:
    return "1 plant" if count == 1 else f"{count} plants"
