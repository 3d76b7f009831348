import json
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # test workers share the cores

import pytest
from hypothesis import settings

import steering
from steering.files.maps.reader import read_map
from steering.site.frame import Frame

pytest_plugins = ["launching"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real maps, field data and reference answers beside the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


@pytest.fixture(scope="session", autouse=True)
def cache(tmp_path_factory):
    """One empty cache for the whole test run, shared by its workers and their child processes."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STEERING_CACHE", str(folder))
        yield folder


TINY = """
[site]
map = "tiny.geojson"
center = { lat = 46.0, lon = 7.0 }
size = [120, 100]
resolution = 5.0

[wind]
model = "potential"
speed = 4.0
direction = 180

[transport]
step = 0.1

[prior]
length = 30.0

[readings]
start = 2.0
end = 6.0
rate = 5.0

[[sensor]]
name = "mast"
at = [10, -10]

[[drone]]
name = "uav"
at = [-10, 10]
speed = 20.0

[[source]]
at = [5, -25]
radius = 20.0

[[goal]]
name = "yard"
box = [-10, -40, 20, -10]

[[goal]]
name = "gate"
box = [-10, -10, 15, 20]
during = [3.0, 6.0]

[planner]
policy = "c-optimal"
"""


@pytest.fixture(scope="session")
def tiny_mission(tmp_path_factory):
    """The file of a small mission: two buildings, a puff, a mast and a drone, 21 ticks."""
    frame, features = Frame(46.0, 7.0), []
    for x0, y0, x1, y1 in [(-40, -10, -20, 15), (20, 10, 40, 25)]:
        corners = [(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)]
        ring = [frame.to_geographic(x, y)[::-1] for x, y in corners]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        features.append(
            {"type": "Feature", "properties": {"building": "yes"}, "geometry": geometry}
        )
    folder = tmp_path_factory.mktemp("tiny")
    collection = {"type": "FeatureCollection", "features": features}
    (folder / "tiny.geojson").write_text(json.dumps(collection))
    (folder / "tiny.toml").write_text(TINY)
    return folder / "tiny.toml"


@pytest.fixture(scope="session")
def build_tiny(tiny_mission):
    """Builds the small mission with overrides. With `leak`, a slow drone seeks a steady release."""
    steady = [
        "release.kind=steady",
        "prior={length=30}",
        "readings={start=0, end=40, rate=1, relative_error=0.05}",
        "source=[{at=[5, -25], radius=18}]",
        "sensor=[]",
        "drone=[{name='uav', at=[-5, 45], speed=6}]",
        "planner.policy=locate",
    ]

    def build(*overrides, leak=False, reduced=True):
        mission = steering.load_mission(tiny_mission, [*steady * leak, *overrides])
        return steering.build(mission, reduced=reduced)

    return build


DEEP = [
    "site.resolution=4",
    "site.building_height=10",
    "site.tallest_building=10",
    "transport={dimensions=3}",
    "wind={model='readings', speed=3, direction=180}",
    "release.kind=steady",
    "prior={}",
    "readings={start=0, end=50, gas='methane', noise=0.03}",
    "anemometer=[{name='vane', at=[-50, -45], height=10}]",
    "sensor=[]",
    "goal=[{name='yard', box=[-10, -40, 20, -10]}]",
    "drone=[{name='uav', at=[5, 45], altitudes=[4, 20]}]",
    "source=[{at=[5, -25], height=1.5, rate_g_s=1}]",
    "truth={background=2}",
    "planner={policy='locate', clearance=2}",
]


@pytest.fixture(scope="session")
def deep_keys():
    """Turn the small mission into a methane leak in gusts, with a mast and heights of 10 m."""
    return DEEP


@pytest.fixture(scope="session")
def build_deep(build_tiny):
    return lambda *overrides: build_tiny(*DEEP, *overrides)


# File, centre, box, and the buildings and area that the data's own notes give.
REAL_SITES = {
    "vernier": ("plant_vernier.osm.pbf", (46.2145, 6.1030), (600, 700), 236, 75_127),
    "quito": ("campus_quito.osm", (-0.19976, -78.50586), (680, 380), 77, 48_578),
    "lemans": ("oldtown_lemans.osm.pbf", (48.0107, 0.2010), (350, 300), 280, 29_242),
    "purdue": ("campus_purdue.geojson", (40.4280, -86.9135), (600, 600), 82, 119_020),
    "norway": ("cabins_norway.overpass.json", (58.0560, 7.7285), (750, 750), 84, 7_109),
}


@pytest.fixture(scope="session", params=REAL_SITES)
def real_site(request, shared):
    """A real map's buildings as read, its box, and the expected count and area."""
    name, centre, size, count, area = REAL_SITES[request.param]
    return read_map(shared / "sites" / name, Frame(*centre), size), size, count, area
