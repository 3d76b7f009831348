"""Tells the pilot's ground station what the bridge does, and what the search has found."""

import math

from steering.links.mavlink.autopilot.session import Session
from steering.links.mavlink.wire.dialect import mav
from steering.records import Estimate

_CHUNK = 50  # bytes of one STATUSTEXT
_LONGEST = 2 * _CHUNK - 1  # a last chunk that is not full shows the end of a text
# Seconds: the least between two texts of each kind, and after how long one is repeated, since a
# radio loses some and a ground station may connect late.
_PAUSES = {"state": 2.0, "answer": 10.0}
_REPEAT = 30.0


class Station:
    """It sends STATUSTEXT, which every ground station shows and the autopilot passes on."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._texts: dict[str, tuple[str, str]] = {}  # by kind: a headline, and its details
        self._sent: dict[str, tuple[tuple[str, str], float]] = {}
        self._count = 0

    def show_state(self, state: str, note: str) -> None:
        self._texts["state"] = f"steering {state}", "" if note in ("", state) else f": {note}"

    def show_answer(self, estimate: Estimate) -> None:
        source, details = estimate.sources[0] if estimate.sources else None, ""
        if source and source.lat is not None and source.lon is not None:
            doubt = f"+-{source.radius_95:.0f} m" if estimate.trusted else "not trusted"
            details = f" {source.lat:.5f},{source.lon:.5f} {doubt}"
        self._texts["answer"] = f"steering {estimate.verdict}", details

    def update(self, now: float) -> None:
        """Only a new headline is a notice, which some ground stations read aloud."""
        for kind, text in self._texts.items() if self._session.in_touch(now) else ():
            last, sent_at = self._sent.get(kind, (("", ""), -math.inf))
            if now >= sent_at + (_REPEAT if text == last else _PAUSES[kind]):
                severity = mav.MAV_SEVERITY_INFO if text[0] == last[0] else mav.MAV_SEVERITY_NOTICE
                self._send("".join(text), severity)
                self._sent[kind] = text, now

    def _send(self, text: str, severity: int) -> None:
        data = text.encode("ascii", "replace")[:_LONGEST]
        self._count = self._count % 65535 + 1
        chunks = [data] if len(data) <= _CHUNK else [data[:_CHUNK], data[_CHUNK:]]
        identifier = self._count if len(chunks) > 1 else 0  # 0 marks a text that is whole
        for index, chunk in enumerate(chunks):
            packet = mav.MAVLink_statustext_message(severity, chunk, identifier, index)
            self._session.broadcast(packet)
