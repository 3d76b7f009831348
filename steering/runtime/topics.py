"""The topics of a mission."""

from steering.bus.topics import Topic, Topics
from steering.links.mavlink.control import Claim, Control
from steering.records import Estimate, Event, Limits, Reading, Waypoint, Wind
from steering.runtime import messages


def _bad_seq(sample: Reading | Wind) -> str | None:
    return None if 0 <= sample.seq < 2**63 else "`seq` must be a count"


def _bad_route(waypoint: Waypoint) -> str | None:
    return None if waypoint.route else "`route` must hold a place"


_TOPICS = {
    "setup": Topic(messages.Setup, "latest"),
    "status": Topic(messages.Status, "latest", closes=lambda status: status.closed),
    "clock": Topic(messages.Tick, "every"),
    "probes": Topic(messages.Probe, "every", "sensor", recorded=False),
    "samples": Topic(Reading, "every", "sensor", recorded=False, fault=_bad_seq),
    "readings": Topic(Reading, "every", "sensor", fault=_bad_seq, intake=True),
    "wind": Topic(Wind, "every", "sensor", fault=_bad_seq),
    # Lockstep would wait for ever for an estimate that was refused.
    "estimates": Topic(Estimate, "latest", traced=True, finite=False),
    "waypoints": Topic(Waypoint, "latest", "drone", traced=True, fault=_bad_route),
    "events": Topic(Event, "latest", "name"),
    "alerts": Topic(messages.Alert, "every"),
    "checkpoints": Topic(messages.Step, "latest", recorded=False, cuts=True),
    "steps": Topic(messages.Step, "every", recorded=False),
    "planned": Topic(messages.Step, "latest", recorded=False),
    "tally": Topic(messages.Tally, "latest"),
    "field": Topic(messages.Field, "every"),
    "control": Topic(Control, "latest", "drone"),
    "limits": Topic(Limits, "latest", "drone"),
    "claims": Topic(Claim, "latest", "drone", recorded=False),
    "latency": Topic(messages.Latency, "every", "sensor"),
    "floor": Topic(messages.Latency, "every", "sensor"),
    "pings": Topic(messages.Ping, "every", "to", recorded=False),
    "heartbeats": Topic(messages.Heartbeat, "latest", "name", recorded=False),
    "health": Topic(messages.Health, "latest"),
    "endpoints": Topic(messages.Endpoint, "latest", "name", recorded=False),
}
TOPICS = Topics(_TOPICS)
