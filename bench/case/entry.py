"""An entrant, designed for its case."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from time import perf_counter
from typing import Any, get_args

from pydantic import BaseModel, TypeAdapter, ValidationError

from bench.case import grid
from bench.case.case import Case
from bench.case.entrants import Entrant
from bench.case.messages import validated
from bench.errors import InputError
from bench.loop.experiment import Experiment
from bench.loop.scores import Row, metrics_row
from bench.loop.simulate import Outcome, Recorder, describe, simulate
from controllers.core.contract import Controller, Information, SettingPath, Traits, traits_of
from controllers.core.description import Description
from controllers.design.errors import DesignError, SettingError
from controllers.design.settings import arguments_of, settings_model


@dataclass(frozen=True, eq=False)
class Entry:
    """Without a controller, `failure` stands for every run."""

    entrant: Entrant
    controller: Controller | None
    steps_per_sample: int = 1
    setup_ms: float = 0.0
    failure: Outcome | None = None
    #: Whether the case has a valve that it could characterise.
    curved: bool = False
    #: Its table's `characterize`, which overrules the controller's trait.
    characterize: bool | None = None
    #: The first output's setpoint at the start.
    setpoint: float = 0.0
    #: A saving is against what runs today, so the case's baseline is never tuned.
    is_baseline: bool = False
    #: The information classes that its runs have shown it.
    _shown: set[Information] = field(default_factory=set)

    @property
    def sees(self) -> str:
        """The most that a run has shown it, whatever it has declared since."""
        declared = getattr(self.controller or self.entrant.controller, "sees", None)
        shown = [name for name in get_args(Information) if name in (self._shown or [declared])]
        return str(shown[-1]) if shown else "feedback"

    @cached_property
    def traits(self) -> Traits:
        traits = traits_of(self.controller)
        if self.characterize is None:
            return traits
        return traits._replace(characterizes=self.characterize)

    @property
    def tunable(self) -> Mapping[SettingPath, tuple[float, float]]:
        return {} if self.controller is None or self.is_baseline else self.controller.tunable

    @property
    def described(self) -> Description:
        return self._described[0]

    @property
    def description_fault(self) -> str:
        """Why `described` is empty, if the controller failed to describe itself."""
        return self._described[1]

    @cached_property
    def _described(self) -> tuple[Description, str]:
        """A fault here must not cost the results of a run."""
        if self.controller is None:
            return Description(), ""
        try:
            return _validator().validate_python(self.controller.describe_design(self.setpoint)), ""
        except ValidationError as error:
            first = error.errors()[0]
            fault = (
                f"returned {first['input']!r:.60} where another value is needed. {first['msg']}."
            )
        except Exception as error:
            fault = f"raised {describe(error)}"
        return Description(), f"describe_design {fault}"

    @property
    def relay(self) -> bool:
        """Whether it cycles by design, and so has no Ms."""
        return self.traits.relay

    @property
    def settings(self) -> dict[str, Any]:
        """Defaults, overridden by what the case gives, and then by what the design chose."""
        if self.controller is None:
            return dict(self.entrant.settings)
        model = settings_model(self.entrant.controller).model_validate(self.entrant.settings)
        chosen = {
            key: value for key, value in self.controller.settings.items() if value is not None
        }
        if self.curved:
            chosen.setdefault("characterize", self.traits.characterizes)
        return plain(arguments_of(model) | chosen)

    def run(self, experiment: Experiment, recorder: Recorder | None = None, **how: Any) -> Outcome:
        if self.controller is None:
            return self.failure or Outcome("error")
        how["characterizes"] = self.traits.characterizes
        outcome = simulate(experiment, self.controller, self.steps_per_sample, recorder, **how)
        return self._noted(outcome)

    def _noted(self, outcome: Outcome) -> Outcome:
        if outcome.sees:
            self._shown.add(outcome.sees)
        return outcome

    def row(self, experiment: Experiment, outcome: Outcome) -> Row:
        scores = metrics_row(experiment, self._noted(outcome), self.traits.one_at_a_time)
        return {"controller": self.entrant.label, "sees": self.sees, **scores}

    def description(self, step: float) -> dict[str, Any]:
        """Its part of run.json."""
        notes = [*self.controller.notes, self.description_fault] if self.controller else []
        return {
            "label": self.entrant.label,
            "type": self.entrant.type,
            "sees": self.sees,
            "sample_time": float(f"{self.steps_per_sample * step:.14g}"),
            "settings": {key: value for key, value in self.settings.items() if key != "sees"},
            "notes": [note for note in notes if note],
            "derived": plain(dict(self.described.figures)),
        }


@cache
def _validator() -> TypeAdapter[Description]:
    return TypeAdapter(Description)


def design(case: Case, entrant: Entrant) -> Entry:
    """A wrong setting is the user's to mend, and raises. Any other fault makes a failed row."""
    if entrant.controller is None:
        return Entry(entrant, None, failure=Outcome("error", entrant.fault))
    key, step = f"controllers.{entrant.label}", case.experiment.step
    began = perf_counter()
    try:
        if entrant.sample_time:
            every = grid.steps_per_sample(f"{key}.sample_time", entrant.sample_time, step)
        else:
            wish = entrant.controller.choose_sample_time(case.problem, entrant.settings)
            every = round(wish / step) if grid.is_multiple(wish, step) else max(1, int(wish / step))
        # A problem of its own, so that each pays for its own design and can spoil no other's.
        problem = replace(case.problem, sample_time=every * step)
        settings = validated(settings_model(entrant.controller), entrant.settings, key)
        arguments = arguments_of(settings)
        characterize = getattr(settings, "characterize", None)
        if hasattr(settings, "characterize"):
            del arguments["characterize"]
        controller = entrant.controller(problem, **arguments)
        vars(controller).setdefault("problem", problem)  # its __init__ need not call ours
        if controller.sees not in get_args(Information):
            choices = ", ".join(get_args(Information))
            raise SettingError(f"sees = {controller.sees!r} is not valid. Choose from: {choices}.")
    except InputError as error:
        if not entrant.named:
            return Entry(entrant, None, failure=Outcome("undesigned", str(error)))
        raise InputError(f"{case.origin}: {error}") from None
    except SettingError as error:
        raise InputError(f"{case.origin}: {key}: {error}") from None
    except DesignError as error:
        return Entry(entrant, None, failure=Outcome("undesigned", str(error)))
    except (Exception, SystemExit) as error:
        return Entry(entrant, None, failure=Outcome("error", f"In its design, {describe(error)}"))
    return Entry(
        entrant,
        controller,
        every,
        setup_ms=1e3 * (perf_counter() - began),
        curved=hasattr(settings, "characterize") and problem.curved,
        characterize=characterize,
        setpoint=float(case.experiment.schedule.values[0, 0]),
        is_baseline=entrant.label == case.table.baseline,
    )


def design_all(case: Case) -> list[Entry]:
    """One that cannot be designed is a failed row. A case in which none can be is bad input."""
    entries = [design(case, entrant) for entrant in case.entrants]
    for entry in () if any(entry.controller for entry in entries) else entries:
        if entry.failure and entry.failure.status == "undesigned":
            raise InputError(
                f"{case.origin}: {entry.entrant.label} cannot be designed: {entry.failure.message}"
            )
    return entries


def failing(case: Case, faults: Mapping[str, str]) -> Case:
    """The case, with these controllers' rows failed for the reasons given, and never run."""
    entrants = (
        replace(e, controller=None, fault=faults[e.label]) if e.label in faults else e
        for e in case.entrants
    )
    return replace(case, entrants=tuple(entrants))


def plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_unset=True, exclude_none=True, by_alias=True)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(type(value), "tolist") else value
