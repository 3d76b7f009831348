"""Plumes among buildings, in the plane: finite element models, interpolated to any air."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from steering._types import Array, Sparse
from steering.dispersion.air import Air, AirPrior
from steering.dispersion.hypotheses import Hypotheses, unit_bumps
from steering.dispersion.model import product
from steering.dispersion.plane.lattices import Lattice
from steering.dispersion.plumes import (
    KEPT_ROWS,
    LOG_AMOUNT,
    LOG_RADIUS,
    MOST_READINGS,
    Plumes,
    Responses,
    SourcePrior,
    X,
    Y,
    diluted,
)
from steering.physics.release import BUMP_DECAY, Kind
from steering.sensors.probes import Probes, RowCache
from steering.site.mesh import Mesh


@dataclass(frozen=True)
class MeshPlumeParameters:
    """What a fit may cost, and how a source is put on the mesh. Each value is a judgement.

    Attributes:
        most_features: The numbers that a fit may hold for one diffusivity, which take 80 MB.
        fewest_readings: The readings that a fit takes, whatever they cost.
        transient_cost: The cost of a reading of a changing plume, over that of a steady one.
        winds_per_place: The sets of solves that a sensor which stays put is expected to need.
        box_reach: The half width of the box in which a bump's nodes are sought, in radii.
        squared_reach: The squared distance within which those nodes are kept, in squared radii.
        least_share_in_air: A bump with less of itself in open air is not scaled up to a unit
            amount, so that one deep in a building has no strength left.
    """

    most_features: float = 2e7
    fewest_readings: int = 300
    transient_cost: int = 3
    winds_per_place: int = 6
    box_reach: float = 1.15
    squared_reach: float = 1.3
    least_share_in_air: float = 0.15


PARAMETERS = MeshPlumeParameters()


class _Solved(NamedTuple):
    """One model's features for the probes `rows`. Those of the i-th are `features[slots[i]]`."""

    rows: Array
    features: Array
    slots: Array


class MeshPlumes(Plumes):
    """Couplings as the product of a reading's features and a source's shape.

    So one adjoint solve in each of the lattice's models gives a reading for any source. Ripples
    of the finite elements and of the interpolation can be negative, and are cut off at 0.
    """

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
        self._lattice = lattice
        self._x, self._y = np.ascontiguousarray(mesh.points.T)
        self._caches: defaultdict[Hashable, RowCache] = defaultdict(lambda: RowCache(KEPT_ROWS))
        self._embedded_hypotheses = cache(self._embed_hypotheses)

    def responses(self, probes: Probes) -> Responses:
        solved: dict[Hashable, _Solved] = {}

        def solve(key: Hashable, rows: Array) -> _Solved:
            if key not in solved or not np.array_equal(solved[key].rows, rows):
                features, slots = self._features(key, probes.take(rows))
                # The cache's other rows are left out, since they would change the rounding.
                used, slots = np.unique(slots, return_inverse=True)
                solved[key] = _Solved(rows, features[used], slots)
            return solved[key]

        def respond(sources: Array, air: Air) -> Array:
            nodes, shapes = self._shapes(sources)
            total = np.zeros((len(sources), len(probes.time)))
            for key, rows, weights in self._lattice.terms(probes, air):
                _, features, slots = solve(key, rows)
                touched, embedded = self._lattice.model(key).embed(nodes, shapes)
                couplings = embedded.astype(np.float32) @ features[:, touched].T
                total[:, rows] += weights * couplings[:, slots]
            return diluted(np.maximum(total, 0), sources, probes.middle, air)

        return respond

    def of_hypotheses(self, probes: Probes, air: Air) -> Array:
        # Features in one basis are summed first, so that they share one product with the
        # hypotheses. A reduced model has its own basis, and None stands for that of the nodes.
        sums: dict[Hashable, Array] = {}
        for key, rows, weights in self._lattice.terms(probes, air):
            features, slots = self._features(key, probes.take(rows))
            basis = key if self._lattice.model(key).dimension < len(self.mesh) else None
            if basis not in sums:
                sums[basis] = np.zeros((len(probes.time), features.shape[1]), np.float32)
            sums[basis][rows] += np.reshape(weights, (-1, 1)) * features[slots]
        couplings = sum(
            product(features, self._embedded_hypotheses(basis).T)
            for basis, features in sums.items()
        )
        return diluted(np.maximum(couplings, 0).T, self.hypotheses.sources, probes.middle, air).T

    def concentrations(self, sources: Array, air: Air, time: float, wind: complex) -> Array:
        anywhere = np.zeros((1, 3))  # The lattice's terms depend only on the time and the wind.
        probe = Probes(np.array([time]), anywhere, anywhere, np.array([wind]), np.zeros(1))
        total = np.zeros((len(self.mesh), len(sources)))
        for source in sources.swapaxes(0, 1):
            bumps = unit_bumps(self.mesh, source[:, [X, Y]], np.exp(source[:, LOG_RADIUS]))
            releases = bumps.T.toarray(order="C") * np.exp(source[:, LOG_AMOUNT])
            plumes = np.zeros(total.shape)
            for key, _, weights in self._lattice.terms(probe, air):
                (age,) = self._lattice.ages(key, probe)
                plumes += weights * self._lattice.model(key).carry(releases, age)
            total += diluted(np.maximum(plumes, 0).T, source, self.mesh.points, air).T
        return total

    def capacity(self, probes: Probes) -> int:
        """Afford fewer if each takes its own solves: in motion, or in a changing plume."""
        if self._lattice.solves == 1:
            return MOST_READINGS
        affordable = int(PARAMETERS.most_features / len(self.mesh) / self._lattice.solves)
        if self.kind == "steady":
            places = len(np.unique(probes.place[:, :2] @ [1, 1j]))
            if PARAMETERS.winds_per_place * places < affordable:
                return MOST_READINGS
        else:
            affordable //= PARAMETERS.transient_cost
        return min(max(affordable, PARAMETERS.fewest_readings), MOST_READINGS)

    def _features(self, key: Hashable, probes: Probes) -> tuple[Array, Array]:
        """Return one model's cached features, (rows, features), and each probe's row in them."""
        ages = self._lattice.ages(key, probes)

        def make(rows: Array) -> Array:
            weights = probes.take(rows).weights(self.mesh)
            return self._lattice.model(key).features(ages[rows], weights).astype(np.float32)

        # The model already stands for a wind, so only the place and the age tell probes apart.
        in_model = probes._replace(time=ages, wind=0 * probes.wind, revision=0 * ages)
        return self._caches[key].get(self.keys(in_model), make)

    def _embed_hypotheses(self, key: Hashable) -> Sparse | Array:
        """Return the hypotheses in a model's basis or, for None, the nodes', (n, features)."""
        shapes = self.hypotheses.shapes(self.mesh).astype(np.float32)
        if key is None:
            return shapes
        _, embedded = self._lattice.model(key).embed(np.arange(len(self.mesh)), shapes)
        return embedded.astype(np.float32)

    def _shapes(self, sources: Array) -> tuple[Array, Array]:
        """Return the nodes under some bumps, and their values there in 1/m², (sources, nodes).

        Each bump has an integral of 1. It is not cut off at its radius, as `unit_bumps` are, so
        that it changes smoothly when a fit moves it.
        """
        centres = sources[:, [X, Y]]
        radii = np.exp(sources[:, LOG_RADIUS, None])
        west, south = (centres - PARAMETERS.box_reach * radii).min(axis=0)
        east, north = (centres + PARAMETERS.box_reach * radii).max(axis=0)
        in_box = (self._x > west) & (self._x < east) & (self._y > south) & (self._y < north)
        nodes = np.flatnonzero(in_box)

        dx = self._x[nodes] - sources[:, X, None]
        dy = self._y[nodes] - sources[:, Y, None]
        squares = (dx**2 + dy**2) / radii**2
        near = squares.min(axis=0, initial=np.inf) < PARAMETERS.squared_reach
        nodes = nodes[near]
        shapes = np.exp(
            -BUMP_DECAY * np.minimum(squares[:, near], 6)
        )  # The bound avoids denormals.

        integrals = shapes @ self.mesh.node_areas[nodes, None]
        least = PARAMETERS.least_share_in_air * np.pi * radii**2 / BUMP_DECAY
        return nodes, shapes / np.maximum(integrals, least)
