"""Keeps returning vehicles apart. Each claims its way home, and flies it once nobody objects."""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import Any

import shapely

from steering.links.mavlink.bridge.bounds import Bounds
from steering.links.mavlink.control import Claim
from steering.records import Point

_MARGIN = 4.0  # metres on top of the separation, for two GPS errors and cut corners
_FRESH = 5.0  # seconds, after which a claim shows only where its vehicle was last heard of
HEIGHTS_APART = 3.0  # metres between two return heights, for the error of two barometers


class Fleet:
    """What the bridge of the drone `name` knows of the others."""

    def __init__(self, name: str, separation: float, bounds: Bounds) -> None:
        self._name, self._bounds, self._separation = name, bounds, separation
        self._gap = separation + _MARGIN
        self._claims: dict[str, tuple[Claim, float]] = {}

    @property
    def _others(self) -> list[Claim]:
        return [claim for claim, _ in self._claims.values() if claim.way and self._separation]

    def __bool__(self) -> bool:
        """Whether any other vehicle is in the air."""
        return bool(self._others)

    def hear(self, claim: Claim, now: float) -> None:
        if claim.drone != self._name:
            self._claims[claim.drone] = claim, now

    def any_at(self, now: float, *stages: str) -> bool:
        """Whether another vehicle is at one of these stages."""
        return any(
            c.way and c.stage in stages and now - at < _FRESH for c, at in self._claims.values()
        )

    def same_return_height(self, height: float | None) -> list[str]:
        """The others whose autopilots return at about this height."""
        return sorted(
            name
            for name, (claim, _) in self._claims.items()
            if height and claim.return_height and abs(height - claim.return_height) < HEIGHTS_APART
        )

    def keeps_clear(self, swept: Sequence[Point]) -> bool:
        """Whether the next step of a vehicle in flight keeps off the ways of those that return."""
        ways = [claim.way for claim in self._others if claim.stage != "flying"]
        return not ways or self._apart(swept, ways)

    def is_free(self, way: Sequence[Point]) -> bool:
        """Of two that ask at once, the first by name has the right of way."""
        ways = [
            c.way[: 2 if c.stage == "asking" and c.drone > self._name else None]
            for c in self._others
        ]
        return self._apart(way, ways)

    def way(self, place: Point, target: Point, home: Point) -> list[Point] | None:
        """A free way home or, failing that, off another's home."""
        if self.is_free(way := self._through(place, target, home)):
            return way
        spots = list(self._spots(place))
        taken = [claim.way for claim in self._others]
        if self.is_free([place, target]) and self._clear_of(home, taken):
            ways = [self._through(place, target, spot, home) for spot in spots]
            if free := list(filter(self.is_free, ways)):
                return min(free, key=lambda way: _line(way).length)
        homes = [[c.home] for c in self._others if c.home and c.stage == "waiting"]
        if self._clear_of(place, homes):
            return None
        aside = (spot for spot in spots if self._clear_of(spot, homes))
        ways_aside = (self._through(place, target, spot) for spot in aside)
        return next(filter(self.is_free, ways_aside), None)

    def _spots(self, place: Point) -> Iterator[Point]:
        """Places to fly round by, on rings about this vehicle and the two nearest others."""
        nearest = sorted(
            (claim.way[0] for claim in self._others), key=lambda p: math.dist(p, place)
        )
        for centre in place, *nearest[:2]:
            for eighth in range(8):
                spot = complex(*centre) + cmath.rect(2 * self._gap, eighth * math.pi / 4)
                if self._bounds.airspace.contains([spot.real, spot.imag])[0]:
                    yield spot.real, spot.imag

    def _through(self, place: Point, target: Point, *stops: Point) -> list[Point]:
        way = [place, target]
        for stop in stops:
            route = self._bounds.airspace.route(way[-1], stop)
            way += [(x, y) for x, y in route[1:].tolist()]
        return way

    def _clear_of(self, place: Point, ways: Sequence[Sequence[Point]]) -> bool:
        return all(shapely.Point(place).distance(_line(way)) >= self._gap for way in ways)

    def _apart(self, way: Sequence[Point], ways: Sequence[Sequence[Point]]) -> bool:
        """A vehicle that is too close on its first leg already may only keep that distance."""
        start, whole = _line(way[:2]), _line(way)
        return all(
            whole.distance(other) >= min(self._gap, start.distance(other) - 0.01)
            for other in map(_line, ways)
        )


def _line(places: Sequence[Point]) -> Any:
    return shapely.linestrings([places[0], *places])
