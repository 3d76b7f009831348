"""Invented plants, drawn from a seed: blocks between roads, each put to one use."""

from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any

import numpy as np
import shapely
from shapely import affinity

from steering.site.frame import Frame

Building = tuple[shapely.Polygon, float]  # its outline in metres, and its height

_FENCE = 135.0  # m from the centre. Beyond it the ground is open, for the mast and the take-off.
_ROAD = 16.0  # m between blocks


def invent_plant(seed: int) -> list[Building]:
    """Return halls, offices, tank farms and process units, on a grid that is turned at random."""
    random = np.random.default_rng(seed)
    turn = random.uniform(0, 90)
    uses = [_hall, _offices, _tank_farm, _process_unit, _yard]
    buildings = []
    for (west, east), (south, north) in product(_blocks(random), _blocks(random)):
        use = uses[random.choice(len(uses), p=[0.25, 0.2, 0.2, 0.2, 0.15])]
        for outline, height in use(random, east - west - _ROAD, north - south - _ROAD):
            placed = affinity.translate(outline, (west + east) / 2, (south + north) / 2)
            placed = affinity.rotate(placed, turn, origin=(0, 0))
            if np.abs(placed.bounds).max() < _FENCE:
                buildings.append((placed, round(height, 1)))
    return buildings


def as_geojson(buildings: list[Building], lat: float, lon: float) -> dict[str, Any]:
    """Return the map of a plant whose centre is at this latitude and longitude."""
    frame = Frame(lat, lon)
    features = []
    for outline, height in buildings:
        lats, lons = frame.to_geographic(*np.transpose(outline.exterior.coords))
        ring = np.column_stack([lons, lats]).round(7).tolist()
        features.append(
            {
                "type": "Feature",
                "properties": {"building": "yes", "height": height},
                "geometry": {"type": "Polygon", "coordinates": [ring]},
            }
        )
    return {"type": "FeatureCollection", "features": features}


def _blocks(random: np.random.Generator) -> list[tuple[float, float]]:
    """Return the edges of five blocks in a row, centred on 0."""
    edges = np.r_[0, np.cumsum(random.uniform(50, 75, 5))]
    return list(pairwise(edges - edges[-1] / 2))


def _box(width: float, depth: float, x: float = 0.0, y: float = 0.0) -> shapely.Polygon:
    return shapely.box(x - width / 2, y - depth / 2, x + width / 2, y + depth / 2)


def _hall(random: np.random.Generator, width: float, depth: float) -> Iterator[Building]:
    outline = _box(width * random.uniform(0.7, 1), depth * random.uniform(0.4, 0.7))
    yield outline, random.uniform(6, 12)


def _offices(random: np.random.Generator, width: float, depth: float) -> Iterator[Building]:
    """Yield two wings that meet in an L."""
    wing = random.uniform(11, 15)
    whole = _box(0.8 * width, 0.8 * depth)
    outline = whole.difference(affinity.translate(whole, *random.choice([-wing, wing], 2)))
    yield outline, random.uniform(7, 17)


def _tank_farm(random: np.random.Generator, width: float, depth: float) -> Iterator[Building]:
    radius = min(width, depth) * random.uniform(0.14, 0.19)
    height = random.uniform(8, 16)
    for x, y in product((-width / 3.6, width / 3.6), (-depth / 3.6, depth / 3.6)):
        if random.random() < 0.8:
            yield shapely.Point(x, y).buffer(radius, quad_segs=4), height


def _process_unit(random: np.random.Generator, width: float, depth: float) -> Iterator[Building]:
    """Yield a tower, and a low shed beside it."""
    yield _box(*random.uniform(10, 15, 2), x=-width / 4), random.uniform(14, 20)
    yield _box(width / 4, depth * random.uniform(0.4, 0.8), x=width / 3), random.uniform(4, 7)


def _yard(random: np.random.Generator, width: float, depth: float) -> Iterator[Building]:
    """Yield one hut on open ground."""
    x, y = random.uniform(-0.3, 0.3, 2) * (width, depth)
    yield _box(*random.uniform(6, 10, 2), x, y), random.uniform(3, 5)
