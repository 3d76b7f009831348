"""What a fit found besides the sources, and where it should not be trusted."""

from typing import Any

import numpy as np

from steering._types import Array
from steering.analysis.field_setup import FieldSetup
from steering.locator.field_fit import FieldFit, seen_from_one_place
from steering.loop.records import Source
from steering.physics.open_plume import CALM

_POOR = 0.25  # of the variance
_KNEE, _FAULT = 0.1, 3.0  # times a high reading
_STANDS_OUT = 8.0  # times the noise


def account(setup: FieldSetup, fit: FieldFit) -> dict[str, Any]:
    """The summary's "fit". Noise and backgrounds are in the readings' unit."""
    model, names, states = setup.model, setup.batch.names, fit.samples
    errors, spread = model.errors(states), model.spread(states)
    backgrounds = model.backgrounds(fit.mode.state[None])[0] * setup.scale
    owners = dict(zip(model.data.sensor.tolist(), model.data.own.tolist(), strict=True))
    noise = errors.noise * setup.scale if setup.scatter is None else np.full(1, setup.scatter)
    found: dict[str, Any] = {
        "rows": len(model.data.rows),
        "log_odds": fit.log_odds,
        "noise": _moments(noise),
        "background": float(backgrounds[-1]),
        "backgrounds": {names[s]: float(backgrounds[own]) for s, own in owners.items() if own >= 0},
    }
    if len(fit.mode.state) == model.first_source:
        return found
    typical_speed = np.median(setup.probes.speed)
    found |= {
        "explained": _explained(setup, fit),
        "rows_as_one": fit.temperature,
        "relative_error": _moments(errors.relative),
        "diffusivity": _moments(spread.diffusivity),
        "veer_deg": _moments(np.degrees(spread.veer)),
        "meander_deg": _moments(np.degrees(spread.angle(typical_speed))),
        "dilution": _moments(spread.dilution),
    }
    return found | (
        {"release_time": _moments(spread.delay)} if setup.mission.release.window else {}
    )


def warnings(setup: FieldSetup, fit: FieldFit, sources: list[Source]) -> list[str]:
    found = _of_sources(setup, fit, sources) if sources else _of_nothing(setup, fit)
    mission, model = setup.mission, setup.model
    if (calm := np.mean(setup.probes.speed < CALM)) > 0.25 and setup.batch.wind is not None:
        found.append(f"{calm:.0%} of the rows have a wind under {CALM} m/s, and count for little")
    if unfitted := int((setup.row_of < 0).sum()):
        kept = len(setup.batch) - unfitted
        found.append(f"the fit drew on a sample of {kept:,} of the {len(setup.batch):,} readings")
    if setup.scatter is not None and model.known.background is None:
        found.append(
            "in one steady wind, a fixed sensor's own background cannot be told from the plume, so "
            "fixed sensors share one"
        )
    if any(i.response_time or i.floor or i.saturation for i in mission.instruments):
        found.append("a fit does not use response_time, floor or saturation: they count as errors")
    return found


def _of_sources(setup: FieldSetup, fit: FieldFit, sources: list[Source]) -> list[str]:
    found, mission, bounds = [], setup.mission, np.array(setup.mesh.bounds)
    if (explained := _explained(setup, fit)) < _POOR:
        found.append(
            f"the model does not explain the readings: it accounts for {explained:.0%} of "
            "their variance. Check the wind, release.kind, and that the release ran from "
            "readings.start to readings.end"
        )
    if any(seen_from_one_place(setup.model, fit.mode.state)):
        found.append(
            "only one sensor shows the source, so its distance is a guess, and a wind direction "
            "that is wrong would go unnoticed"
        )
    for source in sources:
        if np.abs(bounds - [source.x, source.y] * 2).min() < source.radius_95:
            found.append(
                f"the region of the source at [{source.x:.0f}, {source.y:.0f}] reaches the site's "
                "edge: it may lie beyond, so try a larger site.size"
            )
    wants_rate = mission.transport.mixing_height and mission.release.kind != "instant"
    if wants_rate and sources[0].rate_g_s is None:
        found.append("a rate in g/s needs readings.unit and, for ppm or ppb, readings.molar_mass")
    return found


def _of_nothing(setup: FieldSetup, fit: FieldFit) -> list[str]:
    model, state = setup.model, fit.mode.state[None]
    excess = model.data.value - model.backgrounds(state)[0, model.data.own]
    high = np.average(
        excess > _STANDS_OUT * model.errors(state).noise.item(), weights=model.data.weight
    )
    if high < 0.02:
        return []
    return [
        f"the model does not explain the readings: {high:.0%} of them stand far above the noise, "
        "but no source accounts for them. Check the wind (its direction is where it comes from), "
        "release.kind, readings.noise, readings.background and site.size"
    ]


def _explained(setup: FieldSetup, fit: FieldFit) -> float:
    """Of the variance above the noise, on a scale that is logarithmic for high readings."""
    model, state = setup.model, fit.mode.state[None]
    excess = model.data.value - model.backgrounds(state)[0, model.data.own]
    noise = model.errors(state).noise.item()
    sound = np.abs(excess) <= max(_FAULT, np.quantile(np.abs(excess), 0.95))
    knee = max(3 * noise, _KNEE)
    squeezed = np.arcsinh(np.array([excess, model.signal(state)[0][0]]) / knee)
    (measured, shared), (_, fitted) = np.cov(squeezed, aweights=model.data.weight * sound)
    above_noise = max(measured - (noise / knee) ** 2, measured / 10)
    return float(min(max(shared, 0) ** 2 / (fitted * above_noise + 1e-30), 1))


def _moments(samples: Array) -> dict[str, float]:
    return {"mean": float(samples.mean()), "std": float(samples.std())}
