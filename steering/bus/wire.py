"""The packets between a node and the hub: one msgpack map a ZeroMQ frame."""

import math
from functools import cache
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Raw, Struct

from steering.bus.notices import Count, Trace
from steering.bus.topics import Delivery, Topic, Topics
from steering.errors import InputError

VERSION = 1
# Limits well above real use. The protocol states the first three.
MAX_BYTES = 4 << 20  # of a body
MAX_LABEL = 128  # characters of a topic or a sender
_MAX_NAME = 64  # characters of a key
_MAX_DEPTH = 32  # of nested lists and maps, which are checked by recursion

_Label = Annotated[str, Meta(min_length=1, max_length=MAX_LABEL)]


class _Packet(Struct, tag_field="op", tag=str.lower, kw_only=True, omit_defaults=True, gc=False):
    mission: Count = 0  # its identity, which is new at each launch; 0 if the sender does not know


class Publish(_Packet, kw_only=True):
    """A message. With an `id`, counted from 1 in each session, the hub takes it exactly once."""

    version: int
    sender: _Label
    topic: _Label
    body: Raw
    session: Count = 0
    id: Count = 0
    trace: Trace | None = None
    lazy: bool = False  # its ack may wait for a quiet moment


class Interest(Struct, frozen=True):
    topic: _Label
    delivery: Delivery
    key: str | None = None


class Subscribe(_Packet, kw_only=True):
    """Asks for what follows message `after`. Sent again and again, as a sign of life."""

    version: int
    interests: Annotated[list[Interest], Meta(max_length=4096)]
    after: Count = 0
    attempt: Count = 0  # raise it to start again from `after`
    lazy: bool = False  # wait for a quiet moment
    no_echo: Count | None = None  # a session whose new messages need not be sent back


class Entry(Struct, omit_defaults=True, gc=False):
    """A message as the hub keeps it. `stamp` is when it came, in nanoseconds of its clock."""

    topic: str
    key: str
    sender: str
    stamp: int
    body: Raw
    trace: Trace | None = None


class Deliver(_Packet, kw_only=True):
    """All of interest among the messages numbered above `after` and up to `upto`."""

    attempt: int
    after: int
    upto: int
    more: bool
    messages: list[Entry]
    now: int = 0  # on the clock of the stamps


class Ack(_Packet, kw_only=True):
    """The hub has dealt with every message of the session up to `id`."""

    id: int
    refused: list[str]  # why it dropped some since the last ack


class Message(Struct, frozen=True):
    """A message as a node receives it."""

    topic: str
    key: str
    sender: str
    stamp: int
    body: Any
    trace: Trace | None = None


def _plain(value: Any) -> Any:
    """Lets a node publish NumPy's numbers and arrays as they are."""
    if not hasattr(value, "tolist"):
        raise TypeError(f"msgpack has no {type(value).__name__}")
    return value.tolist()


encode = msgspec.msgpack.Encoder(enc_hook=_plain).encode
decode_reply = msgspec.msgpack.Decoder(Deliver | Ack).decode
_requests = msgspec.msgpack.Decoder(Publish | Subscribe)


def raw(body: object) -> Raw:
    """A body as packets and the journal hold it."""
    return Raw(encode(body))


def decode_request(frame: bytes) -> Publish | Subscribe:
    """The packet in a frame from anyone."""
    packet: Publish | Subscribe = _decode(_requests, frame)
    return packet


def check_version(packet: Publish | Subscribe) -> None:
    if packet.version != VERSION:
        raise InputError(f"protocol version {packet.version}, but the hub speaks {VERSION}")


def check_body(row: Topic, body: Raw) -> tuple[str, Any]:
    """The key and the content of a message from anyone."""
    if len(body) > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES >> 20} MiB")
    content = _decode(_decoder(row.type), body)
    key = getattr(content, row.key) if row.key else ""
    if row.key and not 0 < len(key) <= _MAX_NAME:
        raise InputError(f"`{row.key}` must have 1 to {_MAX_NAME} characters")
    if row.fault and (fault := row.fault(content)):
        raise InputError(fault)
    if row.finite:
        _check_plain(content)
    return key, content


def open_entry(entry: Entry, topics: Topics) -> Message:
    body = _decoder(topics[entry.topic].type).decode(entry.body)
    return Message(entry.topic, entry.key, entry.sender, entry.stamp, body, entry.trace)


@cache
def _decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind)


def _decode(decoder: msgspec.msgpack.Decoder[Any], data: bytes | Raw) -> Any:
    try:
        return decoder.decode(data)
    except (ValueError, TypeError, OverflowError, RecursionError, msgspec.MsgspecError) as error:
        raise InputError(f"malformed: {str(error)[:200]}") from None


def _check_plain(value: Any, depth: int = 0) -> None:
    """Refuse what JSON, and so the recording, cannot hold."""
    if depth > _MAX_DEPTH:
        raise InputError(f"nested more than {_MAX_DEPTH} deep")
    if isinstance(value, dict):
        if not all(isinstance(key, str) for key in value):
            raise InputError("the keys of a map must be text")
        value = tuple(value.values())
    elif isinstance(value, Struct):
        value = msgspec.structs.astuple(value)
    for item in value:
        if isinstance(item, float):
            if not math.isfinite(item):
                raise InputError("not a finite number")
        elif isinstance(item, (dict, list, tuple, Struct)):
            _check_plain(item, depth + 1)
        elif isinstance(item, msgspec.msgpack.Ext):
            raise InputError("msgpack extension types are not allowed")
