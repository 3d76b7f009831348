"""The classes of a wind rose, from cells such as `SW`, `2-4 m/s` and `4.2 %`."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from steering._types import Array
from steering.errors import InputError
from steering.files.tables.cells import cell_number, proven_marks
from steering.files.tables.roles import squeeze
from steering.mission.units import MAX_WIND_SPEED, SPEEDS, wind_direction

# Rows of direction, sector's width, slowest and fastest speed, and frequency. NaN is "not stated".
Classes: TypeAlias = Array

MAX_CLASSES = 20_000  # by judgement: a rose of 360 directions and 50 speeds fits
_OPEN_END = 1.5  # by judgement, the last class, "over 10", reaches to this many times its start

NUMBER = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d\d?)?|\.\d+)"  # a number
_MORE = "(?:more|over|above|beyond|up|upwards?|greater|larger|higher|faster|stronger)"
_LESS = "(?:less|under|below|lower|slower)"
_RANGE = re.compile(
    rf"[\[(]?{NUMBER} ?(?:-|to|bis|\.\.|:|_|,? |;|<=? ?\w+ ?<=?) ?<?=? ?{NUMBER}[\])]?"
)
_ABOVE = re.compile(
    rf"(?:>=?|≥|over|above) ?{NUMBER}|\[?{NUMBER} ?(?:\+|(?:and|or) {_MORE}|[-:,] ?inf\)?)"
)
_BELOW = re.compile(rf"(?:<=?|≤|under|below) ?{NUMBER}|{NUMBER} ?(?:and|or) {_LESS}")
_UNIT = re.compile(
    r"(?<![a-z])(m ?[/_]? ?s(?:ec|-1)?|mps|km ?[/_]? ?hr?|kph|mph|kn|kts?|knots?|ft/s"
    r"|(?:miles|kilomet(?:er|re)s|met(?:er|re)s) per (?:hour|second))(?![a-z])"
)
_SPELLED = {"mil": "mph", "kil": "kmh", "met": "ms"}
CALM = re.compile(r"\W*(?:(?:frequency|percent\w*) of )?(?:calms?|windstille)(?![a-z])")


class Entry(NamedTuple):
    """One class as it is written, and its place in the file."""

    where: str
    direction: str
    speed: str
    frequency: str


def listed_classes(rows: Sequence[Sequence[str | float]], where: str) -> tuple[Classes, list[str]]:
    """From rows of direction, speed and frequency. Also returns what had to be assumed."""
    entries = [Entry(f"{where}[{n}]", *map(plain_cell, row)) for n, row in enumerate(rows)]
    return classes_of(entries, where, 1.0, ".")


def plain_cell(cell: str | float) -> str:
    """A cell in lower case, with plain signs and spaces."""
    text = unicodedata.normalize("NFKC", str(cell).replace("º", "°")).lower()
    return " ".join(re.sub("[–—−]", "-", text).split())


def units_in(text: str) -> list[float]:
    """The units of speed that a text names, each in m/s."""
    return [SPEEDS[_SPELLED.get(unit[:3]) or squeeze(unit)] for unit in _UNIT.findall(text)]


def unit_in(text: str) -> float | None:
    return next(iter(units_in(text)), None)


def sector_in(cell: str) -> tuple[float, float] | None:
    """The middle of a sector, and its width or 0. None if the cell is no direction."""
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


def speeds_in(cell: str) -> tuple[float, float] | None:
    """The ends of a class in its own unit. An open end is infinite."""
    if CALM.match(cell):
        return 0, 0
    text = re.sub(r"\(\W*\)|\[\W*\]|%|^(ws|speed)_?", "", _UNIT.sub("", cell[:60])).strip()
    for pattern in (re.compile(NUMBER), _RANGE, _ABOVE, _BELOW):
        if found := pattern.fullmatch(text):
            ends = [float(end.replace(",", ".")) for end in found.groups() if end]
            low = -math.inf if pattern is _BELOW else ends[0]
            return low, math.inf if pattern is _ABOVE else ends[-1]
    return None


def classes_of(
    entries: list[Entry], where: str, unit: float | None, mark: str | None
) -> tuple[Classes, list[str]]:
    """The classes, and what had to be assumed. `unit` is in m/s, and `mark` the decimal mark."""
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


def _class(entry: Entry, unit: float) -> tuple[float, float, float, float]:
    if CALM.match(entry.direction) or CALM.match(entry.speed):
        return math.nan, math.nan, 0, 0
    variable = squeeze(entry.direction) in ("vrb", "var", "variable")
    if not (sector := (0, 360) if variable else sector_in(entry.direction)):
        raise InputError(
            f"{entry.where}: {entry.direction[:40]!r} is not a direction such as SW, 225 or 210-240"
        )
    low, high = np.multiply(speeds_in(entry.speed) or (math.nan,) * 2, unit_in(entry.speed) or unit)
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


def _frequencies(entries: list[Entry], mark: str | None) -> Array:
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
