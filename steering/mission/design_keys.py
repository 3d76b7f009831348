"""The `[design]` and `[[route]]` tables of a mission file."""

from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta

from steering.mission.keys import (
    Height,
    Interval,
    Name,
    NonNegative,
    Place,
    Positive,
    Section,
    check_interval,
)

MAX_SENSORS = 200  # like the other upper limits here, a judgement that bounds a design's time
_RoseRow = tuple[float | str, float | str, float | str]  # direction, speed and frequency


def _check_rising(key: str, rows: tuple[tuple[float, ...], ...]) -> None:
    if any(before[0] >= after[0] for before, after in pairwise(rows)):
        raise ValueError(f"the times in `{key}` must rise")


class RouteKeys(Section, frozen=True, kw_only=True):
    """A drone follows it until its last time, and the policy from then on."""

    drone: Name
    points: Annotated[tuple[tuple[float, float, float], ...], Meta(min_length=2)]  # time, x, y

    def __post_init__(self) -> None:
        _check_rising("points", self.points)


def check_routes(routes: tuple[RouteKeys, ...], drones: set[str]) -> None:
    for index, route in enumerate(routes):
        if route.drone not in drones:
            raise ValueError(f"route[{index}]: no [[drone]] is named {route.drone!r}")
        if any(route.drone == earlier.drone for earlier in routes[:index]):
            raise ValueError(f"route[{index}]: drone {route.drone!r} has a route already")


class DiscKeys(Section, frozen=True, kw_only=True):
    at: Place
    radius: Positive


class DesignKeys(Section, frozen=True, kw_only=True):
    paths = ("candidates", "history", "wind", "leaks")

    kind: Literal["points", "lasers", "paths"] = "points"
    goal: Name | None = None
    criterion: Literal["c", "a", "d"] | None = None
    during: Interval | None = None
    # Points and lasers
    sensors: Annotated[int, Meta(ge=1, le=MAX_SENSORS)] | None = None
    candidates: str | None = None
    spacing: Positive | None = None
    beam_length: Positive | None = None
    solver: Literal["swaps", "l1", "l0", "schur"] = "swaps"
    weighting: Literal["product", "exponential", "sigmoid"] = "product"
    # For the site's winds
    wind: str | None = None
    rose: Annotated[tuple[_RoseRow, ...], Meta(max_length=5000)] = ()
    rate_g_s: Positive = 1.0
    within: Positive = 600.0
    threshold: Positive | None = None
    heights: Annotated[tuple[Height, ...], Meta(min_length=1, max_length=10)] = (2.0, 6.0)
    leaks: str | None = None
    meander: Annotated[float, Meta(ge=0, le=60)] = 10.0
    check: Annotated[int, Meta(ge=0, le=10_000)] = 0
    seed: Annotated[int, Meta(ge=0)] = 0
    # Models
    model: Literal["exact", "reduced", "composite"] | None = None
    samples: Annotated[int, Meta(ge=1, le=200)] = 16
    tolerance: Annotated[float, Meta(ge=1e-5, lt=1)] = 0.002
    clusters: Annotated[int, Meta(ge=1, le=64)] = 1
    profile: Annotated[tuple[tuple[NonNegative, NonNegative], ...], Meta(max_length=20)] = ()
    process_noise: NonNegative = 0.0
    epochs: Annotated[int, Meta(ge=1, le=10)] = 3
    # After earlier readings
    history: str | None = None
    monitor: Literal["none", "square", "binary"] = "none"
    total_variation: NonNegative = 0.0
    # Paths
    curve: Literal["bezier", "fourier"] = "bezier"
    degree: Annotated[int, Meta(ge=1, le=20)] = 5
    modes: Annotated[int, Meta(ge=1, le=10)] = 2
    end: Place | Literal["start"] | None = None
    smoothing: NonNegative = 0.0
    starts: Annotated[int, Meta(ge=1, le=200)] = 8
    obscured: Annotated[tuple[DiscKeys, ...], Meta(max_length=100)] = ()

    def __post_init__(self) -> None:
        _check_rising("profile", self.profile)
        if self.profile and not any(factor for _, factor in self.profile):
            raise ValueError("`profile` releases nothing: give a factor above 0")
        check_interval("during", self.during)
