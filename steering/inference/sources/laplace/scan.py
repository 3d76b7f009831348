"""One more source, tried at every hypothesis and amount."""

from collections.abc import Callable, Iterable
from functools import lru_cache, partial

import numpy as np

from steering._types import Array
from steering.dispersion.air import Air
from steering.dispersion.plumes import Plumes
from steering.inference.sources.laplace import scan_kernel
from steering.inference.sources.laplace.likelihood import FREEDOM, LOG_DENSITY, RELATIVE
from steering.inference.sources.laplace.parameters import SCANNING
from steering.inference.sources.laplace.posterior import AIR, SourcePosterior, log_amount_prior
from steering.inference.sources.laplace.scan_kernel import AMOUNT_STEP, AMOUNTS
from steering.sensors.observations import Observations, thin
from steering.sensors.probes import Probes, RowCache, row_slices

_AIRS = 20  # whose responses are kept
_STEPS = np.arange(AMOUNTS) - 13  # from the usual amount: 1/100 of it to over 500 times
_MARGIN = 3  # steps that a scan reaches beyond a fitted amount, at the least
_LOG_TOTAL = np.logaddexp.reduce(log_amount_prior(_STEPS * AMOUNT_STEP))


class CodedResponses:
    """What each hypothesis causes at each reading, kept from one fit to the next."""

    def __init__(self, plumes: Plumes) -> None:
        self._plumes = plumes
        self._cache_of = lru_cache(maxsize=_AIRS)(lambda air: RowCache(3 * SCANNING.most_readings))

    def get(self, data: Observations, rows: Array, air: Array) -> tuple[Array, Array]:
        """Rows of codes, and the row of each of some readings. `air` holds the air's unknowns."""
        plumes, (probes, mixing) = self._plumes, data.taps(rows)
        keys = plumes.keys(probes)
        if mixing is not None:
            keys = [
                b"".join([mixing.data[row].tobytes(), *(keys[i] for i in mixing.indices[row])])
                for row in row_slices(mixing)
            ]
        cache = self._cache_of(air.tobytes())
        return cache.get(keys, lambda some: self.make(plumes.of_hypotheses, data, rows[some], air))

    def make(
        self, respond: Callable[[Probes, Air], Array], data: Observations, rows: Array, air: Array
    ) -> Array:
        probes, mixing = data.taps(rows)
        responses = respond(probes, self._plumes.air_prior.air(air[None]))
        return scan_kernel.encode(responses if mixing is None else mixing @ responses)


class Scan:
    """`gains` (hypotheses × amounts) is the rise in log likelihood over the signal `others`.

    The backgrounds, the air and the errors are those of `state`, with the errors widened.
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
        self.posterior, self.state, self.others = posterior, state, others
        plumes, offsets = posterior.plumes, _offsets(posterior.log_amount, fitted)
        self.log_amounts = posterior.log_amount + offsets
        self._amount_prior = (log_amount_prior(offsets) - _LOG_TOTAL).astype(np.float32)
        self.air = plumes.air_prior.rounded(state[AIR])
        self.errors = posterior.errors(state[None])[0]
        self.errors[RELATIVE] = max(self.errors[RELATIVE], SCANNING.grid_error)
        self.errors[FREEDOM] = min(self.errors[FREEDOM], SCANNING.most_freedom)
        data, excess = posterior.data, posterior.excess(state[None])[0]
        rows, weight = thin(data.probes, excess, SCANNING.most_readings)
        self._rows, self._weight = rows, weight * posterior.weight[rows] * len(excess) / len(rows)
        codes, slots = coded.get(posterior.everything, posterior.rows[rows], self.air)
        slots, row_of = np.unique(slots, return_inverse=True)
        columns = excess[rows], others[rows], data.bound[rows], data.variance[rows], self._weight
        tops = scan_kernel.tops_of(codes, slots) + self.log_amounts[0]
        tables = scan_kernel.tabulate(tops, row_of, *columns, self.errors)
        self.hypotheses = hypotheses = plumes.hypotheses
        self.gains = gains = scan_kernel.add_up(codes, slots, tables)
        self.best_gain = float(gains.max())
        # Of the hypotheses, by temperature. A cached method would be a cycle, which keeps the large
        # table of gains alive until the garbage collector runs.
        given = gains, self.best_gain, self._amount_prior, hypotheses.log_prior
        self.log_weights = lru_cache(maxsize=6)(partial(_log_weights, *given))

    def gain_of(self, signal: Array) -> float:
        """Of any source, by the same measure."""
        signals, twice = np.array([self.others + signal, self.others]), np.array([self.state] * 2)
        terms = self.posterior.terms(twice, signals, np.array([self.errors] * 2))[LOG_DENSITY]
        return float((terms[0] - terms[1])[self._rows] @ self._weight)

    def log_evidence(self, temperature: float) -> float:
        """The log Bayes factor of this source against none."""
        return log_sum(self.log_weights(temperature))

    def draw(
        self, temperature: float, uniforms: Array, bonus: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """Hypotheses and log amounts by their posterior, for rows of two numbers from 0 to 1.

        `bonus` is added to the logarithm of each hypothesis's weight.
        """
        numbers = drawn(self.log_weights(temperature) + bonus, uniforms[:, 0])
        logs = self.gains[numbers] / temperature + self._amount_prior
        total = np.cumsum(np.exp(logs - logs.max(axis=1, keepdims=True)), axis=1)
        return numbers, self.log_amounts[(total < uniforms[:, 1:] * total[:, -1:]).sum(axis=1)]

    def peaks(self, count: int, avoided: Iterable[Array] = ()) -> list[tuple[float, Array]]:
        """The gains and the sources of the best hypotheses that lie apart, and off some places."""
        log_weights, places = self.log_weights(1.0).copy(), self.hypotheses.places
        found: list[tuple[float, Array]] = []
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
            found.append((float(self.gains[best, amount]), np.array(source)))
            rule_out(places[best])
        return found


def _offsets(usual: float, fitted: float | None) -> Array:
    """The log amounts of a scan, less the usual one. They shift if they would miss a fitted one."""
    step = 0 if fitted is None else round((fitted - usual) / AMOUNT_STEP)
    within = min(max(step, _STEPS[_MARGIN]), _STEPS[-1 - _MARGIN])
    return (_STEPS + step - within) * AMOUNT_STEP


def _log_weights(
    gains: Array, best: float, amount_prior: Array, place_prior: Array, temperature: float
) -> Array:
    sums = scan_kernel.tempered(gains, best, temperature) @ np.exp(amount_prior)
    return np.log(sums, dtype=float) + best / temperature + place_prior


def log_sum(logs: Array) -> float:
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).sum()))


def drawn(log_weights: Array, uniforms: Array) -> Array:
    """Indices in proportion to their weights, one for each number from 0 to 1."""
    total = np.exp(log_weights - log_weights.max()).cumsum()
    return total.searchsorted(uniforms * total[-1])
