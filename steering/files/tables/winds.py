"""A file of winds, as an anemometer's logger or a run saved it."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.errors import InputError
from steering.files.tables.cells import numbers, scaled
from steering.files.tables.clocks import align, check_overlap, companion_table, time_columns
from steering.files.tables.places import MAX_HEIGHT, place_columns, places_or_nan
from steering.files.tables.table import Table
from steering.files.tables.times import Clock, read_stamps
from steering.mission.schema import Mission
from steering.mission.units import MAX_WIND_SPEED
from steering.site.frame import Frame

_PAIRS = [("wind_speed", "wind_from"), ("wind_east", "wind_north")]
_MAX_AGE = 600.0  # s after a file's last wind that it still covers a reading, by judgement
# Headers that mean the wind only in a file of winds. Among readings they could be a vehicle's own.
_BARE = {"wind_speed": ("speed", "velocity"), "wind_from": ("fromdeg", "from", "direction", "dir")}


class WindFile(NamedTuple):
    """The usable rows, in order of time."""

    time: Array
    sensor: list[str]  # "" where the file names none
    place: Array  # x, y and z, with NaN for what the file lacks
    wind: Array  # the speed, and the direction that it comes from
    left_out: Counter[str]
    warnings: list[str]


def read_winds(
    path: Path,
    mission: Mission,
    frame: Frame | None = None,
    clock: Clock | None = None,
    readings: Array | None = None,
) -> WindFile:
    """On the `clock` of some readings, if there are any, whose times it must then meet."""
    table = companion_table(path, mission.columns, *_PAIRS[0], *_PAIRS[1])
    clock, offset = clock or Clock(), mission.columns.wind_offset
    columns = {role: table.find(role) for role in ("sensor", "z")} | place_columns(table, frame)
    table.load(columns | time_columns(table, clock) | wind_columns(table, bare=True))
    if "wind_speed" in table.cells:  # weather stations give a calm no direction
        blank = np.isin(table.cells["wind_from"], ["", "-", "calm", "Calm", "CALM"])
        table.cells["wind_from"][blank & (scaled(table, "wind_speed") == 0)] = "0"
    wind = wind_cells(table)
    table.require_rows()
    times, assumed = align(path, *read_stamps(table), clock, "wind_offset", offset)
    if readings is not None:
        assumed += check_overlap(path, times, readings, "wind_offset", offset, _MAX_AGE)
    rows = np.flatnonzero(table.kept)
    rows = rows[np.argsort(times[rows], kind="stable")]
    names = table.cells["sensor"][rows].tolist() if "sensor" in table.cells else [""] * len(rows)
    place = _places(table, frame)[rows]
    return WindFile(times[rows], names, place, wind[rows], table.left_out, table.warnings + assumed)


def wind_headers(table: Table) -> list[str]:
    """The headers that hold a wind, or a part of one."""
    speed, direction, east, north = (table.fits(role)[:1] for pair in _PAIRS for role in pair)
    unknown = [i for i, h in enumerate(table.headers) if re.match("wind(?!ow)", h.name)][:4]
    columns = speed + direction or (east and north and east + north) or unknown
    return [table.headers[i].text for i in columns]


def wind_columns(table: Table, bare: bool = False) -> dict[str, int | None]:
    """With `bare`, a header need not say that it is the wind's."""
    for pair in _PAIRS[::-1] if table.keys.wind_east else _PAIRS:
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
        'the wind, which wind.model = "readings" needs, from here or from --wind', *_PAIRS[0]
    )


def wind_cells(table: Table) -> Array:
    """Each row's speed and the direction that it comes from. Rows without them are left out."""
    if "wind_speed" in table.cells:
        speed, direction = numbers(table, "wind_speed", "wind"), numbers(table, "wind_from", "wind")
    else:
        east, north = numbers(table, "wind_east", "wind"), numbers(table, "wind_north", "wind")
        speed, direction = np.hypot(east, north), np.degrees(np.arctan2(-east, -north)) % 360
    table.leave_out(
        (speed < 0) | (speed > MAX_WIND_SPEED) | (np.abs(direction) > 720), "an impossible wind"
    )
    return np.column_stack([speed, direction])


def _places(table: Table, frame: Frame | None) -> Array:
    place = np.full((len(table.kept), 3), np.nan)
    try:
        place[:, 0], place[:, 1], _ = places_or_nan(table, None, frame)
    except InputError as error:  # a weather station may be far away
        table.warnings.append(f"the anemometer was taken to stand in the open. {error}")
    if "z" in table.cells:
        place[:, 2] = scaled(table, "z")
        if table.header("z").name.startswith("alt") and not (place[:, 2] <= MAX_HEIGHT).any():
            place[:, 2] = np.nan
            table.warnings.append(
                f"{table.header('z').text!r} in {table.path.name} looks like a height above sea "
                "level, so the anemometer's `height`, or else wind.height, was used"
            )
    return place
