"""The roles that a column can have, with their usual names and their units."""

import math
import re
import unicodedata
from functools import lru_cache

from steering.files.maps.heights import FOOT
from steering.mission.units import SPEEDS

_LENGTHS = {
    unit + datum: size
    for units, size in [
        ("m meter meters metre metres", 1.0), ("ft foot feet", FOOT), ("km", 1e3), ("cm", 1e-2),
        ("mm", 1e-3),
    ]
    for unit in units.split()
    for datum in ("", "agl", "msl", "amsl", "asl")
} | dict.fromkeys(["agl", "msl", "amsl", "asl", "utm"], 1.0)  # fmt: skip
_DURATIONS = dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0) | {
    "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hr": 3600.0,
    "hours": 3600.0, "d": 86400.0, "days": 86400.0, "utc": 1.0, "epoch": 1.0, "unix": 1.0,
    "millisecond": 1e-3, "milliseconds": 1e-3,
}  # fmt: skip
_ANGLES = dict.fromkeys(
    ["deg", "degree", "degrees", "degn", "dege", "degreesnorth", "degreeseast", "dd", "wgs84"], 1.0
) | {"rad": math.degrees(1), "degt": 1.0, "t": 1.0, "true": 1.0, "o": 1.0}  # 268°T, and º for °

# For each role: its names, best first, without case or punctuation; and its units, in SI.
_ROLES: dict[str, tuple[str, dict[str, float]]] = {
    "time": (
        "time t datetime timestamp isotime timeiso utctime timeutc utc localtime timelocal "
        "timeofday clock epochtime epoch unixtime unix posixtime elapsed elapsedtime seconds "
        "gpstime systime zeit uhrzeit heure temps hora tiempo",
        _DURATIONS,
    ),
    "date": ("date day utcdate dateutc localdate gpsdate datum fecha", {}),
    "sensor": (
        "sensor sensorid sensorname instrument device deviceid station stationid sampler "
        "receptor drone probe name id capteur",
        {},
    ),
    "x": (
        "x east easting xpos posx positionx xposition xcoord xeast localx utme utmx utmeast "
        "utmeasting rechtswert",
        _LENGTHS,
    ),
    "y": (
        "y north northing ypos posy positiony yposition ycoord ynorth localy utmn utmy utmnorth "
        "utmnorthing hochwert",
        _LENGTHS,
    ),
    "z": (
        "z height heightagl agl altitudeagl altagl heightaboveground relativealtitude relativealt "
        "relalt relhomealt heightabovetakeoff zpos posz positionz localz hohe altitude alt",
        _LENGTHS,
    ),
    "elevation": (
        "elevation ele elev altitudemsl altmsl altitudeamsl altamsl altitudeabovesealevel absalt "
        "absolutealtitude gpsalt gpsaltitude",
        _LENGTHS,
    ),
    "lat": (
        "lat latitude gpslat gpslatitude gpsabslat breite breitengrad latitud",
        _ANGLES | {"n": 1.0},
    ),
    "lon": (
        "lon longitude long lng gpslon gpslong gpslng gpslongitude gpsabslong gpsabslon "
        "langengrad longitud",
        _ANGLES | {"e": 1.0},
    ),
    "wind_speed": ("windspeed wspd ws windspd windvelocity windgeschwindigkeit sknt sped", SPEEDS),
    "wind_from": (
        "windfrom windfromdirection winddirection winddir wdir wd windrichtung drct",
        _ANGLES,
    ),
    "wind_east": ("windu uwind eastwardwind u windeast winde", SPEEDS),
    "wind_north": ("windv vwind northwardwind v windnorth windn", SPEEDS),
}
NAMES = {  # each name's role, and its rank there
    name: (role, rank)
    for role, (names, _) in _ROLES.items()
    for rank, name in enumerate(names.split())
}
UNITS = {unit for _, units in _ROLES.values() for unit in units} - {"n", "e"}  # not WS_N
WIND_PARTS = ("wind_east", "wind_north")


def scale(role: str, unit: str) -> float | None:
    """What turns a role's unit into SI units or degrees. None for a unit that is unknown."""
    if letters := squeeze(unit):
        return _ROLES[role][1].get(letters)
    return None if "%" in unit else 1.0


def usual_units(role: str) -> str:
    units = _ROLES[role][1]
    examples = ["m", "km", "ft", "s", "min", "h", "d", "m/s", "km/h", "mph", "kn", "deg", "rad"]
    return " or ".join(
        u for u in examples if squeeze(u) in units and ("/" in u) <= (units is SPEEDS)
    )


@lru_cache(maxsize=4096)
def squeeze(text: str) -> str:
    """Text without case, accents or punctuation."""
    return "".join(words(text))


def words(text: str) -> list[str]:
    """The runs of letters and digits, without case or accents."""
    if text.isascii():
        return re.findall("[a-z0-9]+", text.lower())
    plain = unicodedata.normalize("NFKD", text.casefold()).replace("μ", "u")
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))
