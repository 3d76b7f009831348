"""Sensors that detect the most leaks in time, over all the winds of a site."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from steering._types import Array, Progress
from steering.design.coverage import cover
from steering.dispersion.detection import Leaks
from steering.mission.gases import buoyancy_warning
from steering.mission.schema import Mission
from steering.physics.open_plume import CALM
from steering.results.proposals.checks import check_detection, check_enough
from steering.results.proposals.exposure import Exposure
from steering.results.proposals.proposal import FORMAT, free_names, located
from steering.results.proposals.trials import simulate_leaks, tally

# Numbers of leaks. Sobol points are most even in powers of two. The standard error of a share of
# 16,384 is under half a point, and a map divides its leaks among the nodes.
_TO_CHOOSE, _TO_JUDGE, _TO_MAP = 8192, 16_384, 2**20
_CURVE_POINTS = 12  # about so many numbers of sensors are on the curve: enough for a chart
_FEW = 30  # listed leaks, over which the model's errors do not average out: a judgement
_MUCH_CALM = 0.1  # of the time, from which it gets a warning: a judgement
# The rings that are tried, so that the design is compared with a good one. A radius is a share of
# that of the leaks' region, and the turns divide the gap between two sensors.
_RADII, _TURNS = (0.4, 0.55, 0.7, 0.85, 1.0), 4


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
    check_detection(mission)
    warnings: list[str] = []

    def say(step: str) -> None:
        if step.startswith("warning: "):
            warnings.append(step.removeprefix("warning: "))
        progress(step)

    exposure, count = Exposure(mission, say), mission.design.sensors or 0
    points = exposure.candidates if count else np.zeros((0, 3))
    check_enough(mission, len(points))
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
    facts["warnings"] = warnings
    return Coverage(exposure, layouts[0], layouts[1], detected, by_ring, facts)


def detections(exposure: Exposure, points: Array, leaks: Leaks, seed: int) -> tuple[Array, Array]:
    """Points × leaks, and the leaks that the mission's own sensors detect."""
    table = exposure.model.table(*exposure.network(points), leaks, 10_000 * seed)
    own, new = np.split(table, [len(exposure.given.sensor)])
    return new, np.asarray(own.any(axis=0))


def best_ring(exposure: Exposure, points: Array, table: Array, count: int) -> Array:
    """The ring that detects most: a circle in the leaks' region, or that region's edge.

    Each is tried at every height and turn. Its sensors take the free candidates that are nearest
    to evenly spaced places.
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
    """The numbers of sensors on the curve: every one of a few, or else an even selection."""
    most = min(max(2 * count, _CURVE_POINTS), candidates)
    steps = most if most <= 2 * _CURVE_POINTS else _CURVE_POINTS
    return sorted({count, *np.linspace(0, most, steps + 1).round().astype(int).tolist()})


def _judged(
    exposure: Exposure, points: Array, designs: dict[int, Array], rings: dict[int, Array]
) -> dict[str, Any]:
    """With new particles and new leaks, since a choice flatters the table that it was made on."""
    used = np.unique(np.concatenate([*designs.values(), *rings.values()]))
    # Over a few places the particles' own noise does not average out, so they run several times.
    # The seeds 1 and 3 are those of the choice and of the map.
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
    """The share that is detected of the leaks at each node. All meet the same 32 to 128 winds."""
    nodes = exposure.twin.mesh.points
    winds = exposure.leaks(2 ** int(np.clip(np.log2(_TO_MAP / len(nodes)), 5, 7)), 3)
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
    found = list(exposure.twin.ground.warnings)
    if not exposure.keys.threshold:
        found.append(
            f"no design.threshold is given, so it is 10 times the noise: {exposure.threshold:.3g} "
            f"{readings.unit}. Give your sensors' alarm level with --threshold"
        )
    if exposure.listed is not None and len(exposure.listed) < _FEW and not exposure.keys.check:
        found.append(
            "with so few places for leaks, the shares can be 10 points off, and the ring may do "
            "as well as the design: compare them with --check 200"
        )
    if calm > _MUCH_CALM:
        found.append(
            f"it is calm {100 * calm:.0f} % of the time, which is taken as a drift of {CALM} m/s: "
            "the model has no still air"
        )
    buoyancy = buoyancy_warning(readings.gas, readings.molar_mass, 0)
    return [*found, buoyancy] if buoyancy else found
