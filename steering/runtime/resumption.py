"""What a dead launcher left in its run folder, and how a new one takes that up."""

import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from steering.bus.address import ADDRESS_FILE, Address, live_address
from steering.bus.journal import JOURNAL_FILE, Journal, JournalReader, Record, is_held
from steering.bus.recording import RECORDING_FILE
from steering.bus.wire import Entry, Message, encode, open_entry
from steering.errors import InputError
from steering.mavlink.control import Control
from steering.runtime.messages import Setup, Status
from steering.runtime.recording import losses, read_recording
from steering.runtime.topics import TOPICS


@dataclass
class Earlier:
    """How far the mission got."""

    setup: Setup
    port: int = 0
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


def find_earlier(run: Path, say: Callable[[str], None]) -> Earlier:
    journal, recording = run / JOURNAL_FILE, run / RECORDING_FILE
    if live_address(run):
        raise InputError(f"{run}: its mission is still running")
    if (run / "summary.json").exists():
        raise InputError(f"{run}: its mission has ended, and the results are written")
    if not (journal.is_file() or recording.is_file()):
        raise InputError(f"{run}: not the folder of a launched run: it has no {RECORDING_FILE}")
    if journal.is_file() and is_held(journal):
        say("waiting for the dead launcher's nodes to leave, and its bridges to end their flights")
        while is_held(journal):
            time.sleep(0.05)
    lost = _mend(run)
    earlier = _review(run, (open_entry(r.entry, TOPICS) for r in JournalReader(journal).read()))
    earlier.losses = lost
    with suppress(OSError, ValueError, msgspec.DecodeError):
        address = msgspec.json.decode((run / ADDRESS_FILE).read_bytes(), type=Address)
        earlier.port = int(address.endpoint.rpartition(":")[2])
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
            case "readings":
                real |= not body.simulated and message.key not in earlier.setup.agents
    if not earlier:
        raise InputError(f"{run}: its mission had not begun: launch it anew, with --force")
    real |= any(sensor.external for sensor in earlier.setup.mission.sensor) or bool(
        earlier.controls
    )
    earlier.epoch = epoch if real else None
    return earlier


def _mend(run: Path) -> list[str]:
    """Keep the journal, or make it anew if the recording has more. Returns what is lost."""
    journal, recording = run / JOURNAL_FILE, run / RECORDING_FILE
    journal.touch(0o600)
    reader, recorded = JournalReader(journal), 0
    kept = sum(TOPICS[record.entry.topic].recorded for record in reader.read())
    with suppress(InputError):
        recorded = sum(1 for _ in _recorded(recording))
    if unread := journal.stat().st_size - reader.offset:
        shutil.copyfile(journal, run / f"{JOURNAL_FILE}.damaged")
    if recorded <= kept:
        return [f"the last {unread:,} bytes of the journal could not be read"] if unread else []
    os.truncate(journal, 0)
    _append(run, _recorded(recording))
    return losses(recording)


def _recorded(recording: Path) -> Iterator[Message]:
    """A recording does not say who sent what, but a simulated instrument must know its own."""
    agents: dict[str, str] = {}
    for message in read_recording(recording, *(name for name in TOPICS if TOPICS[name].recorded)):
        agents = message.body.agents if message.topic == "setup" else agents
        own = message.topic == "readings" and message.body.simulated
        yield msgspec.structs.replace(message, sender=agents.get(message.key, "") if own else "")


def _append(run: Path, messages: Iterable[Message]) -> None:
    with closing(Journal(run / JOURNAL_FILE)) as journal:
        for _ in journal.recover():
            pass
        for m in messages:
            body = msgspec.Raw(encode(m.body))
            journal.append([Record(Entry(m.topic, m.key, m.sender, m.stamp, body, m.trace))])
