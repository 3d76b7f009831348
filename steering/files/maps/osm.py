"""Outlines from OpenStreetMap. XML and PBF are first brought into the form of Overpass JSON."""

from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from steering._types import Array
from steering.errors import InputError
from steering.files.maps.outlines import MAX_OUTLINES, Outline, is_obstacle
from steering.files.maps.structures import KEYS, structure

Element = dict[str, Any]
Near = Callable[[float, float], bool]  # whether a longitude and latitude can matter to the site

_MAX_PBF_BYTES = 300_000_000
_DAMAGE = (AttributeError, LookupError, OverflowError, TypeError, ValueError)


def read_elements(path: Path, elements: Any) -> list[Outline]:
    """The obstacles among Overpass elements, which have either `geometry` or node references."""
    if not isinstance(elements, list):
        raise InputError(f"{path}: `elements` is not a list")
    elements = [element for element in elements if isinstance(element, dict)]
    index: dict[str, Element] = {}
    for element in elements:  # `out body; >; out skel` lists some twice, once without tags
        label = f"{element.get('type')} {element.get('id', -len(index))}"
        index[label] = index.get(label, {}) | element
    return [
        _outline(label, element, index)
        for label, element in index.items()
        if _is_in_the_way(element)
    ]


def _is_in_the_way(element: Element) -> bool:
    tags = element.get("tags")
    if not isinstance(tags, dict) or not (is_obstacle(tags) or structure(tags)):
        return False
    # A relation of type=building only groups parts that are mapped on their own.
    return element.get("type") != "relation" or tags.get("type", "multipolygon") == "multipolygon"


def _outline(label: str, element: Element, index: dict[str, Element]) -> Outline:
    tags, is_node = element["tags"], element.get("type") == "node"
    outline = Outline(label, tags, [], solid=is_obstacle(tags) and not is_node)
    try:
        if is_node:
            outline.outer.append(_line({"geometry": [element]}, index))
        for member in element.get("members", [element]):
            if member.get("type") not in ("node", "relation"):
                way = index.get(f"way {member.get('ref')}", {}) | member
                lines = outline.inner if member.get("role") == "inner" else outline.outer
                lines.append(_line(way, index))
    except _DAMAGE:
        outline.outer = []  # counted later, as a building without an outline
    return outline


def _line(way: Element, index: dict[str, Element]) -> Array:
    nodes = way.get("geometry") or [index.get(f"node {ref}") for ref in way.get("nodes", [None])]
    pairs = [(node.get("lon"), node.get("lat")) if node else (None, None) for node in nodes]
    return np.array(pairs, dtype=float).reshape(-1, 2)


def xml_elements(path: Path, text: str) -> list[Element]:
    """The elements of OSM XML, as the website, JOSM, osmium and Overpass write it."""
    elements: list[Element] = []
    parents: list[Element] = []

    def start(name: str, attributes: Element) -> None:
        if not parents and name != "osm":
            raise InputError(f"{path}: XML, but not OpenStreetMap's: it begins with <{name}>")
        if len(parents) == 1 and not _is_deleted(attributes):
            elements.append(attributes)
            attributes["type"] = name
        elif len(parents) > 1:
            _attach(parents[-1], name, attributes)
        parents.append(attributes)

    def refuse_entities(*_: Any) -> None:
        raise InputError(f"{path}: line {parser.CurrentLineNumber}: a map declares no XML entities")

    parser = expat.ParserCreate("utf-8")  # the text is decoded, whatever its first line says
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: parents.pop()
    parser.EntityDeclHandler = refuse_entities
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except (expat.ExpatError, *_DAMAGE) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: damaged or cut-off XML: {error}") from None
    return elements


def _is_deleted(attributes: Element) -> bool:
    return attributes.get("action") == "delete" or attributes.get("visible") == "false"


def _attach(parent: Element, name: str, attributes: Element) -> None:
    if name == "tag":
        parent.setdefault("tags", {})[attributes.get("k")] = attributes.get("v")
    elif name == "member":
        parent.setdefault("members", []).append(attributes)
    elif name == "nd" and "lat" in attributes:
        parent.setdefault("geometry", []).append(attributes)
    elif name == "nd":
        parent.setdefault("nodes", []).append(attributes.get("ref"))


def pbf_elements(path: Path, near: Near) -> list[Element]:
    """The buildings of a PBF file. A whole town's extract is thinned to those `near` the site."""
    if path.stat().st_size > _MAX_PBF_BYTES:
        raise InputError(
            f"{path}: larger than the limit of {_MAX_PBF_BYTES / 1e6:g} MB. "
            "Cut the site out with `osmium extract`"
        )
    try:
        nodes = list(islice(_pbf_nodes(path, near), MAX_OUTLINES + 1))
        relations = list(_pbf_relations(path))
        members = {member["ref"] for relation in relations for member in relation["members"]}
        ways = list(islice(_pbf_ways(path, members, near), MAX_OUTLINES + 1))
    except (RuntimeError, UnicodeError) as error:
        raise InputError(f"{path}: damaged or cut-off PBF: {error}") from None
    if max(len(nodes), len(ways)) > MAX_OUTLINES:
        raise InputError(
            f"{path}: more than {MAX_OUTLINES:,} buildings and structures. "
            "Cut the site out with `osmium extract`"
        )
    kept = {way["id"] for way in ways}
    relations = [one for one in relations if any(m["ref"] in kept for m in one["members"])]
    return nodes + ways + relations


def _pbf(path: Path, kind: str) -> Any:
    """The ways with their nodes' places, or the nodes or relations that have a key of interest."""
    import osmium

    file = osmium.io.File(str(path), "pbf")
    if kind == "way":
        ways = osmium.filter.EntityFilter(osmium.osm.WAY)
        return osmium.FileProcessor(file).with_locations().with_filter(ways)
    entities = osmium.osm.NODE if kind == "node" else osmium.osm.RELATION
    return osmium.FileProcessor(file, entities).with_filter(osmium.filter.KeyFilter(*KEYS))


def _pbf_nodes(path: Path, near: Near) -> Iterator[Element]:
    for node in _pbf(path, "node"):
        wanted = node.location.valid() and (is_obstacle(node.tags) or structure(node.tags))
        if wanted and near(node.lon, node.lat):
            place = {"lat": node.lat, "lon": node.lon}
            yield {"type": "node", "id": node.id, "tags": dict(node.tags)} | place


def _pbf_relations(path: Path) -> Iterator[Element]:
    for relation in _pbf(path, "relation"):
        element: Element = {"type": "relation", "id": relation.id, "tags": dict(relation.tags)}
        if _is_in_the_way(element):
            ways = (member for member in relation.members if member.type == "w")
            yield element | {
                "members": [{"type": "way", "ref": w.ref, "role": w.role} for w in ways]
            }


def _pbf_ways(path: Path, members: set[int], near: Near) -> Iterator[Element]:
    for way in _pbf(path, "way"):
        building = way.id in members or is_obstacle(way.tags)
        if not (building or structure(way.tags)):
            continue
        known = (node for node in way.nodes if node.location.valid())
        nearby = [near(node.lon, node.lat) for node in islice(known, 1 if building else None)]
        if any(nearby) or not nearby:  # a power line may begin far away
            geometry = [
                {"lat": node.lat, "lon": node.lon} if node.location.valid() else None
                for node in way.nodes
            ]
            yield {"type": "way", "id": way.id, "tags": dict(way.tags), "geometry": geometry}
