"""Units of concentration, and winds as people write them."""

import math
import re
import unicodedata

from steering.files.maps.heights import FOOT
from steering.mission.gases import GASES

_MOLES_OF_AIR = 101_325 / (8.314462 * 293.15)  # in a cubic metre at 20 °C and sea level
_FRACTIONS = {
    "ppm": 1e-6, "ppb": 1e-9, "ppt": 1e-12, "vol%": 1e-2, "mmol/mol": 1e-3, "mol/mol": 1.0,
    "mmol/m3": 1e-3 / _MOLES_OF_AIR,
}  # fmt: skip
_MASSES = {"kg/m3": 1e3, "g/m3": 1.0, "mg/m3": 1e-3, "ug/m3": 1e-6, "ng/m3": 1e-9}
LEL = "%LEL"
ALONG_A_PATH = {"ppm·m": "ppm", "ppb·m": "ppb", "%LEL·m": LEL}  # and the unit of the path's mean
_UNITS = [*_FRACTIONS, *_MASSES, LEL, *ALONG_A_PATH]
_SPELLINGS = {
    re.sub(r"[^\w%]", "", unit.lower()): unit for unit in _UNITS
} | {
    "ppmv": "ppm", "umolmol": "ppm", "umolmol1": "ppm", "ppbv": "ppb", "nmolmol": "ppb",
    "nmolmol1": "ppb", "pptv": "ppt", "%vol": "vol%", "%vv": "vol%", "%v": "vol%",
    "lel": LEL, "lel%": LEL, "%lfl": LEL, "%ueg": LEL, "%lie": LEL,
    "ppmxm": "ppm·m", "ppmvm": "ppm·m", "ppmmeter": "ppm·m", "ppmmetre": "ppm·m",
}  # fmt: skip

MAX_WIND_SPEED = 100.0  # m/s: more than the strongest storms sustain
SPEEDS = (  # in m/s, by the unit's letters and digits
    dict.fromkeys(["ms", "mps", "ms1", "msec", "meterssecond", "metressecond"], 1.0)
    | dict.fromkeys(["kmh", "kph", "kmh1", "kmhr", "kmph"], 1 / 3.6)
    | dict.fromkeys(["mph", "mih", "mileshour"], 0.44704)
    | dict.fromkeys(["kn", "kt", "kts", "knot", "knots"], 1852 / 3600)
    | {"cms": 0.01, "fts": FOOT}
)
_COMPASS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
_BEARINGS = {point: 22.5 * number for number, point in enumerate(_COMPASS.split())}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+(?:[.,]\d*)?|\.\d+))\s*([^\d.,\s-].*)?")


def standard_unit(text: str) -> str | None:
    """The one spelling of a unit of concentration: `µg/m³` and `ug m-3` are both `ug/m3`."""
    return _SPELLINGS.get(_letters(text).replace("percent", "%").replace("pct", "%"))


def conversion(unit: str, to: str, molar_mass: float | None, gas: str | None) -> float | None:
    """What 1 `unit` is in another. None if one is unknown, or if it takes more about the gas."""
    pair = [standard_unit(text) or "" for text in (unit, to)]
    if pair[0] and pair[0] == pair[1]:
        return 1.0
    if all(name in _MASSES for name in pair):
        return _MASSES[pair[0]] / _MASSES[pair[1]]
    one, other = (_share_of_air(name, molar_mass, gas) for name in pair)
    # Rounded, so that 1 ppm is exactly 1000 ppb.
    return float(f"{one / other:.14g}") if one and other else None


def grams_per_cubic_metre(
    unit: str, molar_mass: float | None, gas: str | None = None
) -> float | None:
    """What a reading of 1 stands for. None if the unit is unknown, or needs more about the gas."""
    return conversion(unit, "g/m3", molar_mass, gas)


def wind_speed(text: str) -> float:
    """In m/s, from `4`, `15 km/h`, `8 kn` or `calm`."""
    size, unit = (0.0, "") if _letters(text) == "calm" else _quantity(text)
    if not size >= 0 or (unit and unit not in SPEEDS):
        raise ValueError(
            f'{text[:40]!r} is not a wind speed such as "15 km/h": use m/s, km/h, mph or kn'
        )
    return size * SPEEDS.get(unit, 1.0)


def wind_direction(text: str) -> float:
    """Where the wind comes from, in degrees, from `225`, `225°`, `SW` or `south-west`."""
    point = re.sub(r"^from(the)?|orth|outh|(?<=e)ast|(?<=w)est|erly$", "", _letters(text))
    if point in _BEARINGS:
        return _BEARINGS[point]
    size, unit = _quantity(text)
    if math.isnan(size) or unit not in ("", "o", "deg", "degree", "degrees"):  # º decomposes to o
        raise ValueError(f'{text[:40]!r} is not a wind direction such as "SW" or 225')
    return size


def _share_of_air(unit: str, molar_mass: float | None, gas: str | None) -> float | None:
    if unit in _MASSES:
        return _MASSES[unit] / (molar_mass * _MOLES_OF_AIR) if molar_mass else None
    if unit == LEL and gas in GASES and (limit := GASES[gas].explosive_limit):
        return limit * 1e-8  # a hundredth of the limit, which is in ppm
    return _FRACTIONS.get(unit)


def _quantity(text: str) -> tuple[float, str]:
    """A number and its unit. Letters of any script stay, so that км/ч is not taken for no unit."""
    if not (found := _QUANTITY.fullmatch(text[:100])):
        return math.nan, ""
    unit = found[2] or ""
    return float(found[1].replace(",", ".")), _letters(unit) or "".join(filter(str.isalpha, unit))


def _letters(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).lower().replace("μ", "u")
    return re.sub(r"[^a-z0-9%]", "", plain)
