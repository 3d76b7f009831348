"""Fit the calibration of three dimensions to stored flights on the tuning sites.

    python -m benchmarks.validation fly survey --sites tuning --out FOLDER     (and `ideal`)
    python -m benchmarks.calibrate FOLDER... [--write]

First each flight is fitted with its source held at the true place. That shows the gusts and
the lasting error of the plume. Then it is fitted freely at several moments,
which shows the errors of place and rate, and the thresholds. With `--write`, the result replaces
calibration.json. One run is one step of expectation-maximisation, so repeat it until it rests.
"""

import argparse
import copy
from importlib.resources import files
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

import steering
from benchmarks.validation import flights, store
from steering.dispersion.particles import lasting_error, ring_kernel
from steering.dispersion.particles.lasting_error import LastingError
from steering.dispersion.particles.surface_plumes import SurfacePlumes
from steering.dispersion.plumes import LOG_AMOUNT
from steering.inference.sources.assumptions import Assumptions
from steering.inference.sources.samples import PosteriorSamples
from steering.inference.sources.sampling import diagnosis, likelihood, smc
from steering.inference.sources.sampling.calibration import CALIBRATION, Calibration
from steering.inference.sources.sampling.fit import SampledFit, source_samples
from steering.inference.sources.sampling.locator import SamplingLocator
from steering.inference.sources.sampling.posterior import (
    AMOUNT,
    DISTORTION,
    PLACE,
    Posterior,
    sources_of,
)
from steering.sensors.observations import Observations

MEMORIES = 0.4, 0.8  # the values of `Sharing.memory` that are tried
MOMENTS = 0.6, 1.0  # shares of a flight
LEVEL = 0.95
HELD = 1.5  # m: the std of a source about its true place, which is half a cell of the recordings
FEWEST_IN_GAS = 15  # readings, without which a flight says little of its plume
DRIFTS = 0.05, 0.1, 0.2  # ppm: the stds of a background that wanders, in clean air
DRIFT_TIME = 300.0  # s


class Flight(NamedTuple):
    name: str
    plumes: SurfacePlumes
    assumed: Assumptions
    observations: Observations
    place: np.ndarray
    log_amount: float


def load(path: Path) -> Flight | None:
    stored = store.load(path)
    (run,) = stored.runs
    if stored.case is None or not stored.case.site.startswith("tune"):
        raise SystemExit(f"{path}: is no flight on a tuning site")
    if len(run.leaks) != 1:
        return None
    estimator = steering.Estimator(flights.scenario_of(stored), steers=False)
    estimator.add_wind(stored.winds)
    parts, (leak,) = estimator.tracker.parts, run.leaks
    observations = Observations.joined(
        [parts.observer.observe(estimator.add(stored.readings, refit=False))]
    )
    place = np.array([leak.x, leak.y, leak.z])
    log_amount = float(np.log(leak.rate_g_s / parts.grams_a_second))
    return Flight(run.name, parts.plumes, parts.assumed, observations, place, log_amount)


def held_fit(flight: Flight, random: np.random.Generator) -> smc.Population:
    """Return the posterior with the source held at its true place."""
    plumes = copy.copy(flight.plumes)
    plumes.draw_places = lambda count, random: random.normal(flight.place, HELD, (count, 3))
    plumes.log_place_prior = lambda places: -0.5 * (((places - flight.place) / HELD) ** 2).sum(-1)
    posterior = Posterior(plumes, flight.assumed, flight.observations, CALIBRATION)
    states = np.hstack([posterior.draw_shared(768, random), posterior.draw_source(768, random)])
    return smc.bridge(states, smc.flat, smc.flat(states), posterior, smc.Effort(96, 10, 6), random)


def plume_step(each: list[Flight]) -> Calibration:
    """Return the calibration with the numbers that the held fits show."""
    random = np.random.default_rng(0)
    fits = [(flight, held_fit(flight, random)) for flight in each]
    fits = [(flight, fit) for flight, fit in fits if fit.posterior.in_gas.sum() >= FEWEST_IN_GAS]
    sources = np.vstack([sources_of(fit.states)[:, 0] for _, fit in fits])
    variates = sources[:, DISTORTION]
    spreads = [np.median(fit.posterior.errors(fit.states)[:, likelihood.SPREAD]) for _, fit in fits]
    bias = np.median(
        [np.mean(sources_of(fit.states)[:, 0, AMOUNT]) - flight.log_amount for flight, fit in fits]
    )

    def in_wake(pair: tuple[float, float], factor: float) -> tuple[float, float]:
        """The sites have hardly any open ground, so only the numbers for a wake are fitted."""
        return pair[0], max(pair[0], pair[1] * float(factor))

    def spread_of(curve: int) -> float:
        return np.sqrt(np.mean(variates[:, np.flatnonzero(curve == lasting_error.DISTORTED)] ** 2))

    old = CALIBRATION.lasting
    means = variates.mean(axis=0)
    lasting = replace(
        old,
        bearing=in_wake(old.bearing, spread_of(ring_kernel.TURN)),
        width=in_wake(old.width, spread_of(ring_kernel.WIDENING)),
        level=in_wake(old.level, spread_of(ring_kernel.LEVEL)),
        halo=in_wake(old.halo, np.exp(lasting_error.HALO_LOG_STD * means[lasting_error.HALO])),
        size=in_wake(old.size, np.exp(lasting_error.SIZE_LOG_STD * means[lasting_error.SIZE])),
    )
    # Each flight's prior is centred by the same factors, so their mean variates move the medians.
    posterior = fits[0][1].posterior
    centre = np.mean([fit.states.mean(axis=0) for _, fit in fits], axis=0)[None]
    factors = (posterior.errors(centre) / posterior.errors(0 * centre + 1e-9))[0].tolist()
    gusts = replace(
        CALIBRATION.gusts,
        spread=CALIBRATION.gusts.spread * factors[likelihood.SPREAD],
        filament=CALIBRATION.gusts.filament * factors[likelihood.FILAMENT],
        dropout=CALIBRATION.gusts.dropout * factors[likelihood.DROPOUT],
        skew=float(np.clip(CALIBRATION.gusts.skew - bias / np.mean(np.square(spreads)), 0, 0.5)),
    )
    gust_time = float(np.median([_gust_time(fit) for _, fit in fits]))
    sharing = replace(CALIBRATION.sharing, gust_time=gust_time)
    return replace(CALIBRATION, gusts=gusts, sharing=sharing, lasting=lasting)


def _gust_time(fit: smc.Population) -> float:
    """Return the integral time of the residuals in the plume, less the sensor's response time."""
    posterior = fit.posterior
    mean = posterior.mean_signal(fit.states)
    knee = 3 * posterior.noise + mean / 5
    inside = mean > 3 * posterior.noise
    residuals = np.arcsinh(posterior.excess / knee) - np.arcsinh(mean / knee)
    residuals = np.where(inside, residuals - residuals[inside].mean(), 0)
    correlations = np.correlate(residuals, residuals, "full")[len(residuals) - 1 :]
    until = np.argmax(correlations < 0)
    tick = np.median(np.diff(posterior.data.probes.time))
    integral = tick * (correlations[:until].sum() / correlations[0] - 0.5)
    return max(float(integral - posterior.data.lag.mean()), tick)


def answer_step(each: list[Flight], calibration: Calibration) -> tuple[float, Calibration]:
    """Return the mean log radius, and the calibration with the errors and the thresholds."""
    fits, clean_odds = [], []
    for number, flight in enumerate(each):
        locator = SamplingLocator(flight.plumes, calibration)
        times = flight.observations.probes.time
        for share in MOMENTS:
            rows = flight.observations.take(np.flatnonzero(times <= share * times.max()))
            fits.append((flight, locator.locate(rows, flight.assumed)))
            locator.forget()
        clean_odds.append(locator.locate(_clean(flight, number), flight.assumed).log_odds)
    found = [(flight, fit) for flight, fit in fits if fit.sources]
    print(f"{len(found)} of {len(fits)} fits have a source, and {len(each)} flights were read")

    # The least error of the place with which the radii hold, as far as so few fits can tell.
    needed = LEVEL - np.sqrt(LEVEL * (1 - LEVEL) / len(found))
    for in_wake in np.arange(2, 16) / 10:
        lasting = replace(calibration.lasting, place_in_wake=float(in_wake))
        misses, radii = np.transpose([_miss_and_radius(*pair, lasting) for pair in found])
        if np.mean(misses <= radii) >= needed:
            break
    score = float(np.log(radii).mean())
    for std in np.arange(2, 13) / 10:
        lasting = replace(lasting, rate=(lasting.rate[0], float(std)))
        if np.mean([_holds_the_rate(*pair, lasting) for pair in found]) >= needed:
            break
    print(
        f"median miss {np.median(misses):.1f} m, median radius {np.median(radii):.1f} m, "
        f"which holds {np.mean(misses <= radii):.0%}; score {score:.2f}"
    )

    print("worst misses over radii:", np.sort(misses / radii)[-5:].round(1))
    further = [fit.log_evidences[2] - fit.log_evidences[1] for _, fit in found]
    shares = [
        diagnosis.unexplained_share(fit.posterior, fit.posterior.unexplained(fit.states))
        for _, fit in found
    ]
    print("highest log odds in clean air:", np.sort(clean_odds)[-3:].round(1))
    print("highest log odds of a false further source:", np.sort(further)[-3:].round(1))
    print("highest unexplained shares:", np.sort(shares)[-3:].round(2))
    # Whatever these flights show, a source needs odds of 20 to 1, and a third of the gas may stray:
    # real air is patchier than a simulation with cells of 3 m.
    decisions = replace(
        calibration.decisions,
        first_source=float(max(np.log(20), np.max(clean_odds))),
        further_source=float(max(np.log(20), np.quantile(further, LEVEL))),
        unexplained=float(max(1 / 3, np.quantile(shares, LEVEL))),
    )
    return score, replace(calibration, lasting=lasting, decisions=decisions)


def _nearest(flight: Flight, fit: SampledFit, lasting: LastingError) -> PosteriorSamples:
    gaps = np.linalg.norm(sources_of(fit.states)[..., PLACE] - flight.place, axis=-1)
    return source_samples(fit.posterior, fit.states, np.median(gaps, axis=0).argmin(), lasting)


def _miss_and_radius(flight: Flight, fit: SampledFit, lasting: LastingError) -> tuple[float, float]:
    samples = _nearest(flight, fit, lasting)
    return float(np.hypot(*(samples.centre - flight.place[:2]))), samples.radius(samples.centre)


def _holds_the_rate(flight: Flight, fit: SampledFit, lasting: LastingError) -> bool:
    rank = np.mean(_nearest(flight, fit, lasting).sources[:, LOG_AMOUNT] < flight.log_amount)
    return abs(rank - 0.5) < LEVEL / 2


def _clean(flight: Flight, number: int) -> Observations:
    """Return the flight's observations as they would be in clean air whose background wanders."""
    random = np.random.default_rng(number)
    times = flight.observations.probes.time
    covariance = np.exp(-0.5 * ((times[:, None] - times) / DRIFT_TIME) ** 2)
    drift = random.multivariate_normal(0 * times, covariance, method="eigh")
    noise = random.normal(0, flight.assumed.errors.noise.std, len(times))
    return flight.observations._replace(value=2 + DRIFTS[number % len(DRIFTS)] * drift + noise)


def _rounded(value: object) -> object:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, tuple | list):
        return [_rounded(each) for each in value]
    return float(f"{value:.2g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    each = list(filter(None, map(load, store.files_in(arguments.folders))))
    fitted = plume_step(each)
    candidates = [replace(fitted, sharing=replace(fitted.sharing, memory=m)) for m in MEMORIES]
    _, calibration = min((answer_step(each, one) for one in candidates), key=itemgetter(0))
    text = msgspec.json.format(msgspec.json.encode(_rounded(msgspec.to_builtins(calibration))))
    print(text.decode())
    if arguments.write:
        path = files("steering.inference.sources.sampling") / "calibration.json"
        Path(str(path)).write_bytes(text + b"\n")


if __name__ == "__main__":
    main()
