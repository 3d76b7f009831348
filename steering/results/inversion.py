"""From a mission and a file of readings to a result."""

import math
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from steering._types import Progress, silent
from steering.errors import InputError
from steering.files.tables.reader import ReadingsFile, read_readings
from steering.files.tables.winds import WindFile, read_winds
from steering.mission.column_keys import ColumnKeys
from steering.mission.keys import LatLon
from steering.mission.offline.build import build_twin
from steering.mission.offline.twin import Twin
from steering.mission.schema import Mission, WindKeys
from steering.records import Wind
from steering.results.conclusion import conclude
from steering.results.result import Result
from steering.results.run_files import for_reading, run_winds, was_simulated
from steering.sensors.batch import Batch
from steering.simulation.scenario import open_scenario
from steering.site.frame import Frame

_FEWEST_READINGS = 5  # a judgement: a place, a rate and the noise are already four unknowns


def invert(
    mission: Mission,
    path: Path | str,
    progress: Progress = silent,
    exact: bool = False,
    wind: Path | str | None = None,
    track: Path | str | None = None,
) -> Result:
    """Return the result of the readings in a file. With `exact`, no reduced model is used.

    `wind` is a file of measured winds, and `track` a log of where the instrument was.
    """
    path = Path(path)
    centre = mission.site.center
    if wind:
        mission = replace(mission, wind=replace(mission.wind, model="readings"))
    mission = for_reading(mission, path, other_winds=bool(wind))
    frame = Frame(centre.lat, centre.lon) if centre else None
    file = read_readings(path, mission, frame, not wind, Path(track) if track else None)
    used = ", ".join(f"{role} = {header!r}" for role, header in file.columns.items())
    progress(f"read {len(file.batch):,} rows of {path.name}, with the columns {used}")
    winds = None
    if wind:
        winds = read_winds(Path(wind), mission, file.frame, file.clock, file.batch.time)
    elif mission.wind.model == "readings" and (beside := run_winds(path)):
        winds = read_winds(beside, mission, file.frame, file.clock)
    if mission.wind.model == "readings" and not winds and file.batch.wind is None:
        mission = replace(mission, wind=replace(mission.wind, model=WindKeys().model))
        file.warnings.append(
            f"{path.name} has no wind, so the answer holds only if it was the mission's: "
            f"{mission.wind.speed:g} m/s from {mission.wind.direction:g}°. Give the measured one "
            "with --wind FILE, or set wind.speed and wind.direction"
        )
    scenario = open_scenario(_completed(mission, file), progress, reduced=not exact)
    _check(scenario.blind(), path, file.batch)
    if not mission.real_air:
        build_twin(scenario.blind())
    samples = _samples(winds, mission) if winds else ()
    result = conclude(scenario, file.batch, samples, simulated=was_simulated(path))
    result.rejected.update(file.left_out)
    result.warnings[:0] = file.warnings + (_wind_warnings(winds) if winds else [])
    result.extra["columns"] = file.columns
    if file.time_zero:
        result.extra["time_zero"] = file.time_zero
    return result


def _samples(file: WindFile, mission: Mission) -> list[Wind]:
    """Return a file's winds. If the mission has just one anemometer, unnamed ones are its."""
    only = mission.anemometer[0].name if len(mission.anemometer) == 1 else "anemometer"
    places = (
        [None if math.isnan(value) else value for value in place] for place in file.place.tolist()
    )
    rows = zip(file.sensor, file.time.tolist(), file.wind.tolist(), places, strict=True)
    return [
        Wind(name or only, seq, time, *wind, *place)
        for seq, (name, time, wind, place) in enumerate(rows)
    ]


def _wind_warnings(file: WindFile) -> list[str]:
    return file.warnings + [
        f"{count:,} winds were left out: {why}" for why, count in file.left_out.items()
    ]


def _check(twin: Twin, path: Path, batch: Batch) -> None:
    """Raise an `InputError` if too few readings lie in the site's open air."""
    some = batch[:: 1 + len(batch) // 10_000]
    usable = (twin.mesh.contains(some.places) & twin.ground.in_air(some.places, some.heights)).sum()
    if not usable:
        boxes = [*batch.places.min(axis=0), *batch.places.max(axis=0)], twin.mesh.bounds
        span, site = (", ".join(f"{edge:.0f}" for edge in box) for box in boxes)
        raise InputError(
            f"{path}: no reading is in the site's open air: they span [{span}], "
            f"and the site [{site}]"
        )
    if twin.mission.real_air and len(some) == len(batch) and usable < _FEWEST_READINGS:
        raise twin.mission.error(
            f"a fit needs {_FEWEST_READINGS} readings on the site, and has {usable} of "
            f"{len(batch)}. They lie within {np.abs(batch.places).max():.0f} m of its centre"
        )


def _completed(mission: Mission, file: ReadingsFile) -> Mission:
    """Return the mission with what it left to the file: the span of time, the unit and the centre.

    It loses [columns], which describes this file and not the readings.csv of a run folder.
    """
    keys = mission.readings
    times = file.batch.time
    start = min(float(times[0]), keys.last) if keys.start is None else keys.start
    end = max(float(times[-1]), start) if math.isinf(keys.last) else keys.last
    site = replace(
        mission.site, center=file.frame and LatLon(lat=file.frame.lat, lon=file.frame.lon)
    )
    readings = replace(keys, start=start, end=end, unit=file.unit)
    wind = mission.wind
    if wind.model == "readings" and not wind.speed:  # Flows need a wind of some speed.
        wind = replace(wind, speed=1.0)
    return replace(mission, site=site, wind=wind, readings=readings, columns=ColumnKeys())
