"""Runs the user's command for each alert, without ever waiting for it."""

import os
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import msgspec

from steering.runtime.messages import Alert

# These limits are judgements, and docs/operations.md states them.
_TIMEOUT = 30.0  # seconds that the command may take
_FIRST_RETRY = 1.0  # seconds after a failure. It doubles with each further one.
_LONGEST_RETRY = 300.0  # seconds
_MOST_WAITING = 1000  # alerts
_TRIES_AT_THE_END = 3
_STANDARD_ERROR = 2  # the command's output goes here, since standard output is for the summary


@dataclass
class _Delivery:
    alert: Alert
    failures: int = 0
    due: float = 0.0  # on the monotonic clock


class Courier:
    """One command runs at a time. New alerts go in order, and before any that is tried again."""

    def __init__(self, command: str, say: Callable[[str], None]) -> None:
        self.dropped = 0  # alerts for which there was no room
        self._command = command
        self._say = say
        self._waiting: list[_Delivery] = []
        self._running: tuple[_Delivery, subprocess.Popen[bytes]] | None = None
        self._deadline = 0.0  # of the command that is running

    @property
    def undelivered(self) -> list[Alert]:
        return [delivery.alert for delivery in self._waiting]

    def post(self, alert: Alert) -> None:
        self._waiting.append(_Delivery(alert))
        if len(self._waiting) > _MOST_WAITING:
            running = self._running[0] if self._running else None
            self._waiting.remove(next(each for each in self._waiting if each is not running))
            self.dropped += 1

    def attend(self) -> bool:
        """Look at the command, and start the next if one is due. Says whether one has succeeded."""
        delivered = self._collect()
        now = time.monotonic()
        due = [delivery for delivery in self._waiting if delivery.due <= now]
        if due and not self._running:
            self._start(min(due, key=lambda delivery: delivery.due))
        return delivered

    def drain(self) -> None:
        """At the mission's end, give each alert a few more tries within the time of one command."""
        for delivery in self._waiting:
            delivery.failures = 0
            delivery.due = 0.0
        deadline = time.monotonic() + _TIMEOUT
        while time.monotonic() < deadline and any(
            delivery.failures < _TRIES_AT_THE_END for delivery in self._waiting
        ):
            self.attend()
            time.sleep(0.01)

    def stop(self) -> None:
        """End the command that is running, and all that it has started."""
        if self._running:
            process = self._running[1]
            self._running = None
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def _start(self, delivery: _Delivery) -> None:
        try:
            process = subprocess.Popen(
                self._command,
                shell=True,  # the user typed it, and nothing of the alert becomes part of it
                stdin=subprocess.PIPE,
                stdout=_STANDARD_ERROR,
                start_new_session=True,  # a Ctrl-C that ends the mission must not end this
            )
        except OSError as error:
            self._fail(delivery, f"could not be started: {error.strerror}")
            return
        self._running = delivery, process
        self._deadline = time.monotonic() + _TIMEOUT
        assert process.stdin
        # An alert is far smaller than a pipe, so this cannot block. The command need not read it.
        with suppress(BrokenPipeError), process.stdin:
            process.stdin.write(msgspec.json.encode(delivery.alert) + b"\n")

    def _collect(self) -> bool:
        if not self._running:
            return False
        delivery, process = self._running
        status = process.poll()
        if status is None:
            if time.monotonic() > self._deadline:
                self.stop()
                self._fail(delivery, f"did not end within {_TIMEOUT:g} s")
            return False
        self._running = None
        if status:
            self._fail(delivery, f"exited with status {status}")
            return False
        self._waiting.remove(delivery)
        return True

    def _fail(self, delivery: _Delivery, how: str) -> None:
        pause = min(_FIRST_RETRY * 2 ** min(delivery.failures, 20), _LONGEST_RETRY)
        delivery.failures += 1
        delivery.due = time.monotonic() + pause
        number = delivery.alert.number
        self._say(f"warning: --on-alert {how} for alert {number}; the next try is in {pause:g} s")
