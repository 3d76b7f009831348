"""The model vehicle that stands in for a drone whose link is "model:ardupilot" or "model:px4"."""

import math

from msgspec.structs import replace

from steering.files.maps.structures import NO_TOP
from steering.links.mavlink.model.model_vehicle import Airframe
from steering.mission.instrument_keys import DroneKeys
from steering.mission.keys import xy
from steering.mission.links import parse_link
from steering.mission.offline.ground import Site
from steering.site.frame import Frame

_STAGGER = 5.0  # metres between the return heights of two vehicles, and below the ceiling


def stand_in(site: Site, drone: DroneKeys, seed: int = 0) -> tuple[Frame, Airframe]:
    """Where it stands, and its design: set up for the site, as `steering check` wants it."""
    assert site.frame
    index = [other.name for other in site.mission.drone].index(drone.name)
    system = drone.system or index + 1
    heights = site.obstacles.heights
    clear = heights[heights < NO_TOP].max(initial=0) + site.mission.planner.clearance
    height = math.ceil(clear) + _STAGGER * (index + 1)
    ceiling = max(height, drone.envelope[1]) + 2 * _STAGGER
    autopilot = parse_link(drone.link or "").place
    parameters = {
        "ardupilot": {
            "RTL_ALT": 100 * height,
            "RTL_CONE_SLOPE": 0.0,
            "FENCE_ALT_MAX": ceiling,
            "SYSID_MYGCS": drone.bridge_system or system,
        },
        "px4": {
            "RTL_RETURN_ALT": height,
            "RTL_CONE_ANG": 0,
            "GF_MAX_VER_DIST": ceiling,
            "COM_OBL_RC_ACT": 3,
            "COM_RC_OVERRIDE": 3,
        },
    }[autopilot]
    xmin, ymin, xmax, ymax = site.mesh.bounds
    design = Airframe(
        autopilot=autopilot,
        system=system,
        fence=math.hypot(xmax - xmin, ymax - ymin) + 20,
        failsafes=True,
        gas=None if drone.gas_line else drone.gas,
        parameters=tuple(parameters.items()),
        seed=seed + index,
    )
    return Frame(*site.frame.to_geographic(*xy(drone.at))), design


def with_model_risks(drone: DroneKeys) -> DroneKeys:
    """Neither an obstacle without a height nor a stated wind is a reason to ground a model."""
    if not str(drone.link).startswith("model:"):
        return drone
    return replace(drone, accept=(*drone.accept, "RTL_ALT", "RTL_RETURN_ALT", "max_wind"))
