"""How to reach a mission's hub, and how tools find the missions that run on this host."""

import fcntl
import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from steering.bus.keys import (
    KeyPair,
    new_key_pair,
    read_allowed,
    read_key_pair,
    read_public_key,
    write_private,
)
from steering.bus.wire import VERSION
from steering.errors import InputError, writing

ADDRESS_FILE = "bus.json"


class Address(msgspec.Struct, frozen=True, kw_only=True):
    """The content of `bus.json`. The keys are set when the hub requires CURVE."""

    version: int = VERSION
    endpoint: str
    pid: int = 0  # of the launcher
    mission: int = 0  # the identity that packets carry
    server_key: str | None = None
    public_key: str | None = None
    secret_key: str | None = None

    @property
    def port(self) -> int:
        """The endpoint's port, or 0 if it names none."""
        text = self.endpoint.rpartition(":")[2]
        return int(text) if text.isdecimal() and int(text) < 2**16 else 0


def new_address(
    listener: socket.socket,
    key: str | None = None,
    allow: str | None = None,
    earlier: Address | None = None,
) -> tuple[Address, str | None, list[str]]:
    """For a new hub: its address on this host, its secret key, and the keys that it admits.

    A mission that is resumed keeps the identity and the local keys of its `earlier` address, so
    that its clients go on as they would after a restart of the hub.
    """
    host, port = listener.getsockname()
    endpoint = f"tcp://{'127.0.0.1' if host == '0.0.0.0' else host}:{port}"
    mission = earlier.mission if earlier else 1 + int.from_bytes(os.urandom(6))
    address = Address(endpoint=endpoint, pid=os.getpid(), mission=mission)
    if key is None or allow is None:
        return address, None, []
    hub = read_key_pair(Path(key))
    local = new_key_pair()
    if earlier and earlier.public_key and earlier.secret_key:
        local = KeyPair(earlier.public_key, earlier.secret_key)
    address = msgspec.structs.replace(
        address,
        server_key=hub.public,
        public_key=local.public,
        secret_key=local.secret,
    )
    return address, hub.secret, [local.public, *read_allowed(Path(allow))]


@contextmanager
def advertised(address: Address, run: Path) -> Iterator[None]:
    """Put the address in the run folder, and keep the folder in the user's list of live runs.

    The file stays afterwards, for a launcher that resumes the mission.
    """
    path, draft = run / ADDRESS_FILE, run / f".{ADDRESS_FILE}"
    with writing(path):
        write_private(draft, msgspec.json.encode(address))
    link = _live_runs() / f"{address.pid}-{address.port}"
    with draft.open("r+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # the sign of life: it ends when this process does
        os.fsync(file)
        draft.replace(path)
        with suppress(OSError):  # without a writable home, tools just need --run
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(run.resolve())
        try:
            yield
        finally:
            with suppress(OSError):
                link.unlink()


def last_address(run: Path) -> Address | None:
    """The address that the folder's mission had, if that can still be read."""
    with suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode((run / ADDRESS_FILE).read_bytes(), type=Address)
    return None


def remote_address(endpoint: str, key: Path | None, hub_key: Path | None) -> Address:
    """A hub's address from its endpoint, our secret key file and its public one."""
    found = re.fullmatch(r"tcp://([\w.-]+):\d{1,5}", endpoint)
    if not found:
        raise InputError(f"{endpoint}: not an address such as tcp://HOST:PORT")
    if key and hub_key:
        ours, theirs = read_key_pair(key), read_public_key(hub_key)
        return Address(
            endpoint=endpoint, server_key=theirs, public_key=ours.public, secret_key=ours.secret
        )
    if key or hub_key or not re.fullmatch(r"localhost|127(\.\d+){3}", found[1]):
        raise InputError(f"{endpoint}: give both --key and --hub-key; only loopback needs neither")
    return Address(endpoint=endpoint)


def find_address(run: Path | None = None) -> Address:
    """The address of the mission in `run`, or of the only one that is running."""
    if run is None:
        run = _only_live_run()
    address = live_address(run)
    if address is None:
        raise InputError(f"{run}: no mission is running in this folder")
    return address


def live_address(run: Path) -> Address | None:
    """None for a file that a killed launcher left, or that was copied with its folder."""
    with suppress(OSError, msgspec.DecodeError), (run / ADDRESS_FILE).open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return msgspec.json.decode(file.read(), type=Address)
    return None


def _only_live_run() -> Path:
    runs = set()
    for link in _live_runs().glob("*"):
        if live_address(link):
            runs.add(link.resolve())
        else:
            link.unlink(missing_ok=True)
    runs = {run for run in runs if run.is_relative_to(Path.cwd())} or runs
    if not runs:
        raise InputError("no mission is running: start one with `steering launch`")
    if len(runs) > 1:
        choices = ", ".join(sorted(map(str, runs)))
        raise InputError(f"several missions are running; choose one with --run: {choices}")
    return runs.pop()


def _live_runs() -> Path:
    from platformdirs import user_state_path

    return user_state_path("steering") / "running"
