"""Rough plumes of possible sources, for planners that ask "what if?" many times a tick."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from steering._types import Array
from steering.dispersion.plane.plume_table import PlumeTable
from steering.physics.open_plume import CALM, Breeze, open_plume
from steering.physics.release import Kind
from steering.physics.turning import from_degrees

_F: Any = np.float32  # single precision is faster, and these plumes are rough anyway
# The numbers in this file are judgements.
_UNSEEN_REACH = 8.0  # times that of a found source: far off, a plume is often missed
# The lengths of a search in gusts were chosen on sites of 360 m. A larger site is searched as one
# of this width once its possible sources lie close together: within a third of that.
SEARCH_WIDTH, _WIDTHS = 400.0, 3.0
# There, a rival far from the rest reaches this share of the way to them. Else nothing would lead
# the drone upwind of the likeliest place, where one pass rules that rival out.
_LONG_SHOT = 0.5


class Preview(Protocol):
    def __call__(self, sample: Array, places: Array, times: Array | float, wind: complex) -> Array:
        """Sample × places, for unit sources. Places have a last axis of x, y and perhaps z."""


class Tabulated:
    """In the winds of an ensemble: each member's table, with its time of release."""

    def __init__(self, tables: Sequence[tuple[PlumeTable, float]]) -> None:
        self._tables = tables
        for table, _ in tables:
            table.page_in()

    def __call__(self, sample: Array, places: Array, times: Array | float, wind: complex) -> Array:
        table, delay = self._tables[int(sample["member"][0])]
        sources = table.nearest(np.column_stack([sample["x"], sample["y"]]))
        return table.lookup(sources, table.nearest(places[..., :2]), np.subtract(times, delay))


def in_the_plane(kind: Kind, diffusivity: float | None) -> Preview:
    """In any wind, as if there were no buildings."""

    def preview(sample: Array, places: Array, times: Array | float, wind: complex) -> Array:
        east, north = _offsets(sample, places)
        speed, direction = abs(wind), np.radians(from_degrees(wind))
        meander, spread = 0.15, diffusivity or 0.4 * max(speed, CALM)
        breeze = Breeze(*np.array([speed, direction, meander, spread], _F))
        return open_plume(kind, east, north, np.array(times, _F), np.array(3, _F), breeze)

    return preview


def in_depth(kind: Kind, heights: Callable[[Array], Array]) -> Preview:
    """Gaussian plumes from sources at `heights`, widened for the doubt in the wind's direction."""

    def preview(sample: Array, places: Array, times: Array | float, wind: complex) -> Array:
        east, north = _offsets(sample, places)
        speed, heading = _F(0.7 * max(abs(wind), 1)), np.complex64(np.exp(1j * np.angle(wind)))
        along = east * heading.real + north * heading.imag
        across = north * heading.real - east * heading.imag
        source = heights(np.column_stack([sample["x"], sample["y"]])).astype(_F)
        source = source.reshape(-1, *[1] * (places.ndim - 1))
        run, z = np.maximum(along, 0), places[..., 2].astype(_F)
        wide, deep = 3 + _F(0.25 + 0.1 / max(abs(wind), 0.3) ** 2) * run, 2 + _F(0.11) * run
        squares = (across**2 + np.minimum(along, 0) ** 2) / wide**2
        if kind != "steady":
            ahead = along - speed * np.array(times, _F)
            squares += (ahead if kind == "instant" else np.maximum(ahead, 0)) ** 2 / wide**2
        rises = z - source, z + source  # the ground reflects the gas
        bells = sum(np.exp(-np.minimum(squares + (rise / deep) ** 2, 60) / 2) for rise in rises)
        length = _F(2.5) * wide if kind == "instant" else speed  # of a puff, or of a second's gas
        return bells / (_F(2 * np.pi) * wide * deep * length)

    return preview


def near_sighted(preview: Preview, reach: float, width: float) -> Preview:
    """Plumes fade with distance, since only close by do gusts tell a source's place.

    `reach` is for a search of the site's whole `width`.
    """

    def faded(sample: Array, places: Array, times: Array | float, wind: complex) -> Array:
        near, far = reach * zoom(sample, width), _UNSEEN_REACH * reach
        own: Array | float = near
        if near < reach:
            own = np.clip(_LONG_SHOT * (_from_the_rest(sample) - 2 * near), near, far)
        fading = np.hypot(*_offsets(sample, places))
        fading.T[...] /= np.where(sample["group"] >= 0, own, far).astype(_F)
        return preview(sample, places, times, wind) * np.exp(-np.minimum(fading, 30))

    return faded


def zoom(sample: Array, width: float) -> float:
    """The share of a site's width to which the search for the strongest source has narrowed."""
    if width <= SEARCH_WIDTH or not (found := sample["group"] == 0).any():
        return 1.0
    apart = float(np.median(_from_the_rest(sample)[found]))
    return min(max(_WIDTHS * apart, SEARCH_WIDTH) / width, 1.0)


def _from_the_rest(sample: Array) -> Array:
    """Each possible source's median distance from its rivals."""
    places, rivals = sample["x"] + 1j * sample["y"], sample["group"][:, None] == sample["group"]
    distances = np.sort(np.where(rivals, np.abs(places[:, None] - places), np.inf))
    return distances[np.arange(len(places)), rivals.sum(axis=1) // 2]


def _offsets(sample: Array, places: Array) -> tuple[Array, Array]:
    """East and north, from each source of the sample to each place."""
    east = np.add.outer(-sample["x"], places[..., 0].astype(_F))
    return east, np.add.outer(-sample["y"], places[..., 1].astype(_F))
