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


def summary(located: Solution, names: Sequence[str]) -> dict[str, Any]:
    """Return the "fit" of a run's summary. `names` are those of the sensors, by their numbers."""
    posterior, states = located.posterior, _states(located)
    errors = posterior.errors(states)
    levels = posterior.levels(states)[0].tolist()
    owners = [names[owner] for owner in posterior.backgrounds.owners.tolist()]
    backgrounds = dict(zip(owners, levels, strict=False))
    if len(names) == 1 and posterior.stated.background is None:
        backgrounds = {names[0]: levels[-1]}
    found: dict[str, Any] = {
        "rows": len(posterior.rows),
        "log_odds": located.log_odds,
        "noise": _moments(errors[:, NOISE]),
        "background": levels[-1],
        "backgrounds": dict(sorted(backgrounds.items())),
    }
    if not located.clouds:
        return found
    found |= {
        "explained": diagnosis.explained(located),
        "rows_as_one": located.temperature,
        "relative_error": _moments(errors[:, RELATIVE]),
    }
    air, prior = posterior.air(states), posterior.plumes.air_prior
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


def wind_and_delay(located: Solution) -> list[dict[str, float]]:
    """Return the mean and std of the wind's turn in degrees, its gain, and the release's time."""
    air = located.posterior.air(_states(located))
    return [_moments(values) for values in (np.degrees(air.veer), air.gain, air.delay)]


def air_evidence(located: Solution) -> Array:
    """Two rows: what the readings alone say of each unknown of the air, and how precisely."""
    mode, posterior = located.mode, located.posterior
    entries = np.flatnonzero((mode.free >= AIR.start) & (mode.free < AIR.stop))
    free, found = mode.free[entries], np.zeros((2, AIR_UNKNOWNS))
    before = posterior.stds[free] ** -2
    own, tempered = (
        np.maximum(1 / np.linalg.inv(mode.curvature(t)).diagonal()[entries] - before, 1e-6)
        for t in (1.0, located.temperature)
    )
    shift = (mode.state[free] - posterior.centre[free]) * (1 + before / own)
    found[:, free - AIR.start] = np.clip(posterior.centre[free] + shift, -4, 4), tempered
    return found


def _states(located: Solution) -> Array:
    """The mode, and then draws from the Laplace approximation in opposite pairs."""
    mode, random = located.mode, np.random.default_rng(0)
    root = np.linalg.cholesky(mode.curvature(located.temperature))
    half = np.linalg.solve(root.T, random.standard_normal((len(mode.free), _DRAWS // 2))).T
    states = np.tile(mode.state, (_DRAWS, 1))
    states[:, mode.free] += np.vstack([half, -half])
    return np.vstack([mode.state, states])


def _moments(draws: Array) -> dict[str, float]:
    """The first draw is the mode, which stands for the mean."""
    return moments(draws) | {"mean": float(draws.flat[0])}
