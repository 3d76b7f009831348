"""What a fit is told beforehand. It stands apart so that a node can build one without numba."""

from dataclasses import dataclass

from steering.dispersion.air import AIR_UNKNOWNS
from steering.dispersion.plumes import MOST_READINGS
from steering.sensors.error_models import ErrorModel


@dataclass(frozen=True)
class Assumptions:
    errors: ErrorModel
    amount: float | None = None  # of a usual source
    air: tuple[tuple[float, float], ...] = ((0.0, 1.0),) * AIR_UNKNOWNS  # each one's centre and std
    detected: bool = False  # Gas has been met, so the question is only where it comes from.
    rows: int = MOST_READINGS  # in one fit
