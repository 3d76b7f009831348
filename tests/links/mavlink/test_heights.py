import numpy as np
import pytest

import steering
from steering.mission.offline.ground import build_site
from steering.records import Waypoint


@pytest.fixture
def deep(field, tiny_mission, deep_keys):
    ground = build_site(steering.load_mission(tiny_mission, deep_keys))
    return field(ground, home=(-5, 0))


def _follow(f, seconds, *corners):
    """The vehicle's true x, y and height at every step."""
    track = []
    for _ in range(seconds * 10):
        if not len(track) % 10:
            route = [(*f.place, f.model.copter.height), *corners]
            f.bridge.follow(Waypoint("uav", 0, 0.0, route), f.now)
        f.run(0.1)
        track.append((*f.place, f.model.copter.height))
    return np.array(track)


def test_it_flies_the_heights_of_a_route_within_its_range(deep):
    assert deep.airborne().model.copter.height == pytest.approx(4, abs=1.1)
    assert _follow(deep, 12, (0, -10, 15))[-1] == pytest.approx([0, -10, 15], abs=1)
    deep.gas.locate(deep.now - 0.5)
    assert deep.gas.samples(deep.now)[-1].height == pytest.approx(15, abs=1)
    assert _follow(deep, 10, (0, -10, 300))[:, 2].max() == pytest.approx(20, abs=1)


def test_a_route_through_a_building_is_flown_over_it_and_so_is_the_way_home(deep):
    track = _follow(deep.airborne(), 30, (-50, 0, 4))
    roofs = deep.ground.skyline.top(track[:, :2])
    assert roofs.max() == 10
    assert (track[:, 2] - roofs).min() > 1
    assert track[-1] == pytest.approx([-50, 0, 4], abs=1)
    deep.bridge.go_home("the test is over")
    while deep.model.firmware.armed:
        deep.step()
        assert deep.model.copter.height >= 1.1 * deep.ground.skyline.top(deep.place)[0]
    assert deep.place == pytest.approx((-5, 0), abs=1.5)
