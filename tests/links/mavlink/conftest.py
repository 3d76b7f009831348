"""A bridge and a model vehicle, joined in memory and run on a clock of their own."""

import importlib.util
import math

import numpy as np
import pytest
import shapely
from msgspec.structs import replace

from steering.mission.load import load_mission
from steering.mission.offline.ground import build_site
from steering.mission.schema import NoFlyKeys
from steering.records import Waypoint
from steering.site.frame import Frame

HAS_EXTRA = all(importlib.util.find_spec(name) for name in ("pymavlink", "serial"))
if HAS_EXTRA:
    from steering.links.mavlink.assembly import assemble
    from steering.links.mavlink.control import Control
    from steering.links.mavlink.model.faults import Radio, pilot_hands_over
    from steering.links.mavlink.model.model_vehicle import STEP, Airframe, ModelVehicle
    from steering.links.mavlink.payloads.wind import CarriedAnemometer
    from steering.links.mavlink.wire.link import Link
    from steering.links.mavlink.wire.ports import Port

NO_FLY = (-10.0, 25.0, 10.0, 35.0)
# Most tests fly with an unsafe return on purpose, since the bridge must cope with one.
RISKS = (
    "RTL_ALT", "RTL_RETURN_ALT", "RTL_CONE_SLOPE", "RTL_CONE_ANG", "FENCE_ALT_MAX",
    "GF_MAX_VER_DIST", "rally", "unread",
)  # fmt: skip


class WithoutExtra(pytest.Module):
    def collect(self):
        pytest.skip("the `mavlink` extra is not installed")


def pytest_pycollect_makemodule(module_path, parent):
    return None if HAS_EXTRA else WithoutExtra.from_parent(parent, path=module_path)


class Wire:
    """One end of a line. `sent` has each packet that it wrote, and `drop` picks those to lose.

    `carry` turns the bytes that are sent into those that arrive.
    """

    name = "a wire"

    def __init__(self, clock, other=None):
        self.sent, self.drop, self.carry = [], lambda packet: False, lambda data: data
        self._clock, self._inbox, self._tapped, self._other = clock, b"", b"", other
        self._tap = Link(self._Tap(self))
        if other:
            other._other = self

    class _Tap:
        def __init__(self, wire):
            self.read = lambda: wire._tapped

    def read(self):
        data, self._inbox = self._inbox, b""
        return data

    def write(self, data):
        self._tapped = data
        (packet,) = self._tap.receive()
        self.sent.append((self._clock(), packet))
        if not self.drop(packet):
            self._other._inbox += self.carry(data)


class Field:
    """The model vehicle `model` at `home`, and a `bridge` to it.

    `up` and `down` are the two directions of their link. `track` is where the vehicle truly was.
    """

    def __init__(self, ground, autopilot, arm=True, home=(-10, 10), design=None, key=None, **keys):
        self.now, self.ground, self.home = 1000.0, ground, complex(*home)
        self.track, self.heights, self.samples, self.notes = [], [], [], set()
        keys = {"speed": 8.0, "altitude": 10.0, "accept": RISKS} | keys
        self.drone = replace(ground.mission.drone[0], link=f"model:{autopilot}", **keys)
        self.up = Wire(lambda: self.now)
        self.down = Wire(lambda: self.now, self.up)
        self.radio = Radio(self.down, lambda: self.now, 0, 0)
        self.model = ModelVehicle(
            Link(self.radio, key),
            Frame(*ground.frame.to_geographic(*home)),
            Airframe(autopilot, **{"system": 7} | (design or {})),
            lambda east, north: east + home[0],  # so that a value tells where it was sampled
        )
        self.winds = []
        self.start_bridge(arm)

    def start_bridge(self, arm=True, earlier=None):
        self.up.read()
        earlier = earlier and Control("uav", earlier)
        self.bridge, self.session, (self.gas, self.anemometer) = assemble(
            self.ground, self.drone, arm=arm, stale=3.0, earlier=earlier, port=self.up
        )

    def carry(self, wind, line):
        """Give it an anemometer, on whose serial line `line()` arrives at each step."""
        port = Port()
        port.read = line
        drone = replace(self.drone, wind=wind)
        self.anemometer = CarriedAnemometer(drone, self.session.vehicle, port)

    @property
    def place(self):
        place = self.home + self.model.copter.place
        return place.real, place.imag

    @property
    def dropped(self):
        return self.gas.dropped

    @property
    def mode(self):
        return self.model.firmware.mode

    def step(self):
        self.now += STEP
        self.model.update(self.now)
        self._record()
        if self.bridge:
            self.gas.update(self.session.update(self.now), self.now)
            self.samples += self.gas.samples(self.now)
            if self.anemometer and (wind := self.anemometer.update(self.now)) is not None:
                self.winds.append(wind)
            self.bridge.update(self.now)
            self.notes.add(self.bridge.note)

    def run(self, seconds):
        for _ in range(round(seconds / STEP)):
            self.step()

    def until(self, done, seconds=60):
        for _ in range(round(seconds / STEP)):
            if done():
                return self
            self.step()
        pytest.fail(f"not within {seconds} s: {self.mode}, {self.bridge and self.bridge.note}")

    def airborne(self):
        return self.until(lambda: self.bridge.state == "flying" and self.bridge.ready)

    def hand_over(self):
        return self.until(lambda: pilot_hands_over(self.model)).airborne()

    def lands(self, seconds=120):
        """Once the bridge has finished, only the flight is simulated, which is far quicker."""
        firmware, deadline = self.model.firmware, self.now + seconds
        self.until(lambda: self.bridge.state == "finished" or not firmware.armed, seconds)
        while firmware.armed:
            assert self.now < deadline, f"not landed within {seconds} s: {self.mode}"
            self.now = self.model._now = self.now + STEP
            firmware.step(STEP)
            self._record()
        return self

    def _record(self):
        self.track.append((self.now, *self.place))
        self.heights.append(self.model.copter.height)

    def gap_to(self, shape):
        """The least distance of its true track."""
        return shapely.LineString(np.array(self.track)[:, 1:3]).distance(shape)

    def send(self, *route, home=False):
        self.bridge.follow(Waypoint("uav", 0, 0.0, [self.place, *route], home), self.now)

    def fly(self, goal, seconds):
        """As a careless planner would: a straight line to the goal, once a second."""
        for _ in range(seconds):
            self.send(goal)
            self.run(1)

    def fly_to(self, goal):
        for _ in range(60):
            if math.dist(self.place, goal) < 1.5:
                return
            self.fly(goal, 1)
        pytest.fail(f"stuck at {self.place}: {self.bridge.note}")

    def sent(self, kind, since=0.0):
        return [p for time, p in self.up.sent if p.get_type() == kind and time > since]

    def commands(self, since=0.0):
        """The numbers of the commands that were sent, apart from requests for telemetry."""
        return [p.command for p in self.sent("COMMAND_LONG", since) if p.command not in (511, 512)]

    def setpoints(self, since=0.0):
        """(time, x, y) of each."""
        return [
            (time, *self.ground.frame.to_local(p.lat_int / 1e7, p.lon_int / 1e7))
            for time, p in self.up.sent
            if p.get_type() == "SET_POSITION_TARGET_GLOBAL_INT" and time > since
        ]

    def silent_since(self, time):
        return not self.commands(time) and not self.setpoints(time)

    def hands_off_since(self, time):
        """PX4 may be told to stay where it is, without which its pilot could not hand back."""
        if self.drone.link != "model:px4":
            return self.silent_since(time)
        track = np.array(self.track)
        stays = all(
            math.dist(place, track[np.searchsorted(track[:, 0], sent), 1:]) < 2
            for sent, *place in self.setpoints(time)
        )
        return stays and not self.commands(time) and self.mode != "OFFBOARD"


@pytest.fixture(scope="session")
def ground(tiny_mission):
    """The tiny site, with a no-fly zone north of the start."""
    mission = load_mission(tiny_mission, ["planner.clearance=2", "site.tallest_building=9"])
    return build_site(replace(mission, no_fly=(NoFlyKeys(box=NO_FLY),)))


@pytest.fixture(scope="session")
def allowed():
    """Where a vehicle may be, written out without the product's own geometry."""
    obstacles = [(-40, -10, -20, 15), (20, 10, 40, 25), NO_FLY]
    return shapely.box(-60, -50, 60, 50) - shapely.union_all([shapely.box(*b) for b in obstacles])


@pytest.fixture(params=["ardupilot", "px4"])
def autopilot(request):
    return request.param


@pytest.fixture
def field(ground, autopilot):
    """Makes a `Field`, once for each autopilot."""
    return lambda ground=ground, **options: Field(ground, autopilot, **options)
