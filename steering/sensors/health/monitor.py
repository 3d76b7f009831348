"""Judges every gas sensor and anemometer, live and from files."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from steering._types import Array
from steering.physics.open_plume import CALM
from steering.records import Fault, FaultKind
from steering.sensors.batch import Batch
from steering.sensors.health.levels import Level, Row, Shift
from steering.sensors.health.limits import LIMITS
from steering.sensors.health.signals import Lowest, Pace, Repeats
from steering.sensors.instruments import Instruments


class Withdrawal(NamedTuple):
    """A fault is noticed late, so the sensor's readings from this time on must be taken back."""

    name: str
    since: float


class _Record(Struct):
    """The faults of one instrument."""

    pace: Pace = field(default_factory=Pace)
    closed: list[Fault] = []
    open: dict[FaultKind, Fault] = {}

    @property
    def faults(self) -> list[Fault]:
        return [*self.closed, *self.open.values()]

    def begin(self, kind: FaultKind, start: float, certain: bool = True) -> None:
        self.open[kind] = Fault(kind, start, None, certain)

    def end(self, kind: FaultKind, time: float) -> None:
        if fault := self.open.pop(kind, None):
            self.closed.append(replace(fault, end=max(time, fault.start)))
            del self.closed[: -LIMITS.kept_faults]

    def hear(self, time: float) -> bool:
        """Note a sample's time, and return whether it is the instrument's newest."""
        last = self.pace.last
        self.pace.heard = time
        if time <= last:
            return False
        if self.pace.note(time) and "silent" not in self.open:
            self.begin("silent", last)
        if self.open:
            self.end("silent", time)
        return True

    def left_out(self, times: Array, kinds: tuple[FaultKind, ...]) -> Array:
        """Return which of these times lie in a certain fault of one of these kinds."""
        found = np.zeros(len(times), bool)
        earliest = times.min(initial=math.inf)
        for fault in self.faults:
            if fault.certain and fault.kind in kinds and _end(fault) > earliest:
                found |= (times >= fault.start) & (times < _end(fault))
        return found

    def seconds_faulty(self, start: float, end: float) -> float:
        return sum(max(min(_end(f), end) - max(f.start, start), 0) for f in self.faults)


class _GasSensor(_Record):
    repeats: Repeats = field(default_factory=Repeats)
    lowest: Lowest = field(default_factory=Lowest)
    level: Level = field(default_factory=Level)


class _Anemometer(_Record):
    speed: Repeats = field(default_factory=Repeats)
    direction: Repeats = field(default_factory=Repeats)


class HealthState(Struct):
    sensors: dict[str, _GasSensor] = {}
    anemometers: dict[str, _Anemometer] = {}


class Roster(NamedTuple):
    """What is expected of a mission's instruments."""

    start: float  # s
    sensors: tuple[str, ...] = ()  # that must report, once there is a clock to tell
    anemometers: tuple[str, ...] = ()
    off_duty: tuple[str, ...] = ()  # drones that may be switched off until they are needed
    clean_air_is_zero: bool = False


class Health:
    """Each instrument's faults, as spans of time.

    The samples of a fault that is `certain` are left out. Where a fault cannot be told from gas or
    from a coarse display, it is named all the same, and its samples are kept.
    """

    def __init__(self, instruments: Instruments, roster: Roster) -> None:
        self.state = HealthState()
        self._instruments = instruments
        self._roster = roster

    def faults(self) -> dict[str, list[Fault]]:
        """Return the faults of each instrument that has reported or should have, oldest first."""
        found: dict[str, list[Fault]] = {}
        for name, record in self._records():
            found[name] = sorted([*found.get(name, []), *record.faults], key=lambda f: f.start)
        return dict(sorted(found.items()))

    def faults_since(self, time: float) -> dict[str, list[Fault]]:
        """Return the faults that had not ended before `time`, of the instruments that have any."""
        found: dict[str, list[Fault]] = {}
        for name, record in self._records():
            if record.open or (record.closed and _end(record.closed[-1]) >= time):
                recent = [f for f in record.faults if _end(f) >= time]
                found.setdefault(name, []).extend(recent)
        return found

    def screen(self, batch: Batch) -> tuple[Array, list[Withdrawal]]:
        """Judge readings that are in order of time.

        Return which of them to pass on, and which earlier ones have turned out to be faulty. Those
        of a step or a drift are passed on, since the watch must see whether the sensor comes back.
        """
        sensors = self.state.sensors
        withdrawals = []
        bounds = self._instruments.bounds(batch)[1]
        columns = batch.sensor, batch.time, batch.value, bounds
        for number, time, value, bound in zip(*(c.tolist() for c in columns), strict=True):
            name = batch.names[number]
            sensor = sensors.get(name) or sensors.setdefault(name, _GasSensor())
            has_stuck = sensor.hear(time) and self._judge_reading(sensor, time, value, bound)
            if has_stuck and sensor.repeats.since < batch.time[0]:
                withdrawals.append(Withdrawal(name, sensor.repeats.since))
                sensor.level.run = sensor.level.rise = None  # That was no step.
        passed = ~self._left_out(batch, ("zero", "stuck"))
        for number, name in enumerate(batch.names):
            if name in sensors and "clock" in sensors[name].open:
                passed &= batch.sensor != number
        return passed, withdrawals

    def sound(self, batch: Batch) -> Array:
        """Return which of some readings that were judged earlier are fit for use."""
        return ~self._left_out(batch, ("zero", "stuck", "step", "drift"))

    def judge_wind(self, name: str, time: float, speed: float, direction: float) -> None:
        anemometers = self.state.anemometers
        mast = anemometers.get(name) or anemometers.setdefault(name, _Anemometer())
        if not mast.hear(time):
            return
        stuck_since = []
        for repeats, value in (mast.speed, speed), (mast.direction, direction):
            if value != repeats.value:
                repeats.begin(time, value, was_sound="stuck" not in mast.open)
            elif speed >= CALM:  # In a calm, cups and vanes stand still.
                repeats.length += 1
            # A wind that has never changed is a stated one, or that of a simulation.
            has_lasted = repeats.runs and time - repeats.since >= LIMITS.least_wind_run
            if has_lasted and repeats.is_too_long:
                stuck_since.append(repeats.since)
        if not stuck_since:
            mast.end("stuck", time)
        elif "stuck" not in mast.open:
            mast.begin("stuck", min(stuck_since))

    def stuck_winds(self, name: str) -> list[tuple[float, float]]:
        """Return the spans of time in which an anemometer was stuck."""
        mast = self.state.anemometers.get(name)
        return [(f.start, _end(f)) for f in mast.faults if f.kind == "stuck"] if mast else []

    def judge_level(
        self, name: str, row: Row, moves: bool, heading: Callable[[], float | None]
    ) -> Withdrawal | None:
        """Judge a row of a watch for steps and drifts. `heading` gives the wind's direction."""
        sensor = self.state.sensors.setdefault(name, _GasSensor())
        level = sensor.level
        if not (moves or level.shift) and (brief := level.falls_off_a_pedestal(row)):
            sensor.begin(brief.kind, brief.start, certain=False)
            sensor.end(brief.kind, row.time)
        shows_gas = level.note(row)
        if self.is_shifted(name):
            self._end_shift_if(level.shift is not None and level.shift.is_over(row), sensor, row)
            return None
        if shows_gas or (not moves and self._has_company(level)):
            level.gas_at = row.time
        if level.shift and shows_gas:  # Of the two explanations, it was the plume.
            del sensor.open[level.shift.kind]
            level.shift = None
        elif level.shift:
            self._end_shift_if(level.shift.is_over(row), sensor, row)
        elif not moves and (shift := level.new_shift(row)):
            if abs(shift.offset + shift.size) < abs(shift.offset) / 2:
                sensor.level = Level()  # It has joined the others, so its old level was wrong.
                return Withdrawal(name, shift.start)
            level.shift = shift
            sensor.begin(shift.kind, shift.start, certain=False)
        return self._settle_shift(name, level.shift, heading()) if level.shift else None

    def is_shifted(self, name: str) -> bool:
        """Return whether a sensor has surely stepped or drifted, and is not yet back."""
        sensor = self.state.sensors.get(name)
        return bool(sensor and sensor.level.shift and sensor.open[sensor.level.shift.kind].certain)

    def tick(self, now: float, is_clock: bool) -> None:
        """Judge silences at the time `now` and, if that `is_clock`, the instruments' own clocks.

        Otherwise it is only the time of the newest reading.
        """
        if is_clock:
            for name in self._roster.sensors:
                self.state.sensors.setdefault(name, _GasSensor())
            for name in self._roster.anemometers:
                self.state.anemometers.setdefault(name, _Anemometer())
        for name, record in self._records():
            if is_clock:
                _judge_clock(record, now)
            last = max(record.pace.last, self._roster.start)
            if now - last <= LIMITS.silent_seconds or name in self._roster.off_duty:
                continue
            if now - last > record.pace.patience and not record.open.keys() & {"silent", "clock"}:
                record.begin("silent", last)

    def has_shown_gas(self, name: str, since: float) -> bool:
        """Return whether a sensor has, since a time, read what no step or drift can cause."""
        level = self.state.sensors.get(name, _GasSensor()).level
        return level.gas_at >= since and not level.is_on_a_pedestal

    def knows_its_sensors(self) -> bool:
        """Return whether a watch has run long enough for a stuck sensor to have shown."""
        return any(s.level.rows >= LIMITS.least_first_run for s in self.state.sensors.values())

    def may_have_shifted(self, start: float, end: float) -> list[str]:
        """Return the sensors with a step or drift that may also be a steady plume.

        One that is over counts only if it took much of this span, as it then weighs in a fit.
        """
        much = LIMITS.much_of_an_event * (end - start)
        return [
            name
            for name, sensor in self.state.sensors.items()
            for f in sensor.faults
            if f.kind in ("step", "drift") and not f.certain and f.start <= end
            if f.end is None or min(f.end, end) - max(f.start, start) > much
        ]

    def was_blind(self, name: str, start: float, end: float) -> bool:
        """Return whether a gas sensor had a certain fault at some time in this span."""
        sensor = self.state.sensors.get(name)
        faults = sensor.faults if sensor else []
        return any(f.certain and f.start <= end and _end(f) > start for f in faults)

    def windless_share(self, start: float, end: float) -> float:
        """Return the share of a span in which even the soundest anemometer was faulty."""
        seconds = [mast.seconds_faulty(start, end) for mast in self.state.anemometers.values()]
        return min(seconds) / (end - start) if seconds and end > start else 0.0

    def _records(self) -> Iterable[tuple[str, _Record]]:
        return [*self.state.sensors.items(), *self.state.anemometers.items()]

    def _left_out(self, batch: Batch, kinds: tuple[FaultKind, ...]) -> Array:
        found = np.zeros(len(batch), bool)
        for number, name in enumerate(batch.names):
            sensor = self.state.sensors.get(name)
            if sensor and (sensor.open or sensor.closed):
                own = batch.sensor == number
                found[own] = sensor.left_out(batch.time[own], kinds)
        return found

    def _judge_reading(self, sensor: _GasSensor, time: float, value: float, bound: int) -> bool:
        """Return whether this reading shows for certain that the sensor has stuck."""
        repeats = sensor.repeats
        if value == repeats.value:
            repeats.length += 1
        else:
            was_sound = not sensor.open
            for kind in ("zero", "stuck", "saturated") if sensor.open else ():
                sensor.end(kind, time)
            if not repeats.runs:  # Its first value may have been that of a sensor warming up.
                sensor.lowest = Lowest()
            repeats.begin(time, value, was_sound)
            may_be_zero = bound or self._roster.clean_air_is_zero
            if value == 0 and sensor.lowest.rules_out_zero and not may_be_zero:
                sensor.begin("zero", time)
            else:
                sensor.lowest.note(value)
        if repeats.length < LIMITS.least_run or bound < 0:
            return False
        if sensor.open.keys() & {"zero", "stuck", "saturated"}:
            return False
        if bound > 0:  # Such a reading still bounds the gas from below, so it is kept.
            sensor.begin("saturated", repeats.since, certain=False)
        elif repeats.is_too_long:
            sensor.begin("stuck", repeats.since, certain=self._should_vary(sensor))
            return sensor.open["stuck"].certain
        return False

    def _should_vary(self, sensor: _GasSensor) -> bool:
        """Return whether a sensor's run cannot be the floor of its range, or a coarse display."""
        if sensor.repeats.runs:
            return sensor.repeats.value > sensor.lowest.value
        vary = [other.repeats.runs > 0 for other in self.state.sensors.values()]
        return sensor.repeats.value != 0 and sum(vary) >= len(vary) / 2

    def _has_company(self, level: Level) -> bool:
        """Return whether a plateau is shared, since two sensors seldom fail in the same minute."""
        rise = level.rise
        if rise is None or not level.is_raised_and_level:
            return False
        others = (s.level for s in self.state.sensors.values() if s.level is not level)
        rise.has_company = rise.has_company or any(
            abs(other.rise.start - rise.start) <= LIMITS.together
            for other in others
            if other.rise and other.is_raised_and_level
        )
        return rise.has_company

    def _settle_shift(self, name: str, shift: Shift, heading: float | None) -> Withdrawal | None:
        if not shift.rules_out_gas(heading):
            return None
        self.state.sensors[name].begin(shift.kind, shift.start)
        return Withdrawal(name, shift.start)

    def _end_shift_if(self, is_over: bool, sensor: _GasSensor, row: Row) -> None:
        if is_over and sensor.level.shift:
            sensor.end(sensor.level.shift.kind, row.time)
            sensor.level.shift = None
            sensor.level.rows_astray = 0


def _end(fault: Fault) -> float:
    return math.inf if fault.end is None else fault.end


def _judge_clock(record: _Record, now: float) -> None:
    """A backlog is late too, but it catches up. A wrong clock stays off."""
    pace = record.pace
    if pace.heard is None:
        return
    is_off = abs(pace.heard - now) > max(LIMITS.clock_error, pace.patience)
    if pace.last > now + LIMITS.clock_error:  # Or no later sample would count as its newest.
        pace.last = now
        record.closed = [fault for fault in record.closed if _end(fault) <= now]
        is_off = True
    pace.heard = None
    if not is_off:
        pace.off_since = None
        record.end("clock", now)
    elif pace.off_since is None:
        pace.off_since = now
    elif now - pace.off_since >= LIMITS.clock_error and "clock" not in record.open:
        record.end("silent", pace.off_since)
        record.begin("clock", pace.off_since)
