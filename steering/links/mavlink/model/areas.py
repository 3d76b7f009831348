"""The areas of the model vehicle's fence. It shares no geometry with the bridge, which it tests."""

from typing import NamedTuple


class Area(NamedTuple):
    """A polygon or, with one corner and a radius, a circle. Places are east + i north."""

    inclusion: bool  # the vehicle must stay inside, and otherwise outside
    corners: tuple[complex, ...]
    radius: float = 0.0

    def allows(self, place: complex) -> bool:
        return self._contains(place) == self.inclusion

    def _contains(self, place: complex) -> bool:
        """A ray from inside a polygon crosses an odd number of its edges."""
        if self.radius:
            return abs(place - self.corners[0]) < self.radius
        inside = False
        for index, corner in enumerate(self.corners):
            start = self.corners[index - 1] - place
            end = corner - place
            if (start.imag > 0) != (end.imag > 0):
                share = start.imag / (start.imag - end.imag)
                inside ^= start.real + share * (end.real - start.real) > 0
        return inside
