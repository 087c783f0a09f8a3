"""What an FMU says of itself, matched to a case's variables."""

import copy
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from plants.errors import ModelError
from plants.fmu.archive import DESCRIPTION, Archive
from plants.spelling import did_you_mean
from plants.variables import Variables

if TYPE_CHECKING:
    from fmpy.model_description import InterfaceType, ModelDescription, ModelVariable, Unknown

EXCHANGE, CO_SIMULATION = "model-exchange", "co-simulation"
MOST_LISTED = 30
_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_REALS = ("Real", "Float64")


class StartValue(NamedTuple):
    """`kind` ends the name of FMPy's setter."""

    kind: str
    reference: int
    value: object


class Fmu:
    """Plain values, which can travel to a worker.

    `names` maps the case's names to the FMU's, and `seconds` is the case's unit of time.
    """

    def __init__(
        self,
        path: Path,
        variables: Variables,
        names: Mapping[str, str],
        parameters: Mapping[str, object],
        seconds: float,
        interface: str | None = None,
    ) -> None:
        self.archive, self.variables, self.name = Archive(path), variables, path.name
        described = _read(self.archive)
        self.version, self.token = int(described.fmiVersion[0]), described.guid
        self.interface, kind = self._choose(described, interface)
        self.exchange, self.identifier = self.interface == EXCHANGE, kind.modelIdentifier
        self.library = _library(self.version, self.identifier)
        #: Whether all calls of a run must be equally long, and of what they must be a multiple.
        self.own_step = float(getattr(kind, "fixedInternalStepSize", None) or 0.0)
        self.rigid = not self.exchange and (
            bool(self.own_step) or not kind.canHandleVariableCommunicationStepSize
        )
        self.start_time = float(getattr(described.defaultExperiment, "startTime", None) or 0.0)
        self.n_states = _count(described.derivatives) * self.exchange
        self.n_indicators = self.exchange * (
            _count(described.eventIndicators) or described.numberOfEventIndicators
        )

        declared = {v.name: v for v in described.modelVariables}
        declared |= {
            alias.name: v for v in declared.values() for alias in getattr(v, "aliases", ())
        }
        clocks = (_unit(v) for v in declared.values() if v.causality == "independent")
        clock = next(clocks, "") or "s"
        if clock not in _SECONDS:
            raise ModelError(f"{self.name} counts time in '{clock}'. Export it with seconds.")
        #: The FMU's units of time in one of the case's.
        self.pace = seconds / _SECONDS[clock]

        fed = [self._signal(declared, name, names, "input") for name in variables.source_names]
        read = [self._signal(declared, y.name, names, "output") for y in variables.outputs]
        self.sources = [int(v.valueReference) for v in fed]
        self.outputs = [int(v.valueReference) for v in read]
        for name, v in zip(variables.source_names, fed, strict=True):
            if self.sources.count(v.valueReference) > 1:
                raise ModelError(
                    f"{name} and another source both feed '{v.name}'. Give each an input of its "
                    "own in plant.variables."
                )
        #: Whether an input may only change at an event.
        self.discrete_inputs = any(v.variability == "discrete" for v in fed)
        self.settings = [self._start_value(declared, fed, *item) for item in parameters.items()]
        given = [*fed, *(declared[name] for name in parameters)]
        self.unfed = [
            v.name for v in described.modelVariables if v.causality == "input" and v not in given
        ]
        units = [u.unit for u in variables.inputs] + [d.unit for d in variables.disturbances]
        units += [y.unit for y in variables.outputs]
        signals = [*variables.source_names, *(y.name for y in variables.outputs)]
        #: The signals whose unit is not the FMU's, with both units.
        self.other_units = [
            (name, unit, _unit(v))
            for name, unit, v in zip(signals, units, [*fed, *read], strict=True)
            if unit and _unit(v) and _folded(unit) != _folded(_unit(v))
        ]

    def unpacked(self) -> Self:
        """A copy that is quick to send to a process on this machine."""
        other = copy.copy(self)
        other.archive = self.archive.unpacked()
        return other

    def _choose(
        self, described: "ModelDescription", wanted: str | None
    ) -> tuple[str, "InterfaceType"]:
        """Model exchange comes first: its accuracy is in our hands, and it can be linearised."""
        import fmpy

        kinds = {EXCHANGE: described.modelExchange, CO_SIMULATION: described.coSimulation}
        offered = {name: kind for name, kind in kinds.items() if kind and wanted in (None, name)}
        if not offered:
            raise ModelError(
                f"{self.name} does not offer {wanted or ' or '.join(kinds)}. Export it for that."
            )
        folder = self.archive.folder
        for name, kind in offered.items():
            if not re.fullmatch(r"\w[\w.-]*", kind.modelIdentifier or ""):
                raise ModelError(f"{self.name} has no valid modelIdentifier. Export it again.")
            if (folder / (library := _library(self.version, kind.modelIdentifier))).is_file():
                return name, kind
        others = sorted({file.parent.name for file in folder.glob("binaries/*/*")})
        others = [name for name in others if name != library.parent.name]
        compiling = (
            ", or compile its sources with `fmpy compile`" if (folder / "sources").is_dir() else ""
        )
        raise ModelError(
            f"{self.name} has no binary for this platform, {fmpy.platform_tuple}: "
            f"{library.as_posix()} is missing. It has binaries for {', '.join(others) or 'none'}. "
            f"Export it for {library.parent.name}{compiling}."
        )

    def _signal(
        self,
        declared: dict[str, "ModelVariable"],
        ours: str,
        names: Mapping[str, str],
        causality: str,
    ) -> "ModelVariable":
        """An output may be any variable, also one that the FMU calls local."""
        name = names.get(ours, ours)
        usual = [key for key, v in declared.items() if v.causality == causality]
        allowed = usual if causality == "input" else list(declared)
        if name not in allowed:
            raise ModelError(
                f"{self.name} has no {causality} '{name}'. {_choices(name, usual, allowed)} Name "
                f'the one for {ours} as plant.variables.{ours} = "NAME".'
            )
        if declared[name].type not in _REALS or _size(declared[name]) != 1:
            what = "an array" if _size(declared[name]) != 1 else f"of type {declared[name].type}"
            raise ModelError(
                f"'{name}' in {self.name} is {what}. Export it as one real number of 64 bits."
            )
        return declared[name]

    def _start_value(
        self,
        declared: dict[str, "ModelVariable"],
        fed: list["ModelVariable"],
        name: str,
        value: object,
    ) -> StartValue:
        allowed = [
            key
            for key, v in declared.items()
            if v.start is not None and v.variability != "constant" and _size(v) == 1
            if v.causality != "structuralParameter" and v not in fed
        ]
        if name not in allowed:
            quotes = " Put a name with dots in quotes." if isinstance(value, dict) else ""
            raise ModelError(
                f"{self.name} has no parameter or start value '{name}' that can be set. "
                f"{_choices(name, allowed, allowed)}{quotes}"
            )
        kind = declared[name].type
        kind = {2: "Integer", 3: "Int64"}[self.version] if kind == "Enumeration" else kind
        if kind in (*_REALS, "Float32"):
            fits = (type(value) is int or type(value) is float) and math.isfinite(value)
            wanted = "a number"
        elif "Int" in kind:
            bits, signed = int(re.sub(r"\D", "", kind) or 32), not kind.startswith("U")
            low, high = -signed << bits - 1, (1 << bits - signed) - 1
            fits = type(value) is int and low <= value <= high
            wanted = f"a whole number from {low} to {high}"
        else:
            fits = type(value) is {"Boolean": bool, "String": str}.get(kind)
            wanted = "true or false" if kind == "Boolean" else f"a {kind}"
        if not fits:
            raise ModelError(f"parameters.{name} = {value!r} does not fit. Give {wanted}.")
        return StartValue(kind, int(declared[name].valueReference), value)


def _read(archive: Archive) -> "ModelDescription":
    try:
        import fmpy
    except ImportError:
        raise ModelError('an FMU needs FMPy. Run: pip install "splitbench[fmu]"') from None
    folder = archive.folder
    other = re.search(
        rb"""fmiVersion\s*=\s*["']([014-9][\d.]*)""", (folder / DESCRIPTION).read_bytes()
    )
    if other:
        raise ModelError(f"{archive.name} follows FMI {other[1].decode()}. Export FMI 2 or 3.")
    try:
        # Many FMUs that run well break a rule of the schema.
        described = fmpy.read_model_description(str(folder), validate=False)
    except Exception as error:
        cause = str(error).replace(str(folder), archive.name)
        raise ModelError(
            f"the {DESCRIPTION} of {archive.name} cannot be read: {cause}. Export the FMU again."
        ) from None
    if not described.guid:
        raise ModelError(f"{archive.name} has no GUID or instantiation token. Export it again.")
    return described


def _library(version: int, identifier: str) -> Path:
    import fmpy

    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    return Path("binaries", platform, identifier + fmpy.sharedLibraryExtension)


def _choices(name: str, listed: list[str], allowed: list[str]) -> str:
    more = f", and {len(listed) - MOST_LISTED} more" if len(listed) > MOST_LISTED else ""
    hint = did_you_mean(name, allowed)
    return f"{hint}It has: {', '.join(listed[:MOST_LISTED]) or 'none'}{more}."


def _size(variable: "ModelVariable") -> int:
    return math.prod(variable.shape or ())


def _count(unknowns: list["Unknown"]) -> int:
    return sum(_size(unknown.variable) for unknown in unknowns)


def _unit(variable: "ModelVariable") -> str:
    return variable.unit or getattr(variable.declaredType, "unit", None) or ""


def _folded(unit: str) -> str:
    """°C is Modelica's degC, and m³/s its m3/s."""
    return re.sub(r"deg|[°^·*. ]", "", unit).translate(str.maketrans("²³", "23"))
