"""The compiled sum of the likelihood over readings, for every hypothesis at every amount.

One reading's likelihood depends on the logarithm of its mean alone, so it is a short table. A
hypothesis's response is kept as a byte on the same logarithmic scale, and its amounts are then
consecutive entries of that table: one vector addition.
"""

import math

import numpy as np

from steering._types import Array
from steering.inference.sources.laplace.likelihood import NOISE, constants, of_mean, of_reading
from steering.physics.compiled import compiled

AMOUNTS, AMOUNT_STEP = 32, 0.35  # of the logarithm: nearly five decades, in steps of 42 %
_PHASES = 4  # codes to a step of the amount
_CODE_STEP, _TOP = AMOUNT_STEP / _PHASES, 255
_ENTRIES = (_TOP + 1) // _PHASES + AMOUNTS
_NEGLIGIBLE = 0.02  # of the noise: a smaller mean is taken to gain nothing, which saves time
_BLOCK = 192  # hypotheses whose sums stay in the fastest cache


def encode(responses: Array) -> Array:
    """Return a row of bytes for each row of `responses`, which is readings × hypotheses.

    A byte is a response's logarithm, where 255 stands for the row's highest. Four more bytes hold
    the logarithm of that highest, as a float.
    """
    logs = np.log(np.maximum(responses, 1e-30).astype(np.float32, order="C"))
    tops = logs.max(axis=1, keepdims=True)
    codes = np.maximum((logs - tops) * np.float32(1 / _CODE_STEP) + np.float32(_TOP + 0.5), 0)
    return np.hstack([codes.astype(np.uint8), tops.view(np.uint8)])


def tops_of(rows: Array, slots: Array) -> Array:
    """Return the logarithm of the highest response in each of some rows of codes."""
    return np.ascontiguousarray(rows[slots, -4:]).view(np.float32)[:, 0].astype(float)


def decode(rows: Array, slots: Array, hypotheses: Array) -> Array:
    """Return the responses of some hypotheses in some rows of codes, hypotheses × slots."""
    codes = rows[slots, hypotheses[:, None]].astype(float)
    return np.exp(tops_of(rows, slots) + (codes - _TOP) * _CODE_STEP)


@compiled
def tabulate(
    tops: Array,
    row_of: Array,
    excess: Array,
    others: Array,
    bounds: Array,
    variances: Array,
    weights: Array,
    errors: Array,
) -> Array:
    """Return the gain in log likelihood of each row's readings, as rows × phases × entries.

    A code c at the amount a is the entry c // 4 + a of the phase c % 4.

    `tops` is the logarithm of a row's highest mean at the least amount, and `others` the mean that
    other sources give each reading.
    """
    peak, median = constants(errors)
    coarse = np.zeros((len(tops), _ENTRIES + 1))
    for n, row in enumerate(row_of):
        noise = math.sqrt(errors[NOISE] ** 2 + variances[n])
        reading = of_reading(excess[n], bounds[n], noise, errors, peak)
        without = of_mean(others[n], reading, bounds[n], errors, peak, median)[2]
        mean = math.exp(tops[row] - _TOP * _CODE_STEP)
        for entry in range(_ENTRIES + 1):
            if mean > _NEGLIGIBLE * (noise + 0.1 * others[n]):
                gain = of_mean(others[n] + mean, reading, bounds[n], errors, peak, median)[2]
                coarse[row, entry] += weights[n] * (gain - without)
            mean *= math.exp(AMOUNT_STEP)
    tables = np.empty((len(tops), _PHASES, _ENTRIES), np.float32)
    for row in range(len(tops)):
        for phase in range(_PHASES):
            for entry in range(_ENTRIES):
                low, high = coarse[row, entry], coarse[row, entry + 1]
                tables[row, phase, entry] = low + (high - low) * phase / _PHASES
    return tables


@compiled
def add_up(rows: Array, slots: Array, tables: Array) -> Array:
    """Return the sum of the tables' gains over some rows of codes, hypotheses × amounts."""
    count = rows.shape[1] - 4
    flat = tables.ravel()
    out = np.zeros(count * AMOUNTS, np.float32)
    least = np.zeros(len(slots), np.int64)  # Lower codes give nothing at any amount.
    for n in range(len(slots)):
        while least[n] < _ENTRIES and tables[n, _PHASES - 1, least[n]] == 0:
            least[n] += 1
        least[n] = max((least[n] - AMOUNTS + 1) * _PHASES, 1)
    # The compiler makes vector code only of a loop whose length it does not know.
    amounts = np.uint64(tables.shape[2] - (_TOP + 1) // _PHASES)
    for first in range(0, count, _BLOCK):
        for n in range(len(slots)):
            codes = rows[slots[n], first : min(first + _BLOCK, count)]
            for h in range(len(codes)):
                code = np.int64(codes[h])
                if code >= least[n]:
                    to = np.uint64((first + h) * AMOUNTS)
                    at = np.uint64((n * _PHASES + (code & (_PHASES - 1))) * _ENTRIES + (code >> 2))
                    for amount in range(amounts):
                        out[to + amount] += flat[at + amount]
    return out.reshape(count, AMOUNTS)


@compiled
def tempered(gains: Array, best: float, temperature: float) -> Array:
    """Return exp((gains - best) / temperature), or exp(-60) if that is more.

    The compiler makes no vector code of exp, so exp(x) is the series for x / 256, squared 8 times.
    """
    flat = gains.ravel()
    top = np.float32(best)
    scale = np.float32(1 / temperature / 256)
    least = np.float32(-60 / 256)
    values = np.empty(len(flat), np.float32)
    for n in range(len(flat)):
        x = max((flat[n] - top) * scale, least)
        value = np.float32(1)
        for order in range(4, 0, -1):
            value = np.float32(1) + value * x * np.float32(1 / order)
        for _ in range(8):
            value *= value
        values[n] = value
    return values.reshape(gains.shape)
