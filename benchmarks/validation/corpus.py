"""The sites that are recorded and flown, and their split into a part to tune on and one to report.

Nothing may be fitted to, or chosen by, the reporting part or the independent recordings.
"""

import json
import os
from pathlib import Path
from typing import NamedTuple

import netCDF4
from platformdirs import user_cache_path
from rich.console import Console
from rich.progress import Progress

import steering
from benchmarks.validation.plants import as_geojson, invent_plant
from steering.simulation import les

PROJECT = Path(__file__).resolve().parents[2]
SHARED = PROJECT.parent / "shared"
LEAKS = 24  # on each site
SIZE = 360  # m along each side
_MISSION = """
site = {{ map = {map}, center = {{ lat = {lat}, lon = {lon} }}, size = [{size}, {size}] }}
wind = {{ model = "readings", speed = {speed}, direction = {direction} }}
transport = {{ dimensions = 3 }}
release = {{ kind = "steady" }}
readings = {{ start = 0.0, end = {seconds}, gas = "methane" }}
"""


class Site(NamedTuple):
    name: str
    part: str  # "tuning" or "reporting"
    seed: int  # of the plant, the leaks and the eddies
    speed: float  # m/s at 10 m
    direction: float  # degrees from which the wind comes
    heat_w_m2: float  # from the ground into the air: above 0 in the sun, below 0 at night
    meander_deg: float  # the std of the slow swing of the wind
    seconds: int = 300
    map: str | None = None  # a real one, in ../shared/data/sites. Otherwise a plant is invented.
    centre: tuple[float, float] = (47.0, 9.0)


# Each part has an overcast day, a sunny one, a long cool evening and a real map.
SITES = (
    Site("tune-1", "tuning", 101, 3.0, 250, 0, 12),
    Site("tune-2", "tuning", 102, 2.2, 140, 220, 20),
    Site("tune-3", "tuning", 103, 3.5, 20, -15, 8, seconds=900),
    Site("tune-4", "tuning", 104, 4.0, 300, 80, 12, map="campus_purdue.geojson",
         centre=(40.4280, -86.9135)),
    Site("report-1", "reporting", 201, 2.6, 200, 0, 14),
    Site("report-2", "reporting", 202, 2.8, 70, 250, 18),
    Site("report-3", "reporting", 203, 3.2, 320, -15, 9, seconds=900),
    Site("report-4", "reporting", 204, 3.6, 230, 100, 12, map="plant_vernier.osm.pbf",
         centre=(46.2145, 6.1030)),
)  # fmt: skip
PARTS = ("tuning", "reporting", "independent")


def corpus_folder() -> Path:
    return Path(os.environ.get("STEERING_CORPUS") or user_cache_path("steering") / "corpus")


def folder_of(name: str) -> Path:
    """Return the folder of a site's recordings, which may be in ../shared/air."""
    if any(site.name == name for site in SITES):
        return corpus_folder() / name
    return SHARED / "air" / name


def recorded_seconds(name: str) -> float:
    """Return how long a site's recordings are, or 0 if it has none."""
    folder = folder_of(name)
    if not (folder / "truth.json").is_file():
        return 0.0
    with netCDF4.Dataset(folder / "leak0.nc") as file:
        return float(file["time"][-1])


def names_in(*words: str) -> list[str]:
    """Return the sites that are named, or are in a part that is, whether recorded or not."""
    parts = {site.name: site.part for site in SITES}
    for index in sorted(SHARED.glob("air/*/truth.json")):
        parts[index.parent.name] = "independent"
    if unknown := set(words) - {*parts, *PARTS}:
        known = ", ".join([*PARTS, *parts])
        raise steering.InputError(f"no site or part {min(unknown)!r}: there are {known}")
    return [name for name, part in parts.items() if name in words or part in words]


def can_record(site: Site) -> bool:
    return site.map is None or (SHARED / "data" / "sites" / site.map).is_file()


def record(site: Site) -> None:
    setup = les.setup_from_mission(
        mission_of(site), LEAKS, site.seed, heat_w_m2=site.heat_w_m2, meander_deg=site.meander_deg
    )
    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task(f"recording {site.name}")
        les.record(
            setup,
            folder_of(site.name),
            lambda done, total: bar.update(task, completed=done, total=total),
        )


def mission_of(site: Site) -> steering.Mission:
    """Write the mission that a site is recorded from, with its map if invented, and load it."""
    folder = corpus_folder() / "missions"
    folder.mkdir(parents=True, exist_ok=True)
    if site.map:
        map_path = SHARED / "data" / "sites" / site.map
    else:
        map_path = folder / f"{site.name}.geojson"
        map_path.write_text(json.dumps(as_geojson(invent_plant(site.seed), *site.centre)))
    path = folder / f"{site.name}.toml"
    path.write_text(
        _MISSION.format(
            map=json.dumps(str(map_path.resolve())),
            lat=site.centre[0],
            lon=site.centre[1],
            size=SIZE,
            speed=site.speed,
            direction=site.direction,
            seconds=float(site.seconds),
        )
    )
    return steering.load_mission(path)
