"""`steering init`"""

import math
import shlex
from pathlib import Path
from typing import Annotated

import typer

from steering.cli._common import JsonOption, emit, progress
from steering.errors import InputError

_SHORTEST_SIDE = 20  # m: a smaller site has no room for a leak, a sensor and a drone
_LONGEST_SIDE = 50_000  # m, as for site.size


def command(
    map_file: Annotated[
        Path,
        typer.Argument(
            metavar="MAP",
            help="OpenStreetMap, GeoJSON, CityJSON, Shapefile, GeoPackage, KML or DXF.",
        ),
    ],
    out: Annotated[Path, typer.Option(help="The mission file to write.")] = Path("mission.toml"),
    gas: Annotated[str, typer.Option(help="Such as methane, propane or H2S.")] = "methane",
    wind: Annotated[str | None, typer.Option(help='Such as "SW" or "15 km/h from SW".')] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace it and its picture.")] = False,
    center: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON", help="The middle of the part of the map to use."),
    ] = None,
    size: Annotated[
        str | None, typer.Option(metavar="EAST,NORTH", help="The sides of that part, in metres.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a first mission for a map, and a picture of the site.

    \b
    Examples:
      steering init plant.osm.pbf --out plant.toml --gas propane --wind "15 km/h from SW"
      steering init town.osm.pbf --center 46.216,6.104 --size 600,400
    """
    from steering.mission.keys import LatLon
    from steering.results.pages.site_plot import save_site_picture
    from steering.results.starter import starter_mission

    out = out / "mission.toml" if out.is_dir() else out
    if out.suffix != ".toml":
        raise InputError(f"{out}: --out is the mission file, whose name ends in .toml")
    picture = out.with_suffix(".png")
    for path in (out, picture):
        if path.exists() and not force:
            raise InputError(f"{path} exists: choose another --out, or replace it with --force")
    middle = sides = None
    if center is not None:
        lat, lon = _pair(center)
        if not (abs(lat) <= 90 and abs(lon) <= 180):
            raise InputError(f"--center: {center[:40]!r} is not LAT,LON in degrees, as 46.21,6.09")
        middle = LatLon(lat=lat, lon=lon)
    if size is not None:
        sides = _pair(size)
        if not all(_SHORTEST_SIDE <= side <= _LONGEST_SIDE for side in sides):
            raise InputError(
                f"--size: {size[:40]!r} is not EAST,NORTH in metres, as 600,400. "
                f"Each is from {_SHORTEST_SIDE} to {_LONGEST_SIDE:,}"
            )
    starter = starter_mission(map_file, out.parent, progress(), gas, wind, middle, sides)
    out.parent.mkdir(parents=True, exist_ok=True)
    save_site_picture(picture, starter.mesh, starter.wind, starter.skyline, starter.places)
    out.write_text(starter.text, encoding="utf-8")
    text = f"Wrote {out} and {picture}. To fly it: steering launch {shlex.quote(str(out))}"
    emit({"mission": str(out), "picture": str(picture)}, text, as_json)


def _pair(text: str) -> tuple[float, float]:
    """Two numbers with a comma between them, or else NaN."""
    try:
        first, second = map(float, text.split(","))
    except ValueError:
        return math.nan, math.nan
    return first, second
