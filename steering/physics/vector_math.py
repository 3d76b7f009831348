"""exp and log in single precision, for kernels. The compiler makes vector code of these, which it
cannot of the library's. Both are within about 1e-6 of the exact value.
"""

from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

# A function that is copied into its caller's loop, so that the loop can run in vectors.
inlined = njit(inline="always", fastmath=True, error_model="numpy")

_F: Any = np.float32
_I: Any = np.int32
_MANTISSA = 23  # bits
_ONE = 127 << _MANTISSA  # the bits of 1.0
_ROOT_HALF = 0x3F3504F3  # and of √½
_LOWEST = -60.0  # a lower exponent would lead to denormal products, which are slow


def _cast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def _bits(_: Any, value: Any) -> Any:
    return types.int32(types.float32), _cast


@intrinsic
def _from_bits(_: Any, bits: Any) -> Any:
    return types.float32(types.int32), _cast


@inlined
def exp(x: Any) -> Any:
    """Return 2ⁿ exp(r) with x = n ln 2 + r, by the series in r. x is held within ±60."""
    x = min(max(x, _F(_LOWEST)), _F(-_LOWEST))
    n = np.floor(x * _F(1 / np.log(2)) + _F(0.5))
    r = x - n * _F(np.log(2))
    series = _F(1 / 24) + r * (_F(1 / 120) + r * _F(1 / 720))
    series = _F(1) + r * (_F(1) + r * (_F(1 / 2) + r * (_F(1 / 6) + r * series)))
    return series * _from_bits(_I(_I(_I(n) << _I(_MANTISSA)) + _I(_ONE)))


@inlined
def log(x: Any) -> Any:
    """Return n ln 2 + 2 atanh((m - 1) / (m + 1)) with x = 2ⁿ m, for a positive x."""
    bits = _bits(x)
    n = _I(_I(bits - _I(_ROOT_HALF)) >> _I(_MANTISSA))
    m = _from_bits(_I(bits - _I(n << _I(_MANTISSA))))
    t = (m - _F(1)) / (m + _F(1))
    square = t * t
    series = _F(2) + square * (_F(2 / 3) + square * (_F(2 / 5) + square * _F(2 / 7)))
    return _F(n) * _F(np.log(2)) + t * series
