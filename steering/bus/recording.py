"""`run.mcap`: the recorded topics as JSON with schemas."""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec
from mcap import records
from mcap.exceptions import EndOfFile, McapError
from mcap.stream_reader import StreamReader
from mcap.writer import Writer
from zstandard import ZstdError

from steering.bus import schemas
from steering.bus.journal import JournalReader
from steering.bus.notices import Trace
from steering.bus.topics import Topics
from steering.bus.wire import Message, open_entry
from steering.errors import InputError, SteeringError

FORMAT = 1
RECORDING_FILE = "run.mcap"
JOURNAL_FILE = ".journal"

_RECORD_LIMIT = 64 << 20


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

    def finish(self) -> None:
        self.catch_up()
        with self._writing():
            self._writer.finish()
            self._file.close()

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
            schema = msgspec.json.encode(schemas.viewer_schema(kind))
            number = self._writer.register_schema(
                f"{package}.{kind.__name__}", "jsonschema", schema
            )
            self._channels[topic] = self._writer.register_channel(topic, "json", number)
        self._writer.add_message(self._channels[topic], stamp, msgspec.json.encode(body), stamp)


class _Traced(msgspec.Struct):
    trace: Trace | None = None


def read_messages(path: Path, table: Topics, *topics: str) -> Iterator[Message]:
    """The messages of these topics, in the hub's order. A file that was cut off just ends."""
    names: dict[int, str] = {}
    version = None
    for record in _records(path):
        if isinstance(record, records.Metadata) and record.name == "steering":
            version = record.metadata.get("format")
            if version != str(FORMAT):
                raise InputError(f"{path}: format {version}, but this version reads {FORMAT}")
        elif isinstance(record, records.Channel) and version and record.topic in topics:
            names[record.id] = record.topic
        elif isinstance(record, records.Message) and record.channel_id in names:
            yield _decode(path, table, names[record.channel_id], record)
    if version is None:
        raise InputError(f"{path}: not the recording of a mission")


def _records(path: Path) -> Iterator[records.McapRecord]:
    try:
        with path.open("rb") as file:
            reader = StreamReader(file, validate_crcs=True, record_size_limit=_RECORD_LIMIT)
            try:
                yield from reader.records
            except (EndOfFile, struct.error, McapError, ZstdError, ValueError) as error:
                if file.read(1):  # otherwise it is the torn end that a crash leaves
                    raise InputError(f"{path}: not MCAP, or damaged: {error}") from None
            except (MemoryError, OverflowError):
                raise InputError(f"{path}: damaged: a record claims an absurd size") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _decode(path: Path, table: Topics, topic: str, record: records.Message) -> Message:
    try:
        body = msgspec.json.decode(record.data, type=table[topic].type)
        traced = table[topic].traced
        trace = msgspec.json.decode(record.data, type=_Traced).trace if traced else None
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{path}: a message on {topic} is malformed: {error}") from None
    key = table[topic].key
    return Message(topic, getattr(body, key) if key else "", "", record.log_time, body, trace)
