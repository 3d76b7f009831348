"""MAVLink 2 packets over a port, signed if there is a key."""

import re
import time
from pathlib import Path

from steering._text import read_bytes, read_text
from steering.errors import InputError
from steering.links.mavlink.wire.dialect import Packet, mav
from steering.links.mavlink.wire.ports import Port
from steering.mission.instrument_keys import DroneKeys

_SIGNING_EPOCH = 1_420_070_400  # 2015 began; signatures count 10 µs from then
_KEY_BYTES = 32


def read_key(path: Path) -> bytes:
    """A signing key, from a file of 64 hexadecimal digits or of the 32 bytes themselves."""
    data = read_bytes(path, 1_000_000)
    if len(data) == _KEY_BYTES and not re.fullmatch(rb"[0-9a-fA-F\s]*", data):
        return data
    digits = re.fullmatch(r"\s*([0-9a-fA-F]{64})(\s+-)?\s*", read_text(path, 1_000_000))
    if not digits:  # the message must not quote the file
        raise InputError(f"{path}: a signing key is 64 hexadecimal digits")
    return bytes.fromhex(digits[1])


def signing_key(drone: DroneKeys) -> bytes | None:
    return read_key(Path(drone.signing_key)) if drone.signing_key else None


class Link:
    """With a key, it signs all that it sends and takes only what is signed with that key."""

    def __init__(self, port: Port, key: bytes | None = None) -> None:
        self.port = port
        self._codec = _Codec(self)
        self._codec.robust_parsing = True
        self._codec.signing.secret_key = key
        self._codec.signing.sign_outgoing = key is not None

    @property
    def signing_trouble(self) -> str:
        """A likely reason why the other end seems deaf or dumb; empty if there is none."""
        signing = self._codec.signing
        if signing.secret_key is None:
            return "it signs its messages, so give `signing_key`" if signing.sig_count else ""
        if self._codec.total_receive_errors and not signing.goodsig_count:
            return "what arrives is not signed with `signing_key`, or the clocks differ"
        return ""

    def identify(self, system: int, component: int) -> None:
        self._codec.srcSystem, self._codec.srcComponent = system, component

    def send(self, packet: Packet) -> None:
        self._advance_signing_clock()
        self._codec.send(packet)

    def receive(self) -> list[Packet]:
        """Every whole, valid packet that has arrived."""
        self._advance_signing_clock()
        packets = self._codec.parse_buffer(self.port.read()) or []
        return [packet for packet in packets if packet.get_msgId() >= 0]

    def write(self, data: bytes) -> None:
        """The codec's way out, to whichever port the link has now."""
        self.port.write(data)

    def _advance_signing_clock(self) -> None:
        signing = self._codec.signing
        signing.timestamp = max(signing.timestamp, int(1e5 * (time.time() - _SIGNING_EPOCH)))


class _Codec(mav.MAVLink):  # type: ignore[misc]
    def check_signature(self, frame: bytearray, system: int, component: int) -> bool:
        """pymavlink keeps the timestamp of a bad signature, which would lock out the good ones."""
        before = dict(self.signing.stream_timestamps)
        if super().check_signature(frame, system, component):
            return True
        self.signing.stream_timestamps = before
        return False
