"""A result as GeoJSON: the tracks with the sources, and the forecast."""

from typing import Any

import numpy as np
import shapely

from steering._types import Array
from steering.results.forecast import Forecast
from steering.results.pages.contours import region_above
from steering.results.pages.scene import extremes, kind, rows_by_sensor
from steering.results.result import FORMAT, Result
from steering.sensors.batch import Batch
from steering.site.frame import Frame

_CHANCES = (0.05, 0.5, 0.95)  # possible, more likely than not, and nearly sure
_MULTIPLES = (0.5, 1, 2, 5, 10, 20, 50, 100)  # of the threshold
_MAX_TRACK = 20_000  # points; readings.csv has them all

Feature = tuple[Any, dict[str, Any]]  # a shapely geometry in metres, and its properties


def tracks(result: Result) -> dict[str, Any]:
    """A line for each instrument that moved, a point for each other, and the located sources."""
    batch, beams = result.readings, {s.name: [s.at, s.to] for s in result.mission.sensor if s.to}
    features = [
        _track(name, batch[rows], beams.get(name)) for name, rows in rows_by_sensor(batch).items()
    ]
    for rank, source in enumerate(result.sources, 1):
        place = shapely.Point(source.x, source.y)
        facts = {"rank": rank, "radius_95": source.radius_95, "amount": source.amount}
        facts |= {"trusted": result.trusted} | {
            key: value for key in ("z", "rate_g_s") if (value := getattr(source, key)) is not None
        }
        features.append((place, {"kind": "source"} | facts))
        features.append((place.buffer(max(source.radius_95, 0.05)), {"kind": "region_95"} | facts))
    return collection(features, result.frame)


def forecast(result: Result, ahead: Forecast) -> dict[str, Any]:
    """Nested regions, widest first: by the chance of passing the threshold, then by the mean."""
    levels = [("chance", ahead.chance, chance) for chance in _CHANCES]
    levels += [("concentration", ahead.mean, k * ahead.threshold) for k in _MULTIPLES]
    moment = {"time": ahead.time, "threshold": ahead.threshold}
    features = []
    for quantity, field, level in levels:
        region = region_above(result.mesh, field, level)
        if not region.is_empty:
            facts = {"kind": quantity, "at_least": level, "area_m2": round(region.area, 1)}
            features.append((region, facts | moment))
    return collection(features, result.frame) | moment


def _track(name: str, rows: Batch, beam: list[Any] | None) -> Feature:
    facts = {"name": name, "readings": len(rows), "max_value": float(rows.value.max())}
    kept = rows[extremes(rows.time, rows.value, _MAX_TRACK)]
    if beam:
        return shapely.LineString(beam), {"kind": "beam"} | facts
    if (what := kind(kept)) == "sensor":
        return shapely.Point(kept.places[0]), {"kind": "sensor"} | facts
    facts |= {"times": kept.time.tolist(), "values": kept.value.tolist()}
    if kept.z is not None:
        facts["heights"] = kept.z.tolist()
    if what == "samples":
        return shapely.multipoints(kept.places), {"kind": "samples"} | facts
    return shapely.LineString(kept.places), {"kind": "track"} | facts


def collection(features: list[Feature], frame: Frame | None) -> dict[str, Any]:
    """In longitude and latitude if there is a frame, or else in metres."""
    head: dict[str, Any] = {"type": "FeatureCollection", "format": FORMAT}
    if frame is None:
        head["local_frame"] = "coordinates are metres east and north, not longitude and latitude"
    members = [
        {"type": "Feature", "properties": properties, "geometry": _geometry(shape, frame)}
        for shape, properties in features
    ]
    return head | {"features": members}


def _geometry(shape: Any, frame: Frame | None) -> dict[str, Any]:
    """Rounded to about a millimetre, with outer rings anticlockwise as RFC 7946 asks."""
    digits = 8 if frame else 3

    def convert(places: Array) -> Array:
        return np.column_stack(frame.to_geographic(*places.T)[::-1]) if frame else places

    shape = shapely.transform(shape, convert)
    if shape.area:  # snapping keeps a polygon valid, which plain rounding does not
        shape = shapely.set_precision(shapely.make_valid(shape, method="structure"), 10.0**-digits)
    shape = shapely.transform(shapely.orient_polygons(shape), lambda places: places.round(digits))
    return shapely.geometry.mapping(shape)
