"""Type names shared by every layer."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse array
Box: TypeAlias = tuple[float, float, float, float]  # xmin, ymin, xmax, ymax
Progress: TypeAlias = Callable[[str], None]  # is told what long work is doing now


def silent(_: str) -> None:
    """The `Progress` that shows nothing."""
