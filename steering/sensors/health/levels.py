"""Tells gas from a shift of a sensor's own level.

Gas in real air comes in gusts, so its readings turn up and down. A sensor that steps jumps once
and then stays level, and one that drifts moves one way. The rows of a watch are therefore cut into
runs that stay near their mean. A run that is a peak or a trough, and no plateau, is a gust.
"""

import math
from typing import Literal, NamedTuple

from msgspec import Struct

from steering.sensors.baselines import STRONG
from steering.sensors.health.limits import LIMITS


class Row(NamedTuple):
    """One row of a watch, with what `Baselines` knows of its sensor."""

    time: float
    value: float
    clean: float  # the sensor's background when it was last out of gas
    threshold: float  # the least excess that makes a hit
    common: float  # the median sensor's background


class Shift(Struct):
    """A departure of a sensor's level from that of the others."""

    kind: Literal["step", "drift"]
    start: float
    offset: float  # of its level from the common background, before it began
    size: float
    heading: float | None = None  # of the wind when it was noticed, in degrees
    veered: float = 0.0  # the most that the wind has since turned clockwise from that
    backed: float = 0.0  # and the other way
    rows_back: int = 0  # in a row, at its old level

    def is_over(self, row: Row) -> bool:
        """Note a row, and return whether the sensor is back at its old level."""
        is_back = abs(row.value - row.common - self.offset) < abs(self.size) / 2
        self.rows_back = self.rows_back + 1 if is_back else 0
        return self.rows_back >= LIMITS.recovery_rows

    def rules_out_gas(self, heading: float | None) -> bool:
        """Note the wind's direction, None in a calm, and return whether this is surely a fault."""
        if heading is not None:
            self.heading = heading if self.heading is None else self.heading
            turn = (heading - self.heading + 180) % 360 - 180
            self.veered = max(self.veered, turn)
            self.backed = max(self.backed, -turn)
        return self.size < 0 or self.veered + self.backed > LIMITS.swing


class _Run(Struct):
    start: float
    mean: float
    clean: float  # as `Row` had it at the start
    jump: float  # from the row before
    after_a_plateau: bool
    rows: int = 1

    @property
    def is_plateau(self) -> bool:
        return self.rows >= LIMITS.plateau_rows


class _Rise(Struct):
    """A stretch of rows above the background."""

    start: float
    is_sudden: bool
    rows: int = 1
    quiet_rows: int = 0  # that were near the one before
    highest_quiet: float = -math.inf
    has_sunk: bool = False  # A quiet row lay below an earlier one, as under a passing plume.
    has_company: bool = False  # Another sensor rose with it, and is as steady.

    @property
    def is_pedestal(self) -> bool:
        """Whether it rests on a level that never falls. Gusts on top of that do not make it gas."""
        is_quiet = self.rows >= LIMITS.pedestal_rows and 2 * self.quiet_rows >= self.rows
        return is_quiet and not (self.has_sunk or self.has_company)


class Level(Struct):
    """The course of one sensor's rows."""

    run: _Run | None = None
    last: float = math.nan  # the value of its newest row
    is_repeating: bool = False  # That value is the same as the one before.
    rise: _Rise | None = None
    gust_at: float = -math.inf
    gas_at: float = -math.inf  # when it last showed gas, by its gusts or its company
    rows: int = 0
    usual_offset: float | None = None  # from the common background, once it had settled
    usual_at: float = -math.inf  # when it was last near that
    rows_astray: int = 0  # in a row, far from it and without a gust
    shift: Shift | None = None

    @property
    def is_raised_and_level(self) -> bool:
        """Whether it stands on a plateau, with the noise of a live sensor."""
        is_level = self.run is not None and self.run.is_plateau
        return self.rise is not None and is_level and not self.is_repeating

    @property
    def is_on_a_pedestal(self) -> bool:
        return self.rise is not None and self.rise.is_pedestal

    def falls_off_a_pedestal(self, row: Row) -> Shift | None:
        """Return the shift that this row, which is not yet noted, would suddenly end."""
        height = self.last - row.clean
        falls = height > STRONG * row.threshold and row.value - row.clean <= row.threshold
        if not (falls and self.rise and self.rise.is_pedestal):
            return None
        kind: Literal["step", "drift"] = "step" if self.rise.is_sudden else "drift"
        return Shift(kind, self.rise.start, row.clean - row.common, height)

    def note(self, row: Row) -> bool:
        """Note a row, and return whether it shows gas: the second gust in a short time."""
        is_gust = self._extend_or_end_run(row)
        self._follow_rise(row)
        self.is_repeating = row.value == self.last
        self.last = row.value
        self.rows += 1
        self._follow_offset(row, is_gust and not self.is_on_a_pedestal)
        shows_gas = is_gust and row.time - self.gust_at < LIMITS.gust_memory
        if is_gust:
            self.gust_at = row.time
        is_sinking = self.rise is not None and self.rise.has_sunk  # as a slow sensor shows a gust
        return is_sinking or (shows_gas and not self.is_on_a_pedestal)

    def new_shift(self, row: Row) -> Shift | None:
        """Return the step or drift that the rows up to this one show."""
        run = self.run
        if run is None or (self.rise and self.rise.has_company):
            return None
        size = run.mean - run.clean
        is_sudden = abs(run.jump) > row.threshold and abs(size) > STRONG * row.threshold
        if is_sudden and run.rows == LIMITS.step_rows:
            return Shift("step", run.start, run.clean - row.common, size)
        if self.usual_offset is not None and self.rows_astray >= LIMITS.drift_rows:
            size = row.value - row.common - self.usual_offset
            return Shift("drift", self.usual_at, self.usual_offset, size)
        return None

    def _extend_or_end_run(self, row: Row) -> bool:
        """Return whether a run has ended that was a gust."""
        run = self.run
        if run is None:
            self.run = _Run(row.time, row.value, row.clean, jump=0.0, after_a_plateau=True)
            return False
        height = run.mean - run.clean
        if abs(row.value - run.mean) <= _near(row, height):
            run.rows += 1
            run.mean += (row.value - run.mean) / run.rows
            return False
        self.run = _Run(row.time, row.value, row.clean, row.value - self.last, run.is_plateau)
        turns = run.jump * self.run.jump < 0
        # Both switches of a fault that comes and goes lead from one plateau to another.
        is_switch = run.is_plateau and run.after_a_plateau
        return turns and height > row.threshold and not is_switch

    def _follow_rise(self, row: Row) -> None:
        height = row.value - row.clean
        if height <= row.threshold:
            self.rise = None
        elif self.rise is None:
            self.rise = _Rise(row.time, is_sudden=row.value - self.last > row.threshold)
        else:
            self.rise.rows += 1
            near = _near(row, height)
            if abs(row.value - self.last) <= near:
                self.rise.quiet_rows += 1
                self.rise.has_sunk |= row.value < self.rise.highest_quiet - 2 * near
                self.rise.highest_quiet = max(self.rise.highest_quiet, row.value)

    def _follow_offset(self, row: Row, is_gust: bool) -> None:
        if self.usual_offset is None:
            if self.rows >= LIMITS.step_rows and self.rise is None:
                self.usual_offset = row.clean - row.common
                self.usual_at = row.time
            return
        far = max(
            LIMITS.drift_in_backgrounds * abs(row.common),
            LIMITS.drift_in_thresholds * row.threshold,
        )
        away = abs(row.value - row.common - self.usual_offset)
        if away < far / 4:
            self.usual_at = row.time
        self.rows_astray = self.rows_astray + 1 if away > far and not is_gust else 0


def _near(row: Row, height: float) -> float:
    """Return the most by which two rows at this height above the background are the same."""
    return max(LIMITS.flat_in_thresholds * row.threshold, LIMITS.flat_in_heights * height)
