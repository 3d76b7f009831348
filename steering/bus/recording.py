"""`run.mcap`: the recorded topics as JSON with schemas."""

import os
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec
from mcap import records
from mcap.writer import Writer

from steering.bus import schemas
from steering.bus.journal import JOURNAL_FILE, JournalReader
from steering.bus.notices import Trace
from steering.bus.salvage import Gap, salvage
from steering.bus.topics import Topics
from steering.bus.wire import Message, open_entry
from steering.errors import InputError, SteeringError

FORMAT = 1
RECORDING_FILE = "run.mcap"


def sync(path: Path) -> None:
    """Have a file, or the names in a folder, written to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Recorder:
    """Copies a run's journal into its recording, from the start. So it can always begin again."""

    def __init__(
        self, run: Path, topics: Topics, derive: Callable[[Message], dict[str, Any]]
    ) -> None:
        """`derive` gives further messages for viewers, by topic, to be recorded with each."""
        self._topics, self._derive = topics, derive
        self._journal = JournalReader(run / JOURNAL_FILE)
        self._path = run / RECORDING_FILE
        self._channels: dict[str, int] = {}
        draft = run / f".{RECORDING_FILE}"  # an earlier recording stays until this one is as long
        with self._writing():
            self._file = draft.open("wb")
            try:
                self._writer = Writer(self._file)
                self._writer.start(library="steering")
                self._writer.add_metadata("steering", {"format": str(FORMAT)})
                self.catch_up()
                draft.replace(self._path)
            finally:
                draft.unlink(missing_ok=True)

    def catch_up(self) -> None:
        """Write what is new, far enough to survive SIGKILL."""
        with self._writing():
            for record in self._journal.read():
                if self._topics[record.entry.topic].recorded:
                    self._record(open_entry(record.entry, self._topics))
            self._writer.flush()

    def sync(self) -> None:
        """Make the journal, and then the recording, survive a power cut."""
        with self._writing():
            for path in self._path.with_name(JOURNAL_FILE), self._path:
                sync(path)

    def finish(self) -> None:
        self.catch_up()
        with self._writing():
            self._writer.finish()
            self._file.close()
        self.sync()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise SteeringError(f"cannot write {self._path}: {error.strerror}") from None

    def _record(self, message: Message) -> None:
        body = message.body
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
