"""Horizontal vectors as complex numbers: east + i north."""


def limited(vector: complex, length: float) -> complex:
    return vector if abs(vector) <= length else vector * length / abs(vector)
