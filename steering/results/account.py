"""What the readings say besides the sources, and why a result should be doubted."""

import math
from typing import Any

import numpy as np

from steering.inference.events.watch import Watch
from steering.inference.field.gaussian import GaussianField
from steering.inference.release_maps import FieldMap
from steering.mission.assemble import ignored_keys
from steering.mission.estimator import Estimator
from steering.mission.gases import buoyancy_warning
from steering.mission.schema import ReadingsKeys
from steering.mission.units import conversion
from steering.physics.open_plume import CALM
from steering.records import Event, Fault
from steering.sensors.batch import Batch

_NAMED = 8  # instruments with faults get a warning each.
# What each kind of fault is called, and what else it may be if it is not certain.
_FAULTS = {
    "silent": ("was silent", ""),
    "zero": ("read zero", ""),
    "clock": ("had a wrong clock", ""),
    "stuck": ("was stuck", ", or else too coarse to show its noise (if so, give its floor)"),
    "step": ("stepped to another level", ", or else stood in a steady plume"),
    "drift": ("drifted from the others", ", or else stood in a plume that slowly grew"),
    "saturated": ("was saturated", ""),
}
_MUCH_CALM, _MUCH_SILENCE = 0.25, 0.05  # shares from which they get a warning: judgements
_FOR_GRAMS = "readings.gas, or readings.unit and, for ppm or ppb, molar_mass"


def findings(estimator: Estimator) -> dict[str, Any]:
    """Return the summary's "fit", or else its "wind" and "release_time" if those were uncertain."""
    answer = estimator.answer
    if isinstance(estimator.tracker, Watch) and answer.errors:
        noise = {"mean": answer.errors.noise, "std": 0.0}
        return {"fit": {"background": answer.errors.background, "noise": noise}}
    if isinstance(estimator.release_map, FieldMap):
        return _wind_and_release_time(estimator, estimator.release_map.field)
    names = list(estimator.tracker.parts.observer.sensors)
    return {"fit": answer.fit.summary(names)} if answer.fit else {}


def origins(estimator: Estimator) -> dict[str, Any]:
    """Return the summary's "simulated" and "repeats"."""
    repeats = estimator.intake.register.repeats
    return {"simulated": estimator.simulated} | ({"repeats": repeats} if repeats else {})


def warnings(estimator: Estimator, batch: Batch) -> list[str]:
    """Return the summary's "warnings", the gravest first. `batch` has the readings with winds."""
    mission = estimator.twin.mission
    answer = estimator.answer
    found = [
        *_faults(estimator),
        *_absurd_values(estimator),
        *_gas_warnings(mission.readings, batch),
        *estimator.twin.ground.warnings,
        *ignored_keys(mission),
    ]
    if isinstance(estimator.tracker, Watch) and len(batch):
        return [*found, *_wind_warnings(estimator, batch), *_event_warnings(estimator)]
    if not answer.fit:
        return [*found, "no reading could be used: the result is the prior"]
    if why := answer.fit.misfit:
        advice = estimator.tracker.parts.assumed.errors.advice
        found.insert(0, f"the model does not explain the readings: {why}. Check {advice}")
    found += [*_wind_warnings(estimator, batch), *answer.fit.doubts()]
    has_depth = estimator.twin.ground.grid or mission.transport.mixing_height
    wants_rate = has_depth and mission.release.kind != "instant"
    if answer.sources and wants_rate and answer.sources[0].rate_g_s is None:
        found.append(f"a rate in g/s needs {_FOR_GRAMS}")
    return found


def _faults(estimator: Estimator) -> list[str]:
    faulty = {name: faults for name, faults in estimator.health.faults().items() if faults}
    found = [_fault(name, faults) for name, faults in list(faulty.items())[:_NAMED]]
    if len(faulty) > _NAMED:
        found.append(f"{len(faulty) - _NAMED:,} more instruments had faults: see summary.json")
    return found


def _fault(name: str, faults: list[Fault]) -> str:
    """Describe an instrument's longest fault, and count its others."""
    fault = max(faults, key=lambda f: (math.inf if f.end is None else f.end) - f.start)
    span = f"from {fault.start:,.0f} s " + ("on" if fault.end is None else f"to {fault.end:,.0f} s")
    what, otherwise = _FAULTS[fault.kind]
    if not fault.certain:
        outcome = f"{otherwise}: its readings are used, but earn no all-clear"
    else:
        outcome = ", and that time counts as blind"
    more = f". It had {len(faults) - 1:,} more faults" if len(faults) > 2 else ""
    more = ". It had one more fault" if len(faults) == 2 else more
    return f"{name} {what} {span}{outcome}{more}"


def _absurd_values(estimator: Estimator) -> list[str]:
    named = estimator.intake.spikes.named
    if not named:
        return []
    more = estimator.rejected["an absurd value"] - len(named)
    return [f"set aside as absurd: {', '.join(named)}" + (f" and {more:,} more" if more else "")]


def _overlapping(events: list[Event]) -> list[str]:
    """Return the names of the events that share some of their time with another."""

    def goes_on_after(event: Event, time: float) -> bool:
        return event.end is None or event.end > time

    return [
        a.name
        for a in events
        if any(
            b is not a and goes_on_after(a, b.start) and goes_on_after(b, a.start) for b in events
        )
    ]


def _event_warnings(estimator: Estimator) -> list[str]:
    events = estimator.events()
    doubted: dict[str, list[str]] = {}
    for event in events:
        if not event.trusted:
            doubted.setdefault(event.reason or "it is not explained", []).append(event.name)
    found = [
        f"the place and rate of event {', '.join(names)} are not to be trusted: {reason}"
        for reason, names in doubted.items()
    ]
    if unknown := [event.name for event in events if event.end_unknown]:
        found.append(
            f"the end of event {', '.join(unknown)} is unknown, since the sensors that read it "
            "failed. Its mass is counted only as far as it was read"
        )
    if together := _overlapping(events):
        found.append(
            f"events {', '.join(together)} overlap in time, and are fitted as if each ran "
            "throughout: if not, their times, rates and masses are wrong"
        )
    low, high = np.reshape(estimator.twin.mesh.bounds, (2, 2))
    edge = [
        e.name
        for e in events
        if not e.off_site and np.min([(e.x, e.y) - low, high - (e.x, e.y)]) < e.radius_95
    ]
    if edge:
        found.append(f"event {', '.join(edge)} may lie beyond the site's edge")
    if not estimator.tracker.parts.grams_a_second:
        found.append(
            f"rates in g/s, masses and blind spots need {_FOR_GRAMS}; "
            "and, in the plane, transport.mixing_height"
        )
    return found


def _gas_warnings(keys: ReadingsKeys, batch: Batch) -> list[str]:
    to_ppm = conversion(keys.unit or "", "ppm", keys.molar_mass, keys.gas) or 0.0
    warning = buoyancy_warning(keys.gas, keys.molar_mass, to_ppm * batch.value.max(initial=0))
    return [warning] if warning else []


def _wind_warnings(estimator: Estimator, batch: Batch) -> list[str]:
    wind = estimator.wind
    if not wind.measured:
        return []
    if not wind.samples:
        return [
            "no anemometer has reported, so the wind was taken to be wind.speed and wind.direction"
        ]
    found = []
    calm = np.mean(batch.winds[:, 0] < CALM)
    if calm > _MUCH_CALM:
        found.append(f"{calm:.0%} of the rows have a wind under {CALM} m/s, and count for little")
    times = np.unique(batch.time)
    silent = wind.silences(times[:: 1 + len(times) // 1000]).mean()
    if silent > _MUCH_SILENCE or wind.is_silent(estimator.time):
        found.append(
            f"the anemometers were silent for {silent:.0%} of the time, "
            "and their last wind was taken to hold"
        )
    found += [
        f"anemometer {name!r} stood so deep in a wake that the wind is uncertain: move or raise it"
        for name in sorted(wind.history.sheltered)
    ]
    return found


def _wind_and_release_time(estimator: Estimator, field: GaussianField) -> dict[str, Any]:
    """Return the summary's "wind" and "release_time": by the sources, or else by the field."""
    mission = estimator.twin.mission
    fit = estimator.answer.fit
    if fit and fit.sources:
        turn, gain, delay = fit.wind_and_delay()
    else:
        weights, members, _ = zip(*field.components(), strict=True)
        variants = np.array([member.variant[:3] for member in members])
        means = np.array(weights) @ variants
        stds = np.sqrt(np.array(weights) @ (variants - means) ** 2)
        turn, gain, delay = (
            {"mean": m, "std": s} for m, s in zip(means.tolist(), stds.tolist(), strict=True)
        )
    found: dict[str, Any] = {}
    wind = mission.wind
    if wind.direction_std or wind.speed_std:
        found["wind"] = {
            "direction": (wind.direction + turn["mean"]) % 360,
            "direction_std": turn["std"],
            "speed": wind.speed * gain["mean"],
            "speed_std": wind.speed * gain["std"],
        }
    if mission.release.window:
        found["release_time"] = delay
    return found
