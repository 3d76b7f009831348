"""A table in a file: which column has which role, and which rows count."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from steering._types import Array
from steering.errors import InputError
from steering.files.tables.headers import Header, in_role, parse_header
from steering.files.tables.layout import HEAD, MAX_COLUMNS, SAMPLE, Layout, find_layout
from steering.files.tables.roles import WIND_PARTS, squeeze
from steering.files.tables.rows import MISSHAPEN, chunks, read_rows
from steering.files.tables.sheets import read_sheets
from steering.mission.column_keys import ColumnKeys

MAX_ROWS = 5_000_000  # by judgement: well above real use, and low enough to refuse quickly

# The keys of [columns] that name a column.
_ROLES = (
    "value", "sensor", "time", "date", "x", "y", "z", "lat", "lon",
    "wind_speed", "wind_from", *WIND_PARTS,
)  # fmt: skip
_KEY = re.compile(r"(?P<minus>-?)(?P<name>.+?)\s*(?:\[(?P<unit>[^][]+)\])?")  # as in -WIND_E [kn]


class Table:
    """Opening finds the header. `load` then splits the rows and keeps the columns asked for."""

    def __init__(
        self,
        path: Path,
        keys: ColumnKeys,
        needs: tuple[str, ...],
        companion: bool = False,
        shared: tuple[str, ...] = (),
    ) -> None:
        """Of a workbook, it is the sheet with a role in `needs`.

        A `companion` is a file besides the readings, such as a track. It follows `keys.decimal`,
        `keys.date_order` and `keys.encoding` only where its own content leaves a doubt.
        The key of a role in `shared` may be meant for another file, so it counts only if this one
        has such a column.
        """
        self.path = path
        self.keys = keys
        self.companion = companion
        self.left_out: Counter[str] = Counter()
        self.warnings: list[str] = []
        self.chosen: dict[str, int] = {}  # the column of each role
        self.cells: dict[str, Array] = {}  # by role
        self.parsed: dict[str, Any] = {}  # what `parse_cells` made of them
        self.lines: Array = np.zeros(0, int)  # of each row in the file, from 1
        self.kept: Array = np.zeros(0, bool)  # the rows that are not left out
        self.layout: Layout
        self.headers: list[Header] = []
        self._text = ""
        self._needs = needs
        sheets, self.code_page_is_a_guess = read_sheets(path, keys, companion)
        if not sheets:
            raise InputError(f"{path}: the file is empty")
        self._open(sheets[self._best_sheet(sheets) if len(sheets) > 1 else min(sheets)])
        absent = [role for role in shared if not self._matches(getattr(keys, role))]
        self.keys = replace(keys, **dict.fromkeys(absent))

    def error(self, cause: str, row: int | None = None) -> InputError:
        line = self.layout.header_line + 1 if row is None else self.lines[row]
        return InputError(f"{self.path}, line {line}: {cause}")

    def missing(self, what: str, *roles: str) -> InputError:
        found = ", ".join(repr(header.text[:30]) for header in self.headers[:40])
        options = " ".join(f"--set columns.{role}=NAME" for role in roles)
        return self.error(f"no column holds {what}. The headers are {found}. Name it: {options}")

    def header(self, role: str) -> Header:
        return self.headers[self.chosen[role]]

    def find(self, role: str) -> int | None:
        """The column that the mission names for a role, or else the one whose header fits."""
        if (key := getattr(self.keys, role)) is not None:
            return self._named(role, key)
        return self.only(role, self.fits(role))

    def fits(self, role: str, only_best: bool = True) -> list[int]:
        """The columns whose headers fit a role, and that no key has taken."""
        taken = {column for other in _ROLES for column in self._matches(getattr(self.keys, other))}
        fits = [i for i, h in enumerate(self.headers) if h.role == role and i not in taken]
        best = min((self.headers[i].rank for i in fits), default=0)
        return [i for i in fits if self.headers[i].rank == best or not only_best]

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

    def find_named(self, names: tuple[str, ...]) -> int | None:
        """The column with the first of these names that any has."""
        return next(
            (i for name in names for i, h in enumerate(self.headers) if h.name == name), None
        )

    def forget(self, *roles: str) -> None:
        """Do not report these columns as used, though they were loaded."""
        self.chosen = {role: column for role, column in self.chosen.items() if role not in roles}

    def load(self, columns: dict[str, int | None]) -> None:
        """Read the cells of these columns, by role."""
        self.chosen = {role: column for role, column in columns.items() if column is not None}
        self.cells, self.lines, self.left_out = read_rows(
            self.path, self._text, self.layout, self.chosen
        )
        self._check_row_count()
        self.kept = np.ones(len(self.lines), bool)
        self._leave_out_repeated_headers()
        self._check_last_cell()
        self._text = ""
        for role, column in self.chosen.items():
            self.headers[column] = self._as_used(role, self.headers[column])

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
        if text.count("\n") > MAX_ROWS + HEAD:
            raise InputError(f"{self.path}: more rows than the limit of {MAX_ROWS:,}")
        _, lines = next(chunks(self.path, text))
        keys = [key for role in _ROLES if isinstance(key := getattr(self.keys, role), str)]
        named = {squeeze(name) for key in keys for name in (key, _key_parts(key)[1])}
        layout = find_layout(lines[: HEAD + SAMPLE], named, self._needs)
        if not layout:
            raise InputError(
                f"{self.path}: found no header. The first line should name the columns, "
                "such as time,sensor,x,y,value"
            )
        self._text = text
        self.layout = layout
        self.headers = list(layout.headers)
        if len(self.headers) >= MAX_COLUMNS:
            raise self.error(f"more columns than the limit of {MAX_COLUMNS:,}")

    def _best_sheet(self, sheets: dict[str, str]) -> str:
        scores = dict.fromkeys(sheets, (False, 0))
        for name, text in sheets.items():
            with suppress(InputError):
                self._open(text)
                roles = {header.role for header in self.headers} - {None}
                roles |= {role for role in _ROLES if self._matches(getattr(self.keys, role))}
                scores[name] = len(roles) > 1 and not roles.isdisjoint(self._needs), len(roles)
        best = max(sheets, key=scores.__getitem__)
        if others := [name for name in sheets if scores[name][0] and name != best]:
            advice = "" if self.companion else f". For another: {option('sheet', others[0])}"
            self.warnings.append(
                f"of {self.path.name}, the sheet {best!r} was read, not {listed(others)}{advice}"
            )
        return best

    def _matches(self, key: str | int | None) -> list[int]:
        """The columns that a key of [columns] could name."""
        if key is None:
            return []
        if isinstance(key, int):
            return [key - 1] if key <= len(self.headers) else []
        headers = list(enumerate(self.headers))
        for name in key, _key_parts(key)[1]:
            matches = (
                [i for i, header in headers if header.text == name]
                or [i for i, header in headers if squeeze(header.text) == squeeze(name)]
                or [i for i, header in headers if header.name == squeeze(name)]
            )
            if matches:
                return matches
        return []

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

    def _as_used(self, role: str, header: Header) -> Header:
        """The header with the unit that it has in this role, and with what its key adds."""
        header = in_role(header, role)
        key = getattr(self.keys, role) if role in _ROLES else None
        if not isinstance(key, str) or key == header.text:
            return header
        is_negated, _, unit = _key_parts(key)
        sign = -1 if is_negated and role in WIND_PARTS else 1
        if not unit or squeeze(key) == squeeze(header.text):
            return header._replace(sign=sign)
        if header.unit and squeeze(header.unit) != squeeze(unit):
            raise self.error(f"columns.{role} = {key!r}, but the file has {header.text!r}")
        return header._replace(unit=unit, sign=sign)

    def _leave_out_repeated_headers(self) -> None:
        """Files that were joined must agree, or the later rows would be in the wrong unit."""
        same = {role: self.cells[role] == self.header(role).text for role in self.chosen}
        repeated = np.logical_and.reduce(list(same.values()))
        self.leave_out(repeated, "a repeated header")
        numeric = sorted(same.keys() - {"sensor", "gas", "unit"})  # a sensor may be named `sensor`
        partly = np.logical_or.reduce([same[role] for role in numeric]) & self.kept
        for row, role in product(np.flatnonzero(partly).tolist(), numeric):
            first = self.header(role)
            second = parse_header(self.cells[role][row])
            if second.role and squeeze(second.text) != squeeze(first.text):
                raise self.error(
                    f"a second header has {second.text[:40]!r} where the first has "
                    f"{first.text!r}. Give both parts the same columns and units",
                    row,
                )
        below = np.flatnonzero(repeated[:-1] & bool(self.layout.units)) + 1
        for row, role in product(below.tolist(), numeric):
            first_unit = self.layout.units[self.chosen[role]]
            unit = self.cells[role][row]
            if unit != first_unit and re.fullmatch(r"[\[(]?[^\W\d]\D*\d?[\])]?", unit):
                raise self.error(
                    f"a second row of units has {unit[:40]!r} where the first has {first_unit!r}. "
                    "Give both parts the same units",
                    row,
                )

    def _check_row_count(self) -> None:
        if self.left_out[MISSHAPEN] > len(self.lines):
            has_commas = self.layout.separator == ","
            hint = " Decimal commas need semicolons between cells." if has_commas else ""
            raise self.error(
                f"most rows do not have this header's {len(self.headers)} cells.{hint}"
            )
        if not len(self.lines):
            raise self.error("there are no rows below the header")

    def _check_last_cell(self) -> None:
        """A file that ends without a newline may end in the middle of a number."""
        last_line = self._text[self._text.rfind("\n") + 1 :]
        roles = [role for role, column in self.chosen.items() if column == len(self.headers) - 1]
        last = self.cells[roles[0]][-1] if roles else ""
        if not last or not last_line.endswith(last):
            return
        above = [cell.lstrip("+-") for cell in self.cells[roles[0]][-1000:-1].tolist() if cell]
        lengths = [len(cell) for cell in above]
        length = len(last.lstrip("+-"))
        lost_exponent = "e" not in last.lower() and all("e" in cell.lower() for cell in above)
        if len(above) >= 8 and (length < min(lengths) or lost_exponent or last[-1] in ".,"):
            self.leave_out(self.lines == self.lines[-1], "cut off")
        elif above and length < np.median(lengths):
            self.warnings.append(f"the file stops at {last!r}, which was used but may be cut off")


def companion_table(
    path: Path, keys: ColumnKeys, needs: tuple[str, ...], obeys: bool = True
) -> Table:
    """A table besides the readings, which is read for the roles in `needs`.

    If it `obeys`, their keys are meant for it. Any other key that names a header counts only if the
    table has that header. A number would fit every table, so it stays with the readings.
    """
    own = needs if obeys else ()
    others = [role for role in _ROLES if role not in (*own, "value")]
    shared = tuple(role for role in others if isinstance(getattr(keys, role), str))
    names = *own, *shared, "crs", "decimal", "date_order", "encoding"
    own_keys = ColumnKeys(**{name: getattr(keys, name) for name in names})
    return Table(path, own_keys, needs, companion=True, shared=shared)


def option(key: str, value: str | int) -> str:
    """The option that sets a key of [columns], safe to paste into a shell."""
    return "--set " + shlex.quote(f"columns.{key}={value}")


def listed(texts: Iterable[object]) -> str:
    return ", ".join(map(repr, texts))


def _key_parts(key: str) -> tuple[bool, str, str]:
    """Whether a key begins with a minus, the header that it names, and the unit that it adds."""
    parts = _KEY.fullmatch(key[:300])
    if not parts:
        return False, key, ""
    return bool(parts["minus"]), parts["name"], parts["unit"] or ""
