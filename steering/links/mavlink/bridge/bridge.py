"""When the bridge may command a vehicle, and what it commands. Its safety rules are here.

It has no clock and no socket of its own: `update` is given the time.
"""

import math
from collections.abc import Iterator

from steering.errors import SteeringError
from steering.links.mavlink.autopilot.commands import Commands
from steering.links.mavlink.autopilot.session import Session
from steering.links.mavlink.bridge.guidance import Guidance
from steering.links.mavlink.bridge.homing import Homing
from steering.links.mavlink.checks.checklist import Checklist, Finding
from steering.links.mavlink.control import Claim, Control, State
from steering.links.mavlink.wire.autopilots import ARDUPILOT, PX4
from steering.mission.instrument_keys import DroneKeys
from steering.mission.keys import xy
from steering.records import Limits, Waypoint

_PERIOD = 0.1  # seconds between setpoints: five times the rate that PX4 needs
_LEG_PERIOD = 0.6  # seconds, where each begins a new leg: in SITL 3 Hz was the most that flew
_LEAST_PERIOD = 0.02  # seconds: a new route is acted on at once, but routes cannot flood the link
_IN_CHARGE = ("launching", "flying", "returning")
_FAR_OUTSIDE = 2.0  # metres outside the free air, which no error of a good fix explains
_ARM_WITHIN = 120.0  # seconds from the first heartbeat, after which people may have walked up
_NEAR = 3.0  # metres: a move of less may be GPS error, and is no progress
_STALL = 8.0  # seconds without progress towards the target that are worth a warning
_SETTLING = 2.0  # seconds to hear of the battery and the pre-arm checks, before arming without
_SETTLING_ARDUPILOT = 8.0  # only its old releases never report their checks
_LAST_WORD = 1.0  # seconds from its own check until it arms, in which other bridges are heard
_MOST_DOUBT = 10.0  # metres of height, beyond which a sensor has failed
_THROTTLE = (
    "once it has taken off, centre the throttle stick: with that down, a pilot's mode such as "
    "LOITER descends to the ground"
)


class Bridge:
    """`earlier` is how the bridge's last life ended, if it had one.

    Its owner keeps `loop_ready` up to date, and tells `checklist.winds` what anemometers read.
    """

    def __init__(
        self,
        session: Session,
        guidance: Guidance,
        homing: Homing,
        checklist: Checklist,
        drone: DroneKeys,
        *,
        arm: bool,
        stale: float,
        earlier: Control | None = None,
    ) -> None:
        state = earlier.state if earlier else "waiting"
        self.state: State = "flying" if state == "launching" else state
        self.note = ""
        self.failure = ""  # why the autopilot did not take over the way home
        self.ready = self.state != "waiting"  # the mission need not wait for this vehicle
        self._session, self._vehicle, self._guidance = session, session.vehicle, guidance
        self._drone, self._stale, self._altitude = drone, stale, guidance.altitude
        self.loop_ready = True  # the nodes that turn readings into waypoints are running
        self.checklist = checklist
        self._bounds, self._winds = checklist.bounds, checklist.winds
        self._findings: list[Finding] = []
        self._cut_short = earlier.cut_short if earlier else ""
        self._commands, self._homing, self.fleet = Commands(session), homing, homing.fleet
        guidance.allows = lambda swept: self.state != "flying" or self.fleet.keeps_clear(swept)
        self._may_arm = arm and self.state == "waiting"
        self._restarted = session.may_hear_old_acks = state in _IN_CHARGE
        if earlier:
            self._vehicle.heights.begin(earlier.ground)
            self._vehicle.battery.overstated = earlier.overstated
        # Each state has a generator, which is advanced once an update and yields the note.
        self._task: Iterator[str] | None = None
        self._why = "the bridge was restarted"  # why it is returning, or has let go
        self._guiding = False  # `Guidance` has a target for this flight
        self._may_resume = False  # the last mode seen was one that a pilot flies
        self._now = self._steered_at = self._waypoint_at = self._checked_at = -math.inf
        self._fit_since = math.inf  # when it was first fit to be armed, but for its own checks
        self._first_checked_at = math.inf
        self._last_place = xy(drone.at)  # where it last made progress

    @property
    def unsafe(self) -> list[str]:
        """What its pilot should know of the vehicle's settings."""
        arming = self._may_arm or self.state == "launching" or self._commands.has_armed
        reminders = [_THROTTLE] if arming and self._vehicle.autopilot is ARDUPILOT else []
        return reminders + [finding.text for finding in self._findings]

    @property
    def cut_short(self) -> str:
        """Why the vehicle has stopped searching, unless that was planned."""
        if self.state != "flying":
            return self._cut_short
        if not self._session.in_touch(self._now):
            return self._session.why_out_of_touch(self._now)
        return self._why_hold() or ("it did not follow its setpoints" if self._stalled else "")

    @property
    def pace(self) -> float | None:
        return self._guidance.pace

    def patience(self, now: float) -> float:
        """Seconds until the next `update` is due."""
        due = self._steered_at + self._period - now
        return min(due, _PERIOD) if due > 0 else _LEAST_PERIOD

    def control(self) -> Control:
        ground = self._vehicle.heights.ground
        return Control(
            drone=self._drone.name,
            state=self.state,
            note=self.note,
            unsafe=tuple(self.unsafe),
            overstated=self._vehicle.battery.overstated,
            ground=None if ground is None else math.ceil(4 * round(ground, 3)) / 4,
            cut_short=self._cut_short,
        )

    def limits(self) -> Limits:
        """For the planner. The ceiling is in whole metres, so that it seldom changes."""
        bounds = self._bounds
        ceiling = max(math.floor(bounds.top), bounds.lowest) if bounds.top < math.inf else None
        grounded = self.state not in ("launching", "flying")
        return Limits(self._drone.name, bounds.keep_out if bounds.share else [], ceiling, grounded)

    def claim(self) -> Claim:
        return self._homing.claim(steered=self._guiding and self.state in ("flying", "returning"))

    def follow(self, waypoint: Waypoint, now: float) -> None:
        if self.state != "flying" or not self._guiding:
            return
        if waypoint.home:
            self.go_home("its flight time is up")
            self._cut_short = ""
        else:
            self._guidance.follow(waypoint.route)
            at_once = now - self._waypoint_at >= _LEAST_PERIOD and self._period == _PERIOD
            self._waypoint_at = now
            self.update(now, at_once)

    def go_home(self, why: str, hurry: bool = False) -> None:
        """End the flight, if it is ours. In a `hurry`, RTL takes over as soon as that is safe."""
        self._homing.hurry |= hurry
        if self.state in ("returning", "finished"):
            return
        if self.state == "flying" or (self.state == "launching" and self._commands.may_be_armed):
            self._homing.hurry |= self.state == "launching"
            self._cut_short = why
            self._enter("returning", why)
        else:
            self._enter("finished", f"{why}, and the vehicle is left to its pilot")

    def wait_again(self) -> None:
        """A vehicle that has landed may be handed over again, as with a fresh battery."""
        landed = self._session.in_touch(self._now) and not self._vehicle.armed
        if self.state == "finished" and landed:
            self._guiding, self.failure = False, ""
            self._homing.begin_anew()
            self._enter("waiting")

    def update(self, now: float, at_once: bool = False) -> None:
        """Act on the telemetry so far, and send a setpoint if one is due or wanted `at_once`."""
        self._now = self._commands.now = self._homing.now = now
        vehicle = self._vehicle
        if vehicle.airborne and vehicle.wind and now - vehicle.wind[1] < 1:
            self._winds.add("the autopilot", abs(vehicle.wind[0]), now)
        if not self._session.in_touch(now):
            finished = self.state == "finished"
            self.note = self._why if finished else self._session.why_out_of_touch(now)
            self._may_resume = False
            return
        if self.state in _IN_CHARGE and (change := self._commands.unexpected_change()):
            self._let_go(change)
        self._check_settings()
        if self._guiding and self.state != "finished" and (why := self._why_turn_home()):
            self.go_home(why, hurry=self._battery_below(self._drone.reserve / 2))
        while (note := next(self._task or self._begin(), None)) is None:
            self._task = None
        self.note = note
        if at_once or now - self._steered_at >= self._period - 1e-6:
            self._steer()

    @property
    def _period(self) -> float:
        return _LEG_PERIOD if self._session.settings.restarts_legs else _PERIOD

    @property
    def _stalled(self) -> bool:
        return self._now > self._homing.progress_at + _STALL

    def _check_settings(self) -> None:
        """Once a second, and as soon as the settings have been read."""
        done = self._session.settings.done and self._vehicle.home is not None
        if self._now < self._checked_at + 1 and (self._bounds.known or not done):
            return
        self._checked_at = self._now
        self._bounds.update()
        if self._guidance.airspace is not self._bounds.airspace:
            self._guidance.confine(self._bounds.airspace)
        self._guidance.wind = self._winds.speed(self._now)
        if done:
            self._findings = self.checklist.of_the_settings()
            self._first_checked_at = min(self._first_checked_at, self._now)

    def _why_turn_home(self) -> str:
        vehicle, wind = self._vehicle, self._winds.measured(self._now)
        if self._battery_below(self._homing.reserve()):
            return f"the battery is at {vehicle.battery.charge} %"
        if wind is not None and wind > self._drone.max_wind:
            return f"the wind is above {self._drone.max_wind:g} m/s"
        if vehicle.heights.doubt > _MOST_DOUBT:
            return f"its sensors disagree on its height by over {_MOST_DOUBT:g} m"
        if self._bounds.top < self._bounds.lowest:
            return "its fence's ceiling leaves no room above its lowest altitude"
        return ""

    def _why_hold(self) -> str:
        """Why a vehicle in flight is not to be led on."""
        if fault := self._vehicle.fault(self._now):
            return fault
        if self.state == "flying" and self._vehicle.heights.home_jumped:
            return "the height of its home has changed"
        return "" if self._bounds.known else "its fence has not been read yet"

    def _enter(self, state: State, why: str = "") -> None:
        self.state, self._why, self._task = state, why, None
        self._may_arm &= state == "waiting"
        self.ready |= state not in ("waiting", "launching", "flying")

    def _let_go(self, why: str) -> None:
        self._guiding = self._may_resume = False
        if self.state != "returning":
            self._cut_short = why
        self._enter("finished" if self.state == "returning" else "released", f"let go: {why}")

    def _begin(self) -> Iterator[str]:
        tasks = {
            "waiting": self._wait,
            "launching": self._launch,
            "flying": self._fly,
            "returning": self._return,
            "released": self._stand_by,
            "finished": lambda: iter([self._why]),
        }
        self._task = tasks[self.state]()
        return self._task

    def _wait(self) -> Iterator[str]:
        vehicle, met_at, lapse = self._vehicle, self._now, ""
        while True:
            if self._may_arm and (why := self._why_never_arm(met_at)):
                self._may_arm, lapse = False, f" (--arm has lapsed: {why})"
            if reason := self._why_not_take_over():
                placed = not (vehicle.fault(self._now) or self._far_outside())
                self.ready |= vehicle.airborne and placed
                yield reason
            elif self._handed_over():
                return self._take_over()
            elif vehicle.airborne:
                self.ready = True  # what it reads counts, whoever flies it
                yield f"in the pilot's hands, until {self._commands.guided} is selected"
            elif not self._may_arm:
                yield f"waiting for the pilot to take off and select {self._commands.guided}{lapse}"
            elif reason := self._why_not_arm():
                yield reason
            else:
                self._refuse_dangers()
                self._commands.expect_no_change()
                return self._enter("launching")

    def _launch(self) -> Iterator[str]:
        yield "arming"  # lets the caller record the state before the first command
        if fix := self._vehicle.fix:
            self._altitude.start(fix.place)
        if failure := (yield from self._commands.take_off(self._altitude.height)):
            self._let_go(failure)
        else:
            self._enter("flying")

    def _fly(self) -> Iterator[str]:
        vehicle, guidance = self._vehicle, self._guidance
        while not self._start_guidance():
            yield f"waiting: {vehicle.fault(self._now)}"
        if self._restarted and not vehicle.airborne:  # its last life ended during the launch
            return self._let_go("the vehicle is on the ground")
        yield "flying"  # a change of speed holds only after the first setpoint
        pace, began = self._commands.set_speed(self._drone.speed), self._now
        while True:
            next(pace, None)
            self.ready |= self._at_height()
            if self._now - self._waypoint_at > self._stale:
                guidance.hold()
            yield self._hindrance(began) or "flying"

    def _hindrance(self, began: float) -> str:
        """The most pressing thing to say of a flight; empty if all is well."""
        now, vehicle = self._now, self._vehicle
        hold = self._why_hold()
        unmetered = vehicle.battery.charge is None and now > began + _STALL
        found = {
            f"holding: {hold}": hold,
            "giving way to a vehicle that returns": self._guidance.yielding,
            f"climbing to {self._altitude.lowest:g} m": not self._at_height(),
            "the vehicle does not follow its setpoints: is the wind too strong?": self._stalled,
            "holding: no waypoints come": self._stale < now - self._waypoint_at < math.inf,
            "flying, but it reports no battery charge: watch it yourself": unmetered,
        }
        return next((note for note, applies in found.items() if applies), "")

    def _return(self) -> Iterator[str]:
        homing, why = self._homing, self._why
        deadline = self._now + _STALL  # a restarted bridge has yet to learn where it is
        while not (self._commands.has_armed or self._start_guidance()) and self._now < deadline:
            yield f"{why}: waiting for a position"
        mode = (yield from homing.lead(why)) if self._guiding else homing.last_resort()
        self._guidance.hold()
        self.failure = yield from self._commands.leave_in(mode, why)
        ending = "returning home in RTL" if mode == "RTL" else "landing where it is"
        self._enter("finished", self.failure or f"{why}: {ending}")

    def _stand_by(self) -> Iterator[str]:
        """Only a pilot hands it back, by selecting the guided mode from the sticks or a pause."""
        vehicle = self._vehicle
        assert vehicle.autopilot
        while True:
            if self._may_resume and self._handed_over():
                if not (reason := self._why_not_take_over()):
                    return self._take_over()
                self._why = f"the hand-over was refused, so select it again later ({reason})"
            resting = vehicle.mode in (*vehicle.autopilot.manual, vehicle.autopilot.paused)
            self._may_resume = resting and not vehicle.in_failsafe
            yield self._why

    def _why_never_arm(self, met_at: float) -> str:
        """Why someone may have their hands on the vehicle, so that it is never to be armed."""
        vehicle = self._vehicle
        if vehicle.armed:
            return "someone else armed it"
        if vehicle.reboots:  # as when its battery is changed
            return "the autopilot rebooted"
        if not vehicle.fault(self._now) and self._far_outside():
            return "it had to be carried into the free air"
        return "it took too long to get ready" if self._now > met_at + _ARM_WITHIN else ""

    def _handed_over(self) -> bool:
        return self._vehicle.airborne and self._vehicle.mode == self._commands.guided

    def _take_over(self) -> None:
        assert self._vehicle.autopilot
        self._commands.expect_no_change()
        if self.state == "released":  # the pilot may have paused to change the fence
            self._session.settings.begin(self._vehicle.autopilot)
        self._cut_short = ""
        self._enter("flying")

    def _why_not_take_over(self) -> str:
        """Why the vehicle cannot be taken on where it is."""
        fix = self._vehicle.fix
        if (fault := self._vehicle.fault(self._now)) or not fix:
            return self._session.command_trouble or f"waiting: {fault}"
        return f"waiting: {why}" if (why := self._bounds.why_not_at(fix)) else ""

    def _far_outside(self) -> bool:
        fix = self._vehicle.fix
        return fix is not None and self._bounds.outside(fix.place) > _FAR_OUTSIDE

    def _why_not_arm(self) -> str:
        """Why the vehicle is not to be armed yet."""
        vehicle = self._vehicle
        self._fit_since = min(self._fit_since, self._now)
        if self._battery_below(self._drone.reserve):
            return f"not arming: the battery is at {vehicle.battery.charge} %"
        unheard = vehicle.checks_pass is None or vehicle.battery.charge is None
        slow = vehicle.checks_pass is None and vehicle.autopilot is ARDUPILOT
        settled = self._now > self._fit_since + (_SETTLING_ARDUPILOT if slow else _SETTLING)
        if vehicle.checks_pass is False or (unheard and not settled):
            return f"waiting for the pre-arm checks. {vehicle.last_warning}".removesuffix(". ")
        if self._now < self._first_checked_at + _LAST_WORD:
            return "reading the autopilot's parameters"
        return "" if self.loop_ready else "not arming until the mission's other nodes are ready"

    def _refuse_dangers(self) -> None:
        findings = self.checklist.of_the_settings() + self.checklist.of_the_day(self._now)
        if dangers := [found for found in findings if found.dangerous and not found.accepted]:
            names = ", ".join(f'"{name}"' for name in dict.fromkeys(f.name for f in dangers))
            raise SteeringError(
                f"not arming. {'. '.join(found.text for found in dangers)}. "
                f"To fly all the same, give the drone `accept = [{names}]`"
            )

    def _battery_below(self, percent: float) -> bool:
        return (charge := self._vehicle.battery.charge) is not None and charge < percent

    def _at_height(self) -> bool:
        fix, altitude = self._vehicle.fix, self._altitude.lowest
        return fix is not None and fix.height > altitude - max(1.0, 0.15 * altitude)

    def _start_guidance(self) -> bool:
        """Put the first target at the vehicle, once its position is trusted. True from then on."""
        if not self._guiding and (fix := self._vehicle.fix) and not self._vehicle.fault(self._now):
            self._guidance.start(fix.place)
            self._altitude.start(fix.place, fix.height)
            self._guiding, self._homing.progress_at, self._steered_at = True, self._now, -math.inf
        return self._guiding

    def _steer(self) -> None:
        vehicle, guidance, now = self._vehicle, self._guidance, self._now
        elapsed, self._steered_at = min(now - self._steered_at, 2 * self._period), now
        if not (fix := vehicle.fix):
            return
        if self._guiding and self.state in ("flying", "returning"):
            if not self._why_hold():
                delay = vehicle.age(now) + vehicle.round_trip.value / 2 + self._period - _PERIOD
                if self._at_height():
                    guidance.advance(fix, delay, elapsed)
                self._altitude.advance(fix, guidance.target, elapsed)
            arrived = math.dist(fix.place, guidance.target) < _NEAR and (
                self.state == "flying" or self._altitude.climbing or not self._bounds.known
            )
            if arrived or math.dist(fix.place, self._last_place) > _NEAR:
                self._homing.progress_at, self._last_place = now, fix.place
            self._session.steer(guidance.target, self._altitude.height, now)
        elif self._invites_offboard():
            # PX4 refuses OFFBOARD unless setpoints already flow. These ask it to stay where it is.
            guidance.start(fix.place)
            self._session.steer(guidance.target, max(fix.height, self._altitude.lowest), now)

    def _invites_offboard(self) -> bool:
        """Never during a failsafe: if setpoints came back, PX4 would end that by itself."""
        vehicle = self._vehicle
        if vehicle.autopilot is not PX4 or not vehicle.airborne or vehicle.in_failsafe:
            return False
        if self.state == "launching":
            return not vehicle.fault(self._now)
        expected = self.state == "waiting" or (self.state == "released" and self._may_resume)
        return expected and not self._why_not_take_over()
