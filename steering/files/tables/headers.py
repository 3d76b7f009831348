"""What a column's header says: its role and its unit."""

import re
from functools import lru_cache
from itertools import filterfalse, pairwise
from typing import NamedTuple

from steering.files.tables.roles import NAMES, UNITS, WIND_PARTS, scale, squeeze, words
from steering.mission.gases import GASES, standard_gas
from steering.mission.units import standard_unit

_LOOSE = 2 * len(NAMES)  # a rank after all exact names, for a role that a part of a header tells
# In OSD.latitude, the group says whose value it is. These groups are not the aircraft's own.
_OTHER_GROUP = re.compile(r"home|rc|app|gimbal|camera|details|target|setpoint|base", re.IGNORECASE)
_WIND_PHRASES = {
    "wind_speed": re.compile(r"\b(wi?nd ?(speed|spe?d|vel\w*)|ws|wspd|wspeed)\b"),
    "wind_from": re.compile(r"\b(wi?nd ?(dir|direction|from)|wd|wdir)\b"),
}
# With these words, a header holds something other than the mean, true wind.
_NOT_THE_WIND = re.compile(
    r"\b(gust\w*|max\w*|(?<!\d )min(imum)?|peak|hi|high|tmx|std\w*|sd\w*|sigma\w*|var\w*|"
    r"err\w*|flag|qc|quality|status|rel\w*|apparent|to|towards?|vertical|rotation|lat|lon|cos|sin|"
    r"x|y|z|u|v|w|temp\w*|pressure|rh|count|time)\b"
)
_LEVEL = re.compile(r"\b(\d{1,3}) ?m\b(?! s\b)")  # as in wind_speed_10m
_USUAL_LEVEL = 10  # m: that of the weather services
# Airports' reports, as the Iowa Environmental Mesonet serves them, have the unit in the name.
_IMPLIED_UNITS = {"sknt": "kn", "sped": "mph"}
_SPEED_UNIT = re.compile(r"(?:(?<![a-z])(?:kn|kt)|kts|knots?|knt|mph|km ?h|kph|kmph|ft s)(?![a-z])")
_SPEED_SPELLINGS = {"knt": "kn"}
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
    "residual", "spline", "splinemax", "shift", "baseline", "flux",
}  # fmt: skip
# Words that tell apart the columns of one instrument's gas. Lower is better.
DRY = 0
_VARIANTS = {"dry": DRY, "d": DRY, "corrected": DRY, "cal": DRY, "real": 1, "avg": 2, "mean": 2}
_VARIANTS |= dict.fromkeys(["wet", "raw", "min", "max", "peak", "twa", "stel"], 4)
_PLAIN = 3  # the rank of a header with none of those words
# Units of a raw signal, which must not be mistaken for part of a name.
_NO_CONCENTRATION = re.compile(r"%|m?v|ma|k?ohms?|counts?|adc|percent|pct|au", re.IGNORECASE)
_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")  # the wide ones of East Asia
_STATISTIC = re.compile(r"_(Avg|Smp|(S|U|D1|DU)_WVT)(?=$| \[)")  # as Campbell's loggers add them
_GLUED = re.compile(r"(?<=\d)(?=pp[mbt]|%)|(?<=[a-z]{4})(?=%)", re.IGNORECASE)  # CH4ppm
# What is glued to a gas's name: xCH4, 12CH4, CH4dry, CH4concentration.
_AFFIXES = re.compile(r"^(x|12)(?=c)|(?<=\d)d$|(?<=..)(dry|wet|conc|concentration|level|reading)$")
_UNIT = re.compile(r"(.+?)\s*(?:\[(.*)\]|\((.*)\)|(?:/|,|\sin\s)\s*(.+))")


class Header(NamedTuple):
    text: str
    name: str  # without its unit, case or punctuation
    unit: str
    role: str | None
    rank: int = 0  # among the headers with this role, lower is likelier
    level: float | None = None  # m above the ground, of a wind whose header gives that
    sign: int = 1  # -1 if the mission's key negates the column

    @property
    def gas(self) -> str | None:
        return gas_named(self.text)


def gas_named(text: str) -> str | None:
    """The gas in `[CH4]d_ppm` or `Carbon monoxide`, by its standard name if it has one."""
    parts = words(_GLUED.sub(" ", text[:200]))
    pairs = map(" ".join, pairwise(parts))
    for name in (standard_gas(_AFFIXES.sub("", word)) for word in (*pairs, *parts)):
        if name in GASES or _OTHER_GAS.fullmatch(name) or _ALSO_LOGGED.fullmatch(name):
            return name
    return "h2o" if "water" in parts else None


def variant(header: Header) -> tuple[tuple[str, ...], int]:
    """What a header says besides its gas, unit and variant; and the rank of that variant."""
    parts = words(header.text.replace(header.unit, " ", 1) if header.unit else header.text)
    parts = [part for word in parts for part in re.split(r"(?<=\d)(?=d(?:ry)?$)", word)]
    rest = tuple(gas_named(word) or word for word in parts if word not in _VARIANTS)
    return rest, min((_VARIANTS[word] for word in parts if word in _VARIANTS), default=_PLAIN)


def is_generic(header: Header) -> bool:
    """Whether a header such as `reading [ppm]` says nothing of what was measured."""
    fillers = {"sensor", "mole", "fraction", "mixing", "in", "of", "the", "measured"}
    return all(_VALUE.fullmatch(word) or word in fillers for word in variant(header)[0])


def in_role(header: Header, role: str) -> Header:
    """The header of a column that has a role whatever its name, with a unit that fits that role."""
    if role not in ("wind_speed", *WIND_PARTS) or (
        squeeze(header.unit) and scale(role, header.unit)
    ):
        return header
    return header._replace(unit=speed_unit(header.text) or header.unit)


def speed_unit(text: str) -> str:
    """The unit other than m/s that a text names anywhere, as `WindSpeedMPH` does, or none."""
    found = _SPEED_UNIT.search(_spaced(text))
    unit = found[0].replace(" ", "") if found else ""
    return _IMPLIED_UNITS.get(squeeze(text)) or _SPEED_SPELLINGS.get(unit, unit)


def same_unit(unit: str, other: str | None) -> bool:
    if standard := standard_unit(unit):
        return standard == standard_unit(other or "")
    return bool(other) and (squeeze(unit) or unit) == (squeeze(other or "") or other)


@lru_cache(maxsize=4096)
def parse_header(text: str) -> Header:
    """Understands `CH4 [ppm]`, `time / s`, `Wind speed (km/h)` and `x_m`."""
    plain = _STATISTIC.sub("", _GLUED.sub(" ", text[:200].strip('"').translate(_BRACKETS)))
    splits = _splits(plain)
    if header := _by_name(text, splits) or _by_group(text, plain) or _by_wind_phrase(text, plain):
        return header
    name, unit = _name_and_unit(plain, splits)
    rank = _gas_rank(plain, name, unit)
    return Header(text, squeeze(name), unit, None if rank is None else "value", rank or 0)


def _by_name(text: str, splits: list[tuple[str, str]]) -> Header | None:
    for name, unit in splits:
        if squeeze(name) in NAMES and not standard_unit(unit):
            role, rank = NAMES[squeeze(name)]
            if squeeze(name) == "t" and (name == "T" or scale(role, unit) is None):
                rank = len(NAMES)  # beside any other time, it is a temperature
            role = "elevation" if role == "z" and squeeze(unit).endswith("sl") else role
            return Header(text, squeeze(name), unit, role, rank)
    return None


def _by_group(text: str, plain: str) -> Header | None:
    """A name after that of its group, as in `OSD.latitude`. Short names mean too many things."""
    group, dot, rest = plain.partition(".")
    if not (dot and group.replace("_", "").isalpha()) or _OTHER_GROUP.match(group):
        return None
    header = _by_name(text, _splits(rest))
    if not header or len(header.name) < 3 or header.role == "sensor":
        return None
    return header._replace(rank=_LOOSE + header.rank)


def _by_wind_phrase(text: str, plain: str) -> Header | None:
    """A wind among other words, as in `WS Wind Speed` or `wind_direction_10m (°)`."""
    name, unit = _splits(plain)[0]
    if enclosed := re.search(r"[(\[](.*?)[)\]]", plain):  # anywhere, as in `Wind speed (m/s) avg`
        name, unit = plain.replace(enclosed[0], " "), enclosed[1]
    spaced = _spaced(name)
    if _NOT_THE_WIND.search(spaced) or standard_unit(unit) or gas_named(name):
        return None
    # `WS` may stand for the weather station, so the direction is tried first.
    role = next((r for r in ("wind_from", "wind_speed") if _WIND_PHRASES[r].search(spaced)), None)
    found = _LEVEL.search(_spaced(plain))
    unit = "" if found and _LEVEL.fullmatch(_spaced(unit)) else unit
    if not role or (unit and scale(role, unit) is None and not speed_unit(unit)):
        return None
    is_abbreviated = not re.search("wi?nd", spaced)
    if is_abbreviated and not (unit or found or speed_unit(name) or spaced.endswith(" ms")):
        return None
    level = float(found[1]) if found else None
    rank = _LOOSE + round(abs((level or _USUAL_LEVEL) - _USUAL_LEVEL))
    return Header(text, squeeze(name), unit, role, rank, level)


def _gas_rank(text: str, name: str, unit: str) -> int | None:
    """0 for a header that plainly holds a gas, 1 if it only mentions one, and else None."""
    parts = words(name)
    gas = gas_named(name)
    is_ratio = len(set(map(gas_named, text.split("/"))) - {None}) > 1  # C2H6/CH4
    if is_ratio or gas == "h2o" or _ABOUT_A_GAS.intersection(parts):
        return None
    if standard_unit(unit):
        return 0
    if _ALSO_LOGGED.fullmatch(gas or ""):
        return None
    is_oxide = bool(gas) and len(parts) == 2 and parts[0] == "carbon"
    ends = parts[:1] + [word for word in parts[-1:] if len(word) > 2]  # not the C of `Temp_C`
    if is_oxide or any(_VALUE.fullmatch(word) or gas_named(word) for word in ends):
        return 0
    if gas and _VARIANTS.get(parts[-1]) == DRY:  # HP_12CH4_dry
        return 0
    return 1 if gas else None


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
        if standard_unit(unit) or squeeze(unit) in UNITS:
            splits.append((text[: gap.start()], unit))
    return splits


def _spaced(text: str) -> str:
    """The words of a text with spaces between them, also those of `WindSpeed` and `WS10M`."""
    return " ".join(words(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", text)))
