"""How much charge a vehicle has left, and how fast that goes."""

import math

import numpy as np

# The typical voltage of a lithium polymer cell at rest, at 0, 10, ... 100 % of its charge.
_AT_REST = (3.27, 3.69, 3.73, 3.77, 3.80, 3.84, 3.87, 3.95, 4.02, 4.11, 4.20)
_FULLEST = 4.36  # volts, of a high-voltage cell
_PACKS = (2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 18, 24)  # the usual numbers of cells
_DOUBT = 15.0  # percent: a voltage tells the charge no better
_USUAL_DRAIN = 100 / 900  # percent a second: 15 minutes, until the vehicle's own is known
_MEASURABLE = 3  # percent used before that is measured, since the charge comes in whole percent


class Battery:
    """`cells` is the pack's: None is a guess from the voltage, and 0 ignores the voltage."""

    def __init__(self, cells: int | None) -> None:
        self.overstated = 0  # percent that the autopilot counts but the pack does not have
        self.drain = _USUAL_DRAIN
        self._cells = cells
        self._charges: dict[int | None, int] = {}
        self._start: tuple[float, int] | None = None  # of this flight

    @property
    def charge(self) -> int | None:
        """Percent left in the emptiest pack, if any is measured."""
        known = (max(c - self.overstated, 0) for c in self._charges.values() if c >= 0)
        return min(known, default=None)

    def report(self, pack: int | None, percent: int, now: float, armed: bool) -> None:
        self._charges[pack] = percent
        if not armed or (charge := self.charge) is None:
            self._start = None
            return
        began, had = self._start = self._start or (now, charge)
        if had - charge >= _MEASURABLE and now > began:
            self.drain = (had - charge) / (now - began)

    def rest_at(self, volts: float, percent: int) -> None:
        """Check a count that began at 100 %, whatever the pack held, against its voltage."""
        cells = self._cells or next((n for n in _PACKS if volts <= n * _FULLEST), math.inf)
        if self._cells != 0 and volts / cells > 2.5:  # less is no battery, as on USB
            missing = percent - np.interp(volts / cells, _AT_REST, np.arange(0, 101, 10))
            self.overstated = round(missing) if missing > _DOUBT else 0
