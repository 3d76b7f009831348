"""Which messages the model vehicle sends unasked, and when. Ids and rates in Hz."""

from steering.links.mavlink.wire.dialect import mav

GAS = mav.MAVLINK_MSG_ID_NAMED_VALUE_FLOAT

_PX4 = {1: 1, 2: 1, 24: 1, 30: 5, 32: 1, 33: 5, 74: 1, 87: 1, 147: 0.5, 230: 0.5, 242: 0.5, 245: 1}
_BYTES = 45  # of a usual message
_REST_OF_PRESET = 4500  # B/s that PX4 sends to a companion besides: enough to give 2 Hz on TELEM1
_GROUPS = {2: (1, 24), 6: (32, 33), 10: (30,), 11: (74,), 12: (2, 147)}  # by MAV_DATA_STREAM


class Streams:
    """PX4 begins with a preset, ArduPilot with its heartbeat alone.

    On a port that carries only `budget` bytes a second, all but the heartbeat slow down alike.
    """

    def __init__(self, px4: bool, gas: bool, budget: float) -> None:
        self._budget = budget
        self.defaults = {0: 1.0} | (_PX4 if px4 else {}) | ({GAS: 5.0} if gas else {})
        self._rates, self._due = dict(self.defaults), dict[int, float]()

    def set_interval(self, number: int, microseconds: int) -> None:
        """0 restores the default, and -1 turns the message off."""
        default = self.defaults.get(number, 0.0)
        self._rates[number] = max(0.0, 1e6 / microseconds) if microseconds else default
        self._due.pop(number, None)

    def set_group(self, wanted: int, rate: float) -> None:
        for group, numbers in _GROUPS.items():
            if wanted in (mav.MAV_DATA_STREAM_ALL, group):
                self._rates |= dict.fromkeys(numbers, rate)

    def due(self, now: float) -> list[int]:
        """The messages to send now."""
        numbers = []
        pace = min(1.0, self._budget / (_BYTES * sum(self._rates.values()) + _REST_OF_PRESET))
        for number, asked in self._rates.items():
            rate = asked if number == mav.MAVLINK_MSG_ID_HEARTBEAT else pace * asked
            if rate and now >= (due := self._due.get(number, now)) - 1e-6:
                self._due[number] = max(due + 1 / rate, now + 0.5 / rate)
                numbers.append(number)
        return numbers
