"""A file of readings may be the readings.csv of a run folder, which then says more about it."""

from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from steering.mission.schema import Mission


def for_reading(mission: Mission, path: Path, other_winds: bool = False) -> Mission:
    """Return the mission with which to read a file.

    A run's readings are already in the mission's unit, frame and time, so they get no conversions.
    """
    if not _is_of_a_run(path):
        return mission
    offset = mission.columns.wind_offset if other_winds else None
    columns = replace(mission.columns, unit=None, crs=None, wind_offset=offset)
    return replace(mission, columns=columns)


def run_winds(path: Path) -> Path | None:
    """Return the file of winds beside a run's readings, if there is one.

    Those go back further than the readings, and say where they were measured.
    """
    file = path.with_name("wind.csv")
    return file if _is_of_a_run(path) and file.is_file() else None


def was_simulated(path: Path) -> bool:
    """Return whether these are a simulated run's readings, which [[source]] tables describe."""
    with suppress(OSError, msgspec.DecodeError):
        file = path.with_name("summary.json")
        return _is_of_a_run(path) and "truth" in msgspec.json.decode(file.read_bytes(), type=dict)
    return False


def _is_of_a_run(path: Path) -> bool:
    return path.name == "readings.csv" and path.with_name("summary.json").is_file()
