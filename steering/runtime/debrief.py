"""Writes a mission's run folder from its recording."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from steering.bus.address import ADDRESS_FILE
from steering.bus.journal import JOURNAL_FILE, segments
from steering.bus.recording import RECORDING_FILE, parts
from steering.links.mavlink.control import Control, flight_warnings, link_warnings
from steering.results.conclusion import conclude
from steering.results.pages.folder import describe, write_run
from steering.results.pages.text import CUT_SHORT
from steering.results.result import Result
from steering.runtime import checkpoint
from steering.runtime.alerts import ALERTS_FILE
from steering.runtime.batching import in_order
from steering.runtime.messages import Field, Latency
from steering.runtime.rebuild import PAST, feed, rebuild
from steering.runtime.recording import bodies_by_topic, read_recording
from steering.runtime.timings import percentiles
from steering.simulation.scenario import Scenario

_SHOWN = 4  # of the newest parts of a long recording, which bounds the memory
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
    recording, twin = folder / RECORDING_FILE, scenario.blind()
    earlier = parts(recording)
    saved = checkpoint.load(folder, twin) if earlier or scenario.mission.stands_watch else None
    topics = "readings", "wind", "rejections", "latency", "field", "control", "clock"
    messages = list(read_recording(recording, *topics, newest=_SHOWN if saved else 0))
    bodies = bodies_by_topic(messages)
    unsaved = bodies_by_topic(m for m in messages if not saved or m.stamp > saved.stamp)
    if estimator := saved.estimator if saved else None:
        feed(estimator, unsaved["wind"], in_order(unsaved["readings"]))
        if estimator.misled:
            estimator = rebuild(estimator, read_recording(recording, *PAST))
    next_tick = twin.tick(bodies["clock"][-1].number + 1) if bodies["clock"] else np.inf
    readings = in_order(bodies["readings"])
    result = conclude(scenario, readings, bodies["wind"], seed, estimator, next_tick=next_tick)
    if result.verdict == "inconclusive" and remarks.get("ended") in CUT_SHORT:
        result.distrust(f"the mission ended early ({remarks['ended']})")
    result.warnings += _warnings_of_parts(list(earlier), result)
    _note_vehicles(result, bodies["control"], remarks)
    result.warnings[:0] = cast(list[str], remarks.pop("warnings", []))
    result.rejected += Counter(r.reason for r in unsaved["rejections"] if r.topic == "readings")
    result.rejected += Counter(dict(saved.refused if saved else ()))
    if not scenario.mission.real_air:  # there, the field is drawn from the sources
        _check_field(result, bodies["field"])
    timings: list[Latency] = bodies["latency"]
    result.latencies_ms = [timing.total_ms for timing in timings]
    result.extra |= {"latency_ms": percentiles(result.latencies_ms), **remarks}
    return Run(folder, write_run(folder, result))


def close_for_good(folder: Path) -> None:
    """Delete what only a resumption needs, once a mission has ended well and is written."""
    for name in ADDRESS_FILE, ALERTS_FILE, checkpoint.CHECKPOINT_FILE:
        (folder / name).unlink(missing_ok=True)
    for path in segments(folder / JOURNAL_FILE).values():
        path.unlink()


def _warnings_of_parts(numbers: list[int], result: Result) -> list[str]:
    found = []
    if result.used and result.used > len(result.readings):
        found.append(
            f"the answer draws on the whole mission, but readings.csv and the pictures have only "
            f"the newest {len(result.readings):,} readings"
        )
    if numbers and numbers[0] > 1:
        found.append(
            f"the first {numbers[0] - 1} parts of the recording are deleted: see bus.recording_mb"
        )
    return found


def _note_vehicles(result: Result, controls: list[Control], remarks: dict[str, object]) -> None:
    newest = {control.drone: control for control in controls}
    result.warnings += link_warnings(result.mission)
    result.warnings += [w for c in newest.values() for w in flight_warnings(result.mission, c)]
    if any(control.cut_short for control in newest.values()):
        if not result.sources:  # A search that stopped early clears nothing.
            stops = [f"{name}: {c.cut_short}" for name, c in newest.items() if c.cut_short]
            result.distrust(f"the search was cut short ({'; '.join(stops)})")
        if remarks.get("ended") == "on time":
            remarks["ended"] = "cut short"
    if thinned := {name: control.thinned for name, control in newest.items() if control.thinned}:
        result.extra["thinned"] = thinned


def _check_field(result: Result, parts: list[Field]) -> None:
    """Compare the inverse node's final field with the one from the recording."""
    pieces = [part for _, part in sorted({part.first: part for part in parts}.items())]
    mean = [value for piece in pieces for value in piece.mean]
    std = [value for piece in pieces for value in piece.std]
    if not len(mean) == len(std) == len(result.mesh):
        return  # the node ended before it had published all of it
    difference = max(
        float(np.linalg.norm(own - field) / (np.linalg.norm(field) or 1))
        for own, field in ((mean, result.mean), (std, result.std))
    )
    result.extra["online_difference"] = difference
    if difference > _ROUNDING:
        result.warnings.append(
            f"the field that steered the mission differs from this one by {difference:.1%}"
        )
