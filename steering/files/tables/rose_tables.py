"""A wind rose as people tabulate it: directions by classes of speed, or a row for each class."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import filterfalse
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from steering._types import Array
from steering.errors import InputError
from steering.files.tables.cells import cell_number, proven_marks
from steering.files.tables.headers import squeeze
from steering.files.tables.sheets import read_sheets
from steering.files.tables.table import SEPARATORS, split_cells
from steering.mission.column_keys import ColumnKeys
from steering.mission.units import MAX_WIND_SPEED, SPEEDS, wind_direction

# Rows of direction, sector's width, slowest and fastest speed, and frequency. NaN is "not stated".
Classes: TypeAlias = Array

# These limits are judgements: a rose of 360 directions and 50 speeds fits.
MAX_CLASSES = 20_000
_MAX_CHARACTERS, _LONGEST_LINE = 2_000_000, 20_000
_HEAD = 100  # the header is among this many first lines
_OPEN_END = 1.5  # by judgement, the last class, "over 10", reaches to this many times its start

_N = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d\d?)?|\.\d+)"  # a number
_MORE = "(?:more|over|above|beyond|up|upwards?|greater|larger|higher|faster|stronger)"
_LESS = "(?:less|under|below|lower|slower)"
_RANGE = re.compile(rf"[\[(]?{_N} ?(?:-|to|bis|\.\.|:|_|,? |;|<=? ?\w+ ?<=?) ?<?=? ?{_N}[\])]?")
_ABOVE = re.compile(rf"(?:>=?|≥|over|above) ?{_N}|\[?{_N} ?(?:\+|(?:and|or) {_MORE}|[-:,] ?inf\)?)")
_BELOW = re.compile(rf"(?:<=?|≤|under|below) ?{_N}|{_N} ?(?:and|or) {_LESS}")
_UNIT = re.compile(
    r"(?<![a-z])(m ?[/_]? ?s(?:ec|-1)?|mps|km ?[/_]? ?hr?|kph|mph|kn|kts?|knots?|ft/s"
    r"|(?:miles|kilomet(?:er|re)s|met(?:er|re)s) per (?:hour|second))(?![a-z])"
)
_SPELLED = {"mil": "mph", "kil": "kmh", "met": "ms"}
_CALM = re.compile(r"\W*(?:(?:frequency|percent\w*) of )?(?:calms?|windstille)(?![a-z])")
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
    "A wind rose has directions down its first column and classes of speed, such as 2-4 m/s, "
    "along its header; or the columns direction, speed and frequency. Measured winds have the "
    "columns time, wind_speed and wind_from_deg"
)


class _Entry(NamedTuple):
    where: str
    direction: str
    speed: str
    frequency: str


_Row: TypeAlias = tuple[str, list[str]]  # where it is, and its cells
_Layout: TypeAlias = Callable[[_Row, list[_Row]], Iterator[_Entry]]


def listed_classes(rows: Sequence[Sequence[str | float]], where: str) -> tuple[Classes, list[str]]:
    """From rows of direction, speed and frequency. Also returns what had to be assumed."""
    entries = [_Entry(f"{where}[{n}]", *map(_plain, row)) for n, row in enumerate(rows)]
    return _classes(entries, where, 1.0, ".")


def read_classes(path: Path, keys: ColumnKeys) -> tuple[Classes, list[str]]:
    """Of a workbook, from the first sheet that has a rose. Also returns what had to be assumed."""
    sheets = read_sheets(path, ColumnKeys())
    for name, text in sheets.items():
        lines = text[:_MAX_CHARACTERS].split("\n")
        if not (found := _find_header(lines)):
            continue
        too_long = len(text) > _MAX_CHARACTERS or len(lines) > MAX_CLASSES
        if too_long or max(map(len, lines)) > _LONGEST_LINE:
            raise InputError(f"{path}: larger than the limit of {MAX_CLASSES:,} classes of wind")
        entries, unit = _entries(path, lines, *found)
        _check_degrees(entries, path)
        classes, notes = _classes(entries, str(path), unit, keys.decimal)
        if len(sheets) > 1:
            notes.append(f"of {path.name}, the sheet {name!r} was read")
        return classes, notes
    raise InputError(f"{path}: {'holds no winds' if sheets else 'the file is empty'}. {_EXPECTED}")


def _entries(
    path: Path, lines: list[str], first: int, separator: str, layout: _Layout
) -> tuple[list[_Entry], float | None]:
    """The classes of the table whose header is line `first`, and its unit of speed in m/s."""
    rows = [(f"{path}, line {n}", _cells(line, separator)) for n, line in enumerate(lines, 1)]
    header = rows[first][1]
    body = [row for row in rows[first + 1 :] if any(row[1]) and row[1] != header]
    below = " ".join(body[0][1]) if body else ""
    units = body.pop(0)[1] if _unit(below) and not re.search(r"\d", below) else []
    calms = [row for row in rows[:first] + body if _is_calm(row[1])]
    remarks = lines[:first] + [" ".join(cells) for _, cells in body if _is_remark(cells)]
    body = [row for row in body if not _is_calm(row[1]) and not _is_remark(row[1])]
    entries = [*layout(rows[first], body), *_calms(calms, layout is _long, header)]
    labels = dict.fromkeys([*header, *units, *(entry.speed for entry in entries)])
    # The limit of a calm is often in a unit of its own.
    unit = _unit(" ".join(filterfalse(_CALM.match, labels)))
    return entries, unit or _only_unit([*remarks, *filter(_CALM.match, labels)], path)


def _plain(cell: str | float) -> str:
    text = unicodedata.normalize("NFKC", str(cell).replace("º", "°")).lower()
    return " ".join(re.sub("[–—−]", "-", text).split())


def _cells(line: str, separator: str) -> list[str]:
    return [_plain(cell) for cell in split_cells(line, separator)]


def _is_calm(cells: list[str]) -> bool:
    return bool(_CALM.match(next(filter(None, cells), "")))


def _is_remark(cells: list[str]) -> bool:
    """A comment, a sum, or a line of text."""
    first, *rest = [cell for cell in cells if cell] or [""]
    if first.startswith(("#", "//", "```")) or _SUM.match(first):
        return True
    return not rest and not _sector(first) and not re.match(r"\d", first)


def _find_header(lines: list[str]) -> tuple[int, str, _Layout] | None:
    for number, line in enumerate(lines[:_HEAD]):
        for separator in (s for s in SEPARATORS if s in line and len(line) < _LONGEST_LINE):
            cells = _cells(line, separator)
            below = [_cells(text, separator) for text in lines[number + 1 : number + 12]]
            below = [row for row in below if len(row) > 1 and any(row)]
            if layout := _layout(cells, below):
                return number, separator, layout
            if separator in "\t;":  # a line with these is not split in any other way
                break
    return None


def _layout(header: list[str], below: list[list[str]]) -> _Layout | None:
    """How to read the table that this line heads. None if it heads none."""
    if len(columns := _columns(header)) == 3:
        fits = any(len(row) > max(map(max, columns.values())) for row in below)
        return _long if fits else None
    corner, *labels = header[_margin([header, *below]) :] or [""]
    if _sector(corner) or _speeds(corner) or _CALM.match(corner) or not below:
        return None  # a row of data, not a header
    labels = [label for label in labels if label and not _SUM.match(label)]
    firsts = [next(filter(None, row)) for row in below]

    def mostly(parse: Callable[[str], object], cells: list[str]) -> bool:
        cells = [cell for cell in cells if not _CALM.match(cell) and not _is_remark([cell, "1"])]
        return 2 * sum(bool(parse(cell)) for cell in cells) > len(cells)

    across = len(labels) >= 4 and mostly(_sector, labels) and mostly(_speeds, firsts)
    starts = [speeds[0] for speeds in map(_speeds, labels) if speeds]
    if across and (not mostly(_speeds, labels) or max(starts) >= 270):  # 270 is no speed
        return _across
    return _down if mostly(_speeds, labels) and mostly(_sector, firsts) else None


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


def _long(header: _Row, rows: list[_Row]) -> Iterator[_Entry]:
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
        yield _Entry(where, *(f"{p[0]}-{p[1] or 'inf'}" if p[1:] else p[0] for p in parts))


def _down(header: _Row, rows: list[_Row]) -> Iterator[_Entry]:
    """Directions down the first column."""
    margin, seen = _margin([header[1], *(cells for _, cells in rows)]), dict[object, list[str]]()
    labels = header[1][margin + 1 :]
    for where, cells in rows:
        first, *cells = _padded(where, cells, len(header[1]))[margin:]
        # A plot's table ends with 360°, which is 0°.
        if first and (key := _sector(first) or first) in seen:
            if seen[key] == cells:
                continue
            raise InputError(f"{where}: {first!r} comes a second time: give one table in a file")
        seen[_sector(first) or first] = cells
        for label, cell in zip(labels, cells, strict=True):
            if (label or cell) and not _SKIPPED_COLUMN.match(label):
                yield _Entry(where, first, label, cell)


def _across(header: _Row, rows: list[_Row]) -> Iterator[_Entry]:
    """Directions along the header, which may end with 360° as a copy of 0°."""
    seen: dict[object, str] = {}
    for where, speed, direction, frequency in _down(header, rows):
        key = where, _sector(direction) or direction
        if key not in seen:
            yield _Entry(where, direction, speed, frequency)
        if seen.setdefault(key, frequency) != frequency:
            raise InputError(f"{where}: {direction!r} comes a second time, with another frequency")


def _padded(where: str, cells: list[str], width: int) -> list[str]:
    if any(cells[width:]):
        raise InputError(
            f"{where}: more cells than the header's {width}. Decimal commas need semicolons "
            "between cells"
        )
    return (cells + [""] * width)[:width]


def _calms(rows: list[_Row], long: bool, header: list[str]) -> Iterator[_Entry]:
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
        yield from (_Entry(where, "calm", "calm", value) for value in values)


def _units(text: str) -> list[float]:
    """Those that a text names, in m/s."""
    return [SPEEDS[_SPELLED.get(unit[:3]) or squeeze(unit)] for unit in _UNIT.findall(text)]


def _unit(text: str) -> float | None:
    return next(iter(_units(text)), None)


def _only_unit(remarks: list[str], path: Path) -> float | None:
    """Free text can seem to name one, as `Jackson MS` does."""
    if len(units := set(_units(_plain(" ".join(remarks))))) > 1:
        raise InputError(
            f"{path}: the text round the table names more than one unit of speed. "
            "Write the table's own in its header, as in 2-4 m/s"
        )
    return min(units, default=None)


def _check_degrees(entries: list[_Entry], path: Path) -> None:
    """Numbered sectors, tens of degrees and radians would all pass for winds from the north."""
    cells = {entry.direction for entry in entries if _sector(entry.direction)}
    numbers = [re.findall(_N, cell.replace(",", ".")) for cell in cells]
    if len(cells) >= 4 and all(ends and max(map(float, ends)) <= 36 for ends in numbers):
        raise InputError(
            f"{path}: no direction is above 36, as if they were sectors' numbers or tens of "
            "degrees. Write degrees, or points such as SW"
        )


def _sector(cell: str) -> tuple[float, float] | None:
    """Its middle, and its width or 0."""
    text = re.sub(r"°|deg(rees?)?", "", cell[:60]).strip()
    if ends := _RANGE.fullmatch(text):
        start, end = (float(end.replace(",", ".")) for end in ends.groups())
        width = (end - start) % 360 or 360
        width += width % 5 == 4  # 355-004 holds ten whole degrees
        return ((start + width / 2) % 360, width) if max(start, end) <= 360 else None
    with suppress(ValueError):
        middle = wind_direction(re.sub(r"(?<=[a-z]) ?\(.*\)$", "", text))
        return (middle % 360, 0) if 0 <= middle <= 360 else None
    return None


def _speeds(cell: str) -> tuple[float, float] | None:
    """The ends of a class in its own unit. An open end is infinite."""
    if _CALM.match(cell):
        return 0, 0
    text = re.sub(r"\(\W*\)|\[\W*\]|%|^(ws|speed)_?", "", _UNIT.sub("", cell[:60])).strip()
    for pattern in (re.compile(_N), _RANGE, _ABOVE, _BELOW):
        if found := pattern.fullmatch(text):
            ends = [float(end.replace(",", ".")) for end in found.groups() if end]
            low = -math.inf if pattern is _BELOW else ends[0]
            return low, math.inf if pattern is _ABOVE else ends[-1]
    return None


def _classes(
    entries: list[_Entry], where: str, unit: float | None, mark: str | None
) -> tuple[Classes, list[str]]:
    if len(entries) > MAX_CLASSES:
        raise InputError(f"{where}: more classes of wind than the limit of {MAX_CLASSES:,}")
    notes = [] if unit else [f"{where} names no unit of speed, so m/s is taken"]
    frequency = _frequencies(entries, mark)
    classes = np.reshape([_class(entry, unit or 1.0) for entry in entries], (-1, 4))
    calm = classes[:, 3] == 0
    if not (total := frequency[~calm].sum()):
        raise InputError(f"{where}: no wind has a frequency above 0")
    percent = np.array([entry.frequency.endswith("%") for entry in entries])
    if percent[calm].any() and not percent[~calm].any() and frequency[calm].sum() < 100:
        frequency[calm] *= total / (100 - frequency[calm].sum())  # beside counts or fractions
    elif (frequency % 1).any() or percent.any():
        whole = 1 if (total := frequency.sum()) < 2 else 100
        if abs(total / whole - 1) > 0.02:
            notes.append(
                f"{where}: the frequencies add up to {total:.4g}, not {whole}, and are scaled. "
                "If the rest is calm, add a row for it"
            )
    _close_ends(classes[:, 2], classes[:, 3])
    return np.column_stack([classes, frequency]), notes


def _class(entry: _Entry, unit: float) -> tuple[float, float, float, float]:
    if _CALM.match(entry.direction) or _CALM.match(entry.speed):
        return math.nan, math.nan, 0, 0
    variable = squeeze(entry.direction) in ("vrb", "var", "variable")
    if not (sector := (0, 360) if variable else _sector(entry.direction)):
        raise InputError(
            f"{entry.where}: {entry.direction[:40]!r} is not a direction such as SW, 225 or 210-240"
        )
    low, high = np.multiply(_speeds(entry.speed) or (math.nan,) * 2, _unit(entry.speed) or unit)
    if not low <= high or low > MAX_WIND_SPEED:
        raise InputError(
            f"{entry.where}: {entry.speed[:40]!r} is not a wind speed or a class such as 2-4, "
            "<1 or >10 m/s"
        )
    is_open = high > MAX_WIND_SPEED / 2 > low  # such as 12-99
    return sector[0], sector[1] or math.nan, low, math.inf if is_open else high


def _close_ends(slowest: Array, fastest: Array) -> None:
    """An open class reaches to its neighbour, so that <2, <4, <6 are three classes."""
    starts, ends = np.unique(slowest), np.unique(fastest)
    for row in np.flatnonzero(np.isinf(fastest)):
        fastest[row] = next(iter(starts[starts > slowest[row]]), _OPEN_END * slowest[row])
    for row in np.flatnonzero(np.isinf(slowest)):
        slowest[row] = ends[ends < fastest[row]].max(initial=0)


def _frequencies(entries: list[_Entry], mark: str | None) -> Array:
    cells = [entry.frequency.removesuffix("%").strip() for entry in entries]
    cells = ["0" if cell in ("", "-") else cell for cell in cells]
    marked = {sign: [cell for cell in cells if sign in cell] for sign in ".,"}
    proven = proven_marks(marked)
    if len(proven) == 1:  # the file's own mark comes before that of the readings
        mark = min(proven)
    sign = mark or min(proven or [sign for sign in marked if marked[sign]] or ".")
    values = np.array([cell_number(cell, sign, "frequency") for cell in cells])
    for entry, value in zip(entries, values, strict=True):
        if not 0 <= value < 1e15:
            raise InputError(f"{entry.where}: {entry.frequency[:40]!r} is not a frequency")
    in_doubt = marked[sign] and not proven and not 90 < values.sum() < 102
    if not mark and (len(proven) > 1 or in_doubt):
        raise InputError(
            f"{entries[cells.index(marked[sign][0])].where}: {marked[sign][0]!r} could hold "
            "decimals or thousands. Give the decimal mark: --set columns.decimal=, or "
            "--set columns.decimal=."
        )
    return values
