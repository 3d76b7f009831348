"""The mission's node in the ROS graph: its subscriptions and its publishers."""

import time
from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from typing import Any

import rclpy
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from visualization_msgs.msg import MarkerArray

from steering.links.ros import display
from steering.links.ros.guide import Order
from steering.links.ros.preflight import namespaces
from steering.mission.ros_keys import RosKeys
from steering.mission.schema import Mission
from steering.records import Estimate

# A best-effort subscription matches every publisher, and a reliable publisher every subscription.
_BEST_EFFORT = QoSProfile(depth=20, reliability=ReliabilityPolicy.BEST_EFFORT)
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_DISCOVERY = 0.25  # seconds between two looks for topics
_BUSY = 0.2  # seconds of taking messages, after which the bus gets its turn
_ACK_TIMEOUT = 1.0  # seconds for each last order to be confirmed


class Graph:
    def __init__(self, mission: Mission, topics: Iterable[str]) -> None:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self.missing = dict.fromkeys(topics, "")  # why each is not yet subscribed to
        self._keys = mission.ros or RosKeys()
        self._size = max(mission.site.size or (100.0,)) / 100  # of a source's marker, in metres
        self._node = rclpy.create_node("steering", start_parameter_services=False)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._inbox: list[tuple[str, Any]] = []
        self._discover_at = 0.0
        publisher = self._node.create_publisher
        self._sources = publisher(MarkerArray, "/steering/sources", _LATCHED)
        self._drones = {
            name: (
                publisher(Path, f"/steering/{space}/path", _LATCHED),
                publisher(PoseStamped, f"/steering/{space}/goal", 1),
            )
            for name, space in namespaces(mission).items()
        }

    def receive(self) -> list[tuple[str, Any]]:
        """The messages that have come, each with its topic. It does not wait."""
        start = time.monotonic()
        if self.missing and start >= self._discover_at:
            self._discover_at = start + _DISCOVERY
            self.missing = {topic: why for topic in self.missing if (why := self._subscribe(topic))}
        count = -1
        while count < len(self._inbox) and time.monotonic() - start < _BUSY:
            count = len(self._inbox)
            self._executor.spin_once(timeout_sec=0)
        messages, self._inbox = self._inbox, []
        return messages

    def send(self, drone: str, order: Order) -> None:
        path, goal = self._drones[drone]
        path.publish(display.path(order.route, self._keys))
        if order.goal:
            goal.publish(display.pose_stamped(order.goal, self._keys))

    def show(self, estimate: Estimate) -> None:
        self._sources.publish(display.markers(estimate, self._keys, self._size))

    def close(self) -> None:
        for publishers in self._drones.values():
            for publisher in publishers:
                publisher.wait_for_all_acked(Duration(seconds=_ACK_TIMEOUT))
        self._executor.shutdown()
        self._node.destroy_node()
        rclpy.shutdown()

    def _subscribe(self, topic: str) -> str:
        """Subscribe with the type that its publisher has, or say why not."""
        types = sorted({info.topic_type for info in self._node.get_publishers_info_by_topic(topic)})
        if not types:
            names = [name for name, _ in self._node.get_topic_names_and_types() if name != topic]
            close = get_close_matches(topic, names, 1, 0.8)
            return "nobody publishes it" + (f" (there is {close[0]})" if close else "")
        if len(types) > 1:
            return f"it has more than one type: {', '.join(types)}"
        module, _, name = types[0].rpartition("/")
        try:
            kind = getattr(import_module(module.replace("/", ".")), name)
        except (ImportError, AttributeError, ValueError):
            return f"its type {types[0]} is not installed here: source the workspace that has it"
        self._node.create_subscription(
            kind, topic, lambda m: self._inbox.append((topic, m)), _BEST_EFFORT
        )
        return ""
