"""The model vehicle's side of the parameter protocol."""

from steering.mavlink.dialect import Packet, mav

_LARGEST = 1e4


def serve(parameters: dict[str, float], request: Packet) -> list[Packet]:
    """The answers to a read, a list or a set. An unknown name gets none."""
    names, kind = list(parameters), request.get_type()
    if kind == "PARAM_SET" and request.param_id in names and 0 < request.param_value < _LARGEST:
        parameters[request.param_id] = request.param_value
    return [
        mav.MAVLink_param_value_message(
            name.encode(), parameters[name], mav.MAV_PARAM_TYPE_REAL32, len(names), index
        )
        for index, name in enumerate(names)
        if kind == "PARAM_REQUEST_LIST"
        or request.param_id == name
        or getattr(request, "param_index", -1) == index
    ]
