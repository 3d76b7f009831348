"""The criterion of readings along paths, and its gradient by the place of each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.special import expit

from steering._types import Array
from steering.design.criteria import Criterion, LogDeterminant, Name, SummedVariance, check_name
from steering.design.experiment import Experiment, as_rows, goal_on_prior
from steering.errors import InputError
from steering.inference.field.posterior import Posterior
from steering.sensors.noise import Noise
from steering.site.mesh import Mesh


class Obscured(NamedTuple):
    """A disc that may be crossed, but where readings are lost. Its rim fades over `edge`."""

    centre: ArrayLike
    radius: float
    edge: float


class Survey:
    """Each drone reads at `times`, and each reading stands for `weights` readings.

    The experiments' `forward` is `Dynamics` on the mesh. The criterion is as in `Problem`.
    """

    def __init__(
        self,
        experiments: Experiment | Sequence[Experiment],
        mesh: Mesh,
        times: ArrayLike,
        criterion: Name = "c",
        *,
        noise: float | Noise = 1.0,
        weights: ArrayLike = 1.0,
        obscured: Sequence[Obscured] = (),
    ) -> None:
        check_name(criterion)
        experiments = [experiments] if isinstance(experiments, Experiment) else experiments
        self.times, self.criterion, self._mesh = np.ravel(times), criterion, mesh
        self._noise = noise if isinstance(noise, Noise) else Noise(noise)
        self._weights, self._obscured = np.broadcast_to(weights, self.times.shape), obscured
        self._members = [_Member(experiment, criterion) for experiment in experiments]
        self._shares = np.array([e.probability for e in experiments], dtype=float)
        self._shares /= self._shares.sum()

    def value(self, places: ArrayLike) -> float:
        """`places` is times × 2, or drones × times × 2. Off the mesh nothing is read."""
        return self.evaluate(places)[0]

    def evaluate(self, places: ArrayLike) -> tuple[float, Array]:
        """The value, and its gradient by the places."""
        shape, places = np.shape(places), np.reshape(places, (-1, 2)).astype(float)
        if shape[-2:] != (len(self.times), 2):
            raise InputError(f"give each drone {len(self.times)} places, one for each time")
        times, counts = (np.resize(each, len(places)) for each in (self.times, self._weights))
        visible, clearing = self._visibility(places)
        shared, drift = self._shared_errors(times, places)
        probes, count = self._probes(places), len(places)
        value, gradient = 0.0, np.zeros_like(places)
        for share, member in zip(self._shares, self._members, strict=True):
            kernel, on_goal = member.covariances(
                np.tile(times, 3), probes, np.tile(np.sqrt(counts), 3) / self._noise.std
            )
            found = member.criterion.relax(kernel[:count] + shared, on_goal[:count], visible)
            multipliers = found.scaled(found.multipliers)
            # A reading's slope in x or y is a reading too, with its own Y: dΦ = -2 Σ Z · Y.
            slopes = found.scaled(on_goal[count:] - kernel[count:] @ found.multipliers)
            part = -2 * np.einsum("aqm,qm->qa", slopes.reshape(2, count, -1), multipliers)
            part -= np.square(found.scaled(found.covariances)).sum(axis=1)[:, None] * clearing
            part += 2 * np.einsum("aij,ij->ia", drift, multipliers @ multipliers.T)
            value, gradient = value + share * found.value, gradient + share * part
        return value, gradient.reshape(shape)

    def _probes(self, places: Array) -> sp.csr_array:
        """Nodal weights for the values at the places, then their slopes in x, then in y."""
        triangle, weights = self._mesh.locate(places)
        slopes = self._mesh.gradients[triangle] * (triangle >= 0)[:, None, None]
        entries = np.concatenate([weights, slopes[..., 0], slopes[..., 1]]).ravel()
        nodes = np.tile(self._mesh.triangles[triangle].ravel(), 3)
        shape = 3 * len(places), len(self._mesh)
        return sp.csr_array((entries, nodes, np.arange(0, len(nodes) + 1, 3)), shape)

    def _visibility(self, places: Array) -> tuple[Array, Array]:
        """The weight that obscured discs leave to each reading, and its gradient."""
        visible, log_slope = np.ones(len(places)), np.zeros_like(places)
        for centre, radius, edge in self._obscured:
            offsets = places - centre
            distances = np.hypot(*offsets.T) + 1e-300
            clear = expit((distances - radius) / edge)
            visible *= clear
            log_slope += ((1 - clear) / edge)[:, None] * (offsets / distances[:, None])
        return visible, visible[:, None] * log_slope

    def _shared_errors(self, times: Array, places: Array) -> tuple[Array, Array]:
        """The errors' covariance less I, and its derivatives by the place of each row."""
        noise, step = self._noise, 1e-5 * (self._noise.length or 1)
        root = np.sqrt(np.resize(self._weights, len(places)))

        def shifted(by: ArrayLike) -> Array:
            matrix = root[:, None] * noise.correlation(times, places + by, times, places) * root
            np.fill_diagonal(matrix, 0)
            return matrix

        drift = [(shifted(step * axis) - shifted(-step * axis)) / (2 * step) for axis in np.eye(2)]
        # Readings that are pooled in one share their errors too, if errors last.
        lasting = noise.correlated and noise.time > 0
        pooled = (1 - noise.nugget) * np.maximum(root**2 - 1, 0) * lasting
        return shifted(0) + np.diag(pooled), np.array(drift)


class _Member:
    """One experiment. For "d", its goal is whitened, so that its covariance starts as I."""

    def __init__(self, experiment: Experiment, name: Name) -> None:
        self._dynamics, self._prior = experiment.forward, experiment.prior
        unknowns = self._dynamics.dimension
        dimension = unknowns if self._prior is None else self._prior.shape[1]
        self._posterior = experiment.posterior or Posterior(dimension)
        self.criterion: Criterion = LogDeterminant()
        self._goal = None
        if name == "d" and experiment.goal is None:
            return
        goal, variance = goal_on_prior(experiment, name, unknowns)
        if name == "d":
            goal = as_rows(goal)
            lengths = np.linalg.norm(goal, axis=1, keepdims=True) + 1e-300
            missed = goal[:, :0] if experiment.missed is None else experiment.missed / lengths
            goal = goal / lengths
            squares, vectors = _spectrum(self._posterior.apply(goal) @ goal.T + missed @ missed.T)
            goal = (vectors / np.sqrt(squares)).T @ goal
        elif variance is None:
            raise InputError("a goal that is an operator needs its `variance`")
        elif isinstance(goal, np.ndarray):  # this way needs no root of the posterior
            learned = np.vdot(goal, goal - self._posterior.apply(goal))
            self.criterion = SummedVariance(variance - learned)
        else:
            learned = np.square(goal @ self._posterior.learned().T).sum()
            self.criterion = SummedVariance(variance - learned)
        self._goal = goal

    def covariances(self, times: Array, probes: sp.csr_array, scales: Array) -> tuple[Array, Array]:
        """Of the values and slopes with the values (the first third), and with the goal."""
        rows = self._dynamics.rows(times, probes) * scales[:, None]
        rows = rows if self._prior is None else (self._prior.T @ rows.T).T
        spread = self._posterior.apply(rows)
        if self._goal is not None:
            return spread @ rows[: len(rows) // 3].T, (self._goal @ spread.T).T
        # Of the whole unknown, only the part that these probes see can change.
        kernel = spread @ rows.T
        squares, vectors = _spectrum(kernel)
        return kernel[:, : len(rows) // 3], vectors * np.sqrt(squares)


def _spectrum(covariance: Array) -> tuple[Array, Array]:
    squares, vectors = np.linalg.eigh(covariance)
    kept = squares >= 1e-13 * squares[-1]
    return np.maximum(squares[kept], 1e-300), vectors[:, kept]
