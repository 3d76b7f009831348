"""Building a reduced model whose error in a reading is a given size.

One family of random adjoint sweeps spans the releases that readings can see, and one of forward
sweeps spans the states that they cause. Both grow block by block until a fresh block adds too
little. The eigenvectors of the prior-preconditioned Hessian (Mattuschka et al., equations (9) and
(10)) and of the state covariance then cut them to size. Last, fresh draws from the prior measure
what is left against the full model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import eigh

from steering._types import Array, Progress, silent
from steering.dispersion.plane.exact import ExactModel
from steering.dispersion.plane.reduced import ReducedModel, Reduction, binary_digits
from steering.physics.release import Plume, pull_back


@dataclass(frozen=True)
class ReductionParameters:
    """How a reduction spends its time and its error. Each is a judgement between the two.

    None can hide an error, since the finished model is measured against the full one.

    Attributes:
        block: The number of random vectors in one sketch.
        sampled_times: The number of times at which the error is held to the tolerance.
        longest_sweep: The steps over which those times are spread. By then the wind has crossed
            the site, and later states are smoother.
        swept_powers: How many propagators come from the full model. Longer ones are squares.
        most_anchors: The most later steps whose states are stored.
        anchor_bytes: The most memory that those may take.
        sketch_share: The share of the allowed variance that each sketch may miss.
        last_block_gain: A sketch ends at this multiple of its share, as its last block adds more.
        release_share: The share that the cut of the release basis may drop.
        state_share: The share that the cut of the state basis may drop.
        test_draws: The number of draws from the prior that measure the error.
    """

    block: int = 128
    sampled_times: int = 10
    longest_sweep: int = 1024
    swept_powers: int = 6
    most_anchors: int = 16
    anchor_bytes: float = 64e6
    sketch_share: float = 0.25
    last_block_gain: float = 1.5
    release_share: float = 0.45
    state_share: float = 0.12
    test_draws: int = 32


PARAMETERS = ReductionParameters()


def reduce_model(
    full: ExactModel, span: tuple[float, float], error: float, progress: Progress = silent
) -> ReducedModel:
    """Return a reduction of `full` for readings within `span` seconds of the release.

    `error` is the std that a reading may lose, in the readings' unit.
    """
    reducer = _Reducer(full, span, error**2, progress)
    arrays = reducer.project()
    arrays = reducer.cut(arrays)
    arrays = reducer.add_anchors(arrays)
    progress("measuring the reduced model's error")
    times = _error_times(span, full.step)
    variances = _error_variances(ReducedModel(full, arrays), times)
    return ReducedModel(full, arrays._replace(error_times=times, error_variances=variances))


class _Reducer:
    """The stages of one reduction. `variance` is what a reading may lose."""

    def __init__(
        self, full: ExactModel, span: tuple[float, float], variance: float, progress: Progress
    ) -> None:
        self.full = full
        self.transport = full.transport
        self.progress = progress
        self.variance = variance
        self.random = np.random.default_rng(0)

        first_step = np.floor(span[0] / full.step)
        last_step = np.ceil(span[1] / full.step)
        self.steps_in_span = int(last_step - first_step)
        self.longest_jump = int(max(self.steps_in_span, first_step, 1))
        # Diffusion makes early times the hard ones, so the sampled steps crowd there.
        last_sampled = min(last_step, first_step + PARAMETERS.longest_sweep)
        spaced = np.geomspace(first_step + 1, last_sampled + 1, PARAMETERS.sampled_times) - 1
        self.sampled_steps: list[int] = np.unique(np.round(spaced)).astype(int).tolist()

        # Scaled by this column, a field's squared norm is its mean square over the site.
        areas = full.mesh.node_areas
        self.scale = np.sqrt(areas / areas.sum()).astype(np.float32)[:, None]

    def project(self) -> Reduction:
        """Return the Galerkin projection of the model on both sketches, before they are cut."""
        whitened = self._range("release", self._adjoint_sketch)
        basis = self.full.prior.root(whitened)
        dual = self.full.prior.whiten_transpose(whitened)
        del whitened  # It is as large as the state basis that comes next.
        states = self._range("state", self._forward_sketch) / self.scale

        self.progress("projecting the dynamics")
        projector = (states * self.scale**2).T
        if self.full.kind == "instant":
            settled = basis[:, :0]
            transient = basis
        else:
            settled = self.transport.steady(basis)
            transient = -settled
        first_step = self.sampled_steps[0]
        at_release = projector @ transient
        at_first_step = projector @ self.transport.advance(transient, first_step)
        return Reduction(
            basis=basis,
            dual=dual,
            settled=settled,
            states=states,
            anchors=np.array([0, first_step]),
            starts=np.array([at_release, at_first_step]),
            powers=self._powers(states, projector),
            error_times=np.zeros(1),
            error_variances=np.zeros(1),
        )

    def cut(self, model: Reduction) -> Reduction:
        """Return the model on the leading eigenvectors of its two Gramians."""
        self.progress("cutting both bases to the tolerance")
        hessian, covariance = self._gramians(model)
        release = _leading_eigenvectors(hessian, PARAMETERS.release_share * self.variance)
        state = _leading_eigenvectors(covariance, PARAMETERS.state_share * self.variance)
        return model._replace(
            basis=model.basis @ release,
            dual=model.dual @ release,
            settled=model.settled @ release if model.settled.size else model.settled,
            states=model.states @ state,
            starts=state.T @ model.starts @ release,
            powers=np.array([state.T @ power @ state for power in model.powers]),
        )

    def add_anchors(self, model: Reduction) -> Reduction:
        """Return the model with its state at a few more steps, so that rows take fewer products."""
        affordable = PARAMETERS.anchor_bytes / model.starts[0].nbytes
        most = int(min(PARAMETERS.most_anchors, affordable))
        digit = (self.steps_in_span // (most + 1)).bit_length()
        spacing = 2**digit
        anchors = list(model.anchors)
        starts = list(model.starts)
        for _ in range(self.steps_in_span // spacing):
            state = model.powers[digit] @ starts[-1]
            starts.append(np.where(np.abs(state) < 1e-18, 0, state))  # Denormal numbers are slow.
            anchors.append(anchors[-1] + spacing)
        return model._replace(anchors=np.array(anchors), starts=np.array(starts))

    def _range(self, name: str, sketch: Callable[[], Array]) -> Array:
        """Return an orthonormal basis, (nodes, vectors), for the range of a random sketch.

        What the basis leaves of a fresh sketch estimates the variance that it misses.
        """
        self.progress(f"sketching the {name} basis")
        size = self.full.dimension
        enough = PARAMETERS.last_block_gain * PARAMETERS.sketch_share * self.variance
        basis = np.empty((size, 8 * PARAMETERS.block), np.float32, order="F")
        count = 0
        while count < size:
            known = basis[:, :count]
            block = sketch()
            block -= known @ (known.T @ block)
            missed = float(np.square(block, dtype=float).sum()) / PARAMETERS.block
            if count and count % (4 * PARAMETERS.block) == 0:
                excess = np.sqrt(missed / self.variance)
                self.progress(f"  {count:,} vectors: the error is {excess:.2g} times the tolerance")
            # Single precision needs a second pass. What shrinks in it was only rounding.
            block = _orthonormal(block[:, : size - count])
            block = _orthonormal(block - known @ (known.T @ block), shortest=0.5)
            if count + PARAMETERS.block > basis.shape[1]:
                basis = np.asfortranarray(np.hstack([basis, np.empty_like(basis)]))
            basis[:, count : count + block.shape[1]] = block
            count += block.shape[1]
            if not block.size or missed < enough:
                break
        return np.ascontiguousarray(basis[:, :count])

    def _adjoint_sketch(self) -> Array:
        """Return random sums of the rows of all nodes at all sampled times, (nodes, block)."""
        loads = ((step, self.scale * self._random_signs()) for step in reversed(self.sampled_steps))
        return self.full.prior.root_transpose(pull_back(self.transport, self.full.kind, loads))

    def _forward_sketch(self) -> Array:
        """Return sums of transients, of a new prior draw at each sampled time, (nodes, block)."""
        total = np.zeros((), np.float32)
        for step, earlier in pairwise([*reversed(self.sampled_steps), 0]):
            draw = self.full.prior.root(self._random_signs())
            if self.full.kind != "instant":
                draw = self.transport.steady(draw)
            total = self.transport.advance(total + draw, step - earlier)
        return self.scale * total

    def _random_signs(self) -> Array:
        """Return Rademacher noise, (nodes, block), whose variances sum to 1 over sampled times."""
        size = np.float32(len(self.sampled_steps) ** -0.5)
        bits = self.random.integers(0, 2, (self.full.dimension, PARAMETERS.block), dtype=np.int8)
        return (2 * bits - 1) * size

    def _powers(self, states: Array, projector: Array) -> Array:
        """Return the projected propagators over 1, 2, 4, … steps, (powers, k, k)."""
        count = self.longest_jump.bit_length()
        powers = np.empty((count, len(projector), len(projector)), np.float32)
        steps_done = 0
        for digit in range(count):
            if digit < PARAMETERS.swept_powers:
                states = self.transport.advance(states, 2**digit - steps_done)
                steps_done = 2**digit
                powers[digit] = projector @ states
            else:
                powers[digit] = powers[digit - 1] @ powers[digit - 1]
                powers[digit][np.abs(powers[digit]) < 1e-12] = 0  # Their squares would be denormal.
        return powers

    def _gramians(self, model: Reduction) -> tuple[Array, Array]:
        """Return the Hessian, (r, r), and the state covariance, (k, k), as means over time.

        If S maps z to the transient state, they are SᵀS and S Sᵀ. The Hessian also takes in the
        settled plume, since a reading sees the sum of both parts.
        """
        count = len(self.sampled_steps)
        settled = (model.settled * self.scale).astype(float)
        overlap = (model.states * self.scale).T @ settled
        hessian = count * settled.T @ settled if settled.size else 0.0
        covariance = 0.0
        steps_done = self.sampled_steps[0]
        state = model.starts[1]
        for step in self.sampled_steps:
            for digit in binary_digits(step - steps_done):
                state = model.powers[digit] @ state
            steps_done = step
            precise = state.astype(float)
            hessian = hessian + precise.T @ precise
            covariance = covariance + precise @ precise.T
            if settled.size:
                cross = overlap.T @ precise
                hessian += cross + cross.T
        return np.divide(hessian, count), np.divide(covariance, count)


def _orthonormal(block: Array, shortest: float = 0.0) -> Array:
    """Return orthonormal columns that span the block's directions longer than `shortest`.

    The eigenvectors of the Gram matrix give them in two products, several times faster than QR.
    """
    precise = block.astype(float)
    values, vectors = np.linalg.eigh(precise.T @ precise)
    lengths = np.sqrt(np.maximum(values, 1e-14 * values[-1] + 1e-60))
    return (precise @ (vectors / lengths)[:, lengths > shortest]).astype(np.float32)


def _leading_eigenvectors(gramian: Array, allowed: float) -> Array:
    """Return eigenvectors as columns, largest first, less those whose values sum to `allowed`."""
    values, vectors = eigh(gramian, overwrite_a=True, check_finite=False, driver="evd")
    negligible = int((np.cumsum(np.abs(values)) <= allowed).sum())
    dropped = min(negligible, len(values) - 1)
    return np.ascontiguousarray(vectors[:, dropped:][:, ::-1], dtype=np.float32)


def _error_times(span: tuple[float, float], step: float) -> Array:
    """Return the times at which to measure the error: whole steps, both before and in the span."""
    first = span[0]
    last = min(span[1], first + 2 * PARAMETERS.longest_sweep * step)
    before = np.linspace(0, 1, 9) ** 2 * first
    within = np.geomspace(first + 1, last + 1, 24) - 1
    return np.unique(np.round(np.union1d(before, within) / step)) * step


def _error_variances(model: ReducedModel, times: Array) -> Array:
    """Return the mean square of full minus reduced concentration at each time, for fresh draws."""
    full = model.full
    variates = np.random.default_rng(1).standard_normal((full.dimension, PARAMETERS.test_draws))
    releases = full.release(variates)
    _, coordinates = model.embed(np.arange(len(releases)), releases.T)
    plume = Plume(full.transport, full.kind, releases)
    areas = full.mesh.node_areas
    errors = (plume.at(time) - model.concentration(coordinates.T, time) for time in times)
    return np.array([areas @ (error**2).mean(axis=1) / areas.sum() for error in errors])
