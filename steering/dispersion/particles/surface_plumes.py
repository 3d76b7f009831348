"""The plumes of point sources in three dimensions: in the surface layer, and among buildings."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtr

from steering._types import Array, Box
from steering.dispersion.air import Air, AirPrior
from steering.dispersion.hypotheses import Hypotheses
from steering.dispersion.particles import ring_kernel as kernel
from steering.dispersion.particles.lasting_error import (
    DISTORTED,
    DISTORTIONS,
    HALO,
    HALO_LOG_STD,
    SIZE,
    SIZE_LOG_STD,
    VARIATES,
    LastingError,
    wake_share,
)
from steering.dispersion.particles.rings import HIGHEST_SOURCE, Rings, RingTables
from steering.dispersion.plumes import HEIGHT, LOG_AMOUNT, Plumes, Responses, SourcePrior
from steering.physics import surface_layer
from steering.physics.compiled import compiled
from steering.physics.release import Kind
from steering.sensors.probes import Probes
from steering.site.grid import BREATHING_HEIGHT
from steering.site.mesh import Mesh, expand

# From places (trials × 3), variates of the lasting error and an air, to the mean concentration for
# a unit amount, trials × probes.
Couplings = Callable[[Array, Array, Air], Array]

# The prior of a source's height over its ground or roof. Pipes, valves and hatches lie close to it,
# and vents and tank sides anywhere up to `HIGHEST_SOURCE`.
_LOW_SHARE = 0.6
_LOW_HEIGHT = 1.5  # m: the mean of those that are low

_POINTS = 480  # probes and points of beams in one fit, which bounds its time
_TRACED = 1500  # readings whose particles take a few seconds
_FEWEST_READINGS = 150
_BEAM_SPACING = 4.0  # m between the points that stand for a beam
_MOST_BEAM_POINTS = 32
_CANDIDATES = 3000  # places, for those who scan the site
_TRAVEL_SPREAD = 0.4  # the std of the logarithm of the time that gas takes to a sensor

# The axes of the table of plumes: log₂ of the source's height, asinh(100 m / L), and ln z₀.
_AXES = np.linspace(-2, 7, 10), np.linspace(-4.5, 4.5, 19), np.linspace(-7, 1, 9)
_NEUTRAL = len(_AXES[1]) // 2


class SurfacePlumes(Plumes):
    """Sources may lie anywhere over `mesh`, at any height up to `HIGHEST_SOURCE`."""

    def __init__(
        self,
        mesh: Mesh,
        kind: Kind,
        rings: Rings,
        sources: SourcePrior,
        air: AirPrior,
        lasting: LastingError,
        decay: float = 0.0,
    ) -> None:
        places = mesh.grid(np.sqrt(mesh.areas.sum() / _CANDIDATES))
        spacings = np.full(len(places), np.sqrt(mesh.areas.sum() / len(places)))
        log_prior = np.full(len(places), -np.log(len(places)))
        super().__init__(
            mesh, kind, Hypotheses(places, spacings, spacings, log_prior), sources, air
        )
        assert air.layer
        self.rings = rings
        if rings.bands:
            self.affordable = _TRACED
        self.lasting = lasting
        self._decay = decay
        self._bounds: Box = mesh.bounds
        self._growth = _growth_table(air.layer.height)
        self._distortions = lasting.distortions().astype(np.float32)

    def air_prior_at(self, probes: Probes) -> AirPrior:
        """Return the prior of the air, given the wind of these readings."""
        layer = self.air_prior.layer
        assert layer
        speed = float(np.median(np.abs(probes.wind))) * self.rings.profile
        measured = self.rings.sigma_theta(float(probes.time.max()))
        layer = replace(layer, speed=speed, measured_sigma_theta=measured)
        return replace(self.air_prior, layer=layer)

    def draw_places(self, count: int, random: np.random.Generator) -> Array:
        """Return x, y and z of sources from the prior."""
        places = random.uniform(self._bounds[:2], self._bounds[2:], (count, 2))
        low = np.minimum(random.exponential(_LOW_HEIGHT, count), 0.999 * HIGHEST_SOURCE)
        raised = random.uniform(0, HIGHEST_SOURCE, count)
        above = np.where(random.random(count) < _LOW_SHARE, low, raised)
        return np.column_stack([places, self.rings.surface(places) + above])

    def log_place_prior(self, places: Array) -> Array:
        """Return the logarithm of that prior's density, up to a constant, for x, y and z last."""
        above = places[..., 2] - self.rings.surface(places)
        density = _LOW_SHARE / _LOW_HEIGHT * np.exp(-np.abs(above) / _LOW_HEIGHT)
        density += (1 - _LOW_SHARE) / HIGHEST_SOURCE
        on_site = (places[..., :2] > self._bounds[:2]) & (places[..., :2] < self._bounds[2:])
        possible = on_site.all(axis=-1) & (above >= 0) & (above < HIGHEST_SOURCE)
        return np.where(possible, np.log(density), -np.inf)

    def couplings(self, probes: Probes) -> Couplings:
        """Return the function that a sampler calls many times for these probes."""
        if not probes.lasers.any():
            return self._at_points(probes)
        counts = _beam_points(probes)
        row, point = expand(counts)
        along = ((point + 0.5) / counts[row])[:, None] * (probes.end - probes.place)[row]
        places = probes.place[row] + along
        at_points = self._at_points(probes.take(row)._replace(place=places, end=places))
        mean = sp.csr_array((1 / counts[row], (np.arange(len(row)), row)), dtype=np.float32)
        return lambda places, variates, air: at_points(places, variates, air) @ mean

    def responses(self, probes: Probes) -> Responses:
        couple = self.couplings(probes)

        def respond(sources: Array, air: Air) -> Array:
            return couple(self._places(sources), np.zeros((len(sources), VARIATES)), air)

        return respond

    def concentrations(self, sources: Array, air: Air, time: float, wind: complex) -> Array:
        """Among buildings, particles carry the gas forward: the nodes are too many for rings."""
        places = self._places(sources.reshape(-1, sources.shape[-1])).reshape(*sources.shape[:2], 3)
        if self.rings.bands:
            return self.rings.forward(places, np.exp(sources[..., LOG_AMOUNT]), time, air)
        nodes = np.column_stack([self.mesh.points, np.full(len(self.mesh), BREATHING_HEIGHT)])
        each = np.ones(len(nodes))
        probes = Probes(time * each, nodes, nodes, wind * each, 0 * each)
        couple = self._at_points(probes)
        no_error = np.zeros((len(sources), VARIATES))
        total = np.zeros((len(nodes), len(sources)))
        for index in range(sources.shape[1]):
            means = couple(places[:, index], no_error, air)
            total += means.T * np.exp(sources[:, index, LOG_AMOUNT])
        return total

    def capacity(self, probes: Probes) -> int:
        return max(int(_POINTS / _beam_points(probes).mean()), _FEWEST_READINGS)

    def _places(self, sources: Array) -> Array:
        """Return x, y and z for a table of sources. Those without a height are low."""
        if sources.shape[1] > HEIGHT:
            return sources[:, [0, 1, HEIGHT]]
        return np.column_stack([sources[:, :2], self.rings.surface(sources) + _LOW_HEIGHT])

    def _at_points(self, probes: Probes) -> Couplings:
        tables = self.rings.tables(probes)
        points = np.ascontiguousarray(probes.place.T, np.float32)

        def couple(places: Array, variates: Array, air: Air) -> Array:
            columns = (
                air.meander,
                air.crosswind,
                air.inverse_length,
                air.roughness,
                air.veer,
                air.gain,
            )
            airs = np.broadcast_to(np.hstack(columns), (len(places), len(columns)))
            places, variates = np.ascontiguousarray(places), np.ascontiguousarray(variates)
            in_wake = wake_share(self.rings.wake(places))
            errors = self._distortions, self.lasting.halo, self.lasting.size
            sources, curves = _describe(
                places, airs.copy(), variates, in_wake, self._growth, *errors
            )
            means = np.empty((len(places), len(probes.time)), np.float32)
            kernel.couple(sources, curves, points, *tables, self.rings.thickness, means)
            if self.kind != "steady" or self._decay:
                means *= self._in_time(probes, tables, places, curves, air)
            return means

        return couple

    def _in_time(
        self, probes: Probes, tables: RingTables, places: Array, curves: Array, air: Air
    ) -> Array:
        """Return the factor on a steady plume for the release's own timing, trials × probes.

        The gas's time on its way is lognormal. An instant release arrives by that density, and a
        continuous one by its integral.
        """
        east, north = (probes.place[:, axis] - places[:, axis, None] for axis in (0, 1))
        squares = east**2 + north**2 + kernel.FIRST_RING**2
        ring = np.minimum(np.log2(squares), self.rings.count - 1)
        x = np.interp(ring, np.arange(len(kernel.ABSCISSAE)), kernel.ABSCISSAE)
        slowness = np.polynomial.polynomial.polyval(
            x, curves[:, kernel.MEAN_SLOWNESS].T[..., None], tensor=False
        )
        speed = tables.winds[np.arange(len(probes.time)), (ring + 0.5).astype(int), kernel.SPEED]
        travel = np.sqrt(squares) * np.exp(slowness) / (speed * air.gain)
        if self.kind == "steady":
            return np.exp(-self._decay * travel)
        age = np.maximum(probes.time - air.delay, 1e-9)
        score = np.log(age / travel) / _TRAVEL_SPREAD
        if self.kind == "continuous":
            return ndtr(score) * np.exp(-self._decay * np.minimum(travel, age))
        density = np.exp(-np.minimum(score**2 / 2, 50)) / (np.sqrt(2 * np.pi) * _TRAVEL_SPREAD)
        return density / np.maximum(age, travel / 100) * np.exp(-self._decay * age)


def _beam_points(probes: Probes) -> Array:
    """Return how many points stand for each probe."""
    lengths = np.linalg.norm(probes.end - probes.place, axis=1)
    return np.clip(np.ceil(lengths / _BEAM_SPACING), 1, _MOST_BEAM_POINTS).astype(int)


@cache
def _growth_table(anemometer_height: float) -> Array:
    """Return the first four of the kernel's curves at each node of `_AXES`."""
    log_height, stability, log_roughness = np.meshgrid(*_AXES, indexing="ij")
    layer = np.sinh(stability) / 100, np.exp(log_roughness)
    growth = surface_layer.grow_plume(2**log_height, *layer)
    measured = surface_layer.wind_speed(anemometer_height, *layer)[..., None]
    distances = surface_layer.DISTANCES
    curves = np.empty((*log_height.shape, kernel.TURN, len(distances)))
    curves[..., kernel.DEPTH, :] = kernel.SCALE_PER_DEPTH * growth.depth / distances
    curves[..., kernel.SLOWNESS, :] = measured / growth.speed
    curves[..., kernel.MEAN_SLOWNESS, :] = slowness = measured / growth.mean_speed
    curves[..., kernel.SPREAD, :] = (slowness * surface_layer.lateral_factor(distances)) ** 2
    return np.ascontiguousarray(kernel.as_polynomial(np.log(curves)), np.float32)


@compiled
def _describe(
    places: Array,
    airs: Array,
    variates: Array,
    in_wake: Array,
    growth: Array,
    distortions: Array,
    halo: tuple[float, float],
    size: tuple[float, float],
) -> tuple[Array, Array]:
    """Return the kernel's tables of sources and of their curves."""
    sources = np.empty((len(places), kernel.SOURCE_COLUMNS), np.float32)
    curves = np.zeros((len(places), kernel.CURVES, kernel.DEGREE + 1), np.float32)
    for n in range(len(places)):
        sigma_theta, crosswind, inverse_length, roughness, veer, gain = airs[n]
        sources[n, kernel.X], sources[n, kernel.Y] = places[n, 0], places[n, 1]
        sources[n, kernel.Z] = max(places[n, 2], 0.0)
        sources[n, kernel.DIRECTION_VARIANCE] = sigma_theta**2
        sources[n, kernel.CROSSWIND_VARIANCE] = crosswind**2
        usual_halo = halo[0] + in_wake[n] * (halo[1] - halo[0])
        sources[n, kernel.HALO] = usual_halo * np.exp(HALO_LOG_STD * variates[n, HALO]) / gain
        usual_size = size[0] + in_wake[n] * (size[1] - size[0])
        sources[n, kernel.SIZE] = usual_size * np.exp(SIZE_LOG_STD * variates[n, SIZE])
        i, a = _on_axis(np.log2(sources[n, kernel.Z] + 1e-3), _AXES[0])
        j, b = _on_axis(np.arcsinh(100 * inverse_length), _AXES[1])
        k, c = _on_axis(np.log(roughness), _AXES[2])
        for corner in range(8):
            up, stabler, rougher = corner & 1, (corner >> 1) & 1, corner >> 2
            weight = (a if up else 1 - a) * (b if stabler else 1 - b) * (c if rougher else 1 - c)
            for curve in range(kernel.TURN):
                for power in range(kernel.DEGREE + 1):
                    value = growth[i + up, j + stabler, k + rougher, curve, power]
                    curves[n, curve, power] += np.float32(weight) * value
            for power in range(kernel.DEGREE + 1):
                neutral = growth[i + up, _NEUTRAL, k + rougher, kernel.DEPTH, power]
                own = growth[i + up, j + stabler, k + rougher, kernel.DEPTH, power]
                curves[n, kernel.DEEPENING, power] += np.float32(weight) * (own - neutral)
        for v in range(DISTORTIONS):
            curve = DISTORTED[v]
            for power in range(kernel.DEGREE + 1):
                on_open, in_a_wake = distortions[0, v, power], distortions[1, v, power]
                curves[n, curve, power] += variates[n, v] * (
                    on_open + in_wake[n] * (in_a_wake - on_open)
                )
        curves[n, kernel.TURN, 0] += veer
        curves[n, kernel.LEVEL, 0] -= np.log(gain)
    return sources, curves


@compiled
def _on_axis(value: float, axis: Array) -> tuple[int, float]:
    """Return the node of an even axis below a value, and the share of the way to the next."""
    position = min(max((value - axis[0]) / (axis[1] - axis[0]), 0.0), len(axis) - 1.001)
    return int(position), position - int(position)
