"""One more source, tried at every hypothesis and amount."""

from collections.abc import Iterable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.dispersion.plumes import Plumes
from steering.inference.sources.laplace import scan_kernel
from steering.inference.sources.laplace.likelihood import FREEDOM, LOG_DENSITY, RELATIVE
from steering.inference.sources.laplace.parameters import SCANNING
from steering.inference.sources.laplace.posterior import AIR, SourcePosterior, log_amount_prior
from steering.inference.sources.laplace.scan_kernel import AMOUNT_STEP, AMOUNTS
from steering.sensors.observations import Observations, thin
from steering.sensors.probes import RowCache, row_slices

_AIRS = 20  # whose responses are kept
_STEPS = np.arange(AMOUNTS) - 13  # from the usual amount: 1/100 of it to over 500 times
_MARGIN = 3  # steps that a scan reaches beyond a fitted amount, at the least
_LOG_TOTAL = np.logaddexp.reduce(log_amount_prior(_STEPS * AMOUNT_STEP))


class Peak(NamedTuple):
    """One of the best hypotheses of a scan, at its best amount."""

    gain: float
    source: Array  # a row of a table of sources


class CodedResponses:
    """What each hypothesis causes at each reading, kept from one fit to the next."""

    def __init__(self, plumes: Plumes) -> None:
        self._plumes = plumes
        self._cache_of = lru_cache(maxsize=_AIRS)(lambda air: RowCache(3 * SCANNING.most_readings))

    def get(self, data: Observations, rows: Array, air: Array) -> tuple[Array, Array]:
        """Return a table of codes, and the row in it of each of the readings `rows`.

        `air` holds the air's unknowns. The codes are those of `scan_kernel.encode`.
        """
        probes, mixing = data.taps(rows)
        keys = self._plumes.keys(probes)
        if mixing is not None:
            keys = [
                b"".join([mixing.data[row].tobytes(), *(keys[i] for i in mixing.indices[row])])
                for row in row_slices(mixing)
            ]
        cache = self._cache_of(air.tobytes())
        return cache.get(keys, lambda some: self._encode(data, rows[some], air))

    def _encode(self, data: Observations, rows: Array, air: Array) -> Array:
        probes, mixing = data.taps(rows)
        responses = self._plumes.of_hypotheses(probes, self._plumes.air_prior.air(air[None]))
        return scan_kernel.encode(responses if mixing is None else mixing @ responses)


class Scan:
    """The likelihood of one more source, beside others that cause the signal `others`.

    The backgrounds, the air and the errors are those of `state`, with the errors widened.

    Attributes:
        gains: The rise in log likelihood that the source brings, hypotheses × amounts.
        log_amounts: The logarithms of those amounts.
        log_weights: Gives each hypothesis's log prior times its evidence, at a temperature.
    """

    def __init__(
        self,
        posterior: SourcePosterior,
        coded: CodedResponses,
        state: Array,
        others: Array,
        fitted: float | None = None,
    ) -> None:
        """`fitted` is the log amount of the source that it stands for, if that has been fitted."""
        self.posterior = posterior
        self.state = state
        self.others = others
        plumes = posterior.plumes
        self.hypotheses = plumes.hypotheses
        offsets = _offsets(posterior.usual_log_amount, fitted)
        self.log_amounts = posterior.usual_log_amount + offsets
        self._amount_prior = (log_amount_prior(offsets) - _LOG_TOTAL).astype(np.float32)
        self.air = plumes.air_prior.rounded(state[AIR])
        self.errors = posterior.errors(state[None])[0]
        self.errors[RELATIVE] = max(self.errors[RELATIVE], SCANNING.grid_error)
        self.errors[FREEDOM] = min(self.errors[FREEDOM], SCANNING.most_freedom)

        data = posterior.data
        excess = posterior.excess(state[None])[0]
        rows, weight = thin(data.probes, excess, SCANNING.most_readings)
        self._rows = rows
        self._weight = weight * posterior.weight[rows] * len(excess) / len(rows)
        codes, slots = coded.get(posterior.observations, posterior.rows[rows], self.air)
        slots, row_of = np.unique(slots, return_inverse=True)
        columns = excess[rows], others[rows], data.bound[rows], data.variance[rows], self._weight
        tops = scan_kernel.tops_of(codes, slots) + self.log_amounts[0]
        tables = scan_kernel.tabulate(tops, row_of, *columns, self.errors)
        self.gains = scan_kernel.add_up(codes, slots, tables)
        self.best_gain = float(self.gains.max())
        # A cached method would be a cycle, which keeps the large table of gains alive until the
        # garbage collector runs.
        given = self.gains, self.best_gain, self._amount_prior, self.hypotheses.log_prior
        self.log_weights = lru_cache(maxsize=6)(partial(_log_weights, *given))

    def gain_of(self, signal: Array) -> float:
        """Return the gain of a source with this signal, by the same measure as `gains`."""
        with_and_without = np.array([self.others + signal, self.others])
        states = np.array([self.state] * 2)
        errors = np.array([self.errors] * 2)
        terms = self.posterior.terms(states, with_and_without, errors)[LOG_DENSITY]
        return float((terms[0] - terms[1])[self._rows] @ self._weight)

    def log_evidence(self, temperature: float) -> float:
        """Return the log Bayes factor of this source against none."""
        return log_sum(self.log_weights(temperature))

    def draw(
        self, temperature: float, uniforms: Array, excluded: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the numbers of hypotheses, and log amounts, drawn from their posterior.

        `uniforms` has two numbers from 0 to 1 for each draw. `excluded` is a mask of hypotheses.
        """
        log_weights = self.log_weights(temperature)
        if excluded is not None:
            log_weights = np.where(excluded, -np.inf, log_weights)
        numbers = drawn(log_weights, uniforms[:, 0])
        of_amounts = self.gains[numbers] / temperature + self._amount_prior
        totals = np.cumsum(np.exp(of_amounts - of_amounts.max(axis=1, keepdims=True)), axis=1)
        amounts = (totals < uniforms[:, 1:] * totals[:, -1:]).sum(axis=1)
        return numbers, self.log_amounts[amounts]

    def peaks(self, count: int, avoided: Iterable[Array] = ()) -> list[Peak]:
        """Return the best hypotheses that lie apart from each other and from `avoided` places."""
        log_weights = self.log_weights(1.0).copy()
        places = self.hypotheses.places
        found: list[Peak] = []
        probes = self.posterior.data.probes.place[:, :2]

        def rule_out(place: Array) -> None:
            # Readings tell places apart by the angle under which they see them.
            reach = max(0.5 * np.hypot(*(probes - place).T).min(), 3 * self.hypotheses.spacings[0])
            east, north = places[:, 0] - place[0], places[:, 1] - place[1]
            log_weights[east**2 + north**2 < reach**2] = -np.inf

        for place in avoided:
            rule_out(place)
        while len(found) < count and np.isfinite(log_weights.max()):
            best = log_weights.argmax()
            amount = (self.gains[best] + self._amount_prior).argmax()
            source = [*places[best], np.log(self.hypotheses.radii[best]), self.log_amounts[amount]]
            found.append(Peak(float(self.gains[best, amount]), np.array(source)))
            rule_out(places[best])
        return found


def _offsets(usual: float, fitted: float | None) -> Array:
    """Return a scan's log amounts less the usual one, shifted if they would miss a fitted one."""
    step = 0 if fitted is None else round((fitted - usual) / AMOUNT_STEP)
    within = min(max(step, _STEPS[_MARGIN]), _STEPS[-1 - _MARGIN])
    return (_STEPS + step - within) * AMOUNT_STEP


def _log_weights(
    gains: Array, best: float, amount_prior: Array, place_prior: Array, temperature: float
) -> Array:
    sums = scan_kernel.tempered(gains, best, temperature) @ np.exp(amount_prior)
    return np.log(sums, dtype=float) + best / temperature + place_prior


def log_sum(logs: Array) -> float:
    """Return log Σ exp(logs), without overflow."""
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).sum()))


def drawn(log_weights: Array, uniforms: Array) -> Array:
    """Return indices in proportion to their weights, one for each number from 0 to 1."""
    total = np.exp(log_weights - log_weights.max()).cumsum()
    return total.searchsorted(uniforms * total[-1])
