"""A table's times as seconds from the mission's time 0."""

import math
import re
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.errors import InputError
from steering.files.tables.cells import numbers
from steering.files.tables.summer_time import ClockChange, undo_clock_changes
from steering.files.tables.table import Table
from steering.files.tables.time_columns import CLOCK, join_parts
from steering.mission.keys import stated
from steering.mission.schema import Mission

DAY = 86_400.0
_EPOCH, _UTC_EPOCH = datetime(1970, 1, 1), datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_SECONDS = 3e8  # no mission lasts ten years: larger times count from 1970
_SPREADSHEET_EPOCH, _SPREADSHEET_YEARS = 25_569, (32_874, 54_789)  # days to 1970, 1990 and 2050
_LATEST = 100 * _EPOCH_SECONDS  # the year 2920: a larger stamp is damage
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_DATE = re.compile(r"(\d{1,4})([-/. ])\s*(\d\d?)[-/. ]\s*(\d{1,4})\.?")
_DIGITS_ONLY = r"^(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d(\d\d)?(\.|$)"  # 20240514103000
_WRITTEN = re.compile(rf"\d[-/:T]\w|\d\.\d+\.\d|\d \w{{3}}|\w{{3}} \d|{_DIGITS_ONLY}")  # no count
_EXAMPLE = "--set 'columns.time_zero=2024-05-14 10:30:00'"


class Clock(NamedTuple):
    """How a file counts time. A stamp is in seconds since 1970, midnight or a stopwatch's start."""

    zero: float = 0.0  # the stamp that became time 0
    is_wall: bool = False  # a clock on the wall, and not a stopwatch
    dated: bool = False
    zoned: bool = False
    utc: bool = False  # zoned, or said to be in UTC by the header
    changes: tuple[ClockChange, ...] = ()  # to or from summer time, which the stamps do not follow

    def stamp_at(self, shown: float) -> float:
        """The stamp of the moment at which the file's clock first showed this time."""
        return shown + sum(change.shift for change in self.changes if shown >= change.at)

    @property
    def label(self) -> str | None:
        if not self.is_wall:
            return None
        text = (_EPOCH + timedelta(seconds=self.zero)).isoformat(" ")
        return (text if self.dated else text[11:]) + " UTC" * self.zoned


def read_times(table: Table, mission: Mission) -> tuple[Array, Clock]:
    """Each row's time from the mission's time 0."""
    stamps, clock = read_stamps(table)
    zero = mission.columns.time_zero
    if clock.is_wall:
        zero = _time_zero(table, mission, float(stamps[table.kept].min()), clock)
    elif zero is None:
        return stamps, clock
    elif not isinstance(zero, int | float):
        raise table.error("columns.time_zero is a clock time, but this file counts seconds")
    return np.round(stamps - clock.stamp_at(zero), 6), clock._replace(zero=zero)


def read_stamps(table: Table) -> tuple[Array, Clock]:
    """Each row's stamp, which is NaN if the row is left out, and the clock that they are on."""
    join_parts(table)
    role = "time" if "time" in table.cells else "date"
    if is_wall := _mostly(table, role, _WRITTEN.search):
        times, dated, zoned = _clock_times(table, role)
    elif role == "date":
        raise table.missing("the time of day", "time")
    else:
        times, dated, zoned = _counted_times(table), True, True
        if _are_spreadsheet_days(table, times[table.kept]):
            times, zoned = np.round(times - _SPREADSHEET_EPOCH * DAY, 3), False
        is_wall = bool((np.abs(times[table.kept]) > _EPOCH_SECONDS).any())
    utc = zoned or "utc" in table.header(role).text.lower()
    clock = Clock(0.0, True, dated, zoned, utc) if is_wall else Clock()
    if is_wall and dated and not utc:
        times, changes = undo_clock_changes(table, times)
        clock = clock._replace(changes=changes)
    return np.where(table.kept, times, np.nan), clock


def _mostly(table: Table, role: str, fits: Callable[[str], object]) -> bool:
    """Whether most cells fit, judged by the first 200 that are not empty."""
    cells = table.cells[role]
    sample = cells[np.flatnonzero(table.kept & (cells != ""))[:200]].tolist()
    return sum(bool(fits(cell.upper())) for cell in sample) > len(sample) / 2


def _counted_times(table: Table) -> Array:
    """Seconds. Epoch times in ms, µs or ns tell their unit by their size."""
    times = numbers(table, "time", "time")
    table.require_rows()
    while np.median(times[table.kept]) > 1000 * _EPOCH_SECONDS:
        times = times / 1000
    if np.median(times[table.kept]) > _EPOCH_SECONDS:
        table.leave_out((times < _EPOCH_SECONDS) | (times > _LATEST), "no time")
    table.leave_out(np.abs(times) > _LATEST, "no time")
    table.require_rows()
    if not (table.keys.time_unit or table.header("time").unit):
        _check_not_hhmmss(table, times[table.kept])
    if "date" in table.cells:
        _check_not_daily(table, times)
    return times


def _check_not_hhmmss(table: Table, times: Array) -> None:
    """A count of seconds does not skip from 103059 to 103100 in every hundred."""
    if not 10_000 <= times.max() < 240_000 or (times % 100).max() >= 60:
        return
    if len(np.unique(times // 100)) > 1 and len(np.unique(times % 100 // 1)) >= 12:
        raise table.error(
            f"{table.header('time').text!r} looks like a time of day written as hhmmss. Write it "
            "as 10:30:00 or, if it counts seconds, name the column `time [s]`"
        )


def _check_not_daily(table: Table, times: Array) -> None:
    """A count is read without its dates, so it must not fall from one day to a later one."""
    rows = np.flatnonzero(table.kept)
    dates = table.cells["date"][rows]
    for step in np.flatnonzero((np.diff(times[rows]) < 0) & (dates[1:] != dates[:-1]))[:100]:
        gaps = [_moment(dates[step + 1], o)[0] - _moment(dates[step], o)[0] for o in ("dmy", "mdy")]
        if np.fmin.reduce(gaps) > 0:  # in each order that gives dates
            raise table.error(
                f"{table.header('time').text!r} starts again on a later date. Write it as a time "
                "of day such as 10:30:00, or count on from the first day",
                rows[step + 1],
            )


def _are_spreadsheet_days(table: Table, seconds: Array) -> bool:
    """A date that has lost its format, such as 45426.4375, counts days from 1899."""
    header, (first, last) = table.header("time"), _SPREADSHEET_YEARS
    if (table.keys.time_unit or header.unit) in ("d", "days"):
        return bool(first * DAY < seconds.min() and seconds.max() < last * DAY)
    if table.keys.time_unit or header.unit or not first < seconds.min() < seconds.max() < last:
        return False
    if np.median(np.diff(np.unique(seconds))) < 0.045:  # an hour, if they are days
        raise table.error(
            f"{header.text!r} could count seconds, or days as a spreadsheet does. "
            "Say which: --set columns.time_unit=s or --set columns.time_unit=d"
        )
    return False


def _clock_times(table: Table, role: str) -> tuple[Array, bool, bool]:
    """Seconds since 1970 or since the first midnight, and whether they had dates and zones."""
    texts = table.cells[role]
    if role == "time" and "date" in table.cells and _mostly(table, role, CLOCK.match):
        texts = np.where(texts == "", "", table.cells["date"] + " " + texts)
    texts = np.where(table.kept, texts, "").tolist()
    distinct = list(dict.fromkeys(texts))
    order = _date_order(table, texts, distinct)
    moments = {text: _moment(text, order) for text in distinct}
    times, dated, zoned = np.array([moments[text] for text in texts]).T
    if np.isnan(times[table.kept]).mean() > 0.5:
        row = int((np.isnan(times) & table.kept).argmax())
        raise table.error(f"{texts[row][:40]!r} is not a time such as 2024-05-14 10:30:00", row)
    table.leave_out(np.isnan(times), "no time")
    table.leave_out(dated < np.median(dated[table.kept]), "no date")
    if np.ptp(zoned[table.kept]):
        row = int(((zoned == 0) & table.kept).argmax())
        raise table.error(f"{texts[row]!r} has no time zone, but other rows have one", row)
    if not dated[table.kept].all():
        times[table.kept] = _past_midnight(table, times[table.kept] % DAY)
    return times, bool(dated[table.kept].all()), bool(zoned[table.kept].all())


def _past_midnight(table: Table, times: Array) -> Array:
    """Take each row as the nearest in time to the one before, on whichever day that is."""
    steps = np.diff(times)
    if ((steps >= 0) & (steps < 20 * 3600)).all():  # one day, in order
        return times
    times = np.unwrap(times, period=DAY)
    backwards = np.diff(times) < -3600
    if backwards.any() and np.ptp(times) > DAY / 2:
        raise table.error(
            "the times of day are out of order and span over 12 hours, so their days are unclear. "
            "Add a date column, or sort the rows",
            int(np.flatnonzero(table.kept)[backwards.argmax() + 1]),
        )
    return times - times.min() // DAY * DAY


def _date_order(table: Table, texts: list[str], distinct: list[str]) -> str:
    """A number over 12 shows where the day is. Dates with dots have it first everywhere."""
    if table.keys.date_order and not table.companion:
        return table.keys.date_order
    dates = {text[:11] for text in distinct}
    found = [m for text in dates if (m := _DATE.match(text)) and len(m[1]) <= 2]
    if any(int(m[1]) > 12 for m in found) != any(int(m[3]) > 12 for m in found):
        return "dmy" if any(int(m[1]) > 12 for m in found) else "mdy"
    if table.keys.date_order and any(m[2] != "." for m in found):
        return table.keys.date_order
    doubtful = {m.string for m in found if m[2] != "." and int(m[1]) != int(m[3])}
    for row, text in enumerate(texts if doubtful else ()):
        if text[:11] in doubtful:
            raise table.error(
                f"{text[:40]!r} could have the day or the month first. "
                "Say which: --set columns.date_order=dmy or --set columns.date_order=mdy",
                row,
            )
    return "dmy"


def _moment(text: str, order: str) -> tuple[float, bool, bool]:
    """Seconds (NaN if unreadable), and whether the text has a date and a time zone."""
    if text[:12].isdigit():
        text = f"{text[:8]}T{text[8:]}"
    try:
        if text[4:5] == "-" or text[8:9] == "T":
            moment = datetime.fromisoformat(text)
            zoned = moment.tzinfo is not None
            return (moment - (_UTC_EPOCH if zoned else _EPOCH)).total_seconds(), True, zoned
    except ValueError:
        pass  # nearly ISO, perhaps
    clock = CLOCK.search(text := text[:60].upper())
    day = text[: clock.start() if clock else None].rstrip("T_, ")
    try:
        seconds = _time_of_day(clock) if clock else 0.0 if day else math.nan
        seconds += DAY * (_date(day, order) - _EPOCH.date()).days if day else 0
    except ValueError:
        return math.nan, False, False
    return seconds, bool(day), bool(clock and (clock[6] or clock[7]))


def _time_of_day(clock: re.Match[str]) -> float:
    hours, minutes, seconds = (int(part or 0) for part in clock.group(1, 2, 3))
    if (clock[4] and not clock[3]) or hours > 24 or minutes > 59 or seconds > 60:
        raise ValueError  # 29:55.9 is what a spreadsheet leaves of a time: its hour is lost
    if clock[5]:
        hours = hours % 12 + 12 * (clock[5] == "P")
    zone = int(f"{clock[7]}1") * (60 * int(clock[8]) + int(clock[9] or 0)) if clock[7] else 0
    fraction = float(clock[4].replace(",", ".")) if clock[4] else 0.0
    return 3600 * hours + 60 * (minutes - zone) + seconds + fraction


def _date(text: str, order: str) -> date:
    if named := re.search(_MONTHS.replace(" ", "|"), text.lower()):
        month = _MONTHS.index(named[0]) // 4 + 1
        first, second = re.findall(r"\d+", text)
        day, year = (second, first) if len(first) == 4 else (first, second)
    elif parts := _DATE.fullmatch(text) or re.fullmatch(r"(\d{4})()(\d\d)(\d\d)", text):
        order = "ymd" if len(parts[1]) == 4 else order
        fields = dict(zip(order, parts.group(1, 3, 4), strict=True))
        year, month, day = fields["y"], int(fields["m"]), fields["d"]
    else:
        raise ValueError
    return date(int(year) + 2000 * (len(year) <= 2), month, int(day))


def _time_zero(table: Table, mission: Mission, earliest: float, clock: Clock) -> float:
    given = mission.columns.time_zero
    if given is None:
        if max(mission.readings.start or 0, stated(mission.readings.end) or 0) > _EPOCH_SECONDS:
            return 0.0
        if mission.release.kind != "steady":
            table.warnings.append(
                "the file has clock times, so the release was taken to begin with its earliest "
                f"row: if it began at another time, say when: {_EXAMPLE}"
            )
        return earliest
    if isinstance(given, int | float) and 0 <= given < _LATEST:
        return float(given)
    zero, has_date, has_zone = _moment(str(given), table.keys.date_order or "")
    if math.isnan(zero):
        raise InputError(f"columns.time_zero: {given!r} is not a time. For example: {_EXAMPLE}")
    if has_zone != clock.zoned:
        need = "must have no time zone" if has_zone else "needs a time zone, such as Z or +02:00"
        raise InputError(f"{table.path}: to match this file's times, columns.time_zero {need}")
    if not (has_date and clock.dated):  # the nearest such time of day
        zero += round((earliest - zero) / DAY) * DAY
    return zero
