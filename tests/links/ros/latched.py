"""A localiser that has published once before steering joins, as AMCL has for a robot at rest."""

import json
import time

import msgspec
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.context import Context
from rclpy.qos import DurabilityPolicy, QoSProfile

from steering.links.ros.graph import Graph
from steering.mission.schema import Mission

rclpy.init(context=(context := Context()))
localiser = rclpy.create_node("amcl", context=context)
quality = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
publisher = localiser.create_publisher(PoseWithCovarianceStamped, "/amcl_pose", quality)
message = PoseWithCovarianceStamped()
message.pose.pose.position.x = 12.0
publisher.publish(message)

fed = [{"name": "robot", "position": "/amcl_pose"}]
mission = msgspec.convert({"site": {"size": [50, 50]}, "ros": {"instrument": fed}}, Mission)
graph = Graph(mission, ["/amcl_pose"])
while not (messages := graph.receive()):
    time.sleep(0.01)
seen = {"x": messages[0][1].pose.pose.position.x, "latched": sorted(graph.latched)}
localiser.destroy_node()
while graph.latched:  # a position must not outlive its publisher
    graph.receive()
    time.sleep(0.01)
graph.close()
print(json.dumps(seen))
