"""What a node is written against: a connection with a role, a heartbeat, timers and an end."""

import gc
import heapq
import itertools
import math
import os
import select
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from steering.bus.address import Address
from steering.bus.connection import Connection
from steering.bus.notices import Trace
from steering.bus.wire import Message
from steering.mission.schema import Mission
from steering.runtime.messages import Heartbeat, Ping, Role, Setup, Status
from steering.runtime.topics import TOPICS

HEARTBEAT = 0.5  # seconds, as the protocol states
_LOST = 2.0  # seconds: the hub answers twice a second, and is restarted within one


class Node(Connection):
    """A process of a mission. Its entry point is a function that takes one of these.

    `run` is the run folder and `lifeline` the descriptor that says stop. A node that the launcher
    did not start has neither: it stops when the mission ends or is replaced, or when the hub
    stays silent.
    """

    def __init__(
        self,
        address: Address,
        name: str,
        run: Path | None = None,
        lifeline: int | None = None,
        restarts: int = 0,
        patience: float = 60.0,
    ) -> None:
        super().__init__(address, TOPICS, name, patience)
        self.lazy_acks = True  # an ack would wake it while another node needs the core
        self.run = run
        self.restarts = restarts
        self.running = True
        self.ready = True  # while False, the mission's clock does not start
        self.note = ""  # shown beside the node's state
        self.status = Status("starting")
        self.setup = self._await_setup()
        self.patience = max(patience, self.mission.bus.timeout)
        self.role = next((r for r in self.setup.roles if r.name == name), Role(name, "external"))
        self._lifeline = lifeline
        self._timers: list[tuple[float, int, Callable[[], object]]] = []
        self._timer_order = itertools.count()
        self._last_beat: Heartbeat | None = None
        self._beat_at = 0.0
        self.superseded = False  # the mission was resumed, so this node must begin anew
        self._unasked = {"status"} if lifeline is not None else {"status", "setup"}
        self._interests |= {(topic, None): "latest" for topic in self._unasked}
        if self.setup.floor:
            self.subscribe("pings", key=name)

    @property
    def mission(self) -> Mission:
        return self.setup.mission

    @property
    def lost(self) -> bool:
        """Whether a node that joined by itself has had no answer from its mission for a while."""
        silent = self._lifeline is None and time.monotonic() - self.heard > _LOST
        return silent or self.superseded or bool(self.missions_passed)

    def now(self) -> float | None:
        """The mission time; None before the clock starts, and in lockstep."""
        if self.status.origin is None or self.setup.speed is None:
            return None
        return (self.time_ns() / 1e9 - self.status.origin) * self.setup.speed

    def publish(self, topic: str, body: Any, trace: Trace | None = None) -> None:
        if not self.missions_passed:
            super().publish(topic, body, trace)

    def announce(self, topic: str, body: Any) -> None:
        if not self.missions_passed:
            super().announce(topic, body)

    def flush(self) -> None:
        """Before an early exit, wait until the hub has all that was published."""
        if self.superseded or (self.running and not self.lost):
            self._await_acks()

    def after(self, seconds: float, action: Callable[[], object]) -> None:
        """Call `action` from within `receive`. Messages go first, for up to half a second."""
        due = time.monotonic() + seconds
        heapq.heappush(self._timers, (due, next(self._timer_order), action))

    def when_idle(self, action: Callable[[], object]) -> None:
        """Do work for the next tick once this one has had time to go round the loop."""
        self.after(self.setup.wall_period / 3, action)

    def subscribe(
        self, *topics: str, key: str | None = None, history: bool = False, lazy: bool = False
    ) -> None:
        self._unasked -= set(topics)
        super().subscribe(*topics, key=key, history=history, lazy=lazy)

    def __iter__(self) -> Iterator[Message]:
        """Each message, until the node is told to stop."""
        while self.running:
            for message in self.receive():
                yield message
                self.beat()

    def receive(self, timeout: float = HEARTBEAT, also: Iterable[int] = ()) -> list[Message]:
        """What has come, perhaps nothing. Call it at least once a second, as a sign of life."""
        if self.missions_passed:  # the new mission is not this node's
            select.select(list(also), [], [], min(timeout, HEARTBEAT))
            return []
        self.beat()
        now = time.monotonic()
        wake = min(now + timeout, self._beat_at, self._timers[0][0] if self._timers else math.inf)
        if self._lifeline is not None and self.running:
            also = (*also, self._lifeline)
        messages = super().receive(wake - now, also)
        self._run_timers(time.monotonic() - (HEARTBEAT if messages else 0))
        self._check_end()
        if self.missions_passed:
            return []
        return [message for message in messages if self._passes_on(message)]

    def beat(self) -> None:
        """Give a sign of life, if one is due. For long work between two calls of `receive`."""
        last, now = self._last_beat, time.monotonic()
        if last is None:
            gc.freeze()  # the collector need never walk what was loaded, which takes 30 ms
        if last is None or now >= self._beat_at or last.ready != self.ready:
            beat = Heartbeat(self.name, self.role.kind, os.getpid(), self.ready, self.note)
            self.announce("heartbeats", beat)
            self._last_beat, self._beat_at = beat, now + HEARTBEAT
            if self.caught_up:  # one wake-up of the hub then serves both
                self._keep_alive(early=HEARTBEAT / 2)

    @contextmanager
    def busy(self) -> Iterator[None]:
        """Give signs of life throughout one long call. Any thread may use it."""
        done = threading.Event()

        def repeat() -> None:
            with Connection(self.address, TOPICS, self.name) as bus:  # a socket has one thread
                while not done.wait(HEARTBEAT):
                    if self._last_beat:  # a first one would say that it has started
                        bus.announce("heartbeats", self._last_beat)

        (thread := threading.Thread(target=repeat, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            self.heard = time.monotonic()  # it was not listening, so the hub was not silent

    def _await_setup(self) -> Setup:
        while not (found := self.fetch("setup")):
            time.sleep(0.02)
        setup: Setup = found[0].body
        return setup

    def _run_timers(self, until: float) -> None:
        while self._timers and self._timers[0][0] <= until:
            heapq.heappop(self._timers)[2]()

    def _check_end(self) -> None:
        self.running &= not self.missions_passed
        if self._lifeline is not None:
            self.running &= not select.select([self._lifeline], [], [], 0)[0]
        elif time.monotonic() - self.heard > self.mission.bus.timeout:
            self.running = False

    def _passes_on(self, message: Message) -> bool:
        """Deal with the messages that every node gets. Says whether the caller asked for it."""
        if message.topic == "pings" and message.body.onward:
            ping = message.body
            self.announce("pings", Ping(ping.onward[0], ping.onward[1:], ping.seq))
            return False
        if message.topic == "status":
            self.status = message.body
            self.running &= self._lifeline is not None or self.status.phase != "ended"
        if message.topic == "setup" and message.body.resumed > self.setup.resumed:
            self._note_resumption(message.body)
        return message.topic not in self._unasked

    def _note_resumption(self, setup: Setup) -> None:
        """A guest goes on. One of the mission's own nodes stops, since it may have leave to arm."""
        self._offset = None  # the new hub's clock began from the system's
        if self.role in setup.roles:
            self.superseded = True
            self.running = False
        else:
            self.setup = replace(setup, mission=self.mission)
