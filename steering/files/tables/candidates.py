"""A file of places where a sensor could stand."""

from pathlib import Path

import numpy as np

from steering._types import Array, Progress, silent
from steering.files.tables.cells import scaled
from steering.files.tables.places import MAX_HEIGHT, missing_places, place_columns, read_places
from steering.files.tables.table import companion_table
from steering.mission.column_keys import ColumnKeys
from steering.site.frame import Frame


def read_candidates(
    path: Path,
    frame: Frame | None,
    keys: ColumnKeys | None = None,
    progress: Progress = silent,
    heights: bool = False,
) -> Array:
    """The places (n × 2), in the file's order. `progress` is told what was used and left out.

    With `heights` there is a third column, which is NaN where the file gives none.
    """
    table = companion_table(path, keys or ColumnKeys(), ("x", "lat"), obeys=False)
    if not (columns := place_columns(table, frame)):
        raise missing_places(table)
    table.load(columns | {"z": table.find("z") if heights else None})
    places = np.column_stack(read_places(table, frame)[:2])
    if heights:
        z = scaled(table, "z") if "z" in table.cells else np.full(len(places), np.nan)
        table.leave_out((z < 0) | (z > MAX_HEIGHT), "not a height above the ground")
        table.require_rows()
        places = np.column_stack([places, z])
    places = places[table.kept]
    used = " and ".join(repr(table.header(role).text) for role in table.chosen)
    reasons = "".join(f"; {count} left out: {why}" for why, count in table.left_out.items())
    for line in (f"{path}: {len(places)} places from {used}{reasons}", *table.warnings):
        progress(line)
    return places
