"""Shapes and nodal fields of a site as SVG paths, which stay sharp at any zoom."""

from collections.abc import Iterable
from typing import Any

import contourpy
import numpy as np
import shapely
from scipy.ndimage import distance_transform_edt, gaussian_filter

from steering._types import Array
from steering.results.pages.scales import Scale
from steering.site.mesh import Mesh

_UNITS = 10_000  # along the site's longer side: whole numbers are short, and finer than a pixel
_MOST_CELLS = 400  # along the same, so that a picture's cost does not grow with the mesh
_MOST_CORNERS = 1500  # of one level's outline, before it is drawn more coarsely
_ARROWS, _ARROW_STEPS = 17, 6  # arrows along that side, and the straight pieces of each


class Sheet:
    """Paths are in whole units, right and down from the site's north-west corner."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        xmin, ymin, xmax, ymax = mesh.bounds
        self._extent = max(xmax - xmin, ymax - ymin)
        self.unit = self._extent / _UNITS
        self._cell = max(mesh.edge_length / 2, self._extent / _MOST_CELLS)
        self._x = np.linspace(xmin, xmax, int((xmax - xmin) / self._cell) + 2)
        self._y = np.linspace(ymin, ymax, int((ymax - ymin) / self._cell) + 2)
        places = np.stack(np.meshgrid(self._x, self._y), axis=-1)
        # A field is continued under the buildings, so that its outlines need not trace the walls.
        solid = ~mesh.contains(places).reshape(places.shape[:2])
        nearest = distance_transform_edt(solid, return_distances=False, return_indices=True)
        self._sample = mesh.interpolation(places[tuple(nearest)])

    def bands(self, field: Array, scale: Scale) -> list[str]:
        """For each level of the scale, the region where the field is at least that."""
        grid = (self._sample @ np.nan_to_num(field)).reshape(len(self._y), len(self._x))
        if scale.ragged:
            grid = gaussian_filter(grid, 0.5 * self.mesh.edge_length / self._cell, mode="nearest")
        tracer = contourpy.contour_generator(
            self._x, self._y, grid, fill_type="ChunkCombinedOffset"
        )
        return [self._band(tracer, level) for level in scale.levels]

    def area(self, shape: Any) -> str:
        """Shapely polygons, to be filled by the even-odd rule."""
        return self._outlines(shapely.get_rings(shapely.get_parts(shape)), self.unit)

    def arrows(self, wind: Array) -> str:
        """Short streamlines on a grid, each as long as the wind is fast."""
        spacing = self._extent / _ARROWS
        fast = np.quantile(np.hypot(*wind.T), 0.8)
        points = [self.mesh.grid(spacing)]
        if not fast > 0 or not len(points[0]):
            return ""
        for _ in range(_ARROW_STEPS):
            step = self.mesh.interpolation(points[-1]) @ wind / fast
            step /= np.maximum(np.hypot(*step.T) / 1.3, 1)[:, None]
            points.append(points[-1] + step * 0.55 * spacing / _ARROW_STEPS)
        lines = np.stack(points, axis=1)
        lines = lines[np.hypot(*(lines[:, -1] - lines[:, -2]).T) > spacing / 100]
        tip, before = (lines[:, index] @ [1, 1j] for index in (-1, -2))
        back = (before - tip) / abs(before - tip) * spacing / 9
        heads = np.column_stack([tip + back * np.exp(0.5j), tip, tip + back * np.exp(-0.5j)])
        return self._path([*lines, *np.stack([heads.real, heads.imag], axis=-1)])

    def _band(self, tracer: Any, level: float) -> str:
        (points,), (offsets,) = tracer.filled(level or -np.inf, np.inf)
        if points is None:
            return ""
        owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        return self._outlines(shapely.linestrings(points, indices=owners), self._cell / 16, True)

    def _outlines(self, rings: Any, tolerance: float, bounded: bool = False) -> str:
        while True:
            plain = shapely.simplify(rings, tolerance, preserve_topology=False)
            plain = plain[shapely.get_num_coordinates(plain) > 3]
            if not bounded or shapely.get_num_coordinates(plain).sum() <= _MOST_CORNERS:
                return self._path(map(shapely.get_coordinates, plain), "z")
            tolerance *= 2

    def _path(self, lines: Iterable[Array], end: str = "") -> str:
        xmin, _, _, ymax = self.mesh.bounds
        parts = []
        for line in lines:
            corners = np.rint((line - [xmin, ymax]) / [self.unit, -self.unit]).astype(int)
            steps = " ".join(map(str, np.diff(corners, axis=0).ravel().tolist()))
            parts.append(f"M{corners[0, 0]} {corners[0, 1]}l{steps}{end}")
        return "".join(parts).replace(" -", "-")
