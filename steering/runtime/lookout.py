"""Decides when a person must be told of something, and words the alert.

Each change is told once. What has been told is kept in `Told`, which outlives the launcher.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import Literal, NamedTuple

from msgspec import Struct

from steering.records import Estimate, Event, Fault, Source
from steering.runtime.messages import AlertKind, NodeHealth

# A judgement: several times what the journal, a part of the recording and the results need.
LOW_DISK = 500e6  # bytes


class News(NamedTuple):
    """An alert that has no number and no time yet."""

    kind: AlertKind
    text: str
    event: str | None = None
    instrument: str | None = None
    node: str | None = None


class Told(Struct):
    """What the alerts so far have said of the site."""

    events: dict[str, Literal["off site", "open", "closed"]] = {}
    source: bool = False  # a search has reported one
    faults: dict[str, list[str]] = {}  # the kinds that each instrument has now
    recovered: dict[str, float] = {}  # when each instrument's last fault ended


class Lookout:
    """Each method is given the present state of something, and yields the alerts that are due."""

    def __init__(self, told: Told, longest_wait: float) -> None:
        """A node is behind once its work has waited for `longest_wait` seconds."""
        self._told = told
        self._longest_wait = longest_wait
        self._deaths: dict[str, tuple[int, str]] = {}  # the restarts and state at each node's last
        self._troubled: set[str] = set()  # the nodes that have died or are behind
        self._disk_low = False

    def at_event(self, event: Event) -> Iterator[News]:
        name = event.name
        before = self._told.events.get(name)
        if event.withdrawn and before is None:
            return
        lasts = event.end is None
        has_come_on_site = before == "off site" and not event.off_site and not event.withdrawn
        if before is None or has_come_on_site or (before == "closed" and lasts):
            self._told.events[name] = "off site" if event.off_site else "open"
            text = f"event {name} began at {event.start:.0f} s, {_event_place(event)}"
            yield News("event_opened", text, event=name)
        if not lasts and self._told.events[name] != "closed":
            self._told.events[name] = "closed"
            text = f"event {name} ended at {event.end:.0f} s, {_event_place(event)}"
            if event.end_unknown:
                text = f"event {name} may go on: its sensors failed after {event.end:.0f} s"
            if event.withdrawn:
                text = f"event {name} is withdrawn"
            yield News("event_closed", text, event=name)

    def at_search(self, estimate: Estimate) -> Iterator[News]:
        """A search has no events, so its first source is told instead."""
        if estimate.sources and not self._told.source:
            self._told.source = True
            place = _place(estimate.sources[0]) if estimate.trusted else "not placed"
            yield News("source_found", f"a source is found, {place}")

    def at_faults(self, faults: dict[str, list[Fault]]) -> Iterator[News]:
        """`faults` has the lasting and recent ones of each instrument that has any."""
        for name in sorted(faults.keys() | self._told.faults.keys()):
            yield from self._at_instrument(name, faults.get(name, []))

    def _at_instrument(self, name: str, faults: list[Fault]) -> Iterator[News]:
        recovered = self._told.recovered.get(name, -math.inf)
        for fault in faults:
            # One that is already over is news too, as when it lay in a backlog.
            is_current = fault.end is None or fault.start > recovered
            if is_current and fault.kind not in self._told.faults.get(name, []):
                self._told.faults.setdefault(name, []).append(fault.kind)
                yield News("instrument_failed", _failure(name, fault), instrument=name)
        ends = [fault.end for fault in faults if fault.end is not None]
        if name in self._told.faults and len(ends) == len(faults):
            del self._told.faults[name]
            if ends:
                self._told.recovered[name] = max(ends)
            yield News("instrument_recovered", f"{name} has recovered", instrument=name)

    def at_node(self, node: NodeHealth, wait: float, essential: bool) -> Iterator[News]:
        """`wait` is for how many seconds the node has been silent, or has left work undone."""
        name = node.name
        if node.state in ("restarting", "failed"):
            if self._deaths.get(name) != (node.restarts, node.state):
                self._deaths[name] = node.restarts, node.state
                self._troubled.add(name)
                yield News("node_died", _death(node, essential), node=name)
        elif name not in self._troubled and wait > self._longest_wait:
            self._troubled.add(name)
            yield News("node_behind", f"{name} has fallen {wait:.0f} s behind", node=name)
        elif name in self._troubled and node.state == "running" and wait < self._longest_wait / 2:
            self._troubled.remove(name)
            yield News("node_recovered", f"{name} is keeping up again", node=name)

    def at_disk(self, free: float) -> Iterator[News]:
        """It is told again only after twice the limit has been free, so that it cannot flap."""
        if free < LOW_DISK and not self._disk_low:
            self._disk_low = True
            yield News("disk_low", f"only {free / 1e6:,.0f} MB are free on the run folder's disk")
        elif free > 2 * LOW_DISK:
            self._disk_low = False


class Backlog:
    """Times how long the oldest item of a node's work has waited."""

    def __init__(self) -> None:
        self._marks: deque[tuple[int, float]] = deque()  # a count of items, and when it was reached

    def wait(self, given: int, done: int, now: float) -> float:
        """Return the seconds, when `done` of the `given` items have been dealt with."""
        if not self._marks or given > self._marks[-1][0]:
            self._marks.append((given, now))
        while self._marks and self._marks[0][0] <= done:
            self._marks.popleft()
        return now - self._marks[0][1] if self._marks else 0.0


def _failure(name: str, fault: Fault) -> str:
    if fault.certain:
        return f"{name} failed at {fault.start:.0f} s ({fault.kind})"
    return f"{name} may have failed at {fault.start:.0f} s ({fault.kind}), or may be reading gas"


def _death(node: NodeHealth, essential: bool) -> str:
    if node.state == "restarting":
        return f"{node.name} {node.note}; restarting it"
    return f"{node.note}; the mission {'ends' if essential else 'goes on without it'}"


def _event_place(event: Event) -> str:
    if event.off_site:
        return "off the site"
    return _place(event.source) if event.trusted else "not placed"


def _place(source: Source) -> str:
    text = f"at [{source.x:.0f}, {source.y:.0f}] within {source.radius_95:.0f} m"
    if source.lat is not None:
        text += f" (lat {source.lat:.5f}, lon {source.lon:.5f})"
    if source.rate_g_s is not None:
        text += f", about {source.rate_g_s:.2g} g/s"
    return text
