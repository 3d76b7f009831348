"""Puts together the bridge of one of a mission's drones."""

import dataclasses
from typing import NamedTuple

import shapely
from msgspec.structs import replace

from steering.links.mavlink.autopilot.session import Session
from steering.links.mavlink.bridge.altitude import Altitude
from steering.links.mavlink.bridge.bounds import Bounds
from steering.links.mavlink.bridge.bridge import Bridge
from steering.links.mavlink.bridge.fleet import Fleet
from steering.links.mavlink.bridge.guidance import Guidance, slack
from steering.links.mavlink.bridge.homing import Homing
from steering.links.mavlink.bridge.winds import Winds
from steering.links.mavlink.checks.checklist import Checklist
from steering.links.mavlink.control import Control
from steering.links.mavlink.payloads.gas import Gas
from steering.links.mavlink.payloads.wind import CarriedAnemometer
from steering.links.mavlink.wire.link import Link, signing_key
from steering.links.mavlink.wire.ports import Port, open_port
from steering.mission.instrument_keys import DroneKeys
from steering.mission.links import parse_link
from steering.mission.offline.ground import Site

_LEAST_CLEARANCE = 1.0  # metres: no vehicle rounds a corner more exactly
_BEAM = 3.0  # metres from below a vehicle, within which its rangefinder may be seeing a roof


class Payloads(NamedTuple):
    gas: Gas
    anemometer: CarriedAnemometer | None

    @property
    def lines(self) -> list[Port]:
        return [payload.line for payload in self if payload]

    def troubles(self, now: float) -> list[str]:
        return [payload.trouble(now) for payload in self if payload]


def assemble(
    ground: Site,
    drone: DroneKeys,
    *,
    arm: bool,
    stale: float,
    earlier: Control | None = None,
    port: Port | None = None,
) -> tuple[Bridge, Session, Payloads]:
    """Opens the drone's `link` unless given a `port`. A model vehicle's is put in later."""
    mission = ground.mission
    if mission.planner.clearance < _LEAST_CLEARANCE:
        mission = replace(mission, planner=replace(mission.planner, clearance=_LEAST_CLEARANCE))
        ground = dataclasses.replace(ground, mission=mission)
    clearance = mission.planner.clearance
    link = Link(port or _open(drone.link), signing_key(drone))
    assert ground.frame  # `check_links` has seen to that
    session = Session(link, ground.frame, drone)
    session.vehicle.surface = lambda place: float(
        ground.obstacles.highest(shapely.points([place]), margin=_BEAM)[0]
    )
    bounds = Bounds(ground, drone, session)
    altitude = Altitude(drone, ground.sky, bounds, slack(clearance))
    guidance = Guidance(bounds.airspace, clearance, drone.speed, drone.acceleration, altitude)
    fleet = Fleet(drone.name, mission.planner.separation, bounds)
    homing = Homing(session, guidance, fleet, drone, bounds)
    checklist = Checklist(session, bounds, fleet, Winds(mission.wind.speed), drone)
    bridge = Bridge(
        session, guidance, homing, checklist, drone, arm=arm, stale=stale, earlier=earlier
    )
    gas = Gas(drone, session.vehicle, mission.readings.rate or 1.0, _open(drone.gas_line))
    anemometer = None
    if drone.wind:
        anemometer = CarriedAnemometer(drone, session.vehicle, _open(drone.wind_line))
    return bridge, session, Payloads(gas, anemometer)


def _open(text: str | None) -> Port:
    return Port() if text is None or text.startswith("model:") else open_port(parse_link(text))
