"""What every kind of release map must do. Add a new kind to `KINDS`, with a case for it."""

import fixed_readings as fixed
import numpy as np
import pytest

import steering
from steering.inference.release_maps import FieldMap, ReleaseMap, SourceMap

KINDS = {FieldMap: "exact", SourceMap: "open"}
LEAK = 5, -25


@pytest.fixture(scope="module", params=KINDS)
def informed(request):
    """An estimator whose map has had all readings."""
    name = KINDS[request.param]
    estimator = steering.Estimator(fixed.scenario(name))
    assert type(estimator.release_map) is request.param
    fixed.feed(estimator, fixed.winds(name), fixed.readings(name)).finish()
    return estimator


def test_every_kind_is_listed():
    assert set(ReleaseMap.__subclasses__()) == set(KINDS)


def test_without_readings_nothing_is_released(informed):
    blank = steering.Estimator(informed.twin).release_map
    assert not blank.release().any()
    assert not blank.concentration(10.0).any()


def test_the_maps_are_nodal_and_show_the_leak(informed):
    release_map, mesh = informed.release_map, informed.twin.mesh
    mean, std = release_map.release(), release_map.release_std()
    gas = release_map.concentration(informed.time)
    assert mean.shape == std.shape == gas.shape == (len(mesh),)
    assert np.isfinite([mean, std, gas]).all()
    assert std.min() >= 0 < std.max()
    assert np.hypot(*(mesh.points[mean.argmax()] - LEAK)) < 15
    assert (
        np.average(mesh.points[:, 1], weights=gas.clip(0) * mesh.node_areas) > LEAK[1]
    )  # downwind
    assert sum(release_map.member_weights()) == pytest.approx(1)


def test_a_goal_is_the_integral_of_the_map_over_its_box(informed):
    release_map, twin = informed.release_map, informed.twin
    goal = twin.mission.goal[0]
    whole = twin.mesh.node_areas @ release_map.release()
    inside = twin.mesh.box_weights(goal.box) @ release_map.release()
    # A map of sources is blurred to the mesh, and so spills a little over the box's edge.
    assert inside * 0.99 < release_map.goals()[goal.name].mean < max(whole, inside) * 1.01
    assert release_map.goals(quick=True)[goal.name] == release_map.goals()[goal.name]
