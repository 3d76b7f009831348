"""A node of your own: it raises an alarm for each reading above a limit.

Try it beside a mission with `steering node run examples/alarm_node.py`. After
`pip install ./examples`, the launcher starts it where the mission has `bus.nodes = ["alarm"]`.
"""

from steering import Node

LIMIT = 0.01


def main(node: Node) -> None:
    node.subscribe("readings")
    for message in node:
        if message.body.value > LIMIT:
            node.publish("user/alarms", {"sensor": message.key, "time": message.body.time})
