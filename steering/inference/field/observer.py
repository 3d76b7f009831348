"""Readings as whitened features and values, which is all that the posterior sees of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from steering._types import Array, Sparse
from steering.dispersion.plane.ensemble import Member
from steering.inference.field.condense import condense
from steering.sensors.batch import Batch
from steering.sensors.instruments import Instruments, Lag
from steering.sensors.noise import Noise, Whitener
from steering.sensors.probes import Probes

_ROWS_AT_ONCE = 1024  # The features of so many readings are made together, which bounds the memory.


class Observed(NamedTuple):
    """Whitened readings, whose errors are independent and have unit variance.

    There are fewer rows than readings if those were condensed. The last three fields are about the
    readings themselves, and let the evidence be computed as if they had not been.

    Attributes:
        features: The model's features, (rows, features).
        values: The values above the background, (rows,).
        readings: The number of readings behind these rows.
        sum_of_squares: The sum of their squared whitened values.
        sum_of_log_stds: The sum of the logarithms of their stds.
    """

    features: Array
    values: Array
    readings: int
    sum_of_squares: float
    sum_of_log_stds: float


class ObserverState(Struct):
    """What the next readings depend on.

    Attributes:
        lags: For each slow sensor that has read, its last time, features and lagged features.
        correlated: The readings that the errors of the next are correlated with: see `Whitener`.
    """

    lags: dict[str, tuple[float, Array, Array]]
    correlated: tuple[Array, Array]


class Observer:
    """Whitens readings for one member of the ensemble.

    It remembers lags and correlated errors, so each lagging sensor's readings must come in order
    of time. `background` is in the readings' unit.

    Attributes:
        independent: Whether each reading can be whitened without regard to any other.
    """

    def __init__(
        self, member: Member, instruments: Instruments, noise: Noise, background: float
    ) -> None:
        self._member = member
        self._instruments = instruments
        self._noise = noise
        self._background = background
        self._lags = {name: Lag(time) for name, time in instruments.lags.items()}
        self._whitener = Whitener(noise)
        self.independent = not self._lags and not noise.correlated

    def save(self) -> ObserverState:
        lags = {name: lag.last for name, lag in self._lags.items() if lag.last}
        return ObserverState(lags, self._whitener.save())

    def restore(self, state: ObserverState) -> None:
        for name, last in state.lags.items():
            self._lags[name].last = last
        self._whitener.restore(*state.correlated)

    def observe(self, batch: Batch, probes: Probes) -> Iterator[Observed]:
        """Yield the batch's readings, whitened, in parts of bounded size."""
        model = self._member.model
        ages, values, stds = self.standardise(batch)
        if len(batch) > _ROWS_AT_ONCE and self.independent and _are_plane_points(probes):
            yield from self._condensed(ages, probes.weights(model.mesh), values / stds, stds)
            return
        for first in range(0, len(batch), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            readings = batch[part]
            features = model.features_at(probes.take(part), self._member.delay)
            self._apply_lags(readings, features)
            # The values ride along as a last column, since they are whitened in the same way.
            table = np.column_stack([features, values[part]]) / stds[part, None]
            table = self._whitener.whiten(readings.time, readings.places, table)
            whitened_values = table[:, -1]
            yield Observed(
                features=table[:, :-1],
                values=whitened_values,
                readings=len(readings),
                sum_of_squares=(whitened_values**2).sum(),
                sum_of_log_stds=np.log(stds[part]).sum(),
            )

    def standardise(self, batch: Batch) -> tuple[Array, Array, Array]:
        """Return each reading's time since the release, value above the background, and std.

        The variance is the sum of those of the noise, the relative error, the clipping at a floor
        or at saturation, and what the model drops.
        """
        ages = batch.time - self._member.delay
        values, from_clipping = self._instruments.unclip(batch, self._background)
        from_sensor = self._noise.std**2 + (self._noise.relative * values) ** 2
        from_model = self._member.model.dropped_variance(ages)
        return ages, values, np.sqrt(from_sensor + from_clipping + from_model)

    def _apply_lags(self, batch: Batch, features: Array) -> None:
        """Pass each slow sensor's features through its lag, in place. A lag is linear."""
        if not self._lags:
            return
        for row, sensor in enumerate(batch.sensor):
            lag = self._lags.get(batch.names[sensor])
            if lag:
                features[row] = lag.respond(batch.time[row], features[row].copy())

    def _condensed(
        self, ages: Array, weights: Sparse, values: Array, stds: Array
    ) -> Iterator[Observed]:
        """Yield many point readings as fewer rows. The first part carries the sums of them all."""
        model = self._member.model
        sums = (len(values), float(values @ values), float(np.log(stds).sum()))
        if model.kind == "steady":
            ages = np.zeros(len(ages))
        ages, weights, values = condense(ages, weights, stds, values)
        for first in range(0, len(ages), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            yield Observed(model.features(ages[part], weights[part]), values[part], *sums)
            sums = (0, 0.0, 0.0)


def _are_plane_points(probes: Probes) -> bool:
    """Return whether every probe reads one triangle of the mesh: none is a beam or has a height."""
    return not (probes.lasers.any() or probes.place[:, 2].any())
