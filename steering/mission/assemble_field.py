"""Puts a mission's Gaussian field together."""

from collections.abc import Callable, Sequence

from steering._types import Array
from steering.dispersion.plane.ensemble import Member
from steering.inference.field.gaussian import GaussianField
from steering.mission.assemble_sensors import assemble_instruments
from steering.mission.keys import number
from steering.mission.offline.twin import Twin
from steering.sensors.instruments import Instruments
from steering.sensors.noise import Noise


def stated_field(
    twin: Twin, bounded: bool = True, instruments: Instruments | None = None
) -> GaussianField:
    """Return the field of a mission that states its noise, its background and its air."""
    background = number(twin.mission.readings.background)
    models = twin.plane
    return field_over(
        twin, models.members, models.goal_rows, twin.noise, background, bounded, instruments
    )


def field_over(
    twin: Twin,
    members: Sequence[Member],
    goal_rows: Callable[[Member], tuple[Array, Array]],
    noise: Noise,
    background: float,
    bounded: bool = True,
    instruments: Instruments | None = None,
) -> GaussianField:
    """Return a field over these members, with the mission's instruments, goals and prior."""
    return GaussianField(
        members,
        goal_rows,
        instruments or assemble_instruments(twin.ground),
        noise,
        background,
        goal_names=[goal.name for goal in twin.mission.goal],
        prior_variance=lambda: twin.prior_variance,
        bounded=bounded,
    )
