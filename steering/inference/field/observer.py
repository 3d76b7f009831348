"""Readings as whitened features and values, which is all that the inference sees of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from steering._types import Array, Sparse
from steering.inference.field.condense import condense
from steering.mission.offline.members import Member
from steering.sensors.batch import Batch
from steering.sensors.instruments import Instruments, Lag
from steering.sensors.noise import Noise, Whitener
from steering.sensors.probes import Probes

_CHUNK = 1024  # readings whose features are made at once, which bounds the memory


class Observed(NamedTuple):
    features: Array
    values: Array
    readings: int  # the number behind these rows
    energy: float  # the sum of their squared values
    log_scale: float  # the sum of the logarithms of their stds


class Observer:
    """For one member of the ensemble. Each lagging sensor's readings must come in order of time."""

    def __init__(
        self, member: Member, instruments: Instruments, noise: Noise, background: float
    ) -> None:
        self._member, self._instruments = member, instruments
        self._noise, self._background = noise, background
        self._lags = {name: Lag(time) for name, time in instruments.lags.items()}
        self._whitener = Whitener(noise)
        self.independent = not self._lags and not noise.correlated

    def observe(self, batch: Batch, probes: Probes) -> Iterator[Observed]:
        ages, values, stds = self.standardise(batch)
        model, delay = self._member.model, self._member.delay
        many = self.independent and len(batch) > _CHUNK
        if many and not (probes.lasers.any() or probes.place[:, 2].any()):
            yield from self._condensed(ages, probes.weights(model.mesh), values / stds, stds)
            return
        for first in range(0, len(batch), _CHUNK):
            part = slice(first, first + _CHUNK)
            some = batch[part]
            features = self._lagged(some, model.features_at(probes.take(part), delay))
            columns = np.column_stack([features, values[part]]) / stds[part, None]
            columns = self._whitener.whiten(some.time, some.places, columns)
            energy, log_scale = (columns[:, -1] ** 2).sum(), np.log(stds[part]).sum()
            yield Observed(columns[:, :-1], columns[:, -1], len(some), energy, log_scale)

    def standardise(self, batch: Batch) -> tuple[Array, Array, Array]:
        """The age of the release at each reading, its value above background, and its std."""
        ages = batch.time - self._member.delay
        values, clipping = self._instruments.unclip(batch, self._background)
        variances = self._noise.std**2 + (self._noise.relative * values) ** 2 + clipping
        return ages, values, np.sqrt(variances + self._member.model.dropped_variance(ages))

    def _lagged(self, batch: Batch, features: Array) -> Array:
        for row in range(len(batch)) if self._lags else ():
            if lag := self._lags.get(batch.names[batch.sensor[row]]):
                features[row] = lag.respond(batch.time[row], features[row].copy())
        return features

    def _condensed(
        self, ages: Array, weights: Sparse, values: Array, stds: Array
    ) -> Iterator[Observed]:
        """Many point readings as fewer rows that say the same. The first part has the totals."""
        model = self._member.model
        totals = len(values), float(values @ values), float(np.log(stds).sum())
        ages = np.zeros(len(ages)) if model.kind == "steady" else ages
        ages, weights, values = condense(ages, weights, stds, values)
        for first in range(0, len(ages), _CHUNK):
            part = slice(first, first + _CHUNK)
            yield Observed(model.features(ages[part], weights[part]), values[part], *totals)
            totals = 0, 0.0, 0.0
