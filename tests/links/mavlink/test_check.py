"""The checks before a flight, and what `--arm` makes of them."""

import pytest
from msgspec.structs import replace

import steering
from steering.errors import SteeringError
from steering.links.mavlink.checks import inspection
from steering.links.mavlink.checks.inspection import Inspection, describe, report
from steering.links.mavlink.model.areas import Area
from steering.links.mavlink.wire.ports import Port
from steering.mission.offline.ground import build_site

# For buildings of 22 m and a clearance of 5 m.
SOUND = {
    "ardupilot": {"RTL_ALT": 2700.0, "SYSID_MYGCS": 7},
    "px4": {"RTL_RETURN_ALT": 27.0, "RTL_CONE_ANG": 0, "COM_OBL_RC_ACT": 3, "COM_RC_OVERRIDE": 3},
}


@pytest.fixture(scope="module")
def tall(tiny_mission):
    keys = ["site.building_height=22", "site.tallest_building=22", "planner.clearance=5"]
    return build_site(steering.load_mission(tiny_mission, keys))


@pytest.fixture
def vehicle(field, tall, autopilot):
    """Makes one that is set up well, but for the changes given."""

    def make(parameters=(), design=(), ground=tall, **keys):
        parameters = SOUND[autopilot] | dict(parameters)
        design = {"failsafes": True, "fence": 200.0, "parameters": parameters} | dict(design)
        return field(ground, design=design, **{"accept": ()} | keys)

    return make


def check(f):
    f.bridge = None
    one = Inspection(f.ground, f.drone, f.up)
    deadline = f.now + 30
    while not one.update(f.now) and f.now < deadline:
        f.step()
    assert f.silent_since(0)
    assert not f.sent("PARAM_SET")
    return report([one], f.now) | {"warnings": []}


def findings(result):
    return [found for some in result["drones"]["uav"]["checks"].values() for found in some]


def test_a_vehicle_that_is_set_up_well_passes_and_is_armed(vehicle):
    assert check(vehicle())["passed"]
    vehicle().airborne()


@pytest.mark.parametrize(
    ("autopilot", "name", "bad", "needed", "dangerous"),
    [
        ("ardupilot", "RTL_ALT", 2600.0, 2700, True),
        ("ardupilot", "FENCE_ALT_MAX", 20.0, 29, True),
        ("ardupilot", "RTL_CONE_SLOPE", 1.0, 0, True),
        ("ardupilot", "GUID_OPTIONS", 16 + 4, 4, True),
        ("ardupilot", "GUID_OPTIONS", 64 + 1, 1, False),
        ("ardupilot", "FENCE_ENABLE", 0, 1, False),
        ("ardupilot", "FENCE_ACTION", 0, 1, False),
        ("ardupilot", "BATT_FS_LOW_ACT", 0, 2, False),
        ("px4", "RTL_RETURN_ALT", 15.0, 27, True),
        ("px4", "RTL_CONE_ANG", 45, 0, True),
        ("px4", "GF_MAX_VER_DIST", 25.0, 29, True),
        ("px4", "GF_ACTION", 4, 2, True),
        ("px4", "COM_OBL_RC_ACT", 7, 3, True),
        ("px4", "RTL_TYPE", 1, 0, True),
        ("px4", "COM_RC_OVERRIDE", 1, 3, False),
    ],
)
def test_it_names_a_parameter_and_a_value_that_cures_it(vehicle, name, bad, needed, dangerous):
    result = check(vehicle({name: bad}))
    (found,) = findings(result)
    assert not result["passed"]
    assert (found["name"], found["dangerous"]) == (name, dangerous)
    assert found["text"].startswith(f"{name} is {bad:g}, and needs {needed}")
    assert check(vehicle({name: type(bad)(needed)}))["passed"]


@pytest.mark.parametrize("autopilot", ["px4"])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"design": {"charge": 20}}, "UNSAFE   battery         the battery is at 20 %"),
        ({"max_wind": 3.0}, "UNSAFE   wind            the stated wind of 4.0 m/s"),
        ({"design": {"bytes_a_second": 1200}}, "fails    link rate       positions come at"),
        ({"design": {"rally": [30j]}}, "UNSAFE   return height   it has 1 rally point"),
        ({"design": {"fence": 30.0}}, "its fence leaves about 15 % of the site"),
        ({"design": {"areas": [Area(True, (500j,), 9.0)]}}, "its fence leaves none"),
        ({"design": {"areas": [Area(False, (40j, 45j))]}}, "could not be read, so check them"),
        ({"home": (-17, 0)}, "UNSAFE   position"),
        ({"system": 3}, "system 7 is heard, but `system` is 3"),
    ],
)
def test_it_says_no(vehicle, options, words):
    result = check(vehicle(**options))
    assert not result["passed"]
    assert words in describe(result)


def test_a_building_without_a_height_cannot_be_cleared(vehicle, tiny_mission):
    result = check(vehicle(ground=build_site(steering.load_mission(tiny_mission))))
    assert "give site.tallest_building" in describe(result)
    assert findings(result)[0]["dangerous"]


def test_arm_refuses_a_danger_until_it_is_accepted_by_name(vehicle, autopilot):
    name = next(iter(SOUND[autopilot]))
    low = {name: SOUND[autopilot][name] / 2}
    f = vehicle(low, accept=("FENCE_ALT_MAX",))
    with pytest.raises(SteeringError, match=rf'not arming. {name} is .*accept = \["{name}"\]'):
        f.run(20)
    assert f.silent_since(0)
    assert name in " ".join(vehicle(low, accept=(name,)).airborne().bridge.unsafe)
    assert check(vehicle(low, accept=(name,)))["passed"]


def test_arm_refuses_what_it_could_not_read(vehicle):
    f = vehicle()
    f.down.drop = lambda packet: getattr(packet, "param_id", "").startswith("RTL_CONE")
    with pytest.raises(SteeringError, match=r"could not be read.*RTL_CONE"):
        f.run(20)


def test_it_does_not_take_off_before_the_loop_is_ready(vehicle):
    f = vehicle()
    f.bridge.loop_ready = False
    f.run(10)
    assert f.silent_since(0)
    assert "other nodes" in f.bridge.note
    f.bridge.loop_ready = True
    f.airborne()


@pytest.mark.parametrize("autopilot", ["ardupilot"])
def test_a_check_never_passes_for_the_ground_station(vehicle):
    """Its heartbeats would set off the failsafe when they stop."""
    f = vehicle({"SYSID_MYGCS": 255})
    f.drone = replace(f.drone, bridge_system=255)
    assert check(f)["passed"]
    assert 255 not in {packet.get_srcSystem() for _, packet in f.up.sent}


def test_the_wind_of_a_mast_counts_before_the_stated_one(monkeypatch):
    mast = Port()
    mast.read = lambda: b"\nS 9.5 D 270\n"
    real = inspection.open_port
    monkeypatch.setattr(
        inspection, "open_port", lambda at: mast if at.scheme == "serial" else real(at)
    )
    key = "anemometer=[{name='mast', at=[0, 0], line='/dev/vane'}]"
    result = inspection.inspect(steering.load_mission("hil", [key]), ["px4"], 60, lambda text: None)
    assert "the measured wind of 9.5 m/s" in describe(result)


def test_the_command_passes_the_bundled_vehicles_and_fails_one_that_is_not_ready(cli):
    result = cli("check", "hil")
    assert (result["passed"], list(result["drones"])) == (True, ["ardupilot", "px4"])
    cli("check", "hil", "--drone", "px4", "--wait", "1", status=1)
    assert "no [[drone]] has a `link`" in cli("check", "campus", status=2)
