"""A wind rose as people tabulate it: directions by classes of speed, or a row for each class."""

import re
from collections.abc import Callable, Iterator
from itertools import filterfalse
from pathlib import Path
from typing import NamedTuple, TypeAlias

from steering.errors import InputError
from steering.files.tables.layout import SEPARATORS, split_cells
from steering.files.tables.roles import squeeze
from steering.files.tables.rose_classes import (
    CALM,
    MAX_CLASSES,
    NUMBER,
    Classes,
    Entry,
    classes_of,
    plain_cell,
    sector_in,
    speeds_in,
    unit_in,
    units_in,
)
from steering.files.tables.sheets import read_sheets
from steering.mission.column_keys import ColumnKeys

# These limits are judgements, well above real use.
_MAX_CHARACTERS, _LONGEST_LINE = 2_000_000, 20_000
_HEAD = 100  # the header is among this many first lines

_SUM = re.compile(
    r"\W*(?:(?:sub|grand|row)?\W?totals?|sum(?:me)?|all|gesamt|mean|average|missing)(?![a-z])"
)
_SKIPPED_COLUMN = re.compile(rf"{_SUM.pattern}|(?:notes?|comments?|remarks?)$")
_ROLES = {  # a header has the first that fits
    "speed": re.compile(r"speed|velocity|geschw|^(?:ws|wspd|u)(?:$|m|k|class|bin)"),
    "frequency": re.compile(
        r"freq|percent|pct|prob|count|share|hours|fraction|weight|haufig|^[nf]$"
    ),
    "direction": re.compile(r"dir|sector|from|bearing|richtung|^wd|^deg"),
}
_EXPECTED = (
    "A wind rose has a column of directions and classes of speed, such as 2-4 m/s, "
    "along its header; or the columns direction, speed and frequency. Measured winds have the "
    "columns time, wind_speed and wind_from_deg"
)


_Row: TypeAlias = tuple[str, list[str]]  # where it is, and its cells
_Reader: TypeAlias = Callable[[_Row, list[_Row]], Iterator[Entry]]


class _Layout(NamedTuple):
    header_line: int  # from 0
    separator: str
    lead: int  # the column that is moved to the front, so that the directions come first
    read: _Reader


def read_classes(path: Path, keys: ColumnKeys) -> tuple[Classes, list[str]]:
    """Of a workbook, from the first sheet that has a rose. Also returns what had to be assumed."""
    sheets = read_sheets(path, ColumnKeys(encoding=keys.encoding), companion=True).texts
    for name, text in sheets.items():
        lines = text[:_MAX_CHARACTERS].split("\n")
        if not (found := _find_header(lines)):
            continue
        too_long = len(text) > _MAX_CHARACTERS or len(lines) > MAX_CLASSES
        if too_long or max(map(len, lines)) > _LONGEST_LINE:
            raise InputError(f"{path}: larger than the limit of {MAX_CLASSES:,} classes of wind")
        entries, unit = _entries(path, lines, found)
        _check_degrees(entries, path)
        classes, notes = classes_of(entries, str(path), unit, keys.decimal)
        if len(sheets) > 1:
            notes.append(f"of {path.name}, the sheet {name!r} was read")
        return classes, notes
    raise InputError(f"{path}: {'holds no winds' if sheets else 'the file is empty'}. {_EXPECTED}")


def _entries(path: Path, lines: list[str], layout: _Layout) -> tuple[list[Entry], float | None]:
    """The classes of the table, and its unit of speed in m/s."""
    first = layout.header_line
    rows = [
        (f"{path}, line {number}", _moved_to_front(_cells(line, layout.separator), layout.lead))
        for number, line in enumerate(lines, 1)
    ]
    header = rows[first][1]
    body = [row for row in rows[first + 1 :] if "".join(row[1]).strip("-") and row[1] != header]
    below = " ".join(body[0][1]) if body else ""
    units = body.pop(0)[1] if unit_in(below) and not re.search(r"\d", below) else []
    calms = [row for row in rows[:first] + body if _is_calm(row[1])]
    remarks = lines[:first] + [" ".join(cells) for _, cells in body if _is_remark(cells)]
    body = [row for row in body if not _is_calm(row[1]) and not _is_remark(row[1])]
    entries = [*layout.read(rows[first], body), *_calms(calms, layout.read is _long, header)]
    labels = dict.fromkeys([*header, *units, *(entry.speed for entry in entries)])
    # The limit of a calm is often in a unit of its own.
    unit = unit_in(" ".join(filterfalse(CALM.match, labels)))
    return entries, unit or _only_unit([*remarks, *filter(CALM.match, labels)], path)


def _cells(line: str, separator: str) -> list[str]:
    return [plain_cell(cell) for cell in split_cells(line, separator)]


def _is_calm(cells: list[str]) -> bool:
    return bool(CALM.match(next(filter(None, cells), "")))


def _is_remark(cells: list[str]) -> bool:
    """A comment, a sum, or a line of text."""
    first, *rest = [cell for cell in cells if cell] or [""]
    if first.startswith(("#", "//", "```")) or _SUM.match(first):
        return True
    return not rest and not sector_in(first) and not re.match(r"\d", first)


def _find_header(lines: list[str]) -> _Layout | None:
    for number, line in enumerate(lines[:_HEAD]):
        for separator in (s for s in SEPARATORS if s in line and len(line) < _LONGEST_LINE):
            cells = _cells(line, separator)
            below = [_cells(text, separator) for text in lines[number + 1 : number + 12]]
            below = [row for row in below if len(row) > 1 and any(row)]
            for lead in (0, *_columns(cells).get("direction", [])[:1]):
                header, *rows = (_moved_to_front(row, lead) for row in (cells, *below))
                if read := _reader(header, rows):
                    return _Layout(number, separator, lead, read)
            if separator in "\t;":  # a line with these is not split in any other way
                break
    return None


def _moved_to_front(cells: list[str], column: int) -> list[str]:
    return cells[column : column + 1] + cells[:column] + cells[column + 1 :]


def _reader(header: list[str], below: list[list[str]]) -> _Reader | None:
    """How to read the table that this line heads. None if it heads none."""
    if len(columns := _columns(header)) == 3:
        fits = any(len(row) > max(map(max, columns.values())) for row in below)
        return _long if fits else None
    corner, *labels = header[_margin([header, *below]) :] or [""]
    if sector_in(corner) or speeds_in(corner) or CALM.match(corner) or not below:
        return None  # a row of data, not a header
    labels = [label for label in labels if label and not _SUM.match(label)]
    firsts = [next(filter(None, row)) for row in below]

    def mostly(parse: Callable[[str], object], cells: list[str]) -> bool:
        cells = [cell for cell in cells if not CALM.match(cell) and not _is_remark([cell, "1"])]
        return 2 * sum(bool(parse(cell)) for cell in cells) > len(cells)

    across = len(labels) >= 4 and mostly(sector_in, labels) and mostly(speeds_in, firsts)
    starts = [speeds[0] for speeds in map(speeds_in, labels) if speeds]
    if across and (not mostly(speeds_in, labels) or max(starts) >= 270):  # 270 is no speed
        return _across
    return _down if mostly(speeds_in, labels) and mostly(sector_in, firsts) else None


def _margin(rows: list[list[str]]) -> int:
    """The empty columns to the left of a table."""
    return min(
        (next(n for n, cell in enumerate(row) if cell) for row in rows if any(row)), default=0
    )


def _columns(header: list[str]) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = {}
    for number, cell in enumerate(header):
        name = "percent" if cell == "%" else squeeze(cell)
        if role := next((role for role, words in _ROLES.items() if words.search(name)), None):
            columns.setdefault(role, []).append(number)
    return columns


def _long(header: _Row, rows: list[_Row]) -> Iterator[Entry]:
    """A row for each class, which may have its two ends in two columns."""
    columns = _columns(header[1])
    for role, numbers in columns.items():
        ends = re.search("min|low|from|start", header[1][numbers[0]]) and role != "frequency"
        if len(numbers) > 1 + bool(ends):
            names = ", ".join(repr(header[1][n]) for n in numbers)
            raise InputError(f"{header[0]}: more than one column could be the {role}: {names}")
    for where, cells in rows:
        cells = _padded(where, cells, len(header[1]))
        parts = ([cells[n] for n in columns[role]] for role in ("direction", "speed", "frequency"))
        yield Entry(where, *(f"{p[0]}-{p[1] or 'inf'}" if p[1:] else p[0] for p in parts))


def _down(header: _Row, rows: list[_Row]) -> Iterator[Entry]:
    """Directions down the first column."""
    margin, seen = _margin([header[1], *(cells for _, cells in rows)]), dict[object, list[str]]()
    labels = header[1][margin + 1 :]
    for where, cells in rows:
        first, *cells = _padded(where, cells, len(header[1]))[margin:]
        # A plot's table ends with 360°, which is 0°.
        if first and (key := sector_in(first) or first) in seen:
            if seen[key] == cells:
                continue
            raise InputError(f"{where}: {first!r} comes a second time: give one table in a file")
        seen[sector_in(first) or first] = cells
        for label, cell in zip(labels, cells, strict=True):
            if (label or cell) and not _SKIPPED_COLUMN.match(label):
                yield Entry(where, first, label, cell)


def _across(header: _Row, rows: list[_Row]) -> Iterator[Entry]:
    """Directions along the header, which may end with 360° as a copy of 0°."""
    seen: dict[object, str] = {}
    for where, speed, direction, frequency in _down(header, rows):
        key = where, sector_in(direction) or direction
        if key not in seen:
            yield Entry(where, direction, speed, frequency)
        if seen.setdefault(key, frequency) != frequency:
            raise InputError(f"{where}: {direction!r} comes a second time, with another frequency")


def _padded(where: str, cells: list[str], width: int) -> list[str]:
    if any(cells[width:]):
        raise InputError(
            f"{where}: more cells than the header's {width}. Decimal commas need semicolons "
            "between cells"
        )
    return (cells + [""] * width)[:width]


def _calms(rows: list[_Row], long: bool, header: list[str]) -> Iterator[Entry]:
    """`Calm,4.2`, with or without a total beside it, or `Calm (< 0.5 m/s): 4.2 %`."""
    for where, cells in rows:
        label, *values = filter(None, cells)
        if long and len(cells) == len(header) and values:
            values = [cells[_columns(header)["frequency"][0]]]
        elif len(values) > 1:
            columns = zip(cells, header, strict=False)
            values = [v for v, h in columns if v != label and not _SKIPPED_COLUMN.match(h)]
        elif not values and not (values := re.findall(r"[\d.,]+ ?%|(?<=: )[\d.,]+$", label)):
            raise InputError(f"{where}: cannot tell how often it is calm. Write: calm,4.2")
        yield from (Entry(where, "calm", "calm", value) for value in values)


def _only_unit(remarks: list[str], path: Path) -> float | None:
    """Free text can seem to name one, as `Jackson MS` does."""
    if len(units := set(units_in(plain_cell(" ".join(remarks))))) > 1:
        raise InputError(
            f"{path}: the text round the table names more than one unit of speed. "
            "Write the table's own in its header, as in 2-4 m/s"
        )
    return min(units, default=None)


def _check_degrees(entries: list[Entry], path: Path) -> None:
    """Numbered sectors, tens of degrees and radians would all pass for winds from the north."""
    cells = {entry.direction for entry in entries if sector_in(entry.direction)}
    numbers = [re.findall(NUMBER, cell.replace(",", ".")) for cell in cells]
    if len(cells) >= 4 and all(ends and max(map(float, ends)) <= 36 for ends in numbers):
        raise InputError(
            f"{path}: no direction is above 36, as if they were sectors' numbers or tens of "
            "degrees. Write degrees, or points such as SW"
        )
