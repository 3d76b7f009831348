"""The policy for real air: fly the route whose readings most lower the expected loss.

Every few seconds, each drone draws some routes (`proposals`), works out the track that it would fly
along each (`tracks`), and keeps the one with the highest reward (`reward`). The same reward makes
it sweep the site across the wind, close in on a leak, measure its rate and then search on. In a
fleet, each drone is rewarded only for what the others' tracks will not find out.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import shapely

from steering._types import Array
from steering.dispersion.source_sample import NOT_FOUND, SAMPLE
from steering.inference.unseen import MARGIN
from steering.planning.policies.base import Belief, Drone, Policy, Setting, Situation
from steering.planning.search.hiding import Hiding
from steering.planning.search.losses import GoalError, Loss, PlaceAndRate
from steering.planning.search.proposals import LEGS, Proposer, Targets
from steering.planning.search.reward import Errors, Hidden, Outlook, Reward, Rivals
from steering.planning.search.terrain import Terrain
from steering.planning.search.tracks import LEVEL, Tracks, fly_routes
from steering.sensors.baselines import NOISES


@dataclass(frozen=True)
class Tuning:
    """These choose routes, and enter no answer. They were set on the tuning sites of the corpus."""

    errors: Errors = field(default_factory=Errors)
    further_leak: float = 0.3  # the chance of one more leak, before the site is searched
    near: float = 45.0  # m from a found source, within which a drone is at work on it
    enough: float = 450.0  # m flown there, after which half of its loss is taken to stay
    patience: float = 45.0  # s from now at which a gain is worth half
    loyalty: float = 1.1  # a new route must earn this many times the present one's reward
    wind_memory: float = 20.0  # s over which the measured wind is averaged
    # The rest bounds the time that a plan takes.
    interval: float = 4.0  # s between a drone's searches for a better route
    at_once: int = 2  # drones that search at one tick
    passes: int = 16  # routes that a search draws of each kind
    sweeps: int = 10
    changes: int = 14
    points: int = 28  # at which a track is valued
    rivals: int = 48  # records of each group
    hidden: int = 128  # places of the hiding grid
    visits: int = 3000  # that are remembered


_FIRST_STEP = 1.5  # s to the first point at which a track is valued. Later ones lie further apart.
_COURSE = np.arange(1, 21) * 0.5  # s: the points of a track that the drone is sent
_STRAIGHT = 0.5  # m by which that course may leave the track, so that it has few corners
_DIFFUSE = 0.6  # of the site: possible sources that fill so much of it point nowhere
_USUAL_SIGHT = 0.3  # of the site's width: how far a leak shows, if its size is not known


class _Plan(NamedTuple):
    legs: Array  # that are still to be flown
    chosen_at: float
    sent: Tracks | None = None  # the course of the last tick


class Seek(Policy):
    """Finds every leak, and its place, height and rate."""

    uses_plumes = True
    tuning = Tuning()

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        assert setting.plumes
        self._preview = setting.plumes
        self._loss = self.loss()
        self._random = np.random.default_rng(setting.seed)
        self._terrains: dict[object, Terrain] = {}
        self._plans: dict[str, _Plan] = {}
        self._visits: deque[tuple[float, ...]] = deque(maxlen=self.tuning.visits)
        self._hiding = Hiding(setting.mesh, self._preview, setting.leak_amount or 0.0)
        self._wind = 0j
        self._observed_at = -np.inf

    def loss(self) -> Loss:
        return PlaceAndRate()

    def warm_up(self, beliefs: Sequence[Belief]) -> None:
        """Make the terrains and load the kernels, by a plan of another instance."""
        setting = self.setting
        trial = type(self)(setting)
        trial._terrains = self._terrains
        sample = np.ones(2, SAMPLE)
        place = setting.airspace.nearest(np.zeros(2))
        ranges: Sequence[tuple[float, float] | None] = setting.altitudes
        for altitudes in ranges or [None]:
            height = altitudes[0] if altitudes else None
            drone = Drone(str(altitudes), place, np.zeros(2), 1.0, height, altitudes)
            trial.plan(Situation(setting.start, [drone], [], sample, np.zeros((0, 2)), 1 + 0j))

    def plan(self, situation: Situation) -> list[Array]:
        self._observe(situation)
        for drone in situation.drones:
            self._drop_flown_legs(drone)
        if due := self._due(situation):
            self._search(situation, due)
        return [self._course(drone) for drone in situation.drones]

    def _observe(self, situation: Situation) -> None:
        """Note the wind, where the drones have read, and which leaks that rules out."""
        elapsed = situation.time - self._observed_at
        if elapsed < _FIRST_STEP / 2:
            return
        self._observed_at = situation.time
        wind = situation.wind or complex(*self.setting.downwind)
        self._wind += -np.expm1(-elapsed / self.tuning.wind_memory) * (wind - self._wind)
        duration = min(elapsed, max(self.setting.tick, _FIRST_STEP))
        noise, _, background = situation.errors
        if not self.setting.leak_amount:
            self._hiding.look_for(self._usual_amount(situation))
        if situation.hypotheses["weight"].sum() > 0:
            self._hiding.take_air_of(situation.hypotheses)
        # A lagging sensor reads the air that was behind the drone.
        places = np.array(
            [(*(d.place - d.response_time * d.velocity), d.height or 0) for d in situation.drones]
        )
        excess = np.nan_to_num([drone.value - background for drone in situation.drones])
        thresholds = MARGIN * np.clip(excess, NOISES * noise, 1e30)
        self._hiding.observe(places, thresholds, situation.time, duration, self._wind)
        self._visits.extend((*place, duration) for place in places.tolist())

    def _usual_amount(self, situation: Situation) -> float:
        """Return the amount of a leak that just shows from some way downwind."""
        leak = self._hiding.leaks[:1]
        distance = _USUAL_SIGHT * self.setting.mesh.width
        place = complex(leak["x"][0], leak["y"][0]) + distance * self._downwind
        ages = distance / max(abs(self._wind), 0.1) * np.geomspace(0.5, 4, 12)
        places = np.tile([place.real, place.imag, situation.drones[0].height or 0], (len(ages), 1))
        highest = float(self._preview(leak, places, ages, self._wind).max())
        return MARGIN * NOISES * situation.errors[0] / max(highest, 1e-12)

    @property
    def _downwind(self) -> complex:
        return complex(np.exp(1j * (np.angle(self._wind) - self._hiding.leaks["veer"][0])))

    def _due(self, situation: Situation) -> list[Drone]:
        """Return the drones that search for a better route now: those that have waited longest."""

        def waited(drone: Drone) -> float:
            plan = self._plans.get(drone.name)
            return situation.time - plan.chosen_at if plan else np.inf

        interval = min(self.tuning.interval, 4 * self.setting.tick) - 1e-6
        due = [drone for drone in situation.drones if waited(drone) >= interval]
        most = max(self.tuning.at_once, len(situation.drones) // 8)
        return sorted(due, key=waited, reverse=True)[:most]

    def _search(self, situation: Situation, due: list[Drone]) -> None:
        outlook = self._outlook(situation)
        visits = np.reshape(self._visits, (-1, 4))
        groups = self._groups(situation, visits)
        hidden = self._hidden(situation, due, outlook)
        least_hit = NOISES * situation.errors[0]
        reward = Reward(
            groups, hidden, visits, self._preview, self._wind, least_hit, self.tuning.errors
        )
        names = {drone.name for drone in due}
        for drone in situation.drones:
            if drone.name in self._plans and drone.name not in names:
                track = self._fly(drone, self._plans[drone.name].legs[None], outlook.delays)
                reward.commit(track.places[0], outlook, drone.response_time)
        for drone in due:
            routes = self._routes(drone, groups, hidden, outlook)
            tracks = self._fly(drone, routes, outlook.delays).places
            gains = reward.gains(tracks, outlook, drone.response_time)
            if drone.name in self._plans:
                gains[0] *= self.tuning.loyalty
            best = gains.argmax()
            self._plans[drone.name] = _Plan(routes[best], situation.time)
            if drone is not due[-1]:
                reward.commit(tracks[best], outlook, drone.response_time)

    def _outlook(self, situation: Situation) -> Outlook:
        """Look as far ahead as it takes to cross the site, unless the mission ends sooner."""
        setting = self.setting
        speed = np.mean([drone.cruise or drone.speed for drone in situation.drones])
        horizon = setting.horizon or setting.mesh.width / speed
        horizon = max(min(horizon, setting.end - situation.time), setting.tick)
        count = min(self.tuning.points, int(np.ceil(horizon / min(_FIRST_STEP, setting.tick))))
        shares = np.arange(1, count + 1) / count
        even = min(_FIRST_STEP * count, horizon)
        delays = even * shares + (horizon - even) * shares**3
        return Outlook(situation.time, delays, 1 / (1 + delays / self.tuning.patience))

    def _groups(self, situation: Situation, visits: Array) -> list[Rivals]:
        sample = situation.hypotheses
        groups = []
        for number in np.unique(sample["group"][sample["weight"] > 0]):
            records = sample[sample["group"] == number]
            chance = float(records["weight"].sum())
            if len(records) > self.tuning.rivals:
                records = records[self._resample(records["weight"], self.tuning.rivals)]
                records["weight"] = 1
            records["weight"] /= records["weight"].sum()
            pairs = np.outer(records["weight"], records["weight"])
            stakes = pairs * self._loss.of_confusing(records, self._wind)
            if number == NOT_FOUND:
                stakes *= chance * self._focus(records)
            else:
                stakes *= self._reducible(records, visits, situation.drones[0].speed)
            if stakes.any() or number != NOT_FOUND:
                groups.append(Rivals(records, stakes))
        return groups

    def _reducible(self, records: Array, visits: Array, speed: float) -> float:
        """Return the share of a found source's loss that more readings may still remove.

        Part of a posterior's width is the model's own error, which previews know nothing of. What
        a long search near the source has not removed is mostly that.
        """
        centre = np.median([records["x"], records["y"]], axis=1)
        is_near = np.hypot(*(visits[:, :2] - centre).T) < self.tuning.near
        flown = speed * visits[is_near, 3].sum()
        return 1 / (1 + (flown / self.tuning.enough) ** 2)

    def _focus(self, records: Array) -> float:
        """Return 1 for records that faint gas has drawn together, and 0 for scattered ones.

        The hiding grid stands for the latter, and does so with less noise.
        """
        places = np.array([records["x"], records["y"]], float)
        spread = np.cov(places, aweights=records["weight"], ddof=0)
        area = 12 * np.sqrt(max(np.linalg.det(spread), 0))  # of a rectangle with that spread
        return max(1 - area / (_DIFFUSE * self.setting.mesh.areas.sum()), 0)

    def _hidden(self, situation: Situation, due: list[Drone], outlook: Outlook) -> Hidden:
        """Draw places of the hiding grid, most where much is at stake within the drones' reach."""
        leaks = self._hiding.leaks
        gusts = self._hiding.gusts
        has_found = (situation.hypotheses["group"] != NOT_FOUND).any()
        chance = self.tuning.further_leak if has_found else 1.0
        stakes = chance * leaks["weight"] * self._loss.of_missing(leaks, self._wind)
        places = leaks["x"] + 1j * leaks["y"]
        flights = np.min([abs(places - complex(*d.place)) / d.speed for d in due], axis=0)
        odds = stakes / (1 + gusts) ** 2 / (1 + flights / self.tuning.patience)
        odds /= odds.sum()
        drawn = self._resample(odds, self.tuning.hidden)
        return Hidden(leaks[drawn], stakes[drawn] / (odds[drawn] * len(drawn)), gusts[drawn])

    def _resample(self, weights: Array, count: int) -> Array:
        """Return the numbers of a systematic sample."""
        total = np.cumsum(weights, dtype=float)
        return np.searchsorted(
            total, (self._random.random() + np.arange(count)) / count * total[-1]
        )

    def _routes(
        self, drone: Drone, groups: list[Rivals], hidden: Hidden, outlook: Outlook
    ) -> Array:
        """Return the routes to choose from. The present one, if there is one, comes first."""
        tuning = self.tuning
        terrain = self._terrain(drone)
        reach = (drone.cruise or drone.speed) * outlook.delays[-1]
        proposer = Proposer(drone, terrain, self._downwind, reach, self._random)

        def targets(records: Array, chances: Array) -> Targets:
            places = np.column_stack([records["x"], records["y"]])
            heights = np.maximum(records["z"], terrain.floor(terrain.allowed(places)) - 2)
            return Targets(places @ [1, 1j], heights, chances)

        anywhere = targets(hidden.records, np.ones(len(hidden.records)))
        drawn = [proposer.sweeps(anywhere, tuning.sweeps)]
        far_targets = [anywhere]
        at_stake = np.array([group.stakes.sum() for group in groups])
        counts = np.ceil(tuning.passes * at_stake / (at_stake.sum() + 1e-300)).astype(int)
        for group, count in zip(groups, counts, strict=True):
            if count:
                rivals = targets(group.records, group.stakes.sum(axis=1))
                drawn.append(proposer.passes(rivals, count))
                far_targets.append(rivals)
        drawn.append(proposer.long_ways(far_targets[self._random.integers(len(far_targets))], 1))
        routes = np.concatenate(drawn)
        if drone.name not in self._plans:
            return routes
        legs = self._plans[drone.name].legs
        present = legs[np.minimum(np.arange(LEGS), len(legs) - 1)]
        return np.concatenate([[present], proposer.changes(legs, routes, tuning.changes), routes])

    def _drop_flown_legs(self, drone: Drone) -> None:
        """Go on with the leg that the last course had where the drone now is."""
        plan = self._plans.get(drone.name)
        if plan and plan.sent:
            soon = max(1.5 * self.setting.tick, _COURSE[1]) >= _COURSE
            misses = np.hypot(*(plan.sent.places[0, soon, :2] - drone.place).T)
            leg = plan.sent.legs[0, misses.argmin()]
            self._plans[drone.name] = _Plan(plan.legs[leg:], plan.chosen_at)

    def _course(self, drone: Drone) -> Array:
        """Return the next few seconds of the drone's track, as corners."""
        if drone.name not in self._plans:
            return drone.place
        plan = self._plans[drone.name]
        delays = _COURSE * max(self.setting.tick / 2, 1)
        sent = self._fly(drone, plan.legs[None], delays)
        self._plans[drone.name] = plan._replace(sent=sent)
        line = shapely.linestrings(np.vstack([drone.place, sent.places[0, :, :2]]))
        corners = shapely.get_coordinates(
            shapely.simplify(line, _STRAIGHT, preserve_topology=False)
        )
        if drone.height is None:
            return corners[1:]
        level = plan.legs[sent.legs[0, 1], LEVEL]
        return np.column_stack([corners[1:], np.full(len(corners) - 1, level)])

    def _fly(self, drone: Drone, routes: Array, delays: Array) -> Tracks:
        return fly_routes(drone, self._terrain(drone), routes, delays)

    def _terrain(self, drone: Drone) -> Terrain:
        key = self.setting.airspace, drone.altitudes  # a vehicle's fence may change either
        if key not in self._terrains:
            self._terrains[key] = Terrain(self.setting, drone.altitudes)
        return self._terrains[key]


class SeekGoal(Seek):
    """Finds the gas, and then flies where the goals' error falls most."""

    def loss(self) -> Loss:
        goals = self.setting.goals
        return GoalError(goals, self._preview) if goals else PlaceAndRate()
