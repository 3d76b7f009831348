"""A DXF drawing made ready for GDAL, which would draw its dimensions and drop its heights."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from steering.errors import InputError
from steering.files.maps.outlines import MAX_FEATURES

THICKNESS = "1040"  # a group code that GDAL hands on as it is

_UNITS = {"1": "in", "2": "ft", "4": "mm", "5": "cm", "6": "m", "10": "yd", "14": "dm", "21": "ft"}
_LETTERING = {
    "TEXT", "MTEXT", "ATTRIB", "ATTDEF", "DIMENSION", "ARC_DIMENSION", "LEADER", "MLEADER",
    "MULTILEADER", "TOLERANCE", "WIPEOUT", "IMAGE", "VIEWPORT", "ACAD_TABLE",
}  # fmt: skip
_UNREADABLE = {"3DSOLID", "BODY", "REGION", "SURFACE", "MESH", "ACAD_PROXY_ENTITY"}

Record = list[tuple[str, str]]  # group codes and values, from one code 0 to the next


def is_dxf(head: str) -> bool:
    return bool(re.match(r"\s*(999[ \t]*\n.*\n\s*)*0\s*\n\s*SECTION\s*\n", head))


def prepare(path: Path, text: str) -> tuple[str, str, list[str]]:
    """The drawing without lettering and dimensions, the unit that it names, and warnings."""
    records = list(_records(text))
    if not any(record[0] == ("0", "EOF") for record in records[-3:]):
        raise InputError(f"{path}: damaged or cut-off DXF: it does not end with EOF")
    kept = [_relabelled(record) for record in records if record[0][1] not in _LETTERING]
    _check_blocks(path, kept)
    unit = re.search(r"\$INSUNITS\s+70\s+(\d+)", text)
    lost = Counter(kind for record in kept if (kind := record[0][1]) in _UNREADABLE)
    lost["linked drawing"] = sum(r[0][1] == "BLOCK" and bool(dict(r).get("1")) for r in kept)
    warnings = [f"{kind} cannot be read, left out: {n}" for kind, n in lost.items() if n]
    plain = "".join(f"{code}\n{value}\n" for record in kept for code, value in record)
    # GDAL chooses a driver by marks in the text, and those that follow links all look for a "<".
    return plain.replace("<", "("), _UNITS.get(unit[1], "") if unit else "", warnings


def _records(text: str) -> Iterator[Record]:
    lines, record = iter(text.lstrip().split("\n")), Record()
    for code, value in zip(map(str.strip, lines), map(str.strip, lines), strict=False):
        if code == "0" and record:
            yield record
            record = []
        if code not in ("999", THICKNESS):
            record.append((code, value))
    yield record or [("0", "")]


def _relabelled(record: Record) -> Record:
    """With its thickness kept, and a block's name after its layer's: both tell what it is."""
    block = dict(record).get("2") if record[0][1] == "INSERT" else None
    record = [(THICKNESS if code == "39" else code, value) for code, value in record]
    return [
        (code, f"{value}/{block}" if block and code == "8" else value) for code, value in record
    ]


def _check_blocks(path: Path, records: list[Record]) -> None:
    """Blocks of blocks multiply: a small file can hold more shapes than any memory."""
    blocks: dict[str | None, list[Record]] = {None: []}
    name = None
    for record in records:
        if record[0][1] in ("BLOCK", "ENDBLK"):
            name = dict(record).get("2") if record[0][1] == "BLOCK" else None
        elif record[0][1] != "VERTEX":
            blocks.setdefault(name, []).append(record)

    @cache
    def count(name: str | None) -> float:
        inserts = [dict(record) for record in blocks.get(name, []) if record[0][1] == "INSERT"]
        return len(blocks.get(name, [])) + sum(
            count(one["2"]) * max(int(one.get("70", 1)), 1) * max(int(one.get("71", 1)), 1)
            for one in inserts
        )

    try:
        shapes = count(None)
    except (KeyError, RecursionError, ValueError):
        raise InputError(f"{path}: damaged DXF: a block is misnamed or holds itself") from None
    if shapes > MAX_FEATURES:
        raise InputError(f"{path}: more than {MAX_FEATURES:,} shapes. Export the buildings alone")
