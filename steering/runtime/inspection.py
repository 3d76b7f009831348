"""Looking into a running mission without taking part in it."""

import math
import re
import time
from collections.abc import Iterator
from typing import Any, get_type_hints

from steering.bus.connection import Connection
from steering.bus.wire import Message
from steering.errors import SteeringError
from steering.runtime.messages import NodeHealth
from steering.runtime.topics import TOPICS

_RECENT = 2 * 10**9  # nanoseconds for which a guest's heartbeat counts: four of its periods


def node_health(bus: Connection) -> list[NodeHealth]:
    """The launcher's nodes, and then those that have joined by themselves."""
    deadline = time.monotonic() + bus.patience
    while not (found := bus.fetch("health")):
        if time.monotonic() > deadline:
            raise SteeringError("the launcher has not said how its nodes are")
        time.sleep(0.05)
    nodes: list[NodeHealth] = found[0].body.nodes
    launched, beats = {node.name for node in nodes}, bus.fetch("heartbeats")
    newest = max((message.stamp for message in beats), default=0)
    return nodes + [
        NodeHealth(m.key, m.body.kind, m.body.pid, "running", note=m.body.note)
        for m in beats
        if m.key not in launched and newest - m.stamp < _RECENT
    ]


def topic_names(bus: Connection) -> list[str]:
    return [*TOPICS, *sorted(message.key for message in bus.fetch("topics"))]


def field_types(kind: Any) -> dict[str, str]:
    """Each field of a message, with its type as Python writes it."""
    hints = get_type_hints(kind) if hasattr(kind, "__struct_fields__") else {}
    return {name: re.sub(r"(\w+\.)+|<class '|'>", "", str(hint)) for name, hint in hints.items()}


def follow(
    bus: Connection,
    topic: str,
    key: str | None = None,
    history: bool = False,
    seconds: float | None = None,
) -> Iterator[Message]:
    """A topic's messages until the mission ends: all of them, or from the newest state on."""
    since = 0
    if not history:
        bus.sync()  # subscriptions begin where the connection has got to
        if TOPICS[topic].delivery == "latest":
            yield from (newest := bus.fetch(topic, key=key))
            since = max((message.stamp for message in newest), default=0)
    bus.subscribe("status")
    bus.subscribe(topic, key=key, history=True, lazy=True)
    end = time.monotonic() + (math.inf if seconds is None else seconds)
    while (now := time.monotonic()) < end and now - bus.heard < bus.patience:
        for message in bus.receive(min(0.5, end - now)):
            if message.topic == topic and message.stamp > since:
                yield message
            if message.topic == "status" and message.body.phase == "ended":
                return


class Rate:
    """Messages a second, summed over keys: those of one tick come together and would skew it."""

    def __init__(self) -> None:
        self.count = 0
        self.gap = 0.0  # the longest between two messages of one key, in seconds
        self._spans: dict[str, tuple[int, int, int]] = {}  # first stamp, last stamp, gaps

    def add(self, message: Message) -> None:
        first, last, gaps = self._spans.get(message.key, (message.stamp, message.stamp, -1))
        self._spans[message.key] = first, message.stamp, gaps + 1
        self.gap = max(self.gap, (message.stamp - last) / 1e9)
        self.count += 1

    @property
    def hz(self) -> float:
        return sum(
            1e9 * n / (last - first) for first, last, n in self._spans.values() if last > first
        )
