"""Least squares for a few bumps, free of any grid: their places, sizes and amounts."""

from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.inference.gram import Gram
from steering.models.hypotheses import smallest_radius
from steering.models.model import Model
from steering.physics.release import BUMP_DECAY

X, Y, LOG_RADIUS, AMOUNT = range(4)  # the columns of a table of bumps

_TYPICAL_RADIUS, _RADIUS_SPREAD = 0.6, 0.6  # of the prior's length; and the std of its logarithm
_LARGEST_RADIUS = 3.0
_ITERATIONS = 30


class Data:
    """All that least squares needs of whitened readings: FᵀF, Fᵀy, yᵀy and their number."""

    def __init__(self, width: int) -> None:
        self.gram = Gram(width)
        self.moment = np.zeros(width)
        self.energy = 0.0
        self.count = 0


class Fit(NamedTuple):
    bumps: Array
    misfit: float  # the sum of squared residuals
    information: Array  # the Gauss-Newton Hessian of half the misfit, over `bumps.ravel()`
    gradient: Array  # the direction in which half the misfit falls
    features: Array  # a row for each bump


class Fitter:
    def __init__(self, model: Model, data: Data) -> None:
        self._model, self._data, self._length = model, data, model.prior.length
        self._x, self._y = np.ascontiguousarray(model.mesh.points.T)
        smallest = smallest_radius(model.mesh)
        self._log_radii = np.log([smallest, max(_LARGEST_RADIUS * self._length, 2 * smallest)])

    def refine(self, start: Array) -> Fit | None:
        """Levenberg-Marquardt from a table of bumps. None if they lie off the mesh."""
        fit, damping = self._evaluate(start), 1e-4
        if fit is None:
            return None
        centre, precision = self.prior(start)
        for _ in range(_ITERATIONS):
            weight = precision * self.inflation(fit.misfit)
            hessian = fit.information + np.diag(weight)
            gradient = fit.gradient - weight * (fit.bumps.ravel() - centre)
            step = np.linalg.solve(hessian + damping * np.diag(hessian.diagonal()), gradient)
            if step @ gradient < 0.02 * self.inflation(fit.misfit):
                break
            trial = self._evaluate(self._bounded(fit.bumps, step))
            cost = fit.misfit + weight @ (fit.bumps.ravel() - centre) ** 2
            gain = (
                cost - trial.misfit - weight @ (trial.bumps.ravel() - centre) ** 2 if trial else 0
            )
            if trial and gain > 0:
                fit, damping = trial, damping / 10
                if gain < 0.02 * self.inflation(fit.misfit):
                    break
            else:
                damping = max(30 * damping, 1e-2)
        return fit

    def foresee(self, bumps: Array) -> float:
        """The misfit that one Gauss-Newton step from these bumps promises."""
        if (fit := self._evaluate(bumps)) is None:
            return self._data.energy
        hessian = fit.information + np.diag(self.prior(bumps)[1])
        return fit.misfit - float(fit.gradient @ np.linalg.solve(hessian, fit.gradient))

    def inflation(self, misfit: float) -> float:
        """How much larger the errors' variance is than stated, judging by the residuals."""
        return max(misfit / (self._data.count + 4), 1.0)

    def prior(self, bumps: Array) -> tuple[Array, Array]:
        """The centre and precision of a weak prior, which keeps the fit well posed."""
        centre, spread = bumps.copy(), np.full(bumps.shape, self._length / 2)
        centre[:, LOG_RADIUS] = np.log(_TYPICAL_RADIUS * self._length)
        spread[:, LOG_RADIUS], spread[:, AMOUNT] = _RADIUS_SPREAD, 2 * bumps[:, AMOUNT]
        return centre.ravel(), spread.ravel() ** -2.0

    def _bounded(self, bumps: Array, step: Array) -> Array:
        moved = bumps + step.reshape(bumps.shape)
        moved[:, LOG_RADIUS] = np.clip(moved[:, LOG_RADIUS], *self._log_radii)
        moved[:, AMOUNT] = np.maximum(moved[:, AMOUNT], bumps[:, AMOUNT] / 10)
        return moved

    def _evaluate(self, bumps: Array) -> Fit | None:
        radii = np.exp(bumps[:, LOG_RADIUS, None])
        east, north = self._x - bumps[:, X, None], self._y - bumps[:, Y, None]
        nodes = np.flatnonzero((east**2 + north**2 < 1.3 * radii**2).any(axis=0))
        shapes = self._shapes(nodes, east[:, nodes] / radii, north[:, nodes] / radii, radii)
        if shapes is None:
            return None
        support, rows = self._model.embed(nodes, shapes.reshape(bumps.size, -1))
        form, moment = self._data.gram.form(rows, support), rows @ self._data.moment[support]
        amounts, scale = np.zeros(bumps.shape), np.repeat(bumps[:, AMOUNT], 4)
        amounts[:, AMOUNT], scale[AMOUNT::4] = bumps[:, AMOUNT], 1
        residual = moment - form @ amounts.ravel()
        misfit = float(self._data.energy - amounts.ravel() @ (moment + residual))
        features = np.zeros((len(bumps), len(self._data.moment)))
        features[:, support] = rows[AMOUNT::4] * bumps[:, AMOUNT, None]
        return Fit(bumps, max(misfit, 0), form * np.outer(scale, scale), residual * scale, features)

    def _shapes(self, nodes: Array, u: Array, v: Array, radii: Array) -> Array | None:
        """For each bump: its unit shape's derivatives by x, y and log radius, and that shape."""
        squared, areas = u**2 + v**2, self._model.mesh.node_areas[nodes]
        shape = np.exp(-BUMP_DECAY * squared)
        mass = shape @ areas
        if (mass < 0.15 * np.pi * radii[:, 0] ** 2 / BUMP_DECAY).any():
            return None  # deep in a building, or off the site
        shape /= mass[:, None]
        slopes = 2 * BUMP_DECAY * np.stack([u / radii, v / radii, squared], axis=1)
        slopes -= slopes @ (shape * areas)[:, :, None]  # the integral stays 1
        return np.concatenate([slopes * shape[:, None], shape[:, None]], axis=1)
