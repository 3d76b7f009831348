"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from dataclasses import replace

import numpy as np

from steering._types import Array
from steering.readings.headers import usual_units
from steering.readings.table import Table

_BLANKS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "nd", "-", "--", "---", "?", "."}
_MISSING_CODES = [-999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0]
_TIDY = str.maketrans({"−": "-", "–": "-", "\xa0": "", "\u202f": "", "'": "", "’": "", "_": "?"})
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_ACCOUNTS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")  # two ways to write a negative number
_GROUPED = {
    ".": re.compile(r"[-+]?\d{1,3}([, ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?\d{1,3}([. ]\d{3})+(,\d*)?"),
}
_DEGREES = re.compile(
    r"([NSEW-]?)\s*([\d.,]+)\s*°?\s*(?:([\d.,]+)\s*['′]\s*(?:([\d.,]+)\s*(?:\"|″|'')?)?)?\s*([NSEW]?)"
)
_COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_BEARINGS = {point: 22.5 * number for number, point in enumerate(_COMPASS.split())}


def numbers(table: Table, role: str, what: str) -> Array:
    """A column in SI units or degrees. Rows that have no number there are left out."""
    values = parse_numbers(table, role)
    unread = ~np.isfinite(values) & table.kept
    blank = np.isin(np.strings.lower(table.cells[role][unread]), list(_BLANKS))
    garbled = np.zeros(len(values), bool)
    garbled[unread] = ~blank
    if garbled.sum() > table.kept.sum() / 2:
        row = int(garbled.argmax())
        cell, header = table.cells[role][row][:40], table.header(role).text
        raise table.error(f"{cell!r} under {header!r} is not a number, nor are most others", row)
    table.leave_out(garbled, f"the {what} is not a number")
    coded = np.isin(values, _MISSING_CODES) & (role not in ("x", "y", "time"))
    table.leave_out(unread | coded, f"no {what}")
    return values * (1.0 if role == "value" else _unit_scale(table, role))


def _unit_scale(table: Table, role: str) -> float:
    header = table.header(role)
    if role == "time" and table.keys.time_unit:
        header = replace(header, unit=table.keys.time_unit)
    if (scale := header.scale(role)) is None:
        raise table.error(
            f"the unit of {header.text!r} is not known. In the header, write {usual_units(role)}"
        )
    return scale


def parse_numbers(table: Table, role: str) -> Array:
    """The cells of a column as written, with NaN for those that are not numbers."""
    cells, mark = table.cells[role], _decimal_mark(table, role)
    if mark == "." or not _holds(cells, ".").any():
        try:
            plain = np.strings.replace(cells, ",", ".") if mark == "," else cells
            odd = _holds(cells, "_") | (cells == "")
            return (np.where(odd, "nan", plain) if odd.any() else plain).astype(float)
        except ValueError:
            pass  # the slow way then, cell by cell
    return np.array([_number(cell, mark, role) for cell in cells.tolist()])


def _number(cell: str, mark: str, role: str) -> float:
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
        return _BEARINGS.get(cell.upper(), math.nan) if role == "wind_from" else math.nan


def _degrees(cell: str) -> float:
    """46.2145 N, or 46°12'52.2"N."""
    if not (parts := _DEGREES.fullmatch(cell[:40].upper())):
        return math.nan
    try:
        size = sum(float((parts[2 + n] or "0").replace(",", ".")) / 60**n for n in range(3))
    except ValueError:
        return math.nan
    return -size if {parts[1], parts[5]} & {"S", "W", "-"} else size


def _decimal_mark(table: Table, role: str) -> str:
    """The column decides, or else the rest of the file: 1,234 alone could be either."""
    if table.keys.decimal:
        return table.keys.decimal
    marked = _marked(table, role)
    if own := _proven_marks(marked):
        if len(own) > 1:
            raise _doubt(table, role, ",", "mixes decimal commas and points")
        return own.pop()
    if not any(marked.values()):
        return "."
    roles = set(table.cells) - {"sensor", "date"}
    others = {mark for other in roles for mark in _proven_marks(_marked(table, other))}
    if marked[","]:
        if len(others) != 1 and table.separator != ";":
            raise _doubt(table, role, ",", "could hold decimals or thousands")
        return "." if others == {"."} else ","
    if others == {","}:
        raise _doubt(table, role, ".", "could hold decimals or thousands")
    return "."


def _marked(table: Table, role: str) -> dict[str, list[str]]:
    """For the point and the comma, the first cells of a column that have one."""
    cells = table.cells[role]
    rows = {mark: np.flatnonzero(_holds(cells, mark) & table.kept)[:5000] for mark in ".,"}
    return {mark: cells[rows[mark]].tolist() for mark in rows}


def _proven_marks(marked: dict[str, list[str]]) -> set[str]:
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


def _doubt(table: Table, role: str, mark: str, cause: str) -> Exception:
    row = int((_holds(table.cells[role], mark) & table.kept).argmax())
    return table.error(
        f"the column {table.header(role).text!r} {cause}, as in {table.cells[role][row][:40]!r}. "
        "Give the decimal mark: --set columns.decimal=, or --set columns.decimal=.",
        row,
    )


def _holds(cells: Array, text: str) -> Array:
    return np.strings.find(cells, text) >= 0
