"""The build and the ticks of a steady leak in three dimensions, on a site of 360 m and one of 2 km.

python benchmarks/large_site.py [RESOLUTION] [TICKS]

Both are cut from one invented works, with the same leak, mast and start. The builds begin with an
empty cache, unless STEERING_CACHE is set. The two flights take their ticks in turn.
"""

import json
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import steering
from steering.runtime.inprocess import fly
from steering.simulation.truth import Truth
from steering.site.frame import Frame

SIDES, PLOT, STREET, LEAK = (360, 2000), 60, 12, (-60, -55)
MISSION = """
wind = {{ model = "readings", speed = 3.0, direction = 240 }}
transport = {{ dimensions = 3 }}
release = {{ kind = "steady" }}
readings = {{ start = 0.0, end = {ticks}, gas = "methane", noise = 0.03, background = "fit" }}
anemometer = [{{ name = "mast", at = [-120, 0], height = 25.0 }}]
drone = [{{ name = "uav", at = [120, 60], speed = 8.0, altitudes = [4.5, 28.0] }}]
planner = {{ clearance = 2.0 }}
source = [{{ at = [-60, -55], height = 1.5, rate_g_s = 1.0 }}]
truth = {{ model = "turbulent", background = 2.0 }}
[site]
map = "works.geojson"
center = {{ lat = 47.0, lon = 9.0 }}
size = [{side}, {side}]
resolution = {resolution}
"""


def works():
    """A building on two plots of three, with streets of at least `STREET` between them."""
    random, frame, features = np.random.default_rng(0), Frame(47.0, 9.0), []
    for plot in np.indices((32, 32)).reshape(2, -1).T - 16:
        half = random.uniform(8, (PLOT - STREET) / 2, 2)
        ring = (plot + 0.5) * PLOT + half * [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]
        outline = [frame.to_geographic(x, y)[::-1] for x, y in ring.tolist()]
        tags = {"building": "yes", "height": int(random.choice([6, 9, 12, 15, 21]))}
        if random.random() < 2 / 3:
            shape = {"type": "Polygon", "coordinates": [outline]}
            features.append({"type": "Feature", "properties": tags, "geometry": shape})
    return {"type": "FeatureCollection", "features": features}


class TimedTruth(Truth):
    """The simulated world is no part of a tick."""

    spent = 0.0

    def sample(self, *where):
        return self._timed(super().sample, *where)

    def winds(self, seq):
        return self._timed(super().winds, seq)

    def _timed(self, call, *arguments):
        start, result = time.process_time(), call(*arguments)
        self.spent += time.process_time() - start
        return result


def gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def build(folder, side, **keys):
    (path := folder / f"{side}.toml").write_text(MISSION.format(side=side, **keys))
    start, scenario = time.process_time(), steering.build(steering.load_mission(path))
    print(
        f"{side} m, {scenario.info['buildings']} buildings, {scenario.info['cells']:,} cells: "
        f"built in {time.process_time() - start:.0f} s of CPU and {gigabytes():.1f} GB",
        *scenario.info["warnings"],
        flush=True,
    )
    return scenario


def ticks(scenario):
    """The CPU seconds of each, with all work between readings, and the sources after it.

    As in a paced flight, a turning wind waits for no flow.
    """
    scenario.blind().flows.blocking = False
    truth, before = TimedTruth(scenario, 0), 0.0
    start = time.process_time()
    for step in fly(scenario, 0, truth):
        yield time.process_time() - start - truth.spent + before, step.sources
        start, before = time.process_time(), truth.spent


def main(resolution=4.0, count=300):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ.setdefault("STEERING_CACHE", str(folder / "cache"))
        (folder / "works.geojson").write_text(json.dumps(works()))
        scenarios = [build(folder, side, resolution=resolution, ticks=count) for side in SIDES]
        flights = zip(*zip(*map(ticks, scenarios), strict=True), strict=True)
    means = []
    for side, flight in zip(SIDES, flights, strict=True):
        (first, *seconds), sources = zip(*flight, strict=True)
        means.append(np.mean(seconds))
        found = [
            f"{np.hypot(s.x - LEAK[0], s.y - LEAK[1]):.1f} m off, radius_95 {s.radius_95:.1f} m"
            for s in sources[-1]
        ]
        print(
            f"{side} m: start and first tick {first:.1f} s; then mean {1e3 * means[-1]:.0f} ms, "
            f"p50 {1e3 * np.median(seconds):.0f}, p99 {1e3 * np.quantile(seconds, 0.99):.0f}; "
            f"sources: {found}"
        )
    print(f"ratio of the means: {means[1] / means[0]:.2f}; {gigabytes():.1f} GB at the most")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(float, sys.argv[1:]))
