"""What can be done to the model vehicle: a poor radio, and a pilot."""

import random
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from steering.links.mavlink.model.firmware import Refusal, Target
from steering.links.mavlink.model.model_vehicle import ModelVehicle
from steering.links.mavlink.wire.ports import Port

_PILOT_HEIGHT = 10.0  # metres


class Radio(Port):
    """Another port, with `delay` seconds each way, that loses the share `loss` of its packets."""

    def __init__(
        self, port: Port, clock: Callable[[], float], delay: float, loss: float, seed: int = 0
    ) -> None:
        self.name, self.delay, self.loss = port.name, delay, loss
        self.backlog = 0.0  # seconds for which the telemetry queues, on top of the delay
        self._port, self._clock, self._random = port, clock, random.Random(seed)
        self._up: deque[tuple[float, bytes]] = deque()
        self._down: deque[tuple[float, bytes]] = deque()

    def read(self) -> bytes:
        self._transmit(self._up, self._port.read())
        self._flush()
        return b"".join(self._arrived(self._up))

    def write(self, data: bytes) -> None:
        self._transmit(self._down, data, self.backlog)
        self._flush()

    def descriptors(self) -> list[int]:
        return self._port.descriptors()

    def close(self) -> None:
        self._port.close()

    def _transmit(self, air: deque[tuple[float, bytes]], data: bytes, queued: float = 0.0) -> None:
        if data and self._random.random() >= self.loss:
            air.append((self._clock() + self.delay + queued, data))

    def _arrived(self, air: deque[tuple[float, bytes]]) -> list[bytes]:
        arrived = []
        while air and air[0][0] <= self._clock() + 1e-6:
            arrived.append(air.popleft()[1])
        return arrived

    def _flush(self) -> None:
        for data in self._arrived(self._down):
            self._port.write(data)


def pilot_hands_over(vehicle: ModelVehicle, height: float = _PILOT_HEIGHT) -> bool:
    """The next thing that a pilot does to take off and select the guided mode. True when done."""
    firmware, copter = vehicle.firmware, vehicle.copter
    with suppress(Refusal):  # the pilot tries again
        if not firmware.armed:
            vehicle.pilot_selects(firmware.autopilot.piloted)
            firmware.arm()
            firmware.target = Target(copter.estimate, height)
        elif firmware.height > height - 1:
            vehicle.pilot_selects(firmware.autopilot.guided)
            return True
    return False
