"""A table's places in the site's frame, whether it gives metres or degrees."""

import numpy as np

from steering._types import Array
from steering.readings.cells import numbers, parse_numbers
from steering.readings.table import Table, option
from steering.site.frame import Frame

_REACH = 50_000.0  # m from its centre: no site is larger
_AGREEMENT = 10.0  # m between a row's x, y and its latitude and longitude


def place_columns(table: Table, frame: Frame | None) -> dict[str, int | None]:
    """The columns that could give places: metres, degrees, both or none."""
    keys = table.keys
    columns: dict[str, int | None] = {}
    for pair, overruled in (("x", "y"), keys.lat or keys.lon), (("lat", "lon"), keys.x or keys.y):
        found = {} if overruled or (columns and not frame) else {r: table.find(r) for r in pair}
        if None not in found.values():
            columns |= found
    return columns


def missing_places(table: Table) -> Exception:
    return table.missing("the places, as x and y or as latitude and longitude", "x", "y")


def read_places(table: Table, frame: Frame | None) -> tuple[Array, Array]:
    """x and y of each row. Rows without a place are left out."""
    if "x" not in table.cells:
        return _from_degrees(table, frame)
    x, y = numbers(table, "x", "place"), numbers(table, "y", "place")
    table.require_rows()
    if frame and "lat" in table.cells:
        _check_agreement(table, frame, x, y)
        del table.chosen["lat"], table.chosen["lon"]
    if frame and not table.keys.x and np.hypot(frame.lat, frame.lon) > 1:
        for lat, lon in ("y", "x"), ("x", "y"):
            degrees = {"x": x[table.kept], "y": y[table.kept]}
            if np.hypot(degrees[lat] - frame.lat, degrees[lon] - frame.lon).max() < 0.1:
                raise table.error(
                    f"x and y look like degrees. If so: {_as_degrees(table, lat, lon)}"
                )
    if np.median(np.hypot(x, y)[table.kept]) > 10 * _REACH:
        raise table.error(
            "x and y look like map coordinates, such as UTM. "
            "Give metres from the site's centre, or latitude and longitude"
        )
    return x, y


def middle(table: Table) -> Frame:
    """A frame amid a table's latitudes and longitudes."""
    lat, lon = _fixes(table)
    row = np.flatnonzero(table.kept)[0]
    turn = (lon[table.kept] - lon[row] + 180) % 360 - 180  # safe across the date line
    centre = (lon[row] + np.median(turn) + 180) % 360 - 180
    return Frame(round(np.median(lat[table.kept]), 6), round(centre, 6))


def _fixes(table: Table) -> tuple[Array, Array]:
    lat, lon = numbers(table, "lat", "place"), numbers(table, "lon", "place")
    table.leave_out((lat == 0) & (lon == 0), "no GPS fix (0, 0)")
    table.require_rows()
    if np.median(np.abs(lat[table.kept])) > 90 >= np.median(np.abs(lon[table.kept])):
        raise _swapped(table)
    table.leave_out((np.abs(lat) > 90) | (np.abs(lon) > 360), "the place is not in degrees")
    table.require_rows()
    return np.where(table.kept, lat, 0), np.where(table.kept, lon, 0)


def _from_degrees(table: Table, frame: Frame | None) -> tuple[Array, Array]:
    if frame is None:
        near = middle(table)
        raise table.error(
            "latitudes and longitudes need the site's centre. Add to [site]: "
            f"center = {{ lat = {near.lat}, lon = {near.lon} }}"
        )
    lat, lon = _fixes(table)
    x, y = frame.to_local(lat, lon)
    distance = np.median(np.hypot(x, y)[table.kept])
    if_swapped = np.median(np.hypot(*frame.to_local(lon[table.kept], lat[table.kept])))
    if if_swapped < min(distance / 10, _REACH) and not table.keys.lat:
        raise _swapped(table)
    if distance > _REACH:
        near = middle(table)
        raise table.error(
            f"the places, near lat {near.lat}, lon {near.lon}, are far from site.center "
            f"(lat {frame.lat}, lon {frame.lon})"
        )
    return x, y


def _check_agreement(table: Table, frame: Frame, x: Array, y: Array) -> None:
    lat, lon = parse_numbers(table, "lat"), parse_numbers(table, "lon")
    both = table.kept & np.isfinite(lat + lon) & ((lat != 0) | (lon != 0))
    east, north = frame.to_local(lat[both], lon[both])
    if both.any() and np.median(np.hypot(east - x[both], north - y[both])) > _AGREEMENT:
        raise table.error(
            "x and y disagree with latitude and longitude. Choose one pair: "
            f"{option('x', table.header('x').text)} or {option('lat', table.header('lat').text)}"
        )


def _swapped(table: Table) -> Exception:
    return table.error(
        f"latitude and longitude look swapped. If so: {_as_degrees(table, 'lon', 'lat')}"
    )


def _as_degrees(table: Table, lat: str, lon: str) -> str:
    return f"{option('lat', table.header(lat).text)} {option('lon', table.header(lon).text)}"
