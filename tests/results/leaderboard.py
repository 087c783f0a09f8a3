"""The suite's shipped settings, its tables in results/suite, and the attempts to overturn them."""

import json
import tomllib

import numpy as np
import pandas as pd

from bench.case.case import with_entrants
from bench.studies.checkpoints import checkpoint_folder
from bench.studies.suite import ranking
from bench.studies.suite.generator import CLOCKS, generate, plant_name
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
#: Each of these is a change to the protocol.
SEARCHES = {
    "another search seed": {"search_seed": 1},
    "twice the budget": {"budget": 2 * STANDARD.budget},
}
VARIANTS = {
    "other plants": {"seed": 1, "search_seed": 1},
    "Ms 1.4": {"ms": 1.4},
    "Ms 2.0": {"ms": 2.0},
    "half the travel": {"travel": STANDARD.travel / 2},
    "twice the travel": {"travel": STANDARD.travel * 2},
    "tuned for ISE": {"objective": "ise"},
    "tuned for cost": {"objective": "total_cost"},
}
KEPT = ["case", "controller", "status", "sees", "iae", "ise", "total_cost", "input_travel"]
KEPT += ["opposing_time", "flags", "sample_time", "ms", "travel", "within_limits"]
GROUPS = {
    "all": "inputs > 0",
    "equal speeds": "speeds == 'equal'",
    "unequal speeds": "speeds == 'unequal'",
    "four inputs or more": "inputs >= 4",
    "model error": "model_error",
    "delay-dominant": "dynamics == 'delay-dominant'",
}
BATON = "baton-back-calculation"
#: What a conclusion may rest on: a controller, its rival, and a group of plants.
COMPARISONS = [
    *(("mpc", "baton-pid", group) for group in GROUPS),
    ("mpc", BATON, "all"),
    ("mpc", "baton-smith", "all"),
    ("sequenced-mpc", "mpc", "all"),
    ("sequenced-mpc", "baton-pid", "all"),
    ("baton-pid", BATON, "all"),
    ("split-range-pid", "split-range", "all"),
    ("baton-pid", "split-range-pid", "all"),
    (BATON, "split-range", "all"),
    (BATON, "split-range", "equal speeds"),
    (BATON, "split-range", "unequal speeds"),
    ("baton-reset", BATON, "all"),
    ("baton-smith", BATON, "all"),
    ("baton-smith", "baton-pid", "all"),
    ("baton-smith", "baton-pid", "delay-dominant"),
    ("allocation", BATON, "all"),
    ("allocation", BATON, "unequal speeds"),
    ("multi-setpoint", "split-range", "all"),
    ("valve-position", "split-range", "all"),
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
    """Each controller against itself."""
    both = pd.concat(stored(clock).assign(clock=clock) for clock in CLOCKS)
    table = pd.DataFrame(
        {"controller": label, "fast over slow": _text(pair), "plants": pair.plants}
        for label, rows in both.groupby("controller")
        for pair in ranking.pairs(rows.assign(controller=rows["clock"]), ["iae"]).itertuples()
        if pair.controller == "fast"
    )
    write_table(table, SUITE, "clocks")
    return table


def write_searches(clock, plants):
    """How far each score moves under each of SEARCHES, and each IAE, which has no fine in it."""
    usual, tables = stored(clock, plants), []
    for name, change in SEARCHES.items():
        rows = retuned(STANDARD._replace(clock=clock, **change), plants)
        before, after = _board(usual), _board(rows)
        errors = [np.log(x["iae"]).groupby(x["controller"]).mean() for x in (usual, rows)]
        moves = {
            "score, %": 100 * (after["score"] / before["score"] - 1),
            "own IAE, %": 100 * np.expm1(errors[1] - errors[0]),
            "violations before": before["violations"],
            "after": after["violations"],
        }
        tables.append(pd.DataFrame({"search": name, "plants": plants, **moves}).round(2))
    table = pd.concat(tables).reset_index()
    write_table(table, SUITE / clock, "searches")
    return table


def write_variants(plants):
    """The rows under each of VARIANTS, at the fast clock."""
    rows = pd.concat(
        retuned(STANDARD._replace(**change), plants).assign(variant=name)
        for name, change in VARIANTS.items()
    )[["variant", *KEPT]]
    write_atomically(SUITE / "variants" / "suite.csv", to_csv(rows.map(rounded)))
    return rows


def conclusions():
    """The tables that set the stored clocks and variants side by side, by their paths."""
    varied = pd.read_csv(SUITE / "variants" / "suite.csv").fillna({"flags": ""})
    runs = {clock: stored(clock) for clock in CLOCKS}
    runs["standard"] = stored("fast", varied["case"].nunique())
    runs |= dict(list(varied.groupby("variant", sort=False)))
    tables, keys = {}, ["controller", "rival", "plants"]
    for name, metric in (("error", "iae"), ("cost", "total_cost"), ("travel", "input_travel")):
        pairs = pd.DataFrame({run: _pairs(run, rows, metric) for run, rows in runs.items()})
        pairs = pairs.rename_axis(keys)
        texts, verdicts = pairs.map(_text), pairs.apply(_verdict, axis=1)
        tables[name] = texts[[*CLOCKS]].assign(**{"under the variants": verdicts}).reset_index()
        tried = texts[texts["fast"] != ""]
        tables[f"variants/{name}"] = tried.drop(columns=[*CLOCKS]).reset_index()
    for count in ("violations", "fights"):
        counts = {run: _board(runs[run])[count] for run in ("standard", *VARIANTS)}
        tables[f"variants/{count}"] = pd.DataFrame(counts).reset_index()
    return tables


def _board(rows):
    board = pd.DataFrame(ranking.leaderboard(ranking.ratios(rows.assign(compute_us=1.0))))
    return board.query("metric == 'iae'").set_index("controller")


def _pairs(run, rows, metric):
    """Each comparison's paired ratio. A tuning for the ISE is judged by that error."""
    protocol = STANDARD._replace(**VARIANTS.get(run, {}))
    metric = "ise" if (metric, protocol.objective) == ("iae", "ise") else metric
    features = pd.DataFrame(
        generate(protocol.seed, number).features | {"case": plant_name(number)}
        for number in range(rows["case"].nunique())
    )
    found = {}
    for label, rival, group in COMPARISONS:
        plants = features.query(GROUPS[group])["case"]
        both = rows[rows["controller"].isin([label, rival]) & rows["case"].isin(plants)]
        pairs = ranking.pairs(both, [metric]).itertuples()
        found[label, rival, group] = next((p for p in pairs if p.controller == label), None)
    return pd.Series(found)


def _side(pair):
    """Whether the whole interval is below 1 or above, and else 0."""
    return int(pair.ratio_low > 1) - int(pair.ratio_high < 1)


def _verdict(pairs):
    """What the variants do to a lead that is clear at both clocks."""
    if pairs["fast"] is None:
        return "not tried"
    sides = pairs.map(_side)
    if sides["fast"] != sides["slow"]:
        return "depends on the clock"
    if not sides["fast"]:
        return "no clear lead to test"
    kept = sides[[*VARIANTS]] * sides["fast"]
    if not sides["standard"] and kept.min() >= 0:
        return "too few plants to test"
    changes = [
        f"{word}: {', '.join(kept.index[kept == side])}"
        for word, side in (("reversed", -1), ("unclear", 0))
        if (kept == side).any()
    ]
    return "; ".join(changes) or "holds in all"


def _text(pair):
    return f"{pair.ratio:.2f} ({pair.ratio_low:.2f}–{pair.ratio_high:.2f})" if pair else ""
