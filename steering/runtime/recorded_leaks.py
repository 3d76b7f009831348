"""A folder of recorded leaks, for policies to be compared on."""

from collections.abc import Iterable
from pathlib import Path

import msgspec
from msgspec.structs import replace

from steering._text import read_text
from steering.errors import InputError
from steering.mission.instrument_keys import AnemometerKeys
from steering.mission.keys import Positive
from steering.mission.schema import Mission, SourceKeys
from steering.simulation.wrong_maps import misdrawn_map

_MAX_BYTES = 1_000_000  # of truth.json: room for thousands of leaks


class _Leak(msgspec.Struct):
    at: tuple[float, float, float]
    rate_g_s: Positive | None = None
    file: str | None = None


class _Index(msgspec.Struct):
    leaks: list[_Leak]
    mast: tuple[float, float, float] | None = None


def recorded_missions(
    mission: Mission, folder: Path, together: int = 1, seed: int = 0
) -> list[Mission]:
    """Return a mission for each group of leaks in the folder, or else in the folders inside it."""
    indexes = sorted(folder.glob("truth.json")) or sorted(folder.glob("*/truth.json"))
    if not indexes:
        raise InputError(f"{folder}: no truth.json lists its leaks, and no folder in it has one")
    missions = []
    for index in indexes:
        count = len(_read(index).leaks)
        if count < together:
            raise InputError(f"{index}: lists {count} leaks, and --sources asks for {together}")
        site = on_recorded_site(mission, index.parent, seed)
        for first in range(0, count - together + 1, together) if together else [0]:
            missions.append(with_leaks(site, index.parent, range(first, first + together)))
    return missions


def on_recorded_site(mission: Mission, folder: Path, seed: int = 0) -> Mission:
    """Return the mission with the folder's map, wind and mast.

    `truth.height_error` and `truth.unmapped` go into the map, as `seed` draws them.
    """
    folder = folder.resolve()
    if (site := folder / "site.geojson").is_file():
        mission = _with_map(mission, site)
    if place := _read(folder / "truth.json").mast:
        # It keeps the name by which a `[[truth.fault]]` knows it.
        name = mission.anemometer[0].name if mission.anemometer else "mast"
        mast = AnemometerKeys(name=name, at=place[:2], height=place[2])
        mission = replace(mission, anemometer=(mast,))
    if mission.truth.map_is_wrong:
        mission = _with_map(mission, misdrawn_map(mission, seed))
    truth = replace(mission.truth, model=None, height_error=0.0, unmapped=0)
    if (wind := folder / "wind.csv").is_file():
        truth = replace(truth, wind=str(wind))
    return replace(mission, truth=truth)


def _with_map(mission: Mission, path: Path) -> Mission:
    """Return the mission with a map in degrees, and without the keys that described its own."""
    if mission.site.center is None:  # then this map is a plan too
        return replace(mission, site=replace(mission.site, map=str(path)))
    keys = dict.fromkeys(["plan_origin", "coordinates", "layers", "height_attribute"])
    return replace(mission, site=replace(mission.site, map=str(path), **keys))


def with_leaks(mission: Mission, folder: Path, numbers: Iterable[int]) -> Mission:
    """Return the mission with these leaks of the folder running at once. None is clean air."""
    leaks = _read(folder / "truth.json").leaks
    sources = []
    files = []
    for number in numbers:
        leak = leaks[number]
        path = folder.resolve() / (leak.file or f"leak{number}.nc")
        if not path.is_file():
            raise InputError(f"{path}: no such file, but truth.json lists that leak")
        if leak.rate_g_s and mission.release.kind == "instant":
            raise mission.error('the recorded leaks have rates: give release.kind = "steady"')
        sources.append(SourceKeys(at=leak.at[:2], height=leak.at[2], rate_g_s=leak.rate_g_s))
        files.append(str(path))
    truth = replace(mission.truth, recording=tuple(files) or None)
    return replace(mission, source=tuple(sources), truth=truth)


def _read(path: Path) -> _Index:
    try:
        index = msgspec.json.decode(read_text(path, _MAX_BYTES), type=_Index)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    if not index.leaks:
        raise InputError(f"{path}: lists no leaks")
    return index
