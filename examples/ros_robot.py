"""A ROS 2 program that plays a robot, a mast and a leak. It uses nothing of steering.

python examples/ros_robot.py &
steering launch examples/ros_robot.toml
"""

import argparse
import math
import random
from contextlib import suppress

import rclpy
from geometry_msgs.msg import PoseStamped, Vector3Stamped
from nav_msgs.msg import Path
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Float32

LEAK = -20.0, -15.0
WIND = 2.4, 1.8  # m/s, east and north
DIFFUSIVITY = 2.0  # m²/s
SPEED = 6.0  # m/s
STEP = 0.2  # s


def concentration(x: float, y: float) -> float:
    """The steady plume of a point in the plane, in its far-field form and rounded at the leak."""
    dx, dy = x - LEAK[0], y - LEAK[1]
    distance = math.hypot(dx, dy)
    exponent = (dx * WIND[0] + dy * WIND[1] - distance * math.hypot(*WIND)) / (2 * DIFFUSIVITY)
    return 5 * math.exp(exponent) / math.sqrt(distance + 0.3)


class Robot(Node):
    def __init__(self, speedup: float) -> None:
        super().__init__("robot")
        self.place, self.route, self.noise = (35.0, 0.0), [], random.Random(0)
        self.pose = self.create_publisher(PoseStamped, "/robot/pose", 10)
        self.gas = self.create_publisher(Float32, "/robot/gas", qos_profile_sensor_data)
        self.wind = self.create_publisher(Vector3Stamped, "/mast/wind", qos_profile_sensor_data)
        self.create_subscription(Path, "/steering/robot/path", self.follow, 1)
        self.create_timer(STEP / speedup, self.step)

    def follow(self, path: Path) -> None:
        """A path begins where the robot last reported, which it has left by now."""
        self.route = [(p.pose.position.x, p.pose.position.y) for p in path.poses[1:]]

    def step(self) -> None:
        self.drive(SPEED * STEP)
        pose, wind = PoseStamped(), Vector3Stamped()
        for header in pose.header, wind.header:
            header.frame_id, header.stamp = "map", self.get_clock().now().to_msg()
        pose.pose.position.x, pose.pose.position.y = self.place
        wind.vector.x, wind.vector.y = WIND
        self.pose.publish(pose)
        self.gas.publish(Float32(data=concentration(*self.place) + self.noise.gauss(0, 0.02)))
        self.wind.publish(wind)

    def drive(self, reach: float) -> None:
        while self.route and (gap := math.dist(self.place, self.route[0])) <= reach:
            self.place, reach = self.route.pop(0), reach - gap
        if self.route:
            (x, y), (to_x, to_y) = self.place, self.route[0]
            self.place = x + (to_x - x) * reach / gap, y + (to_y - y) * reach / gap


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", type=float, default=1.0, help="as that of `steering launch`")
    speedup = parser.parse_args().speed
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Robot(speedup))
