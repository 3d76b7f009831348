"""The check of a design for detection: fresh leaks in the turbulent world."""

from collections import deque

import numpy as np
from msgspec.structs import replace
from scipy.stats import binomtest

from steering._types import Array, Progress
from steering.dispersion.detection import AVERAGING
from steering.mission.load import POINT
from steering.mission.schema import ReleaseKeys, SourceKeys
from steering.mission.truth_keys import TruthKeys
from steering.results.proposals.exposure import Exposure
from steering.simulation.turbulent_world import TurbulentWorld
from steering.simulation.worlds import World

_EVERY = 2.0  # s between readings, so that an alarm is the mean of five
_BEAM_POINTS = 16  # at which a laser's mean is taken: a judgement


def simulate_leaks(
    exposure: Exposure, layouts: list[Array], count: int, progress: Progress
) -> Array:
    """Layouts × leaks: the time of the first alarm, or infinity. All meet the same leaks.

    A layout is the points of some sensors, to which the mission's own are added.
    """
    random = np.random.default_rng(exposure.keys.seed)
    networks = [exposure.network(points) for points in layouts]
    times = []
    for number in range(count):
        if number % max(count // 5, 10) == 0:
            progress(f"simulating leak {number + 1} of {count} in the turbulent world")
        times.append(first_alarms(_world(exposure, random), networks, exposure.keys.within))
    return np.transpose(times)


def first_alarms(world: World, networks: list[tuple[Array, Array]], within: float) -> Array:
    """For each pair of sensors' ends and thresholds, in a world whose leak begins at time 0."""
    ends, thresholds = (np.concatenate(part) for part in zip(*networks, strict=True))
    owner = np.repeat(np.arange(len(networks)), [len(own) for _, own in networks])
    counts = np.where((ends[:, 0] != ends[:, 1]).any(axis=1), _BEAM_POINTS, 1)
    sensor = np.repeat(np.arange(len(ends)), counts)
    along = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
    points = ends[sensor, 0] + along[:, None] * (ends[sensor, 1] - ends[sensor, 0])
    first, kept = np.full(len(networks), np.inf), round(AVERAGING / _EVERY)
    recent = deque[Array](maxlen=kept)
    for time in np.arange(_EVERY, within + 1e-9, _EVERY).tolist():
        recent.append(np.bincount(sensor, world.concentration(time, points)) / counts)
        alarmed = owner[sum(recent) / kept >= thresholds]
        first[alarmed] = np.minimum(first[alarmed], time)
        if np.isfinite(first).all():
            break
    return first


def tally(times: Array) -> dict[str, object]:
    """The share that was detected, with Wilson's 95 % interval."""
    found = times[np.isfinite(times)]
    interval = binomtest(len(found), len(times)).proportion_ci(method="wilson")
    return {
        "leaks": len(times),
        "detected": len(found),
        "share": len(found) / len(times),
        "share_95": [float(interval.low), float(interval.high)],
        "median_time": float(np.median(found)) if len(found) else None,
    }


def _world(exposure: Exposure, random: np.random.Generator) -> World:
    mission, ((x, y),) = exposure.twin.mission, exposure.places(random.random((1, 2))).tolist()
    (speed,), (direction,) = exposure.rose.winds(random.random((1, 3)))
    leaking = replace(
        mission,
        release=ReleaseKeys(kind="continuous"),
        readings=replace(mission.readings, start=0.0, end=exposure.keys.within),
        wind=replace(mission.wind, height=exposure.rose.height),
        source=(SourceKeys(at=(x, y), radius=POINT, rate_g_s=exposure.keys.rate_g_s),),
        truth=TruthKeys(speed=float(speed), direction=float(direction)),
    )
    return TurbulentWorld(leaking, exposure.twin, int(random.integers(2**32)), None)
