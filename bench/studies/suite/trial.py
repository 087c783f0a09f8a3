"""One controller on one plant of the suite: its tuning, and then its scored run."""

import json
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from bench.analysis.stability.condition import Condition
from bench.analysis.stability.sensitivity import Sensitivity
from bench.case.case import Case, load_case
from bench.case.entrants import Entrant
from bench.case.entry import Entry, design, plain
from bench.errors import InputError
from bench.loop.scores import Row
from bench.loop.simulate import Outcome
from bench.studies.candidates import Candidates
from bench.studies.comparison import score
from bench.studies.search import Search
from bench.studies.suite.generator import generate, plant_name
from bench.studies.suite.protocol import TOLERANCE, Protocol
from bench.studies.timing import own_work
from bench.studies.travel import TravelLimit
from controllers.design.errors import SettingError
from reports.summary.case import OSCILLATING

SHIPPED = Path(__file__).with_name("tuned")


class Suite(NamedTuple):
    protocol: Protocol
    entrants: tuple[Entrant, ...]
    #: The labels of those that may take shipped settings.
    shipped: frozenset[str] = frozenset()


@lru_cache(8)
def case_of(seed: int, number: int, scenario: str = "scored") -> Case:
    return load_case(getattr(generate(seed, number), scenario))


def trial(suite: Suite, item: tuple[int, int]) -> Row:
    """A row of suite.csv, with `compute_us` and, unless the plant was refused, `settings`.

    The item is a plant's number and a controller's place.
    """
    (number, place), protocol = item, suite.protocol
    case, entrant = case_of(protocol.seed, number), suite.entrants[place]
    sample_time = generate(protocol.seed, number).sample_time(protocol.clock)
    entrant = replace(entrant, sample_time=sample_time)
    stored = _shipped(protocol, entrant.label) if entrant.label in suite.shipped else {}
    try:
        tuning = stored.get(plant_name(number)) or tuned(protocol, number, entrant)
        entry = design(case, replace(entrant, settings=tuning["settings"]))
    except (InputError, SettingError) as error:  # it may well suit the other plants
        return failed(case, entrant, Outcome("undesigned", str(error)))
    (row,) = score(case, entry, "none", {}, timed=False, serial=False).rows["metrics"]
    row |= tuning | {"case": case.name, "sample_time": sample_time, "within_limits": False}
    if row["status"] == "ok":
        row["ms"] = Sensitivity(case.experiment, case.problem).worst(entry)
        reference = TravelLimit.of(case, entry, None, protocol.travel).reference
        row["travel"] = row["input_travel"] / reference
        # A relay has no Ms, and NaN keeps no limit.
        row["within_limits"] = (
            row["ms"] <= TOLERANCE * protocol.ms
            and row["travel"] <= TOLERANCE * protocol.travel
            and OSCILLATING not in row["flags"]
        )
        row["compute_us"] = own_work(case, entry)
    return plain(row)


def failed(case: Case, entrant: Entrant, outcome: Outcome) -> Row:
    """It has no settings, and stays out of the plant's case file."""
    row = Entry(entrant, None).row(case.experiment, outcome)
    return plain(row) | {"case": case.name, "within_limits": False}


def tuned(protocol: Protocol, number: int, entrant: Entrant) -> dict[str, Any]:
    case = case_of(protocol.seed, number, "training")
    entry = design(case, entrant)
    if entry.controller is None:
        return {"settings": dict(entrant.settings)}
    # Unlike Ms, travel changes with the size of each load, so a tuning keeps some room.
    travel = TravelLimit.of(case, entry, None, protocol.travel / TOLERANCE)
    # A structure that hands over away from the splits would else be tuned to suit a few loads.
    ends = [case_of(protocol.seed, number, end).experiment for end in ("lowest", "highest")]
    condition = Condition(case, protocol.ms, ends)
    candidates = Candidates(case, entry, protocol.objective, condition, {}, travel)
    budget = protocol.budget * len(candidates.space.start)
    Search(candidates, protocol.search_seed).run(budget, curves=False)
    best = candidates.best()
    return {
        "settings": plain(best.settings),
        "form": candidates.form(best),
        "robust": candidates.meets(best, protocol.ms),
        "evaluations": len(candidates.tried),
    }


def shipped_file(clock: str, label: str) -> Path:
    return SHIPPED / f"{label}-{clock}.json"


@cache
def _shipped(protocol: Protocol, label: str) -> dict[str, dict[str, Any]]:
    """What `tuned` gave on each plant, if that was under this protocol."""
    file = shipped_file(protocol.clock, label)
    stored = json.loads(file.read_bytes()) if file.is_file() else {}
    return stored["plants"] if stored.get("protocol") == protocol._asdict() else {}
