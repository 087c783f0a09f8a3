"""A case's keys and values as one plain dictionary, with all that it extends merged in."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import control
import numpy as np

from bench.casefile.builtin import builtin_cases
from bench.casefile.schema import FORMAT
from bench.casefile.user_code import split_reference
from bench.data.text import read_text
from bench.errors import InputError, suggest

Definition = dict[str, Any]

MAX_BYTES = 5_000_000
#: A signal's file may be one that pvlib ships.
PVLIB = "pvlib:"
SIGNAL_KEYS = {"outputs": "setpoint", "disturbances": "value", "inputs": "price"}
# How many levels below each key are merged. Anything deeper is replaced whole.
_MERGED_LEVELS = {"controllers": 2, "tuning": 1, "uncertainty": 1, "tune": 1, "switching": 1}
_MERGED_LEVELS |= {"plant": 1} | dict.fromkeys(SIGNAL_KEYS, 2)


def locate(case: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """A built-in name goes before a file of the same name, such as a folder of results."""
    known = builtin_cases()
    if isinstance(case, str) and case in known:
        return known[case]
    path = folder / Path(case).expanduser()
    if not os.path.exists(path):  # noqa: PTH110  (Path.exists raises on an overlong name)
        raise InputError(
            f"'{case}' is neither a file nor a built-in case. "
            + ("Check the path." if path.suffix else suggest(str(case), known))
        )
    return path


def read_definition(path: Path, chain: tuple[Path, ...] = ()) -> Definition:
    if path.resolve() in chain:
        raise InputError(f"{path} extends itself. Remove one of the extends keys.")
    text = read_text(path, max_bytes=MAX_BYTES)
    try:
        given = _parse(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = f" in `{text.split(chr(10))[int(line[1]) - 1].strip()[:80]}`" if line else ""
        raise InputError(
            f"{path}: this is not valid TOML: {error}{shown}. Put text in straight quotes, write "
            "numbers like 0.5, give each key once, and write paths with forward slashes."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path}: a value is too long or too deeply nested. Simplify it."
        ) from None
    try:
        return complete(given, path.parent, (*chain, path.resolve()))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> Definition:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a web page or a word processor.
        return tomllib.loads(text.translate(str.maketrans("\u00a0“”‘’−", " \"\"''-")))


def complete(given: Mapping[str, Any], folder: Path, chain: tuple[Path, ...] = ()) -> Definition:
    """A copy with absolute paths, plain values in place of NumPy's, and no `extends`."""
    definition = _plain(given)
    version = definition.get("format")
    if isinstance(version, int | float) and version > FORMAT:
        raise InputError(
            f"format = {version} is newer than this version of splitbench, which reads format "
            f"{FORMAT}. Upgrade splitbench."
        )
    _anchor_paths(definition, folder)
    if isinstance(parent := definition.get("extends"), str):
        del definition["extends"]
        inherited = read_definition(locate(parent, folder), chain)
        for key in ("name", "description", "published"):
            inherited.pop(key, None)
        return merged_over(inherited, definition)
    return definition


def merged_over(old: Definition, new: Mapping[str, Any]) -> Definition:
    return old | {k: _merged(old.get(k), v, _MERGED_LEVELS.get(k, 0)) for k, v in new.items()}


def _merged(old: Any, new: Any, levels: int) -> Any:
    if not (levels and isinstance(old, dict) and isinstance(new, dict)):
        return new
    if levels == 1 and "type" in new:
        return new  # a controller that states its type starts afresh
    merged = old | {key: _merged(old.get(key), value, levels - 1) for key, value in new.items()}
    # `false` in place of a table removes it.
    return {k: v for k, v in merged.items() if not (v is False and isinstance(old.get(k), dict))}


def _tables(parent: Any) -> Iterator[dict[str, Any]]:
    values = parent.values() if isinstance(parent, dict) else ()
    return (value for value in values if isinstance(value, dict))


def _anchor_paths(definition: Definition, folder: Path) -> None:
    def anchored(name: str) -> str:
        path = folder / Path(name).expanduser()
        if "\\" in name and not os.path.exists(path):  # noqa: PTH110
            path = folder / name.replace("\\", "/")  # written on Windows
        return os.path.abspath(path)  # noqa: PTH100  (links stay as they are written)

    for group, key in SIGNAL_KEYS.items():
        for table in _tables(definition.get(group)):
            signal = table.get(key)
            file = signal.get("file") if isinstance(signal, dict) else None
            if isinstance(signal, dict) and isinstance(file, str) and not file.startswith(PVLIB):
                signal["file"] = anchored(file)
    code: list[Any] = [(table, "type") for table in _tables(definition.get("controllers"))]
    for holder, key in [*code, (definition.get("plant"), "model")]:
        if isinstance(holder, dict) and isinstance(holder.get(key), str):
            where, name = split_reference(holder[key])
            if where.endswith(".py"):
                holder[key] = anchored(where) + (f":{name}" if name else "")
    tune = definition.get("tune")
    other = tune.get("validation") if isinstance(tune, dict) else None
    if isinstance(other, str) and other not in builtin_cases():
        definition["tune"]["validation"] = anchored(other)


def _plain(value: Any, effect: bool = False) -> Any:
    if effect and isinstance(value, control.LTI):
        return effect_table(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item, effect or key == "effect") for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def effect_table(system: control.LTI) -> dict[str, Any]:
    if not system.issiso() or system.isdtime(strict=True):
        raise InputError(
            "an effect must be a continuous system with one input and one output. Give a larger "
            "one as plant.model, and a discrete one in continuous time."
        )
    function = control.tf(system)
    return {"num": function.num[0][0].tolist(), "den": function.den[0][0].tolist()}
