"""What a column's header says: its role and its unit."""

import math
import re
import unicodedata
from functools import lru_cache
from itertools import filterfalse, pairwise
from typing import NamedTuple

from steering.files.maps.heights import FOOT
from steering.mission.gases import GASES, standard_gas
from steering.mission.units import SPEEDS, standard_unit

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
) | {"rad": math.degrees(1), "t": 1.0, "true": 1.0, "o": 1.0}  # 268°T, and º for °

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
    "wind_speed": ("windspeed wspd ws windspd windvelocity windgeschwindigkeit", SPEEDS),
    "wind_from": (
        "windfrom windfromdirection winddirection winddir wdir wd windrichtung",
        _ANGLES,
    ),
    "wind_east": ("windu uwind eastwardwind u", SPEEDS),
    "wind_north": ("windv vwind northwardwind v", SPEEDS),
}
_NAMES = {
    name: (role, rank)
    for role, (names, _) in _ROLES.items()
    for rank, name in enumerate(names.split())
}
_UNITS = {unit for _, units in _ROLES.values() for unit in units} - {"n", "e"}  # not WS_N
# Gases that a column of readings may hold, though `readings.gas` does not know them.
_OTHER_GAS = re.compile(r"no2|nox|n2o|o3|c2h6|ethane|sf6|t?vocs?|benzene")
# These tell what a column with a unit of concentration holds, but do not make one the readings.
_ALSO_LOGGED = re.compile(r"o2|oxy(gen)?|h2o|c2h2|c4h10|butane|hcn|hcl|ph3|hcho|pm\d+")
_VALUE = re.compile(
    r"value|val|reading|measurement|concentration|conc|c|gas|signal|wert|messwert|konzentration"
    r"|valeur|valor|tracer|pp[mbt]v?|lel"
)
# Words that make a column something other than its gas's concentration.
_ABOUT_A_GAS = {
    "std", "sd", "se", "stdev", "sigma", "err", "error", "uncertainty", "flag", "qc", "unit",
    "units", "temp", "temperature", "pressure", "flow", "status", "alarm", "strength", "delta",
}  # fmt: skip
# Words that tell apart the columns of one instrument's gas. Lower is better.
_VARIANTS = {"dry": 0, "d": 0, "corrected": 0, "cal": 0, "real": 1, "avg": 2, "mean": 2}
_VARIANTS |= dict.fromkeys(["wet", "raw", "min", "max", "peak", "twa", "stel"], 4)
_PLAIN = 3  # the rank of a header with none of those words
# Units of a raw signal, which must not be mistaken for part of a name.
_NO_CONCENTRATION = re.compile(r"%|m?v|ma|k?ohms?|counts?|adc|percent|pct|au", re.IGNORECASE)
_STATISTIC = re.compile(r"_(Avg|Smp|(S|U|D1|DU)_WVT)(?=$| \[)")  # as Campbell's loggers add them
_GLUED = re.compile(r"(?<=\d)(?=pp[mbt]|%)|(?<=[a-z]{4})(?=%)", re.IGNORECASE)  # CH4ppm
_UNIT = re.compile(r"(.+?)\s*(?:\[(.*)\]|\((.*)\)|(?:/|,|\sin\s)\s*(.+))")


class Header(NamedTuple):
    text: str
    name: str  # without its unit, case or punctuation
    unit: str
    role: str | None
    rank: int = 0  # among the headers with this role, lower is likelier

    @property
    def gas(self) -> str | None:
        return gas_named(self.text)


def scale(role: str, unit: str) -> float | None:
    """What turns a role's unit into SI units or degrees. None for a unit that is unknown."""
    if letters := squeeze(unit):
        return _ROLES[role][1].get(letters)
    return None if "%" in unit else 1.0


def gas_named(text: str) -> str | None:
    """The gas in `[CH4]d_ppm` or `Carbon monoxide`, by its standard name if it has one."""
    words = _words(_GLUED.sub(" ", text[:200]))
    pairs = map(" ".join, pairwise(words))
    for name in (standard_gas(re.sub("^x(?=c)|(?<=\\d)d(ry)?$", "", w)) for w in (*pairs, *words)):
        if name in GASES or _OTHER_GAS.fullmatch(name) or _ALSO_LOGGED.fullmatch(name):
            return name
    return None


def variant(header: Header) -> tuple[tuple[str, ...], int]:
    """What a header says besides its gas, unit and variant; and the rank of that variant."""
    words = _words(header.text.replace(header.unit, " ", 1) if header.unit else header.text)
    words = [part for word in words for part in re.split(r"(?<=\d)(?=d(?:ry)?$)", word)]
    rest = tuple(gas_named(word) or word for word in words if word not in _VARIANTS)
    return rest, min((_VARIANTS[word] for word in words if word in _VARIANTS), default=_PLAIN)


def usual_units(role: str) -> str:
    units = _ROLES[role][1]
    examples = ["m", "km", "ft", "s", "min", "h", "d", "m/s", "km/h", "mph", "kn", "deg", "rad"]
    return " or ".join(
        u for u in examples if squeeze(u) in units and ("/" in u) <= (units is SPEEDS)
    )


@lru_cache(maxsize=4096)
def squeeze(text: str) -> str:
    """Text without case, accents or punctuation."""
    return "".join(_words(text))


@lru_cache(maxsize=4096)
def parse_header(text: str) -> Header:
    """Understands `CH4 [ppm]`, `time / s`, `Wind speed (km/h)` and `x_m`."""
    plain = _STATISTIC.sub("", _GLUED.sub(" ", text[:200].strip('"')))
    splits = _splits(plain)
    for name, unit in splits:
        if squeeze(name) in _NAMES and not standard_unit(unit):
            role, rank = _NAMES[squeeze(name)]
            if squeeze(name) == "t" and (name == "T" or scale(role, unit) is None):
                rank = len(_NAMES)  # beside any other time, it is a temperature
            role = "elevation" if role == "z" and squeeze(unit).endswith("sl") else role
            return Header(text, squeeze(name), unit, role, rank)
    name, unit = _name_and_unit(plain, splits)
    return Header(text, squeeze(name), unit, "value" if _holds_gas(plain, name, unit) else None)


def _holds_gas(text: str, name: str, unit: str) -> bool:
    words, gas = _words(name), gas_named(name)
    is_ratio = len(set(map(gas_named, text.split("/"))) - {None}) > 1  # C2H6/CH4
    if is_ratio or gas == "h2o" or _ABOUT_A_GAS.intersection(words):
        return False
    if standard_unit(unit):
        return True
    if _ALSO_LOGGED.fullmatch(gas or ""):
        return False
    ends = words[:1] + [word for word in words[-1:] if len(word) > 2]  # not the C of `Temp_C`
    is_oxide = bool(gas) and len(words) == 2 and words[0] == "carbon"
    return is_oxide or any(_VALUE.fullmatch(word) or gas_named(word) for word in ends)


def _name_and_unit(text: str, splits: list[tuple[str, str]]) -> tuple[str, str]:
    """Of a gas's header. In `CH4 (dry)` and `Methane (CH4)`, what is in brackets is no unit."""
    bare = " ".join(filterfalse(_is_gas_or_variant, re.split(r"[\s_,()\[\]]+", text))).strip()
    for name, unit in splits:
        unit = " ".join(filterfalse(_is_gas_or_variant, re.split(r"[\s,]+", unit)))
        if standard_unit(unit):
            return name, unit
    for start in (0, *(gap.end() for gap in re.finditer(" ", bare))):  # `ppb CH4`, `CH4_ppb_dry`
        if standard_unit(bare[start:]):
            return text, bare[start:]
    for part in bare.split():  # `CH4_ppb_north`
        if standard_unit(part):
            return text, part
    name, unit = splits[0]
    if unit and not all(map(_is_gas_or_variant, unit.split())) and unit != "-":
        return name, unit
    last = bare.rpartition(" ")[2]
    return text, last if _NO_CONCENTRATION.fullmatch(last) else ""


def _is_gas_or_variant(word: str) -> bool:
    return word.lower() in _VARIANTS or bool(word.isalnum() and gas_named(word))


def _splits(text: str) -> list[tuple[str, str]]:
    """The ways to read a header as a name and a unit, likeliest first."""
    splits = [(text, "")]
    if squeeze(text) != "datetime" and (marked := _UNIT.fullmatch(text)):  # not Date/Time
        unit = marked[2] or marked[3] or marked[4] or ""
        splits.insert(0, (marked[1], unit.strip()))
    for gap in reversed(list(re.finditer(r"[_\s.]+", text))):
        unit = text[gap.end() :]
        if standard_unit(unit) or squeeze(unit) in _UNITS:
            splits.append((text[: gap.start()], unit))
    return splits


def _words(text: str) -> list[str]:
    if text.isascii():
        return re.findall("[a-z0-9]+", text.lower())
    plain = unicodedata.normalize("NFKD", text.casefold()).replace("μ", "u")
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))
