"""Holds a vehicle's own settings against the site, and says what each of them needs to be."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import shapely

from steering._types import Array
from steering.files.maps.structures import NO_TOP
from steering.links.mavlink.autopilot.session import Session
from steering.links.mavlink.autopilot.settings import WAYPOINT_NAVIGATION
from steering.links.mavlink.bridge.bounds import Bounds
from steering.links.mavlink.bridge.fleet import HEIGHTS_APART, Fleet
from steering.links.mavlink.bridge.winds import Winds
from steering.links.mavlink.wire.autopilots import PX4
from steering.mission.instrument_keys import DroneKeys
from steering.mission.keys import xy

CHECKS = (
    "position", "parameters", "return height", "ceiling", "fence", "failsafes", "guided options",
    "link rate", "battery", "wind",
)  # fmt: skip

_OFF = {  # what a value of 0 means, and a value that returns or, without a position, lands
    "FS_THR_ENABLE": ("nothing happens if the transmitter is lost", 1),
    "NAV_RCL_ACT": ("nothing happens if the transmitter is lost", 2),
    "FS_GCS_ENABLE": ("it hovers on if the bridge or the ground station is lost", 1),
    "NAV_DLL_ACT": ("nothing happens if the ground station is lost", 2),
    "COM_OBL_RC_ACT": ("it hovers on if the bridge is lost", 3),
    "FS_EKF_ACTION": ("nothing happens if its position is lost", 1),
    "BATT_FS_LOW_ACT": ("nothing happens at a low battery", 2),
    "COM_LOW_BAT_ACT": ("it only warns of a low battery", 3),
}
_HARMFUL = (  # a parameter, some of its values, what those mean, and a value that is safe
    ("COM_OBL_RC_ACT", (1, 2), "it drifts with the wind if the bridge is lost", 3),
    ("COM_OBL_RC_ACT", (6, 7), "it stops its motors if the bridge is lost", 3),
    ("NAV_RCL_ACT", (5, 6), "it stops its motors if the transmitter is lost", 2),
    ("NAV_DLL_ACT", (5, 6), "it stops its motors if the ground station is lost", 2),
    ("GF_ACTION", (4,), "it stops its motors at its fence", 2),
)
_OFFBOARD_OVERRIDE = 2  # a bit of COM_RC_OVERRIDE
_UNSTABILISED = 16 | 32  # the bits of GUID_OPTIONS that turn off the hold of place and velocity
_LEAST_RATE = 4.0  # positions a second: at 8 m/s, one every 2 m
_MOST_OF_THE_SITE = 0.8  # a fence that leaves less of the free air hampers the search


class Finding(NamedTuple):
    check: str  # one of `CHECKS`
    name: str  # by which `accept` overrides it: as a rule the parameter's
    text: str
    dangerous: bool = False  # it could cause a collision, so `--arm` refuses it
    accepted: bool = False


class Checklist:
    """Its owner keeps `bounds` up to date."""

    def __init__(
        self, session: Session, bounds: Bounds, fleet: Fleet, winds: Winds, drone: DroneKeys
    ) -> None:
        self.bounds, self.winds = bounds, winds
        self._vehicle, self._settings = session.vehicle, session.settings
        self._values = session.settings.values
        self._fleet, self._drone = fleet, drone

    def of_the_settings(self) -> list[Finding]:
        """What holds for a whole flight."""
        return self._judged(
            *self._of_the_return(),
            *self._of_the_cone(),
            *self._of_other_landings(),
            *self._of_the_ceiling(),
            *self._of_the_fence(),
            *self._of_the_failsafes(),
            *self._of_the_guided_mode(),
            *self._of_the_telemetry(),
        )

    def of_the_day(self, now: float) -> list[Finding]:
        """What holds only for now: the position, the battery and the wind."""
        vehicle, drone, found = self._vehicle, self._drone, []
        trouble = vehicle.fault(now) or (vehicle.fix and self.bounds.why_not_at(vehicle.fix))
        if not (trouble or vehicle.armed) and vehicle.checks_pass is False:
            trouble = f"its pre-arm checks fail. {vehicle.last_warning}".removesuffix(". ")
        if trouble:
            found.append(Finding("position", "position", trouble, dangerous=True))
        if (charge := vehicle.battery.charge) is None:
            found.append(Finding("battery", "battery", "it reports no battery charge"))
        elif charge < drone.reserve:
            text = f"the battery is at {charge} %, and needs more than {drone.reserve:g} %"
            found.append(Finding("battery", "reserve", text, dangerous=True))
        if (wind := self.winds.speed(now)) > drone.max_wind:
            basis = "stated" if self.winds.measured(now) is None else "measured"
            text = f"the {basis} wind of {wind:.1f} m/s is above `max_wind`, {drone.max_wind:g} m/s"
            found.append(Finding("wind", "max_wind", text, dangerous=True))
        # The bridge waits for a position and a battery, whatever the user accepts.
        return [self._judged(f)[0] if f.name in ("battery", "max_wind") else f for f in found]

    def _judged(self, *findings: Finding) -> list[Finding]:
        return [found._replace(accepted=found.name in self._drone.accept) for found in findings]

    def _needs(self, check: str, name: str, value: str, why: str, dangerous: bool) -> Finding:
        text = f"{name} is {self._values[name]:g}, and needs {value}: {why}"
        return Finding(check, name, text, dangerous)

    def _obstacles(self) -> tuple[Array, Array]:
        """The outlines of those that a return could hit, and the height that clears each.

        It never descends on its way, and cannot get behind what is outside its fence.
        """
        bounds, obstacles = self.bounds, self.bounds.obstacles
        reach = bounds.airspace.region.convex_hull
        high = obstacles.heights + bounds.clearance > bounds.lowest
        near = high & shapely.dwithin(obstacles.outlines, reach, bounds.clearance / 2)
        return obstacles.outlines[near], obstacles.heights[near] + bounds.clearance

    def _of_the_return(self) -> Iterator[Finding]:
        height, needed = self._settings.stated_return_height, self._obstacles()[1].max(initial=0)
        if height is None:
            return
        name = next(n for n in ("RTL_ALT_M", "RTL_RETURN_ALT", "RTL_ALT") if n in self._values)
        if needed >= NO_TOP:
            text = (
                f"{name} cannot be checked: a failsafe flies straight home, and an obstacle has no "
                "height on the map. For buildings, give site.tallest_building"
            )
            yield Finding("return height", name, text, dangerous=True)
        elif height < needed:
            value = math.ceil(needed) * (100 if name == "RTL_ALT" else 1)
            why = (
                f"a failsafe flies straight home at a return height of {height:g} m, the tallest "
                f"obstacle is {needed - self.bounds.clearance:g} m high, and the clearance is "
                f"{self.bounds.clearance:g} m"
            )
            yield self._needs("return height", name, f"{value} or more", why, True)
        if others := self._fleet.same_return_height(self._settings.return_height):
            value = f"to differ by {HEIGHTS_APART:g} m from that of {', '.join(others)}"
            yield self._needs("return height", name, value, "at a failsafe they could meet", True)

    def _of_the_cone(self) -> Iterator[Finding]:
        """The steepest climb is needed from just behind an obstacle that is near home."""
        outlines, heights = self._obstacles()
        home = shapely.Point(self._vehicle.home or xy(self._drone.at))
        slopes = heights / (shapely.distance(outlines, home) + self.bounds.clearance)
        name = "RTL_CONE_ANG" if self._vehicle.autopilot is PX4 else "RTL_CONE_SLOPE"
        steepest = slopes[heights < NO_TOP].max(initial=0)
        if name in self._values and self._settings.cone_slope < steepest:
            why = "near home a failsafe climbs too little to clear the obstacles there"
            yield self._needs("return height", name, "0", why, True)

    def _of_other_landings(self) -> Iterator[Finding]:
        dangerous = bool(len(self._obstacles()[1]))
        if count := self._settings.rally_count:
            text = (
                f"it has {count} rally point{'s' * (count > 1)}, and needs none: a failsafe may "
                "fly there, at a height that is not checked"
            )
            yield Finding("return height", "rally", text, dangerous)
        if self._values.get("RTL_TYPE"):
            why = "a failsafe may take it elsewhere than home"
            yield self._needs("return height", "RTL_TYPE", "0", why, dangerous)

    def _of_the_ceiling(self) -> Iterator[Finding]:
        fence, settings = self._settings.fence, self._settings
        name = "GF_MAX_VER_DIST" if self._vehicle.autopilot is PX4 else "FENCE_ALT_MAX"
        heights = self._obstacles()[1]
        over_obstacles = heights[heights < NO_TOP].max(initial=0)
        stopped = (settings.stated_return_height or 0) if settings.returns_through_ceiling else 0
        demands = [
            (over_obstacles, "a return stays below the ceiling, too low for the obstacles", True),
            (self.bounds.lowest, "the drone's lowest altitude is too near the ceiling", True),
            (stopped, "a return climbs to the ceiling, and stops there", False),
            (self.bounds.wanted, "the drone cannot use all of its `altitudes`", False),
        ]
        unmet = [demand for demand in demands if demand[0] > fence.ceiling - fence.margin]
        if unmet:
            value = math.ceil(max(height for height, _, _ in unmet) + fence.margin)
            yield self._needs("ceiling", name, f"{value} or more", *unmet[0][1:])

    def _of_the_fence(self) -> Iterator[Finding]:
        px4, fence = self._vehicle.autopilot is PX4, self._settings.fence
        action, stops = ("GF_ACTION", 2) if px4 else ("FENCE_ACTION", 1)
        export = "no fence keeps it on the site if the bridge is lost: see `steering export`"
        if self._values.get(action, stops) < stops:
            yield self._needs("fence", action, f"{stops}", "no fence stops it", False)
        elif self._values.get("FENCE_ENABLE") == 0 and not fence.has_sides:
            yield self._needs("fence", "FENCE_ENABLE", "1", export, False)
        elif not fence.has_sides and "the fence" not in self._settings.unread:
            yield Finding("fence", "fence", export)
        if self.bounds.share < _MOST_OF_THE_SITE:
            percent = 5 * round(20 * self.bounds.share)
            text = f"its fence leaves about {percent} % of the site's free air to search"
            yield Finding("fence", "fence", text)

    def _of_the_failsafes(self) -> Iterator[Finding]:
        values = self._values
        for name, (why, value) in _OFF.items():
            if values.get(name) == 0:
                yield self._needs("failsafes", name, f"{value}", why, False)
        for name, harmful, why, value in _HARMFUL:
            if values.get(name) in harmful:
                yield self._needs("failsafes", name, f"{value}", why, True)
        station = values.get("SYSID_MYGCS", values.get("MAV_GCS_SYSID"))
        own = self._drone.bridge_system or self._vehicle.system
        if values.get("FS_GCS_ENABLE") and station and station != own:
            text = f"it hovers on if the bridge is lost, unless `bridge_system` is {station:g}"
            yield Finding("failsafes", "bridge_system", text)

    def _of_the_guided_mode(self) -> Iterator[Finding]:
        values, check = self._values, "guided options"
        options = int(values.get("GUID_OPTIONS", 0))
        if options & _UNSTABILISED:
            why = "bits 4 and 5 turn off its hold on a place"
            yield self._needs(check, "GUID_OPTIONS", f"{options & ~_UNSTABILISED}", why, True)
        elif self._settings.restarts_legs:
            why = "with bit 6 each setpoint begins a new leg, so it flies slowly"
            value = options & ~WAYPOINT_NAVIGATION
            yield self._needs(check, "GUID_OPTIONS", f"{value}", why, False)
        why = "it ignores the sticks in OFFBOARD, so only the mode switch takes over"
        override = int(values.get("COM_RC_OVERRIDE", _OFFBOARD_OVERRIDE))
        if not override & _OFFBOARD_OVERRIDE:
            value = override | _OFFBOARD_OVERRIDE
            yield self._needs(check, "COM_RC_OVERRIDE", f"{value}", why, False)
        if values.get("MAN_OVERRIDE_SPD", 0) < 0:
            yield self._needs(check, "MAN_OVERRIDE_SPD", "more than 0", why, False)

    def _of_the_telemetry(self) -> Iterator[Finding]:
        vehicle = self._vehicle
        if (rate := vehicle.position_rate) and rate < _LEAST_RATE:
            cure = "SER_TELn_BAUD and MAV_n_RATE" if vehicle.autopilot is PX4 else "SERIALn_BAUD"
            text = f"positions come at {rate:.0f} Hz, and need {_LEAST_RATE:g}: raise {cure}"
            yield Finding("link rate", "link", text)
        if vehicle.battery.overstated:
            text = (
                "the battery's voltage shows less charge than the autopilot counts, and the bridge "
                "goes by that: if it is full, set the drone's `cells`"
            )
            yield Finding("battery", "cells", text)
        if unread := self._settings.unread:
            text = f"these could not be read, so check them yourself: {', '.join(unread)}"
            yield Finding("parameters", "unread", text, dangerous=True)
