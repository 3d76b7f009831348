"""Chooses the parts of the inference from the mission. Nothing else makes such a choice.

Four things decide: whether the site has heights, whether the wind is measured, whether the air is
real (`Mission.real_air`), and whether the mission stands watch. `assemble_planner.py` does the
same for the planner. tests/mission/test_assemble.py checks that no other code reads those four.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np

from steering._types import Array
from steering.dispersion.plumes import Plumes
from steering.inference.events.surroundings import Surroundings
from steering.inference.events.watch import Watch
from steering.inference.release_maps import FieldMap, Goal, ReleaseMap, SourceMap
from steering.inference.search import Pace, Search
from steering.inference.sources.assumptions import Assumptions
from steering.inference.sources.fit import Locator
from steering.inference.sources.laplace.locator import LaplaceLocator
from steering.inference.tracker import Tracker, TrackerParts
from steering.inference.unseen import WINDOW, Coverage
from steering.inference.verdict import Standard
from steering.mission.assemble_field import stated_field
from steering.mission.assemble_sensors import (
    assemble_errors,
    assemble_health,
    assemble_instruments,
    assemble_intake,
    assemble_wind,
)
from steering.mission.keys import number
from steering.mission.offline import plumes as models
from steering.mission.offline.twin import Twin
from steering.mission.schema import Mission
from steering.mission.units import grams_per_cubic_metre
from steering.physics.open_plume import CALM
from steering.physics.wind_history import WindHistory
from steering.sensors.health.monitor import Health
from steering.sensors.instruments import Instrument
from steering.sensors.intake import Intake
from steering.sensors.observer import Observer
from steering.sensors.winds import StatedWind

# The numbers in this file are judgements.
_KEPT_WINDS = 2000  # samples: half an hour at one a second
_WORTH_A_FIT, _TICKS_A_FIT = 20, 10  # new readings, and ticks of them, once they are many
_CLEARED = 6.0  # crossings of the site, after which a puff is gone
# No fit may outlast a tick. From so many readings of drones a second, one takes so many rows, and
# is made after so many ticks.
_FLEET, _FLEET_ROWS, _FLEET_TICKS = 60, 300, 1.5
# A fence never sees the ground downwind of it, while a search can go and look.
_OF_A_WATCH = Standard(most_unseen=0.5, is_continuous=True)
_OF_A_SEARCH = Standard(most_unseen=0.25, is_continuous=False)


@dataclass(frozen=True)
class Parts:
    """What an `Estimator` is made of, in the order that a reading meets them."""

    intake: Intake
    health: Health
    wind: StatedWind
    tracker: Tracker
    source_map: SourceMap  # the release as the tracker's sources have it
    release_map: ReleaseMap  # the one that is reported: a Gaussian field, or else `source_map`
    coverage: Coverage
    standard: Standard  # of an all-clear


def assemble(
    twin: Twin,
    *,
    bounded: bool = True,
    gives_particles: bool = False,
    instruments: Iterable[Instrument] = (),
) -> Parts:
    """Return the parts for a twin's mission.

    If `bounded`, their time and memory stop growing. With `gives_particles`, the tracker keeps a
    sample of sources for a planner. `instruments` replace or add to those that the mission lists.
    """
    mission = twin.mission
    listed = assemble_instruments(twin.ground, instruments)
    health = assemble_health(twin, listed)
    wind = assemble_wind(twin, _KEPT_WINDS if bounded else None, health)
    plumes = assemble_plumes(twin, wind.history)
    given = TrackerParts(
        observer=Observer(listed, wind, partial(_model_variance, twin)),
        plumes=plumes,
        locator=assemble_locator(plumes),
        assumed=assemble_assumptions(twin),
        frame=twin.frame,
        grams_a_second=grams_a_second(mission),
        stop_radius=mission.planner.stop_radius,
        stop_unseen=None if mission.stands_watch else mission.planner.stop_unseen,
        gives_particles=gives_particles,
    )
    tracker: Tracker
    if mission.stands_watch:
        surroundings = Surroundings(twin.mesh.bounds, partial(_locator_around, twin, wind.history))
        tracker = Watch(given, health, surroundings, has_drones=bool(mission.drone))
        goals = []  # Only open events are fitted, so a past release would count as 0.
    else:
        tracker = _search(twin, given, bounded)
        goals = [Goal(goal.name, goal.box, goal.during) for goal in mission.goal]
    release_map: ReleaseMap
    if mission.real_air:
        release_map = source_map = SourceMap(plumes, wind, goals)
    else:
        source_map = SourceMap(plumes, wind, goals=[])
        release_map = FieldMap(stated_field(twin, bounded, listed))
    memory = WINDOW if mission.stands_watch else np.inf
    coverage = Coverage(tracker, mission.release.smallest_g_s, memory)
    standard = _OF_A_WATCH if mission.stands_watch else _OF_A_SEARCH
    intake = assemble_intake(twin, listed)
    return Parts(intake, health, wind, tracker, source_map, release_map, coverage, standard)


def assemble_plumes(twin: Twin, history: WindHistory) -> Plumes:
    """Return the dispersion model: what a compact source causes at each reading."""
    mission = twin.mission
    if mission.transport.dimensions == 3:
        return models.surface_plumes(twin, history)
    if not mission.real_air:
        return models.ensemble_plumes(twin)
    measured = mission.wind.model == "readings"
    if not measured and mission.release.plume == "steady" and not twin.flows.expected:
        raise mission.error("a steady release cannot be fitted in still air: give wind.speed")
    size = models.LEAK if mission.stands_watch else models.ANY_SOURCE
    if twin.flows.turns and twin.mesh.is_open.all():
        return models.open_plumes(twin, size)
    if mission.release.window:
        raise mission.error('among buildings, "fit" needs a known time: remove release.window')
    return models.mesh_plumes(twin, size, measured)


def assemble_locator(plumes: Plumes) -> Locator:
    """Return what fits sources with this dispersion model."""
    if plumes.air_prior.layer is None:
        return LaplaceLocator(plumes)
    from steering.dispersion.particles.surface_plumes import SurfacePlumes
    from steering.inference.sources.sampling.locator import SamplingLocator

    assert isinstance(plumes, SurfacePlumes)
    return SamplingLocator(plumes)


def assemble_assumptions(twin: Twin) -> Assumptions:
    """Return what the locator is told of the errors, and of a source's amount."""
    if twin.mission.real_air:
        return Assumptions(assemble_errors(twin))
    return Assumptions(assemble_errors(twin), amount=1.2 * twin.prior.std * twin.prior.length**2)


def grams_a_second(mission: Mission) -> float | None:
    """Return what an amount of 1 stands for, or None if the mission does not say enough."""
    keys = mission.readings
    grams = grams_per_cubic_metre(keys.unit or "", keys.molar_mass, keys.gas)
    depth = 1.0 if mission.transport.dimensions == 3 else mission.transport.mixing_height
    return grams * depth if grams and depth and mission.release.kind != "instant" else None


def ignored_keys(mission: Mission) -> list[str]:
    """Return a warning for each key that the mission sets, and that its parts do not use."""
    reasons: dict[str, str] = {}
    if mission.real_air:
        reason = "only the Gaussian field uses it, and real air has none"
        reasons |= dict.fromkeys(["wind.members", "model.tolerance"], reason)
    if mission.transport.dimensions == 3:
        keys = ["transport.diffusivity", "transport.stabilization", "transport.mixing_height"]
        reasons |= dict.fromkeys(keys, "it is for transport.dimensions = 2")
    else:
        keys = ["wind.stability", "wind.sigma_theta"]
        reasons |= dict.fromkeys(keys, "it is for transport.dimensions = 3")
    if mission.wind.model != "readings":
        reasons |= dict.fromkeys(
            ["anemometer", "wind.fallback"], 'it needs wind.model = "readings"'
        )
    if mission.wind.model not in ("navier-stokes", "readings"):
        reasons["wind.viscosity"] = f'wind.model = "{mission.wind.model}" has no viscosity'
    if mission.stands_watch:
        reasons["readings.correlation"] = "a watch measures each sensor's errors itself"
        reasons["planner.stop_unseen"] = "a watch does not end by itself"
        reasons["goal"] = "a watch estimates no [[goal]]: see the events' masses instead"
    defaults = Mission(site=mission.site)
    return [
        f"{key} is ignored: {reason}"
        for key, reason in reasons.items()
        if attrgetter(key)(mission) != attrgetter(key)(defaults)
    ]


def _locator_around(twin: Twin, history: WindHistory) -> Locator:
    """Return the locator of a source that may lie far beyond the site."""
    if twin.mission.transport.dimensions == 3:
        return assemble_locator(models.surface_plumes(twin, history, around=True))
    return assemble_locator(models.plumes_around(twin))


def _search(twin: Twin, given: TrackerParts, bounded: bool) -> Search:
    mission = twin.mission
    a_tick = len(mission.instruments)
    pace = Pace(bounded, worth_a_fit=max(_WORTH_A_FIT, _TICKS_A_FIT * a_tick))
    if mission.release.plume == "instant":
        extent = np.ptp(np.reshape(twin.mesh.bounds, (2, 2)), axis=0).max()
        crossing = extent / max(abs(twin.flows.expected), CALM)
        latest_release = (mission.release.window or (0, 0))[1]
        pace = replace(pace, dull_after=latest_release + _CLEARED * crossing)
    is_fleet = len(mission.drone) * number(mission.readings.rate) >= _FLEET
    if bounded and is_fleet and not mission.real_air:
        given = replace(given, assumed=replace(given.assumed, rows=_FLEET_ROWS))
        if given.gives_particles:  # Those follow the readings between two fits.
            pace = replace(pace, few=_FLEET_ROWS, worth_a_fit=_FLEET_TICKS * a_tick)
    return Search(given, pace)


def _model_variance(twin: Twin, times: Array) -> Array:
    """Return the variance of the part of a reading that a reduced model drops."""
    if twin.mission.real_air:
        return np.zeros(len(times))
    member = twin.plane.members[0]
    return member.model.dropped_variance(times - member.delay)
