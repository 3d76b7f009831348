"""One flight in every format: 2 m/s to the east for a minute, with no fix from 20 to 29 s."""

import shlex
import struct
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pymavlink.DFReader import DFReader_binary
from pymavlink.dialects.v10 import ardupilotmega as mavlink1
from pymavlink.dialects.v20 import ardupilotmega as mavlink2

from steering.errors import InputError
from steering.files.tables.flight_logs import read_flight_log
from steering.files.tables.winds import read_winds

START = datetime(2024, 5, 14, 10, 30, tzinfo=UTC)
WEEK, OF_WEEK = 2314, 2 * 86400 + 37800 + 18  # the same moment in GPS time
BOOT, GROUND = 100, 431.0
DEEP = "transport.dimensions=3"
# Seconds, longitude, height, and whether there is a fix. A degree is 68,678 m at 52° N.
FLIGHT = [(t, 5 + 2 * t / 68_678, min(t, 60 - t) / 2, not 20 <= t < 30) for t in range(61)]


def stamp(seconds, form="%Y-%m-%dT%H:%M:%S.%fZ"):
    return f"{START + timedelta(seconds=seconds):{form}}"


def micros(seconds):
    return int((START.timestamp() + seconds) * 1e6)


def analyser(shift=0, form="%Y-%m-%dT%H:%M:%S.%fZ"):
    return "time,CH4 [ppm]\n" + "".join(f"{stamp(t + 0.5 + shift, form)},{t}\n" for t in range(62))


def table(height="rel_alt", ground=0.0):
    rows = [f"{stamp(t)},{52 * fix},{lon * fix},{z + ground}\n" for t, lon, z, fix in FLIGHT]
    return f"time,lat,lon,{height}\n" + "".join(rows)


def stopwatch_and_clock():
    header = "time(millisecond),datetime(utc),latitude,longitude,height_above_takeoff(feet),fix\n"
    return header + "".join(
        f"{1000 * t},{stamp(t, '%F %T')},52,{lon},{z / 0.3048},{int(fix)}\n"
        for t, lon, z, fix in FLIGHT
    )


def gpx():
    points = "".join(
        f'<trkpt lat="52" lon="{lon}"><ele>{GROUND + z}</ele><time>{stamp(t)}</time>'
        f"<fix>{'3d' if fix else 'none'}</fix></trkpt>\n"
        for t, lon, z, fix in FLIGHT
    )
    head = '<?xml version="1.0" encoding="UTF-8"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">'
    return f"{head}<trk><trkseg>{points}</trkseg></trk></gpx>\n"


def dataflash(fused=True):
    def record(kind, layout, *values):
        return bytes([0xA3, 0x95, kind]) + struct.pack("<" + layout, *values)

    data = b"".join(
        record(0x80, "BB4s16s64s", *form)
        for form in [
            (0x80, 89, b"FMT", b"BBnNZ", b"Type,Length,Name,Format,Columns"),
            (1, 31, b"GPS", b"QBBIHLLe", b"TimeUS,I,Status,GMS,GWk,Lat,Lng,Alt"),
            (2, 27, b"POS", b"QLLff", b"TimeUS,Lat,Lng,Alt,RelHomeAlt"),
        ]
    )
    for t, lon, z, fix in FLIGHT:
        boot, place = (BOOT + t) * 10**6, (520_000_000, round(lon * 1e7))
        clock = 1000 * (OF_WEEK + t), WEEK
        data += record(1, "QBBIHiii", boot, 0, 1 + 2 * fix, *clock, *place, int(100 * (GROUND + z)))
        data += record(2, "Qiiff", boot, *place, GROUND + z, z) * fused
    return data


def test_pymavlink_reads_the_same_flight_from_the_made_up_log(write):
    path = write("flight.bin", dataflash())
    with DFReader_binary(str(path)) as log:
        theirs = [(m._timestamp, m.Lng) for m in iter(lambda: log.recv_match(type="POS"), None)]
    ours = read_flight_log(path)
    np.testing.assert_allclose(np.transpose([ours.time, ours.lon]), theirs, rtol=1e-12)


def telemetry(dialect=mavlink2, system=1):
    """The ground station's clock is 7 s fast."""
    link, data = dialect.MAVLink(None, system, 1), b""
    for t, lon, z, fix in FLIGHT:
        place = 520_000_000, round(lon * 1e7), int(1000 * (GROUND + z))
        for message in (
            link.heartbeat_encode(2, 3, 0, 0, 4),
            link.system_time_encode(micros(t), 1000 * (BOOT + t)),
            link.gps_raw_int_encode(0, 1 + 2 * fix, *place, 0, 0, 0, 0, 9),
            link.global_position_int_encode(1000 * (BOOT + t), *place, int(1000 * z), 0, 0, 0, 0),
        ):
            data += struct.pack(">Q", micros(t + 7)) + message.pack(link)
        data += b"\xfd\x05noise" * (t == 40)
    return data


def ulog():
    def record(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    topics = {
        b"vehicle_gps_position": b"uint64_t time_utc_usec;double latitude_deg;double longitude_deg;"
        b"double altitude_msl_m;uint8_t fix_type;",
        b"vehicle_global_position": b"double lat;double lon;float alt;",
        b"home_position": b"float alt;",
    }
    data = b"ULog\x01\x12\x35\x01" + bytes(8)
    data += b"".join(record(b"F", n + b":uint64_t timestamp;" + f) for n, f in topics.items())
    data += b"".join(record(b"A", struct.pack("<BH", 0, i) + n) for i, n in enumerate(topics))
    data += record(b"D", struct.pack("<HQf", 2, BOOT * 10**6, GROUND))
    for t, lon, z, fix in FLIGHT:
        boot, place = (BOOT + t) * 10**6, (52, lon, GROUND + z)
        data += record(b"D", struct.pack("<HQQdddB", 0, boot, micros(t), *place, 3 * fix))
        data += record(b"D", struct.pack("<HQddf", 1, boot, *place))
    return data


TRACKS = {
    "flight.csv": table,
    "sea.csv": lambda: table("elevation", GROUND),
    "lowland.csv": lambda: table("altitude", 35.0),
    "export.csv": stopwatch_and_clock,
    "flight.gpx": gpx,
    "unclosed.gpx": lambda: gpx()[:-20],
    "00000001.BIN": dataflash,
    "gps only.bin": lambda: dataflash(fused=False),
    "cut.bin": lambda: dataflash() + b"\xa3\x95\x01\x00",
    "flight.tlog": telemetry,
    "old.tlog": lambda: telemetry(mavlink1),
    "flight.ulg": ulog,
}


def assert_on_the_flight(file):
    times = file.batch.value + 0.5
    assert file.batch.value.tolist() == [*range(19), *range(30, 60)]
    expected = [2 * times, 0 * times, np.minimum(times, 60 - times) / 2]
    np.testing.assert_allclose([file.batch.x, file.batch.y, file.batch.z], expected, atol=0.02)


@pytest.mark.parametrize("name", TRACKS)
def test_a_track_places_the_readings(load, write, name):
    file = load(analyser(), DEEP, track=write(name, TRACKS[name]()))
    assert_on_the_flight(file)
    assert file.left_out == {"no GPS fix": 11, "before or after the track": 2}


def test_no_place_is_made_up_across_a_gap(load, write):
    track = write("gap.csv", "".join(r for r in table().splitlines(True) if ",0,0.0," not in r))
    file = load(analyser(), DEEP, track=track)
    assert_on_the_flight(file)
    assert file.left_out["in a gap of the track"] == 11
    assert len(load(analyser(), "columns.track_gap=12", track=track).batch) == 60


@pytest.mark.parametrize("hours", [2, -7, 5.5])
@pytest.mark.parametrize("form", ["%F %T.%f", "%T.%f"])
def test_local_time_gets_the_offset_to_paste(load, write, hours, form):
    track, log = write("flight.gpx", gpx()), analyser(3600 * hours, form)
    with pytest.raises(InputError, match=f"differ by {abs(hours):g} h") as error:
        load(log, track=track)
    assert_on_the_flight(load(log, DEEP, shlex.split(str(error.value))[-1], track=track))


def test_a_stopwatch_is_joined_to_a_clock_only_with_an_offset(load, write):
    track, log = write("a.gpx", gpx()), "t,value\n" + "".join(f"{t + 9.5},{t}\n" for t in range(60))
    with pytest.raises(InputError, match="track_offset"):
        load(log, track=track)
    assert_on_the_flight(load(log, DEEP, "columns.track_offset=9", track=track))


def test_the_readings_are_the_only_drones_and_unused_heights_are_named(load, write):
    file = load(analyser(), "drone=[{name = 'uav', at = [0, 0]}]", track=write("a.ulg", ulog()))
    assert (file.batch.names, file.batch.z) == (("uav",), None)
    assert "transport.dimensions=3" in file.warnings[0]


def test_one_of_two_vehicles_must_be_chosen(load, write):
    track = write("two.tlog", telemetry(system=4)[:600] + telemetry(system=7))
    with pytest.raises(InputError, match=r"vehicles \[4, 7\]"):
        load(analyser(), track=track)
    drone = "drone=[{name = 'uav', at = [0, 0], system = 7}]"
    assert_on_the_flight(load(analyser(), DEEP, drone, track=track))


@pytest.mark.parametrize("suffix", ["bin", "tlog", "ulg", "gpx", "csv"])
@pytest.mark.parametrize("content", [b"", b"#!/bin/sh\n", b"\xa3\x95\x80" * 50, b"ULog" * 50])
def test_what_is_no_track_gets_one_message(load, write, capfd, suffix, content):
    with pytest.raises(InputError, match=f"bad.{suffix}"):
        load(analyser(), track=write(f"bad.{suffix}", content))
    assert capfd.readouterr() == ("", "")


def test_a_mast_is_joined_by_time_as_a_track_is(load, write, mission):
    file = load(analyser(), "sensor=[{name = 'a', at = [0, 0]}]")
    rows = [f"{stamp(7200 + t, '%d.%m.%Y %T')};52,0;5,0;18 km/h;SW\n" for t in (-10, 30, 70)]
    mast = write("mast.csv", "Time;Lat;Lon;Speed;Direction\n" + "".join(rows))
    with pytest.raises(InputError, match=r"columns\.wind_offset=-7200"):
        read_winds(mast, mission(), file.frame, file.clock, file.batch.time)
    moved = mission("columns.wind_offset=-7200")
    winds = read_winds(mast, moved, file.frame, file.clock, file.batch.time)
    assert (winds.time.tolist(), winds.warnings) == ([-10.5, 29.5, 69.5], [])
    np.testing.assert_allclose([*winds.wind[0], *winds.place[0, :2]], [5, 225, 0, 0], atol=1e-6)


def test_a_long_log_with_no_time_zone_is_a_warning(load, write, mission):
    file = load(analyser(), "sensor=[{name = 'a', at = [0, 0]}]")
    mast = write("mast.csv", "time,ws,wd\n2024-05-14 00:00,3,90\n2024-05-14 23:00,3,90\n")
    winds = read_winds(mast, mission(), None, file.clock, file.batch.time)
    assert "columns.wind_offset" in winds.warnings[0]


@pytest.mark.parametrize("phase", [0, 1.5, 3, 4.7])
def test_a_walk_whose_gps_height_wanders_has_no_heights_and_loses_no_reading(load, write, phase):
    rows = [
        f"{stamp(t)},52,{5 + t / 68_678},{40 + 5 * np.sin(t / 20 + phase)}\n" for t in range(130)
    ]
    file = load(analyser(), DEEP, track=write("walk.csv", "time,lat,lon,ele\n" + "".join(rows)))
    assert (len(file.batch), file.batch.z) == (62, None)
    assert "show no take-off" in file.warnings[0]


def test_a_flight_app_with_groups_in_its_headers(load, write):
    header = (
        "CUSTOM.updateTime,OSD.flyTime [s],HOME.latitude,OSD.latitude,OSD.longitude,OSD.height [ft]"
    )
    rows = [
        f"{stamp(t, '%Y/%m/%d %T')},{t},51,{52 * fix},{lon * fix},{z / 0.3048}\n"
        for t, lon, z, fix in FLIGHT
    ]
    assert_on_the_flight(load(analyser(), DEEP, track=write("a.csv", f"{header}\n{''.join(rows)}")))


def test_a_key_reaches_the_file_that_has_its_column(load, write, mission):
    track = write("a.csv", "sent,taken,lat,lon\n10:00:09,10:00:00,52,5\n10:00:11,10:00:02,52,5\n")
    log = "time,value\n10:00:01,1\n"
    with pytest.raises(InputError, match="'sent', 'taken'"):
        load(log, track=track)
    file = load(log, "columns.time=taken", track=track)
    assert (len(file.batch), file.warnings) == (1, [])
    mast = write("mast.csv", "tick,where,ws,wd\n5,gate,3,90\n")
    winds = read_winds(mast, mission("columns.time=tick", "columns.sensor=where"))
    assert (winds.time.tolist(), winds.sensor) == ([5], ["gate"])


def test_a_key_that_no_file_has_is_named(load, write):
    track = write("a.csv", table())
    assert "no column 'tiem'" in load(analyser(), "columns.time=tiem", track=track).warnings[0]
    with pytest.raises(InputError, match="tiem"):
        load("t,x,y,value\n0,1,2,3\n", "columns.time=tiem")
