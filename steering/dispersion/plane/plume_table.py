"""Rough plumes of sources all over the site, for planners that ask "what if?" many times a tick."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array
from steering.dispersion.hypotheses import smallest_radius, unit_bumps
from steering.physics.release import BUMP_DECAY, Kind, Plume
from steering.physics.transport import Transport

_MAX_TIMES = 20  # so that the table does not grow with the mission
_MAX_PLACES = 1600  # the table then takes at most 100 MB
_RADIUS = 0.5  # of a source, over the prior's length: a judgement


class PlumeTable(NamedTuple):
    """The concentration at each of `places`, and `times`, of a unit source at each of `places`."""

    places: Array
    times: Array
    values: Array  # times × source × place, in half precision
    scales: Array  # of each time's values
    cells: Array  # the nearest of `places`, for each square of a grid
    frame: Array  # that grid's lower left corner and spacing

    @classmethod
    def tabulate(
        cls,
        transport: Transport,
        kind: Kind,
        spacing: float,
        length: float,
        span: tuple[float, float],
    ) -> Self:
        mesh = transport.mesh
        spacing = max(spacing, float(np.sqrt(mesh.areas.sum() / _MAX_PLACES)))
        places, radius = mesh.grid(spacing), max(_RADIUS * length, smallest_radius(mesh))
        sources = unit_bumps(mesh, places, np.full(len(places), radius))
        plume = Plume(transport, kind, sources.T.astype(np.float32).toarray(order="C"))
        times, probes = _times(transport, radius, span), mesh.interpolation(places)
        values, scales = np.empty((len(times), len(places), len(places)), np.float16), []
        for index, time in enumerate(times):
            snapshot = (probes.astype(np.float32) @ plume.at(time)).T
            scales.append(max(float(snapshot.max()), 1e-30) / 1e4)
            values[index] = np.maximum(snapshot, 0) / scales[-1]
        frame = np.array([*mesh.bounds[:2], spacing / 2])
        return cls(places, times, values, np.array(scales), _cells(places, frame), frame)

    def nearest(self, points: Array) -> Array:
        """The number of the tabulated place nearest to each point."""
        cell = ((points - self.frame[:2]) / self.frame[2]).astype(np.intp)
        cell = np.minimum(np.maximum(cell, 0), np.subtract(self.cells.shape, 1))
        return self.cells[cell[..., 0], cell[..., 1]]

    def lookup(self, sources: Array, places: Array, times: ArrayLike) -> Array:
        """sources × places, both by number, each place at the tabulated time nearest to its own."""
        times = np.broadcast_to(times, places.shape)
        index = np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times)
        count = len(self.places)
        values = self.values.take(np.add.outer(sources * count, index * count**2 + places))
        return values * (self.scales[index] * (times >= 0)).astype(np.float32)

    def page_in(self) -> None:
        """Touch a table that is mapped from disk, so that no lookup has to wait for it."""
        self.values.reshape(-1)[::2048].max()


def _times(transport: Transport, radius: float, span: tuple[float, float]) -> Array:
    """Evenly spaced in the puff's width, until the end or until the wind clears the site."""
    speed = max(float(np.median(np.hypot(*transport.wind.T))), 1e-3)
    last = min(span[1], span[0] + 2 * np.ptp(transport.mesh.points, axis=0).max() / speed)
    spreading = 2 * transport.diffusivity
    widths = np.sqrt(radius**2 / (2 * BUMP_DECAY) + spreading * np.array([span[0], last]))
    growth = np.linspace(widths[0], widths[1], _MAX_TIMES) ** 2 - widths[0] ** 2
    times = span[0] + growth / spreading
    return np.unique(np.round(times / transport.step)) * transport.step


def _cells(places: Array, frame: Array) -> Array:
    from scipy.spatial import KDTree

    counts = ((places.max(axis=0) - frame[:2]) / frame[2]).astype(int) + 2
    centres = (np.moveaxis(np.indices(counts), 0, -1) + 0.5) * frame[2] + frame[:2]
    return KDTree(places).query(centres)[1]
