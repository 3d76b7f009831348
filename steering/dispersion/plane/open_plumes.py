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
    X,
    Y,
    diluted,
)
from steering.physics.open_plume import Breeze, open_plume
from steering.physics.release import BUMP_DECAY, Kind
from steering.physics.turning import from_degrees
from steering.sensors.probes import Probes
from steering.site.mesh import Mesh, expand

_BEAM_POINTS = 32  # A beam is the mean of so many points: a judgement between cost and accuracy.


class OpenPlumes(Plumes):
    """Couplings from the solutions of the transport equation in a uniform wind.

    `physics.open_plume` has the formulas. `decay` is the rate at which the gas is lost, in 1/s.
    """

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
        # The mean along a beam is taken by the midpoint rule.
        counts = np.where(probes.lasers, _BEAM_POINTS, 1)
        probe, point = expand(counts)
        fractions = (point + 0.5) / counts[probe]
        offsets = fractions[:, None] * (probes.end - probes.place)[probe]
        points = probes.take(probe)._replace(place=probes.place[probe] + offsets)
        averaging = sp.csr_array((1 / counts[probe], (np.arange(len(probe)), probe)))
        return lambda sources, air: self._at_points(points, sources, air) @ averaging

    def _couplings(self, probes: Probes, sources: Array, air: Air) -> Array:
        """Return the couplings in single precision, which is faster.

        That is too coarse for coordinates such as UTM, so places count from the site's centre.
        """
        xmin, ymin, xmax, ymax = self.mesh.bounds
        centre = np.array([xmin + xmax, ymin + ymax, 0]) / 2
        local_probes = probes._replace(place=probes.place - centre, end=probes.end - centre)
        local_sources = (sources[:, :LOG_AMOUNT] - centre).astype(np.float32)
        return super()._couplings(local_probes, local_sources, air)

    def _at_points(self, probes: Probes, sources: Array, air: Air) -> Array:
        """Return the couplings at `probes.place`, (sources, probes), as precise as `sources`."""
        precision = sources.dtype
        age = (probes.time - air.delay).astype(precision)
        place = probes.place.astype(precision)
        speed = (air.gain * np.abs(probes.wind)).astype(precision)
        direction = np.radians(from_degrees(probes.wind)).astype(precision)
        air = Air(*(column.astype(precision) for column in air))

        east = place[:, 0] - sources[:, X, None]
        north = place[:, 1] - sources[:, Y, None]
        breeze = Breeze(speed, direction + air.veer, air.angle(speed), air.diffusivity, self._decay)
        # A bump exp(-BUMP_DECAY d² / radius²) is a Gaussian with this std.
        source_std = np.exp(sources[:, LOG_RADIUS, None]) / (2 * BUMP_DECAY) ** 0.5
        values = open_plume(self.kind, east, north, age, source_std, breeze)
        return diluted(values, sources, place, air)
