"""The one place that turns a user's file into text."""

import codecs
import re
from pathlib import Path

from bench.errors import InputError

MAX_BYTES = 5_000_000  # of a case or a Python file

_UNICODE = ["ascii", "utf_8", "utf_16", "utf_32"]
_UNMARKED = ["cp1252", "latin_1", "utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]
# The library ranks by likeness to prose, by which a table's € reads better as â‚¬.
_RANKS = {"ascii": 0, "utf_8": 0, "cp1252": 1, "latin_1": 2}
_MOST_CHAOS = 3.5  # UTF-16 scores 4 in the wrong encoding, as every other character is NUL

_SIGNATURES = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF file",
    b"PAR1\x15": "a Parquet file",
    b"MATLAB 5.0 MAT-file": "a MATLAB file",
}
_NOT_CONTROL = bytes(byte for byte in range(256) if 0x09 <= byte <= 0x0D or byte > 0x19)
_LONE_RETURN = re.compile(rb"\r(?!\n)")
_SAVE_AS_TEXT = "Save or export it as plain text (CSV for a table)."


def read_text(path: Path, *, encoding: str | None = None, max_bytes: int = MAX_BYTES) -> str:
    """The file's text, without a byte-order mark and with a line feed ending each line."""
    return to_utf8(path, read_bytes(path, max_bytes), encoding).decode()


def read_bytes(path: Path, max_bytes: int) -> bytearray:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if path.stat().st_size <= max_bytes:
            with path.open("rb") as file:
                raw = bytearray(file.read(max_bytes + 1))  # a pipe has no size to check beforehand
            if len(raw) <= max_bytes:
                return raw
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check its name and folder.") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the path and its permissions, "
            "and close any program that holds the file."
        ) from None
    raise InputError(
        f"{path}: the file is larger than the limit of {max_bytes / 1e6:.3g} MB. "
        "Keep only the part that is needed."
    )


def to_utf8(path: Path, raw: bytearray, encoding: str | None) -> bytearray:
    """The text, with line feeds. This empties `raw`, so that a large file is not held twice."""
    for signature, kind in _SIGNATURES.items():
        if raw.startswith(signature):
            raise InputError(f"{path}: this is {kind}, not text. {_SAVE_AS_TEXT}")
    if raw.endswith(bytes(4)):  # loggers pad with NUL; up to three belong to the last character
        del raw[(len(raw.rstrip(b"\x00")) + 3) // 4 * 4 :]
    text = _decode(path, raw, encoding)
    raw.clear()
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")  # DOS programs end with Ctrl-Z
    data = text.encode(errors="replace")
    del text
    data = _with_line_feeds(data)
    if control := data.translate(None, _NOT_CONTROL):
        line = data.count(b"\n", 0, data.index(control[0])) + 1
        raise InputError(
            f"{path}, line {line}: the byte {control[0]:#04x} is binary data, not text. "
            f"{_SAVE_AS_TEXT}"
        )
    return bytearray(data)


def _decode(path: Path, raw: bytearray, encoding: str | None) -> str:
    from charset_normalizer import from_bytes

    try:
        others = [codecs.lookup(encoding).name] if encoding else _UNMARKED
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: the encoding '{encoding}' is unknown. "
            "Set encoding (--encoding) to a name such as utf-8, cp1252, cp1251 or shift_jis."
        ) from None
    matches = from_bytes(
        raw, cp_isolation=_UNICODE + others, threshold=_MOST_CHAOS, preemptive_behaviour=False
    )
    if not matches and encoding:
        raise InputError(
            f"{path}: this is not {encoding} text. Save the file as UTF-8, or set encoding "
            "(--encoding) to its code page."
        )
    if not matches:
        raise InputError(f"{path}: this is binary data, not text. {_SAVE_AS_TEXT}")
    found = [match for group in matches for match in (group, *group.submatch)]
    return str(min(found, key=lambda match: _RANKS.get(match.encoding, len(_RANKS))))


def _with_line_feeds(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    if not _LONE_RETURN.search(data):
        return data.translate(None, b"\r")  # several times faster than replacing
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
