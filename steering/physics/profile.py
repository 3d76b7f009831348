"""The free wind over rough ground in neutral air, in units of its speed at 10 m."""

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array

KARMAN = 0.4  # von Kármán's constant
STANDARD_HEIGHT = 10.0  # m: where weather stations measure the wind


def friction_velocity(roughness: float) -> float:
    """u*, over ground with this roughness length in metres."""
    return KARMAN / float(np.log1p(STANDARD_HEIGHT / roughness))


def log_profile(heights: ArrayLike, roughness: float) -> Array:
    return friction_velocity(roughness) / KARMAN * np.log1p(np.divide(heights, roughness))
