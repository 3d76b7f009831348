"""Plumes among buildings, in the plane: finite element models, interpolated to any air."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from steering._types import Array, Sparse
from steering.dispersion.air import Air, AirPrior
from steering.dispersion.hypotheses import Hypotheses, unit_bumps
from steering.dispersion.model import Model, product
from steering.dispersion.plumes import (
    KEPT_ROWS,
    LOG_AMOUNT,
    LOG_RADIUS,
    MOST_READINGS,
    Plumes,
    Responses,
    SourcePrior,
    diluted,
)
from steering.physics.release import BUMP_DECAY, Kind
from steering.sensors.probes import Probes, RowCache
from steering.site.mesh import Mesh

_FEATURES = 2e7  # numbers that a fit may hold for one diffusivity: 80 MB
_FEWEST_READINGS = 300  # that a fit takes, whatever they cost: a judgement


class Term(NamedTuple):
    """One solved model's part in some of the readings."""

    key: Hashable
    rows: Array  # of the probes
    weights: Array  # trials × rows, or what broadcasts to that


class Lattice(Protocol):
    """Models that are solved for some airs, and how to weigh them for any other."""

    solves: int  # for each reading and diffusivity

    def model(self, key: Hashable) -> Model: ...

    def ages(self, key: Hashable, probes: Probes) -> Array:
        """The time since the release, on that model's clock."""

    def terms(self, probes: Probes, air: Air) -> Iterator[Term]: ...


class MeshPlumes(Plumes):
    """One adjoint solve gives a reading for a source of any place and size."""

    def __init__(
        self,
        mesh: Mesh,
        kind: Kind,
        hypotheses: Hypotheses,
        sources: SourcePrior,
        air: AirPrior,
        lattice: Lattice,
    ) -> None:
        super().__init__(mesh, kind, hypotheses, sources, air)
        self._lattice, self._x, self._y = lattice, *np.ascontiguousarray(mesh.points.T)
        self._caches: defaultdict[Hashable, RowCache] = defaultdict(lambda: RowCache(KEPT_ROWS))
        self._embedded = cache(self._embed_hypotheses)

    def responses(self, probes: Probes) -> Responses:
        found: dict[Hashable, tuple[Array, Array, Array]] = {}

        def respond(sources: Array, air: Air) -> Array:
            nodes, shapes = self._shapes(sources)
            total = np.zeros((len(sources), len(probes.time)))
            for key, rows, weights in self._lattice.terms(probes, air):
                if key not in found or not np.array_equal(found[key][0], rows):
                    features, slots = self._features(key, probes.take(rows))
                    used, slots = np.unique(slots, return_inverse=True)
                    found[key] = rows, features[used], slots  # no other row may change the rounding
                _, features, slots = found[key]
                support, embedded = self._lattice.model(key).embed(nodes, shapes)
                known = features[:, support]
                total[:, rows] += weights * (embedded.astype(np.float32) @ known.T)[:, slots]
            return diluted(np.maximum(total, 0), sources, probes.middle, air)

        return respond

    def of_hypotheses(self, probes: Probes, air: Air) -> Array:
        sums: dict[Hashable, Array] = {}  # models that embed a release alike share one product
        for key, rows, weights in self._lattice.terms(probes, air):
            features, slots = self._features(key, probes.take(rows))
            shared = key if self._lattice.model(key).dimension < len(self.mesh) else None
            if shared not in sums:
                sums[shared] = np.zeros((len(probes.time), features.shape[1]), np.float32)
            sums[shared][rows] += np.reshape(weights, (-1, 1)) * features[slots]
        values = sum(product(total, self._embedded(shared).T) for shared, total in sums.items())
        return diluted(np.maximum(values, 0).T, self.hypotheses.sources, probes.middle, air).T

    def concentrations(self, sources: Array, air: Air, time: float, wind: complex) -> Array:
        here, total = np.zeros((1, 3)), np.zeros((len(self.mesh), len(sources)))
        probe = Probes(np.array([time]), here, here, np.array([wind]), np.zeros(1))
        for each in sources.swapaxes(0, 1):
            bumps = unit_bumps(self.mesh, each[:, :2], np.exp(each[:, LOG_RADIUS]))
            releases = bumps.T.toarray(order="C") * np.exp(each[:, LOG_AMOUNT])
            plumes = np.zeros(total.shape)
            for key, _, weights in self._lattice.terms(probe, air):
                age = self._lattice.ages(key, probe)[0]
                plumes += weights * self._lattice.model(key).carry(releases, age)
            total += diluted(np.maximum(plumes, 0).T, each, self.mesh.points, air).T
        return total

    def capacity(self, probes: Probes) -> int:
        """Each reading of a moving sensor or of a changing plume takes solves of its own."""
        if self._lattice.solves == 1:
            return MOST_READINGS
        affordable = int(_FEATURES / len(self.mesh) / self._lattice.solves)
        if self.kind != "steady":
            affordable //= 3
        elif 6 * len(np.unique(probes.place[:, :2] @ [1, 1j])) < affordable:
            return MOST_READINGS
        return min(max(affordable, _FEWEST_READINGS), MOST_READINGS)

    def _features(self, key: Hashable, probes: Probes) -> tuple[Array, Array]:
        ages = self._lattice.ages(key, probes)

        def make(rows: Array) -> Array:
            weights = probes.take(rows).weights(self.mesh)
            return self._lattice.model(key).features(ages[rows], weights).astype(np.float32)

        alike = probes._replace(time=ages, wind=0 * probes.wind, revision=0 * ages)
        return self._caches[key].get(self.keys(alike), make)

    def _embed_hypotheses(self, key: Hashable) -> Sparse | Array:
        shapes = self.hypotheses.shapes(self.mesh).astype(np.float32)
        if key is None:
            return shapes
        _, embedded = self._lattice.model(key).embed(np.arange(len(self.mesh)), shapes)
        return embedded.astype(np.float32)

    def _shapes(self, sources: Array) -> tuple[Array, Array]:
        """The nodes under some bumps, and each bump's values there, with an integral of 1."""
        radii = np.exp(sources[:, LOG_RADIUS, None])
        low, high = (sources[:, :2] - 1.15 * radii).min(0), (sources[:, :2] + 1.15 * radii).max(0)
        x, y = self._x, self._y
        nodes = np.flatnonzero((x > low[0]) & (x < high[0]) & (y > low[1]) & (y < high[1]))
        squares = ((x[nodes] - sources[:, :1]) ** 2 + (y[nodes] - sources[:, 1:2]) ** 2) / radii**2
        near = squares.min(axis=0, initial=np.inf) < 1.3
        nodes, shapes = nodes[near], np.exp(-BUMP_DECAY * np.minimum(squares[:, near], 6))
        least = 0.15 * np.pi * radii**2 / BUMP_DECAY  # one deep in a building has no strength left
        return nodes, shapes / np.maximum(shapes @ self.mesh.node_areas[nodes, None], least)
