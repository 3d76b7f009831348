"""Turns readings into observations: each with its wind, its instrument's limits and its weight."""

from collections.abc import Callable, Iterable

import numpy as np

from steering._types import Array
from steering.sensors.batch import Batch
from steering.sensors.instruments import Instruments
from steering.sensors.observations import Observations
from steering.sensors.winds import StatedWind


class Observer:
    """It joins what the instruments and the wind know of a reading."""

    def __init__(
        self,
        instruments: Instruments,
        wind: StatedWind,
        model_variance: Callable[[Array], Array] = np.zeros_like,
    ) -> None:
        """`model_variance` gives the variance that a reduced model drops at each of some times."""
        self.instruments = instruments
        self.wind = wind
        self.sensors: dict[str, int] = {}  # the number of each, in the order that they were met
        self._model_variance = model_variance

    def blank(self) -> "Observer":
        """Return one like this that has met no sensor, for readings that are not to be kept."""
        return Observer(self.instruments, self.wind, self._model_variance)

    def observe(self, batch: Batch) -> Observations:
        batch = self.wind.filled(batch)
        probes = self.instruments.probes(batch, self.wind.of(batch))
        numbers = np.array([self.sensors.setdefault(n, len(self.sensors)) for n in batch.names])
        lags = np.array([self.instruments.lags.get(name, 0.0) for name in batch.names])
        values, bounds = self.instruments.bounds(batch)
        return Observations(
            probes=probes._replace(revision=self.wind.revisions(batch.time)),
            value=values,
            bound=bounds,
            sensor=numbers[batch.sensor],
            lag=lags[batch.sensor],
            variance=self._model_variance(np.asarray(batch.time, float)),
            weight=self.wind.weights(batch),
        )

    def take_up_new_flows(self, kept: Iterable[Observations]) -> None:
        """If more flows have been solved, have the rows modelled anew that had a stand-in."""
        if not self.wind.found_new_flows():
            return
        for rows in kept:
            stale = rows.probes.revision > 0
            if stale.any():
                rows.probes.revision[stale] = self.wind.revisions(rows.probes.time[stale])
