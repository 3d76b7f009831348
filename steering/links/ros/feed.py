"""One instrument's ROS messages, turned into readings and winds."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from steering.bus.notices import Rejection
from steering.links.ros import fields
from steering.links.ros.fields import Pose, UnusableError
from steering.links.ros.track import GAP, Moment, Track
from steering.mission.instrument_keys import AnemometerKeys, SensorKeys
from steering.mission.keys import number, xy
from steering.mission.ros_keys import RosInstrumentKeys, RosKeys
from steering.mission.schema import Mission
from steering.mission.units import standard_unit
from steering.records import Reading, Wind

_SILENT = 10.0  # seconds without a message, after which the note names the topic


class _Value(NamedTuple):
    kind: str  # the bus topic that it is for
    moment: Moment
    numbers: tuple[float, ...]
    fault: str


class Feed:
    """Times are on the steady clock of `Moment`, until `results` turns them into mission time."""

    def __init__(self, mission: Mission, keys: RosInstrumentKeys, speed: float) -> None:
        self.name, self.track = keys.name, Track()
        self.seq = {"readings": 0, "wind": 0}  # the next of each
        self.reported = -math.inf  # when the last reading went out
        self.topics = {"position": keys.position} if keys.position else {}
        self.topics |= {k: v.topic for k, v in (("readings", keys.gas), ("wind", keys.wind)) if v}
        self._mission, self._keys, self._ros = mission, keys, mission.ros or RosKeys()
        self._speed = max(speed, 1.0)
        self._heard: dict[str, float] = {}
        self._faults = dict.fromkeys(self.topics, "no message yet")
        self._due = dict.fromkeys(self.seq, -math.inf)
        self._waiting: list[_Value] = []
        calibrations = ((d.gas_scale, d.gas_offset) for d in mission.drone if d.name == self.name)
        self._scale, self._offset = next(calibrations, (1.0, 0.0))

    def troubles(self, now: float) -> dict[str, str]:
        """What is wrong with each ROS topic that gives nothing of use."""
        silent = {k: "it has gone silent" for k, t in self._heard.items() if now - t > _SILENT}
        return {self.topics[kind]: why for kind, why in (self._faults | silent).items()}

    def take(self, topic: str, message: Any, arrival: float, late: bool) -> None:
        """A message that is `late` lay in a queue for long, so nobody knows when it came."""
        moment = Moment(arrival, fields.stamp(message))
        for kind in (kind for kind, name in self.topics.items() if name == topic):
            self._heard[kind] = arrival
            try:
                if late:
                    raise UnusableError("the node fell behind its messages")
                numbers = self._read(kind, message, moment)
                self._faults.pop(kind, None)
            except UnusableError as error:
                numbers, self._faults[kind] = (), str(error)
            if kind in self._due and arrival >= self._due[kind]:
                # One a tick: the model would take a fast sensor's values for independent ones.
                # The next may come a quarter early, so that jitter loses none.
                period = 1 / number(self._mission.readings.rate)
                self._due[kind] = max(self._due[kind] + period, arrival + 0.75 * period)
                self._waiting.append(_Value(kind, moment, numbers, self._faults.get(kind, "")))

    def results(
        self, now: float, mission_time: float | None, last: bool
    ) -> Iterator[tuple[str, Reading | Wind | Rejection]]:
        """What to publish, by bus topic. The `last` call waits for no further position."""
        waiting, self._waiting = self._waiting, []
        if mission_time is None:
            return
        zero, keys = now - mission_time, self._mission.readings
        start, end = zero + number(keys.start), zero + keys.last
        for value in (value for value in waiting if start <= value.moment.arrival <= end):
            try:
                found = self._place(value, now, last)
                if found is None:
                    self._waiting.append(value)
                elif found[0] >= start:
                    yield value.kind, self._record(value, round(found[0] - zero, 3), found[1])
            except UnusableError as error:
                reason = f"{self.topics[value.kind]}: {error}"
                yield "rejections", Rejection(value.kind, self.name, reason)

    def _read(self, kind: str, message: Any, moment: Moment) -> tuple[float, ...]:
        if kind == "readings" and self._keys.gas:
            value = fields.number(message, self._keys.gas.field)
            if self._scale == 1:  # any other is the user's own conversion
                self._check_unit(fields.unit(message, self._keys.gas.field))
            return (self._scale * value + self._offset,)
        if kind == "wind" and self._keys.wind:
            return fields.wind(message, self._keys.wind, self._ros)
        self.track.add(moment, fields.pose(message, self._mission, self._ros))
        return ()

    def _check_unit(self, unit: str | None) -> None:
        """A mission without a unit takes only ppm, so that no two units are ever mixed."""
        wanted = self._mission.readings.unit or "ppm"
        if unit and unit != standard_unit(wanted):
            raise UnusableError(f"`raw` is in {unit}, not in {wanted}: see readings.unit")

    def _place(self, value: _Value, now: float, last: bool) -> tuple[float, Pose] | None:
        """When and where a value was measured; None while a later position may yet come."""
        if value.fault:
            raise UnusableError(value.fault)
        if not self._keys.position:
            masts = self._mission.anemometer if value.kind == "wind" else ()
            fixed: list[AnemometerKeys | SensorKeys] = [*masts, *self._mission.sensor]
            keys = next(keys for keys in fixed if keys.name == self.name)
            return value.moment.arrival, Pose(*xy(keys.at), keys.height)
        if found := self.track.at(value.moment):
            return found
        if last:
            raise UnusableError("the mission ended before the next position came")
        if now - value.moment.arrival <= GAP * self._speed:
            return None
        if self.track.latest(now) and value.moment.stamp:
            raise UnusableError("it is newer than every position: do both have the same clock?")
        raise UnusableError(f"{self._keys.position} gave no position for it")

    def _record(self, value: _Value, time: float, pose: Pose) -> Reading | Wind:
        seq = self.seq[value.kind]
        z = pose.z if self._mission.transport.dimensions == 3 else None
        record: Reading | Wind
        if value.kind == "readings":
            record = Reading(self.name, seq, time, pose.x, pose.y, value.numbers[0], z)
            self.reported = value.moment.arrival
        else:
            speed, bearing = value.numbers
            if self._keys.wind and self._keys.wind.convention == "body-from":
                if pose.yaw is None:
                    raise UnusableError(f"{self._keys.position} has no orientation")
                bearing = (bearing - math.degrees(pose.yaw)) % 360
            height = pose.z if pose.z and pose.z > 0 else None
            record = Wind(self.name, seq, time, speed, bearing, pose.x, pose.y, height)
        self.seq[value.kind] += 1
        return record
