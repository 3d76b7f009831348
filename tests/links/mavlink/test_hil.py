import math

from steering import build, fly, load_mission


def test_the_bundled_mission_leaves_time_to_locate_its_leak():
    """With simulated drones of the same speed and inertia: over MAVLink it takes a minute."""
    mission = load_mission("hil")
    assert {drone.link for drone in mission.drone} == {"model:ardupilot", "model:px4"}
    *_, last = fly(build(mission))
    assert math.dist((last.sources[0].x, last.sources[0].y), mission.source[0].at) < 10
