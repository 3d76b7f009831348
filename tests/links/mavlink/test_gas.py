"""The time, place and value of a reading. The model's gas value is its true x."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from steering.links.mavlink.payloads.gas import Gas
from steering.links.mavlink.wire.dialect import mav


def cruising(field, design=None, **keys):
    design = {"gas": "CH4", "gps_noise": 0} | (design or {})
    return field(home=(-50, -35), gas="CH4", design=design, **keys)


def cruise(f):
    f.airborne().fly((55, -35), 6)
    f.samples.clear()
    f.fly((55, -35), 5)
    return np.array([(time, x, value) for time, (x, _), value, _ in f.samples]).T


@pytest.mark.parametrize("component", [1, 25])
def test_a_reading_has_the_time_and_place_of_its_sample(field, component):
    f = cruising(field, {"gas_component": component})
    f.radio.delay = 0.4  # 3 m at this speed
    times, x, values = cruise(f)
    track = np.array(f.track)
    assert len(times) >= 24
    assert x == pytest.approx(values, abs=0.05)
    assert np.interp(times, track[:, 0], track[:, 1]) == pytest.approx(values, abs=0.3)


def test_without_timesync_the_place_is_still_right(field):
    f = cruising(field)
    f.radio.delay, f.down.drop = 0.4, lambda packet: packet.get_type() == "TIMESYNC"
    _, x, values = cruise(f)
    assert x == pytest.approx(values, abs=0.05)


def test_a_value_that_is_sent_late_goes_back_along_the_track(field):
    f = cruising(field, {"gas": None})
    f.airborne().fly((55, -35), 6)
    stamp, x = round(1000 * f.model.firmware.uptime), f.place[0]
    f.fly((55, -35), 2)
    f.model.link.send(mav.MAVLink_named_value_float_message(stamp, b"CH4", 1.0))
    f.run(0.1)
    assert [sample.place[0] for sample in f.samples] == pytest.approx([x], abs=0.05)


def test_scale_and_offset(field):
    _, x, values = cruise(cruising(field, gas_scale=0.5, gas_offset=-2.0))
    assert values == pytest.approx(0.5 * x - 2, abs=0.05)


def test_no_reading_is_made_up_while_positions_are_missing(field):
    f = cruising(field).airborne()
    f.down.drop = lambda packet: packet.get_type() == "GLOBAL_POSITION_INT"
    start = f.now
    f.run(5)
    f.down.drop, end = (lambda packet: False), f.now
    f.run(4)
    assert not [sample for sample in f.samples if start + 0.35 < sample.time < end]
    assert f.samples[-1].time > f.now - 0.5


def test_values_of_other_vehicles_and_names_repeats_and_nan_are_left_out(field):
    f = cruising(field, {"gas": None})
    f.run(14)
    stamp = round(1000 * f.model.firmware.uptime)
    values = [
        (8, b"CH4", 0, 1),
        (7, b"CO2", 0, 2),
        (7, b"CH4", 1, math.nan),
        *[(7, b"CH4", 2, 3)] * 2,
    ]
    for system, name, later, value in values:
        assert f.gas.trouble(f.now).startswith("no value named CH4 comes")
        f.model.link.identify(system, 1)
        f.model.link.send(mav.MAVLink_named_value_float_message(stamp + later, name, value))
    f.run(0.5)
    assert [sample.value for sample in f.samples] == [3]
    assert not f.gas.trouble(f.now)
    assert f.gas.trouble(f.now + 20).endswith("(it sends CO2)")


def test_a_fast_sensor_is_thinned_to_the_missions_rate(field):
    f = cruising(field)
    f.gas = Gas(f.drone, f.session.vehicle, 1.0, f.gas.line)
    assert cruise(f).shape[1] == 5


@pytest.mark.parametrize("autopilot", ["px4"])
@pytest.mark.parametrize(
    ("chunks", "values"),
    [
        ([b"25\n1.5\r\n-2e-1\r", b"\n 3 \n"], [1.5, -0.2, 3]),  # the first line may be cut short
        ([b"\n1", b"2.", b"5\n4"], [12.5]),
        ([b"\nCH4=2.1 ppm\nCO2: 400\nH2S 7ppb\n5 \xb5g/m3\n"], [2.1, 400, 7, 5]),
        ([b"\nwarming up\nCH4\n1,5\n1.5,20\n1.5 20\nnan\n1e999\n\xff\x00\n6\n"], [6]),
        ([b"\n" + b"9" * 1100, b"9\n7\n"], [7]),
    ],
)
def test_a_serial_line_gives_one_number_a_line(field, chunks, values):
    f = field(arm=False)
    f.run(3)
    drone = replace(f.drone, gas="/dev/sensor")
    f.gas = Gas(drone, f.session.vehicle, 1e3, f.gas.line)
    for line in (part for chunk in chunks for part in chunk.splitlines(keepends=True)):
        f.gas.line.read = iter([line]).__next__
        f.step()
    assert [sample.value for sample in f.samples] == values


@pytest.mark.parametrize("autopilot", ["px4"])
@pytest.mark.parametrize(
    ("lines", "warned"),
    [
        (b"CH4=2.1\nT=23.5\n", True),
        (b"900 ppb\n1.2 ppm\n", True),
        (b"CH4=2.1 ppm\nCH4 = 2.2ppm\n", False),
    ],
)
def test_a_serial_line_that_mixes_quantities_or_units_is_named(field, lines, warned):
    f = field(arm=False)
    f.run(3)
    f.gas = Gas(replace(f.drone, gas="/dev/sensor"), f.session.vehicle, 1e3, f.gas.line)
    f.gas.line.read = lambda: b"\n" + lines
    f.step()
    assert ("different labels or units" in f.gas.trouble(f.now)) == warned


@pytest.mark.parametrize("autopilot", ["px4"])
@pytest.mark.parametrize(
    ("chosen", "lines", "values"),
    [
        (3, b"time,p,CH4\n12:00:01,980,2.5\n12:00:02,,2.6 ppm\n12:00:03,980,\n7", [2.5, 2.6]),
        (2, b'1\t"2.5"\n 1   3e-1  x\n1;2,5;3\n1;4.5;3,1\n\t7\t8', [2.5, 0.3, 4.5, 7]),
        ("CH4", b"T=23.5 CH4=2.1ppm 13CH4=7\nCH4_dry=9\nT=1\nCH4=2,5\nCH4=2.2,T=3", [2.1, 2.2]),
        ("ch4", b'{"t": 1, "ch4": 2.4, "co2": 400}\n{"ch4": null}', [2.4]),
    ],
)
def test_a_field_is_picked_from_a_line_with_several(field, chosen, lines, values):
    f = field(arm=False)
    f.run(3)
    drone = replace(f.drone, gas="/dev/sensor", gas_field=chosen)
    f.gas = Gas(drone, f.session.vehicle, 1e3, f.gas.line)
    for line in b"", *lines.split(b"\n"):
        f.gas.line.read = iter([line + b"\r\n"]).__next__
        f.step()
    assert [sample.value for sample in f.samples] == values
