"""A file of readings, as an instrument, a spreadsheet or a run saved it."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steering._types import Array
from steering.mission.keys import xy
from steering.mission.schema import Mission
from steering.mission.units import standard_unit
from steering.readings.batch import Batch
from steering.readings.cells import numbers, parse_numbers
from steering.readings.places import middle, missing_places, place_columns, read_places
from steering.readings.table import Table
from steering.readings.times import read_times
from steering.readings.winds import wind_cells, wind_columns
from steering.site.frame import Frame
from steering.site.grid import BREATHING_HEIGHT

_SLACK = 1e-6  # s: a row at readings.start or readings.end counts, whatever the rounding
_LARGEST = 1e30  # loggers write the largest float for a missing value
_HIGHEST = 120.0  # m: drones may not fly higher, so a file that is never lower counts from the sea
_GUARDED = re.compile(r"^'(?=[=+\-@'\s])")  # the apostrophe that keeps a name from being a formula
_GARBLED = re.compile(
    "[\x80-\xff]{3}|Ã[\x80-\xbf]|\ufffd|[ƒ„†‡ˆ‰‹•][\x80-\xffƒ]"
)  # read in the wrong code page


@dataclass(frozen=True)
class ReadingsFile:
    """The usable readings, in order of time, and an account of how they were read."""

    batch: Batch
    columns: dict[str, str]  # the header that was used for each role
    left_out: Counter[str]  # rows, by reason
    warnings: list[str]
    unit: str | None  # of the values
    time_zero: str | None  # the clock time that became 0
    frame: Frame | None  # the one given or, for an open field without a centre, one amid the rows


def read_readings(
    path: Path, mission: Mission, frame: Frame | None, with_wind: bool = True
) -> ReadingsFile:
    """Whatever could be read in two ways raises `InputError`. The wind may come from elsewhere."""
    table = Table(path, mission.columns)
    with_wind &= mission.wind.model == "readings"
    table.load(_columns(table, mission, frame) | (wind_columns(table) if with_wind else {}))
    values = numbers(table, "value", "value")
    table.leave_out(np.abs(values) > _LARGEST, "no value")
    table.require_rows()
    times, time_zero = _times(table, mission)
    if "x" in table.cells or "lat" in table.cells:
        if frame is None and "lat" in table.cells and _lies_anywhere(mission):
            frame = middle(table)
            table.warnings.append(f"the site was centred on lat {frame.lat}, lon {frame.lon}")
        x, y = read_places(table, frame)
    else:
        x, y = _places_by_name(table, mission)
    wind = wind_cells(table) if with_wind else None
    heights = _heights(table, mission)
    table.require_rows()

    sensor, names = _sensors(table, mission, x, y)
    rows = np.flatnonzero(table.kept)
    rows = rows[np.lexsort([key[rows] for key in (values, y, x, sensor, times)])]
    batch = Batch(times, sensor, x, y, values, names, wind, heights)[rows]
    columns = {role: table.header(role).text for role in table.chosen}
    unit = _unit(table, mission)
    return ReadingsFile(batch, columns, table.left_out, table.warnings, unit, time_zero, frame)


def _columns(table: Table, mission: Mission, frame: Frame | None) -> dict[str, int | None]:
    columns = {role: table.find(role) for role in ("time", "date", "sensor")}
    places = place_columns(table, frame)
    if not places and (columns["sensor"] is None or not mission.sensor):
        raise missing_places(table)
    if (value := table.find("value")) is None:
        raise table.missing("the gas readings", "value")
    if columns["time"] is None and columns["date"] is None and mission.release.kind != "steady":
        raise table.missing("the time", "time")
    height = table.find("z") if mission.transport.dimensions == 3 else None
    return columns | places | {"z": height, "value": value}


def _times(table: Table, mission: Mission) -> tuple[Array, str | None]:
    start, end = mission.readings.start, mission.readings.end
    if "time" not in table.cells and "date" not in table.cells:
        return np.full(len(table.kept), start or min(end or 0.0, 0.0)), None
    times, time_zero = read_times(table, mission)
    if start is not None:
        table.leave_out(times < start - _SLACK, "before readings.start")
    if end is not None:
        table.leave_out(times > end + _SLACK, "after readings.end")
    table.require_rows()
    return times, time_zero


def _lies_anywhere(mission: Mission) -> bool:
    """Whether nothing in the mission depends on where the site's centre is."""
    return not (mission.site.mesh or mission.site.map or mission.instruments or mission.goal)


def _places_by_name(table: Table, mission: Mission) -> tuple[Array, Array]:
    known = {sensor.name: xy(sensor.at) for sensor in mission.sensor}
    x, y = np.array([known.get(name, (np.nan, np.nan)) for name in _names(table)]).T
    if np.isnan(x).all():
        raise missing_places(table)
    table.leave_out(np.isnan(x), "no place, and no [[sensor]] of that name")
    return x, y


def _heights(table: Table, mission: Mission) -> Array | None:
    """NaN in an empty cell."""
    if "z" not in table.cells:
        if mission.transport.dimensions == 3 and not any(
            sensor.height for sensor in mission.sensor
        ):
            table.warnings.append(
                "the file has no column `z`, so a reading is at its instrument's height or else "
                f"{BREATHING_HEIGHT:g} m above the ground or roof"
            )
        return None
    header, heights = table.header("z"), parse_numbers(table, "z")
    if (scale := header.scale("z")) is None:
        raise table.error(f"the unit of {header.text!r} is not known. In the header, write m or ft")
    if _HIGHEST < np.nanmin(heights[table.kept] * scale, initial=np.inf) < np.inf:
        raise table.error(
            f"{header.text!r} looks like a height above sea level. Give metres above the ground"
        )
    return heights * scale


def plain_name(cell: str) -> str:
    return " ".join(_GUARDED.sub("", cell).split()) or "sensor"


def _names(table: Table) -> list[str]:
    cells = table.cells["sensor"].tolist()
    plain = {cell: plain_name(cell) for cell in set(cells)}
    return [plain[cell] for cell in cells]


def _sensors(table: Table, mission: Mission, x: Array, y: Array) -> tuple[Array, tuple[str, ...]]:
    """Each row's sensor, as an index into the sorted names."""
    rows = np.flatnonzero(table.kept)
    if "sensor" in table.cells:
        of_rows = _names(table)
        of_rows = [of_rows[row] for row in rows.tolist()]
    else:
        of_rows = _names_by_place(mission, x[rows] + 1j * y[rows])
    names = tuple(sorted(set(of_rows)))
    if garbled := next(filter(_GARBLED.search, names), None):
        table.warnings.append(
            f"the name {garbled[:40]!r} looks garbled: give the file's code page, "
            "as in --set columns.encoding=cp1251"
        )
    index = {name: number for number, name in enumerate(names)}
    sensor = np.zeros(len(table.kept), np.intp)
    sensor[rows] = [index[name] for name in of_rows]
    return sensor, names


def _names_by_place(mission: Mission, places: Array) -> list[str]:
    """Places that keep coming back are fixed sensors. The other rows are one that moves."""
    distinct, which, counts = np.unique(places, return_inverse=True, return_counts=True)
    fixed = counts >= max(3, counts.max() / 4)
    fixed &= counts[fixed].sum() > len(places) / 2
    known = {complex(*xy(sensor.at)): sensor.name for sensor in mission.sensor}
    names = np.full(len(distinct), "sensor", dtype=object)
    for number, place in enumerate(np.flatnonzero(fixed), start=1):
        names[place] = known.get(distinct[place], f"sensor{number}")
    return names[which].tolist()


def _unit(table: Table, mission: Mission) -> str | None:
    header, given = table.header("value"), mission.readings.unit
    written = standard_unit(header.unit)
    if written and given and standard_unit(given) != written:
        raise table.error(f"{header.text!r} is in {written}, but readings.unit is {given!r}")
    return given or written
