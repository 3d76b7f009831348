"""The names of the instruments in a table's rows."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from steering._text import CONTROL
from steering._types import Array
from steering.files.tables.table import Table, option
from steering.mission.keys import xy
from steering.mission.schema import Mission

_GUARDED = re.compile(r"^'(?=[=+\-@'\s])")  # the apostrophe that keeps a name from being a formula
_READ_TWICE = re.compile("Ã[\x80-\xbf]|[ÐÑ][\x80-\xbf][ÐÑ]|\ufffd")  # UTF-8 once read as Latin-1
_SIGN_IN_A_WORD = re.compile(r"[^\W\d_][^\w\0-\x7f’°\xa0]|[^\w\0-\x7f’°\xa0][^\W\d_]")
_CODE_PAGES = {"cp1251": "Cyrillic", "gbk": "Chinese", "cp932": "Japanese", "cp949": "Korean"}


def row_names(
    table: Table, rows: Array | slice, mission: Mission, unnamed: str = "sensor"
) -> list[str]:
    """The name in each row's column `sensor`, spelled as the mission does if it has that name."""
    known = [keys.name for keys in mission.instruments] + [keys.name for keys in mission.anemometer]
    spellings = {_tidy(name): name for name in known}
    cells = table.cells["sensor"][rows].tolist()
    tidy = {cell: _tidy(_GUARDED.sub("", cell)) or unnamed for cell in set(cells)}
    names = {cell: spellings.get(name, name) for cell, name in tidy.items()}
    return [names[cell] for cell in cells]


def names_by_place(mission: Mission, places: Array) -> list[str]:
    """Places, as x + iy, that keep coming back are fixed sensors. The rest are one that moves."""
    distinct, which, counts = np.unique(places, return_inverse=True, return_counts=True)
    # Judgements: a fixed sensor has a fair share of the rows, and together they have most.
    fixed = counts >= max(3, counts.max() / 4)
    fixed &= counts[fixed].sum() > len(places) / 2
    known = {complex(*xy(sensor.at)): sensor.name for sensor in mission.sensor}
    names = np.full(len(distinct), "sensor", dtype=object)
    for number, place in enumerate(np.flatnonzero(fixed), start=1):
        names[place] = known.get(distinct[place], f"sensor{number}")
    return names[which].tolist()


def warn_of_garbled(table: Table, names: Iterable[str]) -> None:
    """Show a name that was read in the wrong code page as each of the common ones has it."""
    for name in names:
        if _READ_TWICE.search(name) or (table.code_page_is_a_guess and _is_not_western(name)):
            break
    else:
        return
    meanings = {}
    for page in _CODE_PAGES:
        with suppress(UnicodeError):
            meanings[page] = name.encode("cp1252").decode(page)[:40]
    choices = ", ".join(
        f"{page} ({repr(meanings[page]) if page in meanings else script})"
        for page, script in _CODE_PAGES.items()
    )
    table.warnings.append(
        f"the name {name[:40]!r} in {table.path.name} looks garbled. Give the file's code page, "
        f"such as {choices}: {option('encoding', 'NAME')}"
    )


def _is_not_western(name: str) -> bool:
    """Western words have few accents and no signs. Other scripts, read so, have little else."""
    foreign = [sum(not char.isascii() for char in word) / len(word) for word in _words(name)]
    return max(foreign, default=0) > 0.5 or bool(_SIGN_IN_A_WORD.search(name))


def _words(name: str) -> list[str]:
    """Runs of letters and of signs beyond ASCII. A lone one, as the à of French, tells nothing."""
    words = re.findall(r"(?:[A-Za-z]|[^\0-\x7f])+", name)
    return [word for word in words if len(word) > 1 or len(words) == 1]


def _tidy(name: str) -> str:
    return " ".join(CONTROL.sub(" ", unicodedata.normalize("NFC", name)).split())
