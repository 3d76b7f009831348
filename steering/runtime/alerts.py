"""A mission's alerts: each is numbered, shown, kept on disk and handed to the user's command."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Literal, Self

import msgspec

from steering.bus.recording import sync
from steering.runtime.courier import Courier
from steering.runtime.lookout import News, Told
from steering.runtime.messages import Alert

ALERTS_FILE = ".alerts"
_NAMED = 5  # undelivered alerts that get a warning of their own; the rest are counted


class _Saved(msgspec.Struct):
    """What a launcher that resumes the mission needs, so as to neither repeat nor lose an alert."""

    format: Literal[1] = 1
    count: int = 0
    told: Told = msgspec.field(default_factory=Told)
    undelivered: list[Alert] = []


class Alerts:
    def __init__(
        self, run: Path, command: str | None, say: Callable[[str], None], resumed: bool
    ) -> None:
        self._path = run / ALERTS_FILE
        self._say = say
        saved = _load(self._path) if resumed else None
        self.remembered = saved is not None  # it knows what earlier launchers have told
        self._saved = saved or _Saved()
        self.told = self._saved.told
        self._writer = ThreadPoolExecutor(1)  # a slow disk must not hold up the clock
        self._courier = Courier(command, say) if command else None
        if self._courier:
            for alert in self._saved.undelivered:
                self._courier.post(alert)
        elif self._saved.undelivered:
            say("warning: some alerts were not delivered, and there is no --on-alert for them")
        self.save()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._courier:
            self._courier.stop()
        self._writer.shutdown()

    def add(self, news: News, time: float) -> Alert:
        """Raise an alert at this mission time, and return it to be published."""
        self._saved.count += 1
        alert = Alert(number=self._saved.count, time=time, **news._asdict())
        shown = "".join(c if c.isprintable() else "?" for c in alert.text)
        self._say(f"alert {alert.number}: {shown}")
        if self._courier:
            self._courier.post(alert)
        self.save()
        return alert

    def attend(self) -> None:
        """Keep the user's command going. It returns at once."""
        if self._courier and self._courier.attend():
            self.save()

    def finish(self) -> list[str]:
        """Deliver what still can be. Returns warnings about the rest."""
        if self._courier:
            self._courier.drain()
            self.save()
        left = self._saved.undelivered
        warnings = [f"--on-alert failed for alert {a.number}: {a.text}" for a in left[:_NAMED]]
        more = len(left[_NAMED:]) + (self._courier.dropped if self._courier else 0)
        if more:
            warnings.append(f"--on-alert failed for {more:,} more alerts")
        return warnings

    def save(self) -> None:
        if self._courier:
            self._saved.undelivered = self._courier.undelivered
        self._writer.submit(_write, self._path, msgspec.json.encode(self._saved))


def _load(path: Path) -> _Saved | None:
    with suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode(path.read_bytes(), type=_Saved)
    return None


def _write(path: Path, content: bytes) -> None:
    """A full disk must not stop the alerts. At worst, a resumed mission then repeats some."""
    draft = path.with_name(f"{path.name}-draft")
    with suppress(OSError):
        draft.write_bytes(content)
        sync(draft)
        draft.replace(path)
