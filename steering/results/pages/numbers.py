"""Numbers as people read them."""

import math


def figure(value: float | None, digits: int = 3) -> str:
    """A number to a few significant digits, in plain notation where that is short."""
    if value is None or not math.isfinite(value):
        return "n/a"
    if value and not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value or 0:.{digits}g}"


def metres(radius: float) -> str:
    return f"{radius:.1f}" if 0.1 <= radius < 10 else figure(radius, 2)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def duration(seconds: float) -> str:
    size, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 120 else (1, "s")
    return f"{figure(seconds / size, 2)} {unit}"
