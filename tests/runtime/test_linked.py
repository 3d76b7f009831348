"""Missions with linked drones, as processes. The vehicles run in a thread of the test."""

import importlib.util
import math
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, closing

import psutil
import pytest

from steering.site.frame import Frame

if not all(importlib.util.find_spec(name) for name in ("pymavlink", "serial")):
    pytest.skip("the `mavlink` extra is not installed", allow_module_level=True)

from steering.links.mavlink.model.faults import pilot_hands_over
from steering.links.mavlink.model.model_vehicle import Airframe
from steering.links.mavlink.model.rig import Faults, Rig, open_vehicle_port
from steering.links.mavlink.wire.ports import PseudoTerminal

KEY = bytes(range(32))
MISSION = """
site = {{ map = "{map}", center = {{ lat = 46, lon = 7 }}, size = [120, 100], resolution = 5 }}
wind = {{ model = "potential", speed = 4, direction = 180 }}
release = {{ kind = "steady" }}
readings = {{ start = 0, end = 4, rate = 5, relative_error = 0.05 }}
source = [{{ at = [0, -25], rate = 20 }}]
"""
RISKS = ["RTL_ALT", "RTL_RETURN_ALT", "RTL_CONE_ANG"]  # the models keep their default returns
STEERS = {"SET_POSITION_TARGET_GLOBAL_INT", "COMMAND_LONG"}


class Hangar:
    """Model vehicles on real lines, each with its entry in a mission file."""

    def __init__(self, resources, file):
        self._file, self.heard = file, {}
        self._ports, self._jobs = resources.enter_context(ExitStack()), []
        self._turn, self._stop = threading.Condition(), threading.Event()
        thread = threading.Thread(target=self._run)
        thread.start()
        resources.callback(thread.join)
        resources.callback(self._stop.set)

    def drone(self, name, at, **keys):
        keys = {"name": name, "at": list(at), "altitude": 3.0, "accept": RISKS} | keys
        with self._file.open("a") as file:
            file.write("\n[[drone]]\n" + "".join(f"{k} = {v!r}\n" for k, v in keys.items()))

    def vehicle(self, name, at, line, design, key=None, **keys):
        port = self._keep(open_vehicle_port(line))
        rig = Rig(port, Frame(*Frame(46, 7).to_geographic(*at)), design, Faults(), key)
        if design.autopilot == "px4":  # a busy machine may hold up the bridge for a second
            rig.vehicle.firmware.parameters["COM_OF_LOSS_T"] = 30.0
        heard, receive = self.heard.setdefault(name, []), rig.vehicle.link.receive
        rig.vehicle.link.receive = lambda: heard.extend(packets := receive()) or packets
        self._jobs.append(rig.update)
        link = port.name.replace("udpin", "udpout").replace("tcpin", "tcp")
        self.drone(name, at, link=link, **keys)
        return rig.vehicle

    def sensor(self, text):
        line = self._keep(PseudoTerminal())
        self._jobs.append(lambda: line.write(text))
        return line.name

    def _keep(self, port):
        return self._ports.enter_context(closing(port))

    def orders(self, name):
        """What a vehicle was sent, apart from heartbeats, clocks and requests for telemetry."""
        sent = (packet for packet in self.heard[name] if packet.get_type() in STEERS)
        return [packet for packet in sent if getattr(packet, "command", 0) not in (511, 512)]

    def do(self, action):
        """Act on vehicles that have heard all that was sent so far."""
        with self._turn:
            self._step()
            action()

    def until(self, done):
        with self._turn:
            assert self._turn.wait_for(done, 120)

    def _run(self):
        while not self._stop.wait(0.02):
            with self._turn:
                self._step()
                self._turn.notify_all()

    def _step(self):
        for job in self._jobs:
            job()


@pytest.fixture
def tiny_mission(tiny_mission, tmp_path):
    """The tiny site with a steady leak, and no instruments yet."""
    (tmp_path / "linked.toml").write_text(MISSION.format(map=tiny_mission.with_suffix(".geojson")))
    return tmp_path / "linked.toml"


@pytest.fixture
def hangar(tiny_mission):
    with ExitStack() as resources:
        yield Hangar(resources, tiny_mission)


def state(launcher, drone, wanted):
    return launcher.wait_for("control", lambda control: control.state == wanted, drone)


def kill(launcher, *names):
    """SIGKILL nodes, and wait until they are back."""
    pids = [node.pid for name, node in launcher.nodes().items() if name in names]
    for pid in pids:
        os.kill(pid, signal.SIGKILL)
    for name in names:
        launcher.wait_for("heartbeats", lambda beat: beat.pid not in pids, name)


def test_linked_and_simulated_drones_share_a_mission(hangar, start, recorded, tmp_path):
    (tmp_path / "key").write_text(KEY.hex())
    designs = Airframe("ardupilot", gps_noise=0), Airframe("px4", system=2)
    udp = hangar.vehicle("udp", (-5, -5), "udpin:127.0.0.1:0", designs[0], KEY, signing_key="key")
    serial = hangar.sensor(b"T=21.5 CH4=3.0 ppm\r\n")
    carried, mast = hangar.sensor(b"$IIMWV,90,T,2,M,A\r\n"), hangar.sensor(b"S 3.0 D 180\r\n")
    keys = {"gas": serial, "gas_field": "CH4", "gas_scale": 0.001, "wind": carried}
    pty = hangar.vehicle("pty", (50, -40), "pty", designs[1], **keys)
    hangar.drone("simulated", (-50, 40))
    launcher = start("--arm", "--set", f"anemometer=[{{name='mast', at=[0, 0], line='{mast}'}}]")
    hangar.until(lambda: abs(udp.copter.place) > 2)
    summary = launcher.finish()
    assert udp.firmware.mode == pty.firmware.mode == "RTL"
    assert (summary["failures"], summary["readings"]["rejected"]) == ([], 0)
    readings = {name: [] for name in ("udp", "pty", "simulated")}
    for reading in recorded(launcher.run, "readings"):
        readings[reading.sensor].append(reading)
    assert {reading.value for reading in readings["pty"]} == {0.003}
    assert len(readings["simulated"]) == 21
    flown = [math.dist((reading.x, reading.y), (-5, -5)) for reading in readings["udp"]]
    assert flown[0] < 1 < max(flown)
    assert max(reading.value for reading in readings["udp"]) > 0.1  # the simulated plume
    timed = {t.sensor for t in recorded(launcher.run, "latency") if t.bridge_ms is not None}
    assert timed == {"udp", "pty"}
    winds = {(w.sensor, round(w.speed), round(w.from_deg)) for w in recorded(launcher.run, "wind")}
    assert winds == {("pty", 2, 90), ("mast", 3, 180)}
    assert any(packet.get_type() == "STATUSTEXT" for packet in hangar.heard["udp"])


def test_a_killed_bridge_comes_back_but_not_against_the_pilot(hangar, start, recorded):
    design = Airframe(gas="CH4", gas_value=5.0)
    keys = {"gas": "CH4", "gas_scale": 0.5, "gas_offset": -2.5}
    kept = hangar.vehicle("kept", (0, -40), "tcpin:127.0.0.1:0", design, **keys)
    taken = hangar.vehicle("taken", (0, 40), "udpin:127.0.0.1:0", design, **keys)
    launcher = start("--arm", endless=True)
    launcher.wait_for("waypoints", key="taken")
    assert "truth" not in launcher.nodes()

    hangar.do(lambda: taken.pilot_selects("LOITER"))
    state(launcher, "taken", "released")
    pid = launcher.nodes()["taken"].pid
    os.kill(pid, signal.SIGSTOP)
    hangar.do(lambda: taken.pilot_selects("GUIDED"))  # to fly it from a ground station
    released = len(hangar.orders("taken"))
    kill(launcher, "kept", "taken")
    flown, heard = len(hangar.orders("kept")), len(hangar.heard["taken"])
    hangar.until(lambda: sum(p.get_type() == "TIMESYNC" for p in hangar.heard["taken"][heard:]) > 1)
    hangar.until(lambda: len(hangar.orders("kept")) > flown + 15)

    launcher.process.send_signal(signal.SIGINT)
    summary = launcher.finish()
    assert (summary["restarts"], summary["verdict"]) == (2, "inconclusive")
    assert "taken: its search was cut short" in " ".join(summary["warnings"])
    assert (kept.firmware.mode, taken.firmware.mode) == ("RTL", "GUIDED")
    assert len(hangar.orders("taken")) == released
    assert [getattr(p, "command", 0) for p in hangar.orders("kept")].count(400) == 1
    readings = recorded(launcher.run, "readings")
    assert {reading.value for reading in readings} == {0}
    assert len({(reading.sensor, reading.seq) for reading in readings}) == len(readings)


def test_without_arm_only_a_pilot_takes_off_and_a_dead_launcher_means_home(hangar, start):
    parked = hangar.vehicle("parked", (0, -40), "udpin:127.0.0.1:0", Airframe())
    piloted = hangar.vehicle("piloted", (0, 0), "tcpin:127.0.0.1:0", Airframe("px4"))
    hangar.drone("model", (0, 40), link="model:ardupilot")
    launcher = start()
    hangar.until(lambda: pilot_hands_over(piloted))
    for name in ("piloted", "model"):
        state(launcher, name, "flying")
    assert "waiting for the pilot to take off and select GUIDED" in launcher.log
    assert "a model pilot takes off" in launcher.log
    launcher.process.kill()
    hangar.until(lambda: piloted.firmware.mode == "RTL")
    psutil.wait_procs(launcher.survivors())
    assert not parked.firmware.armed
    assert not hangar.orders("parked")


@pytest.mark.parametrize("command", [["launch", "--speed=max"], ["bench", "latency", "--speed=2"]])
def test_a_linked_mission_runs_in_real_time_only(cli, command):
    assert "flies in real time" in cli(*command, "hil", status=2)


def test_a_remote_bridge_returns_when_its_mission_is_replaced_and_joins_the_new_one(hangar, start):
    vehicle = hangar.vehicle("far", (0, -40), "udpin:127.0.0.1:0", Airframe())
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    keys = "--set", f"bus.port={port}", "--set", 'bus.remote=["far"]'
    first = start("--arm", *keys, endless=True)
    first.connect()
    command = [sys.executable, "-m", "steering", "node", "run", "far", "--connect"]
    with subprocess.Popen([*command, f"tcp://127.0.0.1:{port}"], stdout=subprocess.PIPE) as bridge:
        try:
            first.wait_for("waypoints", key="far")
            assert "far: FS_GCS_ENABLE is 0" in first.log
            first.kill()
            second = start(*keys, endless=True)
            hangar.until(lambda: vehicle.firmware.mode == "RTL")
            assert second.wait_for("control", key="far").state == "waiting"
        finally:
            bridge.kill()
        assert b"the mission is lost" in bridge.stdout.read()


def test_arm_refuses_an_unsafe_return_and_the_launch_fails(hangar, cli, tiny_mission, tmp_path):
    hangar.vehicle("uav", (0, -40), "udpin:127.0.0.1:0", Airframe(), accept=[])
    keys = "--set", "site.tallest_building=22", "--out", tmp_path / "run"
    said = cli("launch", tiny_mission, "--arm", *keys, status=1)
    assert "not arming. RTL_ALT is 1500, and needs 2700 or more" in said
    assert not hangar.orders("uav")


def test_a_resumed_mission_never_arms(hangar, start):
    vehicle = hangar.vehicle("uav", (0, -40), "udpin:127.0.0.1:0", Airframe(charge=20))
    first = start("--arm")
    first.wait_for("control", lambda control: "not arming" in control.note)
    first.kill()
    hangar.do(lambda: setattr(vehicle.copter, "charge", 100))
    summary = start(resume=first.run).finish()
    assert (summary["resumed"], hangar.orders("uav")) == (1, [])
