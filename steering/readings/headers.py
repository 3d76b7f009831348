"""What a column's header says: its role and its unit."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from steering.mission.units import is_concentration

_LENGTHS = dict.fromkeys(["m", "meter", "meters", "metre", "metres"], 1.0) | {
    "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048,
}  # fmt: skip
_DURATIONS = dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0) | {
    "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hr": 3600.0,
    "hours": 3600.0, "d": 86400.0, "days": 86400.0, "utc": 1.0, "epoch": 1.0, "unix": 1.0,
}  # fmt: skip
_SPEEDS = dict.fromkeys(["ms", "mps", "ms1"], 1.0) | {
    "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704, "cms": 0.01, "fts": 0.3048,
} | dict.fromkeys(["kn", "kt", "kts", "knots"], 1852 / 3600)  # fmt: skip
_ANGLES = dict.fromkeys(
    ["deg", "degree", "degrees", "degn", "dege", "degreesnorth", "degreeseast", "dd", "wgs84"], 1.0
) | {"rad": math.degrees(1)}

# For each role: its names, best first, without case or punctuation; and its units, in SI.
_ROLES: dict[str, tuple[str, dict[str, float]]] = {
    "time": (
        "time t datetime timestamp isotime timeiso utctime timeutc utc localtime timelocal "
        "timeofday clock epochtime epoch unixtime unix posixtime elapsed elapsedtime seconds "
        "gpstime zeit uhrzeit heure temps hora tiempo",
        _DURATIONS,
    ),
    "date": ("date day utcdate dateutc localdate gpsdate datum fecha", {}),
    "sensor": (
        "sensor sensorid sensorname instrument device deviceid station stationid sampler "
        "receptor drone probe name id capteur",
        {},
    ),
    "x": ("x east easting xpos posx positionx xposition xcoord xeast localx", _LENGTHS),
    "y": ("y north northing ypos posy positiony yposition ycoord ynorth localy", _LENGTHS),
    "z": (
        "z height heightagl agl altitudeagl altagl heightaboveground relativealtitude relativealt "
        "relalt zpos posz positionz localz hohe altitude alt",
        _LENGTHS,
    ),
    "lat": ("lat latitude gpslat gpslatitude gpsabslat breite breitengrad latitud", _ANGLES),
    "lon": (
        "lon longitude long lng gpslon gpslong gpslng gpslongitude gpsabslong gpsabslon "
        "langengrad longitud",
        _ANGLES,
    ),
    "wind_speed": ("windspeed wspd ws windspd windvelocity windgeschwindigkeit", _SPEEDS),
    "wind_from": (
        "windfrom windfromdirection winddirection winddir wdir wd windrichtung",
        _ANGLES,
    ),
    "wind_east": ("windu uwind eastwardwind u", _SPEEDS),
    "wind_north": ("windv vwind northwardwind v", _SPEEDS),
}
_NAMES = {
    name: (role, rank)
    for role, (names, _) in _ROLES.items()
    for rank, name in enumerate(names.split())
}
_UNITS = {unit for _, units in _ROLES.values() for unit in units}
_GAS = re.compile(
    r"(value|val|reading|measurement|concentration|conc|c|gas|signal|wert|messwert|konzentration"
    r"|valeur|valor|x?ch4|methane?|x?co2|co|so2|no2|nox|n2o|nh3|h2s|h2|o3|c2h6|ethane|c3h8|propane"
    r"|sf6|cl2|t?vocs?|benzene|ammonia|tracer|pp[mbt]v?)"
)
_ABOUT_A_GAS = {"std", "sd", "stdev", "sigma", "err", "error", "uncertainty", "flag", "qc", "unit"}
_UNIT = re.compile(r"(.+?)\s*(?:\[(.*)\]|\((.*)\)|(?:/|,|\sin\s)\s*(.+))")


@dataclass(frozen=True)
class Header:
    text: str
    name: str  # without its unit, case or punctuation
    unit: str
    role: str | None
    rank: int = 0  # among the headers with this role, lower is likelier

    def scale(self, role: str) -> float | None:
        """What turns the column into SI units or degrees. None for a unit that is unknown."""
        return _ROLES[role][1].get(squeeze(self.unit)) if squeeze(self.unit) else 1.0


def usual_units(role: str) -> str:
    units = _ROLES[role][1]
    examples = ["m", "km", "ft", "s", "min", "h", "d", "m/s", "km/h", "mph", "kn", "deg", "rad"]
    return " or ".join(
        u for u in examples if squeeze(u) in units and ("/" in u) <= (units is _SPEEDS)
    )


@lru_cache(maxsize=4096)
def squeeze(text: str) -> str:
    """Text without case, accents or punctuation."""
    return "".join(_words(text))


@lru_cache(maxsize=4096)
def parse_header(text: str) -> Header:
    """Understands `CH4 [ppm]`, `time / s`, `Wind speed (km/h)` and `x_m`."""
    splits = _splits(text[:200])
    for name, unit in splits:
        if squeeze(name) in _NAMES and not is_concentration(unit):
            return Header(text, squeeze(name), unit, *_NAMES[squeeze(name)])
    name, unit = next((split for split in splits if is_concentration(split[1])), splits[0])
    words = _words(name)
    is_gas = is_concentration(unit) or any(_GAS.fullmatch(word) for word in words[:1])
    is_gas |= any(_GAS.fullmatch(word) and len(word) > 2 for word in words[-1:])
    is_gas &= not _ABOUT_A_GAS.intersection(words) and words[:1] != ["h2o"]
    return Header(text, squeeze(name), unit, "value" if is_gas else None)


def _splits(text: str) -> list[tuple[str, str]]:
    """The ways to read a header as a name and a unit, likeliest first."""
    splits = [(text, "")]
    if squeeze(text) != "datetime" and (marked := _UNIT.fullmatch(text)):  # not Date/Time
        unit = marked[2] or marked[3] or marked[4] or ""
        splits.insert(0, (marked[1], unit.strip()))
    for gap in reversed(list(re.finditer(r"[_\s.]+", text))):
        unit = text[gap.end() :]
        if is_concentration(unit) or squeeze(unit) in _UNITS:
            splits.append((text[: gap.start()], unit))
    return splits


def _words(text: str) -> list[str]:
    if text.isascii():
        return re.findall("[a-z0-9]+", text.lower())
    plain = unicodedata.normalize("NFKD", text.casefold()).replace("μ", "u")
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))
