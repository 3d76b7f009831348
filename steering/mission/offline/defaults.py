"""The defaults that follow from the site. None depends on a sensor, a drone or a source."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from steering.mission.keys import number, stated
from steering.mission.schema import Mission, ReadingsKeys
from steering.mission.units import conversion

if TYPE_CHECKING:
    from steering.site.mesh import Mesh

# These limits are far above real use, so more is taken for a mistake.
_MAX_TICKS = 1_000_000
_MAX_STEPS = 1_000_000


@dataclass(frozen=True)
class SiteScales:
    """The defaults in which the kinds of site differ. Each value is a judgement.

    Attributes:
        cells_across: The number of cells or edges along the site's side. The resolution is a share
            of the side, so that a build costs about the same on any site.
        largest_cell: A large site gets more cells, to keep them within this many metres.
        most_cells_across: The limit on that.
        mixing_depth: The height in metres over which a release per square metre is mixed. It is 1
            where concentrations are per square metre too.
        waits_for_smoothing: Whether readings start only after `smoothing_time`.
    """

    cells_across: float
    largest_cell: float
    most_cells_across: float
    mixing_depth: float
    waits_for_smoothing: bool


@dataclass(frozen=True)
class DefaultParameters:
    """The numbers behind the defaults of any site. Each is a judgement.

    Attributes:
        lengths_across: The site's side over the prior's length. The rank of a reduced model grows
            as the square of this.
        edges_per_length: The fewest edges in a prior's length that the mission states.
        candidates: About how many places a planner chooses from.
        puff_signal: The prior's std over the noise, for an instant release.
        leak_signal: The same for a release that goes on.
        puff_rate: The readings per second, for an instant release.
        leak_rate: The same for a release that goes on.
        duration: The seconds of readings.
        puff_crossings: A puff is read for at most the time to cross the site, divided by this.
        steps_per_edge: The time steps in which the wind crosses an edge. Implicit Euler adds a
            diffusivity of speed² × step / 2, so one step must cross little of it.
        smoothing_factor: The factor c in the smoothing time, length² / (c κ).
        noise: What stands for a noise of "fit" until it is fitted. It is the key's own default.
        noise_in_ppm: The same where the unit can be related to ppm: that of a good gas sensor.
        diffusivity: What stands for a diffusivity of "fit", in m²/s. It is the key's own default.
    """

    lengths_across: float = 8.4
    edges_per_length: float = 5
    candidates: int = 1500
    puff_signal: float = 20
    leak_signal: float = 2
    puff_rate: float = 5.0
    leak_rate: float = 1.0
    duration: int = 300
    puff_crossings: float = 3
    steps_per_edge: float = 7
    smoothing_factor: float = 80
    noise: float = 0.005
    noise_in_ppm: float = 0.03
    diffusivity: float = 10.0


PARAMETERS = DefaultParameters()


def with_resolution(mission: Mission, scales: SiteScales) -> Mission:
    """Return the mission with a `site.resolution`, unless its site is a mesh file."""
    site = mission.site
    if site.size is None or site.resolution:
        return mission
    side = math.sqrt(site.size[0] * site.size[1])
    resolution = min(side / scales.cells_across, scales.largest_cell)
    resolution = max(resolution, side / scales.most_cells_across)
    if mission.prior.length:
        resolution = min(resolution, mission.prior.length / PARAMETERS.edges_per_length)
    return replace(mission, site=replace(site, resolution=_two_digits(resolution)))


def with_defaults(mission: Mission, mesh: "Mesh", scales: SiteScales, wind_speed: float) -> Mission:
    """Return the mission with a number for every key that the build and the loop need.

    `wind_speed` is that of the expected free wind, in m/s.
    """
    xmin, ymin, xmax, ymax = mesh.bounds
    side = math.sqrt((xmax - xmin) * (ymax - ymin))
    is_puff = mission.release.plume == "instant"
    if mission.readings.gas:
        mission = _fill(mission, "readings", unit="ppm")

    signal = PARAMETERS.puff_signal if is_puff else PARAMETERS.leak_signal
    std = number(nominal(mission).readings.noise) * signal * scales.mixing_depth
    length = _two_digits(side / PARAMETERS.lengths_across)
    mission = _fill(mission, "prior", std=std, length=length)

    spacing = math.sqrt(float(mesh.areas.sum()) / PARAMETERS.candidates)
    mission = _fill(mission, "planner", spacing=_two_digits(spacing))

    rate = PARAMETERS.puff_rate if is_puff else PARAMETERS.leak_rate
    mission = _fill(mission, "readings", rate=rate)
    mission = _with_times(mission, scales, crossing_time=side / max(wind_speed, 1))
    mission = _fill(mission, "transport", step=_time_step(mission, mesh, side, wind_speed))
    _check_length(mission)
    return mission


def nominal(mission: Mission) -> Mission:
    """Return the mission with a plausible number for each "fit", for what cannot wait for a fit."""
    noise = stated(mission.readings.noise) or _usual_noise(mission.readings)
    background = stated(mission.readings.background) or 0.0
    diffusivity = stated(mission.transport.diffusivity) or PARAMETERS.diffusivity
    return replace(
        mission,
        readings=replace(mission.readings, noise=noise, background=background),
        transport=replace(mission.transport, diffusivity=diffusivity),
    )


def smoothing_time(mission: Mission) -> float:
    """Return the seconds in which diffusion blurs the prior enough for a small reduced model."""
    diffusivity = number(nominal(mission).transport.diffusivity)
    return number(mission.prior.length) ** 2 / (PARAMETERS.smoothing_factor * diffusivity)


def _usual_noise(keys: ReadingsKeys) -> float:
    """Return a plausible std of the noise, in the readings' unit."""
    one_ppm = conversion("ppm", keys.unit or "", keys.molar_mass, keys.gas)
    return PARAMETERS.noise_in_ppm * one_ppm if one_ppm else PARAMETERS.noise


def _with_times(mission: Mission, scales: SiteScales, crossing_time: float) -> Mission:
    """Return the mission with a start and an end. The wind crosses the site in `crossing_time`."""
    kind = mission.release.plume
    rate = number(mission.readings.rate)
    start = 0.0
    if kind != "steady" and scales.waits_for_smoothing:
        start = math.ceil(round(smoothing_time(mission) * rate, 6)) / rate
    mission = _fill(mission, "readings", start=min(start, mission.readings.last))
    duration = PARAMETERS.duration
    if kind == "instant":
        duration = min(math.ceil(crossing_time / PARAMETERS.puff_crossings), duration)
    return _fill(mission, "readings", end=number(mission.readings.start) + duration)


def _time_step(mission: Mission, mesh: "Mesh", side: float, wind_speed: float) -> float:
    """Return a round step of at most 1 s, in which neither wind nor diffusion crosses an edge."""
    edge = mesh.edge_length
    if mission.site.map:  # The small triangles of sheltered streets need no shorter step.
        edge = max(edge, 0.8 * min(number(mission.site.resolution), side / 10))
    for_advection = edge / max(PARAMETERS.steps_per_edge * wind_speed, 1e-9)
    for_diffusion = edge**2 / (4 * number(nominal(mission).transport.diffusivity))
    return _round_down(min(for_advection, for_diffusion, 1.0))


def _check_length(mission: Mission) -> None:
    """Raise an error if the mission takes absurdly many time steps or ticks."""
    start = number(mission.readings.start)
    end = mission.readings.last
    earliest_release, _ = mission.release.window or (0, 0)
    goal_ends = [goal.during[1] for goal in mission.goal if goal.during]
    last = max([end, mission.forecast.time or 0, *goal_ends])
    steps = (last - earliest_release) / number(mission.transport.step)
    if mission.release.plume != "steady" and not mission.real_air and steps > _MAX_STEPS:
        raise mission.error(
            f"reaching {last:g} s takes {steps:,.0f} time steps, and the limit is {_MAX_STEPS:,}: "
            'raise transport.step, end earlier, or use release.kind = "steady"'
        )
    ticks = (end - start) * number(mission.readings.rate)
    if mission.instruments and _MAX_TICKS < ticks < math.inf:
        raise mission.error(
            f'readings: more than {_MAX_TICKS:,} ticks: lower `rate` or `end`, or set end = "never"'
        )


def _fill(mission: Mission, name: str, **defaults: Any) -> Mission:
    """Return the mission with these values for the keys that the section `name` leaves out."""
    section = getattr(mission, name)
    missing = {key: value for key, value in defaults.items() if getattr(section, key) is None}
    return replace(mission, **{name: replace(section, **missing)})


def _two_digits(value: float) -> float:
    """Return the value rounded to two significant digits."""
    return float(f"{value:.2g}")


def _round_down(value: float) -> float:
    """Return the largest of 1, 2 and 5 times a power of ten that is at most `value`."""
    exponent = math.floor(math.log10(value))
    round_values = [float(f"{digit}e{exponent}") for digit in (1, 2, 5)]
    return max(candidate for candidate in round_values if candidate <= value * 1.001)
