"""From a mission's recording to its run folder."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from steering.analysis.conclusion import conclude
from steering.analysis.result import Result
from steering.bus.recording import RECORDING_FILE
from steering.mavlink.control import Control, link_warnings
from steering.report.folder import describe, write_run
from steering.runtime.batching import in_order
from steering.runtime.messages import Field, Latency
from steering.runtime.recording import read_recording
from steering.runtime.timings import percentiles
from steering.simulation.scenario import Scenario

_ROUNDING = 1e-3  # the reduced model works in single precision, and batches round differently


@dataclass(frozen=True)
class Run:
    """A mission that has been flown."""

    folder: Path
    summary: dict[str, Any]

    def describe(self) -> str:
        return f"{describe(self.summary)}\nReport     {self.folder / 'report.html'}"


def debrief(scenario: Scenario, folder: Path, seed: int, remarks: dict[str, object]) -> Run:
    """Write the run folder. `remarks` go into its summary."""
    bodies: defaultdict[str, list[Any]] = defaultdict(list)
    topics = "readings", "wind", "rejections", "latency", "field", "control"
    for message in read_recording(folder / RECORDING_FILE, *topics):
        bodies[message.topic].append(message.body)
    result = conclude(scenario, in_order(bodies["readings"]), bodies["wind"], seed)
    _of_the_vehicles(result, bodies["control"])
    result.warnings[:0] = cast(list[str], remarks.pop("warnings", []))
    result.rejected += Counter(r.reason for r in bodies["rejections"] if r.topic == "readings")
    if not scenario.mission.real_air:  # there, the field is drawn from the sources
        _check_field(result, bodies["field"])
    timings: list[Latency] = bodies["latency"]
    result.latencies_ms = [timing.total_ms for timing in timings]
    result.extra |= {"latency_ms": percentiles(result.latencies_ms), **remarks}
    return Run(folder, write_run(folder, result))


def _of_the_vehicles(result: Result, controls: list[Control]) -> None:
    newest = {control.drone: control for control in controls}
    result.warnings += link_warnings(result.mission)
    result.warnings += [f"{name}: {words}" for name, c in newest.items() for words in c.unsafe]
    if thinned := {name: control.thinned for name, control in newest.items() if control.thinned}:
        result.extra["thinned"] = thinned


def _check_field(result: Result, parts: list[Field]) -> None:
    """Hold the field that the inverse node ended with against the one from the recording."""
    pieces = [part for _, part in sorted({part.first: part for part in parts}.items())]
    mean = [value for piece in pieces for value in piece.mean]
    std = [value for piece in pieces for value in piece.std]
    if not len(mean) == len(std) == len(result.mesh):
        return  # it did not live to tell
    difference = max(
        float(np.linalg.norm(own - field) / (np.linalg.norm(field) or 1))
        for own, field in ((mean, result.mean), (std, result.std))
    )
    result.extra["online_difference"] = difference
    if difference > _ROUNDING:
        result.warnings.append(
            f"the field that steered the mission differs from this one by {difference:.1%}"
        )
