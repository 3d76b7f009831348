"""A located source as it is reported, whichever inference found it."""

from steering._types import Array
from steering.loop.records import Source
from steering.mission.schema import Mission
from steering.mission.units import grams_per_cubic_metre
from steering.site.frame import Frame


def reported_source(
    mission: Mission, frame: Frame | None, centre: Array, radius: float, amount: float
) -> Source:
    """With its latitude, longitude and rate in g/s, where the mission gives what those need."""
    x, y = centre.tolist()
    lat, lon = frame.to_geographic(x, y) if frame else (None, None)
    grams = grams_per_cubic_metre(mission.readings.unit or "", mission.readings.molar_mass)
    height = mission.release.kind != "instant" and mission.transport.mixing_height
    rate = amount * grams * height if grams and height else None
    return Source(x, y, lat, lon, radius, amount, rate)
