"""Run folders, and the tables in them."""

import csv
import math
import re
import shlex
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from steering._text import CONTROL
from steering._types import Array
from steering.bus.journal import JOURNAL_FILE, segments
from steering.bus.recording import RECORDING_FILE, parts
from steering.errors import InputError, SteeringError
from steering.records import Wind
from steering.results.pages.events import flagged
from steering.results.pages.web import to_json
from steering.sensors.batch import Batch

_RUN_FILES = (
    "summary.json", "report.html", "run.mcap", "tracks.geojson", "forecast.geojson",
    "readings.csv", "field.csv", "probability.csv", "latency.json", "latency.png",
    "wind.csv", "events.csv", ".checkpoint", ".alerts", "bus.json",
)  # fmt: skip
_EVENT_COLUMNS = (
    "name", "start", "end", "x", "y", "z", "lat", "lon", "radius_95", "rate_g_s", "mass_kg",
    "trusted", "off_site", "end_unknown",
)  # fmt: skip


def check_run_folder(out: Path | None, force: bool) -> None:
    """Refuse, before any work is done, a folder that `new_run_folder` would refuse."""
    if out and out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file, not a folder")
    if out and out.is_dir() and any(out.iterdir()) and not force:
        if (out / RECORDING_FILE).is_file() and not (out / "summary.json").exists():
            raise InputError(
                f"{out}: holds a mission that was cut short. Go on with `steering launch --resume "
                f"{shlex.quote(str(out))}`, choose another --out, or add --force to discard it"
            )
        raise InputError(f"{out}: is not empty: choose another --out, or add --force")


def new_run_folder(out: Path | None, name: str, force: bool = False) -> Path:
    """Make `out` or a fresh folder under runs/. `force` removes a run's own files, no others."""
    check_run_folder(out, force)
    try:
        if out is None:
            return _fresh(Path("runs"), re.sub(r"[^\w-]+", "-", name))
        out.mkdir(parents=True, exist_ok=True)
        for file in _RUN_FILES:
            (out / file).unlink(missing_ok=True)
        for path in *parts(out / RECORDING_FILE).values(), *segments(out / JOURNAL_FILE).values():
            path.unlink()
    except OSError as error:
        raise InputError(f"{out or 'runs'}: cannot be written: {error.strerror}") from None
    return out


@contextmanager
def writing_into(folder: Path) -> Iterator[None]:
    """Make the folder, and turn a failure to write into one message."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        where = error.filename or folder
        raise SteeringError(f"{where}: cannot be written: {error.strerror}") from None


def write_json(path: Path, content: dict[str, Any], indent: int = -1) -> None:
    path.write_bytes(msgspec.json.format(to_json(content), indent=indent) + b"\n")


def write_readings(path: Path, batch: Batch) -> None:
    """Every number at full precision, so that inverting the file gives the same posterior."""
    names = [_as_text(name) for name in batch.names]
    columns = {
        "time": batch.time.tolist(),
        "sensor": [names[index] for index in batch.sensor.tolist()],
        "x": batch.x.tolist(),
        "y": batch.y.tolist(),
        "value": batch.value.tolist(),
    }
    if batch.bound is not None:
        marks = (("", ">", "<")[bound] for bound in batch.bound.tolist())
        columns["value"] = [f"{mark}{v!r}" for mark, v in zip(marks, columns["value"], strict=True)]
    if batch.wind is not None:
        columns["wind_speed"], columns["wind_from_deg"] = map(_or_blank, batch.wind.T)
    if batch.z is not None:
        columns["z"] = _or_blank(batch.z)
    _write_table(path, columns)


def write_winds(path: Path, samples: list[Wind]) -> None:
    fields = {name: name for name in ("time", "sensor", "x", "y", "z")}
    fields |= {"wind_speed": "speed", "wind_from_deg": "from_deg"}
    columns = {header: [getattr(s, field) for s in samples] for header, field in fields.items()}
    _write_table(path, columns | {"sensor": list(map(_as_text, columns["sensor"]))})


def write_events(path: Path, summary: dict[str, Any]) -> None:
    events = flagged(summary)
    _write_table(path, {key: [event[key] for event in events] for key in _EVENT_COLUMNS})


def write_nodal(path: Path, points: Array, **fields: Array) -> None:
    """A row for each node of the mesh, in its order."""
    columns = {"x": points[:, 0], "y": points[:, 1]} | fields
    _write_table(path, {name: np.asarray(column).tolist() for name, column in columns.items()})


def _as_text(name: str) -> str:
    """A name on one line, with an apostrophe if a spreadsheet would run it as a formula."""
    name = CONTROL.sub(" ", name)
    return f"'{name}" if name.lstrip().startswith(tuple("=+-@'")) else name


def _or_blank(values: Array) -> list[object]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def _write_table(path: Path, columns: dict[str, list[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))


def _fresh(parent: Path, name: str) -> Path:
    parent.mkdir(exist_ok=True)
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    folder, number = parent / stem, 1
    while True:
        with suppress(FileExistsError):  # another mission began in the same second
            folder.mkdir()
            return folder
        number += 1
        folder = parent / f"{stem}-{number}"
