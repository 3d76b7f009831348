"""One supervised process: its start, its health, its restarts and its end."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import msgspec

from steering.bus.lifeline import BAD_INPUT, FATAL
from steering.errors import InputError, SteeringError
from steering.mission.bus_keys import BusKeys
from steering.runtime.messages import Heartbeat, NodeHealth, Role, State

# These times are judgements.
_SILENT = 2.0  # seconds without a heartbeat that are worth showing: four of its periods
_STABLE = 10.0  # seconds of life that end a run of restarts
_LOADING = 10  # a node may take this many timeouts to start, since it may have to compile
# The nodes share the cores, so threads in the linear algebra would only compete.
_ONE_THREAD = dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


class Process:
    """`arguments` follow `python -m`. Without them the node runs elsewhere and is only watched."""

    def __init__(
        self, role: Role, arguments: list[str] | None, rules: BusKeys, inherit: tuple[int, ...] = ()
    ) -> None:
        self.role = role
        self.state: State = "starting"
        self.restarts = 0
        self.error: SteeringError | None = None  # why it has failed for good
        self.note = "" if arguments else "to be started on another host"
        self._arguments = arguments
        self._rules = rules
        self._inherit = inherit
        self._instructions: Callable[[], object] | None = None
        self._popen: subprocess.Popen[bytes] | None = None
        self._pid: int | None = None
        self._failures = 0  # in a row
        self._died_at: int | None = None  # the tick
        self._age = self._silence = self._delay = 0.0
        self._spawn()

    @property
    def health(self) -> NodeHealth:
        role = self.role
        return NodeHealth(role.name, role.kind, self._pid, self.state, self.restarts, self.note)

    @property
    def gone(self) -> bool:
        return self.state in ("failed", "stopped")

    @property
    def silence(self) -> float:
        """Seconds since the last heartbeat of a node that had started."""
        return self._silence if self.state == "silent" else 0.0

    @property
    def remote(self) -> bool:
        return self._arguments is None

    def instruct(self, instructions: Callable[[], object]) -> None:
        """Let it begin. Until now it has only been importing, beside the launcher's own work."""
        self._instructions = instructions
        self._tell()

    def beat(self, beat: Heartbeat) -> None:
        if self._arguments and (beat.pid != self._pid or self._popen is None):
            return  # from the process before a restart
        self._pid, self._silence, self.note, self.error = beat.pid, 0.0, beat.note, None
        self.state = "running" if beat.ready else "waiting"

    def check(self, elapsed: float, audible: bool, tick: int) -> None:
        """Look at it after `elapsed` seconds. Without a hub it is not `audible`, nor blamed."""
        if self.gone:
            return
        self._age += elapsed
        self._silence += elapsed if audible else 0.0
        if self.state == "restarting":
            if self._age >= self._delay:
                self.restarts += 1
                self._spawn()
        elif self._popen and (status := self._popen.poll()) is not None:
            self._exited(status, tick)
        else:
            self._check_silence()

    def ask_to_stop(self) -> None:
        if self._popen and self._popen.stdin:
            with suppress(OSError):
                self._popen.stdin.close()
            self._popen.send_signal(signal.SIGCONT)

    def await_stop(self, deadline: float) -> bool:
        """Wait until it has ended, by force at the deadline. Says whether it ended well."""
        if self._popen is None:
            return False
        with suppress(subprocess.TimeoutExpired):
            self._popen.wait(max(0.0, deadline - time.monotonic()))
        self._popen.kill()
        status = self._popen.wait()
        self._release()
        return status == 0

    def _spawn(self) -> None:
        self.state, self._age, self._silence = "starting", 0.0, 0.0
        if self._arguments is None:
            return
        self._popen = subprocess.Popen(
            [sys.executable, "-P", "-m", *self._arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            pass_fds=self._inherit,
            env=os.environ | _ONE_THREAD,
            process_group=0,  # Ctrl-C reaches the launcher alone, which ends the mission in order
        )
        self._pid = self._popen.pid
        self._tell()

    def _tell(self) -> None:
        if self._instructions and self._popen and self._popen.stdin:
            with suppress(OSError):  # it has died already, which `check` will see
                self._popen.stdin.write(msgspec.json.encode(self._instructions()) + b"\n")

    def _check_silence(self) -> None:
        starting, timeout = self.state == "starting", self._rules.timeout
        if self._popen and self._silence > timeout * (_LOADING if starting else 1):
            self._popen.kill()
        elif not starting and self._silence > timeout:
            self._fail(SteeringError(f"{self.role.name} has been silent for {timeout:g} s"))
        elif not starting and self._silence > _SILENT:
            self.state = "silent"

    def _exited(self, status: int, tick: int) -> None:
        error = self._release()
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        # A node that always fails at one point, however slowly, must not hold the mission there.
        stable, self._died_at = self._age > _STABLE and tick != self._died_at, tick
        self._failures = 1 if stable else self._failures + 1
        if status == 0:
            self.state = "stopped"
        elif status in (FATAL, BAD_INPUT) and error:
            kind = InputError if status == BAD_INPUT else SteeringError
            self._fail(kind(f"{self.role.name}: {error}"))
        elif self._failures > self._rules.restarts:
            cap = self._rules.restarts
            self._fail(SteeringError(f"{self.role.name} {how}, after {cap} restarts in a row"))
        else:
            self.state, self.note, self._age = "restarting", how, 0.0
            self._delay = min(1.0, 0.1 * (self._failures - 1))

    def _fail(self, error: SteeringError) -> None:
        self.state, self.error, self.note = "failed", error, str(error)

    def _release(self) -> str:
        """Close the pipes of a process that has ended, and return what it last wrote."""
        popen, self._popen, self._pid = self._popen, None, None
        if popen is None or popen.stdout is None:
            return ""
        os.set_blocking(popen.stdout.fileno(), False)  # its own children may hold the pipe
        with popen:
            return (popen.stdout.read(4096) or b"").decode(errors="replace")
