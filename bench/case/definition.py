"""A case's keys and values as one plain dictionary, with all that it extends merged in."""

# ruff: noqa: PTH110  (Path.exists raises on an overlong name)

import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import control
import numpy as np

from bench.case.builtin import builtin_cases
from bench.case.messages import as_number
from bench.case.provenance import changed_files
from bench.case.schema import FORMAT
from bench.case.toml_text import MAX_DEPTH, parse_toml, too_deep
from bench.case.user_code import split_reference
from bench.data.text import read_text
from bench.errors import InputError, suggest
from plants.dynamics.blocks import Block
from plants.dynamics.origin import poles_of
from reports.paths import anchored

Definition = dict[str, Any]

MAX_EXTENDS = 100
#: A signal's file may be one that pvlib ships.
PVLIB = "pvlib:"
#: The table in which `tune` records the digests of the files of the plant and the signals.
TUNED_ON = "tuned_on"
SIGNAL_KEYS = {
    "outputs": ("setpoint", "min", "max"),
    "disturbances": ("value",),
    "inputs": ("price",),
}
_SETTING_PATH = re.compile(r"(\.\.?|~|[A-Za-z]:)?[/\\][^\x00]+$")
# How many levels below each key are merged. Anything deeper is replaced whole.
_MERGED_LEVELS = {"controllers": 2, "tuning": 1, "uncertainty": 1, "tune": 1, "switching": 1}
_MERGED_LEVELS |= {"plant": 1} | dict.fromkeys(SIGNAL_KEYS, 2)


def locate(case: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """A built-in name goes before a file of the same name, such as a folder of results."""
    known = builtin_cases()
    if isinstance(case, str) and case in known:
        return known[case]
    path = _beside(case, folder)
    if not os.path.exists(path):
        raise InputError(
            f"'{case}' is neither a file nor a built-in case. "
            + ("Check the path." if path.suffix else suggest(str(case), known))
        )
    return path


def read_definition(path: Path, chain: list[Path]) -> Definition:
    """`chain` holds the files that led here, and gains this one and those that it extends."""
    text = read_text(path)
    if path.resolve() in chain:
        raise InputError(f"{path} extends itself. Remove one of the extends keys.")
    chain.append(path.resolve())
    if len(chain) > MAX_EXTENDS:
        raise _ChainError(
            f"{chain[0]}: extends leads through more than {MAX_EXTENDS} files, the limit. "
            "Merge some of them."
        )
    try:
        return complete(parse_toml(text), path, chain)
    except _ChainError:
        raise
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _ChainError(InputError):
    """It is not prefixed with each file on the way."""


def complete(given: Mapping[str, Any], file: Path, chain: list[Path]) -> Definition:
    """What `file` gives, with absolute paths, plain values for NumPy's, and no `extends`."""
    definition = plain_copy(given)
    version = as_number(definition.get("format"))
    if isinstance(version, int | float) and version > FORMAT:
        raise InputError(
            f"format = {version} is newer than this version of splitbench, which reads format "
            f"{FORMAT}. Upgrade splitbench."
        )
    for named in file_keys(definition):
        if named.role != "setting":
            named.point_to(_anchored(named.path, file, str(named.key)))
        elif named.path.startswith((".", "~")):
            path = anchored(named.path, file)
            named.point_to(path if os.path.exists(path) else named.path)
    _require_as_tuned(definition.pop(TUNED_ON, {}), file)
    if isinstance(parent := definition.get("extends"), str):
        del definition["extends"]
        inherited = read_definition(locate(_usable(parent, "extends"), file.parent), chain)
        for key in ("name", "description", "published"):
            inherited.pop(key, None)
        return merged_over(inherited, definition)
    return definition


def _require_as_tuned(digests: object, file: Path) -> None:
    if not isinstance(digests, dict):
        raise InputError(f"{TUNED_ON} = {digests!r} is not valid. Remove it: `tune` writes it.")
    for name, digest in digests.items():
        path = anchored(str(name), file)
        if os.path.exists(path) and changed_files({path: digest}):
            raise InputError(
                f"{name} has changed, and is not the file that these settings were tuned on, so "
                "their scores and their Ms no longer hold. Tune the original case again. To try "
                f"them on the changed file, delete its line under [{TUNED_ON}]."
            )


def merged_over(old: Definition, new: Mapping[str, Any]) -> Definition:
    return old | {k: _merged(old.get(k), v, _MERGED_LEVELS.get(k, 0)) for k, v in new.items()}


def _merged(old: Any, new: Any, levels: int) -> Any:
    if not (levels and isinstance(old, dict) and isinstance(new, dict)):
        return new
    if levels == 1 and "type" in new:
        return new  # a controller that states its type starts afresh
    merged = old | {
        key: _merged(old.get(key), value, max(levels - 1, key == "equipment"))
        for key, value in new.items()
    }
    # `false` in place of a table removes it.
    return {k: v for k, v in merged.items() if not (v is False and isinstance(old.get(k), dict))}


def _tables(parent: Any) -> Iterator[dict[str, Any]]:
    values = parent.values() if isinstance(parent, dict) else ()
    return (value for value in values if isinstance(value, dict))


class FileKey(NamedTuple):
    """A value of a definition that names a file."""

    holder: Any
    key: str | int
    #: A setting is the user's to interpret, and only looks like a path.
    role: Literal["signal", "plant", "controller", "validation", "setting"]
    path: str
    #: The `:name` of something in a Python file.
    suffix: str = ""

    def point_to(self, path: str) -> None:
        self.holder[self.key] = path + self.suffix


def named_files(definition: Definition) -> list[str]:
    """The data, code and validation case that a complete definition names."""
    return [
        named.path
        for named in file_keys(definition)
        if named.role != "setting" or _is_users_path(Path(named.path))
    ]


def _is_users_path(path: Path) -> bool:
    """A setting such as "/" or "/tmp" says nothing of the user."""
    return path.is_absolute() and len(path.parts) > 2 and os.path.exists(path)


def file_keys(definition: Definition) -> Iterator[FileKey]:
    signals = [
        table.get(key)
        for group, keys in SIGNAL_KEYS.items()
        for table in _tables(definition.get(group))
        for key in keys
    ]
    nameplates = (table.get("equipment") for table in _tables(definition.get("inputs")))
    signals += [table.get("available") for table in nameplates if isinstance(table, dict)]
    for signal in signals:
        file = signal.get("file") if isinstance(signal, dict) else None
        if isinstance(signal, dict) and isinstance(file, str) and not file.startswith(PVLIB):
            yield FileKey(signal, "file", "signal", file)
    for table in _tables(definition.get("controllers")):
        yield from _code_key(table, "type", "controller")
        yield from _setting_keys(table, skipped="type")
    if isinstance(plant := definition.get("plant"), dict):
        yield from _code_key(plant, "model", "plant")
        yield from _setting_keys(plant.get("parameters"))
        if isinstance(plant.get("fmu"), str):
            yield FileKey(plant, "fmu", "plant", plant["fmu"])
    tune = definition.get("tune")
    other = tune.get("validation") if isinstance(tune, dict) else None
    if isinstance(other, str) and other not in builtin_cases():
        yield FileKey(tune, "validation", "validation", other)


def _code_key(
    table: dict[str, Any], key: str, role: Literal["plant", "controller"]
) -> Iterator[FileKey]:
    if isinstance(table.get(key), str):
        where, name = split_reference(table[key])
        if where.endswith(".py"):
            yield FileKey(table, key, role, where, f":{name}" if name else "")


def _setting_keys(holder: object, skipped: str = "") -> Iterator[FileKey]:
    if isinstance(holder, dict | list):
        for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
            if not isinstance(value, str):
                yield from _setting_keys(value)
            elif key != skipped and _SETTING_PATH.match(value):
                yield FileKey(holder, key, "setting", value)


def _usable(name: str, key: str) -> str:
    r"""In double quotes, TOML takes the \t of "data\temp.csv" for a tab."""
    if re.search(r"[\x00-\x1f]", name):
        written = json.dumps(name, ensure_ascii=False)
        raise InputError(
            f"{key} = {written}: in double quotes a backslash starts an escape, so this is not "
            "the path that it seems. Write it with forward slashes, or in single quotes."
        )
    return name


def _anchored(name: str, file: Path, key: str) -> str:
    path = anchored(_usable(name, key), file)
    if "\\" in name and not os.path.exists(path):
        return anchored(name.replace("\\", "/"), file)  # written on Windows
    return path


def _beside(name: str | os.PathLike[str], folder: Path) -> Path:
    path = folder / os.path.expanduser(name)  # noqa: PTH111  (Path's raises on ~nobody)
    if "\\" in str(name) and not os.path.exists(path):
        return folder / str(name).replace("\\", "/")  # written on Windows
    return path


def plain_copy(value: Any, keys: tuple[Any, ...] = ()) -> Any:
    """Of its tables and lists only: a model in it may be large, or impossible to copy."""
    if len(keys) > MAX_DEPTH:
        raise too_deep(".".join(map(str, keys)))
    if "effect" in keys and isinstance(value, control.LTI):
        return effect_table(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain_copy(item, (*keys, key)) for key, item in value.items()}
    if isinstance(value, list | tuple):
        inner = (*keys, "[]")
        return [plain_copy(item, inner) for item in value]
    return value


def effect_table(system: control.LTI) -> dict[str, Any]:
    if not system.issiso() or system.isdtime(strict=True):
        raise InputError(
            "an effect must be a continuous system with one input and one output. Give a larger "
            "one as plant.model, and a discrete one in continuous time."
        )
    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise InputError("frequency response data cannot be simulated. Fit a model to it.")
    function = control.tf(system)
    num, den = function.num[0][0].tolist(), function.den[0][0].tolist()
    if isinstance(system, control.StateSpace) and system.nstates:
        # The conversion leaves rounding errors where an integrator makes a coefficient zero.
        integrators = np.count_nonzero(poles_of(Block.from_system(system, [0], [0]).A) == 0)
        if integrators < len(den):
            den[len(den) - integrators :] = [0.0] * integrators
    return {"num": num, "den": den}
