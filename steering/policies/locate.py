"""Fly the route that best tells possible sources apart.

The estimate carries a sample of possible sources, also before any detection. Along a route, two of
them predict readings that differ by d noise stds, and are told apart to the degree d² / (d² + c).
A route scores the sum of that over all pairs of rivals, with distant pairs counting for more.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from steering._types import Array
from steering.policies.base import Belief, Drone, Policy, Setting, Situation
from steering.policies.routes import Outlook, Routes, best_targets, outlook, reachable

_SAMPLES = 7
_TARGETS = 2
_SPARSER = 1.8  # the spacing of far targets, over that of the candidates
_STEADINESS = 0.3
_ASTRAY = 0.3  # of a tick's flight
_CONTRAST = 16.0  # c: the d² at which a pair is half told apart
_LEAST_RELATIVE_ERROR = 0.1  # the table is rough, so large readings are not taken at face value


class Locate(Policy):
    uses_plumes = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._table = setting.plumes[0][0]  # every member's has the same places
        sparse = np.unique(self._table.nearest(setting.mesh.grid(_SPARSER * setting.spacing)))
        flyable = sparse[setting.airspace.contains(self._table.places[sparse])]
        self._targets = flyable if len(flyable) else sparse
        self._last: Situation
        self._expected: list[tuple[Drone, Array]] = []  # at the next tick, with its pair weights
        self._laid_out: dict[str, Routes] = {}

    def warm_up(self, beliefs: Sequence[Belief]) -> None:
        for table, _ in self.setting.plumes:
            table.page_in()
        first, last = self._table.places[self._targets[[0, -1]]]
        reachable(self.setting, Drone("", first, 0 * first, 1.0), np.ones(1), last[None])

    def look_ahead(self) -> None:
        """Lay out each drone's routes from where it should be at the next tick."""
        time, sample = self._last.time + self.setting.tick, self._last.hypotheses
        ahead = outlook(self.setting, replace(self._last, time=time), _SAMPLES)
        signals = self._signals(sample, self._targets, time + ahead.delays[-1] / 2)
        self._laid_out = {
            drone.name: self._lay_out(drone, ahead, _worth(signals, pair_weights))
            for drone, pair_weights in self._expected
        }

    def plan(self, situation: Situation) -> list[Array]:
        ahead, sample = outlook(self.setting, situation, _SAMPLES), situation.hypotheses
        pair_weights = self._pair_weights(sample)
        apart, courses = (
            np.zeros(pair_weights.shape, np.float32),
            [],
        )  # d² by the drones planned so far
        self._last, self._expected = situation, []
        for drone in situation.drones:
            left = pair_weights / (1 + apart / _CONTRAST)
            routes = self._routes(drone, situation, ahead, left)
            contrasts = apart + _squared_distances(self._along(situation, drone, routes, ahead))
            confused = (_CONTRAST / (contrasts + _CONTRAST)).reshape(len(contrasts), -1)
            gains = left.sum() - confused @ pair_weights.ravel()
            best = (gains * _steadiness(drone, routes.places[:, 0], self.setting.tick)).argmax()
            apart = contrasts[best]
            courses.append(routes.ways[best] if best else drone.place)
            self._expected.append((replace(drone, place=routes.places[best, 0]), left))
        return courses

    def _routes(
        self, drone: Drone, situation: Situation, ahead: Outlook, pair_weights: Array
    ) -> Routes:
        """Those laid out beforehand, unless the drone is not where they begin."""
        routes = self._laid_out.pop(drone.name, None)
        fitting = routes and routes.places.shape[1] == len(ahead.delays)
        near = _ASTRAY * drone.speed * self.setting.tick
        if routes and fitting and np.hypot(*(routes.targets[0] - drone.place)) < near:
            return routes
        midway = situation.time + ahead.delays[-1] / 2
        signals = self._signals(situation.hypotheses, self._targets, midway)
        return self._lay_out(drone, ahead, _worth(signals, pair_weights))

    def _lay_out(self, drone: Drone, ahead: Outlook, worth: Array) -> Routes:
        places, reach = self._table.places[self._targets], drone.speed * ahead.delays[-1]
        targets = best_targets(drone, places, worth, reach, _TARGETS)
        return reachable(self.setting, drone, ahead.delays, places[targets])

    def _pair_weights(self, sample: Array) -> Array:
        """What telling each pair apart is worth."""
        places = sample["x"] + 1j * sample["y"]
        rivals = sample["group"][:, None] == sample["group"]
        weights = np.sqrt(sample["weight"] / rivals.sum(axis=1))
        gaps = np.log1p(np.abs(places[:, None] - places) / self.setting.spacing)
        return (rivals * gaps * np.outer(weights, weights)).astype(np.float32)

    def _along(self, situation: Situation, drone: Drone, routes: Routes, ahead: Outlook) -> Array:
        """Weighted signals: route × possible source × outlook, and last those at its target.

        What waits at a far target counts too, but less with distance.
        """
        places = np.concatenate([routes.places, routes.targets[:, None]], axis=1)
        times = situation.time + np.append(ahead.delays, ahead.delays[-1] / 2)
        weights = np.zeros(places.shape[:2], np.float32)
        distances = np.hypot(*(routes.targets[-_TARGETS:] - drone.place).T)
        weights[:, :-1] = np.sqrt(ahead.weights)
        weights[-_TARGETS:, -1] = np.minimum(drone.speed * ahead.delays[-1] / (distances + 1), 1)
        signals = self._signals(situation.hypotheses, self._table.nearest(places), times)
        return np.ascontiguousarray((signals * weights).swapaxes(0, 1))

    def _signals(self, sample: Array, places: Array, times: Array | float) -> Array:
        """Predicted readings (possible source × place), scaled so that the noise is always 1."""
        sources = self._table.nearest(np.column_stack([sample["x"], sample["y"]]))
        values = np.empty((len(sample), *places.shape), np.float32)
        for member in np.unique(sample["member"]):
            (table, delay), own = self.setting.plumes[int(member)], sample["member"] == member
            values[own] = table.lookup(sources[own], places, times - delay)
        relative = np.float32(max(self.setting.noise.relative, _LEAST_RELATIVE_ERROR))
        values.T[...] *= sample["amount"] * (relative / np.float32(self.setting.noise.std))
        return np.log(values + np.sqrt(values**2 + 1)) / relative  # asinh, several times faster


def _steadiness(drone: Drone, next_places: Array, tick: float) -> Array:
    """A little more for keeping on, or the luck of each sample would make the drone dither."""
    onward = (next_places - drone.place) @ drone.velocity / (drone.speed**2 * tick)
    return 1 + _STEADINESS * onward


def _worth(signals: Array, pair_weights: Array) -> Array:
    """For each place, Σ weight · (sᵢ - sⱼ)² of signals s capped where they are beyond doubt."""
    capped = np.sqrt(signals)
    return ((np.diag(pair_weights.sum(axis=1)) - pair_weights) @ capped * capped).sum(axis=0)


def _squared_distances(seen: Array) -> Array:
    squares = (seen**2).sum(axis=-1)
    distances = seen @ np.ascontiguousarray(-2 * seen.mT)
    distances += squares[:, :, None]
    distances += squares[:, None, :]
    return distances
