"""A mission from its first process to its run folder."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from steering.bus.address import live_address
from steering.errors import InputError, SteeringError
from steering.mission.load import write_mission
from steering.mission.schema import Mission
from steering.report.run_folder import check_run_folder, new_run_folder
from steering.ros.preflight import admit_ros
from steering.runtime.conductor import Conductor
from steering.runtime.messages import Role, Setup, Tick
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
    floor: bool = False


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
    if linked:
        from steering.mavlink.preflight import check_links

        check_links(mission)
    mission = admit_ros(mission, options.speed)
    roles = flight_roles(mission, options.dashboard)
    return conduct(mission, roles, _Flight(stepped=options.speed is None), options, say)


def conduct(
    mission: Mission, roles: list[Role], script: Script, options: Options, say: Say
) -> "Run":
    """Start the nodes, play the script, stop them, and write the run folder from the recording."""
    if options.out and live_address(options.out):
        raise InputError(f"{options.out}: a mission is running in this folder")
    check_run_folder(options.out, options.force)
    say = partial(_say_if_heard, say)
    with ExitStack() as until_written:
        with Supervisor(roles, mission.bus, say) as supervisor:
            scenario, folder = _prepare(mission, options, say)
            conductor = Conductor(supervisor, _setup(scenario, roles, script, options), folder, say)
            until_written.enter_context(conductor.ending_on_signals())
            failure = _attempt(script, conductor, scenario)
        say(f"writing {folder}")
        from steering.runtime.debrief import debrief

        failure = failure or supervisor.processes["recorder"].error
        remarks = {
            "restarts": supervisor.restarts,
            "ended": "failed" if failure else conductor.ending,
            "failures": [str(error) for error in supervisor.errors],
        }
        try:
            run = debrief(scenario, folder, options.seed, remarks | script.remarks(folder))
        except SteeringError as error:
            failure = failure or error
    if failure:
        raise SteeringError(f"{failure}. What could be saved is in {folder}")
    return run


def _say_if_heard(say: Say, text: str) -> None:
    """A terminal that has gone away is no reason to lose a mission."""
    with suppress(OSError):
        say(text)


def _prepare(mission: Mission, options: Options, say: Say) -> tuple["Scenario", Path]:
    # Imported only now, so that the nodes load their libraries at the same time.
    from steering.runtime.workers import build_on_workers

    scenario = build_on_workers(mission, None, say)
    folder = new_run_folder(options.out, mission.name, options.force)
    write_mission(scenario.mission, folder)
    ticks, speed = scenario.ticks, options.speed
    pace = (
        "in lockstep" if speed is None else "in real time" if speed == 1 else f"at speed {speed:g}"
    )
    say(f"{mission.name}: from {ticks[0]:g} to {ticks[-1]:g} s {pace}, into {folder}")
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
    )


def _attempt(script: Script, conductor: Conductor, scenario: "Scenario") -> SteeringError | None:
    """Play the script. A failure in flight is returned, since there is then a result to save."""
    conductor.start(scenario.ticks[0])
    try:
        script.play(conductor, scenario)
        conductor.finish()
    except SteeringError as error:
        return error
    return None


@dataclass
class _Flight:
    stepped: bool

    def play(self, conductor: Conductor, scenario: "Scenario") -> None:
        for number, time in enumerate(scenario.ticks):
            conductor.tick(Tick(number, time))
            if self.stepped:
                conductor.await_readings()
                conductor.step()
                conductor.refit()
            if conductor.interrupted or conductor.located:
                return

    def remarks(self, folder: Path) -> dict[str, object]:
        return {}
