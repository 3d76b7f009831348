"""The data behind a report's maps and charts."""

from typing import Any

import numpy as np

from steering._types import Array
from steering.mission.offline.defaults import nominal
from steering.results.ledger import Ledger
from steering.results.pages import scene
from steering.results.pages.scales import (
    DOUBT,
    GAS,
    WIND,
    Scale,
    chance_scale,
    even_scale,
    hiding_scale,
    ratio_scale,
    region_scale,
    unseen_scale,
)
from steering.results.pages.sheet import Sheet
from steering.results.pages.text import Summary, concentration
from steering.results.result import Result
from steering.sensors.batch import Batch

_READINGS, _PAIRS, _LATENCIES = 12_000, 2000, 1000  # the most drawn, so that a page stays small


def figures(result: Result, summary: Summary) -> dict[str, Any]:
    sheet, (noise, background) = Sheet(result.mesh), _errors(result, summary)
    gas = scene.gas_scale(result.mission, noise, _peak(result, background))
    truth, batch = summary.get("truth", {}), result.readings
    backgrounds = summary.get("fit", {}).get("backgrounds", {})
    own = np.array([backgrounds.get(name, background) for name in batch.names])[batch.sensor]
    frames = [
        {
            "time": moment.time,
            "sources": moment.sources,
            "trusted": moment.trusted,
            "estimate": sheet.bands(moment.concentration, gas),
            "truth": None if moment.truth is None else sheet.bands(moment.truth, gas),
        }
        for moment in result.history
    ]
    return {
        "site": scene.site(
            sheet, result.mission, result.wind, result.skyline, result.structures, result.winds
        ),
        "winds": scene.winds(result.winds),
        "trusted": result.trusted,
        "instruments": [
            i for i in scene.instruments(result.mission, batch, _READINGS) if i["time"]
        ],
        "gas": scene.reading_colours(gas, noise, background),
        "threshold": result.forecast and result.forecast.threshold + background,
        "sources": result.ledger.on_site if result.ledger else result.sources,
        "watch": result.ledger and _watch(result.ledger, batch),
        "trueSources": [(source["x"], source["y"]) for source in truth.get("sources", ())],
        "frames": frames,
        "layers": {name: scene.layer(sheet, *pair) for name, pair in _fields(result, gas).items()},
        "goals": scene.goals(result.goals, truth.get("goals", {})),
        "fit": _pairs(batch.value - own, result.fitted - own),
        "latency": _latency(np.array(result.latencies_ms)),
    }


def _watch(ledger: Ledger, batch: Batch) -> dict[str, Any]:
    start = min([*batch.time[:1].tolist(), ledger.now, *(event.start for event in ledger.events)])
    blind = ledger.blind
    unseen = blind and {"time": blind.times, "share": (100 * blind.unseen).round()}
    return {"span": [start, ledger.now], "events": ledger.events, "unseen": unseen}


def _fields(result: Result, gas: Scale) -> dict[str, tuple[Array, Scale]]:
    mission, score, speed = result.mission, result.score, np.hypot(*result.wind.T)
    unit = mission.units["release"]
    peak = max(result.mean.max(), score.release.max() if score else 0)
    release = ratio_scale(scene.with_unit("Release", unit), GAS, peak / 30, peak)
    doubt = even_scale(scene.with_unit("Standard deviation", unit), DOUBT, result.std.max())
    region = region_scale(result.probability, result.mesh.node_areas)
    fastest = max(np.quantile(speed, 0.995), 1.73 * np.median(speed))  # an even wind stays pale
    fields = {
        "wind": (speed, even_scale("Wind speed (m/s)", WIND, fastest)),
        "release": (result.mean, release),
        "std": (result.std, doubt),
        "probability": (result.probability, region),
    }
    if result.ledger and (blind := result.ledger.blind):
        fields["unseen"] = blind.share, unseen_scale("Share of the time")
    elif result.unseen:
        fields["unseen"] = result.unseen.nodes.astype(float), hiding_scale()
    if score:
        fields["true-release"] = score.release, release
    if ahead := result.forecast:
        title = f"Chance above {concentration(ahead.threshold, mission)}"
        fields |= {"forecast": (ahead.mean, gas), "chance": (ahead.chance, chance_scale(title))}
    return fields


def _errors(result: Result, summary: Summary) -> tuple[float, float]:
    """The noise and the background: as fitted, or else as stated."""
    keys, fit = nominal(result.mission).readings, summary.get("fit", {})
    noise = fit["noise"]["mean"] if "noise" in fit else keys.noise
    return float(noise), float(fit.get("background", keys.background))


def _peak(result: Result, background: float) -> float:
    """One scale serves the whole flight, so that colours compare across time and with the truth."""
    estimates = [moment.concentration.max() for moment in result.history[-1:]]
    truths = [moment.truth.max() for moment in result.history if moment.truth is not None]
    return float(max([np.max(result.readings.value - background, initial=0), *estimates, *truths]))


def _pairs(measured: Array, fitted: Array) -> dict[str, list[float]]:
    """A fair sample, with the highest values and the worst misses added."""
    rows = np.flatnonzero(np.isfinite(fitted))
    if len(rows) > _PAIRS:
        sizes = measured[rows], np.abs(measured - fitted)[rows]
        worst = [rows[np.argpartition(size, -20)[-20:]] for size in sizes]
        sample = np.random.default_rng(0).choice(rows, _PAIRS, replace=False)
        rows = np.unique(np.concatenate([sample, *worst]))
    return {"measured": scene.rounded(measured[rows], 6), "fitted": scene.rounded(fitted[rows], 6)}


def _latency(milliseconds: Array) -> dict[str, list[float]]:
    kept = scene.extremes(np.arange(len(milliseconds)), milliseconds, _LATENCIES)
    return {"number": (kept + 1).tolist(), "ms": milliseconds[kept].round(2).tolist()}
