"""The models that a design is averaged over, each with what earlier readings have taught it."""

from collections import Counter
from collections.abc import Iterator
from copy import copy, deepcopy
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from steering._types import Array, Progress, Sparse
from steering.design.dynamics import Dynamics, Noisy, Profiled
from steering.inference.posterior import Posterior
from steering.loop.instruments import Instruments
from steering.loop.intake import Intake
from steering.loop.observer import Observed, Observer
from steering.mission.keys import Interval, number, stated
from steering.mission.schema import Mission
from steering.models.model import Model
from steering.models.probes import Probes
from steering.models.reduced import ReducedModel
from steering.readings.batch import Batch
from steering.readings.reader import read_readings
from steering.scenario.ensemble import Variant, variants
from steering.scenario.members import Member
from steering.scenario.twin import Twin

_LEAST_PROBABILITY = 1e-3  # of the likeliest case's


class Case:
    """One wind and release time. Its z is the release's, then each epoch's of process noise."""

    def __init__(self, twin: Twin, variant: Variant) -> None:
        self.twin, self.variant = twin, variant
        self.model, self.log_weight = _model(twin, variant), variant.log_prior
        self.dynamics = self.varied(self.model)
        self.posterior = Posterior(self.dynamics.dimension)

    def varied(self, plain: Any) -> Dynamics:
        """`plain` on the mission's clock, with the source's profile and the process noise."""
        mission, delay = self.twin.mission, self.variant.delay
        keys, dynamics = mission.design, plain
        if delay or keys.profile:
            dynamics = Profiled(plain, [(t + delay, f) for t, f in keys.profile or [(0, 1)]])
        if not keys.process_noise:
            return dynamics
        epochs = np.linspace(0, number(mission.readings.end), keys.epochs + 2)[1:-1]
        return Noisy(dynamics, plain, epochs, keys.process_noise)

    def observe(self, history: Batch, model: Model | None = None) -> Iterator[Observed]:
        """Whitened readings, whose features are rows on z or, for `model`, its own features."""
        model, twin = model or self.model, self.twin
        if self.dynamics is not self.model:
            model = cast(Model, _Varied(model, self.varied(_Features(model)), self.variant.delay))
        instruments = Instruments(twin.ground)
        background = stated(twin.mission.readings.background)
        if background is None:
            background = float(np.quantile(history.value, 0.25))
        observer = Observer(Member(model, self.variant), instruments, twin.noise, background)
        return observer.observe(history, instruments.probes(history))

    def learn(self, history: Batch) -> None:
        for features, values, _, energy, log_scale in self.observe(history):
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
            on_release = self.varied(_Integral(self.model, during)).rows(during[1], weights)
        else:
            on_release = np.zeros((count, nodes * self.dynamics.dimension // self.model.dimension))
            on_release[:, :nodes] = weights.toarray()
        on_release = on_release.reshape(-1, nodes)
        rows, dropped = self.model.release_rows(on_release), np.zeros((count, 0))
        if isinstance(self.model, ReducedModel):
            rest = on_release.T - self.model.arrays.dual @ rows.T.astype(np.float32)
            dropped = self.model.prior.colour_transpose(rest).T.reshape(count, -1)
        return rows.reshape(count, -1), dropped

    def release(self, z: Array) -> Array:
        return self.model.release(z[: self.model.dimension])

    def carried(self, release: Array, time: float) -> Array:
        """The concentration that a nodal release has become, without process noise."""
        starts, factors = np.transpose(self.twin.mission.design.profile or [(0, 1)])
        fields = [self.model.carry(release, time - self.variant.delay - start) for start in starts]
        return np.diff(factors, prepend=0) @ fields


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
    mission, intake = twin.mission, Intake(twin)
    if not mission.design.history:
        return None
    file = read_readings(Path(mission.design.history), mission, twin.frame)
    batch = intake.take(file.batch)
    intake.rejected.update(file.left_out)
    reasons = "".join(f"; {count} left out: {why}" for why, count in intake.rejected.items())
    if not len(batch):
        raise mission.error(f"design.history: no reading can be used{reasons}")
    for line in (f"{mission.design.history}: {len(batch):,} readings{reasons}", *file.warnings):
        progress(line)
    return batch


def _model(twin: Twin, variant: Variant) -> Model:
    if not twin.ground.grid:
        return twin.plane.model_for(variant)
    wind = twin.flows.expected * variant.gain * np.exp(-1j * np.radians(variant.turn))
    drones = twin.mission.drone if twin.mission.design.kind == "paths" else ()
    return twin.model_in(lambda: wind, min((drone.envelope[0] for drone in drones), default=None))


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


class _Features:
    """Dynamics whose rows are a model's features."""

    def __init__(self, model: Model) -> None:
        self.dimension, self.rows = model.dimension, model.features


class _Varied:
    """As much of a model as an `Observer` asks for."""

    def __init__(self, model: Model, dynamics: Dynamics, delay: float) -> None:
        self.kind, self.mesh, self.dropped_variance = model.kind, model.mesh, model.dropped_variance
        self._dynamics, self._delay = dynamics, delay

    def features(self, ages: Array, weights: Sparse) -> Array:
        return self._dynamics.rows(ages + self._delay, weights)

    def features_at(self, probes: Probes, delay: float) -> Array:
        return self.features(probes.time - delay, probes.weights(self.mesh))


class _Integral:
    """Dynamics whose rows weigh the nodal release, to integrate over the time up to `end`."""

    def __init__(self, model: Model, during: Interval) -> None:
        self._model, self._duration, self.dimension = model, during[1] - during[0], len(model.mesh)

    def rows(self, end: ArrayLike, weights: Sparse) -> Array:
        last = self._duration if self._model.kind == "steady" else float(np.max(end))
        block = sp.csr_array(weights).T.toarray(order="C")
        return self._model.integral(block, (last - self._duration, last)).T
