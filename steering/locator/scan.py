"""One more source, tried at every hypothesis and amount."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from steering._types import Array
from steering.locator import scan_kernel
from steering.locator.likelihood import FREEDOM, LOG_DENSITY, RELATIVE
from steering.locator.observations import Observations, thin
from steering.locator.posterior import AIR, SourcePosterior, log_amount_prior
from steering.locator.scan_kernel import AMOUNT_STEP, AMOUNTS
from steering.models.air import Air
from steering.models.plumes import Plumes
from steering.models.probes import Probes, RowCache

_MOST_READINGS = 1000
_GRID_ERROR = 0.3  # relative: no hypothesis has a true source's very place, size and amount
_AIRS = 20  # whose responses are kept
_OFFSETS = (np.arange(AMOUNTS) - AMOUNTS // 2 + 3) * AMOUNT_STEP  # from the usual amount
_LOG_PRIOR = (log_amount_prior(_OFFSETS) - np.logaddexp.reduce(log_amount_prior(_OFFSETS))).astype(
    np.float32
)


class CodedResponses:
    """What each hypothesis causes at each reading, kept from one fit to the next."""

    def __init__(self, plumes: Plumes) -> None:
        self._plumes = plumes
        self._cache_of = lru_cache(maxsize=_AIRS)(lambda air: RowCache(3 * _MOST_READINGS))

    def get(self, data: Observations, rows: Array, air: Array) -> tuple[Array, Array]:
        """Rows of codes, and the row of each of some readings. `air` holds the air's unknowns."""
        plumes, (probes, mixing) = self._plumes, data.taps(rows)
        keys = plumes.keys(probes)
        if mixing is not None:
            spans = map(slice, mixing.indptr[:-1], mixing.indptr[1:])
            keys = [
                b"".join([mixing.data[s].tobytes(), *(keys[i] for i in mixing.indices[s])])
                for s in spans
            ]

        return self._cache_of(air.tobytes()).get(
            keys, lambda some: self.make(plumes.of_hypotheses, data, rows[some], air)
        )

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
        self, posterior: SourcePosterior, coded: CodedResponses, state: Array, others: Array
    ) -> None:
        self.posterior, self.state, self.others = posterior, state, others
        self.hypotheses, self.log_amounts = (
            posterior.plumes.hypotheses,
            posterior.log_amount + _OFFSETS,
        )
        self.air = posterior.plumes.air_prior.rounded(state[AIR])
        self.errors = posterior.errors(state[None])[0]
        self.errors[RELATIVE] = max(self.errors[RELATIVE], _GRID_ERROR)
        self.errors[FREEDOM] = min(self.errors[FREEDOM], 10)
        data, excess = posterior.data, posterior.excess(state[None])[0]
        rows, weight = thin(data.probes, excess, _MOST_READINGS)
        self._rows, self._weight = rows, weight * posterior.weight[rows] * len(excess) / len(rows)
        codes, slots = coded.get(posterior.everything, posterior.rows[rows], self.air)
        slots, firsts, row_of = np.unique(slots, return_index=True, return_inverse=True)
        columns = excess[rows], others[rows], data.bound[rows], data.variance[rows], self._weight

        def gains(codes: Array, slots: Array) -> Array:
            tops = scan_kernel.tops_of(codes, slots) + self.log_amounts[0]
            tables = scan_kernel.tabulate(tops, row_of, *columns, self.errors)
            return scan_kernel.add_up(codes, slots, tables)

        self.gains, self.hidden = gains(codes, slots), posterior.plumes.hidden
        if posterior.plumes.closer:  # a large site: its likeliest tiles are tried in detail
            closer = posterior.plumes.closer(self._log_weights(1.0))
            distinct = posterior.rows[rows[firsts]]
            codes = coded.make(closer.responses, posterior.everything, distinct, self.air)
            self.gains = np.vstack([gains(codes, np.arange(len(codes))), self.gains[closer.kept]])
            self.hypotheses, self.hidden = closer.hypotheses, closer.hidden
            del self.best_gain  # that of the tiles
        self.log_weights = lru_cache(maxsize=6)(self._log_weights)

    @cached_property
    def best_gain(self) -> float:
        return float(self.gains.max())

    def gain_of(self, signal: Array) -> float:
        """Of any source, by the same measure."""
        signals, twice = np.array([self.others + signal, self.others]), np.array([self.state] * 2)
        terms = self.posterior.terms(twice, signals, np.array([self.errors] * 2))[LOG_DENSITY]
        return float((terms[0] - terms[1])[self._rows] @ self._weight)

    def log_evidence(self, temperature: float) -> float:
        """The log Bayes factor of this source against none."""
        return log_sum(self.log_weights(temperature))

    def draw(
        self, temperature: float, lots: Array, bonus: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """Hypotheses and log amounts by their posterior, for rows of two lots from 0 to 1.

        `bonus` is added to the logarithm of each hypothesis's weight.
        """
        numbers = drawn(self.log_weights(temperature) + bonus, lots[:, 0])
        logs = self.gains[numbers] / temperature + _LOG_PRIOR
        total = np.cumsum(np.exp(logs - logs.max(axis=1, keepdims=True)), axis=1)
        return numbers, self.log_amounts[(total < lots[:, 1:] * total[:, -1:]).sum(axis=1)]

    def peaks(self, count: int, avoided: Array) -> list[tuple[float, Array]]:
        """The gains and the sources of the best hypotheses that lie apart, and off some places."""
        log_weights, places = self.log_weights(1.0).copy(), self.hypotheses.places
        found: list[tuple[float, Array]] = []
        probes = self.posterior.data.probes.place[:, :2]

        def rule_out(place: Array) -> None:
            # Readings tell places apart by the angle under which they see them.
            reach = max(0.5 * np.hypot(*(probes - place).T).min(), 3 * self.hypotheses.spacings[0])
            log_weights[
                (places[:, 0] - place[0]) ** 2 + (places[:, 1] - place[1]) ** 2 < reach**2
            ] = -np.inf

        for place in avoided:
            rule_out(place)
        while len(found) < count and np.isfinite(log_weights.max()):
            best = log_weights.argmax()
            amount = (self.gains[best] + _LOG_PRIOR).argmax()
            source = [*places[best], np.log(self.hypotheses.radii[best]), self.log_amounts[amount]]
            found.append((float(self.gains[best, amount]), np.array(source)))
            rule_out(places[best])
        return found

    def _log_weights(self, temperature: float) -> Array:
        sums = scan_kernel.tempered(self.gains, self.best_gain, temperature) @ np.exp(_LOG_PRIOR)
        return np.log(sums, dtype=float) + self.best_gain / temperature + self.hypotheses.log_prior


def log_sum(logs: Array) -> float:
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).sum()))


def drawn(log_weights: Array, lots: Array) -> Array:
    """Numbers in proportion to their weights, for lots from 0 to 1."""
    total = np.cumsum(np.exp(log_weights - log_weights.max()))
    return np.searchsorted(total, lots * total[-1])
