"""`steering init`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from steering.cli._common import JsonOption, emit, progress
from steering.errors import InputError


def command(
    map_file: Annotated[
        Path,
        typer.Argument(
            metavar="MAP", help="OpenStreetMap, GeoJSON, Shapefile, GeoPackage, KML or DXF."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The mission file to write.")] = Path("mission.toml"),
    gas: Annotated[str, typer.Option(help="Such as methane, propane or H2S.")] = "methane",
    wind: Annotated[str | None, typer.Option(help='Such as "SW" or "15 km/h from SW".')] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace it and its picture.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a first mission for a map, and a picture of the site.

    \b
    Example:
      steering init plant.osm.pbf --out plant.toml --gas propane --wind "15 km/h from SW"
    """
    from steering.results.pages.site_plot import save_site_picture
    from steering.results.starter import starter_mission

    out = out / "mission.toml" if out.is_dir() else out
    if out.suffix != ".toml":
        raise InputError(f"{out}: --out is the mission file, whose name ends in .toml")
    picture = out.with_suffix(".png")
    for path in (out, picture):
        if path.exists() and not force:
            raise InputError(f"{path} exists: choose another --out, or replace it with --force")
    starter = starter_mission(map_file, out.parent, progress(), gas, wind)
    out.parent.mkdir(parents=True, exist_ok=True)
    save_site_picture(picture, starter.mesh, starter.wind, starter.skyline, starter.places)
    out.write_text(starter.text, encoding="utf-8")
    text = f"Wrote {out} and {picture}. To fly it: steering launch {shlex.quote(str(out))}"
    emit({"mission": str(out), "picture": str(picture)}, text, as_json)
