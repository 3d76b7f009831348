"""The hub's memory: every message in order, in files that outlive the hub.

Each record is a 4-byte length and a msgpack array. A message is written here before anyone is
told of it, so whatever a node has seen, or was promised, is still there after a crash. A long
mission has several segments, of which the hub serves the newest two.
"""

import fcntl
import os
import struct
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path

import msgspec

from steering.bus.wire import MAX_BYTES, Entry, encode, raw
from steering.errors import writing

JOURNAL_FILE = ".journal"
SERVED = 2  # segments: so a whole one is there even just after a new one has begun

_LENGTH = struct.Struct("<I")
_LARGEST = 4 * MAX_BYTES  # a longer record can only be a damaged length
_SLICE = 64 << 10  # bytes read at once: small, so that one reader's backlog delays nobody


class Record(msgspec.Struct, array_like=True, gc=False):
    """An entry, with the publisher's numbering that it used up."""

    entry: Entry
    session: int = 0
    id: int = 0


class Head(msgspec.Struct):
    """All that is still needed of the segments before this one."""

    stamp: int = 0
    counts: dict[str, int] = {}  # of each topic's messages
    taken: list[tuple[str, int, int]] = []  # the last id of each sender's session
    latest: list[tuple[int, Entry]] = []  # with their numbers

    @property
    def before(self) -> int:
        """How many messages came before this segment."""
        return sum(self.counts.values())


_decode = msgspec.msgpack.Decoder(Record).decode


def segments(journal: Path) -> dict[int, Path]:
    """Those that exist, by number, oldest first."""
    later = {int(p.suffix[1:]): p for p in journal.parent.glob(f"{journal.name}.[0-9]*")}
    return dict(sorted((later | ({0: journal} if journal.exists() else {})).items()))


def segment(journal: Path, number: int) -> Path:
    return journal.with_name(f"{journal.name}.{number}") if number else journal


def create_segment(journal: Path, number: int, head: Head) -> Path:
    """It appears whole or not at all. Number 0 has nothing before it, and so no head."""
    draft, first = Path(f"{journal}-draft"), Record(Entry("", "", "", 0, raw(head)))
    with writing(journal):
        draft.touch(0o600)
        draft.write_bytes(_framed(first) if number else b"")
        return draft.replace(segment(journal, number))


def hold(run: Path) -> int:
    """Show, until the descriptor is closed, that this process belongs to the folder's mission."""
    fcntl.flock(descriptor := os.open(run, os.O_RDONLY), fcntl.LOCK_SH)
    return descriptor


def is_held(run: Path) -> bool:
    """Whether any process still has a `hold` on the folder."""
    descriptor = os.open(run, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False


class JournalReader:
    """Follows a segment while it is being written. `head` is None if that cannot be read."""

    def __init__(self, path: Path) -> None:
        self.path, self.offset = path, 0
        self.head: Head | None = Head()
        if path.suffix:
            first = next(self.read(), None)
            self.head = msgspec.msgpack.decode(first.entry.body, type=Head) if first else None

    def read(self) -> Iterator[Record]:
        """The whole records that are new since the last call, up to the first damaged one."""
        with self.path.open("rb") as file:
            file.seek(self.offset)
            while len(head := file.read(_LENGTH.size)) == _LENGTH.size:
                (size,) = _LENGTH.unpack(head)
                if size > _LARGEST or len(data := file.read(size)) < size:
                    return
                try:
                    record = _decode(data)
                except (ValueError, msgspec.MsgspecError):  # as for the zeros of a power cut
                    return
                self.offset += _LENGTH.size + size
                yield record


class _Segment:
    """`ends` has the byte at which the first record begins, and then the end of each."""

    def __init__(self, path: Path, number: int) -> None:
        self.number = number
        self.file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o600)
        self.reader = JournalReader(path)
        self.head = self.reader.head or Head()
        self.before, self.ends = self.head.before, array("Q", [self.reader.offset])

    @property
    def last(self) -> int:
        return self.before + len(self.ends) - 1


class Journal:
    """Appends records, and reads them back by number. The first is number 1."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, hold(path.parent)
        found = list((segments(path) or {0: path}).items())[-SERVED:]
        self._segments = [_Segment(path, number) for number, path in found]

    def __len__(self) -> int:
        return self._segments[-1].last

    @property
    def head(self) -> Head:
        """Of the oldest segment that can still be read."""
        return self._segments[0].head

    @property
    def size(self) -> int:
        """Of the newest segment, in bytes."""
        return self._segments[-1].ends[-1]

    def recover(self) -> Iterator[Record]:
        """Go through what an earlier hub wrote, and cut off a torn last record."""
        for each in self._segments:
            for record in each.reader.read():
                each.ends.append(each.reader.offset)
                yield record
            os.ftruncate(each.file, each.reader.offset)

    def append(self, records: list[Record]) -> None:
        data, newest, start = bytearray(), self._segments[-1], self.size
        for record in records:
            data += _framed(record)
            newest.ends.append(start + len(data))
        while data:
            with writing(self._path):
                del data[: os.write(newest.file, data)]

    def begin_segment(self, head: Head) -> None:
        """The file of the oldest stays until the recorder has dealt with it."""
        number = self._segments[-1].number + 1
        with writing(self._path):  # else a power cut could leave a gap between the two
            os.fsync(self._segments[-1].file)
        self._segments.append(_Segment(create_segment(self._path, number, head), number))
        if len(self._segments) > SERVED:
            os.close(self._segments.pop(0).file)

    def read(self, after: int) -> list[Entry]:
        """Some entries that follow number `after`: at least one, if there is any."""
        own = next((each for each in self._segments if after < each.last), self._segments[-1])
        ends, first = own.ends, max(after - own.before, 0)
        last = min(bisect_left(ends, (start := ends[first]) + _SLICE), len(ends) - 1)
        data = memoryview(os.pread(own.file, ends[last] - start, start))
        return [
            _decode(data[ends[i] - start + _LENGTH.size : ends[i + 1] - start]).entry
            for i in range(first, last)
        ]

    def close(self) -> None:
        for descriptor in self._lock, *(each.file for each in self._segments):
            os.close(descriptor)


def _framed(record: Record) -> bytes:
    packed = encode(record)
    return _LENGTH.pack(len(packed)) + packed
