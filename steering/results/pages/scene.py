"""What the report and the live map both draw, as plain data for the scripts in `web`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import shapely

from steering._types import Array
from steering.mission.keys import xy
from steering.mission.schema import Mission
from steering.physics.turning import as_wind, from_degrees
from steering.records import Gaussian, Wind
from steering.results.pages.scales import GAS, Scale, ratio_scale
from steering.results.pages.sheet import Sheet
from steering.sensors.batch import Batch
from steering.site.skyline import Skyline

_MOST_INSTRUMENTS = 1100  # more than a mission file can hold
# The most that are drawn, so that a page stays small and legible. Winds are those of one mast.
_MOST_ROOFS, _MOST_MASTS, _MOST_WINDS = 300, 8, 600
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


def site(
    sheet: Sheet,
    mission: Mission,
    wind: Array,
    skyline: Skyline | None,
    structures: Any = None,
    measured: Sequence[Wind] | None = None,
) -> dict[str, Any]:
    """All on a map that does not change. A `skyline` is given in three dimensions."""
    mesh = sheet.mesh
    box = shapely.box(*mesh.bounds)
    rim = mesh.points[mesh.boundary_edges[mesh.is_open]].reshape(-1, 2)
    is_box = np.isclose(np.tile(rim, 2), mesh.bounds, rtol=0, atol=sheet.unit).any(axis=1).all()
    ground = box if is_box else mesh.outline.convex_hull
    zones = [
        shapely.box(*zone.box) if zone.box else shapely.Polygon(map(xy, zone.polygon or ()))
        for zone in mission.no_fly
    ]
    reporting = {sample.sensor for sample in measured or ()}
    masts = [mast for mast in mission.anemometer if measured is None or mast.name in reporting]
    return {
        "bounds": mesh.bounds,
        "unit": sheet.unit,
        "ground": sheet.area(ground),
        "buildings": sheet.area(
            skyline.above(0).intersection(box) if skyline else ground.difference(mesh.outline)
        ),
        "structures": "" if structures is None else sheet.area(structures.intersection(box)),
        "roofs": _roofs(skyline, box) if skyline else None,
        "masts": [{"name": mast.name, "at": xy(mast.at)} for mast in masts],
        "arrows": sheet.arrows(wind),
        "wind": _wind(mission, wind, measured or ()),
        "zones": [sheet.area(zone) for zone in zones],
        "goals": [{"name": goal.name, "box": goal.box} for goal in mission.goal],
        "beams": [[xy(sensor.at), xy(sensor.to)] for sensor in mission.sensor if sensor.to],
    }


def layer(sheet: Sheet, field: Array, scale: Scale) -> dict[str, Any]:
    """A nodal field in colour."""
    return {"legend": scale.legend(), "bands": sheet.bands(field, scale)}


def gas_scale(mission: Mission, noise: float, peak: float) -> Scale:
    """It always reaches well above the noise, so that a trace of gas stays pale."""
    title = with_unit("Concentration", mission.readings.unit)
    return ratio_scale(title, GAS, noise, max(peak, 40 * noise))


def reading_colours(gas: Scale, noise: float, background: float) -> dict[str, Any]:
    """How a map colours the readings that stand out from the noise."""
    return gas.legend() | {"levels": gas.levels, "background": background, "visible": 3 * noise}


def with_unit(quantity: str, unit: str | None) -> str:
    return f"{quantity} ({unit})" if unit else quantity


def goals(estimates: Mapping[str, Gaussian], truths: Mapping[str, float]) -> list[dict[str, Any]]:
    return [
        {"name": name, "mean": goal.mean, "std": goal.std, "truth": truths.get(name)}
        for name, goal in estimates.items()
    ]


def instruments(mission: Mission, batch: Batch, budget: int) -> list[dict[str, Any]]:
    """Each instrument with its readings: about `budget` of them in all, and every peak."""
    own = {name: batch[rows] for name, rows in thinned(batch, budget).items()}
    listed = {instrument.name: instrument for instrument in (*mission.drone, *mission.sensor)}
    drones = {drone.name for drone in mission.drone}
    return [
        {"name": name, "kind": "drone" if name in drones else kind(own.get(name, batch[:0]))}
        | {"start": xy(listed[name].at) if name in listed else None}
        | _columns(own.get(name, batch[:0]))
        for name in listed | own
    ]


def winds(samples: Sequence[Wind]) -> list[dict[str, Any]]:
    """What each anemometer measured. Directions lie within 180° of the usual one."""
    found: dict[str, list[Wind]] = {}
    for sample in sorted(samples, key=lambda sample: sample.time):
        found.setdefault(sample.sensor, []).append(sample)
    usual = np.angle(np.exp(1j * np.radians([s.from_deg for s in samples])).sum(), deg=True) % 360
    series = []
    for name, own in list(found.items())[:_MOST_MASTS]:
        kept = [(s.time, s.speed, s.from_deg) for s in own[:: 1 + len(own) // _MOST_WINDS]]
        time, speed, direction = np.transpose(kept)
        direction = (direction - usual + 180) % 360 - 180 + usual
        columns = {"time": time, "speed": speed, "direction": direction}
        series.append({"name": name} | {key: c.round(2).tolist() for key, c in columns.items()})
    return series


def wind_badge(name: str, speed: float, direction: float, spread: float = 0.0) -> dict[str, Any]:
    if not speed:
        return {"direction": None, "text": "No wind"}
    degrees = f"{round(direction) % 360}°" + (f" ± {spread:g}°" if spread else "")
    origin = f"{_COMPASS[round(direction / 45) % 8]} ({degrees})"
    return {"direction": direction, "text": f"{name} {speed:.2g} m/s from {origin}"}


def thinned(batch: Batch, budget: int) -> dict[str, Array]:
    """For each sensor, the rows that are worth drawing, in order of time."""
    groups = rows_by_sensor(batch)
    if len(groups) > _MOST_INSTRUMENTS:
        strongest = sorted(groups, key=lambda name: -batch.value[groups[name]].max())
        groups = {name: groups[name] for name in strongest[:_MOST_INSTRUMENTS]}
    # A track needs its corners, while a fixed sensor needs only its highs and lows.
    needs = {name: 8 if _moves(batch[rows]) else 1 for name, rows in groups.items()}
    share = budget / max(sum(needs.values()), 1)
    return {
        name: rows[extremes(batch.time[rows], batch.value[rows], int(share * needs[name]))]
        for name, rows in groups.items()
    }


def rows_by_sensor(batch: Batch) -> dict[str, Array]:
    """The rows of each sensor that has any, in order of time."""
    order = np.lexsort((batch.time, batch.sensor))
    sensors, firsts = np.unique(batch.sensor[order], return_index=True)
    groups = zip(sensors.tolist(), np.split(order, firsts[1:]), strict=False)
    return {batch.names[sensor]: rows for sensor, rows in groups}


def kind(rows: Batch) -> Literal["sensor", "drone", "samples"]:
    """A file without a sensor column gives one name to many places, which no line should join."""
    if not _moves(rows):
        return "sensor"
    at_once = (np.diff(rows.time) == 0) & np.diff(rows.places, axis=0).any(axis=1)
    few_places = len(np.unique(rows.places, axis=0)) < len(rows) / 10
    return "samples" if at_once.mean() > 0.3 or few_places else "drone"


def extremes(times: Array, values: Array, most: int) -> Array:
    """Indices of the ends of a series, and of the lowest and highest value in each span of time."""
    if len(times) <= max(most, 4):
        return np.arange(len(times))
    along = times if times[-1] > times[0] else np.arange(len(times))
    edges = np.linspace(along[0], along[-1], max(most // 2, 1), endpoint=False)
    firsts = np.unique(np.searchsorted(along, edges)).tolist()
    kept = {0, len(times) - 1}
    for first, span in zip(firsts, np.split(values, firsts[1:]), strict=True):
        kept |= {first + int(span.argmin()), first + int(span.argmax())}
    return np.array(sorted(kept))


def rounded(values: Array, digits: int = 5) -> list[float]:
    """To so many digits of their range, which keeps the detail of a series with a large offset."""
    span = float(np.ptp(values) or np.abs(values).max()) if len(values) else 0.0
    return np.round(values, digits - math.ceil(math.log10(span or 1))).tolist()


def _columns(rows: Batch) -> dict[str, list[float]]:
    places = {"x": rows.x.round(2).tolist(), "y": rows.y.round(2).tolist()}
    if rows.z is not None and np.isfinite(rows.z).all():
        places["z"] = rows.z.round(1).tolist()
    return places | {"time": rows.time.round(3).tolist(), "value": rounded(rows.value, 6)}


def _roofs(skyline: Skyline, box: Any) -> list[dict[str, Any]]:
    """A place on each of the largest roofs, with its height and its width."""
    outlines = shapely.intersection(skyline.outlines, box)
    areas = shapely.area(outlines)
    return [
        {
            "at": np.round(outlines[n].representative_point().coords[0], 1).tolist(),
            "height": skyline.heights[n].item(),
            "width": math.sqrt(areas[n]),
        }
        for n in np.argsort(-areas)[:_MOST_ROOFS]
        if areas[n]
    ]


def _moves(rows: Batch) -> bool:
    return bool(len(rows) and (np.ptp(rows.x) or np.ptp(rows.y)))


def _wind(mission: Mission, wind: Array, measured: Sequence[Wind]) -> dict[str, Any]:
    keys = mission.wind
    if measured:
        speeds, directions = np.transpose([(sample.speed, sample.from_deg) for sample in measured])
        usual = from_degrees(as_wind(1, directions).sum())
        return wind_badge("Usual wind", float(np.median(speeds)), float(usual))
    if keys.model == "mesh" or keys.file:
        usual = from_degrees(wind.mean(axis=0) @ [1, 1j])
        return wind_badge("Wind", float(np.median(np.hypot(*wind.T))), float(usual))
    name = "Expected wind" if keys.model == "readings" else "Wind"
    return wind_badge(name, keys.speed, keys.direction % 360, keys.direction_std)
