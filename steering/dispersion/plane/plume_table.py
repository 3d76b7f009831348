"""A coarse table of plumes from all over the site, for planners that look up many a tick."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array
from steering.dispersion.hypotheses import smallest_radius, unit_bumps
from steering.physics.release import BUMP_DECAY, Kind, Plume
from steering.physics.transport import Transport

_LARGEST_STORED = 1e4  # Each time's values are scaled to this, within half precision's 65,504.
_NUMBERS_PER_PAGE = 2048  # So many half precision numbers fill a page of memory.


@dataclass(frozen=True)
class TableParameters:
    """The size of a table. Each value is a judgement between memory and detail.

    Attributes:
        most_times: The limit on the times, so that the table does not grow with the mission.
        most_places: The limit on the places. With both limits, the table takes about 100 MB.
        radius: The radius of each source, as a share of the prior's length.
    """

    most_times: int = 20
    most_places: int = 1600
    radius: float = 0.5


PARAMETERS = TableParameters()


class PlumeTable(NamedTuple):
    """The concentration at each of some places and times, of a unit source at each of the places.

    Attributes:
        places: The places in metres, (places, 2).
        times: The times since the release in seconds, (times,).
        values: The concentrations over `scales`, (times, sources, places), in half precision.
        scales: The factor of each time's values, (times,).
        cells: The number of the nearest place, for each square of a grid, (columns, rows).
        corner: That grid's lower left corner in metres, (2,).
        cell_size: The side of its squares in metres, as an array without axes.
    """

    places: Array
    times: Array
    values: Array
    scales: Array
    cells: Array
    corner: Array
    cell_size: Array

    @classmethod
    def tabulate(
        cls,
        transport: Transport,
        kind: Kind,
        spacing: float,
        length: float,
        span: tuple[float, float],
    ) -> Self:
        """Return the table for places at least `spacing` metres apart, and times in `span`.

        `length` is the prior's length in metres.
        """
        mesh = transport.mesh
        spacing = max(spacing, float(np.sqrt(mesh.areas.sum() / PARAMETERS.most_places)))
        places = mesh.grid(spacing)
        radius = max(PARAMETERS.radius * length, smallest_radius(mesh))
        sources = unit_bumps(mesh, places, np.full(len(places), radius))
        plume = Plume(transport, kind, sources.T.astype(np.float32).toarray(order="C"))
        times = _times(transport, radius, span)
        interpolation = mesh.interpolation(places).astype(np.float32)

        values = np.empty((len(times), len(places), len(places)), np.float16)
        scales = []
        for index, time in enumerate(times):
            snapshot = (interpolation @ plume.at(time)).T
            scale = max(float(snapshot.max()), 1e-30) / _LARGEST_STORED
            values[index] = np.maximum(snapshot, 0) / scale
            scales.append(scale)

        corner = np.array(mesh.bounds[:2])
        cell_size = np.array(spacing / 2)
        cells = _nearest_places(places, corner, cell_size)
        return cls(places, times, values, np.array(scales), cells, corner, cell_size)

    def nearest(self, points: Array) -> Array:
        """Return the number of the tabulated place nearest to each of `points`, (..., 2)."""
        cell = ((points - self.corner) / self.cell_size).astype(np.intp)
        cell = np.minimum(np.maximum(cell, 0), np.subtract(self.cells.shape, 1))
        return self.cells[cell[..., 0], cell[..., 1]]

    def lookup(self, sources: Array, places: Array, times: ArrayLike) -> Array:
        """Return concentrations, (sources, places), for sources and places given by number.

        Each place is read at the tabulated time nearest to its own, and is 0 before the release.
        """
        times = np.broadcast_to(times, places.shape)
        midpoints = (self.times[1:] + self.times[:-1]) / 2
        nearest_time = np.searchsorted(midpoints, times)
        count = len(self.places)
        flat_indices = np.add.outer(sources * count, nearest_time * count**2 + places)
        scales = (self.scales[nearest_time] * (times >= 0)).astype(np.float32)
        return self.values.take(flat_indices) * scales

    def page_in(self) -> None:
        """Touch a table that is mapped from disk, so that no lookup has to wait for it."""
        self.values.reshape(-1)[::_NUMBERS_PER_PAGE].max()


def _times(transport: Transport, radius: float, span: tuple[float, float]) -> Array:
    """Return times at whole steps, between which a puff widens by equal amounts.

    A puff's variance is that of its source plus 2 κ t. The times end with the span, or once the
    wind has crossed the site twice.
    """
    first = span[0]
    speed = max(float(np.median(np.hypot(*transport.wind.T))), 1e-3)
    site_width = np.ptp(transport.mesh.points, axis=0).max()
    last = min(span[1], first + 2 * site_width / speed)
    spreading = 2 * transport.diffusivity
    source_variance = radius**2 / (2 * BUMP_DECAY)
    first_std, last_std = np.sqrt(source_variance + spreading * np.array([first, last]))
    growth = np.linspace(first_std, last_std, PARAMETERS.most_times) ** 2 - first_std**2
    times = first + growth / spreading
    return np.unique(np.round(times / transport.step)) * transport.step


def _nearest_places(places: Array, corner: Array, cell_size: Array) -> Array:
    """Return the number of the place nearest to the centre of each square, (columns, rows)."""
    from scipy.spatial import KDTree  # It is slow to import, and a cached table does not need it.

    counts = ((places.max(axis=0) - corner) / cell_size).astype(int) + 2
    centres = (np.moveaxis(np.indices(counts), 0, -1) + 0.5) * cell_size + corner
    _, nearest = KDTree(places).query(centres)
    return nearest
