"""The weighted sample of possible sources that the inference hands to the planner."""

import numpy as np

from steering._types import Array

NOT_FOUND = -1  # the `group` of a source that may still be hiding

# Records of one `group` are rivals: each could be the same source. Groups 0, 1, 2 … are the found
# sources, strongest first. The weights of such a group add up to 1, and those of `NOT_FOUND` to the
# chance that there is a further source. `member` is the wind of an ensemble that fits best.
_SOURCE_FIELDS = "group", "member", "x", "y", "amount", "weight"
# In each of these fields, 0 says nothing of the source or the air.
_AIR_FIELDS = (
    "z",  # m above the ground; a source lies on its ground or roof if this is lower
    "veer",  # radians clockwise, from the measured direction of the wind to the true one
    "sigma_theta",  # radians: the standard deviation of the wind's direction
    "inverse_length",  # 1/m: one over the Obukhov length, so 0 in neutral air
)
SAMPLE = np.dtype([(name, "<f4") for name in (*_SOURCE_FIELDS, *_AIR_FIELDS)])


def pack(sample: Array) -> tuple[bytes, bytes]:
    """Return an estimate's `hypotheses` and `hypotheses_air`: rows of little-endian float32."""
    table = np.ascontiguousarray(sample, SAMPLE).view("<f4").reshape(-1, SAMPLE.itemsize // 4)
    sources, air = np.hsplit(table, [len(_SOURCE_FIELDS)])
    return sources.tobytes(), air.tobytes()


def unpack(hypotheses: bytes, hypotheses_air: bytes = b"") -> Array:
    """Return the records of `SAMPLE`. An estimate need not say anything of the air."""
    sources = np.frombuffer(hypotheses, "<f4").reshape(-1, len(_SOURCE_FIELDS))
    air = np.zeros((len(sources), len(_AIR_FIELDS)), "<f4")
    if hypotheses_air:
        air = np.frombuffer(hypotheses_air, "<f4").reshape(air.shape)
    return np.hstack([sources, air]).view(SAMPLE).ravel()
