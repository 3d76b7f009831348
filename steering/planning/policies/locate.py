"""Fly the route that best tells possible sources apart.

The estimate carries a sample of possible sources, also before any detection. Along a route, two of
them predict readings that differ by d noise stds, and are told apart to the degree d² / (d² + c).
A route scores the sum of that over all pairs of rivals, with distant pairs counting for more.
Of a large fleet, a few drones choose anew at each tick, and the others fly on.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.dispersion.previews import zoom
from steering.planning.policies.base import Belief, Drone, Policy, Setting, Situation
from steering.planning.policies.heights import Floors, with_height
from steering.planning.policies.routes import Outlook, Routes, best_targets, outlook, reachable
from steering.planning.policies.visits import Visits

# The numbers in this file are judgements.
_SAMPLES = 7  # of the coming ticks, at which a route is scored
_TARGETS = 2  # far places that each drone weighs beside its straight runs
_AT_ONCE, _A_SECOND = 4, 20  # drones that choose at a tick or, if that is more, in a second
_SPARSER = 1.8  # the spacing of far targets, over that of the candidates
_STEADINESS, _STEADINESS_IN_GUSTS = 0.3, 0.5  # the share that a route gains by going straight on
_ASTRAY = 0.3  # of a tick's flight: farther from its expected place, a drone gets new routes
_CONTRAST = 16.0  # c: the d² at which a pair is half told apart
_LEAST_RELATIVE_ERROR = 0.1  # previews are rough, so large readings are not taken at face value


class _Choice(NamedTuple):
    course: Array
    places: Array  # at the times of the outlook


class Locate(Policy):
    uses_plumes = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        assert setting.plumes
        self._preview, sparse = setting.plumes, setting.mesh.grid(_SPARSER * setting.spacing)
        flyable = sparse[setting.airspace.contains(sparse)]
        self._targets = self._grid = flyable if len(flyable) else sparse
        self._zoom, self._at_once = 1.0, max(_AT_ONCE, round(_A_SECOND * setting.tick))
        self._floors = Floors(setting)
        self._visits = Visits(setting)
        self._last: Situation
        self._expected: list[tuple[Drone, Array]] = []  # at the next tick, with its pair weights
        self._laid_out: dict[str, Routes] = {}
        self._targeted: tuple[Situation | None, Array] = None, np.zeros(0)  # the signals at targets
        self._chosen: dict[str, _Choice] = {}  # the oldest first

    def warm_up(self, beliefs: Sequence[Belief]) -> None:
        first, last = self._targets[[0, -1]]
        reachable(self.setting, Drone("", first, 0 * first, 1.0), np.ones(1), last[None])

    def look_ahead(self) -> None:
        """Lay out each drone's routes from where it should be at the next tick."""
        if self._expected:
            later = replace(self._last, time=self._last.time + self.setting.tick)
            ahead = outlook(self.setting, later, _SAMPLES, self._zoom)
            signals = self._at_targets(later, ahead)
            self._laid_out = {
                drone.name: self._lay_out(drone, ahead, _worth(signals, pair_weights))
                for drone, pair_weights in self._expected
            }

    def plan(self, situation: Situation) -> list[Array]:
        self._last, self._expected = situation, []
        if not len(situation.hypotheses):
            return [drone.place for drone in situation.drones]
        self._visits.note(situation)
        self._close_in(situation)
        ahead = outlook(self.setting, situation, _SAMPLES, self._zoom)
        pair_weights = self._pair_weights(situation.hypotheses)
        drones = {drone.name: drone for drone in situation.drones}
        queue = [name for name in drones if name not in self._chosen]
        queue += [name for name in self._chosen if name in drones]
        apart = self._of_the_others(situation, ahead, queue[self._at_once :])  # d² by those so far
        for drone in (drones[name] for name in queue[: self._at_once]):
            self._chosen.pop(drone.name, None)
            self._chosen[drone.name], apart = self._choose(
                drone, situation, ahead, pair_weights, apart
            )
        if len(drones) > self._at_once:  # other drones choose next
            self._expected = []
        return [self._rest_of_the_course(drone) for drone in situation.drones]

    def _close_in(self, situation: Situation) -> None:
        """The grid of a large site is too coarse near a source, so the rivals are targets too."""
        sample = situation.hypotheses
        self._zoom = zoom(sample, self.setting.mesh.width) if situation.gusty else 1.0
        self._targets = self._grid
        if self._zoom < 1:
            rivals = np.column_stack([sample["x"], sample["y"]])[sample["group"] >= 0]
            self._targets = np.vstack([self._grid, rivals[self.setting.airspace.contains(rivals)]])

    def _of_the_others(self, situation: Situation, ahead: Outlook, names: list[str]) -> Array:
        count = len(situation.hypotheses)
        if not (known := [self._chosen[name].places for name in names if name in self._chosen]):
            return np.zeros((count, count), np.float32)
        spread = np.linspace(0, 1, len(ahead.delays))
        places = np.array([each[np.round(spread * (len(each) - 1)).astype(int)] for each in known])
        level = self._floors.levels(situation.drones[0], situation)[0]
        seen = self._signals(
            situation, self._floors.under(places, level), situation.time + ahead.delays
        )
        seen *= np.sqrt(ahead.weights).astype(np.float32) * self._visits.novelty(places)
        return _squared_distances(seen.reshape(1, count, -1))[0]

    def _choose(
        self, drone: Drone, situation: Situation, ahead: Outlook, pair_weights: Array, apart: Array
    ) -> tuple[_Choice, Array]:
        left = pair_weights / (1 + apart / _CONTRAST)
        routes = self._routes(drone, situation, ahead, left)
        levels = self._floors.levels(drone, situation)
        seen = [self._along(situation, drone, routes, ahead, level) for level in levels]
        contrasts = apart + _squared_distances(np.concatenate(seen))
        confused = (_CONTRAST / (contrasts + _CONTRAST)).reshape(len(contrasts), -1)
        gains = (left.sum() - confused @ pair_weights.ravel()).reshape(len(levels), -1)
        if situation.gusty:  # the same gust would be read again
            gains[:, 0] = -1
        # A little more for keeping on, or the luck of each sample would make it dither.
        onward = _onward(drone, routes.places[:, 0], self.setting.tick)
        steadiness = _STEADINESS_IN_GUSTS if situation.gusty else _STEADINESS
        choice = (gains * (1 + steadiness * onward)).argmax()
        level, best = divmod(choice, gains.shape[1])
        course = with_height(routes.ways[best] if best else drone.place[None], levels[level])
        self._expected.append((replace(drone, place=routes.places[best, 0]), left))
        return _Choice(course, routes.places[best]), contrasts[choice]

    def _rest_of_the_course(self, drone: Drone) -> Array:
        """Without the corners that it has passed."""
        if not (choice := self._chosen.get(drone.name)):
            return drone.place
        course = choice.course
        while len(course) > 1 and (course[1] - course[0])[:2] @ (drone.place - course[0, :2]) > 0:
            if not self.setting.airspace.clear(drone.place, course[1, :2])[0]:
                break
            course = course[1:]
        self._chosen[drone.name] = choice._replace(course=course)
        return course

    def _routes(
        self, drone: Drone, situation: Situation, ahead: Outlook, pair_weights: Array
    ) -> Routes:
        """Those laid out beforehand, unless the drone is not where they begin."""
        routes = self._laid_out.pop(drone.name, None)
        fitting = routes and routes.places.shape[1] == len(ahead.delays)
        near = _ASTRAY * drone.speed * self.setting.tick
        if routes and fitting and np.hypot(*(routes.targets[0] - drone.place)) < near:
            return routes
        if self._targeted[0] is not situation:
            self._targeted = situation, self._at_targets(situation, ahead)
        return self._lay_out(drone, ahead, _worth(self._targeted[1], pair_weights))

    def _at_targets(self, situation: Situation, ahead: Outlook) -> Array:
        places = self._floors.under(
            self._targets, self._floors.levels(situation.drones[0], situation)[-1]
        )
        signals = self._signals(situation, places, situation.time + ahead.delays[-1] / 2)
        return signals * self._visits.novelty(self._targets)

    def _lay_out(self, drone: Drone, ahead: Outlook, worth: Array) -> Routes:
        targets = best_targets(
            drone, self._targets, worth, drone.speed * ahead.delays[-1], _TARGETS
        )
        return reachable(self.setting, drone, ahead.delays, self._targets[targets])

    def _pair_weights(self, sample: Array) -> Array:
        """What telling each pair apart is worth."""
        places = sample["x"] + 1j * sample["y"]
        rivals = sample["group"][:, None] == sample["group"]
        weights = np.sqrt(sample["weight"] / rivals.sum(axis=1))
        gaps = np.log1p(np.abs(places[:, None] - places) / (self._zoom * self.setting.spacing))
        return (rivals * gaps * np.outer(weights, weights)).astype(np.float32)

    def _along(
        self,
        situation: Situation,
        drone: Drone,
        routes: Routes,
        ahead: Outlook,
        level: float | None,
    ) -> Array:
        """Weighted signals: route × possible source × outlook, and last those at its target.

        What waits at a far target counts too, but less with distance.
        """
        places = np.concatenate([routes.places, routes.targets[:, None]], axis=1)
        times = situation.time + np.append(ahead.delays, ahead.delays[-1] / 2)
        weights = np.zeros(places.shape[:2], np.float32)
        distances = np.hypot(*(routes.targets[-_TARGETS:] - drone.place).T)
        weights[:, :-1] = np.sqrt(ahead.weights)
        weights[-_TARGETS:, -1] = np.minimum(drone.speed * ahead.delays[-1] / (distances + 1), 1)
        signals = self._signals(
            situation, self._floors.under(places, level, drone, times - situation.time), times
        )
        return np.ascontiguousarray(
            (signals * (weights * self._visits.novelty(places))).swapaxes(0, 1)
        )

    def _signals(self, situation: Situation, places: Array, times: Array | float) -> Array:
        """Predicted readings (possible source × place), scaled so that their error is always 1."""
        sample, (noise, relative, _) = situation.hypotheses, situation.errors
        values = self._preview(sample, places, times, situation.wind)
        relative = max(relative, _LEAST_RELATIVE_ERROR)
        values.T[...] *= sample["amount"] * np.float32(relative / noise)
        return np.log(values + np.sqrt(values**2 + 1)) / np.float32(relative)  # asinh, but faster


def _onward(drone: Drone, next_places: Array, tick: float) -> Array:
    """1 for going straight on at full speed, and -1 for turning back."""
    return (next_places - drone.place) @ drone.velocity / (drone.speed**2 * tick)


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
