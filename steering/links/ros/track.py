"""Where a robot was when it measured something."""

import math
from bisect import bisect_left
from typing import NamedTuple

from steering.links.ros.fields import Pose, UnusableError

GAP = 2.0  # s: the robot may have been anywhere between two positions further apart than this
_KEPT = 60.0  # s of positions, for a sensor whose values come late


class Moment(NamedTuple):
    arrival: float  # here, on a steady clock that runs at the mission's speed
    stamp: float | None  # on the sender's clock, which may be a simulator's


class Track:
    """Stamps are only compared with each other, so the clocks of ROS and the mission may differ."""

    def __init__(self) -> None:
        self._moments: list[Moment] = []
        self._poses: list[Pose] = []

    def add(self, moment: Moment, pose: Pose) -> None:
        last = self._moments[-1].stamp if self._moments else None
        if last and moment.stamp and last - GAP < moment.stamp < last:
            return  # it was overtaken
        # A simulator that starts again sets its clock back.
        anew = bool(last) != bool(moment.stamp) or (moment.stamp or 0) < (last or 0)
        old = bisect_left(self._moments, moment.arrival - _KEPT, key=lambda m: m.arrival)
        gone = slice(None if anew else old)
        del self._moments[gone], self._poses[gone]
        self._moments.append(moment)
        self._poses.append(pose)

    def latest(self, now: float) -> Pose | None:
        return self._poses[-1] if self._poses and now - self._moments[-1].arrival <= GAP else None

    def at(self, moment: Moment) -> tuple[float, Pose] | None:
        """The time on the steady clock, and the pose. None until a later position has come."""
        if not self._moments:
            return None
        stamped = bool(moment.stamp and self._moments[-1].stamp)

        def clock(m: Moment) -> float:
            return (m.stamp or 0.0) if stamped else m.arrival

        time = clock(moment)
        after = bisect_left(self._moments, time, key=clock)
        if after == len(self._moments):
            return None
        before = after if clock(self._moments[after]) == time else after - 1
        if before < 0:
            raise UnusableError("it is older than every position: do both have the same clock?")
        first, last = self._moments[before], self._moments[after]
        if (span := clock(last) - clock(first)) > GAP:
            raise UnusableError(f"the positions before and after it are over {GAP:g} s apart")
        share = (time - clock(first)) / span if span else 0.0
        when = min(first.arrival + share * (last.arrival - first.arrival), moment.arrival)
        return when, _between(self._poses[before], self._poses[after], share)


def _between(a: Pose, b: Pose, share: float) -> Pose:
    z = None if a.z is None or b.z is None else a.z + share * (b.z - a.z)
    yaw = None
    if a.yaw is not None and b.yaw is not None:
        yaw = a.yaw + share * math.remainder(b.yaw - a.yaw, math.tau)
    return Pose(a.x + share * (b.x - a.x), a.y + share * (b.y - a.y), z, yaw)
