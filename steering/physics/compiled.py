"""How kernels are compiled: cached on disk, free of Python's lock, and fit for vector code."""

from numba import njit

compiled = njit(nogil=True, cache=True, fastmath=True, error_model="numpy", no_cfunc_wrapper=True)
