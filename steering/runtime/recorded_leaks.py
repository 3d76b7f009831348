"""A folder of recorded leaks, for policies to be compared on."""

from pathlib import Path

import msgspec
from msgspec.structs import replace

from steering._text import read_text
from steering.errors import InputError
from steering.mission.instrument_keys import AnemometerKeys
from steering.mission.keys import Positive
from steering.mission.schema import Mission, SourceKeys

_MAX_BYTES = 1_000_000  # of truth.json: room for thousands of leaks


class _Leak(msgspec.Struct):
    at: tuple[float, float, float]
    rate_g_s: Positive | None = None
    file: str | None = None


class _Index(msgspec.Struct):
    leaks: list[_Leak]
    mast: tuple[float, float, float] | None = None


def recorded_missions(mission: Mission, folder: Path) -> list[Mission]:
    """The mission for each leak of the folder or, if it lists none itself, of those inside it."""
    if (folder / "truth.json").is_file():
        return _of_folder(mission, folder.resolve())
    if not (indexes := sorted(folder.glob("*/truth.json"))):
        raise InputError(f"{folder}: no truth.json lists its leaks, and no folder in it has one")
    return [each for index in indexes for each in _of_folder(mission, index.parent.resolve())]


def _of_folder(mission: Mission, folder: Path) -> list[Mission]:
    index, truth = _read(folder / "truth.json"), replace(mission.truth, model=None)
    if (site := folder / "site.geojson").is_file():
        mission = replace(mission, site=replace(mission.site, map=str(site)))
    if (wind := folder / "wind.csv").is_file():
        truth = replace(truth, wind=str(wind))
    if index.mast:
        mast = AnemometerKeys(name="mast", at=index.mast[:2], height=index.mast[2])
        mission = replace(mission, anemometer=(mast,))
    missions = []
    for number, leak in enumerate(index.leaks):
        if not (path := folder / (leak.file or f"leak{number}.nc")).is_file():
            raise InputError(f"{path}: no such file, but truth.json lists that leak")
        source = SourceKeys(at=leak.at[:2], height=leak.at[2], rate_g_s=leak.rate_g_s)
        missions.append(
            replace(mission, source=(source,), truth=replace(truth, recording=str(path)))
        )
    return missions


def _read(path: Path) -> _Index:
    try:
        index = msgspec.json.decode(read_text(path, _MAX_BYTES), type=_Index)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    if not index.leaks:
        raise InputError(f"{path}: lists no leaks")
    return index
