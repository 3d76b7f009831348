"""Winds from an anemometer's serial line or from the autopilot. A wind is east + i north."""

import cmath
import math
import re
from functools import reduce
from operator import xor
from typing import NamedTuple

from steering.links.mavlink.autopilot.telemetry import Telemetry, blowing_from
from steering.links.mavlink.payloads.lines import Lines, labelled
from steering.links.mavlink.wire.ports import Port
from steering.mission.instrument_keys import DroneKeys

_PERIOD = 1.0  # seconds of samples that make one wind, so that a fast instrument floods nothing
_SILENCE = 10.0  # seconds without a wind that are worth a warning
_STRONGEST = 100.0  # m/s: more is no measurement
_MWV = re.compile(  # NMEA 0183: the angle, relative or true, the speed and its unit, and "valid"
    rb"\$(?P<body>[A-Z]{2}MWV,(?P<angle>\d*\.?\d*),(?P<reference>[RT]),(?P<speed>\d+\.?\d*),"
    rb"(?P<unit>[KMNS]),A)(?:\*(?P<checksum>[0-9A-Fa-f]{2}))?"
)
_UNITS = {b"M": 1.0, b"K": 1 / 3.6, b"N": 1852 / 3600, b"S": 1609.344 / 3600}  # in m/s


class Sample(NamedTuple):
    angle: float  # degrees clockwise from the instrument's mark, from which the wind comes
    speed: float
    apparent: bool = True  # the instrument's own motion is still in it


def parse(line: bytes) -> Sample | None:
    """An NMEA sentence MWV, or a line with the labels S, in m/s, and D; None for any other."""
    if found := _MWV.fullmatch(line):
        intact = not found["checksum"] or int(found["checksum"], 16) == reduce(xor, found["body"])
        speed = float(found["speed"]) * _UNITS[found["unit"]]
        digits = found["angle"].strip(b".")
        if not intact or (speed and not digits):  # a calm has no direction
            return None
        sample = Sample(float(found["angle"]) if digits else 0, speed, found["reference"] == b"R")
    else:
        angle, labelled_speed = labelled(line, "D"), labelled(line, "S")
        if angle is None or labelled_speed is None:
            return None
        sample = Sample(angle, labelled_speed)
    return sample if 0 <= sample.angle <= 360 and 0 <= sample.speed <= _STRONGEST else None


def speed_and_direction(wind: complex) -> tuple[float, float]:
    """The direction is in degrees, from where it comes."""
    return abs(wind), (90 - math.degrees(cmath.phase(-wind))) % 360


class Anemometer:
    """One on a mast, with its mark to the north."""

    def __init__(self, line: Port) -> None:
        self.line, self._lines = line, Lines(line)
        self._winds: list[complex] = []
        self._due = -math.inf
        self._heard_at: float | None = None

    def update(self, now: float) -> complex | None:
        """The mean wind, once a period."""
        self._winds += [wind for wind in self._read(now) if abs(wind) <= _STRONGEST]
        if self._heard_at is None or self._winds:
            self._heard_at = now
        if now < self._due or not self._winds:
            return None
        winds, self._winds = self._winds, []
        self._due = now + _PERIOD
        return sum(winds) / len(winds)

    def trouble(self, now: float) -> str:
        silent = self._heard_at is not None and now > self._heard_at + _SILENCE
        return f"no wind comes from {self._source}" if silent else ""

    @property
    def _source(self) -> str:
        return self.line.name

    def _samples(self) -> list[Sample]:
        return [sample for sample in map(parse, self._lines.read()) if sample]

    def _read(self, now: float) -> list[complex]:
        return [blowing_from(sample.angle, sample.speed) for sample in self._samples()]


class CarriedAnemometer(Anemometer):
    """One on a vehicle, with its mark to the nose; or else the autopilot's own estimate.

    It counts only in the air, where the vehicle's heading and velocity are known.
    """

    def __init__(self, drone: DroneKeys, vehicle: Telemetry, line: Port) -> None:
        super().__init__(line)
        self._vehicle, self._serial = vehicle, bool(drone.wind_line)
        self._taken_at = -math.inf

    @property
    def _source(self) -> str:
        return self.line.name if self._serial else "the autopilot"

    def _read(self, now: float) -> list[complex]:
        vehicle, fix, samples = self._vehicle, self._vehicle.fix, self._samples()
        if not (fix and vehicle.airborne) or vehicle.fault(now):
            self._heard_at = now
            return []
        if not self._serial and vehicle.wind and vehicle.wind[1] > max(self._taken_at, now - 1):
            wind, self._taken_at = vehicle.wind
            return [wind]
        if fix.heading is None:
            return []
        motion = complex(*fix.velocity)
        return [
            blowing_from(fix.heading + sample.angle, sample.speed) + motion * sample.apparent
            for sample in samples
        ]
