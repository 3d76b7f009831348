"""The mission file as typed sections. None stands for a default that follows from the site."""

import math
from collections import Counter
from typing import Annotated, Literal, Self

from msgspec import Meta
from msgspec.structs import replace

from steering.errors import InputError
from steering.mission.bus_keys import BusKeys
from steering.mission.column_keys import ColumnKeys
from steering.mission.design_keys import DesignKeys, RouteKeys, check_routes
from steering.mission.instrument_keys import AnemometerKeys, DroneKeys, SensorKeys
from steering.mission.keys import (
    Bearing,
    Box,
    Height,
    Interval,
    LatLon,
    Name,
    NonNegative,
    Place,
    Positive,
    Section,
    WindSpeed,
    check_box,
    check_interval,
)
from steering.mission.ros_keys import RosKeys
from steering.mission.truth_keys import TruthKeys
from steering.mission.units import conversion

FORMAT = 1
Fit = Literal["fit"]
Gas = Literal[
    "methane", "ethylene", "propane", "hydrogen", "co", "co2", "h2s", "nh3", "so2", "chlorine"
]
Extent = Annotated[float, Meta(ge=1, le=50_000)]


class SiteKeys(Section, frozen=True, kw_only=True):
    paths = ("map", "mesh")

    map: str | None = None
    center: LatLon | None = None
    plan_origin: tuple[float, float] | None = None  # the centre, on a plan in plain lengths
    coordinates: str | None = None  # the map's projection or unit, if not the one that it names
    layers: tuple[str, ...] | None = None  # those of a plan that hold buildings
    size: tuple[Extent, Extent] | None = None
    resolution: Positive | None = None
    mesh: str | None = None
    building_height: Height = 9.0  # where the map gives none
    tallest_building: Height | None = None  # of those without a stated height, for flying over them
    height_attribute: Annotated[str, Meta(min_length=1)] | None = None  # that of the map's heights
    roughness: Annotated[float, Meta(ge=1e-4, le=3)] | None = None

    def __post_init__(self) -> None:
        if self.mesh and (self.map or self.size or self.resolution):
            raise ValueError("`mesh` stands instead of `map`, `size` and `resolution`")
        if not (self.mesh or self.map or self.size):
            raise ValueError("give a `map`, a `mesh`, or the `size` of an open field")
        if not self.map and (self.plan_origin or self.coordinates or self.layers):
            raise ValueError("`plan_origin`, `coordinates` and `layers` describe a `map`")
        if not self.map and self.height_attribute:
            raise ValueError("`height_attribute` describes a `map`")


class WindKeys(Section, frozen=True, kw_only=True):
    paths = ("file",)

    model: Literal["navier-stokes", "potential", "uniform", "mesh", "readings"] = "navier-stokes"
    speed: WindSpeed = 4.0
    direction: Bearing = 270.0
    direction_std: Annotated[float, Meta(ge=0, le=90)] = 0.0
    speed_std: NonNegative = 0.0
    stability: float | Literal["A", "B", "C", "D", "E", "F"] | None = None
    sigma_theta: Annotated[float, Meta(ge=0.5, le=90)] | None = None
    members: Annotated[int, Meta(ge=1, le=64)] | None = None
    viscosity: Positive | None = None
    height: Height = 10.0
    fallback: bool = False  # with "readings": a file without winds takes `speed` and `direction`
    file: str | None = None  # a flow in three dimensions, instead of a computed one


class TransportKeys(Section, frozen=True, kw_only=True):
    dimensions: Literal[2, 3] = 2
    diffusivity: Positive | Fit = 10.0
    step: Positive | None = None
    stabilization: Literal["supg", "none"] = "supg"
    decay: NonNegative = 0.0
    mixing_height: Positive | None = None


class ReleaseKeys(Section, frozen=True, kw_only=True):
    kind: Literal["instant", "continuous", "steady", "intermittent"] = "instant"
    window: Interval | None = None
    smallest_g_s: Positive | None = None  # the leak that `unseen` is worked out for

    @property
    def plume(self) -> Literal["instant", "continuous", "steady"]:
        """How the gas is modelled. An intermittent release is steady while it lasts."""
        return "steady" if self.kind == "intermittent" else self.kind

    def __post_init__(self) -> None:
        if self.window and self.kind == "steady":
            raise ValueError("a steady release has no `window`: it began long ago")
        if self.window and self.kind == "intermittent":
            raise ValueError("an intermittent release has no `window`: its times are found")
        check_interval("window", self.window)


class PriorKeys(Section, frozen=True, kw_only=True):
    std: Positive | None = None
    length: Positive | None = None


class ModelKeys(Section, frozen=True, kw_only=True):
    tolerance: Annotated[float, Meta(ge=1e-3, le=10)] = 0.05


class ReadingsKeys(Section, frozen=True, kw_only=True):
    start: float | None = None
    end: float | Literal["never"] | None = None
    rate: Annotated[float, Meta(gt=0, le=1000)] | None = None
    noise: Positive | Fit = 0.005
    relative_error: Annotated[float, Meta(ge=0, le=10)] = 0.0
    background: float | Fit = 0.0
    gas: Gas | None = None
    unit: str | None = None
    molar_mass: Positive | None = None
    correlation: Literal["none", "gaussian", "gaspari-cohn"] = "none"
    correlation_length: NonNegative = 0.0
    correlation_time: NonNegative = 0.0

    def __post_init__(self) -> None:
        if self.start is not None and self.last < self.start:
            raise ValueError(f"`end` ({self.end:g}) is before `start` ({self.start:g})")
        if self.gas and self.unit and not conversion("ppm", self.unit, 1.0, self.gas):
            raise ValueError(
                f"{self.unit!r} is not a `unit` of {self.gas}: use ppm, ppb, vol%, mg/m3, ug/m3 "
                "or, if it burns, %LEL. A file's own unit, such as ppm*m, is columns.unit"
            )

    @property
    def last(self) -> float:
        """`end` as a number: infinite if there is none."""
        return math.inf if self.end is None or self.end == "never" else self.end


class SourceKeys(Section, frozen=True, kw_only=True):
    at: Place
    radius: Positive = 25.0
    peak: Positive | None = None
    rate: Positive | None = None
    time: float = 0.0
    height: Annotated[float, Meta(ge=0, le=1000)] | None = None
    rate_g_s: Positive | None = None
    mass_g: Positive | None = None
    until: float | None = None  # when an intermittent one stops

    def __post_init__(self) -> None:
        if self.until is not None and self.until <= self.time:
            raise ValueError("`until` must be after `time`")


class GoalKeys(Section, frozen=True, kw_only=True):
    name: Name
    box: Box
    during: Interval | None = None

    def __post_init__(self) -> None:
        check_box(self.box)
        check_interval("during", self.during)


class NoFlyKeys(Section, frozen=True, kw_only=True):
    box: Box | None = None
    polygon: Annotated[tuple[Place, ...], Meta(min_length=3, max_length=1000)] | None = None

    def __post_init__(self) -> None:
        if (self.box is None) == (self.polygon is None):
            raise ValueError("give either a `box` or a `polygon`")
        if self.box:
            check_box(self.box)


class PlannerKeys(Section, frozen=True, kw_only=True):
    policy: Name = "locate"
    goal: Name | None = None
    goal_size: Positive = 40.0
    horizon: Positive | None = None
    spacing: Positive | None = None
    penalty: Annotated[float, Meta(gt=0, lt=1)] = 0.05
    clearance: NonNegative = 1.0
    separation: NonNegative = 5.0
    stop_radius: Positive | None = None
    lane_spacing: Positive | None = None
    stop_unseen: Annotated[float, Meta(gt=0, lt=1)] | None = None

    def __post_init__(self) -> None:
        if self.stop_unseen and not self.stop_radius:
            raise ValueError("`stop_unseen` needs a `stop_radius`, to which each leak is placed")


class ForecastKeys(Section, frozen=True, kw_only=True):
    time: float | None = None
    threshold: Positive | None = None


class Mission(Section, frozen=True, kw_only=True):
    """A whole mission file."""

    format: int = FORMAT
    name: Name = "mission"
    origin: str | None = None  # the file that it was read from, for messages
    site: SiteKeys
    wind: WindKeys = WindKeys()
    transport: TransportKeys = TransportKeys()
    release: ReleaseKeys = ReleaseKeys()
    prior: PriorKeys = PriorKeys()
    model: ModelKeys = ModelKeys()
    readings: ReadingsKeys = ReadingsKeys()
    columns: ColumnKeys = ColumnKeys()
    sensor: Annotated[tuple[SensorKeys, ...], Meta(max_length=1000)] = ()
    anemometer: Annotated[tuple[AnemometerKeys, ...], Meta(max_length=100)] = ()
    drone: Annotated[tuple[DroneKeys, ...], Meta(max_length=64)] = ()
    source: Annotated[tuple[SourceKeys, ...], Meta(max_length=100)] = ()
    truth: TruthKeys = TruthKeys()
    goal: Annotated[tuple[GoalKeys, ...], Meta(max_length=100)] = ()
    no_fly: Annotated[tuple[NoFlyKeys, ...], Meta(max_length=100)] = ()
    route: Annotated[tuple[RouteKeys, ...], Meta(max_length=64)] = ()
    planner: PlannerKeys = PlannerKeys()
    forecast: ForecastKeys = ForecastKeys()
    design: DesignKeys = DesignKeys()
    bus: BusKeys = BusKeys()
    ros: RosKeys | None = None

    def __post_init__(self) -> None:
        for what, named in {
            "sensor or drone": self.instruments,
            "anemometer": self.anemometer,
            "goal": self.goal,
        }.items():
            for name, count in Counter(item.name for item in named).items():
                if count > 1:
                    raise ValueError(f"more than one {what} is named {name!r}")
        if self.planner.goal and self.planner.goal not in {goal.name for goal in self.goal}:
            raise ValueError(f"planner.goal: no [[goal]] is named {self.planner.goal!r}")
        check_routes(self.route, {drone.name for drone in self.drone})
        sizes = [("peak", "mass_g"), ("rate", "rate_g_s")]
        taken, ignored = sizes if self.release.kind == "instant" else sizes[::-1]
        for index, source in enumerate(self.source):
            for wanted, other in zip(taken, ignored, strict=True):
                if getattr(source, other) and not any(getattr(source, key) for key in taken):
                    kind = f'release.kind = "{self.release.kind}"'
                    raise ValueError(f"source[{index}]: {kind} takes `{wanted}`, not `{other}`")
            if source.until is not None and not self.stands_watch:
                raise ValueError(f'source[{index}]: `until` needs release.kind = "intermittent"')
        self.truth.check_names({keys.name for keys in (*self.instruments, *self.anemometer)})
        self._check_models()

    def _check_models(self) -> None:
        in_3d = self.transport.dimensions == 3
        if self.wind.model == "mesh" and not self.site.mesh:
            raise ValueError('wind.model = "mesh" needs site.mesh')
        if in_3d and self.site.mesh:
            raise ValueError("transport.dimensions = 3 needs heights: give site.map, not site.mesh")
        if self.readings.end == "never" and self.release.plume != "steady":
            raise ValueError(
                'readings.end = "never" needs release.kind = "intermittent" or "steady"'
            )
        if self.wind.file and not in_3d:
            raise ValueError("wind.file needs transport.dimensions = 3")
        if in_3d and self.truth.model == "plane":
            raise ValueError('truth.model = "plane" needs transport.dimensions = 2')

    @property
    def real_air(self) -> bool:
        """Whether readings come in gusts, or else follow the plane's equations as stated."""
        keys = self.transport.diffusivity, self.readings.noise, self.readings.background
        measured = self.wind.model == "readings"
        return self.transport.dimensions == 3 or measured or "fit" in keys or self.stands_watch

    @property
    def units(self) -> dict[str, str]:
        """Of a reading, of the release at a point, of a source's amount, and of each goal."""
        unit, in_3d = self.readings.unit or "a.u.", self.transport.dimensions == 3
        rate = "" if self.release.kind == "instant" else "/s"
        amount = f"{unit}·m{'³' if in_3d else '²'}{rate}"
        goals = {f"goal {g.name}": f"{unit}·m²·s" if g.during else amount for g in self.goal}
        return {"reading": unit, "release": f"{unit}{'·m' * in_3d}{rate}", "amount": amount} | goals

    @property
    def stands_watch(self) -> bool:
        return self.release.kind == "intermittent"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.origin or self.name}: {cause}")

    @property
    def instruments(self) -> tuple[SensorKeys | DroneKeys, ...]:
        return (*self.sensor, *self.drone)

    def blind(self) -> Self:
        """The mission without what only the truth simulator and the scoring may know."""
        return replace(self, source=(), truth=TruthKeys())
