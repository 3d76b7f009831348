import pytest

from steering import load_mission
from steering.files.tables.reader import read_readings
from steering.site.frame import Frame

MISSION = """
site = { size = [400, 400], center = { lat = 52.0, lon = 5.0 } }
release = { kind = "steady" }
"""


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture
def mission(write):
    return lambda *keys: load_mission(write("site.toml", MISSION), keys)


@pytest.fixture
def load(write, mission):
    """Reads a file of readings for a site at 52° N, 5° E."""

    def load(content, *keys, track=None, frame=Frame(52, 5)):  # noqa: B008
        return read_readings(write("log.csv", content), mission(*keys), frame, track=track)

    return load
