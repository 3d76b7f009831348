"""From a mission and its readings to the model that is fitted."""

from collections.abc import Callable
from functools import cache

import numpy as np
from msgspec.structs import replace

from steering._types import Array, Progress
from steering.locator import field_rows
from steering.locator.field_model import FieldModel, Known
from steering.locator.field_plumes import Directions, MeshPlumes, OpenPlumes, Plumes, Probes
from steering.mission.keys import xy
from steering.mission.schema import Mission
from steering.physics.open_plume import CALM
from steering.physics.transport import Transport
from steering.readings.batch import Batch
from steering.scenario.build import open_scenario
from steering.scenario.ground import Ground

_MOST_ROWS = 4000
_TABLE_VALUES = 2e7  # nodes × rows, for one diffusivity on a mesh
_VEER = 5.0  # degrees between a vane and the plume's axis, unless wind.direction_std says more
_SOLVED_EVERY = 30.0  # degrees between the flows that are solved round buildings


def needs_fit(mission: Mission) -> bool:
    keys = mission.transport.diffusivity, mission.readings.noise, mission.readings.background
    return mission.wind.model == "readings" or "fit" in keys


class FieldSetup:
    """`model` is in units of `scale`. `row_of` gives each reading's row in it, or -1."""

    def __init__(self, ground: Ground, batch: Batch, progress: Progress) -> None:
        self.ground, self.mission, self.mesh = ground, ground.mission, ground.mesh
        self.batch, self._progress = batch, progress
        wind = self.mission.wind
        self.is_open = wind.model != "mesh" and bool(self.mesh.is_open.all())
        self.speed = wind.speed
        if wind.model == "mesh" and ground.given_wind is not None:
            self.speed = float(np.median(np.hypot(*ground.given_wind.T)))
        self._check()
        self._solved: Callable[[float], Array] = cache(self._solve_wind)
        self.probes = self._probes()
        self.scatter: float | None = None  # of repeated readings about their mean
        self.drift = np.zeros(len(batch))
        if batch.wind is not None and self.mission.readings.background == "fit":
            self.drift = field_rows.drift(batch.time, batch.value, batch.sensor)
        self.model, self.scale, self.row_of = self._model()

    def plumes(self, probes: Probes) -> Plumes:
        keys, kind = self.mission.transport, self.mission.release.kind
        if self.is_open:
            return OpenPlumes(probes, kind, keys.decay)
        decay = keys.decay / max(float(np.median(self.probes.speed)), 1e-3)

        def transport(direction: float, diffusivity: float, step: float) -> Transport:
            wind, scheme = self.unit_wind(np.degrees(direction)), keys.stabilization
            return Transport(self.mesh, wind, diffusivity, step, stabilization=scheme, decay=decay)

        diffusivity = _stated(keys.diffusivity)
        return MeshPlumes(probes, kind, self.mesh, self._directions(), transport, diffusivity)

    def unit_wind(self, direction: float) -> Array:
        """The flow for 1 m/s, from the two solved ones beside it. Exact for a potential flow."""
        if self.is_open:
            angle = np.radians(direction)
            return np.tile([-np.sin(angle), -np.cos(angle)], (len(self.mesh), 1))
        origin = np.degrees(self._directions().origin)
        sector, beyond = divmod(round(direction - origin, 6) % 360, _SOLVED_EVERY)
        below = self._solved(origin + sector * _SOLVED_EVERY)
        if not beyond:
            return below
        above = self._solved(origin + (sector + 1) * _SOLVED_EVERY % 360)
        left, right, whole = np.sin(np.radians([_SOLVED_EVERY - beyond, beyond, _SOLVED_EVERY]))
        return (left * below + right * above) / whole

    def _solve_wind(self, direction: float) -> Array:
        """Through a scenario with that one wind, which checks it and keeps it in the cache."""
        wind = self.mission.wind
        if wind.model == "readings":
            wind = replace(wind, model="navier-stokes", speed=1.0, viscosity=None)
        speed = 1.0 if self.mission.wind.model == "readings" else self.speed
        plain = Mission(site=self.mission.site, wind=replace(wind, direction=float(direction)))
        return open_scenario(plain, self._progress).wind / (speed or 1.0)

    def _directions(self) -> Directions:
        wind = self.mission.wind
        if wind.model == "readings":
            return Directions(0.0, np.radians(10), 6)
        step = min(max(wind.direction_std / 2, 2), 30)
        return Directions(
            np.radians(wind.direction), np.radians(step), 11 if wind.direction_std else 1
        )

    def _check(self) -> None:
        mission = self.mission
        if mission.wind.model != "readings" and mission.release.kind == "steady" and not self.speed:
            raise mission.error("a steady release cannot be fitted in still air: give wind.speed")
        if mission.release.window and not self.is_open:
            raise mission.error('among buildings, "fit" needs a known time: remove release.window')
        if mission.wind.model == "mesh" and mission.wind.direction_std:
            raise mission.error(
                "the wind of a mesh file cannot be turned: remove wind.direction_std"
            )

    def _probes(self) -> Probes:
        batch = self.batch
        wind = batch.wind
        if wind is None:
            wind = np.tile([self.speed, self.mission.wind.direction], (len(batch), 1))
        places, ends = batch.places, batch.places
        for sensor in self.mission.sensor:
            if sensor.to and sensor.name in batch.names:
                rows = batch.sensor == batch.names.index(sensor.name)
                places[rows], ends[rows] = xy(sensor.at), xy(sensor.to)
        return Probes(batch.time, places, ends, wind[:, 0], np.radians(wind[:, 1]))

    def _model(self) -> tuple[FieldModel, float, Array]:
        group, firsts = self._groups()
        counts, sensor = np.bincount(group), self.batch.sensor[firsts]
        readings = self.batch.value - self.drift
        if len(group) > len(firsts):
            readings = field_rows.without_spikes(readings, group)
        values = np.bincount(group, readings) / counts
        if len(group) > 1.5 * len(firsts):
            squares = ((readings - values[group]) ** 2).sum()
            self.scatter = float(np.sqrt(squares / (len(group) - len(firsts))))
        background = _stated(self.mission.readings.background)
        guess = field_rows.first_backgrounds(values, sensor, background)
        follows = np.r_[False, (np.diff(sensor) == 0) & (np.diff(self.batch.time[firsts]) > 0)]
        scale = field_rows.signal_size(values - guess, follows)
        rows, weight = field_rows.thin(values - guess, self._most_rows(self.probes.take(firsts)))
        probes = self.probes.take(firsts[rows])
        if self.batch.wind is not None:  # in a calm, the vane says little of where the gas went
            weight *= np.clip((probes.speed / CALM) ** 2, 0.01, 1)
        wander = float(self.drift.std()) / scale
        data = field_rows.observations(
            values[rows] / scale,
            sensor[rows],
            weight,
            guess[rows] / scale,
            background is None,
            wander,
        )
        model = FieldModel(
            self.plumes(probes), data, self._known(scale, counts), self.mesh, self._amount(probes)
        )
        row_of = np.full(len(firsts), -1)
        row_of[rows] = np.arange(len(rows))
        return model, scale, row_of[group]

    def _groups(self) -> tuple[Array, Array]:
        """Each reading's group, and the first reading of each, in order of sensor and time.

        In one steady wind, a sensor's readings at one place are repeats: only their mean matters.
        """
        batch = self.batch
        repeats = batch.wind is None and self.mission.release.kind == "steady"
        order = np.lexsort((batch.y, batch.x, batch.sensor)) if repeats else np.arange(len(batch))
        new = np.ones(len(batch), bool)
        if repeats:
            new[1:] = np.diff([batch.sensor[order], batch.x[order], batch.y[order]]).any(axis=0)
        firsts, group = order[new], np.empty(len(batch), np.intp)
        by_sensor = np.lexsort((firsts, batch.sensor[firsts]))
        group[order] = np.argsort(by_sensor)[np.cumsum(new) - 1]
        return group, firsts[by_sensor]

    def _most_rows(self, probes: Probes) -> int:
        """On a mesh, each reading of a moving sensor or of a changing plume is a solve."""
        solves = int(_TABLE_VALUES / len(self.mesh) / self._directions().window)
        steady = self.mission.release.kind == "steady"
        if self.is_open or (steady and 6 * len(np.unique(probes.place @ [1, 1j])) < solves):
            return _MOST_ROWS
        return min(max(solves if steady else solves // 3, 300), _MOST_ROWS)

    def _known(self, scale: float, counts: Array) -> Known:
        readings, wind = self.mission.readings, self.mission.wind
        noise, background = _stated(readings.noise), _stated(readings.background)
        if self.scatter is not None and background is None:
            noise = None  # the means scatter by the sensors' own backgrounds too
        turns = self.is_open or self._directions().window > 1
        return Known(
            diffusivity=_stated(self.mission.transport.diffusivity),
            noise=noise and max(noise / scale / float(np.sqrt(np.median(counts))), 1e-7),
            relative_error=readings.relative_error or None,
            background=background and background / scale,
            veer_std=float(np.radians(wind.direction_std or _VEER)) * turns,
            window=self.mission.release.window or (0.0, 0.0),
        )

    def _amount(self, probes: Probes) -> float:
        """What gives readings of 1 over a width like that of a plume among these sensors."""
        width = 10 + 0.3 * float(np.hypot(*probes.place.std(axis=0)))
        instant = self.mission.release.kind == "instant"
        return width * (width if instant else max(float(np.median(probes.speed)), CALM))


def _stated(value: float | str) -> float | None:
    return None if isinstance(value, str) else value
