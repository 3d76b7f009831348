"""A mission from its first process to its run folder."""

import shlex
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count, dropwhile
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, cast

from steering.bus.address import live_address
from steering.bus.recording import sync
from steering.errors import InputError, SteeringError
from steering.links.mavlink.control import link_warnings
from steering.links.ros.preflight import admit_ros
from steering.mission.load import load_mission, write_mission
from steering.mission.schema import Mission
from steering.results.pages.run_folder import check_run_folder, new_run_folder
from steering.runtime.alerts import Alerts
from steering.runtime.conductor import Conductor
from steering.runtime.messages import Role, Setup, Tick
from steering.runtime.resumption import Earlier, find_earlier
from steering.runtime.roster import flight_roles
from steering.runtime.supervisor import Supervisor

if TYPE_CHECKING:
    from steering.runtime.debrief import Run
    from steering.simulation.scenario import Scenario

Say = Callable[[str], None]


@dataclass(frozen=True)
class Options:
    out: Path | None = None
    force: bool = False
    seed: int = 0
    speed: float | None = 1.0  # None is lockstep
    dashboard: bool = False
    arm: bool = False
    floor: bool = False  # also time empty messages, and measure the CPU time
    earlier: Earlier | None = None  # of a mission that goes on in `out`
    on_alert: str | None = None  # a shell command


class Script(Protocol):
    """What the launcher does between the nodes' start and their end."""

    stepped: bool

    def play(self, conductor: Conductor, scenario: "Scenario") -> None: ...

    def remarks(self, folder: Path) -> dict[str, object]:
        """What it adds to the summary."""


def launch(mission: Mission, options: Options, say: Say) -> "Run":
    """Fly a mission with one process a node."""
    linked = [drone.name for drone in mission.drone if drone.link]
    if linked and options.speed != 1:
        raise InputError(f"--speed: {linked[0]} has a `link`, and a vehicle flies in real time")
    if linked and options.arm and mission.stands_watch:
        raise InputError(
            "--arm: on watch a vehicle never arms itself, since someone may be beside it"
        )
    if linked:
        from steering.links.mavlink.checks.preflight import check_links

        check_links(mission)
    for warning in link_warnings(mission):
        say(f"warning: {warning}")
    mission = admit_ros(mission, options.speed)
    roles = flight_roles(mission, options.dashboard)
    return conduct(
        mission, roles, _Flight(options.speed is None, options.earlier, options.floor), options, say
    )


def resume(run: Path, dashboard: bool, say: Say, on_alert: str | None = None) -> "Run":
    """Go on with a mission whose launcher died, or that a failure stopped. No vehicle is armed."""
    earlier = find_earlier(run, say)
    seed, speed = earlier.setup.seed, earlier.setup.speed
    options = Options(run, True, seed, speed, dashboard, earlier=earlier, on_alert=on_alert)
    return launch(load_mission(run), options, say)


def conduct(
    mission: Mission, roles: list[Role], script: Script, options: Options, say: Say
) -> "Run":
    """Start the nodes, play the script, stop them, and write the run folder from the recording."""
    if options.out and live_address(options.out):
        raise InputError(f"{options.out}: a mission is running in this folder")
    check_run_folder(options.out, options.force)
    say = partial(_say_if_heard, say)
    with ExitStack() as until_written:
        earlier = options.earlier
        with Supervisor(
            roles, mission.bus, say, earlier.address if earlier else None
        ) as supervisor:
            scenario, folder = _prepare(mission, options, say)
            setup = _setup(scenario, roles, script, options)
            if earlier:
                earlier.reopen(folder, setup)
            alerts = Alerts(folder, options.on_alert, say, resumed=bool(earlier))
            until_written.enter_context(alerts)
            conductor = Conductor(supervisor, setup, folder, say, alerts, earlier)
            until_written.enter_context(conductor.ending_on_signals())
            failure = _attempt(script, conductor, scenario, earlier)
        undelivered = alerts.finish()
        say(f"writing {folder}")
        from steering.runtime.debrief import close_for_good, debrief

        failure = failure or supervisor.processes["recorder"].error
        remarks: dict[str, object] = {
            "restarts": supervisor.restarts,
            "ended": "failed" if failure else conductor.ending,
            "failures": [str(error) for error in supervisor.errors],
        }
        try:
            remarks |= script.remarks(folder)
            remarks["warnings"] = [*cast(list[str], remarks.get("warnings", [])), *undelivered]
            run = debrief(scenario, folder, options.seed, remarks)
        except SteeringError as error:
            failure = failure or error
    if failure:
        message = f"{failure}. What could be saved is in {folder}"
        if isinstance(script, _Flight):
            message += f", and `steering launch --resume {shlex.quote(str(folder))}` goes on"
        raise SteeringError(message)
    close_for_good(folder)
    return run


def _say_if_heard(say: Say, text: str) -> None:
    """A terminal that has gone away is no reason to lose a mission."""
    with suppress(OSError):
        say(text)


def _prepare(mission: Mission, options: Options, say: Say) -> tuple["Scenario", Path]:
    # Imported only now, so that the nodes load their libraries at the same time.
    from steering.runtime.workers import build_on_workers

    scenario = build_on_workers(mission, None, say)
    if options.earlier and options.out:
        folder = options.out
    else:
        folder = new_run_folder(options.out, mission.name, options.force)
        write_mission(scenario.mission, folder)
        for path in *folder.glob("mission.toml"), *folder.glob("site.*"), folder:
            sync(path)
    keys, speed = scenario.mission.readings, options.speed
    pace = (
        "in lockstep" if speed is None else "in real time" if speed == 1 else f"at speed {speed:g}"
    )
    until = "s until Ctrl-C," if keys.end == "never" else f"to {keys.last:g} s"
    say(f"{mission.name}: from {keys.start:g} {until} {pace}, into {folder}")
    if not mission.instruments:
        say("warning: the mission has no [[sensor]] or [[drone]], so only guests can give readings")
    return scenario, folder


def _setup(scenario: "Scenario", roles: list[Role], script: Script, options: Options) -> Setup:
    return Setup(
        mission=scenario.mission,
        roles=roles,
        seed=options.seed,
        speed=options.speed,
        stepped=script.stepped,
        arm=options.arm,
        floor=options.floor,
        resumed=options.earlier.setup.resumed + 1 if options.earlier else 0,
    )


def _attempt(
    script: Script, conductor: Conductor, scenario: "Scenario", earlier: Earlier | None
) -> SteeringError | None:
    """Play the script. A failure in flight is returned, since there is then a result to save."""
    tick, epoch = (max(earlier.tick, 0), earlier.epoch) if earlier else (0, None)
    conductor.start(scenario.blind().tick(tick), epoch)
    try:
        script.play(conductor, scenario)
        conductor.finish()
    except SteeringError as error:
        return error
    return None


@dataclass
class _Flight:
    stepped: bool
    earlier: Earlier | None
    metered: bool  # the CPU time of each node is measured
    cpu_ms: dict[str, float] = field(default_factory=dict)  # of each node, a tick

    def play(self, conductor: Conductor, scenario: "Scenario") -> None:
        before = conductor.cpu_seconds() if self.metered else {}
        self._fly(conductor, scenario)
        after, ticks = conductor.cpu_seconds() if before else {}, max(conductor.ticks - 1, 1)
        self.cpu_ms = {
            n: round(1000 * (after[n] - before[n]) / ticks, 2) for n in after if n in before
        }

    def _fly(self, conductor: Conductor, scenario: "Scenario") -> None:
        last = self.earlier.tick if self.earlier else -1
        if last >= 0:
            conductor.go_on_from(last)
            self._answer(conductor)
        ticks: Iterator[Tick] = map(Tick, count(last + 1), scenario.blind().times(last + 1))
        if self.earlier and self.earlier.epoch:  # the clock ran on while the launcher was dead
            ticks = dropwhile(conductor.is_past, ticks)
        for tick in ticks:
            conductor.tick(tick)
            self._answer(conductor)
            if conductor.interrupted or conductor.located:
                return

    def _answer(self, conductor: Conductor) -> None:
        if self.stepped:
            conductor.await_readings()
            conductor.step()
            conductor.refit()

    def remarks(self, folder: Path) -> dict[str, object]:
        if not self.earlier:
            return {"cpu_ms": self.cpu_ms} if self.metered else {}
        return {"resumed": self.earlier.setup.resumed + 1, "warnings": self.earlier.losses}
