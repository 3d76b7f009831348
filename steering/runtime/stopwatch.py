"""Times the loop from where an instrument stands: from its reading to the answer."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from steering.bus.notices import Trace
from steering.mission.schema import Mission
from steering.records import Reading
from steering.runtime.messages import Latency, Ping
from steering.runtime.node import Node

_UNANSWERED = 10_000  # readings that are remembered, which bounds the memory without a planner


def timed_instruments(mission: Mission) -> list[str]:
    """The drones or, without any, the first sensor, whose answer is then the estimate."""
    simulated = [sensor for sensor in mission.sensor if not sensor.external]
    return [instrument.name for instrument in mission.drone or simulated[:1]]


class Workload:
    """Times a node's part in an answer: the work on it, and the wait for the work before."""

    def __init__(self, node: Node) -> None:
        self.spent_ms, self._now = 0.0, node.time_ns
        self._last = 0, 0  # the start and end of that work, as stamps

    @contextmanager
    def working(self, since: int | None = None) -> Iterator[None]:
        """`since` is the stamp of the message that is being answered."""
        start, (began, ended) = self._now(), self._last
        held = 0 if since is None else max(0, ended - max(began, since))
        yield
        self._last = start, self._now()
        self.spent_ms = (held + self._last[1] - start) / 1e6


class Stopwatch:
    """Publishes one instrument's readings, and the latency of each.

    A reading that the planner skipped is timed to the first answer that includes it, so a slow
    loop cannot hide by answering less often.
    """

    def __init__(self, node: Node, instrument: str, pings: bool = True) -> None:
        """Of the instruments of one process, one `pings` to time the floor."""
        self._node, self._times_floor = node, pings and node.setup.floor
        self._instrument = instrument
        self._waiting: deque[tuple[int, float, float | None]] = deque(maxlen=_UNANSWERED)
        self._pings: dict[int, float] = {}  # when each that is under way was sent

    def publish(self, reading: Reading, bridge_ms: float | None = None) -> None:
        """`bridge_ms` is what an autopilot link took to turn telemetry into this reading."""
        self._waiting.append((reading.seq, time.perf_counter(), bridge_ms))
        self._node.publish("readings", reading)
        if self._times_floor:  # late in the tick, when the nodes are most likely to be idle
            self._node.after(0.8 * self._node.setup.wall_period, lambda: self._send(reading.seq))

    def answered(
        self, trace: Trace | None, received: float | None = None, bridge_ms: float = 0.0
    ) -> None:
        """Note an answer that was `received` at that `time.perf_counter()`, by default now.

        `bridge_ms` is what an autopilot link then took to turn it into a setpoint.
        """
        received = received or time.perf_counter()
        newest = trace.newest.get(self._instrument, -1) if trace else -1
        while trace and self._waiting and self._waiting[0][0] <= newest:
            seq, sent, inbound = self._waiting.popleft()
            total = 1000 * (received - sent)
            # A batch's first reading may have waited for the nodes longer than this one has lived.
            planning = min(trace.planning_ms, total)
            inference = min(trace.inference_ms, total - planning)
            bridge = None if inbound is None else inbound + bridge_ms
            latency = Latency(self._instrument, seq, total, inference, planning, bridge)
            self._node.publish("latency", latency)

    def returned(self, ping: Ping) -> None:
        """Note a message of the `pings` topic: an empty one that has been round the loop."""
        sent = self._pings.pop(ping.seq, None)
        if sent and self._node.status.phase == "flying":  # later, nodes are busy with the result
            elapsed = 1000 * (time.perf_counter() - sent)
            self._node.publish("floor", Latency(self._instrument, ping.seq, elapsed))

    def _send(self, seq: int) -> None:
        onward = ["planner"] if self._node.mission.drone else []
        self._pings[seq] = time.perf_counter()
        self._node.announce("pings", Ping("inverse", [*onward, self._node.name], seq))
