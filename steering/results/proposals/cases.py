"""The models that a design is averaged over, each with what earlier readings have taught it."""

from collections import Counter
from collections.abc import Callable, Iterator
from copy import copy, deepcopy
from functools import cached_property
from pathlib import Path
from typing import Self, cast

import numpy as np

from steering._types import Array, Progress, Sparse
from steering.design.dynamics import Dynamics, Noisy, Profiled
from steering.dispersion.model import Model
from steering.dispersion.plane.ensemble import Member, Variant
from steering.dispersion.plane.reduced import ReducedModel
from steering.files.tables.reader import read_readings
from steering.inference.field.observer import Observed, Observer
from steering.inference.field.posterior import Posterior
from steering.mission.assemble_sensors import assemble_instruments, assemble_intake
from steering.mission.keys import Interval, number, stated
from steering.mission.offline.ensemble import variants
from steering.mission.offline.twin import Twin
from steering.mission.schema import Mission
from steering.results.run_files import for_reading
from steering.sensors.batch import Batch
from steering.sensors.probes import Probes

_LEAST_PROBABILITY = 1e-3  # of the likeliest case's: a rarer one would hardly change the mean
_BACKGROUND_QUANTILE = 0.25  # of a history, for "fit". A judgement: most readings meet no plume.


class Case:
    """One wind and release time. Its z is the release's, then each epoch's of process noise."""

    def __init__(self, twin: Twin, variant: Variant) -> None:
        self.twin, self.variant, self.log_weight = twin, variant, variant.log_prior
        keys, end = twin.mission.design, number(twin.mission.readings.end)
        self._profile = [(t + variant.delay, factor) for t, factor in keys.profile or [(0, 1)]]
        self._epochs = np.linspace(0, end, keys.epochs + 2)[1:-1] if keys.process_noise else ()
        self.model = _model(twin, variant)
        self.dynamics = self._dynamics(self.model)
        self.posterior = Posterior(self.dynamics.dimension)

    @cached_property
    def airborne(self) -> Dynamics:
        """What drones read: in three dimensions, the air at their lowest altitude."""
        lowest = min(drone.envelope[0] for drone in self.twin.mission.drone)
        return self._dynamics(_model(self.twin, self.variant, lowest))

    def observe(self, history: Batch, model: Model) -> Iterator[Observed]:
        """Whitened readings, with the model's features for the release and for each epoch."""
        twin, instruments = self.twin, assemble_instruments(self.twin.ground)
        background = stated(twin.mission.readings.background)
        if background is None:
            background = float(np.quantile(history.value, _BACKGROUND_QUANTILE))
        member = Member(cast(Model, _Superposed(self, model)), self.variant)
        observer = Observer(member, instruments, twin.noise, background)
        return observer.observe(history, instruments.probes(history))

    def learn(self, history: Batch) -> None:
        for features, values, _, energy, log_scale in self.observe(history, self.model):
            rows = self.model.feature_rows(features.reshape(-1, self.model.dimension))
            self.posterior.update(rows.reshape(len(values), -1), values)
            self.log_weight -= log_scale + float(energy - values @ values) / 2
        self.log_weight += self.posterior.log_evidence

    def after(self, rows: Array) -> Self:
        """The case once readings with these whitened rows have been planned."""
        later = copy(self)
        later.posterior = deepcopy(self.posterior)
        later.posterior.update(rows, rows @ self.posterior.mean)
        return later

    def integrals(self, weights: Sparse, during: Interval | None) -> tuple[Array, Array]:
        """Rows for weighted sums of the release or, `during` a time, of the concentration.

        Also the rows of what the model drops, on unknowns of their own.
        """
        count, nodes = weights.shape
        if during:
            (first, last), columns = during, weights.T.toarray(order="C")
            on_release = self.superposed(
                lambda start: self.model.integral(columns, (first - start, last - start)).T
            )
        else:
            on_release = np.pad(weights.toarray(), [(0, 0), (0, nodes * len(self._epochs))])
        on_release = on_release.reshape(-1, nodes)
        rows, dropped = self.model.release_rows(on_release), np.zeros((count, 0))
        if isinstance(self.model, ReducedModel):
            rest = on_release.T - self.model.arrays.dual @ rows.T.astype(np.float32)
            dropped = self.model.prior.root_transpose(rest).T.reshape(count, -1)
        return rows.reshape(count, -1), dropped

    def release(self, z: Array) -> Array:
        return self.model.release(z[: self.model.dimension])

    def carried(self, release: Array, time: float) -> Array:
        """The concentration that a nodal release has become, without process noise."""
        return self._profiled(lambda start: self.model.carry(release, time - start))

    def superposed(self, rows_from: Callable[[float], Array]) -> Array:
        """Rows for the release and each epoch, from those for one that begins at a given time."""
        scale = self.twin.mission.design.process_noise
        return np.hstack([self._profiled(rows_from), *(scale * rows_from(t) for t in self._epochs)])

    def _profiled(self, response_from: Callable[[float], Array]) -> Array:
        """Each step of the profile begins a further release."""
        starts, factors = zip(*self._profile, strict=True)
        steps = zip(starts, np.diff(factors, prepend=0).tolist(), strict=True)
        return np.sum([step * response_from(start) for start, step in steps], axis=0)

    def _dynamics(self, model: Model) -> Dynamics:
        """The model on the mission's clock, with the source's profile and the process noise."""
        timed: Dynamics = model if self._profile == [(0, 1)] else Profiled(model, self._profile)
        scale = self.twin.mission.design.process_noise
        return Noisy(timed, model, self._epochs, scale) if scale else timed


def cases(twin: Twin, history: Batch | None) -> list[Case]:
    """Likeliest first, with `log_weight` normalised."""
    found = [Case(twin, variant) for variant in _sample(twin.mission)]
    if history is not None:
        for case in found:
            case.learn(history)
    found.sort(key=lambda case: -case.log_weight)
    found = [c for c in found if c.log_weight >= found[0].log_weight + np.log(_LEAST_PROBABILITY)]
    total = np.logaddexp.reduce([case.log_weight for case in found])
    for case in found:
        case.log_weight -= total
    return found


def read_history(twin: Twin, progress: Progress) -> Batch | None:
    mission, intake = twin.mission, assemble_intake(twin)
    if not mission.design.history:
        return None
    path = Path(mission.design.history)
    file = read_readings(path, for_reading(mission, path), twin.frame)
    batch = intake.take(file.batch)
    intake.rejected.update(file.left_out)
    reasons = "".join(f"; {count} left out: {why}" for why, count in intake.rejected.items())
    if not len(batch):
        raise mission.error(f"design.history: no reading can be used{reasons}")
    for line in (f"{mission.design.history}: {len(batch):,} readings{reasons}", *file.warnings):
        progress(line)
    if batch.wind is not None:
        progress(
            f"warning: {path}: its winds are not used, so the design holds only if the wind was "
            f"the mission's: {mission.wind.speed:g} m/s from {mission.wind.direction:g}°"
        )
    return batch


def _model(twin: Twin, variant: Variant, height: float | None = None) -> Model:
    if not twin.ground.grid:
        return twin.plane.model_for(variant)
    wind = twin.flows.expected * variant.gain * np.exp(-1j * np.radians(variant.turn))
    return twin.model_in(lambda: wind, height)


def _sample(mission: Mission) -> list[Variant]:
    """The whole ensemble or, of a large one, a sample that is stratified by wind direction."""
    every, count = variants(mission), mission.design.samples
    if len(every) <= count:
        return every
    shuffled = (every[i] for i in np.random.default_rng(0).permutation(len(every)))
    every = sorted(shuffled, key=lambda variant: variant.turn)
    reached = np.cumsum(np.exp([variant.log_prior for variant in every]))
    drawn = Counter(np.searchsorted(reached, (np.arange(count) + 0.5) / count).tolist())
    return [every[i]._replace(log_prior=np.log(n / count)) for i, n in drawn.items()]


class _Superposed:
    """As much of a model as an `Observer` asks for, with a case's profile and process noise."""

    def __init__(self, case: Case, model: Model) -> None:
        self.kind, self.mesh, self.dropped_variance = model.kind, model.mesh, model.dropped_variance
        self._case, self._model = case, model

    def features(self, ages: Array, weights: Sparse) -> Array:
        times = ages + self._case.variant.delay
        return self._case.superposed(lambda start: self._model.features(times - start, weights))

    def features_at(self, probes: Probes, delay: float) -> Array:
        """The case's profile has the delay in it."""
        return self._case.superposed(lambda start: self._model.features_at(probes, start))
