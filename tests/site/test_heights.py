import numpy as np
import pytest
import shapely

from steering.files.maps.heights import tagged_height
from steering.site.grid import Grid
from steering.site.skyline import Skyline


@pytest.mark.parametrize(
    ("tags", "height", "basis"),
    [
        ({"height": 12}, 12, "height"),
        ({"height": "12,5 m"}, 12.5, "height"),
        ({"height": "40 ft"}, 12.192, "height"),
        ({"height": "10'6\""}, 3.2004, "height"),
        ({"height_ft": "20;40"}, 12.192, "height"),
        ({"height_ft": "9 m"}, 9, "height"),
        ({"height": "tall", "building:levels": "4"}, 12, "levels"),
        ({"height": "-3"}, None, "default"),
        ({}, None, "default"),
    ],
)
def test_heights_as_maps_give_them(tags, height, basis):
    assert tagged_height(tags) == (pytest.approx(height), basis)


def test_a_courtyard_is_open_air():
    block = shapely.box(-20, -20, 20, 20).difference(shapely.box(-8, -8, 8, 8))
    grid = Grid.over(Skyline([block], [12]), (80, 80), 2.0)
    assert grid.surface[grid.column(np.array([[0, 0], [14, 0], [30, 0]]))].tolist() == [0, 12, 0]
