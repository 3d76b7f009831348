"""Decides when readings are worth an estimate, and when there is time to spare."""

import math
import time
from collections.abc import Iterable

from steering.bus.wire import Message
from steering.records import Reading, Wind
from steering.runtime.messages import Setup
from steering.runtime.stopwatch import timed_instruments

# These times and counts are judgements.
_LONGEST_WAIT = 0.05  # seconds for a tick's other readings, since the drones wait meanwhile
_GIVE_UP = 2  # missed ticks after which nobody waits for an instrument
DELIVERY = 0.005  # seconds for the waypoints to reach their drones, before slow work takes a core
_LONGEST_DELAY = 1.0  # seconds that slow work may be put off while readings keep coming


def in_order(readings: Iterable[Reading]) -> list[Reading]:
    """In an order that does not depend on who was quicker, since rounding depends on it."""
    return sorted(readings, key=lambda reading: (reading.time, reading.sensor, reading.seq))


class Batcher:
    """Gathers a tick's readings, so that one estimate serves all of them.

    Only simulated instruments are waited for: they read on the tick, and their seq is its number.
    """

    def __init__(self, setup: Setup) -> None:
        self.tick = -1  # the number of the newest
        self.latest = math.inf  # the latest mission time that a reading can truly have
        self._period = setup.period
        self._speed = setup.speed
        self._clock: tuple[float, int] | None = None  # the newest tick's time and stamp
        self._reached = -math.inf  # the time that real readings show to have come meanwhile
        # While a resumed mission starts, each client hands in its own backlog. A watch must get
        # them merged in time's order, so they are held until the clock runs.
        self._resumed = self.held = bool(setup.resumed)
        self.count = self.taken = 0  # all readings so far, and those of them that were taken
        self.began = 0  # the stamp of the first reading that waits
        self.newest = dict.fromkeys(timed_instruments(setup.mission), -1)  # as in `Trace`
        self._agents = setup.agents
        self._reported = dict.fromkeys(self._agents, -1)  # the highest seq of each
        self._stepped = setup.stepped
        self._patience = min(_LONGEST_WAIT, setup.wall_period / 4)
        self._batch: list[Reading] = []
        self._winds: list[Wind] = []
        self._deadline = math.inf

    @property
    def waiting(self) -> bool:
        return bool(self._batch)

    @property
    def complete(self) -> bool:
        """Whether every live simulated instrument has reported on this tick."""
        return not any(0 < self.tick - seq <= _GIVE_UP for seq in self._reported.values())

    def note(self, message: Message) -> None:
        """Follow the samples, the clock and the phase. Other messages are ignored."""
        match message.topic:
            case "readings":
                self.add(message)
            case "wind":
                self._winds.append(message.body)
            case "trimmed":
                self.go_on_from(message.body.counts.get("readings", 0))
            case "clock":
                self.tick, self.latest = message.body.number, message.body.time + self._period
                self._clock = message.body.time, message.stamp
            case "status":
                self.held = self._resumed and message.body.phase == "starting"

    def go_on_from(self, count: int) -> None:
        """Count on from `count` readings, which came before a checkpoint or were trimmed."""
        self.count = count
        self.taken = count - len(self._batch)

    def add(self, message: Message) -> None:
        if not self._batch:
            self.began, self._deadline = message.stamp, time.monotonic() + self._patience
        self._batch.append(message.body)
        self.count += 1
        if self._clock and self._speed and not message.body.simulated:
            # Time goes on without ticks, as while the launcher is dead. The hub's stamps show it.
            tick_time, tick_stamp = self._clock
            arrival = tick_time + self._speed * (message.stamp - tick_stamp) / 1e9
            self._reached = max(self._reached, min(message.body.time, arrival))
        name = message.key
        if name in self._agents and not message.body.simulated:
            self._reported.pop(name, None)  # a real instrument has taken its place
            return
        for seqs in (self._reported, self.newest):
            if name in seqs:
                seqs[name] = max(seqs[name], message.body.seq)

    def wait(self) -> float:
        """Seconds until the batch is due. In lockstep only the `steps` topic makes it so."""
        if self._stepped or self.held or not self._batch:
            return math.inf
        return 0.0 if self.complete else max(0.0, self._deadline - time.monotonic())

    def take(self) -> list[Reading]:
        batch, self._batch, self.taken = self._batch, [], self.count
        self.latest = max(self.latest, self._reached)
        return in_order(batch)

    def take_winds(self) -> list[Wind]:
        winds, self._winds = self._winds, []
        return winds


class Agenda:
    """What the inverse node does next: wait for messages, estimate, or use an idle moment."""

    def __init__(self, setup: Setup) -> None:
        self.batcher, self._slot = Batcher(setup), IdleSlot(setup)

    def note(self, message: Message) -> None:
        self.batcher.note(message)
        match message.topic:
            case "clock":
                self._slot.expect()
            case "planned" if message.body.readings == self.batcher.count and self.batcher.complete:
                self._slot.begin()

    def wait(self) -> float:
        """Seconds until something is due."""
        return self.batcher.wait() if self.batcher.waiting else self._slot.wait()

    def estimate_due(self) -> bool:
        return self.batcher.wait() == 0

    def refit_due(self, busy: bool) -> bool:
        return self._slot.take(busy or self.batcher.waiting)


class IdleSlot:
    """The moment in each tick of a paced mission at which slow work is least in the way."""

    def __init__(self, setup: Setup) -> None:
        self._latest = math.inf if setup.stepped else setup.wall_period / 3
        # A linked drone reports when its telemetry comes, which may be after another's answer.
        self._foreseeable = all(drone.name in setup.agents for drone in setup.mission.drone)
        self._due = math.inf

    def expect(self) -> None:
        """A tick has begun."""
        self._due = min(self._due, time.monotonic() + self._latest)

    def begin(self) -> None:
        """The tick has been answered."""
        if self._foreseeable and self._due < math.inf:
            self._due = min(self._due, time.monotonic() + DELIVERY)

    def wait(self) -> float:
        return max(0.0, self._due - time.monotonic())

    def take(self, busy: bool) -> bool:
        """Whether to do the work now. While `busy`, it is put off, though not for ever."""
        if time.monotonic() < self._due + (_LONGEST_DELAY if busy else 0.0):
            return False
        self._due = math.inf
        return True
