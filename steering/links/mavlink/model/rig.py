"""Runs the model vehicle in real time, with its faults."""

import select
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass

from steering.errors import InputError
from steering.links.mavlink.model.faults import Radio, pilot_hands_over
from steering.links.mavlink.model.model_vehicle import STEP, Airframe, ModelVehicle
from steering.links.mavlink.wire.link import Link
from steering.links.mavlink.wire.ports import Port, PseudoTerminal, open_port
from steering.mission.links import parse_link
from steering.site.frame import Frame


@dataclass(frozen=True)
class Faults:
    """The radio's, and the times at which things happen, in seconds from the start."""

    delay: float = 0.0
    loss: float = 0.0
    hand_over: float | None = None
    take_over: float | None = None
    reboot: float | None = None
    lose_gps: float | None = None


def open_vehicle_port(text: str) -> Port:
    if text == "pty":
        return PseudoTerminal()
    try:
        endpoint = parse_link(text, any_port=True)
    except ValueError as error:
        raise InputError(f"--link: {error}") from None
    if endpoint.scheme == "model":
        raise InputError("--link: give an address, and choose the model with --autopilot")
    return open_port(endpoint)


class Rig:
    def __init__(
        self, port: Port, frame: Frame, design: Airframe, faults: Faults, key: bytes | None = None
    ) -> None:
        radio = Radio(port, time.monotonic, faults.delay, faults.loss, design.seed)
        self.vehicle = ModelVehicle(Link(radio, key), frame, design)
        self._start = time.monotonic()
        # Each is tried from its time on, until it no longer returns False.
        events: list[tuple[float | None, Callable[[], bool | None]]] = [
            (faults.hand_over, lambda: pilot_hands_over(self.vehicle)),
            (faults.take_over, self._take_over),
            (faults.reboot, self.vehicle.reboot),
            (faults.lose_gps, lambda: setattr(self.vehicle.copter, "has_gps", False)),
        ]
        self._events = [(at, action) for at, action in events if at is not None]

    @property
    def description(self) -> str:
        firmware = self.vehicle.firmware
        where = "on the ground" if self.vehicle.copter.landed else "in the air"
        return f"{firmware.mode}, {'armed' if firmware.armed else 'disarmed'}, {where}"

    def update(self) -> None:
        now = time.monotonic() - self._start
        self._events = [
            (at, action) for at, action in self._events if now < at or action() is False
        ]
        self.vehicle.update(now)

    def run(self, seconds: float, say: Callable[[str], None]) -> None:
        """Fly until the time is up, or until Ctrl-C."""
        said = ""
        with closing(self.vehicle.link.port) as port, suppress(KeyboardInterrupt):
            while time.monotonic() - self._start < seconds:
                self.update()
                if said != self.description:
                    say(said := self.description)
                select.select(port.descriptors(), [], [], STEP / 2)

    def _take_over(self) -> None:
        self.vehicle.pilot_selects(self.vehicle.firmware.autopilot.piloted)
