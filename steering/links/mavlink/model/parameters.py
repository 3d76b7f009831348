"""The model vehicle's side of the parameter protocol."""

import struct

from steering.links.mavlink.wire.dialect import Packet, mav

_LARGEST = 1e4  # a value that is set beyond this, or is NaN, would upset the physics


def serve(parameters: dict[str, float], request: Packet, px4: bool) -> list[Packet]:
    """The answers to a read, a list or a set. An unknown name gets none."""
    names, kind = list(parameters), request.get_type()
    if kind == "PARAM_SET" and request.param_id in names:
        whole, value = isinstance(parameters[request.param_id], int), request.param_value
        value = struct.unpack("<i", struct.pack("<f", value))[0] if whole and px4 else value
        if 0 <= value < _LARGEST:
            parameters[request.param_id] = int(value) if whole else value
    return [
        mav.MAVLink_param_value_message(
            name.encode(), *_coded(parameters[name], px4), len(names), index
        )
        for index, name in enumerate(names)
        if kind == "PARAM_REQUEST_LIST"
        or request.param_id == name
        or getattr(request, "param_index", -1) == index
    ]


def _coded(value: float, px4: bool) -> tuple[float, int]:
    """PX4 puts an integer's bytes into the float, and ArduPilot its value."""
    if not isinstance(value, int):
        return value, mav.MAV_PARAM_TYPE_REAL32
    sent = struct.unpack("<f", struct.pack("<i", value))[0] if px4 else value
    return sent, mav.MAV_PARAM_TYPE_INT32
