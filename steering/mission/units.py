"""Units of concentration."""

import re
import unicodedata

_MOLES_OF_AIR = 101_325 / (8.314462 * 293.15)  # in a cubic metre at 20 °C and sea level
_FRACTIONS = {"ppm": 1e-6, "ppb": 1e-9, "ppt": 1e-12, "vol%": 1e-2}
_MASSES = {"kg/m3": 1e3, "g/m3": 1.0, "mg/m3": 1e-3, "ug/m3": 1e-6, "ng/m3": 1e-9}
MOLAR_MASSES = {  # g/mol
    "methane": 16.04, "ethylene": 28.05, "propane": 44.10, "hydrogen": 2.016, "co": 28.01,
    "co2": 44.01, "h2s": 34.08, "nh3": 17.03, "so2": 64.07, "chlorine": 70.90,
}  # fmt: skip
_GAS_NAMES = {
    "ch4": "methane", "c2h4": "ethylene", "ethene": "ethylene", "c3h8": "propane", "h2": "hydrogen",
    "carbon monoxide": "co", "carbon dioxide": "co2", "hydrogen sulfide": "h2s", "ammonia": "nh3",
    "sulfur dioxide": "so2", "cl2": "chlorine",
}  # fmt: skip
_SPELLINGS = {re.sub(r"[^\w%]", "", unit): unit for unit in _FRACTIONS | _MASSES} | {
    "ppmv": "ppm", "umolmol": "ppm", "ppbv": "ppb", "nmolmol": "ppb", "pptv": "ppt", "%vol": "vol%",
}  # fmt: skip


def standard_unit(text: str) -> str | None:
    """The one spelling of a unit of concentration: `µg/m³` and `ug m-3` are both `ug/m3`."""
    plain = unicodedata.normalize("NFKC", text).lower().replace("μ", "u")
    return _SPELLINGS.get(re.sub(r"[^a-z0-9%]", "", plain))


def standard_gas(text: str) -> str:
    """`CH₄` is `methane`. A name that is not known comes back in lower case."""
    plain = unicodedata.normalize("NFKC", text).lower().strip().replace("sulph", "sulf")
    return _GAS_NAMES.get(plain, plain)


def is_concentration(text: str) -> bool:
    return standard_unit(text) is not None


def grams_per_cubic_metre(unit: str, molar_mass: float | None) -> float | None:
    """What a reading of 1 stands for. None if the unit is unknown, or needs the molar mass."""
    standard = standard_unit(unit) or ""
    if standard in _FRACTIONS and molar_mass:
        return _FRACTIONS[standard] * _MOLES_OF_AIR * molar_mass
    return _MASSES.get(standard)
