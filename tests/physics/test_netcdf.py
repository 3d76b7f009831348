import netCDF4
import numpy as np
import pytest

from steering.errors import InputError
from steering.physics.netcdf import Gridded
from steering.site.frame import Frame


def read(folder, axes, frame=None):
    """A variable on these axes, each given as its two coordinates and its unit."""
    path = folder / f"{len(list(folder.iterdir()))}.nc"  # an earlier one may still be open
    with netCDF4.Dataset(path, "w") as file:
        for name, (values, unit) in axes.items():
            file.createDimension(name, 2)
            axis = file.createVariable(name, "f8", name)
            axis[:] = values
            if unit:
                axis.units = unit
        file.createVariable("gas", "f4", tuple(axes))[:] = 1
    return Gridded(path, ("gas",), frame)


@pytest.mark.parametrize("units", [("degrees_north", "degrees_east"), ("", "")])
def test_latitude_and_longitude_are_degrees(tmp_path, units):
    axes = {"lat": ([0, 0.001], units[0]), "longitude": ([9, 9.001], units[1])}
    gas = read(tmp_path, axes, Frame(0, 9))
    assert np.allclose([gas.x, gas.y], [[0, 111.32], [0, 110.57]], atol=0.01)
    with pytest.raises(InputError, match=r"site\.center"):
        read(tmp_path, axes)


def test_units_are_converted_and_dates_count_from_the_first(tmp_path):
    axes = {
        "time": ([5, 6], "Hours since 2020-01-01"),
        "y": ([2, 1], "km"),
        "x": ([0, 3], "metres"),
    }
    gas = read(tmp_path, axes)
    assert np.array_equal([gas.t, gas.y, gas.x], [[0, 3600], [1000, 2000], [0, 3]])
    with pytest.raises(InputError, match="'ms' of `time` is not known"):
        read(tmp_path, axes | {"time": ([5, 6], "ms")})
