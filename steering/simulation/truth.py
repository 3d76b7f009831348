"""The simulated world: the full model, run forward from the mission's sources."""

import zlib
from collections import defaultdict
from functools import lru_cache

import numpy as np

from steering._types import Array
from steering.inference.noise import Sampler
from steering.loop.instruments import Instruments, Lag
from steering.mission.keys import number, xy
from steering.mission.schema import SourceKeys
from steering.physics.release import Plume, bump
from steering.physics.transport import Transport
from steering.scenario.twin import Scenario

_PEAK, _RATE = 0.5, 20.0  # of a source that gives neither
_REMEMBERED_STATES, _REMEMBERED_SAMPLES = 32, 4096


def true_transport(scenario: Scenario) -> Transport:
    """The mission's transport, as `[truth]` changes it. The site's nodes keep their numbers."""
    mission, mesh = scenario.mission, scenario.mesh
    wind = scenario.true_wind()
    for _ in range(mission.truth.refine):
        from steering.site.meshing import refine

        mesh, prolongation = refine(mesh)
        wind = prolongation @ wind
    keys = mission.transport
    diffusivity = mission.truth.diffusivity or number(keys.diffusivity)
    options = {"stabilization": keys.stabilization, "decay": keys.decay}
    return Transport(mesh, wind, diffusivity, number(keys.step), **options)  # type: ignore[arg-type]


class Truth:
    """Answers what any instrument reads, at any time and place."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        sources: tuple[SourceKeys, ...] | None = None,
        transport: Transport | None = None,
    ) -> None:
        mission = scenario.mission
        self._transport = transport or true_transport(scenario)
        self._kind, self._nodes = mission.release.kind, len(scenario.mesh)
        self._noise, self._seed = scenario.noise, seed
        self._background = number(mission.readings.background)
        self._sampler = Sampler(scenario.noise, seed)
        self._instruments = Instruments(mission, self._transport.mesh)
        self._lags = {name: Lag(time) for name, time in self._instruments.lags.items()}
        self.sources = mission.source if sources is None else sources
        self._releases: defaultdict[float, Array] = defaultdict(self._nothing)
        for source in self.sources:
            self._releases[source.time] += self._shape(source)
        self._plumes = {
            start: Plume(self._transport, self._kind, release, _REMEMBERED_STATES)
            for start, release in self._releases.items()
        }
        self._field = lru_cache(maxsize=2)(self._concentration)
        self.sample = lru_cache(maxsize=_REMEMBERED_SAMPLES)(self._sample)

    def prepare(self, time: float) -> None:
        """Step ahead while idle."""
        self._field(time)
        self._transport.mesh.contains([0, 0])

    def release(self) -> Array:
        """The true release at the site's nodes."""
        return sum(self._releases.values(), self._nothing())[: self._nodes]

    def concentration(self, time: float) -> Array:
        """The true concentration at the site's nodes."""
        return self._field(time)[: self._nodes]

    def amount(self, source: SourceKeys) -> float:
        return float(self._shape(source) @ self._transport.mesh.node_areas)

    def integral(self, box: tuple[float, ...], during: tuple[float, float] | None) -> float:
        """The true value of a goal."""
        weights = self._transport.mesh.box_weights(box)  # type: ignore[arg-type]
        if during is None:
            return float(weights @ sum(self._releases.values(), self._nothing()))
        steps = (
            1 if self._kind == "steady" else round((during[1] - during[0]) / self._transport.step)
        )
        times = np.linspace(*during, max(steps, 1) + 1)
        return float(np.trapezoid([weights @ self._field(time) for time in times], times))

    def _sample(self, sensor: str, time: float, x: float, y: float) -> float:
        """The reading, after the instrument's lag, noise, floor and saturation."""
        field, mesh = self._field(time), self._transport.mesh
        if sensor in self._instruments.beams:
            value = (self._instruments.beams[sensor] @ field)[0]
        else:
            triangle, weights = mesh.locate([x, y])
            value = weights[0] @ field[mesh.triangles[triangle[0]]]
        if sensor in self._lags:
            value = self._lags[sensor].respond(time, value)
        error = self._error(sensor, time, x, y) * np.hypot(
            self._noise.std, self._noise.relative * value
        )
        return self._instruments.clip(sensor, float(value + error + self._background))

    def _error(self, sensor: str, time: float, x: float, y: float) -> float:
        if self._noise.correlated:
            return self._sampler.draw(time, np.array([x, y]))
        # Seeded by the reading itself, so that the order in which sensors ask makes no difference.
        key = [self._seed, zlib.crc32(sensor.encode()), round(time * 1e6) % 2**63]
        return np.random.default_rng(key).standard_normal()

    def _concentration(self, time: float) -> Array:
        return sum((p.at(time - start) for start, p in self._plumes.items()), self._nothing())

    def _shape(self, source: SourceKeys) -> Array:
        mesh, at = self._transport.mesh, xy(source.at)
        nearest = np.hypot(*(mesh.points - at).T).min()
        shape = bump(mesh.points, at, max(source.radius, nearest))  # never between all nodes
        if self._kind == "instant":
            return np.minimum(shape, source.peak or _PEAK)
        return shape * (source.rate or _RATE) / (shape @ mesh.node_areas)

    def _nothing(self) -> Array:
        return np.zeros(len(self._transport.mesh))
