"""The free wind over rough ground in neutral air, in units of its speed at 10 m."""

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array

KARMAN = 0.4
STANDARD_HEIGHT = 10.0  # m


def friction_velocity(roughness: float) -> float:
    return KARMAN / float(np.log1p(STANDARD_HEIGHT / roughness))


def log_profile(heights: ArrayLike, roughness: float) -> Array:
    return friction_velocity(roughness) / KARMAN * np.log1p(np.divide(heights, roughness))
