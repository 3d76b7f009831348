"""The defaults that follow from the site. None depends on a sensor, a drone or a source."""

import math
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from steering.mission.keys import number, stated
from steering.mission.schema import Mission, ReadingsKeys
from steering.mission.units import conversion

if TYPE_CHECKING:
    from steering.site.mesh import Mesh

# These are judgements. The rank grows with area / length² and the nodes with area / resolution²,
# so both lengths are shares of the site's side, and a build costs about the same on any site.
_EDGES_ACROSS, _LENGTHS_ACROSS = 84, 8.4
# In three dimensions, a large site gets more cells, so that a street of 10 m still has two.
_CELLS_ACROSS, _STREET_CELL, _MOST_CELLS_ACROSS = 120, 5.0, 400
_CANDIDATES = 1500  # about how many places a planner chooses from
_DEPTH = 10.0  # m: a release in three dimensions is per square metre, and mixes about this high
# What stands for "fit" until it is fitted: the keys' own defaults or, where the readings' unit
# can be related to ppm, the noise of a good gas sensor.
_NOISE, _NOISE_IN_PPM, _DIFFUSIVITY = 0.005, 0.03, 10.0
_MAX_TICKS, _MAX_STEPS = 1_000_000, 1_000_000  # far above real use: more is taken for a mistake


def with_site_defaults(mission: Mission) -> Mission:
    site = mission.site
    if site.size is None or site.resolution:
        return mission
    side = math.sqrt(site.size[0] * site.size[1])
    resolution = side / _EDGES_ACROSS
    if mission.transport.dimensions == 3:
        resolution = max(min(side / _CELLS_ACROSS, _STREET_CELL), side / _MOST_CELLS_ACROSS)
    resolution = min(resolution, (mission.prior.length or math.inf) / 5)
    return replace(mission, site=replace(site, resolution=_rounded(resolution)))


def with_defaults(mission: Mission, mesh: "Mesh", wind_speed: float) -> Mission:
    """The mission with a number for every key that the build and the loop need."""
    xmin, ymin, xmax, ymax = mesh.bounds
    side, area = math.sqrt((xmax - xmin) * (ymax - ymin)), float(mesh.areas.sum())
    instant = mission.release.plume == "instant"
    if mission.readings.gas:
        mission = _fill(mission, "readings", unit="ppm")
    std = number(nominal(mission).readings.noise) * (20 if instant else 2)
    std *= _DEPTH if mission.transport.dimensions == 3 else 1
    mission = _fill(mission, "prior", std=std, length=_rounded(side / _LENGTHS_ACROSS))
    mission = _fill(mission, "planner", spacing=_rounded(math.sqrt(area / _CANDIDATES)))
    mission = _fill(mission, "readings", rate=5.0 if instant else 1.0)
    mission = _with_times(mission, side / max(wind_speed, 1))
    edge, diffusivity = mesh.edge_length, number(nominal(mission).transport.diffusivity)
    if mission.site.map:  # the small triangles of sheltered streets need no shorter step
        edge = max(edge, 0.8 * min(number(mission.site.resolution), side / 10))
    # Implicit Euler adds a diffusivity of v² step / 2, so a step crosses little of an edge.
    step = min(edge / max(7 * wind_speed, 1e-9), edge**2 / (4 * diffusivity), 1.0)
    mission = _fill(mission, "transport", step=_round_down(step))
    _check_length(mission)
    return mission


def nominal(mission: Mission) -> Mission:
    """The mission with a plausible number for each "fit", for what cannot wait for the fit."""
    keys, transport = mission.readings, mission.transport
    noise = stated(keys.noise) or _usual_noise(keys)
    readings = replace(keys, noise=noise, background=stated(keys.background) or 0.0)
    transport = replace(transport, diffusivity=stated(transport.diffusivity) or _DIFFUSIVITY)
    return replace(mission, readings=readings, transport=transport)


def smoothing_time(mission: Mission) -> float:
    """How long diffusion takes to blur the prior enough for a reduced model of moderate rank."""
    return number(mission.prior.length) ** 2 / (80 * number(nominal(mission).transport.diffusivity))


def _usual_noise(keys: ReadingsKeys) -> float:
    one_ppm = conversion("ppm", keys.unit or "", keys.molar_mass, keys.gas)
    return _NOISE_IN_PPM * one_ppm if one_ppm else _NOISE


def _with_times(mission: Mission, crossing: float) -> Mission:
    """`crossing` is the time that the wind takes to cross the site."""
    kind, end = mission.release.plume, mission.readings.last
    rate = number(mission.readings.rate)
    start = 0.0
    if kind != "steady" and mission.transport.dimensions == 2:
        start = math.ceil(round(smoothing_time(mission) * rate, 6)) / rate
    mission = _fill(mission, "readings", start=min(start, end))
    duration = min(math.ceil(crossing / 3), 300) if kind == "instant" else 300
    return _fill(mission, "readings", end=number(mission.readings.start) + duration)


def _check_length(mission: Mission) -> None:
    start, end = number(mission.readings.start), mission.readings.last
    window = mission.release.window or (0, 0)
    last = max([end, mission.forecast.time or 0, *(g.during[1] for g in mission.goal if g.during)])
    steps = (last - window[0]) / number(mission.transport.step)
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
    section = getattr(mission, name)
    missing = {key: value for key, value in defaults.items() if getattr(section, key) is None}
    return replace(mission, **{name: replace(section, **missing)})


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _round_down(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is at most `value`."""
    exponent = math.floor(math.log10(value))
    return max(v for digit in (1, 2, 5) if (v := float(f"{digit}e{exponent}")) <= value * 1.001)
