"""Starts a mission's processes, keeps them alive, and leaves none behind."""

import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Self

from msgspec.structs import replace

from steering.bus.address import Address, advertised, new_address
from steering.bus.connection import Connection
from steering.bus.hub import HubSettings
from steering.bus.journal import JOURNAL_FILE
from steering.bus.wire import Message
from steering.errors import InputError, SteeringError
from steering.mission.bus_keys import BusKeys
from steering.runtime.child import Instructions
from steering.runtime.messages import Health, Heartbeat, NodeHealth, Role, Setup
from steering.runtime.process import Process
from steering.runtime.recording import open_recorder
from steering.runtime.roster import entry_point
from steering.runtime.topics import TOPICS

HUB_MODULE = "steering.runtime.hub"

_ROUND = 0.1  # seconds between two looks at the processes: little beside the time to load one
ESSENTIAL = {"hub", "recorder", "truth", "inverse"}  # without these, the mission ends
_GRACE = {"mavlink": 300.0, "recorder": 10.0}  # seconds to stop in: a bridge may have far to go
_SEGMENT = 16e6  # bytes of the journal in one part of the recording: a restart reads two
_LAST = ("vehicle", "recorder", "hub")  # these stop after all others, in this order


class Supervisor:
    """The processes begin to load at once, and to work after `open`."""

    bus: Connection

    def __init__(
        self,
        roles: list[Role],
        rules: BusKeys,
        say: Callable[[str], None],
        earlier: Address | None = None,
    ) -> None:
        """`earlier` is the address of a mission that is resumed. Its port is taken, if free."""
        self._earlier = earlier
        self.processes: dict[str, Process] = {}
        self.handlers: list[Callable[[Message], None]] = []
        self.tick = -1  # the number of the newest, which shows whether the mission is moving
        self._roles = roles
        self._rules = rules
        self._say = say
        self._run: Path | None = None
        self._resources = ExitStack()
        self.checked = time.monotonic()  # when it last looked at the processes
        self._shown: dict[str, NodeHealth] = {}

    def __enter__(self) -> Self:
        rules = self._rules
        commands = {role: _command(role) for role in self._roles if role.name not in rules.remote}
        with ExitStack() as resources:
            self._listener = resources.enter_context(_listen(rules, self._earlier))
            self._address, self._secret, self._allowed = new_address(
                self._listener, rules.key, rules.allow, self._earlier
            )
            resources.callback(self._stop_all)
            hub = Process(Role("hub", "hub"), [HUB_MODULE], rules, (self._listener.fileno(),))
            self.processes["hub"] = hub
            for role in self._roles:
                self.processes[role.name] = Process(role, commands.get(role), rules)
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def restarts(self) -> int:
        return sum(process.restarts for process in self.processes.values())

    @property
    def errors(self) -> list[SteeringError]:
        """Why each process that has failed for good did so."""
        return [process.error for process in self.processes.values() if process.error]

    @property
    def ready(self) -> bool:
        return all(p.state in ("running", "stopped") for p in self.processes.values())

    def open(self, setup: Setup, run: Path, inherited: int | None = None) -> None:
        """Bring up the bus, and tell the nodes where it is.

        `inherited` is the number of messages that a dead launcher left in the journal.
        """
        self._run = run = run.resolve()
        if not setup.resumed:
            (run / JOURNAL_FILE).write_bytes(b"")
        settings = HubSettings(
            str(run / JOURNAL_FILE),
            self._listener.fileno(),
            self._secret,
            self._allowed,
            self._address.mission,
            round(min(_SEGMENT, 1e6 * self._rules.recording_mb / 8)),  # several parts must fit
            resumed=bool(setup.resumed),
        )
        for process in self.processes.values():
            if process.role.kind == "hub":
                process.instruct(partial(_hub_settings, settings, inherited, process))
            else:
                process.instruct(partial(_instructions, self._address, run, process))
        self.bus = self._resources.enter_context(Connection(self._address, TOPICS, "launcher"))
        self.bus.lazy_acks = True
        self.bus.subscribe("heartbeats")
        if not setup.resumed:  # then it is in the journal, before any node could read the old one
            self.bus.publish("setup", setup)
        self._resources.enter_context(advertised(self._address, run))
        self.checked = time.monotonic()
        if self._rules.key or self._rules.remote:
            host, port = self._listener.getsockname()
            self._say(f"the hub listens on tcp://{host}:{port}")

    def attend(self, timeout: float = _ROUND) -> None:
        """Handle messages and look after the processes, for `timeout` seconds at most.

        Raises the error of a process without which the mission cannot go on.
        """
        for message in self.bus.receive(min(timeout, _ROUND)):
            if message.topic == "heartbeats" and message.key in self.processes:
                self.processes[message.key].beat(message.body)
            for handle in self.handlers:
                handle(message)
        if time.monotonic() - self.checked >= _ROUND:
            self._check()

    def _check(self) -> None:
        now = time.monotonic()
        # Time in which the launcher itself did not run, as after Ctrl-Z, is nobody's silence.
        elapsed, hub = min(now - self.checked, 0.5), self.processes["hub"]
        if self.bus.heard > self.checked and hub.health.pid:
            hub.beat(Heartbeat("hub", "hub", hub.health.pid))
        self.checked = now
        for process in self.processes.values():
            process.check(elapsed, audible=process is hub or hub.state == "running", tick=self.tick)
        self._show_changes()
        for process in self.processes.values():
            if process.gone and process.role.kind in ESSENTIAL:
                raise process.error or SteeringError(f"{process.role.name} has stopped")

    def _show_changes(self) -> None:
        health = {name: process.health for name, process in self.processes.items()}
        if health == self._shown:
            return
        self.bus.publish("health", Health(list(health.values())))
        for name, new in health.items():
            old = self._shown.get(name)
            has_died = new.state in ("restarting", "failed")  # an alert says so
            if new.note and not (old and old.note == new.note) and not has_died:
                self._say(f"{name}: {new.note}")
        self._shown = health

    def _stop_all(self) -> None:
        ended_well = {}
        for last in (None, *_LAST):
            group = [
                process
                for process in self.processes.values()
                if (process.role.kind if process.role.kind in _LAST else None) == last
            ]
            for process in group:
                process.ask_to_stop()
            start = time.monotonic()
            for process in group:
                grace = _grace(process.role) if self._run else 0.0
                ended_well[process.role.name] = process.await_stop(start + grace)
        if self._run and not ended_well["recorder"]:
            self._record(self._run)

    def _record(self, run: Path) -> None:
        """Do what the recorder could not. Failing that, what it wrote can still be read."""
        try:
            open_recorder(run, self._rules.recording_mb).finish()
        except SteeringError as error:
            self.processes["recorder"].error = error


def _grace(role: Role) -> float:
    return _GRACE.get(role.kind, 2.0)


def _command(role: Role) -> list[str]:
    return ["steering.runtime.child", entry_point(role.kind), str(_grace(role))]


def _instructions(address: Address, run: Path, process: Process) -> Instructions:
    return Instructions(address, process.role.name, str(run), process.restarts)


def _hub_settings(settings: HubSettings, inherited: int | None, hub: Process) -> HubSettings:
    return settings if hub.restarts else replace(settings, inherited=inherited)


def _listen(rules: BusKeys, earlier: Address | None = None) -> socket.socket:
    if earlier and not rules.port:
        with suppress(InputError):
            return _listen(replace(rules, port=earlier.port))
    try:
        listener = socket.create_server((rules.listen, rules.port), backlog=1024)
    except OSError as error:
        raise InputError(
            f"bus.listen and bus.port: cannot use {rules.listen}:{rules.port}: {error.strerror}"
        ) from None
    listener.setblocking(False)
    return listener
