"""A building's height, as a map's tags give it."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any, Literal

Basis = Literal["height", "levels", "default"]

FOOT = 0.3048  # m

_STOREY = 3.0  # m, as OpenStreetMap's 3D viewers assume
_TALLEST = 900.0  # m: no building is higher, so more is a slip or a code for "unknown"
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_METRES = re.compile(_NUMBER + r"\s*(m|meters?|metres?)?\.?")
_FEET = re.compile(
    _NUMBER + r"\s*(?:ft|feet|foot|['′’])\.?\s*(?:" + _NUMBER + r"\s*(?:in|\"|′′|''))?"
)
# Shapefiles cut a name to ten letters, and ogr2ogr turns a colon into an underscore.
_HEIGHT_KEYS = (
    "height", "building:height", "building_height", "building_h", "building:h", "height_m",
    "height (m)", "heightm", "bldg_height", "bldg_heigh", "bldg_ht", "hgt", "hoehe", "höhe", "hohe",
    "hauteur", "altura", "hoogte",
)  # fmt: skip
_FEET_KEYS = ("height_ft", "height (ft)", "heightft", "hgt_ft")
_UNIT_OF_KEY = dict.fromkeys(_HEIGHT_KEYS, 1.0) | dict.fromkeys(_FEET_KEYS, FOOT)
_LEVEL_KEYS = (
    "building:levels", "building_levels", "building_l", "building:l", "levels", "floors",
    "num_floors", "storeys", "stories", "geschosse", "etages",
)  # fmt: skip


def tagged_height(tags: Mapping[str, Any]) -> tuple[float | None, Basis]:
    """The height in metres, or None if the map gives none, and what it rests on."""
    for key, unit in _UNIT_OF_KEY.items():
        if key in tags and (height := highest(tags[key], unit)):
            return height, "height"
    for key in _LEVEL_KEYS:
        if key in tags and (levels := highest(tags[key])) and levels * _STOREY < _TALLEST:
            return _STOREY * (levels + (highest(tags.get("roof:levels")) or 0)), "levels"
    return None, "default"


def with_drawn_height(tags: Mapping[str, Any], metres: float) -> Mapping[str, Any]:
    """A shape's extrusion counts after a stated height, and before a number of storeys."""
    return tags if tagged_height(tags)[1] == "height" else with_height(tags, metres)


def with_height(tags: Mapping[str, Any], metres: float) -> Mapping[str, Any]:
    """The tags with a height that counts before any other."""
    return {**tags, "height": f"{metres:.2f}"}


def highest(value: object, unit: float = 1.0) -> float | None:
    """A length in metres, or the largest of a list such as "9;12". A bare number is in `unit`."""
    text = unicodedata.normalize("NFKC", str(value)[:60]).lower()
    lengths = [_length(part.strip(), unit) for part in text.split(";")]
    return max((length for length in lengths if 0 < length < _TALLEST), default=None)


def _length(text: str, unit: float) -> float:
    if found := _METRES.fullmatch(text):
        return _number(found[1]) * (1.0 if found[2] else unit)
    if found := _FEET.fullmatch(text):
        return FOOT * (_number(found[1]) + _number(found[2] or "0") / 12)
    return 0.0


def _number(text: str) -> float:
    return float(text.replace(",", "."))
