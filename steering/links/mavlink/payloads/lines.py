"""The lines of text that an instrument sends over a serial line, and the numbers in them."""

import re

from steering.links.mavlink.wire.ports import Port

_LONGEST = 1024  # bytes: a longer line is noise, as at a wrong baud rate
_NUMBER = rb"(?P<number>(?>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))"
# One number, with or without a label and a unit.
QUANTITY = re.compile(
    rb"(?:(?P<label>[A-Za-z]\w*)\s*[=:\s]\s*)?"
    + _NUMBER
    + rb"\s*(?P<unit>[A-Za-z%\x80-\xff][\w%/^\x80-\xff]*)?"
)


class Lines:
    def __init__(self, port: Port) -> None:
        self._port = port
        self._unfinished: bytes | None = None  # None within a line whose start was not seen

    def read(self) -> list[bytes]:
        """The whole lines that have come since the last call."""
        *lines, rest = re.split(rb"[\r\n]", (self._unfinished or b"") + self._port.read())
        if self._unfinished is None:
            if not lines:
                return []
            del lines[0]
        self._unfinished = rest if len(rest) <= _LONGEST else None
        return [line.strip(b" ") for line in lines if 0 < len(line) <= _LONGEST]


def column(line: bytes, number: int) -> float | None:
    """The number in a column, counted from 1; None if there is none.

    Semicolons part the columns if the line has any, or else tabs, commas or spaces, in that order.
    """
    separator = next((mark for mark in (b";", b"\t", b",") if mark in line), None)
    cells = line.split(separator)
    found = QUANTITY.fullmatch(cells[number - 1].strip(b' "')) if number <= len(cells) else None
    return float(found["number"]) if found else None


def labelled(line: bytes, label: str) -> float | None:
    """The number after a label, as in `CH4=2.1`, `CH4 2.1` or JSON; None if there is none."""
    name = rb"(?<![\w.])" + re.escape(label.encode())
    found = re.search(name + rb'"?\s*[=:\s]\s*"?' + _NUMBER + rb"(?P<rest>,\d)?", line)
    decimal_comma = found and found["rest"] and b"." not in found["number"]
    return float(found["number"]) if found and not decimal_comma else None
