"""The routes that a drone can fly next, for policies that score whole routes."""

from functools import lru_cache
from statistics import fmean
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.planning.policies.base import Drone, Setting, Situation
from steering.site.polyline import along

_HEADINGS = np.exp(2j * np.pi * np.arange(16) / 16)
# These are judgements.
_RANGE = 0.28  # how far to look ahead, in widths of the site
_RANGE_IN_GUSTS = 0.7  # and where one reading tells less
_DENSER = 1.3  # the power by which the ticks that are tried lie denser early than late
_DISCOUNT = 0.5  # what a reading at the horizon is worth beside one now


class Outlook(NamedTuple):
    """A few of the coming ticks, each standing for those since the one before."""

    delays: Array  # seconds from now
    weights: Array  # readings, discounted so that what can be learned now is not put off


class Routes(NamedTuple):
    places: Array  # route × outlook × 2
    targets: Array  # where each ends
    ways: list[Array]  # the corners on the way there


def outlook(setting: Setting, situation: Situation, samples: int) -> Outlook:
    """Return at most so many `samples` of the ticks up to the horizon."""
    speed = fmean(drone.speed for drone in situation.drones)
    share = _RANGE_IN_GUSTS if situation.gusty else _RANGE
    horizon = setting.horizon or share * setting.mesh.width / speed
    count = max(round(min(horizon, setting.end - situation.time) / setting.tick), 1)
    return _spread(count, samples, setting.tick)


@lru_cache
def _spread(count: int, samples: int, tick: float) -> Outlook:
    ticks = np.unique(np.round(1 + (count - 1) * np.linspace(0, 1, samples) ** _DENSER))
    return Outlook(ticks * tick, np.diff(ticks, prepend=0) * _DISCOUNT ** (ticks / count))


def reachable(setting: Setting, drone: Drone, delays: Array, targets: Array) -> Routes:
    """Return the routes to choose from: holding, 16 straight runs and a way to each target.

    A straight run ends at what blocks it.
    """
    distances = drone.speed * delays
    offsets = np.outer(_HEADINGS, np.concatenate([[0], distances]))
    rays = drone.place + np.stack([offsets.real, offsets.imag], axis=-1)
    clear = setting.airspace.clear(drone.place, rays[:, 1:]).reshape(len(rays), -1)
    last = np.minimum(np.arange(1, len(delays) + 1), clear.sum(axis=1, keepdims=True))
    straight = np.take_along_axis(rays, last[:, :, None], axis=1)[clear[:, 0]]
    held = np.broadcast_to(drone.place, (1, len(delays), 2))
    ways = [setting.airspace.route(drone.place, target) for target in targets]
    places = np.concatenate([held, straight, *(along(way, distances)[None] for way in ways)])
    direct = np.vstack([drone.place, straight[:, -1]])
    corners = [*direct[:, None], *(way[1:] for way in ways)]
    return Routes(places, np.vstack([direct, targets]), corners)


def best_targets(drone: Drone, places: Array, worth: Array, reach: float, count: int) -> Array:
    """Return the numbers of a few places that are worth much, near the drone and far apart."""
    score = worth / (1 + np.hypot(*(places - drone.place).T) / reach)
    chosen = []
    for _ in range(count):
        chosen.append(score.argmax())
        score = score * (np.hypot(*(places - places[chosen[-1]]).T) > reach / 2)
    return np.array(chosen)
