"""What the steps of a mission hand each other. These are also the messages on the bus."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Point = tuple[float, float]
Corner = Annotated[tuple[float, ...], Meta(min_length=2, max_length=3)]  # x, y and perhaps z
VerdictKind = Literal["leak", "clear", "inconclusive"]
FaultKind = Literal["silent", "stuck", "zero", "step", "drift", "saturated", "clock"]
_Speed = Annotated[float, Meta(ge=0, le=100)]


class Reading(Struct, frozen=True, omit_defaults=True):
    """One measurement. `sensor`, `seq` and `time` identify it."""

    sensor: str
    seq: int
    time: float
    x: float
    y: float
    value: float
    z: float | None = None
    wind_speed: _Speed | None = None  # as measured beside it
    wind_from_deg: float | None = None
    simulated: bool = False


class Wind(Struct, frozen=True, omit_defaults=True):
    """What an anemometer measured. One without a place is taken to stand in the open."""

    sensor: str
    seq: int
    time: float
    speed: _Speed
    from_deg: float
    x: float | None = None
    y: float | None = None
    z: float | None = None
    simulated: bool = False


class Source(Struct, frozen=True, omit_defaults=True):
    """A located source. `amount` is what was released or, for a running leak, its rate."""

    x: float
    y: float
    lat: float | None
    lon: float | None
    radius_95: float
    amount: float
    rate_g_s: float | None = None  # with a unit and, in the plane, a mixing height
    rate_95: tuple[float, float] | None = None
    z: float | None = None
    z_95: tuple[float, float] | None = None


class Event(Struct, frozen=True, kw_only=True):
    """One release of an intermittent kind. Each is sent anew as it sharpens, and when it closes."""

    name: str  # its number, from 1
    start: float  # when it was first read
    end: float | None  # when it was last read; None while it lasts
    x: float
    y: float
    z: float | None
    lat: float | None
    lon: float | None
    radius_95: float
    amount: float
    rate_g_s: float | None
    rate_95: tuple[float, float] | None
    z_95: tuple[float, float] | None = None
    trusted: bool = True
    off_site: bool = False  # the gas came from outside, and the place gives only its bearing
    from_deg: float | None = None  # that bearing, from the site's centre
    withdrawn: bool = False  # it was part of another, or real readings have replaced its own
    end_unknown: bool = False  # the sensors that read it have failed, so it may have gone on or not
    reason: str | None = None  # why it is not trusted

    @property
    def source(self) -> Source:
        return Source(**{name: getattr(self, name) for name in Source.__struct_fields__})


class Fault(Struct, frozen=True):
    """A span of time in which an instrument was not to be believed."""

    kind: FaultKind
    start: float
    end: float | None  # None while it lasts
    certain: bool = True  # If not, it may be gas or a coarse display, and the readings are used.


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
    located: bool  # `planner.stop_radius` and `stop_unseen` are reached: the mission may end
    weights: list[float]  # of the ensemble's members
    hypotheses: bytes  # possible sources, for policies that steer by them: see `source_sample`
    trusted: bool = True  # `radius_95` means what it says or, without a source, all is clear
    wind: Point | None = None  # the free wind now, if it is measured: speed, and from where
    errors: tuple[float, float, float] | None = None  # as fitted: noise, relative, background
    fitted_at: float | None = None  # the time of the newest reading behind `sources`
    alarm: float | None = None  # on watch: since when a release is open that drones are to locate
    hypotheses_air: bytes = b""  # the height and the air of each of the `hypotheses`
    unseen: float | None = None  # the share of the site on which a leak could still hide
    verdict: VerdictKind = "inconclusive"
    reason: str | None = None  # why it is not trusted
    faults: dict[str, list[Fault]] = {}  # by instrument: those that last, or ended within an hour


class Waypoint(Struct, frozen=True):
    """Where a drone flies next: along `route`, whose straight legs are all in free air."""

    drone: str
    estimate: int  # `used` of the estimate behind it
    time: float  # of that estimate
    route: list[Corner]  # from where the drone last reported; a single point means hold
    home: bool = False  # the drone is returning to its start, and stays there


class Limits(Struct, frozen=True):
    """What a linked vehicle adds to the mission's own limits on where it may be sent."""

    drone: str
    keep_out: list[list[Point]] = []  # polygons outside its fence, which count as no-fly zones
    ceiling: float | None = None  # the highest altitude that its fence allows
    grounded: bool = False  # it follows no waypoints now, as while its battery is changed
