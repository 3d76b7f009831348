"""Writes a run folder."""

from pathlib import Path
from typing import Any

from steering.results.pages import geojson, run_folder
from steering.results.pages.page import report_page
from steering.results.pages.run_folder import write_json, write_nodal
from steering.results.pages.text import describe
from steering.results.result import Result

__all__ = ["describe", "write_run"]


def write_run(folder: Path | str, result: Result) -> dict[str, Any]:
    """Write every file of a result, and return its summary.

    The numbers go first, so that nothing is lost if a picture fails.
    """
    summary, points = result.summary(), result.mesh.points
    folder = Path(folder)
    with run_folder.writing_into(folder):
        write_json(folder / "summary.json", summary, indent=2)
        for optional in ("events.csv", "forecast.geojson"):  # an earlier result may have had them
            (folder / optional).unlink(missing_ok=True)
        run_folder.write_readings(folder / "readings.csv", result.readings)
        if result.winds:
            run_folder.write_winds(folder / "wind.csv", result.winds)
        if result.ledger:
            run_folder.write_events(folder / "events.csv", summary)
        write_nodal(folder / "field.csv", points, mean=result.mean, std=result.std)
        write_nodal(folder / "probability.csv", points, probability=result.probability)
        write_json(folder / "tracks.geojson", geojson.tracks(result))
        if result.forecast:
            write_json(folder / "forecast.geojson", geojson.forecast(result, result.forecast))
        (folder / "report.html").write_text(report_page(result, summary), encoding="utf-8")
    return summary
