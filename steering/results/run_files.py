"""A file of readings may be the readings.csv of a run folder, which then says more about it."""

from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from steering.mission.schema import Mission


def for_reading(mission: Mission, path: Path, other_winds: bool = False) -> Mission:
    """Without conversions for a run's readings: those are in the mission's unit, frame and time."""
    if not _is_of_a_run(path):
        return mission
    offset = mission.columns.wind_offset if other_winds else None
    columns = replace(mission.columns, unit=None, crs=None, wind_offset=offset)
    return replace(mission, columns=columns)


def run_winds(path: Path) -> Path | None:
    """A run's own winds go back further than its readings, and say where they were measured."""
    file = path.with_name("wind.csv")
    return file if _is_of_a_run(path) and file.is_file() else None


def was_simulated(path: Path) -> bool:
    """Only then do the mission's [[source]] tables say anything of these readings."""
    with suppress(OSError, msgspec.DecodeError):
        file = path.with_name("summary.json")
        return _is_of_a_run(path) and "truth" in msgspec.json.decode(file.read_bytes(), type=dict)
    return False


def _is_of_a_run(path: Path) -> bool:
    return path.name == "readings.csv" and path.with_name("summary.json").is_file()
