"""Keeping drones apart. Each reserves the stretch that it may fly before the plan after next."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.site.airspace import Airspace
from steering.site.polyline import along, lengths, shortened

_POINTS = 24  # that stand for a stretch
_DETOURS = np.exp(-1j * np.radians([40, 80, -40, -80, 120, -120]))  # to the right first


class Stretch(NamedTuple):
    route: Array
    reach: float  # the length of the stretch
    overrun: float  # how far inertia may carry it from that stretch


def keep_apart(flights: Sequence[Stretch], separation: float, airspace: Airspace) -> list[Array]:
    """Routes cut short or turned aside, so that no two come within `separation`.

    Earlier flights have the right of way. Drones that are already too close may only move apart.
    """
    reserved = np.array([np.repeat(flight.route[:1], _POINTS, axis=0) for flight in flights])
    margins = np.array([f.overrun + f.reach / (2 * _POINTS - 2) for f in flights])
    routes = []
    for index, (route, reach, _) in enumerate(flights):
        needed = separation + margins + margins[index]
        near = np.hypot(*(reserved - route[0]).T).min(axis=0) < reach + needed
        near[index] = False
        others = reserved[near].reshape(-1, 2), np.repeat(needed[near], _POINTS)
        wanted = shortened(route, reach)
        route = _allowed(wanted, *others)
        if lengths(route)[-1] < min(lengths(wanted)[-1], reach / 2) / 2:
            route = _detour(wanted, route, airspace, *others)
        reserved[index] = _points(route)
        routes.append(route)
    return routes


def _allowed(route: Array, others: Array, needed: Array) -> Array:
    """The part of a route before it first closes in on a reserved point."""
    gaps = np.linalg.norm(_points(route)[:, None] - others, axis=-1)
    bad = (gaps < np.minimum(needed, gaps[0] - 1e-9)).any(axis=1)
    if not bad.any():
        return route
    return shortened(route, lengths(route)[-1] * (bad.argmax() - 1) / (_POINTS - 1))


def _detour(
    wanted: Array, blocked: Array, airspace: Airspace, others: Array, needed: Array
) -> Array:
    start, length = wanted[0], lengths(wanted)[-1]
    turned = complex(*(wanted[-1] - start)) * _DETOURS / 2
    ends = start + np.column_stack([turned.real, turned.imag])
    for end in ends[airspace.clear(start, ends)]:
        route = _allowed(np.array([start, end]), others, needed)
        if lengths(route)[-1] > length / 4:
            return route
    return blocked


def _points(route: Array) -> Array:
    return along(route, np.linspace(0, lengths(route)[-1], _POINTS))
