"""The papers' world: the plane's own equations, run forward from the mission's sources."""

from collections import defaultdict
from functools import cache, lru_cache

import numpy as np
from msgspec.structs import replace

from steering._types import Array
from steering.mission.keys import number, xy
from steering.mission.offline.defaults import nominal
from steering.mission.offline.flows import PlaneFlows
from steering.mission.offline.twin import Twin
from steering.mission.schema import Mission, SourceKeys
from steering.physics.release import Plume, bump
from steering.physics.transport import Transport
from steering.physics.turning import as_wind
from steering.simulation.worlds import PEAK, amount_of, true_free_wind

_REMEMBERED_STATES = 32  # of a plume, so that a late question does not make it start over
_SETTLED = 1e-7  # of a plume's peak: far below any noise


def true_wind(mission: Mission, twin: Twin) -> Array:
    """At the nodes, as `[truth]` turns and scales the mission's."""
    flows = twin.flows
    assert isinstance(flows, PlaneFlows)
    truth, speed = mission.truth, abs(flows.expected)
    if truth.direction is not None and not flows.turns:
        raise mission.error("the wind of a mesh file cannot be turned: use another wind.model")
    if truth.speed is not None and not speed:
        raise mission.error("truth.speed scales the wind, so wind.speed must be above 0")
    turn = true_free_wind(mission)[1] - mission.wind.direction
    return flows.turned(turn) * (1.0 if truth.speed is None else truth.speed / speed)


class PlaneWorld:
    """On a mesh that may be finer than the site's, whose nodes keep their numbers."""

    def __init__(self, mission: Mission, twin: Twin) -> None:
        self._mission, self._twin = mission, twin
        self._transport = _true_transport(replace(mission, source=()), twin)
        self.mesh = self._transport.mesh
        self._releases: defaultdict[float, Array] = defaultdict(self._zeros)
        for source in mission.source:
            self._releases[source.time] += self.shape(source)
            if source.until is not None:  # the equations are linear
                self._releases[source.until] -= self.shape(source)
        kind = "continuous" if mission.stands_watch else mission.release.plume
        self._plumes = {
            start: Plume(self._transport, kind, release, _REMEMBERED_STATES)
            for start, release in self._releases.items()
        }
        self._settled: dict[float, tuple[float, Array]] = {}  # from which age, and to what
        self._steady = cache(self._steady_plume)
        self.at_nodes = lru_cache(maxsize=2)(self._at_nodes)

    def concentration(self, time: float, points: Array) -> Array:
        triangle, weights = self.mesh.locate(points[:, :2])
        return (weights * self.at_nodes(time)[self.mesh.triangles[triangle]]).sum(axis=1)

    def wind(self, time: float, point: Array) -> complex:
        """Above the roofs and off the mesh, it is the free wind."""
        roofs = self._twin.ground.skyline.heights.max(initial=0)
        if point[2] <= roofs and self.mesh.contains(point[:2])[0]:
            return (self.mesh.interpolation(point[:2]) @ self._transport.wind @ [1, 1j]).item()
        speed, direction = true_free_wind(self._mission)
        if self._mission.truth.speed is None:
            speed = abs(self._twin.flows.expected)  # a mesh file's wind has a speed of its own
        return complex(as_wind(speed, direction))

    def prepare(self, time: float) -> None:
        self.concentration(time, np.zeros((1, 3)))

    def release(self) -> Array:
        return sum(self._releases.values(), self._zeros())

    def shape(self, source: SourceKeys) -> Array:
        """What one source releases, at the nodes."""
        mesh, at, amount = self.mesh, xy(source.at), amount_of(source, self._mission)
        nearest = np.hypot(*(mesh.points - at).T).min()
        shape = bump(mesh.points, at, max(source.radius, nearest))  # never between all nodes
        if amount is None or (self._mission.release.kind == "instant" and not source.mass_g):
            return np.minimum(shape, source.peak or PEAK)
        return shape * amount / (shape @ mesh.node_areas)

    def _at_nodes(self, time: float) -> Array:
        return sum((self._since(start, time - start) for start in self._plumes), self._zeros())

    def _since(self, start: float, age: float) -> Array:
        """On watch, a plume that has settled is no longer stepped, or old releases would add up."""
        if start in self._settled and age >= self._settled[start][0]:
            return self._settled[start][1]
        state = self._plumes[start].at(age)
        if self._mission.stands_watch and age > 0:
            steady = self._steady(start)
            if np.abs(state - steady).max() <= _SETTLED * np.abs(steady).max():
                self._settled[start] = age, steady
        return state

    def _steady_plume(self, start: float) -> Array:
        return Plume(self._transport, "steady", self._releases[start]).at(0.0)

    def _zeros(self) -> Array:
        return np.zeros(len(self.mesh))


@lru_cache(maxsize=2)  # a comparison flies many sources through one
def _true_transport(mission: Mission, twin: Twin) -> Transport:
    mesh, wind = twin.mesh, true_wind(mission, twin)
    for _ in range(mission.truth.refine):
        from steering.site.meshing import refine

        mesh, prolongation = refine(mesh)
        wind = prolongation @ wind
    keys = nominal(mission).transport
    diffusivity = mission.truth.diffusivity or number(keys.diffusivity)
    step = number(keys.step)
    return Transport(
        mesh, wind, diffusivity, step, stabilization=keys.stabilization, decay=keys.decay
    )
