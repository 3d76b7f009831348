"""The process in the middle: it checks, numbers, keeps and forwards every message.

The hub holds no queue for anyone. A subscriber is a place in the journal, so a slow one costs
nothing, and one that was away gets what it missed.
"""

import math
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import msgspec
import zmq

from steering.bus import wire
from steering.bus.journal import Head, Journal, Record
from steering.bus.keys import Gate
from steering.bus.notices import Rejection, Trimmed, UserTopic
from steering.bus.topics import USER_PREFIX, Delivery, Topics
from steering.bus.wire import Ack, Deliver, Entry, Publish, Subscribe
from steering.errors import InputError

# These limits are judgements, not measurements.
_BATCH = 200  # packets taken in before any is forwarded, so that a flood cannot stop deliveries
_PIPE = 200  # packets queued for one peer. Whatever else it is owed waits in the journal.
_QUIET = 0.012  # seconds without traffic: usually longer than a node's step within the loop
_LAZIEST = 0.1  # seconds that lazy peers wait for that at most: half the time before a resend
_RETRY = 0.02  # seconds before a subscriber with a full pipe is tried again
_FORGET = 60.0  # seconds without a subscription, after which its sender is taken to be gone
_ADOPT_TRIES, _ADOPT_AFTER = 5, 1.0  # resends, and seconds: more than a lost first packet explains
_RETURNING = 5.0  # seconds in which the subscribers of before a resumption are expected back
_MOST_UNKNOWN = 1000  # sessions that wait to be adopted, which bounds the memory
_HARD_LIMIT = 16 * wire.MAX_BYTES  # past this, libzmq drops the connection unread

# Plain integers: pyzmq's enumerations cost more to combine than a message does to send.
_NOW, _NOW_MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)


class HubSettings(msgspec.Struct, frozen=True):
    """`listener` is a bound TCP socket. The launcher keeps it, so a new hub has the same port.

    Stamps are `boot` plus the monotonic clock: Unix nanoseconds, but without the system's steps.
    """

    journal: str
    listener: int
    secret_key: str | None = None
    allowed: list[str] = []
    mission: int = 0
    segment: int = 16_000_000  # bytes, past which the journal begins a new segment
    boot: int = msgspec.field(default_factory=lambda: time.time_ns() - time.monotonic_ns())
    resumed: bool = False  # the journal is a dead launcher's, and may have lost its end
    inherited: int | None = None  # for the first hub after that: how many messages were left


@dataclass
class _Subscriber:
    interests: dict[tuple[str, str | None], Delivery]
    attempt: int
    lazy: bool
    no_echo: int | None
    told: int  # the last `upto` that it was sent
    seen: int  # how far the journal has been searched for it
    heard: float  # when it last subscribed
    due: float = 0.0  # it is not served before then, unless it is lazy and the bus is quiet
    owed: bool = True  # it waits for a packet, even an empty one

    def wants(self, entry: Entry) -> Delivery | None:
        find = self.interests.get
        return find((entry.topic, None)) or find((entry.topic, entry.key))

    def wanted_of(self, fresh: list[Record]) -> list[Entry]:
        return [r.entry for r in fresh if r.session != self.no_echo and self.wants(r.entry)]


class Hub:
    def __init__(self, settings: HubSettings, topics: Topics) -> None:
        self._topics, self._mission, self._boot = topics, settings.mission, settings.boot
        self._unknown: dict[tuple[str, int], tuple[int, int, float]] = {}  # see `_adopt`
        self._resumed = settings.resumed
        self._in_step: set[tuple[str, int]] = set()  # the sessions that this hub has taken from
        self._inherited = settings.inherited
        self._context = zmq.Context()
        self._gate = Gate(self._context, settings.allowed) if settings.secret_key else None
        self._socket = _listen(self._context, settings)
        self._subscribers: dict[bytes, _Subscriber] = {}
        self._taken: dict[tuple[str, int], int] = {}  # the last id of each session
        self._latest: dict[tuple[str, str], tuple[int, Entry]] = {}
        self._closed = False
        self._fresh: list[Record] = []  # taken in, but not yet in the journal
        self._acks: dict[bytes, tuple[float, Ack]] = {}  # not yet sent, with when each is due
        self._journal = Journal(Path(settings.journal))
        self._segment, head = settings.segment, self._journal.head
        self._checkpointed = False  # a message that allows a new segment has just come
        self._counts = Counter(head.counts)
        self._taken |= {(sender, session): last for sender, session, last in head.taken}
        self._latest |= {(e.topic, e.key): (number, e) for number, e in head.latest}
        for number, record in enumerate(self._journal.recover(), head.before + 1):
            self._note(number, record)
            self._boot += max(record.entry.stamp - self._now(), 0)  # stamps never go back
        self._checkpointed = False
        self._boot += max(head.stamp - self._now(), 0)
        self._began = time.monotonic()

    def serve(self, stop: int) -> None:
        """Run until the descriptor `stop` is readable."""
        poller = zmq.Poller()
        for source in (self._socket, stop, *([self._gate.socket] if self._gate else [])):
            poller.register(source, zmq.POLLIN)
        wait = None
        try:
            while stop not in (ready := dict(poller.poll(wait))):
                if self._gate and self._gate.socket in ready:
                    self._gate.answer()
                self._take_in()
                wait = self._hand_out(quiet=not ready and bool(wait))
        finally:
            self._context.destroy(linger=100)
            self._journal.close()

    def _now(self) -> int:
        return self._boot + time.monotonic_ns()

    def _packets(self) -> Iterator[tuple[bytes, bytes]]:
        for _ in range(_BATCH):
            try:
                peer = self._socket.recv(_NOW)
            except zmq.Again:
                return
            while (frame := self._socket.recv(copy=False)).more:
                pass  # of a message in several frames, the last is taken for the packet
            yield peer, frame.bytes

    def _send(self, peer: bytes, packet: Deliver | Ack) -> bool:
        try:
            self._socket.send(peer, _NOW_MORE)
            self._socket.send(wire.encode(packet), _NOW)
        except zmq.ZMQError as error:
            if error.errno != zmq.EAGAIN:
                self._subscribers.pop(peer, None)
            return False
        return True

    def _take_in(self) -> None:
        for peer, frame in self._packets():
            try:
                packet = wire.decode_request(frame)
                if packet.mission not in (0, self._mission):
                    refused = ["it is meant for an earlier mission"]
                    self._acks[peer] = 0.0, Ack(mission=self._mission, id=0, refused=refused)
                elif isinstance(packet, Subscribe):
                    self._subscribe(peer, packet)
                else:
                    self._publish(peer, packet)
            except InputError as error:
                self._keep(Record(self._rejection("", "unknown", error)))
                self._ack(peer).refused.append(str(error))

    def _publish(self, peer: bytes, packet: Publish) -> None:
        refused = []
        if packet.id:
            taken = self._taken.get((packet.sender, packet.session), 0)
            if packet.id > taken + 1:
                taken = self._adopt(packet, taken)
            if packet.id != taken + 1:  # a repeat, or ahead of one that was lost
                self._ack(peer).id = taken
                return
            if self._resumed:
                self._in_step.add((packet.sender, packet.session))
            ack = self._ack(peer, within=_LAZIEST if packet.lazy else 0.0)
            ack.id, refused = packet.id, ack.refused
        try:
            wire.check_version(packet)
            key, _ = wire.check_body(row := self._topics[packet.topic], packet.body)
            if self._closed and row.intake:
                raise InputError("the mission has ended")
            entry = Entry(packet.topic, key, packet.sender, self._now(), packet.body, packet.trace)
        except InputError as error:
            entry = self._rejection(packet.topic, packet.sender, error)
            refused.append(str(error))
        self._keep(Record(entry, packet.session, packet.id))
        if entry.topic.startswith(USER_PREFIX) and ("topics", entry.topic) not in self._latest:
            self._keep(Record(self._notice("topics", entry.topic, "hub", UserTopic(entry.topic))))

    def _ack(self, peer: bytes, within: float = 0.0) -> Ack:
        """The next ack for this peer, which goes out `within` so many seconds."""
        due, ack = self._acks.get(peer) or (math.inf, Ack(id=0, refused=[]))
        self._acks[peer] = min(due, time.monotonic() + within), ack
        return ack

    def _adopt(self, packet: Publish, taken: int) -> int:
        """The id to go on from, for a packet that is ahead of its turn. Usually it stays `taken`.

        Two kinds of client no longer have the messages in between: one that names no mission and
        began its session in an earlier one, and one whose last confirmed messages were lost in a
        power cut. Either keeps resending from the same id, and in the end is taken up from there.
        """
        session = packet.sender, packet.session
        from_earlier_mission = not taken and not packet.mission
        from_before_resumption = self._resumed and session not in self._in_step
        if not (from_earlier_mission or from_before_resumption):
            return taken
        if len(self._unknown) > _MOST_UNKNOWN:
            return taken
        now = time.monotonic()
        first, tries, since = self._unknown.get(session, (packet.id, 0, now))
        if packet.id < first:
            first, tries = packet.id, 0
        self._unknown[session] = first, tries + (packet.id == first), since
        return first - 1 if tries >= _ADOPT_TRIES and now > since + _ADOPT_AFTER else taken

    def _notice(self, topic: str, key: str, sender: str, body: object) -> Entry:
        return Entry(topic, key, sender, self._now(), wire.raw(body))

    def _rejection(self, topic: str, sender: str, error: InputError) -> Entry:
        return self._notice("rejections", "", sender, Rejection(topic, sender, str(error)))

    def _keep(self, record: Record) -> None:
        self._fresh.append(record)
        self._note(len(self._journal) + len(self._fresh), record)

    def _note(self, number: int, record: Record) -> None:
        """Update all that the hub knows besides the journal. Recovery takes the same path."""
        entry, row = record.entry, self._topics[record.entry.topic]
        self._counts[entry.topic] += 1
        self._checkpointed |= row.cuts
        if record.id:
            self._taken[entry.sender, record.session] = record.id
        if row.delivery == "latest":
            self._latest[entry.topic, entry.key] = number, entry
        if row.closes:
            self._closed = row.closes(wire.open_entry(entry, self._topics).body)

    def _subscribe(self, peer: bytes, packet: Subscribe) -> None:
        wire.check_version(packet)
        if peer in self._acks:  # the answer wakes the peer anyway
            self._ack(peer)
        known, now = self._subscribers.get(peer), time.monotonic()
        if known and packet.attempt <= known.attempt:
            known.heard, known.owed = now, True
            return
        seen = packet.after
        if self._inherited is not None and not known and now < self._began + _RETURNING:
            seen = min(seen, self._inherited)  # the numbers of lost messages are being used again
        elif seen > len(self._journal):
            seen = 0  # it is from an earlier mission, whose client gets this one whole
        interests = {(i.topic, i.key): i.delivery for i in packet.interests}
        self._subscribers[peer] = _Subscriber(
            interests, packet.attempt, packet.lazy, packet.no_echo, packet.after, seen, heard=now
        )

    def _hand_out(self, quiet: bool) -> int | None:
        """Journal what came in, then tell everyone. Returns how long to wait, in milliseconds."""
        before, fresh, self._fresh = len(self._journal), self._fresh, []
        self._journal.append(fresh)
        now, last = time.monotonic(), len(self._journal)
        for peer, subscriber in list(self._subscribers.items()):
            if now - subscriber.heard > _FORGET:
                del self._subscribers[peer]
                continue
            # None if it is behind, and so must be served from the journal.
            news = subscriber.wanted_of(fresh) if subscriber.seen == before else None
            if news and subscriber.lazy:
                subscriber.due = now + _LAZIEST
            if news == [] and not subscriber.owed:
                subscriber.seen = last
            elif now >= subscriber.due or (quiet and subscriber.lazy):
                upto, found = self._backlog(subscriber) if news is None else (last, news)
                self._deliver(peer, subscriber, upto, found)
        for peer, (due, ack) in list(self._acks.items()):
            if quiet or now >= due or ack.refused:
                self._send(peer, ack)
                del self._acks[peer]
        self._rotate_journal()
        dues = [s.due for s in self._subscribers.values() if s.seen < last or s.owed]
        if any(now >= due for due in dues):
            return 0
        return round(1000 * _QUIET) if dues or self._acks else None

    def _rotate_journal(self) -> None:
        if self._checkpointed and self._journal.size > self._segment:
            taken = [(*session, last) for session, last in self._taken.items()]
            latest = sorted(self._latest.values())
            self._journal.begin_segment(Head(self._now(), dict(self._counts), taken, latest))
        self._checkpointed = False

    def _deliver(self, peer: bytes, subscriber: _Subscriber, upto: int, found: list[Entry]) -> None:
        more = upto < len(self._journal)
        if found or subscriber.owed:
            packet = Deliver(
                mission=self._mission,
                attempt=subscriber.attempt,
                after=subscriber.told,
                upto=upto,
                more=more,
                messages=found,
                now=self._now(),
            )
            if not self._send(peer, packet):
                subscriber.due = time.monotonic() + _RETRY
                return
            subscriber.told, subscriber.owed = upto, more
        subscriber.seen, subscriber.due = upto, 0.0

    def _backlog(self, subscriber: _Subscriber) -> tuple[int, list[Entry]]:
        """The next stretch of the journal: where it ends, and what in it is of interest."""
        if "every" not in subscriber.interests.values():
            newer = sorted(item for item in self._latest.values() if item[0] > subscriber.seen)
            return len(self._journal), [entry for _, entry in newer if subscriber.wants(entry)]
        if subscriber.seen < (head := self._journal.head).before:
            notice = Entry("trimmed", "", "hub", head.stamp, wire.raw(Trimmed(head.counts)))
            newer = [item for item in head.latest if item[0] > subscriber.seen]
            left = [entry for number, entry in newer if not self._superseded(number, entry)]
            return head.before, [entry for entry in (notice, *left) if subscriber.wants(entry)]
        entries = self._journal.read(subscriber.seen)
        return subscriber.seen + len(entries), [
            entry
            for number, entry in enumerate(entries, subscriber.seen + 1)
            if (delivery := subscriber.wants(entry))
            and (delivery == "every" or not self._superseded(number, entry))
        ]

    def _superseded(self, number: int, entry: Entry) -> bool:
        newest = self._latest.get((entry.topic, entry.key))
        return newest is not None and newest[0] > number


def _listen(context: zmq.Context[zmq.Socket[bytes]], settings: HubSettings) -> zmq.Socket[bytes]:
    socket = context.socket(zmq.ROUTER)
    socket.router_mandatory = True  # a full pipe is an error to handle, not a silent drop
    socket.sndhwm = _PIPE
    socket.maxmsgsize = _HARD_LIMIT
    if settings.secret_key:
        socket.curve_server = True
        socket.curve_secretkey = settings.secret_key.encode()
        socket.zap_domain = b"steering"
    socket.use_fd = settings.listener
    socket.bind("tcp://127.0.0.1:*")  # only a form: the descriptor decides
    return socket
