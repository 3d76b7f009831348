"""The text of a table, from a text file or from each sheet of a workbook."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from steering._text import checked_text, is_unicode, read_bytes
from steering.errors import InputError
from steering.mission.column_keys import ColumnKeys

# These limits are judgements, well above real use.
MAX_BYTES = 1_000_000_000
MAX_WORKBOOK_BYTES = 100_000_000
MAX_CELLS = 30_000_000  # of a sheet, empty ones included: it is held as a full rectangle

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how xlsx and ods begin, and how xls does
_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="(?:\w+:)?([A-Z]{1,3})(\d+)"')
# Los Gatos analysers sign their logs. Empty lines take its place, so that line numbers stay true.
_SIGNATURE = re.compile(r"-----BEGIN PGP.*?(?:-----END PGP[ A-Z]*-*|\Z)", re.DOTALL)
_EPW_HEAD = re.compile(r"(?:.*\n){1,12}?DATA PERIODS,.*\n")
_EPW_HEADER = "time,wind_direction_10m [deg],wind_speed_10m [m/s]"
_BREAKS = str.maketrans('\t\r\n"', "    ")


class Sheets(NamedTuple):
    texts: dict[str, str]  # by name, without the empty ones. A text file is one sheet with no name
    code_page_is_a_guess: bool


def read_sheets(path: Path, keys: ColumnKeys, companion: bool = False) -> Sheets:
    """A `companion` of the readings follows `keys.encoding` only if it is not in Unicode."""
    is_guess = False
    if first_bytes(path).startswith(_WORKBOOKS):
        sheets = _workbook(path, keys.sheet)
    else:
        data = read_bytes(path, MAX_BYTES)
        in_a_code_page = not is_unicode(data)
        if keys.encoding and (in_a_code_page or not companion):
            text = data.decode(keys.encoding, errors="replace")
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        else:
            text = checked_text(path, data)
            is_guess = in_a_code_page
        sheets = {"": text}
    texts = {name: _as_table(text) for name, text in sheets.items() if text and not text.isspace()}
    return Sheets(texts, is_guess)


def _as_table(text: str) -> str:
    """Bring a format's oddities into the form of a table. Every line keeps its number."""
    text = text.replace("\ufeff", "")  # Sniffer4D begins each row with a byte-order mark
    if text.startswith("LOCATION,") and (head := _EPW_HEAD.match(text)):
        rows = map(_epw_row, text[head.end() :].split("\n"))
        return "\n" * (head[0].count("\n") - 1) + "\n".join([_EPW_HEADER, *rows])
    return _SIGNATURE.sub(lambda found: "\n" * found[0].count("\n"), text)


def _epw_row(line: str) -> str:
    """The time, direction and speed in a line of an EnergyPlus weather file.

    Its hours run from 1 to 24, and each is named for its end.
    """
    cells = line.split(",")
    try:
        year, month, day, hour, minute = map(int, cells[:5])
        time = datetime(year, month, day) + timedelta(hours=hour - 1, minutes=minute or 60)
        direction, speed = cells[20:22]
    except (OverflowError, ValueError):
        return "?" if line.strip() else ""  # which is counted as a line with too few cells
    return f"{time},{direction},{speed}"


def first_bytes(path: Path) -> bytes:
    """Enough to tell a format. Nothing of a pipe, which can be read only once."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(1024)
    except OSError:
        return b""  # reading it whole names the cause


def _workbook(path: Path, chosen: str | int | None) -> dict[str, str]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    data = read_bytes(path, MAX_WORKBOOK_BYTES)
    try:
        _check_size(path, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        if chosen is not None:
            names = _chosen(path, book.sheet_names, chosen)
        cells = {name: book.get_sheet_by_name(name).to_python(False) for name in names}
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic of the Rust library is no Exception
        raise InputError(f"{path}: not a workbook that can be read: {error!s:.100}") from None
    return {name: "".join(map(_line, rows)) for name, rows in cells.items()}


def _chosen(path: Path, names: list[str], chosen: str | int) -> list[str]:
    found = [name for name in names if name.strip().casefold() == str(chosen).casefold()]
    if not (found := found or (names[chosen - 1 : chosen] if isinstance(chosen, int) else [])):
        raise InputError(f"{path}: columns.sheet is {chosen!r}, but the sheets are {names}")
    return found


def _check_size(path: Path, data: bytes) -> None:
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB")
        for letters, rows in _extents(archive):
            columns = sum((letter - 64) * 26**n for n, letter in enumerate(letters[::-1]))
            if columns * int(rows) > MAX_CELLS:
                raise InputError(
                    f"{path}: a sheet reaches to {(letters + rows).decode()}, past the limit of "
                    f"{MAX_CELLS:,} cells. Delete the stray cells, or save the sheet as CSV"
                )


def _extents(archive: zipfile.ZipFile) -> Iterator[tuple[bytes, bytes]]:
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            with archive.open(name) as sheet:
                yield from _EXTENT.findall(sheet.read(4096))


def _line(row: Iterable[object]) -> str:
    return "\t".join(map(_cell, row)) + "\n"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    return str(value).translate(_BREAKS)
