"""Which columns hold the time, by their headers or else by their cells."""

import re
from typing import Any

import numpy as np

from steering.files.tables.table import Table

CLOCK = re.compile(
    r"(?:^|(?<=[\sT_]))(\d{1,2}):(\d\d)(?::(\d\d))?([.,]\d+)?\s*([AP])?(?:(?<=[AP])\.?M\.?)?"
    r"\s*(Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?$"
)
# A time in parts has these columns one after another, at least as far as the hour.
_PARTS = {
    "year": ("year", "yr", "yy", "yyyy"),
    "month": ("month", "mo", "mon", "mm"),
    "day": ("day", "dy", "dd"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min", "mn", "mi", "mm"),
    "second": ("second", "seconds", "sec", "ss"),
}


def time_columns(table: Table, preferred: tuple[str, ...] = ()) -> dict[str, int | None]:
    """The time and the date of a table that needs them.

    A header named in `preferred` counts first. If no header tells, the cells do.
    """
    if not (table.keys.time or table.keys.date) and (parts := _columns_of_parts(table)):
        return parts
    date = table.find("date")
    time = None
    if date is None and not table.keys.time:
        time = table.find_named(preferred)
    if time is None:
        time = table.find("time")
    if time is None and date not in (clocks := _columns_of_clock_times(table)):
        time = table.only("time", clocks)
    if time is None and date is None:
        raise table.missing("the time", "time")
    return {"time": time, "date": date}


def has_clock_times(table: Table) -> bool:
    """Whether some column's first cells are times such as 10:30, or the time is in parts."""
    return bool(_columns_of_clock_times(table) or _columns_of_parts(table))


def _columns_of_clock_times(table: Table) -> list[int]:
    rows = table.layout.sample
    return [
        column
        for column in range(len(table.headers))
        if sum(bool(CLOCK.search(row[column][:60].upper())) for row in rows) > len(rows) / 2
    ]


def join_parts(table: Table) -> None:
    """Once a time in parts is loaded, write it into the cells of the role `time`."""
    if "year" not in table.chosen:
        return
    parts: list[Any] = [
        np.strings.zfill(table.cells[part], 2) for part in _PARTS if part in table.chosen
    ]
    year, month, day, hour, minute, second = [*parts, "00", "00"][:6]
    year = np.where(np.strings.str_len(year) == 2, "20" + year, year)
    table.cells["time"] = year + "-" + month + "-" + day + " " + hour + ":" + minute + ":" + second
    table.forget(*_PARTS)


def _columns_of_parts(table: Table) -> dict[str, int | None]:
    """The year, month, day, hour and so on, with the hour also as the role `time`. Or none."""
    if (year := table.find_named(_PARTS["year"])) is None:
        return {}
    columns: dict[str, int | None] = {}
    for column, (part, names) in enumerate(_PARTS.items(), start=year):
        if column >= len(table.headers) or table.headers[column].name not in names:
            break
        columns[part] = column
    return columns | {"time": columns["hour"], "date": None} if "hour" in columns else {}
