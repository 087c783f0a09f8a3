"""The whole suite: who enters, the trials, and the result that is made of them."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import get_args

import pandas as pd

from bench.case.case import Case, Controllers, with_entrants
from bench.case.schema import FORMAT
from bench.errors import InputError
from bench.loop.scores import Row
from bench.loop.simulate import Outcome
from bench.studies.checkpoints import Folder, checkpoint_folder, resumable_map
from bench.studies.comparison import bounds_of
from bench.studies.output import require_writable, saved
from bench.studies.record import case_file, run_record
from bench.studies.suite import ranking
from bench.studies.suite.borrowed import borrowed_rows, joined, unnumbered
from bench.studies.suite.generator import generate, plant_name
from bench.studies.suite.protocol import ROWS, SIZES, SLOW_ONLY, Protocol
from bench.studies.suite.trial import Suite, case_of, failed, trial
from bench.studies.tables import METRICS, frame, ranked
from bench.studies.workers import Lost, Workers
from controllers.core.contract import Information
from reports.leaderboard.board import DRAWN_FILES
from reports.result import Result

COLUMNS = (*METRICS, "sample_time", "ms", "travel", "within_limits")
COLUMNS += ("form", "robust", "evaluations", "compute_us")
_TABLES = ("metrics", "timing", "bounds", "suite", "ratios", "leaderboard", "features", "pairs")


def run_suite(
    protocol: Protocol,
    plants: int,
    controllers: Controllers,
    only: Iterable[str] | None,
    others: Sequence[str | os.PathLike[str]],
    retune: bool,
    workers: Workers,
    out: Folder,
) -> Result:
    """`others` are the folders of results whose controllers are ranked too."""
    borrowed = [borrowed_rows(folder, protocol, plants) for folder in others]
    first, ours, borrowed = _field(protocol, controllers, only, borrowed)
    inputs = [Path(folder, "suite.csv") for folder in others]
    planned = [f"{name}.csv" for name in _TABLES] + [_case_path(n) for n in range(plants)]
    require_writable(out, [first], inputs, "suite", [*planned, *DRAWN_FILES])

    suite = Suite(protocol, first.entrants, frozenset() if retune else ours)
    folder = checkpoint_folder(out, "suite", first, protocol, retune, workers=workers)
    trials = run_trials(suite, plants, workers, folder)
    numbers = {f"{number}-bounds": number for number in range(plants)}
    bounds = resumable_map(_bounds, protocol.seed, numbers, workers, folder, "Finding the bounds")

    table, origins = pd.DataFrame(trials, columns=COLUMNS), {}
    for other, rows in zip(others, borrowed, strict=True):
        table, added = joined(table, rows.reindex(columns=COLUMNS))
        for label, theirs in added.items():
            origins[label] = {"folder": Path(other).resolve().name, "label": theirs}
    bounds = [row for rows in bounds if not isinstance(rows, Lost) for row in rows]
    files = {_case_path(number): _case_text(suite, number, trials) for number in range(plants)}
    size = next((name for name, count in SIZES.items() if count == plants), "partial")
    study = {"size": size, "plants": plants, **protocol._asdict(), "protocol": str(protocol)}
    yours = [entrant.label for entrant in first.entrants if entrant.label not in ours]
    run = run_record("suite", [], []) | {"study": study | {"yours": yours, "with": origins}}
    result = Result(run, _tables(table, bounds, protocol.seed), files=files)
    return saved(result, out, [first], inputs)


def run_trials(suite: Suite, plants: int, workers: Workers, folder: Path | None) -> list[Row]:
    """Every controller's `trial` on the first `plants`."""
    places = range(len(suite.entrants))
    items = {f"{number}-{place}": (number, place) for number in range(plants) for place in places}
    found = resumable_map(trial, suite, items, workers, folder, "Tuning and scoring", logged=True)
    for n, (number, place) in enumerate(items.values()):
        if isinstance(lost := found[n], Lost):
            case = case_of(suite.protocol.seed, number)
            found[n] = failed(case, suite.entrants[place], Outcome("error", lost.message))
    return found


def _field(
    protocol: Protocol,
    controllers: Controllers,
    only: Iterable[str] | None,
    borrowed: list[pd.DataFrame],
) -> tuple[Case, frozenset[str], list[pd.DataFrame]]:
    """The first plant with the controllers to run, the labels of ours, and the rows to add."""
    (usual,) = with_entrants([case_of(protocol.seed, 0)], ROWS, None)
    (first,) = with_entrants([usual], controllers, None)
    ours = frozenset(e.label for e in first.entrants if e in usual.entrants and e.label in ROWS)
    for entrant in first.entrants:
        if entrant.sample_time:
            raise InputError(
                f"controllers.{entrant.label}.sample_time = {entrant.sample_time:g}: in the suite, "
                "all controllers share one sample time. Leave it out, and choose with --clock."
            )
    here = {entrant.label for entrant in first.entrants}
    chosen = here - (SLOW_ONLY & ours if protocol.clock == "fast" else set())
    if only is not None:
        elsewhere = {label for rows in borrowed for label in rows["controller"]} - here
        absent = tuple(replace(first.entrants[0], label=label) for label in elsewhere)
        (named,) = with_entrants([replace(first, entrants=first.entrants + absent)], (), only)
        chosen = {entrant.label for entrant in named.entrants}
        for label in sorted(here - ours - chosen):
            if (clash := unnumbered(label)) in chosen & ours:
                raise InputError(
                    f"--only {clash} names the built-in controller, and yours is labelled {label}. "
                    f"Add {label} to --only, or rename your controller."
                )
        if chosen & elsewhere:  # else --only says what to run, and --with what to add
            borrowed = [rows[rows["controller"].isin(chosen)] for rows in borrowed]
    entrants = tuple(entrant for entrant in first.entrants if entrant.label in chosen)
    return replace(first, entrants=entrants), ours, borrowed


def _bounds(seed: int, number: int) -> list[Row]:
    return [{"case": plant_name(number), **row} for row in bounds_of(case_of(seed, number))[0]]


def _tables(table: pd.DataFrame, bounds: list[Row], seed: int) -> dict[str, pd.DataFrame]:
    rows, features = [], {}
    for number, (name, plant) in enumerate(table.groupby("case")):
        rows += ranked(plant.to_dict("records"), [row for row in bounds if row["case"] == name])
        features[name] = generate(seed, number).features
    table, described = pd.DataFrame(rows), pd.DataFrame.from_dict(features, orient="index")
    # A failed design may not have told its class. Each controller is ranked in its highest.
    order = get_args(Information).index
    classes = table.groupby("controller")["sees"].transform(lambda seen: max(seen, key=order))
    ratios = ranking.ratios(table.assign(sees=classes))
    return {
        "metrics": frame("metrics", rows),
        "timing": table[["case", "controller", "compute_us"]].dropna(),
        "bounds": pd.DataFrame(bounds),
        "suite": table.drop(columns="compute_us").join(described, on="case"),
        "ratios": ratios,
        "leaderboard": pd.DataFrame(ranking.leaderboard(ratios)),
        "features": pd.DataFrame(ranking.by_feature(ratios, described)),
        "pairs": ranking.pairs(table),
    }


def _case_path(number: int) -> str:
    return f"cases/{plant_name(number)}.toml"


def _case_text(suite: Suite, number: int, trials: list[Row]) -> str:
    rows = trials[number * len(suite.entrants) :]
    controllers = {
        entrant.label: {"type": entrant.type, "sample_time": row["sample_time"], **row["settings"]}
        for entrant, row in zip(suite.entrants, rows, strict=False)
        if "settings" in row
    }
    plant = generate(suite.protocol.seed, number).scored
    whole = {"format": FORMAT, **plant, "controllers": controllers}
    return case_file(f"A plant of the suite: {suite.protocol}.", whole)
