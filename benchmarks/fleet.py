"""How soon fleets of 1, 4, 16 and 64 drones find the same leaks. They start side by side.

python benchmarks/fleet.py [RUNS]
"""

import sys

import steering
from steering.runtime.latency import with_drones

if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 6
    mission = steering.load_mission("leak", ["readings.end=50"])
    for count in (1, 4, 16, 64):
        found = steering.compare(with_drones(mission, count), ["locate"], runs, seed=1)
        figures = found["policies"]["locate"]
        print(count, {key: figures[key] for key in ("found", "time_to_locate_s", "source_error_m")})
