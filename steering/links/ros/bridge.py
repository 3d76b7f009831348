"""All of a mission's feeds and guides, driven by messages and times alone."""

import math
from collections.abc import Iterable
from typing import Any

from steering.bus.notices import Rejection
from steering.links.ros.feed import Feed
from steering.links.ros.guide import Guide, Order
from steering.mission.schema import Mission
from steering.records import Reading, Wind

_STALL = 1.0  # seconds between two updates, beyond which a message's time of arrival is unknown
_NOTED = 6  # topics that a note names, so that it stays readable


class Bridge:
    def __init__(self, mission: Mission, speed: float, stale: float) -> None:
        fed = mission.ros.instrument if mission.ros else ()
        self.feeds = {keys.name: Feed(mission, keys, speed) for keys in fed}
        self.guides = {
            drone.name: Guide(drone, self.feeds.get(drone.name), stale, mission.planner.clearance)
            for drone in mission.drone
        }
        self.topics = sorted({t for feed in self.feeds.values() for t in feed.topics.values()})
        self._speed = speed
        self._now = math.inf  # so that the first update is not late

    def update(self, messages: Iterable[tuple[str, Any]], monotonic: float) -> None:
        """Take the ROS messages that have come since the last call."""
        now = monotonic * self._speed
        late = now - self._now > _STALL * self._speed
        self._now = now
        for topic, message in messages:
            for feed in self.feeds.values():
                feed.take(topic, message, now, late)

    def results(
        self, mission_time: float | None, over: bool
    ) -> list[tuple[str, Reading | Wind | Rejection]]:
        """What to publish on the bus. `mission_time` is that of the last update."""
        feeds = self.feeds.values()
        return [r for feed in feeds for r in feed.results(self._now, mission_time, over)]

    def orders(self, over: bool) -> dict[str, Order]:
        orders = {name: guide.order(self._now, over) for name, guide in self.guides.items()}
        return {name: order for name, order in orders.items() if order}

    def note(self, missing: dict[str, str]) -> str:
        """What it is waiting for. `missing` says why some topics are not subscribed to."""
        troubles = [
            f"{topic}: {missing.get(topic) or why}"
            for feed in self.feeds.values()
            for topic, why in feed.troubles(self._now).items()
        ]
        shown = list(dict.fromkeys(troubles))
        more = f"; and {len(shown) - _NOTED} more" if len(shown) > _NOTED else ""
        return f"waiting for {'; '.join(shown[:_NOTED])}{more}" if shown else ""
