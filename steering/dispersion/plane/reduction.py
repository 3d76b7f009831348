"""Building a reduced model whose error in a reading is a given size.

One family of random adjoint sweeps spans the releases that readings can see, and one of forward
sweeps spans the states that they cause. Both grow block by block until a fresh block adds too
little. The eigenvectors of the prior-preconditioned Hessian and of the state covariance then cut
them to size, and fresh draws from the prior measure what is left against the full model.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.linalg import eigh

from steering._types import Array, Progress, silent
from steering.dispersion.plane.exact import ExactModel
from steering.dispersion.plane.reduced import ReducedModel, Reduction
from steering.physics.release import Plume, pull_back

# The numbers in this file are judgements between cost and accuracy.
_BLOCK = 128  # random vectors in each sketch
_SAMPLED_TIMES = 10  # at which the error is held to the tolerance
_SWEPT_POWERS = 6  # longer propagators are squares of shorter ones
_PROBES = 32  # draws from the prior that measure the error
_MOST_ANCHORS, _ANCHOR_BYTES = 16, 64e6  # of the states that are stored for later steps
_LONGEST_SWEEP = 1024  # steps; by then the wind has crossed the site, and later states are smoother
# Shares of the allowed variance: for what each sketch misses, and for what each cut drops.
_SKETCH_SHARE, _RELEASE_SHARE, _STATE_SHARE = 0.25, 0.45, 0.12


def reduce_model(
    full: ExactModel, span: tuple[float, float], error: float, progress: Progress = silent
) -> ReducedModel:
    """Reduce `full` for readings in a time span. `error` is the std that a reading may lose."""
    reducer = _Reducer(full, span, error**2, progress)
    model = ReducedModel(full, reducer.anchor(reducer.cut(reducer.project())))
    progress("measuring the reduced model's error")
    first, last = span[0], min(span[1], span[0] + 2 * _LONGEST_SWEEP * full.transport.step)
    times = np.union1d(np.linspace(0, 1, 9) ** 2 * first, np.geomspace(first + 1, last + 1, 24) - 1)
    times = np.unique(np.round(times / full.transport.step)) * full.transport.step
    variances = _measure(full, model, times)
    return ReducedModel(full, model.arrays._replace(error_times=times, error_variances=variances))


class _Reducer:
    def __init__(
        self, full: ExactModel, span: tuple[float, float], variance: float, progress: Progress
    ) -> None:
        self.full, self.transport, self.progress = full, full.transport, progress
        self.variance = variance
        self.random = np.random.default_rng(0)
        # Diffusion makes early times the hard ones, so the sampled steps crowd there.
        step = self.transport.step
        first, last = np.floor(span[0] / step), np.ceil(span[1] / step)
        self.duration = int(last - first)
        self.longest = int(max(last - first, first, 1))
        spaced = np.geomspace(first + 1, min(last, first + _LONGEST_SWEEP) + 1, _SAMPLED_TIMES) - 1
        self.steps: list[int] = np.unique(np.round(spaced)).astype(int).tolist()
        areas = full.mesh.node_areas
        self.scale = np.sqrt(areas / areas.sum()).astype(np.float32)[:, None]

    def project(self) -> Reduction:
        """The model on both sketches, before they are cut."""
        whitened = self._span("release", self._adjoint_sketch)
        basis, dual = self.full.prior.root(whitened), self.full.prior.whiten_transpose(whitened)
        del whitened
        states = self._span("state", self._forward_sketch) / self.scale
        self.progress("projecting the dynamics")
        test = (states * self.scale**2).T
        settled = basis[:, :0] if self.full.kind == "instant" else self.transport.steady(basis)
        transient = basis if self.full.kind == "instant" else -settled
        starts = [test @ transient, test @ self.transport.advance(transient, self.steps[0])]
        powers = self._powers(states, test)
        anchors, none = np.array([0, self.steps[0]]), np.zeros(1)
        return Reduction(
            basis, dual, settled, states, anchors, np.array(starts), powers, none, none
        )

    def cut(self, model: Reduction) -> Reduction:
        self.progress("cutting both bases to the tolerance")
        hessian, covariance = self._gramians(model)
        release = _leading(hessian, _RELEASE_SHARE * self.variance)
        state = _leading(covariance, _STATE_SHARE * self.variance)
        return model._replace(
            basis=model.basis @ release,
            dual=model.dual @ release,
            settled=model.settled @ release if model.settled.size else model.settled,
            states=model.states @ state,
            starts=state.T @ model.starts @ release,
            powers=np.array([state.T @ power @ state for power in model.powers]),
        )

    def anchor(self, model: Reduction) -> Reduction:
        """Store the state at a few more steps, so that a row takes fewer products."""
        most = int(min(_MOST_ANCHORS, _ANCHOR_BYTES / model.starts[0].nbytes))
        digit = (self.duration // (most + 1)).bit_length()
        anchors, starts = list(model.anchors), list(model.starts)
        for _ in range(self.duration >> digit):
            state = model.powers[digit] @ starts[-1]
            starts.append(np.where(np.abs(state) < 1e-18, 0, state))
            anchors.append(anchors[-1] + 2**digit)
        return model._replace(anchors=np.array(anchors), starts=np.array(starts))

    def _span(self, name: str, sketch: Callable[[], Array]) -> Array:
        """An orthonormal basis. What a fresh sketch leaves over estimates the variance missed."""
        self.progress(f"sketching the {name} basis")
        size = self.full.dimension
        basis, count = np.empty((size, 8 * _BLOCK), np.float32, order="F"), 0
        while count < size:
            known, block = basis[:, :count], sketch()
            block -= known @ (known.T @ block)
            missed = float(np.square(block, dtype=float).sum()) / _BLOCK
            if count and count % (4 * _BLOCK) == 0:
                excess = np.sqrt(missed / self.variance)
                self.progress(f"  {count:,} vectors: the error is {excess:.2g} times the tolerance")
            # Twice, in single precision. What shrinks again was rounding, within the known span.
            block = _orthonormal(block[:, : size - count])
            block = _orthonormal(block - known @ (known.T @ block), shortest=0.5)
            if count + _BLOCK > basis.shape[1]:
                basis = np.asfortranarray(np.hstack([basis, np.empty_like(basis)]))
            basis[:, count : count + block.shape[1]] = block
            count += block.shape[1]
            if not block.size or missed < 1.5 * _SKETCH_SHARE * self.variance:
                break  # the block just added does the rest
        return np.ascontiguousarray(basis[:, :count])

    def _adjoint_sketch(self) -> Array:
        """Random sums of the rows of all nodes at all sampled times."""
        loads = ((step, self.scale * self._signs()) for step in reversed(self.steps))
        return self.full.prior.root_transpose(pull_back(self.transport, self.full.kind, loads))

    def _forward_sketch(self) -> Array:
        """Sums of transients, one for each sampled time, of independent draws from the prior."""
        total = np.zeros((), np.float32)
        for step, earlier in pairwise([*reversed(self.steps), 0]):
            draw = self.full.prior.root(self._signs())
            draw = draw if self.full.kind == "instant" else self.transport.steady(draw)
            total = self.transport.advance(total + draw, step - earlier)
        return self.scale * total

    def _signs(self) -> Array:
        size = np.float32(len(self.steps) ** -0.5)
        bits = self.random.integers(0, 2, (self.full.dimension, _BLOCK), dtype=np.int8)
        return (2 * bits - 1) * size

    def _powers(self, states: Array, test: Array) -> Array:
        count = self.longest.bit_length()
        powers = np.empty((count, len(test), len(test)), np.float32)
        for digit in range(count):
            if digit < _SWEPT_POWERS:
                states = self.transport.advance(states, max(2**digit // 2, 1))
                powers[digit] = test @ states
            else:
                powers[digit] = powers[digit - 1] @ powers[digit - 1]
                powers[digit][np.abs(powers[digit]) < 1e-12] = 0  # or denormals come of them
        return powers

    def _gramians(self, model: Reduction) -> tuple[Array, Array]:
        """The mean over the sampled times of SᵀS and S Sᵀ, where S maps z to the state."""
        settled = (model.settled * self.scale).astype(float)
        overlap = (model.states * self.scale).T @ settled
        hessian = len(self.steps) * settled.T @ settled if settled.size else 0.0
        covariance, state = 0.0, model.starts[1]
        for earlier, step in pairwise([self.steps[0], *self.steps]):
            for digit, power in enumerate(model.powers):
                state = power @ state if (step - earlier) >> digit & 1 else state
            precise = state.astype(float)
            hessian, covariance = hessian + precise.T @ precise, covariance + precise @ precise.T
            if settled.size:
                cross = overlap.T @ precise
                hessian += cross + cross.T
        return np.divide(hessian, len(self.steps)), np.divide(covariance, len(self.steps))


def _orthonormal(block: Array, shortest: float = 0.0) -> Array:
    """By the eigenvectors of the Gram matrix: two products, several times faster than QR."""
    precise = block.astype(float)
    values, vectors = np.linalg.eigh(precise.T @ precise)
    lengths = np.sqrt(np.maximum(values, 1e-14 * values[-1] + 1e-60))
    return (precise @ (vectors / lengths)[:, lengths > shortest]).astype(np.float32)


def _leading(gramian: Array, allowed: float) -> Array:
    """The leading eigenvectors, dropping eigenvalues whose sum is at most `allowed`."""
    values, vectors = eigh(gramian, overwrite_a=True, check_finite=False, driver="evd")
    dropped = min(int((np.cumsum(np.abs(values)) <= allowed).sum()), len(values) - 1)
    return np.ascontiguousarray(vectors[:, dropped:][:, ::-1], dtype=np.float32)


def _measure(full: ExactModel, model: ReducedModel, times: Array) -> Array:
    """The mean square over the site of full minus reduced concentration, for fresh draws."""
    release = full.release(np.random.default_rng(1).standard_normal((full.dimension, _PROBES)))
    z = model.embed(np.arange(len(release)), release.T)[1].T
    plume, areas = Plume(full.transport, full.kind, release), full.mesh.node_areas
    errors = (plume.at(time) - model.concentration(z, time) for time in times)
    return np.array([areas @ (error**2).mean(axis=1) / areas.sum() for error in errors])
