from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import netCDF4
import numpy as np
import pyproj
import pytest

from steering.errors import InputError
from steering.physics.cf_units import metres_per_second
from steering.physics.netcdf import Gridded, write_wind
from steering.simulation.recorded_world import _conversion
from steering.site.frame import Frame


def read(folder, axes, frame=None):
    """A variable on these axes, each given as its two coordinates, its unit and more attributes."""
    path = folder / f"{len(list(folder.iterdir()))}.nc"  # an earlier one may still be open
    with netCDF4.Dataset(path, "w") as file:
        for name, (values, unit, *more) in axes.items():
            file.createDimension(name, 2)
            axis = file.createVariable(name, "f8", name)
            axis[:] = values
            axis.setncatts(dict(*more))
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
    with pytest.raises(InputError, match="'m' of `time` is not known"):
        read(tmp_path, axes | {"time": ([5, 6], "m")})


PLANE = {"y": ([0, 1], "m"), "x": ([0, 1], "m")}


@pytest.mark.parametrize("unit", ["s", "seconds since 2024-05-14 10:00:00"])
def test_a_run_that_was_recorded_from_its_tenth_minute_begins_at_600(tmp_path, unit):
    assert read(tmp_path, {"time": ([600, 601], unit)} | PLANE).t.tolist() == [600, 601]


def test_axes_are_known_by_their_units_or_direction_alone(tmp_path):
    axes = {
        "a": ([0, 2], "minutes since 2024-05-14"),
        "b": ([0.002, 0.01], "kilometers", {"positive": "up"}),
        "c": ([9, 9.001], "degree_E"),
        "d": ([0, 0.001], "degreesN"),
    }
    gas = read(tmp_path, axes, Frame(0, 9))
    expected = [[0, 120], [2, 10], [0, 111.32], [0, 110.57]]
    assert np.allclose([gas.t, gas.z, gas.x, gas.y], expected, atol=0.01)


def test_an_axis_that_points_down_is_turned_up(tmp_path):
    axes = {"z": ([-2, -10], "m", {"positive": "down"})} | PLANE
    assert read(tmp_path, axes).z.tolist() == [2, 10]


@pytest.mark.parametrize(
    ("axis", "cause"),
    [
        (([2, 10], "m", {"positive": "down"}), "below the ground"),
        (([402, 410], "m", {"standard_name": "altitude"}), "counts from the sea"),
        (([1, 2], ""), "numbers a model's levels"),
        (([3, 7], "1"), "numbers a model's levels"),
        (([3, 7], "", {"standard_name": "model_level_number"}), "numbers a model's levels"),
        (([1000, 990], "hPa"), "not known as one of length"),
    ],
)
def test_what_is_no_height_above_the_ground_is_refused(tmp_path, axis, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, {"z": axis} | PLANE)


def ramp(path, x, y, form="NETCDF4", records=0):
    """An open file whose gas is x + 2 y from the first cell, at each of some times."""
    file = netCDF4.Dataset(path, "w", format=form)
    file.title = "odd"
    for name, values in {"time": range(records), "y": y, "x": x}.items():
        file.createDimension(name, None if name == "time" else len(values))
        file.createVariable(name, "f8", name)[:] = list(values)
    values = (x - x[0]) + 2 * (y - y[0])[:, None]
    gas = file.createVariable("gas", "f4", ("time", "y", "x") if records else ("y", "x"))
    gas[:] = [values] * records if records else values
    return file


@pytest.mark.parametrize("records", [0, 3])
@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
def test_a_classic_file_that_lacks_its_last_byte_is_refused(tmp_path, form, records):
    whole, cut = tmp_path / "whole.nc", tmp_path / "cut.nc"
    ramp(whole, np.arange(5.0), np.arange(3.0), f"NETCDF3_{form}", records).close()
    assert Gridded(whole, ("gas",), None).slice(-1).max() == 8
    cut.write_bytes(whole.read_bytes()[:-1])
    with pytest.raises(InputError, match="cut off"):
        Gridded(cut, ("gas",), None)


def test_heights_come_from_the_ground_or_a_second_coordinate_that_a_file_gives(tmp_path):
    for name in "altitude", "height":
        with ramp(path := tmp_path / f"{name}.nc", np.arange(2.0), np.arange(2.0)) as file:
            file.createDimension("lev", 2)
            file.createVariable("ground", "f4").standard_name = "surface_altitude"
            file["ground"][...] = 400
            axis = file.createVariable("lev" if name == "altitude" else "h", "f4", "lev")
            axis[:] = np.array([2, 10]) + 400 * (name == "altitude")
            axis.setncatts({"units": "m", "standard_name": name})
            file.createVariable("c", "f4", ("lev", "y", "x")).coordinates = axis.name
        assert Gridded(path, ("c",), None).z.tolist() == [2, 10]


def test_a_file_on_a_maps_grid_is_placed_and_turned_by_its_grid_mapping(tmp_path):
    frame, utm = Frame(52, 5.9), pyproj.CRS(32631)  # where the grid's north is 2.3° off
    to_utm = pyproj.Transformer.from_crs(4326, utm).transform
    x, y = (round(middle) + np.arange(-400.0, 401, 100) for middle in to_utm(52, 5.9))
    with ramp(path := tmp_path / "utm.nc", x, y) as file:
        file.createVariable("utm", "i4").setncatts(utm.to_cf())
        file["gas"].grid_mapping = "utm"
    gas = Gridded(path, ("gas",), frame)
    east, north = to_utm(*frame.to_geographic(300.0, -200.0))
    [value] = gas.sample(gas.slice(0), np.array([[300, -200, 0]]))
    assert value == pytest.approx(east - x[0] + 2 * (north - y[0]), abs=0.05)


def test_a_written_wind_says_where_it_is_and_is_read_back_there(tmp_path):
    frame, axis = Frame(48, 11), np.arange(-200.0, 201, 50)
    velocity = np.broadcast_to(axis, (3, 2, 9, 9))  # as fast as it is far east
    write_wind(path := tmp_path / "wind.nc", (np.array([2.0, 9]), axis, axis), velocity, frame)
    with netCDF4.Dataset(path) as file:
        mapping = dict(file[file["u"].grid_mapping].__dict__)
    del mapping["crs_wkt"]
    to_file = pyproj.Transformer.from_crs(4326, pyproj.CRS.from_cf(mapping), always_xy=True)
    assert to_file.transform(*frame.to_geographic(700, -700)[::-1]) == pytest.approx(
        (700, -700), abs=0.005
    )
    assert Gridded(path, ("u",), frame).x.tolist() == axis.tolist()
    moved = Gridded(path, ("u",), Frame(*frame.to_geographic(70, 30)))
    assert moved.sample(moved.slice(0), np.array([[10, 0, 2]])) == pytest.approx([80], abs=0.01)


def test_two_threads_may_read_at_once(tmp_path):
    ramp(path := tmp_path / "gas.nc", np.arange(50.0), np.arange(50.0), records=2).close()
    with ThreadPoolExecutor(4) as pool:
        tops = pool.map(lambda _: Gridded(path, ("gas",), None).slice(1).max(), range(60))
        assert set(tops) == {147}


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        *((unit, 1) for unit in ("", "m/s", "m.s-1", "m s^-1", "m s**-1", "ms-1")),
        ("meters per second", 1),
        ("km h-1", 1 / 3.6), ("cm/s", 0.01), ("m s-2", None), ("furlongs", None),
    ],
)  # fmt: skip
def test_units_of_speed(unit, size):
    assert metres_per_second(unit) == pytest.approx(size)


# A mole of air is 28.96 g and takes 24.055 litres, and one of methane is 16.04 g.
@pytest.mark.parametrize(
    ("unit", "standard_name", "ppm"),
    [
        ("mol mol-1", "", 1e6),
        ("nmol/mol", "", 1e-3),
        ("1e-9", "", 1e-3),
        ("kg kg-1", "", 1e6 * 28.96 / 16.04),
        ("1e-6", "mass_fraction_of_methane_in_air", 28.96 / 16.04),
        ("1", "mole_fraction_of_methane_in_air", 1e6),
        ("kg.m-3", "", 24.055e6 / 16.04),
        ("µg m⁻³", "", 24.055e-3 / 16.04),
        ("mol m-3", "", 24_055),
        ("vol%", "", 1e4),
    ],
)
def test_units_of_concentration(unit, standard_name, ppm):
    mission = SimpleNamespace(readings=SimpleNamespace(unit="ppm", gas="methane", molar_mass=16.04))
    gas = SimpleNamespace(unit=unit, standard_name=standard_name)
    assert _conversion(mission, gas) == pytest.approx(ppm, rel=1e-4)
