"""A connection to the hub that loses nothing, repeats nothing and keeps the order.

Going out, messages are numbered and kept until the hub has them. Coming in, each packet says
where the last one ended, so a gap shows and is asked for again.
"""

import itertools
import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, Self

import zmq

from steering.bus import wire
from steering.bus.address import Address
from steering.bus.notices import Trace
from steering.bus.topics import Delivery, Topics
from steering.bus.wire import Ack, Deliver, Entry, Interest, Message
from steering.errors import InputError, SteeringError

# These limits are judgements, not measurements.
_WINDOW = 400  # messages on their way at once: well within the 1,000 that ZeroMQ queues
_BACKLOG = 100_000  # messages kept for an absent hub before `publish` waits, which bounds memory
_RESEND = 0.2  # seconds without an ack before they are sent again: far above a round trip
_KEEPALIVE = 0.5  # seconds without a delivery, after which the subscription is sent again
_RENEW = 10.0  # seconds after which it is sent in any case: well before the hub forgets it
_DRIFT = 1e-4  # by how much the rates of two hosts' clocks may differ
_NOW, _READABLE = int(zmq.NOBLOCK), int(zmq.POLLIN)


class Connection:
    """Publishes and subscribes. Nothing happens between calls: there is no thread."""

    def __init__(self, address: Address, topics: Topics, name: str, patience: float = 60.0) -> None:
        self._topics = topics
        self.name = name
        self.address = address
        self.patience = patience  # seconds of silence after which waiting for the hub fails
        self.caught_up = False  # all that the hub had when it last wrote has arrived
        self.heard = time.monotonic()  # when the hub last wrote
        self.refused: deque[str] = deque(maxlen=100)  # why the hub dropped our messages
        self.missions_passed = 0  # how often it has found another mission at this address
        self.lazy_acks = False  # the hub may confirm at a quiet moment, rather than at once
        self.echo = True  # if False, the hub need not send back what this connection publishes
        self._socket = _connect(address)
        self._interests: dict[tuple[str, str | None], Delivery] = {}
        self._lazy = False
        self._attempt = 0
        self._join(address.mission)

    def _join(self, mission: int) -> None:
        self._mission, self._session = mission, int.from_bytes(os.urandom(6))
        self._outbox: deque[bytes] = deque()
        self._inbox: list[Entry] = []
        self._acked = self._in_flight = self._cursor = 0
        self._resend_at, self._keepalive_at, self._renew_at = math.inf, 0.0, 0.0
        self._offset: int | None = None  # the hub's clock minus our monotonic one, in ns

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    @property
    def unconfirmed(self) -> int:
        """How many published messages the hub has yet to confirm."""
        return len(self._outbox)

    def time_ns(self) -> int:
        """The time on the clock of the hub's stamps, which no change of a system's clock moves."""
        return time.time_ns() if self._offset is None else time.monotonic_ns() + self._offset

    def subscribe(
        self, *topics: str, key: str | None = None, history: bool = False, lazy: bool = False
    ) -> None:
        """Receive these topics, or one `key` of them, from where this connection has got to.

        That is the mission's start until the first `receive`. `history` turns a "latest" topic
        into an "every" one. `lazy` lets the hub hold all topics back, for up to 0.1 s, while the
        loop is busy.
        """
        for topic in topics:
            delivery = self._topics[topic].delivery
            self._interests[topic, key] = "every" if history else delivery
        self._lazy |= lazy
        self._resubscribe()

    def publish(self, topic: str, body: Any, trace: Trace | None = None) -> None:
        """Send a message, now or as soon as the hub can take it."""
        number = self._acked + len(self._outbox) + 1
        self._outbox.append(self._pack(topic, body, number, trace))
        if self._in_flight >= _WINDOW:
            self._read()
        self._write()
        while len(self._outbox) > _BACKLOG:
            self._exchange(_RESEND)

    def announce(self, topic: str, body: Any) -> None:
        """Send a message once. It may be lost."""
        self._send(self._pack(topic, body, 0, None))

    def receive(self, timeout: float, also: Iterable[int] = ()) -> list[Message]:
        """What has come, waiting up to `timeout` seconds or until one of `also` is readable."""
        deadline = time.monotonic() + timeout
        while not self._exchange(deadline - time.monotonic(), also):
            if self._inbox or time.monotonic() >= deadline:
                break
        entries, self._inbox = self._inbox, []
        return [wire.open_entry(entry, self._topics) for entry in self._without_superseded(entries)]

    def sync(self) -> None:
        """Wait until the hub has all that was published, and has sent all that it had."""
        self._await_acks()
        self._resubscribe()
        self._until(lambda: self.caught_up)

    def fetch(self, *topics: str, key: str | None = None, history: bool = False) -> list[Message]:
        """What a new subscriber would be given at once. It does not affect `receive`."""
        with Connection(self.address, self._topics, self.name, self.patience) as other:
            other.subscribe(*topics, key=key, history=history)
            other.sync()
            self._mission = self._mission or other._mission
            self._offset = other._offset if self._offset is None else self._offset
            return other.receive(0)

    def _await_acks(self) -> None:
        self._keepalive_at = 0.0  # a subscription also brings an ack that the hub is holding back
        self._until(lambda: not self._outbox)

    def _until(self, done: Callable[[], bool]) -> None:
        start = time.monotonic()
        while not done():
            if time.monotonic() - max(start, self.heard) > self.patience:
                raise SteeringError(
                    f"no answer from {self.address.endpoint}: "
                    "the mission has ended, or its hub needs a key that it lists"
                )
            self._exchange(0.1)

    def _exchange(self, wait: float, also: Iterable[int] = ()) -> bool:
        """Send what is due, wait for a packet, and read. Says whether one of `also` is ready."""
        now = time.monotonic()
        if now >= self._resend_at:
            self._read()  # the confirmation may have come while the caller was busy
        if now >= self._resend_at:
            self._in_flight = 0
        self._write()
        self._keep_alive()
        wait = min(0 if self._inbox else wait, self._keepalive_at - now, self._resend_at - now)
        sources: list[Any] = [(source, _READABLE) for source in (self._socket, *also)]
        ready = dict(zmq.zmq_poll(sources, max(0, math.ceil(1000 * wait))))
        if ready.pop(self._socket, None):
            self._read()
        return bool(ready)

    def _pack(self, topic: str, body: Any, number: int, trace: Trace | None) -> bytes:
        try:
            packed = wire.raw(body)
        except (TypeError, ValueError, OverflowError, RecursionError) as error:
            raise InputError(f"a message on {topic} cannot be encoded: {error}") from None
        if len(packed) > wire.MAX_BYTES:
            raise InputError(f"a message on {topic} is larger than {wire.MAX_BYTES >> 20} MiB")
        if not 0 < len(topic) <= wire.MAX_LABEL:
            raise InputError(f"a topic's name has 1 to {wire.MAX_LABEL} characters")
        packet = wire.Publish(
            version=wire.VERSION,
            mission=self._mission,
            sender=self.name,
            session=self._session,
            id=number,
            topic=topic,
            body=packed,
            trace=trace,
            lazy=self.lazy_acks and 0 < number - self._acked < _WINDOW / 2,
        )
        return wire.encode(packet)

    def _send(self, frame: bytes) -> None:
        try:  # noqa: SIM105 (this is the latency path)
            self._socket.send(frame, _NOW)
        except zmq.Again:
            pass  # the same as lost on the way: it will be sent again

    def _write(self) -> None:
        if self._outbox and not self._in_flight:
            self._resend_at = time.monotonic() + _RESEND
        for frame in itertools.islice(self._outbox, self._in_flight, _WINDOW):
            self._send(frame)
            self._in_flight += 1

    def _keep_alive(self, early: float = 0.0) -> None:
        """Send the subscription if that is due, or will be within `early` seconds."""
        if (now := time.monotonic()) + early < self._keepalive_at:
            return
        packet = wire.Subscribe(
            version=wire.VERSION,
            mission=self._mission,
            interests=[Interest(topic, how, key) for (topic, key), how in self._interests.items()],
            after=self._cursor,
            attempt=self._attempt,
            lazy=self._lazy,
            no_echo=None if self.echo else self._session,
        )
        self._send(wire.encode(packet))
        self._keepalive_at = now + (_KEEPALIVE if self.caught_up else _RESEND)
        self._renew_at = now + _RENEW

    def _resubscribe(self) -> None:
        self._attempt += 1
        self._keepalive_at = 0.0
        self.caught_up = False

    def _read(self) -> None:
        for _ in range(_WINDOW):
            try:
                packet = wire.decode_reply(self._socket.recv(_NOW))
            except zmq.Again:
                return
            silence, self.heard = time.monotonic() - self.heard, time.monotonic()
            if self._mission and packet.mission not in (0, self._mission):
                self._change_mission(packet.mission)
                continue
            self._mission = self._mission or packet.mission
            if isinstance(packet, Deliver) and packet.now:
                # Delay makes the offset look smaller, so keep the largest, less a possible drift.
                offset = packet.now - time.monotonic_ns()
                self._offset = max(offset, (self._offset or offset) - round(_DRIFT * 1e9 * silence))
            if isinstance(packet, Ack):
                self._confirm(packet)
            elif packet.attempt == self._attempt:
                self._accept(packet)

    def _change_mission(self, mission: int) -> None:
        """What was not confirmed is of no use to the new mission, whose clock is another."""
        self.refused.append(
            f"another mission has begun, and {len(self._outbox)} messages were lost"
        )
        self.missions_passed += 1
        self._join(mission)
        self._resubscribe()

    def _confirm(self, ack: Ack) -> None:
        self.refused.extend(ack.refused)
        if (confirmed := ack.id - self._acked) > 0:
            for _ in range(confirmed):
                self._outbox.popleft()
            self._acked = ack.id
            self._in_flight = max(0, self._in_flight - confirmed)
            self._resend_at = self.heard + _RESEND if self._outbox else math.inf

    def _accept(self, packet: Deliver) -> None:
        if packet.after == self._cursor:
            self._inbox += packet.messages
            self._cursor, self.caught_up = packet.upto, not packet.more
            if self.caught_up:  # the line works, so there is no need to ask
                self._keepalive_at = min(self.heard + _KEEPALIVE, self._renew_at)
        elif packet.upto > self._cursor:
            self._resubscribe()

    def _without_superseded(self, entries: list[Entry]) -> list[Entry]:
        if len(entries) < 2:
            return entries
        newest, find = {(entry.topic, entry.key): entry for entry in entries}, self._interests.get
        return [
            entry
            for entry in entries
            if newest[entry.topic, entry.key] is entry
            or (find((entry.topic, None)) or find((entry.topic, entry.key))) == "every"
        ]


def _connect(address: Address) -> zmq.Socket[bytes]:
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
    socket.linger = 0
    socket.reconnect_ivl = 20
    socket.reconnect_ivl_max = 500
    if address.server_key and address.public_key and address.secret_key:
        socket.curve_serverkey = address.server_key.encode()
        socket.curve_publickey = address.public_key.encode()
        socket.curve_secretkey = address.secret_key.encode()
    try:
        socket.connect(address.endpoint)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(f"{address.endpoint}: {error.strerror}") from None
    return socket
