"""Shortest ways in a polygon with holes. They bend only at corners, which they graze."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from steering._types import Array
from steering.site.sight import Sight, cross, ring_edges

_GRAZE = 0.01  # m: a place this little behind the line of a wall still counts as beside it
_WAYS = 512  # remembered, of legs and of bends: several for each drone of a large fleet
_TABLES = 8  # sets of places whose last legs are remembered


class Roadmap:
    """The visibility graph of the corners of `core`, which lies just inside `region`.

    Places are complex numbers x + iy, strictly inside the region.
    """

    def __init__(self, core: Any, region: Any) -> None:
        self._sight = Sight(region)
        before, here, after = ring_edges(core)
        reflex = cross(here - before, after - here) < 0
        self._corners = here[reflex]
        self._sides = [
            side[reflex] / np.abs(side[reflex]) for side in (before - here, after - here)
        ]
        self._graph = self._link_corners()
        self._last_legs = lru_cache(_TABLES)(self._find_last_legs)
        # A planner asks for several ways from one place, and then again for the one that it chose.
        self._legs, self.bends = lru_cache(_WAYS)(self._find_legs), lru_cache(_WAYS)(self._bends)

    def _bends(self, start: complex, end: complex) -> Array | None:
        """The corners on the shortest way between places hidden from each other, if one exists."""
        last, lengths = self._legs(end)
        if not len(last):
            return None
        limit = 1.5 * abs(end - start) + lengths.min()  # most ways are short: search nearby first
        first = self._legs(start)
        for reach in (limit, np.inf):
            distances, previous = self._search(*first, reach)
            totals = distances[last] + lengths
            if totals.min() < reach:
                way = [last[totals.argmin()]]
                while previous[way[-1]] != len(self._corners):
                    way.append(previous[way[-1]])
                return self._corners[way[::-1]]
        return None

    def distances(self, start: complex, places: Array) -> Array:
        """The length of the shortest way to each place."""
        served, offsets, corners, lengths = self._last_legs(places.tobytes())
        result = np.full(len(places), np.inf)
        if len(served):
            to_corners = self._search(*self._legs(start), np.inf)[0]
            result[served] = np.minimum.reduceat(to_corners[corners] + lengths, offsets)
        return np.where(self._sight.visible(start, places), np.abs(places - start), result)

    def _grazes(self, corners: Any, places: Any) -> Array:
        """Whether the line from a place through a corner leaves both its walls on one side."""
        rays = places - self._corners[corners]
        one, other = (cross(side[corners], rays) for side in self._sides)
        return (one * other >= 0) | (np.minimum(np.abs(one), np.abs(other)) < _GRAZE)

    def _find_legs(self, place: complex) -> tuple[Array, Array]:
        """The corners at which a way from this place can first bend, and how far they are."""
        corners = np.flatnonzero(self._grazes(slice(None), place))
        corners = corners[self._sight.visible(place, self._corners[corners])]
        return corners, np.abs(self._corners[corners] - place)

    def _link_corners(self) -> Any:
        links = []
        for number, corner in enumerate(self._corners):
            others = np.flatnonzero(
                self._grazes(slice(None), corner) & self._grazes(number, self._corners)
            )
            links.append(others[self._sight.visible(corner, self._corners[others])])
        counts = [len(others) for others in links]
        ends = np.concatenate([np.empty(0, np.intp), *links])
        lengths = np.abs(self._corners[ends] - np.repeat(self._corners, counts))
        return lengths, ends.astype(np.int32), np.cumsum([0, *counts], dtype=np.int32)

    def _search(self, corners: Array, lengths: Array, limit: float) -> tuple[Array, Array]:
        """Dijkstra's search from one more node, which has legs to the given corners."""
        weights, ends, rows = self._graph
        entries = (
            np.concatenate([weights, lengths]),
            np.concatenate([ends, corners], dtype=np.int32),
            np.concatenate([rows, [len(ends) + len(corners)]], dtype=np.int32),
        )
        graph = csr_array(entries, shape=(len(rows), len(rows)))
        return dijkstra(graph, indices=len(rows) - 1, return_predecessors=True, limit=limit)

    def _find_last_legs(self, packed: bytes) -> tuple[Array, Array, Array, Array]:
        """The legs from corners to places, grouped by place: places, offsets, corners, lengths.

        The places come as bytes, which a cache can take as its key.
        """
        places = np.frombuffer(packed, complex)
        pairs = [np.empty((2, 0), np.intp)]
        if len(places) < len(self._corners):
            for number, place in enumerate(places):
                pairs.append(np.stack(np.broadcast_arrays(number, self._legs(place)[0])))
        else:
            for number, corner in enumerate(self._corners):
                near = np.flatnonzero(self._grazes(number, places))
                seen = near[self._sight.visible(corner, places[near])]
                pairs.append(np.stack(np.broadcast_arrays(seen, number)))
        joined = np.hstack(pairs)
        owners, corners = joined[:, np.argsort(joined[0], kind="stable")]
        served, offsets = np.unique(owners, return_index=True)
        return served, offsets, corners, np.abs(places[owners] - self._corners[corners])
