"""What a fit is told beforehand. It stands apart so that a node can build one without numba."""

from dataclasses import dataclass

from steering.dispersion.air import AIR_UNKNOWNS
from steering.dispersion.plumes import MOST_READINGS
from steering.sensors.noise import Noise


@dataclass(frozen=True)
class Stated:
    """What the mission says of the errors. The readings may show that they are larger."""

    errors: Noise
    fits_noise: bool = False
    background: float | None = 0.0  # None is fitted
    gusts: float = 0.0  # the spread of a reading's logarithm to expect; 0 in a world without gusts
    amount: float | None = None  # of a usual source
    air: tuple[tuple[float, float], ...] = ((0.0, 1.0),) * AIR_UNKNOWNS  # each one's centre and std
    detected: bool = False  # gas has been met, so the question is only where it comes from
    rows: int = MOST_READINGS  # in one fit
