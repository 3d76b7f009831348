"""Writes a run folder."""

from pathlib import Path
from typing import Any

import msgspec

from steering.analysis.result import Result
from steering.errors import SteeringError
from steering.report import geojson
from steering.report.page import report_page
from steering.report.run_folder import write_events, write_nodal, write_readings, write_winds
from steering.report.text import describe
from steering.report.web import to_json

__all__ = ["describe", "write_run"]


def write_run(folder: Path | str, result: Result) -> dict[str, Any]:
    """Write every file of a result, and return its summary.

    The numbers go first, so that nothing is lost if a picture fails.
    """
    summary, points = result.summary(), result.mesh.points
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _write_json(folder / "summary.json", summary, indent=2)
        write_readings(folder / "readings.csv", result.readings)
        if result.winds:
            write_winds(folder / "wind.csv", result.winds)
        if result.ledger:
            write_events(folder / "events.csv", summary)
        write_nodal(folder / "field.csv", points, mean=result.mean, std=result.std)
        write_nodal(folder / "probability.csv", points, probability=result.probability)
        _write_json(folder / "tracks.geojson", geojson.tracks(result))
        if result.forecast:
            _write_json(folder / "forecast.geojson", geojson.forecast(result, result.forecast))
        (folder / "report.html").write_text(report_page(result, summary), encoding="utf-8")
    except OSError as error:
        where = error.filename or folder
        raise SteeringError(f"{where}: cannot be written: {error.strerror}") from None
    return summary


def _write_json(path: Path, content: dict[str, Any], indent: int = -1) -> None:
    path.write_bytes(msgspec.json.format(to_json(content), indent=indent) + b"\n")
