"""Feeds a recording to fresh inverse and planner nodes, in the batches of the original run."""

import math
from collections.abc import Sequence
from dataclasses import replace as with_options
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec import to_builtins
from msgspec.structs import replace

from steering.bus.recording import RECORDING_FILE
from steering.errors import InputError
from steering.mission.bus_keys import BusKeys
from steering.mission.load import load_mission
from steering.runtime.conductor import Conductor
from steering.runtime.launch import Options, Say, conduct
from steering.runtime.messages import Setup
from steering.runtime.recording import losses, read_recording
from steering.runtime.roster import replay_roles

if TYPE_CHECKING:
    from steering.runtime.debrief import Run
    from steering.simulation.scenario import Scenario

# The verdict also depends on when the clock was heard, and earlier releases recorded none.
_NOT_COMPARED = dict.fromkeys(["hypotheses", "hypotheses_air", "verdict", "reason", "faults"])


def replay(run: Path, overrides: Sequence[str], options: Options, say: Say) -> "Run":
    run = run.parent if run.name == RECORDING_FILE else run
    recording = run / RECORDING_FILE
    if not recording.is_file():
        raise InputError(f"{run}: not the folder of a launched run: it has no {RECORDING_FILE}")
    if options.out and options.out.resolve() == run.resolve():
        raise InputError(f"{run}: --out must be another folder than the one that is replayed")
    setups: list[Setup] = [message.body for message in read_recording(recording, "setup")]
    if not setups and not any(read_recording(recording, "readings")):
        raise InputError(f"{recording}: it ends before the mission begins")
    # A run folder may come from anyone: it does not get to open ports or start extra nodes.
    mission = load_mission(str(run / "mission.toml"), overrides)
    mission = replace(mission, bus=BusKeys(restarts=mission.bus.restarts, stale=mission.bus.stale))
    roles, script = replay_roles(mission, options.dashboard), _Replay(recording)
    return conduct(
        mission, roles, script, with_options(options, seed=setups[0].seed if setups else 0), say
    )


class _Replay:
    stepped = True

    def __init__(self, recording: Path) -> None:
        self._recording, self._end = recording, -math.inf

    def play(self, conductor: Conductor, scenario: "Scenario") -> None:
        self._end = scenario.mission.readings.last - conductor.period
        held, fed = [], 0  # readings wait until an estimate shows which batch they were in
        missing = 0  # of the first readings, whose parts of the recording are gone
        topics = "clock", "wind", "readings", "estimates", "rejections", "latency", "control"
        for message in read_recording(self._recording, *topics):
            if conductor.interrupted:
                return
            if message.topic == "clock":
                conductor.tick(message.body)
            elif message.topic == "readings":
                held.append(message.body)
            elif message.topic != "estimates":
                conductor.bus.publish(message.topic, message.body)
            elif message.trace and (size := message.trace.readings - missing - fed) > 0:
                missing += max(size - len(held), 0)
                if message.trace.refitted:
                    conductor.refit()
                fed = _feed(conductor, held[:size], fed)
                del held[:size]
        _feed(conductor, held, fed)

    def remarks(self, folder: Path) -> dict[str, object]:
        """How many of the recorded answers came out the same."""
        counts = {}
        for topic in ("estimates", "waypoints"):
            old, new = (
                _answers(path, topic) for path in (self._recording, folder / RECORDING_FILE)
            )
            same = sum(_close(answer, new.get(key)) for key, answer in old.items())
            counts[topic] = {"recorded": len(old), "reproduced": same}
        remarks = {"replay": counts, "warnings": losses(self._recording)}
        return remarks | ({"ended": ending} if (ending := self._ending()) else {})

    def _ending(self) -> str | None:
        """How the original run ended, unless that was on time."""
        last = {
            m.topic: m.body for m in read_recording(self._recording, "status", "clock", "estimates")
        }
        if "status" not in last or not last["status"].over:
            return "killed"
        if "estimates" in last and last["estimates"].located:
            return "located"
        if self._end == math.inf:
            return "stopped"
        return (
            "interrupted" if "clock" not in last or last["clock"].time <= self._end + 1e-6 else None
        )


def _feed(conductor: Conductor, batch: list[Any], fed: int) -> int:
    for reading in batch:
        conductor.bus.publish("readings", reading)
    conductor.await_readings(fed + len(batch))
    conductor.step()
    return fed + len(batch)


def _answers(recording: Path, topic: str) -> dict[tuple[str, int], Any]:
    """By key and by the number of readings behind them. The sample for planners is left out."""
    return {
        (message.key, message.trace.readings): to_builtins(message.body) | _NOT_COMPARED
        for message in read_recording(recording, topic)
        if message.trace
    }


def _close(a: Any, b: Any) -> bool:
    """Equal but for rounding, which another machine may do differently."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_close(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_close, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-9)
    return a == b
