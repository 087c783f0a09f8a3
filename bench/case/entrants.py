"""The controllers that enter a case: their classes, labels and settings."""

import inspect
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import control

from bench.case.messages import validated
from bench.case.schema import CaseTable, ControllerHead
from bench.case.user_code import load_module, member, split_reference
from bench.errors import InputError, suggest
from bench.loop.simulate import describe
from controllers.core.catalogue import ControllerType, catalogue
from controllers.core.contract import Controller
from controllers.core.system import SystemController, controller_from_system, own_sample_time
from controllers.design.settings import settings_model

USUAL_FIVE: dict[str, dict[str, Any]] = {
    "split-range": {"type": "split-range"},
    "baton-reset": {"type": "baton", "antiwindup": "reset"},
    "baton-back-calculation": {"type": "baton", "antiwindup": "back-calculation"},
    "multi-setpoint": {"type": "multi-setpoint"},
    "mpc": {"type": "mpc"},
}


@dataclass(frozen=True, eq=False)
class Entrant:
    label: str
    #: A type's name, or the reference to a user's class.
    type: str
    #: None if it could not be loaded, and then `fault` says why.
    controller: Any
    settings: Mapping[str, Any] = field(default_factory=dict)
    sample_time: float | None = None
    #: Whether the user asked for it by name.
    named: bool = True
    fault: str = ""

    @property
    def system(self) -> Any:
        """The python-control system that it is, if any."""
        is_one = self.controller and issubclass(self.controller, SystemController)
        return self.controller.system if is_one else None

    @property
    def table(self) -> dict[str, Any]:
        """As a case file gives it."""
        return {"type": self.type, "sample_time": self.sample_time, **self.settings}

    @property
    def period(self) -> float | None:
        """The sample time that it insists on."""
        fixed = None if self.system is None else own_sample_time(self.system)
        return self.sample_time or fixed


def entrants_of(table: CaseTable) -> list[Entrant]:
    """Those that the case names, or else the usual ones, and then all that were discovered."""
    types, tables = catalogue(), table.controllers
    if not tables:
        by_structure = table.switching and len(table.outputs) > 1
        tables = {"mpc": USUAL_FIVE["mpc"]} if by_structure else USUAL_FIVE
    if not table.controllers and table.switching:
        tables = tables | {"structure": {"type": "structure"}}
    entrants = [
        from_table(label, given, types, bool(table.controllers)) for label, given in tables.items()
    ]
    taken = {entrant.type for entrant in entrants} | set(tables)
    if len(table.outputs) == 1:
        found = (_discovered(name, source) for name, source in types.items() if name not in taken)
        entrants += filter(None, found)
    return entrants


def from_table(
    label: str, given: Mapping[str, Any], types: dict[str, ControllerType], named: bool = True
) -> Entrant:
    key, head_keys = f"controllers.{label}", ControllerHead.model_fields
    given = {"type": label, **given} if label in types else given
    if isinstance(kind := given.get("type"), str) and kind.strip().lower() in types.keys() - {kind}:
        given = {**given, "type": kind.strip().lower()}
    head = validated(ControllerHead, {k: v for k, v in given.items() if k in head_keys}, key)
    try:
        if isinstance(head.type, str) and head.type in types:
            controller = _of_type(types[head.type])
        elif isinstance(head.type, str) and not (head.type.endswith(".py") or ":" in head.type):
            raise InputError(f"there is no type '{head.type}'. {suggest(head.type, types)}")
        else:
            controller = _only(_classes(head.type), str(head.type))
    except InputError as error:
        raise InputError(f"{key}.type: {error}") from None
    settings = {name: value for name, value in given.items() if name not in head_keys}
    valid = [f.alias or "" for f in settings_model(controller).model_fields.values()] + list(
        head_keys
    )
    for name in settings.keys() - valid:
        raise InputError(f"{key}.{name} is not a known key. {suggest(name, valid)}")
    validated(settings_model(controller), settings, key)
    reference = head.type if isinstance(head.type, str) else _reference(controller)
    return Entrant(label, reference, controller, settings, head.sample_time, named)


def added_entrants(given: Iterable[Any] | Mapping[str, Any], taken: Iterable[str]) -> list[Entrant]:
    """From files, classes or python-control systems. A mapping gives their labels, or tables."""
    if isinstance(given, Mapping):
        tables = {k: v if isinstance(v, Mapping) else {"type": v} for k, v in given.items()}
        return [from_table(label, table, catalogue()) for label, table in tables.items()]
    labels, entrants = set(taken), []
    for item in given:
        classes = _classes(item)
        for name, controller in classes.items():
            wish, reference = name, _reference(controller)
            if isinstance(item, str | os.PathLike):
                where, chosen = split_reference(os.fspath(item))
                is_file = where.endswith(".py")
                wish = Path(where).stem if is_file and len(classes) == 1 and not chosen else name
                reference = f"{Path(where).absolute() if is_file else where}:{name}"
            label = next(
                x for n in range(1, 999) if (x := f"{wish}-{n}" if n > 1 else wish) not in labels
            )
            labels.add(label)
            validated(settings_model(controller), {}, f"controllers.{label}")
            entrants.append(Entrant(label, reference, controller))
    return entrants


def _reference(controller: type) -> str:
    return f"{controller.__module__}:{controller.__name__}"


def _discovered(name: str, source: ControllerType) -> Entrant | None:
    try:
        controller = _of_type(source)
    except (Exception, SystemExit) as error:  # one broken plug-in must not stop every case
        fault = str(error) if isinstance(error, InputError) else describe(error)
        return Entrant(name, name, None, named=False, fault=fault)
    # Not inherited: a variant of a built-in type is as new as any other.
    joins = vars(controller).get("joins_every_case", True)
    return Entrant(name, name, controller, named=False) if joins else None


def _of_type(source: ControllerType) -> type[Controller]:
    module = load_module(source.module)
    if source.attribute:
        return _as_controller(member(module, source.attribute, source.module), source.module)
    return _only(_defined_in(module, source.module), source.module)


def _classes(item: Any) -> dict[str, type[Controller]]:
    if not isinstance(item, str | os.PathLike):
        controller = _as_controller(item, repr(item)[:60])
        return {item.__name__ if inspect.isclass(item) else "system": controller}
    where, name = split_reference(os.fspath(item))
    if not (name or where.endswith(".py")):
        raise InputError(f"'{where}' is not a Python file. Give FILE.py or FILE.py:Class.")
    module = load_module(where)
    if name:
        return {name: _as_controller(member(module, name, where), f"{where}:{name}")}
    return _defined_in(module, where)


def _defined_in(module: ModuleType, where: str) -> dict[str, type[Controller]]:
    public = {name: item for name, item in vars(module).items() if not name.startswith("_")}
    defined = {
        name: item
        for name, item in public.items()
        if inspect.isclass(item) and item.__module__ == module.__name__
    }
    classes = {name: item for name, item in defined.items() if issubclass(item, Controller)}
    found: dict[str, Any] = {
        n: c for n, c in classes.items() if not inspect.isabstract(c)
    } or classes
    if not found:
        found = _system_meant(public, where)
    if not found:
        raise InputError(
            f"{where} defines no controller. Write a subclass of splitbench.Controller; "
            "`splitbench new controller FILE.py` gives one to start from."
        )
    return {name: _as_controller(item, f"{where}:{name}") for name, item in found.items()}


def _system_meant(public: dict[str, Any], where: str) -> dict[str, Any]:
    """A file that builds its controller from s, z or parts holds those as systems too."""
    found = {n: s for n, s in public.items() if isinstance(s, control.InputOutputSystem)}
    if "controller" in found:
        return {"controller": found["controller"]}
    found = {name: system for name, system in found.items() if not _is_variable(system)}
    if len(found) > 1:
        raise InputError(
            f"{where} defines {', '.join(found)}. Call the one that is meant `controller`, or "
            f"name it, as in {where}:{list(found)[-1]}."
        )
    return found


def _is_variable(system: Any) -> bool:
    if not (isinstance(system, control.TransferFunction) and system.issiso()):
        return False
    return (list(system.num[0][0]), list(system.den[0][0])) == ([1, 0], [1])


def _only(found: dict[str, Any], where: str) -> Any:
    if len(found) > 1:
        raise InputError(
            f"{where} defines {', '.join(found)}. Name one, as in {where}:{next(iter(found))}."
        )
    return next(iter(found.values()))


def _as_controller(item: Any, where: str) -> type[Controller]:
    if isinstance(item, control.InputOutputSystem):
        return controller_from_system(item)
    if not (inspect.isclass(item) and issubclass(item, Controller)):
        raise InputError(
            f"{where} is not a controller. Give a subclass of splitbench.Controller (the class, "
            "not an instance), or a python-control system."
        )
    if missing := sorted(item.__abstractmethods__):
        raise InputError(f"{where} has no {missing[0]} method. Add one.")
    return item
