"""Keeping drones apart. Each reserves the stretch that it may fly before the plan after next."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.site.airspace import Airspace
from steering.site.polyline import lengths, shortened

_POINTS = 24  # that stand for a stretch. A judgement: half their spacing is added as a margin.
_SHARES = np.linspace(0, 1, _POINTS)
_DETOURS = np.exp(-1j * np.radians([40, 80, -40, -80, 120, -120]))  # turns, to the right first


class Stretch(NamedTuple):
    route: Array
    reach: float  # the length of the stretch
    overrun: float  # how far inertia may carry it from that stretch


def keep_apart(flights: Sequence[Stretch], separation: float, airspace: Airspace) -> list[Array]:
    """Return routes cut short or turned aside, so that no two come within `separation`.

    Earlier flights have the right of way. Drones that are already too close may only move apart.
    """
    # Places are x + iy.
    reserved = np.array([[complex(*flight.route[0])] * _POINTS for flight in flights])
    margins = np.array([f.overrun + f.reach / (2 * _POINTS - 2) for f in flights])
    held = np.tile(np.arange(_POINTS) == 0, (len(flights), 1))  # until its turn, just its place
    routes = []
    for index, (route, reach, _) in enumerate(flights):
        distances = np.abs(reserved - reserved[index, 0])
        held[index] = False
        # No point may be closed in on, past the separation.
        needed = np.minimum((separation + margins + margins[index])[:, None], distances - 1e-9)
        near = held & (distances < reach + needed)
        route, reserved[index] = _clear_of(
            shortened(route, reach), reach, airspace, reserved[near], needed[near]
        )
        held[index] = True
        routes.append(route)
    return routes


def _clear_of(
    wanted: Array, reach: float, airspace: Airspace, others: Array, needed: Array
) -> tuple[Array, Array]:
    """Return the route as far as it is free, or a detour; and the points that stand for it."""
    flown = lengths(wanted)
    points = np.interp(_SHARES * flown[-1], flown, wanted @ [1, 1j])
    share = _free_share(points[None], others, needed)[0]
    if share == 1:
        return wanted, points
    if share * flown[-1] < min(flown[-1], reach / 2) / 2:  # it would hardly move
        legs = (points[-1] - points[0]) * _DETOURS / 2
        legs *= _free_share(points[0] + np.outer(legs, _SHARES), others, needed)
        for leg in legs[np.abs(legs) > flown[-1] / 4].tolist():
            route = wanted[0] + np.array([[0, 0], [leg.real, leg.imag]])
            if airspace.clear(*route)[0]:
                return route, points[0] + leg * _SHARES
    free = np.interp(share * _SHARES * flown[-1], flown, wanted @ [1, 1j])
    return shortened(wanted, share * flown[-1]), free


def _free_share(points: Array, others: Array, needed: Array) -> Array:
    """Return the share of each row of points that lies before the first too near another's."""
    bad = (np.abs(points[:, :, None] - others) < needed).any(axis=2)
    return np.where(bad.any(axis=1), _SHARES[bad.argmax(axis=1) - 1], 1.0)
