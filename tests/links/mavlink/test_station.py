"""What the pilot's ground station and the planner are told."""

import pytest
import shapely

from steering.links.mavlink.bridge.station import Station
from steering.records import Estimate, Source

pytestmark = pytest.mark.parametrize("autopilot", ["ardupilot"])


def estimate(sources, **fields):
    return Estimate(1, 0.0, sources, {}, None, False, [], b"", **{"verdict": "leak"} | fields)


def test_the_ground_station_gets_the_state_and_the_answer(field):
    f = field(bridge_system=255).airborne()
    station, source = Station(f.session), Source(0, 0, -33.123456, -170.654321, 123.4, 1)

    def texts(seconds):
        began = f.now
        for _ in range(seconds):
            f.run(1)
            station.update(f.now)
        sent = f.sent("STATUSTEXT", began)
        assert {(p.get_srcSystem(), p.get_srcComponent()) for p in sent} <= {(7, 191)}
        return [p.text for p in sent]

    station.show_state("flying", "flying")
    station.show_answer(estimate([source]))
    assert texts(3) == ["steering flying", "steering leak -33.12346,-170.65432 +-123 m"]
    station.show_answer(estimate([source], trusted=False))
    assert texts(5) == []  # not so soon
    assert texts(4) == ["steering leak -33.12346,-170.65432 not trusted"]
    station.show_answer(estimate([], verdict="inconclusive"))
    assert texts(11) == ["steering inconclusive"]
    note = "the battery is at 24 %: flying round obstacles towards home"
    station.show_state("returning", note)
    assert "".join(texts(1)) == f"steering returning: {note}"
    assert [(p.id > 0, p.chunk_seq) for p in f.sent("STATUSTEXT")[-2:]] == [(True, 0), (True, 1)]


def test_the_planner_is_told_what_the_fence_forbids(field):
    f = field(design={"fence": 30.0, "parameters": [("FENCE_ALT_MAX", 25.0)]}).airborne()
    limits = f.bridge.limits()
    forbidden = shapely.union_all(shapely.polygons(limits.keep_out))
    assert (limits.ceiling, limits.grounded) == (pytest.approx(23, abs=1), False)
    # With the mission's clearance of 2 m, that is 5 m from the fence.
    assert forbidden.distance(shapely.Point(-10, 10)) == pytest.approx(27, abs=0.8)
    assert forbidden.covers(shapely.box(-60, -50, 60, 50) - shapely.Point(-10, 10).buffer(28.5))
