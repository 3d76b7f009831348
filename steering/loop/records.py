"""What the steps of a mission hand each other. These are also the messages on the bus."""

from msgspec import Struct

Point = tuple[float, float]


class Reading(Struct, frozen=True):
    """One measurement. `sensor` and `seq` identify it."""

    sensor: str
    seq: int
    time: float
    x: float
    y: float
    value: float


class Source(Struct, frozen=True, omit_defaults=True):
    """A located source. `amount` is what was released or, for a running leak, its rate."""

    x: float
    y: float
    lat: float | None
    lon: float | None
    radius_95: float
    amount: float
    rate_g_s: float | None = None  # where the mission gives a unit and a mixing height


class Gaussian(Struct, frozen=True):
    mean: float
    std: float


class Estimate(Struct, frozen=True):
    """What is known after `used` readings, the newest of which was taken at `time`.

    `sources`, `located` and `weights` are fitted while the node is idle, so they lack the readings
    since the estimate before. The rest takes in every reading.
    """

    used: int
    time: float
    sources: list[Source]
    goals: dict[str, Gaussian]
    peak: Point | None  # of the estimated release, for policies that steer by the field
    located: bool  # the strongest source is within `planner.stop_radius`: the mission may end
    weights: list[float]  # of the ensemble's members
    hypotheses: bytes  # possible sources, for policies that steer by them: see `search.SAMPLE`


class Waypoint(Struct, frozen=True):
    """Where a drone flies next: along `route`, whose straight legs are all in free air."""

    drone: str
    estimate: int  # `used` of the estimate behind it
    time: float  # of that estimate
    route: list[Point]  # from where the drone last reported; a single point means hold
    home: bool = False  # the drone is returning to its start, and stays there
