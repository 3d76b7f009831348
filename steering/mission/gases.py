"""The gases that `readings.gas` knows. docs/readings.md cites the source of each figure."""

import unicodedata
from typing import NamedTuple


class Gas(NamedTuple):
    molar_mass: float  # g/mol
    background: float  # ppm in clean outdoor air, or 0 for a trace
    explosive_limit: float | None  # the lower one, in ppm
    exposure_limit: float  # ppm; a tenth of the explosive limit for a gas that only smothers


GASES = {
    "methane": Gas(16.04, 2.0, 50_000, 5_000),
    "ethylene": Gas(28.05, 0.0, 27_000, 2_700),
    "propane": Gas(44.10, 0.0, 21_000, 1_000),
    "hydrogen": Gas(2.016, 0.5, 40_000, 4_000),
    "co": Gas(28.01, 0.1, 125_000, 50),
    "co2": Gas(44.01, 425.0, None, 5_000),
    "h2s": Gas(34.08, 0.0, 40_000, 10),
    "nh3": Gas(17.03, 0.0, 150_000, 50),
    "so2": Gas(64.07, 0.0, None, 5),
    "chlorine": Gas(70.90, 0.0, None, 1),
}
_NAMES = {
    "ch4": "methane", "c2h4": "ethylene", "ethene": "ethylene", "c3h8": "propane", "h2": "hydrogen",
    "carbon monoxide": "co", "carbon dioxide": "co2", "hydrogen sulfide": "h2s", "ammonia": "nh3",
    "sulfur dioxide": "so2", "cl2": "chlorine", "methan": "methane",
}  # fmt: skip
_AIR = 28.96  # g/mol
# Judgements: the share of air's density by which a gas must differ to get a warning, in any plume
# and in a strong one. A plume that reads _STRONG_PPM was nearly pure gas not far upwind.
_BUOYANT, _BUOYANT_IF_STRONG, _STRONG_PPM = 0.5, 0.25, 1000.0


def standard_gas(text: str) -> str:
    """`CH₄` is `methane`. A name that is not known comes back in lower case."""
    plain = unicodedata.normalize("NFKC", text).lower().strip().replace("sulph", "sulf")
    return _NAMES.get(plain, plain)


def buoyancy_warning(gas: str | None, molar_mass: float | None, peak_ppm: float) -> str | None:
    """Methane and ammonia, which are only somewhat lighter than air, get one in a strong plume."""
    density = (molar_mass or _AIR) / _AIR
    if abs(density - 1) < (_BUOYANT_IF_STRONG if peak_ppm >= _STRONG_PPM else _BUOYANT):
        return None
    weight, motion = ("heavier", "sinks and spreads") if density > 1 else ("lighter", "rises")
    return (
        f"{gas or 'the gas'} is much {weight} than air ({density:.2g} times as dense), and the "
        f"model has no buoyancy: a strong release {motion}, so its place, its rate and the "
        "forecast may be wrong"
    )
