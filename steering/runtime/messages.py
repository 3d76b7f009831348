"""The messages that run a mission. Readings, estimates and waypoints are in `loop.records`."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from steering.bus.notices import Count
from steering.mission.keys import Name
from steering.mission.schema import Mission

Phase = Literal["starting", "flying", "ending", "closed", "ended"]
State = Literal["starting", "waiting", "running", "silent", "restarting", "failed", "stopped"]
AlertKind = Literal[
    "event_opened",
    "event_closed",
    "source_found",
    "instrument_failed",
    "instrument_recovered",
    "node_died",
    "node_behind",
    "node_recovered",
    "disk_low",
    "mission_resumed",
]


class Role(Struct, frozen=True):
    """A node's job. `kind` names its entry point, and `instruments` what it runs."""

    name: str
    kind: str
    instruments: tuple[str, ...] = ()


class Setup(Struct, frozen=True, kw_only=True):
    """What every node needs to know before it starts."""

    mission: Mission  # with every default filled in
    roles: list[Role]
    seed: int = 0
    speed: float | None = 1.0  # of mission time over wall time; None is as fast as possible
    stepped: bool = False  # the `steps` topic, not a timer, tells when to estimate
    arm: bool = False
    floor: bool = False  # also time empty messages round the loop
    resumed: int = 0  # how often the mission has gone on after its launcher's death

    @property
    def agents(self) -> dict[str, str]:
        """The node that runs each simulated instrument."""
        simulated = (role for role in self.roles if role.kind == "sensor")
        return {name: role.name for role in simulated for name in role.instruments}

    @property
    def period(self) -> float:
        """Seconds of mission time between two ticks."""
        return 1 / (self.mission.readings.rate or 1.0)

    @property
    def wall_period(self) -> float:
        """Seconds of wall time between two ticks; 0 in lockstep."""
        return self.period / self.speed if self.speed else 0.0

    @property
    def stale(self) -> float:
        """Seconds of mission time without a waypoint after which a drone holds: over one tick."""
        return max(self.mission.bus.stale or max(1.0, 3 * self.period), 1.5 * self.period)


class Status(Struct, frozen=True):
    """How far the mission is. Readings are taken until it is `closed`."""

    phase: Phase
    epoch: float | None = None  # the Unix time of mission time 0, once a paced clock runs
    origin: float | None = None  # the same moment on the clock of the hub's stamps, in seconds

    @property
    def over(self) -> bool:
        """Whether the flight is over, though readings that are under way may still be taken."""
        return self.phase not in ("starting", "flying")

    @property
    def closed(self) -> bool:
        return self.phase in ("closed", "ended")


class Tick(Struct, frozen=True):
    number: Count
    time: float


class Step(Struct, frozen=True):
    """A point in the stream of readings: after this many."""

    readings: Count
    refit: bool = False  # on `steps`: do not estimate, but do the work of an idle moment


class Probe(Struct, frozen=True, omit_defaults=True):
    """Asks the truth simulator what an instrument reads."""

    sensor: Name
    seq: Count
    time: float
    x: float
    y: float
    z: float | None = None


class Latency(Struct, frozen=True):
    """From publishing a reading to receiving the answer that used it."""

    sensor: str
    seq: int
    total_ms: float
    inference_ms: float = 0.0
    planning_ms: float = 0.0
    bridge_ms: float | None = None  # what an autopilot link added, on top of the total


class Ping(Struct, frozen=True):
    """An empty message that visits `to` and then each node in `onward`."""

    to: str
    onward: Annotated[list[str], Meta(max_length=8)]
    seq: int


class Tally(Struct, frozen=True):
    """The inverse node's account of the readings."""

    sent: int
    used: int
    rejected: int
    reasons: dict[str, int]
    readings: Count = 0  # how many messages of the `readings` topic it has dealt with
    final: bool = False
    simulated: list[str] = []  # the instruments whose readings come from the truth simulator


class Field(Struct, frozen=True):
    """The inverse node's final release field, at the mesh's nodes from `first` on."""

    first: Count
    mean: list[float]
    std: list[float]


class Heartbeat(Struct, frozen=True):
    name: Name
    kind: Name
    pid: int
    ready: bool = True
    note: str = ""


class NodeHealth(Struct, frozen=True):
    name: str
    kind: str
    pid: int | None
    state: State
    restarts: int = 0
    note: str = ""


class Health(Struct, frozen=True):
    nodes: list[NodeHealth]


class Alert(Struct, frozen=True):
    """Something that a person should know. It names the event, instrument or node it is about."""

    number: Count  # from 1, through the whole mission
    time: float  # at which it was raised
    kind: AlertKind
    text: str
    event: str | None = None
    instrument: str | None = None
    node: str | None = None


class Endpoint(Struct, frozen=True):
    """Where a node serves something: a page, or a model vehicle's link."""

    name: Name
    url: str
