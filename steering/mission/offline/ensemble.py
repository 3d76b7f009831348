"""The winds and release times that an uncertain mission is spread over."""

from steering.dispersion.plane.ensemble import Variant, WindUncertainty, quadrature
from steering.mission.schema import Mission


def wind_uncertainty(mission: Mission) -> WindUncertainty:
    """Return how far the mission's wind may be off."""
    wind = mission.wind
    return WindUncertainty.of(wind.speed, wind.speed_std, wind.direction_std)


def variants(mission: Mission) -> list[Variant]:
    """Return the mission's variants, the most probable first. A certain mission has one."""
    return quadrature(wind_uncertainty(mission), mission.release.window, mission.wind.members)
