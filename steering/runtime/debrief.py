"""From a mission's recording to its run folder."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from steering.bus.messages import Field, Latency
from steering.bus.recording import RECORDING_FILE, read_recording
from steering.loop.conclusion import conclude
from steering.loop.result import Result
from steering.mission.scenario import Scenario
from steering.report.folder import describe, write_run
from steering.runtime.timings import percentiles


@dataclass(frozen=True)
class Run:
    """A mission that has been flown."""

    folder: Path
    summary: dict[str, Any]

    def describe(self) -> str:
        return f"{describe(self.summary)}\nReport     {self.folder / 'report.html'}"


def debrief(scenario: Scenario, folder: Path, remarks: dict[str, object]) -> Run:
    """Write the run folder. `remarks` go into its summary."""
    bodies: defaultdict[str, list[Any]] = defaultdict(list)
    topics = "readings", "rejections", "latency", "field"
    for message in read_recording(folder / RECORDING_FILE, *topics):
        bodies[message.topic].append(message.body)
    result = conclude(scenario, bodies["readings"])
    result.rejected += Counter(r.reason for r in bodies["rejections"] if r.topic == "readings")
    _adopt_field(result, bodies["field"])
    timings: list[Latency] = bodies["latency"]
    result.latencies_ms = [timing.total_ms for timing in timings]
    result.extra |= {"latency_ms": percentiles(result.latencies_ms), **remarks}
    return Run(folder, write_run(folder, result))


def _adopt_field(result: Result, parts: list[Field]) -> None:
    """Show the field that the inverse node itself ended with, if it lived to tell it."""
    pieces = [part for _, part in sorted({part.first: part for part in parts}.items())]
    mean = [value for piece in pieces for value in piece.mean]
    std = [value for piece in pieces for value in piece.std]
    if len(mean) == len(std) == len(result.mesh):
        result.mean, result.std = np.array(mean), np.array(std)
    else:
        result.warnings.append(
            "the inverse node gave no final field: this one was computed from the recording"
        )
