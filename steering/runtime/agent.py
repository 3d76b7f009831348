"""A simulated sensor or drone on the bus."""

from functools import cache, partial
from typing import TYPE_CHECKING

from steering.bus.notices import Trace
from steering.bus.wire import Message
from steering.mission.instrument_keys import DroneKeys, SensorKeys
from steering.mission.keys import xy
from steering.records import Reading, Waypoint
from steering.runtime.messages import Probe, Tick
from steering.runtime.node import Node
from steering.runtime.stopwatch import Stopwatch, timed_instruments
from steering.simulation.vehicle import Vehicle

if TYPE_CHECKING:
    from steering.mission.offline.ground import Site
    from steering.planning.navigation import Navigator


class Agent:
    """Its state follows from the messages alone, never from the wall clock.

    So a restarted agent, which is given all ticks and waypoints again, flies the same track in an
    instant and goes on from exactly where it was.
    """

    def __init__(self, node: Node, instrument: SensorKeys | DroneKeys, reported: int) -> None:
        self._node = node
        self._instrument = instrument
        name = instrument.name
        self._vehicle: Vehicle | None = None
        self._navigator = cache(partial(_load_navigator, node, instrument))
        self._deep = node.mission.transport.dimensions == 3
        if isinstance(instrument, DroneKeys) and (
            node.setup.speed or instrument.acceleration or self._deep
        ):
            self._navigator()  # a late waypoint needs it, and is the worst moment to load it
        self._time = 0.0  # of the last tick
        self._waypoint_time = 0.0  # of the tick in which the last waypoint came
        timed = [each for each in timed_instruments(node.mission) if each in node.role.instruments]
        self._stopwatch = Stopwatch(node, name, pings=name == timed[0]) if name in timed else None
        self._reported = reported  # the last seq that the hub has
        self._replaced = False  # by a real instrument of this name
        self._place_unknown = False  # the start is trimmed, so an old reading must give its place
        node.subscribe("clock", "trimmed")
        node.subscribe("readings", key=name)
        node.subscribe("samples", key=name)
        if isinstance(instrument, DroneKeys):
            node.subscribe("waypoints", key=name, history=True)
        elif self._stopwatch:
            node.subscribe("estimates")

    def handle(self, message: Message) -> None:
        match message.topic:
            case _ if self._replaced:
                pass
            case "trimmed":
                self._place_unknown = True
            case "readings":
                self._replaced = not message.body.simulated
                if self._place_unknown and self._vehicle:
                    self._vehicle.put(message.body)
                    self._place_unknown = False
            case "clock":
                self._tick(message.body)
            case "samples":
                self._report(message.body)
            case "waypoints":
                self._answered(message.trace)
                self._follow(message.body)
            case "estimates":
                self._answered(message.trace)
            case "pings" if self._stopwatch:
                self._stopwatch.returned(message.body)

    def _tick(self, tick: Tick) -> None:
        self._time = tick.time
        place = self._place()
        if tick.number > self._reported:
            self._node.publish(
                "probes", Probe(self._instrument.name, tick.number, tick.time, *place)
            )

    def _place(self) -> tuple[float, float, float | None]:
        if not isinstance(self._instrument, DroneKeys):
            return *xy(self._instrument.at), self._instrument.height
        if self._vehicle is None:  # it waits at its start until the first tick
            self._vehicle = Vehicle(self._instrument, self._navigator, self._deep, self._time)
        if self._time - self._waypoint_time > self._node.setup.stale:
            self._vehicle.hold()
        return self._vehicle.fly(self._time)

    def _report(self, reading: Reading) -> None:
        if reading.seq <= self._reported:
            return
        self._reported = reading.seq
        if self._stopwatch:
            self._stopwatch.publish(reading)
        else:
            self._node.publish("readings", reading)

    def _follow(self, waypoint: Waypoint) -> None:
        if self._vehicle:
            self._vehicle.follow(waypoint)
            self._waypoint_time = self._time

    def _answered(self, trace: Trace | None) -> None:
        if self._stopwatch:
            self._stopwatch.answered(trace)


def _load_navigator(node: Node, drone: SensorKeys | DroneKeys) -> "Navigator":
    from steering.planning.navigation import Navigator  # a fixed sensor does without NumPy

    assert isinstance(drone, DroneKeys)
    ground = _ground(node)
    return Navigator(ground.airspace, ground.sky, drone.envelope)


@cache
def _ground(node: Node) -> "Site":
    from steering.mission.offline.ground import build_site

    return build_site(node.mission)
