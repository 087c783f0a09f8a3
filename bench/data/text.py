"""The one place that turns a user's file into text."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from bench.errors import InputError

MAX_BYTES = 100_000_000
_BLOCK = 1 << 22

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
_NOT_CONTROL = bytes(byte for byte in range(256) if 0x09 <= byte <= 0x0D or byte > 0x19)
# Latin, Greek and Cyrillic letters, punctuation and symbols, or a run of Chinese or Japanese.
_LIKELY_UTF8 = re.compile(r"[\xa0-\u017f\u0391-\u045f\u2010-\u22ff]|[\u3040-\u9fff]{2}")
_LONE_RETURN = re.compile(rb"\r(?!\n)")
_STRAY = re.compile("[\udc80-\udcff]")
_STRAYS_AS_WINDOWS = "splitbench-strays"
_SAVE_AS_TEXT = "Save or export it as plain text (CSV for a table)."


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAYS_AS_WINDOWS, _as_windows)


def read_text(path: Path, *, encoding: str | None = None, max_bytes: int = MAX_BYTES) -> str:
    """The file's text, without a byte-order mark and with a line feed ending each line."""
    return to_utf8(path, read_blocks(path, max_bytes), encoding)[0].decode()


def read_blocks(path: Path, max_bytes: int) -> list[bytes]:
    """The file in pieces, so that a large one can be converted without being held twice."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if path.stat().st_size <= max_bytes:
            blocks, size = [], 0  # a pipe has no size to check beforehand
            with path.open("rb") as file:
                while size <= max_bytes and (block := file.read(_BLOCK)):
                    blocks.append(block)
                    size += len(block)
            if size <= max_bytes:
                return blocks or [b""]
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


def to_utf8(path: Path, blocks: list[bytes], encoding: str | None) -> tuple[bytearray, bool]:
    """The text, and whether its encoding was a guess. This uses the blocks up."""
    for signature, kind in _SIGNATURES.items():
        if blocks[0].startswith(signature):
            raise InputError(f"{path}: this is {kind}, not text. {_SAVE_AS_TEXT}")
    name, errors, guessed = _choose_encoding(blocks, encoding)
    data, tail = bytearray(), ""
    try:
        b"a".decode(name, "ignore")  # refuses codecs such as hex, which give no text
        decoder = codecs.getincrementaldecoder(name)(errors)
        while blocks:
            text = tail + decoder.decode(blocks.pop(0), final=not blocks).replace("\ufeff", "")
            # Loggers pad with NUL, DOS programs end with Ctrl-Z, and a block may end within CR LF.
            body = text.rstrip("\x00\x1a\r" if blocks else "\x00\x1a")
            tail = text[len(body) :][-8:]
            data += (block := _with_line_feeds(body.encode(errors="replace")))
            if control := block.translate(None, _NOT_CONTROL):
                break
    except UnicodeDecodeError as error:
        line = data.count(b"\n") + error.object.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the byte {error.object[error.start]:#04x} is not valid {name}. "
            "Save the file as UTF-8, or set encoding (--encoding) to its code page."
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: the encoding '{name}' is unknown. "
            "Set encoding (--encoding) to a name such as utf-8, cp1252, cp1251 or shift_jis."
        ) from None
    if control:
        line = data.count(b"\n", 0, data.index(control[0])) + 1
        raise InputError(
            f"{path}, line {line}: the byte {control[0]:#04x} is binary data, not text. "
            f"{_SAVE_AS_TEXT}"
        )
    return data, guessed


def _with_line_feeds(block: bytes) -> bytes:
    if b"\r" not in block:
        return block
    if not _LONE_RETURN.search(block):
        return block.translate(None, b"\r")  # several times faster than replacing
    return block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _choose_encoding(blocks: list[bytes], given: str | None) -> tuple[str, str, bool]:
    """The codec, what it does with a byte that it lacks, and whether it is a guess."""
    head = blocks[0]
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)
    if marked == "utf-8" and not given:
        return marked, _STRAYS_AS_WINDOWS, False
    if known := marked or given or _wide_encoding(head):
        return known, "strict", False
    if all(map(bytes.isascii, blocks)) or not any(map(_STRAY.search, _as_utf8(blocks))):
        return "utf-8", _STRAYS_AS_WINDOWS, False
    # Windows-1252 can look like UTF-8 by chance, as ß° does, but hardly ever like these letters.
    if any(map(_LIKELY_UTF8.search, _as_utf8(blocks))):
        return "utf-8", _STRAYS_AS_WINDOWS, True
    return "cp1252", "replace", True


def _as_utf8(blocks: list[bytes]) -> Iterator[str]:
    """The blocks that are not plain ASCII, with a surrogate for each byte that is not UTF-8."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    for index, block in enumerate(blocks, 1):
        text = decoder.decode(block, final=index == len(blocks))
        if not text.isascii():
            yield text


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
