"""KML made ready for GDAL: its placemarks alone, without the links that GDAL would follow."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement
from xml.parsers import expat

from steering.errors import InputError
from steering.files.maps.heights import with_drawn_height
from steering.files.maps.kinds import LAYER

_SHAPES = ("MultiGeometry", "Polygon", "LineString", "LinearRing", "Point")
_PARTS = (*_SHAPES, "outerBoundaryIs", "innerBoundaryIs", "coordinates")
_UNREADABLE = {"NetworkLink": "links to other files", "Model": "3D models"}
_PADDING = (
    100_000  # blanks. GDAL chooses a driver by marks near the start, so no user's text is there
)


def is_kml(head: str) -> bool:
    prolog = r"(?s)\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*)*+"
    return bool(re.match(prolog + r"<(!DOCTYPE\s+|\w+:)?(kml|Document|Folder|Placemark)\b", head))


def prepare(path: Path, text: str) -> tuple[str, list[str]]:
    """One layer of placemarks, each described by its tags as JSON, and warnings."""
    root = _parse(path, text)
    document = Element("Document")
    try:
        document.extend(_copy(placemark, folders) for placemark, folders in _placemarks(root, []))
        body = ElementTree.tostring(document, "unicode")
    except RecursionError:
        raise InputError(f"{path}: damaged KML: nested too deeply") from None
    counts = {words: len(root.findall(f".//{tag}")) for tag, words in _UNREADABLE.items()}
    warnings = [f"{words} are not read, left out: {n}" for words, n in counts.items() if n]
    return f'<kml xmlns="http://www.opengis.net/kml/2.2">{" " * _PADDING}{body}</kml>', warnings


def _parse(path: Path, text: str) -> Element:
    if "<!ENTITY" in text:
        raise InputError(f"{path}: a map declares no XML entities")
    # Without namespaces, since exporters use prefixes that they never declare.
    builder, parser = ElementTree.TreeBuilder(), expat.ParserCreate("utf-8")
    parser.StartElementHandler = lambda tag, keys: builder.start(tag.rpartition(":")[2], keys)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(text.lstrip().encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise InputError(f"{path}: damaged or cut-off KML: {error}") from None
    return builder.close()


def _placemarks(element: Element, folders: list[str]) -> Iterator[tuple[Element, list[str]]]:
    if element.tag == "Placemark":
        yield element, folders
        return
    # The top document's name is that of the file or the site, and says nothing of its shapes.
    name = element.findtext("name") if element.tag == "Folder" else None
    for child in element:
        yield from _placemarks(child, [*folders, name.strip()] if name else folders)


def _copy(placemark: Element, folders: list[str]) -> Element:
    data = {LAYER: "/".join(folders)}
    data |= {key: placemark.findtext(key, "") for key in ("name", "description")}
    own = {one.get("name", ""): one.findtext("value") for one in placemark.iter("Data")}
    own |= {one.get("name", ""): one.text for one in placemark.iter("SimpleData")}
    data |= {key.lower(): value for key, value in own.items() if value and value.strip()}
    tags = with_drawn_height({k: v.strip() for k, v in data.items()}, _extrusion(placemark))
    copy = Element("Placemark")
    # GDAL would respell the names of data, so they all travel as one text.
    SubElement(copy, "description").text = json.dumps(tags)
    copy.extend(_geometry(child) for child in placemark if child.tag in _SHAPES)
    return copy


def _geometry(element: Element) -> Element:
    copy = Element(element.tag)
    if element.tag == "coordinates":
        copy.text = " ".join(_positions(element))
    copy.extend(_geometry(child) for child in element if child.tag in _PARTS)
    return copy


def _positions(coordinates: Element) -> list[str]:
    return re.sub(r" ?, ?", ",", " ".join((coordinates.text or "").split())).split()


def _extrusion(placemark: Element) -> float:
    """The greatest height over the ground, or 0. One over sea level would need the terrain."""
    heights = [
        float(found[1])
        for shape in placemark.iter()
        if shape.findtext("altitudeMode", "").strip() == "relativeToGround"
        and (shape.tag != "Point" or shape.findtext("extrude", "").strip() in ("1", "true"))
        for coordinates in shape.iter("coordinates")
        for position in _positions(coordinates)
        if (found := re.fullmatch(r"[^,]*,[^,]*,(\d+\.?\d*)", position))
    ]
    return max(heights, default=0.0)
