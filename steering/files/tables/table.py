"""A table in a file: where its header is, what separates its cells, and which rows count."""

import csv
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, pairwise, product, repeat
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import astuple

from steering._types import Array
from steering.errors import InputError
from steering.files.tables.headers import Header, parse_header, squeeze
from steering.files.tables.sheets import read_sheets
from steering.mission.column_keys import ColumnKeys
from steering.mission.units import standard_unit

# These limits are judgements: well above real use, and low enough to refuse a wrong file quickly.
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000
_HEAD = 500  # the header is among this many first lines
_LONGEST_LINE = 100_000
_MOST_BREAKS = 20  # in the quoted cells of one row

_CHUNK = 1 << 21  # characters that are split at a time, to bound the memory
_WIDE_GAP, _ANY_GAP = "  ", " "
SEPARATORS = ("\t", ";", ",", "|", _WIDE_GAP, _ANY_GAP)
_COMMENT = ("#", "//", "%", "```")
_SUMS = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?|mean:?|average:?|gesamt:?", re.IGNORECASE)
_STATISTICS = re.compile(r"\t\((Min|Avg|Max|Real)\)")  # under each gas, in RAE Systems' logs
_PROCESSING = re.compile(r"\b(Smp|Avg|WVc)\b")  # a row under the units, in Campbell's logs
_TEXT = np.dtypes.StringDType()
_NUMERIC = re.compile(r"(?:[<>≤≥]=? ?)?[-+−]?\.?\d")
_ORDINARY = re.compile(r" *[-+=\w]")  # the start of a row that is no comment and not empty
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_PADDED_HEADER = re.compile(r'"([^"]*)"|(\S+(?:\s*\[.*?\]|\s*\(.*?\)|\s+/\s+\S+)?)')


class Table:
    """Opening finds the header. `load` then splits the rows and keeps the columns asked for."""

    def __init__(
        self, path: Path, keys: ColumnKeys, needs: tuple[str, ...], companion: bool = False
    ) -> None:
        """Of a workbook, it is the sheet with a role in `needs`.

        A `companion` is a file besides the readings, such as a track. It follows `keys.decimal`
        and `keys.date_order` only where its own cells leave a doubt.
        """
        self.path, self.keys, self.companion = path, keys, companion
        self.left_out: Counter[str] = Counter()
        self.warnings: list[str] = []
        self.cells: dict[str, Array] = {}  # by role
        self.parsed: dict[str, Any] = {}  # what `parse_cells` made of them
        self.lines: Array = np.zeros(0, int)  # of each row in the file, from 1
        self.kept: Array = np.zeros(0, bool)  # the rows that are not left out
        self.chosen: dict[str, int] = {}  # the column of each role
        self.headers: list[Header] = []
        self._units: list[str] = []  # the cells of the row below the header, if it holds units
        self._first_row: int = 0
        if not (sheets := read_sheets(path, keys)):
            raise InputError(f"{path}: the file is empty")
        self._open(sheets[self._best_sheet(sheets, needs) if len(sheets) > 1 else min(sheets)])

    def error(self, cause: str, row: int | None = None) -> InputError:
        line = self._header_line + 1 if row is None else self.lines[row]
        return InputError(f"{self.path}, line {line}: {cause}")

    def header(self, role: str) -> Header:
        return self.headers[self.chosen[role]]

    def find(self, role: str) -> int | None:
        """The column that the mission names for a role, or else the one whose header fits."""
        if (key := getattr(self.keys, role)) is not None:
            return self._named(role, key)
        return self.only(role, self.fits(role))

    def fits(self, role: str) -> list[int]:
        """The columns whose headers fit a role best."""
        taken = {self._named(other, key) for other, key in self._named_columns()}
        fits = [i for i, h in enumerate(self.headers) if h.role == role and i not in taken]
        return [i for i in fits if self.headers[i].rank == min(self.headers[j].rank for j in fits)]

    def only(self, role: str, columns: list[int]) -> int | None:
        """The one column of these, if any. Several are refused."""
        if len(columns) > 1:
            names = [self.headers[i].text for i in columns]
            example = names[0] if names[0] != names[1] else columns[0] + 1
            raise self.error(
                f"more than one column could be the {'gas' if role == 'value' else role}: "
                f"{listed(names)}. Choose one: {option(role, example)}"
            )
        return columns[0] if columns else None

    def forget(self, *roles: str) -> None:
        """Do not report these columns as used, though they were loaded."""
        self.chosen = {role: column for role, column in self.chosen.items() if role not in roles}

    def find_named(self, names: tuple[str, ...]) -> int | None:
        """The column with the first of these names that any has."""
        return next(
            (i for name in names for i, h in enumerate(self.headers) if h.name == name), None
        )

    def missing(self, what: str, *roles: str) -> InputError:
        found = ", ".join(repr(header.text[:30]) for header in self.headers[:40])
        options = " ".join(f"--set columns.{role}=NAME" for role in roles)
        return self.error(f"no column holds {what}. The headers are {found}. Name it: {options}")

    def load(self, columns: dict[str, int | None]) -> None:
        """Read the cells of these columns, by role."""
        self.chosen = {role: column for role, column in columns.items() if column is not None}
        parts: dict[str, list[Array]] = {role: [] for role in self.chosen}
        numbers = []
        for first, lines in self._chunks(self._first_row):
            cells, kept = self._plain_rows(lines) or self._whole_rows(self._rejoined(lines))
            numbers.append(first + 1 + np.array(kept, dtype=int))
            for role, column in self.chosen.items():
                part = np.array(cells[column :: len(self.headers)], _TEXT)
                parts[role].append(np.strings.strip(part))
        self.lines = np.concatenate([self.lines, *numbers])
        self._check_row_count()
        self.cells = {role: np.concatenate(part) for role, part in parts.items()}
        self.kept = np.ones(len(self.lines), bool)
        self._leave_out_repeated_headers()
        self._check_last_cell()
        self._text = ""

    def leave_out(self, rows: Array, reason: str) -> None:
        """Drop the rows of a mask. Each is counted once, under the first reason."""
        if count := np.count_nonzero(rows & self.kept):
            self.left_out[reason] += int(count)
            self.kept &= ~rows

    def require_rows(self) -> None:
        if not self.kept.any():
            reasons = "; ".join(f"{count}: {reason}" for reason, count in self.left_out.items())
            raise InputError(f"{self.path}: every row was left out ({reasons})")

    def _open(self, text: str) -> None:
        if text.count("\n") > MAX_ROWS + _HEAD:
            raise InputError(f"{self.path}: more rows than the limit of {MAX_ROWS:,}")
        self._text = text
        head = [line for _, lines in islice(self._chunks(0), 1) for line in lines[: _HEAD + 20]]
        head = head[:1] + [_with_line_above(above, line) for above, line in pairwise(head)]
        self._header_line, self.separator = self._find_header(head)
        self._first_row, self.headers = self._read_header(head)
        below = "".join(head[self._first_row : self._first_row + 1])
        self._first_row += _PROCESSING.search(below) is not None and not re.search(r"\d", below)

    def _best_sheet(self, sheets: dict[str, str], needs: tuple[str, ...]) -> str:
        scores = dict.fromkeys(sheets, (False, 0))
        for name, text in sheets.items():
            with suppress(InputError):
                self._open(text)
                roles = {header.role for header in self.headers} - {None}
                roles |= {role for role, _ in self._named_columns()}
                scores[name] = len(roles) > 1 and not roles.isdisjoint(needs), len(roles)
        best = max(sheets, key=scores.__getitem__)
        if others := [name for name in sheets if scores[name][0] and name != best]:
            advice = "" if self.companion else f". For another: {option('sheet', others[0])}"
            self.warnings.append(
                f"of {self.path.name}, the sheet {best!r} was read, not {listed(others)}{advice}"
            )
        return best

    def _named_columns(self) -> Iterator[tuple[str, str | int]]:
        """The roles and keys of [columns] that name a column of this file."""
        for role in ("value", "sensor", "time", "date", "x", "y", "z", "lat", "lon"):
            key = getattr(self.keys, role)
            if key is not None and self._matches(key):
                yield role, key

    def _matches(self, key: str | int) -> list[int]:
        if isinstance(key, int):
            return [key - 1] if key <= len(self.headers) else []
        headers = list(enumerate(self.headers))
        return (
            [i for i, header in headers if header.text == key]
            or [i for i, header in headers if squeeze(header.text) == squeeze(key)]
            or [i for i, header in headers if header.name == squeeze(key)]
        )

    def _named(self, role: str, key: str | int) -> int:
        matches = self._matches(key)
        if not matches:
            raise self.missing(f"columns.{role} = {key!r}", role)
        if len(matches) > 1:
            raise self.error(
                f"columns {matches[0] + 1} and {matches[1] + 1} are both called {key!r}. "
                f"Choose by number: --set columns.{role}={matches[0] + 1}"
            )
        return matches[0]

    def _find_header(self, head: list[str]) -> tuple[int, str]:
        """The line and separator that give the most known headers, then the most rows that fit."""
        named = {squeeze(key) for key in astuple(self.keys) if isinstance(key, str)}

        def score(choice: tuple[int, str]) -> tuple[int, int, bool]:
            number, separator = choice
            cells = _header_cells(head[number], separator)
            headers = [parse_header(cell) for cell in cells if not _NUMERIC.match(cell)]
            known = {h.role or h.name for h in headers if h.role or squeeze(h.text) in named}
            below = islice(filter(str.strip, head[number + 1 :]), 10 if len(known) > 1 else 0)
            fits = sum(len(split_cells(line, separator)) == len(cells) for line in below)
            return len(known) if fits else min(len(known), 2), fits, head[number][:1] != "#"

        worded = [n for n, line in enumerate(head[:_HEAD]) if re.search(r"(?<!\d)[^\W\d_]", line)]
        choices = [(n, s) for n in worded for s in SEPARATORS if s in head[n] or s == _ANY_GAP]
        if not choices or not score(best := max(choices, key=score))[0]:
            raise InputError(
                f"{self.path}: found no header. The first line should name the columns, "
                "such as time,sensor,x,y,value"
            )
        return best

    def _read_header(self, head: list[str]) -> tuple[int, list[Header]]:
        """The headers, with the units of the next line if that is what it holds."""
        number = self._header_line
        cells = _header_cells(head[number], self.separator)
        if len(cells) >= MAX_COLUMNS:
            raise self.error(f"more columns than the limit of {MAX_COLUMNS:,}")
        headers = [parse_header(cell) for cell in cells]
        below = _header_cells("".join(head[number + 1 : number + 2]), self.separator)
        units = ["" if unit == "TS" else unit.strip("[]()") for unit in below]  # Campbell's time
        if not _are_units(headers, units):
            return number + 1, headers
        self._units = below
        return number + 2, [
            parse_header(f"{h.text} [{unit}]")._replace(text=h.text) if unit and not h.unit else h
            for h, unit in zip(headers, units, strict=True)
        ]

    def _chunks(self, skip: int) -> Iterator[tuple[int, list[str]]]:
        """The lines after the first `skip`, some thousands at a time, with the first's index."""
        start, first = 0, 0
        while start < len(self._text):
            end = self._text.find("\n", start + _CHUNK)
            end = len(self._text) if end < 0 else end
            lines = self._text[start:end].split("\n")
            if max(map(len, lines)) > _LONGEST_LINE:
                raise InputError(f"{self.path}: a line is longer than {_LONGEST_LINE:,} characters")
            yield max(first, skip), lines[max(skip - first, 0) :]
            start, first = end + 1, first + len(lines)

    def _plain_rows(self, lines: list[str]) -> tuple[list[str], range] | None:
        """As `_whole_rows`, but all at once. None if any line needs a closer look."""
        if self.separator in (_WIDE_GAP, _ANY_GAP):
            return None
        if set(map(str.count, lines, repeat(self.separator))) != {len(self.headers) - 1}:
            return None
        text = self.separator.join(lines)
        cells = text.split(self.separator)
        firsts = set(cells[:: len(self.headers)])
        if '"' in text or _SUMS.match(lines[-1]) or not all(map(_ORDINARY.match, firsts)):
            return None
        return cells, range(len(lines))

    def _rejoined(self, lines: list[str]) -> list[str]:
        """A row whose quoted cell has line breaks, on its first line. Its other lines are empty."""
        odd = [index for index, line in enumerate(lines) if '"' in line and line.count('"') % 2]
        for first, last in pairwise(odd):
            whole = " ".join(lines[first : last + 1]) if last - first <= _MOST_BREAKS else ""
            opens = re.search(rf'(^|{re.escape(self.separator)})"[^"]*(""[^"]*)*$', lines[first])
            if opens and 0 < len(whole) < _LONGEST_LINE and self._is_one_row(whole, lines[last]):
                lines[first : last + 1] = [whole] + [""] * (last - first)
        return lines

    def _is_one_row(self, whole: str, last: str) -> bool:
        closes = re.match(rf'[^"]*(""[^"]*)*"($|{re.escape(self.separator)})', last)
        return bool(closes) and len(split_cells(whole, self.separator)) == len(self.headers)

    def _whole_rows(self, lines: list[str]) -> tuple[list[str], list[int]]:
        """The cells of the rows that have one for each header, and those rows' lines."""
        cells: list[str] = []
        width, kept = len(self.headers), []
        last = len(lines) - 1 - (not lines[-1]) if lines else 0
        for index, line in enumerate(lines):
            row = split_cells(line, self.separator)
            if len(row) != width or not row[0].strip() or line.startswith(_COMMENT):
                if not "".join(row).strip() or self._is_comment(line, row):
                    continue
                if not self._is_complete(row):
                    cut = index == last and len(row) < width
                    self.left_out["cut off" if cut else "too few or too many cells"] += 1
                    continue
                row = (row + [""] * width)[:width]
            if index >= last - 3 and self._is_total(row):
                self.left_out["a total"] += 1
                continue
            cells += row
            kept.append(index)
        return cells, kept

    def _is_total(self, row: list[str]) -> bool:
        """A spreadsheet's last row, unless a sensor has that name in other rows too."""
        label = row[0].strip()
        return bool(_SUMS.fullmatch(label)) and self._text.count(label) < 3

    def _is_comment(self, line: str, row: list[str]) -> bool:
        could_be_a_name = self.chosen.get("sensor") == 0 and len(row) == len(self.headers)
        return line.lstrip().startswith(_COMMENT) and not (could_be_a_name and line[1:2] != " ")

    def _is_complete(self, row: list[str]) -> bool:
        """Empty cells at the end may be there or not, unless a lost cell could shift the rest."""
        if len(row) >= len(self.headers):
            return not "".join(row[len(self.headers) :]).strip()
        optional = {"", "note", "notes", "comment", "comments", "remark", "remarks"}
        return all(header.name in optional for header in self.headers[len(row) :])

    def _leave_out_repeated_headers(self) -> None:
        """Files that were joined must agree, or the later rows would be in the wrong unit."""
        same = {role: self.cells[role] == self.header(role).text for role in self.chosen}
        self.leave_out(repeated := np.logical_and.reduce(list(same.values())), "a repeated header")
        numeric = same.keys() - {"sensor", "gas", "unit"}  # a sensor may be named `sensor`
        partly = np.logical_or.reduce([same[role] for role in numeric]) & self.kept
        for row, role in product(np.flatnonzero(partly).tolist(), sorted(numeric)):
            first, second = self.header(role), parse_header(self.cells[role][row])
            if second.role and squeeze(second.text) != squeeze(first.text):
                raise self.error(
                    f"a second header has {second.text[:40]!r} where the first has "
                    f"{first.text!r}. Give both parts the same columns and units",
                    row,
                )
        below = np.flatnonzero(repeated[:-1] & bool(self._units)) + 1
        for row, role in product(below.tolist(), sorted(numeric)):
            first_unit, unit = self._units[self.chosen[role]], self.cells[role][row]
            if unit != first_unit and re.fullmatch(r"[\[(]?[^\W\d]\D*\d?[\])]?", unit):
                raise self.error(
                    f"a second row of units has {unit[:40]!r} where the first has {first_unit!r}. "
                    "Give both parts the same units",
                    row,
                )

    def _check_row_count(self) -> None:
        if self.left_out["too few or too many cells"] > len(self.lines):
            hint = " Decimal commas need semicolons between cells." if self.separator == "," else ""
            raise self.error(
                f"most rows do not have this header's {len(self.headers)} cells.{hint}"
            )
        if not len(self.lines):
            raise self.error("there are no rows below the header")

    def _check_last_cell(self) -> None:
        """A file that ends without a newline may end in the middle of a number."""
        last_line = self._text[self._text.rfind("\n") + 1 :]
        roles = [role for role, column in self.chosen.items() if column == len(self.headers) - 1]
        if not roles or not last_line.endswith(last := self.cells[roles[0]][-1]) or not last:
            return
        above = [cell.lstrip("+-") for cell in self.cells[roles[0]][-1000:-1].tolist() if cell]
        lengths, length = [len(cell) for cell in above], len(last.lstrip("+-"))
        lost_exponent = "e" not in last.lower() and all("e" in cell.lower() for cell in above)
        if len(above) >= 8 and (length < min(lengths) or lost_exponent or last[-1] in ".,"):
            self.leave_out(self.lines == self.lines[-1], "cut off")
        elif above and length < np.median(lengths):
            self.warnings.append(f"the file stops at {last!r}, which was used but may be cut off")


def option(key: str, value: str | int) -> str:
    """The option that sets a key of [columns], safe to paste into a shell."""
    return "--set " + shlex.quote(f"columns.{key}={value}")


def listed(texts: Iterable[object]) -> str:
    return ", ".join(map(repr, texts))


def _are_units(headers: list[Header], cells: list[str]) -> bool:
    """A row without numbers. Beside a unit of the gas, an unused column may have one, as `1/s`."""
    if len(cells) != len(headers):
        return False
    pairs = list(zip(headers, cells, strict=True))
    has_gas_unit = any(h.role == "value" and standard_unit(cell) for h, cell in pairs)
    return not any(_NUMERIC.match(cell) for h, cell in pairs if h.role or not has_gas_unit)


def _with_line_above(above: str, line: str) -> str:
    """A header that takes two lines, as one."""
    if not _STATISTICS.search(line) or above.count("\t") != line.count("\t"):
        return line
    cells = zip(above.split("\t"), line.split("\t"), strict=True)
    return "\t".join(f"{below.strip('()')} {top}".strip() for top, below in cells)


def split_cells(line: str, separator: str) -> list[str]:
    if separator == _WIDE_GAP:
        return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]
    if separator == _ANY_GAP:
        return [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
    if '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _header_cells(line: str, separator: str) -> list[str]:
    line = line.lstrip("#%/ ") if line.lstrip().startswith(_COMMENT) else line
    if separator == _ANY_GAP:
        cells = [a or b for a, b in _PADDED_HEADER.findall(line[:20_000])]
    else:
        cells = split_cells(line, separator)
    return [cell.strip() for cell in cells[:MAX_COLUMNS]]
