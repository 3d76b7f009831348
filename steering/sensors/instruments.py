"""What an instrument makes of the concentration. The simulator and the inference share this."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from steering._types import Array
from steering.records import Point
from steering.sensors.batch import Batch
from steering.sensors.probes import Probes


@dataclass(frozen=True, kw_only=True)
class Instrument(ABC):
    """A gas instrument. It reads the mean concentration along a straight path.

    A new kind says where that path lies, in `path`. The rest is common to all kinds.
    """

    name: str
    height: float | None = None  # m, for a reading that gives none
    response_time: float = 0.0  # s: the time constant of its first-order lag
    floor: float | None = None  # it shows 0 below this
    saturation: float | None = None  # it shows no more than this

    @abstractmethod
    def path(self, places: Array) -> tuple[Array, Array]:
        """Return the start and the end of the path that is sampled at each reported place.

        All three arrays are readings × 2, in metres. A path of no length is a point.
        """

    def clip(self, value: float) -> float:
        """Return what the instrument shows for a concentration."""
        if self.floor and value < self.floor:
            return 0.0
        return min(value, self.saturation) if self.saturation else value


@dataclass(frozen=True, kw_only=True)
class PointSensor(Instrument):
    """It samples the air at the place that it reports."""

    def path(self, places: Array) -> tuple[Array, Array]:
        return places, places


@dataclass(frozen=True, kw_only=True)
class Beam(Instrument):
    """An open-path laser. Its path is fixed, whatever place a reading gives."""

    start: Point
    end: Point

    def path(self, places: Array) -> tuple[Array, Array]:
        return np.full(places.shape, self.start, float), np.full(places.shape, self.end, float)


class Instruments:
    """The instruments of a mission, by name. Any other name is an ideal point sensor."""

    def __init__(
        self, listed: Iterable[Instrument], sampling_heights: Callable[[Array, Array], Array]
    ) -> None:
        """`sampling_heights` maps places and heights, NaN if unknown, to the model's heights."""
        self._listed = {instrument.name: instrument for instrument in listed}
        self._sampling_heights = sampling_heights
        self._any_clips = any(each.floor or each.saturation for each in self._listed.values())
        self.lags = {
            name: instrument.response_time
            for name, instrument in self._listed.items()
            if instrument.response_time
        }

    def __getitem__(self, name: str) -> Instrument:
        return self._listed.get(name) or PointSensor(name=name)

    def probes(self, batch: Batch, winds: Array | None = None) -> Probes:
        """Return when and where the readings sampled the air, in the given free winds."""
        starts = batch.places
        ends = batch.places
        for number, name in enumerate(batch.names):
            # Most are point sensors, and a tick of a large fleet should not pay for each.
            if name in self._listed and type(self._listed[name]) is not PointSensor:
                own = batch.sensor == number
                starts[own], ends[own] = self._listed[name].path(starts[own])
        listed_heights = self._of_readings(batch, lambda instrument: instrument.height)
        heights = np.where(np.isnan(batch.heights), listed_heights, batch.heights)
        heights = self._sampling_heights(starts, heights)
        return Probes(
            time=batch.time,
            place=np.column_stack([starts, heights]),
            end=np.column_stack([ends, heights]),
            wind=np.zeros(len(batch), complex) if winds is None else winds,
            revision=np.zeros(len(batch)),
        )

    def saturations(self, batch: Batch) -> Array:
        """Return the saturation of each reading's instrument, or NaN where it has none."""
        return self._of_readings(batch, lambda instrument: instrument.saturation)

    def bounds(self, batch: Batch) -> tuple[Array, Array]:
        """Return each value, or the limit that clipped it, and on which side it was clipped.

        The side is -1 below a floor, 1 at saturation, and otherwise 0.
        """
        if batch.bound is None and not self._any_clips:
            return batch.value, batch.bounds
        floor = self._of_readings(batch, lambda instrument: instrument.floor)
        saturation = self.saturations(batch)
        low = batch.value < floor
        high = batch.value >= saturation
        values = np.where(low, floor, np.where(high, saturation, batch.value))
        stated = batch.bounds != 0  # A file's own > or < comes first.
        return (
            np.where(stated, batch.value, values),
            np.where(stated, batch.bounds, high.astype(np.int8) - low),
        )

    def unclip(self, batch: Batch, background: float) -> tuple[Array, Array]:
        """Return values above the background, and the variance that clipping adds to each.

        This is for the Gaussian field. A clipped reading only bounds the concentration, so it
        counts as a vague one on that side: as 0 with the spread of values up to the floor, or as
        twice the saturation ± as much again.
        """
        limits, bounds = self.bounds(batch)
        excess = limits - background
        values = np.where(bounds < 0, 0, excess * (1 + bounds))
        return values, np.where(bounds < 0, np.maximum(excess, 0) ** 2 / 3, bounds * values**2)

    def _of_readings(self, batch: Batch, get: Callable[[Instrument], float | None]) -> Array:
        """Return a number of each reading's instrument, with NaN for None."""
        numbers = [get(self._listed[n]) if n in self._listed else None for n in batch.names]
        return np.array(numbers, float)[batch.sensor]


class Lag:
    """A first-order response, τ y' = u - y, exact for an input that is linear between readings."""

    def __init__(self, response_time: float) -> None:
        self._response_time = response_time
        self.last: tuple[float, Array, Array] | None = None  # the newest time, input and output

    def respond(self, time: float, value: Array) -> Array:
        """Return the output at `time`. The instrument has settled before its first reading."""
        then, before, output = self.last or (time, value, value)
        span = (time - then) / self._response_time
        if span > 0:
            trail = (value - before) / span  # The output would trail a long ramp by this much.
            output = value - trail + (output - before + trail) * math.exp(-span)
        if span >= 0:
            self.last = time, value, output
        return output
