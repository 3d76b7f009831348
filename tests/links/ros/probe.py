"""A ROS 2 program that gets things wrong, then right, and prints what steering made of it."""

import json
import sys
import time
from pathlib import Path

import rclpy
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path as Route
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import ChannelFloat32, NavSatFix, Temperature
from visualization_msgs.msg import MarkerArray

from steering.bus.address import live_address
from steering.bus.connection import Connection
from steering.links.ros.display import markers
from steering.mission.ros_keys import RosKeys
from steering.records import Estimate, Source
from steering.runtime.topics import TOPICS

rclpy.init()
node, publishers, sending = rclpy.create_node("probe"), {}, {}
paths, goals, arrays, notes, bodies = [], [], [], [], {"readings": [], "rejections": []}
node.create_subscription(Route, "/steering/uav_1/path", paths.append, 10)
node.create_subscription(PoseStamped, "/steering/uav_1/goal", goals.append, 10)
node.create_subscription(MarkerArray, "/steering/sources", arrays.append, 10)
while not (address := live_address(Path(sys.argv[1]))):
    time.sleep(0.05)
bus = Connection(address, TOPICS, "probe")
bus.subscribe("heartbeats", *bodies)


def send(topic, message):
    if topic not in publishers:
        publishers[topic] = node.create_publisher(type(message), topic, qos_profile_sensor_data)
    sending[topic] = message


def until(done):
    while not done():
        for topic, message in sending.items():
            publishers[topic].publish(message)
        for _ in range(3):
            rclpy.spin_once(node, timeout_sec=0)
        for message in bus.receive(0.05):
            if message.topic in bodies:
                bodies[message.topic].append(message.body)
            elif message.key == "ros":
                notes.append(message.body.note)


def noted(text):
    until(lambda: notes and text in notes[-1])
    return notes[-1]


def drawn(trusted):
    source = Source(10.0, 20.0, None, None, 4.0, 1.0, z=3.0)
    estimate = Estimate(1, 0.0, [source], {}, None, False, [], b"", trusted)
    found = markers(estimate, RosKeys(frame="world", at=(1, 2)), 1.0).markers
    return [
        {
            "ns": m.ns,
            "action": m.action,
            "frame": m.header.frame_id,
            "at": [m.pose.position.x, m.pose.position.y, m.pose.position.z],
            "width": m.scale.x,
            "red": m.color.r > m.color.g,
            "text": m.text,
        }
        for m in found
    ]


fix = NavSatFix(latitude=46.0001, longitude=7.0)
fix.status.status = 0
send("/uav/fixes", fix)
send("/uav/gas", Temperature(temperature=0.25))
send("/fence", ChannelFloat32(name="only one", values=[9.0]))
seen = {"notes": [noted("/uav/fixes"), noted("a list of 1")]}
send("/uav/fix", fix)
send("/fence", ChannelFloat32(values=[9.0, 0.5]))
until(lambda: goals and arrays and paths and len({r.sensor for r in bodies["readings"]}) == 2)
seen["path"] = [[p.pose.position.x, p.pose.position.y] for p in paths[0].poses]
seen["goal"] = [goals[0].pose.position.x, goals[0].pose.position.y]
fix.status.status = -1
seen["notes"].append(noted("no fix"))
until(lambda: any("gave no position" in r.reason for r in bodies["rejections"]))
until(lambda: len(paths[-1].poses) <= 1)
seen["readings"] = {r.sensor: [r.x, r.y, r.value] for r in bodies["readings"]}
seen["markers"] = {"trusted": drawn(True), "untrusted": drawn(False)}
print(json.dumps(seen), flush=True)
