"""The part of `assemble` that chooses instruments, wind and errors.

It stands apart so that the simulator and the lighter nodes need not load the inference.
"""

import math
from collections.abc import Iterable
from typing import Any

from steering.mission.instrument_keys import DroneKeys
from steering.mission.keys import number, stated, xy
from steering.mission.offline.ground import Site
from steering.mission.offline.twin import Twin
from steering.sensors.error_models import AsStated, ErrorModel, InGusts
from steering.sensors.health.monitor import Health, Roster
from steering.sensors.instruments import Beam, Instrument, Instruments, PointSensor
from steering.sensors.intake import Domain, Intake
from steering.sensors.winds import Anemometry, MeasuredWind, StatedWind

# These are judgements. Each table is by the number of dimensions.
_GUSTS = {2: 0.4, 3: 0.8}  # the std of a reading's logarithm. The plane's are often long means.
_WEIGHT_IN_A_CALM = {2: 0.01, 3: 0.3}
_LOWEST = {2: -math.inf, 3: -3.0}  # m above the ground, which a poor fix of height may give


def assemble_instruments(site: Site, others: Iterable[Instrument] = ()) -> Instruments:
    """Return the mission's sensors and drones. `others` replace or add to them."""
    listed: list[Instrument] = []
    for keys in site.mission.instruments:
        common: dict[str, Any] = {
            "name": keys.name,
            "response_time": keys.response_time,
            "floor": keys.floor,
            "saturation": keys.saturation,
        }
        if isinstance(keys, DroneKeys):
            listed.append(PointSensor(height=keys.envelope[0], **common))
        elif keys.to:
            listed.append(Beam(start=xy(keys.at), end=xy(keys.to), height=keys.height, **common))
        else:
            listed.append(PointSensor(height=keys.height, **common))
    return Instruments([*listed, *others], site.sampling_heights)


def assemble_errors(twin: Twin) -> ErrorModel:
    mission, keys = twin.mission, twin.mission.readings
    if not mission.real_air:
        return AsStated(twin.noise, number(keys.background))
    log_std = _GUSTS[mission.transport.dimensions]
    return InGusts(twin.noise, stated(keys.background), keys.noise == "fit", log_std)


def assemble_intake(twin: Twin, instruments: Instruments | None = None) -> Intake:
    mission, site = twin.mission, twin.ground
    domain = Domain(
        start=number(mission.readings.start),
        end=mission.readings.last,
        box=twin.mesh.bounds,
        lowest=_LOWEST[mission.transport.dimensions],
        highest=site.ceiling,
        in_air=site.in_air,
    )
    return Intake(domain, instruments or assemble_instruments(site), assemble_errors(twin))


def assemble_health(twin: Twin, instruments: Instruments | None = None) -> Health:
    mission = twin.mission
    masts = mission.anemometer if mission.wind.model == "readings" else ()
    roster = Roster(
        start=number(mission.readings.start),
        sensors=tuple(sensor.name for sensor in mission.sensor),
        anemometers=tuple(mast.name for mast in masts),
        off_duty=tuple(drone.name for drone in mission.drone if mission.stands_watch),
        clean_air_is_zero=mission.readings.background == 0,
    )
    return Health(instruments or assemble_instruments(twin.ground), roster)


def assemble_wind(twin: Twin, kept: int | None = None, health: Health | None = None) -> StatedWind:
    """A measured wind remembers about `kept` samples, or all."""
    mission, history = twin.mission, twin.new_history(kept)
    if mission.wind.model != "readings":
        return StatedWind(twin.flows, history, solved_beforehand=not mission.real_air)
    anemometry = Anemometry(
        masts={mast.name: (*xy(mast.at), mast.height) for mast in mission.anemometer},
        height=mission.wind.height,
        site=twin.mesh.bounds,
        weight_in_a_calm=_WEIGHT_IN_A_CALM[mission.transport.dimensions],
    )
    return MeasuredWind(twin.flows, history, anemometry, health or assemble_health(twin), kept)
