"""`export`: who can be exported, and the files that it gives."""

from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

from bench.case.case import Case, CaseSource, Controllers, load_case, with_entrants
from bench.case.entrants import Entrant
from bench.case.entry import Entry, design
from bench.errors import InputError, suggest
from bench.studies.checkpoints import Folder
from bench.studies.output import input_files, overwriting_refused, require_folder
from bench.tools.export.frame import NO_LAW, Frame
from bench.tools.export.languages.c import C
from bench.tools.export.languages.plcopen import BeremizXML, PLCopenXML
from bench.tools.export.languages.structured_text import StructuredText
from bench.tools.export.names import Identifiers, stem
from bench.tools.export.predictive import PredictiveFrame
from bench.tools.export.program import Program
from bench.tools.export.translation.code import Role
from bench.tools.export.translation.source import Untranslatable
from bench.tools.export.vectors import MOST_SAMPLES, vectors
from bench.tools.sheet.sheet import warnings_of
from controllers.core.compiled import CompiledController
from reports.manifest import Destination
from reports.paths import without_folders

_FORMATS = {"st": StructuredText, "c": C, "plcopen-xml": PLCopenXML, "beremiz-xml": BeremizXML}
_ENDINGS = {"st": (".st",), "c": (".c", ".h"), "plcopen-xml": (".xml",), "beremiz-xml": (".xml",)}
_KEPT = set(Role) - {Role.CONSTANT, Role.TEMPORARY}


def export(
    case: CaseSource,
    *,
    controllers: Controllers = (),
    only: Iterable[str] | None = None,
    format: str = "st",
    out: Folder = None,
    bits: int = 64,
    wired: bool = False,
) -> dict[str, Any]:
    """Translate a case's controllers into code for a PLC or a C compiler, with test vectors.

    Returns:
        files: The text of each file, by its name. They are also written to `out`, if it is given.
        warnings: What whoever commissions the code must know, and which controllers were left out.
    """
    if format not in _FORMATS:
        raise InputError(f"--format {format} is not valid. {suggest(str(format), _FORMATS)}")
    if bits not in (32, 64):
        raise InputError(f"--bits {bits} is not valid. Give 32 or 64.")
    if wired and format == "c":
        raise InputError(
            "--wired does nothing in C, where a program can write every field. Leave it out."
        )
    whole = load_case(case)
    (loaded,) = with_entrants([whole], controllers, only)
    files, names = dict[str, str](), _names([*whole.entrants, *loaded.entrants])
    # Each that the user named must be exported.
    named = [
        entrant for entrant in loaded.entrants if only is not None or entrant not in whole.entrants
    ]
    frames, warnings = _frames(loaded, names, format, bits, {entrant.label for entrant in named})
    destination = Destination(Path(out or ""), f"the case {loaded.name}", input_files([loaded]))
    if out is not None:  # before the simulations that give the vectors
        require_folder(out)
        with overwriting_refused():
            destination.require_free(
                f"{frame.code.name}{ending}"
                for frame in frames
                for ending in (*_ENDINGS[format], "-vectors.csv")
            )
    for frame in frames:
        table, cautions = _checked_vectors(loaded, frame)
        frame.code.about = without_folders(_about(loaded, frame, cautions))
        printer = C(frame.code) if format == "c" else _FORMATS[format](frame.code, wired)
        files |= printer.files() | {f"{frame.code.name}-vectors.csv": table}
        warnings += cautions
    if out is not None:
        with overwriting_refused():
            destination.write(files)
    return {"files": files, "warnings": without_folders([*dict.fromkeys(warnings)])}


def _names(entrants: list[Entrant]) -> dict[str, str]:
    """Of all, so that a controller's name is the same whichever are exported."""
    taken = Identifiers("SP", "PV", "MANUAL", "STATUS")
    labels = dict.fromkeys(entrant.label for entrant in entrants)
    return {label: taken.new(stem(label, "controller")) for label in labels}


def frame_of(case: Case, entry: Entry, name: str, bits: int = 64) -> Frame:
    """Raises Untranslatable."""
    return _frame_type(type(entry.controller))(Program(name, bits), case, entry)


def _frame_type(kind: type) -> type[Frame]:
    if vars(kind).get("exports_plan"):
        return PredictiveFrame
    if issubclass(kind, CompiledController):
        return Frame
    raise Untranslatable(NO_LAW)


def _frames(
    case: Case, names: dict[str, str], format: str, bits: int, needed: set[str]
) -> tuple[list[Frame], list[str]]:
    """Of those that can be exported, and why the others cannot."""
    frames, left_out = [], {}
    for entrant in case.entrants:
        label, kind = entrant.label, entrant.controller
        try:
            if kind and _frame_type(kind).only_as_c and format != "c":
                raise Untranslatable("it can be written only as C. Give --format c")
            entry = design(case, entrant)
            if entry.failure:
                left_out[label] = f"{label} cannot be designed: {entry.failure.message}"
            else:
                frames.append(frame_of(case, entry, names[label], bits))
        except Untranslatable as error:
            left_out[label] = f"{label} cannot be exported, because {error}."
    if not frames or needed & left_out.keys():
        reasons = (text for label, text in left_out.items() if label in needed or not frames)
        raise InputError(without_folders(f"{case.origin}: {' '.join(reasons)}"))
    return frames, list(left_out.values())


def _checked_vectors(case: Case, frame: Frame) -> tuple[str, list[str]]:
    """The table of vectors, and what whoever commissions the code must be told."""
    table, warnings = vectors(case, frame), warnings_of(case, frame.entry)
    if frame.resumes_blindly:
        warnings.append(
            f"{frame.entry.entrant.label} has no `resume`, so its state is stale after manual mode "
            "or a bad signal. The first outputs are no bump, but a derivative or a filter can kick "
            "in the samples after them. Define `resume` to start those again."
        )
    for index, (low, high) in frame.ranges.items():
        readings = table["PV" if "PV" in table else f"PV[{index}]"]
        if not readings.between(low.value, high.value).all():
            warnings.append(
                f"Under {frame.entry.entrant.label}, {frame.outputs[index].name} leaves its "
                "transmitter's range. The code then holds its outputs, which the simulation does "
                f"not. To follow the vectors, widen {low.wish} and {high.wish}."
            )
    return table.to_csv(index=False, lineterminator="\n"), warnings


def _about(case: Case, frame: Frame, warnings: list[str]) -> list[str]:
    entrant, unit = frame.entry.entrant, case.table.time_unit
    period = frame.entry.steps_per_sample * case.experiment.step
    seconds = f", which is {period * case.experiment.hours_per_time_unit * 3600:.12g} s"
    carries = (
        "A sum that must not stall has a carry, which keeps what rounding drops (Kahan's method)."
    )
    kept, constant = (frame.code.size(*roles) for roles in (_KEPT, [Role.CONSTANT]))
    memory = (
        f"Its state takes at most {8 * kept:,} bytes, so do not put it on a small stack. Its "
        f"constants take at most {8 * constant:,}."
    )
    return [
        f"The controller {entrant.label} ({entrant.type}) of the case {case.name}, from "
        f"splitbench {metadata.version('splitbench')}. Review it, and test it on the target: "
        f"{frame.code.name}-vectors.csv has the simulation's samples from rest, up to "
        f"{MOST_SAMPLES:,}.",
        f"Call it once every {period:.12g} {unit}{'' if unit == 's' else seconds}.",
        "To start from where the plant is, put the inputs' present values in the MAN_ variables "
        "and call it with MANUAL true. Then make MANUAL false: the outputs go on from there.",
        *frame.about,
        *([memory] if kept + constant > 1000 else []),
        *([carries] if frame.code.bits == 32 else []),
        *(f"WARNING: {text}" for text in warnings),
    ]
