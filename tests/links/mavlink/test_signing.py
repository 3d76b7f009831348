import hashlib

import pytest

from steering.errors import InputError
from steering.links.mavlink.wire.dialect import mav
from steering.links.mavlink.wire.link import Link, read_key

KEY = hashlib.sha256(b"a test").digest()


@pytest.fixture
def key_file(tmp_path):
    (tmp_path / "key").write_text(KEY.hex() + "\n")
    return str(tmp_path / "key")


def test_a_signed_flight_has_the_signatures_of_the_specification(field, key_file):
    f = field(key=KEY, signing_key=key_file)
    f.airborne().fly_to((10, -20))
    frames = [bytes(packet.get_msgbuf()) for _, packet in f.up.sent]
    assert all(frame[-6:] == hashlib.sha256(KEY + frame[:-6]).digest()[:6] for frame in frames)
    stamps = [int.from_bytes(frame[-12:-6], "little") for frame in frames]
    assert stamps == sorted(set(stamps))


def test_a_restarted_bridge_is_still_believed(field, key_file):
    f = field(key=KEY, signing_key=key_file).airborne()
    f.start_bridge(earlier="flying")
    f.fly_to((10, -20))


@pytest.mark.parametrize(
    ("ours", "theirs", "note"),
    [
        (False, KEY, "it signs its messages, so give `signing_key`"),
        (True, None, "not signed with `signing_key`"),
        (True, KEY[::-1], "not signed with `signing_key`"),
    ],
    ids=["no key here", "no key there", "another key"],
)
def test_a_missing_or_wrong_key_is_named(field, key_file, ours, theirs, note):
    f = field(key=theirs, signing_key=key_file if ours else None)
    f.run(20)
    assert note in f.bridge.note
    assert not f.model.firmware.armed


def test_unsigned_wrongly_signed_and_repeated_packets_are_ignored(field, key_file):
    f = field(key=KEY, signing_key=key_file).airborne()
    beats = [packet for _, packet in f.down.sent if packet.get_type() == "HEARTBEAT"]
    f.down.write(bytes(beats[0].get_msgbuf()))  # from before it was armed
    for key in (None, KEY[::-1]):
        other = Link(f.down, key)
        other.identify(7, 1)
        other.send(mav.MAVLink_heartbeat_message(2, beats[0].autopilot, 0, 0, 3, 3))
    f.session.update(f.now)
    assert f.session.vehicle.armed
    f.fly_to((10, -20))


@pytest.mark.parametrize(
    "content",
    [
        KEY,
        KEY.hex().upper().encode(),
        f"{KEY.hex()}  -\n".encode(),  # from sha256sum
        f"{KEY.hex()}\r\n".encode("utf-8-sig"),
        f"{KEY.hex()}\r\n".encode("utf-16"),
    ],
    ids=range(5),
)
def test_key_files_as_they_are_saved(tmp_path, content):
    (tmp_path / "key").write_bytes(content)
    assert read_key(tmp_path / "key") == KEY


@pytest.mark.parametrize("content", ["", "hunter2", KEY.hex()[:32], KEY.hex()[:-1]])
def test_a_bad_key_is_refused_without_being_quoted(tmp_path, content):
    (tmp_path / "key").write_text(content)
    with pytest.raises(InputError, match=r"/key: a signing key is 64 hexadecimal digits$"):
        read_key(tmp_path / "key")
