"""The hub's memory: every message in order, in a file that outlives the hub.

Each record is a 4-byte length and a msgpack array. A message is written here before anyone is
told of it, so whatever a node has seen, or was promised, is still there after a crash.
"""

import fcntl
import os
import struct
from array import array
from collections.abc import Iterator
from pathlib import Path

import msgspec

from steering.bus.wire import MAX_BYTES, Entry, encode
from steering.errors import SteeringError

JOURNAL_FILE = ".journal"
_LENGTH = struct.Struct("<I")
_LARGEST = 2 * MAX_BYTES
_SLICE = 64 << 10  # bytes read at once: small, so that one reader's backlog delays nobody


class Record(msgspec.Struct, array_like=True, gc=False):
    """An entry, with the publisher's numbering that it used up."""

    entry: Entry
    session: int = 0
    id: int = 0


_decode = msgspec.msgpack.Decoder(Record).decode


def hold(path: Path) -> None:
    """Show, for as long as this process lives, that it belongs to the journal's mission."""
    fcntl.flock(os.open(path, os.O_RDONLY), fcntl.LOCK_SH)


def is_held(path: Path) -> bool:
    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


class JournalReader:
    """Follows a journal while it is being written."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.offset = 0

    def read(self) -> Iterator[Record]:
        """The whole records that are new since the last call, up to the first damaged one."""
        with self._path.open("rb") as file:
            file.seek(self.offset)
            while len(head := file.read(_LENGTH.size)) == _LENGTH.size:
                (size,) = _LENGTH.unpack(head)
                if size > _LARGEST or len(data := file.read(size)) < size:
                    return
                try:
                    record = _decode(data)
                except (
                    ValueError,
                    msgspec.MsgspecError,
                ):  # such as the zeros that a power cut leaves
                    return
                self.offset += _LENGTH.size + size
                yield record


class Journal:
    """Appends records, and reads them back by number. The first is number 1."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o600)
        fcntl.flock(self._file, fcntl.LOCK_SH)
        self._ends = array("Q", [0])

    def __len__(self) -> int:
        return len(self._ends) - 1

    def recover(self) -> Iterator[Record]:
        """Go through what an earlier hub wrote, and cut off a torn last record."""
        reader = JournalReader(self._path)
        for record in reader.read():
            self._ends.append(reader.offset)
            yield record
        os.ftruncate(self._file, reader.offset)

    def append(self, records: list[Record]) -> None:
        data, start = bytearray(), self._ends[-1]
        for record in records:
            packed = encode(record)
            data += _LENGTH.pack(len(packed)) + packed
            self._ends.append(start + len(data))
        try:
            while data:
                del data[: os.write(self._file, data)]
        except OSError as error:
            raise SteeringError(f"cannot write {self._path}: {error.strerror}") from None

    def read(self, after: int) -> list[Entry]:
        """Some entries that follow number `after`: at least one, if there is any."""
        ends, upto = self._ends, after
        while upto < len(self) and ends[upto] - ends[after] < _SLICE:
            upto += 1
        start = ends[after]
        data = memoryview(os.pread(self._file, ends[upto] - start, start))
        return [
            _decode(data[ends[i] - start + _LENGTH.size : ends[i + 1] - start]).entry
            for i in range(after, upto)
        ]

    def close(self) -> None:
        os.close(self._file)
