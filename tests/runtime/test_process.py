import pytest

from steering.mission.bus_keys import BusKeys
from steering.runtime.messages import Role
from steering.runtime.process import Process


@pytest.mark.parametrize(("ticks", "state"), [([7, 7, 7], "failed"), ([7, 8, 9], "restarting")])
def test_long_lives_count_against_a_node_only_while_the_mission_stands_still(ticks, state):
    process = Process(Role("n", "n"), ["no_such_module"], BusKeys(restarts=2))
    for tick in ticks:
        while process.state == "restarting":
            process.check(60, audible=False, tick=tick)
        while process.state == "starting":
            process.check(60, audible=False, tick=tick)
    assert (process.state, process.restarts) == (state, 2)
