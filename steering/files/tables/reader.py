"""A file of readings, as an instrument, a spreadsheet or a run saved it."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from steering._types import Array
from steering.errors import InputError
from steering.files.tables.cells import scaled
from steering.files.tables.gas_columns import value_columns
from steering.files.tables.names import names_by_place, row_names, warn_of_garbled
from steering.files.tables.places import (
    MAX_HEIGHT,
    has_places,
    missing_places,
    place_columns,
    read_places,
)
from steering.files.tables.table import Table, listed
from steering.files.tables.time_columns import time_columns
from steering.files.tables.times import Clock, read_times
from steering.files.tables.tracks import Track, interpolate, read_track
from steering.files.tables.values import in_mission_unit, read_values
from steering.files.tables.wind_columns import wind_cells, wind_columns, wind_headers
from steering.mission.keys import stated, xy
from steering.mission.schema import Mission
from steering.sensors.batch import Batch
from steering.site.frame import Frame
from steering.site.grid import BREATHING_HEIGHT

_SLACK = 1e-6  # s: a row at readings.start or readings.end counts, whatever the rounding
_SHARED = ("time", "date", "sensor")  # roles whose keys may be meant for the track or the winds
_NO_PLACES = ". Or give a flight log as --track FILE, or put the fixed [[sensor]] in the mission"


@dataclass(frozen=True)
class ReadingsFile:
    """The usable readings, in order of time, and an account of how they were read."""

    batch: Batch
    columns: dict[str, str]  # the header that was used for each role
    left_out: Counter[str]  # rows, by reason
    warnings: list[str]
    unit: str | None  # of the values
    clock: Clock
    frame: Frame | None  # the one given or, for an open field without a centre, one amid the rows

    @property
    def time_zero(self) -> str | None:
        """The clock time that became 0."""
        return self.clock.label


def read_readings(
    path: Path,
    mission: Mission,
    frame: Frame | None,
    with_wind: bool = True,
    track: Path | None = None,
) -> ReadingsFile:
    """Whatever could be read in two ways raises `InputError`.

    The wind may come from elsewhere, and the places from a `track`.
    """
    keys = mission.columns
    if track:  # the keys for places are the track's
        keys = replace(keys, x=None, y=None, z=None, lat=None, lon=None)
    is_joined = bool(track) or not with_wind  # to another file, by time
    table = Table(path, keys, ("value",), shared=_SHARED if is_joined else ())
    own_wind = with_wind and mission.wind.model == "readings"
    if own_wind and mission.wind.fallback:
        own_wind = bool(wind_headers(table) or keys.wind_speed or keys.wind_east)
    winds = wind_columns(table) if own_wind else {}
    table.load(_columns(table, mission, frame, bool(track), is_joined) | winds)
    cells = read_values(table, mission.readings)
    times, clock = _times(table, mission)
    heights = _heights(table)
    owner = None
    flown = read_track(track, mission, frame, clock) if track else None
    _warn_of_unmatched_keys(table, mission, flown)
    if flown:
        x, y, heights = _tracked(table, mission, flown, times, clock)
        frame = flown.frame
        owner = mission.drone[0].name if len(mission.drone) == 1 else "sensor"
    elif has_places(table):
        x, y, frame = read_places(table, frame, mission)
    else:
        x, y, owner = _places_by_name(table, mission)
    wind = wind_cells(table) if own_wind else None
    table.require_rows()

    sensor, names = _sensors(table, mission, x, y, owner)
    values, unit = in_mission_unit(table, cells, mission, sensor, names)
    _warn_of_unused(table, mission, heights, with_wind)
    rows = np.flatnonzero(table.kept)
    rows = rows[np.lexsort([key[rows] for key in (values, y, x, sensor, times)])]
    heights = heights if mission.transport.dimensions == 3 else None
    bounds = cells.bounds if cells.bounds[rows].any() else None
    batch = Batch(times, sensor, x, y, values, names, wind, heights, bounds)[rows]
    columns = {role: table.header(role).text for role in table.chosen}
    return ReadingsFile(batch, columns, table.left_out, table.warnings, unit, clock, frame)


def _columns(
    table: Table, mission: Mission, frame: Frame | None, tracked: bool, is_joined: bool
) -> dict[str, int | None]:
    columns = {role: table.find(role) for role in ("time", "date", "sensor")}
    places = {} if tracked else place_columns(table, frame)
    if not (places or tracked or mission.sensor):
        raise missing_places(table, _NO_PLACES)
    values = value_columns(table, mission.readings)
    if tracked or mission.release.kind != "steady" or columns["date"] is not None:
        columns |= time_columns(table)
    elif is_joined:
        with suppress(InputError):  # a steady wind serves readings without times too
            columns |= time_columns(table)
    height = table.find("z") if mission.transport.dimensions == 3 and not tracked else None
    return columns | places | {"z": height} | values


def _times(table: Table, mission: Mission) -> tuple[Array, Clock]:
    start, end = mission.readings.start, stated(mission.readings.end)
    if "time" not in table.cells and "date" not in table.cells:
        return np.full(len(table.kept), start or min(end or 0.0, 0.0)), Clock()
    times, clock = read_times(table, mission)
    if start is not None:
        table.leave_out(times < start - _SLACK, "before readings.start")
    if end is not None:
        table.leave_out(times > end + _SLACK, "after readings.end")
    table.require_rows()
    return times, clock


def _tracked(
    table: Table, mission: Mission, track: Track, times: Array, clock: Clock
) -> tuple[Array, Array, Array | None]:
    """The rows of the mission's fixed sensors stay where those stand."""
    x, y = _listed_places(table, mission)
    fixed = np.isfinite(x) & table.kept
    if fixed[table.kept].all():
        raise table.error("every row names a fixed [[sensor]], so --track has nothing to place")
    table.kept &= ~fixed
    places = interpolate(track, table, times, clock, mission)
    table.kept |= fixed
    places[fixed] = np.column_stack([x, y, x * np.nan])[fixed]
    if unused := [table.headers[i].text for role in ("x", "lat", "z") for i in table.fits(role)]:
        table.warnings.append(f"places and heights are from --track, not {listed(unused)}")
    heights = places[:, 2] if np.isfinite(places[table.kept, 2]).any() else None
    return places[:, 0], places[:, 1], heights


def _warn_of_unmatched_keys(table: Table, mission: Mission, track: Track | None) -> None:
    """A key that the readings do not match is for another file, or else a slip."""
    for role in _SHARED:
        key = getattr(mission.columns, role)
        in_the_track = track and track.keys and getattr(track.keys, role)
        if key and not (getattr(table.keys, role) or in_the_track):
            table.warnings.append(
                f"{table.path.name} has no column {key!r}, so columns.{role} was not used for it"
            )


def _listed_places(table: Table, mission: Mission) -> Array:
    """x and y of the [[sensor]] that each row names, or NaN."""
    known = {sensor.name: xy(sensor.at) for sensor in mission.sensor}
    if "sensor" not in table.cells:
        return np.full((2, len(table.kept)), np.nan)
    return np.array(
        [known.get(name, (np.nan, np.nan)) for name in row_names(table, slice(None), mission)]
    ).T


def _places_by_name(table: Table, mission: Mission) -> tuple[Array, Array, str | None]:
    """For a file without places: x and y of the mission's sensors.

    A file from one unnamed instrument is taken to be the only sensor's, whose name is returned.
    """
    x, y = _listed_places(table, mission)
    empty = {"x", "lat"} & set(table.cells)
    table.forget("x", "y", "lat", "lon", "fix")
    if np.isfinite(x).any():
        table.leave_out(np.isnan(x), "no place, and no [[sensor]] of that name")
        return x, y, None
    names = set(row_names(table, table.kept, mission)) if "sensor" in table.cells else set()
    if len(mission.sensor) != 1 or len(names) > 1 or names & {d.name for d in mission.drone}:
        if empty:
            raise table.error(f"no row has a place{_NO_PLACES}")
        raise missing_places(table, f"{_NO_PLACES}, and name it in a column `sensor`")
    only = mission.sensor[0]
    table.forget("sensor")
    if empty or names or mission.drone:
        table.warnings.append(
            f"no row has a place, so all were taken to be from the sensor {only.name!r}. "
            "If the instrument moved, give its positions as --track FILE"
        )
    return np.full_like(x, xy(only.at)[0]), np.full_like(y, xy(only.at)[1]), only.name


def _heights(table: Table) -> Array | None:
    """NaN in an empty cell."""
    if "z" not in table.cells:
        return None
    heights = scaled(table, "z")
    if MAX_HEIGHT < np.nanmin(heights[table.kept], initial=np.inf) < np.inf:
        raise table.error(
            f"{table.header('z').text!r} looks like a height above sea level. "
            "Give metres above the ground"
        )
    return heights


def _warn_of_unused(table: Table, mission: Mission, heights: Array | None, with_wind: bool) -> None:
    """Of the columns that would change the answer, and of heights that are missing."""
    if not {"wind_speed", "wind_east"} & set(table.cells) and (wind := wind_headers(table)):
        table.warnings.append(
            f"the wind in {listed(wind)} was not used: it was taken to be wind.speed and "
            "wind.direction. To use the file's speed and direction: --set wind.model=readings"
            if with_wind
            else f"the wind is from --wind, not {listed(wind)}"
        )
    named = [table.keys.z] if table.keys.z else [table.headers[i].text for i in table.fits("z")]
    if mission.transport.dimensions == 2:
        if heights is not None or named:
            table.warnings.append(
                f"the heights in {listed(named) or 'the track'} were not used, since the model is "
                "flat. To use them: --set transport.dimensions=3"
            )
    elif heights is None and not any(sensor.height for sensor in mission.sensor):
        table.warnings.append(
            "no column `z` gives heights above the ground, so a reading is at its instrument's "
            f"height or else {BREATHING_HEIGHT:g} m above the ground or roof"
        )


def _sensors(
    table: Table, mission: Mission, x: Array, y: Array, owner: str | None
) -> tuple[Array, tuple[str, ...]]:
    """Each row's sensor, as an index into the sorted names."""
    rows = np.flatnonzero(table.kept)
    if "sensor" in table.chosen:
        of_rows = row_names(table, rows, mission)
    else:
        of_rows = [owner] * len(rows) if owner else names_by_place(mission, x[rows] + 1j * y[rows])
    names = tuple(sorted(set(of_rows)))
    warn_of_garbled(table, names)
    index = {name: number for number, name in enumerate(names)}
    sensor = np.zeros(len(table.kept), np.intp)
    sensor[rows] = [index[name] for name in of_rows]
    return sensor, names
