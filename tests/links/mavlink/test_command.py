"""`steering vehicle` as a process, with clients that share none of its code."""

import subprocess
import sys
import time
from contextlib import ExitStack, closing

import pytest

STEERING = [sys.executable, "-m", "steering"]


@pytest.fixture
def vehicle():
    """Starts one, and returns its address."""

    def start(*options):
        command = [*STEERING, "vehicle", "--home", "46,7", *options]
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(process.kill)
        return process.stdout.readline().strip()

    with ExitStack() as stack:
        yield start


def until(done):
    deadline = time.monotonic() + 30
    while not done():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_mavsdk_arms_it_takes_off_and_flies(vehicle, autopilot):
    mavsdk = pytest.importorskip("mavsdk")
    from mavsdk.plugins.action import Action
    from mavsdk.plugins.offboard import Offboard, PositionGlobalYaw
    from mavsdk.plugins.telemetry import Telemetry

    address = vehicle("--autopilot", autopilot, "--link", "udpin:127.0.0.1:0", "--gps-noise", "0")
    station = mavsdk.Configuration.create_with_component_type(mavsdk.ComponentType.GROUND_STATION)
    with mavsdk.Mavsdk(station) as client:
        client.add_any_connection(address.replace("udpin:", "udpout://"))
        system = client.first_autopilot(60)
        action, offboard, telemetry = Action(system), Offboard(system), Telemetry(system)
        telemetry.set_rate_position(10)  # ArduPilot sends nothing unasked
        telemetry.set_rate_health(5)
        until(telemetry.health_all_ok)
        action.set_takeoff_altitude(3.5)
        action.arm()
        action.takeoff()
        until(lambda: telemetry.position().relative_altitude_m > 3)
        offboard.set_position_global(PositionGlobalYaw(46.00005, 7.0, 4.0))
        offboard.start()
        until(lambda: telemetry.position().latitude_deg > 46.00004)
        until(lambda: abs(telemetry.position().relative_altitude_m - 4) < 0.5)
        offboard.stop()
        action.goto_location(46.0, 7.0001, 504.0, 0.0)
        until(lambda: telemetry.position().longitude_deg > 7.00001)
        assert telemetry.position().absolute_altitude_m == pytest.approx(504, abs=0.5)
        action.return_to_launch()
        until(lambda: telemetry.flight_mode().name == "RETURN_TO_LAUNCH")


@pytest.mark.parametrize("autopilot", ["px4"])
def test_mavsdk_imports_the_exported_plan_and_waypoints(vehicle, autopilot, cli, tmp_path):
    mavsdk = pytest.importorskip("mavsdk")
    from mavsdk.plugins.mission_raw import MissionRaw

    route = "route=[{drone='px4', points=[[0, 140, 0], [10, 140, 40]]}]"
    result = cli("export", "hil", "--out", tmp_path, "--set", route)["drones"]["px4"]
    address = vehicle("--autopilot", autopilot, "--link", "udpin:127.0.0.1:0")
    station = mavsdk.Configuration.create_with_component_type(mavsdk.ComponentType.GROUND_STATION)
    with mavsdk.Mavsdk(station) as client:
        client.add_any_connection(address.replace("udpin:", "udpout://"))
        reader = MissionRaw(client.first_autopilot(60))
        plan = reader.import_qgroundcontrol_mission(str(tmp_path / "px4.plan"))
        listed = reader.import_mission_planner_mission(str(tmp_path / "px4.waypoints"))
    commands = [22, 178, 16, 178, 16, 178, 16, 21]
    assert [item.command for item in plan.mission_items] == commands
    assert [item.command for item in listed.mission_items][-8:] == commands
    assert len(plan.geofence_items) == result["fence_corners"]


def test_its_options_reach_a_pymavlink_client(vehicle):
    from pymavlink import mavutil

    options = ["--system", "9", "--gas", "CH4=2.5", "--delay", "0.2", "--loss", "0.45"]
    times = ["--take-over", "0", "--reboot", "2.5"]
    with closing(mavutil.mavlink_connection("udpin:127.0.0.1:0")) as client:
        vehicle("--link", f"udpout:127.0.0.1:{client.port.getsockname()[1]}", *options, *times)
        stamps, modes, numbers = [], set(), []
        while len(stamps) < 2 or stamps[-1] > stamps[-2]:
            packet = client.recv_match(blocking=True, timeout=60)
            assert packet.get_srcSystem() == 9
            numbers.append(packet.get_seq())
            if packet.get_type() == "HEARTBEAT":
                modes.add(packet.custom_mode)
            else:
                assert (packet.name, packet.value) == ("CH4", 2.5)
                stamps.append(packet.time_boot_ms)
    assert 5 in modes
    assert len(numbers) < numbers[-1] - numbers[0] + 1


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("--autopilot", "inav"),
        ("--link", "udp:14540"),
        ("--home", "46"),
        ("--loss", "nan"),
        ("--gas", "CH4=high"),
        ("--parameter", "RTL_ALT=high"),
    ],
)
def test_a_bad_option_is_named(option, value):
    done = subprocess.run([*STEERING, "vehicle", option, value], capture_output=True, text=True)
    assert done.returncode == 2
    assert option in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("arguments", [["vehicle"], ["launch", "hil"]])
def test_a_missing_extra_names_its_install_command(arguments):
    code = "import sys; sys.modules['pymavlink'] = None; from steering.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert done.returncode == 2
    assert "pip install" in done.stderr
    assert "[mavlink]" in done.stderr
