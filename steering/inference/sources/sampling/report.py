"""What a fit in three dimensions says of the air, the errors and the backgrounds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from steering._types import Array
from steering.inference.sources.samples import moments
from steering.inference.sources.sampling.likelihood import NOISE, OFFSET, SPREAD
from steering.inference.sources.sampling.posterior import Posterior, source_count

_NEUTRAL = 1e-5  # 1/m. An Obukhov length is reported as 100 km at the most.


def summary(posterior: Posterior, states: Array, names: Sequence[str]) -> dict[str, Any]:
    """Return the "fit" of a run's summary. `names` are those of the sensors, by their numbers."""
    errors, backgrounds = posterior.errors(states), posterior.backgrounds
    offset = float(np.median(errors[:, OFFSET]))
    owners = [names[owner] for owner in backgrounds.owners.tolist()]
    levels = dict(zip(owners, (backgrounds.levels + offset).tolist(), strict=True))
    if len(names) == 1 and posterior.assumed.errors.background is None:
        levels = {names[0]: backgrounds.level + offset}
    found: dict[str, Any] = {
        "rows": len(posterior.rows),
        "noise": moments(errors[:, NOISE]),
        "background": backgrounds.level + offset,
        "backgrounds": dict(sorted(levels.items())),
    }
    if not source_count(states):
        return found
    air = posterior.air(states)
    # The length jumps from -∞ to ∞ in neutral air, so its std is carried over from its inverse.
    inverse = moments(air.inverse_length)
    length = float(1 / np.copysign(max(abs(inverse["mean"]), _NEUTRAL), inverse["mean"]))
    found |= {
        "explained": _explained(posterior, states),
        "rows_as_one": len(posterior.observations.value) / float(posterior.weights.sum()),
        "relative_error": moments(errors[:, SPREAD]),
        "obukhov_length": {"mean": length, "std": inverse["std"] * length**2},
        "inverse_obukhov_length": inverse,
        "roughness": moments(air.roughness),
        "sigma_theta": moments(np.degrees(air.angle(usual_speed(posterior)))),
        "vane_offset": moments(-np.degrees(air.veer)),
        "wind_scale": moments(air.gain),
    }
    if posterior.air_prior.window[0] < posterior.air_prior.window[1]:
        found["release_time"] = moments(air.delay)
    return found


def usual_speed(posterior: Posterior) -> float:
    """Return the median wind at the anemometer, in m/s."""
    assert posterior.air_prior.layer
    return posterior.air_prior.layer.speed


def _explained(posterior: Posterior, states: Array) -> float:
    """Return the share of the readings' variance that the sources explain, on a scale of asinh."""
    excess = np.where(posterior.data.bound < 0, 0, posterior.excess)
    read, made = np.arcsinh(
        np.array([excess, posterior.mean_signal(states)]) / (5 * posterior.noise)
    )
    (read_variance, covariance), (_, made_variance) = np.cov(read, made, ddof=0)
    return float(max(covariance, 0) ** 2 / (read_variance * made_variance + 1e-30))
