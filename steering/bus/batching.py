"""Decides when the readings that have come are worth an estimate."""

import math
import time

from steering.bus.messages import Setup
from steering.bus.stopwatch import timed_instruments
from steering.loop.records import Reading

_PATIENCE = 0.05  # the longest wait for a tick's other readings, in seconds
_GIVE_UP = 2  # missed ticks after which nobody waits for an instrument


def in_order(readings: list[Reading]) -> list[Reading]:
    """A batch in an order that does not depend on who was quicker."""
    return sorted(readings, key=lambda reading: (reading.time, reading.sensor, reading.seq))


class Batcher:
    """Gathers a tick's readings, so that one estimate serves all of them.

    Only simulated instruments are waited for: they read on the tick, and their seq is its number.
    """

    def __init__(self, setup: Setup) -> None:
        self.tick = -1  # the number of the newest
        self.count = 0  # of all readings so far
        self.newest = dict.fromkeys(timed_instruments(setup.mission), -1)
        self._reported = {
            name: -1 for role in setup.roles if role.kind == "sensor" for name in role.instruments
        }
        self._patience = min(_PATIENCE, setup.wall_period / 4)
        self._batch: list[Reading] = []
        self._deadline = math.inf

    def add(self, reading: Reading) -> None:
        if not self._batch:
            self._deadline = time.monotonic() + self._patience
        self._batch.append(reading)
        self.count += 1
        name = reading.sensor
        if name in self._reported and reading.seq > self.tick:
            return  # it only borrows the instrument's name
        for seqs in (self._reported, self.newest):
            if name in seqs:
                seqs[name] = max(seqs[name], reading.seq)

    def wait(self) -> float:
        """Seconds until the batch is due: none once every live instrument is in."""
        lags = (self.tick - seq for seq in self._reported.values())
        if self._batch and not any(0 < lag <= _GIVE_UP for lag in lags):
            return 0.0
        return max(0.0, self._deadline - time.monotonic())

    def take(self) -> list[Reading]:
        batch, self._batch, self._deadline = self._batch, [], math.inf
        return in_order(batch)
