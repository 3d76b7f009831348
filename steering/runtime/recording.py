"""A mission's recording: its topics, and each drone's position as viewers draw it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from steering.bus import schemas
from steering.bus.recording import Recorder, parts, read_messages
from steering.bus.salvage import Gap
from steering.bus.wire import Message
from steering.runtime.topics import TOPICS
from steering.site.frame import Frame

_NAMED = 5  # gaps that get a warning of their own; the rest are counted


def open_recorder(run: Path, megabytes: float) -> Recorder:
    return Recorder(run, TOPICS, _Positions().derive, 1e6 * megabytes)


def read_recording(path: Path, *topics: str, newest: int = 0) -> Iterator[Message]:
    """The messages of all its parts, or of so many `newest`.

    Each part begins by repeating the "latest" topics, and those repeats are left out.
    """
    last = 0
    for part in _files(path)[-newest:]:
        earlier = last
        for message in read_messages(part, TOPICS, *topics):
            if (last := max(last, message.stamp)) > earlier or not earlier:
                yield message


def bodies_by_topic(messages: Iterable[Message]) -> defaultdict[str, list[Any]]:
    bodies = defaultdict(list)
    for message in messages:
        bodies[message.topic].append(message.body)
    return bodies


def _files(path: Path) -> list[Path]:
    earlier = list(parts(path).values())
    return earlier + [path] * (path.exists() or not earlier)


def losses(path: Path, newest: int = 0) -> list[str]:
    """What cannot be read of a recording, in words."""
    return [words for part in _files(path)[-newest:] for words in _damage(part)]


def _damage(path: Path) -> list[str]:
    gaps: list[Gap] = []
    ticks = [(m.stamp, m.body.time) for m in read_messages(path, TOPICS, "clock", gaps=gaps)]
    found = []
    for gap in gaps[:_NAMED]:
        before = max((time for stamp, time in ticks if stamp <= gap.after), default=None)
        after = min((time for stamp, time in ticks if stamp > gap.after), default=None)
        start = "the start" if before is None else f"{before:g} s"
        end = "the end" if after is None else f"{after:g} s"
        found.append(
            f"{path.name} is damaged: {gap.size:,} bytes cannot be read, and what they held "
            f"between {start} and {end} is lost"
        )
    return found + [f"and {len(gaps) - _NAMED} more parts of it"] * (len(gaps) > _NAMED)


class _Positions:
    def __init__(self) -> None:
        self._altitudes: dict[str, float] = {}
        self._frame: Frame | None = None

    def derive(self, message: Message) -> dict[str, Any]:
        if message.topic == "setup":
            mission = message.body.mission
            self._altitudes = {drone.name: drone.altitude for drone in mission.drone}
            if center := mission.site.center:
                self._frame = Frame(center.lat, center.lon)
        if message.topic != "readings" or message.key not in self._altitudes:
            return {}
        drone, x, y = message.key, message.body.x, message.body.y
        when, z = schemas.Time(*divmod(message.stamp, 10**9)), message.body.z
        z = self._altitudes[drone] if z is None else z
        pose = schemas.Pose(schemas.Vector3(x, y, z), schemas.Quaternion())
        bodies: dict[str, Any] = {"pose": schemas.PoseInFrame(when, "site", pose)}
        if self._frame:
            lat, lon = self._frame.to_geographic(x, y)
            bodies["fix"] = schemas.LocationFix(when, drone, float(lat), float(lon), z)
        return {f"drones/{drone}/{name}": body for name, body in bodies.items()}
