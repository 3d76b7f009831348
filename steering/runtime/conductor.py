"""The launcher's part on the bus: it takes a mission through its phases, and keeps its clock."""

import math
import os
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from steering.bus.notices import Trace
from steering.bus.wire import Message
from steering.records import Estimate, Event
from steering.runtime.alerts import Alerts
from steering.runtime.lookout import Backlog, Lookout, News
from steering.runtime.messages import Phase, Setup, Status, Step, Tally, Tick
from steering.runtime.resumption import Earlier
from steering.runtime.supervisor import ESSENTIAL, Supervisor

# These times and counts are judgements.
_HURRY = 10.0  # seconds that each step of the ending may take after an interrupt
_LAST_ANSWER = 2.0  # seconds to wait for the waypoints of the last tick
_SLOW_START = 10.0  # seconds after which it says which nodes it waits for
_CLOCK_JUMP = 0.25  # seconds by which the system's clock must jump for a new epoch
_REJOIN = 2.5  # seconds for a client to reconnect, and for the hub to take up its session
_FLOOD = 200  # readings in half a second that can only be a client's backlog
_WARNINGS = 60  # different ones that are said at most, so that they cannot flood the terminal
_PROGRESS, _ON_WATCH = 3.0, 600.0  # seconds between two lines of progress, and on a quiet watch


class Conductor:
    def __init__(
        self,
        supervisor: Supervisor,
        setup: Setup,
        run: Path,
        say: Callable[[str], None],
        alerts: Alerts,
        earlier: Earlier | None = None,
    ) -> None:
        self.started = False
        self.interrupted = False
        self.located = False
        self.tally: Tally | None = None
        self._supervisor = supervisor
        self._setup, self.period = setup, setup.period
        self._say = say
        self._said: set[str] = set()
        self._run = run
        self._alerts = alerts
        self._lookout = Lookout(alerts.told, longest_wait=setup.mission.bus.timeout / 3)
        self._unalerted_until = earlier.stamp if earlier and not alerts.remembered else 0
        self._unestimated = Backlog()
        self._unplanned = Backlog()
        self._looked = 0.0  # when the nodes and the disk were last looked at
        self._time = 0.0  # the mission time of the newest tick
        self._origin = 0.0  # of mission time, on the monotonic clock
        self._status = Status("starting")
        self._shown = 0.0  # when the last line of progress was said
        self._returning = False  # linked vehicles are being led home
        self._agents = {name: supervisor.processes[node] for name, node in setup.agents.items()}
        self._reported = dict.fromkeys(self._agents, -1)
        self._readings = self._estimated = self._planned = 0  # each counts readings
        supervisor.open(setup, run, earlier.kept if earlier else None)
        self._opened = time.monotonic()
        supervisor.handlers.append(self._note)
        self.bus = supervisor.bus
        topics = "readings", "estimates", "planned", "tally", "rejections", "endpoints", "control"
        self.bus.subscribe(*topics, "trimmed", "events", lazy=not setup.stepped)
        self._enter("starting")

    @property
    def ending(self) -> str:
        if self.interrupted and self._setup.mission.readings.end == "never":
            return "stopped"
        return "interrupted" if self.interrupted else "located" if self.located else "on time"

    @property
    def ticks(self) -> int:
        return self._supervisor.tick + 1

    def cpu_seconds(self) -> dict[str, float]:
        """The CPU time that each process on this host has used so far."""
        import psutil

        nodes = {n: p.health.pid for n, p in self._supervisor.processes.items() if not p.remote}
        used: dict[str, float] = {}
        for name, pid in ({"launcher": os.getpid()} | nodes).items():
            with suppress(psutil.Error):
                used |= {name: sum(psutil.Process(pid).cpu_times()[:2])} if pid else {}
        return used

    def start(self, first_tick: float, epoch: float | None = None) -> None:
        """Wait until every node is ready, then start the clock, unless it has run since `epoch`."""
        supervisor = self._supervisor
        self._time = first_tick

        def settled() -> bool:
            return supervisor.ready or bool(supervisor.errors) or self.interrupted

        self._wait(settled, _SLOW_START)
        if not settled():
            late = (name for name, p in supervisor.processes.items() if p.state != "running")
            self._say(f"waiting for {', '.join(late)}")
        self._wait(settled)
        if supervisor.errors:
            raise supervisor.errors[0]
        if epoch:
            self._await_backlogs()
        self.started, self._shown = True, time.monotonic()
        if self._setup.speed:
            elapsed = max(
                first_tick / self._setup.speed, time.time() - epoch if epoch else -math.inf
            )
            self._origin = time.monotonic() - elapsed
            self._time = elapsed * self._setup.speed
        self._enter("flying")
        if self._setup.resumed:
            text = f"the mission goes on, after it had stopped at {first_tick:.0f} s"
            self._alert([News("mission_resumed", text)])

    def go_on_from(self, tick: int) -> None:
        """Catch up with an earlier launcher, whose last tick had this number."""
        self._supervisor.tick = tick
        self.bus.sync()
        self._attend(0)

    def is_past(self, tick: Tick) -> bool:
        speed = self._setup.speed
        return bool(
            speed and self._origin + tick.time / speed < time.monotonic() - self._setup.wall_period
        )

    def tick(self, tick: Tick) -> None:
        """Publish a tick when it is due. The schedule is fixed: it waits for no reply."""
        while self._setup.speed and not self.interrupted:
            left = self._origin + tick.time / self._setup.speed - time.monotonic()
            self._attend(max(0.0, left))
            if left <= 0:
                break
        if not self.interrupted:
            self._supervisor.tick = tick.number
            self._time = tick.time
            self.bus.publish("clock", tick)

    def await_readings(self, count: int = 0) -> None:
        """Wait for `count` readings in all, and for this tick's from each simulated instrument."""
        self._wait(lambda: self._readings >= count and all(map(self._has_reported, self._agents)))

    def step(self) -> None:
        """Have the readings so far turned into an estimate and waypoints, and wait for those."""
        count = self._readings
        self.bus.publish("steps", Step(count))
        self._wait(lambda: self._answered(count))

    def refit(self) -> None:
        """Give the inverse node the idle moment that it has between ticks in real time."""
        count = self._estimated
        self.bus.publish("steps", Step(count, refit=True))
        self._wait(lambda: self.tally is not None and self.tally.readings >= count)

    def finish(self) -> None:
        """Let what is under way arrive, stop taking readings, and get the final count."""
        self.await_readings()
        count = self._readings
        self._wait(lambda: self._answered(count), 0.0 if self._setup.stepped else _LAST_ANSWER)
        self._enter("ending")
        self._wait(lambda: False, min(0.1, self._setup.wall_period))  # for the last timings
        self._enter("closed")
        self._wait(lambda: self.tally is not None and self.tally.final)
        self._await_bridges()
        self._enter("ended")
        self._wait(lambda: not self.bus.unconfirmed)

    @contextmanager
    def ending_on_signals(self) -> Iterator[None]:
        """The first Ctrl-C, SIGTERM or SIGHUP ends the mission in order; another one aborts it."""

        def interrupt(*_: object) -> None:
            if self._returning:
                self._returning = False
            elif self.interrupted:
                raise KeyboardInterrupt
            else:
                self.interrupted = True

        in_main = threading.current_thread() is threading.main_thread()
        numbers = [signal.SIGINT, signal.SIGTERM] if in_main else []
        if in_main and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
            numbers.append(signal.SIGHUP)
        before = {number: signal.signal(number, interrupt) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _await_backlogs(self) -> None:
        """Let real instruments hand in what they have kept, so that it is used in time's order."""
        self._wait(lambda: False, self._opened + _REJOIN - time.monotonic())
        deadline = time.monotonic() + self._setup.mission.bus.timeout
        before = -math.inf
        while self._readings > before + _FLOOD and time.monotonic() < deadline:
            before = self._readings
            self._wait(lambda: False, 0.5)

    def _await_bridges(self) -> None:
        """Each bridge leads its vehicle until home is in sight, and then exits by itself."""
        if self._bridges_at_work():
            self._say("bringing the vehicles home; Ctrl-C leaves that to their autopilots sooner")
        self._returning = True
        while self._returning and self._bridges_at_work():
            self._attend(math.inf)
        self._returning = False

    def _bridges_at_work(self) -> bool:
        bridges = (p for p in self._supervisor.processes.values() if p.role.kind == "mavlink")
        return any(not (p.gone or (p.remote and p.state == "silent")) for p in bridges)

    def _enter(self, phase: Phase) -> None:
        elapsed, paced = time.monotonic() - self._origin, self.started and self._setup.speed
        zeros = (time.time() - elapsed, self.bus.time_ns() / 1e9 - elapsed) if paced else ()
        self._status = Status(phase, *zeros)
        self.bus.publish("status", self._status)

    def _follow_the_clock(self) -> None:
        """After a step of the system's clock, programs that go by `epoch` need a new one."""
        epoch = time.time() - (time.monotonic() - self._origin)
        if self._status.epoch and abs(epoch - self._status.epoch) > _CLOCK_JUMP:
            self._enter(self._status.phase)

    def _has_reported(self, instrument: str) -> bool:
        return self._reported[instrument] >= self._supervisor.tick or self._agents[instrument].gone

    def _answered(self, count: int) -> bool:
        planner = self._supervisor.processes.get("planner")
        return self._estimated >= count and (not planner or planner.gone or self._planned >= count)

    def _wait(self, done: Callable[[], bool], timeout: float = math.inf) -> None:
        deadline = time.monotonic() + timeout
        while not done() and (now := time.monotonic()) < deadline:
            if self.interrupted:
                deadline = min(deadline, now + _HURRY)
            self._attend(deadline - now)

    def _attend(self, timeout: float) -> None:
        try:
            self._supervisor.attend(timeout)
        finally:  # also when a node's death ends the mission
            if self._supervisor.checked > self._looked:
                self._look_out()
            self._alerts.attend()
        self._follow_the_clock()

    def _note(self, message: Message) -> None:
        body = message.body
        match message.topic:
            case "readings":
                self._note_reading(message)
            case "trimmed":
                self._readings = body.counts.get("readings", 0)
            case "events":
                self._note_event(body, message.stamp)
            case "control":
                self._say_once(*(f"warning: {body.drone}: {words}" for words in body.unsafe))
            case "estimates":
                self._note_estimate(body, message.trace)
            case "planned":
                self._planned = body.readings
            case "tally":
                self.tally = body
                self._say_once(*(f"dropped a reading: {reason}" for reason in body.reasons))
            case "rejections" if body.topic != "readings":
                self._say_once(f"dropped a message from {body.sender!r}: {body.reason}")
            case "endpoints" if body.url.startswith("http"):
                self._say(f"{body.name}: {body.url}")

    def _note_reading(self, message: Message) -> None:
        self._readings += 1
        if (name := message.key) not in self._agents:
            return
        if message.body.simulated:
            self._reported[name] = message.body.seq
        else:
            del self._agents[name]
            self._say_once(f"{name}: real readings have come, and replace the simulated ones")

    def _note_event(self, event: Event, stamp: int) -> None:
        news = list(self._lookout.at_event(event))
        # A release that had no alerts may have left events that are long over.
        if event.end is None or stamp > self._unalerted_until:
            self._alert(news)

    def _note_estimate(self, estimate: Estimate, trace: Trace | None) -> None:
        if trace:  # An estimate that only the clock has brought has none.
            self._estimated = trace.readings
            self.located = estimate.located
        self._show_progress(estimate)
        self._alert(self._lookout.at_faults(estimate.faults))
        if not self._setup.mission.stands_watch:
            self._alert(self._lookout.at_search(estimate))

    def _look_out(self) -> None:
        """Raise the alerts about nodes and the disk that are due."""
        now = time.monotonic()
        waits = {}
        if self._status.phase == "flying":
            dealt_with = max(self._estimated, self.tally.readings if self.tally else 0)
            waits["inverse"] = self._unestimated.wait(self._readings, dealt_with, now)
            waits["planner"] = self._unplanned.wait(self._estimated, self._planned, now)
        for name, process in self._supervisor.processes.items():
            wait = 0.0 if process.gone else max(process.silence, waits.get(name, 0.0))
            self._alert(self._lookout.at_node(process.health, wait, process.role.kind in ESSENTIAL))
        with suppress(OSError):
            self._alert(self._lookout.at_disk(shutil.disk_usage(self._run).free))
        self._looked = now

    def _alert(self, news: Iterable[News]) -> None:
        for each in news:
            self.bus.publish("alerts", self._alerts.add(each, self._time))

    def _show_progress(self, estimate: Estimate) -> None:
        idle = self._setup.mission.stands_watch and estimate.alarm is None
        if time.monotonic() - self._shown < (_ON_WATCH if idle else _PROGRESS):
            return
        found = [
            f"[{s.x:.0f}, {s.y:.0f}] "
            + (f"within {s.radius_95:.1f} m" if estimate.trusted else "(not trusted)")
            for s in estimate.sources
        ]
        news = f"a source at {' and at '.join(found)}" if found else "no source yet"
        if not found and estimate.reason:
            news = "".join(c if c.isprintable() else "?" for c in estimate.reason)
        self._say(
            f"{estimate.verdict} at {estimate.time:.1f} s, {estimate.used:,} readings: {news}"
        )
        self._shown = time.monotonic()

    def _say_once(self, *texts: str) -> None:
        for text in texts:
            if text not in self._said and len(self._said) < _WARNINGS:
                self._said.add(text)
                self._say("".join(c if c.isprintable() else "?" for c in text))
