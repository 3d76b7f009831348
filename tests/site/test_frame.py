import subprocess
import sys

import numpy as np
import pyproj
import pytest

from steering.site.frame import Frame

CENTRES = [(48.08, 11.64), (-0.2, -78.5), (-33.9, 151.2), (78.2, 15.6), (-16.8, 179.999)]


@pytest.mark.parametrize("centre", CENTRES)
def test_lengths_and_bearings_are_those_of_geodesics(centre):
    bearing, length = np.arange(0, 360, 15.0), np.linspace(1, 3000, 24)
    start = np.tile(centre[::-1], (24, 1)).T
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(*start, bearing, length)
    x, y = Frame(*centre).to_local(lat, lon)
    assert x == pytest.approx(length * np.sin(np.radians(bearing)), abs=1e-3)
    assert y == pytest.approx(length * np.cos(np.radians(bearing)), abs=1e-3)


@pytest.mark.parametrize("centre", CENTRES)
def test_round_trip_of_arrays_and_numbers(centre):
    frame, places = Frame(*centre), np.random.default_rng(0).uniform(-25e3, 25e3, (2, 50))
    assert np.allclose(frame.to_local(*frame.to_geographic(*places)), places, rtol=0, atol=1e-6)
    assert frame.to_geographic(0, 0) == pytest.approx(centre, abs=1e-12)
    assert frame.to_geographic([30], [40]) == pytest.approx(
        np.c_[list(frame.to_geographic(30, 40))]
    )


def test_the_other_side_of_the_earth_is_far_away():
    assert np.hypot(*Frame(48, 11).to_local(-48, -169)) > 1e7


def test_numbers_need_no_numpy():
    code = (
        "import sys; from steering.site.frame import Frame; Frame(1, 2).to_geographic(3, 4.0);"
        "sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
