"""The bridge to ROS 2: positions, gas and wind come in, and routes and sources go out."""

import time
from contextlib import closing
from typing import TYPE_CHECKING

from steering.links.ros.bridge import Bridge
from steering.links.ros.preflight import check_installed, check_paced, not_installed
from steering.mission.schema import Mission
from steering.runtime.node import Node

if TYPE_CHECKING:
    from steering.links.ros.graph import Graph

_POLL = 0.01  # seconds: rclpy has no descriptor to wait on beside the bus


def main(node: Node) -> None:
    stale = node.setup.stale
    bridge = Bridge(node.mission, check_paced(node.setup.speed), stale)
    with closing(_join_ros(node.mission, bridge.topics)) as graph:
        _join_mission(node, bridge)
        try:
            while node.running:
                _step(node, graph, bridge)
        finally:
            for drone, order in bridge.orders(over=True).items():
                graph.send(drone, order)


def _step(node: Node, graph: "Graph", bridge: Bridge) -> None:
    for message in node.receive(_POLL):
        if message.topic == "estimates":
            graph.show(message.body)
        elif message.topic == "waypoints" and message.key in bridge.guides:
            bridge.guides[message.key].follow(message.body)
    bridge.update(graph.receive(), time.monotonic())
    status = node.status
    for topic, body in bridge.results(None if status.closed else node.now(), status.over):
        node.publish(topic, body)
    for drone, order in bridge.orders(status.over).items():
        graph.send(drone, order)
    node.note = bridge.note(graph.missing)
    node.ready = status.phase != "starting" or not node.note


def _join_ros(mission: Mission, topics: list[str]) -> "Graph":
    check_installed()
    try:
        from steering.links.ros.graph import Graph
    except ImportError as error:  # as when ROS was built for another version of Python
        raise not_installed(f"it does not load: {str(error).splitlines()[0]}") from None
    return Graph(mission, topics)


def _join_mission(node: Node, bridge: Bridge) -> None:
    node.ready = False
    for message in node.fetch("readings", "wind"):  # from before a restart
        if feed := bridge.feeds.get(message.key):
            feed.seq[message.topic] = max(feed.seq[message.topic], message.body.seq + 1)
    node.subscribe("waypoints", "estimates")
