"""Reads a list, such as the fence or the rally points, through MAVLink's mission protocol."""

import math

from steering.links.mavlink.wire.dialect import Packet, mav

_TIMEOUT = 0.9  # seconds until a question is repeated: a round trip of a slow radio
_PATIENCE = 8  # questions in a row without an answer, after which nothing waits for the list
_SELDOM = 10.0  # seconds between questions from then on, to spare the link


class Download:
    """A list of more than `most` items is left unread, since each takes a round trip."""

    def __init__(self, kind: int, most: int) -> None:
        self.count: int | None = None
        self.items: list[Packet] | None = None  # once all of them have been read
        self.pending = False
        self._kind, self._most = kind, most
        self._received: list[Packet] | None = None  # of the transfer that is under way
        self._unanswered = 0
        self._due = -math.inf

    @property
    def busy(self) -> bool:
        return self.pending and self._unanswered <= _PATIENCE

    def begin(self) -> None:
        """Read it, also anew. What is known holds until it is answered again."""
        self.pending = True
        self._received = None
        self._unanswered = 0
        self._due = -math.inf

    def requests(self, target: tuple[int | None, int], now: float) -> list[Packet]:
        if not self.pending or now < self._due:
            return []
        if not self.busy:  # the autopilot will have given the transfer up
            self._received = None
        self._unanswered += 1
        self._due = now + (_TIMEOUT if self.busy else _SELDOM)
        if self._received is None:
            return [mav.MAVLink_mission_request_list_message(*target, self._kind)]
        return [mav.MAVLink_mission_request_int_message(*target, len(self._received), self._kind)]

    def handle(self, packet: Packet) -> list[Packet]:
        """Returns the acknowledgement that ends the transfer, when that is due."""
        if not self.pending or getattr(packet, "mission_type", None) != self._kind:
            return []
        match packet.get_type():
            case "MISSION_ACK" if packet.type == mav.MAV_MISSION_UNSUPPORTED:
                self.count, self.items, self.pending = 0, [], False
            case "MISSION_ACK" if packet.type != mav.MAV_MISSION_ACCEPTED:
                self._received = None
            case "MISSION_COUNT" if self._received is None or packet.count != self.count:
                if packet.count != self.count:
                    self.items = None
                self.count, self._received = packet.count, []
                return self._go_on(packet)
            case "MISSION_ITEM_INT" if self._received is not None:
                if packet.seq == len(self._received):
                    self._received.append(packet)
                    return self._go_on(packet)
        return []

    def _go_on(self, packet: Packet) -> list[Packet]:
        assert self._received is not None
        assert self.count is not None
        self._unanswered, self._due = 0, -math.inf
        if len(self._received) < self.count <= self._most:
            return []
        self.pending = False
        if len(self._received) == self.count:
            self.items = self._received
        target = packet.get_srcSystem(), packet.get_srcComponent()
        return [mav.MAVLink_mission_ack_message(*target, mav.MAV_MISSION_ACCEPTED, self._kind)]
