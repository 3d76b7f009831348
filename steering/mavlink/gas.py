"""Gas values from the vehicle or from a serial line, each with the time and place of its sample."""

import math
import re
from collections import deque
from typing import NamedTuple

from steering.loop.records import Point
from steering.mavlink.dialect import Packet
from steering.mavlink.ports import Port
from steering.mavlink.telemetry import Telemetry, printable
from steering.mission.instrument_keys import DroneKeys
from steering.mission.links import is_serial

_PATIENCE = 2.5  # seconds that a sample waits for the fixes around it
_SILENCE = 10.0  # seconds without a value that are worth a warning
_BURST = 2.0  # samples that may come closer together than the mission's rate
_LINE = 256  # bytes
_NUMBER = re.compile(rb"(?:[A-Za-z]\w*\s*[=:\s]\s*)?([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
_UNIT = re.compile(rb"(\s*[A-Za-z%\x80-\xff][\w%/^\x80-\xff]*)?")


class Sample(NamedTuple):
    time: float
    place: Point
    value: float
    height: float


class Gas:
    """Calibrates values, thins them to `rate` a second, and places them on the vehicle's track."""

    def __init__(self, drone: DroneKeys, vehicle: Telemetry, rate: float, line: Port) -> None:
        self.line, self._serial = line, is_serial(drone.gas or "")
        self._drone, self._vehicle, self._rate = drone, vehicle, rate
        self._waiting: deque[tuple[float, float]] = deque()
        self._allowance, self._taken_at = _BURST, -math.inf
        self._heard_at: float | None = None
        self._last_stamp: tuple[int, int] | None = None
        self._other_names: set[str] = set()
        self._unfinished: bytes | None = None  # None within a line whose start was not seen

    def update(self, values: list[Packet], now: float) -> None:
        """Take in the vehicle's named values, and what the serial line has."""
        if self._heard_at is None and self._vehicle.fix:
            self._heard_at = now
        if self._serial:
            self._read_line(self.line.read(), now)
        elif self._drone.gas:
            for packet in values:
                self._read_packet(packet, now)

    def locate(self, time: float) -> None:
        """Ask for a sample without a value: the truth simulator will give that."""
        self._waiting.append((time, math.nan))

    def samples(self, now: float) -> list[Sample]:
        """Those whose place has become known. One whose place stays unknown is dropped."""
        found = []
        while self._waiting:
            time, value = self._waiting[0]
            if where := self._vehicle.place_at(time):
                found.append(Sample(time, where[0], value, where[1]))
            elif now < time + _PATIENCE + self._vehicle.round_trips.value:
                break
            self._waiting.popleft()
        return found

    def trouble(self, now: float) -> str:
        if not self._drone.gas or self._heard_at is None:
            return ""
        if now - self._heard_at < max(_SILENCE, 3 / self._rate):
            return ""
        if self._serial:
            return f"no lines with one number come from {self.line.name}"
        others = f" (it sends {', '.join(sorted(self._other_names))})" if self._other_names else ""
        return f"no value named {self._drone.gas} comes from the vehicle{others}"

    def _read_packet(self, packet: Packet, now: float) -> None:
        stamp = packet.get_srcComponent(), packet.time_boot_ms
        if packet.name != self._drone.gas:
            if len(self._other_names) < 5:
                self._other_names.add(printable(packet.name))
        elif not packet.time_boot_ms:  # the sender has no clock
            self._take(now - self._vehicle.round_trips.value / 2, packet.value, now)
        elif stamp != self._last_stamp:
            self._last_stamp = stamp
            time = self._vehicle.time_of(packet, packet.time_boot_ms / 1000, now)
            self._take(time, packet.value, now)

    def _read_line(self, data: bytes, now: float) -> None:
        *lines, rest = re.split(rb"[\r\n]", (self._unfinished or b"") + data)
        if self._unfinished is None and not lines:
            return
        for line in lines[self._unfinished is None :]:
            text = line.strip()
            number = _NUMBER.match(text) if len(text) <= _LINE else None
            if number and _UNIT.fullmatch(text, number.end()):
                self._take(now, float(number[1]), now)
        self._unfinished = rest if len(rest) <= _LINE else None

    def _take(self, time: float, raw: float, now: float) -> None:
        value = self._drone.gas_scale * raw + self._drone.gas_offset
        if not math.isfinite(value):
            return
        earned = self._rate * max(time - self._taken_at, 0)
        self._allowance = min(self._allowance + earned, _BURST)
        self._heard_at, self._taken_at = now, time
        if self._allowance >= 1:
            self._allowance -= 1
            self._waiting.append((time, value))
