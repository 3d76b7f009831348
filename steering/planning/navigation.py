"""From the course that a policy wants to a route that is safe to fly."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array
from steering.records import Point
from steering.site.airspace import Airspace
from steering.site.sky import Envelope, Sky


def lead_all(navigators: Sequence["Navigator"], places: Array, courses: list[Array]) -> list[Array]:
    """Do `lead` for a fleet. The straight courses, which most are, are checked at once."""
    if len(navigators) == 1:
        return [navigators[0].lead(places[0], courses[0])]
    straight = np.stack([places, [course[0, :2] for course in courses]], axis=1)
    shared = navigators[0].lowest
    clear = shared.clear(straight[:, 0], straight[:, 1]).tolist()
    return [
        leg if free and len(course) == 1 and own.lowest is shared else own.lead(leg[0], course)
        for own, leg, course, free in zip(navigators, straight, courses, clear, strict=True)
    ]


class Navigator:
    """Leads one drone. `airspace` is free at its highest altitude, and `lowest` at its lowest."""

    def __init__(
        self, airspace: Airspace, sky: Sky | None, envelope: tuple[float, float, float]
    ) -> None:
        """A site has a `sky` if it has heights. `envelope` holds the fields of an `Envelope`."""
        self._sky = sky
        self.envelope = Envelope(*envelope)
        self.airspace = airspace
        self.lowest = airspace
        if self._sky:
            self.airspace = self._sky.at(self.envelope.high).prepare()
            self.lowest = self._sky.at(self.envelope.low).prepare()

    def lead(self, place: Array, course: Array) -> Array:
        """Return the corners, in the plane, through the places of a course and round obstacles."""
        corners = np.vstack([place, np.atleast_2d(course)[:, :2]])
        if self.lowest.clear(corners[:-1], corners[1:]).all():
            return corners
        route = corners[:1]
        for corner in corners[1:]:
            if self._sky:
                way = self._sky.way(route[-1], corner, self.envelope)
            else:
                way = self.airspace.route(route[-1], corner)
            route = np.vstack([route, way[1:]])
        return route

    def lift(self, route: ArrayLike, height: float | None, wanted: float | None = None) -> Array:
        """Return the route with its heights, if the site has any: as `wanted`, or else low."""
        route = np.asarray(route, dtype=float)
        if not self._sky:
            return route
        low = self.envelope.low
        start = low if height is None else height
        return self._sky.lift(route, start, wanted or low, self.envelope)

    def start_height(self, place: ArrayLike) -> float | None:
        return float(np.clip(self._sky.floor(place)[0], *self.envelope[:2])) if self._sky else None

    def is_clear(self, start: Point, end: Point, height: float | None) -> bool:
        """Whether a straight leg can be flown at a height."""
        airspace = self._sky.at(height) if self._sky and height else self.airspace
        return airspace.is_clear(start, end)
