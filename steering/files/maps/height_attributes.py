"""Finding the attribute that holds a map's heights, where it has none of the usual names."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any, Protocol

from steering.errors import InputError
from steering.files.maps.heights import FOOT, highest, tagged_height, with_height

# The median building of a map is this high, in m, by judgement. An attribute whose median lies
# outside holds something else, such as a level above the sea.
_PLAUSIBLE = 2.0, 120.0
_QUALIFIER = r"(?:avg|ave|mean|med|median|max|rel|est|tot|bld|bldg|roof|top)?"
_HEIGHT = re.compile(
    rf"heigh|hoehe|h[oö]he|hauteur|altura|altezza|hoogte"
    rf"|(?<![a-z]){_QUALIFIER}(?:h|ht|hgt|hght){_QUALIFIER}(?:m|ft)?(?![a-z])"
)
# These make a height that of something else, or one above the sea. A colon marks OpenStreetMap's
# own keys, such as roof:height, whose meanings are fixed.
_OTHER_HEIGHT = re.compile(
    r":|min|base|(?<!above)(?<!above_)ground|gnd|terrain|elev|abs|a?msl|asl|sea|floor|storey|eave"
    r"|acc|err|std|source|src|date|year|type|code"
)
_FEET = re.compile(r"(?:ft|feet)\W*$")
_NAME_AND_UNIT = re.compile(r"(.+?)\s*\[(m|ft)\]")
_OSM_IDS = ("@id", "osm_id", "osm_way_id")
_ADVICE = 'site.height_attribute = "NAME", or "NAME [ft]" if it is in feet'
_MOST_LISTED = 12
_SAMPLE = 2000  # shapes that show what an attribute holds, unless its name suggests a height


class Tagged(Protocol):
    tags: Mapping[str, Any]  # by keys in lower case


def use_named_attribute(path: Path, shapes: Sequence[Tagged], choice: str) -> None:
    """Give each shape the height in the attribute `choice`, which may end in `[m]` or `[ft]`."""
    key = choice.strip().lower()
    unit = _unit(key)
    if not any(key in shape.tags for shape in shapes) and (parts := _NAME_AND_UNIT.fullmatch(key)):
        key = parts[1]
    heights = [highest(shape.tags.get(key), unit) for shape in shapes]
    if not any(heights):
        known = _quoted(_lengths(shapes)) or "none"
        raise InputError(
            f"{path}: site.height_attribute is {choice[:60]!r}, but no shape has a height there. "
            f"The attributes with numbers are: {known}"
        )
    for shape, height in zip(shapes, heights, strict=True):
        if height:
            shape.tags = with_height(shape.tags, height)


def use_likely_attributes(shapes: Sequence[Tagged], spellings: Mapping[str, str]) -> list[str]:
    """Give the shapes without a height the highest of the attributes that seem to hold one.

    Returns a warning that names those attributes, as `spellings` has them.
    """
    lacking = [
        shape
        for shape in shapes
        if tagged_height(shape.tags)[1] != "height" and not any(k in shape.tags for k in _OSM_IDS)
    ]
    lengths = _lengths(lacking)
    low, high = _PLAUSIBLE
    plausible = [key for key, found in lengths.items() if low <= median(found) <= high]
    named = [key for key in lengths if _HEIGHT.search(key)]
    likely = [key for key in named if key in plausible and not _OTHER_HEIGHT.search(key)]

    def described(keys: Iterable[str]) -> str:
        return ", ".join(
            f"{spellings.get(key, key)[:40]!r} ({_span(lengths[key])})"
            for key in list(keys)[:_MOST_LISTED]
        )

    if not likely:
        candidates = [key for key in dict.fromkeys(named + plausible) if _could_be_height(key)]
        if not candidates or any(tagged_height(shape.tags)[0] for shape in shapes):
            return []
        return [
            "no attribute is known to hold the buildings' heights. If one of "
            f"{described(candidates)} does, name it: {_ADVICE}"
        ]
    for shape in lacking:
        if height := max(highest(shape.tags.get(key), _unit(key)) or 0 for key in likely):
            shape.tags = with_height(shape.tags, height)
    source = "the attribute" if len(likely) == 1 else "the highest of the attributes"
    return [f"heights were taken from {source} {described(likely)}. To choose yourself: {_ADVICE}"]


def _lengths(shapes: Sequence[Tagged]) -> dict[str, list[float]]:
    """The values of each attribute that could be lengths, in metres."""
    lengths = defaultdict(list)
    is_named_so = cache(_HEIGHT.search)
    for number, shape in enumerate(shapes):
        for key, value in shape.tags.items():
            if (number < _SAMPLE or is_named_so(key)) and (length := highest(value, _unit(key))):
                lengths[key].append(round(length, 2))
    return lengths


def _span(lengths: list[float]) -> str:
    return " to ".join(f"{end:g}" for end in sorted({min(lengths), max(lengths)})) + " m"


def _could_be_height(key: str) -> bool:
    return not re.search(r":|id$|^layer$|^name$|area|leng|year|code|handle", key)


def _unit(key: str) -> float:
    return FOOT if _FEET.search(key) else 1.0


def _quoted(keys: Iterable[str]) -> str:
    return ", ".join(repr(key[:40]) for key in list(keys)[:_MOST_LISTED])
