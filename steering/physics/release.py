"""How a release becomes a concentration.

Every kind is u(t) = settled + Pⁿ transient, where P is one time step and n = t / step. With s the
steady plume of the release m, (settled, transient) is (0, m) for an instant release, (s, -s) for a
continuous one and (s, 0) for a steady one.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array
from steering.physics.transport import Transport

Kind: TypeAlias = Literal["instant", "continuous", "steady"]

BUMP_DECAY = float(np.log(1000))  # a bump has fallen to 0.001 at its radius


def bump(points: Array, at: ArrayLike, radius: float) -> Array:
    """The shape of a source: 1 at its centre, exp(ln(0.001) d² / radius²) at distance d."""
    return np.exp(-BUMP_DECAY * ((points - at) ** 2).sum(axis=-1) / radius**2)


def split_time(times: ArrayLike, step: float) -> tuple[Array, Array]:
    """Times as whole steps and a fraction of the next. States are linear between steps."""
    position = np.round(np.asarray(times, dtype=float) / step, 7)
    whole = np.floor(position)
    return whole.astype(np.int64), position - whole


class Plume:
    """The concentration of one release, or of a block of them, as time passes.

    It remembers its last `memory` states, and steps on from the latest that is not too late.
    """

    def __init__(self, transport: Transport, kind: Kind, release: Array, memory: int = 1) -> None:
        self._transport, self._kind = transport, kind
        self._settled = 0.0 if kind == "instant" else transport.steady(release)
        self._initial = release if kind == "instant" else -self._settled
        self._recent: deque[tuple[int, Array]] = deque(maxlen=memory)

    def at(self, time: float) -> Array:
        """The concentration `time` after the release began."""
        if self._kind == "steady":
            return np.asarray(self._settled)
        step, fraction = split_time(time, self._transport.step)
        if step < 0:
            return np.zeros_like(self._initial)
        known = [(0, np.asarray(self._initial)), *(r for r in self._recent if r[0] <= step)]
        earlier, transient = max(known, key=lambda entry: entry[0])
        if earlier < step:
            transient = self._transport.advance(transient, int(step) - earlier)
            self._recent.append((int(step), transient))
        if fraction:
            following = self._transport.advance(transient)
            transient = transient + float(fraction) * (following - transient)
        return self._settled + transient


def pull_back(transport: Transport, kind: Kind, loads: Iterable[tuple[int, Array]]) -> Array:
    """The adjoint of `Plume`: the w with w · release = Σ load · u(step), for falling steps."""
    total = adjoint = np.zeros((), np.float32)
    now = None
    for step, load in loads:
        if kind != "steady" and now is not None:
            adjoint = transport.advance_adjoint(adjoint, now - step)
        total, adjoint, now = total + load, adjoint + load, step
    if kind != "steady" and now:
        adjoint = transport.advance_adjoint(adjoint, now)
    return to_release(transport, kind, total, adjoint)


def to_release(transport: Transport, kind: Kind, on_settled: Array, on_transient: Array) -> Array:
    """Turn weights on the settled part and on the initial transient into weights on the release."""
    if kind == "instant":
        return on_transient
    return transport.steady_adjoint(on_settled - on_transient if kind != "steady" else on_settled)


def trapezoid(interval: tuple[float, float], step: float) -> Iterator[tuple[int, float]]:
    """The weight of each step, last first, in the integral over an interval after time 0."""
    low, high = np.round(np.maximum(interval, 0) / step, 7)
    steps = np.arange(np.ceil(high), np.floor(low) - 1, -1)
    upper, lower = np.clip(high - steps, -1, 1), np.clip(low - steps, -1, 1)
    # x - x|x| / 2 is the antiderivative of the hat function 1 - |x|
    weights = step * (upper - upper * np.abs(upper) / 2 - lower + lower * np.abs(lower) / 2)
    return zip(steps.astype(int).tolist(), weights.tolist(), strict=True)
