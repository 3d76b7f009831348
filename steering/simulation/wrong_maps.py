"""Buildings that differ from their map, by `truth.height_error` and `truth.unmapped`.

The turbulent world builds a site that differs from the mission's map. A recording's buildings
cannot be changed, so there the mission is given a map that differs from them.
"""

import json
from pathlib import Path

import numpy as np
import shapely
from filelock import FileLock
from shapely import affinity

from steering._types import Array
from steering.mission.keys import xy
from steering.mission.offline.cache import cache_folder, digest
from steering.mission.offline.ground import build_site
from steering.mission.offline.twin import Twin
from steering.mission.schema import Mission
from steering.mission.truth_keys import TruthKeys
from steering.site.frame import Frame
from steering.site.skyline import Skyline

# From a parked trailer to a stack of containers or a new shed.
_LENGTHS, _WIDTHS, _HEIGHTS = (6.0, 15.0), (2.5, 8.0), (3.0, 8.0)  # m
_ROOM = 2.0  # m between an unmapped obstacle and all else
_TRIES = 100  # for each obstacle


def real_skyline(mission: Mission, twin: Twin, seed: int) -> Skyline:
    """Return the buildings as they stand in the turbulent world of this seed."""
    mapped = twin.ground.skyline
    if not mission.truth.map_is_wrong:
        return mapped
    random = np.random.default_rng([seed, 3])
    factors = _height_factors(mission.truth, len(mapped.heights), random)
    rebuilt = Skyline(list(mapped.outlines), mapped.heights / factors)
    return rebuilt + _obstacles(mission, twin, random)


def misdrawn_map(mission: Mission, seed: int) -> Path:
    """Write the mission's map with wrong heights, and without its smallest buildings.

    The file is in the cache. It is named by its content, so that the flows on it are solved once.
    """
    ground = build_site(mission)
    real = ground.skyline
    if ground.frame is None:
        raise mission.error("a wrong map of a recording needs site.center")
    random = np.random.default_rng([seed, 3])
    heights = real.heights * _height_factors(mission.truth, len(real.heights), random)
    kept = np.sort(np.argsort(shapely.area(real.outlines), kind="stable")[mission.truth.unmapped :])
    features = [_feature(real.outlines[index], heights[index], ground.frame) for index in kept]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    path = cache_folder() / f"map-{digest([text])}" / "site.geojson"
    with FileLock(path.parent.with_suffix(".lock")):
        if not path.is_file():
            path.parent.mkdir(exist_ok=True)
            path.write_text(text)
    return path


def _height_factors(keys: TruthKeys, count: int, random: np.random.Generator) -> Array:
    """Return each building's height on the map over its real one."""
    return 1 + keys.height_error * random.uniform(-1, 1, count)


def _obstacles(mission: Mission, twin: Twin, random: np.random.Generator) -> Skyline:
    """Return boxes on open ground, clear of the buildings, the sources and the instruments."""
    things = (*mission.source, *mission.instruments, *mission.anemometer)
    taken = [*twin.ground.skyline.outlines, *(shapely.Point(xy(thing.at)) for thing in things)]
    low, high = np.reshape(twin.mesh.bounds, (2, 2))
    wanted = mission.truth.unmapped
    outlines: list[shapely.Polygon] = []
    for _ in range(_TRIES * wanted):
        box = shapely.box(0, 0, random.uniform(*_LENGTHS), random.uniform(*_WIDTHS))
        box = affinity.rotate(box, random.uniform(0, 180))
        box = affinity.translate(box, *np.array(random.uniform(low, high)))
        if not shapely.dwithin(box, [*taken, *outlines], _ROOM).any():
            outlines.append(box)
        if len(outlines) == wanted:
            break
    if len(outlines) < wanted:
        raise mission.error(f"truth.unmapped: the site has no room for {wanted} obstacles")
    return Skyline(outlines, random.uniform(*_HEIGHTS, wanted))


def _feature(outline: shapely.Polygon, height: float, frame: Frame) -> dict[str, object]:
    def to_degrees(corners: Array) -> Array:
        lats, lons = frame.to_geographic(*corners.T)
        return np.column_stack([lons, lats])

    return {
        "type": "Feature",
        "properties": {"building": "yes", "height": round(float(height), 2)},
        "geometry": shapely.geometry.mapping(shapely.transform(outline, to_degrees)),
    }
