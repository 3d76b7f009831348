"""What a dead launcher left in its run folder, and how a new one takes that up."""

import shutil
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from steering.bus.address import Address, last_address, live_address
from steering.bus.journal import (
    JOURNAL_FILE,
    SERVED,
    Head,
    Journal,
    JournalReader,
    Record,
    create_segment,
    is_held,
    segments,
)
from steering.bus.recording import RECORDING_FILE, parts
from steering.bus.wire import Entry, Message, open_entry, raw
from steering.errors import InputError, writing
from steering.links.mavlink.control import Control
from steering.runtime.messages import Setup, Status
from steering.runtime.recording import losses, read_recording
from steering.runtime.topics import TOPICS


@dataclass
class Earlier:
    """How far the mission got."""

    setup: Setup
    address: Address | None = None
    kept: int = 0  # how many messages its journal has numbered
    tick: int = -1
    epoch: float | None = None  # with real instruments, whose time has gone on meanwhile
    stamp: int = 0  # the newest
    controls: dict[str, Control] = field(default_factory=dict)
    losses: list[str] = field(default_factory=list)

    def reopen(self, run: Path, setup: Setup) -> None:
        """Put into the journal what the new nodes must find there: above all, not to arm."""
        bodies: list[tuple[str, str, Any]] = [
            ("setup", "", setup),
            ("status", "", Status("starting")),
        ]
        bodies += [
            ("control", name, msgspec.structs.replace(control, state="waiting"))
            for name, control in self.controls.items()
            if control.state != "released"
        ]
        _append(
            run, (Message(topic, key, "launcher", self.stamp, body) for topic, key, body in bodies)
        )
        for result in "summary.json", "report.html":  # of a failure, and soon out of date
            (run / result).unlink(missing_ok=True)


def find_earlier(run: Path, say: Callable[[str], None]) -> Earlier:
    journal, recording = run / JOURNAL_FILE, run / RECORDING_FILE
    if live_address(run):
        raise InputError(f"{run}: its mission is still running")
    if (run / "summary.json").exists() and not segments(journal):
        raise InputError(f"{run}: its mission has ended, and the results are written")
    if not (segments(journal) or recording.is_file()):
        raise InputError(f"{run}: not the folder of a launched run: it has no {RECORDING_FILE}")
    if is_held(run):
        say("waiting for the dead launcher's nodes to leave, and its bridges to end their flights")
        while is_held(run):
            time.sleep(0.05)
    with writing(journal):
        lost = _mend(run)
    earlier = _review(run, (open_entry(entry, TOPICS) for entry in _kept(journal)))
    earlier.losses = lost
    earlier.address = last_address(run)
    with closing(Journal(journal)) as mended:
        deque(mended.recover(), 0)
        earlier.kept = len(mended)
    return earlier


def _review(run: Path, messages: Iterable[Message]) -> Earlier:
    earlier, epoch, real = None, None, False
    for message in messages:
        if message.topic == "setup":
            earlier = earlier or Earlier(message.body)
            earlier.setup = message.body
        if not earlier:
            continue
        earlier.stamp, body = message.stamp, message.body
        match message.topic:
            case "clock":
                earlier.tick = body.number
            case "status":
                epoch = body.epoch or epoch
            case "control":
                earlier.controls[body.drone] = body
            case "readings" | "wind":
                real |= not body.simulated
    if not earlier:
        raise InputError(f"{run}: its mission had not begun: launch it anew, with --force")
    mission = earlier.setup.mission
    real |= any(s.external for s in mission.sensor) or any(a.external for a in mission.anemometer)
    if real or earlier.controls:
        earlier.epoch = epoch
    return earlier


def _kept(journal: Path) -> Iterator[Entry]:
    readers = [JournalReader(path) for path in list(segments(journal).values())[-SERVED:]]
    yield from (entry for _, entry in (readers[0].head or Head()).latest)
    yield from (record.entry for reader in readers for record in reader.read())


def _mend(run: Path) -> list[str]:
    """Add to the journal what only the recording has. Returns what is lost."""
    journal, recording, unread = run / JOURNAL_FILE, run / RECORDING_FILE, 0
    for path in list(segments(journal).values())[-1:]:
        reader = JournalReader(path)
        deque(reader.read(), 0)
        if unread := path.stat().st_size - reader.offset:
            shutil.copyfile(path, run / f"{JOURNAL_FILE}.damaged")
        if not reader.head:
            path.unlink()
    newest = max((entry.stamp for entry in _kept(journal)), default=0) if segments(journal) else 0
    more = []
    with suppress(InputError):
        more = [m for m in read_recording(recording, *TOPICS, newest=SERVED) if m.stamp > newest]
    if not segments(journal):
        # The recorder writes part n + 1 anew from segment n: another number would destroy a part.
        create_segment(journal, max(parts(recording), default=1) - 1, _head_before(more))
    _append(run, more)
    if more:
        return losses(recording, newest=SERVED)
    return [f"the last {unread:,} bytes of the journal could not be read"] if unread else []


def _head_before(messages: list[Message]) -> Head:
    """A later part begins with the last estimate before it, which has counted the readings."""
    first = next((m for m in messages if m.topic == "estimates"), None)
    return (
        Head(first.stamp, {"readings": first.trace.readings}) if first and first.trace else Head()
    )


def _append(run: Path, messages: Iterable[Message]) -> None:
    with closing(Journal(run / JOURNAL_FILE)) as journal:
        deque(journal.recover(), 0)
        for m in messages:
            journal.append([Record(Entry(m.topic, m.key, m.sender, m.stamp, raw(m.body), m.trace))])
