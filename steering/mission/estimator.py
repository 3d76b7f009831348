"""The inverse node's logic: readings in, estimates out."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from msgspec.structs import asdict

from steering._types import Array
from steering.dispersion.source_sample import pack
from steering.inference.events.watch import Watch
from steering.inference.field.gaussian import FieldState, GaussianField
from steering.inference.sources.compact import CompactRelease
from steering.inference.sources.search import Search
from steering.mission.assemble_field import stated_field
from steering.mission.assemble_planner import mission_policy
from steering.mission.offline.twin import HasTwin
from steering.planning.policies.base import Policy, load_policy
from steering.records import Estimate, Event, Gaussian, Point, Reading, Source, Wind
from steering.sensors.batch import Batch
from steering.sensors.intake import Intake
from steering.sensors.measured_wind import MeasuredWind

_WINDS = 2000  # samples that a bounded estimator remembers: half an hour at one a second
_AHEAD = 600.0  # s by which a sensor's clock may be fast on watch. A judgement.


class Estimator:
    """The search for compact sources and, unless the air is real, the Gaussian field beside it.

    Of a scenario it keeps only the twin.
    """

    def __init__(
        self,
        scenario: HasTwin,
        bounded: bool = True,
        steers: bool = True,
        policy: type[Policy] | None = None,
    ) -> None:
        """If `bounded`, its time and memory stop growing: of many readings it keeps a sample.

        Unless it `steers`, it does not work out what only a planner needs. That depends on
        the `policy`, which is by default the mission's.
        """
        self.twin = twin = scenario.blind()
        mission = twin.mission
        policy = mission_policy(mission, policy) if steers else load_policy("hold")
        self._gives_peak, self._gives_hypotheses = policy.uses_field, policy.uses_plumes
        self.intake, self.wind = Intake(twin), MeasuredWind(twin, _WINDS if bounded else None)
        self.search = Search(twin, self.wind, self._gives_hypotheses, bounded)
        self.watch = Watch(twin, self.search) if mission.stands_watch else None
        self._finder = self.watch or self.search
        self.compact = CompactRelease(twin, self.search, self.wind)
        self.field = None if mission.real_air else stated_field(twin, bounded)
        self.used = 0
        self.time = mission.readings.start or 0.0  # of the newest reading
        self._goals: dict[str, Gaussian] = {}  # as of the last fit, and so are the weights
        self._weights = self._member_weights()

    @property
    def rejected(self) -> Counter[str]:
        return self.intake.rejected

    @property
    def simulated(self) -> list[str]:
        """The instruments whose readings or winds come from the truth simulator."""
        return sorted(self.intake.register.simulated | self.wind.register.simulated)

    @property
    def misled(self) -> bool:
        """Whether it has used simulated samples that real ones have replaced: start a new one."""
        return self.intake.register.misled or self.wind.register.misled

    @property
    def errors(self) -> tuple[float, float, float] | None:
        """As fitted: the noise, the relative error and the common background."""
        return self._finder.errors

    @property
    def trusted(self) -> bool:
        """Whether the model explains the readings, in a wind that is known."""
        self.sources()
        return self._trusted()

    @property
    def explained(self) -> bool:
        """Whether there are sources, and they account for the readings."""
        return bool(self.sources() and self.search.sources) and not self.search.misfit

    def add(self, readings: Iterable[Reading] | Batch, refit: bool = True) -> Batch:
        """Use the readings that are new and good, and return those.

        `refit` first does what `prepare` may have missed, so that idle time changes nothing.
        """
        if refit:
            self.sources()
        batch = self.intake.take(readings)
        self.wind.add_own(batch)
        self.use(batch)
        return batch

    def add_wind(self, samples: Iterable[Wind]) -> None:
        """A reading draws on the winds that have come before it."""
        self.wind.add(samples)

    def use(self, batch: Batch) -> None:
        """Readings that an `Intake` has passed, and whose own winds are in the history."""
        if len(batch):
            self.used, self.time = self.used + len(batch), max(self.time, float(batch.time[-1]))
            self._finder.add(batch)
            if self.field:
                self.field.add(batch)

    def limit_time(self, now: float) -> None:
        """Given the mission's time, a reading from the future does not pass for the present."""
        now = max(now, self.twin.mission.readings.start or 0.0)
        if self.watch and self.time > now + _AHEAD:  # it would keep them until their time came
            dropped = self.watch.pool.drop_after(now + _AHEAD)
            self.used -= dropped
            self.intake.rejected += Counter({"dated in the future": dropped})
        self.time = min(self.time, now)

    def estimate(self) -> Estimate:
        """What the planner needs, as quickly as can be. Call it straight after `add`."""
        hypotheses, air, peak = b"", b"", None
        if self._gives_hypotheses:
            sample = self.search.sample()
            sample["member"] = self._weights.index(max(self._weights))
            hypotheses, air = pack(sample)
        if self._gives_peak:
            peak = self.field.peak() if self.field else self._last_guess()
        sources, trusted = self._finder.sources, self._trusted()
        # On watch, it only calls the drones home.
        stop_radius = None if self.watch else self.twin.mission.planner.stop_radius
        sharp = bool(stop_radius and sources and sources[0].radius_95 <= stop_radius)
        return Estimate(
            used=self.used,
            time=self.time,
            sources=sources,
            goals=self.field.goals() if self.field else self._goals,
            peak=peak,
            located=trusted and sharp,
            weights=list(self._weights),
            hypotheses=hypotheses,
            hypotheses_air=air,
            trusted=trusted,
            wind=self.wind.shown(self.time),
            errors=None if self.field else self.errors,
            fitted_at=self.search.fitted_at,
            alarm=self.watch.alarm if self.watch else None,
        )

    def prepare(self, time: float) -> None:
        """Do now, while idle, what the next reading would otherwise wait for."""
        self.sources()
        if self.field:
            self.field.catch_up()
        if not self.used:
            self.warm_up(time)

    def warm_up(self, time: float) -> None:
        """Pay for compiled kernels, factorisations and page faults before the first reading."""
        self.search.warm_up(time)
        if self.field:
            self.field.warm_up(time)
        self.estimate()

    def sources(self) -> list[Source]:
        """The sources that all readings so far show, strongest first."""
        if self.watch:
            self.watch.advance(self.time)
        elif self.search.behind:
            self.search.refit()
            self._goals = {} if self.field else self.compact.goals(fresh=False)
            self._weights = self._member_weights()
        return self._finder.sources

    def events(self, ended: bool = False) -> list[Event]:
        """Those of an intermittent release so far or, once the readings have `ended`, for good."""
        if not self.watch:
            return []
        self.watch.advance(math.inf if ended else self.time)
        return [event for event in self.watch.events.values() if not event.withdrawn]

    def save(self) -> dict[str, Any]:
        """All that another needs to go on from here, as plain values and arrays."""
        saved = {name: part.save() for name, part in self._parts().items()}
        if self.field:
            saved["field"] = asdict(saved["field"])
        return saved | {"used": self.used, "time": self.time}

    def load(self, saved: dict[str, Any]) -> None:
        self.used, self.time = saved["used"], saved["time"]
        for name, part in self._parts().items():
            part.load(FieldState(**saved[name]) if name == "field" else saved[name])

    def best_guess(self) -> Point:
        """The strongest source or, with none found, the middle of the probability map."""
        self.sources()
        return self._last_guess()

    def probability(self) -> Array:
        """At each node, the probability per m² of a source's centre.

        It integrates to the number of sources. With none found, it says where one could still hide.
        """
        located = self.search.located if self.sources() else None
        clouds = located.clouds if located and located.clouds else [self.search.unseen()]
        return np.sum([cloud.density(self.twin.mesh) for cloud in clouds], axis=0)

    def goals(self) -> dict[str, Gaussian]:
        """Empty on watch: only open events are fitted, so a past release would count as 0."""
        return {} if self.watch else self._release.goals()

    def release(self) -> Array:
        """The posterior mean of the release at the nodes."""
        return self._release.release()

    def release_std(self) -> Array:
        return self._release.release_std()

    def concentration(self, time: float) -> Array:
        """The posterior mean of the concentration at the nodes."""
        return self._release.concentration(time)

    def _parts(self) -> dict[str, Any]:
        """Those with a state to save. The watch comes last, since it fits as it loads."""
        names = "intake", "wind", "search", "field", "watch"
        return {name: part for name in names if (part := getattr(self, name))}

    def _member_weights(self) -> list[float]:
        """Of the ensemble's members: by the air fitted with the sources, or else a priori."""
        if not self.field or len(self.field.members) == 1:
            return [1.0]
        *axes, log_priors = np.transpose([member.variant for member in self.field.members])
        if not self.search.sources:
            return np.exp(log_priors).tolist()
        air, weights = self.search.air, np.ones(len(log_priors))
        for values, fitted in zip(axes, (np.degrees(air.veer), air.gain, air.delay), strict=True):
            knots = np.unique(values)  # the two on either side of the fitted value share it
            weights *= [np.interp(fitted.item(), knots, knots == value) for value in values]
        return weights.tolist()

    @property
    def _release(self) -> GaussianField | CompactRelease:
        if self.field:
            return self.field
        self.sources()
        return self.compact

    def _trusted(self) -> bool:
        return self._finder.trusted and not self.wind.is_silent(self.time)

    def _last_guess(self) -> Point:
        if sources := self.search.sources:
            return sources[0].x, sources[0].y
        x, y = self.search.unseen().centre.tolist()
        return x, y
