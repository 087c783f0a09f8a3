"""The one place that turns a user's file into text."""

import codecs
import re
from pathlib import Path

from bench.errors import InputError

MAX_BYTES = 100_000_000

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_SIGNATURES = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF file",
    b"PAR1\x15": "a Parquet file",
    b"MATLAB 5.0 MAT-file": "a MATLAB file",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
# Latin, Greek and Cyrillic letters, punctuation and symbols, or a run of Chinese or Japanese.
_LIKELY_UTF8 = re.compile(r"[\xa0-\u017f\u0391-\u045f\u2010-\u22ff]|[\u3040-\u9fff]{2}")
_STRAYS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_SAVE_AS_TEXT = "Save or export it as plain text (CSV for a table)."


def read_text(path: Path, *, encoding: str | None = None, max_bytes: int = MAX_BYTES) -> str:
    """The file's text, without a byte-order mark and with a line feed ending each line."""
    return read_text_and_guess(path, encoding=encoding, max_bytes=max_bytes)[0]


def read_text_and_guess(
    path: Path, *, encoding: str | None = None, max_bytes: int = MAX_BYTES
) -> tuple[str, bool]:
    """Like `read_text`, and whether Windows-1252 was assumed for want of any evidence."""
    raw = _read_bytes(path, max_bytes)
    for signature, kind in _SIGNATURES.items():
        if raw.startswith(signature):
            raise InputError(f"{path}: this is {kind}, not text. {_SAVE_AS_TEXT}")
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(raw)
    guessed = False
    if known:
        lenient = marked == "utf-8" and not encoding
        text = _with_stray_bytes(raw) if lenient else _decode(path, raw, known)
    else:
        try:
            text = raw.decode("utf-8")
        except UnicodeDecodeError:
            text, guessed = _without_known_encoding(raw), True
    # Loggers pad with NUL, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if found := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{path}, line {line}: the byte {ord(found[0]):#04x} is binary data, not text. "
            f"{_SAVE_AS_TEXT}"
        )
    return text, guessed


def _without_known_encoding(raw: bytes) -> str:
    """Windows-1252, unless it is UTF-8 into which a little of that was pasted."""
    text = raw.decode("utf-8", "surrogateescape")
    # Windows-1252 can look like UTF-8 by chance, as ß° does, but hardly ever like these letters.
    if _LIKELY_UTF8.search(text):
        return _with_stray_bytes(raw)
    return raw.decode("cp1252", errors="replace")


def _with_stray_bytes(raw: bytes) -> str:
    return raw.decode("utf-8", "surrogateescape").translate(_STRAYS)


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if path.stat().st_size <= max_bytes:
            with path.open("rb") as file:
                raw = file.read(max_bytes + 1)  # a pipe has no size to check beforehand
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


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of ASCII characters fall."""
    head = raw[:4096].rstrip(b"\x00")
    lanes = [head[offset::4] for offset in range(4)]
    mostly_zero = tuple(2 * lane.count(0) > len(lane) for lane in lanes)
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return patterns.get(mostly_zero)


def _decode(path: Path, raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the byte {raw[error.start]:#04x} is not valid {encoding}. "
            "Save the file as UTF-8, or set encoding (--encoding) to its code page."
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: the encoding '{encoding}' is unknown. "
            "Set encoding (--encoding) to a name such as utf-8, cp1252, cp1251 or shift_jis."
        ) from None
