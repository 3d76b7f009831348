"""`run.mcap`: the recorded topics as JSON with schemas.

Of a long mission it is the newest part, and `run.0001.mcap` the first. Each opens by itself.
"""

import os
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
from mcap import records
from mcap.writer import Writer

from steering.bus import schemas
from steering.bus.journal import JOURNAL_FILE, SERVED, JournalReader, segment, segments
from steering.bus.notices import Trace
from steering.bus.salvage import Gap, salvage
from steering.bus.topics import Topics
from steering.bus.wire import Entry, Message, open_entry
from steering.errors import InputError, writing

FORMAT = 1
RECORDING_FILE = "run.mcap"


def sync(path: Path) -> None:
    """Have a file, or the names in a folder, written to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def parts(recording: Path) -> dict[int, Path]:
    """The earlier parts that are still there, by number, oldest first."""
    named = recording.parent.glob(f"{recording.stem}.[0-9][0-9][0-9][0-9]*.mcap")
    return dict(sorted((int(n), p) for p in named if (n := p.stem.split(".")[-1]).isdecimal()))


class Recorder:
    """Copies each segment of a run's journal into a part, from its start.

    It needs no state of its own: after a restart it writes the newest part again.
    """

    def __init__(
        self, run: Path, topics: Topics, derive: Callable[[Message], dict[str, Any]], most: float
    ) -> None:
        """`derive` gives further messages for viewers, by topic, to be recorded with each.

        Past `most` bytes in all, the oldest parts are deleted.
        """
        self._topics, self._derive, self._most = topics, derive, most
        self._journal, self._path = run / JOURNAL_FILE, run / RECORDING_FILE
        found = segments(self._journal) or {0: self._journal}
        with writing(self._path):
            self._begin(min(max(parts(self._path), default=min(found)), max(found)))
        self.catch_up()

    def catch_up(self) -> None:
        """Write what is new, and hand it to the system, so that it survives SIGKILL."""
        with writing(self._path):
            while segment(self._journal, self._number + 1).exists():
                self._end_part()
                self._path.replace(self._part)
                self._begin(self._number + 1)
                self._make_room()
            self._copy()

    def sync(self) -> None:
        """Make the journal, and then the recording, survive a power cut."""
        with writing(self._path):
            for path in self._reader.path, self._path:
                sync(path)

    def finish(self) -> None:
        self.catch_up()
        with writing(self._path):
            self._end_part()

    @property
    def _part(self) -> Path:
        return self._path.with_suffix(f".{self._number + 1:04}.mcap")

    def _begin(self, number: int) -> None:
        self._number, self._reader = number, JournalReader(segment(self._journal, number))
        self._channels: dict[str, int] = {}
        draft = self._path.with_name(f".{RECORDING_FILE}")  # the old one stays meanwhile
        self._file = draft.open("wb")
        try:
            self._writer = Writer(self._file)
            self._writer.start(library="steering")
            self._writer.add_metadata("steering", {"format": str(FORMAT)})
            for _, entry in self._reader.head.latest if self._reader.head else ():
                self._record(entry)
            self._copy()
            draft.replace(self._path)
        finally:
            draft.unlink(missing_ok=True)
        self._part.unlink(missing_ok=True)

    def _copy(self) -> None:
        for record in self._reader.read():
            self._record(record.entry)
        self._writer.flush()

    def _end_part(self) -> None:
        self._copy()
        self._writer.finish()
        self._file.close()
        self.sync()

    def _make_room(self) -> None:
        for number, path in segments(self._journal).items():
            if number <= self._number - SERVED:
                path.unlink()
        sizes = {path: path.stat().st_size for path in parts(self._path).values()}
        total = sum(sizes.values()) + max(sizes.values())  # the newest will be as large
        for path, size in sizes.items():
            if total > self._most:
                path.unlink()
                total -= size
        sync(self._path.parent)

    def _record(self, entry: Entry) -> None:
        if not self._topics[entry.topic].recorded:
            return
        body = (message := open_entry(entry, self._topics)).body
        if message.trace and isinstance(body, msgspec.Struct):
            body = {**msgspec.structs.asdict(body), "trace": message.trace}
        self._write(message.topic, "steering", type(message.body), body, message.stamp)
        for topic, derived in self._derive(message).items():
            self._write(topic, "foxglove", type(derived), derived, message.stamp)

    def _write(self, topic: str, package: str, kind: type, body: Any, stamp: int) -> None:
        if topic not in self._channels:
            more = {"trace": Trace} if package == "steering" and self._topics[topic].traced else {}
            schema = msgspec.json.encode(schemas.schema_of(kind, **more))
            number = self._writer.register_schema(
                f"{package}.{kind.__name__}", "jsonschema", schema
            )
            self._channels[topic] = self._writer.register_channel(topic, "json", number)
        self._writer.add_message(self._channels[topic], stamp, msgspec.json.encode(body), stamp)


class _Traced(msgspec.Struct):
    trace: Trace | None = None


def read_messages(
    path: Path, table: Topics, *topics: str, gaps: list[Gap] | None = None
) -> Iterator[Message]:
    """All that can be read of these topics, in the hub's order. What cannot is added to `gaps`."""
    names: dict[int, str | None] = {}
    version, damaged, stamp = None, False, 0
    for record in salvage(path):
        if isinstance(record, Gap):
            damaged = True
            (gaps if gaps is not None else []).append(record._replace(after=stamp))
        elif isinstance(record, records.Metadata) and record.name == "steering":
            version = record.metadata.get("format")
            if version != str(FORMAT):
                raise InputError(f"{path}: format {version}, but this version reads {FORMAT}")
        elif isinstance(record, records.Channel):
            names[record.id] = record.topic
        elif isinstance(record, records.Message) and (version or damaged):
            stamp = record.log_time
            if record.channel_id not in names:  # it was announced in a part that is lost
                names[record.channel_id] = _topic_of(record.data, table, names.values())
            if (topic := names[record.channel_id]) in topics:
                yield _decode(path, table, topic, record)
    if version is None and not (damaged and "setup" in names.values()):
        raise InputError(f"{path}: not the recording of a mission")


def _topic_of(data: bytes, table: Topics, taken: Container[str | None]) -> str | None:
    """The first topic without a channel whose type has these very fields."""
    with suppress(msgspec.DecodeError, UnicodeError):
        keys = set(msgspec.json.decode(data, type=dict)) - {"trace"}
        for name, row in table.items():
            fields = msgspec.structs.fields(row.type)
            needed, known = {f.name for f in fields if f.required}, {f.name for f in fields}
            if row.recorded and name not in taken and needed <= keys <= known:
                return name
    return None


def _decode(path: Path, table: Topics, topic: str, record: records.Message) -> Message:
    try:
        body = msgspec.json.decode(record.data, type=table[topic].type)
        traced = table[topic].traced
        trace = msgspec.json.decode(record.data, type=_Traced).trace if traced else None
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{path}: a message on {topic} is malformed: {error}") from None
    key = table[topic].key
    return Message(topic, getattr(body, key) if key else "", "", record.log_time, body, trace)
