"""How kernels are compiled: cached on disk, free of Python's lock, and fit for vector code.

The cache only saves time, so nothing that is wrong with it may stop a mission. numba's own
`cache=True` raises an error if no folder can be written, and another for each damaged file.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import config, njit
from numba.core.caching import FunctionCache, NullCache


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged file can raise anything. A power cut leaves empty ones.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):  # The disk is full, or the damaged index is still there.
            super().save_overload(signature, data)


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator like `numba.njit` with these options, whose result is cached."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = njit(nogil=True, **options)(function)
        dispatcher._cache = _cache_for(function)  # This is all that `cache=True` does.
        return dispatcher

    return decorate


def _cache_for(function: Callable[..., Any]) -> Any:
    """Cache beside the code, else in the user's home, else in STEERING_CACHE, else not at all."""
    with suppress(RuntimeError):
        return _ForgivingCache(function)
    if folder := os.environ.get("STEERING_CACHE"):
        config.CACHE_DIR = str(Path(folder, "kernels").expanduser())
        with suppress(RuntimeError):
            return _ForgivingCache(function)
    return NullCache()


compiled = kernel(fastmath=True, error_model="numpy", no_cfunc_wrapper=True)
