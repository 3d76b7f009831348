"""A table's places in the site's frame, whether it gives metres, degrees or a map's grid."""

import numpy as np

from steering._types import Array
from steering.errors import InputError
from steering.files.tables.cells import numbers, parse_cells
from steering.files.tables.table import Table, option
from steering.mission.schema import Mission
from steering.site.frame import Frame

# The usual legal ceiling of a drone, in m. Heights that are never lower count from the sea.
MAX_HEIGHT = 120.0

_REACH = 50_000.0  # m from its centre: no site is larger
_MAX_MISMATCH = 10.0  # m between a row's x, y and its degrees: by judgement, more than a GPS errs
_FIX_NAMES = ("fixtype", "gpsfixtype", "fix", "gpsfix", "fixquality", "gpsquality", "gpsfit")
_NO_FIX = ["0", "0.0", "none", "no", "no fix", "nofix", "false", "invalid"]


def place_columns(table: Table, frame: Frame | None) -> dict[str, int | None]:
    """The columns that could give places: metres, degrees, both or none."""
    keys = table.keys
    columns: dict[str, int | None] = {}
    for pair, overruled in (("x", "y"), keys.lat or keys.lon), (("lat", "lon"), keys.x or keys.y):
        is_clear = all(getattr(keys, role) or len(table.fits(role)) == 1 for role in pair)
        unneeded = overruled or (columns and not frame and not is_clear)
        found = {} if unneeded else {role: table.find(role) for role in pair}
        if None not in found.values():
            columns |= found
    return columns | ({"fix": table.find_named(_FIX_NAMES)} if "lat" in columns else {})


def missing_places(table: Table, advice: str = "") -> Exception:
    error = table.missing("the places, as x and y or as latitude and longitude", "x", "y")
    return InputError(f"{error}{advice}")


def has_places(table: Table) -> bool:
    """False too where a logger without a GPS has left its columns empty, or at 0."""
    return _has_digits(table, "x", "0123456789") or _has_digits(table, "lat", "123456789")


def read_places(
    table: Table, frame: Frame | None, mission: Mission | None = None
) -> tuple[Array, Array, Frame | None]:
    """x and y of each row, and their frame. Rows without a place are left out."""
    metres = "lat" not in table.cells or _has_digits(table, "x", "0123456789")
    if metres and not _on_a_grid(table, frame):
        return *_metres(table, frame), frame
    if "lat" in table.cells:
        table.forget("x", "y")
        lat, lon = _degrees(table, frame)
    else:
        lat, lon = _from_grid(table, frame)
    x, y, kept = np.zeros(len(lat)), np.zeros(len(lat)), table.kept
    try:
        x[kept], y[kept], frame = to_site(lat[kept], lon[kept], frame, mission, table.warnings)
    except ValueError as error:
        raise table.error(str(error)) from None
    return x, y, frame


def places_or_nan(
    table: Table, mission: Mission | None, frame: Frame | None
) -> tuple[Array, Array, Frame | None]:
    """As `read_places`, but a row without a place stays, with NaN."""
    kept, left_out = table.kept.copy(), table.left_out.copy()
    if not has_places(table):
        return np.full(len(kept), np.nan), np.full(len(kept), np.nan), frame
    try:
        x, y, frame = read_places(table, frame, mission)
        return np.where(table.kept, x, np.nan), np.where(table.kept, y, np.nan), frame
    finally:
        table.kept, table.left_out = kept, left_out


def _median_frame(lat: Array, lon: Array) -> Frame:
    turn = (lon - lon[0] + 180) % 360 - 180  # safe across the date line
    return Frame(round(np.median(lat), 6), round((lon[0] + np.median(turn) + 180) % 360 - 180, 6))


def to_site(
    lat: Array, lon: Array, frame: Frame | None, mission: Mission | None, warnings: list[str]
) -> tuple[Array, Array, Frame]:
    """x, y and their frame. Raises `ValueError` unless the places are near the site.

    A site without a frame is centred on the places, if nothing in the mission depends on that.
    """
    if not frame and mission:
        site = mission.site
        if not (site.mesh or site.map or mission.instruments or mission.goal):
            frame = _median_frame(lat, lon)
            warnings.append(f"the site was centred on lat {frame.lat}, lon {frame.lon}")
    if frame and _distance(frame, lat, lon) <= _REACH:
        return *frame.to_local(lat, lon), frame
    near = _median_frame(lat, lon)
    if frame is None:
        raise ValueError(
            "latitudes and longitudes need the site's centre. Add to [site]: "
            f"center = {{ lat = {near.lat}, lon = {near.lon} }}"
        )
    raise ValueError(
        f"the places, near lat {near.lat}, lon {near.lon}, are far from site.center "
        f"(lat {frame.lat}, lon {frame.lon})"
    )


def _has_digits(table: Table, role: str, digits: str) -> bool:
    cells = table.cells[role][table.kept] if role in table.cells else np.array([""])
    return any((np.strings.find(cells, digit) >= 0).any() for digit in digits)


def _distance(frame: Frame, lat: Array, lon: Array) -> float:
    return float(np.median(np.hypot(*frame.to_local(lat, lon))))


def _on_a_grid(table: Table, frame: Frame | None) -> bool:
    """Whether x and y are too large to count from the site's centre.

    Without a centre the bar is higher, since a mesh may have large coordinates of its own.
    """
    if table.keys.crs:
        return not table.companion or _size(table) > _REACH
    return _size(table) > (2 if frame else 10) * _REACH


def _size(table: Table) -> float:
    """The median distance of x and y from their origin."""
    sizes = np.hypot(*(parse_cells(table, role).values for role in "xy"))[table.kept]
    return float(np.median(sizes[sizes >= 0])) if (sizes >= 0).any() else 0.0


def _metres(table: Table, frame: Frame | None) -> tuple[Array, Array]:
    x, y = numbers(table, "x", "place"), numbers(table, "y", "place")
    table.require_rows()
    if frame and "lat" in table.cells:
        _check_agreement(table, frame, x, y)
    table.forget("lat", "lon", "fix")
    if frame and not table.keys.x and np.hypot(frame.lat, frame.lon) > 1:
        for lat, lon in ("y", "x"), ("x", "y"):
            degrees = {"x": x[table.kept], "y": y[table.kept]}
            if np.hypot(degrees[lat] - frame.lat, degrees[lon] - frame.lon).max() < 0.1:
                raise table.error(
                    f"x and y look like degrees. If so: {_as_degrees(table, lat, lon)}"
                )
    return x, y


def _degrees(table: Table, frame: Frame | None) -> tuple[Array, Array]:
    lat, lon = numbers(table, "lat", "place"), numbers(table, "lon", "place")
    table.leave_out((lat == 0) & (lon == 0), "no GPS fix (0, 0)")
    if "fix" in table.cells:  # a receiver that has lost the satellites repeats its last place
        least = 2 if "type" in table.header("fix").name else 1  # MAVLink's count, or NMEA's
        lost = np.isin(np.strings.lower(table.cells["fix"]), _NO_FIX)
        table.leave_out(lost | (parse_cells(table, "fix").values < least), "no GPS fix")
    table.require_rows()
    if np.median(np.abs(lat[table.kept])) > 90 >= np.median(np.abs(lon[table.kept])):
        raise _swapped(table)
    table.leave_out((np.abs(lat) > 90) | (np.abs(lon) > 360), "the place is not in degrees")
    table.require_rows()
    if frame and not table.keys.lat:
        pair = lat[table.kept], lon[table.kept]
        if _distance(frame, *pair[::-1]) < min(_distance(frame, *pair) / 10, _REACH):
            raise _swapped(table)
    return lat, lon


def _from_grid(table: Table, frame: Frame | None) -> tuple[Array, Array]:
    """By columns.crs, or else in whichever of the UTM zones about the site puts them on it."""
    x, y = numbers(table, "x", "place"), numbers(table, "y", "place")
    table.leave_out((x == 0) & (y == 0), "no GPS fix (0, 0)")
    table.require_rows()
    if not (crs := table.keys.crs) and frame:
        zone, base = int((frame.lon + 180) // 6), 32601 if frame.lat >= 0 else 32701
        centre = [np.median(x[table.kept])], [np.median(y[table.kept])]
        for number in ((zone + step) % 60 for step in (0, -1, 1)):
            lat, lon = _unprojected(table, base + number, *np.array(centre))
            if np.isfinite(lat + lon).all() and _distance(frame, lat, lon) < _REACH:
                crs = base + number
                table.warnings.append(
                    f"x and y were read as UTM zone {number + 1} on WGS 84 (EPSG:{crs}). If they "
                    "are on another grid or datum, give its EPSG code as columns.crs"
                )
                break
    if not crs:
        cause = "but no UTM zone puts them at site.center" if frame else "such as UTM"
        raise table.error(
            f"x and y look like map coordinates, {cause}. Name their grid, as in "
            "--set columns.crs=EPSG:32631 for UTM zone 31 north"
        )
    lat, lon = _unprojected(table, crs, x, y)
    table.leave_out(~np.isfinite(lat + lon), "the place is off the map's grid")
    table.require_rows()
    return lat, lon


def _unprojected(table: Table, crs: str | int, x: Array, y: Array) -> tuple[Array, Array]:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(crs, 4326, always_xy=True)
    except ProjError:
        raise table.error(f"columns.crs: {crs!r} is not a grid such as EPSG:32631") from None
    source = transformer.source_crs
    if source and source.is_projected:  # a header's own unit has made metres of a grid in feet
        per_unit = source.axis_info[0].unit_conversion_factor if table.header("x").unit else 1
        x, y = x / per_unit, y / per_unit
    lon, lat = transformer.transform(x.tolist(), y.tolist())
    return np.array(lat), np.array(lon)


def _check_agreement(table: Table, frame: Frame, x: Array, y: Array) -> None:
    lat, lon = parse_cells(table, "lat").values, parse_cells(table, "lon").values
    both = table.kept & np.isfinite(lat + lon) & ((lat != 0) | (lon != 0))
    east, north = frame.to_local(lat[both], lon[both])
    if both.any() and np.median(np.hypot(east - x[both], north - y[both])) > _MAX_MISMATCH:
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
