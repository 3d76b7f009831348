"""What a mission's `[design]` table cannot ask for."""

from collections.abc import Mapping

from steering.dispersion.detection import AVERAGING
from steering.mission.design_keys import DesignKeys
from steering.mission.schema import Mission
from steering.mission.units import grams_per_cubic_metre
from steering.results.proposals.goals import criterion_of, goals_of

_FOR_DETECTION = ("rate_g_s", "within", "threshold", "heights", "leaks", "meander", "check")
_FOR_LEARNING = (
    "criterion", "during", "beam_length", "solver", "model", "profile", "process_noise", "history",
    "monitor", "total_variation",
)  # fmt: skip
_HOW_MANY = "say how many sensors to place: --sensors N, or design.sensors"


def check_learning(mission: Mission) -> None:
    """Of a design that learns about a release in the mission's wind."""
    keys, kind, stray = mission.design, mission.release.plume, _first_set(mission, _FOR_DETECTION)
    paths, varied = keys.kind == "paths", keys.history or keys.profile or keys.process_noise
    goals_of(mission)  # refuses a goal that is missing
    faults = {
        f"`{stray}` needs the site's winds: give --wind FILE, or design.rose": stray,
        _HOW_MANY: not (paths or keys.sensors),
        "paths need a [[drone]]": paths and not mission.drone,
        'several drones cannot share one `end`: use "start", or leave it out': (
            paths and len(mission.drone) > 1 and keys.end not in (None, "start")
        ),
        "a path with an `end` needs a `degree` of 2 or more": keys.end and keys.degree < 2,
        '`profile` needs release.kind = "continuous"': keys.profile and kind != "continuous",
        "a steady release has no `process_noise`": keys.process_noise and kind == "steady",
        "a steady release has no reduced `model`": keys.model == "reduced" and kind == "steady",
        "three dimensions have no reduced `model`": (
            keys.model == "reduced" and mission.transport.dimensions == 3
        ),
        "a `monitor` or `total_variation` needs earlier readings: give --history": (
            (keys.monitor != "none" or keys.total_variation) and not keys.history
        ),
        'a `monitor` weighs the criterion "a"': (
            keys.monitor != "none" and criterion_of(mission) != "a"
        ),
        "`total_variation` takes no `process_noise`": keys.total_variation and keys.process_noise,
        'the "composite" model takes no paths, `history`, `profile` or `process_noise`': (
            keys.model == "composite" and (paths or varied)
        ),
    }
    _refuse(mission, faults)


def check_detection(mission: Mission) -> None:
    """Of a design that detects leaks in all the site's winds."""
    keys, readings, stray = mission.design, mission.readings, _first_set(mission, _FOR_LEARNING)
    unit = readings.unit or ("ppm" if readings.gas else "")
    faults = {
        _HOW_MANY: not (keys.sensors or mission.sensor),
        "the site's winds place point sensors, not lasers or paths": keys.kind != "points",
        f"`{stray}` plays no part in a design for the site's winds": stray,
        "the site's winds need buildings with heights: give site.map, not site.mesh": (
            mission.site.mesh
        ),
        "a leak in g/s needs a gas: --set readings.gas=methane, or readings.unit and molar_mass": (
            not grams_per_cubic_metre(unit, readings.molar_mass, readings.gas)
        ),
        f"no [[goal]] is named {keys.goal!r}": (
            keys.goal and keys.goal not in {goal.name for goal in mission.goal}
        ),
        "give either the `goal` that holds the leaks, or a file of `leaks`": (
            keys.goal and keys.leaks
        ),
        f"`within` is in seconds, from {AVERAGING * 3:g} to 3,600": (
            not 3 * AVERAGING <= keys.within <= 3600
        ),
    }
    _refuse(mission, faults)


def check_enough(mission: Mission, candidates: int) -> None:
    if (wanted := mission.design.sensors or 0) > candidates:
        raise mission.error(f"design: cannot choose {wanted} of {candidates} candidates")


def check_limit(mission: Mission, count: float, limit: int, what: str = "candidates") -> None:
    if count > limit:
        raise mission.error(
            f"design: {count:,.0f} {what} are over the limit of {limit:,}: "
            "list fewer, or raise design.spacing"
        )


def _first_set(mission: Mission, keys: tuple[str, ...]) -> str | None:
    """The first of these keys that differs from its default."""
    return next((k for k in keys if getattr(mission.design, k) != getattr(DesignKeys(), k)), None)


def _refuse(mission: Mission, faults: Mapping[str, object]) -> None:
    for cause, found in faults.items():
        if found:
            raise mission.error(f"design: {cause}")
