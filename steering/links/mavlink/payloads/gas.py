"""Gas values from the vehicle or from a serial line, each with the time and place of its sample."""

import math
from collections import Counter, defaultdict, deque
from typing import NamedTuple

from steering.links.mavlink.autopilot.clocks import Clock
from steering.links.mavlink.autopilot.telemetry import NamedValue, Telemetry, printable
from steering.links.mavlink.payloads.lines import QUANTITY, Lines, column, labelled
from steering.links.mavlink.wire.autopilots import PX4
from steering.links.mavlink.wire.ports import Port
from steering.mission.instrument_keys import DroneKeys
from steering.records import Point

_PATIENCE = 2.5  # seconds that a sample waits for the next fix, which is of no use after 2
_SILENCE = 10.0  # seconds without a value that are worth a warning
_BURST = 2.0  # samples that may come closer than the mission's rate, so that jitter loses none
_OLDEST, _SOONEST = 5.0, 0.5  # seconds before and after its sending that a value may be stamped
_UNPLACED = "the drone's place was not known"


class Sample(NamedTuple):
    time: float
    place: Point
    value: float
    height: float


class Gas:
    """Calibrates values, thins them to `rate` a second, and places them on the vehicle's track."""

    def __init__(self, drone: DroneKeys, vehicle: Telemetry, rate: float, line: Port) -> None:
        self.line, self._serial = line, bool(drone.gas_line)
        self._drone, self._vehicle, self._rate = drone, vehicle, rate
        self.dropped: Counter[str] = Counter()  # by reason, for the caller to report and clear
        self.thinned = 0
        self._clocks: defaultdict[int, Clock] = defaultdict(Clock)  # of the payloads
        self._unstamped: deque[tuple[NamedValue, float]] = deque()  # with their arrivals
        self._waiting: deque[tuple[float, float]] = deque()
        self._allowance, self._taken_at = _BURST, -math.inf
        self._heard_at: float | None = None
        self._payload_at = -math.inf
        self._last_stamp: tuple[int, int] | None = None
        self._other_names: set[str] = set()
        self._line_forms: set[tuple[bytes, ...]] = set()  # labels and units; two are too many
        self._lines = Lines(line)

    def update(self, values: list[NamedValue], now: float) -> None:
        """Take in the vehicle's named values, and what the serial line has."""
        if self._heard_at is None and self._vehicle.fix:
            self._heard_at = now
        if self._serial:
            for line in self._lines.read():
                if (number := self._number_in(line)) is not None:
                    self._take(now, number, now)
        elif self._drone.gas:
            for value in values:
                self._read_packet(value, now)
            self._time_by_order(now)

    def locate(self, time: float) -> None:
        """Ask for a sample without a value: the truth simulator will give that."""
        self._waiting.append((time - self._zero, math.nan))

    def samples(self, now: float) -> list[Sample]:
        """Those whose place has become known. One whose place stays unknown is dropped."""
        found = []
        while self._waiting:
            time, value = self._waiting[0]
            time += self._zero
            if where := self._vehicle.place_at(time):
                found.append(Sample(time, where[0], value, where[1]))
            elif now < time + _PATIENCE + min(self._vehicle.round_trip.value, _PATIENCE):
                break
            else:
                self.dropped[_UNPLACED] += 1
            self._waiting.popleft()
        return found

    @property
    def _zero(self) -> float:
        """Named values wait on the autopilot's clock, since what is known of that may change."""
        return self._vehicle.time_of(0) if self._drone.gas and not self._serial else 0.0

    def trouble(self, now: float) -> str:
        """What the operator should know about the sensor; empty if nothing."""
        if len(self._line_forms) > 1:
            return f"{self.line.name} sends different labels or units: pick one with `gas_field`"
        if not self._drone.gas or self._heard_at is None:
            return ""
        if now - self._heard_at < max(_SILENCE, 3 / self._rate):
            return ""
        if self._serial:
            if field := self._drone.gas_field:
                return f"no lines with a number in the field {field} come from {self.line.name}"
            return f"no lines with one number come from {self.line.name}: set `gas_field`?"
        others = f" (it sends {', '.join(sorted(self._other_names))})" if self._other_names else ""
        return f"no value named {self._drone.gas} comes from the vehicle{others}"

    def _read_packet(self, value: NamedValue, now: float) -> None:
        packet, vehicle, name = value.packet, self._vehicle, self._drone.gas or ""
        if packet.name != name and not (vehicle.autopilot is PX4 and packet.name == name[:9]):
            if len(self._other_names) < 5:
                self._other_names.add(printable(packet.name))
            return
        if not vehicle.from_autopilot(packet):
            self._payload_at = now
        elif now - self._payload_at < _SILENCE:  # PX4 repeats a payload's value as its own
            return
        stamp = packet.get_srcComponent(), packet.time_boot_ms
        if (time := self._stamped_at(value, now)) is None:
            self._unstamped.append((value, now))
        elif stamp != self._last_stamp:
            self._last_stamp = stamp
            self._take(time, packet.value, now)

    def _stamped_at(self, value: NamedValue, now: float) -> float | None:
        """None where the stamp is not a count of milliseconds since the sender's boot."""
        packet, vehicle = value.packet, self._vehicle
        stamp = packet.time_boot_ms / 1000
        if vehicle.from_autopilot(packet):
            time = vehicle.time_of(stamp)
        else:
            (clock := self._clocks[packet.get_srcComponent()]).observe(stamp, now)
            if not clock.keeps_time:
                return None
            time = stamp + clock.lag.value - vehicle.round_trip.value / 2
        return time if stamp and value.sent - _OLDEST < time < value.sent + _SOONEST else None

    def _time_by_order(self, now: float) -> None:
        """Time the values without a usable stamp, once the next position has come."""
        while self._unstamped:
            value, arrived = self._unstamped[0]
            if (time := self._vehicle.sent_at(value)) is None and now < arrived + _PATIENCE:
                return
            self._unstamped.popleft()
            if time is None or math.isnan(time):
                self._heard_at = now
                self.dropped[_UNPLACED] += 1
            else:
                self._take(time, value.packet.value, now)

    def _number_in(self, line: bytes) -> float | None:
        field = self._drone.gas_field
        if field is not None:
            return column(line, field) if isinstance(field, int) else labelled(line, field)
        if not (quantity := QUANTITY.fullmatch(line.strip())):
            return None
        if len(self._line_forms) < 2:
            self._line_forms.add(quantity.group("label", "unit"))
        return float(quantity["number"])

    def _take(self, time: float, raw: float, now: float) -> None:
        value = self._drone.gas_scale * raw + self._drone.gas_offset
        if not math.isfinite(value):
            self.dropped["not a finite number"] += 1
            return
        # A token bucket: each sample spends one of the allowance, which refills at `rate`.
        earned = self._rate * max(time - self._taken_at, 0)
        self._allowance = min(self._allowance + earned, _BURST)
        self._heard_at, self._taken_at = now, time
        if self._allowance >= 1:
            self._allowance -= 1
            self._waiting.append((time - self._zero, value))
        else:
            self.thinned += 1
