"""Site plans as Shapefile, GeoPackage, KML or DXF, also zipped, read by GDAL through pyogrio.

GDAL opens whatever a file points to, also over the network. So it never sees the user's file, only
a copy of a known format without links, under a name of ours, in a folder that holds nothing else.
"""

import io
import json
import sqlite3
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import shapely

from steering._text import decode_text, read_bytes
from steering.errors import InputError, MissingExtraError
from steering.files.maps import dxf, kml
from steering.files.maps.coordinates import transformer
from steering.files.maps.geojson import DRAWN_HEIGHT, read_geojson
from steering.files.maps.kinds import LAYER
from steering.files.maps.outlines import MAX_FEATURES, Drawing, Plan
from steering.files.maps.sidecars import SIDECARS, sidecars

MAX_BYTES = 100_000_000  # of a plan with its sidecars, or of an archive when unpacked

_MARKS = {b"\0\0\x27\x0a": ".shp", b"SQLite format 3\0": ".gpkg", b"PK\x03\x04": ".zip"}
HEAD = 8192  # bytes that tell a format
_MAX_PLANS = 200  # in one archive: a plan has tens of layers at most
_POLYHEDRA = {15: 6, 1015: 1006}  # in WKB, the types of multipolygon that are laid out alike
_OWN_FIELDS = ("description", "paperspace", "rawcodevalues", LAYER)  # read here, in lower case

Files = dict[str, bytes]  # a plan under "", and its sidecars under their endings


def plan_format(head: bytes) -> str | None:
    """The usual ending of the format that a file begins in, if it is one of these."""
    marked = next((ending for mark, ending in _MARKS.items() if head.startswith(mark)), None)
    text = "" if marked else decode_text(head[:HEAD])
    return marked or (".dxf" if dxf.is_dxf(text) else ".kml" if kml.is_kml(text) else None)


def read_plan(path: Path, drawing: Drawing) -> Plan:
    """All layers of all the plans in a file, as one."""
    plans = _plans(path)
    try:
        import pyogrio.errors
    except ImportError:
        raise MissingExtraError(f"{path}: a site plan in this format", "gis") from None
    layers, remarks, units = list[tuple[Any, list[Any]]](), list[str](), set[str | None]()
    for name, files in plans:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's, on rings that are mended and counted later
            try:
                copy, unit, left_out = _safe_copy(path, files, Path(folder))
                layers += _layers(path, copy, name, MAX_FEATURES - sum(len(f) for _, f in layers))
            except (
                pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, sqlite3.Error,
                UnicodeError, LookupError,
            ) as error:  # fmt: skip
                cause = str(error).replace(folder, "")[:200]
                raise InputError(f"{path}: damaged or cut off: {cause}") from None
        remarks += left_out
        units.add(unit)
    if len(units) > 1 and not drawing.coordinates:
        raise InputError(f"{path}: its drawings name different units. Save them in one unit")
    crs = next((crs for crs, features in layers if crs and features), None)
    features = [_feature(*one) for own, found in layers for one in _moved(path, found, own, crs)]
    plan = read_geojson(path, {"features": features, "crs": crs}, drawing, unit)
    return plan._replace(warnings=remarks + plan.warnings)


def _plans(path: Path) -> list[tuple[str, Files]]:
    files, room = Files(), MAX_BYTES
    for ending, file in {"": path, **sidecars(path)}.items():
        if (room := room - file.stat().st_size) < 0:
            raise InputError(f"{path}: larger than the limit of {MAX_BYTES / 1e6:g} MB")
        files[ending] = read_bytes(file, MAX_BYTES)
    if plan_format(files[""]) != ".zip":
        return [(path.stem, files)]
    try:
        with zipfile.ZipFile(io.BytesIO(files[""])) as archive:
            return _unpacked(path, archive)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path}: a damaged or locked archive ({error}). Unpack it") from None


def _unpacked(path: Path, archive: zipfile.ZipFile) -> list[tuple[str, Files]]:
    """The plans of one format, since an archive often holds the same plan in several."""
    listed = {PurePosixPath(m.filename.replace("\\", "/").lower()): m for m in archive.infolist()}
    members = {name: member for name, member in listed.items() if not name.name.startswith(".")}
    endings = [name.suffix for name in members]
    ending = next((e for e in (".shp", ".gpkg", ".kml", ".dxf") if e in endings), None)
    if not ending:
        raise InputError(f"{path}: holds no Shapefile, GeoPackage, KML or DXF. Unpack it first")
    plans = [
        {"": member} | {e: members[n] for e in SIDECARS if (n := name.with_suffix(e)) in members}
        for name, member in members.items()
        if name.suffix == ending
    ]
    size = sum(member.file_size for plan in plans for member in plan.values())
    if size > MAX_BYTES or len(plans) > _MAX_PLANS:
        raise InputError(f"{path}: unpacks to over {MAX_BYTES / 1e6:g} MB or {_MAX_PLANS} plans")
    return [
        (PurePosixPath(plan[""].filename).stem, {e: _member(archive, m) for e, m in plan.items()})
        for plan in plans
    ]


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    with archive.open(member) as file:
        return file.read(member.file_size + 1)  # no more, whatever it really unpacks to


def _safe_copy(path: Path, files: Files, folder: Path) -> tuple[Path, str | None, list[str]]:
    """The file for GDAL, the unit that it names if it is a drawing, and warnings."""
    ending, unit = plan_format(files[""]), None
    copy = folder / f"plan{ending}"
    if ending == ".dxf":
        text, unit, found = dxf.prepare(path, decode_text(files[""]))
        copy.write_text(text, encoding="utf-8")
    elif ending == ".kml":
        text, found = kml.prepare(path, decode_text(files[""]))
        copy.write_text(text, encoding="utf-8")
    elif ending == ".gpkg":
        copy.write_bytes(files[""])
        Path(f"{copy}-wal").write_bytes(files.get("-wal", b""))
        found = _keep_plain_tables(copy)
    elif ending == ".shp":
        if ".shx" not in files:
            raise InputError(f"{path}: a Shapefile needs its .shx, .dbf and .prj files beside it")
        found = [] if ".dbf" in files else ["the Shapefile has no .dbf, so no heights or kinds"]
        for own in {"", *SIDECARS} & set(files):
            data = decode_text(files[own]).encode() if own in (".prj", ".cpg") else files[own]
            copy.with_suffix(own or ending).write_bytes(data)
    else:
        raise InputError(f"{path}: holds a file that is not the plan that its name says")
    return copy, unit, found


def _keep_plain_tables(copy: Path) -> list[str]:
    """Views, triggers and virtual tables run code, and can name other files."""
    with closing(sqlite3.connect(copy)) as database:
        [(views,)] = database.execute("SELECT count(*) FROM sqlite_master WHERE type = 'view'")
        database.execute("PRAGMA writable_schema = ON")
        database.execute("DELETE FROM sqlite_master WHERE coalesce(rootpage, 0) = 0")
        database.commit()
    with closing(sqlite3.connect(copy)) as database:
        database.execute("SELECT 1 FROM gpkg_contents")  # or it is some other database
    return [f"views of the GeoPackage are not read, left out: {views}"] if views else []


def _layers(path: Path, copy: Path, name: str, room: int) -> Iterator[tuple[Any, list[Any]]]:
    """Each layer's projection, and its features as pairs of attributes and geometry."""
    import pyogrio

    options: dict[str, str] = {}
    if copy.suffix == ".dxf":
        options = {"ENCODING": "UTF-8", "INCLUDE_RAW_CODE_VALUES": "YES"}
        options["MERGE_BLOCK_GEOMETRIES"] = "NO"
    for layer, shape in pyogrio.list_layers(copy):
        if shape is None:  # a table, as of styles
            continue
        meta, _, blobs, columns = pyogrio.raw.read(
            copy, layer, max_features=room + 1, datetime_as_string=True, **options
        )
        if (room := room - len(blobs)) < 0:
            raise InputError(f"{path}: more than {MAX_FEATURES:,} shapes. Cut the site out of it")
        keys = [key.lower() if key.lower() in _OWN_FIELDS else key for key in meta["fields"]]
        own = {".shp": name, ".gpkg": layer}.get(copy.suffix, "")
        rows = zip(blobs, *(column.tolist() for column in columns), strict=True)
        found = [(_attributes(keys, row, own), _geometry(blob)) for blob, *row in rows if blob]
        if copy.suffix == ".kml":
            found = [(json.loads(tags["description"]), shape) for tags, shape in found]
        crs = None if "Undefined" in str(meta["crs"])[:40] else meta["crs"]
        yield crs, [one for one in found if not one[0].get("paperspace")]


def _attributes(keys: list[str], values: list[Any], layer: str) -> dict[str, Any]:
    tags = {
        key: value.tolist() if isinstance(value, np.ndarray) else value
        for key, value in zip(keys, values, strict=True)
        if not (value is None or (isinstance(value, float) and np.isnan(value)))
    }
    for raw in tags.pop("rawcodevalues", []):
        code, _, value = raw.partition(" ")
        if code == dxf.THICKNESS:
            with suppress(ValueError):
                tags[DRAWN_HEIGHT] = abs(float(value))
    # A plan that came from a drawing has the drawing's layers as an attribute.
    own = tags.get(LAYER)
    tags[LAYER] = "/".join(filter(None, [layer, own if isinstance(own, str) else ""]))
    return tags


def _geometry(blob: bytes) -> Any:
    kind = int.from_bytes(blob[1:5], "little")
    try:
        blob = blob[:1] + _POLYHEDRA.get(kind, kind).to_bytes(4, "little") + blob[5:]
        return shapely.from_wkb(blob, on_invalid="fix")
    except NotImplementedError:
        return None


def _moved(path: Path, found: list[Any], own: Any, crs: Any) -> list[Any]:
    """The layers of one file may each have a projection of their own."""
    if not (found and own) or own == crs:
        return found
    move = transformer(path, own, crs)
    return [(tags, shapely.transform(shape, move)) for tags, shape in found]


def _feature(tags: dict[str, Any], shape: Any) -> dict[str, Any]:
    if shape is None:  # counted later, as a building without a usable outline
        return {"properties": tags, "geometry": {"type": "Polygon", "coordinates": [[]]}}
    if shape.geom_type == "MultiPolygon" and shape.has_z and not shape.is_valid:  # walls and roof
        tags[DRAWN_HEIGHT] = float(np.ptp(shapely.get_coordinates(shape, include_z=True)[:, 2]))
        faces = shapely.make_valid(shape.geoms, method="structure", keep_collapsed=False)
        shape = shapely.union_all(faces)
    return {"properties": tags, "geometry": shape.__geo_interface__}
