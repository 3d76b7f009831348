"""The adaptive A criterion of Fohring and Haber: variance counts where the estimate is."""

from typing import Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from steering._types import Array
from steering.design.dynamics import Dynamics
from steering.errors import InputError


def monitor(
    change: ArrayLike, kind: Literal["square", "binary"] = "square", level: float = 0.2
) -> Array:
    """τ, from 0 to 1, for the change of an estimate from the background or from an earlier one.

    It is the square of the change, or whether the change exceeds `level` times the largest.
    Where nothing has changed at all, everything counts.
    """
    if kind not in ("square", "binary"):
        raise InputError(f"no monitor {kind!r}: there are square and binary")
    change = np.asarray(change, dtype=float)
    if not (peak := np.abs(change).max()):
        return np.ones_like(change)
    return np.square(change / peak) if kind == "square" else 1.0 * (change > level * peak)


def monitored(dynamics: Dynamics, times: ArrayLike, monitors: ArrayLike) -> LinearOperator:
    """The goal whose A criterion is Σ τ × variance of the field, with a nodal τ for each time."""
    times = np.ravel(times)
    roots = np.sqrt(np.reshape(monitors, (len(times), -1)))
    watched = roots.any(axis=0)
    nodes, roots = sp.eye_array(len(watched), format="csr")[watched], roots[:, watched]

    def apply(z: Array) -> Array:
        fields = dynamics.predict(z.reshape(len(z), -1), times, nodes)
        return fields[roots > 0] * roots[roots > 0, None]

    shape = np.count_nonzero(roots), dynamics.dimension
    return LinearOperator(shape, apply, matmat=apply, dtype=float)
