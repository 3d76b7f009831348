"""Turns a map or a mesh file into the arrays that the cache keeps of a site.

The readers are imported where they are used. They are slow to import, and a site that is in the
cache needs none of them.
"""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from steering.errors import InputError
from steering.files.maps.heights import Basis
from steering.files.maps.sidecars import sidecars
from steering.mission.offline.sites import Site
from steering.mission.schema import Mission, SiteKeys
from steering.site.frame import Frame

if TYPE_CHECKING:
    from steering.files.maps.reader import Hazard
    from steering.site.skyline import Skyline


def site_inputs(keys: SiteKeys) -> list[Any]:
    """Return all the keys and files that a site's arrays depend on."""
    inputs: list[Any] = [
        keys.size,
        keys.resolution,
        keys.building_height,
        keys.height_attribute,
        keys.coordinates,
        keys.layers,
        keys.plan_origin,
    ]
    if keys.map:
        path = Path(keys.map)
        inputs += [path, keys.center]
        beside = sidecars(path)
        if beside:  # The file's name is then that of its layer.
            inputs += [path.stem, *beside, *beside.values()]
    if keys.mesh:
        path = Path(keys.mesh)
        inputs.append(path)
        if path.with_suffix(".h5").is_file():  # An XDMF file keeps its numbers there.
            inputs.append(path.with_suffix(".h5"))
    return inputs


def arrays_from_map(mission: Mission, frame: Frame | None, kind: type[Site]) -> dict[str, Any]:
    """Return the arrays of a site of this kind, from its map. Without a map it is open ground."""
    from steering.files.maps.outlines import Drawing
    from steering.files.maps.reader import Buildings, read_map
    from steering.site.skyline import Skyline

    keys = mission.site
    assert keys.size
    found = Buildings([], 0, 0, [], [], Counter[Basis]())
    if keys.map:
        layers = keys.layers or ()
        drawing = Drawing(keys.coordinates, layers, keys.plan_origin, keys.height_attribute)
        found = read_map(keys.map, frame, keys.size, drawing)
    heights = [height or keys.building_height for height in found.heights]
    skyline = Skyline(found.outlines, heights)
    try:
        cells, warnings = kind.discretise(found.outlines, skyline, keys)
    except InputError as error:
        raise mission.error(str(error)) from None
    return {
        **_building_arrays(skyline, found.count, found.area, found.bases, found.stated),
        **_structure_arrays(found.hazards),
        **cells,
        "warnings": np.array(found.warnings + warnings, dtype=str),
    }


def arrays_from_mesh(path: str, building_height: float) -> dict[str, Any]:
    """Return the arrays of a flat site from a user's mesh, whose holes are taken for buildings."""
    import shapely

    from steering.files.maps.mesh_files import read_mesh
    from steering.site.skyline import Skyline

    mesh, wind = read_mesh(path)
    parts = shapely.get_parts(mesh.outline)
    holes = [shapely.Polygon(ring) for part in parts for ring in part.interiors]
    count = len(holes)
    area = sum(hole.area for hole in holes)
    skyline = Skyline(holes, [building_height] * count)
    bases = Counter[Basis]({"default": count})
    arrays = {
        **_building_arrays(skyline, count, area, bases, [False] * count),
        **_structure_arrays([]),
        "points": mesh.points,
        "triangles": mesh.triangles,
        "warnings": np.array([], str),
    }
    if wind is not None:
        arrays["wind"] = wind
    return arrays


def _building_arrays(
    skyline: "Skyline", count: int, area: float, bases: Counter[Basis], stated: list[bool]
) -> dict[str, Any]:
    """Return the buildings' arrays. `stated` says whether the map gives each one's height."""
    return {
        **skyline.arrays(),
        "stated": np.array(stated, dtype=bool),
        "buildings": count,
        "building_area": area,
        "bases": [bases[basis] for basis in get_args(Basis)],
    }


def _structure_arrays(hazards: list["Hazard"]) -> dict[str, Any]:
    """Return the arrays of the structures that stop only drones."""
    from steering.site.skyline import Skyline

    outlines = [hazard.outline for hazard in hazards]
    heights = [hazard.height for hazard in hazards]
    names = np.array([hazard.name for hazard in hazards], dtype=str)
    return {**Skyline(outlines, heights).arrays("structure_"), "structure_names": names}
