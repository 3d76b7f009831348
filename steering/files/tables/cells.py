"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.files.tables.roles import scale, usual_units
from steering.files.tables.table import Table
from steering.mission.units import wind_direction, wind_speed

_BLANKS = [
    "", "nan", "na", "n/a", "#n/a", "null", "none", "nd", "no data", "nodata", "-", "--", "---",
    "?", ".", "m",
]  # fmt: skip
_MISSING_CODES = [-999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0]
# An underscore becomes `?`, or `float` would read 1_5 as 15.
_TIDY = str.maketrans({"−": "-", "–": "-", "\xa0": "", "\u202f": "", "'": "", "’": "", "_": "?"})
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_ACCOUNTS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")  # two ways to write a negative number
_GROUPED = {  # thousands, by the decimal mark
    ".": re.compile(r"[-+]?\d{1,3}([, ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?\d{1,3}([. ]\d{3})+(,\d*)?"),
}
_DEGREES = re.compile(
    r"([NSEW-]?)\s*([\d.,]+)\s*°?\s*(?:([\d.,]+)\s*['′]\s*(?:([\d.,]+)\s*(?:\"|″|'')?)?)?\s*([NSEW]?)"
)
_QUANTITY = re.compile(
    r"([<>≤≥＜＞]?)=?\s*([-+−]?[.,]?\d(?:[\d.,'’ \xa0\u202f]*\d)?(?:[eE][-+]?\d+)?)\s*"
    r"((?![eE]$)(?:[^\W\d_]|[°%˚]).{0,19})?"
)
_SIDES = {"": 0, ">": 1, "≥": 1, "＞": 1, "<": -1, "≤": -1, "＜": -1}
MAX_UNITS = 30  # in one column, by judgement: any more are stray text


class Cells(NamedTuple):
    values: Array  # as written, with NaN for what is not a number
    units: dict[str, Array]  # the rows that have each unit after their number, or "" for none
    bounds: Array  # 1 after `>`, -1 after `<`, or else 0


def numbers(table: Table, role: str, what: str) -> Array:
    """A column in SI units or degrees. Rows that have no number there are left out."""
    values = scaled(table, role)
    leave_out_unread(table, role, values, what)
    return values


def scaled(table: Table, role: str) -> Array:
    """A column in SI units or degrees, with NaN for what is not a number in a known unit."""
    (values, units, bounds), header = parse_cells(table, role), table.header(role)
    known = [unit for unit in units if unit and scale(role, unit)]
    stated = table.keys.time_unit if role == "time" else None
    usual = stated or header.unit or (known[0] if len(known) == 1 else "")
    unread = (bounds != 0) | (np.isin(values, _MISSING_CODES) & (role not in ("x", "y", "time")))
    values = np.where(unread | np.isinf(values), np.nan, values)
    for unit, rows in units.items():
        factor = scale(role, unit or usual)
        if factor is None and (rows & table.kept).sum() > table.kept.sum() / 2:
            raise table.error(
                f"the unit {unit or usual!r} of {header.text!r} is not known: "
                f"write {usual_units(role)}"
            )
        values[rows] *= header.sign * (factor or np.nan)
    return values


def leave_out_unread(table: Table, role: str, values: Array, what: str) -> None:
    """Blank cells and other text are counted apart. A column that is mostly text is refused."""
    unread = ~np.isfinite(values) & table.kept
    cells = np.strings.lower(table.cells[role][unread])
    garbled = np.zeros(len(values), bool)
    garbled[unread] = ~np.isin(cells, _BLANKS) & ~np.strings.startswith(cells, "-999")
    if garbled.sum() > table.kept.sum() / 2:
        row = int(garbled.argmax())
        cell, header = table.cells[role][row][:40], table.header(role).text
        raise table.error(f"{cell!r} under {header!r} is not a number, nor are most others", row)
    table.leave_out(garbled, f"the {what} is not a number")
    table.leave_out(unread | (np.isin(values, _MISSING_CODES) & (role == "value")), f"no {what}")


def parse_cells(table: Table, role: str) -> Cells:
    if role not in table.parsed:
        cells, units, bounds = _split_quantities(table.cells[role], role)
        table.parsed[role] = Cells(_numbers(table, role, cells), units, bounds)
    return table.parsed[role]


def _split_quantities(cells: Array, role: str) -> tuple[Array, dict[str, Array], Array]:
    """`>2.1 ppm` is a bound, a number and a unit."""
    units, bounds = {"": np.ones(len(cells), bool)}, np.zeros(len(cells), np.int8)
    odd = np.flatnonzero(np.strings.strip(cells, "0123456789.,+-eE") != "")
    if role in ("lat", "lon") or not len(odd):
        return cells, units, bounds
    cells = cells.copy()
    for row, cell in zip(odd.tolist(), cells[odd].tolist(), strict=True):
        if len(cell) < 60 and (parts := _QUANTITY.fullmatch(cell)):
            if (unit := parts[3] or "") not in units:
                if len(units) > MAX_UNITS:
                    continue
                units[unit] = np.zeros(len(cells), bool)
            units[""][row], units[unit][row] = False, True
            cells[row], bounds[row] = parts[2], _SIDES[parts[1]]
    return cells, units, bounds


def _numbers(table: Table, role: str, cells: Array) -> Array:
    mark = _decimal_mark(table, role, cells)
    if mark == "." or not _holds(cells, ".").any():
        try:
            plain = np.strings.replace(cells, ",", ".") if mark == "," else cells
            odd = _holds(cells, "_") | (cells == "")
            return (np.where(odd, "nan", plain) if odd.any() else plain).astype(float)
        except ValueError:
            pass  # the slow way then, cell by cell
    return np.array([cell_number(cell, mark, role) for cell in cells.tolist()])


def cell_number(cell: str, mark: str, role: str) -> float:
    """NaN if it is none. `mark` is the decimal mark."""
    text = cell.translate(_TIDY)
    if not text.isascii():  # full-width digits and signs
        text = "".join(unicodedata.normalize("NFKC", c) if c > "\uff00" else c for c in text)
    if text.endswith(("-", ")")) and (negative := _ACCOUNTS.fullmatch(text)):
        text = "-" + (negative[1] or negative[2])
    if _GROUPED[mark].fullmatch(text):
        text = re.sub("[, ]" if mark == "." else "[. ]", "", text)
    try:
        return float(text.replace(",", ".") if mark == "," else text)
    except ValueError:
        if role in ("lat", "lon"):
            return _degrees(cell)
    if role in ("wind_from", "wind_speed") and not re.search(r"\d", cell):
        with suppress(ValueError):
            return wind_direction(cell) if role == "wind_from" else wind_speed(cell)
    return math.nan


def _degrees(cell: str) -> float:
    """46.2145 N, or 46°12'52.2"N."""
    if not (parts := _DEGREES.fullmatch(cell[:40].upper())):
        return math.nan
    try:
        size = sum(float((parts[2 + n] or "0").replace(",", ".")) / 60**n for n in range(3))
    except ValueError:
        return math.nan
    return -size if {parts[1], parts[5]} & {"S", "W", "-"} else size


def _decimal_mark(table: Table, role: str, cells: Array) -> str:
    """The column decides, or else the rest of the file: 1,234 alone could be either."""
    if table.keys.decimal and not table.companion:
        return table.keys.decimal
    marked = _marked(table, cells)
    if own := proven_marks(marked):
        if len(own) > 1:
            raise _decimal_error(table, role, ",", "mixes decimal commas and points")
        return own.pop()
    if table.keys.decimal or not any(marked.values()):
        return table.keys.decimal or "."
    columns = [table.cells[other] for other in set(table.cells) - {"sensor", "date"}]
    others = {mark for column in columns for mark in proven_marks(_marked(table, column))}
    if marked[","]:
        if len(others) != 1 and table.layout.separator != ";":
            raise _decimal_error(table, role, ",", "could hold decimals or thousands")
        return "." if others == {"."} else ","
    if others == {","}:
        raise _decimal_error(table, role, ".", "could hold decimals or thousands")
    return "."


def _marked(table: Table, cells: Array) -> dict[str, list[str]]:
    """For the point and the comma, the first cells of a column that have one."""
    rows = {mark: np.flatnonzero(_holds(cells, mark) & table.kept)[:5000] for mark in ".,"}
    return {mark: cells[rows[mark]].tolist() for mark in rows}


def proven_marks(marked: dict[str, list[str]]) -> set[str]:
    """The marks that some cell uses in a way that cannot be a grouping of thousands."""
    proven = set()
    for mark, cells in marked.items():
        decimal = re.compile(rf"[-+−]?[\d.,' ]*\{mark}\d+([eE][-+]?\d+)?")
        if any(
            cell.count(mark) == 1 and decimal.fullmatch(cell)
            for cell in cells
            if not _COULD_BE_THOUSANDS.fullmatch(cell)
        ):
            proven.add(mark)
    return proven


def _decimal_error(table: Table, role: str, mark: str, cause: str) -> Exception:
    row = int((_holds(table.cells[role], mark) & table.kept).argmax())
    return table.error(
        f"the column {table.header(role).text!r} {cause}, as in {table.cells[role][row][:40]!r}. "
        "Give the decimal mark: --set columns.decimal=, or --set columns.decimal=.",
        row,
    )


def _holds(cells: Array, text: str) -> Array:
    return np.strings.find(cells, text) >= 0
