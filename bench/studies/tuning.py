"""`tune`: the same effort and the same limits on Ms and travel for every controller."""

import json
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.analysis.stability.condition import Condition
from bench.case.case import Case, load_case
from bench.case.definition import TUNED_ON, named_files
from bench.case.entrants import Entrant
from bench.case.entry import design, design_all, failing, plain
from bench.case.schema import FORMAT
from bench.errors import InputError
from bench.loop.experiment import Experiment
from bench.studies.candidates import Candidate, Candidates
from bench.studies.checkpoints import Folder, checkpoint_folder, fingerprint, resumable_map
from bench.studies.comparison import compare
from bench.studies.own_metrics import Metrics, scored, source_texts
from bench.studies.record import case_file
from bench.studies.search import Search
from bench.studies.space import Space
from bench.studies.travel import TravelLimit
from bench.studies.workers import Lost, Workers
from controllers.design.errors import SettingError
from reports.result import Result


@dataclass(frozen=True)
class Tuning:
    """What every controller's search is given."""

    budget: int
    objective: str
    seed: int
    seeds: int
    ms: float
    travel: float
    metrics: Metrics


def tune_case(
    case: Case, baseline: Entrant | None, tuning: Tuning, workers: Workers, out: Folder
) -> Result:
    """`baseline` is the reference for travel, even where --only leaves it out of the case."""
    other = load_case(name) if (name := case.table.tune.validation) else None
    validation = _validation(case, other)
    tunable = []
    for place, entry in enumerate(design_all(case)):
        try:
            tunable += [place] if entry.controller and Space(entry) else []
        except SettingError as error:
            raise InputError(f"controller {entry.entrant.label}: {error}") from None
    reference = baseline and (baseline.type, baseline.sample_time, plain(baseline.settings))
    ingredients = (
        vars(tuning),
        source_texts(tuning.metrics),
        other and fingerprint(other),
        reference,
    )
    searches = [(place, tuning.seed + n) for place in tunable for n in range(tuning.seeds)]
    outcomes = resumable_map(
        _search,
        (case, validation, baseline, tuning),
        {f"{place}-{seed}": (place, seed) for place, seed in searches},
        workers,
        checkpoint_folder(out, "tune", case, *ingredients, workers=workers),
        "Tuning",
    )

    entrants, lost, found = list(case.entrants), {}, []
    for number, place in enumerate(tunable):
        by_seed = outcomes[number * tuning.seeds :][: tuning.seeds]
        if dead := next((search for search in by_seed if isinstance(search, Lost)), None):
            lost[entrants[place].label] = dead.message
        else:
            found.append(_best_of(by_seed))
            entrants[place] = replace(entrants[place], settings=found[-1]["settings"])
    tuned = replace(
        case,
        entrants=tuple(entrants),
        table=case.table.model_copy(update={"published": []}),
    )
    tuned = replace(tuned, definition=_definition(tuned))
    result = compare([failing(tuned, lost)], workers, metrics=tuning.metrics).result
    for table in ("tuning", "tradeoff", "sensitivity"):
        rows = [{"case": case.name, **row} for search in found for row in search[table]]
        result.tables[table] = pd.DataFrame(rows)
    last = f" to {tuning.seed + tuning.seeds - 1}" if tuning.seeds > 1 else ""
    heading = (
        f"Tuned with {tuning.budget} evaluations each and seed {tuning.seed}{last}, for the least "
        f"{json.dumps(tuning.objective)} at Ms <= {tuning.ms:g} and travel <= {tuning.travel:g}."
    )
    result.files["tuned.toml"] = case_file(heading, tuned.definition | _tuned_on(case))
    condition = Condition(case, tuning.ms)
    result.run["command"] = "tune"
    result.run["study"] = {
        "budget": tuning.budget,
        "objective": tuning.objective,
        "seed": tuning.seed,
        "seeds": tuning.seeds,
        "ms": tuning.ms,
        "travel": tuning.travel,
        "gain_error": condition.gain_error,
        "delay_error": condition.delay_error,
        "condition": condition.text + _travel_text(tuning.travel, baseline),
        "validation": case.table.tune.validation or "the scenario played backwards",
    }
    return result


def _travel_text(most: float, baseline: Entrant | None) -> str:
    if most == math.inf:
        return ""
    reference = baseline.label if baseline else "the automatic split range"
    return f" With noise, the inputs travel at most {most:g} times as far as under {reference}."


def _validation(case: Case, other: Case | None) -> Experiment:
    experiment, name = case.experiment, case.table.tune.validation
    if other is None:
        return replace(experiment, schedule=experiment.schedule.backwards(), events=())
    same = ("time_unit", "outputs", "inputs", "disturbances")
    if any(list(getattr(case.table, key)) != list(getattr(other.table, key)) for key in same):
        raise InputError(
            f"{case.origin}: tune.validation = '{name}' has other variables or another time "
            "unit. Name a case that extends this one with other signals."
        )
    return load_case(other.definition | {"step": experiment.step, "controllers": {}}).experiment


def _search(
    shared: tuple[Case, Experiment, Entrant | None, Tuning], item: tuple[int, int]
) -> dict[str, Any]:
    (case, validation, baseline, tuning), (place, seed) = shared, item
    entry, objective = design(case, case.entrants[place]), tuning.objective
    metrics = {name: f for name, f in tuning.metrics.items() if name == objective}
    travel = TravelLimit.of(case, entry, baseline, tuning.travel)
    candidates = Candidates(case, entry, objective, Condition(case, tuning.ms), metrics, travel)
    Search(candidates, seed).run(tuning.budget)

    def validated(candidate: Candidate) -> float:
        return scored(candidates.entry(candidate), validation, metrics)[0].get(objective, math.nan)

    label, start, best = entry.entrant.label, candidates.start, candidates.best()
    row = {
        "controller": label,
        "sees": entry.sees,
        "objective": objective,
        "evaluations": len(candidates.tried),
        "parameters": len(start.point),
        "start_score": start.scores.get(objective, math.nan),
        "start_robust": candidates.meets(start, tuning.ms),
        "score": best.scores.get(objective, math.nan),
        "robust": candidates.meets(best, tuning.ms),
        "start_validation_score": validated(start),
        "validation_score": validated(best),
        "start_ms": candidates.measure(start),
        "ms": candidates.measure(best),
        "travel": candidates.travel(best),
        "form": candidates.form(best),
        "seed": seed,
    }
    return {
        "settings": plain(best.settings),
        "tuning": [row],
        "tradeoff": [
            {
                "controller": label,
                **{name: candidate.scores[name] for name in ("iae", "energy_cost")},
            }
            for candidate in candidates.cost_front(best)
        ],
        "sensitivity": [
            {
                "controller": label,
                "ms": candidate.ms,
                **{n: candidate.scores[n] for n in ("iae", objective)},
            }
            for candidate in candidates.ms_front(best)
        ],
    }


def _best_of(searches: list[dict[str, Any]]) -> dict[str, Any]:
    """By the rule of one search: the best that meets the condition, or else the lowest Ms."""
    rows = [search["tuning"][0] for search in searches]
    standings = [(0, row["score"]) if row["robust"] else (1, row["ms"]) for row in rows]
    place = min(range(len(rows)), key=lambda n: np.nan_to_num(standings[n], nan=math.inf).tolist())
    # A search that missed a condition that another met has no score to compare.
    scores = [row["score"] if row["robust"] == rows[place]["robust"] else math.inf for row in rows]
    rows[place] |= {"score_median": float(np.median(scores)), "score_worst": float(np.max(scores))}
    return searches[place]


def _tuned_on(case: Case) -> dict[str, dict[str, str]]:
    """The plant's and the signals' files, without those that a model finds outside the project."""
    folders = {Path(file).parent for file in (*map(str, case.files), *named_files(case.definition))}
    digests = {
        path: digest
        for path, digest in case.plant_files.items()
        if digest and not folders.isdisjoint(Path(path).parents)
    }
    return {TUNED_ON: digests} if digests else {}


def _definition(case: Case) -> dict[str, Any]:
    """With the name and the grid fixed, so that it gives the same scores wherever it is saved."""
    fixed = {"format": FORMAT, "name": case.name, "step": case.experiment.step}
    definition = fixed | case.definition | fixed
    definition.pop("published", None)
    definition["controllers"] = {
        entrant.label: entrant.table
        for entrant in case.entrants
        # One that nobody named and that cannot be designed would fail every run of the file.
        if entrant.named or design(case, entrant).controller
    }
    return definition
