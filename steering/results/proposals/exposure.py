"""What a design for detection works on: the site in three dimensions, its winds and its leaks."""

from functools import cached_property
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from scipy.special import ndtri
from scipy.stats.qmc import Sobol

from steering._types import Array, Progress
from steering.dispersion.detection import Detection, Leaks
from steering.files.tables.candidates import read_candidates
from steering.files.tables.roses import site_rose
from steering.mission.keys import Box, number, stated, xy
from steering.mission.offline.ground import build_site, with_site_defaults
from steering.mission.offline.twin import open_twin
from steering.mission.schema import Mission, PriorKeys, ReleaseKeys, SourceKeys
from steering.mission.truth_keys import TruthKeys
from steering.physics.particles import Dispersion, Weather
from steering.results.proposals.checks import check_limit
from steering.simulation.worlds import amount_of

_PLACES, _MAX_CANDIDATES = 256, 5000  # usual, and at most: each candidate costs particle runs
_AROUND = 30.0  # m: the least that the candidates reach beyond the leaks, to be downwind of them
_THRESHOLD_STDS = 10  # of the noise, unless one is given. A judgement: noise never alarms so.


class Exposure:
    """`given` is the user's mission, and `twin` that of its site in three dimensions."""

    def __init__(self, mission: Mission, progress: Progress) -> None:
        self.given, self.keys, self._progress = mission, mission.design, progress
        self.rose = site_rose(mission, progress)
        self.twin = twin = open_twin(_in_three_dimensions(mission, progress), progress)
        amount = amount_of(SourceKeys(at=(0, 0), rate_g_s=self.keys.rate_g_s), twin.mission) or 0
        self.threshold = self.keys.threshold or _THRESHOLD_STDS * twin.noise.std
        assert twin.ground.grid
        self.model = Detection(
            Dispersion(twin.ground.grid, "steady", mission.transport.decay),
            lambda wind: Weather(
                lambda ages: np.full(len(ages), wind), twin.flows.blend, twin.flows.unit
            ),
            amount,
            self.keys.within,
            self.keys.meander,
        )
        self.listed = self._read(self.keys.leaks)[:, :2] if self.keys.leaks else None

    @cached_property
    def region(self) -> Box:
        """Where leaks may be."""
        site = np.reshape(self.twin.mesh.bounds, (2, 2))
        boxes = [np.reshape(g.box, (2, 2)) for g in self.given.goal if g.name == self.keys.goal]
        places = next(iter(boxes), site) if self.listed is None else self.listed
        return tuple(np.clip([places.min(axis=0), places.max(axis=0)], *site).ravel().tolist())

    def leaks(self, count: int, seed: int) -> Leaks:
        """Spread evenly over places, winds and gusts."""
        uniform = Sobol(8, seed=seed).random_base2(int(np.ceil(np.log2(count))))[:count]
        speed, direction = self.rose.winds(uniform[:, 2:5])
        speed = speed / self.twin.flows.profile(self.rose.height)
        variates = ndtri(uniform[:, 5:].clip(1e-3, 1 - 1e-3)).astype(np.float32)
        return Leaks(self.places(uniform[:, :2]), speed, direction, variates)

    def places(self, uniform: Array) -> Array:
        """A leak's place for each row of two numbers from 0 to 1."""
        if self.listed is not None:
            return self.listed[(uniform[:, 0] * len(self.listed)).astype(int)]
        low, high = np.reshape(self.region, (2, 2))
        return low + uniform * (high - low)

    @cached_property
    def standing(self) -> tuple[Array, Array]:
        """The mission's own sensors, and their thresholds above the background.

        A sensor is two ends of x, y and z, which are the same unless it is a laser.
        """
        sensors, ends = self.given.sensor, []
        for sensor in sensors:
            usual = self.twin.ground.usual_heights(np.array([sensor.at]))[0]
            height = usual if sensor.height is None else sensor.height
            ends.append([(*xy(place), height) for place in (sensor.at, sensor.to or sensor.at)])
        background = stated(self.given.readings.background) or 0
        floors = np.array([sensor.floor or 0 for sensor in sensors]) - background
        return np.reshape(ends, (-1, 2, 3)), np.maximum(floors, self.threshold)

    def network(self, points: Array) -> tuple[Array, Array]:
        """As `standing`, followed by new sensors at these points."""
        own, thresholds = self.standing
        ends = np.vstack([own, np.repeat(points[:, None], 2, axis=1)])
        return ends, np.r_[thresholds, np.full(len(points), self.threshold)]

    @cached_property
    def candidates(self) -> Array:
        """x, y and z. A place without a height has each of `heights` over its ground or roof."""
        keys, ground = self.keys, self.twin.ground
        places = self._read(keys.candidates) if keys.candidates else self._grid()
        roofs, heightless = ground.skyline.top(places[:, :2]), np.isnan(places[:, 2])
        raised = [np.column_stack([places[:, :2], roofs + up])[heightless] for up in keys.heights]
        points = np.unique(np.vstack([places[~heightless], *raised]), axis=0)
        free = ground.in_air(points[:, :2], points[:, 2])
        if self.given.transport.dimensions == 2:  # the plane has no place for one on a roof
            free &= build_site(self.given, self._progress).mesh.contains(points[:, :2])
        if keys.candidates and not free.all():
            x, y, _ = points[~free][0]
            self._progress(
                f"warning: {keys.candidates}: {(~free).sum()} left out: in a building, "
                f"such as [{x:g}, {y:g}]"
            )
        self._check_count(free.sum())
        return points[free]

    def _grid(self) -> Array:
        """Over the leaks' region and round it. At an edge a sensor has the most ground upwind."""
        site, region = (np.reshape(box, (2, 2)) for box in (self.twin.mesh.bounds, self.region))
        margin = max(np.ptp(region, axis=0).max() / 4, _AROUND)
        low, high = np.clip(region + np.array([[-margin], [margin]]), *site)
        size, cell = high - low, number(self.twin.mission.site.resolution)
        spacing = self.keys.spacing or max(np.sqrt(size.prod() / _PLACES), cell)
        counts, inset = np.maximum(np.round(size / spacing), 1), np.minimum(cell, size / 4)
        self._check_count(counts.prod() * len(self.keys.heights))
        spans = zip(low + inset, high - inset, counts.astype(int), strict=True)
        axes = [np.linspace(*span).round(1) + 0.0 for span in spans]
        return np.stack(np.meshgrid(*axes, [np.nan]), axis=-1).reshape(-1, 3)

    def _read(self, file: str) -> Array:
        places = read_candidates(
            Path(file), self.twin.frame, self.given.columns, self._progress, heights=True
        )
        if not (inside := self.twin.mesh.contains(places[:, :2])).any():
            raise self.given.error(f"no place in {file} is on the site")
        if not inside.all():
            self._progress(f"warning: {file}: {(~inside).sum()} left out: off the site")
        return places[inside]

    def _check_count(self, count: float) -> None:
        check_limit(self.given, count, _MAX_CANDIDATES, "candidates, each height counted,")


def _in_three_dimensions(mission: Mission, progress: Progress) -> Mission:
    """With a flow for every wind. The plane's cells may be too small for a grid."""
    site, wind = mission.site, mission.wind
    if wind.file:
        progress("warning: wind.file holds one wind only, so flows are computed instead")
    deep = replace(
        mission,
        site=replace(site, resolution=None),
        transport=replace(mission.transport, dimensions=3),
        wind=replace(wind, file=None),
        release=ReleaseKeys(kind="steady"),
        prior=PriorKeys(),
        source=(),
        truth=TruthKeys(),
        drone=(),
        route=(),
    )
    if mission.transport.dimensions == 3:
        return replace(deep, site=with_site_defaults(mission).site)
    usual = number(with_site_defaults(deep).site.resolution)
    return replace(deep, site=replace(site, resolution=max(site.resolution or 0, usual)))
