import numpy as np
import pytest
import tomli_w

import steering
from steering import Estimator, Reading, Wind
from steering.physics.open_plume import Breeze, open_plume

OPEN = {
    "site": {"size": [200, 200], "resolution": 5},
    "wind": {"model": "readings", "speed": 3, "direction": 270},
    "transport": {"dimensions": 2, "diffusivity": 2, "mixing_height": 20},
    "readings": {"start": 0, "end": 2000, "gas": "methane", "noise": 0.1, "background": 2},
    "release": {"kind": "steady"},
    "anemometer": [{"name": "mast", "at": [0, 0]}],
}


@pytest.fixture
def field(tmp_path):

    (tmp_path / "open.toml").write_text(tomli_w.dumps(OPEN))
    return lambda *keys: steering.build(steering.load_mission(tmp_path / "open.toml", keys))


def read_clean_air(estimator, times, places):
    for time, (x, y) in zip(times, np.broadcast_to(places, (len(times), 2)).tolist(), strict=True):
        estimator.add_wind([Wind("mast", int(time), float(time), 3.0, 270.0)])
        estimator.add([Reading("van", int(time), float(time), x, y, 2.0)], refit=False)
    estimator.update()
    return estimator.coverage.unseen


def test_a_sensor_sees_the_leaks_whose_plume_would_stand_out(field):
    scenario = field()
    estimator = Estimator(scenario)
    assert read_clean_air(estimator, range(3), (80, 0)).share == 1  # that may have been a lull
    unseen = read_clean_air(estimator, range(3, 30), (80, 0))
    east, north = ((80, 0) - scenario.mesh.points).T
    breeze = Breeze(3, 1.5 * np.pi, np.radians(4), 2)
    ppm = 1500 / 20 * open_plume("steady", east, north, np.array(0.0), np.array(3.0), breeze)
    assert unseen.nodes[ppm < 0.2].all()
    assert not unseen.nodes[(ppm > 3) & (np.abs(north) < 1)].any()
    assert estimator.estimate().unseen == unseen.share < 1


def test_a_smaller_leak_has_more_room_to_hide(field):
    shares = [
        read_clean_air(Estimator(field(f"release.smallest_g_s={leak}")), range(20), (80, 0)).share
        for leak in (0.3, 3)
    ]
    assert shares[0] > shares[1] + 0.02


def test_a_watch_forgets_what_a_sensor_saw_before_it_was_moved(field):
    estimator = Estimator(field("release.kind=intermittent", "release.smallest_g_s=5"))
    read_clean_air(estimator, range(0, 200, 10), (80, 0))
    assert read_clean_air(estimator, range(200, 400, 10), (-95, 0)).share < 0.95
    assert read_clean_air(estimator, range(400, 900, 10), (-95, 0)).share > 0.99


def test_a_flight_in_clean_air_ends_once_the_site_is_covered(build_deep):
    keys = "source=[]", "readings.end=120", "planner.stop_radius=15", "planner.stop_unseen=0.2"
    shares = [step.estimate.unseen for step in steering.fly(build_deep(*keys))]
    assert 10 < len(shares) < 100
    assert shares[-1] <= 0.2 < shares[-2]
    with pytest.raises(steering.InputError, match="needs a `stop_radius`"):
        build_deep("planner.stop_unseen=0.2")
