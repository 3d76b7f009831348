"""Results of the offline phase on disk, named by a hash of all that they depend on.

An entry is a folder of `.npy` files, with a file `contents` that lists their names.
"""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from steering._types import Array, Progress
from steering.site.mesh import Mesh

Maker = Callable[[], Mapping[str, Any]]

# A change to any source file in these folders makes every entry anew. A list of files for each
# kind of entry would rebuild less, but goes out of date unnoticed.
_CODE = ("site", "physics", "dispersion", "files/maps", "mission/offline")
_DIGEST_LENGTH = 24
# Only names of this pattern are ever cleared, since the folder may be the user's own.
_ENTRY = "*-" + "[0-9a-f]" * _DIGEST_LENGTH


def cache_folder() -> Path:
    """Return the folder that `STEERING_CACHE` names, or else the user's usual one."""
    return Path(os.environ.get("STEERING_CACHE") or user_cache_path("steering")).expanduser()


def entries() -> list[Path]:
    """Return the folders of all finished entries."""
    return sorted(path for path in cache_folder().glob(_ENTRY) if path.is_dir())


def clear() -> None:
    """Remove every entry. Running missions keep the files that they have mapped."""
    for path in [*entries(), *cache_folder().glob(f"{_ENTRY}.part")]:
        shutil.rmtree(path, ignore_errors=True)
    for lock in cache_folder().glob(f"{_ENTRY}.lock"):
        lock.unlink(missing_ok=True)


class Cache:
    """Hands out memory-mapped arrays, and makes those that are not on disk yet.

    Attributes:
        misses: The number of entries that it had to make.
        while_making: Returns the context in which an entry is made or waited for. A node uses it to
            say that it is busy.
    """

    def __init__(self) -> None:
        self.misses = 0
        self.while_making: Callable[[], AbstractContextManager[None]] = nullcontext

    def get(self, name: str, inputs: Iterable[Any], make: Maker) -> dict[str, Array]:
        """Return the arrays that `make` gives. `inputs` must hold all that they depend on."""
        entry = _entry(name, inputs)
        arrays = _load(entry)
        if arrays is not None:
            return arrays
        from filelock import FileLock  # It is slow to import, and a hit does not need it.

        entry.parent.mkdir(parents=True, exist_ok=True)
        # A second build waits for the lock, then finds the entry made.
        with self.while_making(), FileLock(entry.with_suffix(".lock")):
            arrays = _load(entry)
            if arrays is not None:
                return arrays
            self.misses += 1
            made = {key: np.asarray(value, order="C") for key, value in make().items()}
            _store(entry, made)
            return _load(entry) or made


class MeshCache:
    """The part of the cache that belongs to one mesh, which is an input of each of its entries.

    Attributes:
        store: The whole cache.
        progress: Tells the user what is being made.
    """

    def __init__(self, store: Cache, mesh: Mesh, progress: Progress) -> None:
        self.store = store
        self.progress = progress
        self._mesh = mesh

    def has(self, name: str, inputs: list[Any]) -> bool:
        """Return whether `get` would find the entry made."""
        return _entry(name, [self._digest, *inputs]).is_dir()

    def get(self, name: str, inputs: list[Any], make: Maker) -> dict[str, Array]:
        """Return the arrays that `make` gives for this mesh and these inputs."""
        return self.store.get(name, [self._digest, *inputs], make)

    @cached_property
    def _digest(self) -> str:
        return digest([self._mesh.points, self._mesh.triangles])


def _entry(name: str, inputs: Iterable[Any]) -> Path:
    """Return the folder of the entry with this name and these inputs."""
    return cache_folder() / f"{name}-{digest([_code_digest(), *inputs])}"


def digest(inputs: Iterable[Any]) -> str:
    """Return a hash of files by their content, arrays by their bytes, and the rest by `repr`."""
    hasher = hashlib.sha256()
    for item in inputs:
        if isinstance(item, Path):
            with item.open("rb") as file:
                hasher.update(hashlib.file_digest(file, "sha256").digest())
        elif isinstance(item, np.ndarray):
            hasher.update(repr(item.shape).encode() + item.tobytes())
        else:
            hasher.update(repr(item).encode() + b"\0")
    return hasher.hexdigest()[:_DIGEST_LENGTH]


@cache
def _code_digest() -> str:
    """Return a hash of the source code that makes entries."""
    package = Path(__file__).parents[2]
    return digest(path for name in _CODE for path in sorted((package / name).rglob("*.py")))


def _load(entry: Path) -> dict[str, Array] | None:
    """Return an entry's arrays by name, or None if it is missing or damaged."""
    try:
        names = (entry / "contents").read_text().split()
        arrays = {name: np.load(entry / f"{name}.npy", mmap_mode="r") for name in names}
    except (OSError, ValueError, EOFError):
        return None
    return {name: np.asarray(array) for name, array in arrays.items()} or None


def _store(entry: Path, arrays: Mapping[str, Array]) -> None:
    """Write an entry beside its place and rename it, so that it appears whole or not at all."""
    part = entry.with_suffix(".part")
    for leftover in (part, entry):
        shutil.rmtree(leftover, ignore_errors=True)
    try:
        part.mkdir()
        for name, array in arrays.items():
            np.save(part / f"{name}.npy", array, allow_pickle=False)
        (part / "contents").write_text(" ".join(arrays))
        part.rename(entry)
    except OSError as error:
        shutil.rmtree(part, ignore_errors=True)
        raise OSError(f"cannot write the cache in {entry.parent}: {error}") from None
