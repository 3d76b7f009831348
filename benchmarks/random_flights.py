"""Seeded flights of the bridge and the model vehicle among buildings, with every fault at once.

    python -m benchmarks.random_flights --flights 400

Only the models' true places are judged. The tests fly the first few seeds.
"""

import argparse
import cmath
import json
import math
import random
import tempfile
from collections import deque
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import shapely
from msgspec.structs import replace

import steering
from steering.links.mavlink.assembly import assemble
from steering.links.mavlink.model.areas import Area
from steering.links.mavlink.model.faults import pilot_hands_over
from steering.links.mavlink.model.model_vehicle import Airframe, ModelVehicle
from steering.links.mavlink.wire.dialect import mav
from steering.links.mavlink.wire.ports import Port
from steering.mission.offline.ground import build_site
from steering.records import Waypoint
from steering.site.frame import Frame

STEP = 0.1
CLEARANCE = 5.0
BUILDINGS = [shapely.box(-40, -10, -20, 15), shapely.box(20, 10, 40, 25)]
WALLS = shapely.union_all(BUILDINGS)
HOMES = [(0, -10), (-50, -30), (-5, 35), (48, -20), (3, -14)]
MISSION = """
site = { map = "map.geojson", center = { lat = 46, lon = 7 }, size = [120, 100], resolution = 4 }
release = { kind = "steady" }
readings = { start = 0, end = 50, rate = 5, gas = "methane" }
planner = { clearance = 5 }
drone = [{ name = "uav", at = [5, 45], altitude = 8 }]
"""
# The return is left unsafe, as a user may accept it, so that the bridge has to lead the way.
RISKS = (
    "RTL_ALT", "RTL_RETURN_ALT", "RTL_CONE_SLOPE", "RTL_CONE_ANG", "FENCE_ALT_MAX",
    "GF_MAX_VER_DIST", "rally", "unread", "max_wind",
)  # fmt: skip


def build_sites(folder):
    """Buildings above the return height, in the plane; and lower ones, which are flown over."""
    frame = Frame(46, 7)
    rings = [[frame.to_geographic(*at)[::-1] for at in b.exterior.coords] for b in BUILDINGS]
    shapes = [{"type": "Polygon", "coordinates": [ring]} for ring in rings]
    features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
    (folder / "map.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    (folder / "mission.toml").write_text(MISSION)
    plane = ["site.building_height=20", "site.tallest_building=20", "transport.mixing_height=20"]
    deep = [
        "site.building_height=10",
        "site.tallest_building=10",
        "transport.dimensions=3",
        "drone.altitudes=[4, 20]",
    ]
    return [build_site(steering.load_mission(folder / "mission.toml", k)) for k in (plane, deep)]


class Air:
    """One end of a radio. It hands over packets as they are, which is quicker than bytes."""

    signing_trouble, port = "", SimpleNamespace(name="the air")

    def __init__(self, flight):
        self.flight, self.inbox, self.other, self.backlog, self.sent = flight, deque(), None, 0, []

    def identify(self, system, component):
        self._ids = system, component

    def send(self, packet):
        flight = self.flight
        packet._header.srcSystem, packet._header.srcComponent = self._ids
        self.sent.append((flight.now, packet))
        if flight.random.random() >= flight.loss:
            self.other.inbox.append((flight.now + flight.delay + self.backlog, packet))

    def receive(self):
        packets = []
        while self.inbox and self.inbox[0][0] <= self.flight.now:
            packets.append(self.inbox.popleft()[1])
        return packets


class Flight:
    """A vehicle, its bridge, a careless planner and a pilot."""

    def __init__(self, ground, seed, name="uav", home=None, faults=True):
        self.random = draw = random.Random(seed)
        self.ground, self.now, self.home = ground, 1000.0, complex(*(home or draw.choice(HOMES)))
        self.delay, self.loss = draw.uniform(0, 0.4), draw.uniform(0, 0.2)
        autopilot = draw.choice(["ardupilot", "px4"])
        self.drone = replace(
            ground.mission.drone[0], name=name, link=f"model:{autopilot}", gas="GAS",
            speed=draw.uniform(4, 14), acceleration=2.0, accept=RISKS,
        )  # fmt: skip
        self.lowest = self.drone.envelope[0]
        design = Airframe(
            autopilot, gps_noise=draw.uniform(0, 0.8), gps_height_noise=draw.uniform(0, 0.8),
            wind=min(draw.uniform(0, 10), 8), wind_from=draw.uniform(0, 360), gas="GAS",
            estimates_wind=draw.random() < 0.3 and faults,
            **self.drifts(autopilot), **self.fence(faults),
            gas_component=draw.choice([1, 25]), gas_in_unix_seconds=draw.random() < 0.2,
            rally=(complex(*draw.choice(HOMES)) - self.home,) * (draw.random() < 0.3),
            elevation=draw.uniform(-20, 3000), seed=seed,
        )  # fmt: skip
        self.fenced = design.fence < math.inf
        self.up, self.down = Air(self), Air(self)
        self.up.other, self.down.other = self.down, self.up
        frame = Frame(*ground.frame.to_geographic(self.home.real, self.home.imag))
        self.model = ModelVehicle(self.down, frame, design, lambda east, _: east + self.home.real)
        self.arm, self.bridge = draw.random() < 0.7, None
        self.start_bridge()
        self.track, self.errors, self.taken_at, self.flown = [], [], math.inf, 0.0
        self.climbed = False
        self.goal, self.ends = None, draw.uniform(15, 40)
        self.faults = sorted(
            (draw.uniform(0, self.ends + 5), draw.choice(FAULTS).__name__)
            for _ in range(3 * faults)
        )
        self.timers = [(self.now + 3, self.model.reboot)] * (draw.random() < 0.1 and not self.arm)

    def drifts(self, autopilot):
        """The sensor that the autopilot goes by drifts up to ten times as fast as in SITL."""
        sensor = "barometer_drift" if autopilot == "ardupilot" else "gps_drift"
        return {sensor: self.random.uniform(-0.05, 0.05)}

    def fence(self, wanted):
        """Half of the vehicles have one: a radius, a ceiling, and an area to keep out of."""
        draw = self.random
        if not wanted or draw.random() < 0.5:
            return {}
        ceiling = draw.uniform(14, 30)
        zone = Area(False, (cmath.rect(25, draw.uniform(0, math.tau)),), draw.uniform(3, 10))
        return {
            "fence": draw.uniform(30, 100),
            "areas": (zone,) * (draw.random() < 0.5),
            "parameters": (("FENCE_ALT_MAX", ceiling), ("GF_MAX_VER_DIST", ceiling)),
        }

    def start_bridge(self):
        earlier = self.bridge and self.bridge.control()
        self.bridge, self.session, (self.gas, _) = assemble(
            self.ground,
            self.drone,
            arm=self.arm and not earlier,
            stale=3,
            earlier=earlier,
            port=Port(),
        )
        self.session.link = self.up

    def lose_gps(self):
        self.play("has_gps", 4)

    def lose_the_estimate(self):
        self.play("has_estimate", 4)

    def play(self, part, seconds):
        setattr(self.model.copter, part, False)
        self.timers.append((self.now + seconds, lambda: setattr(self.model.copter, part, True)))

    def queue(self):
        self.down.backlog = self.random.uniform(1, 15)
        self.timers.append((self.now + 5, lambda: setattr(self.down, "backlog", 0)))

    def cut_the_link(self):
        loss, self.loss = self.loss % 1, 1
        self.timers.append(
            (self.now + 5 * self.random.random(), lambda: setattr(self, "loss", loss))
        )

    def move_home(self):
        """As a ground station does. A fence moves with home, so then it only rises a little."""
        firmware = self.model.firmware
        if self.fenced:
            firmware.home_height += self.random.uniform(0, 3)
        else:
            firmware.home_height = self.random.uniform(-30, 30)
            firmware.home = complex(*self.random.choice(HOMES)) - self.home

    def take_over(self):
        if self.model.firmware.armed and self.taken_at == math.inf:
            self.model.pilot_selects(self.model.firmware.autopilot.piloted)
            self.taken_at = self.now

    def hurry(self):
        self.bridge.go_home("the mission is lost", hurry=True)

    def drain_the_battery(self):
        self.model.copter.charge = 24

    @property
    def place(self):
        return self.home + self.model.copter.place

    @property
    def over(self):
        with_pilot = self.model.firmware.mode == self.model.firmware.autopilot.piloted
        left = self.bridge.state in ("released", "finished") and with_pilot
        return self.flown > self.ends and (left or not self.model.firmware.armed)

    def step(self):
        self.now += STEP
        if self.flown or (self.bridge.state == "flying" and self.bridge.ready):
            self.flown += STEP
            self.command()
        elif not self.arm and self.now > 1006:
            pilot_hands_over(self.model, 8)
        for timer in [timer for timer in self.timers if timer[0] <= self.now]:
            self.timers.remove(timer)
            timer[1]()
        self.model.update(self.now)
        self.gas.update(self.session.update(self.now), self.now)
        self.errors += [sample.place[0] - sample.value for sample in self.gas.samples(self.now)]
        self.bridge.update(self.now)
        self.climbed |= self.model.copter.height > self.lowest - 0.5
        steered = self.climbed and self.flown and self.model.firmware.mode in ("GUIDED", "OFFBOARD")
        self.track.append((self.place.real, self.place.imag, self.model.copter.height, steered))

    def command(self):
        while self.faults and self.faults[0][0] < self.flown:
            getattr(self, self.faults.pop(0)[1])()
        if self.flown > self.ends:
            self.bridge.go_home("the mission has ended")
        elif len(self.track) % 10 == 0:
            if not self.goal or self.random.random() < 0.1:
                x, y = self.random.choice([(-30, 2), (30, 17)])  # in a building, or behind it
                self.goal = self.random.gauss(x, 20), self.random.gauss(y, 20)
            route = [(self.place.real, self.place.imag), self.goal]
            self.bridge.follow(Waypoint("uav", 0, 0.0, route), self.now)


FAULTS = [
    Flight.lose_gps, Flight.lose_the_estimate, Flight.queue, Flight.cut_the_link, Flight.move_home,
    Flight.take_over, Flight.hurry, Flight.drain_the_battery, Flight.start_bridge,
]  # fmt: skip


class Outcome(NamedTuple):
    seed: int
    gap: float  # the least distance from a building
    sag: float  # the most that it was below its lowest altitude, while the bridge steered it
    breaches: int  # of its fence
    misplaced: float  # the largest error in a reading's place
    overrode: bool  # the bridge commanded it after its pilot had taken over
    landed_at_home: bool
    stuck: str  # what the bridge said, if the flight had not ended after 400 s

    @property
    def safe(self):
        apart = self.gap > CLEARANCE / 2 and self.sag < 1 and not self.breaches
        return apart and self.misplaced < 5 and not (self.overrode or self.stuck)


def fly(sites, seed):
    flight = Flight(sites[seed % 3 == 0], seed)
    while not flight.over and flight.now < 1400:
        flight.step()
    track, copter = np.array(flight.track), flight.model.copter
    beside = shapely.distance(WALLS, shapely.points(track[:, :2]))
    above = np.maximum(track[:, 2] - flight.ground.mission.site.building_height, 0)
    return Outcome(
        seed=seed,
        gap=float(np.hypot(beside, above).min()),
        sag=float(flight.lowest - track[track[:, 3] > 0, 2].min(initial=flight.lowest)),
        breaches=flight.model.firmware.breaches,
        misplaced=float(np.abs(flight.errors).max(initial=0)),
        overrode=_overrode(flight),
        landed_at_home=copter.landed and abs(copter.place - flight.model.firmware.home) < 4,
        stuck="" if flight.over else f"{flight.bridge.state}: {flight.bridge.note}",
    )


def _overrode(flight):
    """What left before the news of a take-over could have come cannot be called back.

    PX4 goes on getting setpoints, so that its pilot can hand back. They steer only in OFFBOARD.
    """
    if flight.taken_at == math.inf:
        return False
    late = [p for time, p in flight.up.sent if time > flight.taken_at + 2 * flight.delay + 2 * STEP]
    commanded = any(getattr(p, "command", 0) == mav.MAV_CMD_DO_SET_MODE for p in late)
    later = [p.get_msgId() for time, p in flight.up.sent if time > flight.taken_at + 5.5]
    steered = mav.MAVLINK_MSG_ID_SET_POSITION_TARGET_GLOBAL_INT in later
    if flight.drone.link == "model:px4":
        steered = flight.model.firmware.mode == "OFFBOARD"
    return commanded or steered


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--flights", type=int, default=400)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        sites = build_sites(Path(folder))
    outcomes = [fly(sites, options.first + index) for index in range(options.flights)]
    unsafe = [outcome for outcome in outcomes if not outcome.safe]
    print(*unsafe, sep="\n")
    gaps = [outcome.gap for outcome in outcomes]
    print(f"{len(unsafe)} of {len(outcomes)} flights were unsafe")
    print(f"from a building: at least {min(gaps):.2f} m, in the median {np.median(gaps):.2f} m")
    print(f"below the lowest altitude: at most {max(outcome.sag for outcome in outcomes):.2f} m")
    print(f"landed at home: {sum(outcome.landed_at_home for outcome in outcomes)}")


if __name__ == "__main__":
    main()
