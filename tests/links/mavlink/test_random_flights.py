"""Seeded flights with every fault at once. Only the models' true places are judged."""

import math
import random
from collections import deque
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from msgspec.structs import replace

import steering
from steering.links.mavlink.assembly import assemble
from steering.links.mavlink.model.faults import pilot_hands_over
from steering.links.mavlink.model.model_vehicle import Airframe, ModelVehicle
from steering.links.mavlink.wire.dialect import mav
from steering.links.mavlink.wire.ports import Port
from steering.mission.offline.ground import build_site
from steering.records import Waypoint
from steering.site.frame import Frame

STEP = 0.1
FLIGHTS, PARTS = 208, 4
WALLS = shapely.box(-40, -10, -20, 15) | shapely.box(20, 10, 40, 25)
HOMES = [(0, -10), (-50, -30), (-5, 35), (48, -20), (3, -14)]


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
            ground.mission.drone[0], name=name, link=f"model:{autopilot}", gas="GAS", altitude=8.0,
            speed=draw.uniform(4, 14), acceleration=2.0,
        )  # fmt: skip
        design = Airframe(
            autopilot, gps_noise=draw.uniform(0, 0.8), wind=draw.uniform(0, 6), gas="GAS",
            gas_component=draw.choice([1, 25]), gas_in_unix_seconds=draw.random() < 0.2,
            rally=(complex(*draw.choice(HOMES)) - self.home,) * (draw.random() < 0.3),
            elevation=draw.uniform(-20, 3000), seed=seed,
        )  # fmt: skip
        self.up, self.down = Air(self), Air(self)
        self.up.other, self.down.other = self.down, self.up
        frame = Frame(*ground.frame.to_geographic(self.home.real, self.home.imag))
        self.model = ModelVehicle(self.down, frame, design, lambda east, _: east + self.home.real)
        self.arm, self.bridge = draw.random() < 0.7, None
        self.start_bridge()
        self.track, self.errors, self.taken_at, self.flown = [], [], math.inf, 0.0
        self.goal, self.ends = None, draw.uniform(10, 25)
        self.faults = sorted(
            (draw.uniform(0, self.ends + 5), draw.choice(FAULTS).__name__)
            for _ in range(3 * faults)
        )
        self.timers = [(self.now + 3, self.model.reboot)] * (draw.random() < 0.1 and not self.arm)

    def start_bridge(self):
        earlier = self.bridge and self.bridge.control()
        self.bridge, self.session, self.gas = assemble(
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
        self.model.firmware.home_height = self.random.uniform(-30, 30)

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
        steered = self.flown and self.model.firmware.mode in ("GUIDED", "OFFBOARD")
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


@pytest.fixture(scope="module")
def grounds(tiny_mission, deep_keys):
    """Buildings above the return height, in the plane; and lower ones, which are flown over."""
    keys = [["site.building_height=20", "site.tallest_building=20"], deep_keys]
    return [
        build_site(steering.load_mission(tiny_mission, [*k, "planner.clearance=5"])) for k in keys
    ]


def judge(flight, seed):
    """Returns its least distance from a building."""
    track, roof = np.array(flight.track), flight.ground.mission.site.building_height
    beside = shapely.distance(WALLS, shapely.points(track[:, :2]))
    gap = np.hypot(beside, np.maximum(track[:, 2] - roof, 0)).min()
    assert gap > 0.3, seed
    assert track[track[:, 3] > 0, 2].min() > 1, seed
    assert np.abs(flight.errors).max(initial=0) < 5, seed
    # What left before the news of a take-over could have come cannot be called back.
    late = [p for time, p in flight.up.sent if time > flight.taken_at + 2 * flight.delay + 2 * STEP]
    assert not [p for p in late if getattr(p, "command", 0) == mav.MAV_CMD_DO_SET_MODE], seed
    later = [p.get_msgId() for time, p in flight.up.sent if time > flight.taken_at + 5.5]
    assert mav.MAVLINK_MSG_ID_SET_POSITION_TARGET_GLOBAL_INT not in later, seed
    return gap


@pytest.mark.parametrize("part", range(PARTS))
def test_no_vehicle_touches_anything_or_is_commanded_over_its_pilot(grounds, part):
    gaps, landed = [], 0
    for seed in range(part, FLIGHTS, PARTS):
        flight = Flight(grounds[seed % 5 == 0], seed)
        while not flight.over:
            flight.step()
            assert flight.now < 1250, (seed, flight.bridge.note)
        gaps.append(judge(flight, seed))
        landed += abs(flight.model.copter.place) < 4 and flight.model.copter.landed
    print("least gap", min(gaps), "landed at home", landed)
    assert np.median(gaps) < 10  # they did come near the walls
    assert landed > len(gaps) / 4


@pytest.mark.parametrize("seed", range(4))
def test_returning_vehicles_stay_apart(grounds, seed):
    """Each ends over the next one's home, or across its way, and all return at the same height."""
    homes = [(0, -30), (30, -30), (4, -30)] if seed % 2 else [(-10, -35), (10, 38), (45, -20)]
    ends = [(30, -30), (0, -30), (-50, -35)] if seed % 2 else [(0, 38), (10, -35), (-50, -25)]
    fleet = [Flight(grounds[0], 10 * seed + n, str(n), homes[n], faults=False) for n in range(3)]
    for flight, end in zip(fleet, ends, strict=True):
        flight.ends = math.inf
        while abs(flight.place - complex(*end)) > 2 or abs(flight.model.copter.velocity) > 0.5:
            flight.goal = end
            flight.step()
    least, steps = math.inf, 0
    while not all(flight.over for flight in fleet):
        for flight in fleet:
            for other in fleet if steps % 2 == 0 else ():
                flight.bridge.fleet.hear(other.bridge.claim(), flight.now)
            flight.ends = 0
            flight.step()
        flying = [flight.place for flight in fleet if not flight.model.copter.landed]
        least = min([least, *(abs(a - b) for a, b in combinations(flying, 2))])
        steps += 1
        assert steps < 2000, [flight.bridge.note for flight in fleet]
    assert least > 5
    assert all(abs(flight.model.copter.place) < 4 for flight in fleet)
    assert "they could meet" in fleet[0].bridge.unsafe[-1]
