"""From a mission and a file of readings to a result."""

from pathlib import Path

from msgspec.structs import replace

from steering._types import Progress, silent
from steering.analysis.conclusion import conclude
from steering.analysis.field import conclude_field
from steering.analysis.field_setup import needs_fit
from steering.analysis.result import Result
from steering.errors import InputError
from steering.mission.column_keys import ColumnKeys
from steering.mission.keys import LatLon
from steering.mission.schema import Mission
from steering.readings.reader import ReadingsFile, read_readings
from steering.scenario.build import build
from steering.scenario.ground import build_site
from steering.site.frame import Frame


def invert(
    mission: Mission, path: Path | str, progress: Progress = silent, exact: bool = False
) -> Result:
    """With `exact`, no reduced model is used. A fit never uses one."""
    path, centre = Path(path), mission.site.center
    file = read_readings(path, mission, Frame(centre.lat, centre.lon) if centre else None)
    used = ", ".join(f"{role} = {header!r}" for role, header in file.columns.items())
    progress(f"read {len(file.batch):,} rows of {path.name}, with the columns {used}")
    mission = _completed(mission, file)
    ground = build_site(mission, progress)
    if not ground.mesh.contains(file.batch.places[:: 1 + len(file.batch) // 10_000]).any():
        raise InputError(f"{path}: {_nowhere(file, ground.mesh.bounds)}")
    if needs_fit(mission):
        result = conclude_field(ground, file.batch, progress)
    else:
        result = conclude(build(mission, progress, reduced=not exact), file.batch)
    result.rejected.update(file.left_out)
    result.warnings[:0] = file.warnings
    result.extra["columns"] = file.columns
    if file.time_zero:
        result.extra["time_zero"] = file.time_zero
    return result


def _completed(mission: Mission, file: ReadingsFile) -> Mission:
    """The mission with what it left to the file: the span of time, the unit and the centre.

    It loses [columns], which describes this file and not the readings.csv of a run folder.
    """
    keys, times = mission.readings, file.batch.time
    start = min(float(times[0]), keys.end or float("inf")) if keys.start is None else keys.start
    end = max(float(times[-1]), start) if keys.end is None else keys.end
    site = replace(
        mission.site, center=file.frame and LatLon(lat=file.frame.lat, lon=file.frame.lon)
    )
    readings = replace(keys, start=start, end=end, unit=file.unit)
    return replace(mission, site=site, readings=readings, columns=ColumnKeys())


def _nowhere(file: ReadingsFile, site: tuple[float, ...]) -> str:
    boxes = [*file.batch.places.min(axis=0), *file.batch.places.max(axis=0)], site
    readings, bounds = ("[" + ", ".join(f"{edge:.0f}" for edge in box) + "]" for box in boxes)
    return f"no reading is in the site's open air: they span {readings}, and the site {bounds}"
