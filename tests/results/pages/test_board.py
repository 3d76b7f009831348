import pytest

from steering import Reading, Waypoint
from steering.results.pages.live.board import Board
from steering.runtime.messages import Status


@pytest.fixture
def board(scenario):
    board = Board(scenario.blind(), tick=0.2, now=100.0)
    board.note("status", Status("flying"), 100.0)
    return board


def at(board, now):
    board.heard = now
    return board.state(now)


def test_each_kind_of_silence_is_stale_until_it_ends(board, steps):
    assert at(board, 102)["stale"] is None
    assert at(board, 104)["stale"] == "no reading for 4 s"
    for now, step in zip((105, 107, 109), steps, strict=False):
        board.note("readings", step.readings[0], now)
    assert at(board, 110)["stale"] == "no new estimate for 5 s"
    board.note("estimates", steps[2].estimate, 110)
    assert at(board, 110)["stale"] is None
    assert board.state(120)["stale"] == "no word from the mission for 10 s"
    board.note("status", Status("ended"), 120)
    assert board.state(500)["stale"] is None


def test_slow_sensors_are_not_stale(scenario):
    board = Board(scenario.blind(), tick=60.0, now=0.0)
    board.note("status", Status("flying"), 0.0)
    assert at(board, 100)["stale"] is None
    assert at(board, 200)["stale"] == "no reading for 200 s"


def test_one_silent_drone_is_marked_while_the_rest_is_live(board, steps):
    board.note("readings", steps[0].readings[0], 107)
    board.note("waypoints", Waypoint("uav", 1, 2.0, [(0, 0), (-10, 10)], home=True), 107)
    state = at(board, 107)
    uav, mast = state["instruments"]
    assert (state["stale"], mast["silent"], uav["silent"]) == (None, None, 7)
    assert (uav["doing"], uav["route"]) == ("returning home", [(0, 0), (-10, 10)])


def test_bad_and_repeated_readings_are_not_drawn(board):
    good = Reading("visitor", 0, 3.0, 0.0, 0.0, 0.5)
    for reading in (good, good, Reading("visitor", 1, 3.0, 1e300, 0.0, 0.5)):
        board.note("readings", reading, 101)
    assert at(board, 101)["instruments"][-1]["x"] == [0.0]
    assert (len(board.take()[0]), len(board.take()[0])) == (1, 0)


def test_a_long_flight_is_thinned_but_the_painter_gets_the_newest_whole(board):
    count = 40_000
    for seq in range(count):
        value = 9.0 if seq == 123 else seq % 7 / 100
        board.note("readings", Reading("uav", seq, 2 + seq / 1e4, seq / 1e4, 0.0, value), 101)
        if seq % 1000 == 0:
            board.sort_in()
    uav, _ = at(board, 101)["instruments"]
    assert 2000 < len(uav["time"]) < 4100
    assert (max(uav["value"]), uav["time"][0], uav["time"][-1]) == (9.0, 2.0, 6.0)
    assert board.take()[0].x.tolist() == [seq / 1e4 for seq in range(count // 2, count)]
