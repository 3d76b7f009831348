"""What simulated instruments read: a world, through their lag, noise, limits and faults."""

import dataclasses
import zlib
from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from steering._types import Array
from steering.mission.assemble_sensors import assemble_instruments
from steering.mission.keys import number, xy
from steering.mission.offline.defaults import nominal
from steering.mission.schema import Mission
from steering.physics.turning import from_degrees
from steering.records import Wind
from steering.sensors.instruments import Lag
from steering.sensors.noise import Sampler
from steering.simulation.faults import Faults
from steering.simulation.scenario import Scenario
from steering.simulation.world_choice import open_world
from steering.simulation.worlds import true_winds
from steering.simulation.wrong_maps import real_skyline

_REMEMBERED_SAMPLES = 4096  # so that a repeated probe gets the same value, despite a sensor's lag
_PATH = (np.arange(256)[:, None] + 0.5) / 256  # the points of a laser's path, as shares of it
_HISTORY = 120  # s of wind before the start, since the first readings' gas left before then
_FASTEST = 100.0  # m/s: the most that a mission takes for a wind speed


class Truth:
    def __init__(self, scenario: Scenario, seed: int = 0, mission: Mission | None = None) -> None:
        """`mission` is the scenario's, with other sources or another world."""
        self.mission = mission = mission or scenario.mission
        self.twin, keys, self.seed = scenario.blind(), nominal(mission).readings, seed
        self.world, self._winds = open_world(mission, self.twin, seed), true_winds(mission)
        noise, background = self.twin.noise, mission.truth.background
        self._noise = dataclasses.replace(noise, std=mission.truth.noise or noise.std)
        self._background = number(keys.background) if background is None else background
        self._sampler = Sampler(self._noise, seed)
        self._instruments = assemble_instruments(self.twin.ground)
        self.faults = Faults(mission, seed)
        times = self._instruments.lags
        if self.faults.response_time is not None:
            times = {keys.name: self.faults.response_time for keys in mission.instruments}
        self._lags = {name: Lag(time) for name, time in times.items() if time}
        self.skyline = real_skyline(mission, self.twin, seed)
        self.sample = lru_cache(maxsize=_REMEMBERED_SAMPLES)(self._sample)

    @cached_property
    def map_points(self) -> Array:
        """The site's nodes, at the height of a map."""
        places = self.twin.mesh.points
        return np.column_stack([places, self.twin.ground.usual_heights(places)])

    def concentration(self, time: float) -> Array:
        """At the site's nodes."""
        return self.world.concentration(time, self.map_points)

    def winds(self, tick: int) -> list[Wind]:
        """What the simulated anemometers report at a tick. At the first, that is their past too."""
        masts = {mast.name: mast for mast in self.mission.anemometer if not mast.external}
        found = []
        for seq, time, name, measured in self._wind_rows(tick) if masts else ():
            for mast in [masts[name]] if name in masts else masts.values():
                place = (*xy(mast.at), mast.height)
                speed, direction = measured or self._wind_at(time, place)
                true = Wind(mast.name, seq, time, speed, direction, *place, simulated=True)
                if shown := self.faults.shown_wind(true):
                    found.append(shown)
        return found

    def _wind_at(self, time: float, place: tuple[float, float, float]) -> tuple[float, float]:
        wind = self.world.wind(time, np.array(place)) or 0
        return min(abs(wind), _FASTEST), float(from_degrees(wind))

    def _wind_rows(self, tick: int) -> Iterator[tuple[int, float, str, list[float] | None]]:
        """Each sample's number and time and, from `truth.wind`, its anemometer and its wind."""
        time_of, file = self.twin.tick, self._winds
        if file:
            span = time_of(tick - 1) if tick else -np.inf, time_of(tick)
            first, last = np.searchsorted(file.time, span, "right")
            for row in range(first, last):
                yield row, float(file.time[row]), file.sensor[row], file.wind[row].tolist()
            return
        for seq in range(0 if tick else _HISTORY):
            yield seq, time_of(0) - _HISTORY + seq, "", None
        yield _HISTORY + tick, time_of(tick), "", None

    def _sample(
        self, sensor: str, time: float, x: float, y: float, z: float | None = None
    ) -> float:
        instrument = self._instruments[sensor]
        start, end = instrument.path(np.array([[x, y]]))
        places = start if (start == end).all() else start + _PATH * (end - start)
        if z is None and (z := instrument.height) is None:
            z = self.twin.ground.usual_heights(start)[0]
        places = places + self.faults.displacement(sensor, time)
        points = np.column_stack([places, np.full(len(places), z)])
        in_air = self.world.concentration(time, points).mean()
        value = self.faults.through_tube(sensor, time, in_air)
        if sensor in self._lags:
            value = float(self._lags[sensor].respond(time, np.array(value)))
        std = np.hypot(self._noise.std, self._noise.relative * value)
        value = value + self._error(sensor, time, x, y) * std + self._background
        value = instrument.clip(float(value + self.faults.drift(sensor, time)))
        return self.faults.shown_value(sensor, time, value)

    def _error(self, sensor: str, time: float, x: float, y: float) -> float:
        if self._noise.correlated:
            return self._sampler.draw(time, np.array([x, y]))
        # Seeded by the reading itself, so that the order in which sensors ask makes no difference.
        key = [self.seed, zlib.crc32(sensor.encode()), round(time * 1e6) % 2**63]
        return np.random.default_rng(key).standard_normal()
