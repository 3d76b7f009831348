"""Anemometers, and what the bridge does in too much wind."""

import cmath
import math

import pytest

from steering.links.mavlink.payloads.wind import Anemometer, parse, speed_and_direction
from steering.links.mavlink.wire.ports import Port


@pytest.mark.parametrize(
    ("line", "sample"),
    [
        (b"$WIMWV,320,R,15.0,M,A*0B", (320, 15, True)),
        (b"$IIMWV,045.5,T,36.0,K,A", (45.5, 10, False)),
        (b"$IIMWV,90,R,10,N,A", (90, 5.144, True)),
        (b"$IIMWV,,R,000.00,M,A", (0, 0, True)),
        (b"S 05.20 S2 05.10 D 112 DV 003 U -1.0 V 2.0", (112, 5.2, True)),
        (b"$WIMWV,321,R,15.0,M,A*0B", None),  # a byte has changed
        (b"$WIMWV,320,R,15.0,M,V", None),
        (b"$WIMWV,,R,15.0,M,A", None),
        (b"$WIMWV,999,R,999.9,M,A", None),
        (b"S -99.50 D 112", None),
        (b"\xff\x00", None),
    ],
)
def test_a_line_is_a_sample_or_is_left_out(line, sample):
    assert parse(line) == (sample and pytest.approx(sample, abs=1e-3))


def test_a_mast_gives_the_mean_of_each_second_and_says_when_it_is_silent():
    mast = Anemometer(line := Port())
    line.read = lambda: b"\nS 2 D 350\nS 2 D 10\n"
    speed, direction = speed_and_direction(mast.update(0.0))
    assert speed == pytest.approx(2 * math.cos(math.radians(10)))
    assert math.remainder(direction, 360) == pytest.approx(0, abs=1e-6)
    assert mast.update(0.5) is None
    line.read = bytes
    mast.update(1.0)
    mast.update(20.0)
    assert "no wind comes" in mast.trouble(20.0)


@pytest.mark.parametrize("source", ["autopilot", "/dev/vane"])
def test_a_vehicle_reports_the_wind_over_the_ground(field, source):
    design = {"wind": 4.0, "wind_from": 200, "estimates_wind": source == "autopilot"}
    f = field(home=(-50, -35), design=design)
    f.model.copter.heading = 70.0

    def apparent():
        air = f.model.copter.velocity - f.model.copter.wind  # it comes from this direction
        angle = (90 - math.degrees(cmath.phase(air)) - 70) % 360
        return f"\n$IIMWV,{angle:.1f},R,{abs(air):.2f},M,A\n".encode()

    f.carry(wind=source, line=apparent if source != "autopilot" else bytes)
    f.until(lambda: f.model.firmware.armed)
    assert not f.winds  # on the ground
    f.airborne().fly((55, -35), 4)
    f.winds.clear()
    f.fly((55, -35), 8)
    assert abs(f.model.copter.velocity) > 5
    speed, direction = speed_and_direction(sum(f.winds) / len(f.winds))
    assert len(f.winds) == pytest.approx(8, abs=1)
    assert speed == pytest.approx(4, abs=0.8)
    assert direction == pytest.approx(200, abs=12)


def test_it_returns_above_the_stated_wind_but_not_for_a_gust(field):
    f = field(max_wind=7.0, design={"wind": 4.0, "estimates_wind": True}).airborne()
    f.run(10)
    calm, f.model.copter.mean_wind = f.model.copter.mean_wind, 9.0
    f.run(2)
    f.model.copter.mean_wind = calm
    f.run(5)
    assert f.bridge.state == "flying"
    f.model.copter.mean_wind = 9.0
    f.until(lambda: f.mode == "RTL", 20)
    assert f.bridge.cut_short == "the wind is above 7 m/s"
