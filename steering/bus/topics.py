"""The table of topics."""

from dataclasses import dataclass
from typing import Any, Literal

from steering.bus import messages
from steering.errors import InputError
from steering.loop.records import Estimate, Reading, Waypoint
from steering.mavlink.control import Control

Delivery = Literal["every", "latest"]
USER_PREFIX = "user/"


@dataclass(frozen=True)
class Topic:
    """`every` message is delivered once and in order; of `latest`, only the newest of each key."""

    type: Any
    delivery: Delivery
    key: str | None = None  # the field that tells the topic's streams apart
    recorded: bool = True


TOPICS = {
    "setup": Topic(messages.Setup, "latest"),
    "status": Topic(messages.Status, "latest"),
    "clock": Topic(messages.Tick, "every"),
    "probes": Topic(messages.Probe, "every", "sensor", recorded=False),
    "samples": Topic(Reading, "every", "sensor", recorded=False),
    "readings": Topic(Reading, "every", "sensor"),
    "estimates": Topic(Estimate, "latest"),
    "waypoints": Topic(Waypoint, "latest", "drone"),
    "steps": Topic(messages.Step, "every", recorded=False),
    "planned": Topic(messages.Step, "latest", recorded=False),
    "rejections": Topic(messages.Rejection, "every"),
    "tally": Topic(messages.Tally, "latest"),
    "field": Topic(messages.Field, "every"),
    "control": Topic(Control, "latest", "drone"),
    "latency": Topic(messages.Latency, "every", "sensor"),
    "floor": Topic(messages.Latency, "every", "sensor"),
    "pings": Topic(messages.Ping, "every", "to", recorded=False),
    "heartbeats": Topic(messages.Heartbeat, "latest", "name", recorded=False),
    "health": Topic(messages.Health, "latest"),
    "endpoints": Topic(messages.Endpoint, "latest", "name", recorded=False),
    "topics": Topic(messages.UserTopic, "latest", "name", recorded=False),
}
_USER_TOPIC = Topic(dict[str, Any], "every")


def find_topic(name: str) -> Topic:
    """A row of the table. Names that begin with `user/` are free for anyone's maps."""
    if name in TOPICS:
        return TOPICS[name]
    if name.startswith(USER_PREFIX):
        return _USER_TOPIC
    raise InputError(
        f"no topic is named {name!r}: there are {', '.join(TOPICS)} and {USER_PREFIX}ANYTHING"
    )
