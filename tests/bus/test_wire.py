import json
from contextlib import suppress

import msgpack
import msgspec
from hypothesis import given
from hypothesis import strategies as st

from steering.bus import wire
from steering.errors import InputError
from steering.records import Reading
from steering.runtime.topics import TOPICS

finite = st.floats(allow_nan=False, allow_infinity=False)
readings = st.builds(
    Reading, st.text(min_size=1, max_size=64), st.integers(0, 2**63 - 1), *[finite] * 4
)
scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text()
anything = st.recursive(
    scalars | st.binary() | st.just(msgpack.ExtType(5, b"x")),
    lambda inner: st.lists(inner) | st.dictionaries(scalars, inner),
    max_leaves=10,
)
topics = st.sampled_from([*TOPICS, "user/note"])


def packet(body, topic="readings"):
    fields = {"op": "publish", "version": 1, "sender": "s", "topic": topic, "body": body}
    return msgpack.packb(fields)


def check(frame):
    """The content of a frame, which must then be fit for the recording."""
    request = wire.decode_request(frame)
    _, content = wire.check_body(TOPICS[request.topic], request.body)
    assert isinstance(json.loads(msgspec.json.encode(content)), dict)
    return content


@given(readings)
def test_a_reading_from_another_msgpack_library_arrives_unchanged(reading):
    assert check(packet(msgspec.structs.asdict(reading) | {"added later": 1})) == reading


@given(st.binary())
def test_any_bytes_are_refused_with_a_message(frame):
    with suppress(InputError):
        check(frame)


@given(anything, topics)
def test_any_body_is_refused_or_can_be_recorded(body, topic):
    with suppress(InputError):
        check(packet(body, topic))
    with suppress(InputError):
        check(packet({"field": body}, "user/note"))


@given(readings, st.sampled_from(Reading.__struct_fields__), anything)
def test_a_reading_with_any_field_is_refused_or_well_typed(reading, field, value):
    with suppress(InputError):
        content = check(packet(msgspec.structs.asdict(reading) | {field: value}))
        assert msgspec.json.decode(msgspec.json.encode(content), type=Reading) == content


@given(readings, st.data())
def test_a_damaged_packet_is_refused_or_well_typed(reading, data):
    frame = bytearray(packet(msgspec.structs.asdict(reading)))
    frame[data.draw(st.integers(0, len(frame) - 1))] = data.draw(st.integers(0, 255))
    with suppress(InputError):
        assert isinstance(check(bytes(frame)), Reading)
