"""The bridge to one real or model vehicle: readings go to the bus, waypoints to the autopilot."""

import math
import time

from msgspec.structs import replace

from steering.bus.notices import Rejection
from steering.bus.wire import Message
from steering.errors import SteeringError
from steering.links.mavlink.assembly import assemble
from steering.links.mavlink.bridge.station import Station
from steering.links.mavlink.control import Control
from steering.links.mavlink.model.stand_in import with_model_risks
from steering.links.mavlink.payloads.wind import speed_and_direction
from steering.links.mavlink.wire.ports import open_port
from steering.mission.keys import number
from steering.mission.links import parse_link
from steering.mission.offline.ground import build_site
from steering.records import Limits, Reading, Wind
from steering.runtime.messages import Probe
from steering.runtime.node import HEARTBEAT, Node
from steering.runtime.stopwatch import Stopwatch

# Seconds to wait for a lost link: briefly once told to stop, and longer at the mission's end.
# Both are judgements.
_WAIT_IF_ABANDONED, _WAIT_AT_END = 8.0, 30.0
_CLAIM_PERIOD = 0.25  # seconds: the others hear a claim several times before it is flown


def main(node: Node) -> None:
    _LinkedDrone(node).run()


class _LinkedDrone:
    def __init__(self, node: Node) -> None:
        name = node.role.instruments[0]
        self._node, self._stopwatch = node, Stopwatch(node, name)
        self._drone = next(drone for drone in node.mission.drone if drone.name == name)
        self._ground = build_site(node.mission.blind())
        past = {m.topic: m.body for m in node.fetch("control", "readings", "probes", key=name)}
        self._control: Control | None = past.pop("control", None)
        self._seq = 1 + max((body.seq for body in past.values()), default=-1)
        self._bridge, self._session, self._payloads = assemble(
            self._ground,
            with_model_risks(self._drone),
            arm=node.setup.arm and not (node.restarts or self._control),
            stale=node.setup.stale,
            earlier=self._control,
        )
        self._gas = self._payloads.gas
        self._wind_seq = 1 + max((m.body.seq for m in node.fetch("wind", key=name)), default=-1)
        self._bridge.loop_ready = False
        self._station = Station(self._session)
        self._limits: Limits | None = None
        self._last_words: Control | None = None  # what is told once, at the mission's end
        self._in_fleet = sum(bool(drone.link) for drone in node.mission.drone) > 1
        self._claimed_at = -math.inf
        self._asked: dict[int, float] = {}  # the milliseconds that each probe has cost so far
        self._zero: float | None = None  # mission time 0, on the monotonic clock
        self._exit_at = math.inf
        self._ground.mesh.contains([0, 0])  # builds its index before the flight
        self._bridge.ready |= bool(node.setup.resumed) or node.mission.stands_watch
        node.ready = self._bridge.ready
        node.subscribe("clock", "claims", "health")
        node.subscribe("estimates", "wind", lazy=True)
        node.subscribe("samples", "waypoints", "endpoints", key=name)
        node.sync()  # after a restart, old ticks, samples and waypoints are of no use
        self._update([m for m in node.receive(0) if m.topic in ("endpoints", "claims", "health")])

    def run(self) -> None:
        bridge = self._bridge
        while (now := time.monotonic()) <= self._exit_at:
            ports = self._session.link.port, *self._payloads.lines
            lines = [line for port in ports for line in port.descriptors()]
            self._update(self._node.receive(bridge.patience(now), also=lines))
        if failure := bridge.note if bridge.state == "returning" else bridge.failure:
            raise SteeringError(f"the vehicle was not sent home, so take it over ({failure})")

    @property
    def _over(self) -> bool:
        return self._node.status.over or self._abandoned

    @property
    def _abandoned(self) -> bool:
        return self._node.lost or not self._node.running

    def _update(self, messages: list[Message]) -> None:
        woke, now = time.perf_counter(), time.monotonic()
        if self._zero is None and (elapsed := self._node.now()) is not None:
            self._zero = now - elapsed
        self._gas.update(self._session.update(now), now)
        for message in messages:
            self._handle(message, woke, now)
        self._report(woke, now)
        self._report_wind(now)
        if self._over:
            self._end(now)
        else:
            self._bridge.wait_again()
        self._bridge.update(now)
        self._show(now)
        self._station.update(now)
        if (limits := self._bridge.limits()) != self._limits and not self._over:
            self._node.publish("limits", limits)
            self._limits = limits
        if self._in_fleet and now > self._claimed_at + _CLAIM_PERIOD:
            self._node.announce("claims", self._bridge.claim())
            self._claimed_at = now

    def _handle(self, message: Message, woke: float, now: float) -> None:
        body = message.body
        match message.topic:
            case "waypoints":
                self._bridge.follow(body, now)
                self._stopwatch.answered(message.trace, woke, _milliseconds_since(woke))
            case "clock" if self._zero is not None and not self._drone.gas:
                self._gas.locate(self._zero + body.time)
            case "samples" if body.seq in self._asked and not self._node.status.closed:
                self._stopwatch.publish(body, self._asked.pop(body.seq) + _milliseconds_since(woke))
            case "claims":
                self._bridge.fleet.hear(body, now)
            case "health":
                others = (other for other in body.nodes if other.kind != "mavlink")
                self._bridge.loop_ready = all(n.state in ("running", "stopped") for n in others)
            case "estimates":
                self._station.show_answer(body)
            case "wind":
                self._bridge.checklist.winds.add(body.sensor, body.speed, now)
            case "pings":
                self._stopwatch.returned(body)
            case "endpoints" if str(self._drone.link).startswith("model:"):
                self._session.link.port.close()
                self._session.link.port = open_port(parse_link(body.url))

    def _report(self, woke: float, now: float) -> None:
        """Publish each sample: as a reading, or without a sensor as a probe for the simulator."""
        keys, name, zero = self._node.mission.readings, self._drone.name, self._zero
        start, end, rate = number(keys.start), keys.last, number(keys.rate)
        for sampled, place, value, height in self._gas.samples(now):
            z = height if self._ground.grid else None
            if zero is None or self._node.status.closed:
                continue
            if not self._drone.gas and self._ground.mesh.contains(place)[0]:
                tick = round(start + round((sampled - zero - start) * rate) / rate, 9)
                self._node.publish("probes", Probe(name, self._seq, tick, *place, z))
                self._asked[self._seq] = _milliseconds_since(woke)
                self._seq += 1
            elif not self._drone.gas:
                self._gas.dropped["off the site, or inside a building"] += 1
            elif start <= (when := round(sampled - zero, 3)) <= end:
                reading = Reading(name, self._seq, when, *place, value, z)
                self._stopwatch.publish(reading, _milliseconds_since(woke))
                self._seq += 1
        elapsed = -math.inf if zero is None else now - zero
        for reason in self._gas.dropped.elements() if start <= elapsed <= end else ():
            self._node.publish("rejections", Rejection("readings", name, reason))
        self._gas.dropped.clear()

    def _report_wind(self, now: float) -> None:
        anemometer, fix = self._payloads.anemometer, self._session.vehicle.fix
        if not anemometer or (wind := anemometer.update(now)) is None or not fix:
            return
        if self._zero is not None and not self._node.status.closed:
            head = self._drone.name, self._wind_seq, round(now - self._zero, 3)
            where = *fix.place, fix.measured_height
            self._node.publish("wind", Wind(*head, *speed_and_direction(wind), *where))
            self._wind_seq += 1

    def _end(self, now: float) -> None:
        bridge, abandoned = self._bridge, self._abandoned
        why = "the mission is lost" if self._node.lost else "the mission has ended"
        if self._last_words is None:  # running figures would make each `Control` a new message
            self._last_words = replace(
                bridge.control(),
                thinned=self._gas.thinned,
                cut_short=bridge.cut_short,
                pace=bridge.pace and round(bridge.pace, 1),
            )
        bridge.go_home(why, hurry=abandoned)
        # Vehicles that still wait for their way home need to hear where this one is.
        others_wait = bridge.fleet.any_at(now, "waiting", "asking")
        awaited = others_wait and not abandoned and bridge.claim().way
        if bridge.state == "finished" and not awaited:  # the last note goes out with a heartbeat
            self._exit_at = min(self._exit_at, now + 1.2 * HEARTBEAT)
        elif self._session.in_touch(now):
            self._exit_at = math.inf
        else:
            wait = _WAIT_IF_ABANDONED if abandoned else _WAIT_AT_END
            self._exit_at = min(self._exit_at, now + wait)

    def _show(self, now: float) -> None:
        bridge, last = self._bridge, self._control
        note = "; ".join(filter(None, [bridge.note, *self._payloads.troubles(now)]))
        self._node.ready, self._node.note = bridge.ready, note
        self._station.show_state(bridge.state, note)
        control = replace(bridge.control(), note=note)
        if end := self._last_words:
            control = replace(control, thinned=end.thinned, cut_short=end.cut_short, pace=end.pace)
        if self._node.mission.stands_watch:  # whose fixed sensors go on
            control = replace(control, cut_short="")
        if control == last:
            return
        self._node.publish("control", control)
        self._control = control
        if self._node.run is None:  # its pilot may be far from the launcher's terminal
            known = last.unsafe if last else ()
            news = [f"warning: {words}" for words in control.unsafe if words not in known]
            print(*news, note, sep="\n", flush=True)


def _milliseconds_since(start: float) -> float:
    return 1000 * (time.perf_counter() - start)
