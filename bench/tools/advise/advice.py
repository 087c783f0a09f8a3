"""The route from a trend that has been read to a verdict."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from bench.case.case import HOURS, Case
from bench.case.definition import Definition
from bench.case.entry import Entry, design
from bench.errors import InputError
from bench.loop.metrics import Row
from bench.studies.travel import TravelLimit
from bench.studies.workers import Workers
from bench.tools.advise import model as models
from bench.tools.advise import record
from bench.tools.advise.curves import allowing_for, highest_gains
from bench.tools.advise.model import PlantModel
from bench.tools.advise.options import Option, Terms, entrant_of, tuned_options
from bench.tools.advise.plan import bump_test
from bench.tools.advise.today import (
    TODAY,
    Given,
    identified,
    raising_order,
    require_directions,
    shows_derivative,
)
from bench.tools.advise.trial import Trial
from bench.tools.advise.verdict import Decision, bought_by_travel, needless, verdict_on
from bench.tools.audit.reading import Reading
from bench.tools.audit.replay.caveats import cautions
from bench.tools.audit.replay.load import History
from bench.tools.audit.replay.stage import Stage, over_record, row_of
from bench.tools.audit.signals import known
from bench.tools.audit.trend import Trend
from bench.tools.fit.api import fit_trend
from bench.tools.fit.result import Fit
from controllers.core.scales import settling_time
from plants.fitting.compression import hidden_noise
from plants.fitting.uncertainty import FittedEffect
from reports.audit.times import length
from reports.progress import progress
from reports.text import format_number, format_percent, join_words, with_unit

# Today's controller should repeat the recorded IAE within this factor.
_REPEATS = 1.5
# Each run starts several settling times early. One may outlast the record only up to these scans.
_MOST_SCANS_TO_SETTLE = 50_000


@dataclass(frozen=True)
class Request:
    """What the command gives beside the trend."""

    time_unit: str
    scan_time: float
    case: Case | None
    today: Given | None
    noise: float | None
    #: By the inputs' places.
    prices: Mapping[int, float]
    budget: int
    seed: int
    workers: Workers

    def check(self, trend: Trend) -> None:
        """Refuse before the slow work what does not suit the trend, whatever its model will be."""
        if self.today is None:
            return
        if self.case:
            model = models.from_case(self.case, trend)
        else:
            model = models.made_up(trend, self.time_unit, self.scan_time)
        case = models.advice_case(model, self.scan_time, raising_order(trend), self.prices)
        try:
            case = models.with_transmitter(case, self.today.output_range)
            design(case, entrant_of(TODAY, self.today.table, self.scan_time))
        except InputError as error:
            cause = str(error).removeprefix(f"{case.origin}: ").removeprefix(f"controllers.{TODAY}")
            raise InputError(f"{self.today.source}: {cause.lstrip('.: ')}") from None


@dataclass
class Adviser:
    """Each step adds to the figures, tables and files."""

    reading: Reading
    audit: Row
    request: Request
    test: Fit | None
    figures: Row = field(default_factory=lambda: {"controllers": {}, "warnings": [], "notes": []})
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    #: What a fit could tell of each input, even where that is no model.
    _effects: Mapping[str, FittedEffect | None] = field(default_factory=dict)

    def work_out(self) -> None:
        model = needless(self.reading.trend, self.audit) or self._model()
        verdict = model if isinstance(model, Decision) else self._compare(model)
        chosen = {"recommended": verdict.option and verdict.option.label, "reason": verdict.reason}
        self.figures = chosen | self.figures
        if verdict.needs_test:
            require_directions(self.reading.trend)  # or hours of testing would only show a slip
            hours = HOURS[self.request.time_unit]
            self.figures["test_plan"] = bump_test(self.reading.trend, self._effects, hours)

    def _model(self) -> PlantModel | Decision:
        request, trend = self.request, self.reading.trend
        if request.case:
            return models.from_case(request.case, trend)
        if switched := [u.name for u in trend.inputs if u.kind != "modulating"]:
            return _no_model(
                f"a trend does not give the stages and timers of {join_words(switched)}. Describe "
                "the equipment in a case, and give that with --case."
            )
        fit, source = self.test, "the test"
        if fit is None:
            with progress(1, "Fitting"):
                try:
                    fit = fit_trend(trend, list(self.reading.loads.values()), request.time_unit)
                except InputError as error:
                    return _no_model(str(error))
            self._effects, source = fit.effects, "the trend"
        if unshown := models.unshown_inputs(fit, trend):
            names = join_words(unshown)
            return _no_model(f"{source} does not show the effect of {names} well enough.")
        return models.from_fit(fit, trend, request.time_unit, source)

    def _compare(self, model: PlantModel) -> Decision:
        request, trend = self.request, self.reading.trend
        case = models.advice_case(model, request.scan_time, raising_order(trend), request.prices)
        settling, hours = settling_time(case.problem), HOURS[request.time_unit]
        if settling > max(trend.duration / hours, _MOST_SCANS_TO_SETTLE * request.scan_time):
            return _no_model(
                f"in {model.source} the plant takes {length(settling * hours)} to settle, and the "
                f"record lasts only {length(trend.duration)}. Give a longer record, or a test."
            )
        given = request.today
        table = given.table if given else identified(trend, [*case.table.inputs], hours)
        if table and not given and shows_derivative(trend):
            return Decision(
                None,
                "Today's controller seems to have derivative action. The trend does not give its "
                "settings or its travel, so run the command again with them in --today FILE.",
            )
        case, trial = self._staged(case)
        today = self._today(table, case, trial)
        reference = row_of(today, trial.for_travel) if today else trial.recorded(trial.for_travel)
        most = case.table.tune.travel
        travel = TravelLimit(trial.for_travel, reference["input_travel"] or math.nan, most)
        cautious = allowing_for(case, highest_gains(trial.stage.history))
        terms = Terms(case, cautious, trial.for_tuning, travel, request.budget, request.seed)
        options = tuned_options(terms, trial, today, request.workers)
        verdict = verdict_on(options, self.audit)
        # More travel buys some saving in any loop, so each advice would call for another.
        if today and verdict.option and (doubt := bought_by_travel(verdict.option, self.audit)):
            terms = terms._replace(travel=replace(travel, most=1.0))
            calm = tuned_options(terms, trial, today, request.workers)
            second = verdict_on(calm, self.audit)
            options, verdict = (calm, second) if second.option else (options, doubt)

        self._keep(case, trial, options, today, verdict)
        self.figures["warnings"] += [*model.warnings, *cautions(trial.stage.history)]
        noise = with_unit(format_number(case.experiment.sensors[0].noise, 2), trend.output.unit)
        self.figures["notes"].append(f"The model is from {model.source}, with noise of {noise}.")
        if verdict.option:
            self.tables["advice-trend"], beyond = record.replayed(
                trial, verdict.option.entry, model
            )
            self.figures["warnings"] += beyond
        return verdict

    def _staged(self, case: Case) -> tuple[Case, Trial]:
        """`case` is the model's, still without the noise and the transmitter's range."""
        request, trend, noise = self.request, self.reading.trend, self.request.noise
        loads = self.reading.loads if request.case else {}

        def history(case: Case) -> History:
            return History.likeliest(over_record(case, trend), trend, loads)

        if noise is None:  # a log's deadband hides noise from the fit, but hints at its size
            noise = case.experiment.sensors[0].noise or hidden_noise(*known(trend.output))
            noise = max(noise, history(case).noise)
        ends = request.today.output_range if request.today else None
        case = models.with_transmitter(case, ends, noise)
        return case, Trial(Stage.of(history(case)))

    def _today(self, table: Definition | None, case: Case, trial: Trial) -> Entry | None:
        given = self.request.today
        if table is None:
            self.figures["warnings"].append(
                "No PI controller explains how the inputs moved, so today's structure is no "
                "candidate, and travel is compared with the log's. Give it with --today."
            )
            return None
        if case.problem.curved and not given:  # the trend shows the signals as they were sent
            table["characterize"] = False
        today = design(case, entrant_of(TODAY, table, self.request.scan_time))
        row = row_of(today, trial.whole)
        if row["status"] != "ok":
            source = given.source if given else "the trend"
            raise InputError(f"{source}: today's controller fails on the model. {row['message']}")
        ratio = row["iae"] / trial.recorded(trial.whole)["iae"]
        if not 1 / _REPEATS < ratio < _REPEATS:
            self.figures["warnings"].append(
                f"On the model, today's controller has {format_percent(ratio)} of the recorded "
                f"error. Check its settings, whose times are in {case.table.time_unit}, and give "
                "any spells in manual with --mode."
            )
        self.figures["today"] = {"identified": not given, "settings": record.settings_of(today)}
        return today

    def _keep(
        self,
        case: Case,
        trial: Trial,
        options: list[Option],
        today: Entry | None,
        verdict: Decision,
    ) -> None:
        recorded, entries = trial.recorded(trial.held_out), [option.entry for option in options]
        self.figures["controllers"] = {o.label: record.option_figures(o, recorded) for o in options}
        self.figures["units"] = {u.name: u.unit for u in case.problem.inputs}
        label = verdict.option.label if verdict.option else None
        self.files["tuned.toml"] = record.tuned_file(
            case, [*entries, *filter(None, [today])], label
        )


def _no_model(cause: str) -> Decision:
    return Decision(None, f"There is no model to tune on: {cause}", needs_test=True)
