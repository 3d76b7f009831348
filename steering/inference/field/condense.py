"""Many point readings as few, with the same information."""

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Sparse


def condense(
    times: Array, weights: Sparse, stds: Array, values: Array
) -> tuple[Array, Sparse, Array]:
    """Replace the readings of each time and triangle by at most three, of unit variance.

    `weights` has three entries a row, and `values` are already divided by `stds`. The new rows and
    values have the same FᵀF and Fᵀy as the old, so they give the same posterior.
    """
    nodes, rows = weights.indices.reshape(-1, 3), weights.data.reshape(-1, 3) / stds[:, None]
    order = np.lexsort((*nodes.T, times))
    times, nodes, rows, values = times[order], nodes[order], rows[order], values[order]
    changes = (np.diff(times) != 0) | np.diff(nodes, axis=0).any(axis=1)
    firsts = np.flatnonzero(np.concatenate([[True], changes]))
    squares, axes = np.linalg.eigh(np.add.reduceat(rows[:, :, None] * rows[:, None], firsts))
    moments = np.add.reduceat(rows * values[:, None], firsts)
    group, axis = np.nonzero(squares > 1e-12 * squares[:, -1:])  # the rest is rounding
    lengths, directions = np.sqrt(squares[group, axis]), axes[group, :, axis]
    entries = (directions * lengths[:, None]).ravel(), nodes[firsts[group]].ravel()
    matrix = sp.csr_array((*entries, 3 * np.arange(len(group) + 1)), (len(group), weights.shape[1]))
    return times[firsts[group]], matrix, (directions * moments[group]).sum(axis=1) / lengths
