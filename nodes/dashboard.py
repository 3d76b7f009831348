"""Serves the live map. It only listens to the mission."""

import sys
import time
from urllib.parse import urlsplit

from steering.bus.messages import Endpoint
from steering.bus.node import Node
from steering.mission.build import open_scenario
from steering.report.live.dashboard import Dashboard

_PORT = 8750  # the same each time, so that a page left open finds the next mission
_WAIT = 30.0  # seconds for which the start waits for someone at a terminal to open the page
_LINGER = 1.5  # seconds, for an open page to learn that the mission has ended
_TOPICS = (
    "status", "clock", "readings", "estimates", "waypoints", "control", "tally", "latency", "health"
)  # fmt: skip


def main(node: Node) -> None:
    earlier = node.fetch("endpoints", key=node.name)
    dashboard = Dashboard(
        open_scenario(node.mission),
        tick=node.setup.wall_period,
        replay=not any(role.instruments for role in node.setup.roles),
        mission_id=str(node.fetch("setup")[0].stamp),
        port=(earlier and urlsplit(earlier[0].body.url).port) or _PORT,
    )
    with dashboard:
        node.subscribe(*_TOPICS, lazy=True)
        node.publish("endpoints", Endpoint(node.name, dashboard.url))
        if node.run is None:  # no launcher prints the address of a node that it did not start
            print(dashboard.url, flush=True)
        begin = time.monotonic() + _WAIT * (sys.stderr.isatty() and not earlier)
        while node.running:
            node.ready = dashboard.watched or time.monotonic() > begin
            begin = 0.0 if node.ready else begin
            node.note = "" if node.ready else f"waiting up to {_WAIT:g} s for the page to be opened"
            dashboard.update([(m.topic, m.body) for m in node.receive()], node.heard)
        if dashboard.watched:
            end = time.monotonic() + _LINGER
            while (left := end - time.monotonic()) > 0:
                dashboard.update([(m.topic, m.body) for m in node.receive(left)], node.heard)
