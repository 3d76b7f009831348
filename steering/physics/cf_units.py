"""Units as the CF conventions write them: products of powers, such as `kg m-3` or `m.s^-1`."""

import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from steering.files.maps.heights import FOOT

_PREFIXES = {
    "": 1.0, "k": 1e3, "kilo": 1e3, "d": 0.1, "deci": 0.1, "c": 1e-2, "centi": 1e-2, "m": 1e-3,
    "milli": 1e-3, "u": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9, "p": 1e-12, "pico": 1e-12,
}  # fmt: skip
# Each unit's size, and the powers of the metre, second, kilogram and mole that it stands for.
_PREFIXED = {
    "m meter meters metre metres": (1.0, {"m": 1}),
    "s sec secs second seconds": (1.0, {"s": 1}),
    "g gram grams": (1e-3, {"kg": 1}),
    "mol mole moles": (1.0, {"mol": 1}),
    "l liter liters litre litres": (1e-3, {"m": 3}),
}
_PLAIN = {
    "ft foot feet": (FOOT, {"m": 1}),
    "min mins minute minutes": (60.0, {"s": 1}),
    "h hr hrs hour hours": (3600.0, {"s": 1}),
    "d day days": (86_400.0, {"s": 1}),
    "kt kts knot knots": (1852 / 3600, {"m": 1, "s": -1}),
    "ppm ppmv": (1e-6, {}),
    "ppb ppbv": (1e-9, {}),
    "ppt pptv": (1e-12, {}),
    "% percent": (1e-2, {}),
}
_UNITS = {
    prefix + name: (multiple * size, powers)
    for names, (size, powers) in _PREFIXED.items()
    for name in names.split()
    for prefix, multiple in _PREFIXES.items()
} | {name: unit for names, unit in _PLAIN.items() for name in names.split()}
_TERM = re.compile(
    r"(?P<divide>/|per\b)?\s*"
    r"(?:(?P<number>\d+(?:\.\d*)?(?:e[-+]?\d\d?)?)|(?P<name>[a-z%]+))"
    r"(?:(?:\^|\*\*|(?<=[a-z]))(?P<power>[-+]?\d))?[\s.*·]*"
)


class Unit(NamedTuple):
    size: float  # in SI units
    powers: dict[str, int]  # of m, s, kg and mol. A power of 0 shows what a ratio is of

    def of(self, **powers: int) -> float | None:
        """The size in the SI unit with these powers. None if it measures something else."""
        own = {base: power for base, power in self.powers.items() if power}
        return self.size if own == powers else None


def parse_unit(text: str) -> Unit | None:
    """None for a unit that is not known."""
    rest = unicodedata.normalize("NFKC", text[:100]).lower().strip()
    rest = rest.replace("μ", "u").replace("−", "-")
    size = 1.0
    powers: Counter[str] = Counter()
    while rest:
        term = _TERM.match(rest)
        if not term or (term["name"] and term["name"] not in _UNITS):
            return None
        factor, bases = _UNITS[term["name"]] if term["name"] else (float(term["number"]), {})
        if not 1e-30 < factor < 1e30:
            return None
        exponent = int(term["power"] or 1) * (-1 if term["divide"] else 1)
        size *= factor**exponent
        powers.update({base: power * exponent for base, power in bases.items()})
        rest = rest[term.end() :]
    return Unit(size, dict(powers))


def metres_per_second(text: str) -> float | None:
    """The size of a unit of speed. No unit is m/s, and so is `ms-1`, as people mean it."""
    unit = parse_unit(re.sub(r"^ms(?=[-^*])", "m s", text.strip()) or "m/s")
    return unit.of(m=1, s=-1) if unit else None
