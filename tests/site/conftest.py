import pytest

from steering.files.maps.reader import read_map
from steering.site.frame import Frame

# File, centre, box, and the buildings and area that the data's own notes give.
SITES = {
    "vernier": ("plant_vernier.osm.pbf", (46.2145, 6.1030), (600, 700), 236, 75_127),
    "quito": ("campus_quito.osm", (-0.19976, -78.50586), (680, 380), 77, 48_578),
    "lemans": ("oldtown_lemans.osm.pbf", (48.0107, 0.2010), (350, 300), 280, 29_242),
    "purdue": ("campus_purdue.geojson", (40.4280, -86.9135), (600, 600), 82, 119_020),
    "norway": ("cabins_norway.overpass.json", (58.0560, 7.7285), (750, 750), 84, 7_109),
}


@pytest.fixture(scope="session", params=SITES)
def real_site(request, shared):
    """A real map's buildings as read, its box, and the expected count and area."""
    name, centre, size, count, area = SITES[request.param]
    return read_map(shared / "sites" / name, Frame(*centre), size), size, count, area
