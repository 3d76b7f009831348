"""The map x ↦ A⁻¹Bx and its transpose, for one vector or for many."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from steering._types import Array, Sparse

_CACHE_LINE = 64  # bytes


def factorize(matrix: Sparse, pivoting: float = 0.01) -> Any:
    """SuperLU's factors, in the ordering that fills in least on a mesh.

    A diagonal entry stays the pivot unless it is under `pivoting` times the largest in its column.
    """
    options = {"SymmetricMode": True}
    return splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", pivoting, options=options)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Stepper:
    """Applies A⁻¹B. Blocks of columns keep their precision, float32 or float64.

    Up to `few` columns go through SuperLU itself, so that online nodes never load numba.
    """

    def __init__(self, a: Sparse, b: Sparse, threads: int | None = None, few: int = 16) -> None:
        self._few = few
        scale = sp.diags_array(1 / a.diagonal())  # so that "negligible" means the same in every row
        self.factors = factorize(scale @ a)
        self._b = sp.csr_array(scale @ b)
        self._b_transposed = sp.csr_array(self._b.T)
        self._threads = threads or core_count()
        self._programs: dict[tuple[bool, Any], tuple[Array, ...]] = {}

    def apply(self, x: Array, repeats: int = 1, *, transposed: bool = False) -> Array:
        if repeats == 0:
            return x
        if x.ndim == 2 and x.shape[1] > self._few:
            return self._apply_to_block(x, repeats, transposed)
        dtype = np.float32 if x.dtype == np.float32 else np.float64
        for _ in range(repeats):
            if transposed:
                x = self._b_transposed @ self.factors.solve(np.asarray(x, dtype=float), "T")
            else:
                x = self.factors.solve(self._b @ x)
        return x.astype(dtype, copy=False)

    def _apply_to_block(self, x: Array, repeats: int, transposed: bool) -> Array:
        from steering.physics import stepper_kernel as kernel

        dtype = np.dtype(np.float32 if x.dtype == np.float32 else np.float64)
        program = self._program(transposed, dtype)
        result, width = np.empty(x.shape, dtype), kernel.ROW_BYTES // dtype.itemsize

        def step_panel(first: int) -> None:
            panel = x[:, first : first + width]
            buffer = _aligned_zeros(2 * len(x), width, dtype)
            buffer[: len(x), : panel.shape[1]] = panel
            kernel.run(buffer, *program, repeats)
            result[:, first : first + width] = buffer[: len(x), : panel.shape[1]]

        with ThreadPoolExecutor(self._threads) as pool:
            list(pool.map(step_panel, range(0, x.shape[1], width)))
        return result

    def _program(self, transposed: bool, dtype: Any) -> tuple[Array, ...]:
        """The kernel's list of sums, on a buffer with x in its upper half and scratch below."""
        if (transposed, dtype) not in self._programs:
            targets, sums = self._transposed_sums() if transposed else self._sums()
            sums.data[np.abs(sums.data) < np.finfo(dtype).eps * 1e-3] = 0
            sums.eliminate_zeros()
            indices = (array.astype(np.int32) for array in (targets, sums.indptr, sums.indices))
            self._programs[transposed, dtype] = (*indices, sums.data.astype(dtype))
        return self._programs[transposed, dtype]

    def _sums(self) -> tuple[Array, Sparse]:
        """With R A C = L D U: w = R B x - (L - I) w, then upward x = C (w / D - (U - I) Cᵀx)."""
        n, (rows, columns, lower, inverse, upper) = self._b.shape[0], self._parts
        forward = sp.hstack([rows @ self._b, -lower], "csr")
        backward = sp.hstack([-upper @ columns.T, inverse], "csr")
        targets = np.concatenate([n + np.arange(n), np.argsort(self.factors.perm_c)[::-1]])
        return targets, sp.vstack([forward, backward[::-1]], "csr")

    def _transposed_sums(self) -> tuple[Array, Sparse]:
        """w = Cᵀx - (U - I)ᵀ w, then backwards w = w / D - (L - I)ᵀ w, then x = BᵀRᵀw."""
        n, (rows, columns, lower, inverse, upper) = self._b.shape[0], self._parts
        nothing, order = sp.csr_array((n, n)), np.arange(n)
        forward = sp.hstack([columns.T, -upper.T], "csr")
        backward = sp.hstack([nothing, inverse - lower.T], "csr")
        product = sp.hstack([nothing, (rows @ self._b).T], "csr")
        targets = np.concatenate([n + order, n + order[::-1], order])
        return targets, sp.vstack([forward, backward[::-1], product], "csr")

    @cached_property
    def _parts(self) -> tuple[Sparse, ...]:
        """R, C, L - I, 1 / D and U - I."""
        lu, n = self.factors, self._b.shape[0]
        rows = sp.csr_array((np.ones(n), (lu.perm_r, np.arange(n))))
        columns = sp.csr_array((np.ones(n), (np.arange(n), lu.perm_c)))
        inverse = sp.diags_array(1 / lu.U.diagonal(), format="csr")
        lower, upper = sp.tril(sp.csr_array(lu.L), -1), inverse @ sp.triu(sp.csr_array(lu.U), 1)
        return rows, columns, lower, inverse, upper


def _aligned_zeros(rows: int, width: int, dtype: Any) -> Array:
    """Zeros whose rows start on cache lines: loads that straddle two lines cost double."""
    raw = np.zeros(rows * width + _CACHE_LINE, dtype)
    skip = -raw.ctypes.data % _CACHE_LINE // raw.itemsize
    return raw[skip : skip + rows * width].reshape(rows, width)
