"""A file of winds, as an anemometer's logger or a run saved it."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from steering._types import Array
from steering.mission.column_keys import ColumnKeys
from steering.mission.schema import Mission
from steering.readings.cells import numbers, parse_numbers
from steering.readings.table import Table
from steering.readings.times import read_times

_FASTEST = 100.0  # m/s
# In a file of readings, these could be a vehicle's own.
_BARE = {"wind_speed": ("speed", "velocity"), "wind_from": ("fromdeg", "from", "direction", "dir")}


class WindFile(NamedTuple):
    """The usable rows, in order of time."""

    time: Array
    sensor: list[str]  # "" where the file names none
    place: Array  # x, y and z, with NaN for what the file lacks
    wind: Array  # the speed, and the direction that it comes from
    left_out: Counter[str]
    warnings: list[str]


def read_winds(path: Path, mission: Mission, time_zero: str | None = None) -> WindFile:
    """Clock times count from `time_zero`, which is that of the readings."""
    own = mission.columns
    keys = ColumnKeys(date_order=own.date_order, time_zero=time_zero or own.time_zero)
    table = Table(path, keys)
    columns = {role: table.find(role) for role in ("time", "date", "sensor", "x", "y", "z")}
    if columns["time"] is None and columns["date"] is None:
        raise table.error("no column holds the time. Name one `time`")
    table.load(columns | wind_columns(table, bare=True))
    wind = wind_cells(table)
    times, own_zero = read_times(
        table,
        replace(
            mission, columns=keys, release=replace(mission.release, kind="steady", window=None)
        ),
    )
    if own_zero and keys.time_zero is None:
        table.warnings.append(
            f"{path.name} has clock times, so its first row, {own_zero}, was taken as time 0"
        )
    table.require_rows()
    rows, unknown = np.flatnonzero(table.kept), np.full(len(times), np.nan)
    rows = rows[np.argsort(times[rows], kind="stable")]
    place = np.column_stack(
        [_lengths(table, role) if role in table.cells else unknown for role in "xyz"]
    )
    names = table.cells["sensor"][rows].tolist() if "sensor" in table.cells else [""] * len(rows)
    return WindFile(times[rows], names, place[rows], wind[rows], table.left_out, table.warnings)


def wind_columns(table: Table, bare: bool = False) -> dict[str, int | None]:
    """With `bare`, a header need not say that it is the wind's."""
    pairs = [("wind_speed", "wind_from"), ("wind_east", "wind_north")]
    for pair in pairs[::-1] if table.keys.wind_east else pairs:
        columns = {role: table.find(role) for role in pair}
        for role in (role for role, column in columns.items() if column is None and bare):
            columns[role] = table.find_named(_BARE.get(role, ()))
        if None not in columns.values():
            return columns
    if bare:
        raise table.error(
            "no columns hold the wind. Name them `wind_speed` and `wind_from_deg`, or `u` and `v`"
        )
    raise table.missing(
        'the wind, which wind.model = "readings" needs, from here or from --wind', *pairs[0]
    )


def wind_cells(table: Table) -> Array:
    """Each row's speed and the direction that it comes from. Rows without them are left out."""
    if "wind_speed" in table.cells:
        speed, direction = numbers(table, "wind_speed", "wind"), numbers(table, "wind_from", "wind")
    else:
        east, north = numbers(table, "wind_east", "wind"), numbers(table, "wind_north", "wind")
        speed, direction = np.hypot(east, north), np.degrees(np.arctan2(-east, -north)) % 360
    table.leave_out(
        (speed < 0) | (speed > _FASTEST) | (np.abs(direction) > 720), "an impossible wind"
    )
    return np.column_stack([speed, direction])


def _lengths(table: Table, role: str) -> Array:
    return parse_numbers(table, role) * (table.header(role).scale(role) or np.nan)
