"""The suite's shipped settings, its tables in results/suite, and the attempts to overturn them."""

import json
import tomllib

import pandas as pd

from bench.case.case import with_entrants
from bench.studies.checkpoints import checkpoint_folder
from bench.studies.suite.protocol import ROWS, SLOW_ONLY, Protocol
from bench.studies.suite.study import COLUMNS, run_trials
from bench.studies.suite.trial import Suite, case_of, shipped_file
from bench.studies.workers import Workers
from reports.files import write_atomically
from tests.results.tables import RESULTS, ROOT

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
