"""Stay put: every drone is one more fixed sensor."""

from steering._types import Array
from steering.planning.policies.base import Policy, Situation


class Hold(Policy):
    def plan(self, situation: Situation) -> list[Array]:
        return [drone.place for drone in situation.drones]
