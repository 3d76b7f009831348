"""What a plan's attributes, names and layers say that a thing is, as OpenStreetMap's tags."""

import re
import unicodedata
from functools import lru_cache
from itertools import pairwise

from steering.site.outlines import Tags

BOUNDARY, GROUND = {"plan": "boundary"}, {"plan": "ground"}
BUILDING = {"building": "yes"}

# English, with the commonest German, French, Spanish and Dutch. Of several words in one layer's
# name the earliest here counts, so that BLDG-TEXT is lettering and BLDG-BOUNDARY is a building.
_WORDS: list[tuple[dict[str, str], str]] = [
    (GROUND, "text txt anno annotation label dim dimension defpoints title titleblock ttlb legend "
     "viewport northarrow scalebar bemassung beschriftung underground buried"),
    ({"plan": "boundary", "barrier": "fence"},
     "fence fencing fenceline fenc zaun cloture valla hek bund"),
    ({"generator:source": "wind"}, "windturbine windkraftanlage eolienne"),
    ({"man_made": "cooling_tower"}, "coolingtower kuhlturm koeltoren"),
    ({"man_made": "chimney"}, "chimney stack smokestack flare schornstein kamin fackel cheminee "
     "torchere chimenea schoorsteen"),
    ({"power": "tower"}, "pylon pylone strommast"),
    ({"power": "line"}, "powerline powercable overhead ohl transmissionline highvoltage "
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
LAYER = "layer"


def kind_of(tags: Tags) -> dict[str, str]:
    """The tags that the words imply, or none.

    A thing's own attributes count before its layer, but they do not turn a building into open
    ground: "Car park" among the buildings has several storeys.
    """
    texts = [(tags.get(key), False) for key in _KIND_KEYS]
    texts += [(tags.get(key), True) for key in _NAME_KEYS]
    texts += [(part, False) for part in str(tags.get(LAYER) or "").split("/")[::-1]]
    kinds = [k for text, name in texts if isinstance(text, str) and (k := _kind(text[:200], name))]
    if kinds and kinds[0] is GROUND and len(kinds) > 1 and kinds[-1] is BUILDING:
        return GROUND if _kind(str(tags.get(LAYER)), False) is GROUND else BUILDING
    return kinds[0] if kinds else {}


@lru_cache(maxsize=4096)
def _kind(text: str, is_name: bool) -> dict[str, str] | None:
    """Of a name only the last word counts: "Water treatment" is no water."""
    plain = unicodedata.normalize("NFKD", text.replace("ß", "ss")).encode("ascii", "ignore")
    words = re.findall(r"[a-z]{3,}", re.sub(r"([a-z])([A-Z])", r"\1 \2", plain.decode()).lower())
    pairs = [one + other for one, other in pairwise(words)]
    terms = words[-1:] + pairs[-1:] if is_name else words + pairs
    ranks = [_RANKS[t] for term in terms for t in (term, term.removesuffix("s")) if t in _RANKS]
    return _WORDS[min(ranks)][0] if ranks else None
