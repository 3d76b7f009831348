"""Fly the route that best tells possible sources apart, where readings follow the model.

In real air, `seek` flies in its place.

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
from steering.planning.policies.base import Belief, Drone, Policy, Setting, Situation
from steering.planning.policies.routes import Outlook, Routes, best_targets, outlook, reachable

# These bound the time that a plan takes.
_SAMPLES = 7  # of the coming ticks, at which a route is scored
_TARGETS = 2  # far places that each drone weighs beside its straight runs
_AT_ONCE = 4  # drones that choose at a tick
_A_SECOND = 20  # or in a second, if that is more
_SPARSER = 1.8  # the spacing of far targets, over that of the candidates
_ASTRAY = 0.3  # of a tick's flight: farther from its expected place, a drone gets new routes
# These are judgements.
_STEADINESS = 0.3  # the share that a route gains by going straight on, so that it does not dither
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
        self._preview = setting.plumes
        grid = setting.mesh.grid(_SPARSER * setting.spacing)
        flyable = grid[setting.airspace.contains(grid)]
        self._targets = flyable if len(flyable) else grid
        self._at_once = max(_AT_ONCE, round(_A_SECOND * setting.tick))
        self._last: Situation
        self._expected: list[tuple[Drone, Array]] = []  # at the next tick, with its pair weights
        self._laid_out: dict[str, Routes] = {}
        self._signals_at_targets: Array | None = None  # at this tick
        self._chosen: dict[str, _Choice] = {}  # the oldest first

    def warm_up(self, beliefs: Sequence[Belief]) -> None:
        first, last = self._targets[[0, -1]]
        reachable(self.setting, Drone("", first, 0 * first, 1.0), np.ones(1), last[None])

    def look_ahead(self) -> None:
        """Lay out each drone's routes from where it should be at the next tick."""
        if self._expected:
            later = replace(self._last, time=self._last.time + self.setting.tick)
            ahead = outlook(self.setting, later, _SAMPLES)
            signals = self._at_targets(later, ahead)
            self._laid_out = {
                drone.name: self._lay_out(drone, ahead, _worth(signals, pair_weights))
                for drone, pair_weights in self._expected
            }

    def plan(self, situation: Situation) -> list[Array]:
        self._last = situation
        self._expected = []
        self._signals_at_targets = None
        if not len(situation.hypotheses):
            return [drone.place for drone in situation.drones]
        ahead = outlook(self.setting, situation, _SAMPLES)
        pair_weights = self._pair_weights(situation.hypotheses)
        drones = {drone.name: drone for drone in situation.drones}
        queue = [name for name in drones if name not in self._chosen]
        queue += [name for name in self._chosen if name in drones]
        contrasts = self._contrasts_of(queue[self._at_once :], situation, ahead)
        for name in queue[: self._at_once]:
            self._chosen.pop(name, None)
            self._chosen[name], contrasts = self._choose(
                drones[name], situation, ahead, pair_weights, contrasts
            )
        if len(drones) > self._at_once:  # other drones choose next
            self._expected = []
        return [self._rest_of_the_course(drone) for drone in situation.drones]

    def _contrasts_of(self, names: list[str], situation: Situation, ahead: Outlook) -> Array:
        """Return d² for each pair, along the routes that these drones have chosen earlier."""
        count = len(situation.hypotheses)
        routes = [self._chosen[name].places for name in names if name in self._chosen]
        if not routes:
            return np.zeros((count, count), np.float32)
        shares = np.linspace(0, 1, len(ahead.delays))
        places = np.array([each[np.round(shares * (len(each) - 1)).astype(int)] for each in routes])
        signals = self._signals(situation, places, situation.time + ahead.delays)
        signals *= np.sqrt(ahead.weights).astype(np.float32)
        return _squared_distances(signals.reshape(1, count, -1))[0]

    def _choose(
        self, drone: Drone, situation: Situation, ahead: Outlook, pair_weights: Array, so_far: Array
    ) -> tuple[_Choice, Array]:
        """Return the best route, given the d² of other drones `so_far`, and d² with that route."""
        unresolved = pair_weights / (1 + so_far / _CONTRAST)
        routes = self._routes(drone, situation, ahead, unresolved)
        contrasts = so_far + _squared_distances(self._along(situation, drone, routes, ahead))
        confused = (_CONTRAST / (contrasts + _CONTRAST)).reshape(len(contrasts), -1)
        gains = unresolved.sum() - confused @ pair_weights.ravel()
        onward = _onward(drone, routes.places[:, 0], self.setting.tick)
        best = (gains * (1 + _STEADINESS * onward)).argmax()
        course = routes.ways[best] if best else drone.place[None]  # the first route is to hold
        self._expected.append((replace(drone, place=routes.places[best, 0]), unresolved))
        return _Choice(course, routes.places[best]), contrasts[best]

    def _rest_of_the_course(self, drone: Drone) -> Array:
        """Return the drone's course without the corners that it has passed."""
        if drone.name not in self._chosen:
            return drone.place
        choice = self._chosen[drone.name]
        course = choice.course
        while len(course) > 1 and (course[1] - course[0]) @ (drone.place - course[0]) > 0:
            if not self.setting.airspace.clear(drone.place, course[1])[0]:
                break
            course = course[1:]
        self._chosen[drone.name] = choice._replace(course=course)
        return course

    def _routes(
        self, drone: Drone, situation: Situation, ahead: Outlook, pair_weights: Array
    ) -> Routes:
        """Return those laid out beforehand, unless the drone is not where they begin."""
        routes = self._laid_out.pop(drone.name, None)
        if routes and routes.places.shape[1] == len(ahead.delays):
            miss = np.hypot(*(routes.targets[0] - drone.place))
            if miss < _ASTRAY * drone.speed * self.setting.tick:
                return routes
        if self._signals_at_targets is None:
            self._signals_at_targets = self._at_targets(situation, ahead)
        return self._lay_out(drone, ahead, _worth(self._signals_at_targets, pair_weights))

    def _at_targets(self, situation: Situation, ahead: Outlook) -> Array:
        return self._signals(situation, self._targets, situation.time + ahead.delays[-1] / 2)

    def _lay_out(self, drone: Drone, ahead: Outlook, worth: Array) -> Routes:
        reach = drone.speed * ahead.delays[-1]
        targets = best_targets(drone, self._targets, worth, reach, _TARGETS)
        return reachable(self.setting, drone, ahead.delays, self._targets[targets])

    def _pair_weights(self, sample: Array) -> Array:
        """Return what it is worth to tell each pair of possible sources apart."""
        places = sample["x"] + 1j * sample["y"]
        are_rivals = sample["group"][:, None] == sample["group"]
        weights = np.sqrt(sample["weight"] / are_rivals.sum(axis=1))
        gaps = np.log1p(np.abs(places[:, None] - places) / self.setting.spacing)
        return (are_rivals * gaps * np.outer(weights, weights)).astype(np.float32)

    def _along(self, situation: Situation, drone: Drone, routes: Routes, ahead: Outlook) -> Array:
        """Return weighted signals: route × possible source × outlook, and last its target's.

        What waits at a far target counts too, but less with distance.
        """
        places = np.concatenate([routes.places, routes.targets[:, None]], axis=1)
        times = situation.time + np.append(ahead.delays, ahead.delays[-1] / 2)
        distances = np.hypot(*(routes.targets[-_TARGETS:] - drone.place).T)
        weights = np.zeros(places.shape[:2], np.float32)
        weights[:, :-1] = np.sqrt(ahead.weights)
        weights[-_TARGETS:, -1] = np.minimum(drone.speed * ahead.delays[-1] / (distances + 1), 1)
        signals = self._signals(situation, places, times) * weights
        return np.ascontiguousarray(signals.swapaxes(0, 1))

    def _signals(self, situation: Situation, places: Array, times: Array | float) -> Array:
        """Return predicted readings (possible source × place), scaled so that their error is 1.

        For an error of √(noise² + (r c)²), that scale is asinh(r c / noise) / r.
        """
        sample = situation.hypotheses
        noise, relative, _ = situation.errors
        relative = max(relative, _LEAST_RELATIVE_ERROR)
        values = self._preview(sample, places, times, situation.wind)
        values.T[...] *= sample["amount"] * np.float32(relative / noise)
        return np.log(values + np.sqrt(values**2 + 1)) / np.float32(relative)  # faster than asinh


def _onward(drone: Drone, next_places: Array, tick: float) -> Array:
    """Return 1 for going straight on at full speed, and -1 for turning back."""
    return (next_places - drone.place) @ drone.velocity / (drone.speed**2 * tick)


def _worth(signals: Array, pair_weights: Array) -> Array:
    """Return Σ weight · (√sᵢ - √sⱼ)² at each place. The root tempers signals beyond doubt."""
    roots = np.sqrt(signals)
    laplacian = np.diag(pair_weights.sum(axis=1)) - pair_weights
    return (laplacian @ roots * roots).sum(axis=0)


def _squared_distances(signals: Array) -> Array:
    """Return route × source × source, for route × source × reading."""
    squares = (signals**2).sum(axis=-1)
    distances = signals @ np.ascontiguousarray(-2 * signals.mT)
    distances += squares[:, :, None]
    distances += squares[:, None, :]
    return distances
