"""What a plan's attributes, names and layers say that a thing is, as OpenStreetMap's tags."""

import re
import unicodedata
from functools import lru_cache
from itertools import pairwise, takewhile

from steering.files.maps.outlines import Tags

BOUNDARY, GROUND = {"plan": "boundary"}, {"plan": "ground"}  # the kinds that are left out
BUILDING = {"building": "yes"}

# English, with the commonest German, French, Spanish and Dutch. Of several words in one layer's
# name the earliest here counts, so that BLDG-TEXT is lettering and BLDG-BOUNDARY is a building.
_WORDS: list[tuple[dict[str, str], str]] = [
    (GROUND, "text txt anno annotation label dim dimension defpoints title titleblock ttlb legend "
     "viewport northarrow scalebar bemassung beschriftung underground buried"),
    (BOUNDARY, "fence fencing fenceline fenc zaun cloture valla hek bund"),
    ({"generator:source": "wind"}, "windturbine windkraftanlage eolienne"),
    ({"man_made": "cooling_tower"}, "coolingtower kuhlturm koeltoren"),
    ({"man_made": "chimney"}, "chimney stack smokestack flare schornstein kamin fackel cheminee "
     "torchere chimenea schoorsteen"),
    ({"power": "tower"}, "pylon pylone strommast"),
    ({"power": "line"}, "powerline powercable overhead ohl ovhd transmissionline highvoltage "
     "freileitung stromleitung hochspannung hochspannungsleitung hoogspanning"),
    ({"highway": "street_lamp"}, "lamp lamppost streetlight lightpole laterne"),
    ({"man_made": "mast"}, "mast antenna antenne antena"),
    ({"man_made": "tower"}, "tower watertower distillationcolumn turm torre toren"),
    ({"man_made": "crane"}, "crane kran grue grua"),
    ({"man_made": "utility_pole"}, "pole flagpole"),
    ({"man_made": "goods_conveyor"}, "conveyor"),
    ({"man_made": "pipeline", "location": "overhead"}, "piperack pipebridge rohrbrucke"),
    ({"man_made": "gantry"}, "gantry"),
    ({"building": "roof"}, "canopy carport"),
    ({}, "tankfarm"),  # its tanks or the wall round them: the shapes tell
    (BUILDING, "building bldg bld house hall warehouse office workshop shed garage store tank silo "
     "gebaude gebaeude halle batiment bati edificio gebouw pand"),
    ({"natural": "tree"}, "tree baum baume arbre arbol boom bomen"),
    (BOUNDARY, "boundary boundaries bndy perimeter plot parcel property propertyline siteoutline "
     "sitelimit redline border frame grenze grundstuck flurstuck parcelle limite parcela perceel"),
    (GROUND, "road street path footpath track rail railway kerb curb pavement paving parking "
     "carpark grass lawn landscape landuse water pond lake river ditch drain drainage sewer "
     "manhole contour topo grid axis strasse weg parkplatz voirie"),
]  # fmt: skip
_RANKS = {word: rank for rank, (_, words) in enumerate(_WORDS) for word in words.split()}
_KIND_KEYS = (
    "kind", "type", "class", "fclass", "category", "feature", "use", "art", "typ", "barrier",
    "landuse",
)  # fmt: skip
_NAME_KEYS = ("name", "label", "title", "description", "descr", "desc")
_KEYS = (*_KIND_KEYS, *_NAME_KEYS)
_FILLER = re.compile(r"(out)?lines?|areas?|footprints?|north|south|east|west|existing|proposed|new")
_PLACE = re.compile(r"(?i)[\W_](?:in|inside|within|outside|near|at|behind|around|along)[\W_]")
_LONGEST_NAME = 5  # words: the last of a sentence tells nothing
LAYER = "layer"


def kind_of(tags: Tags) -> dict[str, str]:
    """The tags that the words imply, or none.

    A thing's own attributes count before its layer, but they do not turn a building into open
    ground: "Car park" among the buildings has several storeys.
    """
    own = [_kind(str(tags[key])[:200], key in _NAME_KEYS) for key in _KEYS if key in tags]
    layers = [_layer_kind(part[:200]) for part in str(tags.get(LAYER, "")).split("/")]
    kind, layer = (next(filter(None, kinds), {}) for kinds in (own, layers[::-1]))
    return layer if not kind or (kind is GROUND and layer is BUILDING) else kind


def _layer_kind(name: str) -> dict[str, str] | None:
    """A layer is a code, or a name like "Mill Road depot". Only a clear one drops its shapes."""
    subject = _PLACE.split(name, maxsplit=1)[0]  # "buildings_inside_fence" holds no fences
    if subject != name and (kind := _kind(subject, False)):
        return kind
    kind = _kind(name, False)
    return _kind(name, True) if " " in name and kind in (BOUNDARY, GROUND) else kind


@lru_cache(maxsize=4096)
def _kind(text: str, is_name: bool) -> dict[str, str] | None:
    """Of a name only the last word counts: "Water treatment" is no water."""
    plain = unicodedata.normalize("NFKD", text.replace("ß", "ss")).encode("ascii", "ignore")
    words = re.findall(r"[a-z]{3,}", re.sub(r"([a-z])([A-Z])", r"\1 \2", plain.decode()).lower())
    pairs = [one + other for one, other in pairwise(words)]
    last = 1 + len(list(takewhile(_FILLER.fullmatch, words[::-1])))
    terms = words[-last:] + pairs[-last:] if is_name else words + pairs
    if is_name and len(words) > _LONGEST_NAME:
        return None
    ranks = [_RANKS[t] for term in terms for t in (term, term.removesuffix("s")) if t in _RANKS]
    return _WORDS[min(ranks)][0] if ranks else None
