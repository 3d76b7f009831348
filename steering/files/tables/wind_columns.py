"""Which columns hold the wind, and each row's speed and direction."""

import re

import numpy as np

from steering._types import Array
from steering.files.tables.cells import numbers, parse_cells
from steering.files.tables.headers import speed_unit
from steering.files.tables.roles import WIND_PARTS, words
from steering.files.tables.table import Table, listed, option
from steering.mission.units import MAX_WIND_SPEED

_POLAR = ("wind_speed", "wind_from")
WIND_ROLES = (*_POLAR, *WIND_PARTS)

# Headers that mean the wind only in a file of winds. Among readings they could be a vehicle's own.
_BARE = {
    "wind_speed": ("speed", "velocity", "spd", "ff", "s", "s2"),
    "wind_from": ("fromdeg", "from", "direction", "dir", "dd", "d"),
}
_CHECK = "direction to check"  # the role of a column that the wind's parts are held against
_MOST_MISMATCH = 20.0  # degrees between two accounts of one wind, by judgement
_STRONGEST_USUAL = 15.0  # m/s, a near gale: a file whose median is more is in another unit
_PICARRO = ("wswindlon", "wswindlat", "winddirsdev")  # columns of its surveys by car


def wind_headers(table: Table) -> list[str]:
    """The headers that hold a wind, or a part of one."""
    speed, direction, east, north = (table.fits(role)[:1] for role in WIND_ROLES)
    unknown = [i for i, h in enumerate(table.headers) if re.match("wind(?!ow)", h.name)][:4]
    columns = speed + direction or (east and north and east + north) or unknown
    return [table.headers[i].text for i in columns]


def wind_columns(table: Table, bare: bool = False) -> dict[str, int | None]:
    """A speed and a direction, or else the parts to the east and north.

    With `bare`, a header need not say that it is the wind's.
    """
    for pair in (WIND_PARTS, _POLAR) if table.keys.wind_east else (_POLAR, WIND_PARTS):
        columns = {role: table.find(role) for role in pair}
        for role in pair:
            if columns[role] is None and bare:
                columns[role] = table.find_named(_BARE.get(role, ()))
        if None in columns.values():
            continue
        if pair == WIND_PARTS and not table.keys.wind_east:
            columns[_CHECK] = next(
                iter(table.fits("wind_from")), table.find_named(_BARE["wind_from"])
            )
        return columns
    if bare:
        raise table.missing("the wind's speed and direction", *_POLAR)
    raise table.missing(
        'the wind, which wind.model = "readings" needs, from here or from --wind', *_POLAR
    )


def wind_cells(table: Table) -> Array:
    """Each row's speed and the direction that it comes from. Rows without them are left out."""
    if "wind_speed" in table.cells:
        speed = _speeds(table, "wind_speed")
        direction = numbers(table, "wind_from", "wind")
    else:
        speed, direction = _from_parts(table)
    table.leave_out(
        (speed < 0) | (speed > MAX_WIND_SPEED) | (np.abs(direction) > 720), "an impossible wind"
    )
    if table.kept.any():
        _check_unit(table, float(np.median(speed[table.kept])))
    return np.column_stack([speed, direction])


def _speeds(table: Table, role: str) -> Array:
    """A column in m/s. If its header has no unit, a remark such as `speed in knots` may."""
    header = table.header(role)
    if not header.unit:
        about = {"wind", "speed", "speeds", "unit", "units", *words(header.text)}
        remarks = [line[:500] for line in table.layout.remarks if about & set(words(line[:500]))]
        units = {unit for remark in remarks if (unit := speed_unit(remark))}
        if len(units) == 1:
            table.headers[table.chosen[role]] = header._replace(unit=min(units))
            table.warnings.append(
                f"{header.text!r} was taken to be in {min(units)}, as the text above the table "
                f"says. If it is not: {option(role, f'{header.text} [m/s]')}"
            )
    return numbers(table, role, "wind")


def _from_parts(table: Table) -> tuple[Array, Array]:
    east, north = (_speeds(table, role) for role in WIND_PARTS)
    headers = [table.header(role) for role in WIND_PARTS]
    names = listed(header.text for header in headers)
    is_chosen = bool(table.keys.wind_east)
    if headers[0].name == "winde" and not is_chosen:
        # Weather models use these names for where the air goes, and Picarro for where it is from.
        if table.find_named(_PICARRO) is None:
            opposite = (option(role, f"-{table.header(role).text}") for role in WIND_PARTS)
            table.warnings.append(
                f"{names} were taken to point where the air goes. If they point where it comes "
                f"from: {' '.join(opposite)}"
            )
        else:
            east, north = -east, -north
    direction = np.degrees(np.arctan2(-east, -north)) % 360
    if _CHECK in table.cells:
        _check_direction(table, direction, names)
    elif headers[0].name == "u" and table.find_named(("w",)) is not None and not is_chosen:
        table.warnings.append(
            f"{names} were taken to point east and north. A sonic anemometer has axes of its own: "
            "if they differ, name them, as in --set columns.wind_east=-v --set columns.wind_north=u"
        )
    return np.hypot(east, north), direction


def _check_direction(table: Table, direction: Array, names: str) -> None:
    """The parts may be along an instrument's own axes, which its column of directions shows."""
    header = table.header(_CHECK)
    stated = parse_cells(table, _CHECK).values
    table.forget(_CHECK)
    rows = table.kept & np.isfinite(stated + direction)
    mismatch = np.abs((stated - direction + 180) % 360 - 180)[rows]
    if len(mismatch) and np.median(mismatch) > _MOST_MISMATCH:
        table.warnings.append(
            f"{names} were taken to point east and north, but then differ by "
            f"{np.median(mismatch):.0f}° from {header.text!r}. If that is where the wind comes "
            f"from: {option('wind_from', header.text)} {option('wind_speed', 'NAME')}"
        )


def _check_unit(table: Table, median: float) -> None:
    """Say that m/s was assumed, where the header is none of ours or the winds are too strong."""
    roles = ("wind_speed",) if "wind_speed" in table.cells else WIND_PARTS
    header = table.header(roles[0])
    if header.unit or any(parse_cells(table, roles[0]).units):
        return
    is_known = header.role in WIND_ROLES or header.name in _BARE["wind_speed"]
    if is_known and median <= _STRONGEST_USUAL:
        return
    in_knots = " ".join(
        option(role, f"{'-' * (table.header(role).sign < 0)}{table.header(role).text} [kn]")
        for role in roles
    )
    table.warnings.append(
        f"{header.text!r} has no unit, and was taken to be in m/s: the median wind is then "
        f"{median:.3g} m/s. If it is in another, say so, as in {in_knots}"
    )
