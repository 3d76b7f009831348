"""`steering check`: listens to the linked vehicles and judges them. It never commands one."""

import select
import time
from contextlib import ExitStack, closing
from typing import Any

from msgspec.structs import replace

from steering._types import Progress
from steering.links.mavlink.assembly import assemble
from steering.links.mavlink.checks.checklist import CHECKS, Finding
from steering.links.mavlink.checks.preflight import check_links
from steering.links.mavlink.control import link_warnings
from steering.links.mavlink.model.rig import Faults, Rig, open_vehicle_port
from steering.links.mavlink.model.stand_in import stand_in, with_model_risks
from steering.links.mavlink.payloads.wind import Anemometer
from steering.links.mavlink.wire.link import signing_key
from steering.links.mavlink.wire.ports import Port, open_port
from steering.mission.instrument_keys import DroneKeys
from steering.mission.links import parse_link
from steering.mission.offline.ground import Site, build_site
from steering.mission.schema import Mission

_STEP = 0.05  # seconds
_SETTLING = 4.0  # seconds of a sound position, to measure the wind and the rate of the streams
_FINAL = ("no answer", "position", "reserve")  # findings that `accept` does not override


class Inspection:
    """Of one vehicle."""

    def __init__(self, site: Site, drone: DroneKeys, port: Port | None = None) -> None:
        self.name = drone.name
        self.bridge, self.session, self.payloads = assemble(
            site, drone, arm=False, stale=0, port=port
        )
        # Heartbeats of a ground station would set off a failsafe when they stop.
        self.session.chosen_system = None
        self._sound_since: float | None = None

    def update(self, now: float) -> bool:
        """Returns whether all is known that can be."""
        self.session.update(now)
        self.bridge.checklist.bounds.update()
        vehicle = self.session.vehicle
        if not self.session.in_touch(now) or vehicle.fault(now):
            self._sound_since = None
            return False
        self._sound_since = self._sound_since or now
        return self.session.settings.done and now > self._sound_since + _SETTLING

    def findings(self, now: float) -> list[Finding]:
        if not self.session.in_touch(now):
            text = self.session.why_out_of_touch(now)
            return [Finding("link", "no answer", text, dangerous=True)]
        checklist = self.bridge.checklist
        return checklist.of_the_settings() + checklist.of_the_day(now)


def inspect(mission: Mission, names: list[str], seconds: float, say: Progress) -> dict[str, Any]:
    """Check the drones of these names, or all linked ones, and listen for `seconds` at most."""
    drones = [drone for drone in mission.drone if drone.link]
    if names:
        drones = [drone for drone in drones if drone.name in names]
    if unknown := set(names) - {drone.name for drone in drones}:
        raise mission.error(f"--drone: no [[drone]] with a `link` is named {min(unknown)!r}")
    if not drones:
        raise mission.error("no [[drone]] has a `link`, so there is no vehicle to check")
    here = replace(mission.bus, remote=())
    check_links(replace(mission, drone=tuple(drones), route=(), bus=here))
    site = build_site(mission.blind(), say)
    with ExitStack() as ports:
        models: list[Rig] = []
        inspections = [_connect(site, drone, models, ports) for drone in drones]
        masts = {
            mast.name: Anemometer(ports.enter_context(closing(open_port(parse_link(mast.line)))))
            for mast in mission.anemometer
            if mast.line and mast.name not in mission.bus.remote
        }
        say(f"listening to {', '.join(drone.name for drone in drones)}")
        now = _listen(inspections, models, masts, seconds)
    return report(inspections, now) | {"warnings": link_warnings(site.mission)}


def report(inspections: list[Inspection], now: float) -> dict[str, Any]:
    for inspection in inspections:
        for other in inspections:
            inspection.bridge.fleet.hear(other.bridge.claim(), now)
    drones = {inspection.name: _of_one(inspection, now) for inspection in inspections}
    return {"passed": all(drone["passed"] for drone in drones.values()), "drones": drones}


def describe(result: dict[str, Any]) -> str:
    lines = []
    for name, drone in result["drones"].items():
        lines.append(f"{name} ({drone['autopilot'] or 'not heard'})")
        for check, findings in drone["checks"].items():
            lines += [f"  {_grade(f):9}{check:16}{f['text']}" for f in findings]
            lines += [] if findings else [f"  {'ok':9}{check}"]
        failed = [f for some in drone["checks"].values() for f in some if not f["accepted"]]
        if names := dict.fromkeys(f'"{f["name"]}"' for f in failed if f["name"] not in _FINAL):
            lines.append(f"  To override by name, give the drone: accept = [{', '.join(names)}]")
    lines += [f"Warning: {warning}" for warning in result["warnings"]]
    ending = "Not ready. --arm refuses what is UNSAFE, and only warns of the rest."
    return "\n".join([*lines, "All checks pass." if result["passed"] else ending])


def _grade(finding: dict[str, Any]) -> str:
    return "accepted" if finding["accepted"] else "UNSAFE" if finding["dangerous"] else "fails"


def _of_one(inspection: Inspection, now: float) -> dict[str, Any]:
    findings, autopilot = inspection.findings(now), inspection.session.vehicle.autopilot
    heard = inspection.session.in_touch(now)
    checks: dict[str, list[dict[str, Any]]] = {check: [] for check in CHECKS if heard}
    for finding in findings:
        fields = finding._asdict()
        checks.setdefault(fields.pop("check"), []).append(fields)
    return {
        "autopilot": autopilot.name if autopilot else None,
        "passed": all(finding.accepted for finding in findings),
        "checks": checks,
    }


def _connect(site: Site, drone: DroneKeys, models: list[Rig], ports: ExitStack) -> Inspection:
    port = None
    if str(drone.link).startswith("model:"):
        far = ports.enter_context(closing(open_vehicle_port("udpin:127.0.0.1:0")))
        models.append(Rig(far, *stand_in(site, drone), Faults(), signing_key(drone)))
        port = open_port(parse_link(far.name.replace("udpin", "udpout")))
    inspection = Inspection(site, with_model_risks(drone), port)
    for line in inspection.session.link.port, *inspection.payloads.lines:
        ports.enter_context(closing(line))
    return inspection


def _listen(
    inspections: list[Inspection], models: list[Rig], masts: dict[str, Anemometer], seconds: float
) -> float:
    """Returns the time at which it ended."""
    deadline = time.monotonic() + seconds
    while True:
        for model in models:
            model.update()
        now = time.monotonic()
        for name, mast in masts.items():
            if (wind := mast.update(now)) is not None:
                for inspection in inspections:
                    inspection.bridge.checklist.winds.add(name, abs(wind), now)
        done = [inspection.update(now) for inspection in inspections]
        if all(done) or now > deadline:
            return now
        lines = [line for one in inspections for line in one.session.link.port.descriptors()]
        select.select(lines, [], [], _STEP)
