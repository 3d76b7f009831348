import numpy as np
import pytest

from steering.dispersion.previews import PlanePlumes, SurfaceLayerPlumes
from steering.dispersion.source_sample import SAMPLE, pack, unpack
from steering.physics.open_plume import Breeze, open_plume
from steering.site.grid import Grid
from steering.site.skyline import Skyline


def source(**fields):
    sample = np.zeros(1, SAMPLE)
    for name, value in fields.items():
        sample[name] = value
    return sample


def over_a_field(kind="steady"):
    return SurfaceLayerPlumes(kind, Grid.over(Skyline([], []), (100, 100), 10), 0.03)


def section(distance):
    """Places 1 m apart on a wall across a wind from the west."""
    y, z = np.meshgrid(np.arange(-150, 150) + 0.5, np.arange(80) + 0.5)
    return np.stack([np.full(y.shape, distance), y, z], axis=-1)


def test_the_sample_keeps_its_released_bytes():
    sample = np.arange(20, dtype="<f4").view(SAMPLE)
    released, air = pack(sample)
    assert np.frombuffer(released, "<f4").tolist() == [*range(6), *range(10, 16)]
    assert (unpack(released, air) == sample).all()
    assert not unpack(released)["veer"].any()


def test_a_puff_holds_about_all_of_its_gas():
    places = np.array([section(x) for x in np.arange(-20, 300, 4)])
    assert 4 * over_a_field("instant")(source(), places, 20.0, 4).sum() == pytest.approx(1, abs=0.2)


def test_a_plume_carries_its_release_at_the_speed_of_the_wind_near_the_ground():
    speed = 1 / over_a_field()(source(), section(100), 0.0, 4).sum()
    assert speed == pytest.approx(4 * np.log(3 / 0.03) / np.log(10 / 0.03), rel=0.15)


def test_a_plume_follows_the_air_and_the_height_of_its_record():
    wall = section(100)

    def centre(**fields):
        values = over_a_field()(source(**fields), wall, 0.0, 4)[0]
        return np.average(wall, axis=(0, 1), weights=values)

    assert centre(veer=0.2)[1] == pytest.approx(-100 * np.tan(0.2), abs=2)  # clockwise
    assert centre(z=25)[2] == pytest.approx(25, abs=1)
    assert centre(inverse_length=0.03)[2] < centre()[2] < centre(inverse_length=-0.03)[2]


def test_a_plume_in_the_plane_is_near_the_closed_form():
    places = section(100)[0, 110:190, :2]
    exact = open_plume(
        "steady", *places.T, np.array(0.0), np.array(3.0), Breeze(4, 1.5 * np.pi, 0, 10)
    )
    rough = PlanePlumes("steady", 10)(source(sigma_theta=1e-6), places, 0.0, 4)[0]
    assert rough == pytest.approx(exact, rel=0.15)
