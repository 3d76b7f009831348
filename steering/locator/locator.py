"""Finding compact, non-negative sources, under one wind.

Each hypothesis on a grid keeps two running sums, which give its `Evidence`.
The best hypothesis starts a least-squares fit off the grid; its residual is searched for the next.
"""

from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.locator.cloud import Cloud
from steering.locator.evidence import Evidence, evenly_drawn
from steering.locator.shortlist import Shortlist
from steering.locator.source_fit import AMOUNT, LOG_RADIUS, Data, Fit, Fitter
from steering.models.hypotheses import Hypotheses
from steering.models.model import Model

MAX_SOURCES = 3

_DETECTION = np.log(100)  # by Ville's inequality, noise alone ever gets this far in 1 run of 100
_EXPLAINED = 0.3  # the share of the misfit beyond noise that a further source must remove
_MOST_LENIENT = 2.0
_MESH_ERROR = 0.025  # the std of a place that the discretisation alone causes, in mesh edges


class Located(NamedTuple):
    clouds: list[Cloud]  # one a source, strongest first
    bumps: Array  # as fitted
    misfit: float
    inflation: float
    occam: float  # the log evidence is this less half the misfit


class Locator:
    """Give it whitened features and values. `locate` depends on neither their order nor history."""

    def __init__(self, model: Model, hypotheses: Hypotheses) -> None:
        self._hypotheses = hypotheses
        table = model.embed(np.arange(len(model.mesh)), hypotheses.shapes(model.mesh))[1]
        self._table = table.astype(np.float32)
        self._data = Data(table.shape[1])
        self._fitter = Fitter(model, self._data)
        self._evidence = Evidence(2 * model.prior.std * model.prior.length**2)  # a prior's blob
        self._edge = model.mesh.edge_length
        self._a, self._b = np.zeros((2, len(hypotheses.places)))
        # Of the last fit: each bump's features, its share of b, and the inflation of the errors.
        self._found, self._shares = np.zeros((0, table.shape[1])), np.zeros((0, len(self._a)))
        self._inflations = [1.0]

    def add(self, features: Array, values: Array, count: int, energy: float) -> None:
        """`count` and `energy` (Σ y²) are those of the readings that these rows stand for."""
        responses = self._responses(features)
        self._a += (responses**2).sum(axis=0)
        self._b += values @ responses
        self._data.gram.add(features)
        self._data.moment += values @ features
        self._data.energy += energy
        self._data.count += count

    def locate(self, most: int = MAX_SOURCES) -> Located:
        fit, shares = None, self._shares[:0]
        while len(shares) < most:
            better = self._with_another(fit, self._b - shares.sum(axis=0))
            if better is None:
                break
            fit, shares = better, self._responses(self._data.gram.times(better.features))
        if fit is None:
            self._found, self._shares, self._inflations = self._found[:0], shares, [1.0]
            evidence = _log_sum(self._log_posterior(self._b, 1.0))
            occam = float(np.logaddexp(0, evidence) - np.log(2))
            return Located([], np.zeros((0, 4)), self._data.energy, 1.0, occam)
        order = np.argsort(-fit.bumps[:, AMOUNT])
        self._found, self._shares = fit.features[order], shares[order]
        clouds, occams, inflations = zip(
            *(self._spread(fit, index, group) for group, index in enumerate(order)), strict=True
        )
        self._inflations = [*inflations, self._fitter.inflation(fit.misfit)]
        merged = _merged(list(clouds))
        return Located(merged, fit.bumps, fit.misfit, self._inflations[-1], sum(occams))

    def rough_misfit(self, bumps: Array | None = None) -> float:
        """A quick way to rank winds: from another wind's bumps, or else by the best hypothesis."""
        if bumps is not None and len(bumps):
            return self._fitter.foresee(bumps)
        return self._data.energy - float(self._gain(self._b).max())

    def unseen(self) -> Cloud:
        """Where a source could be that has not been found."""
        b, inflation = self._rival_sums(len(self._found)), self._inflations[-1]
        return self._grid_cloud(b, self._log_posterior(b, inflation), inflation)

    def shortlist(self, group: int, count: int, random: np.random.Generator) -> Shortlist:
        """Rivals for the last fit's source of that rank or, for -1, an unseen one."""
        group = min(group, len(self._found)) if group >= 0 else len(self._found)
        grid, b, inflation = self._hypotheses, self._rival_sums(group), self._inflations[group]
        drawn = evenly_drawn(self._log_posterior(b, inflation), count, random)
        chosen, times = np.unique(drawn, return_counts=True)
        a, b = self._a[chosen] / inflation, b[chosen] / inflation
        return Shortlist(
            grid.places[chosen],
            grid.spacings[chosen],
            self._table[chosen],
            a,
            b,
            np.log(times) - self._evidence.log_factor(a, b),
            self._found[np.arange(len(self._found)) != group].sum(axis=0),
            inflation,
            self._evidence,
        )

    def _with_another(self, fit: Fit | None, b: Array) -> Fit | None:
        """The fit with one more source, if the residual `b` is evidence enough of one."""
        misfit = fit.misfit if fit else self._data.energy
        least = self._fitter.inflation(misfit - self._gain(b).max()) if fit else 1.0
        log_p = self._log_posterior(b, least)
        if _log_sum(log_p) < _DETECTION:
            return None
        best, grid = log_p.argmax(), self._hypotheses
        amount = self._evidence.amounts(self._a[best], b[best])[0]
        new = np.array([[*grid.places[best], np.log(grid.radii[best]), amount]])
        better = self._fitter.refine(np.vstack([fit.bumps, new]) if fit else new)
        if better is None:
            return None
        if fit and misfit - better.misfit < _EXPLAINED * (misfit - self._data.count):
            return None
        inflation = self._fitter.inflation(better.misfit)
        return better if _log_sum(self._log_posterior(b, inflation)) >= _DETECTION else None

    def _spread(self, fit: Fit, index: int, group: int) -> tuple[Cloud, float, float]:
        """One source's cloud, its Occam factor, and the inflation at which to read the grid.

        A sharp likelihood falls between the grid's points. So the fit joins them as one more point,
        with the Laplace approximation as its shape, and takes over the weight of its neighbours.
        The worse the grid does against the fit, the more leniently its other points are judged.
        """
        grid, b = self._hypotheses, self._rival_sums(group)
        inflation, own = self._fitter.inflation(fit.misfit), 4 * index + AMOUNT
        gains, gain = self._gain(b), fit.bumps[index, AMOUNT] ** 2 * fit.information[own, own]
        gap = max(gain - gains.max(), 0)
        lenient = float(np.clip(gap / 2, inflation, _MOST_LENIENT * inflation))
        log_p = self._log_posterior(b, lenient)
        near = np.hypot(*(grid.places - fit.bumps[index, :2]).T) < grid.spacings
        log_near = _log_sum(np.append(log_p[near], log_p[gains.argmax()] + gap / (2 * lenient)))
        log_p[near] = -np.inf
        total = float(np.logaddexp(log_near, _log_sum(log_p)))
        cloud, share = self._laplace(fit, index, inflation), np.exp(log_near - total)
        if share < 0.999:
            cloud = Cloud.mix(
                [cloud, self._grid_cloud(b, log_p, lenient)], np.array([share, 1 - share])
            )
        return cloud, total - (gains.max() + gap) / (2 * lenient), lenient

    def _laplace(self, fit: Fit, index: int, inflation: float) -> Cloud:
        precision = fit.information / inflation + np.diag(self._fitter.prior(fit.bumps)[1])
        own = slice(4 * index, 4 * index + 4)
        mesh_error = np.diag([1, 1, 0, 0]) * (_MESH_ERROR * self._edge) ** 2
        return Cloud.gaussian(fit.bumps[index], np.linalg.inv(precision)[own, own] + mesh_error)

    def _grid_cloud(self, b: Array, log_p: Array, inflation: float) -> Cloud:
        grid, likely = self._hypotheses, np.flatnonzero(log_p > log_p.max() - 12)
        weights = np.exp(log_p[likely] - log_p.max())
        mean, std = self._evidence.amounts(self._a[likely] / inflation, b[likely] / inflation)
        amounts = np.maximum(mean, std / 2)
        bumps = np.column_stack([grid.places[likely], np.log(grid.radii[likely]), amounts])
        return Cloud(bumps, weights / weights.sum(), grid.spacings[likely] / 12**0.5)

    def _responses(self, features: Array) -> Array:
        rows = features.astype(np.float32)
        if len(rows) < 4:  # BLAS is faster row by row
            return np.array([self._table @ row for row in rows], dtype=float)
        return (self._table @ rows.T).T.astype(float)

    def _rival_sums(self, group: int) -> Array:
        """b once the other found sources are taken off the readings."""
        return self._b - self._shares[np.arange(len(self._shares)) != group].sum(axis=0)

    def _gain(self, b: Array) -> Array:
        return self._evidence.gain(self._a, b)

    def _log_posterior(self, b: Array, inflation: float) -> Array:
        factors = self._evidence.log_factor(self._a / inflation, b / inflation)
        return self._hypotheses.log_prior + factors


def _log_sum(log_p: Array) -> float:
    top = log_p.max()
    return float(top + np.log(np.exp(np.maximum(log_p - top, -50)).sum()))


def _merged(clouds: list[Cloud]) -> list[Cloud]:
    """Bumps that overlap are one source of another shape."""
    kept: list[Cloud] = []
    for cloud in clouds:
        bump = cloud.weights @ cloud.bumps
        for index, other in enumerate(kept):
            main = other.weights @ other.bumps
            reach = (np.exp(bump[LOG_RADIUS]) + np.exp(main[LOG_RADIUS])) / 2
            if np.hypot(*(bump - main)[:2]) < reach:
                both = Cloud.mix([other, cloud], np.array([main[AMOUNT], bump[AMOUNT]]))
                both.bumps[:, AMOUNT] = main[AMOUNT] + bump[AMOUNT]
                kept[index] = both
                break
        else:
            kept.append(cloud)
    return kept
