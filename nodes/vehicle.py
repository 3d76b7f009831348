"""The model vehicle of a drone whose link is "model:ardupilot" or "model:px4"."""

from steering.links.mavlink.model.model_vehicle import STEP, Airframe
from steering.links.mavlink.model.rig import Faults, Rig, open_vehicle_port
from steering.links.mavlink.wire.link import signing_key
from steering.mission.keys import xy
from steering.mission.links import parse_link
from steering.runtime.messages import Endpoint
from steering.runtime.node import Node
from steering.site.frame import Frame


def main(node: Node) -> None:
    names, center = [drone.name for drone in node.mission.drone], node.mission.site.center
    index = names.index(node.role.instruments[0])
    drone = node.mission.drone[index]
    assert center  # `check_links` has seen to that
    home = Frame(*Frame(center.lat, center.lon).to_geographic(*xy(drone.at)))
    design = Airframe(
        autopilot=parse_link(drone.link or "").place,
        system=drone.system or index + 1,
        gas=None if drone.gas_line else drone.gas,
        seed=node.setup.seed + index,
    )
    port = open_vehicle_port("tcpin:127.0.0.1:0")
    faults = Faults(hand_over=None if node.setup.arm else 0.0)
    rig = Rig(port, home, design, faults, signing_key(drone))
    if not node.setup.arm:
        node.note = "without --arm, a model pilot takes off and hands over"
    node.publish("endpoints", Endpoint(drone.name, port.name.replace("tcpin:", "tcp:")))
    while node.running:
        node.receive(STEP, also=port.descriptors())
        rig.update()
