"""Reading a mission file, with overrides, and writing one that stands alone."""

import math
import shutil
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from itertools import product
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import fields, replace

from steering._text import read_text
from steering.errors import InputError
from steering.files.maps.sidecars import sidecars
from steering.mission.bundled import bundled_folder, bundled_names
from steering.mission.explanations import explain_syntax, explain_validation
from steering.mission.gases import GASES, standard_gas
from steering.mission.instrument_keys import LINKED_CLEARANCE
from steering.mission.keys import LatLon, Section
from steering.mission.overrides import apply_override, parse_overrides
from steering.mission.schema import FORMAT, Mission
from steering.mission.units import wind_direction, wind_speed

_MAX_BYTES = 1_000_000  # a thousand sensors take about a tenth of this
_MAX_NUMBER = 1e15  # no key needs more, and a float holds every whole number up to it
POINT = 1.0  # m: the default radius of a source in turbulent air, by judgement that of a small leak
_LISTS = ("sensor", "anemometer", "drone", "source", "goal", "no_fly", "route")


def load_mission(
    file_or_name: str | Path, overrides: Iterable[str] | Mapping[str, Any] = ()
) -> Mission:
    """Read a mission file, or a bundled mission by name.

    `overrides` are texts like "wind.speed=3", or a dict like {"wind.speed": 3} or
    {"wind": {"speed": 3}}. In the result, paths are absolute and places are in metres.
    """
    path = _find(str(file_or_name))
    changes = parse_overrides(overrides)
    where = f"{path} with --set" if changes else str(path)
    tables = _parse(path)
    for override in changes:
        apply_override(tables, override)
    tables.setdefault("name", path.stem[:64])
    _fill_in(tables)
    try:
        _read_winds(tables)
        _check_numbers(tables, "")
        mission = msgspec.convert(tables, Mission)
        mission = _centred(_with_absolute_paths(mission, path.resolve().parent))
        return replace(_in_metres(mission, mission.site.center), origin=where)
    except msgspec.ValidationError as error:
        raise InputError(f"{where}: {explain_validation(str(error), tables)}") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None


def write_mission(mission: Mission, folder: Path) -> Path:
    """Write `mission.toml` into a folder, beside a copy of its map or mesh."""
    import tomli_w

    tables = _without_none(msgspec.to_builtins(replace(mission, origin=None)))
    for key in {"map", "mesh"} & set(tables["site"]):
        copy = _copy_site(Path(tables["site"][key]), folder)
        tables["site"][key] = copy.relative_to(folder).as_posix()
    path = folder / "mission.toml"
    path.write_text(tomli_w.dumps({k: v for k, v in tables.items() if v}), encoding="utf-8")
    return path


def _copy_site(original: Path, folder: Path) -> Path:
    """A map of several files keeps its name, which is that of its layer, in a folder of its own."""
    parts = [original, *sidecars(original).values()]
    copy = folder / ("site" + "".join(original.suffixes[-2:]))
    if len(parts) > 1:
        copy = folder / "site" / original.name
    if not (copy.exists() and copy.samefile(original)):
        copy.parent.mkdir(exist_ok=True)
        for stale in sidecars(copy).values():
            stale.unlink()
        shutil.copyfile(original, copy)
        for part in parts[1:]:
            shutil.copyfile(part, copy.with_name(part.name))
    return copy


def _find(name: str) -> Path:
    path = Path(name).expanduser()
    if path.is_file() or path.is_fifo():
        return path
    if name in bundled_names():
        return bundled_folder() / f"{name}.toml"
    if (path / "mission.toml").is_file():
        return path / "mission.toml"
    close = get_close_matches(name, bundled_names(), 1)
    hint = f"did you mean {close[0]}?" if close else f"bundled are {', '.join(bundled_names())}"
    raise InputError(f"{name}: no such mission file or bundled mission; {hint}")


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path, _MAX_BYTES).replace("\xa0", " ")
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {explain_syntax(str(error), text)}") from None
    if tables.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"{path}: format {tables['format']!r} is not {FORMAT}, which this release reads: "
            "upgrade steering"
        )
    for name in _LISTS:  # [sensor] where [[sensor]] was meant
        if isinstance(tables.get(name), dict):
            tables[name] = [tables[name]]
    return tables


def _fill_in(tables: dict[str, Any]) -> None:
    """The defaults that follow from other keys. Values of a wrong type are refused later."""

    def table(name: str) -> dict[str, Any]:
        return found if isinstance(found := tables.get(name), dict) else {}

    def entries(name: str) -> list[dict[str, Any]]:
        found = tables.get(name)
        return [e for e in found if isinstance(e, dict)] if isinstance(found, list) else []

    readings = table("readings")
    if isinstance(gas := readings.get("gas"), str):
        readings["gas"] = gas = standard_gas(gas)
        readings.setdefault("molar_mass", GASES[gas].molar_mass if gas in GASES else None)
        readings.setdefault("background", "fit")
    if any("link" in drone for drone in entries("drone")):
        tables.setdefault("planner", {})
        table("planner").setdefault("clearance", LINKED_CLEARANCE)
    if table("truth").get("model") == "turbulent" or table("transport").get("dimensions") == 3:
        for source in entries("source"):
            source.setdefault("radius", POINT)


def _read_winds(tables: dict[str, Any]) -> None:
    """Numbers for the winds that are written as "SW" or "15 km/h"."""
    parsers = {"speed": wind_speed, "speed_std": wind_speed, "direction": wind_direction}
    for name, (key, parse) in product(("wind", "truth"), parsers.items()):
        if isinstance(table := tables.get(name), dict) and isinstance(table.get(key), str):
            try:
                table[key] = parse(table[key])
            except ValueError as error:
                raise ValueError(f"{name}.{key}: {error}") from None


def _check_numbers(value: Any, key: str) -> None:
    if isinstance(value, dict):
        for name, item in value.items():
            _check_numbers(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            _check_numbers(item, f"{key}[{index}]")
    elif isinstance(value, int | float) and not abs(value) < _MAX_NUMBER:
        reason = "finite" if isinstance(value, float) and not math.isfinite(value) else "in range"
        raise ValueError(f"{key}: {value} is not {reason}")


def _with_absolute_paths(section: Any, folder: Path) -> Any:
    """Resolve every key that its section lists in `paths`."""
    if isinstance(section, tuple):
        return tuple(_with_absolute_paths(item, folder) for item in section)
    if not isinstance(section, Section):
        return section
    changes = {
        f.name: _with_absolute_paths(getattr(section, f.name), folder) for f in fields(section)
    }
    changes |= {key: _absolute(changes[key], folder) for key in section.paths if changes[key]}
    return replace(section, **changes)


def _absolute(names: str | tuple[str, ...], folder: Path) -> str | tuple[str, ...]:
    if isinstance(names, tuple):
        return tuple(str(_resolve(name, folder)) for name in names)
    return str(_resolve(names, folder))


def _resolve(name: str, folder: Path) -> Path:
    """The file as written or, failing that, as Windows and macOS spell the same name."""
    plain = name.replace("\\", "/")
    spellings = [name, plain, *(unicodedata.normalize(form, plain) for form in ("NFC", "NFD"))]
    paths = [folder / Path(spelling).expanduser() for spelling in spellings]
    return next((path for path in paths if path.exists()), paths[0])


def _centred(mission: Mission) -> Mission:
    """Take what the mission leaves out of the centre and the size from its map."""
    site = mission.site
    for key, file in (("map", site.map), ("mesh", site.mesh)):
        if file and not Path(file).is_file():
            raise ValueError(f"site.{key}: {file}: no such file")
    if not site.map or (site.size and (site.center or site.plan_origin)):
        return mission
    from steering.files.maps.outlines import Drawing
    from steering.files.maps.reader import map_extent, plan_origin
    from steering.site.frame import Frame

    drawing = Drawing(site.coordinates, site.layers or (), None, site.height_attribute)
    lat, lon, (east, north) = map_extent(site.map, drawing=drawing)
    if lat is None or lon is None:
        middle = plan_origin(site.map, drawing=drawing)
        origin = site.plan_origin or ((0.0, 0.0) if site.center else middle)
        site, x, y = replace(site, plan_origin=origin), middle[0] - origin[0], middle[1] - origin[1]
    else:
        center = site.center or LatLon(lat=lat, lon=lon)
        site = replace(site, center=center)
        x, y = Frame(center.lat, center.lon).to_local(lat, lon)
    size = site.size or (round(east + 2 * abs(x)), round(north + 2 * abs(y)))
    return replace(mission, site=replace(site, size=size))


def _in_metres(value: Any, center: LatLon | None) -> Any:
    if isinstance(value, LatLon):
        if center is None:
            raise ValueError("a place given by `lat` and `lon` needs site.center")
        from steering.site.frame import Frame

        return Frame(center.lat, center.lon).to_local(value.lat, value.lon)
    if isinstance(value, tuple):
        return tuple(_in_metres(item, center) for item in value)
    if isinstance(value, Section):
        names = [field.name for field in fields(value) if field.name != "center"]
        return replace(value, **{name: _in_metres(getattr(value, name), center) for name in names})
    return value


def _without_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return [_without_none(item) for item in value] if isinstance(value, list | tuple) else value
