"""A mast's anemometer on a serial line: its winds go to the bus."""

import time

from steering.errors import InputError
from steering.links.mavlink.payloads.wind import Anemometer, speed_and_direction
from steering.links.mavlink.wire.ports import open_port
from steering.mission.links import parse_link
from steering.records import Wind
from steering.runtime.node import Node


def main(node: Node) -> None:
    name = node.role.instruments[0]
    mast = next(mast for mast in node.mission.anemometer if mast.name == name)
    if node.setup.speed != 1:
        raise InputError(f"--speed: {name} has a `line`, and reads in real time")
    anemometer = Anemometer(open_port(parse_link(mast.line or "")))
    seq = 1 + max((message.body.seq for message in node.fetch("wind", key=name)), default=-1)
    while node.running:
        node.receive(also=anemometer.line.descriptors())
        now = time.monotonic()
        wind = anemometer.update(now)
        node.note = anemometer.trouble(now)
        if wind is not None and (when := node.now()) is not None and not node.status.closed:
            node.publish("wind", Wind(name, seq, round(when, 3), *speed_and_direction(wind)))
            seq += 1
