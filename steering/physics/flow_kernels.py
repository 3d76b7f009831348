"""The compiled sweeps of the wind in three dimensions.

Arrays are flat, [layer, north, east], with two layers of padding below and above. A neighbour is
then an offset, and each loop is a plain pass over slices that the compiler turns into vectors.
"""

from typing import Any

import numpy as np
from numba import njit

from steering._types import Array

_compiled = njit(nogil=True, cache=True, fastmath=True, error_model="numpy")
_ZERO, _HALF, _THIRD = np.float32(0), np.float32(0.5), np.float32(1 / 3)


@_compiled
def _limited(behind: Any, ahead: Any) -> Any:
    """Half a cell's change, by Koren's limiter: third order where smooth, with no overshoot."""
    smooth = (_HALF * behind + ahead) * _THIRD
    return max(min(behind, ahead, smooth), _ZERO) + min(max(behind, ahead, smooth), _ZERO)


@_compiled
def add_fluxes(
    q: Array,
    carrier: Array,
    viscosity: Array,
    joined: Array,
    stagger: int,
    stride: int,
    gaps: Array,
    widths: Array,
    change: Array,
    stiffness: Array,
) -> None:
    """Add the advection and diffusion of q on one axis to `change`, and their rate to `stiffness`.

    q lies half a cell back along the axis whose stride is `stagger`, or in the centres for 0.
    `joined` is 0 where a wall parts a value from the one before it. For each layer, `gaps` has the
    distance between those two, and `widths` the width of a value's own cell.
    """
    size = len(q) // len(gaps)
    flux, rate = np.zeros_like(q), np.zeros_like(q)
    for layer in range(2, len(gaps) - 1):
        n, per_gap = layer * size, _HALF / gaps[layer]
        q0, q1, q2, q3 = q[n - 2 * stride :], q[n - stride :], q[n:], q[n + stride :]
        v0, v1, nu0, nu1 = (
            carrier[n - stagger :],
            carrier[n:],
            viscosity[n - stride :],
            viscosity[n:],
        )
        linked, out, out_rate = joined[n:], flux[n:], rate[n:]
        for i in range(size):
            speed, step = _HALF * (v0[i] + v1[i]), q2[i] - q1[i]
            forward, backward = max(speed, _ZERO), min(speed, _ZERO)
            mixing = (nu0[i] + nu1[i]) * per_gap * linked[i]
            out[i] = (
                forward * (q1[i] + _limited(q1[i] - q0[i], step))
                + backward * (q2[i] - _limited(q3[i] - q2[i], step))
                - mixing * step
            )
            out_rate[i] = mixing + _HALF * (forward - backward)
    for layer in range(2, len(gaps) - 2):
        n, per_width = layer * size, np.float32(1) / widths[layer]
        f0, f1, r0, r1 = flux[n:], flux[n + stride :], rate[n:], rate[n + stride :]
        total, total_rate = change[n:], stiffness[n:]
        for i in range(size):
            total[i] += (f0[i] - f1[i]) * per_width
            total_rate[i] += (r0[i] + r1[i]) * per_width
