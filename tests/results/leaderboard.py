"""The suite's shipped settings, its tables in results/suite, and the attempts to overturn them."""

import json
import tomllib

import numpy as np
import pandas as pd

from bench.case.case import with_entrants
from bench.studies.checkpoints import checkpoint_folder
from bench.studies.suite import ranking
from bench.studies.suite.generator import generate
from bench.studies.suite.protocol import ROWS, SLOW_ONLY, Protocol
from bench.studies.suite.study import COLUMNS, run_trials
from bench.studies.suite.trial import Suite, case_of, shipped_file
from bench.studies.workers import Workers
from reports.files import write_atomically
from reports.leaderboard.board import Board
from reports.tables import to_csv
from tests.results.tables import RESULTS, ROOT, rounded, write_table

SUITE = RESULTS / "suite"
#: Git ignores it, and a stopped run resumes from it.
WORK = ROOT / "splitbench-results"
STANDARD = Protocol()
SEARCHES = {
    "another search seed": STANDARD._replace(search_seed=1),
    "twice the budget": STANDARD._replace(budget=2 * STANDARD.budget),
}
VARIANTS = {
    "other plants": STANDARD._replace(seed=1, search_seed=1),
    "Ms 1.4": STANDARD._replace(ms=1.4),
    "Ms 2.0": STANDARD._replace(ms=2.0),
    "half the travel": STANDARD._replace(travel=STANDARD.travel / 2),
    "twice the travel": STANDARD._replace(travel=STANDARD.travel * 2),
    "ISE": STANDARD._replace(objective="ise"),
}
KEPT = ["case", "controller", "status", "sees", "iae", "ise", "total_cost", "input_travel"]
KEPT += ["opposing_time", "flags", "sample_time", "ms", "travel", "within_limits"]
BATON = "baton-back-calculation"
#: What a conclusion may rest on: a controller, its rival, and a feature that the plants share.
COMPARISONS = [
    ("mpc", "baton-pid", None),
    ("mpc", "baton-pid", ("speeds", "equal")),
    ("mpc", "baton-pid", ("speeds", "unequal")),
    ("mpc", BATON, None),
    ("mpc", "baton-smith", None),
    ("baton-pid", BATON, None),
    ("split-range-pid", "split-range", None),
    ("baton-pid", "split-range-pid", None),
    (BATON, "split-range", None),
    (BATON, "split-range", ("speeds", "equal")),
    (BATON, "split-range", ("speeds", "unequal")),
    ("baton-reset", BATON, None),
    ("baton-smith", BATON, None),
    ("baton-smith", "baton-pid", None),
    ("baton-smith", "baton-pid", ("dynamics", "delay-dominant")),
    ("allocation", BATON, None),
    ("allocation", BATON, ("speeds", "unequal")),
    ("multi-setpoint", "split-range", None),
    ("valve-position", "split-range", None),
    ("sequenced-mpc", "mpc", None),
]


def ship(result):
    """A file for each controller, with a line for each plant."""
    protocol = {key: result.run["study"][key] for key in Protocol._fields}
    cases = {name: tomllib.loads(text)["controllers"] for name, text in result.files.items()}
    for label, rows in result.tables["suite"].groupby("controller"):
        lines = []
        for row in rows.itertuples():
            table = cases[f"cases/{row.case}.toml"][label]
            settings = {key: table[key] for key in table if key not in ("type", "sample_time")}
            tuning = {"settings": settings, "form": row.form, "robust": row.robust}
            tuning["evaluations"] = int(row.evaluations)
            lines.append(f'"{row.case}":{json.dumps(tuning, separators=(",", ":"))}')
        text = f'{{"protocol":{json.dumps(protocol)},"plants":{{\n' + ",\n".join(lines) + "\n}}\n"
        write_atomically(shipped_file(protocol["clock"], label), text)


def retuned(protocol, plants, labels=None):
    """The rows of suite.csv under any protocol, with no shipped settings."""
    labels = labels or [x for x in ROWS if protocol.clock == "slow" or x not in SLOW_ONLY]
    (first,) = with_entrants([case_of(protocol.seed, 0)], ROWS, labels)
    folder = checkpoint_folder(WORK / "variants", "suite", first, protocol)
    trials = run_trials(Suite(protocol, first.entrants), plants, Workers(-1), folder)
    return pd.DataFrame(trials, columns=COLUMNS)


def write_board(result):
    folder, tables = SUITE / result.run["study"]["clock"], result.tables
    kept = {name: tables[name] for name in ("leaderboard", "pairs")}
    kept["features"] = tables["features"].query("metric in ('iae', 'total_cost')")
    for name, table in (kept | {"suite": tables["suite"][KEPT]}).items():
        write_atomically(folder / f"{name}.csv", to_csv(table.map(rounded)))
    files = Board(result.run, tables).table_files()
    for name in ("leaderboard.md", "leaderboard.tex"):
        write_atomically(folder / name, files[name])


def stored(clock, plants=200):
    rows = pd.read_csv(SUITE / clock / "suite.csv").fillna({"flags": ""})
    return rows[rows["case"] <= f"plant-{plants:03}"]


def write_clocks():
    """Each comparison at both clocks, and each controller against itself."""
    runs = {clock: (STANDARD, stored(clock)) for clock in ("fast", "slow")}
    write_table(_comparisons(runs), SUITE, "comparisons")
    write_table(_comparisons(runs, "total_cost"), SUITE, "comparisons-cost")
    both = pd.concat(rows.assign(clock=clock) for clock, (_, rows) in runs.items())
    table = [
        {"controller": label, "fast over slow": _text(pair), "plants": pair.plants}
        for label, rows in both.groupby("controller")
        for pair in ranking.pairs(rows.assign(controller=rows["clock"]), ["iae"]).itertuples()
        if pair.controller == "fast"
    ]
    write_table(pd.DataFrame(table), SUITE, "clocks")
    return pd.DataFrame(table)


def write_searches(found):
    """How far each score moves under each of SEARCHES, whose rows are `found`."""
    plants = next(iter(found.values()))["case"].nunique()
    runs = {"standard": stored("fast", plants)} | found
    boards = {}
    for name, rows in runs.items():
        board = pd.DataFrame(ranking.leaderboard(ranking.ratios(rows.assign(compute_us=1.0))))
        boards[name] = board.query("metric == 'iae'").set_index("controller")
    table = pd.DataFrame({"plants": plants, "score": boards["standard"]["score"].round(3)})
    for name in found:
        change = boards[name]["score"] / boards["standard"]["score"] - 1
        table[f"{name}, %"] = (100 * change).round(2)
    counts = pd.DataFrame({name: board["violations"] for name, board in boards.items()})
    table["violations in each"] = counts.astype(str).agg(", ".join, axis=1)
    write_table(table.reset_index(), SUITE, "searches")
    return table


def write_variants(found):
    """Each comparison under each of VARIANTS, whose rows are `found`."""
    plants = next(iter(found.values()))["case"].nunique()
    runs = {"standard": (STANDARD, stored("fast", plants))}
    runs |= {name: (VARIANTS[name], rows) for name, rows in found.items()}
    table = _comparisons(runs).dropna()
    write_table(table.assign(**{"plants tuned": plants}), SUITE, "variants")


def _comparisons(runs, metric=None):
    """A column of paired ratios for each run, of its own objective unless `metric` is given."""
    table = []
    for label, rival, feature in COMPARISONS:
        line = {"controller": label, "rival": rival, "plants": "all"}
        for name, (protocol, rows) in runs.items():
            if feature:
                key, value = feature
                line["plants"] = value if key == "dynamics" else f"{value} {key}"
                plants = (generate(protocol.seed, n) for n in range(rows["case"].nunique()))
                rows = rows[
                    rows["case"].isin(
                        [p.scored["name"] for p in plants if p.features[key] == value]
                    )
                ]
            both = rows[rows["controller"].isin([label, rival])]
            pairs = ranking.pairs(both, [metric or protocol.objective]).itertuples()
            line[name] = next((_text(pair) for pair in pairs if pair.controller == label), np.nan)
        table.append(line)
    return pd.DataFrame(table)


def _text(pair):
    return f"{pair.ratio:.2f} ({pair.ratio_low:.2f}–{pair.ratio_high:.2f})"
