"""A file of winds, as an anemometer's logger or a run saved it."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.errors import InputError
from steering.files.tables.cells import scaled
from steering.files.tables.clocks import align, check_overlap, companion_times
from steering.files.tables.names import row_names, warn_of_garbled
from steering.files.tables.places import MAX_HEIGHT, place_columns, places_or_nan
from steering.files.tables.table import Table, companion_table
from steering.files.tables.times import Clock, read_stamps
from steering.files.tables.wind_columns import WIND_ROLES, wind_cells, wind_columns
from steering.mission.schema import Mission
from steering.site.frame import Frame

_MAX_AGE = 600.0  # s after a file's last wind that it still covers a reading, by judgement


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
    table = companion_table(path, mission.columns, WIND_ROLES)
    clock = clock or Clock()
    offset = mission.columns.wind_offset
    columns = {role: table.find(role) for role in ("sensor", "z")} | place_columns(table, frame)
    table.load(columns | companion_times(table, clock) | wind_columns(table, bare=True))
    if "wind_speed" in table.cells:  # weather stations give a calm no direction
        blank = np.isin(table.cells["wind_from"], ["", "-", "M", "calm", "Calm", "CALM"])
        table.cells["wind_from"][blank & (scaled(table, "wind_speed") == 0)] = "0"
    wind = wind_cells(table)
    table.require_rows()
    times, assumed = align(path, *read_stamps(table), clock, "wind_offset", offset)
    if readings is not None:
        assumed += check_overlap(path, times, readings, "wind_offset", offset, _MAX_AGE)
    rows = np.flatnonzero(table.kept)
    rows = rows[np.argsort(times[rows], kind="stable")]
    names = [""] * len(rows)
    if "sensor" in table.cells:
        names = row_names(table, rows, mission, unnamed="")
        warn_of_garbled(table, sorted(set(names)))
    place = _places(table, frame)[rows]
    return WindFile(times[rows], names, place, wind[rows], table.left_out, table.warnings + assumed)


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
    elif "wind_speed" in table.chosen:
        place[:, 2] = table.header("wind_speed").level or np.nan
    return place
