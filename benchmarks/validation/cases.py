"""The conditions of a flight, and the mission that follows from them."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

import steering
from benchmarks.validation import corpus
from steering.files.tables.winds import read_winds
from steering.runtime.recorded_leaks import on_recorded_site, with_leaks

_VANE = 15  # degrees
_MARGIN = 15.0  # m between the site's edge and the drone's start, or a goal
_GOAL_SIZE, _GOAL_DISTANCE = 60.0, 90.0  # m: a school's grounds, and how far downwind of the leak


class Condition(NamedTuple):
    meaning: str
    keys: tuple[str, ...] = ()  # overrides of flight.toml
    leaks: int = 1  # that run at once


_COPTER = "drone.speed=5", "drone.acceleration=2", "drone.altitudes=[8, 28]", "planner.clearance=5"
CONDITIONS = {
    "ideal": Condition("8 m/s with no inertia, down to 4.5 m, 2 m from walls; nothing is wrong"),
    "copter": Condition("5 m/s and 2 m/s², from 8 m up, and 5 m from walls and roofs", _COPTER),
    "slow": Condition("the sensor takes 3 s, and the mission says so", ("drone.response_time=3",)),
    "vane": Condition(f"the mast's north is {_VANE}° off, to the east for half of the leaks"),
    "map": Condition("each height on the map is off by up to 40 %", ("truth.height_error=0.4",)),
    "survey": Condition("copter, slow, vane and map together"),
    "untold": Condition(
        "a sensor of 3 to 5 s behind a tube of 1 to 3 s, 1.5 m of GPS error, a drift of "
        "0.05 ppm, and three buildings that the map lacks",
        (
            *("truth.response_time=[3, 5]", "truth.delay=[1, 3]", "truth.gps_error=1.5"),
            *("truth.drift=0.05", "truth.unmapped=3"),
        ),
    ),
    "high": Condition("the drone may not go below 15 m", ("drone.altitudes=[15, 28]",)),
    "pair": Condition("two leaks run at once", leaks=2),
    "triple": Condition("three leaks run at once", leaks=3),
    "clean": Condition("nothing leaks, and the sensor drifts by 0.1 ppm", ("truth.drift=0.1",)),
    "goal": Condition("the exposure of a square of 60 m downwind of the leak is wanted"),
}


class Case(Struct, frozen=True):
    """All that decides a flight."""

    site: str
    leak: int  # the number of the first one, which is also the seed
    conditions: str  # names, joined by commas
    seconds: int = 300
    policy: str = "locate"
    overrides: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        """The conditions, with those that `survey` stands for, in the order of their table."""
        given = set(self.conditions.split(","))
        if unknown := given - set(CONDITIONS):
            raise steering.InputError(
                f"no condition {min(unknown)!r}: there are {', '.join(CONDITIONS)}"
            )
        if "survey" in given:
            given |= {"copter", "slow", "vane", "map"}
        return [name for name in CONDITIONS if name in given]

    @property
    def together(self) -> int:
        return max(CONDITIONS[name].leaks for name in self.names)

    @property
    def numbers(self) -> range:
        """The numbers of the leaks that run."""
        return range(self.leak, self.leak + (0 if "clean" in self.names else self.together))


def facts_of(site: str) -> dict[str, Any]:
    return json.loads((corpus.folder_of(site) / "truth.json").read_text())


def cases_on(sites: Sequence[str], *details: Any, leaks: Sequence[int] = ()) -> Iterator[Case]:
    """Yield each leak or group of leaks, taking the sites in turn so that any first few are mixed.

    `details` are the fields of a `Case` from `conditions` on.
    """
    together = Case("", 0, *details).together
    counts = {site: len(facts_of(site)["leaks"]) for site in sites}
    for leak in leaks or range(0, max(counts.values(), default=0), together):
        for site in sites:
            if leak + together <= counts[site]:
                yield Case(site, leak, *details)


def mission_of(case: Case) -> steering.Mission:
    """Return the mission. Its drone starts on the edge that is downwind by the mast, before 0 s."""
    folder = corpus.folder_of(case.site)
    facts = facts_of(case.site)
    template = Path(__file__).with_name("flight.toml")
    # The parity of the number's bits follows no short cycle, as the kinds of leak do.
    vane = _VANE * (-1) ** case.leak.bit_count() if "vane" in case.names else 0
    winds = read_winds(folder / "wind.csv", steering.load_mission(template))
    speed, bearing = _mean_wind(winds.wind[winds.time < 0])
    reach = np.array(facts["size"]) / 2 - _MARGIN
    downwind = _downwind(bearing + vane)
    keys = [
        f"site.center={{lat={facts['center']['lat']}, lon={facts['center']['lon']}}}",
        f"site.size={facts['size']}",
        f"wind.speed={speed:.1f}",
        f"wind.direction={round((bearing + vane) % 360, -1)}",
        f"readings.end={case.seconds}",
        f"drone.at={(downwind / np.abs(downwind / reach).max()).round().tolist()}",
        f"planner.policy={case.policy}",
        f"truth.vane_offset={vane}",
    ]
    if "goal" in case.names:
        _, in_flight = _mean_wind(winds.wind[(winds.time >= 0) & (winds.time <= case.seconds)])
        box = _goal_box(facts["leaks"][case.leak]["at"][:2], in_flight, reach)
        keys.append(f"goal=[{{name='school', box={box}, during=[0, {case.seconds}]}}]")
        keys.append("planner.goal=school")
    keys += [key for name in case.names for key in CONDITIONS[name].keys]
    mission = steering.load_mission(template, [*keys, *case.overrides])
    return with_leaks(on_recorded_site(mission, folder), folder, case.numbers)


def _mean_wind(samples: np.ndarray) -> tuple[float, float]:
    """Return the speed and the bearing of the vector mean of speeds and bearings (n × 2)."""
    mean = np.mean(samples[:, 0] * np.exp(1j * np.radians(samples[:, 1])))
    return float(abs(mean)), float(np.angle(mean, deg=True))


def _downwind(bearing: float) -> np.ndarray:
    return -np.array([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])


def _goal_box(leak: list[float], bearing: float, reach: np.ndarray) -> list[float]:
    half = _GOAL_SIZE / 2
    centre = np.clip(leak + _GOAL_DISTANCE * _downwind(bearing), half - reach, reach - half)
    return np.r_[centre - half, centre + half].round().tolist()
