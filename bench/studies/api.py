"""The studies, as Python users and the command line call them."""

import os
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import get_args

from bench.arguments import checked_seed, listed, require_choice, require_count
from bench.case.builtin import PUBLISHED
from bench.case.case import Case, CaseSource, Controllers, load_case, with_entrants
from bench.case.variables import require_scored
from bench.errors import InputError
from bench.loop.metrics import OBJECTIVES
from bench.studies.checkpoints import Folder
from bench.studies.comparison import Trajectories, compare
from bench.studies.output import require_writable, saved
from bench.studies.own_metrics import Metrics, MetricSource, load_metrics, source_files
from bench.studies.workers import Workers
from reports.result import Result

MAX_BUDGET, MAX_SEEDS, MAX_SAMPLES, MAX_FULL_VALUES = 100_000, 100, 200_000, 200_000_000
MAX_BUDGET_PER_SETTING = 1000


def run(
    *cases: CaseSource,
    controllers: Controllers = (),
    only: Iterable[str] | None = None,
    out: Folder = None,
    trajectories: Trajectories = "thinned",
    metrics: MetricSource = (),
    jobs: int = 1,
    scheduler: str | None = None,
) -> Result:
    """Compare the controllers of each case, or of the published cases if none is given."""
    workers, functions = Workers(jobs, scheduler), load_metrics(metrics)
    require_choice("--trajectories", trajectories, get_args(Trajectories))
    loaded = _prepare("run", cases or PUBLISHED, controllers, only, out, functions)
    for case in loaded if trajectories == "full" else ():
        _limit_values(case, len(case.entrants), "Keep them thinned, or use --only.")
    result = compare(loaded, workers, trajectories, metrics=functions).result
    return saved(result, out, loaded, source_files(functions))


def tune(
    case: CaseSource,
    budget: int,
    *,
    objective: str | None = None,
    ms: float | None = None,
    travel: float | None = None,
    seed: int | None = None,
    seeds: int = 1,
    controllers: Controllers = (),
    only: Iterable[str] | None = None,
    out: Folder = None,
    metrics: MetricSource = (),
    jobs: int = 1,
    scheduler: str | None = None,
) -> Result:
    """Tune every controller with `budget` evaluations. With `out`, a stopped study resumes."""
    from bench.studies.tuning import Tuning, tune_case

    workers, functions = Workers(jobs, scheduler), load_metrics(metrics)
    require_count("--budget", budget, 1, MAX_BUDGET)
    require_count("--seeds", seeds, 1, MAX_SEEDS)
    if objective is not None:
        require_choice("--objective", objective, (*OBJECTIVES, *functions))
    if ms is not None and not (isinstance(ms, Real) and ms > 1):
        raise InputError(f"--ms {ms} is not valid. Give a number above 1, or inf for stability.")
    if travel is not None and not (isinstance(travel, Real) and travel > 0):
        raise InputError(
            f"--travel {travel} is not valid. Give a multiple above 0, or inf for no limit."
        )
    whole = load_case(case)
    (loaded,) = _prepare("tune", [whole], controllers, only, out, functions)
    entrants = (*loaded.entrants, *whole.entrants)
    today = next((e for e in entrants if e.label == whole.table.baseline), None)
    objective = objective or loaded.table.objective
    require_scored(loaded.problem, objective, f"{loaded.origin}: --objective")
    if baseline := loaded.table.baseline:
        note = f"{baseline} is not tuned, because the savings are against it as it runs today."
        loaded = replace(loaded, notes=(*loaded.notes, note))
    limits = float(ms or loaded.table.tune.ms), float(travel or loaded.table.tune.travel)
    seed = checked_seed(seed, loaded.table.seed)
    tuning = Tuning(int(budget), objective, seed, int(seeds), *limits, functions)
    result = tune_case(loaded, today, tuning, workers, out)
    return saved(result, out, [loaded], source_files(functions))


def robustness(
    case: CaseSource,
    samples: int,
    *,
    seed: int | None = None,
    controllers: Controllers = (),
    only: Iterable[str] | None = None,
    out: Folder = None,
    metrics: MetricSource = (),
    jobs: int = 1,
    scheduler: str | None = None,
) -> Result:
    """Run every controller on the same random plants. With `out`, a stopped study resumes."""
    from bench.studies.robustness import sample_case

    workers, functions = Workers(jobs, scheduler), load_metrics(metrics)
    require_count("--samples", samples, 1, MAX_SAMPLES)
    (loaded,) = _prepare("robustness", [case], controllers, only, out, functions)
    seed = checked_seed(seed, loaded.table.seed)
    result = sample_case(loaded, samples, seed, functions, workers, out)
    return saved(result, out, [loaded], source_files(functions))


def suite(
    size: str = "quick",
    *,
    clock: str = "fast",
    plants: int | None = None,
    budget: int | None = None,
    seed: int = 0,
    controllers: Controllers = (),
    only: Iterable[str] | None = None,
    with_: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = (),
    retune: bool = False,
    out: Folder = None,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Result:
    """Tune and rank every controller on generated plants. With `out`, a stopped study resumes.

    `size` is "quick" for 20 plants or "full" for 200, unless `plants` gives their number. `clock`
    is "fast" or "slow". `budget` is the evaluations for each setting that a controller may tune.
    `with_` names the folders of other suite results, whose controllers are ranked too.
    """
    from bench.studies.suite.generator import CLOCKS
    from bench.studies.suite.protocol import SIZES, Protocol
    from bench.studies.suite.study import run_suite

    workers = Workers(jobs, scheduler)
    require_choice("--size", size, SIZES)
    require_choice("--clock", clock, CLOCKS)
    plants = SIZES[size] if plants is None else plants
    budget = Protocol().budget if budget is None else budget
    require_count("--plants", plants, 1, SIZES["full"])
    require_count("--budget", budget, 1, MAX_BUDGET_PER_SETTING)
    seed = checked_seed(seed)
    protocol = Protocol(seed=seed, clock=clock, budget=int(budget), search_seed=seed)
    return run_suite(protocol, int(plants), controllers, only, listed(with_), retune, workers, out)


def _prepare(
    command: str,
    sources: Iterable[CaseSource],
    controllers: Controllers,
    only: Iterable[str] | None,
    out: Folder,
    metrics: Metrics,
) -> list[Case]:
    cases: dict[str, Case] = {}
    for case in map(load_case, sources):
        if case.name in cases and cases[case.name].definition != case.definition:
            raise InputError(
                f"{cases[case.name].origin} and {case.origin} are both named '{case.name}'. "
                "Set another name in one of them."
            )
        cases[case.name] = case
    loaded = with_entrants(list(cases.values()), controllers, only)
    for case in loaded if metrics else ():
        _limit_values(case, 1, "A metric needs them: lengthen the step or shorten the run.")
    # Before the work, which would otherwise be lost.
    require_writable(out, loaded, source_files(metrics), command)
    return loaded


def _limit_values(case: Case, runs: int, remedy: str) -> None:
    signals = len(case.table.sources) + 2 * len(case.table.outputs) + 3
    if (count := case.experiment.schedule.n_steps * runs * signals) > MAX_FULL_VALUES:
        raise InputError(
            f"{case.origin}: full trajectories would hold {count:,} values, and the limit is "
            f"{MAX_FULL_VALUES:,}. {remedy}"
        )
