"""The best smooth paths for a survey, after Neuberger et al., for any number of drones."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from steering._types import Array, Progress, silent
from steering.design.curves import Curve
from steering.design.limits import Limits
from steering.design.survey import Survey
from steering.errors import InputError

# These are judgements. A light penalty at first lets a path cross a building to a better side.
_ROUGH, _FINE = (1.0, 40), (30.0, 200)  # the weight of the limits' penalty, and evaluations
_FINALISTS = 2  # the best of the rough paths, which are refined
_SHRINK = 0.75  # each step from a forbidden path towards that of rest


class _SpentError(Exception):
    pass


@dataclass(frozen=True)
class Flight:
    variables: Array
    value: float  # of the criterion alone
    objective: float  # with the penalty on acceleration
    control: list[Array]  # each drone's control points
    times: Array
    places: Array  # drones × times × 2


class PathProblem:
    """One curve a drone, flown `during` an interval: by default, that of the survey's readings.

    The objective is the criterion plus `smoothing` / 2 × ∫ |acceleration|² dt. Limits are checked
    at `samples` evenly spaced times, and along the straight legs between them.
    """

    def __init__(
        self,
        survey: Survey,
        curves: Curve | Sequence[Curve],
        limits: Limits | None = None,
        *,
        during: tuple[float, float] | None = None,
        smoothing: float = 0.0,
        samples: int = 101,
    ) -> None:
        self._survey, self._limits, self._smoothing = survey, limits or Limits(), smoothing
        self._curves = [curves] if isinstance(curves, Curve) else list(curves)
        start, end = during or (survey.times.min(), survey.times.max())
        if not end > start:
            raise InputError("a path needs readings at more than one time")
        phases, span = np.linspace(0, 1, samples), end - start
        self._times = start + span * phases
        self._quadrature = np.convolve(np.diff(self._times), [0.5, 0.5])[:, None]
        self._at_readings = [c.basis((survey.times - start) / span) for c in self._curves]
        self._at_samples = [
            np.array([c.basis(phases, k) / span**k for k in range(3)]) for c in self._curves
        ]
        self._splits = np.cumsum([len(curve.rest) for curve in self._curves])[:-1]
        self.rest = np.concatenate([curve.rest for curve in self._curves])

    def flight(self, x: Array) -> Flight:
        """The paths for the curves' variables, one curve's after another's."""
        control, _, motion = self._motion(x)
        value = self._survey.value(self._readings(control))
        return Flight(x, value, value + self._roughness(motion)[0], control, self._times, motion[0])

    def places(self, x: Array) -> Array:
        """drones × samples × 2"""
        return self._motion(x)[2][0]

    def allowed(self, x: Array) -> bool:
        return self._limits.allow(self._motion(x)[2])

    def objective(self, x: Array, strictness: float = 0.0) -> tuple[float, Array]:
        """What is minimised, and its gradient: log objective + strictness × the limits' penalty.

        The D criterion is a logarithm already.
        """
        return self._evaluate(x, strictness)[:2]

    def random(self, count: int, seed: int = 0) -> Array:
        """Variables from a Latin hypercube, each shrunk towards the path of rest until allowed."""
        random = np.random.default_rng(seed)
        strata = random.permuted(np.tile(np.arange(count), (len(self.rest), 1)), axis=1).T
        draws = []
        for uniform in (strata + random.uniform(1e-9, 1, strata.shape)) / count:
            parts = zip(self._curves, np.split(uniform, self._splits), strict=True)
            draws.append(self.within_limits(np.concatenate([c.spread(u) for c, u in parts])))
        return np.array(draws)

    def within_limits(self, x: Array) -> Array:
        """The first allowed point on the way from x to the path of rest, or x if there is none."""
        trials = (self.rest + (x - self.rest) * scale for scale in [*_SHRINK ** np.arange(30), 0])
        return next(filter(self.allowed, trials), x)

    def optimise(self, starts: int = 10, seed: int = 0, progress: Progress = silent) -> Flight:
        """Descend roughly from random paths, and finely from the best, within the limits."""
        rough, allowed = [], []
        for number, start in enumerate(self.random(starts, seed), 1):
            found, best = self.descend(start, *_ROUGH)
            rough.append((self.objective(found, _FINE[0] / 10)[0], found))
            allowed += [] if best is None else [self.flight(best)]
            progress(f"start {number} of {starts}: {self.flight(found).value:.4g}")
        finalists = [x for _, x in sorted(rough, key=lambda entry: entry[0])[:_FINALISTS]]
        for x in finalists:
            if (best := self.descend(x, *_FINE)[1]) is not None:
                allowed.append(self.flight(best))
        if not allowed:
            raise InputError("no path was found that keeps within the limits")
        return min(allowed, key=lambda flight: flight.objective)

    def descend(
        self, start: Array, strictness: float, evaluations: int
    ) -> tuple[Array, Array | None]:
        """L-BFGS-B, for at most so many evaluations. Returns the lowest point that it met, and
        the best allowed one."""
        lowest = np.inf, start
        best: tuple[float, Array | None] = np.inf, None

        def watched(x: Array) -> tuple[float, Array]:
            nonlocal lowest, best, evaluations
            if (evaluations := evaluations - 1) < 0:  # SciPy's own limit ends no line search
                raise _SpentError
            total, gradient, merit = self._evaluate(x, strictness)
            if total < lowest[0]:
                lowest = total, x.copy()
            if merit < best[0] and self.allowed(x):
                best = merit, x.copy()
            return total, gradient

        bounds = [curve.bounds for curve in self._curves for _ in curve.rest]
        with suppress(_SpentError):
            minimize(watched, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-7)
        return lowest[1], best[1]

    def _evaluate(self, x: Array, strictness: float) -> tuple[float, Array, float]:
        control, pull_backs, motion = self._motion(x)
        value, by_place = self._survey.evaluate(self._readings(control))
        roughness, by_acceleration = self._roughness(motion)
        merit = value + roughness
        merit, slope = (merit, 1) if self._survey.criterion == "d" else (np.log(merit), 1 / merit)
        penalty, by_motion = self._limits.penalty(motion)
        by_motion *= strictness
        by_motion[2] += slope * by_acceleration
        gradient = [
            pull_back(
                slope * self._at_readings[i].T @ by_place[i]
                + (self._at_samples[i].mT @ by_motion[:, i]).sum(axis=0)
            )
            for i, pull_back in enumerate(pull_backs)
        ]
        return merit + strictness * penalty, np.concatenate(gradient), merit

    def _motion(self, x: Array) -> tuple[list[Array], list[Callable[[Array], Array]], Array]:
        parts = zip(self._curves, np.split(x, self._splits), strict=True)
        control, pull_backs = zip(*(curve.control(part) for curve, part in parts), strict=True)
        motion = np.stack(list(map(np.matmul, self._at_samples, control)), axis=1)
        return list(control), list(pull_backs), motion

    def _readings(self, control: list[Array]) -> Array:
        return np.array(list(map(np.matmul, self._at_readings, control)))

    def _roughness(self, motion: Array) -> tuple[float, Array]:
        gradient = self._smoothing * self._quadrature * motion[2]
        return float(np.vdot(gradient, motion[2])) / 2, gradient
