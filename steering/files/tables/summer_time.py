"""Local clocks that are put back or forward by an hour in the middle of a file."""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.files.tables.table import Table

_HOUR = 3600.0
_MONTHS = (3, 4, 9, 10, 11)  # in which the clocks of either hemisphere change
_SUNDAY = 6
_LATEST_HOUR = 4  # clocks change in the night to a Sunday, at this hour at the latest
_SLACK = 3  # usual steps by which the rows on both sides of a change may be apart
_LONGEST_STEP = 900.0  # s: with fewer rows, an hour that is skipped looks like a missing row


class ClockChange(NamedTuple):
    at: float  # the stamp that the clock had reached when it was changed
    shift: float  # seconds to add to the later stamps


def undo_clock_changes(table: Table, stamps: Array) -> tuple[Array, tuple[ClockChange, ...]]:
    """The stamps as the clock of the file's beginning would have shown them, and its changes.

    Only the order of the rows tells the two passes of a repeated hour apart, so each instrument's
    rows must be in order of time, newest first or last.
    """
    stamps = stamps.copy()
    changes: set[ClockChange] = set()
    for rows in _series(table, stamps):
        found = _changes(stamps[rows])
        for first, change in found:
            stamps[rows[first:]] += change.shift
            changes.add(change)
    for change in sorted(changes):
        when = f"{datetime.fromtimestamp(change.at, UTC):%Y-%m-%d %H:%M}"
        what = "goes back" if change.shift > 0 else "skips"
        season = "ends" if change.shift > 0 else "begins"
        table.warnings.append(
            f"the clock of {table.path.name} {what} an hour at {when}, as when summer time "
            f"{season}, so the later rows were taken to follow without a break"
        )
    return stamps, tuple(sorted(changes))


def _series(table: Table, stamps: Array) -> list[Array]:
    """The rows of each instrument, oldest first. None if the file spans no night of a change."""
    rows = np.flatnonzero(table.kept)
    hours = np.unique(stamps[rows] // _HOUR) + 1
    if not any(_could_change_at(hour * _HOUR) for hour in hours.tolist()):
        return []
    series = [rows]
    if "sensor" in table.cells:
        _, which = np.unique(table.cells["sensor"][rows], return_inverse=True)
        series = np.split(
            rows[np.argsort(which, kind="stable")], np.cumsum(np.bincount(which))[:-1]
        )
    return [
        own if np.sign(np.diff(stamps[own])).sum() >= 0 else own[::-1]
        for own in series
        if len(own) > 2
    ]


def _changes(stamps: Array) -> list[tuple[int, ClockChange]]:
    """Each change in one instrument's stamps, with the index of the first row after it."""
    steps = np.diff(stamps)
    if not (steps > 0).any():
        return []
    usual = float(np.median(steps[steps > 0]))
    slack = max(_SLACK * usual, 60.0)
    ends = (stamps[:-1] // _HOUR + 1) * _HOUR  # of the hour that each step begins in
    # In hourly rows, the repeated hour is a single stamp that comes twice.
    repeats = (steps == 0) & (usual == _HOUR) & (np.mean(steps == 0) < 0.3)
    back = ((steps < 0) | repeats) & (stamps[1:] >= ends - _HOUR) & (steps + _HOUR <= slack)
    ahead = (stamps[1:] >= ends + _HOUR) & (steps - _HOUR <= slack) & (usual <= _LONGEST_STEP)
    found = [
        (step + 1, ClockChange(float(ends[step]), _HOUR if back[step] else -_HOUR))
        for step in np.flatnonzero(back | ahead).tolist()
        if _could_change_at(ends[step])
    ]
    # Several instruments that are listed one after another would repeat the same hour again.
    is_once = len({change.at for _, change in found}) == len(found)
    return found if is_once else []


def _could_change_at(stamp: float) -> bool:
    try:
        moment = datetime.fromtimestamp(stamp, UTC)
    except (OverflowError, OSError, ValueError):
        return False
    is_night = moment.weekday() == _SUNDAY and moment.hour <= _LATEST_HOUR
    return is_night and moment.month in _MONTHS
