"""The connection strings of a mission file, which are spelled as pymavlink spells them."""

import re
from typing import NamedTuple

AUTOPILOTS = ("ardupilot", "px4")

_NETWORK = re.compile(
    r"(udp|udpin|udpout|tcp|tcpin):([A-Za-z0-9][A-Za-z0-9._-]{0,252}):([0-9]{1,5})"
)
_SERIAL = re.compile(r"(?:serial:)?(/[^\x00-\x1f,]+?)(?:[:,]([0-9]{1,8}))?")
_FORMS = "udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT, tcpin:HOST:PORT, /dev/DEVICE:BAUD"


class LinkAddress(NamedTuple):
    scheme: str  # udpin, udpout, tcp, tcpin, serial or model
    place: str  # a host, a device, or the model's autopilot
    number: int = 0  # a port, or a baud rate

    def __str__(self) -> str:
        return f"{self.scheme}:{self.place}:{self.number}".removeprefix("serial:")


def is_serial(text: str) -> bool:
    return text.startswith(("/", "serial:"))


def parse_link(text: str, any_port: bool = False) -> LinkAddress:
    """Raises `ValueError`. With `any_port`, a listener may leave its port to the system with 0."""
    if match := _NETWORK.fullmatch(text):
        scheme, port = "udpin" if match[1] == "udp" else match[1], int(match[3])
        if not (0 if any_port and scheme.endswith("in") else 1) <= port <= 65535:
            raise ValueError(f"{text!r} needs a port from 1 to 65535")
        if not all(0 < len(label) < 64 for label in match[2].removesuffix(".").split(".")):
            raise ValueError(f"{text!r} needs a host's name or IPv4 address")
        return LinkAddress(scheme, match[2], port)
    if match := _SERIAL.fullmatch(text):
        baud = int(match[2] or 115_200)
        if not 300 <= baud <= 12_000_000:
            raise ValueError(f"{text!r} needs a baud rate from 300 to 12000000")
        return LinkAddress("serial", match[1], baud)
    if text in [f"model:{name}" for name in AUTOPILOTS]:
        return LinkAddress("model", text.removeprefix("model:"))
    raise ValueError(f"{text[:80]!r} is not one of {_FORMS}, model:ardupilot or model:px4")
