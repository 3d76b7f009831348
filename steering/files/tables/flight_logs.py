"""The positions in a GPX file, an ArduPilot .bin, a ground station's .tlog or a PX4 .ulg."""

import io
import math
import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import redirect_stdout
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from steering._text import read_bytes, read_text
from steering._types import Array
from steering.errors import InputError, MissingExtraError
from steering.files.tables.sheets import MAX_BYTES, first_bytes

MAX_GPX_BYTES = 200_000_000  # less than for a table, since XML is slower to parse

_GPS_EPOCH = 315_964_800 - 18  # in Unix time, less the leap seconds since then, as of 2017
_WEEK = 604_800  # s
_FIX = 3  # the least status of a receiver that knows its place in three dimensions
_STALE = 5.0  # s after which a receiver's last status no longer counts, by judgement
_ARDUPILOT, _PX4 = b"\xa3\x95\x80", b"ULog"  # how their logs begin
_FORMAT = struct.Struct("<BB4s16s64s")  # the record of an ArduPilot log that defines another
# An ArduPilot record has no checksum, so a whole one is known by the next's start, or by padding.
_AFTER_A_RECORD = _ARDUPILOT[:2], _ARDUPILOT[:1], b"", b"\0\0", b"\xff\xff"
# A record of a .tlog: a time in µs, and then
# SYSTEM_TIME, GPS_RAW_INT or GLOBAL_POSITION_INT in MAVLink 1 or 2.
_RECORD = re.compile(
    rb"\0(?=[\x03-\x0f].{6}(?:\xfe.{4}[\x02\x18\x21]|\xfd.{6}[\x02\x18\x21]\0\0))", re.DOTALL
)


class Fixes(NamedTuple):
    time: Array  # Unix time
    lat: Array  # NaN without a fix
    lon: Array
    height: Array
    above_sea: bool  # or else above the place of take-off


def read_flight_log(path: Path, system: int | None = None) -> Fixes | None:
    """None for a file in none of these formats. `system` chooses one vehicle of a .tlog."""
    start, suffix = first_bytes(path), path.suffix.lower()
    if start.startswith(_ARDUPILOT) or suffix == ".bin":
        what, read = "an ArduPilot log", partial(_dataflash, path)
    elif start.startswith(_PX4) or suffix == ".ulg":
        what, read = "a PX4 log", partial(_ulog, path)
    elif suffix == ".tlog":
        what, read = "a telemetry log", partial(_telemetry, path, system)
    elif b"<gpx" in start or suffix == ".gpx":
        what, read = "a GPX file", partial(_gpx, path)
    else:
        return None
    try:
        with redirect_stdout(io.StringIO()):  # pyulog prints about damage
            return read()
    except InputError:
        raise
    except Exception as error:  # the libraries raise whatever the damage happens to cause
        raise InputError(f"{path}: cannot be read as {what}: {error!s:.100}") from None


def _check_start(path: Path, mark: bytes) -> None:
    if not first_bytes(path).startswith(mark) or path.stat().st_size > MAX_BYTES:
        read_bytes(path, MAX_BYTES)  # which refuses a missing or huge file
        raise ValueError("it does not begin like one")


def _gpx(path: Path) -> Fixes:
    """A file that its logger never closed is read as far as it goes."""
    text, rows = read_text(path, MAX_GPX_BYTES).lstrip(), []
    if "<!ENTITY" in text:
        raise ValueError("it declares entities")
    parser: Any = ElementTree.XMLPullParser()
    for start in range(0, len(text), 1 << 20):
        parser.feed(text[start : start + (1 << 20)])
        for _, element in parser.read_events():
            tag = element.tag.rpartition("}")[2]
            if tag == "trkpt" and (element.findtext("{*}time") or "").strip():
                rows.append(_track_point(element))
                element.clear()
            elif tag == "trkseg" and rows:  # the receiver was off until the next segment
                rows.append((rows[-1][0] + 1e-3, math.nan, math.nan, math.nan))
    if not rows:
        raise ValueError("it has no track points with a time")
    time, lat, lon, height = np.array(rows).T
    return Fixes(time, lat, lon, height, above_sea=True)


def _track_point(point: Any) -> tuple[float, float, float, float]:
    moment = datetime.fromisoformat(point.findtext("{*}time").strip())
    lost = (point.findtext("{*}fix") or "").strip() == "none"
    cells = None if lost else point.get("lat"), point.get("lon"), point.findtext("{*}ele")
    lat, lon, height = (float((cell or "").strip().replace(",", ".") or "nan") for cell in cells)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), lat, lon, height


def _dataflash(path: Path) -> Fixes:
    _check_start(path, _ARDUPILOT)
    receivers, fused = defaultdict(list), []
    for name, m in _records(read_bytes(path, MAX_BYTES)):
        if "TimeUS" not in m:
            raise ValueError("its firmware is too old")
        place = m["TimeUS"] / 1e6, m["Lat"], m["Lng"]
        if name == "POS":
            fused.append((*place, m.get("RelHomeAlt", m.get("RelAlt", math.nan))))
        else:
            utc = _GPS_EPOCH + _WEEK * m["GWk"] + m["GMS"] / 1e3 if m["GWk"] else math.nan
            receivers[m.get("I")].append((*place, m["Alt"], m["Status"], utc))
    return _on_gps_time([np.array(rows) for rows in receivers.values()], np.array(fused), False)


def _records(data: bytes) -> Iterator[tuple[str, dict[str, Any]]]:
    """GPS and POS. pymavlink's own reader prints a line for each damaged byte, from C."""
    try:
        from pymavlink.DFReader import DFFormat
    except ImportError:
        raise MissingExtraError("An ArduPilot log", "mavlink") from None

    lengths, forms, at = {_ARDUPILOT[2]: 3 + _FORMAT.size}, {}, 0
    while 0 <= (at := data.find(_ARDUPILOT[:2], at)) < len(data) - 2:
        length = lengths.get(kind := data[at + 2], 0)
        after = data[at + length : at + length + 2]
        if length < 3 or at + length > len(data) or after not in _AFTER_A_RECORD:
            at += 1
            continue
        if kind == _ARDUPILOT[2]:
            number, size, *texts = _FORMAT.unpack_from(data, at + 3)
            name, types, columns = (text.partition(b"\0")[0].decode("latin-1") for text in texts)
            if lengths.setdefault(number, size) == size and name in ("GPS", "POS"):
                forms[number] = DFFormat(number, name, size, types, columns)
        elif form := forms.get(kind):
            values = struct.unpack(form.msg_struct, data[at + 3 : at + length])
            fields = zip(form.columns, values, form.msg_mults, strict=False)
            yield form.name, {key: value * (factor or 1) for key, value, factor in fields}
        at += length


def _ulog(path: Path) -> Fixes:
    from pyulog import ULog

    _check_start(path, _PX4)
    names = ["vehicle_gps_position", "sensor_gps", "vehicle_global_position", "home_position"]
    topics = defaultdict(list)
    with path.open("rb") as file:
        log = ULog(file, names)
    for topic in log.data_list:
        topics[topic.name].append(topic.data | {"boot": topic.data["timestamp"] / 1e6})
    receivers = [_px4_receiver(gps) for gps in topics[names[0]] or topics[names[1]]]
    fused, homes = np.zeros(0), topics["home_position"]
    for place in topics["vehicle_global_position"][:1]:
        height = place["alt"].astype(float)
        for home in homes[:1]:
            height -= home["alt"][np.maximum(np.searchsorted(home["boot"], place["boot"]) - 1, 0)]
        fused = np.column_stack([place["boot"], place["lat"], place["lon"], height])
    return _on_gps_time(receivers, fused, above_sea=not homes)


def _px4_receiver(gps: dict[str, Array]) -> Array:
    if "latitude_deg" in gps:
        place = gps["latitude_deg"], gps["longitude_deg"], gps["altitude_msl_m"]
    else:  # before PX4 1.15
        place = gps["lat"] / 1e7, gps["lon"] / 1e7, gps["alt"] / 1e3
    utc = gps["time_utc_usec"] / 1e6 - gps.get("timestamp_time_relative", 0) / 1e6
    utc[gps["time_utc_usec"] == 0] = np.nan
    return np.column_stack([gps["boot"], *place, gps["fix_type"], utc])


def _on_gps_time(receivers: list[Array], fused: Array, above_sea: bool) -> Fixes:
    """The autopilot's own estimate if it logged one, or else the best receiver's.

    A row is the time since boot, latitude, longitude and height. A receiver adds status and UTC.
    """
    # A lead is what UTC is ahead of the time since boot.
    leads = [(gps[:, 5] - gps[:, 0])[gps[:, 4] >= _FIX] for gps in receivers]
    if np.isnan(lead := np.concatenate([[np.nan], *leads])).all():
        raise ValueError("its GPS never had a fix, so it has neither places nor clock times")
    if not len(fused):
        fused, above_sea = receivers[int(np.argmax([len(lead) for lead in leads]))], True
    boot, lat, lon, height = fused[:, :4].T
    fixed = np.any([_has_fix(boot, gps[:, 0], gps[:, 4]) for gps in receivers], axis=0)
    return Fixes(boot + np.nanmedian(lead), np.where(fixed, lat, np.nan), lon, height, above_sea)


def _has_fix(times: Array, reported: Array, status: Array) -> Array:
    """An autopilot goes on reckoning its place after its receiver has lost the satellites."""
    order = np.argsort(reported, kind="stable")
    last = order[np.maximum(np.searchsorted(reported[order], times, "right") - 1, 0)]
    return (status[last] >= _FIX) & (np.abs(times - reported[last]) <= _STALE)


def _telemetry(path: Path, system: int | None) -> Fixes:
    """Times are the ground station's, set by the vehicle's GPS clock if it sent that."""
    rows: defaultdict[tuple[str, int], list[tuple[float, ...]]] = defaultdict(list)
    for time, m in _packets(read_bytes(path, MAX_BYTES)):
        if m.get_type() == "GLOBAL_POSITION_INT":
            row = time, m.lat / 1e7, m.lon / 1e7, m.relative_alt / 1e3
            rows["place", m.get_srcSystem()].append(row)
        elif m.get_type() == "GPS_RAW_INT":
            rows["status", m.get_srcSystem()].append((time, m.fix_type))
        elif m.time_unix_usec > 1e15:
            rows["lead", m.get_srcSystem()].append((m.time_unix_usec / 1e6 - time,))
    if not (vehicles := sorted(number for kind, number in rows if kind == "place")):
        raise ValueError("it has no GLOBAL_POSITION_INT")
    if len(vehicles) > 1 and system not in vehicles:
        raise InputError(
            f"{path}: holds the vehicles {vehicles}. Give the mission one [[drone]], and say "
            f"which it is: --set drone.system={vehicles[0]}"
        )
    vehicle = system if system in vehicles else vehicles[0]
    time, lat, lon, height = np.array(rows["place", vehicle]).T
    if status := rows["status", vehicle]:
        lat = np.where(_has_fix(time, *np.array(status).T), lat, np.nan)
    return Fixes(time + np.median(rows["lead", vehicle] or [(0,)]), lat, lon, height, False)


def _packets(data: bytes) -> Iterator[tuple[float, Any]]:
    """Found by their look and proved by their checksums, so that damage loses nothing else."""
    try:
        from pymavlink.dialects.v20 import ardupilotmega as mav
    except ImportError:
        raise MissingExtraError("A telemetry log", "mavlink") from None

    parser = mav.MAVLink(None)
    for record in _RECORD.finditer(data):
        start = record.start() + 8
        frame = 8 if data[start] == 0xFE else 12 + 13 * (data[start + 2] & 1)  # 13 if signed
        try:
            packet = parser.decode(bytearray(data[start : start + frame + data[start + 1]]))
        except mav.MAVError:
            continue
        yield int.from_bytes(data[start - 8 : start]) / 1e6, packet
