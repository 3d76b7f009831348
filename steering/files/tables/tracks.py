"""Where an instrument was at each of its readings, by a log of positions."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.errors import InputError
from steering.files.tables.cells import scaled
from steering.files.tables.clocks import align, check_overlap, companion_times
from steering.files.tables.flight_logs import Fixes, read_flight_log
from steering.files.tables.places import (
    MAX_HEIGHT,
    missing_places,
    place_columns,
    places_or_nan,
    to_site,
)
from steering.files.tables.table import Table, companion_table, option
from steering.files.tables.times import Clock, read_stamps
from steering.mission.column_keys import ColumnKeys
from steering.mission.schema import Mission
from steering.site.frame import Frame

# A gap is a pause of this many usual steps, but within these seconds. Both are judgements of how
# long a path may be taken as straight.
_GAP_STEPS, _GAP_RANGE = 3.0, (3.0, 15.0)
_SAME_HEIGHT = 3.0  # m within which two heights by GPS count as one, by judgement
# A phone's GPS height wanders by up to these metres, but slowly. A take-off climbs `_SAME_HEIGHT`
# and more within these seconds. Both are judgements.
_WANDER, _TAKE_OFF = 15.0, 8.0


class Track(NamedTuple):
    path: Path
    stamps: Array
    clock: Clock
    places: Array  # x, y and the height above the ground, with NaN for what is not known
    frame: Frame | None
    warnings: list[str]
    keys: ColumnKeys | None = None  # those that a table obeyed


def read_track(path: Path, mission: Mission, frame: Frame | None, clock: Clock) -> Track:
    """In order of time. `clock` is that of the readings."""
    system = mission.drone[0].system if len(mission.drone) == 1 else None
    if fixes := read_flight_log(path, system):
        track = _of_log(path, fixes, mission, frame)
    else:
        track = _of_table(path, mission, frame, clock)
    rows = np.flatnonzero(np.isfinite(track.stamps))
    # Rows that share a time were stamped in whole seconds, and the first is nearest to it.
    stamps, firsts = np.unique(track.stamps[rows], return_index=True)
    places = track.places[rows[firsts]]
    if np.isnan(places[:, 0]).all():
        raise InputError(f"{path}: no row has a GPS fix")
    return track._replace(stamps=stamps, places=places)


def interpolate(track: Track, table: Table, times: Array, clock: Clock, mission: Mission) -> Array:
    """Each row's place between the two fixes around it. The rows without those are left out."""
    path, offset = track.path, mission.columns.track_offset
    if track.clock.is_wall != clock.is_wall and offset is None:
        raise InputError(
            f"{path}: only one of this track and the readings has clock times. Give the readings' "
            f"time at the start of the track, in seconds: {option('track_offset', 0)}"
        )
    fixes, assumed = align(path, track.stamps, track.clock, clock, "track_offset", offset)
    assumed += check_overlap(path, fixes, times[table.kept], "track_offset", offset)
    table.warnings += track.warnings + assumed
    table.leave_out((times < fixes[0]) | (times > fixes[-1]), "before or after the track")
    before = np.clip(np.searchsorted(fixes, times, "right") - 1, 0, len(fixes) - 1)
    after = np.where(fixes[before] == times, before, np.minimum(before + 1, len(fixes) - 1))
    spans, step = fixes[after] - fixes[before], np.median(np.diff(fixes)) if len(fixes) > 1 else 0
    longest = mission.columns.track_gap or float(np.clip(_GAP_STEPS * step, *_GAP_RANGE))
    table.leave_out(spans > longest, "in a gap of the track")
    if step > longest:
        table.warnings.append(
            f"{path.name} has a fix only every {step:.0f} s, so the readings between were left "
            f"out. If it moved straight between them: {option('track_gap', round(1.5 * step))}"
        )
    share = ((times - fixes[before]) / np.where(spans > 0, spans, 1))[:, None]
    places = track.places[before] + share * (track.places[after] - track.places[before])
    table.leave_out(np.isnan(places[:, 0]), "no GPS fix")
    return places


def _of_log(path: Path, fixes: Fixes, mission: Mission, frame: Frame | None) -> Track:
    lat, lon = fixes.lat, fixes.lon
    good = (np.abs(lat) <= 90) & (np.abs(lon) <= 360) & ((lat != 0) | (lon != 0))
    places, warnings = np.full((len(lat), 3), np.nan), list[str]()
    if good.any():
        try:
            x, y, frame = to_site(lat[good], lon[good], frame, mission, warnings)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        heights = fixes.height[good]
        if fixes.above_sea:
            heights = _above_take_off(path, fixes.time[good], heights, mission, warnings)
        places[good] = np.column_stack([x, y, heights])
    clock = Clock(is_wall=True, dated=True, zoned=True, utc=True)
    return Track(path, fixes.time, clock, places, frame, warnings)


def _of_table(path: Path, mission: Mission, frame: Frame | None, clock: Clock) -> Track:
    table = companion_table(path, mission.columns, ("x", "y", "z", "lat", "lon"))
    if not (columns := place_columns(table, frame)):
        raise missing_places(table)
    role = "z" if table.find("z") is not None else "elevation"
    height = table.find("z") if role == "z" else next(iter(table.fits(role)), None)
    table.load(columns | companion_times(table, clock) | {role: height})
    stamps, own_clock = read_stamps(table)
    table.warnings += [
        f"{count:,} rows of {path.name} were left out: {why}"
        for why, count in table.left_out.items()
    ]
    x, y, frame = places_or_nan(table, mission, frame)
    heights = np.full(len(x), np.nan)
    if height is not None and len(rows := np.flatnonzero(np.isfinite(x))):
        rows = rows[np.argsort(stamps[rows], kind="stable")]
        heights[rows] = scaled(table, role)[rows]
        if role == "elevation" or _counts_from_the_sea(table, heights[rows], mission):
            heights[rows] = _above_take_off(
                path, stamps[rows], heights[rows], mission, table.warnings
            )
    places = np.column_stack([x, y, heights])
    return Track(path, stamps, own_clock, places, frame, table.warnings, table.keys)


def _counts_from_the_sea(table: Table, heights: Array, mission: Mission) -> bool:
    """`altitude` can mean either. A flight that begins and ends at its lowest shows its ground."""
    header, heights = table.header("z"), heights[np.isfinite(heights)]
    if not len(heights) or abs(lowest := heights.min()) < _SAME_HEIGHT or table.keys.z:
        return False
    if header.name not in ("altitude", "alt", "height") or "agl" in header.text.lower():
        return bool(lowest > MAX_HEIGHT)
    landed = max(heights[0], heights[-1]) < lowest + _SAME_HEIGHT < heights.max()
    if not (from_sea := bool(lowest > MAX_HEIGHT or lowest < 0 or landed)) and _in_3d(mission):
        table.warnings.append(
            f"{header.text!r} in {table.path.name} was taken to count from the ground, though it "
            f"is never below {lowest:.0f} m. If it counts from the sea, name it `elevation`"
        )
    return from_sea


def _above_take_off(
    path: Path, stamps: Array, heights: Array, mission: Mission, warnings: list[str]
) -> Array:
    """Heights above the sea as heights above the ground, where the track begins or ends.

    They are NaN throughout for a track that never leaves its level: a walk, or a log begun in the
    air. They are also NaN where the GPS has wandered below the ground.
    """
    known = np.isfinite(heights + stamps)
    if not known.any():
        return heights * np.nan
    ground = min(heights[known][[0, -1]])
    above = heights - ground
    if not _takes_off(stamps[known], above[known]):
        if _in_3d(mission) and np.ptp(above[known]) > _SAME_HEIGHT:
            warnings.append(
                f"the heights in {path.name} were not used: they wander by "
                f"{np.ptp(above[known]):.0f} m, as a GPS does on the ground, and show no take-off"
            )
        return heights * np.nan
    if _in_3d(mission):
        warnings.append(
            f"the heights in {path.name} count from the sea, so the ground was taken to be at "
            f"{ground:.1f} m, where the track begins or ends"
        )
    return np.where(above < 0, np.nan, above)


def _takes_off(stamps: Array, heights: Array) -> bool:
    """Whether heights above the ground rise by more than a GPS errs."""
    error = max(-heights.min(), 0)  # it errs upwards as far as it does downwards
    if heights.max() < _SAME_HEIGHT + 2 * error:
        return False
    order = np.argsort(stamps, kind="stable")
    later = np.interp(stamps + _TAKE_OFF, stamps[order], heights[order])
    return bool(heights.max() > _WANDER or np.abs(later - heights).max() > _SAME_HEIGHT)


def _in_3d(mission: Mission) -> bool:
    return mission.transport.dimensions == 3
