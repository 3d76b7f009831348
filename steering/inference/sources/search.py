"""The search for compact sources: the readings so far, and what the locator makes of them."""

import dataclasses
from typing import Any

import numpy as np
from msgspec.structs import replace

from steering._types import Array
from steering.dispersion.air import Air
from steering.dispersion.plumes import LOG_AMOUNT
from steering.dispersion.source_sample import SAMPLE
from steering.inference.sources.cloud import Cloud
from steering.inference.sources.diagnosis import misfit
from steering.inference.sources.likelihood import NOISE, RELATIVE
from steering.inference.sources.locator import Located, Locator
from steering.inference.sources.region import unseen_cloud
from steering.inference.sources.rivals import Rivals, sample_in_gusts, sample_of_the_prior
from steering.inference.sources.stated import Stated
from steering.mission.keys import number
from steering.mission.offline.plumes import site_plumes, stated_errors
from steering.mission.offline.twin import Twin
from steering.mission.units import grams_per_cubic_metre
from steering.physics.open_plume import CALM
from steering.records import Source
from steering.sensors.batch import Batch
from steering.sensors.instruments import Instruments
from steering.sensors.measured_wind import MeasuredWind
from steering.sensors.observations import Observations

# All of these are judgements.
_KEPT = 2000  # readings, so that neither memory nor a fit grows with the mission
_SURPLUS = 1.2  # times as many may gather, so that they are seldom thinned
_WORTH_A_FIT, _TICKS_A_FIT = 20, 10  # new readings, and ticks of them, once there are `_KEPT`
# So that no fit outlasts a tick: from so many readings of drones a second, it takes so many rows,
# after so many ticks.
_FLEET, _FLEET_ROWS, _FLEET_TICKS = 60, 300, 1.5
_CLEARED = 6.0  # crossings of the site, after which a puff is gone
_IN_SILENCE = 0.3  # what a reading counts for when no anemometer has told its wind
_IN_A_CALM, _IN_A_CALM_3D = 0.01, 0.3  # and the least that it counts for in a calm


class Search:
    """`located`, `sources`, `misfit`, `errors` and `fitted_at` are those of the last fit."""

    def __init__(self, twin: Twin, wind: MeasuredWind, samples: bool, bounded: bool = True) -> None:
        """With `samples`, it keeps a sample of possible sources for the planner.

        If `bounded`, it thins the readings once they are many.
        """
        self._twin, self._wind, self._samples, self._bounded = twin, wind, samples, bounded
        self.plumes, self._instruments = site_plumes(twin, wind.history), Instruments(twin.ground)
        self._locator = Locator(self.plumes, stated_errors(twin))
        self.numbers: dict[str, int] = {}  # of the sensors
        self.located: Located | None = None
        self.sources: list[Source] = []
        self.misfit: str | None = None
        self.errors: tuple[float, float, float] | None = None  # noise, relative error, background
        self.fitted_at: float | None = None  # the time of its newest reading
        self._parts: list[Observations] = []
        self._waiting: list[Batch] = []  # not yet among the parts
        self._rivals: Rivals | None = None
        self._sample = np.zeros(0, SAMPLE)
        self._count = self._fitted = 0  # readings so far, and at the last fit
        many = len(twin.mission.drone) * number(twin.mission.readings.rate) >= _FLEET
        self._in_a_fleet = bounded and many and not twin.mission.real_air
        if self._in_a_fleet:
            self._locator.stated = dataclasses.replace(self._locator.stated, rows=_FLEET_ROWS)

    @property
    def behind(self) -> bool:
        """Whether a fit is due. Among thousands of readings, a few more are not worth one."""
        new, a_tick = self._count - self._fitted, len(self._twin.mission.instruments)
        if self._in_a_fleet and self._rivals and self._fitted > _FLEET_ROWS:
            return new > _FLEET_TICKS * a_tick
        return new > (max(_WORTH_A_FIT, _TICKS_A_FIT * a_tick) if self._fitted > _KEPT else 0)

    @property
    def trusted(self) -> bool:
        return not self.misfit

    @property
    def air(self) -> Air:
        """As fitted, or else as expected."""
        if self.located and self.sources:
            return self.located.posterior.air(self.located.mode.state[None])
        return self.plumes.air_prior.air(self.plumes.air_prior.searched()[:1])

    def add(self, batch: Batch) -> None:
        self._waiting.append(batch)
        self._count += len(batch)

    def refit(self, thorough: bool = False) -> None:
        """Fit the readings so far."""
        if self._parts or self._waiting:
            self.take_up_new_flows(rows := self._observed())
            self._adopt(self._locator.locate(rows, thorough or not self.located))

    def fit_to(
        self, rows: Observations, stated: Stated, anew: bool, thorough: bool = False
    ) -> None:
        """Fit these rows, which a watch keeps. Unless `anew`, go on from the last fit."""
        if anew:
            self._locator.forget()
        self._locator.stated = stated
        self._count += 1  # it seeds the planner's sample
        self._adopt(self._locator.locate(rows, thorough))

    def forget(self) -> None:
        """Drop the last fit."""
        self._locator.forget()
        self.located = self.misfit = self.errors = self.fitted_at = None
        self.sources, self._sample = [], self._sample[:0]
        self._count += 1

    def take_up_new_flows(self, *kept: Observations) -> None:
        """If more flows have been solved, have the rows modelled anew that had a stand-in."""
        if self._wind.found_new_flows():
            for probes in (rows.probes for rows in kept):
                if (stale := probes.revision > 0).any():
                    probes.revision[stale] = self._wind.revisions(probes.time[stale])

    def save(self) -> dict[str, Any]:
        rows = self._observed().save() if self._parts or self._waiting else None
        return {"numbers": self.numbers, "count": self._count, "rows": rows}

    def load(self, saved: dict[str, Any]) -> None:
        self.numbers, self._count = saved["numbers"], saved["count"]
        self._parts = [Observations.load(saved["rows"])] if saved["rows"] else []

    def sample(self) -> Array:
        """Records of `SAMPLE`. Outside real air, they take in the newest readings too."""
        if not self.located and self._waiting:
            return sample_of_the_prior(self.plumes, self._locator.stated, self._count)
        if not (self.located and self._rivals):
            return self._sample.copy()
        for news in self._take_in():
            self._rivals.weigh(self._locator.coded, news, *self.located.foresee(news))
        return self._rivals.sample(self._count)

    def unseen(self) -> Cloud:
        """Where a source could be that has not been found."""
        if self.located:
            return unseen_cloud(self.located.scans[-1], self.located.temperature)
        grid = self.plumes.hypotheses
        weights, sources = np.exp(grid.log_prior), np.pad(grid.sources, [(0, 0), (0, 1)])
        return Cloud(sources, weights, weights @ grid.places, grid.spacings.max())

    def fitted(self, batch: Batch) -> Array:
        """What the last fit makes of all readings so far. NaN for those that it had no room for."""
        fitted = np.full(len(batch), np.nan)
        if self.located and len(self.located.posterior.everything.value) == len(batch):
            posterior, mode = self.located.posterior, self.located.mode
            residuals = posterior.excess(mode.state[None])[0] - mode.signals.sum(axis=0)
            rows = self.observations(batch).order()[posterior.rows]
            fitted[rows] = posterior.data.value - residuals
        return fitted

    def warm_up(self, time: float) -> None:
        """Load the kernels and the models by a fit that is thrown away."""
        x, y = self.plumes.hypotheses.places[0]
        one, trial = np.ones(1), Search(self._twin, self._wind, self._samples)
        trial.plumes, trial._locator = self.plumes, Locator(self.plumes, self._locator.stated)
        trial.add(Batch(time * one, np.zeros(1, np.intp), x * one, y * one, 0 * one, ("",)))
        trial.sample()
        trial.refit()
        self._locator.coded = trial._locator.coded

    def observations(self, batch: Batch) -> Observations:
        """The readings as the locator takes them."""
        twin, batch = self._twin, self._wind.filled(batch)
        probes = self._instruments.probes(batch, self._wind.of(batch))
        probes = probes._replace(revision=self._wind.revisions(batch.time))
        numbers = np.array([self.numbers.setdefault(n, len(self.numbers)) for n in batch.names])
        lags = np.array([self._instruments.lags.get(name, 0.0) for name in batch.names])
        variance, weight = np.zeros(len(batch)), np.ones(len(batch))
        if not twin.mission.real_air:
            member = twin.plane.members[0]
            variance = member.model.dropped_variance(batch.time - member.delay)
        if self._wind.measured:  # in a calm, a vane says little of where the gas went
            least = _IN_A_CALM_3D if twin.ground.grid else _IN_A_CALM
            weight = np.clip((batch.winds[:, 0] / CALM) ** 2, least, 1)
            weight *= np.where(self._wind.silences(batch.time), _IN_SILENCE, 1)
        values, bounds = self._instruments.bounds(batch)
        return Observations(
            probes, values, bounds, numbers[batch.sensor], lags[batch.sensor], variance, weight
        )

    def describe(self, cloud: Cloud, on_site: bool = True) -> Source:
        """A source `on_site` is moved out of any building. Any other has no rate."""
        mesh, frame, centre = self._twin.mesh, self._twin.frame, cloud.centre
        if on_site and not mesh.contains(centre)[0]:
            centre = np.array(mesh.nearest_free(centre, margin=0.1))
        x, y = centre.tolist()
        lat, lon = frame.to_geographic(x, y) if frame else (None, None)
        logs = cloud.sources[:, LOG_AMOUNT]
        low, amount, high = (float(np.exp(cloud.quantile(logs, q))) for q in (0.025, 0.5, 0.975))
        z, grams = self.plumes.heights(centre[None]).item(), grams_a_second(self._twin)
        source = Source(x, y, lat, lon, cloud.radius(centre), amount, z=None if np.isnan(z) else z)
        if not (grams and on_site):
            return source
        return replace(source, rate_g_s=amount * grams, rate_95=(low * grams, high * grams))

    def _take_in(self) -> list[Observations]:
        news, self._waiting = list(map(self.observations, self._waiting)), []
        self._parts += news
        return news

    def _observed(self) -> Observations:
        self._take_in()
        rows, twin = Observations.joined(self._parts), self._twin
        if self._bounded:
            extent = np.ptp(np.reshape(twin.mesh.bounds, (2, 2)), axis=0).max()
            crossing = extent / max(abs(twin.flows.expected), CALM)
            gone = (twin.mission.release.window or (0, 0))[1] + _CLEARED * crossing
            rows = thinned(rows, (rows.probes.time > gone) & (self.plumes.kind == "instant"))
        self._parts = [rows]
        return rows

    def _adopt(self, located: Located) -> None:
        """Work out now all that an estimate takes from a fit, so that no waypoint waits for it."""
        self.located, self._fitted = located, self._count
        self.sources, self.misfit = list(map(self.describe, located.clouds)), misfit(located)
        posterior, state = located.posterior, located.mode.state[None]
        errors, background = posterior.errors(state)[0], posterior.levels(state)[0, -1]
        relative = errors[RELATIVE] if self.sources else posterior.stated.gusts or errors[RELATIVE]
        self.errors = float(errors[NOISE]), float(relative), float(background)
        self.fitted_at = float(posterior.everything.probes.time.max())
        if self._samples and self._twin.mission.real_air:
            self._sample = sample_in_gusts(located, self._count)
        elif self._samples:
            self._rivals = Rivals(located.scans, located.temperature, self._count)


def thinned(rows: Observations, dull: Array | bool = False) -> Observations:
    """The same rows or, once they are too many, a sample of them. `dull` ones go first."""
    return rows.sample(_KEPT, dull) if len(rows.value) > _SURPLUS * _KEPT else rows


def grams_a_second(twin: Twin) -> float | None:
    """What an amount of 1 stands for. None where the mission does not give all that this takes."""
    mission, keys = twin.mission, twin.mission.readings
    grams = grams_per_cubic_metre(keys.unit or "", keys.molar_mass, keys.gas)
    depth = 1.0 if twin.ground.grid else mission.transport.mixing_height
    return grams * depth if grams and depth and mission.release.kind != "instant" else None
