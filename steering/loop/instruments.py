"""What an instrument makes of the concentration. The simulator and the inference share this."""

import math

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Sparse
from steering.mission.keys import xy
from steering.mission.schema import Mission
from steering.readings.batch import Batch
from steering.site.lines import line_weights
from steering.site.mesh import Mesh


class Instruments:
    """The mission's sensors and drones, by name. Any other name is an ideal point sensor."""

    def __init__(self, mission: Mission, mesh: Mesh) -> None:
        self._mesh = mesh
        self.keys = {instrument.name: instrument for instrument in mission.instruments}
        self.lags = {name: k.response_time for name, k in self.keys.items() if k.response_time}
        self.beams = {
            sensor.name: line_weights(mesh, np.array([xy(sensor.at)]), np.array([xy(sensor.to)]))
            for sensor in mission.sensor
            if sensor.to
        }

    def weights(self, batch: Batch) -> Sparse:
        """A row of nodal weights for each reading: a point's, or the mean along a laser's beam."""
        points = self._mesh.interpolation(batch.places)
        beams = [number for number, name in enumerate(batch.names) if name in self.beams]
        if not beams:
            return points
        rows = np.arange(len(batch))
        for offset, number in enumerate(beams):
            rows[batch.sensor == number] = len(batch) + offset
        return sp.vstack([points, *(self.beams[batch.names[n]] for n in beams)], "csr")[rows]

    def clip(self, name: str, value: float) -> float:
        """What the instrument shows: 0 below its floor, and at most its saturation."""
        keys = self.keys.get(name)
        if keys and keys.floor and value < keys.floor:
            return 0.0
        return min(value, keys.saturation) if keys and keys.saturation else value

    def unclip(self, batch: Batch, background: float) -> tuple[Array, Array]:
        """Values above the background, and the variance that clipping adds to each.

        A clipped reading only bounds the concentration. It counts as a vague one on that side.
        """
        values, variances = batch.value - background, np.zeros(len(batch))
        for number, name in enumerate(batch.names):
            keys = self.keys.get(name)
            if keys and keys.floor:
                low = (batch.sensor == number) & (batch.value < keys.floor)
                values[low], variances[low] = 0, max(keys.floor - background, 0) ** 2 / 3
            if keys and keys.saturation:
                high = (batch.sensor == number) & (batch.value >= keys.saturation)
                values[high] = 2 * (keys.saturation - background)
                variances[high] = values[high] ** 2
        return values, variances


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
