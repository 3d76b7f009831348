"""What to tell a user whose map is in a format that is not read."""

import re
from pathlib import Path

from steering.errors import InputError
from steering.files.maps.sidecars import SIDECARS

FORMATS = (
    "a map is .osm, .osm.pbf, Overpass JSON, GeoJSON, CityJSON, .shp, GeoPackage, KML, KMZ or DXF"
)

_CONVERT = "Convert it to a GeoPackage with QGIS, or with GDAL: ogr2ogr site.gpkg FILE"
_TRACE = "Trace its buildings in QGIS or at geojson.io"
# How each format begins, its name, and what to do.
_NOT_READ = [
    (rb"\x1f\x8b|BZh|7z\xbc|Rar!", "a compressed archive", f"Unpack it first: {FORMATS}"),
    (rb"AC10|AutoCAD Binary DXF", "a DWG or a binary DXF", "Save the drawing as an ASCII DXF"),
    (rb"PAR1", "GeoParquet, which is not read", _CONVERT),
    (rb"fgb.fgb", "FlatGeobuf, which is not read", _CONVERT),
    (rb".{0,4}<.*<(\w+:)?CityModel\b", "CityGML, which is not read",
     "Convert it to CityJSON: citygml-tools to-cityjson FILE"),
    (rb".{0,4}<.*<\w+:FeatureCollection\b", "GML, which is not read", _CONVERT),
    (rb'.{0,4}\{.*\n\{[^\n]*"CityJSONFeature"', "CityJSONSeq, which is not read",
     "Convert it to CityJSON: cjseq collect FILE"),
    (rb'.{0,4}\{\s*"type"\s*:\s*"Topology"', "TopoJSON, which is not read", _CONVERT),
    (rb"ISO-10303-21", "an IFC or STEP model, which is not read", "Export its plan as a DXF"),
    (rb"LASF", "a point cloud, which has no outlines", _TRACE),
    (rb"%PDF|\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*", "a picture, which has no outlines", _TRACE),
]  # fmt: skip


def refuse_other_formats(path: Path, head: bytes) -> None:
    """Raise `InputError` with the name of the format that begins with `head`, if it is known."""
    for start, name, advice in _NOT_READ:
        if re.match(start, head, re.DOTALL):
            raise InputError(f"{path}: {name}. {advice}")
    if path.suffix.lower() in SIDECARS:
        raise InputError(f"{path}: only a part of a Shapefile. Name its .shp")
