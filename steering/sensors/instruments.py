"""What an instrument makes of the concentration. The simulator and the inference share this."""

import math

import numpy as np

from steering._types import Array
from steering.mission.instrument_keys import SensorKeys
from steering.mission.keys import xy
from steering.mission.offline.ground import Site
from steering.sensors.batch import Batch
from steering.sensors.probes import Probes


class Instruments:
    """The mission's sensors and drones, by name. Any other name is an ideal point sensor."""

    def __init__(self, ground: Site) -> None:
        self._ground, mission = ground, ground.mission
        self.keys = {instrument.name: instrument for instrument in mission.instruments}
        self.lags = {name: k.response_time for name, k in self.keys.items() if k.response_time}
        self._clips = any(keys.floor or keys.saturation for keys in mission.instruments)
        self.paths = {
            sensor.name: (xy(sensor.at), xy(sensor.to)) for sensor in mission.sensor if sensor.to
        }

    def height(self, name: str) -> float | None:
        """Of a reading that gives none."""
        if (keys := self.keys.get(name)) is None:
            return None
        return keys.height if isinstance(keys, SensorKeys) else keys.envelope[0]

    def probes(self, batch: Batch, winds: Array | None = None) -> Probes:
        """A laser's reading lies along its path, whatever place it gives."""
        places, ends, zeros = batch.places, batch.places, np.zeros(len(batch))
        for number, name in enumerate(batch.names if self.paths else ()):
            if name in self.paths:
                places[batch.sensor == number], ends[batch.sensor == number] = self.paths[name]
        heights = zeros
        if self._ground.grid:
            listed = np.array([self.height(name) for name in batch.names], float)[batch.sensor]
            heights = np.where(np.isnan(batch.heights), listed, batch.heights)
            heights[np.isnan(heights)] = self._ground.usual_heights(places[np.isnan(heights)])
        places, ends = (np.column_stack([points, heights]) for points in (places, ends))
        return Probes(batch.time, places, ends, zeros + 0j if winds is None else winds, zeros)

    def clip(self, name: str, value: float) -> float:
        """What the instrument shows: 0 below its floor, and at most its saturation."""
        keys = self.keys.get(name)
        if keys and keys.floor and value < keys.floor:
            return 0.0
        return min(value, keys.saturation) if keys and keys.saturation else value

    def bounds(self, batch: Batch) -> tuple[Array, Array]:
        """Each value, or the limit that clipped it; and -1 below a floor, 1 at saturation, or 0."""
        if batch.bound is None and not self._clips:
            return batch.value, batch.bounds
        listed = map(self.keys.get, batch.names)
        limits = [(keys.floor, keys.saturation) if keys else (None, None) for keys in listed]
        floor, saturation = np.array(limits, float).reshape(-1, 2)[batch.sensor].T
        low, high = batch.value < floor, batch.value >= saturation
        values = np.where(low, floor, np.where(high, saturation, batch.value))
        stated = batch.bounds != 0  # a file's own > or < comes first
        return (
            np.where(stated, batch.value, values),
            np.where(stated, batch.bounds, high.astype(np.int8) - low),
        )

    def unclip(self, batch: Batch, background: float) -> tuple[Array, Array]:
        """For the Gaussian field: values above the background, and the variance that clipping adds.

        A clipped reading only bounds the concentration. It counts as a vague one on that side:
        as 0 with the spread of values up to the floor, or as twice the saturation ± as much again.
        """
        limits, bounds = self.bounds(batch)
        excess = limits - background
        values = np.where(bounds < 0, 0, excess * (1 + bounds))
        return values, np.where(bounds < 0, np.maximum(excess, 0) ** 2 / 3, bounds * values**2)


class Lag:
    """A first-order response, τ y' = u - y, exact for an input that is linear between readings."""

    def __init__(self, response_time: float) -> None:
        self._response_time = response_time
        self._last: tuple[float, Array, Array] | None = None

    def respond(self, time: float, value: Array) -> Array:
        """The output at `time`. The instrument has settled before its first reading."""
        then, before, output = self._last or (time, value, value)
        span = (time - then) / self._response_time
        if span > 0:
            trail = (value - before) / span  # how far the output would trail a long ramp
            output = value - trail + (output - before + trail) * math.exp(-span)
        if span >= 0:
            self._last = time, value, output
        return output
