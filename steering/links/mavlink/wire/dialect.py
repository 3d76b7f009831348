"""pymavlink's messages, or a plain error without the extra.

The dialect is imported directly. Through `mavutil`, a connection would begin with MAVLink 1, which
cannot sign, and a connection string that names a file would be replayed or executed.
"""

from typing import Any, TypeAlias

from steering.errors import MissingExtraError

try:
    import serial
    from pymavlink.dialects.v20 import ardupilotmega as mav  # which includes common
except ImportError:
    raise MissingExtraError("A MAVLink vehicle", "mavlink") from None

Packet: TypeAlias = Any  # one of the dialect's messages
UNKNOWN = 65535  # in a field of 16 bits

__all__ = ["UNKNOWN", "Packet", "mav", "serial"]
