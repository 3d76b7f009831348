"""Splitting a table's text into rows of cells, without the lines that are no rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise, repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.errors import InputError
from steering.files.tables.layout import ANY_GAP, COMMENT, WIDE_GAP, Layout, split_cells

MISSHAPEN = "too few or too many cells"

# These limits are judgements: well above real use, and low enough to refuse a wrong file quickly.
_LONGEST_LINE = 100_000
_MOST_BREAKS = 20  # in the quoted cells of one row

_CHUNK = 1 << 21  # characters that are split at a time, to bound the memory
_SUMS = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?|mean:?|average:?|gesamt:?", re.IGNORECASE)
_ORDINARY = re.compile(r" *[-+=\w]")  # the start of a row that is no comment and not empty
_OPTIONAL = {"", "note", "notes", "comment", "comments", "remark", "remarks"}
_TEXT = np.dtypes.StringDType()


class Rows(NamedTuple):
    cells: dict[str, Array]  # of each role's column, as text
    lines: Array  # of each row in the file, from 1
    left_out: Counter[str]  # lines, by reason


def read_rows(path: Path, text: str, layout: Layout, columns: dict[str, int]) -> Rows:
    """The cells of these columns, which are given by role."""
    splitter = _Splitter(text, layout, begins_with_a_name=columns.get("sensor") == 0)
    parts: dict[str, list[Array]] = {role: [] for role in columns}
    numbers = [np.zeros(0, int)]
    for first, lines in chunks(path, text, layout.first_row):
        cells, kept = splitter.split(lines)
        numbers.append(first + 1 + np.array(kept, dtype=int))
        for role, column in columns.items():
            part = np.array(cells[column :: len(layout.headers)], _TEXT)
            parts[role].append(np.strings.strip(part))
    joined = {role: np.concatenate(part) for role, part in parts.items()}
    return Rows(joined, np.concatenate(numbers), splitter.left_out)


def chunks(path: Path, text: str, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The lines after the first `skip`, some thousands at a time, with the first's index."""
    start = first = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK)
        end = len(text) if end < 0 else end
        lines = text[start:end].split("\n")
        if max(map(len, lines)) > _LONGEST_LINE:
            raise InputError(f"{path}: a line is longer than {_LONGEST_LINE:,} characters")
        yield max(first, skip), lines[max(skip - first, 0) :]
        start = end + 1
        first += len(lines)


class _Splitter:
    """Splits lines, and counts those that it leaves out."""

    def __init__(self, text: str, layout: Layout, begins_with_a_name: bool) -> None:
        self.left_out: Counter[str] = Counter()
        self._text = text
        self._headers = layout.headers
        self._width = len(layout.headers)
        self._separator = layout.separator
        self._begins_with_a_name = begins_with_a_name

    def split(self, lines: list[str]) -> tuple[list[str], Sequence[int]]:
        """The cells of the whole rows, one row after another, and the indices of their lines."""
        return self._all_at_once(lines) or self._one_by_one(self._rejoined(lines))

    def _all_at_once(self, lines: list[str]) -> tuple[list[str], range] | None:
        """The quick way. None if any line needs a closer look."""
        if self._separator in (WIDE_GAP, ANY_GAP):
            return None
        if set(map(str.count, lines, repeat(self._separator))) != {self._width - 1}:
            return None
        text = self._separator.join(lines)
        cells = text.split(self._separator)
        firsts = set(cells[:: self._width])
        if '"' in text or _SUMS.match(lines[-1]) or not all(map(_ORDINARY.match, firsts)):
            return None
        return cells, range(len(lines))

    def _one_by_one(self, lines: list[str]) -> tuple[list[str], list[int]]:
        cells: list[str] = []
        kept = []
        width = self._width
        last = len(lines) - 1 - (not lines[-1]) if lines else 0
        for index, line in enumerate(lines):
            row = split_cells(line, self._separator)
            if len(row) != width or not row[0].strip() or line.startswith(COMMENT):
                if not "".join(row).strip() or self._is_comment(line, row):
                    continue
                if not self._is_complete(row):
                    is_cut = index == last and len(row) < width
                    self.left_out["cut off" if is_cut else MISSHAPEN] += 1
                    continue
                row = (row + [""] * width)[:width]
            if index >= last - 3 and self._is_total(row):
                self.left_out["a total"] += 1
                continue
            cells += row
            kept.append(index)
        return cells, kept

    def _rejoined(self, lines: list[str]) -> list[str]:
        """Put a row whose quoted cell has line breaks on its first line, and empty the others."""
        odd = [index for index, line in enumerate(lines) if '"' in line and line.count('"') % 2]
        for first, last in pairwise(odd):
            whole = " ".join(lines[first : last + 1]) if last - first <= _MOST_BREAKS else ""
            opens = re.search(rf'(^|{re.escape(self._separator)})"[^"]*(""[^"]*)*$', lines[first])
            if opens and 0 < len(whole) < _LONGEST_LINE and self._is_one_row(whole, lines[last]):
                lines[first : last + 1] = [whole] + [""] * (last - first)
        return lines

    def _is_one_row(self, whole: str, last: str) -> bool:
        closes = re.match(rf'[^"]*(""[^"]*)*"($|{re.escape(self._separator)})', last)
        return bool(closes) and len(split_cells(whole, self._separator)) == self._width

    def _is_total(self, row: list[str]) -> bool:
        """A spreadsheet's last row is one, unless a sensor has that name in other rows too."""
        label = row[0].strip()
        return bool(_SUMS.fullmatch(label)) and self._text.count(label) < 3

    def _is_comment(self, line: str, row: list[str]) -> bool:
        is_a_name = self._begins_with_a_name and len(row) == self._width and line[1:2] != " "
        return line.lstrip().startswith(COMMENT) and not is_a_name

    def _is_complete(self, row: list[str]) -> bool:
        """Empty cells at the end may be there or not, unless a lost cell could shift the rest."""
        if len(row) >= self._width:
            return not "".join(row[self._width :]).strip()
        return all(header.name in _OPTIONAL for header in self._headers[len(row) :])
