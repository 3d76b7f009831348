"""The files that belong to a map but stand beside it."""

from pathlib import Path

SIDECARS = (".shx", ".dbf", ".prj", ".cpg")  # a Shapefile's index, table, projection and code page


def sidecars(path: Path) -> dict[str, Path]:
    """By their endings in lower case. A GeoPackage that is open has its last edits in "-wal"."""
    names = {"-wal": [f"{path.name}-wal"]}
    if path.suffix.lower() == ".shp":
        names = {ending: [path.stem + ending, path.stem + ending.upper()] for ending in SIDECARS}
    return {
        ending: file
        for ending, spellings in names.items()
        for name in spellings[::-1]
        if (file := path.with_name(name)).is_file()
    }
