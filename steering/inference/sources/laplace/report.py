"""What a fit says of the air, the errors and the backgrounds, each with its uncertainty."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from steering._types import Array
from steering.dispersion.air import AIR_UNKNOWNS
from steering.inference.sources.laplace import diagnosis
from steering.inference.sources.laplace.likelihood import NOISE, RELATIVE
from steering.inference.sources.laplace.posterior import AIR
from steering.inference.sources.laplace.solution import Solution
from steering.inference.sources.samples import moments

_DRAWS = 400  # give a std to about 8 %


def summary(solution: Solution, names: Sequence[str]) -> dict[str, Any]:
    """Return the "fit" of a run's summary. `names` are those of the sensors, by their numbers."""
    posterior = solution.posterior
    states = _states(solution)
    errors = posterior.errors(states)
    levels = posterior.levels(states)[0].tolist()
    owners = [names[owner] for owner in posterior.backgrounds.owners.tolist()]
    backgrounds = dict(zip(owners, levels, strict=False))
    if len(names) == 1 and posterior.error_model.background is None:
        backgrounds = {names[0]: levels[-1]}
    found: dict[str, Any] = {
        "rows": len(posterior.rows),
        "log_odds": solution.log_odds,
        "noise": _moments(errors[:, NOISE]),
        "background": levels[-1],
        "backgrounds": dict(sorted(backgrounds.items())),
    }
    if not solution.samples:
        return found
    found |= {
        "explained": diagnosis.explained(solution),
        "rows_as_one": solution.temperature,
        "relative_error": _moments(errors[:, RELATIVE]),
    }
    air = posterior.air(states)
    prior = posterior.plumes.air_prior
    if prior.dilutes:
        speed = np.median(np.abs(posterior.data.probes.wind))
        found |= {
            "diffusivity": _moments(air.diffusivity),
            "veer_deg": _moments(np.degrees(air.veer)),
            "meander_deg": _moments(np.degrees(air.angle(speed))),
            "dilution": _moments(air.dilution),
        }
    if prior.window[0] < prior.window[1]:
        found["release_time"] = _moments(air.delay)
    return found


def wind_and_delay(solution: Solution) -> list[dict[str, float]]:
    """Return the mean and std of the wind's turn in degrees, its gain, and the release's time."""
    air = solution.posterior.air(_states(solution))
    return [_moments(values) for values in (np.degrees(air.veer), air.gain, air.delay)]


def air_evidence(solution: Solution) -> Array:
    """Return what the readings alone say of the air, 2 × `AIR_UNKNOWNS`: values and precisions."""
    mode = solution.mode
    posterior = solution.posterior
    is_air = (mode.free >= AIR.start) & (mode.free < AIR.stop)
    entries = mode.free[is_air]
    prior_precision = posterior.stds[entries] ** -2

    def precision_of_readings(temperature: float) -> Array:
        variances = np.linalg.inv(mode.curvature(temperature)).diagonal()[is_air]
        return np.maximum(1 / variances - prior_precision, 1e-6)

    # The prior has pulled the mode towards its centre, and this undoes that.
    centre = posterior.centre[entries]
    shift = (mode.state[entries] - centre) * (1 + prior_precision / precision_of_readings(1.0))
    evidence = np.zeros((2, AIR_UNKNOWNS))
    evidence[0, entries - AIR.start] = np.clip(centre + shift, -4, 4)
    evidence[1, entries - AIR.start] = precision_of_readings(solution.temperature)
    return evidence


def _states(solution: Solution) -> Array:
    """Return the mode's state, and then draws from the Laplace approximation in opposite pairs."""
    mode = solution.mode
    random = np.random.default_rng(0)
    root = np.linalg.cholesky(mode.curvature(solution.temperature))
    half = np.linalg.solve(root.T, random.standard_normal((len(mode.free), _DRAWS // 2))).T
    states = np.tile(mode.state, (_DRAWS, 1))
    states[:, mode.free] += np.vstack([half, -half])
    return np.vstack([mode.state, states])


def _moments(draws: Array) -> dict[str, float]:
    """Return the mean and std of draws. The first is the mode, which stands for the mean."""
    return moments(draws) | {"mean": float(draws.flat[0])}
