"""Users' text: reading it however it was saved, and showing it without obeying it."""

import codecs
import re
from pathlib import Path

from steering.errors import InputError

# Characters that end a line, command a terminal, or turn round the text that follows them.
CONTROL = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\u2028-\\u202e\\u2066-\\u2069]")

_MARKS = [  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def printable(text: str) -> str:
    """Text with its control characters spelled as JSON does, but for newlines and tabs."""
    return CONTROL.sub(lambda c: c[0] if c[0] in "\n\t" else f"\\u{ord(c[0]):04x}", text)


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > limit else file.read(limit + 1)
            too_large = max(len(data), path.stat().st_size) > limit
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    if too_large:
        raise InputError(f"{path}: larger than the limit of {limit / 1e6:g} MB")
    return data


def read_text(path: Path, limit: int) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with plain newlines."""
    return checked_text(path, read_bytes(path, limit))


def checked_text(path: Path, data: bytes) -> str:
    """As `read_text`, for the content of `path` that is read already."""
    text = decode_text(data)
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text


def decode_text(data: bytes) -> str:
    """As `checked_text`, but anything passes for text."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = _mended(data)
    return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")


def is_unicode(data: bytes) -> bool:
    """Whether text can be decoded without guessing its code page."""
    try:
        return data.isascii() or bool(data.decode(_encoding(data)))
    except UnicodeDecodeError:
        return False


def _mended(data: bytes) -> str:
    """UTF-8 with a few stray Windows-1252 bytes, or else Windows-1252 throughout."""
    text = data.decode("utf-8", errors="replace")
    stray, accented = text.count("\ufffd"), len(text) - len(text.encode("ascii", errors="ignore"))
    if accented <= 2 * stray:
        return data.decode("cp1252", errors="replace")
    escaped = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return data.decode("utf-8", errors="surrogateescape").translate(escaped)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) > len(head) / 3:  # UTF-16 without a mark: every other byte is zero
        return "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return "utf-8"
