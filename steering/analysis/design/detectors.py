"""Sensors that detect the most leaks in time, over all the winds of a site."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from steering._types import Array, Progress
from steering.analysis.design.exposure import Exposure
from steering.analysis.design.proposal import FORMAT, free_names, located
from steering.analysis.design.trials import simulate_leaks, tally
from steering.design.coverage import cover
from steering.mission.gases import buoyancy_warning
from steering.mission.schema import Mission
from steering.mission.units import grams_per_cubic_metre
from steering.models.detection import AVERAGING, Leaks

_TO_CHOOSE, _TO_JUDGE, _OF_THE_MAP = 8192, 16_384, 2**20  # leaks
_COUNTS = 12  # about so many numbers of sensors are on the curve
_MUCH_CALM = 0.1
_RADII, _TURNS = (0.4, 0.55, 0.7, 0.85, 1.0), 4  # of the rings that are tried
_UNUSED = (
    "criterion", "during", "beam_length", "solver", "model", "profile", "process_noise", "history",
    "monitor", "total_variation",
)  # fmt: skip


@dataclass(frozen=True)
class Coverage:
    """A design for detection. Every share counts the mission's own sensors in."""

    exposure: Exposure
    points: Array  # x, y and z of the new sensors, the most useful first
    ring: Array  # the same of the best ring of as many
    detected: Array  # at each node, the share of the time in which a leak there is detected
    by_ring: Array
    facts: dict[str, Any]

    @property
    def names(self) -> list[str]:
        return free_names(self.exposure.given, "sensor", len(self.points))

    def summary(self) -> dict[str, Any]:
        """What `steering design --json` prints. The criterion is the share that is missed."""
        keys, frame = self.exposure.keys, self.exposure.twin.frame
        return {
            "format": FORMAT,
            "sensors": [
                {"name": name} | located(point[:2], frame) | {"z": float(point[2])}
                for name, point in zip(self.names, self.points, strict=True)
            ],
            "routes": {},
            "goals": {},
            "criterion": "missed",
            "value": 1 - self.facts["share"],
            "value_before": 1 - self.facts["share_before"],
            "lower_bound": None,
            "for_goals": [keys.goal] if keys.goal else [],
            "candidates": len(self.exposure.candidates) if keys.sensors else 0,
            "model": "footprints",
            "members": len(self.exposure.rose.share),
            "detection": self.facts,
        }


def place_detectors(mission: Mission, progress: Progress) -> Coverage:
    _check(mission)
    warnings: list[str] = []

    def say(step: str) -> None:
        if step.startswith("warning: "):
            warnings.append(step.removeprefix("warning: "))
        progress(step)

    exposure, count = Exposure(mission, say), mission.design.sensors or 0
    points = exposure.candidates if count else np.zeros((0, 3))
    if count > len(points):
        raise mission.error(f"design: cannot choose {count} of {len(points)} candidates")
    for warning in _warnings(exposure):
        say(f"warning: {warning}")
    say(f"finding what each of {len(points) or len(mission.sensor):,} sensors would detect")
    table, seen = detections(exposure, points, exposure.leaks(_TO_CHOOSE, 1), 1)
    counts, unseen = _counts(count, len(points)), table[:, ~seen]
    designs = {n: cover(unseen, n) for n in counts}
    rings = {n: best_ring(exposure, points, unseen, n) for n in counts}
    say("judging the choice on other leaks, and mapping what stays unseen")
    facts = _question(exposure) | _judged(exposure, points, designs, rings)
    facts["share_of_all"] = float((table.any(axis=0) | seen).mean())
    layouts = [points[designs[count]], points[rings[count]]]
    facts["check"] = _checked(exposure, layouts, facts["share"], say)
    detected, by_ring = (_map(exposure, layout) for layout in layouts)
    return Coverage(
        exposure, layouts[0], layouts[1], detected, by_ring, facts | {"warnings": warnings}
    )


def detections(exposure: Exposure, points: Array, leaks: Leaks, seed: int) -> tuple[Array, Array]:
    """Points × leaks, and the leaks that the mission's own sensors detect."""
    own, floors = exposure.standing
    ends = np.vstack([own, np.repeat(points[:, None], 2, axis=1)])
    thresholds = np.r_[floors, np.full(len(points), exposure.threshold)]
    table = exposure.model.table(ends, thresholds, leaks, 10_000 * seed)
    return table[len(own) :], np.asarray(table[: len(own)].any(axis=0))


def best_ring(exposure: Exposure, points: Array, table: Array, count: int) -> Array:
    """Of circles round the middle of the leaks' region and of its edge, at each height and turn.

    Each sensor takes the free candidate that is nearest to its even place.
    """
    low, high = np.reshape(exposure.region, (2, 2))
    edge = np.array([low, [high[0], low[1]], high, [low[0], high[1]], low]) @ [1, 1j]
    run = np.r_[0, np.cumsum(np.abs(np.diff(edge)))]
    lifts, rings = points[:, 2] - exposure.twin.ground.skyline.top(points[:, :2]), []
    for turn, lift in product(np.arange(_TURNS) / _TURNS, exposure.keys.heights):
        along = (np.arange(count) + turn) / max(count, 1)
        circle = np.column_stack([np.cos(2 * np.pi * along), np.sin(2 * np.pi * along)])
        shapes = [((low + high) / 2 + r * circle * (high - low) / 2) @ [1, 1j] for r in _RADII]
        for even in (*shapes, np.interp(along * run[-1], run, edge)):
            ring: list[int] = []
            for distances in np.abs(even[:, None] - points[:, :2] @ [1, 1j]) + np.abs(lifts - lift):
                distances[ring] = np.inf
                ring.append(int(distances.argmin()))
            rings.append(np.array(ring, int))
    return max(rings, key=lambda ring: table[ring].any(axis=0).sum())


def _counts(count: int, candidates: int) -> list[int]:
    most = min(max(2 * count, _COUNTS), candidates)
    counts = {0, count, *np.linspace(0, most, _COUNTS + 1).round().astype(int).tolist()}
    return sorted(counts | set(range(most + 1) if most <= 2 * _COUNTS else ()))


def _judged(
    exposure: Exposure, points: Array, designs: dict[int, Array], rings: dict[int, Array]
) -> dict[str, Any]:
    """With new particles and new leaks, since a choice flatters the table that it was made on."""
    used = np.unique(np.concatenate([*designs.values(), *rings.values()]))
    # Over a few places the particles' own noise does not average out, so they run several times.
    seeds = (2, 4, 5, 6) if exposure.keys.leaks or exposure.keys.goal else (2,)
    runs = [
        detections(exposure, points[used], exposure.leaks(_TO_JUDGE // len(seeds), seed), seed)
        for seed in seeds
    ]
    table, seen = map(np.hstack, zip(*runs, strict=True))

    def share(chosen: Array) -> float:
        return float((table[np.searchsorted(used, chosen)].any(axis=0) | seen).mean())

    count = exposure.keys.sensors or 0
    return {
        "share": share(designs[count]),
        "share_before": share(designs[0]),
        "ring_share": share(rings[count]),
        "curve": [
            {"sensors": n, "share": share(designs[n]), "ring_share": share(rings[n])}
            for n in designs
        ],
    }


def _map(exposure: Exposure, points: Array) -> Array:
    """Every node meets the same winds."""
    nodes = exposure.twin.mesh.points
    winds = exposure.leaks(2 ** int(np.clip(np.log2(_OF_THE_MAP / len(nodes)), 5, 7)), 3)
    each = len(winds.speed)
    repeated = (np.repeat(column, len(nodes), axis=0) for column in winds[1:])
    table, seen = detections(exposure, points, Leaks(np.tile(nodes, (each, 1)), *repeated), 3)
    return (table.any(axis=0) | seen).reshape(each, -1).mean(axis=0)


def _checked(
    exposure: Exposure, layouts: list[Array], claimed: float, say: Progress
) -> dict[str, Any] | None:
    if not exposure.keys.check:
        return None
    times, by_ring = simulate_leaks(exposure, layouts, exposure.keys.check, say)
    found: dict[str, Any] = tally(times) | {"ring": tally(by_ring)}
    if claimed > found["share_95"][1]:
        say("warning: the check detected fewer leaks than predicted: go by the check")
    return found


def _question(exposure: Exposure) -> dict[str, Any]:
    keys, rose = exposure.keys, exposure.rose
    return {
        "rate_g_s": keys.rate_g_s,
        "within": keys.within,
        "threshold": exposure.threshold,
        "unit": exposure.twin.mission.readings.unit,
        "mean_speed": rose.mean_speed,
        "calm": rose.calm,
    }


def _warnings(exposure: Exposure) -> list[str]:
    readings, calm = exposure.twin.mission.readings, exposure.rose.calm
    found = {
        f"no design.threshold is given, so it is 10 times the noise: {exposure.threshold:.3g} "
        f"{readings.unit}. Give your sensors' alarm level with --threshold": (
            not exposure.keys.threshold
        ),
        f"it is calm {100 * calm:.0f} % of the time, which is taken as a drift of 0.5 m/s: the "
        "model has no still air": calm > _MUCH_CALM,
        (buoyant := buoyancy_warning(readings.gas, readings.molar_mass, 0)) or "": buoyant,
    }
    return [*exposure.twin.ground.warnings, *(text for text, holds in found.items() if holds)]


def _check(mission: Mission) -> None:
    keys, readings = mission.design, mission.readings
    unused = [key for key in _UNUSED if getattr(keys, key) != getattr(type(keys)(), key)]
    unit = readings.unit or ("ppm" if readings.gas else "")
    faults = {
        "say how many sensors to place: --sensors N, or design.sensors": not (
            keys.sensors or mission.sensor
        ),
        "the site's winds place point sensors, not lasers or paths": keys.kind != "points",
        f"`{''.join(unused[:1])}` plays no part in a design for the site's winds": unused,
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
    for cause in (cause for cause, found in faults.items() if found):
        raise mission.error(f"design: {cause}")
