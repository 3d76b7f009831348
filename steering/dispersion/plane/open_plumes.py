"""Plumes on open ground, in the plane: closed forms in the wind of each reading."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from steering._types import Array
from steering.dispersion.air import Air, AirPrior
from steering.dispersion.hypotheses import Hypotheses
from steering.dispersion.plumes import (
    LOG_AMOUNT,
    LOG_RADIUS,
    Plumes,
    Responses,
    SourcePrior,
    diluted,
)
from steering.physics.open_plume import Breeze, open_plume
from steering.physics.release import BUMP_DECAY, Kind
from steering.physics.turning import from_degrees
from steering.sensors.probes import Probes
from steering.site.mesh import Mesh, expand

_PATH_POINTS = 32  # along a laser's path: a judgement between cost and accuracy
_BLOCK = 60_000  # sources × places at a time, to stay in the processor's cache


class OpenPlumes(Plumes):
    def __init__(
        self,
        mesh: Mesh,
        kind: Kind,
        hypotheses: Hypotheses,
        sources: SourcePrior,
        air: AirPrior,
        decay: float,
    ) -> None:
        super().__init__(mesh, kind, hypotheses, sources, air)
        self._decay = decay

    def responses(self, probes: Probes) -> Responses:
        if not probes.lasers.any():
            return partial(self._at_points, probes)
        counts = np.where(probes.lasers, _PATH_POINTS, 1)
        row, point = expand(counts)
        along = ((point + 0.5) / counts[row])[:, None] * (probes.end - probes.place)[row]
        points = probes.take(row)._replace(place=probes.place[row] + along)
        mean = sp.csr_array((1 / counts[row], (np.arange(len(row)), row)))
        return lambda sources, air: self._at_points(points, sources, air) @ mean

    def of_hypotheses(self, probes: Probes, air: Air) -> Array:
        return self._in_blocks(probes, self.hypotheses.sources, air).T

    def concentrations(self, sources: Array, air: Air, time: float, wind: complex) -> Array:
        places, ones = np.pad(self.mesh.points, [(0, 0), (0, 1)]), np.ones(len(self.mesh))
        probes = Probes(time * ones, places, places, wind * ones, 0 * ones)
        plumes = (
            self._in_blocks(probes, each, air).T * np.exp(each[:, LOG_AMOUNT])
            for each in sources.swapaxes(0, 1)
        )
        return sum(plumes, np.zeros((len(self.mesh), len(sources))))

    def _in_blocks(self, probes: Probes, sources: Array, air: Air) -> Array:
        """In single precision. That is too coarse for UTM, so places count from the centre."""
        xmin, ymin, xmax, ymax = self.mesh.bounds
        centre = np.array([xmin + xmax, ymin + ymax, 0]) / 2
        local = probes._replace(place=probes.place - centre, end=probes.end - centre)
        sources = (sources[:, :LOG_AMOUNT] - centre).astype(np.float32)
        count, respond = 1 + len(sources) * len(probes.time) // _BLOCK, self.responses(local)
        blocks = np.array_split(sources, min(count, len(sources)))
        return np.vstack([respond(block, air) for block in blocks])

    def _at_points(self, probes: Probes, sources: Array, air: Air) -> Array:
        """As precise as `sources`."""
        direction = np.radians(from_degrees(probes.wind))
        columns = probes.time - air.delay, probes.place, np.abs(probes.wind), direction
        age, place, speed, direction = (column.astype(sources.dtype) for column in columns)
        air = Air(*(column.astype(sources.dtype) for column in air))
        east, north = place[:, 0] - sources[:, :1], place[:, 1] - sources[:, 1:2]
        breeze = Breeze(speed, direction + air.veer, air.angle(speed), air.diffusivity, self._decay)
        size = np.exp(sources[:, LOG_RADIUS, None]) / (2 * BUMP_DECAY) ** 0.5
        values = open_plume(self.kind, east, north, age, size, breeze)
        return diluted(values, sources, place, air)
