"""A second file's times on the clock of the readings."""

from pathlib import Path

import numpy as np

from steering._types import Array
from steering.errors import InputError
from steering.files.tables.table import Table, option
from steering.files.tables.time_columns import time_columns
from steering.files.tables.times import DAY, Clock

# Seconds between two time zones, nearest first: whole hours, and then quarters of an hour.
_ZONE_SHIFTS = np.array(
    sorted(range(-26 * 3600, 26 * 3600 + 1, 3600), key=abs)
    + sorted(range(-14 * 3600, 14 * 3600 + 1, 900), key=abs)
)
_CLOCK_NAMES = ("datetime", "timestamp", "utctime", "timeutc", "isotime")


def companion_times(table: Table, clock: Clock) -> dict[str, int | None]:
    """Where a log has both a stopwatch and a clock, take the one that the readings have."""
    return time_columns(table, _CLOCK_NAMES if clock.is_wall else ())


def align(
    path: Path, stamps: Array, own: Clock, clock: Clock, key: str, offset: float | None
) -> tuple[Array, list[str]]:
    """A file's stamps, which are on its `own` clock, as times on the readings' `clock`.

    Also returns what had to be assumed. `key` is the name of `offset` in [columns].
    """
    zero, first, warnings = clock.zero, float(np.nanmin(stamps)), []
    if own.is_wall != clock.is_wall:
        zero = first if own.is_wall else 0.0
        if offset is None:
            warnings.append(
                f"only one of {path.name} and the readings has clock times, so both were taken to "
                f"begin together. If not, give the readings' time at its start: {option(key, 0)}"
            )
    elif clock.is_wall:
        if not (own.dated and clock.dated):  # the same time of day, on the nearest day
            middle = (first + np.nanmax(stamps)) / 2 + (offset or 0)
            zero += round((middle - zero) / DAY) * DAY
        shown = zero - (offset or 0)  # what this file's clock showed at the readings' time 0
        zero += own.stamp_at(shown) - shown
        if own.utc != clock.utc and offset is None:
            warnings.append(
                f"only one of {path.name} and the readings has a time zone, so the other was taken "
                f"to be in UTC. If not, give the seconds to add to its times: {option(key, 0)}"
            )
    return np.round(stamps - zero + (offset or 0), 6), warnings


def check_overlap(
    path: Path, times: Array, readings: Array, key: str, offset: float | None, slack: float = 0
) -> list[str]:
    """Refuses clocks that never meet, and warns where another time zone would fit far better."""
    first, last = np.nanmin(times), np.nanmax(times)
    readings = np.sort(readings)

    def covered(shift: Array) -> Array:
        stop = np.searchsorted(readings, last + slack + shift, "right")
        return (stop - np.searchsorted(readings, first + shift)) / len(readings)

    if (share := float(covered(np.zeros(1))[0])) > 0.5:
        return []
    # A quarter of an hour must fit clearly better than a whole hour does.
    best = _ZONE_SHIFTS[np.argmax(covered(_ZONE_SHIFTS) * np.where(_ZONE_SHIFTS % 3600, 0.6, 1))]
    spans = (
        f"it runs from {first:.0f} to {last:.0f} s, and the readings from "
        f"{readings[0]:.0f} to {readings[-1]:.0f} s"
    )
    if covered(best) > 2 * share and (not share or best % 3600 == 0):
        advice = f"If their time zones differ by {abs(best) / 3600:g} h"
    elif share:
        return []
    else:
        best, advice = round(readings[0] - first), "Check both clocks. If the files began together"
    advice += f": {option(key, f'{best + (offset or 0):.12g}')}"
    if not share:
        raise InputError(f"{path}: the clocks do not overlap: {spans}. {advice}")
    return [f"{path.name} covers only {share:.0%} of the readings: {spans}. {advice}"]
