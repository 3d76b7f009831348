"""The model vehicle of a drone whose link is "model:ardupilot" or "model:px4"."""

from steering.links.mavlink.model.model_vehicle import STEP
from steering.links.mavlink.model.rig import Faults, Rig, open_vehicle_port
from steering.links.mavlink.model.stand_in import stand_in
from steering.links.mavlink.wire.link import signing_key
from steering.mission.offline.ground import build_site
from steering.runtime.messages import Endpoint
from steering.runtime.node import Node


def main(node: Node) -> None:
    drone = next(d for d in node.mission.drone if d.name == node.role.instruments[0])
    home, design = stand_in(build_site(node.mission.blind()), drone, node.setup.seed)
    port = open_vehicle_port("tcpin:127.0.0.1:0")
    faults = Faults(hand_over=None if node.setup.arm else 0.0)
    rig = Rig(port, home, design, faults, signing_key(drone))
    if not node.setup.arm:
        node.note = "without --arm, a model pilot takes off and hands over"
    node.publish("endpoints", Endpoint(drone.name, port.name.replace("tcpin:", "tcp:")))
    while node.running:
        node.receive(STEP, also=port.descriptors())
        rig.update()
