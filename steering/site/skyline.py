"""Buildings as outlines with flat roofs."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import ArrayLike

from steering._types import Array


class Skyline:
    """Shapely polygons in local metres, each with its height. Their holes are open air."""

    def __init__(self, outlines: Sequence[Any], heights: ArrayLike) -> None:
        self.outlines: Array = np.array(outlines, object)
        self.heights: Array = np.asarray(heights, dtype=float)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], prefix: str = "") -> Self:
        arrays = {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}
        if not len(arrays["heights"]):
            return cls([], [])
        corners, rings, polygons = (np.array(arrays[k]) for k in ("corners", "rings", "polygons"))
        kind = shapely.GeometryType.POLYGON
        outlines = shapely.from_ragged_array(kind, corners, (rings, polygons))
        return cls(outlines, arrays["heights"])

    def arrays(self, prefix: str = "") -> dict[str, Array]:
        """For the cache."""
        arrays = {"heights": self.heights}
        if len(self.heights):
            _, corners, (rings, polygons) = shapely.to_ragged_array(self.outlines)
            arrays |= {"corners": corners, "rings": rings, "polygons": polygons}
        return {prefix + key: array for key, array in arrays.items()}

    def __add__(self, other: "Skyline") -> "Skyline":
        return Skyline([*self.outlines, *other.outlines], np.r_[self.heights, other.heights])

    def top(self, places: ArrayLike) -> Array:
        """The height of the roof at each place, or 0 on open ground."""
        points = shapely.points(np.reshape(places, (-1, 2)))
        return self.highest(points, "within")

    def highest(self, shapes: Array, predicate: str = "intersects", margin: float = 0.0) -> Array:
        """The highest roof that each shape meets, or comes within `margin` of."""
        predicate = "dwithin" if margin else predicate
        shape, building = self._tree.query(shapes, predicate, distance=margin)
        tops = np.zeros(len(shapes))
        np.maximum.at(tops, shape, self.heights[building])
        return tops

    def above(self, height: float) -> Any:
        """The area of all buildings that are higher than this."""
        return shapely.union_all(self.outlines[self.heights > height])

    @cached_property
    def _tree(self) -> Any:
        return shapely.STRtree(self.outlines)
