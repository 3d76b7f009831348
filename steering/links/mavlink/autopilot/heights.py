"""Where the ground is on the autopilot's scale of altitudes, which drifts.

An autopilot's altitude follows one sensor: the barometer on ArduPilot, and as a rule the GPS on
PX4. If that comes to read too high, the vehicle sinks while its telemetry says that it is level.
Each other sensor, and home, gives an opinion of where the ground is. The highest opinion counts,
so a doubt can only make the vehicle climb.
"""

import math
from dataclasses import dataclass

from steering.links.mavlink.wire.dialect import Packet, mav

_SMOOTHING = 3.0  # seconds over which a sensor's noise is averaged
_TOLERANCE = 0.2  # metres by which a sensor may disagree before it counts
_RELEASE = 0.02  # m/s at which a doubt fades, so that the vehicle does not bob with the noise
_SILENCE = 5.0  # seconds, after which a sensor has no opinion
_LEVEL_FLIGHT = 0.6  # m/s of climb, above which the sensors' different lags would show as drift
_HOME_JUMP = 10.0  # metres: PX4 corrects home by a metre at a time, so more is someone's command


@dataclass
class _Witness:
    """`offset` is the autopilot's altitude less the sensor's, and `first` was that at take-off."""

    first: float
    offset: float
    heard_at: float


class Heights:
    """All levels are metres above the sea, on the autopilot's scale."""

    def __init__(self) -> None:
        self.ground: float | None = None  # what heights count from; None until it is in the air
        self.home = 0.0  # as last believed
        self.home_jumped = False
        self._first = self._highest_home = 0.0
        self._witnesses: dict[str, _Witness] = {}
        self._updated_at = -math.inf

    @property
    def doubt(self) -> float:
        """The metres by which the vehicle may be lower than the autopilot believed at first."""
        return 0.0 if self.ground is None else self.ground - self._first

    def begin(self, ground: float | None) -> None:
        """Count from this level, or from home again if it is None."""
        self.ground, self.home_jumped = ground, False
        self._first = self._highest_home = self.home = ground or 0.0

    def compare(self, sensor: str, offset: float, climb: float, flying: bool, now: float) -> None:
        """Note by how much the autopilot's altitude exceeds that of another sensor."""
        if abs(climb) > _LEVEL_FLIGHT or not math.isfinite(offset):
            return
        witness = self._witnesses.get(sensor)
        if witness is None or not flying:
            self._witnesses[sensor] = _Witness(offset, offset, now)
            return
        weight = 1 - math.exp(-min(now - witness.heard_at, 1.0) / _SMOOTHING)
        witness.offset += weight * (offset - witness.offset)
        witness.heard_at = now

    def update(self, home: float, now: float) -> None:
        """Take the level of home from a new position."""
        elapsed, self._updated_at = min(now - self._updated_at, 1.0), now
        self.home_jumped = self.ground is not None and abs(home - self.home) > _HOME_JUMP
        if not self.home_jumped:
            self.home = home
        if self.ground is None:
            return
        self._highest_home = max(self._highest_home, self.home)
        opinions = [self._highest_home, self.ground - _RELEASE * elapsed]
        for sensor, witness in self._witnesses.items():
            if now - witness.heard_at < _SILENCE:
                # A rangefinder sees the ground itself. The others only tell what has changed.
                zero = 0.0 if sensor == "rangefinder" else self._first - witness.first
                opinions.append(zero + witness.offset - _TOLERANCE)
        self.ground = max(opinions)


def pressure_altitude(packet: Packet) -> float:
    """The altitude of a SCALED_PRESSURE in the standard atmosphere; NaN without a pressure."""
    if not packet.press_abs > 0:
        return math.nan
    return (1 - (packet.press_abs / 1013.25) ** (1 / 5.25588)) / 2.25577e-5


def range_below(packet: Packet) -> float:
    """The metres of a DISTANCE_SENSOR; NaN unless it looks down and sees something."""
    down = packet.orientation == mav.MAV_SENSOR_ROTATION_PITCH_270
    sees = packet.min_distance < packet.current_distance < packet.max_distance
    valid = packet.signal_quality != 1  # 0 is unknown, and 1 is no signal
    return packet.current_distance / 100 if down and sees and valid else math.nan
