"""What the readings say besides the sources, and why a result should be doubted."""

from typing import Any

import numpy as np

from steering._types import Array
from steering.inference.sources import diagnosis
from steering.inference.sources.likelihood import NOISE, RELATIVE
from steering.inference.sources.locator import Located
from steering.inference.sources.search import grams_a_second
from steering.mission.estimator import Estimator
from steering.mission.gases import buoyancy_warning
from steering.mission.schema import ReadingsKeys
from steering.mission.units import conversion
from steering.physics.open_plume import CALM
from steering.records import Event
from steering.sensors.batch import Batch

_DRAWS = 400  # give a std to about 8 %
_QUARTILES_APART = 1.349  # stds, in a normal distribution
_MUCH_CALM, _MUCH_SILENCE = 0.25, 0.05  # shares from which they get a warning: judgements
_FOR_GRAMS = "readings.gas, or readings.unit and, for ppm or ppb, molar_mass"


def findings(estimator: Estimator, batch: Batch) -> dict[str, Any]:
    """The summary's "fit", or else its "wind" and "release_time" where those were uncertain."""
    located = estimator.search.located
    if estimator.watch and (errors := estimator.errors):
        return {"fit": {"background": errors[2], "noise": {"mean": errors[0], "std": 0.0}}}
    if estimator.field:
        return _wind_and_release_time(estimator)
    return {"fit": _fit(estimator, located, batch)} if located else {}


def origins(estimator: Estimator) -> dict[str, Any]:
    """The summary's "simulated" and "repeats"."""
    repeats = estimator.intake.register.repeats
    return {"simulated": estimator.simulated} | ({"repeats": repeats} if repeats else {})


def warnings(estimator: Estimator, batch: Batch) -> list[str]:
    located, mission, found = estimator.search.located, estimator.twin.mission, []
    if named := estimator.intake.spikes.named:
        more = estimator.rejected["an absurd value"] - len(named)
        found.append(
            f"set aside as absurd: {', '.join(named)}" + f" and {more:,} more" * bool(more)
        )
    found += _gas_warnings(mission.readings, batch)
    found += estimator.twin.ground.warnings
    if estimator.watch and len(batch):
        return [*found, *_wind_warnings(estimator, batch), *_event_warnings(estimator)]
    if not located:
        return [*found, "no reading could be used: the result is the prior"]
    if why := estimator.search.misfit:
        advice = (
            "the wind (its direction is where it comes from), release.kind, readings.background, "
            "site.size, and that the release ran from readings.start to readings.end"
            if mission.real_air
            else "the wind, transport.diffusivity, readings.noise and readings.background; for "
            'real air, set those to "fit", or use transport.dimensions = 3'
        )
        found.insert(0, f"the model does not explain the readings: {why}. Check {advice}")
    found += [*_wind_warnings(estimator, batch), *diagnosis.doubts(located)]
    sources, deep = estimator.sources(), mission.transport.dimensions == 3
    wants_rate = (deep or mission.transport.mixing_height) and mission.release.kind != "instant"
    if sources and wants_rate and sources[0].rate_g_s is None:
        found.append(f"a rate in g/s needs {_FOR_GRAMS}")
    return found


def _overlapping(events: list[Event]) -> list[str]:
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
    events, found = estimator.events(), []
    if doubted := [event.name for event in events if not event.trusted]:
        found.append(
            f"gas was read, but no source is shown to explain it, in event {', '.join(doubted)}: "
            "its place and rate are not to be trusted"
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
    if not grams_a_second(estimator.twin):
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
    wind, found = estimator.wind, []
    if not wind.measured:
        return []
    if not wind.samples:
        return [
            "no anemometer has reported, so the wind was taken to be wind.speed and wind.direction"
        ]
    if (calm := np.mean(batch.winds[:, 0] < CALM)) > _MUCH_CALM:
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


def _states(located: Located) -> Array:
    """The mode, and then draws from the Laplace approximation in opposite pairs."""
    mode, random = located.mode, np.random.default_rng(0)
    root = np.linalg.cholesky(mode.curvature(located.temperature))
    half = np.linalg.solve(root.T, random.standard_normal((len(mode.free), _DRAWS // 2))).T
    states = np.tile(mode.state, (_DRAWS, 1))
    states[:, mode.free] += np.vstack([half, -half])
    return np.vstack([mode.state, states])


def _moments(draws: Array) -> dict[str, float]:
    """The first draw is the mode. The std is from the quartiles, since the tail is long."""
    low, high = np.quantile(draws, [0.25, 0.75])
    return {"mean": float(draws.flat[0]), "std": float((high - low) / _QUARTILES_APART)}


def _fit(estimator: Estimator, located: Located, batch: Batch) -> dict[str, Any]:
    posterior, states, mission = located.posterior, _states(located), estimator.twin.mission
    errors = posterior.errors(states)
    air = posterior.air(states)
    levels = posterior.levels(states)[0].tolist()
    names = {number: name for name, number in estimator.search.numbers.items()}
    owners = {
        names[owner]: level
        for owner, level in zip(posterior.backgrounds.owners.tolist(), levels, strict=False)
    }
    if len(names) == 1 and posterior.stated.background is None:
        owners = {names[0]: levels[-1]}
    found: dict[str, Any] = {
        "rows": len(posterior.rows),
        "log_odds": located.log_odds,
        "noise": _moments(errors[:, NOISE]),
        "background": levels[-1],
        "backgrounds": dict(sorted(owners.items())),
    }
    if not located.clouds:
        return found
    found |= {
        "explained": diagnosis.explained(located),
        "rows_as_one": located.temperature,
        "relative_error": _moments(errors[:, RELATIVE]),
    }
    if mission.transport.dimensions == 2:
        speed = np.median(np.abs(posterior.data.probes.wind))
        found |= {
            "diffusivity": _moments(air.diffusivity),
            "veer_deg": _moments(np.degrees(air.veer)),
            "meander_deg": _moments(np.degrees(air.angle(speed))),
            "dilution": _moments(air.dilution),
        }
    return found | ({"release_time": _moments(air.delay)} if mission.release.window else {})


def _wind_and_release_time(estimator: Estimator) -> dict[str, Any]:
    """By the sources if there are any, or else by the Gaussian field."""
    assert estimator.field
    mission, located = estimator.twin.mission, estimator.search.located
    if located and located.clouds:
        air = located.posterior.air(_states(located))
        turn, gain, delay = map(_moments, (np.degrees(air.veer), air.gain, air.delay))
    else:
        weights, members, _ = zip(*estimator.field.components(), strict=True)
        variants = np.array([member.variant[:3] for member in members])
        means = np.array(weights) @ variants
        stds = np.sqrt(np.array(weights) @ (variants - means) ** 2)
        turn, gain, delay = (
            {"mean": m, "std": s} for m, s in zip(means.tolist(), stds.tolist(), strict=True)
        )
    found: dict[str, Any] = {}
    if (wind := mission.wind).direction_std or wind.speed_std:
        found["wind"] = {
            "direction": (wind.direction + turn["mean"]) % 360,
            "direction_std": turn["std"],
            "speed": wind.speed * gain["mean"],
            "speed_std": wind.speed * gain["std"],
        }
    return found | ({"release_time": delay} if mission.release.window else {})
