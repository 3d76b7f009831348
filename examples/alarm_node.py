"""A node of your own: it raises an alarm for each reading above a limit.

Run it beside a mission with `python examples/alarm_node.py`, or install it as an entry point so
that the launcher starts it (see docs/protocol.md).
"""

from steering.bus.address import find_address
from steering.bus.node import Node

LIMIT = 0.01


def main(node: Node) -> None:
    node.subscribe("readings")
    for message in node:
        if message.body.value > LIMIT:
            node.publish("user/alarms", {"sensor": message.key, "time": message.body.time})


if __name__ == "__main__":
    main(Node(find_address(), "alarm"))
