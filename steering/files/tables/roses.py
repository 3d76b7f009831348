"""How often each wind blows at a site, from a table of frequencies or from measured winds."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steering._types import Array, Progress, silent
from steering.errors import InputError
from steering.files.tables.rose_classes import Classes, listed_classes
from steering.files.tables.rose_tables import read_classes
from steering.files.tables.table import companion_table
from steering.files.tables.time_columns import has_clock_times
from steering.files.tables.wind_columns import WIND_ROLES, wind_columns
from steering.files.tables.winds import WindFile, read_winds
from steering.mission.schema import Mission
from steering.physics.open_plume import CALM
from steering.physics.turning import as_wind, from_degrees

_PERIOD = 600.0  # s: the weather services' usual mean. What is quicker counts as meander
_MAX_LEVELS = 12  # of one mast, by judgement: more heights are one that is measured with noise
_FEW_DAYS = 30  # by judgement, a shorter record misses much of a site's weather
_WIDEST = 45.0  # degrees: a sector of an eight-point rose, for directions that are few and uneven


class Rose(NamedTuple):
    """Classes of wind. Within one, all directions and speeds are equally likely."""

    direction: Array  # that the wind comes from: the middle of the sector
    width: Array
    slowest: Array  # m/s
    fastest: Array
    share: Array
    height: float  # at which the speeds hold

    def winds(self, uniform: Array) -> tuple[Array, Array]:
        """A speed and a direction for each row of three numbers from 0 to 1. A calm drifts."""
        which, across, along = uniform.T
        row = np.searchsorted(np.cumsum(self.share), which, "right").clip(0, len(self.share) - 1)
        speed = self.slowest[row] + along * (self.fastest - self.slowest)[row]
        direction = self.direction[row] + (across - 0.5) * self.width[row]
        return np.maximum(speed, CALM), direction % 360

    @property
    def calm(self) -> float:
        span = np.maximum(self.fastest - self.slowest, 1e-9)
        return float(self.share @ np.clip((CALM - self.slowest) / span, 0, 1))

    @property
    def mean_speed(self) -> float:
        return float(self.share @ (self.slowest + self.fastest) / 2)


def site_rose(mission: Mission, progress: Progress = silent) -> Rose:
    """That of `design.wind` or else `design.rose`. `progress` is told what was assumed."""
    keys, height = mission.design, mission.wind.height
    if not keys.wind:
        classes, notes = listed_classes(keys.rose, f"{mission.origin or mission.name}: design.rose")
    elif _is_a_series(Path(keys.wind), mission):
        classes, notes, height = _measured(Path(keys.wind), mission)
    else:
        classes, notes = read_classes(Path(keys.wind), mission.columns)
    for note in notes:
        progress(f"warning: {note}")
    direction, width, slowest, fastest, frequency = classes.T
    still = np.isnan(direction) | (fastest == 0)
    width = np.where(np.isnan(width), _sector_width(direction[~np.isnan(direction)]), width)
    direction, width = np.where(still, 0, direction), np.where(still, 360, width)
    order = np.lexsort((slowest, direction))  # so that evenly spread draws meet all directions
    order = order[frequency[order] > 0]
    columns = direction, width, slowest, fastest, frequency / frequency.sum()
    return Rose._make([*(column[order] for column in columns), height])


def _sector_width(directions: Array) -> float:
    """For a rose that gives only the middles of its sectors."""
    distinct = np.unique(directions.round(3) % 360)
    gaps = np.diff(distinct, append=distinct[:1] + 360)
    if len(gaps) >= 4 and gaps.max() < 1.2 * gaps.min():  # 22.5° is often written as 22 or 23
        return 360 / len(gaps)
    return float(gaps.min(initial=_WIDEST))


def _is_a_series(path: Path, mission: Mission) -> bool:
    """Whether a file holds measured winds, and no rose. A rose may have a column `hours` too."""
    with suppress(InputError):
        table = companion_table(path, mission.columns, WIND_ROLES)
        if has_clock_times(table):
            return True
        is_timed = table.fits("time") or table.fits("date") or table.keys.time
        has_winds = any(map(table.fits, WIND_ROLES))
        return bool(is_timed and (has_winds or wind_columns(table, bare=True)))
    return False


def _measured(path: Path, mission: Mission) -> tuple[Classes, list[str], float]:
    """A class for each period of the record. Of several anemometers, the highest counts."""
    file = read_winds(path, mission)
    notes = [f"{path.name}: {count} left out: {why}" for why, count in file.left_out.items()]
    anemometers = _anemometers(file, mission)
    counts = Counter(anemometers)
    height, _, name = max(
        (height, count, name)
        for (name, height), count in counts.items()
        if 2 * count >= max(counts.values())  # one that was mostly down does not count
    )
    if len(counts) > 1 or height != mission.wind.height:
        whose = f"that of {name!r}, " if name else ""
        notes.append(f"{path.name}: the wind is taken as {whose}measured {height:g} m up")
    rows = np.array([anemometer == (name, height) for anemometer in anemometers])
    time, (speed, direction) = file.time[rows], file.wind[rows].T
    period = np.unique((time - time[0]) // _PERIOD, return_inverse=True)[1]
    mean = np.bincount(period, speed) / np.bincount(period)
    heading = np.zeros(len(mean), complex)
    np.add.at(heading, period, as_wind(speed, direction))
    if (days := np.ptp(time) / 86_400) < _FEW_DAYS:
        span = f"{days:.2g} days" if days >= 2 else f"{24 * days:.2g} hours"
        notes.append(f"{path.name} covers only {span}: other weather may need other sensors")
    columns = from_degrees(heading), np.nan * mean, mean, mean, np.ones(len(mean))
    return np.column_stack(columns), notes, height


def _anemometers(file: WindFile, mission: Mission) -> list[tuple[str, float]]:
    """Each row's name and height. A mast may have several heights under one name."""
    heights = {mast.name: mast.height for mast in mission.anemometer}
    if len(mission.anemometer) == 1:
        heights[""] = mission.anemometer[0].height
    names, z = np.array(file.sensor), file.place[:, 2].copy()
    for name in set(file.sensor):
        own = names == name
        known = own & (z > 0)
        if len(levels := np.unique(z[known])) > _MAX_LEVELS or len(levels) == 1:
            z[own] = np.median(z[known])
        else:
            z[own & ~known] = heights.get(name, mission.wind.height)
    return list(zip(file.sensor, z.tolist(), strict=True))
