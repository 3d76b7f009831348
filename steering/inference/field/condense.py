"""Replacing many point readings by a few rows that hold the same information."""

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Sparse

_CORNERS = 3  # A point reading draws on the three nodes of its triangle.


def condense(
    times: Array, weights: Sparse, stds: Array, values: Array
) -> tuple[Array, Sparse, Array]:
    """Return times, weights and values in which each time and triangle has at most three rows.

    `weights` is (readings, nodes) with three entries a row, and `values` are already divided by
    `stds`. The new readings have unit variance.

    Let a group of readings have the whitened weights F and the values y, and FᵀF = V Λ Vᵀ. The new
    weights Λ^½ Vᵀ and values Λ^-½ Vᵀ Fᵀy have the same FᵀF and Fᵀy, and so the same posterior.
    """
    nodes = weights.indices.reshape(-1, _CORNERS)
    rows = weights.data.reshape(-1, _CORNERS) / stds[:, None]
    order = np.lexsort((*nodes.T, times))
    times, nodes, rows, values = (column[order] for column in (times, nodes, rows, values))
    new_group = (np.diff(times) != 0) | np.diff(nodes, axis=0).any(axis=1)
    starts = np.flatnonzero(np.concatenate([[True], new_group]))

    grams = np.add.reduceat(rows[:, :, None] * rows[:, None], starts)
    moments = np.add.reduceat(rows * values[:, None], starts)
    eigenvalues, eigenvectors = np.linalg.eigh(grams)
    group, axis = np.nonzero(eigenvalues > 1e-12 * eigenvalues[:, -1:])  # The rest is rounding.
    lengths = np.sqrt(eigenvalues[group, axis])
    directions = eigenvectors[group, :, axis]

    entries = (directions * lengths[:, None]).ravel()
    columns = nodes[starts[group]].ravel()
    row_starts = _CORNERS * np.arange(len(group) + 1)
    new_weights = sp.csr_array((entries, columns, row_starts), (len(group), weights.shape[1]))
    new_values = (directions * moments[group]).sum(axis=1) / lengths
    return times[starts[group]], new_weights, new_values
