"""One randomized low-rank basis for many forward maps: algorithms 1 and 2 of Koval et al."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from steering._types import Array, Progress, silent
from steering.design.criteria import orthonormal_rows, principal_rows
from steering.design.dynamics import Sensors
from steering.design.whitened import MAX_ENTRIES
from steering.dispersion.plane.exact import ExactModel
from steering.errors import InputError
from steering.physics.release import pull_back, split_time

_PROBES = 32  # random vectors for each map at first. They double until they are enough.
_SPARE = 0.7  # the rank is trusted once it is under this share of the probes: a judgement


@dataclass(frozen=True)
class Compressed:
    """The `Forward` Q B Q̂ᵀ, on the coordinates Q̂ᵀz. A cluster shares Q and `basis`, which is Q̂."""

    outer: Array  # candidates × readings × rank
    inner: Array
    basis: Array
    cluster: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.outer), self.outer.shape[1], self.inner.shape[1]

    def rows(self, candidates: Array) -> Array:
        return _times(self.outer[candidates], self.inner)

    def products(self, block: Array) -> Array:
        return _times(self.outer, self.inner @ block)


def composite_basis(
    forwards: Sequence[Any],
    readings: int = 1,
    tolerance: float = 0.002,
    clusters: int = 1,
    *,
    probe: Array | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> list[Compressed]:
    """Compress maps from z to the readings, which run candidate by candidate, `readings` of each.

    They are arrays, linear operators, or `Sensors` of an exact model. Singular values under
    `tolerance` times the largest are dropped. Clusters are found by k-means on the readings of
    `probe`, by default a draw from the prior. A goal G becomes G @ basis.
    """
    maps = [_operator(f) if isinstance(f, Sensors) else aslinearoperator(f) for f in forwards]
    random, compressed = np.random.default_rng(seed), {}
    probe = random.standard_normal(maps[0].shape[1]) if probe is None else probe
    labels = (
        _cluster(np.array([f @ probe for f in maps]), clusters) if clusters > 1 else [0] * len(maps)
    )
    for cluster, label in enumerate(np.unique(labels)):
        members = np.flatnonzero(np.equal(labels, label))
        outer, basis = _ranges([maps[i] for i in members], tolerance, random)
        progress(f"cluster {cluster + 1}: {len(members)} models share {basis.shape[1]} directions")
        for i in members:
            inner = outer.T @ (maps[i] @ basis)
            compressed[i] = Compressed(
                outer.reshape(-1, readings, len(inner)), inner, basis, cluster
            )
    return [compressed[i] for i in sorted(compressed)]


def _ranges(maps: list[Any], tolerance: float, random: np.random.Generator) -> tuple[Array, Array]:
    """Q and Q̂. The probes double until they clearly outnumber the rank."""
    shape, count = maps[0].shape, _PROBES
    sketches = [np.empty((0, size)) for size in shape]
    while True:
        if 3 * (len(sketches[0]) + count * len(maps)) * sum(shape) > MAX_ENTRIES:
            raise InputError("the composite basis is too large: raise its tolerance or clusters")
        for side, operators in enumerate((maps, [f.T for f in maps])):
            images = [(f @ random.standard_normal((f.shape[1], count))).T for f in operators]
            sketches[side] = np.vstack([sketches[side], *images])
        count = len(sketches[0]) // len(maps)
        principal = [principal_rows(sketch) for sketch in sketches]
        lengths = [np.linalg.norm(rows, axis=1) for rows in principal]
        rank = max(int((length > tolerance * length.max(initial=0)).sum()) for length in lengths)
        if not rank:
            raise InputError("no candidate reads anything")
        if rank < _SPARE * len(sketches[0]) or count >= min(shape):
            outer, basis = (orthonormal_rows(rows[:rank]).T for rows in principal)
            return np.ascontiguousarray(outer), basis


def _cluster(points: Array, count: int) -> Array:
    """Lloyd's algorithm, started from points that are far apart."""
    from scipy.spatial.distance import cdist

    centres = points[:1]
    while len(centres) < min(count, len(points)):
        centres = np.vstack([centres, points[cdist(points, centres).min(axis=1).argmax()]])
    for _ in range(30):
        labels = cdist(points, centres).argmin(axis=1)
        centres = np.array([points[labels == label].mean(axis=0) for label in np.unique(labels)])
    return labels


def _operator(sensors: Sensors) -> LinearOperator:
    """One forward or adjoint sweep a column, in single precision."""
    model, (count, readings, dimension) = sensors.dynamics, sensors.shape
    if not isinstance(model, ExactModel):
        raise InputError("a composite basis needs the sensors of an exact model")
    steps, fractions = split_time(sensors.times * (model.kind != "steady"), model.transport.step)
    on_nodes = sensors.weights.T.astype(np.float32)
    # A reading draws on the step before its time and on the next. The adjoint takes the last first.
    shares = [
        (int(steps[t]) + later, t, abs(1 - later - fractions[t]))
        for t in range(readings)
        for later in (0, 1)
    ]
    shares = sorted((s for s in shares if s[2] and steps[s[1]] >= 0), reverse=True) or [(0, 0, 0.0)]

    def forward(block: Array) -> Array:
        block = block.reshape(dimension, -1).astype(np.float32)
        return sensors.products(block).reshape(count * readings, -1)

    def adjoint(values: Array) -> Array:
        values = values.reshape(count, readings, -1).astype(np.float32)
        loads = ((step, on_nodes @ values[:, t] * float(share)) for step, t, share in shares)
        return model.prior.root_transpose(pull_back(model.transport, model.kind, loads))

    return LinearOperator((count * readings, dimension), forward, adjoint, forward, float, adjoint)


def _times(stack: Array, matrix: Array) -> Array:
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:2], matrix.shape[1])
