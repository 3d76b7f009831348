"""A world that someone else has computed: a CF NetCDF file of the concentration."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from steering._types import Array
from steering.mission.keys import number
from steering.mission.offline.twin import Twin
from steering.mission.schema import Mission
from steering.mission.units import conversion, standard_unit
from steering.physics.netcdf import Gridded
from steering.physics.turning import as_wind
from steering.simulation.worlds import true_free_wind

_SLACK = 1e-3  # s by which a file's times may be rounded


class RecordedWorld:
    """The sum of the gas in each file of `truth.recording`."""

    def __init__(self, mission: Mission, twin: Twin) -> None:
        self._mission = mission
        self._twin = twin
        self._files = [_Recording(Path(name), mission, twin) for name in mission.truth.recordings]

    def concentration(self, time: float, points: Array) -> Array:
        return np.sum([file.concentration(time, points) for file in self._files], axis=0)

    def wind(self, time: float, point: Array) -> complex:
        """The file holds none, so without `truth.wind` it is the mission's."""
        (speed, direction), profile = true_free_wind(self._mission), self._twin.flows.profile
        speed = speed * profile(point[2]) / profile(self._mission.wind.height)
        return complex(as_wind(speed, direction))

    def prepare(self, time: float) -> None:
        self.concentration(time, np.zeros((1, 3)))


class _Recording:
    """Linear between the file's cells and times. Of these, only two times are in memory."""

    def __init__(self, path: Path, mission: Mission, twin: Twin) -> None:
        keys = mission.readings
        self._gas = gas = Gridded(path, ("concentration",), twin.frame, any_name=True)
        self._scale = _conversion(mission, gas.unit)
        self._slice = lru_cache(maxsize=2)(gas.slice)
        start, end = number(keys.start), keys.last
        if len(gas.t) > 1 and (start < gas.t[0] - _SLACK or end > gas.t[-1] + _SLACK):
            raise mission.error(
                f"truth.recording runs from {gas.t[0]:g} to {gas.t[-1]:g} s, and the readings from "
                f"{start:g} to {end:g} s: change readings.start or readings.end"
            )
        # Beyond half a cell from its outermost ones, the file knows of no gas.
        ends = [
            (axis[0] - np.diff(axis)[:1].sum() / 2, axis[-1] + np.diff(axis)[-1:].sum() / 2)
            for axis in (gas.x, gas.y, gas.z)
        ]
        self._low, self._high = np.transpose(ends)
        self._low[2], self._high[2] = -np.inf, self._high[2] if len(gas.z) > 1 else np.inf
        low, high = np.reshape(twin.mesh.bounds, (2, 2))
        if (self._low[:2] > high).any() or (self._high[:2] < low).any():
            raise mission.error(
                "truth.recording lies off the site: its x and y must be metres from site.center"
            )

    def concentration(self, time: float, points: Array) -> Array:
        position = float(np.interp(time, self._gas.t, np.arange(len(self._gas.t))))
        before, share = int(position), position % 1
        values = (1 - share) * self._gas.sample(self._slice(before), points)
        if share:
            values += share * self._gas.sample(self._slice(before + 1), points)
        return self._scale * values * ((points >= self._low) & (points <= self._high)).all(axis=1)


def _conversion(mission: Mission, unit: str) -> float:
    """From the file's unit to that of the readings. If either is not given, they are one."""
    keys = mission.readings
    unit = {"1e-6": "ppm", "1e-06": "ppm", "1e-9": "ppb", "1e-09": "ppb"}.get(unit, unit)
    if not unit or not keys.unit or unit == keys.unit:
        return 1.0
    if factor := conversion(unit, keys.unit, keys.molar_mass, keys.gas):
        return factor
    hint = "give readings.gas" if standard_unit(unit) else "its units must be such as ppm or kg m-3"
    raise mission.error(
        f"truth.recording is in {unit[:30]!r}, and the readings in {keys.unit!r}: {hint}"
    )
