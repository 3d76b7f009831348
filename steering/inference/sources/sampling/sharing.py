"""What each reading counts for. Readings that share an error say less than independent ones."""

from typing import Any

import numpy as np

from steering._types import Array
from steering.inference.sources.sampling.calibration import Sharing
from steering.physics.compiled import compiled
from steering.physics.vector_math import exp
from steering.sensors.noise import Noise
from steering.sensors.observations import Observations

_F: Any = np.float32


def weights(data: Observations, counts: Array, sharing: Sharing, noise: Noise) -> Array:
    """Return the power to which each reading's likelihood is raised, (readings,).

    The mean of n readings whose errors have the correlations r_ij is as good as that of
    Σ_i 1 / Σ_j r_ij independent ones, so each counts for 1 / Σ_j r_ij. A reading of a sample stands
    for `counts` like it. A correlation that is stated for the `noise` counts if it is more.
    """
    probes = data.probes
    heading = np.exp(1j * np.angle(probes.wind)) / np.radians(sharing.turn)
    places = (probes.middle - probes.middle[0]).T / sharing.length
    scaled = np.array([*places, heading.real, heading.imag], np.float32)
    # A slow sensor remembers a gust for longer.
    times = (probes.time - probes.time.min()) / (sharing.gust_time + sharing.memory * data.lag)
    # Readings without times, such as the means of a wind tunnel, share no gusts.
    sensors = data.sensor if np.ptp(probes.time) else np.arange(len(times))
    sums = _correlations(scaled, _F(times), _F(sensors), _F(counts), _F(sharing.share))
    if noise.correlated:
        where = probes.time, probes.place[:, :2]
        sums = np.maximum(sums, noise.correlation(*where, *where) @ counts)
    return (counts / sums * data.weight).astype(np.float32)


@compiled
def _correlations(
    scaled: Array, times: Array, sensors: Array, counts: Array, share: float
) -> Array:
    """Return Σ_j r_ij for each reading i. Places, headings and times are in their own scales."""
    x, y, z, east, north = scaled[0], scaled[1], scaled[2], scaled[3], scaled[4]
    sums = np.empty(len(times), np.float32)
    for i in range(len(times)):
        lasting, passing = _F(0), _F(0)
        for j in range(len(times)):
            square = (x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 + (z[i] - z[j]) ** 2
            square += (east[i] - east[j]) ** 2 + (north[i] - north[j]) ** 2
            lasting += counts[j] * exp(_F(-0.5) * square)
            passing += counts[j] * exp(-abs(times[i] - times[j])) * _F(sensors[i] == sensors[j])
        # The others that a reading stands for came at other times.
        sums[i] = share * lasting + (_F(1) - share) * (passing - counts[i] + _F(1))
    return sums
