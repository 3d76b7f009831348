"""Serves the live map. It only listens to the mission."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import closing
from urllib.parse import urlsplit

from steering.results.pages.live.dashboard import Dashboard
from steering.runtime.messages import Endpoint
from steering.runtime.node import Node
from steering.simulation.scenario import open_scenario

_PORT = 8750  # the same each time, so that a page left open finds the next mission
_NICE = 10  # the loop goes first
_WAIT = 30.0  # seconds for which the start waits for someone at a terminal to open the page
_LINGER = 1.5  # seconds, for an open page to learn that the mission has ended


def main(node: Node) -> None:
    scenario, earlier = open_scenario(node.mission), node.fetch("endpoints", key=node.name)
    _lower_priority()
    dashboard = Dashboard(
        scenario,
        seed=node.setup.seed,
        tick=node.setup.wall_period,
        replay=not any(role.instruments for role in node.setup.roles),
        mission_id=str(node.fetch("setup")[0].stamp),
        port=(urlsplit(earlier[0].body.url).port or 0) if earlier else _PORT,
    )
    with closing(dashboard):
        node.subscribe(*dashboard.topics, lazy=True)
        node.publish("endpoints", Endpoint(node.name, dashboard.url))
        if node.run is None:  # it joined by itself, perhaps far from the launcher's terminal
            print(dashboard.url, flush=True)
        elif sys.stderr.isatty() and not earlier:
            node.ready, node.note = False, f"waiting up to {_WAIT:g} s for the page to be opened"
            _relay(node, dashboard, _WAIT, lambda: node.running and not dashboard.showing)
            node.ready, node.note = True, ""
        _relay(node, dashboard, float("inf"), lambda: node.running)
        _relay(node, dashboard, _LINGER, lambda: dashboard.watched)


def _lower_priority() -> None:
    """A low priority, and a single core. On Linux, only threads that start later inherit these."""
    os.nice(max(0, _NICE - os.nice(0)))
    if sys.platform == "linux":
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))  # on waking, it preempts no one


def _relay(node: Node, dashboard: Dashboard, seconds: float, going: Callable[[], bool]) -> None:
    end = time.monotonic() + seconds
    while going() and (left := end - time.monotonic()) > 0:
        dashboard.update([(m.topic, m.body) for m in node.receive(left)], node.heard)
