"""What stands in a drone's way but hardly in the wind's: masts, chimneys, wires and trees."""

from collections.abc import Mapping
from typing import Any, NamedTuple

NO_TOP = 1000.0  # m: higher than any drone may fly
OPEN_ROOFS = ("roof", "carport", "canopy")  # values of `building`


class Structure(NamedTuple):
    """The sizes are for where the map gives none. They are judgements, on the generous side."""

    name: str
    height: float
    reach: float  # m from its point or line, with guys, arms or blades
    is_line: bool = False  # even if it ends where it began
    sweeps: bool = False  # its blades or jib reach beyond the area that is mapped for it


_WIRES = Structure("power lines", 70, 15, True)
_KINDS: dict[str, dict[str, Structure]] = {
    "generator:source": {"wind": Structure("wind turbines", NO_TOP, 80, sweeps=True)},
    "man_made": {
        **dict.fromkeys(["chimney", "flare"], Structure("chimneys and flares", NO_TOP, 5)),
        "cooling_tower": Structure("cooling towers", NO_TOP, 30),
        **dict.fromkeys(
            ["tower", "water_tower", "communications_tower", "lighthouse", "kiln", "windmill",
             "mineshaft", "reactor", "column", "distillation_column"],
            Structure("towers", NO_TOP, 10),
        ),
        **dict.fromkeys(["mast", "antenna"], Structure("masts", NO_TOP, 5)),
        "crane": Structure("cranes", NO_TOP, 30, sweeps=True),
        **dict.fromkeys(["utility_pole", "flagpole"], Structure("poles", 20, 1)),
        "gantry": Structure("gantries", 15, 2, True),
        "bridge": Structure("bridges", 30, 8),
        "goods_conveyor": Structure("conveyors", 50, 3, True),
        "pipeline": Structure("pipelines", 15, 2, True),
    },
    "power": {
        **dict.fromkeys(["tower", "portal"], Structure("pylons", 70, 15)),
        **dict.fromkeys(["pole", "catenary_mast"], Structure("poles", 20, 1)),
        **dict.fromkeys(["line", "cable"], _WIRES),
        "minor_line": _WIRES._replace(height=20, reach=2),
    },
    "aerialway": dict.fromkeys(
        ["cable_car", "gondola", "chair_lift", "mixed_lift", "goods", "zip_line", "pylon"],
        Structure("cableways", NO_TOP, 8, True),
    ),
    "highway": {"street_lamp": Structure("lamps", 12, 1)},
    "natural": {"tree": Structure("trees", 15, 4), "tree_row": Structure("trees", 15, 4, True)},
    "building": dict.fromkeys(OPEN_ROOFS, Structure("open roofs", NO_TOP, 3)),
}  # fmt: skip
KEYS = (*_KINDS, "building:part")  # an element with none of these is no structure
_BURIED_UNLESS_TAGGED = {("man_made", "pipeline"), ("power", "cable")}
BUILDING_PART = Structure("buildings mapped as points or parts", NO_TOP, 5)


def structure(tags: Mapping[str, Any]) -> Structure | None:
    """The kind of structure that OpenStreetMap's tags mark."""
    location = str(tags.get("location") or "")
    if location in ("underground", "underwater", "indoor"):
        return None
    for key, kinds in _KINDS.items():
        value = str(tags.get(key))
        if value in kinds and (location or (key, value) not in _BURIED_UNLESS_TAGGED):
            return kinds[value]
    return BUILDING_PART if tags.get("building:part") not in (None, "", "no") else None
