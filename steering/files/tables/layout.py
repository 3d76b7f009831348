"""How a table is laid out: where its header is, and what separates its cells."""

import csv
import re
from collections.abc import Collection
from itertools import islice, pairwise
from typing import NamedTuple

from steering.files.tables.headers import Header, parse_header
from steering.files.tables.roles import scale, squeeze
from steering.mission.units import standard_unit

MAX_COLUMNS = 1_000  # by judgement: well above real use
HEAD = 500  # the header is among this many first lines
SAMPLE = 20  # rows below the header that show what the columns hold

WIDE_GAP, ANY_GAP = "  ", " "
SEPARATORS = ("\t", ";", ",", "|", WIDE_GAP, ANY_GAP)
COMMENT = ("#", "//", "%", "```")

_STATISTICS = re.compile(r"\t\((Min|Avg|Max|Real)\)")  # under each gas, in RAE Systems' logs
_PROCESSING = re.compile(r"\b(Smp|Avg|WVc)\b")  # a row under the units, in Campbell's logs
_NUMERIC = re.compile(r"(?:[<>≤≥]=? ?)?[-+−]?\.?\d")
_LETTER = re.compile(r"(?<!\d)[^\W\d_]")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_PADDED_HEADER = re.compile(r'"([^"]*)"|(\S+(?:\s*\[.*?\]|\s*\(.*?\)|\s+/\s+\S+)?)')


class Layout(NamedTuple):
    """Lines are counted from 0."""

    remarks: list[str]  # the lines above the header, and the comments just below it
    header_line: int
    separator: str
    headers: list[Header]  # with the units of the row below, if that holds units
    units: list[str]  # the cells of that row, or none
    first_row: int
    sample: list[list[str]]  # the cells of the first whole rows


def find_layout(head: list[str], named: Collection[str], needs: Collection[str]) -> Layout | None:
    """The layout of the table that begins within these lines. None if there is no header.

    `named` are headers that the mission names, squeezed, and `needs` the roles that are sought.
    """
    head = head[:1] + [_with_line_above(above, line) for above, line in pairwise(head)]
    choices = [
        (number, separator)
        for number, line in enumerate(head[:HEAD])
        if _LETTER.search(line)
        for separator in SEPARATORS
        if separator in line or separator == ANY_GAP
    ]
    scores = {choice: _score(head, *choice, named, needs) for choice in choices}
    if not any(score.known for score in scores.values()):
        return None
    number, separator = max(scores, key=scores.__getitem__)
    headers = [parse_header(cell) for cell in _header_cells(head[number], separator)]
    first_row = number + 1
    units = _header_cells("".join(head[first_row : first_row + 1]), separator)
    if _are_units(headers, units):
        headers = [_with_unit(*pair) for pair in zip(headers, units, strict=True)]
        first_row += 1
    else:
        units = []
    below = "".join(head[first_row : first_row + 1])
    if _PROCESSING.search(below) and not re.search(r"\d", below):
        first_row += 1
    lines = head[number + 1 : first_row + SAMPLE]
    remarks = head[:number] + [line for line in lines if line.startswith(COMMENT)]
    rows = [split_cells(line, separator) for line in head[first_row : first_row + SAMPLE]]
    sample = [[cell.strip() for cell in row] for row in rows if len(row) == len(headers)]
    return Layout(remarks, number, separator, headers, units, first_row, sample)


def split_cells(line: str, separator: str) -> list[str]:
    if separator == WIDE_GAP:
        return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]
    if separator == ANY_GAP:
        return [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
    if '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


class _Score(NamedTuple):
    """How much a line looks like the header. The earlier fields count first."""

    has_need: bool  # it heads a table with a role that is sought
    known: int  # roles and named columns
    fitting: int  # rows below that have as many cells
    is_no_comment: bool


def _score(
    head: list[str], number: int, separator: str, named: Collection[str], needs: Collection[str]
) -> _Score:
    cells = _header_cells(head[number], separator)
    headers = [parse_header(cell) for cell in cells if not _NUMERIC.match(cell)]
    known = {h.role or h.name for h in headers if h.role or squeeze(h.text) in named}
    if known and number and _gives_units(cells, _header_cells(head[number - 1], separator)):
        known = set()
    rows = islice(filter(str.strip, head[number + 1 :]), 10 if len(known) > 1 else 0)
    below = [row for line in rows if len(row := split_cells(line, separator)) == len(cells)]
    has_numbers = any(_NUMERIC.match(cell.strip()) for row in below for cell in row)
    return _Score(
        has_need=has_numbers and len(below) > 1 and not known.isdisjoint(needs),
        known=len(known) if below else min(len(known), 2),
        fitting=len(below),
        is_no_comment=not head[number].startswith("#"),
    )


def _gives_units(cells: list[str], above: list[str]) -> bool:
    """Whether a line gives the units of the one above, though `ppm` or `V` could head a column."""
    if len(cells) != len(above) or len(cells) < 2:
        return False
    pairs = zip(map(parse_header, above), map(_bare_unit, cells), strict=True)
    return any(
        standard_unit(unit)
        if header.gas
        else header.role == "wind_speed" and scale("wind_speed", unit)
        for header, unit in pairs
        if unit and header.role and not header.unit
    )


def _are_units(headers: list[Header], cells: list[str]) -> bool:
    """A row without numbers. Beside a unit of the gas, an unused column may have one, as `1/s`."""
    if len(cells) != len(headers):
        return False
    pairs = list(zip(headers, map(_bare_unit, cells), strict=True))
    has_gas_unit = any(h.role == "value" and standard_unit(cell) for h, cell in pairs)
    return not any(_NUMERIC.match(cell) for h, cell in pairs if h.role or not has_gas_unit)


def _bare_unit(cell: str) -> str:
    unit = cell.strip("[]()")
    return "" if unit in ("-", "TS") else unit  # TS stands under Campbell's time


def _with_unit(header: Header, cell: str) -> Header:
    if header.unit or not (unit := _bare_unit(cell)):
        return header
    return parse_header(f"{header.text} [{unit}]")._replace(text=header.text)


def _with_line_above(above: str, line: str) -> str:
    """A header that takes two lines, as one."""
    if not _STATISTICS.search(line) or above.count("\t") != line.count("\t"):
        return line
    cells = zip(above.split("\t"), line.split("\t"), strict=True)
    return "\t".join(f"{below.strip('()')} {top}".strip() for top, below in cells)


def _header_cells(line: str, separator: str) -> list[str]:
    line = line.lstrip("#%/ ") if line.lstrip().startswith(COMMENT) else line
    if separator == ANY_GAP:
        cells = [a or b for a, b in _PADDED_HEADER.findall(line[:20_000])]
    else:
        cells = split_cells(line, separator)
    return [cell.strip() for cell in cells[:MAX_COLUMNS]]
