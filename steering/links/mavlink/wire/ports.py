"""Bytes over UDP, TCP and serial lines. No call waits, and a broken line mends itself."""

import os
import select
import socket
import time
import tty
from contextlib import suppress
from typing import Any

from steering.errors import InputError
from steering.links.mavlink.wire.dialect import serial
from steering.mission.links import LinkAddress

_RETRY = 0.5  # seconds between attempts to open a line again
_CONNECT = 3.0  # seconds that a TCP handshake may take
_PEERS = 8  # that a listening UDP port answers: each restart of a peer has a new address
_CHUNK = 65_536  # bytes, which hold any datagram
_DATAGRAMS = 500  # in one read, so that a flood cannot stall the setpoints


class Port:
    """A line with nobody at the other end. Like a radio, a port drops what it cannot deliver."""

    name = "no line"

    def read(self) -> bytes:
        return b""

    def write(self, data: bytes) -> None:
        pass

    def descriptors(self) -> list[int]:
        """What turns readable when there is something to read."""
        return []

    def close(self) -> None:
        pass


def open_port(endpoint: LinkAddress) -> Port:
    kinds = {"udpin": _Udp, "udpout": _Udp, "tcp": _Tcp, "tcpin": _TcpServer, "serial": _Serial}
    try:
        return kinds[endpoint.scheme](endpoint)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot open {endpoint}: {cause}") from None


class _Udp(Port):
    """`udpout` sends to its address; `udpin` answers the last few that have spoken."""

    def __init__(self, endpoint: LinkAddress) -> None:
        address = socket.gethostbyname(endpoint.place), endpoint.number
        self._listens = endpoint.scheme == "udpin"
        self._peers = [] if self._listens else [address]
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        if self._listens:
            try:
                self._socket.bind(address)
            except OSError:
                self._socket.close()
                raise
            endpoint = endpoint._replace(number=self._socket.getsockname()[1])
        self.name = str(endpoint)

    def read(self) -> bytes:
        datagrams = []
        with suppress(OSError):
            for _ in range(_DATAGRAMS):
                data, peer = self._socket.recvfrom(_CHUNK)
                datagrams.append(data)
                if self._listens and peer not in self._peers:
                    self._peers = [*self._peers, peer][-_PEERS:]
        return b"".join(datagrams)

    def write(self, data: bytes) -> None:
        for peer in self._peers:
            with suppress(OSError):
                self._socket.sendto(data, peer)

    def descriptors(self) -> list[int]:
        return [self._socket.fileno()]

    def close(self) -> None:
        self._socket.close()


class _Stream(Port):
    """A descriptor that may end, and is then opened again."""

    _line: Any = None
    _retry_at = 0.0

    def read(self) -> bytes:
        if self._line is None and time.monotonic() >= self._retry_at:
            self._retry_at = time.monotonic() + _RETRY
            with suppress(OSError):
                self._reopen()
        if self._line is None or not select.select([self._line], [], [], 0)[0]:
            return b""
        data = b""
        with suppress(OSError):
            data = os.read(self._line.fileno(), _CHUNK)
        if not data:
            self._drop()
        return data

    def write(self, data: bytes) -> None:
        if self._line is not None:
            with suppress(OSError):  # the next read finds out whether the line has ended
                os.write(self._line.fileno(), data)

    def descriptors(self) -> list[int]:
        return [] if self._line is None else [self._line.fileno()]

    def close(self) -> None:
        self._drop()

    def _reopen(self) -> None:
        """Set `_line` if it can be opened now. May raise `OSError`."""

    def _drop(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            with suppress(OSError):
                line.close()


class _Tcp(_Stream):
    def __init__(self, endpoint: LinkAddress) -> None:
        self.name = str(endpoint)
        self._address = socket.gethostbyname(endpoint.place), endpoint.number
        self._connecting: socket.socket | None = None
        self._give_up_at = 0.0

    def close(self) -> None:
        super().close()
        if self._connecting:
            self._connecting.close()

    def _reopen(self) -> None:
        if self._connecting is None:
            self._connecting, self._give_up_at = (
                _configured(socket.socket()),
                time.monotonic() + _CONNECT,
            )
            self._connecting.connect_ex(self._address)
        if (
            not select.select([], [self._connecting], [], 0)[1]
            and time.monotonic() < self._give_up_at
        ):
            self._retry_at = 0.0
            return
        self._line, self._connecting = self._connecting, None
        try:  # on loopback, a call to a closed port can connect to itself
            connected = self._line.getpeername() != self._line.getsockname()
        except OSError:
            connected = False
        if not connected:
            self._drop()


class _TcpServer(_Stream):
    """Serves one client: the newest."""

    def __init__(self, endpoint: LinkAddress) -> None:
        self._listener = socket.create_server((endpoint.place, endpoint.number))
        self._listener.setblocking(False)
        self.name = str(endpoint._replace(number=self._listener.getsockname()[1]))

    def read(self) -> bytes:
        with suppress(OSError):
            self._reopen()
        return super().read()

    def descriptors(self) -> list[int]:
        return [self._listener.fileno(), *super().descriptors()]

    def close(self) -> None:
        super().close()
        self._listener.close()

    def _reopen(self) -> None:
        client = _configured(self._listener.accept()[0])
        self._drop()
        self._line = client


class _Serial(_Stream):
    def __init__(self, endpoint: LinkAddress) -> None:
        self.name = str(endpoint)
        self._endpoint = endpoint
        self._reopen()

    def _reopen(self) -> None:
        self._line = serial.Serial(self._endpoint.place, self._endpoint.number, exclusive=True)


class PseudoTerminal(_Stream):
    """The far end of a serial line, whose device is `name`."""

    def __init__(self) -> None:
        far, self._near = os.openpty()  # held open, or the line would end with its first user
        tty.setraw(self._near)
        os.set_blocking(far, False)
        self._line = os.fdopen(far, "r+b", buffering=0)
        self.name = os.ttyname(self._near)

    def close(self) -> None:
        super().close()
        os.close(self._near)


def _configured(line: socket.socket) -> socket.socket:
    """Make a connection send at once, and end when its peer has vanished without a word."""
    line.setblocking(False)
    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(1000 * _CONNECT))
    return line
